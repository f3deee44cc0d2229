"""A response's scale: its order and direction, its scores, what lies outside it, and its words.

The models know only the levels' order: "higher" is later in it, and a cumulative probability is
that of a level or an earlier one. A reader who sees numbers goes by the numbers. With
``levels=[5, 4, 3, 2, 1]`` the cumulative probability at 2 is P(y >= 2), and a slope that favours
later levels favours smaller values. So every heading that names a direction is worded here.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.errors import DataWarning, InputError, listing, warn
from ordmodels.formula.columns.label_order import (
    differ_in_numbers,
    in_numeric_order,
    scale_numbers,
)
from ordmodels.formula.columns.labels import as_number, match_labels
from ordmodels.formula.columns.missing_codes import no_answers, suspects

#: How the numbers in the labels run along the levels' order. Labels without numbers rise.
Direction: TypeAlias = Literal["rising", "falling", "mixed"]

#: More distinct values than any rating scale in common use.
LONGEST_SCALE = 25
#: "Not sure" is no answer, unless the scale goes on to "Very sure". Such words, each with the form
#: that it takes further along the scale.
_SCALE_WORDS = {"sure": "sure", "apply": "applie", "know": "know"}
#: The rows that each level is taken to have, so that a missing code is known by its value alone.
_TYPICAL_COUNT = 100.0

#: By direction, the words for "this level or an earlier one", and for "a later level".
_UP_TO = {"rising": "<=", "falling": ">=", "mixed": "up to"}
_BEYOND = {"rising": ">", "falling": "<", "mixed": "after"}
_FROM = {"rising": ">=", "falling": "<=", "mixed": "from"}
_AT_MOST = {"rising": "at most", "falling": "at least", "mixed": "up to"}
_LATER = {"rising": "higher", "falling": "smaller", "mixed": "later"}
_EARLIER = {"rising": "lower", "falling": "larger", "mixed": "earlier"}
_TYPESET = {"<=": "≤", ">=": "≥"}


@dataclass(frozen=True, eq=False)
class ResponseScale:
    """The levels of a response or of rating items, in order, and all that follows from them.

    Parameters
    ----------
    name : str
        What headings call the response.
    levels : sequence
        The levels in use, first to last.
    ordered : bool
        Whether their order means anything.
    declared : sequence, optional
        All the levels in order, with those that nobody chose. By default `levels`.
    runs : {"rising", "falling", "mixed"}, optional
        The direction, where the labels cannot show it.

    Examples
    --------
    >>> from ordmodels.formula import ResponseScale
    >>> scale = ResponseScale("mrs", [5, 4, 3, 2, 1])
    >>> scale.heading("cumprob"), scale.event(2), scale.at_most(2)
    ('P(mrs >= level)', 'mrs >= 2', 'at least 2')
    >>> scale.more_likely()
    'smaller values more likely'
    >>> ResponseScale("q", ["no", "partly", "yes", "Don't know"]).outside
    ["Don't know"]
    """

    name: str
    levels: Sequence[Any]
    ordered: bool = True
    declared: Sequence[Any] | None = None
    runs: Direction | None = None

    # Order and direction

    @cached_property
    def numbers(self) -> Array | None:
        """The number that each level is or carries, if all have one. False and True are 0 and 1."""
        if set(map(type, self.levels)) <= {int, float, bool}:
            return np.array(self.levels, dtype=float)
        points = scale_numbers(self.levels)  # as in "0 - None", 1, ..., "10 - Worst"
        if points:
            return np.array(points)
        values = [_value(level) for level in self.levels]
        return None if None in values else np.array(values)

    @cached_property
    def direction(self) -> Direction:
        """Whether the numbers that a reader sees in the labels rise along the order, or fall."""
        if self.runs is not None:
            return self.runs
        if not self.ordered:
            return "rising"
        steps = np.diff(self._visible_numbers())
        if (steps >= 0).all():
            return "rising"
        return "falling" if (steps <= 0).all() else "mixed"

    def _visible_numbers(self) -> Array:
        """Numbers in the order of the labels' own, for those labels that have any."""
        if self.numbers is not None:
            return self.numbers
        if differ_in_numbers(self.levels):  # as in "Grade 3", "Grade 2", "Grade 1"
            rank = {level: k for k, level in enumerate(in_numeric_order(self.levels))}
            return np.array([rank[level] for level in self.levels], dtype=float)
        values = [_value(level) for level in self.levels]
        return np.array([value for value in values if value is not None])

    @property
    def is_consecutive(self) -> bool:
        """Whether the levels are numbers one apart, so that none of them stands out as a code."""
        return self.numbers is not None and bool((np.diff(np.sort(self.numbers)) == 1).all())

    # What lies outside the scale

    @cached_property
    def outside(self) -> list[Any]:
        """The levels in use that stand for no answer: "Don't know", "Refused", or a code as 99."""
        if not self._declared_outside:  # spares a pass over a measurement's many values
            return []
        return [level for level in self.levels if level in self._declared_outside]

    @cached_property
    def _declared_outside(self) -> list[Any]:
        return _outside(list(self.declared or self.levels))

    def without(self, levels: Sequence[Hashable]) -> ResponseScale:
        """The scale of the other levels."""
        kept = [level for level in self.levels if level not in levels]
        declared = [level for level in self.declared or self.levels if level not in levels]
        return ResponseScale(self.name, kept, self.ordered, declared)

    def check_inside(self, quantity: str) -> None:
        """Warn where `quantity`, such as "The mean", ranks a level that is no answer."""
        if self.ordered and self.outside:
            warn(
                f"{quantity} counts {listing(self.outside)}, which seems to stand for no answer, "
                f"as part of the scale of {self.name!r}. To leave it out, fit the model with "
                f"na_values={ {self.name: self.outside} }. If you gave a tree of the levels, "
                "take it out of that too.",
                DataWarning,
            )

    def check_cumulative(self) -> None:
        """Warn where a cumulative probability takes in a level that is no answer."""
        self.check_inside("A quantile or a cumulative probability")

    # Scores and the midpoint

    @cached_property
    def scores(self) -> Array:
        """The levels' numbers, or else their places 1, 2, ... among the declared levels.

        A level that nobody chose keeps its place, unless it stands for no answer.
        """
        if self._scored_by_numbers:
            assert self.numbers is not None
            return self.numbers
        if self.declared is None:
            return np.arange(1.0, len(self.levels) + 1)
        counted = [level for level in self.declared if level not in self.uncounted]
        place = {level: k for k, level in enumerate(counted, start=1)}
        return np.array([place[level] for level in self.levels], dtype=float)

    @cached_property
    def _scored_by_numbers(self) -> bool:
        """Whether some level is a plain number, and all others carry one, as "10 - Worst" does.

        Where every label is words with a code, the codes may be arbitrary, so places are used.
        """
        return self.numbers is not None and any(_value(level) is not None for level in self.levels)

    @cached_property
    def uncounted(self) -> list[Any]:
        """The declared levels that have no place: nobody chose them, and they are no answers."""
        if self.declared is None or len(self.declared) == len(self.levels):
            return []
        return [level for level in self._declared_outside if level not in self.levels]

    def check_mean(self) -> None:
        """Warn where a mean of `scores` is not what a reader would take it for."""
        self.check_inside("This mean")
        self._check_units()

    def _check_units(self) -> None:
        """Warn where a mean of places would pass for a mean of the levels' own numbers."""
        if self._scored_by_numbers:
            return
        numbers = [as_number(level) for level in self.levels]
        words = [level for level in self.levels if as_number(level) is None]
        if len(words) >= len(numbers) / 2:
            self._check_places()
            return
        pairs = zip(numbers, self.scores, strict=True)
        if any(number not in (None, score) for number, score in pairs):
            warn(
                f"This is the mean of the levels' places (1, 2, ...), not of the values of "
                f"{self.name!r}, because no number stands for {listing(words)}. For a mean in its "
                "own units, recode that as a number, such as half a detection limit.",
                DataWarning,
            )

    def _check_places(self) -> None:
        """Warn where a mean of places differs from a mean of the numbers in the labels."""
        if self.direction == "falling":
            warn(
                f"This is the mean of the levels' places, from 1 for {self.levels[0]!r}, so it "
                f"rises as the numbers in the labels of {self.name!r} fall. For a mean of those "
                "numbers, recode the labels as numbers.",
                DataWarning,
            )
        elif self.numbers is not None and not np.array_equal(self.numbers, self.scores):
            warn(
                f"This is the mean of the levels' places, which count {self.levels[0]!r} as "
                f"{self.scores[0]:g}, and not of the numbers in the labels of {self.name!r}. For a "
                "mean of those numbers, recode the labels as numbers.",
                DataWarning,
            )

    def midpoint(self, centre: Hashable | Sequence[Hashable] = None) -> float:
        """The position among the levels, from 0, of the neutral point. It may lie between two.

        `centre` names the neutral level, or the two on either side. By default it is the middle.
        """
        if centre is None:
            return (len(self.levels) - 1) / 2
        named = list(centre) if isinstance(centre, tuple | list) else [centre]
        positions = match_labels(named, self.levels, self.name)
        neighbours = len(positions) == 2 and abs(positions[0] - positions[1]) == 1
        if (positions < 0).any() or not (len(positions) == 1 or neighbours):
            raise InputError(
                f"centre must be one of the levels {listing(self.levels, 12)}, or a pair of "
                "neighbours."
            )
        return float(positions.mean())

    def sides(self, centre: Hashable | Sequence[Hashable] = None) -> Array:
        """For each level −1, 0 or 1: whether it comes before the `midpoint`, on it, or after."""
        return np.sign(np.arange(len(self.levels)) - self.midpoint(centre))

    @property
    def seems_incomplete(self) -> bool:
        """Whether the levels look like part of a numbered rating scale, as 3, 4, 5 do.

        A whole one counts in equal steps from 0 or 1, or is symmetric about 0.
        """
        if self.numbers is None or (self.numbers % 1).any() or np.abs(self.numbers).max() > 11:
            return False
        points = np.sort(self.numbers)
        if np.array_equal(points, -points[::-1]):
            return False
        return points[0] not in (0, 1) or len(set(np.diff(points))) > 1

    # Words

    def sign(self, typeset: bool = False) -> str:
        """The relation in a cumulative probability: "<=", or ">=" where the numbers fall.

        With `typeset` it is "≤" or "≥". Numbers that neither rise nor fall get "up to".
        """
        return _typeset(_UP_TO[self.direction], typeset)

    def event(self, level: object = "level", typeset: bool = False) -> str:
        """The event that the response is at `level` or before it: "y <= 2", or "y >= 2"."""
        return f"{self.name} {self.sign(typeset)} {level}"

    def event_beyond(self, level: object = "level") -> str:
        """The opposite of `event`: "y > 2", or "y < 2"."""
        return f"{self.name} {self.sign_beyond()} {level}"

    def sign_beyond(self, inclusive: bool = False) -> str:
        """The relation of a later level to an earlier: ">", or "<". `inclusive` allows a tie."""
        return _FROM[self.direction] if inclusive else _BEYOND[self.direction]

    def event_from(self, level: object = "level", typeset: bool = False) -> str:
        """The event that the response is at `level` or after it: "y >= 2", or "y <= 2"."""
        return f"{self.name} {_typeset(_FROM[self.direction], typeset)} {level}"

    def at_most(self, level: object) -> str:
        """`event` in words: "at most 2", or "at least 2"."""
        return f"{_AT_MOST[self.direction]} {level}"

    def key_label(self, level: object, cumulative: bool) -> str:
        """A level in a plot's key: "2", or for a cumulative probability "≤ 2" or "≥ 2"."""
        return f"{self.sign(typeset=True)} {level}" if cumulative else str(level)

    def heading(self, which: str) -> str:
        """What the prediction "prob", "cumprob" or "mean" is, as in "P(y <= level)"."""
        headings = {
            "prob": f"P({self.name} = level)",
            "cumprob": f"P({self.event()})",
            "mean": f"the mean of {self.name}",
        }
        return headings[which]

    def higher(self, noun: str = "levels") -> str:
        """The later end of the order: "higher levels", or "smaller values" where numbers fall."""
        return self._end(later=True, noun=noun)

    def lower(self, noun: str = "levels") -> str:
        """The earlier end of the order: "lower levels", or "larger values" where numbers fall."""
        return self._end(later=False, noun=noun)

    def _end(self, later: bool, noun: str) -> str:
        if self.direction == "falling":
            noun = "values"
        return f"{self.comparative(later)} {noun}"

    def comparative(self, later: bool = True) -> str:
        """The word for a `later` level, "higher" or "smaller"; or else for an earlier one."""
        return _LATER[self.direction] if later else _EARLIER[self.direction]

    def next_level(self) -> str:
        """The level after level j, in an equation: "j+1", unless that is not its number."""
        return "j+1" if self.direction == "rising" else "the next"

    def chain(self, labels: Sequence[str]) -> str:
        """Labels of levels in their order: "1 < 2 < 3", or "3 > 2 > 1"."""
        if not self.ordered:
            return ", ".join(labels)
        separators = {"rising": " < ", "falling": " > ", "mixed": ", then "}
        return separators[self.direction].join(labels)

    def cumulative_heading(self) -> str:
        """The heading of cumulative probabilities; empty where they are the usual P(y <= level)."""
        if self.direction == "rising":
            return ""
        if self.direction == "falling":
            return "P(this value or a larger one)"
        return "P(this level or an earlier one)"

    def quantile_heading(self) -> str:
        """The heading of quantiles and intervals; empty where they count from the smallest."""
        if self.direction == "rising":
            return ""
        return f"Counted from {self.lower()} to {self.higher()}"

    def more_likely(self, later: bool = True, *, named: bool = False, noun: str = "levels") -> str:
        """What an effect makes, if it favours the `later` levels: "higher levels more likely".

        With `named` it is "higher levels of y more likely".
        """
        end = self.higher(noun) if later else self.lower(noun)
        if named:
            end = f"{end} of {self.name}"
        if self.direction == "mixed" and self.levels:
            return f"{end} more likely, in the order {self._listed()}"
        return f"{end} more likely"

    def _listed(self) -> str:
        """The levels in their order; of very many, the first few and the last."""
        shown = [str(level) for level in self.levels]
        if len(shown) > 12:
            shown = [*shown[:3], "...", shown[-1]]
        return ", ".join(shown)

    def above_one(self, later: bool = True) -> str:
        """The heading of odds ratios: "Above 1: higher levels more likely"."""
        return f"Above 1: {self.more_likely(later)}"

    @property
    def notes(self) -> list[str]:
        """What a summary should say of an order that is not that of the levels' numbers."""
        if self.direction == "rising":
            return []
        order = f"The levels of {self.name} are in the order {self._listed()}"
        if self.direction == "falling":
            return [f"{order}: a higher level is a smaller value."]
        return [f"{order}: a higher level is a later one, whatever its number."]


def common_scale(name: str, scales: Sequence[ResponseScale]) -> ResponseScale:
    """A scale without levels, whose words hold for all of several responses."""
    directions = {scale.direction for scale in scales}
    return ResponseScale(name, [], runs=directions.pop() if len(directions) == 1 else "mixed")


def _typeset(sign: str, typeset: bool) -> str:
    return _TYPESET.get(sign, sign) if typeset else sign


def _value(level: object) -> float | None:
    return float(level) if isinstance(level, bool) else as_number(level)


def _outside(levels: list[Any]) -> list[Any]:
    """Those of a scale's levels that stand for no answer, by their words or by their codes."""
    if len(levels) > 2 * LONGEST_SCALE:
        return []
    worded = _worded_outside(levels)
    rest = [level for level in levels if level not in worded]
    coded = _coded_outside(rest)
    answers = [level for level in rest if level not in coded]
    # Exactly halfway along, "Don't know" serves as the neutral point.
    if len(answers) % 2 == 0 and len(answers) >= 2:
        half = len(answers) // 2
        between = levels[levels.index(answers[half - 1]) + 1 : levels.index(answers[half])]
        if len(between) == 1 and between[0] in worded:
            worded.remove(between[0])
    return [level for level in levels if level in worded or level in coded]


def _worded_outside(levels: list[Any]) -> list[Any]:
    """Labels such as "Refused", and those such as "No opinion" that lie beyond the answers."""
    found: list[Any] = []
    while True:
        rest = [level for level in levels if level not in found]
        further = no_answers(rest, scale=True)
        if not further:
            break
        found += further
    answers = " ".join(str(level).casefold() for level in rest)
    shared = [word for word, further_along in _SCALE_WORDS.items() if further_along in answers]
    return [level for level in found if not any(word in str(level).casefold() for word in shared)]


def _coded_outside(levels: list[Any]) -> list[Any]:
    """Codes such as 9, 99 or −1 that stand apart from the other levels."""
    if len(levels) < 3 or ResponseScale("", levels).is_consecutive:
        return []
    counts = np.full(len(levels), _TYPICAL_COUNT)
    suspected = suspects(pd.Series(levels), counts, response=True)
    codes = [level for level in levels if level in suspected and _names_no_answer(level)]
    return [] if _may_be_a_thin_tail(codes, levels) else codes


def _names_no_answer(level: object) -> bool:
    """Whether a code is bare, or as vague as "9 - Other". "Dead (9)" is an answer."""
    return as_number(level) is not None or "other" in str(level).casefold()


def _may_be_a_thin_tail(codes: list[Any], levels: list[Any]) -> bool:
    """Whether the codes may be the largest values of a small sample, as 9 in 0, 1, ..., 7, 9.

    Only the rows' counts could tell. It is clear without them for a code that is out of order,
    and for one that lies well beyond a scale from 1.
    """
    if not codes or levels[-len(codes) :] != codes:
        return False
    numbers = [as_number(level) for level in (levels[0], levels[-len(codes) - 1], codes[0])]
    first, last, code = numbers
    if first is None or last is None or code is None or code < last:
        return False
    if code < 10:
        return first != 1 or code - last < 3
    return code < 3 * last
