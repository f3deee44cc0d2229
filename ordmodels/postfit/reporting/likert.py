"""The answers to rating items as shares, and as diverging bars."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column, Data, NaValues
from ordmodels.core.output.plotting import LINE, Key, caption, captions, extent, get_axes
from ordmodels.core.results import level_index
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula import (
    ResponseScale,
    align,
    as_frame,
    as_numbers,
    clean,
    encode_response,
    require,
)
from ordmodels.formula.columns.labels import as_number, check_levels, match_labels, recode
from ordmodels.formula.columns.missing_codes import no_answers, suspects
from ordmodels.formula.columns.na_values import by_column, with_missing
from ordmodels.formula.columns.scale import LONGEST_SCALE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Columns; or a dict from each column to the text to show for it.
Items: TypeAlias = str | Sequence[str] | Mapping[str, str]
#: The neutral level, or the two between which the bars part.
Centre: TypeAlias = Hashable | tuple[Hashable, Hashable]
_MOST_BARS = 200
#: Whole numbers within this range get the ones between them that nobody chose.
_WIDEST_FILLED = 10


@dataclass(eq=False)
class _Answers:
    """The items' clean columns, and the scale that they share."""

    frame: pd.DataFrame
    columns: list[pd.Series]
    texts: list[str]
    #: Every level that somebody chose or the user declared.
    scale: ResponseScale
    #: Those that stand for no answer, unless the user has listed them as levels.
    outside: list[Any]


def _read_answers(
    data: Data, items: Items, levels: Sequence[Hashable] | None, na_values: NaValues | None
) -> _Answers:
    names = [items] if isinstance(items, str) else list(items)
    texts = [items[name] for name in names] if isinstance(items, Mapping) else names
    if not names or len(set(texts)) < len(texts):
        raise InputError("items must name at least one column, and no column or text twice.")
    frame = as_frame(data)
    frame = with_missing(frame, by_column(na_values, names, list(frame.columns)))
    columns = [clean(require(frame, name, "items")) for name in names]
    if levels is not None:
        scale = ResponseScale(names[0], check_levels(levels, names[0]))
        return _Answers(frame, columns, texts, scale, [])

    found = _declared_levels(columns)
    if not found:
        found = encode_response(_stacked(columns), str(names[0]))[0].levels
    scale = ResponseScale(names[0], found)
    # The scale judges by the labels alone. For numbers, how often each was chosen says more.
    codes = []
    if scale.numbers is not None and not scale.is_consecutive:
        codes = suspects(_stacked(columns), None, response=True)
    coded = match_labels(found, codes, names[0]) >= 0
    outside = [v for v, is_code in zip(found, coded, strict=True) if is_code or v in scale.outside]
    if _are_numbers(columns) and not outside:
        _doubt_ranges(columns, found[0], found[-1])
    return _Answers(frame, columns, texts, scale, outside)


def _are_numbers(columns: list[pd.Series]) -> bool:
    return all(column.dtype.kind in "if" for column in columns)


def _stacked(columns: list[pd.Series]) -> pd.Series:
    """All the answers that were given, as one clean column."""
    if not _are_numbers(columns):
        columns = [column.astype(object) for column in columns]
    return clean(pd.concat(columns).dropna().reset_index(drop=True))


def _declared_levels(columns: list[pd.Series]) -> list[Any]:
    """The categories that the ordered Categoricals among the items share; empty without any."""
    declared = [c.cat.categories.tolist() for c in columns if getattr(c.dtype, "ordered", False)]
    longest: list[Any] = max(declared, key=len, default=[])
    for own in declared:
        if [level for level in longest if level in own] != own:
            raise InputError(
                "The items' categories differ, or are in different orders. Plot each scale on its "
                "own, or give one order in levels=."
            )
    return longest


def _filled(scale: ResponseScale, columns: list[pd.Series]) -> ResponseScale:
    """A scale found from whole numbers, with those in between that nobody chose."""
    levels = scale.levels
    if not _are_numbers(columns) or any(level != int(level) for level in levels):
        return scale
    if levels[-1] - levels[0] > _WIDEST_FILLED:
        return scale
    return ResponseScale(scale.name, list(range(int(levels[0]), int(levels[-1]) + 1)))


def _doubt_ranges(columns: list[pd.Series], low: float, high: float) -> None:
    """Warn of an item whose answers stop short of the scale's end, at a level that many chose."""
    for column in columns:
        given = column.dropna()
        ends = {given.min(), given.max()} - {low, high}
        if any((given == end).sum() >= max(20, len(given) / 20) for end in ends):
            warn(
                f"The answers to {column.name!r} run from {given.min():g} to {given.max():g}, but "
                f"are shown on a scale from {low:g} to {high:g}, as other items need. Show each "
                "scale on its own; or, if the items do share one, give it in levels=.",
                DataWarning,
            )
            return


def _weights(frame: pd.DataFrame, weights: Column | None) -> Array:
    if weights is None:
        return np.ones(len(frame))
    values = as_numbers(clean(align(weights, frame, "weights")), "weights")
    wrong = int((~np.isfinite(values) | (values < 0)).sum())
    if wrong:
        raise InputError(
            f"weights is missing, negative or infinite in {counted(wrong, 'row')}. Drop those rows."
        )
    return values


def _shares(
    answers: _Answers,
    scale: ResponseScale,
    by: Column | None,
    weights: Column | None,
    left_out: Sequence[Hashable] = (),
) -> pd.DataFrame:
    """Each level's share by item, or by item and group, of the answers that are not `left_out`."""
    weight = _weights(answers.frame, weights)
    group, groups = _groups(answers.frame, by)
    levels = list(scale.levels)
    counts = np.zeros((len(answers.columns), len(groups), len(levels)))
    for own, column in zip(counts, answers.columns, strict=True):
        codes, unknown = recode(column, [*levels, *left_out], str(column.name))
        if unknown:
            raise InputError(
                f"{column.name!r} has the answer {listing(unknown)}, which is not among "
                f"{listing(levels, 12)}. {_remedy_for_unknown(unknown, levels)}"
            )
        given = (codes >= 0) & (codes < len(levels)) & (group >= 0)
        np.add.at(own, (group[given], codes[given]), weight[given])
    if not counts.any():
        raise InputError("No row has an answer and a positive weight. Check items and weights.")
    index = _row_labels(answers.texts, by, groups)
    table = pd.DataFrame(counts.reshape(-1, len(levels)), index, level_index(levels))
    return table.div(table.sum(axis=1), axis=0)


def _remedy_for_unknown(unknown: list[Any], levels: list[Any]) -> str:
    if set(unknown) <= set(no_answers([*levels, *unknown])):
        return f"Make it missing with na_values={unknown!r}."
    return "Add it to levels=, or make it missing with na_values=."


def _groups(frame: pd.DataFrame, by: Column | None) -> tuple[np.ndarray, pd.Index]:
    """Each row's group (-1 where missing), and the groups' labels."""
    if by is None:
        return np.zeros(len(frame), dtype=int), pd.Index([""])
    group, groups = pd.factorize(clean(align(by, frame, "by")), sort=True)
    lacking = int((group < 0).sum())
    if lacking:
        warn(f"Left out {counted(lacking, 'row')} in which by is missing.", DataWarning)
    return group, groups


def _row_labels(texts: list[str], by: Column | None, groups: pd.Index) -> pd.Index:
    if by is None:
        return pd.Index(texts, name="item")
    name = by if isinstance(by, str) else getattr(by, "name", None)
    codes = np.divmod(np.arange(len(texts) * len(groups)), len(groups))
    return pd.MultiIndex([texts, list(groups)], codes, names=["item", name])


def likert_table(
    data: Data,
    items: Items,
    by: Column | None = None,
    *,
    weights: Column | None = None,
    levels: Sequence[Hashable] | None = None,
    na_values: NaValues | None = None,
) -> pd.DataFrame:
    """Each level's share of the answers to each item: the numbers behind `plot_likert`.

    Parameters
    ----------
    data, items, by, weights, levels, na_values
        As in `plot_likert`.

    Returns
    -------
    DataFrame
        By item, or by (item, group): a column for each level. Each row sums to one over the
        answers that were given, and is NaN if there are none. An answer such as "Don't know",
        which the plot leaves out, has its column here unless `na_values` names it.

    Examples
    --------
    >>> import ordmodels as om
    >>> table = om.likert_table(om.datasets.load_wine(), "rating", by="temp")
    >>> table.loc[("rating", "warm"), :].round(2).tolist()
    [0.0, 0.17, 0.36, 0.28, 0.19]
    """
    answers = _read_answers(data, items, levels, na_values)
    if levels is not None:
        return _shares(answers, answers.scale, by, weights)
    # A column headed "Don't know" speaks for itself. One headed 99 does not.
    codes = [level for level in answers.outside if as_number(level) is not None]
    if codes and _were_chosen(codes, answers.columns):
        warn(
            f"The answers include {listing(codes)}, which may stand for no answer. If so, pass "
            f"na_values={codes!r}; if not, give levels=.",
            DataWarning,
        )
    return _shares(answers, _filled(answers.scale, answers.columns), by, weights)


def _were_chosen(levels: list[Any], columns: list[pd.Series]) -> bool:
    return any((recode(column, levels, str(column.name))[0] >= 0).any() for column in columns)


def _found_scale(answers: _Answers, centre: Centre) -> ResponseScale:
    """The scale to draw where the user has listed no levels. Warns of what it takes on trust."""
    if answers.outside and _were_chosen(answers.outside, answers.columns):
        warn(
            f"The answers include {listing(answers.outside)}, which may stand for no answer. The "
            f"bars show shares of the other answers. Pass na_values={answers.outside!r} to confirm "
            "that; or, if they are on the scale, give levels=.",
            DataWarning,
        )
    scale = _filled(answers.scale.without(answers.outside), answers.columns)
    if centre is None and scale.seems_incomplete:
        warn(
            f"The scale is taken to be {listing(scale.levels, 12)}, and the bars part at its "
            "middle. If it has levels that nobody chose, give them all in levels=.",
            DataWarning,
        )
    return scale


def _listed_scale(answers: _Answers, centre: Centre) -> ResponseScale:
    """The scale to draw where the user has listed its levels."""
    scale = answers.scale
    refusals = [level for level in no_answers(scale.levels) if level in scale.outside]
    if refusals and centre is None:
        warn(
            f"levels= puts {listing(refusals)} on the scale, so it moves the middle and counts on "
            f"one side. Take it out of levels=, and pass na_values={refusals!r}. If it belongs on "
            "the scale, give centre=.",
            DataWarning,
        )
    return scale


def _colours(sides: Array) -> list[Any]:
    """Brown to the left and teal to the right, darker towards the ends, and grey between."""
    from matplotlib import colormaps

    ramp = colormaps["BrBG"]
    browns = ramp(np.linspace(0.12, 0.35, int((sides < 0).sum())))
    teals = ramp(np.linspace(0.88, 0.65, int((sides > 0).sum()))[::-1])
    grey = ["0.85"] if 0 in sides else []
    return [*browns, *grey, *teals]


def plot_likert(
    data: Data,
    items: Items,
    by: Column | None = None,
    *,
    weights: Column | None = None,
    levels: Sequence[Hashable] | None = None,
    na_values: NaValues | None = None,
    centre: Centre = None,
    sort: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Draw the answers to rating items as bars that diverge from the middle of the scale.

    The figures at a bar's ends are the shares below and above the middle. Each bar counts the
    answers that were given to its own item. Answers that lie outside the scale, such as
    "Don't know" or 99, are left out with a warning. `likert_table` has the numbers.

    Parameters
    ----------
    data : DataFrame
        A row for each person.
    items : str, list of str, or dict
        Columns on one scale. A dict gives each column the text to show, such as its question.
    by : str or array_like, optional
        Groups, each of which gets a bar of its own for every item.
    weights : str or array_like, optional
        Frequency or sampling weights.
    levels : list, optional
        The scale, lowest first. It is needed for text that has no order of its own, and where
        nobody chose an end of the scale.
    na_values : optional
        The values that stand for no answer: a list for all the items, or a dict by column.
    centre : scalar or tuple, optional
        The neutral level, or the two between which the bars part. By default the scale's middle.
    sort : bool
        Whether the items with the largest share above the middle come first.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import ordmodels as om
    >>> items = {"N1": "I get angry easily", "N2": "I get irritated easily"}
    >>> figure = om.plot_likert(om.datasets.load_bfi(), items, by="gender")
    """
    answers = _read_answers(data, items, levels, na_values)
    scale = _found_scale(answers, centre) if levels is None else _listed_scale(answers, centre)
    table = _shares(answers, scale, by, weights, answers.outside)
    if len(table) > _MOST_BARS or table.shape[1] > LONGEST_SCALE:
        raise InputError(
            f"{counted(len(table), 'bar')} of {table.shape[1]} levels are too many; the limits "
            f"are {_MOST_BARS} and {LONGEST_SCALE}. Take fewer items, or merge groups or levels."
        )
    sides = scale.sides(centre)
    order = np.arange(len(answers.texts))
    if sort:
        whole = table if by is None else _shares(answers, scale, None, weights, answers.outside)
        order = np.argsort(-(whole.to_numpy() @ (sides > 0)), kind="stable")

    figure, ax = _draw(table, order, sides, ax)
    label = "Share of answers" if weights is None else "Weighted share of answers"
    if answers.outside and _were_chosen(answers.outside, answers.columns):
        label += f" other than {listing(answers.outside)}"
    if by is not None and table.index.names[1] is not None:
        label += f", by {table.index.names[1]}"
    ax.set_xlabel(caption(label, 4.6, 3))
    return figure


def _draw(
    table: pd.DataFrame, order: np.ndarray, sides: Array, ax: Axes | None
) -> tuple[Figure, Axes]:
    """Lay out a block of bars for each item, in `order` from the top. Lengths are in inches."""
    texts = table.index.unique(0)[order]
    shares = table.to_numpy().reshape(len(texts), -1, len(sides))[order]
    n_groups = shares.shape[1]
    key = Key(table.columns)
    item_labels = captions(texts, 3.0, 4)
    group_labels = captions(table.index.unique(1), 2.2, 2) if table.index.nlevels > 1 else []

    bar_height = max(extent(group_labels)[1] + 0.06, 0.26)
    block_height = max(n_groups * bar_height, extent(item_labels)[1]) + 0.14
    group_width = extent(group_labels)[0] + 0.15 if group_labels else 0.0
    width = 5.6 + extent(item_labels)[0] + group_width + key.size[0]
    height = max(len(texts) * block_height + 0.7, key.size[1] + 0.5)
    figure, ax = get_axes(ax, (width, height))

    middles = (np.arange(len(texts)) + 0.5) * block_height
    offsets = np.arange(n_groups) * bar_height
    places = (middles[:, None] + offsets - offsets.mean()).ravel()
    key.put(ax, _bars(ax, shares.reshape(len(places), -1), sides, places, 0.8 * bar_height))

    ax.set_ylim(len(texts) * block_height, 0)
    ax.set_yticks(middles, item_labels)
    ax.tick_params(axis="y", which="both", length=0)
    if group_labels:
        ax.yaxis.remove_overlapping_locs = False
        ax.set_yticks(places, group_labels * len(texts), minor=True, color="0.3")
        ax.tick_params(axis="y", which="major", pad=72 * (group_width + 0.5 * LINE))
    ax.spines[["left"]].set_visible(False)
    return figure, ax


def _bars(ax: Axes, shares: Array, sides: Array, places: Array, height: float) -> list[Any]:
    """Draw a bar at each place, with its two ends' totals. Gives a handle for each level."""
    from matplotlib.ticker import FuncFormatter, MultipleLocator

    empty = np.isnan(shares[:, 0])
    percent = 100 * np.nan_to_num(shares)
    # Left of zero lie the lower levels, and half of a neutral one.
    left_ends = -percent @ ((1 - sides) / 2)
    starts = left_ends[:, None] + percent.cumsum(axis=1) - percent
    style: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.5}
    handles = [
        ax.barh(places, percent[:, k], height, starts[:, k], color=colour, **style)
        for k, colour in enumerate(_colours(sides))
    ]
    for place, left_end, own, is_empty in zip(places, left_ends, percent, empty, strict=True):
        if is_empty:
            ax.text(2, place, "no answers", va="center", fontsize="small", color="0.3")
            continue
        below = f"{own[sides < 0].sum():.0f}%"
        above = f"{own[sides > 0].sum():.0f}%"
        ax.text(left_end - 1.5, place, below, ha="right", va="center", fontsize="small")
        ax.text(left_end + 101.5, place, above, ha="left", va="center", fontsize="small")
    ax.axvline(0, color="0.25", linewidth=0.8)
    ax.set_xlim(left_ends[~empty].min() - 18, left_ends[~empty].max() + 118)
    ax.xaxis.set_major_locator(MultipleLocator(25))
    ax.xaxis.set_major_formatter(FuncFormatter(_percent_label))
    return handles


def _percent_label(x: float, _position: int) -> str:
    """A tick's label: the distance from the middle, which cannot exceed 100%."""
    return f"{abs(x):.0f}%" if abs(x) <= 100 else ""
