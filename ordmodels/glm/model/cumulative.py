"""Cumulative link models, with R's sign: `clm`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import (
    Array,
    Column,
    Common,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    WeightType,
)
from ordmodels.core.features.keywords import model_function
from ordmodels.core.features.needs import Need
from ordmodels.core.inference.methods import project, standard_errors
from ordmodels.core.links import Link, LinkLike, get_link
from ordmodels.core.model import fit_from
from ordmodels.core.routing import to_clmm
from ordmodels.errors import InputError, check_choice, listing
from ordmodels.formula import Design, NullSpace, Sample, collinear_columns, prepare
from ordmodels.formula.designs.size import SizeCheck
from ordmodels.formula.language.random_terms import has_random_terms
from ordmodels.formula.survey import Survey
from ordmodels.glm.diagnostics.methods import CheckedResults
from ordmodels.glm.fitting import reduction
from ordmodels.glm.fitting.leverage import GLMCovType
from ordmodels.glm.kernel.block import check_size, size_check
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.model.base import GLM
from ordmodels.glm.reading import Arrays, GLMSpec
from ordmodels.glm.results.base import GLMResults
from ordmodels.glm.results.effects import LinearForm
from ordmodels.glm.results.fitted import NOT_PARALLEL, GLMFit
from ordmodels.postfit.effects.linpred import Latent

Thresholds: TypeAlias = Literal["flexible", "symmetric", "equidistant"]
_NO_ODDS = (
    "With scale terms an odds ratio differs from row to row and from cutpoint to cutpoint. Use "
    "get_margeff() for effects on the probabilities."
)


def threshold_map(kind: Thresholds, cut_names: list[str]) -> tuple[Array | None, list[str]]:
    """The matrix from threshold parameters to cutpoints (None if free), and their names."""
    cuts = len(cut_names)
    check_choice("thresholds", kind, get_args(Thresholds))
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


@dataclass(eq=False, repr=False)
class CumulativeSpec(GLMSpec, tag="glm.cumulative_spec", rows="z"):
    """`x` has the columns of `design` and then those of `nominal`; `z` has those of `scale`."""

    thresholds: Thresholds
    nominal: Design | None
    scale: Design | None
    z: Array | None

    def arrays(self, frame: pd.DataFrame | None = None) -> Arrays:
        if frame is None:
            return self.x, self.z, self.offset(self.sample.frame)
        x, z = self.design.build(frame), self.scale.build(frame) if self.scale else None
        x = np.hstack([x, self.nominal.build(frame)]) if self.nominal else x
        return x, z, self.offset(frame)

    def offset(self, frame: pd.DataFrame) -> Array | None:
        """The offset, with the sign that the predictors take it in."""
        values = self.sample.offset(frame)
        return None if values is None else -values

    def terms(self) -> dict[str, list[int]]:
        terms, each, first = super().terms(), self.structure.n_thresholds, self.slopes.stop
        for term, at in self.nominal.terms.items() if self.nominal else ():
            terms[f"nominal[{term}]"] = [first + j * each + k for j in at for k in range(each)]
        for term, at in self.scale.terms.items() if self.scale else ():
            terms[f"scale[{term}]"] = [self.structure.n_linear + j for j in at]
        return terms


class CumulativeFit(GLMFit, tag="glm.cumulative_fit"):
    title = "Cumulative Link Model"
    declared_as = "clm"
    spec: CumulativeSpec

    def lacks(self, need: Need) -> str:
        if self.spec.scale is not None and need is Need.ODDS:
            return super().lacks(need) or _NO_ODDS
        if self.spec.scale is not None and need is Need.PARALLEL:
            return NOT_PARALLEL
        return super().lacks(need)

    def kind(self) -> list[tuple[str, str]]:
        link, method = self.spec.structure.link.name, reduction.kind(self.options)
        return [("Link", link), ("Thresholds", self.spec.thresholds), *method]

    def designs(self) -> dict[str, Design]:
        spec = self.spec
        parts = {"{}": spec.design, "nominal[{}]": spec.nominal, "scale[{}]": spec.scale}
        return {pattern: design for pattern, design in parts.items() if design}

    def variables(self) -> list[str]:
        return list(dict.fromkeys(super().variables() + self.sample.offset_variables))

    def table(self, data: Data) -> pd.DataFrame:
        table = super().table(data)
        if self.sample.columns.get("offset") == "(offset)" and "(offset)" not in table:
            raise InputError(
                "The offset was given as values, so it is unknown for new rows. Fit with offset= "
                "naming a column, or give the new data a column called '(offset)'."
            )
        return table

    def linpred(self, frame: pd.DataFrame) -> pd.Series:
        (x, _, offset), slopes = self.spec.arrays(frame), self.params.to_numpy()[self.spec.slopes]
        location = x[:, : len(slopes)] @ slopes
        return pd.Series(location if offset is None else location - offset, name="linpred")

    def latent(self, frame: pd.DataFrame) -> Latent:
        """x'b less each cutpoint, so that a greater value means a higher level."""
        spec, (x, z, offset) = self.spec, self.spec.arrays(frame)
        first = spec.structure.n_linear
        return Latent(
            lambda params: -spec.structure.eta(params, x, None, offset),
            pd.Index(self.response.cut_names),
            set(spec.nominal.variables if spec.nominal else ()),
            None if z is None else lambda params: z @ params[first:],
            self.slope_meaning(),
        )

    def slope_meaning(self) -> str:
        return self.response.scale.more_likely()

    def other_signs(self) -> list[str]:
        if not self.spec.nominal:
            return []
        favoured = self.response.scale.lower()
        return [f"A positive nominal coefficient raises its cutpoint: it favours {favoured}."]

    def linear_form(self) -> LinearForm:
        spec = self.spec
        designs = [spec.design, *([spec.nominal] if spec.nominal else [])]
        width = sum(len(design.recipes) for design in designs)
        coefficients = partial(spec.structure.coefficients, n_columns=width)
        return LinearForm(spec.structure, designs, coefficients, spec.scale, spec.offset)


class CumulativeReport(GLMResults):
    """What the results of `clm` and of `clmm` share."""

    _fit: CumulativeFit

    @property
    def cutpoints(self) -> pd.Series:
        """Every cutpoint, also where symmetric or equidistant thresholds have fewer parameters."""
        structure = self._fit.spec.structure
        values = structure.threshold_map @ self.params.to_numpy()[: structure.n_thresholds]
        return pd.Series(values, self._fit.response.cut_names)

    def _odds_signs(self) -> Array:
        signs, spec = super()._odds_signs(), self._fit.spec
        if spec.structure.thresholds is None:
            signs[spec.slopes.stop :] = -1.0
        return signs

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        tables, spread = super()._tables(alpha), self._fit.spec.structure.thresholds
        if spread is None:
            return tables
        first, covariance = slice(0, spread.shape[1]), self._fit.covariance
        errors = standard_errors(project(covariance.required()[first, first], spread))
        return [*tables, ("Implied cutpoints", covariance.table(self.cutpoints, errors, alpha))]

    def _location(self) -> str:
        """The model's equation, before any scale."""
        inner = "cut[j]" + (" + w'nominal[j]" if self._fit.spec.nominal else "") + " - x'b"
        return inner + " - offset" * ("offset" in self._sample.columns)

    def _notes(self) -> list[str]:
        spec = self._fit.spec
        sample = self._sample
        scale = self._fit.response.scale
        inner = self._location()
        inner = f"({inner}) / exp(z'scale)" if spec.scale else inner
        parts = ((key, f) for key, f in sample.formulas.items() if isinstance(key, str))
        notes = [f"{key.capitalize()} formula: {f.text}" for key, f in parts]
        if "offset" in sample.columns:
            notes.append(f"Offset: {sample.columns['offset']}")
        notes.append(f"Model: {spec.structure.link}(P({scale.event('j')})) = {inner}")
        notes.append(f"A positive slope b makes {scale.more_likely(named=True)}.")
        notes += self._fit.other_signs()
        if spec.scale:
            notes.append("A positive scale coefficient spreads responses towards both ends.")
        return notes + self._fit.reduction_notes()


class CumulativeLinkResults(CumulativeReport, CheckedResults, tag="glm.cumulative_results"):
    """A fitted cumulative link model. See `clm`."""

    _fit: CumulativeFit


class CumulativeLink(GLM, tag="glm.cumulative"):
    """The model that `clm` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `clm`, but for those of `fit`.

    Examples
    --------
    >>> import ordmodels as om
    >>> wine = om.datasets.load_wine()
    >>> om.CumulativeLink(wine["rating"], wine[["temp"]]).fit().params.tail(1).round(2)
    temp[T.warm]    2.29
    dtype: float64
    """

    _fitted, _results = CumulativeFit, CumulativeLinkResults

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        link: LinkLike = "logit",
        scale: str | None = None,
        nominal: str | None = None,
        thresholds: Thresholds = "flexible",
        offset: Column | None = None,
        groups: Column | None = None,
        survey: Survey | None = None,
        **common: Unpack[Common],
    ) -> None:
        link, parts = get_link(link), {"scale": scale, "nominal": nominal}
        per_row = {"offset": offset, "groups": groups}
        self._sample = prepare(
            formula, data, formulas=parts, columns=per_row, survey=survey, **common
        )
        self._spec = cumulative_spec(self._sample, link, thresholds)


def cumulative_spec(sample: Sample, link: Link, thresholds: Thresholds) -> CumulativeSpec:
    """The designs of a sample's main, "scale" and "nominal" formulas."""
    spread, names = threshold_map(thresholds, sample.response.cut_names)
    own = np.eye(len(names)) if spread is None else spread
    design, x = sample.design()
    by_cut, w = _part(sample, "nominal", size_check(len(own), len(own)))
    by_scale, z = _part(sample, "scale")
    if by_cut is not None and w is not None:
        check_size((w.shape[1] + 1) * len(own))
        design, x = _give_way(sample, design, x, by_cut, w)
        x = np.hstack([x, w])
    slopes, varying = len(design.names), by_cut.names if by_cut else []
    columns = np.append(np.arange(slopes), slopes + np.arange(len(varying)).repeat(len(names)))
    weights = np.hstack([-np.ones((len(own), slopes)), np.tile(own, len(varying))])
    names = [
        *names,
        *design.names,
        *(f"nominal{cut.removeprefix('cut')}:{name}" for name in varying for cut in names),
        *(f"scale[{name}]" for name in (by_scale.names if by_scale else [])),
    ]
    structure = Structure(columns, weights, "cumulative", link, spread)
    spec = CumulativeSpec(sample, design, x, structure, names, thresholds, by_cut, by_scale, z)
    offsets = spec.offset(sample.frame)
    if offsets is not None and not np.isfinite(offsets).all():
        raise InputError("The offset has infinite values. Drop those rows.")
    return spec


def _part(
    sample: Sample, key: str, check: SizeCheck | None = None
) -> tuple[Design | None, Array | None]:
    if key not in sample.formulas:
        return None, None
    design, x = sample.design(sample.formulas[key], where=f"the {key} formula", check=check)
    return (design, x) if design.names else (None, None)


def _give_way(
    sample: Sample, design: Design, x: Array, nominal: Design, w: Array
) -> tuple[Design, Array]:
    """Drop the slopes whose columns the nominal ones already span."""
    if not len(gone := collinear_columns(np.hstack([w, x])) - w.shape[1]):
        return design, x
    sample.notes.append(
        f"No slope is fitted for {listing(design.names[j] for j in gone)}: the nominal "
        "coefficients include that effect."
    )
    null = NullSpace.find([nominal, design], np.hstack([w, x]), gone + w.shape[1])
    null.absorbed = {t: wholly for t, wholly in null.absorbed.items() if t not in nominal.terms}
    return design.without(gone, x, null)


@model_function
def clm(
    formula: str,
    data: Data,
    *,
    link: LinkLike = "logit",
    scale: str | None = None,
    nominal: str | None = None,
    thresholds: Thresholds = "flexible",
    offset: Column | None = None,
    cov_type: GLMCovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    bias_reduction: bool = False,
    survey: Survey | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> CumulativeLinkResults:
    """Fit a cumulative link model; by default, proportional odds.

    ``P(Y <= j) = F((cut[j] + w'nominal[j] - x'b - offset) / exp(z'scale))``, so a positive slope
    makes higher levels more likely.

    Parameters
    ----------
    formula : str
        The response and the terms x, as in ``"rating ~ temp + contact"``. A formula with
        random terms, such as ``(1 | judge)``, is fitted by `clmm`.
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
    cov_type : {"observed", "expected", "robust", "cluster", "bias_reduced"}, optional
        By default ``"observed"``; ``"robust"`` with sampling weights; ``"cluster"`` with `groups`.
        ``"bias_reduced"`` corrects either sandwich for a small number of clusters, or of rows.
    groups : str or array_like, optional
        Each row's cluster.
    maxiter : int
        The most Newton steps.
    bias_reduction : bool
        Whether to solve Firth's and Kosmidis's adjusted score equations. The estimates are then
        less biased in small samples, and finite under separation, and `cov_type` is by default
        ``"expected"``. It takes no scale terms or sampling weights, and gives no likelihood.
    survey : Survey, optional
        The design of a sample survey, which then gives the weights and the covariance.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    CumulativeLinkResults

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
    >>> fit.params.round(2)
    cut[1|2]         -1.34
    cut[2|3]          1.25
    cut[3|4]          3.47
    cut[4|5]          5.01
    temp[T.warm]      2.50
    contact[T.yes]    1.53
    dtype: float64
    """
    if has_random_terms(formula):
        own = ("link", "scale", "nominal", "thresholds", "offset", "cov_type", "groups", "maxiter")
        return to_clmm(clm, locals(), *own)
    return fit_from(CumulativeLink, locals())
