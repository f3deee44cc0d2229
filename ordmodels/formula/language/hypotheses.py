"""Hypotheses about parameters, written with their names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import patsy

from ordmodels.errors import InputError, listing, suggestion

_NUMBER = re.compile(r"(?<![\w.])[\d.]+([eE][+-]?\d+)?")
#: Anything but spaces and the signs of a linear equation.
_WORD = re.compile(r"[^\s+\-*/=,()][^\s+\-*/=,]*")


def linear_constraints(hypothesis: object, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and q of the hypothesis R·params = q.

    It is text such as ``"a = b, c = 0"``, a list of such texts, a dict of names and values,
    a matrix R, or a pair (R, q).
    """
    # Plain aliases spare patsy's tokenizer names such as `cut[1|2]` or `Q('a, b')`.
    alias = {name: f"p{j}_" for j, name in enumerate(names)}
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])(?:{longest_first})(?![\w\[:])")

    def with_aliases(text: str) -> str:
        if not text.strip():
            raise InputError('The hypothesis is empty. Write it as in "a = b".')
        without_names = pattern.sub("", text)
        stray = _WORD.search(_NUMBER.sub("", without_names))
        if stray:
            hint = suggestion(stray[0], names) or f" They are {listing(names, 12)}."
            raise InputError(f"{stray[0]!r} in {text!r} is not a parameter's name.{hint}")
        return pattern.sub(lambda match: alias[match[0]], text)

    if isinstance(hypothesis, str):
        hypothesis = with_aliases(hypothesis)
    elif isinstance(hypothesis, Mapping):
        hypothesis = {with_aliases(name): value for name, value in hypothesis.items()}
    elif isinstance(hypothesis, list | tuple) and all(isinstance(h, str) for h in hypothesis):
        hypothesis = [with_aliases(text) for text in hypothesis]
    try:
        parsed = patsy.DesignInfo(list(alias.values())).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"Cannot read the hypothesis: {getattr(error, 'message', error)}. Write it with the "
            f'parameters\' names, as in "a = b", or as a matrix with {len(names)} columns.'
        ) from error
    return parsed.coefs, parsed.constants.ravel()
