"""What went wrong in a fit, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ordmodels.errors import (
    ConvergenceWarning,
    InferenceWarning,
    SeparationWarning,
    counted,
    listing,
)
from ordmodels.glm.kernel.fitting import Fit

TermColumns = Mapping[str, Sequence[int]]


def terms_in(mask: np.ndarray, terms: TermColumns) -> list[str]:
    """The terms that have a parameter in the mask."""
    return [term for term, at in terms.items() if mask[list(at)].any()]


def problems(
    fit: Fit, names: Sequence[str], terms: TermColumns, reducible: bool = False, refit: str = "fit"
) -> list[tuple[str, type[Warning]]]:
    """The warnings that a fit deserves. `terms` gives each term's positions among `names`.

    `reducible` says whether the fit could be made again with ``bias_reduction=True``, and
    `refit` is the advice's words for doing so.
    """
    found: list[tuple[str, type[Warning]]] = []
    loose = listing(name for name, lost in zip(names, fit.unbounded, strict=True) if lost)
    if fit.diverges:
        blamed = fit.responsible(terms)
        complete = fit.llf > -1e-4 * fit.surface.unit
        message = (
            f"{'Complete' if complete else 'Quasi-complete'} separation by "
            f"{listing(blamed) or 'the cutpoints'}: "
            + ("every response is predicted" if complete else "some rows' levels are ruled out")
            + " with certainty, so the likelihood has no maximum. The log-likelihood is "
            f"{'its limit' if fit.converged else 'still short of its limit'}, "
            f"and the estimates, standard errors and Wald tests of {loose} mean nothing. Merge "
            "sparse levels, simplify those terms, or use likelihood-ratio tests."
        )
        if reducible and not fit.boundary:
            message += f" For finite estimates, {refit} with bias_reduction=True."
        found.append((message, SeparationWarning))
    elif fit.separated:
        message = (
            f"The data cannot tell apart the parameters {loose}: other values of them fit equally "
            f"well. Remove one of the terms {listing(terms_in(fit.unbounded, terms))}."
        )
        found.append((message, ConvergenceWarning))
    if not (fit.converged or fit.diverges):
        pull = np.abs(fit.jacobian @ fit.step) / np.maximum(
            np.abs(fit.jacobian).max(axis=1), 1e-300
        )
        moving = terms_in(pull >= 0.3 * pull.max(), terms)
        message = (
            f"The fit did not converge in {counted(fit.iterations, 'iteration')}: the estimates of "
            f"{listing(moving) or 'the cutpoints'} were still moving. Raise maxiter, or simplify "
            "the model."
        )
        found.append((message, ConvergenceWarning))
    if fit.boundary:
        message = (
            "The fit ends on the boundary: for some rows two cutpoints meet, and the level between "
            "them has probability zero. Standard errors and tests assume an interior maximum, and "
            "may mislead. Let fewer terms vary between cutpoints, or use the sequential or "
            "adjacent ratio, which have no boundary."
        )
        found.append((message, InferenceWarning))
    return found
