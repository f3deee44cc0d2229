"""The Heagerty-Zeger marginal model for clustered ordinal answers."""

from __future__ import annotations

import copy
from typing import Any, Unpack, get_args

from ordmodels.aliases import Column, Common, Data, Levels, Missing, Names, NaValues, WeightType
from ordmodels.core.features.keywords import model_function
from ordmodels.core.links import Link, LinkLike, get_link
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.core.routing import to_clmm
from ordmodels.errors import InferenceWarning, check_choice, warn
from ordmodels.formula.language.random_terms import has_random_terms
from ordmodels.formula.survey import Survey
from ordmodels.gee.fitting import GEECovType, Start, fit_spec
from ordmodels.gee.kernel.layout import Method
from ordmodels.gee.reading.spec import GEESpec
from ordmodels.gee.results.base import OrdinalGEEResults


class OrdinalGEE(Model, tag="gee.model"):
    """The model behind `ordgee`.

    ``OrdinalGEE.from_formula(formula, data, ...)`` takes the keywords of `ordgee`.

    Parameters
    ----------
    endog : array_like
        The answers: a vector, with ``groups=`` (and ``item=``) of the same length, or a matrix
        with a row for each person and a column for each item.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `ordgee`.
    """

    _methods = get_args(Method)
    _spec: GEESpec
    #: The method and cov_type of a `fit` that is given None for them.
    _defaults: dict[str, Any]

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        groups: Column | None = "id",
        item: Column | None = "item",
        association: str = "exchangeable",
        method: Method = "gee1",
        link: LinkLike = "logit",
        cov_type: GEECovType = "robust",
        dropout: str | None = None,
        survey: Survey | None = None,
        **common: Unpack[Common],
    ) -> None:
        link = get_link(link)
        self._defaults = {
            "method": check_choice("method", method, get_args(Method)),
            "cov_type": check_choice("cov_type", cov_type, get_args(GEECovType)),
        }
        options = {"groups": groups, "item": item, "dropout": dropout, "survey": survey, **common}
        self._spec = GEESpec(formula, data, link, association, options)
        self._sample = self._spec.sample

    @property
    def link(self) -> Link:
        """The link function."""
        return self._spec.link

    @property
    def association(self) -> str:
        """The association model's name or formula."""
        return self._spec.association.text

    @fit_method
    def fit(
        self,
        *,
        association: str | None = None,
        method: Method | None = None,
        cov_type: GEECovType | None = None,
        start_params: Start = None,
        maxiter: int = 100,
        tol: float = 1e-6,
    ) -> OrdinalGEEResults:
        """Solve the estimating equations.

        Parameters
        ----------
        association, method, cov_type : str, optional
            As in `ordgee`. By default, what the model was made with.
        start_params : Series or array_like, optional
            Starting values for `params`. A Series is matched by name. With a heavy-tailed link,
            further starts are tried too.
        maxiter : int
            The most scoring steps.
        tol : float
            The fit has converged when the next step would move no predictor by more than this.

        Examples
        --------
        >>> import ordmodels as om
        >>> model = om.OrdinalGEE.from_formula("y ~ trt + day", om.datasets.load_koch())
        >>> round(float(model.fit(method="alr").assoc_params["alpha"]), 3)
        1.402
        """
        model = self
        if association is not None and association != self.association:
            model = with_spec(self, self._spec.changed(association=association))
        method = self._defaults["method"] if method is None else method
        cov_type = self._defaults["cov_type"] if cov_type is None else cov_type
        fit = fit_spec(model._spec, method, cov_type, maxiter, tol, start_params)
        return OrdinalGEEResults(model, fit)


def spec_of(model: OrdinalGEE) -> GEESpec:
    """The answers and designs behind a model."""
    return model._spec


def with_spec(model: OrdinalGEE, spec: GEESpec) -> OrdinalGEE:
    """`model` with other terms or another association."""
    if spec is model._spec:
        return model
    twin = copy.copy(model)
    twin._spec = spec
    twin._sample = spec.sample
    if twin._fit_defaults and spec.names != model._spec.names:
        twin._fit_defaults = {**twin._fit_defaults, "start_params": None}
    return twin


@model_function
def ordgee(
    formula: str,
    data: Data,
    *,
    groups: Column | None = "id",
    item: Column | None = "item",
    association: str = "exchangeable",
    method: Method = "gee1",
    link: LinkLike = "logit",
    cov_type: GEECovType = "robust",
    dropout: str | None = None,
    start_params: Start = None,
    maxiter: int = 100,
    tol: float = 1e-6,
    survey: Survey | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> OrdinalGEEResults:
    """Fit a marginal model to several ordinal answers from each person.

    The mean model is logit P(Y > c) = θ[c] + x'β, so a positive coefficient means higher
    answers. Two answers of one person are tied by global odds ratios. See :doc:`/models/gee`.

    Parameters
    ----------
    formula : str
        ``"y ~ sex*item"`` for one row an answer, or ``"q1 + q2 + q3 ~ sex*item"`` for one row a
        person. It may use ``cutoff``, ``at()`` and ``hinge()``.
    data : DataFrame
        Rows may come in any order, and people may skip items.
    groups : str or array_like
        Whose answer each row is: a person, or a cluster such as a school. Wide data need none.
    item : str, array_like or None
        Which item each row answers. With None, or with no column "item", it is the row's position
        in its group. For wide data, the name that the formula uses for the items.
    association : str
        "independence", "exchangeable", "distance", "pairwise", "unstructured", or a formula in
        ``item1``, ``item2``, ``pair``, ``distance``, ``cutoff1``, ``cutoff2``,
        ``cutoff_distance`` and the person's covariates. "exchangeable" takes clusters of
        thousands of rows.
    method : {"gee1", "alr", "gee2"}
        How the odds ratios are estimated. GEE2's coefficients need a correct association model.
    link : str or Student
        The F in P(Y ≤ c) = F(−θ[c] − x'β).
    cov_type : {"robust", "naive", "bias_reduced"}
        The sandwich, the model-based covariance, or Mancl and DeRouen's sandwich for few people.
    dropout : str, optional
        A logistic model for leaving after a visit, such as ``"~ C(previous) + trt"``, where
        ``previous`` is the answer at that visit. Answers are weighted by their inverse chance of
        being seen. The items are the visits, and a person leaves at the first that they miss.
    start_params, maxiter, tol
        See `OrdinalGEE.fit`.
    survey : Survey, optional
        The design of a sample survey, which then gives the weights and the covariance.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. ``levels={item: [...]}`` gives each item its own levels and
        cutpoints. Only under independence may weights differ within a person.

    Returns
    -------
    OrdinalGEEResults

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.ordgee("y ~ sex*item", om.datasets.load_neuroticism())
    >>> round(float(fit.assoc_params["alpha"]), 3)
    1.716

    Wide data have the items on the left. Here each pair of items gets its own odds ratio.

    >>> wide = om.datasets.load_bfi()
    >>> fit = om.ordgee("N1 + N2 + N3 ~ item + age", wide, association="unstructured")
    >>> fit.assoc_params.round(1).to_dict()
    {'pair[N1,N2]': 2.9, 'pair[N1,N3]': 2.0, 'pair[N2,N3]': 2.0}

    With simulated dropout, a higher first answer makes a second less likely. The weights
    bring back the shift between the items, which is 0.7 in the complete data.

    >>> wide = wide.dropna(subset=["N1", "N2"])
    >>> wide["N2"] = wide["N2"].mask(wide["age"] % 8 < wide["N1"] - 1)
    >>> fit = om.ordgee("N1 + N2 ~ item", wide, dropout="~ previous")
    >>> round(float(fit.params["item[T.N2]"]), 1)
    0.7
    """
    if has_random_terms(formula):
        mixed = to_clmm(ordgee, locals(), "link")
        warn(
            "A GEE has no random terms, so this formula was fitted by clmm. Its slopes hold a "
            "person's effects fixed, and are larger than a GEE's; its cutpoints have the opposite "
            "sign. Call clmm for this fit, or drop the terms and use groups= for a GEE.",
            InferenceWarning,
        )
        return mixed
    return fit_from(OrdinalGEE, locals())
