"""The table of terms' Wald tests, and what must be said of a term that is not tested alone."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping

import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from ordmodels.errors import listing

_PART = re.compile(r"(scale|nominal)\[(.*)\]")


class TermTests(WaldTestResults):
    """statsmodels' table, with `notes` by term, which are printed below it."""

    def __init__(self, table: pd.DataFrame, distribution: str, notes: dict[str, str]) -> None:
        super().__init__(None, distribution, None, table=table)
        self.notes = notes

    def __str__(self) -> str:
        notes = (f"{term}: {note}" for term, note in self.notes.items())
        wrapped = (textwrap.fill(note, 78, subsequent_indent="  ") for note in notes)
        return "\n".join([super().__str__(), *wrapped])


def _factors(term: str) -> tuple[bool, set[str]]:
    """Whether a term is in the scale, and its factors."""
    if term == "const":  # a choice model's, which is part of every other term
        return False, set()
    part = _PART.fullmatch(term)
    return bool(part and part[1] == "scale"), set((part[2] if part else term).split(":"))


def term_notes(terms: Iterable[str], absorbed: Mapping[str, bool]) -> dict[str, str]:
    """Why some terms' tests depend on how the factors were coded."""
    factors, notes = {term: _factors(term) for term in terms}, {}
    for term, (scale, own) in factors.items():
        wider = [t for t, (other, more) in factors.items() if other == scale and own < more]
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
