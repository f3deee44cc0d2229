"""Nested logit and conditional logit on long choice data: `nested_logit`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import (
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
from ordmodels.core.features.keywords import model_function
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.links import LinkLike
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.errors import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    SeparationWarning,
    check_choice,
    check_count,
    listing,
)
from ordmodels.formula import Formula
from ordmodels.formula.language.syntax import has_intercept
from ordmodels.formula.survey import Survey
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.model.categorical import level_code
from ordmodels.partition.nested.kernel.estimation import (
    Estimate,
    estimate,
    identified,
    within_cases,
)
from ordmodels.partition.nested.kernel.likelihood import Choices
from ordmodels.partition.nested.reading.cases import Cases, check_per_case, nest_key, read_cases
from ordmodels.partition.nested.reading.links import NodeLinks
from ordmodels.partition.nested.reading.utilities import (
    Collinear,
    LambdaRule,
    Source,
    Utilities,
    read_lambdas,
)
from ordmodels.partition.nested.results.base import NestedLogitResults
from ordmodels.partition.nested.results.fitted import NestedFit
from ordmodels.partition.reading.tree import repeats

Method: TypeAlias = Literal["fiml", "two_step"]


class NestedLogit(Model, tag="nested.model"):
    """The model that `nested_logit` fits.

    Parameters
    ----------
    endog : array_like
        Whether each row was chosen.
    exog : array_like, optional
        The attributes, with no constant.
    **options
        The keywords of `nested_logit`. `case` and `alternative` may be arrays.
    """

    _methods = get_args(Method)
    _spec: Cases
    _reference: int
    _constants: bool
    _lambdas: LambdaRule | float | Mapping[Any, float]
    _attributes: Source
    _by_nest: dict[str, Source]
    _chooser: Source | None
    _links: NodeLinks | None = None

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        case: Column | None = None,
        alternative: Column | None = None,
        nests: Mapping[Any, Sequence[Any]] | None = None,
        chooser: str | None = None,
        by_nest: str | Mapping[Any, str] | None = None,
        constants: bool = True,
        reference: Hashable | None = None,
        lambdas: LambdaRule | float | Mapping[Any, float] = "each",
        link: LinkLike | Mapping[Any, LinkLike] = "logit",
        groups: Column | None = None,
        survey: Survey | None = None,
        **common: Unpack[Common],
    ) -> None:
        if case is None or alternative is None:
            raise InputError(
                "Choice data need case= (the column that says who chooses) and alternative=."
            )
        if not isinstance(constants, bool):
            raise InputError(f"constants must be True or False, not {constants!r}.")
        if nests is None and (by_nest is not None or lambdas not in ("each", 1)):
            raise InputError("by_nest= and lambdas= need nests=.")
        columns = {"case": case, "alternative": alternative, "groups": groups}
        options = {**common, "survey": survey}
        cases = read_cases(formula, data, columns, nests, chooser, by_nest, options)
        self._spec = cases
        self._sample = cases.sample
        everyone = range(len(cases.alternatives.levels))
        self._reference = everyone[-1]
        if reference is not None:
            self._reference = level_code(cases.alternatives, reference, "reference")
        written_out = (text for text in (formula, chooser) if text is not None)
        self._links = NodeLinks.read(link, cases, self._reference)
        self._constants = constants and all(map(has_intercept, written_out))
        self._lambdas = dict(lambdas) if isinstance(lambdas, Mapping) else lambdas
        read_lambdas(lambdas, cases.nests, False, np.ones(len(cases.nests), dtype=bool))

        self._read_sources(everyone)

    def _read_sources(self, everyone: Sequence[int]) -> None:
        """Make the designs of the attributes, of each nest's covariates and of the chooser's."""
        sample = self._sample
        cases = self._spec
        self._attributes = self._source(sample.formula, everyone)
        nest_names = {nest_key(name): name for name in cases.nests}
        self._by_nest = {}
        for key, formula in sample.formulas.items():
            if key in nest_names:
                name = nest_names[key]
                self._by_nest[name] = self._source(formula, cases.nests[name])
        self._chooser = None
        chooser = sample.formulas.get("chooser")
        if chooser is None:
            return
        used = []
        for code in chooser.codes:
            used.extend(sample.factors[code].variables)
        varying = [name for name in dict.fromkeys(used) if name not in cases.constant]
        if varying:
            raise InputError(
                f"The chooser's covariate {listing(varying)} differs between the rows of one "
                "case. Put attributes of the alternatives in the main formula."
            )
        # Each case counts once in a centring or in a spline's knots.
        self._chooser = self._source(chooser, everyone, rows=sample.y == 1)

    def _source(
        self, formula: Formula, members: Sequence[int], rows: np.ndarray | None = None
    ) -> Source:
        """A formula's design, learnt on `rows`: by default those of the alternatives `members`."""
        read = np.isin(np.arange(len(self._spec.alternatives.levels)), members)
        rows = read[self._spec.alternative] if rows is None else rows
        design, x = self._sample.design(formula, rows=rows, drop_collinear=False)
        return Source(self._sample.drop_columns(design, x, [])[0], read)

    def _contrasts(self, full: bool) -> dict[str | None, list[int]]:
        """Who has a constant, and a slope on each of the chooser's covariates."""
        labels = self._spec.alternatives.levels
        reference = self._reference
        # The first step sees only differences within a nest, and the second those between nests.
        nests = {} if full else self._spec.nests
        other_nests = {name: members for name, members in nests.items() if reference not in members}
        bases = {reference} | {members[-1] for members in other_nests.values()}
        contrasts: dict[str | None, list[int]] = {
            str(label): [j] for j, label in enumerate(labels) if j not in bases
        }
        for name, members in other_nests.items():
            contrasts[f"nest {name}"] = members
        return contrasts

    def _utilities(self, full: bool) -> Utilities:
        """The columns of the utilities: constants, attributes, the chooser's and the nests' own."""
        everyone = list(range(len(self._spec.alternatives.levels)))
        utilities = Utilities([], [])
        if self._constants:
            utilities.add(Source(None, self._attributes.read), self._contrasts(full))
        utilities.add(self._attributes, {None: everyone})
        if self._chooser is not None:
            utilities.add(self._chooser, self._contrasts(full))
        for name, source in self._by_nest.items():
            utilities.add(source, {f"nest {name}": self._spec.nests[name]})
        check_size(len(utilities.columns))
        return utilities

    @fit_method
    def fit(
        self,
        *,
        method: Method = "fiml",
        cov_type: CovType | None = None,
        groups: Column | None = None,
        maxiter: int = MAXITER,
    ) -> NestedLogitResults:
        """Estimate the model.

        Parameters
        ----------
        method, cov_type, groups, maxiter
            As in `nested_logit`.
        """
        full = check_choice("method", method, get_args(Method)) == "fiml"
        if not (full or self._spec.nests):
            raise InputError('method="two_step" needs nests=. With none there is only one step.')
        sample = self._sample
        cases = self._spec
        links = self._links
        if full and cases.nests and links is not None:
            raise InputError(
                "The full likelihood of nests is defined only for the logit link. For another, "
                'pass method="two_step".'
            )
        chosen = Covariance.chosen(sample, cov_type, groups)
        clusters = chosen.clusters
        if clusters:
            check_per_case(clusters.codes, cases.case, "groups", "A cluster must hold whole cases.")
        utilities = self._utilities(full)
        x, choices, order = cases.arrays(utilities, sample.weights)
        if links is not None:
            links.apply(choices, cases.alternative[order], cases)
        keep, n_first = identified(x, choices, full)
        dropped = [c.name for j, c in enumerate(utilities.columns) if j not in keep]
        defined = _has_lambda(cases, choices, x[:, keep[: n_first or 0]])
        lambdas, labels = read_lambdas(self._lambdas, cases.nests, full, defined)
        collinear = None
        if dropped:
            collinear = Collinear.find(utilities, x, within_cases(x, choices), keep)
        utilities = utilities.select(keep)
        names = [column.name for column in utilities.columns] + labels
        repeated = repeats(names)
        if repeated:
            raise InputError(f"Two parameters are called {listing(repeated)}. Rename that column.")
        if not len(keep):
            raise InputError(
                "No column differs between the alternatives, so nothing can be fitted."
            )

        found = estimate(x[:, keep], choices, lambdas, n_first, check_count("maxiter", maxiter))
        fit = NestedFit(
            sample=sample,
            params=pd.Series(found.params, names),
            covariance=found.covariance(chosen, order[choices.chosen > 0]),
            llf=found.llf,
            converged=found.regular,
            options={"method": method, "cov_type": chosen.kind, "maxiter": maxiter},
            spec=cases,
            utilities=utilities,
            collinear=collinear,
            lambdas=lambdas,
            n_first=n_first,
            links=links,
            reference=self._reference if self._constants or self._chooser else None,
            unbounded=[names[j] for j in np.flatnonzero(found.loose)],
        )
        _warn_of_problems(fit, found, dropped)
        end_fit(fit)
        return NestedLogitResults(self, fit)


def _has_lambda(cases: Cases, choices: Choices, first_step: np.ndarray) -> np.ndarray:
    """Whether each nest has a λ, given the columns of the first of two steps.

    A nest of one has a λ only where the first step gives it an inclusive value.
    """
    nest_of_row = choices.nest[choices.groups.of]
    valued = nest_of_row[first_step.any(axis=1)]
    nests = enumerate(cases.nests.values())
    return np.array([len(members) > 1 or (valued == k).any() for k, members in nests])


def _warn_of_problems(fit: NestedFit, found: Estimate, dropped: list[str]) -> None:
    """Warn of dropped columns, of a likelihood with no single maximum, and of λ outside (0, 1]."""
    loose = listing(fit.unbounded)
    moving = listing(fit.params.index[found.moving])
    if dropped:
        message = (
            f"Dropped as collinear, or the same for all the alternatives compared: "
            f"{listing(dropped, 20)}. A covariate of the chooser belongs in chooser=."
        )
        fit.warn(message, DataWarning)
    if not found.converged:
        message = (
            f"The fit did not converge: the estimates of {moving} were still moving. A λ that "
            'heads for zero or infinity does this: try other nests, lambdas="shared", or a higher '
            "maxiter."
        )
        fit.warn(message, ConvergenceWarning)
    elif found.diverges:
        message = (
            f"The likelihood has no maximum in {loose}: some choices are predicted with certainty, "
            "as when an alternative is never chosen. Those estimates and their standard errors "
            "mean nothing. Simplify those terms, or leave such an alternative out."
        )
        fit.warn(message, SeparationWarning)
    elif fit.unbounded:
        message = (
            f"The data cannot tell apart the parameters {loose}. A λ needs an attribute that "
            "varies within its nest and between cases: add one, or fix λ with lambdas=."
        )
        fit.warn(message, ConvergenceWarning)
    estimated = fit.params.iloc[len(fit.utilities.columns) :].drop(fit.unbounded, errors="ignore")
    outside = estimated[(estimated <= 0) | (estimated > 1)]
    if len(outside) and fit.links is None:
        values = ", ".join(f"{name} = {value:.3f}" for name, value in outside.items())
        message = f"Outside (0, 1]: {values}. The model is then not one of utility maximisation."
        fit.warn(message, InferenceWarning)


@model_function
def nested_logit(
    formula: str,
    data: Data,
    *,
    case: Column,
    alternative: Column,
    nests: Mapping[Any, Sequence[Any]] | None = None,
    chooser: str | None = None,
    by_nest: str | Mapping[Any, str] | None = None,
    constants: bool = True,
    reference: Hashable | None = None,
    lambdas: LambdaRule | float | Mapping[Any, float] = "each",
    link: LinkLike | Mapping[Any, LinkLike] = "logit",
    method: Method = "fiml",
    cov_type: CovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    survey: Survey | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> NestedLogitResults:
    """Fit a nested logit model to long choice data; with no nests, conditional logit.

    A positive coefficient makes an alternative more likely to be chosen.

    Parameters
    ----------
    formula : str
        Whether the row was chosen (1, True or "yes"), and the attributes of the alternatives, each
        with one slope.
    data : DataFrame
        A row for each case and each alternative open to it, in any order.
    case, alternative : str
        The columns that say who chooses, and what the row is.
    nests : dict, optional
        Each nest's name and its alternatives. A nest may have just one.
    chooser : str, optional
        Covariates of the case, as ``"~ income"``, with a slope for each alternative.
    by_nest : str or dict, optional
        Covariates with slopes of each nest's own: one formula for all nests, or a dict of nests
        and formulas. They may be missing in the rows of other nests.
    constants : bool
        Whether each alternative but the reference has a constant.
    reference : optional
        The alternative with no constant and no slopes on `chooser`; by default the last.
    lambdas : {"each", "shared"}, number or dict
        Estimate a λ for each nest, or one for all; fix them all; or fix those in a dict by nest.
    link : str, Link or dict
        F in P(j | j or the reference) = F(V[j] − V[reference]); or a dict of nests, or ``"root"``
        for the choice of nest, and their links. With nests, any but the logit needs two steps.
    method : {"fiml", "two_step"}
        Full likelihood, with P(j | nest) ∝ exp(V / λ); or first the choice within nests, with
        P(j | nest) ∝ exp(V), and then that of the nest. These are different models unless λ = 1.
    cov_type, groups, maxiter
        As in `clm`. The two-step covariances all allow for the first step.
    survey : Survey, optional
        The design of a sample survey, which then gives the weights and the covariance.
    levels : list, optional
        The order of the alternatives.
    weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. A weight belongs to the case. A missing value drops its whole case;
        `subset` may also remove single alternatives.

    Returns
    -------
    NestedLogitResults

    Examples
    --------
    >>> import ordmodels as om
    >>> travel = om.datasets.load_travel_mode()
    >>> keys = {"case": "individual", "alternative": "mode"}
    >>> nests = {"fly": ["air"], "ground": ["train", "bus", "car"]}
    >>> fit = om.nested_logit("choice ~ gcost + wait", travel, nests=nests, **keys)
    >>> round(float(fit.lambdas["ground"]), 3)
    0.545
    >>> heavy = om.nested_logit("choice ~ gcost + wait", travel, link="cauchit", **keys)
    >>> round(heavy.llf, 1)
    -172.6
    """
    return fit_from(NestedLogit, locals())
