"""Takes R's ``offset()`` out of a formula's terms."""

from __future__ import annotations

import re
from collections.abc import Collection

from ordmodels.errors import InputError
from ordmodels.formula.language.syntax import Formula

_OFFSET = re.compile(r"offset\((.+)\)")


def take_offset(formula: Formula, columns: Collection[str]) -> str | None:
    """Remove the formula's offsets from its terms, and return the code of their sum."""
    found = {}
    for code in formula.codes:
        match = _OFFSET.fullmatch(code)
        if match and code not in columns:
            found[code] = match[1]
    for term in formula.terms:
        if len(term) > 1 and found.keys() & term:
            raise InputError(
                f"An offset has no coefficient, so {':'.join(term)} cannot be an interaction. "
                "Write a product inside it, as in offset(a * b)."
            )
    formula.terms = [term for term in formula.terms if term[0] not in found]
    codes = list(found.values())
    if len(codes) > 1:
        return " + ".join(f"({code})" for code in codes)
    return codes[0] if codes else None
