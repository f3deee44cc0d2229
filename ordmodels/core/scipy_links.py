"""A distribution of scipy.stats as a link."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from ordmodels.aliases import Array
from ordmodels.core.links import LINKS, Continuous, Link, Student
from ordmodels.errors import InputError

#: scipy's names of the links that have exact, fast code of their own.
_OWN = {
    "logistic": "logit",
    "norm": "probit",
    "gumbel_l": "cloglog",
    "gumbel_r": "loglog",
    "cauchy": "cauchit",
    "laplace": "laplace",
}


class Distribution(Link, tag="scipy.link"):
    """A continuous distribution on the whole real line. Only its density's slope is numerical."""

    #: Its name in scipy.stats; or the object itself, if it is a user's subclass.
    family: Any
    #: The shapes, then the location and the scale.
    arguments: list[float]

    def __init__(self, family: object, arguments: list[float], name: str) -> None:
        self.family = family
        self.arguments = arguments
        self.name = name

    @cached_property
    def _frozen(self) -> Any:
        """scipy's distribution, with its parameters fixed."""
        family = getattr(stats, self.family) if isinstance(self.family, str) else self.family
        return family(*self.arguments)

    @cached_property
    def log_concave(self) -> bool:  # type: ignore[override]
        """Whether f' / f falls along a grid of quantiles that reaches far into both tails."""
        tail = np.geomspace(1e-7, 0.49, 60)
        slopes = self.dlogpdf(self.ppf(np.r_[tail, 1 - tail[::-1]]))
        return bool((np.diff(slopes) <= 1e-5 * (1 + np.abs(slopes[1:]))).all())

    def _call(self, method: str, x: Array, otherwise: Array | float) -> Array:
        """scipy's function, with `otherwise` where it overflows far out in a tail."""
        with np.errstate(all="ignore"):
            values = np.asarray(getattr(self._frozen, method)(x), dtype=float)
        return np.where(np.isnan(values) & ~np.isnan(x), otherwise, values)

    def cdf(self, x: Array) -> Array:
        return self._call("cdf", x, np.where(x > 0, 1.0, 0.0))

    def sf(self, x: Array) -> Array:
        return self._call("sf", x, np.where(x < 0, 1.0, 0.0))

    def logcdf(self, x: Array) -> Array:
        return self._call("logcdf", x, np.where(x > 0, 0.0, -np.inf))

    def logsf(self, x: Array) -> Array:
        return self._call("logsf", x, np.where(x < 0, 0.0, -np.inf))

    def logpdf(self, x: Array) -> Array:
        return self._call("logpdf", x, -np.inf)

    def dlogpdf(self, x: Array) -> Array:
        """f'(x) / f(x), by five-point central differences of log f."""
        location, scale = self.arguments[-2:]
        step = 1e-3 * (scale + 0.1 * np.abs(x - location))
        with np.errstate(all="ignore"):
            near = self.logpdf(x + step) - self.logpdf(x - step)
            far = self.logpdf(x + 2 * step) - self.logpdf(x - 2 * step)
            slope = (8 * near - far) / (12 * step)
        return np.where(np.isfinite(slope), slope, 0.0)

    def ppf(self, p: Array) -> Array:
        return self._call("ppf", p, np.nan)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Distribution):
            return False
        return self.arguments == other.arguments and self.family == other.family

    def __hash__(self) -> int:
        return hash(self.name)


def as_link(distribution: Continuous) -> Link:
    """The link of a distribution, frozen or not."""
    family = getattr(distribution, "dist", distribution)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(f"link={distribution!r} is not a continuous distribution of scipy.stats.")
    in_scipy = type(getattr(stats, family.name, None)) is type(family)
    name = family.name if in_scipy else type(family).__name__
    arguments = _arguments(distribution, family, name)
    standard = arguments[-2:] == [0.0, 1.0]
    shown = arguments[:-2] if standard else arguments
    listed = ", ".join(f"{value:g}" for value in shown)
    label = f"{name}({listed})"
    _check_support(family, arguments, label)
    if in_scipy and standard and name in _OWN:
        return LINKS[_OWN[name]]
    if in_scipy and standard and name == "t":
        return Student(arguments[0])
    return Distribution(name if in_scipy else family, arguments, label.removesuffix("()"))


def _arguments(distribution: Continuous, family: stats.rv_continuous, name: str) -> list[float]:
    """A distribution's shapes, location and scale, whether given by position or by keyword."""
    shapes = (family.shapes or "").replace(",", " ").split()
    keys = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0}
    given.update(zip(keys, getattr(distribution, "args", ()), strict=False))
    given.update(getattr(distribution, "kwds", {}))
    if not all(key in given and np.ndim(given[key]) == 0 for key in keys):
        raise InputError(
            f"The link needs one number for each parameter, as in {name}({', '.join(keys)}). "
            "They are fixed, and not estimated."
        )
    return [float(given[key]) for key in keys]


def _check_support(family: stats.rv_continuous, arguments: list[float], label: str) -> None:
    """Refuse impossible parameters, and a distribution that ends somewhere."""
    low, high = family.support(*arguments)
    if np.isnan(low) or not np.isfinite(arguments).all():
        raise InputError(f"{label} is no distribution: a parameter is outside its range.")
    if np.isfinite([low, high]).any():
        raise InputError(
            f"A link must spread over the whole real line, and {label} lies between {low:g} and "
            f"{high:g}. Choose another, such as skewnorm or genlogistic."
        )
