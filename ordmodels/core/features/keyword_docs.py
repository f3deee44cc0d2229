"""What the keywords that all models share mean, written once for every docstring."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable

#: Stands under a list of the common keywords, before anything that is special to one model.
_POINTER = re.compile(r"^(?P<names>[\w, ]+)\n    (?P<pointer>See :doc:`/formulas`\.)", re.MULTILINE)
_MEANINGS = {
    "levels": (
        "list, optional",
        "The response's levels, lowest first. Numbers and ordered Categoricals need none.",
    ),
    "weights": (
        "str or array_like, optional",
        "A column's name, or a weight for each row. Rows of weight zero are dropped and counted.",
    ),
    "weight_type": (
        '{"frequency", "sampling"}',
        "A frequency weight stands for that many rows. A sampling weight, as in a survey, makes "
        "one row count for more, and gives robust standard errors.",
    ),
    "subset": (
        "str or array_like, optional",
        'The rows to use: a condition such as ``"age > 30"``, a mask, or index labels.',
    ),
    "missing": (
        '{"drop", "raise"}',
        "Whether a row that lacks a value which the model uses is dropped and counted, or refused.",
    ),
    "na_values": (
        "list or dict, optional",
        'Values that mean "missing", such as ``[-9, "Refused"]``: for all the columns of the '
        "formula, or by column.",
    ),
    "namespace": (
        "dict, optional",
        "Your own functions and constants for the formula, where the calling code lacks them.",
    ),
}


def explain_keywords(function: Callable[..., object]) -> None:
    """Spell out the common keywords that a docstring only lists, under Other Parameters."""
    text = inspect.getdoc(function) or ""  # python -OO removes docstrings
    found = _POINTER.search(text)
    if found is None:
        return
    section = ["", "Other Parameters", "-" * 16]
    for name in found["names"].split(", "):
        kind, meaning = _MEANINGS[name]
        section.append(f"{name} : {kind}")
        section.append(textwrap.indent(textwrap.fill(meaning, 88), "    "))
    rest = text[found.end() :].replace("\nReturns\n", "\n".join([*section, "\nReturns\n"]))
    if rest.startswith("\n\n"):  # nothing is special to this model
        function.__doc__ = text[: found.start()].rstrip() + rest
    else:
        function.__doc__ = f"{text[: found.start('pointer')]}See Other Parameters below.{rest}"
