"""The location-scale tree's model class and function."""

from __future__ import annotations

from numbers import Real
from typing import Literal, Unpack, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import (
    Column,
    Common,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    Seed,
    WeightType,
)
from ordmodels.core.ending import end_fit
from ordmodels.core.features.keywords import model_function, refused_value
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.links import LinkLike, get_link
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.core.numerics.parallel import progress_bar, root_seed, workers
from ordmodels.core.weights import weights_warning
from ordmodels.errors import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    SeparationWarning,
    check_choice,
    check_count,
    counted,
    listing,
)
from ordmodels.formula import prepare
from ordmodels.trees.locscale.results.base import LocationScaleTreeResults
from ordmodels.trees.locscale.results.fitted import (
    COMPONENTS,
    MAX_SPLITS,
    LocationScaleFitted,
    LocationScaleSpec,
)
from ordmodels.trees.shared.candidates import Thresholds

MAX_LEVELS = 101
MAX_TOTAL_WEIGHT = 10**9


class LocationScaleTree(Model, tag="locscale.model"):
    """A cumulative link model with one tree for its location and one for its scale.

    See `locscale_tree`.
    """

    _spec: LocationScaleSpec

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        scale: str | None = "same",
        link: LinkLike = "logit",
        **common: Unpack[Common],
    ) -> None:
        chosen = get_link(link)
        if scale is not None and not (isinstance(scale, str) and (scale == "same" or "~" in scale)):
            raise InputError(f'scale must be "same", None or a formula like "~ z", not {scale!r}.')
        own = None if scale == "same" else scale
        self._sample = sample = prepare(formula, data, formulas={"scale": own}, **common)
        if sample.weight_type == "sampling":
            raise InputError(refused_value("locscale_tree", "weight_type", "sampling"))
        if len(sample.response.levels) > MAX_LEVELS:
            raise InputError(
                f"The response {sample.response.name!r} has {len(sample.response.levels)} levels, "
                f"and a location-scale tree takes up to {MAX_LEVELS}. Merge neighbouring levels."
            )
        location = sample.formula.terms
        spread = sample.formulas["scale"].terms if own else location if scale else []
        terms = list(dict.fromkeys([*location, *spread]))
        covariates, x = sample.covariates(sample.formula.with_terms(terms))
        offered = [[terms.index(term) for term in part] for part in (location, spread)]
        self._spec = LocationScaleSpec(covariates=covariates, x=x, link=chosen, offered=offered)

    def _check_weights(self) -> None:
        """The test permutes the rows that the weights stand for."""
        sample = self._sample
        fractional = int((sample.weights % 1 != 0).sum())
        if fractional:
            raise InputError(
                f"The weights are not whole numbers in {counted(fractional, 'row')}, and the "
                "permutation test takes a weight as that many rows. Use counts, or skip the test "
                "with alpha=1 and max_splits=."
            )
        if sample.total_weight >= MAX_TOTAL_WEIGHT:
            raise InputError(
                f"The weights sum to {sample.total_weight:.3g}, and the permutation test takes "
                f"fewer than {MAX_TOTAL_WEIGHT:,} rows. Skip it with alpha=1 and max_splits=."
            )

    @fit_method
    def fit(
        self,
        *,
        alpha: float = 0.05,
        permutations: int | Literal["auto"] = "auto",
        max_splits: int | None = None,
        max_depth: int | None = None,
        min_leaf: int = 1,
        thresholds: Thresholds = "quantiles",
        screen: bool = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> LocationScaleTreeResults:
        """Grow the trees. The keywords are those of `locscale_tree`."""
        options = {name: value for name, value in locals().items() if name != "self"}
        # These import numba.
        from ordmodels.trees.locscale.kernel.estimates import estimates
        from ordmodels.trees.locscale.kernel.growth import Growth, choose_permutations, new_search

        if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 < alpha <= 1:
            raise InputError(f"alpha must be above 0 and at most 1, not {alpha!r}.")
        if screen not in (True, False):
            raise InputError(f"screen must be True or False, not {screen!r}.")
        check_choice("thresholds", thresholds, get_args(Thresholds))
        min_leaf = check_count("min_leaf", min_leaf)
        if max_depth is not None:
            check_count("max_depth", max_depth, 0)
        most = MAX_SPLITS if max_splits is None else check_count("max_splits", max_splits, 0)
        if most > MAX_SPLITS:
            raise InputError(f"max_splits can be at most {MAX_SPLITS}, not {most:,}.")
        if alpha < 1:
            self._check_weights()
        elif max_splits is None and max_depth is None and min_leaf == 1:
            raise InputError(
                "alpha=1 skips the test that ends the growth. Give max_splits, max_depth or "
                "min_leaf as well."
            )

        spec = self._spec
        search = new_search(spec, self._sample, self._sample.weights, options)
        count = choose_permutations(permutations, float(alpha), search.n_available())
        # A whole number is kept as it is, so that a refit draws the same permutations.
        kept = random_state if type(random_state) is int else root_seed(random_state)
        growth = Growth(float(alpha), count, most, root_seed(kept), bool(screen))
        with workers(None, n_jobs) as pool, progress_bar(None, "Split 1", progress) as bar:
            steps = growth.run(search, pool, bar)

        options.update(
            alpha=float(alpha), min_leaf=min_leaf, screen=bool(screen), random_state=kept
        )
        found = estimates(search)
        fit = LocationScaleFitted(
            sample=self._sample,
            params=pd.Series(found.params, self._sample.response.cut_names + found.leaf_names),
            covariance=Covariance("observed", found.cov),
            llf=float(search.model.loglike),
            converged=found.stationary and not found.unbounded.any(),
            options=options,
            spec=spec,
            trees=dict(zip(COMPONENTS, search.trees, strict=True)),
            reference=dict(zip(COMPONENTS, found.reference, strict=True)),
            steps=steps,
            passed_over=growth.passed_over,
            permutations=count,
        )
        if found.unbounded.any():
            fit.blend = fit.blend_for(found.unbounded)
        _report(fit, found.unbounded, found.stationary)
        end_fit(fit)
        return LocationScaleTreeResults(self, fit)


def _report(fit: LocationScaleFitted, unbounded: np.ndarray, stationary: bool) -> None:
    """Warn of infinite estimates, a fit or a growth that stopped short, and doubtful weights."""
    if unbounded.any():
        fit.warn(
            f"The estimates of {listing(fit.params.index[unbounded])} run to "
            "infinity or are not determined, as when a leaf's rows have one level, or only "
            "extreme ones. The splits hold; those estimates do not. So that no answer is "
            "ruled out, such a leaf predicts as if it had one more row, spread over all "
            "levels. A larger min_leaf may avoid such leaves.",
            SeparationWarning,
        )
    elif not stationary:
        fit.warn(
            "The final fit stopped short of a maximum. Try a larger min_leaf or another link.",
            ConvergenceWarning,
        )
    n_splits = sum(step.accepted for step in fit.steps)
    if fit.options["max_splits"] is None and n_splits == MAX_SPLITS:
        fit.warn(
            f"Growth was cut off at the limit of {len(fit.steps)} splits. Smooth effects in many "
            "rows are better fitted by clm with splines.",
            InferenceWarning,
        )
    fit.warn(weights_warning(fit.sample, "locscale_tree"), DataWarning)


@model_function
def locscale_tree(
    formula: str,
    data: Data,
    *,
    scale: str | None = "same",
    link: LinkLike = "logit",
    alpha: float = 0.05,
    permutations: int | Literal["auto"] = "auto",
    max_splits: int | None = None,
    max_depth: int | None = None,
    min_leaf: int = 1,
    thresholds: Thresholds = "quantiles",
    screen: bool = True,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> LocationScaleTreeResults:
    """Grow Tutz and Berger's location-scale tree for a binary or ordinal response.

    The model is P(Y ≤ c) = F((θ[c] − β[location leaf]) / exp(γ[scale leaf])). Each step takes the
    split, in either tree, with the largest likelihood ratio, if a permutation test accepts it.

    Parameters
    ----------
    formula : str
        The response and the location's covariates, such as ``"y ~ age + sex"`` or ``"y ~ ."``.
    data : DataFrame
        Covariates can be numbers, ordered categoricals or nominal.
    scale : str or None
        The scale's covariates: "same", a formula such as ``"~ z"``, or None for no scale tree.
    link : str or Link
        The distribution F.
    alpha : float
        A split is tested at `alpha` over the number of covariates that can split its leaf, summed
        over both components. 1 skips the tests.
    permutations : int or "auto"
        "auto" takes 1,000, or 5 over the test's level if that is more.
    max_splits : int, optional
        The most splits in both trees together.
    max_depth : int, optional
        The most splits between a root and a leaf.
    min_leaf : int
        The fewest rows in a leaf, counted with their weights.
    thresholds : {"quantiles", "all"}
        Where a number may be split: at its 5%, ..., 95% quantiles (at each value if it has up to
        50 whole ones), or midway between any two neighbouring values.
    screen : bool
        Whether to skip fits that a score test shows to be far from mattering.
    random_state : int or Generator, optional
        Seeds the permutations. The trees do not depend on `n_jobs`.
    n_jobs : int, optional
        Processes for the permutations.
    progress : bool, optional
        By default, long runs show progress on a terminal and in a notebook.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. Weights are frequencies.

    Returns
    -------
    LocationScaleTreeResults

    Examples
    --------
    >>> import ordmodels as om
    >>> data = om.datasets.simulate_locscale(1000, random_state=2)
    >>> fit = om.locscale_tree("y ~ x3 + x6", data, max_splits=2, random_state=0)
    >>> fit.splits[["component", "variable"]].to_numpy().tolist()
    [['location', 'x3'], ['scale', 'x6']]
    """
    return fit_from(LocationScaleTree, locals())
