"""The answers to rating items as shares, and as diverging bars."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column, Data, NaValues
from ordmodels.core.output.plotting import LINE, Key, caption, captions, extent, get_axes
from ordmodels.core.results import level_index
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula import align, as_frame, as_numbers, clean, encode_response, require
from ordmodels.formula.columns.labels import check_levels, recode
from ordmodels.formula.columns.missing_codes import suspects
from ordmodels.formula.columns.na_values import by_column, with_missing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Columns; or a dict from each column to the text to show for it.
Items: TypeAlias = str | Sequence[str] | Mapping[str, str]
_MOST_BARS, _MOST_LEVELS = 200, 25


def _scale(columns: list[pd.Series]) -> list[Any]:
    """The levels that all items share, with those that nobody chose."""
    declared = [c.cat.categories.tolist() for c in columns if getattr(c.dtype, "ordered", False)]
    if declared:
        longest = max(declared, key=len)
        if any([level for level in longest if level in own] != own for own in declared):
            raise InputError(
                "The items' categories differ, or are in different orders. Plot each scale on its "
                "own, or give one order in levels=."
            )
        return longest
    numeric = all(column.dtype.kind in "if" for column in columns)
    together = pd.concat(columns if numeric else [c.astype(object) for c in columns])
    together = clean(together.dropna().reset_index(drop=True))
    if codes := suspects(together, None, response=True):
        warn(
            f"The answers include {listing(codes)}, which may stand for no answer. If so, pass "
            f"na_values={codes!r}; if not, give levels=.",
            DataWarning,
        )
    levels = encode_response(together, str(columns[0].name))[0].levels
    if numeric and not codes:
        _doubt_ranges(columns, levels[0], levels[-1])
    if numeric and all(v == int(v) for v in levels) and levels[-1] - levels[0] <= 10:
        return list(range(int(levels[0]), int(levels[-1]) + 1))
    return levels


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
    if wrong := int((~np.isfinite(values) | (values < 0)).sum()):
        raise InputError(
            f"weights is missing, negative or infinite in {counted(wrong, 'row')}. Drop those rows."
        )
    return values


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
        answers that were given, and is NaN if there are none.

    Examples
    --------
    >>> import ordmodels as om
    >>> table = om.likert_table(om.datasets.load_wine(), "rating", by="temp")
    >>> table.loc[("rating", "warm"), :].round(2).tolist()
    [0.0, 0.17, 0.36, 0.28, 0.19]
    """
    names = [items] if isinstance(items, str) else list(items)
    texts = [items[name] for name in names] if isinstance(items, Mapping) else names
    if not names or len(set(texts)) < len(texts):
        raise InputError("items must name at least one column, and no column or text twice.")
    frame = as_frame(data)
    frame = with_missing(frame, by_column(na_values, names, list(frame.columns)))
    columns = [clean(require(frame, name, "items")) for name in names]
    scale = _scale(columns) if levels is None else check_levels(levels, names[0])
    weight, group, groups = (
        _weights(frame, weights),
        np.zeros(len(frame), dtype=int),
        pd.Index([""]),
    )
    if by is not None:
        group, groups = pd.factorize(clean(align(by, frame, "by")), sort=True)
        if lacking := int((group < 0).sum()):
            warn(f"Left out {counted(lacking, 'row')} in which by is missing.", DataWarning)
    counts = np.zeros((len(names), len(groups), len(scale)))
    for own, column in zip(counts, columns, strict=True):
        codes, unknown = recode(column, scale, str(column.name))
        if unknown:
            raise InputError(
                f"{column.name!r} has the answer {listing(unknown)}, which is not among "
                f"{listing(scale, 12)}. Add it to levels=, or make it missing with na_values=."
            )
        given = (codes >= 0) & (group >= 0)
        np.add.at(own, (group[given], codes[given]), weight[given])
    if not counts.any():
        raise InputError("No row has an answer and a positive weight. Check items and weights.")
    index = pd.Index(texts, name="item")
    if by is not None:
        name = by if isinstance(by, str) else getattr(by, "name", None)
        places = np.divmod(np.arange(len(names) * len(groups)), len(groups))
        index = pd.MultiIndex([texts, list(groups)], places, names=["item", name])
    table = pd.DataFrame(counts.reshape(-1, len(scale)), index, level_index(scale))
    return table.div(table.sum(axis=1), axis=0)


def _sides(scale: list[Any], centre: Hashable | tuple[Hashable, Hashable]) -> Array:
    """For each level −1, 0 or 1: whether it lies left of the centre, on it, or right of it."""
    places = np.arange(len(scale))
    if centre is None:
        return np.sign(places - places.mean())
    named = list(centre) if isinstance(centre, tuple | list) else [centre]
    at = [scale.index(level) for level in named if level in scale]
    if len(at) != len(named) or (len(at) != 1 and (len(at) != 2 or abs(at[0] - at[1]) != 1)):
        raise InputError(
            f"centre must be one of the levels {listing(scale, 12)}, or a pair of neighbours."
        )
    return np.sign(places - np.mean(at))


def _colours(sides: Array) -> list[Any]:
    """Brown to the left and teal to the right, darker towards the ends, and grey between."""
    from matplotlib import colormaps

    left, right = int((sides < 0).sum()), int((sides > 0).sum())
    ramp = colormaps["BrBG"]
    return [
        *ramp(np.linspace(0.12, 0.35, left)),
        *["0.85"] * int((sides == 0).sum()),
        *ramp(np.linspace(0.88, 0.65, right)[::-1]),
    ]


def plot_likert(
    data: Data,
    items: Items,
    by: Column | None = None,
    *,
    weights: Column | None = None,
    levels: Sequence[Hashable] | None = None,
    na_values: NaValues | None = None,
    centre: Hashable | tuple[Hashable, Hashable] = None,
    sort: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Draw the answers to rating items as bars that diverge from the middle of the scale.

    The figures at a bar's ends are the shares below and above the middle. Each bar counts the
    answers that were given to its own item. `likert_table` has the numbers.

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
    options: dict[str, Any] = {"weights": weights, "levels": levels, "na_values": na_values}
    table = likert_table(data, items, by, **options)
    if len(table) > _MOST_BARS or table.shape[1] > _MOST_LEVELS:
        raise InputError(
            f"{counted(len(table), 'bar')} of {table.shape[1]} levels are too many; the limits "
            f"are {_MOST_BARS} and {_MOST_LEVELS}. Take fewer items, or merge groups or levels."
        )
    sides, texts = _sides(list(table.columns), centre), table.index.unique(0)
    shares = table.to_numpy().reshape(len(texts), -1, len(sides))
    if sort:
        whole = table if by is None else likert_table(data, items, **options)
        order = np.argsort(-(whole.to_numpy() @ (sides > 0)), kind="stable")
        shares, texts = shares[order], texts[order]
    groups = [] if by is None else captions(table.index.unique(1), 2.2, 2)
    key, labels = Key(table.columns), captions(texts, 3.0, 4)
    bar = max(extent(groups)[1] + 0.06, 0.26)
    block = max(shares.shape[1] * bar, extent(labels)[1]) + 0.14
    beside = extent(groups)[0] + 0.15 if groups else 0.0
    size = (
        5.6 + extent(labels)[0] + beside + key.size[0],
        max(len(texts) * block + 0.7, key.size[1] + 0.5),
    )
    figure, ax = get_axes(ax, size)
    # The vertical axis is in inches, from the top.
    middles, offsets = (np.arange(len(texts)) + 0.5) * block, np.arange(shares.shape[1]) * bar
    places = (middles[:, None] + offsets - offsets.mean()).ravel()
    key.put(ax, _bars(ax, shares.reshape(len(places), -1), sides, places, 0.8 * bar))
    ax.set_ylim(len(texts) * block, 0)
    ax.set_yticks(middles, labels)
    ax.tick_params(axis="y", which="both", length=0)
    if groups:
        ax.yaxis.remove_overlapping_locs = False
        ax.set_yticks(places, groups * len(texts), minor=True, color="0.3")
        ax.tick_params(axis="y", which="major", pad=72 * (beside + 0.5 * LINE))
    ax.spines[["left"]].set_visible(False)
    whose = "" if by is None or table.index.names[1] is None else f", by {table.index.names[1]}"
    ax.set_xlabel(
        caption(f"{'Share' if weights is None else 'Weighted share'} of answers{whose}", 4.6, 3)
    )
    return figure


def _bars(ax: Axes, shares: Array, sides: Array, places: Array, height: float) -> list[Any]:
    """Draw a bar at each place, with its two ends' totals. Gives a handle for each level."""
    from matplotlib.ticker import FuncFormatter, MultipleLocator

    empty, shares = np.isnan(shares[:, 0]), 100 * np.nan_to_num(shares)
    left = -shares @ ((1 - sides) / 2)
    starts = left[:, None] + shares.cumsum(axis=1) - shares
    style: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.5}
    handles = [
        ax.barh(places, shares[:, k], height, starts[:, k], color=colour, **style)
        for k, colour in enumerate(_colours(sides))
    ]
    for place, start, own, none in zip(places, left, shares, empty, strict=True):
        if none:
            ax.text(2, place, "no answers", va="center", fontsize="small", color="0.3")
            continue
        for side, x, anchor in ((-1, start - 1.5, "right"), (1, start + 101.5, "left")):
            share = f"{own[sides == side].sum():.0f}%"
            ax.text(x, place, share, ha=anchor, va="center", fontsize="small")
    ax.axvline(0, color="0.25", linewidth=0.8)
    ax.set_xlim(left[~empty].min() - 18, left[~empty].max() + 118)
    ax.xaxis.set_major_locator(MultipleLocator(25))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{abs(x):.0f}%" * bool(abs(x) <= 100)))
    return handles
