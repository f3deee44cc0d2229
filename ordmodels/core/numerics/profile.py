"""The limits of a profile-likelihood interval, by a quadratic penalty.

The quantity is not fixed, but pulled towards a target: a model maximises its log-likelihood less
``stiffness * (quantity - target) ** 2 / 2``. Wherever the quantity settles, everything else is at
its best for that value, so the point lies exactly on the profile, whatever the stiffness. That
needs no constraint, and holds for a quantity that is not linear in the parameters too.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ordmodels.errors import FitError

#: Takes a target, and maximises the penalised likelihood. Returns where the quantity settled, and
#: how far the log-likelihood itself lies below its maximum there. Raises `FitError` if it fails.
Refit = Callable[[float], tuple[float, float]]

_MOST_EXPANSIONS = 100


def profile_limit(
    refit: Refit,
    estimate: float,
    bound: float,
    z: float,
    *,
    guess: float,
    far: float,
    tol: float,
) -> float:
    """Where the profile log-likelihood has fallen by z²/2, on the way from `estimate` to `bound`.

    Gives `bound` if it never falls so far, and NaN if a refit fails.

    Parameters
    ----------
    refit : callable
        See `Refit`.
    estimate, bound : float
        The quantity at the maximum, and one end of its range, which may be infinite.
    z : float
        The critical value of the root of the likelihood ratio.
    guess : float
        A guess at the distance from the estimate to the limit.
    far : float
        A distance that counts as infinite.
    tol : float
        How near to `z` the root of the likelihood ratio must come.
    """
    if abs(bound - estimate) < 1e-6 * guess:
        return bound
    if not 0 < guess < math.inf:
        return math.nan
    try:
        return _Side(refit, estimate, bound, z, tol).limit(guess, far)
    except FitError:
        return math.nan


class _Side:
    """One side of a profile, as a function of the target's distance from the estimate."""

    def __init__(self, refit: Refit, estimate: float, bound: float, z: float, tol: float) -> None:
        self.refit = refit
        self.estimate = estimate
        self.bound = bound
        self.z = z
        self.tol = tol
        #: For each distance that was tried: where the quantity settled, and `excess`.
        self.settled = {0.0: estimate}
        self.excesses = {0.0: -z}

    def excess(self, distance: float) -> float:
        """The root of the likelihood ratio less its critical value; zero if within tolerance."""
        if distance not in self.excesses:
            target = self.estimate + math.copysign(distance, self.bound - self.estimate)
            self.settled[distance], fall = self.refit(target)
            if math.isnan(fall):
                raise FitError("The profile is undefined.")
            excess = math.sqrt(2.0 * max(fall, 0.0)) - self.z
            self.excesses[distance] = 0.0 if abs(excess) < self.tol else excess
        return self.excesses[distance]

    def limit(self, guess: float, far: float) -> float:
        """Step outwards until the limit is bracketed, and then find it by Brent's method."""
        from scipy.optimize import brentq  # slow to import

        room = abs(self.bound - self.estimate)
        inside = 0.0
        distance = min(guess, room)
        for _ in range(_MOST_EXPANSIONS):
            if self.excess(distance) >= 0:
                root = brentq(self.excess, inside, distance, xtol=1e-7 * guess, disp=False)
                self.excess(root)
                return self.settled[root]
            if distance >= room:
                return self.bound
            if distance > far:
                if abs(self.settled[distance] - self.estimate) < 0.5 * distance:
                    raise FitError("The quantity did not follow its target.")
                return self.bound
            further = min(self._extrapolated(inside, distance), room)
            inside = distance
            distance = further
        raise FitError("The profile's limit was not bracketed.")

    def _extrapolated(self, nearer: float, last: float) -> float:
        """Where the secant through two distances meets the limit, but at most twice as far out."""
        rise = self.excess(last) - self.excess(nearer)
        if rise <= 0:
            return 2.0 * last
        step = -self.excess(last) * (last - nearer) / rise
        return last + min(step, last)
