"""Expands a formula into its terms, and stops as soon as they are too many."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby

import patsy
from patsy.desc import Evaluator, IntermediateExpr
from patsy.infix_parser import ParseNode

from ordmodels.errors import InputError

MAX_COLUMNS = 5000
#: The limit while a formula is expanded. It is higher, since a minus may yet remove some terms.
_MAX_TERMS = 2 * MAX_COLUMNS
_MAX_PRODUCTS = 10**6

#: Terms, each as the set of its factors.
Terms = set[frozenset[object]]


class _Bounded(Evaluator):
    """patsy's evaluator, which counts a product's terms before it makes them."""

    def __init__(self) -> None:
        super().__init__()
        #: Values already worked out, by the id of their node.
        self.known: dict[int, IntermediateExpr] = {}

    def eval(self, tree: ParseNode, require_evalexpr: bool = True) -> IntermediateExpr:
        if id(tree) in self.known:
            return self.known.pop(id(tree))
        if _is_sum(tree):
            return self._sum(tree)
        if tree.type in ("*", ":"):
            _crossed(self._operand(tree.args[0]), self._operand(tree.args[1]))
        elif tree.type == "**":
            self._check_power(tree)
        return super().eval(tree, require_evalexpr)

    def _operand(self, tree: ParseNode) -> Terms:
        """The terms of one side of a product. They are kept for patsy, which asks for them next."""
        value = self.eval(tree)
        self.known[id(tree)] = value
        return {frozenset(term.factors) for term in value.terms}

    def _check_power(self, tree: ParseNode) -> None:
        base = self._operand(tree.args[0])
        exponent = str(tree.args[1].token.extra)
        power = int(exponent) if exponent.isdigit() else 1  # patsy refuses any other
        product = base
        for _ in range(min(power - 1, len(base))):
            product = _crossed(product, base)

    def _sum(self, tree: ParseNode) -> IntermediateExpr:
        """A run of + and -, in a loop: patsy's recursion overflows at a few hundred terms."""
        steps = []
        while _is_sum(tree):
            steps.append(tree)
            tree = tree.args[0]
        total = self.eval(tree)
        for only_adds, run in groupby(reversed(steps), _adds_a_factor):
            if only_adds:
                total = self._with_factors(total, run)
                continue
            for step in run:
                self.known[id(step.args[0])] = total
                total = super().eval(step)
        return total

    def _with_factors(self, total: IntermediateExpr, run: Iterable[ParseNode]) -> IntermediateExpr:
        """Add many single factors at once, which one by one would take quadratic time."""
        terms = list(total.terms)
        for step in run:
            terms += self.eval(step.args[1]).terms
        return IntermediateExpr(
            total.intercept, total.intercept_origin, total.intercept_removed, terms
        )


def _is_sum(tree: ParseNode) -> bool:
    return tree.type in ("+", "-") and len(tree.args) == 2


def _adds_a_factor(step: ParseNode) -> bool:
    return step.type == "+" and step.args[1].type == "PYTHON_EXPR"


def _crossed(left: Terms, right: Terms) -> Terms:
    """The interactions of two sets of terms. Refuses if they are too many."""
    found: Terms = set()
    for term in left:
        found.update(term | other for other in right)
        if len(found) > _MAX_TERMS or len(left) * len(right) > _MAX_PRODUCTS:
            raise InputError(
                f"The formula's interactions make too many terms: the limit is {MAX_COLUMNS:,} "
                "columns. Lower the power, or cross fewer variables."
            )
    return found


def expand(tree: ParseNode) -> patsy.ModelDesc:
    """The terms of a parsed formula."""
    return _Bounded().eval(tree, require_evalexpr=False)
