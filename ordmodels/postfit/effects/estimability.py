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
        self.fit = fit
        self._unknown = False
        self._at_limit = False

    def unknown(self, surface: Surface, changes: Changes, weights: Array) -> bool:
        """Whether an average over the changed rows is not estimable."""
        if not self.fit.rank_deficient:
            return False
        estimable = self.fit.estimable(surface.changed(changes))
        if estimable[weights > 0].all():
            return False
        self._unknown = True
        return True

    def checked(self, estimate: Array, surface: Surface, changes: Changes, weights: Array) -> Array:
        """The estimate of an average over the changed rows, with NaN for what is not known."""
        if self.unknown(surface, changes, weights):
            return np.full(estimate.shape, np.nan)
        has_derivatives = estimate.shape[-1] > 1
        if self.fit.regular or not has_derivatives:
            return estimate

        frame = surface.changed(changes)
        prob = self.fit.prob(frame, surface.delta.params)
        at_limit = (np.abs(prob) < LIMIT) & self.fit.possible(frame)
        weight_at_limit = weights @ at_limit
        if weight_at_limit.any():
            self._at_limit = True
        estimate = estimate.copy()
        estimate[weight_at_limit > 0.5 * weights.sum(), 1:] = np.nan
        return estimate

    def messages(self, what: str) -> list[str]:
        """What the user must be told about `what`, which is in the plural."""
        messages = []
        if self._unknown:
            why = self.fit.why_not_estimable
            messages.append(f"Some {what} are not estimable, and are NaN: {why}")
        if self._at_limit:
            messages.append(AT_LIMIT)
        return messages
