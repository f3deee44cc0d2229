"""The text of a formula: quoting, `.`, and its terms."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import patsy

from ordmodels.errors import InputError
from ordmodels.stored import Stored

CUTOFF = "cutoff"

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_PIECES = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<quoted>{_STRING})\s*\)|{_STRING}|`(?P<ticked>[^`]*)`"
    r"""|(?P<dot>(?<![\w.)\]'"])\.(?![\w.]))"""
)


def quote(name: str) -> str:
    """The formula text that means the column `name`, whatever characters it has."""
    bare = (
        name.isidentifier()
        and not keyword.iskeyword(name)
        and name != CUTOFF
        and unicodedata.normalize("NFKC", name) == name
    )
    return name if bare else f"Q({name!r})"


@dataclass(eq=False)
class Formula(Stored):
    """A parsed formula. A term is a tuple of its factors' code; the intercept is not a term."""

    #: As the user typed it.
    text: str
    responses: list[str]
    terms: list[tuple[str, ...]]

    @property
    def codes(self) -> list[str]:
        """The distinct factors of the right-hand side."""
        return list(dict.fromkeys(code for term in self.terms for code in term))

    @property
    def rhs(self) -> str:
        """The right-hand side, written out term by term."""
        return " + ".join(":".join(term) for term in self.terms) or "1"

    def with_terms(self, terms: Iterable[tuple[str, ...]]) -> Formula:
        """The same responses on other terms."""
        changed = Formula("", self.responses, list(terms))
        changed.text = f"{' + '.join(self.responses)} ~ {changed.rhs}".strip()
        return changed


def parse(text: str, dot: Collection[str] = ()) -> Formula:
    """Parse a formula, in which `.` stands for the columns `dot`."""
    if not isinstance(text, str):
        raise InputError(
            f'A formula is text such as "y ~ x", not {type(text).__name__}. '
            "The formula comes first, then the data."
        )
    spelled = {
        ast.literal_eval(match["quoted"]): f"Q({match['quoted']})"
        for match in _PIECES.finditer(text)
        if match["quoted"]
    }

    def column(name: str) -> str:
        return spelled.get(name) or quote(name)

    def rewrite(match: re.Match[str]) -> str:
        if match["ticked"] is not None:
            return column(match["ticked"])
        if match["dot"]:
            return f"({' + '.join(map(column, dot)) or 1})"
        return match[0]

    try:
        parsed = patsy.ModelDesc.from_formula(_PIECES.sub(rewrite, text))
    except RecursionError as error:
        raise InputError("The formula has too many terms to parse. Use fewer columns.") from error
    except Exception as error:  # patsy lets the tokenizer's own errors through
        reason = getattr(error, "message", error)
        raise InputError(
            f"Cannot read the formula {text!r}: {reason}. Write a column name that has spaces or "
            'symbols as Q("my column") or `my column`.'
        ) from error
    if any(len(term.factors) > 1 for term in parsed.lhs_termlist):
        raise InputError(f"The left side of {text!r} has an interaction. Join responses with +.")
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side if term.factors]
        for side in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    return Formula(text, [term[0] for term in left], right)
