"""The table of terms' Wald tests, and what must be said of a term that is not tested alone."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from ordmodels.errors import InferenceWarning, listing, warn

_PART = re.compile(r"(scale|nominal)\[(.*)\]")
#: The most tests that one warning names.
_SHOWN = 4
#: Why a test's degrees of freedom were lowered, to follow a colon.
SINGULAR = "their covariance is singular, as with too few clusters. Test fewer parameters"
SPANNED = "other columns span the rest, as with an empty cell or nested terms"


class TermTests(WaldTestResults):
    """statsmodels' table, with `notes` by term, which are printed below it."""

    def __init__(
        self, table: pd.DataFrame, distribution: str, notes: dict[str, str], lowered: dict[str, str]
    ) -> None:
        super().__init__(None, distribution, None, table=table)
        self.notes = notes
        #: By term, why its degrees of freedom were lowered. These are printed too.
        self._lowered = lowered

    def __str__(self) -> str:
        lines = [super().__str__()]
        for term, note in [*self.notes.items(), *self._lowered.items()]:
            lines.append(textwrap.fill(f"{term}: {note}", 78, subsequent_indent="  "))
        return "\n".join(lines)


def lowered_df(df: int, full: int, why: str) -> str:
    """The note of a test with fewer degrees of freedom than its term has; else empty."""
    if df >= full:
        return ""
    return f"Tested on only {df} of its {full} degrees of freedom: {why}."


def warn_of_partial_tests(title: str, notes: Mapping[str, str]) -> None:
    """Warn of tests that leave something out, since a p-value may be read without its note."""
    said = [f"{name}: {note}" for name, note in notes.items() if note]
    if not said:
        return
    if len(said) > _SHOWN:
        said = [*said[:_SHOWN], f"The notes name {len(said) - _SHOWN} more."]
    warn(f"{title}: not everything is tested. {' '.join(said)}", InferenceWarning)


class _Term(NamedTuple):
    """A term's factors, and whether it is in the scale and not in the location."""

    in_scale: bool
    factors: set[str]

    def is_part_of(self, other: _Term) -> bool:
        """Whether `other` is an interaction of this term with further factors."""
        return self.in_scale == other.in_scale and self.factors < other.factors


def _read_term(name: str) -> _Term:
    """The term behind a name such as ``a:b``, ``scale[a]`` or ``nominal[a]``."""
    if name == "const":  # a choice model's, which is part of every other term
        return _Term(in_scale=False, factors=set())
    match = _PART.fullmatch(name)
    if match is None:
        return _Term(in_scale=False, factors=set(name.split(":")))
    part, inside = match.groups()
    return _Term(in_scale=part == "scale", factors=set(inside.split(":")))


def partial_terms(
    terms: Mapping[str, list[int]], lost: Mapping[str, int], absorbed: Mapping[str, bool]
) -> dict[str, str]:
    """A note for each term that is tested without some columns, which were `lost` as collinear."""
    notes = {}
    for term, columns in terms.items():
        if lost.get(term) and not absorbed.get(term):
            notes[term] = lowered_df(len(columns), len(columns) + lost[term], SPANNED)
    return notes


def term_notes(terms: Iterable[str], absorbed: Mapping[str, bool]) -> dict[str, str]:
    """Why some terms' tests depend on how the factors were coded."""
    parsed = {term: _read_term(term) for term in terms}
    notes = {}
    for term in parsed:
        wider = [other for other in parsed if parsed[term].is_part_of(parsed[other])]
        if absorbed.get(term):
            notes[term] = "Not estimable: other terms span its columns."
        elif term in absorbed:
            notes[term] = (
                "Partly not estimable: other terms span some of its columns, so its test depends "
                "on the reference levels."
            )
        elif wider:
            notes[term] = (
                f"Part of {listing(wider, 3)}, so it is tested only where the other variables "
                "there are at their reference level, or zero."
            )
    return notes
