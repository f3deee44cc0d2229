"""Quantiles and exceedance probabilities of given rows, each from a single cutpoint."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.continuous.results.fitted import ContinuousFit
from ordmodels.core.results import level_index, spread
from ordmodels.errors import InferenceWarning, InputError, listing, warn
from ordmodels.formula.labels import as_number, match_labels, plain
from ordmodels.postfit.doubts import AT_LIMIT, LIMIT
from ordmodels.postfit.margins import by_cell
from ordmodels.postfit.quantiles import as_levels

Values: TypeAlias = Hashable | Iterable[Hashable]


class Rows:
    """The rows of `data`, with their distribution of the response."""

    def __init__(self, fit: ContinuousFit, data: Data | None) -> None:
        self.fit, self.link, self.cuts = fit, fit.spec.structure.link, fit.cuts.values
        self.frame, self.index, self.usable = fit.new_rows(data)
        fit.check_estimable(self.frame)
        self.x, location = fit.location(self.frame)
        self.location = location[:, None]

    def _errors(self, places: np.ndarray) -> Array:
        """The standard errors of each row's latent distance from the cutpoints at `places`."""
        places = np.broadcast_to(places, (len(self.x), places.shape[-1]))
        errors = self.fit.uncertainty.errors(places, self.x)
        errors[~self.fit.estimable(self.frame)] = np.nan
        if not self.fit.regular:
            latent = self.cuts[places] - self.location
            # A finite number stands for an infinite standard error.
            stuck = (np.minimum(self.link.cdf(latent), self.link.sf(latent)) < LIMIT) | (
                errors > 1e3
            )
            errors[stuck] = np.nan
            if stuck.any():
                warn(AT_LIMIT, InferenceWarning)
        return errors

    def _all(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """`values` for all rows of the data, also those that cannot be predicted."""
        full = np.full((len(self.usable), values.shape[1]), fill, dtype=values.dtype)
        full[self.usable] = values
        return full

    # Quantiles

    def _codes(self, taus: list[float], shift: Array | float = 0.0) -> np.ndarray:
        # The slack keeps a probability that equals τ but for rounding at its own level.
        latent = self.location + self.link.ppf(np.array(taus) * (1 - 1e-12)) + shift
        return np.where(np.isnan(latent), -1, np.searchsorted(self.cuts, latent))

    def quantiles(self, taus: list[float]) -> pd.DataFrame:
        """Rows by quantiles."""
        codes, levels = self._all(self._codes(taus), -1), level_index(self.fit.response.levels)
        columns = {tau: as_levels(codes[:, k], levels) for k, tau in enumerate(taus)}
        return pd.DataFrame(columns, self.index).rename_axis(columns="quantile")

    def quantile_table(self, taus: list[float], alpha: float) -> pd.DataFrame:
        """Woodruff's intervals: those of P(Y ≤ quantile), read back off the distribution."""
        codes, levels = self._codes(taus), level_index(self.fit.response.levels)
        half = self.fit.covariance.critical_value(alpha) * self._errors(
            codes.clip(0, len(self.cuts) - 1)
        )
        found = {"predicted": codes, "lower": self._codes(taus, -half)}
        found["upper"] = self._codes(taus, half)
        columns = {k: as_levels(self._all(v, -1).ravel(), levels) for k, v in found.items()}
        return pd.DataFrame(columns, by_cell(self.index, pd.Index(taus, name="quantile")))

    # Exceedance

    def _latent(self, values: Values, inclusive: bool) -> tuple[pd.Index, np.ndarray, Array]:
        """The values, how many levels fall short of each, and the rows' distances from there."""
        single = isinstance(values, str) or not isinstance(values, Iterable)
        given = [plain(value) for value in ([values] if single else values)]  # type: ignore[union-attr]
        short = _levels_short(given, self.fit, inclusive)
        name = f"{self.fit.response.name} {'>=' if inclusive else '>'}"
        cuts = np.concatenate([[-np.inf], self.cuts, [np.inf]])[short]
        return level_index(given).rename(name), short, cuts - self.location

    def exceedance(self, values: Values, inclusive: bool) -> pd.DataFrame:
        """Rows by values."""
        columns, _, latent = self._latent(values, inclusive)
        return spread(pd.DataFrame(self.link.sf(latent), columns=columns), self.usable, self.index)

    def exceedance_table(self, values: Values, inclusive: bool, alpha: float) -> pd.DataFrame:
        """Wald intervals on the link's scale."""
        columns, short, latent = self._latent(values, inclusive)
        inside, errors = (short > 0) & (short <= len(self.cuts)), np.full(latent.shape, np.nan)
        errors[:, inside] = self._errors(short[inside] - 1)
        if not inside.all():
            warn(
                f"All fitted rows lie on one side of {listing(columns[~inside])}. The probability "
                "there is 1 or 0 for every row, and its standard error and interval are NaN.",
                InferenceWarning,
            )
        half, link = self.fit.covariance.critical_value(alpha) * errors, self.link
        found = {"predicted": link.sf(latent), "se": link.pdf(np.where(inside, latent, 0)) * errors}
        found |= {"lower": link.sf(latent + half), "upper": link.sf(latent - half)}
        table = {name: self._all(part).ravel() for name, part in found.items()}
        return pd.DataFrame(table, by_cell(self.index, columns))


def _levels_short(values: list[Hashable], fit: ContinuousFit, inclusive: bool) -> np.ndarray:
    """For each value, the number of levels below it; without `inclusive`, or equal to it."""
    response, levels = fit.response, level_index(fit.response.levels)
    if not values or len(set(values)) < len(values):
        raise InputError(f"values must hold one or more different values, not {values!r}.")
    if levels.dtype.kind in "iuf" and levels.is_monotonic_increasing:
        numbers = [as_number(value) for value in values]
        if None in numbers:
            raise InputError(f"values must be finite numbers, not {values[numbers.index(None)]!r}.")
        return np.searchsorted(fit.scores, np.array(numbers), "left" if inclusive else "right")
    places = match_labels(values, response.levels, "values")
    if (places < 0).any():
        raise InputError(
            f"values has {values[places.argmin()]!r}, which is not among the levels of "
            f"{response.name!r} that were fitted: {listing(response.levels, 12)}."
        )
    return places + (not inclusive)
