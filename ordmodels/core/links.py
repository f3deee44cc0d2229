"""Links: the distribution functions that turn a linear predictor into a probability."""

from __future__ import annotations

import math
from numbers import Real
from typing import ClassVar, Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np
from scipy import special

from ordmodels.aliases import Array
from ordmodels.errors import InputError, listing, suggestion
from ordmodels.stored import Stored

#: exp() of this is still finite.
_LAST_FINITE = 709.0
#: exp() of this, and its square, are still finite.
_EXP_LIMIT = 300.0


class Link(Stored):
    """A distribution function F on the real line.

    A new link defines ``name``, `logcdf`, `logpdf`, `dlogpdf` and `ppf`, and also `logsf`
    unless it is symmetric about zero. Every method works element by element on float arrays.
    """

    name: str = "link"
    #: Whether log f is concave. Where it is not, a likelihood may have several maxima.
    log_concave: ClassVar[bool] = True

    def logcdf(self, x: Array) -> Array:
        """Return log F(x), accurate in both tails."""
        raise NotImplementedError

    def logpdf(self, x: Array) -> Array:
        """Return log f(x)."""
        raise NotImplementedError

    def dlogpdf(self, x: Array) -> Array:
        """Return f'(x) / f(x)."""
        raise NotImplementedError

    def ppf(self, p: Array) -> Array:
        """Return the x at which F(x) = p."""
        raise NotImplementedError

    def logsf(self, x: Array) -> Array:
        """Return log(1 − F(x)), accurate in both tails."""
        return self.logcdf(-x)

    def cdf(self, x: Array) -> Array:
        """Return F(x)."""
        return np.exp(self.logcdf(x))

    def sf(self, x: Array) -> Array:
        """Return 1 − F(x)."""
        return np.exp(self.logsf(x))

    def pdf(self, x: Array) -> Array:
        """Return the density f(x)."""
        return np.exp(self.logpdf(x))

    def dpdf(self, x: Array) -> Array:
        """Return f'(x)."""
        return self.pdf(x) * self.dlogpdf(np.clip(x, -1e100, 1e100))

    def curve(self, x: Array) -> tuple[Array, Array, Array]:
        """Return `cdf`, `pdf` and `dlogpdf` together, for links that can share the work."""
        return self.cdf(x), self.pdf(x), self.dlogpdf(np.clip(x, -1e100, 1e100))

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((type(self), self.name))


class Logit(Link, tag="link.logit"):
    """The logistic distribution."""

    name = "logit"

    def cdf(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return 1.0 / (1.0 + np.exp(-x))

    def sf(self, x: Array) -> Array:
        return self.cdf(-x)

    def pdf(self, x: Array) -> Array:
        tail = np.exp(-np.abs(x))
        return tail / (1.0 + tail) ** 2

    def curve(self, x: Array) -> tuple[Array, Array, Array]:
        odds = np.exp(np.minimum(-x, _LAST_FINITE))
        below = 1.0 / (1.0 + odds)
        above = odds * below
        return below, below * above, above - below

    def logcdf(self, x: Array) -> Array:
        return np.minimum(x, 0.0) - np.log1p(np.exp(-np.abs(x)))

    def logpdf(self, x: Array) -> Array:
        size = -np.abs(x)
        return size - 2.0 * np.log1p(np.exp(size))

    def dlogpdf(self, x: Array) -> Array:
        return np.tanh(-0.5 * x)

    def ppf(self, p: Array) -> Array:
        return special.logit(p)


class Probit(Link, tag="link.probit"):
    """The standard normal distribution."""

    name = "probit"

    def cdf(self, x: Array) -> Array:
        return special.ndtr(x)

    def sf(self, x: Array) -> Array:
        return special.ndtr(-x)

    def logcdf(self, x: Array) -> Array:
        return special.log_ndtr(x)

    def logpdf(self, x: Array) -> Array:
        return -0.5 * (x * x + math.log(2.0 * math.pi))

    def dlogpdf(self, x: Array) -> Array:
        return -x

    def ppf(self, p: Array) -> Array:
        return special.ndtri(p)


def log1mexp(x: Array) -> Array:
    """log(1 − exp(x)) for x ≤ 0, accurate at both ends: the formula changes at −log 2."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(x > -0.693, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


class CLogLog(Link, tag="link.cloglog"):
    """Gumbel's distribution of minima, F(x) = 1 − exp(−exp(x))."""

    name = "cloglog"

    def cdf(self, x: Array) -> Array:
        return -np.expm1(self.logsf(x))

    def logcdf(self, x: Array) -> Array:
        # Far to the left, F(x) is exp(x) to rounding.
        return np.where(x < -40.0, x, log1mexp(self.logsf(x)))

    def logsf(self, x: Array) -> Array:
        return -np.exp(np.minimum(x, _EXP_LIMIT))

    def logpdf(self, x: Array) -> Array:
        return np.minimum(x, _EXP_LIMIT) + self.logsf(x)

    def dlogpdf(self, x: Array) -> Array:
        return 1.0 + self.logsf(x)

    def ppf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-p))


class LogLog(Link, tag="link.loglog"):
    """Gumbel's distribution of maxima, F(x) = exp(−exp(−x)): the mirror image of cloglog."""

    name = "loglog"
    _mirror = CLogLog()

    def sf(self, x: Array) -> Array:
        return self._mirror.cdf(-x)

    def logcdf(self, x: Array) -> Array:
        return self._mirror.logsf(-x)

    def logsf(self, x: Array) -> Array:
        return self._mirror.logcdf(-x)

    def logpdf(self, x: Array) -> Array:
        return self._mirror.logpdf(-x)

    def dlogpdf(self, x: Array) -> Array:
        return -self._mirror.dlogpdf(-x)

    def ppf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.log(-np.log(p))


class _SymmetricTail(Link):
    """A symmetric link whose cdf keeps its relative accuracy far into the lower tail."""

    def sf(self, x: Array) -> Array:
        return self.cdf(-x)

    def logcdf(self, x: Array) -> Array:
        tail = self.cdf(-np.abs(x))
        with np.errstate(divide="ignore"):
            return np.where(x < 0.0, np.log(tail), np.log1p(-tail))


class Cauchit(_SymmetricTail, tag="link.cauchit"):
    """The Cauchy distribution."""

    name = "cauchit"
    log_concave = False

    def cdf(self, x: Array) -> Array:
        return np.arctan2(1.0, -x) / math.pi

    def logpdf(self, x: Array) -> Array:
        return -np.log1p(x * x) - math.log(math.pi)

    def dlogpdf(self, x: Array) -> Array:
        return -2.0 * x / (1.0 + x * x)

    def ppf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.sign(p - 0.5) / np.tan(math.pi * np.minimum(p, 1.0 - p))


class Laplace(Link, tag="link.laplace"):
    """The double exponential distribution."""

    name = "laplace"

    def logcdf(self, x: Array) -> Array:
        return np.where(x < 0.0, x - math.log(2.0), np.log1p(-0.5 * np.exp(-np.abs(x))))

    def logpdf(self, x: Array) -> Array:
        return -np.abs(x) - math.log(2.0)

    def dlogpdf(self, x: Array) -> Array:
        return -np.sign(x)

    def ppf(self, p: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.sign(0.5 - p) * np.log(2.0 * np.minimum(p, 1.0 - p))


class Student(_SymmetricTail, tag="link.student"):
    """Student's t distribution as a link.

    Parameters
    ----------
    df : float
        Degrees of freedom, which are fixed and not estimated. One gives the cauchit link,
        and many give nearly the probit.

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.clm("rating ~ temp", om.datasets.load_wine(), link=om.Student(5))
    >>> print(f"{fit.llf:.2f}")
    -92.39
    """

    log_concave = False
    df: float

    def __init__(self, df: float) -> None:
        if isinstance(df, bool) or not isinstance(df, Real) or not 0 < float(df) < math.inf:
            raise InputError(f"Student's df must be a positive, finite number, not {df!r}.")
        self.df = float(df)
        self.name = f"Student({self.df:g})"

    def cdf(self, x: Array) -> Array:
        """Return F(x)."""
        return np.where(np.isinf(x), x > 0, special.stdtr(self.df, x))

    def logpdf(self, x: Array) -> Array:
        """Return log f(x)."""
        constant = special.betaln(0.5, 0.5 * self.df) + 0.5 * math.log(self.df)
        return -0.5 * (self.df + 1.0) * np.log1p(x * x / self.df) - constant

    def dlogpdf(self, x: Array) -> Array:
        """Return f'(x) / f(x)."""
        return -(self.df + 1.0) * x / (self.df + x * x)

    def ppf(self, p: Array) -> Array:
        """Return the x at which F(x) = p."""
        ends = np.where(p == 0, -np.inf, np.inf)
        return np.where((p == 0) | (p == 1), ends, special.stdtrit(self.df, p))


@runtime_checkable
class Continuous(Protocol):
    """A continuous distribution of scipy.stats, frozen or not."""

    def logpdf(self, x: Array) -> Array: ...
    def logsf(self, x: Array) -> Array: ...
    def support(self) -> tuple[float, float]: ...


LinkName: TypeAlias = Literal["logit", "probit", "cloglog", "loglog", "cauchit", "laplace"]
_Alias: TypeAlias = Literal["logistic", "normal", "gumbel_min", "gumbel_max", "cauchy"]
LinkLike: TypeAlias = LinkName | _Alias | Link | Continuous
#: The links that have a name.
LINKS: dict[str, Link] = {
    link.name: link for link in (Logit(), Probit(), CLogLog(), LogLog(), Cauchit(), Laplace())
}
_ALIASES = {
    "logistic": "logit",
    "normal": "probit",
    "gumbel_min": "cloglog",
    "gumbel_max": "loglog",
    "cauchy": "cauchit",
}


def get_link(link: object) -> Link:
    """The link that a name, an alias, a `Link` or a scipy distribution stands for."""
    if isinstance(link, Link):
        return link
    if isinstance(link, str):
        name = _ALIASES.get(link, link)
        if name in LINKS:
            return LINKS[name]
    if isinstance(link, Continuous) and not isinstance(link, type):
        from ordmodels.core.scipy_links import as_link  # scipy.stats is slow to import

        return as_link(link)
    raise InputError(
        f"link={link!r} is not available. Use one of {listing(LINKS)}, ordmodels.Student(df), "
        "or a continuous distribution such as scipy.stats.skewnorm(2)."
        + suggestion(link, [*LINKS, *_ALIASES])
    )
