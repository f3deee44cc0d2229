"""A model's advice, put right for a classifier, which takes fewer keywords than its model."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ordmodels.core.features.keywords import in_words, models_taking
from ordmodels.errors import Held, OrdModelsError, collected, warn

_KEYWORD = re.compile(r"\b([a-z_]+)=(?!=)")


@contextmanager
def advice_for(
    classifier: str, options: Collection[str], validates_by_rows: bool
) -> Iterator[None]:
    """Add to each warning and error which of the keywords that it names are not in `options`."""
    held: list[Held] = []
    try:
        with collected() as held:
            yield
    except OrdModelsError as error:
        note = _note(str(error), classifier, options, validates_by_rows)
        if note:
            error.add_note(note)
        raise
    finally:
        for message, category in held:
            note = _note(message, classifier, options, validates_by_rows)
            warn(f"{message} {note}" if note else message, category)


def _note(message: str, classifier: str, options: Collection[str], validates_by_rows: bool) -> str:
    named = dict.fromkeys(_KEYWORD.findall(message))
    lacking = [f"{name}=" for name in named if name not in options and models_taking(name)]
    if not lacking:
        return ""
    note = f"For {in_words(lacking)}, call the model's own function in place of {classifier}."
    if validates_by_rows and "weight_type=" in lacking:
        note += " Or divide sample_weight by its largest value, which keeps every row whole."
    return note
