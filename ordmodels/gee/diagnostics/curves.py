"""The numbers behind the three diagnostic plots."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from ordmodels.aliases import Column
from ordmodels.errors import InputError, listing
from ordmodels.formula import as_numbers, factorize, subset_mask
from ordmodels.formula.designs.factors import is_temporal
from ordmodels.gee.diagnostics.smoothing import Sampling, group_means, smoothing_spline
from ordmodels.gee.kernel.oddsratio import Margins
from ordmodels.gee.reading.spec import GEESpec
from ordmodels.gee.results.fitted import GEEFit

Kind = Literal["logodds", "partial", "pearson"]
#: One item, several, or None for all.
Chosen = Hashable | Iterable[Hashable]

#: A covariate with at most this many values gets means, and no spline.
_FEW_VALUES = 8
_MOST_VALUES = 100
_MOST_PANELS = 36
_GRID = 101


@dataclass
class Indicators:
    """Each answer's cumulative indicators and their fit: (answers, cutpoints), NaN if absent."""

    observed: np.ndarray
    fitted: np.ndarray
    pearson: np.ndarray
    #: The residual on the scale of the predictor.
    working: np.ndarray

    @classmethod
    def of(cls, fit: GEEFit) -> Indicators:
        spec = fit.spec
        eta = spec.fitted_eta(fit.params.to_numpy())
        absent = np.where(np.isneginf(eta), np.nan, 0.0)
        margins = Margins.at(eta.T, spec.link)
        exceeds = spec.y[:, None] > np.arange(eta.shape[1])
        residuals = margins.residuals(exceeds.T).T + absent
        density = np.maximum(spec.link.pdf(-np.where(np.isneginf(eta), 0.0, eta)), 1e-50)
        pearson = residuals / np.sqrt(margins.variance.T)
        return cls(exceeds + absent, margins.above.T + absent, pearson, residuals / density)


@dataclass
class Panel:
    """The answers that one panel shows."""

    #: None where all items share the panel.
    item: Hashable
    rows: np.ndarray
    #: Each cutpoint's label.
    cutoffs: list[Hashable]


class Curves:
    """Smooths of a fit's indicators and residuals against one covariate."""

    spec: GEESpec
    params: np.ndarray
    sampling: Sampling
    indicators: Indicators
    df: float
    name: str
    numeric: bool
    #: Whether the curves are means at each of `values`, not splines on a grid of them.
    discrete: bool
    values: list[Any]
    #: Each answer's covariate, or if `discrete` its place in `values`.
    x: np.ndarray
    panels: list[Panel]

    def __init__(
        self,
        fit: GEEFit,
        x: Column,
        *,
        exclude: Column | None = None,
        items: Chosen = None,
        df: float = 5.0,
        middle: float = 0.99,
    ) -> None:
        if isinstance(df, bool) or not isinstance(df, Real) or not 2 <= float(df) <= 25:
            raise InputError(f"df must lie between 2 (a straight line) and 25, not {df!r}.")
        if not isinstance(middle, Real) or not 0 < float(middle) <= 1:
            raise InputError(f"middle must be a share, above 0 and at most 1, not {middle!r}.")
        spec = fit.spec
        self.spec = spec
        self.sampling = Sampling(
            fit.assoc_covariance, spec.person, spec.weights, spec.person_weights
        )
        self.params = fit.params.to_numpy()
        self.df = float(df)
        self.indicators = Indicators.of(fit)
        column = self._covariate(x)
        self.name = str(column.name)
        shown = column.notna().to_numpy() & ~self._excluded(exclude)
        if items is not None:
            wanted = pd.Series(list(items) if np.ndim(items) else [items])
            shown &= np.isin(spec.item, spec.items.codes(wanted))
        if not shown.any():
            raise InputError(f"No answer is left to plot against {self.name!r}.")
        self.numeric = column.dtype.kind in "if"
        codes, self.values = factorize(column.where(shown) if not shown.all() else column)
        self.discrete = not self.numeric or len(self.values) <= _FEW_VALUES
        if self.name == spec.items.name and len(self.values) <= _MOST_PANELS:
            self.discrete = True
        if self.discrete and len(self.values) > _MOST_VALUES:
            raise InputError(
                f"{self.name!r} has {len(self.values):,} labels ({listing(self.values, 4)}), too "
                "many to plot. If it is a number, convert it with pandas.to_numeric."
            )
        self.x = codes if self.discrete else as_numbers(column, f"The covariate {self.name!r}")
        if not self.discrete:
            tails = [(1 - middle) / 2, (1 + middle) / 2]
            low, high = np.quantile(self.x[shown], tails, method="nearest")
            if low == high:
                raise InputError(f"{self.name!r} is constant in its middle part. Use middle=1.")
            shown &= (self.x >= low) & (self.x <= high)
            self.values = list(np.linspace(low, high, _GRID))
        self.panels = self._panels(shown, codes)

    def _covariate(self, x: Column) -> pd.Series:
        spec = self.spec
        if isinstance(x, str):
            column = spec.column(x)
        else:
            column = spec.sample.lookup(x, "x").rename(getattr(x, "name", None) or "x")
        if is_temporal(column) and column.name != spec.items.name:
            raise InputError(f"{column.name!r} holds dates. Pass them as numbers, such as days.")
        return column

    def _excluded(self, exclude: Column | None) -> np.ndarray:
        spec = self.spec
        if exclude is None:
            return np.zeros(len(spec.y), dtype=bool)
        chosen: Any = [exclude] if isinstance(exclude, int | np.integer) else exclude
        try:
            if spec.sample.source is not None:
                return subset_mask(chosen, spec.sample.source)[spec.sample.source_rows]
            index = spec.sample.index
            rows = index.droplevel(-1) if spec.items.origin == "wide" else index
            return subset_mask(chosen, spec.sample.frame.set_axis(rows))
        except InputError as error:
            raise InputError(str(error).replace("subset", "exclude")) from error

    def _panels(self, shown: np.ndarray, codes: np.ndarray) -> list[Panel]:
        """A panel for each item, or one for all.

        All share a panel where the item fixes the covariate, and where many items are only the
        labels of a cluster's members, which the mean model ignores.
        """
        spec = self.spec
        items = self.spec.items
        present = np.unique(spec.item[shown])
        item_and_value = spec.item[shown] * (codes.max() + 1) + codes[shown]
        fixed = len(np.unique(item_and_value)) == len(present)
        alike = items.responses is None and items.name not in spec.design.variables
        if fixed or (alike and len(present) > _MOST_PANELS):
            return [Panel(None, np.flatnonzero(shown), spec.cutoffs)]
        if len(present) > _MOST_PANELS:
            raise InputError(
                f"{len(present):,} items are too many panels; the limit is {_MOST_PANELS}. "
                "Choose some with items=."
            )
        return [
            Panel(
                items.labels[j],
                np.flatnonzero(shown & (spec.item == j)),
                spec.cutoffs[: spec.item_cuts[j]],
            )
            for j in present
        ]

    def _smooth(self, rows: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curve of each column of y, and the first one's standard errors."""
        x = self.x[rows]
        if self.discrete:
            return group_means(x, y, rows, len(self.values), self.sampling)
        if len(np.unique(x)) < 2:
            return np.full((_GRID, y.shape[1]), np.nan), np.full(_GRID, np.nan)
        return smoothing_spline(x, y, rows, np.array(self.values), self.df, self.sampling)

    def _part(self) -> np.ndarray:
        """The part of the predictor that comes from the terms with the covariate."""
        design = self.spec.design
        beta = self.params[len(self.params) - len(design.names) :]
        involved = np.isin(np.arange(len(beta)), design.involving(self.name))
        return self.spec.x @ design.slopes(beta * involved)

    def _logodds(self, rows: np.ndarray, c: int) -> tuple[np.ndarray, ...]:
        """The observed curve at cutpoint c, its errors and the fitted one, on the link's scale."""
        both = np.column_stack([self.indicators.observed[rows, c], self.indicators.fitted[rows, c]])
        smooth, errors = self._smooth(rows, both)
        # A spline of 0s and 1s can leave (0, 1); within a few answers of that it means nothing.
        total = self.sampling.weights[rows].sum()
        least = 1e-9 if self.discrete else min(0.02, self.df / (2 * total))
        inside = (smooth > least) & (smooth < 1 - least)
        link = self.spec.link
        eta = -link.ppf(1 - np.where(inside, smooth, 0.5))
        errors = errors / link.pdf(-eta[:, 0])
        eta[~inside] = np.nan
        return eta[:, 0], np.where(inside[:, 0], errors, np.nan), eta[:, 1]

    def _enters_alone(self) -> bool:
        """Whether the terms with the covariate read no other column, except the item."""
        design = self.spec.design
        used: set[str] = set()
        for j in design.involving(self.name):
            for code in design.column_terms[j]:
                used.update(design.factors[code].variables)
        return used <= {self.name, self.spec.items.name}

    def _residuals(
        self, rows: np.ndarray, residuals: np.ndarray, part: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The curve of `residuals + part`, its standard errors, and the curve of `part`."""
        smooth, errors = self._smooth(rows, np.column_stack([residuals + part, part]))
        fitted = smooth[:, 1]
        if not self.discrete:
            # Where the part depends on the covariate alone it is drawn as it is, corners and all.
            x, first, place = np.unique(self.x[rows], return_index=True, return_inverse=True)
            if self._enters_alone() and np.allclose(part, part[first][place]):
                fitted = np.where(np.isnan(fitted), np.nan, np.interp(self.values, x, part[first]))
        return smooth[:, 0], errors, fitted

    def table(self, kind: Kind) -> pd.DataFrame:
        """One kind of curve: a row for each panel, cutpoint and value of the covariate."""
        indicators = self.indicators
        frames = []
        part = self._part() if kind == "partial" else np.zeros_like(indicators.fitted)
        residuals = indicators.working if kind == "partial" else indicators.pearson
        for panel in self.panels:
            for c, cutoff in enumerate(panel.cutoffs):
                rows = panel.rows[~np.isnan(indicators.observed[panel.rows, c])]
                if kind == "logodds":
                    observed, errors, fitted = self._logodds(rows, c)
                else:
                    observed, errors, fitted = self._residuals(
                        rows, residuals[rows, c], part[rows, c]
                    )
                item = "all" if panel.item is None else panel.item
                columns = {"item": item, "cutoff": cutoff, "x": self.values}
                frames.append(
                    pd.DataFrame(columns | {"observed": observed, "se": errors, "fitted": fitted})
                )
        return pd.concat(frames, ignore_index=True)
