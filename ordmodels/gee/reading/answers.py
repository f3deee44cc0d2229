"""Long or wide data, read as answers: who gave each, to which item, and at which level."""

from __future__ import annotations

import graphlib
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from ordmodels.aliases import Levels
from ordmodels.errors import DataWarning, InputError, listing, suggestion, warn
from ordmodels.formula import (
    Factor,
    Response,
    Sample,
    align,
    clean,
    clean_frame,
    encode_response,
    factorize,
    match_labels,
    parse,
    prepare,
    quote,
    subset_mask,
)
from ordmodels.formula.columns.label_order import (
    chain,
    declared_order,
    differ_in_numbers,
    in_numeric_order,
    is_alphabetical,
)
from ordmodels.formula.columns.labels import as_number
from ordmodels.formula.columns.na_values import by_column, with_missing
from ordmodels.formula.evaluation.namespace import caller_names
from ordmodels.formula.rows.data_checks import check_responses
from ordmodels.formula.survey import read_survey
from ordmodels.stored import Stored

Origin = Literal["column", "position", "wide"]


@dataclass(eq=False)
class Items(Stored, tag="gee.items"):
    """The items in order, and where they came from."""

    #: What the column of items is called, in formulas and in new data.
    name: str
    labels: list[Hashable]
    origin: Origin
    #: Each item's levels, where they differ between items.
    responses: list[Response] | None = None
    #: The left side's factors, for wide data.
    factors: list[Factor] | None = None
    #: Whether the order is only that of the alphabet.
    guessed: bool = False

    @property
    def values(self) -> np.ndarray:
        """The items as numbers if they are, else their positions."""
        numbers = [as_number(label) for label in self.labels]
        return np.arange(len(numbers), dtype=float) if None in numbers else np.array(numbers)

    @property
    def order_note(self) -> str:
        """The order, for the summary of a model that depends on it."""
        numbers = all(as_number(label) is not None for label in self.labels)
        apart = "Distances are between their values" if numbers else "Neighbours are 1 apart"
        return f"Items in order: {', '.join(map(str, self.labels))}. {apart}."

    def check_order(self) -> None:
        """Warn if the order is a guess, for a model of the distances between items."""
        if self.guessed and len(self.labels) > 2:
            warn(
                f"The model depends on the order of {self.name!r}, which was guessed from the "
                f"text: {chain(self.labels)}. Make it an ordered Categorical, or numbers.",
                DataWarning,
            )

    def codes(self, column: pd.Series) -> np.ndarray:
        """The positions of a clean, complete column's items."""
        codes, labels = factorize(column)
        found = match_labels(labels, self.labels, self.name)
        if (found < 0).any():
            raise InputError(
                f"{self.name!r} has the item {labels[int(found.argmin())]!r}, which the model has "
                f"not seen. Its items are {listing(self.labels, 12)}."
            )
        return found[codes]


def _names_default(option: object, default: str, frame: pd.DataFrame) -> bool:
    """Whether an option was left at a default that names no column."""
    return option is None or (isinstance(option, str) and option == default and option not in frame)


def lengthen(frame: pd.DataFrame, name: str, labels: Sequence[Hashable]) -> pd.DataFrame:
    """Each row once for each item, with a column of items and an index of (row, item)."""
    rows, codes = np.divmod(np.arange(len(frame) * len(labels)), len(labels))
    long = frame.take(rows)
    long[name] = items = pd.Categorical.from_codes(codes, labels)
    outer = [long.index.get_level_values(i) for i in range(long.index.nlevels)]
    names = [*frame.index.names, name] if frame.index.names != [None] else ["row", name]
    return long.set_axis(pd.MultiIndex.from_arrays([*outer, np.asarray(items)], names=names))


def stacked(columns: list[pd.Series], ordered: bool) -> Any:
    """The items' clean columns as one, row by row. If `ordered`, a declared order is kept."""
    if all(column.dtype.kind in "if" for column in columns):
        return np.column_stack(columns).ravel()
    values = np.column_stack([column.to_numpy(dtype=object) for column in columns]).ravel()
    orders = [c.cat.categories.tolist() for c in columns if getattr(c.dtype, "ordered", False)]
    if not (ordered and orders):
        return pd.array(values, dtype=object)
    longest = max(orders, key=len)
    fits = all([level for level in longest if level in order] == order for order in orders)
    if not fits or not set(values[pd.notna(values)]) <= set(longest):
        raise InputError(
            f"The items {listing(column.name for column in columns)} do not share one set of "
            "ordered levels. Pass levels=[...] for all, or levels={item: [...]} for each."
        )
    return pd.Categorical(values, longest, ordered=True)


def _from_wide(
    formula: str, frame: pd.DataFrame, options: dict[str, Any], also: list[str]
) -> tuple[str, pd.DataFrame, list[Factor]]:
    """The long formula and frame. The per-row `options` are changed to match."""
    names, item = caller_names(options.get("namespace")), options["item"] or "item"
    if not isinstance(item, str):
        raise InputError("With wide data, item= is the name to give the items, not their values.")
    factors = [Factor(code, frame.columns, names) for code in parse(formula).responses]
    answers = list(dict.fromkeys(name for factor in factors for name in factor.variables))
    if item in frame:
        raise InputError(
            f"Wide data get a column {item!r} that names each answer's item, but the data have "
            'one already. Drop it, or choose another name, as in item="question".'
        )
    if _names_default(options["groups"], "id", frame):
        options["groups"] = np.arange(len(frame))
    options |= read_survey(options, frame)
    named = [options.get(key) for key in ("groups", "weights")]
    named = [n if isinstance(n, str) else getattr(n, "name", None) for n in named]
    named += [options["subset"]] if isinstance(options.get("subset"), str) else []
    columns, taken = [*frame.columns, item], [*answers, *named]
    if (design := options.get("survey")) is not None:
        options["survey"] = design.take(np.arange(len(frame)).repeat(len(factors)))
        taken += design.columns
    right = parse(formula, [c for c in columns if c not in taken], columns)
    for code in set(right.codes) & set(right.responses):
        raise InputError(f"The response {code} is also a covariate. Remove it from the right side.")
    text = unicodedata.normalize("NFKC", right.rhs)
    wanted = [
        name in (*named, *also)
        or any(unicodedata.normalize("NFKC", form) in text for form in (name, repr(name)[1:-1]))
        for name in frame.columns
    ]
    for code in right.codes:  # here, so that a misspelt name is compared with all the columns
        Factor(code, columns, names, cutoff=True)
    labels = [factor.name for factor in factors]
    response = " + ".join(labels if len(labels) <= 5 else [labels[0], "...", labels[-1]])
    variables = [*answers, *(name for name in frame.columns[wanted] if name not in named)]
    gaps = by_column(options.get("na_values"), variables, [*columns, response])
    gaps = dict.fromkeys(answers, gaps[response]) | gaps if response in gaps else gaps
    frame, options["na_values"] = with_missing(frame, gaps), gaps
    long = lengthen(frame.loc[:, wanted], item, labels)
    source = clean_frame(frame, answers, "The formula")
    values = stacked([f.column(source) for f in factors], ordered=options.get("levels") is None)
    long[response] = pd.Series(values, index=long.index).array
    for key in ("groups", "weights"):
        if options.get(key) is not None and not isinstance(options[key], str):
            options[key] = align(options[key], frame, key).array.repeat(len(labels))
    options["subset"] = subset_mask(options.get("subset"), frame, names).repeat(len(labels))
    options["item"] = item
    return f"{quote(response)} ~ {right.rhs}", long, factors


def _positions(groups: pd.Series) -> np.ndarray:
    """Each row's place in its group, from 1."""
    codes = pd.Series(pd.factorize(clean(groups))[0])
    return codes.groupby(codes).cumcount().to_numpy() + 1


def _item_codes(column: pd.Series, name: str, wide: bool) -> tuple[np.ndarray, list[Any], bool]:
    """Each answer's item, the items in order, and whether that order is a guess.

    It is the formula's or a Categorical's order. Text is sorted by the numbers in it.
    """
    codes, labels = factorize(column)
    declared = wide or (column.dtype != object and not is_alphabetical(labels))
    if declared:
        return codes, labels, False
    ordered = getattr(column.dtype, "ordered", False)
    order = declared_order(labels, name) if ordered else in_numeric_order(labels)
    text = any(isinstance(label, str) and len(label) > 1 for label in labels)
    guessed = text and not ordered and not differ_in_numbers(labels)
    return match_labels(labels, order, name)[codes], order, guessed


def _merged(responses: list[Response], name: str) -> Response:
    """All items' levels, in an order that agrees with each item's if there is one."""
    levels = list(dict.fromkeys(level for response in responses for level in response.levels))
    numbers = [as_number(level) for level in levels]
    if None not in numbers:
        levels = [levels[i] for i in np.argsort(np.array(numbers), kind="stable")]
    steps = [step for response in responses for step in pairwise(response.levels)]
    if all(levels.index(low) < levels.index(high) for low, high in steps):
        return Response(name, levels)
    sorter: graphlib.TopologicalSorter[Any] = graphlib.TopologicalSorter()
    for low, high in steps:
        sorter.add(high, low)
    try:
        return Response(name, list(sorter.static_order()))
    except graphlib.CycleError:
        return Response(name, levels, ordered=False)


def _by_item(levels: Mapping[Any, Any], items: Items, known: list[Hashable]) -> list[Any]:
    """Each item's entry of `levels`, or None."""
    if items.origin == "position":
        raise InputError("levels={item: [...]} needs a column of items. Name it with item=.")
    for key, place in zip(levels, match_labels(list(levels), known, "levels="), strict=True):
        if place < 0:
            raise InputError(
                f"levels= names the item {key!r}, but the items are {listing(known, 12)}."
                + suggestion(key, known)
            )
    places = match_labels(list(levels), items.labels, "levels=").tolist()
    given = dict(zip(places, levels.values(), strict=True))
    return [given.get(j) for j in range(len(items.labels))]


def _short_scales(items: Items, item: np.ndarray, y: np.ndarray) -> list[str]:
    """A note on well-answered items that never reach an end of the shared levels."""
    counts = [np.bincount(item, w, len(items.labels)) for w in (None, y == 0, y == y.max())]
    short = np.flatnonzero((counts[0] >= 100) & (np.minimum(counts[1], counts[2]) == 0))
    if not len(short):
        return []
    return [
        f"All items share one set of levels, but the answers to "
        f"{listing(items.labels[j] for j in short)} never reach one end of it. If their scales "
        "differ, pass levels={item: [...]}."
    ]


def _encode(
    sample: Sample, items: Items, item: np.ndarray, levels: Levels | None, source: pd.Series
) -> np.ndarray:
    """Set the sample's response, and return each answer's place among its own item's levels."""
    target = sample.factors[sample.formula.responses[0]]
    column, name = target.column(sample.frame), target.name
    target.check_defined(column.isna().to_numpy())
    if isinstance(levels, Mapping) and list(levels) == [name]:
        levels = levels[name]
    if isinstance(levels, Mapping):
        lists = _by_item(levels, items, factorize(clean(source))[1])
        if lists[0] is not None and all(np.array_equal(lists[0], other) for other in lists):
            levels = lists[0]
    if isinstance(levels, Mapping):
        items.responses, own = [], np.empty(len(item), dtype=np.intp)
        sample.y = own.copy()
        for j, (label, order) in enumerate(zip(items.labels, lists, strict=True)):
            answers = clean(column[item == j].reset_index(drop=True))
            found, own[item == j] = encode_response(answers, str(label), order)
            items.responses.append(found)
        response = _merged(items.responses, name)
        for j, found in enumerate(items.responses):
            places = np.array([response.levels.index(level) for level in found.levels])
            sample.y[item == j] = places[own[item == j]]
    else:
        response, own = encode_response(column, name, levels)
        sample.y = own
        sample.notes += _short_scales(items, item, own)
    if levels is None:
        check_responses(sample)
    response.factor = target
    sample.responses = [response]
    sample.notes += [note for found in items.responses or [response] for note in found.notes]
    return own


def _check_one_each(sample: Sample, items: Items, person: np.ndarray, item: np.ndarray) -> None:
    repeated = pd.Series(person * len(items.labels) + item).duplicated().to_numpy()
    if repeated.any():
        row = int(repeated.argmax())
        remedy = (
            "Give each row its own group, or pass groups=None."
            if items.origin == "wide"
            else "Drop the repeats, or make an item of each occasion (item=None numbers the rows)."
        )
        raise InputError(
            f"Person {listing([sample.column('groups')[row]])} of {sample.columns['groups']!r} has "
            f"the item {items.labels[item[row]]!r} twice (repeats: {int(repeated.sum()):,}). "
            f"A person answers each item once. {remedy}"
        )


def per_person(values: np.ndarray, person: np.ndarray, sample: Sample, what: str) -> np.ndarray:
    """Each person's one value. `what` names the values and says why they may not vary."""
    own = np.empty(person.max() + 1, dtype=values.dtype)
    own[person] = values
    if (differs := own[person] != values).any():
        who = listing([sample.column("groups")[int(differs.argmax())]])
        raise InputError(f"{what}, but it varies within person {who}. Give each person one value.")
    return own


def read_answers(
    formula: str, frame: pd.DataFrame, also: list[str], options: dict[str, Any]
) -> tuple[Sample, Items, np.ndarray, np.ndarray, np.ndarray]:
    """The sample, the items, and each answer's person, item and level as codes.

    `also` names further columns that must be complete. `options` are groups, item and the
    keywords that all models share.
    """
    text, given, factors = formula, frame, None
    origin: Origin = "column"
    gaps = {}
    if len(parse(formula).responses) > 1:
        formula, frame, factors = _from_wide(formula, frame, options, also)
        origin, gaps = "wide", options["na_values"]
        options["na_values"] = {name: gaps[name] for name in gaps if name in frame}
    groups, item, levels = options.pop("groups"), options.pop("item"), options.pop("levels", None)
    if _names_default(groups, "id", frame) and "id" not in frame.index.names:
        raise InputError(
            "ordgee needs to know whose answer each row is, and "
            + ("groups is None" if groups is None else "the data have no column 'id'")
            + f". Name the column with groups=; the columns are {listing(frame.columns, 12)}. "
            'For one row a person, put the items on the left: "q1 + q2 + q3 ~ x".'
        )
    if _names_default(item, "item", frame) and "item" not in frame.index.names:
        source, origin = pd.Series(_positions(align(groups, frame, "groups"))), "position"
    else:
        source = align(item, frame, "item")
    options |= read_survey(options, frame, align(groups, frame, "groups"))
    sample = prepare(
        formula,
        frame,
        formulas={"association": "~" + "+".join(map(quote, also)) if also else None},
        # The items go in as values, so that `.` takes in their column as a covariate.
        columns={"groups": groups, "item": source.array},
        response="raw",
        cutoff=True,
        **options,
    )
    name = item if isinstance(item, str) else "item"
    reasons = {"missing (item)": f"missing {name}"}
    if factors is not None:
        reasons[f"missing {frame.columns[-1]}"] = "missing answer"
        sample.formula.text, sample.repeats = text, len(factors)
        sample.source, sample.na_values = with_missing(given, gaps).copy(), gaps or None
    sample.dropped = {reasons.get(why, why): n for why, n in sample.dropped.items()}
    codes, labels, guessed = _item_codes(sample.column("item"), name, origin == "wide")
    items = Items(name, labels, origin, factors=factors, guessed=guessed)
    person = factorize(sample.column("groups"))[0]
    _check_one_each(sample, items, person, codes)
    return sample, items, person, codes, _encode(sample, items, codes, levels, source)
