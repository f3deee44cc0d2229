"""The text of a formula: quoting, `.`, and its terms."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import patsy
from patsy import ModelDesc
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from ordmodels.errors import InputError, suggestion
from ordmodels.formula.language.expansion import expand
from ordmodels.formula.language.syntax_hints import habit_hint
from ordmodels.stored import Stored

CUTOFF = "cutoff"

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
#: What patsy must not read as it stands: Q("..."), texts, backticks, a lone . and R's !.
_PIECES = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<quoted>{_STRING})\s*\)|{_STRING}|`(?P<ticked>[^`]*)`"
    r"""|(?P<dot>(?<![\w.)\]'"])\.(?![\w.]))|(?P<negation>!(?!=))"""
)
_INNERMOST_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")


def syntax_hint(text: str) -> str:
    """The likeliest remedy for formula text that cannot be read."""
    general = 'Write a column name that has spaces or symbols as Q("my column") or `my column`.'
    return habit_hint(_PIECES.sub("x", text)) or general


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
class Formula(Stored, tag="formula.formula"):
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


@lru_cache(maxsize=4)
def _expanded(text: str) -> tuple[ParseNode, ModelDesc]:
    """A formula's tree and terms, not to be changed. A fit reads its formula more than once."""
    tree = parse_formula(text)
    return tree, expand(tree)


def parse(text: str, dot: Collection[str] = (".",), columns: Collection[str] = ()) -> Formula:
    """Parse a formula, in which `.` stands for the columns `dot`.

    Given all the data's `columns`, it also checks the names that the formula removes.
    """
    if not isinstance(text, str):
        raise InputError(
            f'A formula is text such as "y ~ x", not {type(text).__name__}. '
            "The formula comes first, then the data."
        )
    try:
        tree, parsed = _expanded(_for_patsy(text, dot))
    except InputError:
        raise
    except RecursionError as error:
        raise InputError("The formula has too many terms to parse. Use fewer columns.") from error
    except Exception as error:  # patsy lets the tokenizer's own errors through
        reason = getattr(error, "message", error)
        raise InputError(
            f"Cannot read the formula {text!r}: {reason}. {syntax_hint(text)}"
        ) from error
    _check_operators(tree, text, columns, dot)
    if any(len(term.factors) > 1 for term in parsed.lhs_termlist):
        raise InputError(f"The left side of {text!r} has an interaction. Join responses with +.")
    responses = [term[0] for term in _as_codes(parsed.lhs_termlist)]
    return Formula(text, responses, _as_codes(parsed.rhs_termlist))


def _for_patsy(text: str, dot: Collection[str]) -> str:
    """The formula with its backticks, its ``!`` and its ``.`` written as patsy reads them."""
    # A column that the user has put in Q() keeps that spelling, so that it stays one factor.
    spelled = {}
    for match in _PIECES.finditer(text):
        if match["quoted"]:
            spelled[ast.literal_eval(match["quoted"])] = f"Q({match['quoted']})"

    def column(name: str) -> str:
        return spelled.get(name) or quote(name)

    def rewrite(match: re.Match[str]) -> str:
        if match["ticked"] is not None:
            return column(match["ticked"])
        if match["negation"]:
            return " not "
        if match["dot"]:
            return f"({' + '.join(map(column, dot)) or 1})"
        return match[0]

    return _PIECES.sub(rewrite, text)


def _as_codes(terms: Iterable[patsy.Term]) -> list[tuple[str, ...]]:
    """Each term but the intercept, as its factors' code."""
    return [tuple(factor.code for factor in term.factors) for term in terms if term.factors]


def has_intercept(text: str) -> bool:
    """Whether a formula that parses is without ``0 +`` and ``- 1``."""
    return patsy.INTERCEPT in patsy.ModelDesc.from_formula(_PIECES.sub("x", text)).rhs_termlist


def has_bar(code: str) -> bool:
    """Whether a factor's code has a | outside all brackets and quotes."""
    text = _PIECES.sub("x", code)
    while _INNERMOST_BRACKETS.search(text):
        text = _INNERMOST_BRACKETS.sub("", text)
    return "|" in text


def _nodes(tree: ParseNode) -> Iterator[ParseNode]:
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        waiting += node.args


def _check_operators(
    tree: ParseNode, text: str, columns: Collection[str], dot: Collection[str]
) -> None:
    """Refuse a power or a minus that has no effect, and so was meant as something else."""
    if len(tree.args) == 2 and tree.args[0].type == "-":
        raise InputError(f"The left side of {text!r} has a minus. Write a difference as I(a - b).")
    has_dot = any(match["dot"] for match in _PIECES.finditer(text))
    dot_is_one_column = has_dot and len(dot) == 1
    codes = _factor_codes(tree)
    for node in _nodes(tree):
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR" and not dot_is_one_column:
            base = node.args[0].token.extra
            power = node.args[1].token.extra
            raise InputError(
                f"In a formula, {base}**{power} crosses {base} with itself, which is just "
                f"{base}. For a power, write I({base}**{power})."
            )
        if node.type == "-" and len(columns):
            _check_removed(_factor_codes(node.args[-1]), codes, columns)


def _factor_codes(tree: ParseNode) -> list[str]:
    """The code of each factor, as often as it is written."""
    return [node.token.extra for node in _nodes(tree) if node.type == "PYTHON_EXPR"]


def _check_removed(removed: list[str], codes: list[str], columns: Collection[str]) -> None:
    """Refuse to remove a name that is no column, and is nowhere else among the `codes`."""
    for name in removed:
        known = name in columns or name == CUTOFF or codes.count(name) > 1
        if name.isidentifier() and not known:
            raise InputError(
                f"The formula removes {name!r}, which is not a column of the data."
                + suggestion(name, columns)
            )
