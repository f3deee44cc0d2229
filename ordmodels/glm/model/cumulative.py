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
from ordmodels.glm.results.fitted import GLMFit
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
        first_and_spacing = np.vander(np.arange(float(cuts)), 2, increasing=True)
        return first_and_spacing, [cut_names[0], "cut[spacing]"]
    return _symmetric_map(cut_names)


def _symmetric_map(cut_names: list[str]) -> tuple[Array, list[str]]:
    """Symmetric thresholds: the central one or two, then each outer pair's distance from them."""
    cuts = len(cut_names)
    from_centre = np.arange(cuts) - (cuts - 1) / 2
    pairs = np.arange(1, (cuts + 1) // 2)
    in_pair = np.floor(np.abs(from_centre))[:, None] == pairs
    spacings = np.sign(from_centre)[:, None] * in_pair
    centres = [np.ones(cuts)] if cuts % 2 else [from_centre < 0, from_centre > 0]
    centre_names = cut_names[(cuts - 1) // 2 : cuts // 2 + 1]
    spacing_names = [f"cut[spacing {k}]" for k in pairs]
    return np.column_stack([*centres, spacings]), centre_names + spacing_names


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
        x = self.design.build(frame)
        z = self.scale.build(frame) if self.scale else None
        if self.nominal:
            x = np.hstack([x, self.nominal.build(frame)])
        return x, z, self.offset(frame)

    def offset(self, frame: pd.DataFrame) -> Array | None:
        """The offset, with the sign that the predictors take it in."""
        values = self.sample.offset(frame)
        return None if values is None else -values

    def terms(self) -> dict[str, list[int]]:
        terms = super().terms()
        if self.nominal:
            # After the slopes, each nominal column has a run of parameters, one per threshold.
            n_thresholds = self.structure.n_thresholds
            for term, columns in self.nominal.terms.items():
                positions: list[int] = []
                for column in columns:
                    first = self.slopes.stop + column * n_thresholds
                    positions.extend(range(first, first + n_thresholds))
                terms[f"nominal[{term}]"] = positions
        if self.scale:
            for term, columns in self.scale.terms.items():
                terms[f"scale[{term}]"] = [self.structure.n_linear + j for j in columns]
        return terms


class CumulativeFit(GLMFit, tag="glm.cumulative_fit"):
    title = "Cumulative Link Model"
    declared_as = "clm"
    spec: CumulativeSpec

    def lacks(self, need: Need) -> str:
        if self.spec.scale is not None and need is Need.ODDS:
            return super().lacks(need) or _NO_ODDS
        if self.spec.scale is not None and need is Need.PARALLEL:
            return self._not_parallel()
        return super().lacks(need)

    def kind(self) -> list[tuple[str, str]]:
        link = self.spec.structure.link.name
        method = reduction.kind(self.options)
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
        x, _, offset = self.spec.arrays(frame)
        slopes = self.params.to_numpy()[self.spec.slopes]
        location = x[:, : len(slopes)] @ slopes
        return pd.Series(location if offset is None else location - offset, name="linpred")

    def latent(self, frame: pd.DataFrame) -> Latent:
        """x'b less each cutpoint, so that a greater value means a higher level."""
        spec = self.spec
        x, z, offset = spec.arrays(frame)
        first_scale = spec.structure.n_linear
        return Latent(
            lambda params: -spec.structure.eta(params, x, None, offset),
            pd.Index(self.response.cut_names),
            set(spec.nominal.variables if spec.nominal else ()),
            None if z is None else lambda params: z @ params[first_scale:],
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
        designs = [spec.design]
        if spec.nominal:
            designs.append(spec.nominal)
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
        signs = super()._odds_signs()
        spec = self._fit.spec
        if spec.structure.thresholds is None:
            signs[spec.slopes.stop :] = -1.0
        return signs

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        tables = super()._tables(alpha)
        to_cutpoints = self._fit.spec.structure.thresholds
        if to_cutpoints is None:
            return tables
        covariance = self._fit.covariance
        n_thresholds = to_cutpoints.shape[1]
        of_thresholds = covariance.required()[:n_thresholds, :n_thresholds]
        errors = standard_errors(project(of_thresholds, to_cutpoints))
        return [*tables, ("Implied cutpoints", covariance.table(self.cutpoints, errors, alpha))]

    def _location(self) -> str:
        """The model's equation, before any scale."""
        equation = "cut[j]"
        if self._fit.spec.nominal:
            equation += " + w'nominal[j]"
        equation += " - x'b"
        if "offset" in self._sample.columns:
            equation += " - offset"
        return equation

    def _notes(self) -> list[str]:
        spec = self._fit.spec
        sample = self._sample
        scale = self._fit.response.scale
        equation = self._location()
        if spec.scale:
            equation = f"({equation}) / exp(z'scale)"
        notes = [
            f"{part.capitalize()} formula: {formula.text}"
            for part, formula in sample.formulas.items()
            if isinstance(part, str)
        ]
        if "offset" in sample.columns:
            notes.append(f"Offset: {sample.columns['offset']}")
        notes.append(f"Model: {spec.structure.link}(P({scale.event('j')})) = {equation}")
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

    _fitted = CumulativeFit
    _results = CumulativeLinkResults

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
        link = get_link(link)
        parts = {"scale": scale, "nominal": nominal}
        per_row = {"offset": offset, "groups": groups}
        self._sample = prepare(
            formula, data, formulas=parts, columns=per_row, survey=survey, **common
        )
        self._spec = cumulative_spec(self._sample, link, thresholds)


def cumulative_spec(sample: Sample, link: Link, thresholds: Thresholds) -> CumulativeSpec:
    """The designs of a sample's main, "scale" and "nominal" formulas."""
    to_cutpoints, threshold_names = threshold_map(thresholds, sample.response.cut_names)
    cut_map = np.eye(len(threshold_names)) if to_cutpoints is None else to_cutpoints
    n_cuts = len(cut_map)
    design, x = sample.design()
    nominal, w = _optional_design(sample, "nominal", size_check(n_cuts, n_cuts))
    scale, z = _optional_design(sample, "scale")
    if nominal is not None and w is not None:
        check_size((w.shape[1] + 1) * n_cuts)
        design, x = _drop_spanned_slopes(sample, design, x, nominal, w)
        x = np.hstack([x, w])

    # Each parameter's column of x, and its weight at each cutpoint. A slope is subtracted from
    # every cutpoint, and a nominal column has a parameter for each threshold.
    n_slopes = len(design.names)
    nominal_names = nominal.names if nominal else []
    nominal_columns = n_slopes + np.arange(len(nominal_names)).repeat(len(threshold_names))
    columns = np.append(np.arange(n_slopes), nominal_columns)
    weights = np.hstack([-np.ones((n_cuts, n_slopes)), np.tile(cut_map, len(nominal_names))])
    structure = Structure(columns, weights, "cumulative", link, to_cutpoints)

    names = [*threshold_names, *design.names]
    for name in nominal_names:
        names += [f"nominal{cut.removeprefix('cut')}:{name}" for cut in threshold_names]
    if scale:
        names += [f"scale[{name}]" for name in scale.names]
    spec = CumulativeSpec(sample, design, x, structure, names, thresholds, nominal, scale, z)
    offsets = spec.offset(sample.frame)
    if offsets is not None and not np.isfinite(offsets).all():
        raise InputError("The offset has infinite values. Drop those rows.")
    return spec


def _optional_design(
    sample: Sample, key: str, check: SizeCheck | None = None
) -> tuple[Design | None, Array | None]:
    """The design and matrix of the "scale" or "nominal" formula; None if it has no columns."""
    if key not in sample.formulas:
        return None, None
    design, x = sample.design(sample.formulas[key], where=f"the {key} formula", check=check)
    return (design, x) if design.names else (None, None)


def _drop_spanned_slopes(
    sample: Sample, design: Design, x: Array, nominal: Design, w: Array
) -> tuple[Design, Array]:
    """Drop the slopes whose columns the nominal ones already span."""
    spanned = collinear_columns(np.hstack([w, x])) - w.shape[1]
    if not len(spanned):
        return design, x
    sample.notes.append(
        f"No slope is fitted for {listing(design.names[j] for j in spanned)}: the nominal "
        "coefficients include that effect."
    )
    null = NullSpace.find([nominal, design], np.hstack([w, x]), spanned + w.shape[1])
    null.absorbed = {t: wholly for t, wholly in null.absorbed.items() if t not in nominal.terms}
    return design.without(spanned, x, null)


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
