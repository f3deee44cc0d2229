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
_BOUNDARY = (
    "The fit ends on the boundary: for some rows two cutpoints meet, and the level between "
    "them has probability zero. Standard errors and tests assume an interior maximum, and "
    "may mislead. Let fewer terms vary between cutpoints, or use the sequential or "
    "adjacent ratio, which have no boundary."
)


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
    if fit.diverges:
        message = _separation(fit, names, terms)
        if reducible and not fit.boundary:
            message += bias_reduction_advice(refit)
        found.append((message, SeparationWarning))
    elif fit.separated:
        found.append((_unidentified(fit, names, terms), ConvergenceWarning))
    if not (fit.converged or fit.diverges):
        found.append((_unconverged(fit, terms), ConvergenceWarning))
    if fit.boundary:
        found.append((_BOUNDARY, InferenceWarning))
    return found


def bias_reduction_advice(refit: str = "fit") -> str:
    """The last sentence of a warning of separation, where bias reduction would mend it."""
    return f" For finite estimates, {refit} with bias_reduction=True."


def _unbounded(fit: Fit, names: Sequence[str]) -> str:
    """The names of the parameters that the data leave open."""
    return listing(name for name, is_open in zip(names, fit.unbounded, strict=True) if is_open)


def _separation(fit: Fit, names: Sequence[str], terms: TermColumns) -> str:
    if fit.llf > -1e-4 * fit.surface.unit:
        kind = "Complete"
        certain = "every response is predicted"
    else:
        kind = "Quasi-complete"
        certain = "some rows' levels are ruled out"
    cause = listing(fit.responsible(terms)) or "the cutpoints"
    reached = "its limit" if fit.converged else "still short of its limit"
    return (
        f"{kind} separation by {cause}: {certain} with certainty, so the likelihood has no "
        f"maximum. The log-likelihood is {reached}, and the estimates, standard errors and Wald "
        f"tests of {_unbounded(fit, names)} mean nothing. Merge sparse levels, simplify those "
        "terms, or use likelihood-ratio tests."
    )


def _unidentified(fit: Fit, names: Sequence[str], terms: TermColumns) -> str:
    return (
        f"The data cannot tell apart the parameters {_unbounded(fit, names)}: other values of them "
        f"fit equally well. Remove one of the terms {listing(terms_in(fit.unbounded, terms))}."
    )


def _unconverged(fit: Fit, terms: TermColumns) -> str:
    # Each parameter's last step, in the working coordinates' units so that they compare.
    units = np.maximum(np.abs(fit.jacobian).max(axis=1), 1e-300)
    steps = np.abs(fit.jacobian @ fit.step) / units
    moving = listing(terms_in(steps >= 0.3 * steps.max(), terms)) or "the cutpoints"
    return (
        f"The fit did not converge in {counted(fit.iterations, 'iteration')}: the estimates of "
        f"{moving} were still moving. Raise maxiter, or simplify the model."
    )
