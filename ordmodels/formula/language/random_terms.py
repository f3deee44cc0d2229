"""Random terms as lme4 and glmmTMB write them, such as ``(1 + t | id)``, and the other terms."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ordmodels.errors import InputError

_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_TOKENS = re.compile(rf"{_QUOTED}|% ?in ?%|.", re.DOTALL)
_NAME = re.compile(rf"`(?P<ticked>[^`]*)`|Q\(\s*(?P<quoted>{_QUOTED})\s*\)|(?P<bare>[^\W\d][\w.]*)")
_BRACKETED = re.compile(r"(?P<function>[\w.]*)\s*\((?P<inner>.*)\)", re.DOTALL)
_AS_FACTOR = ("C", "factor", "as.factor")

#: The covariance structures that can be fitted, each with whether its effects are correlated.
_CORRELATED = {"": True, "us": True, "diag": False}
#: glmmTMB's other structures.
_OTHER_STRUCTURES = {
    "ar1": "an autoregressive covariance",
    "hetar1": "an autoregressive covariance",
    "cs": "a compound symmetric covariance",
    "homcs": "a compound symmetric covariance",
    "toep": "a Toeplitz covariance",
    "homtoep": "a Toeplitz covariance",
    "homdiag": "one variance for all its effects",
    "ou": "a covariance that decays with time",
    "exp": "a spatial covariance",
    "gau": "a spatial covariance",
    "mat": "a spatial covariance",
    "rr": "a covariance of reduced rank",
    "propto": "a covariance proportional to a given one",
    "equalto": "a given covariance",
}

#: The columns whose combinations are the groups.
Groups = tuple[str, ...]


@dataclass(frozen=True)
class RandomTerm:
    """The effects of one term for one grouping factor."""

    intercept: bool
    #: The other effects, as the right side of a formula.
    slopes: str
    columns: Groups
    correlated: bool


def has_random_terms(formula: object) -> bool:
    """Whether a formula has a term such as ``(1 | id)``."""
    return isinstance(formula, str) and "|" in formula and _holds_random_term(formula)


def split_random(formula: str) -> tuple[str, list[RandomTerm]]:
    """The formula without its random terms, and those, with ``a/b`` written out as a and a:b."""
    if not has_random_terms(formula):
        return formula, []
    return _split_sum(formula, on_the_right=False)


def _split_sum(text: str, on_the_right: bool) -> tuple[str, list[RandomTerm]]:
    """`split_random` for a whole formula, or for a sum in brackets to the right of its ~."""
    fixed = ""
    terms = []
    for sign, piece in _pieces(text, "~", "+", "-"):
        on_the_right = on_the_right or sign == "~"
        if not _holds_random_term(piece):
            fixed += f" {sign} {piece}"
            continue
        function, inner = _call(piece)
        if sign == "-" or not on_the_right or inner is None:
            raise InputError(
                f"A random term can only be added, to the right of the ~, which in {sign}{piece} "
                "it is not. Interactions go inside it, as in (a:b | id) and (1 | a:b)."
            )
        rest = ""
        if _has_bar(inner):
            terms += _read_term(piece, function, inner)
        else:
            rest, found = _split_sum(inner, on_the_right)
            terms += found
        if rest not in ("", "1"):
            fixed += f" {sign} ({rest})"
        elif sign != "+":
            fixed += f" {sign} 1"
    return fixed.strip(), terms


def _holds_random_term(text: str) -> bool:
    """Whether a random term is among these terms, perhaps within further brackets."""
    for _, piece in _pieces(text, "~", "+", "-", "*", ":", "/"):
        function, inner = _call(piece)
        if inner is None:
            continue
        if _has_bar(inner):
            if _names_a_structure(function, inner):
                return True
        elif not function and _holds_random_term(inner):
            return True
    return False


def _names_a_structure(function: str, inner: str) -> bool:
    """Whether ``function(effects | groups)`` is a random term, and no function of a logical or."""
    if function == "exp":  # as a spatial structure, it never has an intercept
        return not _has_intercept(_pieces(inner, "|")[0][1])
    return function in _CORRELATED or function in _OTHER_STRUCTURES


def _read_term(piece: str, structure: str, inner: str) -> list[RandomTerm]:
    """A term for each grouping factor of `piece`, which is ``structure(inner)``."""
    if structure in _OTHER_STRUCTURES:
        raise InputError(
            f"{piece} asks for {_OTHER_STRUCTURES[structure]}, which clmm cannot fit. A term's "
            "effects are freely correlated, as in (1 + t | id), or uncorrelated, as in "
            "(1 + t || id). For a structured association between repeated answers, use ordgee."
        )
    sides = [side for _, side in _pieces(inner, "|")]
    effects = sides[0]
    groups = sides[-1]
    double_bar = sides[1:-1] == [""]
    if not (effects and groups) or not (len(sides) == 2 or double_bar):
        raise InputError(f"Cannot read {piece}. Write (1 | id), (1 + t | id) or (1 + t || id).")
    if _holds_random_term(effects):
        raise InputError(f"{piece} has a random term inside another. Join the two with +.")
    intercept = _has_intercept(effects)
    slopes = "1"
    for sign, part in _pieces(effects, "+", "-"):
        if part.strip("() ") not in ("", "0", "1"):
            slopes += f" {sign or '+'} {part}"
    if not intercept and slopes == "1":
        raise InputError(f"The random term {piece} has no effects. Remove it.")
    correlated = _CORRELATED[structure] and not double_bar
    return [RandomTerm(intercept, slopes, own, correlated) for own in _groupings(groups, piece)]


def _has_intercept(effects: str) -> bool:
    """As in R, the last 0 or 1 decides, in whatever brackets it stands."""
    return [True, *_intercept_marks(effects, removed=False)][-1]


def _intercept_marks(effects: str, removed: bool) -> Iterator[bool]:
    """For each 0 and 1 in turn, whether it asks for an intercept. `removed` is after a minus."""
    for sign, part in _pieces(effects, "+", "-"):
        negative = removed != (sign == "-")
        if part in ("0", "1"):
            yield (part == "1") != negative
        for _, operand in _pieces(part, "*", ":", "/"):
            function, inner = _call(operand)
            if inner is not None and not function:
                yield from _intercept_marks(inner, negative)


def _groupings(text: str, piece: str) -> list[Groups]:
    """The grouping factors after the bar of `piece`: ``a/b`` has a and a:b."""
    found: list[Groups] = []
    for _, level in _pieces(text, "/"):
        outer = found[-1] if found else ()
        found += [_combined(outer, inner) for inner in _interactions(level, piece)]
    return found


def _interactions(text: str, piece: str) -> list[Groups]:
    """The grouping factors of ``a:b``, or of ``b %in% a``, which has the same groups."""
    found: list[Groups] = [()]
    for _, operand in _pieces(text, ":", "%in%"):
        others = _operand(operand, piece)
        found = [_combined(first, second) for first in found for second in others]
    return found


def _operand(text: str, piece: str) -> list[Groups]:
    """The grouping factors of a column's name, or of something in brackets."""
    function, inner = _call(text)
    if inner is not None and function in ("", *_AS_FACTOR):
        return _groupings(inner, piece)
    if inner is not None and function == "interaction":
        return _interactions(":".join(part for _, part in _pieces(inner, ",")), piece)
    match = _NAME.fullmatch(text)
    if match is None:
        raise InputError(
            f"In {piece}, {text!r} is not a column's name. After the bar write a column, a:b for "
            "the combinations of two, or a/b for b nested in a. Crossed factors take a term each, "
            "as in (1 | a) + (1 | b)."
        )
    if match["quoted"]:
        return [(ast.literal_eval(match["quoted"]),)]
    return [(match["ticked"] or match["bare"],)]


def _combined(first: Groups, second: Groups) -> Groups:
    return tuple(dict.fromkeys(first + second))


def _has_bar(text: str) -> bool:
    return len(_pieces(text, "|")) > 1


def _pieces(text: str, *signs: str) -> list[tuple[str, str]]:
    """Cut text at these signs, outside all brackets and quotes. Each part comes after its sign."""
    pieces = []
    sign = ""
    start = 0
    depth = 0
    for match in _TOKENS.finditer(text):
        token = match[0].replace(" ", "")
        if not depth and token in signs:
            pieces.append((sign, text[start : match.start()].strip()))
            sign = token
            start = match.end()
        elif token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
    return [*pieces, (sign, text[start:].strip())]


def _call(piece: str) -> tuple[str, str | None]:
    """The f and the x of ``f(x)``. f is "" for plain brackets, and x is None for anything else."""
    match = _BRACKETED.fullmatch(piece)
    if match is None:
        return "", None
    depth = 0
    for token in _TOKENS.findall(match["inner"]):
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        if depth < 0:  # as in (a):(b)
            return "", None
    return match["function"], match["inner"]
