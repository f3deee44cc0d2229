"""`clmm` and its Model class."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pandas as pd

from ordmodels.aliases import (
    Array,
    Column,
    Common,
    CovType,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    WeightType,
)
from ordmodels.core.ending import end_fit
from ordmodels.core.features.keywords import model_function, refused_value
from ordmodels.core.inference.covariance import Clusters, Covariance
from ordmodels.core.links import LinkLike, get_link
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.errors import (
    ConvergenceWarning,
    InferenceWarning,
    InputError,
    SeparationWarning,
    check_count,
    counted,
    listing,
)
from ordmodels.formula import as_frame, prepare, require
from ordmodels.formula.language.random_terms import split_random
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.model.cumulative import (
    CumulativeSpec,
    Thresholds,
    cumulative_spec,
    threshold_map,
)
from ordmodels.mixed import diagnostics
from ordmodels.mixed.fitting import Estimate, Start, by_factor, link_variance
from ordmodels.mixed.reading import limits
from ordmodels.mixed.reading.groupings import Grouping, read_groupings
from ordmodels.mixed.reading.limits import Quadrature
from ordmodels.mixed.results.base import CumulativeLinkMixedResults
from ordmodels.mixed.results.fitted import MixedFit, units_of


class CumulativeLinkMixed(Model, tag="mixed.model"):
    """The model that `clmm` fits.

    Random terms need a formula, so make it by ``CumulativeLinkMixed.from_formula(formula, data)``,
    which takes the keywords of `clmm`.
    """

    _spec: CumulativeSpec
    _groupings: list[Grouping]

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
        **common: Unpack[Common],
    ) -> None:
        link = limits.check_link(get_link(link))
        fixed, terms = split_random(formula)
        if isinstance(formula, str) and not terms:
            raise InputError(
                f"The formula {formula!r} has no random term. Add one in brackets, as in "
                '"y ~ x + (1 | id)", or use clm.'
            )
        data = as_frame(data)
        formulas: dict[str | int, str | None] = {"scale": scale, "nominal": nominal}
        per_row = {"offset": offset, "groups": groups}
        for number, term in enumerate(terms):
            formulas[number] = f"~ {term.slopes}"
            for name in term.columns:
                require(data, name, "A random term")
                per_row[f"level of {name}"] = name
        sample = prepare(fixed, data, formulas=formulas, columns=per_row, **common)
        if sample.weight_type == "sampling":
            raise InputError(refused_value("clmm", "weight_type", "sampling"))
        sample.formula.text = formula
        _, threshold_names = threshold_map(thresholds, sample.response.cut_names)
        limits.check_formulas(sample, len(threshold_names))
        self._sample = sample
        self._spec = cumulative_spec(sample, link, thresholds)
        self._groupings = read_groupings(sample, terms)

    @fit_method
    def fit(
        self,
        *,
        quadrature: Quadrature = "auto",
        cov_type: CovType | None = None,
        groups: Column | None = None,
        maxiter: int = MAXITER,
    ) -> CumulativeLinkMixedResults:
        """Maximise the marginal likelihood.

        Parameters
        ----------
        quadrature, cov_type, groups, maxiter
            As in `clmm`.
        """
        spec = self._spec
        sample = self._sample
        groupings = self._groupings
        points = limits.chosen_points(quadrature, groupings)
        maxiter = check_count("maxiter", maxiter)
        covariance = Covariance.chosen(sample, cov_type, groups)
        if covariance.uses_expected:
            raise InputError('A mixed model has no expected information. Use cov_type="observed".')
        units = units_of(groupings) if covariance.is_sandwich else None
        problem = spec.problem()
        effects = [grouping.effects(sample.frame) for grouping in groupings]
        n_fixed = problem.n_params
        limits.check_size(groupings, effects, n_fixed)

        start = Start.of(spec, problem, effects, points or 1)
        estimate = Estimate.of(
            problem, start.surface, groupings, start.point, maxiter, choose=points is None
        )
        top = estimate.top
        joint = estimate.covariance(covariance, units)
        modes, errors = estimate.group_effects(groupings)

        found = list(start.problems)
        for grouping in groupings:
            found += diagnostics.in_the_data(sample, grouping)
            if not covariance.is_sandwich:  # which has its own warning of few clusters
                found += diagnostics.few_groups(spec.design, problem.x, grouping)
        separated = start.unbounded.any() or any(kind is SeparationWarning for _, kind in found)
        undetermined = estimate.open[:n_fixed].any(axis=1)
        shares = sample.weights / sample.total_weight
        fit = MixedFit(
            sample=sample,
            spec=spec,
            params=pd.Series(estimate.values[:n_fixed], spec.names),
            covariance=covariance.with_root(joint.part(slice(n_fixed))),
            llf=float(top.value),
            converged=top.converged and not separated and not undetermined.any(),
            options={"quadrature": quadrature, "cov_type": covariance.kind, "maxiter": maxiter},
            iterations=top.iterations,
            unbounded=[spec.names[j] for j in np.flatnonzero(start.unbounded | undetermined)],
            on_boundary=False,
            groupings=groupings,
            entries=estimate.values[n_fixed:],
            joint=joint.matrix(),
            joint_root=joint,
            level=estimate.open,
            points=estimate.surface.points,
            settled=points is None and not top.unsettled,
            singular=estimate.singular,
            moments=[_second_moments(g.z(sample.frame), shares) for g in groupings],
            working_moments=[_second_moments(own.z, shares) for own in effects],
            noise=link_variance(spec.structure.link),
            centre=np.empty(0) if spec.z is None else shares @ spec.z,
            modes=modes,
            mode_errors=errors,
        )
        if not separated:
            found += _problems_at_maximum(fit, estimate)
        for message, category in found:
            fit.warn(message, category)
        outermost = None if units is None else Clusters(units, int(units.max()) + 1)
        end_fit(fit, clusters=outermost)
        return CumulativeLinkMixedResults(self, fit)


def _second_moments(z: Array, shares: Array) -> Array:
    """The mean of z z' over the rows, weighted by shares that sum to 1."""
    return z.T * shares @ z


def _problems_at_maximum(fit: MixedFit, estimate: Estimate) -> list[diagnostics.Problem]:
    """The warnings that the maximum itself deserves."""
    found: list[diagnostics.Problem] = []
    for grouping, entries in zip(fit.groupings, by_factor(fit.groupings, fit.entries), strict=True):
        found += diagnostics.on_the_boundary(grouping, entries)
    found += _convergence_problems(fit, estimate)
    found += _quadrature_problems(fit, estimate)
    return found


def _convergence_problems(fit: MixedFit, estimate: Estimate) -> list[diagnostics.Problem]:
    """Whether the solver stopped short, or the likelihood is flat in some direction."""
    top = estimate.top
    found: list[diagnostics.Problem] = []
    flat_entries = estimate.open[len(fit.params) :].any(axis=1)
    flat = by_factor(fit.groupings, flat_entries)
    factors = listing(g.name for g, own in zip(fit.groupings, flat, strict=True) if own.any())
    if not top.converged:
        message = (
            f"The fit did not converge in {counted(top.iterations, 'iteration')}. Raise maxiter, "
            "or simplify the random terms."
        )
        found.append((message, ConvergenceWarning))
    elif fit.unbounded:
        also = f", with the variances of {factors}" if factors else ""
        message = (
            f"The data leave {listing(fit.unbounded)} open{also}: "
            "other values, perhaps infinite ones, fit equally well, so these estimates and their "
            "standard errors mean nothing. Simplify the model."
        )
        found.append((message, ConvergenceWarning))
    elif factors and not fit.singular:
        message = (
            f"The data cannot tell apart the variances and correlations of {factors}: other values "
            "fit equally well. The fixed effects and their standard errors are valid. Remove one "
            "of those random effects."
        )
        found.append((message, InferenceWarning))
    return found


def _quadrature_problems(fit: MixedFit, estimate: Estimate) -> list[diagnostics.Problem]:
    """Whether the integral over the random effects is in doubt."""
    top = estimate.top
    found: list[diagnostics.Problem] = []
    share = _random_share(fit) if fit.points == 1 else 0.0
    if share > 0.95:
        message = (
            f"The random effects make up {share:.1%} of the latent variance, so they all but "
            "determine the response. Laplace's approximation is unreliable there. Simplify the "
            "random terms, or with one grouping factor use more points, as in quadrature=15."
        )
        found.append((message, InferenceWarning))
    if top.unsettled > 1e-3:
        message = (
            f"The quadrature has not settled at {fit.points} points: more change the "
            f"log-likelihood by {top.unsettled:.2g}. That happens where a variance is huge, and "
            "the response hardly varies within groups. Compare other values of quadrature=."
        )
        found.append((message, ConvergenceWarning))
    return found


def _random_share(fit: MixedFit) -> float:
    """The random effects' share of the latent variance: the sum of the intraclass correlations."""
    kinds = np.array([kind for _, kind, _ in fit.components.labels])
    return float(fit.components(fit.values)[kinds == "icc"].sum())


@model_function
def clmm(
    formula: str,
    data: Data,
    *,
    link: LinkLike = "logit",
    scale: str | None = None,
    nominal: str | None = None,
    thresholds: Thresholds = "flexible",
    offset: Column | None = None,
    quadrature: Quadrature = "auto",
    cov_type: CovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> CumulativeLinkMixedResults:
    """Fit a cumulative link model with normal random effects.

    ``P(Y <= j) = F((cut[j] + w'nominal[j] - x'b - offset - random effects) / exp(z'scale))``, so
    a positive slope makes higher levels more likely within a group. See :doc:`/models/clmm`.

    Parameters
    ----------
    formula : str
        As in `clm`, with random terms in lme4's syntax: ``(1 | id)``, ``(1 + t | id)``,
        ``(1 + t || id)``, ``(1 | school/class)``, ``(1 | id) + (1 | item)``.
    data : DataFrame
        A row for each response.
    link : {"logit", "probit", "cloglog", "loglog"}
        The F above.
    scale, nominal, thresholds, offset
        As in `clm`.
    quadrature : "auto" or int
        The adaptive Gauss-Hermite points in each dimension; 1 is Laplace's approximation. For one
        grouping factor with one or two effects, ``"auto"`` adds points until the printed digits
        settle. For any other structure it is Laplace's approximation.
    cov_type : {"observed", "robust", "cluster"}, optional
        By default ``"observed"``. ``"robust"`` is the sandwich over the outermost groups.
    groups : str or array_like, optional
        Clusters for the sandwich, each of which holds whole groups. The grouping factors
        themselves go in the formula.
    maxiter : int
        The most steps of the solver.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. A weight repeats its row within its groups. Sampling weights are
        refused.

    Returns
    -------
    CumulativeLinkMixedResults

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())
    >>> round(float(fit.params["temp[T.warm]"]), 3), round(float(fit.icc["judge"]), 3)
    (3.062, 0.281)
    """
    return fit_from(CumulativeLinkMixed, locals())
