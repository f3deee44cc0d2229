"""Cumulative link models, with R's sign: `clm`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.core.inference import project, standard_errors, wald_table
from ordmodels.core.links import Array, get_link
from ordmodels.errors import InputError, NotApplicableError, check_choice, listing
from ordmodels.formula import Design, as_numbers, collinear_columns, prepare
from ordmodels.glm.diagnostics.methods import CheckedResults
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.models.base import GLM, Arrays
from ordmodels.glm.results.effects import LinearForm


def threshold_map(kind: str, cut_names: list[str]) -> tuple[Array | None, list[str]]:
    """The matrix from threshold parameters to cutpoints (None if free), and their names."""
    cuts = len(cut_names)
    check_choice("thresholds", kind, ("flexible", "symmetric", "equidistant"))
    if kind == "flexible" or cuts == 1:
        return None, cut_names
    if kind == "equidistant":
        return np.vander(np.arange(cuts * 1.0), 2, increasing=True), [cut_names[0], "cut[spacing]"]
    place = np.arange(cuts) - (cuts - 1) / 2
    steps = np.arange(1, (cuts + 1) // 2)
    spacings = np.sign(place)[:, None] * (np.floor(np.abs(place))[:, None] == steps)
    centres = [np.ones(cuts)] if cuts % 2 else [place < 0, place > 0]
    middle = cut_names[(cuts - 1) // 2 : cuts // 2 + 1]
    return np.column_stack([*centres, spacings]), middle + [f"cut[spacing {k}]" for k in steps]


class CumulativeLinkResults(CheckedResults):
    """A fitted cumulative link model. See `clm`."""

    _title = "Cumulative Link Model"
    model: CumulativeLink

    @property
    def cutpoints(self) -> pd.Series:
        """Every cutpoint, also where symmetric or equidistant thresholds have fewer parameters."""
        structure = self.model._structure
        values = structure.threshold_map @ self.params.to_numpy()[: structure.n_thresholds]
        return pd.Series(values, self._response.cut_names)

    def _variables(self) -> list[str]:
        offset = self._sample.columns.get("offset")
        return list(dict.fromkeys(super()._variables() + ([offset] if offset else [])))

    def _table(self, data: Any) -> pd.DataFrame:
        table = super()._table(data)
        if self._sample.columns.get("offset") == "(offset)" and "(offset)" not in table:
            raise InputError(
                "The offset was given as values, so it is unknown for new rows. Fit with offset= "
                "naming a column, or give the new data a column called '(offset)'."
            )
        return table

    def _linpred(self, frame: pd.DataFrame) -> pd.Series:
        x, _, offset = self.model._arrays(frame)
        first, count = self.model._structure.n_thresholds, len(self.model._design.names)
        location = x[:, :count] @ self.params.to_numpy()[first : first + count]
        return pd.Series(location if offset is None else location - offset, name="linpred")

    def _odds_signs(self) -> Array:
        if self.model._scale is not None:
            raise NotApplicableError(
                "With scale terms an odds ratio differs from row to row and from cutpoint to "
                "cutpoint. Use get_margeff() for effects on the probabilities."
            )
        signs, structure = super()._odds_signs(), self.model._structure
        if structure.thresholds is None:
            signs[structure.n_thresholds + len(self.model._design.names) :] = -1.0
        return signs

    def _facts(self) -> list[tuple[str, Any]]:
        model = self.model
        own = [("Link", model._structure.link.name), ("Thresholds", model._thresholds)]
        return own + super()._facts()

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        tables, spread = super()._tables(alpha), self.model._structure.thresholds
        if spread is None:
            return tables
        first = slice(0, spread.shape[1])
        errors = standard_errors(project(self._covariance()[first, first], spread))
        return [*tables, ("Implied cutpoints", wald_table(self.cutpoints, errors, alpha))]

    def _notes(self) -> list[str]:
        model, sample, name = self.model, self._sample, self._response.name
        inner = "cut[j]" + (" + w'nominal[j]" if model._nominal else "") + " - x'b"
        inner += " - offset" if "offset" in sample.columns else ""
        inner = f"({inner}) / exp(z'scale)" if model._scale else inner
        notes = [f"{key.capitalize()} formula: {f.text}" for key, f in sample.formulas.items()]
        if "offset" in sample.columns:
            notes.append(f"Offset: {sample.columns['offset']}")
        notes.append(f"Model: {model._structure.link}(P({name} <= j)) = {inner}")
        notes.append(f"A positive slope b makes higher levels of {name} more likely.")
        if model._nominal:
            notes.append(
                "A positive nominal coefficient raises its cutpoint: it favours lower levels."
            )
        if model._scale:
            notes.append("A positive scale coefficient spreads responses towards both ends.")
        return notes


class CumulativeLink(GLM):
    """The model that `clm` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `clm`, but for those of `fit`.
    """

    _row_fields = ("_z",)
    _results = CumulativeLinkResults

    def _setup(
        self,
        formula: str,
        data: Any,
        *,
        link: Any = "logit",
        scale: str | None = None,
        nominal: str | None = None,
        thresholds: str = "flexible",
        offset: Any = None,
        groups: Any = None,
        **common: Any,
    ) -> None:
        link, parts = get_link(link), {"scale": scale, "nominal": nominal}
        columns = {"offset": offset, "groups": groups}
        self._sample = sample = prepare(formula, data, formulas=parts, columns=columns, **common)
        spread, names = threshold_map(thresholds, sample.response.cut_names)
        self._thresholds = thresholds
        self._design, self._x = sample.design()
        self._nominal, w = self._part("nominal")
        self._scale, self._z = self._part("scale")
        own = np.eye(len(names)) if spread is None else spread
        if w is not None:
            check_size((w.shape[1] + 1) * len(own))
            self._give_way(w)
            self._x = np.hstack([self._x, w])
        slopes, varying = len(self._design.names), self._nominal.names if self._nominal else []
        self._structure = Structure(
            np.append(np.arange(slopes), slopes + np.arange(len(varying)).repeat(len(names))),
            np.hstack([-np.ones((len(own), slopes)), np.tile(own, len(varying))]),
            "cumulative",
            link,
            spread,
        )
        self._names = [
            *names,
            *self._design.names,
            *(f"nominal{cut.removeprefix('cut')}:{name}" for name in varying for cut in names),
            *(f"scale[{name}]" for name in (self._scale.names if self._scale else [])),
        ]
        offsets = self._offset(sample.frame)
        if offsets is not None and not np.isfinite(offsets).all():
            raise InputError("The offset has infinite values. Drop those rows.")

    def _part(self, key: str) -> tuple[Design | None, Array | None]:
        if key not in self._sample.formulas:
            return None, None
        design, x = self._sample.design(self._sample.formulas[key], where=f"the {key} formula")
        return (design, x) if design.names else (None, None)

    def _give_way(self, w: Array) -> None:
        """Drop the slopes whose columns the nominal ones already span."""
        gone = collinear_columns(np.hstack([w, self._x])) - w.shape[1]
        if len(gone):
            names = self._design.names
            self._sample.notes.append(
                f"No slope is fitted for {listing(names[j] for j in gone)}: the nominal "
                "coefficients include that effect."
            )
            keep = np.setdiff1d(np.arange(len(names)), gone)
            self._design, self._x = self._design.select(keep, self._x)

    def _arrays(self, frame: pd.DataFrame | None = None) -> Arrays:
        if frame is None:
            x, z, frame = self._x, self._z, self._sample.frame
        else:
            x, z = self._design.build(frame), self._scale.build(frame) if self._scale else None
            x = np.hstack([x, self._nominal.build(frame)]) if self._nominal else x
        return x, z, self._offset(frame)

    def _offset(self, frame: pd.DataFrame) -> Array | None:
        """The offset, with the sign that the predictors take it in."""
        name = self._sample.columns.get("offset")
        return None if name is None else -as_numbers(frame[name], "The offset")

    def _linear_form(self) -> LinearForm:
        designs = [self._design, *([self._nominal] if self._nominal else [])]
        width = sum(len(design.recipes) for design in designs)
        coefficients = partial(self._structure.coefficients, n_columns=width)
        return LinearForm(self._structure, designs, coefficients, self._scale, self._offset)

    def _terms(self) -> dict[str, list[int]]:
        terms, structure = super()._terms(), self._structure
        each = structure.n_thresholds
        first = each + len(self._design.names)
        for term, at in self._nominal.terms.items() if self._nominal else ():
            terms[f"nominal[{term}]"] = [first + j * each + k for j in at for k in range(each)]
        for term, at in self._scale.terms.items() if self._scale else ():
            terms[f"scale[{term}]"] = [structure.n_linear + j for j in at]
        return terms


def clm(
    formula: str,
    data: Any,
    *,
    link: Any = "logit",
    scale: str | None = None,
    nominal: str | None = None,
    thresholds: str = "flexible",
    offset: Any = None,
    cov_type: str | None = None,
    groups: Any = None,
    maxiter: int = MAXITER,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> CumulativeLinkResults:
    """Fit a cumulative link model; by default, proportional odds.

    ``P(Y <= j) = F((cut[j] + w'nominal[j] - x'b - offset) / exp(z'scale))``, so a positive slope
    makes higher levels more likely.

    Parameters
    ----------
    formula : str
        The response and the terms x, as in ``"rating ~ temp + contact"``.
    data : DataFrame
        The rows.
    link : str or Student
        ``"logit"``, ``"probit"``, ``"cloglog"``, ``"loglog"``, ``"cauchit"``, ``"laplace"`` or
        ``Student(df)``.
    scale : str, optional
        The terms z, as in ``"~ temp"``, which change the latent spread.
    nominal : str, optional
        The terms w, which have an effect of their own at each cutpoint.
    thresholds : {"flexible", "symmetric", "equidistant"}
        Free cutpoints, cutpoints mirrored about their centre, or evenly spaced ones.
    offset : str or array_like, optional
        A term of x whose slope is 1. Name a column to predict for new rows.
    cov_type : {"observed", "expected", "robust", "cluster"}, optional
        By default ``"observed"``; ``"robust"`` with sampling weights; ``"cluster"`` with `groups`.
    groups : str or array_like, optional
        Each row's cluster.
    maxiter : int
        The most Newton steps.
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`.

    Returns
    -------
    CumulativeLinkResults
    """
    return CumulativeLink._call(locals())
