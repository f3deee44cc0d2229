"""Quantiles and exceedance probabilities of given rows, each from a single cutpoint."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.continuous.results.fitted import ContinuousFit
from ordmodels.core.output.headed import headed
from ordmodels.core.results import level_index, spread
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    NotApplicableError,
    counted,
    listing,
    warn,
)
from ordmodels.formula.columns.labels import as_number, match_labels, plain
from ordmodels.postfit.effects.estimability import AT_LIMIT, LIMIT
from ordmodels.postfit.effects.margins import by_cell
from ordmodels.postfit.prediction.quantiles import as_levels

Values: TypeAlias = Hashable | Iterable[Hashable]


class PredictedRows:
    """The rows of `data`, with their distribution of the response."""

    def __init__(self, fit: ContinuousFit, data: Data | None) -> None:
        self.fit = fit
        self.link = fit.spec.structure.link
        self.cuts = fit.cuts.values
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
            at_limit = np.minimum(self.link.cdf(latent), self.link.sf(latent)) < LIMIT
            stuck = at_limit | (errors > 1e3)  # so large an error stands for an infinite one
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

    def _quantile_heading(self, levels: pd.Index) -> str:
        """The scale's heading, without reading the many values of a measurement one by one."""
        if levels.dtype.kind in "iuf" and levels.is_monotonic_increasing:
            return ""
        return self.fit.response.scale.quantile_heading()

    def quantiles(self, taus: list[float]) -> pd.DataFrame:
        """Rows by quantiles."""
        codes = self._all(self._codes(taus), -1)
        levels = level_index(self.fit.response.levels)
        columns = {tau: as_levels(codes[:, k], levels) for k, tau in enumerate(taus)}
        table = pd.DataFrame(columns, self.index).rename_axis(columns="quantile")
        return headed(table, self._quantile_heading(levels))

    def quantile_table(self, taus: list[float], alpha: float) -> pd.DataFrame:
        """Woodruff's intervals: those of P(Y ≤ quantile), read back off the distribution."""
        codes = self._codes(taus)
        levels = level_index(self.fit.response.levels)
        critical = self.fit.covariance.critical_value(alpha)
        half = critical * self._errors(codes.clip(0, len(self.cuts) - 1))
        self._check_range(codes)
        found = {
            "predicted": codes,
            "lower": self._codes(taus, -half),
            "upper": self._codes(taus, half),
        }
        columns = {k: as_levels(self._all(v, -1).ravel(), levels) for k, v in found.items()}
        table = pd.DataFrame(columns, by_cell(self.index, pd.Index(taus, name="quantile")))
        return headed(table, self._quantile_heading(levels))

    def _check_range(self, codes: np.ndarray) -> None:
        """Warn of quantiles at a lone extreme value: unlike a floor, it bounds nothing."""
        sample = self.fit.sample
        try:
            y = sample.y
            weights = sample.weights
        except NotApplicableError:  # saved without its rows
            return
        counts = weights if sample.weight_type == "frequency" else np.ones(len(y))
        lone = [end for end in (0, len(self.cuts)) if counts[y == end].sum() <= 1]
        stuck = int(np.isin(codes, lone).sum())
        if stuck:
            warn(
                f"In {counted(stuck, 'case')} the quantile is the lowest or highest observed value "
                f"of {self.fit.response.name!r}. The true one may lie beyond it, where no interval "
                "can reach, so those intervals are too short.",
                InferenceWarning,
            )

    # Exceedance

    def _latent(self, values: Values, inclusive: bool) -> tuple[pd.Index, np.ndarray, Array]:
        """The values, how many levels fall short of each, and the rows' distances from there."""
        single = isinstance(values, str) or not isinstance(values, Iterable)
        given = [plain(value) for value in ([values] if single else values)]  # type: ignore[union-attr]
        short = _levels_short(given, self.fit, inclusive)
        scale = self.fit.response.scale
        name = f"{scale.name} {scale.sign_beyond(inclusive)}"
        cuts = np.concatenate([[-np.inf], self.cuts, [np.inf]])[short]
        return level_index(given).rename(name), short, cuts - self.location

    def exceedance(self, values: Values, inclusive: bool) -> pd.DataFrame:
        """Rows by values."""
        columns, _, latent = self._latent(values, inclusive)
        return spread(pd.DataFrame(self.link.sf(latent), columns=columns), self.usable, self.index)

    def exceedance_table(self, values: Values, inclusive: bool, alpha: float) -> pd.DataFrame:
        """Wald intervals on the link's scale."""
        columns, short, latent = self._latent(values, inclusive)
        inside = (short > 0) & (short <= len(self.cuts))
        errors = np.full(latent.shape, np.nan)
        errors[:, inside] = self._errors(short[inside] - 1)
        if not inside.all():
            warn(
                f"All fitted rows lie on one side of {listing(columns[~inside])}. The probability "
                "there is 1 or 0 for every row, and its standard error and interval are NaN.",
                InferenceWarning,
            )
        half = self.fit.covariance.critical_value(alpha) * errors
        link = self.link
        found = {
            "predicted": link.sf(latent),
            "se": link.pdf(np.where(inside, latent, 0)) * errors,
            "lower": link.sf(latent + half),
            "upper": link.sf(latent - half),
        }
        table = {name: self._all(part).ravel() for name, part in found.items()}
        return pd.DataFrame(table, by_cell(self.index, columns))


def _levels_short(values: list[Hashable], fit: ContinuousFit, inclusive: bool) -> np.ndarray:
    """For each value, the number of levels below it; without `inclusive`, or equal to it."""
    response = fit.response
    levels = level_index(fit.response.levels)
    if not values or len(set(values)) < len(values):
        raise InputError(f"values must hold one or more different values, not {values!r}.")
    numeric = levels.dtype.kind in "iuf" or None not in map(as_number, response.levels)
    if numeric and (np.diff(fit.scores) >= 0).all():
        numbers = [as_number(value) for value in values]
        if None in numbers:
            raise InputError(f"values must be finite numbers, not {values[numbers.index(None)]!r}.")
        meant = _as_observed(np.array(numbers), np.unique(fit.scores))
        return np.searchsorted(fit.scores, meant, "left" if inclusive else "right")
    if numeric:
        raise InputError(
            f"The levels of {response.name!r} are numbers out of increasing order "
            f"({listing(response.levels, 6)}), so exceeding a value has two meanings. Fit with "
            'them in increasing order, or use predict(which="cumprob").'
        )
    places = match_labels(values, response.levels, "values")
    if (places < 0).any():
        raise InputError(
            f"values has {values[places.argmin()]!r}, which is not among the levels of "
            f"{response.name!r} that were fitted: {listing(response.levels, 12)}."
        )
    return places if inclusive else places + 1


def _as_observed(values: Array, levels: Array) -> Array:
    """`values`, with each one that misses a level only by rounding error moved onto that level.

    A whole tie would otherwise fall on the wrong side, as 9.7 − 7.4 does of 2.3.
    """
    # Of very many levels, the rule needs only those around each value, and the two ends.
    around = np.searchsorted(levels, values)[:, None] + np.arange(-2, 2)
    places = np.append(around.clip(0, len(levels) - 1), [0, len(levels) - 1])
    candidates = levels[np.unique(places)]
    found = match_labels(values.tolist(), candidates.tolist(), "values")
    return np.where(found < 0, values, candidates[found])
