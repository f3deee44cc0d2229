"""Expands a formula into its terms, and stops as soon as they are too many."""

from __future__ import annotations

from itertools import groupby

import patsy
from patsy.desc import Evaluator, IntermediateExpr
from patsy.infix_parser import ParseNode

from ordmodels.errors import InputError

MAX_COLUMNS = 5000
#: On the way, since a minus may yet remove some.
_MAX_TERMS = 2 * MAX_COLUMNS
_MAX_PRODUCTS = 10**6


class _Bounded(Evaluator):
    """patsy's evaluator, which counts a product's terms before it makes them."""

    def __init__(self) -> None:
        super().__init__()
        self.known: dict[int, IntermediateExpr] = {}

    def eval(self, tree: ParseNode, require_evalexpr: bool = True) -> IntermediateExpr:
        if id(tree) in self.known:
            return self.known.pop(id(tree))
        if _is_sum(tree):
            return self._sum(tree)
        if tree.type in ("*", ":", "**"):
            sides = tree.args[:1] if tree.type == "**" else tree.args
            values = {id(side): self.eval(side) for side in sides}
            self.known |= values
            terms = [{frozenset(term.factors) for term in v.terms} for v in values.values()]
            power = tree.args[1].token.extra if tree.type == "**" else "2"
            product = terms[0]
            for _ in range(1, min(int(power) if str(power).isdigit() else 1, len(terms[0]) + 1)):
                product = _crossed(product, terms[-1])
        return super().eval(tree, require_evalexpr)

    def _sum(self, tree: ParseNode) -> IntermediateExpr:
        """A run of + and -, in a loop: patsy's recursion overflows at a few hundred terms."""
        steps = []
        while _is_sum(tree):
            steps.append(tree)
            tree = tree.args[0]
        total = self.eval(tree)
        for plain, run in groupby(reversed(steps), _adds_a_factor):
            if plain:
                terms = (*total.terms, *(t for step in run for t in self.eval(step.args[1]).terms))
                intercept = total.intercept, total.intercept_origin, total.intercept_removed
                total = IntermediateExpr(*intercept, terms)
                continue
            for step in run:
                self.known[id(step.args[0])] = total
                total = super().eval(step)
        return total


def _is_sum(tree: ParseNode) -> bool:
    return tree.type in ("+", "-") and len(tree.args) == 2


def _adds_a_factor(step: ParseNode) -> bool:
    return step.type == "+" and step.args[1].type == "PYTHON_EXPR"


def _crossed(left: set[frozenset[object]], right: set[frozenset[object]]) -> set[frozenset[object]]:
    found: set[frozenset[object]] = set()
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
