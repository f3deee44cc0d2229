"""One response of a multivariate tree, as a fit of its own on which effects can be taken."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.output.characters import levels_of
from ordmodels.errors import NotApplicableError
from ordmodels.formula import Factor, Response
from ordmodels.postfit import FittedResults
from ordmodels.trees.multivariate.reading import MultivariateSpec
from ordmodels.trees.multivariate.results.fitted import LeafCovariance, MultivariateFitted
from ordmodels.trees.shared.nodes import Tree

_SHRUNK = (
    "The leaves are shrunk towards their parents, so effects are smaller than the leaves' own rows "
    "would give. Fit with penalty=0.01 for those."
)


@dataclass(eq=False, repr=False, kw_only=True)
class MarginFitted(Fitted, tag="mvord.margin_fitted"):
    """Its parameters are each leaf's probabilities for the response at `place`."""

    title = "One Response of a Tree"
    declared_as = "one response of mvord_tree"
    routes_missing = True
    spec: MultivariateSpec
    tree: Tree
    place: int

    @property
    def response(self) -> Response:
        return self.sample.responses[self.place]

    def labels(self) -> list[object]:
        return super().labels() + levels_of(self.split_factors())

    def split_factors(self) -> list[Factor]:
        """The factors that the tree may split on."""
        return list(self.spec.covariates.factors)

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        leaves = sorted(self.tree.leaves)
        reached = self.tree.route(self.spec.covariates.build(frame))
        return params.reshape(len(leaves), -1)[np.searchsorted(leaves, reached)]

    def observed(self, data: Data | None) -> np.ndarray:
        return super().observed(data).reshape(-1, len(self.sample.responses))[:, self.place]


class MarginResults(FittedResults, tag="mvord.margin_results"):
    """One response of a multivariate tree. `params` holds each leaf's probabilities."""

    _fit: MarginFitted

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Response", self._fit.response.name)]

    def _notes(self) -> list[str]:
        return ["Each leaf's probability of each level. Standard errors take the tree as given."]


def margin_of(fit: MultivariateFitted, place: int) -> MarginFitted:
    """The margin of the response at this place in the formula."""
    from scipy.linalg import block_diag

    leaves = sorted(fit.tree.leaves)
    levels = fit.sample.responses[place].levels
    first = fit.spec.lattice.first[place]
    upper = len(levels) - 1
    # The statistics leave out the lowest level, whose probability is one less the others.
    to_all = np.vstack([-np.ones(upper), np.eye(upper)])
    assert isinstance(fit.covariance, LeafCovariance)
    try:
        blocks = fit.covariance.of_means(slice(first, first + upper))
        covariance = Covariance("observed", block_diag(*(to_all @ b @ to_all.T for b in blocks)))
    except NotApplicableError as error:
        covariance = Covariance(why_not=str(error))
    names = [f"leaf[{leaf}]:{level}" for leaf in leaves for level in levels]
    shrunk = _SHRUNK if fit.shrinkage and len(leaves) > 1 else ""
    return MarginFitted(
        sample=fit.sample,
        params=pd.Series(fit.margins(leaves)[place].ravel(), names),
        covariance=covariance,
        converged=fit.converged,
        options=fit.options,
        problems=[*fit.problems, *filter(None, [shrunk, fit.unasked(place)])],
        spec=fit.spec,
        tree=fit.tree,
        place=place,
    )
