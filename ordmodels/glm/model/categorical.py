"""GLMs for a categorical response in (ratio, link, design) terms: `catglm`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like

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
from ordmodels.core.links import LinkLike, get_link
from ordmodels.core.model import fit_from
from ordmodels.errors import InputError, NotApplicableError, check_choice, listing, suggestion
from ordmodels.formula import Design, Response, Sample, collinear_columns, match_labels, prepare
from ordmodels.formula.survey import Survey
from ordmodels.glm.diagnostics.methods import CheckedResults
from ordmodels.glm.fitting import reduction
from ordmodels.glm.fitting.leverage import GLMCovType
from ordmodels.glm.kernel.block import check_size, size_check
from ordmodels.glm.kernel.fitting import MAXITER, Fit
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.kernel.ratios import RATIOS, RatioName
from ordmodels.glm.model.base import GLM
from ordmodels.glm.reading import GLMSpec
from ordmodels.glm.results.fitted import GLMFit
from ordmodels.postfit.effects.linpred import Latent, linpred_of, uneven_columns

DesignName: TypeAlias = Literal["proportional", "complete"]
Constraints: TypeAlias = Mapping[str, DesignName | ArrayLike]
DESIGNS: tuple[DesignName, ...] = get_args(DesignName)


def level_code(response: Response, label: object, option: str) -> int:
    """The position of a level that the user has named."""
    known = [*response.levels, *response.unused]
    code = -1 if is_list_like(label) else int(match_labels([label], known, response.name)[0])
    if not 0 <= code < len(response.levels):
        raise InputError(
            f"{option} names {label!r}, which {response.name!r} does not have in the rows used. "
            f"Its levels are {listing(response.levels, 12)}.{suggestion(label, response.levels)}"
        )
    return code


def response_kind(ratio: RatioName) -> Literal["nominal", "ordinal"]:
    """What this ratio asks of the response."""
    return "nominal" if check_choice("ratio", ratio, RATIOS) == "reference" else "ordinal"


def ratio_cutpoints(
    sample: Sample, ratio: RatioName, reference: Hashable, declared: bool
) -> tuple[int | None, list[Hashable], list[str]]:
    """The reference level's code, if the ratio has one; and each cutpoint's level and name.

    `declared` says whether the user gave the levels, and with them an order.
    """
    response = sample.response
    if not response.ordered and response.factor is not None:
        # The model needs no order, but where there is one it gives cumprob and mean a meaning.
        dtype = response.factor.column(sample.frame).dtype
        response.ordered = bool(getattr(dtype, "ordered", dtype.kind in "biuf")) or declared
    levels = response.levels
    if ratio != "reference":
        if reference is not None:
            raise InputError(f'reference= is for ratio="reference", and the ratio is {ratio!r}.')
        return None, levels[:-1], response.cut_names
    code = len(levels) - 1 if reference is None else level_code(response, reference, "reference")
    cutoffs = levels[:code] + levels[code + 1 :]
    return code, cutoffs, [f"cut[{level}|{levels[code]}]" for level in cutoffs]


def ratio_words(structure: Structure, response: Response) -> tuple[str, str, Hashable]:
    """The ratio's event, what a rise in its predictor does, and the reference level."""
    reference = response.levels[-1 if structure.reference is None else structure.reference]
    scale = response.scale
    y = response.name
    if structure.ratio == "cumulative":
        event = f"P({scale.event('j')})"
        meaning = scale.more_likely(later=False, named=True)
    elif structure.ratio == "sequential":
        event = f"P({y} = j | {scale.event_from('j')})"
        meaning = f"stopping at j, and so {scale.lower()}, more likely"
    elif structure.ratio == "adjacent":
        event = f"P({y} = j | {y} is j or {scale.next_level()})"
        meaning = f"the {scale.comparative(later=False)} of two neighbours more likely"
    else:
        event = f"P({y} = j | {y} is j or {reference})"
        meaning = f"level j more likely against {reference}"
    return event, meaning, reference


def _constraint(key: str, value: object, cutoffs: Sequence[Hashable]) -> tuple[Array, list[str]]:
    """A column's weights at the cutpoints, and the prefix of each of its parameters' names."""
    if isinstance(value, str):
        if check_choice(f"constraints[{key!r}]", value, DESIGNS) == "complete" and len(cutoffs) > 1:
            return np.eye(len(cutoffs)), [f"cutoff[{label}]:" for label in cutoffs]
        return np.ones((len(cutoffs), 1)), [""]
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or len(matrix) != len(cutoffs) or not np.isfinite(matrix).all():
        raise InputError(
            f'constraints[{key!r}] must be "proportional", "complete", or a matrix of finite '
            f"numbers with a row for each of the {len(cutoffs)} cutpoints."
        )
    if not matrix.size or np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        raise InputError(f"The columns of constraints[{key!r}] must be linearly independent.")
    n_params = matrix.shape[1]
    if n_params == 1:
        return matrix, [""]
    return matrix, [f"constraint[{k + 1}]:" for k in range(n_params)]


def _constraint_keys(design: Design) -> dict[int, tuple[str, str]]:
    """For each column that can take a constraint, the keys that name it: its own and its term's."""
    keys = {}
    for j, term in enumerate(design.column_terms):
        if not any(design.factors[code].on_cutoff for code in term):
            keys[j] = (design.names[j], ":".join(term))
    return keys


def _check_constraint_keys(given: Constraints, keys: dict[int, tuple[str, str]]) -> None:
    """Refuse a constraint that names no term or column."""
    names: list[str] = []
    for column_name, term_name in keys.values():
        names += [term_name, column_name]
    known = list(dict.fromkeys(names))
    unknown = [key for key in given if key not in known]
    if unknown:
        raise InputError(
            f"constraints names {listing(unknown)}, but the terms and columns that can take one "
            f"are {listing(known, 12) or 'none'}.{suggestion(unknown[0], known)}"
        )


def expand(
    design: Design, cutoffs: Sequence[Hashable], default: str, constraints: Constraints | None
) -> Design:
    """The design with a parameter for each column of each constraint matrix.

    Terms with `cutoff` already say how they vary, and stay as they are.
    """
    if constraints is not None and not isinstance(constraints, Mapping):
        raise InputError('constraints must be a dict by term, such as {"age": "complete"}.')
    given = dict(constraints or {})
    keys = _constraint_keys(design)
    _check_constraint_keys(given, keys)
    source: list[int] = []
    names: list[str] = []
    weights = [np.empty((len(cutoffs), 0))]
    for j, name in enumerate(design.names):
        if j in keys:
            # A constraint on the column comes before one on its whole term.
            named = [key for key in keys[j] if key in given]
            key = named[0] if named else name
            matrix, prefixes = _constraint(key, given.get(key, default), cutoffs)
        else:
            matrix = design.cut_weights[:, [j]]
            prefixes = [""]
        source += [j] * len(prefixes)
        names += [prefix + name for prefix in prefixes]
        weights.append(matrix)
        check_size(len(cutoffs) + len(names))
    return replace(
        design,
        names=names,
        column_terms=[design.column_terms[j] for j in source],
        row_column=design.row_column[source],
        cut_weights=np.hstack(weights),
    )


@dataclass(eq=False, repr=False)
class CategoricalSpec(GLMSpec, tag="glm.categorical_spec"):
    """A (ratio, link, design) model."""

    design_name: DesignName | Literal["custom"]
    #: Why it cannot be fitted alone, as when it is part of a larger model; empty if it can.
    no_refit: str = ""

    def solve(self, problem: Problem, maxiter: int = MAXITER) -> Fit:
        if self.no_refit:
            raise NotApplicableError(self.no_refit)
        return super().solve(problem, maxiter)

    @property
    def slope_pattern(self) -> Array | None:
        if self.design_name == "complete":
            return np.eye(self.structure.n_cuts)
        return None if self.design_name == "custom" else super().slope_pattern


class CategoricalFit(GLMFit, tag="glm.categorical_fit"):
    title = "Categorical GLM"
    declared_as = "catglm"
    spec: CategoricalSpec

    def lacks(self, need: Need) -> str:
        if self.spec.no_refit and need in (Need.REFIT, Need.NULL_TEST):
            return self.spec.no_refit
        return super().lacks(need)

    def kind(self) -> list[tuple[str, str]]:
        structure = self.spec.structure
        design = self.spec.design_name
        triplet = [("Ratio", structure.ratio), ("Link", structure.link.name), ("Design", design)]
        return triplet + reduction.kind(self.options)

    def linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        eta = self.spec.eta(self.params.to_numpy(), frame)
        return pd.DataFrame(eta, columns=self.params.index[: eta.shape[1]])

    def latent(self, frame: pd.DataFrame) -> Latent:
        """`linpred`, for marginal means."""
        uneven = uneven_columns(self.spec.design)
        return replace(linpred_of(self, frame), uneven=uneven, meaning=self.slope_meaning())

    def slope_meaning(self) -> str:
        meaning = ratio_words(self.spec.structure, self.response)[1]
        if (self.spec.design.cut_weights < 0).any():
            return f"{meaning}, where the constraint is positive"
        return meaning


class CategoricalGLMResults(CheckedResults, tag="glm.categorical_results"):
    """A fitted categorical GLM. See `catglm`."""

    _fit: CategoricalFit

    def _notes(self) -> list[str]:
        structure = self._fit.spec.structure
        event, meaning, _ = ratio_words(structure, self._fit.response)
        slopes = "b" if self._fit.spec.design_name == "proportional" else "b[j]"
        return [
            f"Model: {structure.link}({event}) = cut[j] + x'{slopes}",
            f"A positive slope makes {meaning}.",
            *self._fit.reduction_notes(),
        ]


class CategoricalGLM(GLM, tag="glm.categorical"):
    """The model that `catglm` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `catglm`, but for those of `fit`.
    """

    _fitted = CategoricalFit
    _results = CategoricalGLMResults

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        ratio: RatioName = "cumulative",
        link: LinkLike = "logit",
        design: DesignName | None = None,
        reference: Hashable = None,
        constraints: Constraints | None = None,
        groups: Column | None = None,
        survey: Survey | None = None,
        **common: Unpack[Common],
    ) -> None:
        kind = response_kind(ratio)
        per_row = {"groups": groups}
        sample = prepare(
            formula, data, columns=per_row, response=kind, cutoff=True, survey=survey, **common
        )
        declared = common.get("levels") is not None
        link = get_link(link)
        code, cutoffs, names = ratio_cutpoints(sample, ratio, reference, declared)
        if design is None:
            design = "complete" if ratio == "reference" else "proportional"
        check_choice("design", design, DESIGNS)
        has_cutoff = any(factor.on_cutoff for factor in sample.factors.values())
        all_vary = design == "complete" and not constraints and not has_cutoff
        check = size_check(len(cutoffs), len(cutoffs) if all_vary else 1)
        columns, x = sample.design(cutoffs=cutoffs, drop_collinear=False, check=check)
        varied = columns.has_cutoff or bool(constraints)
        if not varied:  # the cheap check, before each column becomes many
            columns, x = sample.drop_columns(columns, x, collinear_columns(x))
        columns = expand(columns, cutoffs, design, constraints)
        if varied:
            collinear = collinear_columns(x, columns.row_column, columns.cut_weights)
            columns, x = sample.drop_columns(columns, x, collinear)
        structure = Structure(columns.row_column, columns.cut_weights, ratio, link, None, code)
        design_name: DesignName | Literal["custom"] = "custom" if varied else design
        self._sample = sample
        self._spec = CategoricalSpec(
            sample, columns, x, structure, names + columns.names, design_name
        )


@model_function
def catglm(
    formula: str,
    data: Data,
    *,
    ratio: RatioName = "cumulative",
    link: LinkLike = "logit",
    design: DesignName | None = None,
    reference: Hashable = None,
    constraints: Constraints | None = None,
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
) -> CategoricalGLMResults:
    """Fit a GLM for a categorical response, given by its ratio, link and design.

    ``ratio[j] = F(cut[j] + x'b[j])``. The sign is opposite to that of `clm`.

    Parameters
    ----------
    formula : str
        The response and the terms, which may use ``cutoff``.
    data : DataFrame
        The rows.
    ratio : {"cumulative", "sequential", "adjacent", "reference"}
        P(Y ≤ j); P(Y = j | Y ≥ j); P(Y = j | Y is j or j + 1); P(Y = j | Y is j or the reference).
        The last needs no order, and with the logit link is multinomial regression.
    link : str or Student
        As in `clm`.
    design : {"proportional", "complete"}, optional
        One slope for all j, or one for each. By default complete for the reference ratio, and
        proportional for the others.
    reference : optional
        The reference ratio's reference level; by default the last.
    constraints : dict, optional
        Exceptions to `design`, by the name of a term or column: ``"proportional"``,
        ``"complete"``, or a matrix H with a row for each j, for which b = H @ parameters.
    cov_type, groups, maxiter, bias_reduction
        As in `clm`.
    survey : Survey, optional
        The design of a sample survey, which then gives the weights and the covariance.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    CategoricalGLMResults

    Examples
    --------
    >>> import ordmodels as om
    >>> housing = om.datasets.load_housing()
    >>> fit = om.catglm("Sat ~ Infl", housing, weights="Freq", ratio="adjacent")
    >>> fit.params.round(2)
    cut[Low|Medium]     0.52
    cut[Medium|High]   -0.04
    Infl[T.Medium]     -0.36
    Infl[T.High]       -0.79
    dtype: float64
    """
    return fit_from(CategoricalGLM, locals())
