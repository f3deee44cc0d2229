"""Long or wide data, read as answers: who gave each, to which item, and at which level."""

from __future__ import annotations

import graphlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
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
    encode_response,
    factorize,
    match_labels,
    parse,
    prepare,
    quote,
)
from ordmodels.formula.columns.label_order import (
    chain,
    declared_order,
    differ_in_numbers,
    in_numeric_order,
    is_alphabetical,
)
from ordmodels.formula.columns.labels import as_number
from ordmodels.formula.columns.na_values import with_missing
from ordmodels.formula.columns.rounding import merge_split_ties
from ordmodels.formula.rows.data_checks import check_responses
from ordmodels.formula.survey import read_survey
from ordmodels.gee.reading.wide import from_wide, is_unset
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
        if None in numbers:
            return np.arange(len(numbers), dtype=float)
        return np.array(numbers)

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


def _positions(groups: pd.Series) -> np.ndarray:
    """Each row's place in its group, from 1."""
    codes = pd.Series(pd.factorize(clean(groups))[0])
    return codes.groupby(codes).cumcount().to_numpy() + 1


def _item_codes(column: pd.Series, name: str, wide: bool) -> tuple[np.ndarray, list[Any], bool]:
    """Each answer's item, the items in order, and whether that order is a guess.

    It is the formula's or a Categorical's order. Text is sorted by the numbers in it.
    """
    codes, labels = factorize(merge_split_ties(column, name))
    declared = wide or (column.dtype != object and not is_alphabetical(labels))
    if declared:
        return codes, labels, False
    if getattr(column.dtype, "ordered", False):
        order = declared_order(labels, name)
        guessed = False
    else:
        order = in_numeric_order(labels)
        has_words = any(isinstance(label, str) and len(label) > 1 for label in labels)
        guessed = has_words and not differ_in_numbers(labels)
    return match_labels(labels, order, name)[codes], order, guessed


def _spelled_alike(responses: list[Response], name: str) -> list[Response]:
    """The items' responses, with each level spelled as in the first item that has it."""
    known: list[Any] = []
    respelled = []
    for response in responses:
        found = match_labels(response.levels, known, name)
        pairs = zip(found, response.levels, strict=True)
        levels = [known[at] if at >= 0 else level for at, level in pairs]
        if len(set(levels)) < len(levels):  # this item tells apart two spellings of one label
            levels = response.levels
        known += [level for level in levels if level not in known]
        respelled.append(replace(response, levels=levels))
    return respelled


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
    keys = list(levels)
    among_known = match_labels(keys, known, "levels=").tolist()
    for key, place in zip(keys, among_known, strict=True):
        if place < 0:
            raise InputError(
                f"levels= names the item {key!r}, but the items are {listing(known, 12)}."
                + suggestion(key, known)
            )
    repeated = [known[place] for place in set(among_known) if among_known.count(place) > 1]
    if repeated:
        warn(
            f"levels= names the item {listing(repeated)} in two spellings, of which the last "
            "counts. Name each item once.",
            DataWarning,
        )
    places = match_labels(keys, items.labels, "levels=").tolist()
    given = dict(zip(places, levels.values(), strict=True))
    return [given.get(j) for j in range(len(items.labels))]


def _short_scales(items: Items, item: np.ndarray, y: np.ndarray) -> list[str]:
    """A note on well-answered items that never reach an end of the shared levels."""
    count = len(items.labels)
    answers = np.bincount(item, minlength=count)
    at_the_lowest = np.bincount(item[y == 0], minlength=count)
    at_the_highest = np.bincount(item[y == y.max()], minlength=count)
    short = np.flatnonzero((answers >= 100) & ((at_the_lowest == 0) | (at_the_highest == 0)))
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
    name = target.name
    column = target.column(sample.frame)
    target.check_defined(column.isna().to_numpy())
    if isinstance(levels, Mapping) and list(levels) == [name]:
        levels = levels[name]
    if isinstance(levels, Mapping):
        _, all_items = factorize(clean(source))
        orders = _by_item(levels, items, all_items)
        if orders[0] is not None and all(np.array_equal(orders[0], other) for other in orders):
            levels = orders[0]

    if isinstance(levels, Mapping):
        items.responses, own = _encode_each_item(column, item, items.labels, orders)
        items.responses = _spelled_alike(items.responses, name)
        response = _merged(items.responses, name)
        sample.y = _among_all_levels(own, item, items.responses, response)
    else:
        response, own = encode_response(column, name, levels)
        sample.y = own
        sample.notes += _short_scales(items, item, own)
    if levels is None:
        check_responses(sample)
    response.factor = target
    sample.responses = [response]
    for found in items.responses or [response]:
        sample.notes += found.notes
    return own


def _encode_each_item(
    column: pd.Series, item: np.ndarray, labels: list[Hashable], orders: list[Any]
) -> tuple[list[Response], np.ndarray]:
    """Each item's own levels, and each answer's place among them."""
    responses = []
    own = np.empty(len(item), dtype=np.intp)
    for position, (label, order) in enumerate(zip(labels, orders, strict=True)):
        rows = item == position
        answers = clean(column[rows].reset_index(drop=True))
        response, codes = encode_response(answers, str(label), order)
        responses.append(response)
        own[rows] = codes
    return responses, own


def _among_all_levels(
    own: np.ndarray, item: np.ndarray, responses: list[Response], merged: Response
) -> np.ndarray:
    """Each answer's place among all items' levels, from its place among its `own` item's."""
    codes = np.empty_like(own)
    for position, response in enumerate(responses):
        rows = item == position
        places = np.array([merged.levels.index(level) for level in response.levels])
        codes[rows] = places[own[rows]]
    return codes


def _check_one_each(sample: Sample, items: Items, person: np.ndarray, item: np.ndarray) -> None:
    repeated = pd.Series(person * len(items.labels) + item).duplicated().to_numpy()
    if not repeated.any():
        return
    row = int(repeated.argmax())
    if items.origin == "wide":
        remedy = "Give each row its own group, or pass groups=None."
    else:
        remedy = "Drop the repeats, or make an item of each occasion (item=None numbers the rows)."
    raise InputError(
        f"Person {listing([sample.column('groups')[row]])} of {sample.columns['groups']!r} has "
        f"the item {items.labels[item[row]]!r} twice (repeats: {int(repeated.sum()):,}). "
        f"A person answers each item once. {remedy}"
    )


def per_person(values: np.ndarray, person: np.ndarray, sample: Sample, what: str) -> np.ndarray:
    """Each person's one value. `what` names the values and says why they may not vary."""
    own = np.empty(person.max() + 1, dtype=values.dtype)
    own[person] = values
    differs = own[person] != values
    if differs.any():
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
    given_formula = formula
    given_frame = frame
    origin: Origin = "column"
    factors = None
    missing_codes = {}
    if len(parse(formula).responses) > 1:
        origin = "wide"
        formula, frame, factors = from_wide(formula, frame, options, also)
        missing_codes = options["na_values"]
        options["na_values"] = {name: own for name, own in missing_codes.items() if name in frame}
    groups = options.pop("groups")
    item = options.pop("item")
    levels = options.pop("levels", None)
    _check_groups(groups, frame)
    if is_unset(item, "item", frame) and "item" not in frame.index.names:
        origin = "position"
        source = pd.Series(_positions(align(groups, frame, "groups")))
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
    reworded = {"missing (item)": f"missing {name}"}
    if factors is not None:
        reworded[f"missing {frame.columns[-1]}"] = "missing answer"
        sample.formula.text = given_formula
        sample.repeats = len(factors)
        sample.source = with_missing(given_frame, missing_codes).copy()
        sample.na_values = missing_codes or None
    sample.dropped = {reworded.get(why, why): count for why, count in sample.dropped.items()}

    item_codes, labels, guessed = _item_codes(sample.column("item"), name, origin == "wide")
    items = Items(name, labels, origin, factors=factors, guessed=guessed)
    person, _ = factorize(sample.column("groups"))
    _check_one_each(sample, items, person, item_codes)
    level_codes = _encode(sample, items, item_codes, levels, source)
    return sample, items, person, item_codes, level_codes


def _check_groups(groups: object, frame: pd.DataFrame) -> None:
    """Refuse long data that do not say whose answer each row is."""
    if not is_unset(groups, "id", frame) or "id" in frame.index.names:
        return
    cause = "groups is None" if groups is None else "the data have no column 'id'"
    raise InputError(
        f"ordgee needs to know whose answer each row is, and {cause}. Name the column with "
        f"groups=; the columns are {listing(frame.columns, 12)}. "
        'For one row a person, put the items on the left: "q1 + q2 + q3 ~ x".'
    )
