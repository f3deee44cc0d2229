"""Random terms in lme4's syntax, such as ``(1 + t | id)``, and the formula without them."""

from __future__ import annotations

import ast
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ordmodels.errors import InputError

_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_NAME = re.compile(rf"`(?P<ticked>[^`]*)`|Q\(\s*(?P<quoted>{_QUOTED})\s*\)|(?P<bare>[^\W\d][\w.]*)")
_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor)\((.*)\)", re.DOTALL)


@dataclass(frozen=True)
class RandomTerm:
    """The effects of one term for one grouping factor."""

    intercept: bool
    #: The other effects, as the right side of a formula.
    slopes: str
    #: The columns whose combinations are the groups.
    columns: tuple[str, ...]
    correlated: bool


def _outermost(text: str, signs: str) -> Iterator[int]:
    """The positions of these characters outside all brackets and quotes."""
    depth = 0
    for match in re.finditer(rf"{_QUOTED}|.", text, re.DOTALL):
        if len(sign := match[0]) == 1:
            if not depth and sign in signs:
                yield match.start()
            depth += (sign in "([{") - (sign in ")]}")


def _pieces(text: str, signs: str) -> list[tuple[str, str]]:
    """The parts between those characters, each after the one that precedes it."""
    marks = [-1, *_outermost(text, signs), len(text)]
    pairs = itertools.pairwise(marks)
    return [(text[a] if a >= 0 else "", text[a + 1 : b].strip()) for a, b in pairs]


def _inside(piece: str) -> str | None:
    """What one pair of brackets around the whole piece holds."""
    whole = piece.startswith("(") and piece.endswith(")") and len(_pieces(piece, "(*:/ ")) == 2
    return piece[1:-1] if whole else None


def _is_random(piece: str) -> bool:
    inner = _inside(piece)
    return inner is not None and len(_pieces(inner, "|")) > 1


def has_random_terms(formula: object) -> bool:
    """Whether a formula adds a term such as ``(1 | id)``."""
    if not isinstance(formula, str) or "|" not in formula:
        return False
    return any(_is_random(piece) for _, piece in _pieces(formula, "~+-"))


def split_random(formula: str) -> tuple[str, list[RandomTerm]]:
    """The formula without its random terms, and those, with ``a/b`` written out as a and a:b."""
    if not has_random_terms(formula):
        return formula, []
    fixed, terms = "", []
    for sign, piece in _pieces(formula, "~+-"):
        if not _is_random(piece):
            fixed += f" {sign} {piece}"
        elif sign not in ("~", "+"):
            raise InputError(f"The random term {piece} can only be added, to the right of the ~.")
        else:
            fixed += " ~ 1" * (sign == "~")
            terms += _read(piece)
    return fixed.strip(), terms


def _read(piece: str) -> list[RandomTerm]:
    sides = [side for _, side in _pieces(piece[1:-1], "|")]
    if not (sides[0] and sides[-1]) or sides[1:-1] not in ([], [""]):
        raise InputError(f"Cannot read {piece}. Write (1 | id), (1 + t | id) or (1 + t || id).")
    intercept, slopes = True, "1"
    for sign, part in _pieces(sides[0], "+-"):
        if part in ("0", "1"):
            intercept = (part == "1") != (sign == "-")
        elif part:
            slopes += f" {sign or '+'} {part}"
    if not intercept and slopes == "1":
        raise InputError(f"The random term {piece} has no effects. Remove it.")
    columns: tuple[str, ...] = ()
    terms = []
    for _, level in _pieces(sides[-1], "/"):
        columns += tuple(_column(name, piece) for _, name in _pieces(level, ":"))
        terms.append(RandomTerm(intercept, slopes, tuple(dict.fromkeys(columns)), len(sides) == 2))
    return terms


def _column(text: str, piece: str) -> str:
    wrapped = _AS_FACTOR.fullmatch(text)
    if (match := _NAME.fullmatch(wrapped[1].strip() if wrapped else text)) is None:
        raise InputError(
            f"In {piece}, {text!r} is not a column's name. After the bar write a column, a:b for "
            "the combinations of two, or a/b for b nested in a. Crossed factors take a term each, "
            "as in (1 | a) + (1 | b)."
        )
    return (
        ast.literal_eval(match["quoted"]) if match["quoted"] else match["ticked"] or match["bare"]
    )
