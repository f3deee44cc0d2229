"""Averages that a fit cannot give: those that are not estimable, and those at a limit."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.postfit.effects.delta import Changes, Surface

#: A probability below this, in a fit that has no interior maximum, is taken to be zero.
LIMIT = 1e-6
AT_LIMIT = (
    "The fit has no finite, interior solution, and gives some rows a probability of 0 or 1. Its "
    "standard errors cannot tell how uncertain those are: they are NaN where such rows prevail, "
    "and may be too small elsewhere. Merge sparse levels, or simplify the terms that separate them."
)


class Doubts:
    """Marks estimates with NaN, and remembers why."""

    def __init__(self, fit: Fitted) -> None:
        self.fit, self._unknown, self._at_limit = fit, False, False

    def unknown(self, surface: Surface, changes: Changes, weights: Array) -> bool:
        """Whether an average over the changed rows is not estimable."""
        fit = self.fit
        found = (
            fit.rank_deficient and not fit.estimable(surface.changed(changes))[weights > 0].all()
        )
        self._unknown |= found
        return found

    def checked(self, estimate: Array, surface: Surface, changes: Changes, weights: Array) -> Array:
        """The estimate of an average over the changed rows, with NaN for what is not known."""
        fit = self.fit
        if self.unknown(surface, changes, weights):
            return np.full(estimate.shape, np.nan)
        if not fit.regular and estimate.shape[-1] > 1:
            prob = fit.prob(surface.changed(changes), surface.delta.params)
            share = weights @ ((np.abs(prob) < LIMIT) & fit.possible(surface.changed(changes)))
            self._at_limit |= bool(share.any())
            estimate = estimate.copy()
            estimate[share > 0.5 * weights.sum(), 1:] = np.nan
        return estimate

    def messages(self, what: str) -> list[str]:
        """What the user must be told about `what`, which is in the plural."""
        unknown = f"Some {what} are not estimable, and are NaN: {self.fit.why_not_estimable}"
        return [unknown] * self._unknown + [AT_LIMIT] * self._at_limit
