"""Nested logit and conditional logit on long choice data: `nested_logit`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.core.model import Model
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
from ordmodels.formula import Formula, Response
from ordmodels.glm.covariance import check_groups_used, choose_covariance, cluster_problems
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.models.categorical import level_code
from ordmodels.partition.nested.cases import check_per_case, read_cases
from ordmodels.partition.nested.kernel.estimation import Estimate, fit_full, fit_two_step, identified
from ordmodels.partition.nested.kernel.likelihood import Choices
from ordmodels.partition.nested.results import NestedLogitResults
from ordmodels.partition.nested.utilities import Source, Specification, Utilities, read_lambdas
from ordmodels.partition.tree import repeats


class NestedLogit(Model):
    """The model that `nested_logit` fits.

    Parameters
    ----------
    endog : array_like
        Whether each row was chosen.
    exog : array_like, optional
        The attributes, with no constant.
    **options
        The keywords of `nested_logit`, but for those of `fit`. `case` and `alternative` may be
        arrays.
    """

    _row_fields = ("_case", "_alternative")

    #: The alternatives, as the levels of what is predicted.
    _alternatives: Response
    #: Each nest's alternatives, as positions. Empty for conditional logit.
    _nests: dict[str, list[int]]
    _case: np.ndarray
    _alternative: np.ndarray

    def _setup(
        self,
        formula: str,
        data: Any,
        *,
        case: Any = None,
        alternative: Any = None,
        nests: Mapping[Any, Sequence[Any]] | None = None,
        chooser: str | None = None,
        by_nest: str | Mapping[Any, str] | None = None,
        constants: bool = True,
        reference: Any = None,
        lambdas: Any = "each",
        groups: Any = None,
        **common: Any,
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
        cases = read_cases(formula, data, columns, nests, chooser, by_nest, common)
        self._sample, self._alternatives, self._nests = (
            cases.sample,
            cases.alternatives,
            cases.nests,
        )
        self._case, self._alternative = cases.case, cases.alternative
        self._n_cases = int(self._case.max()) + 1
        self._case_weight = float(self._sample.weights @ self._sample.y)
        count = len(self._alternatives.levels)
        self._reference = (
            count - 1
            if reference is None
            else level_code(self._alternatives, reference, "reference")
        )
        self._constants = constants
        self._lambdas = dict(lambdas) if isinstance(lambdas, Mapping) else lambdas
        read_lambdas(lambdas, self._nests, False, np.ones(len(self._nests), dtype=bool))

        sample, everyone = self._sample, range(count)
        #: The columns that describe the case, and so have one value in all its rows.
        self._of_cases = [
            name
            for name, column in sample.frame.items()
            if _same_within(pd.factorize(column)[0], self._case)
        ]
        self._attributes = self._source(sample.formula, everyone)
        self._by_nest = {
            name: self._source(own, self._nests[name]) for name, own in cases.by_nest.items()
        }
        self._chooser = None
        if (own := sample.formulas.get("chooser")) is not None:
            used = dict.fromkeys(v for code in own.codes for v in sample.factors[code].variables)
            if varying := [name for name in used if name not in self._of_cases]:
                raise InputError(
                    f"The chooser's covariate {listing(varying)} differs between the rows of one "
                    "case. Put attributes of the alternatives in the main formula."
                )
            # Each case counts once in a centring or in a spline's knots.
            self._chooser = self._source(own, everyone, rows=sample.y == 1)

    def _source(self, formula: Formula, alternatives: Any, rows: Any = None) -> Source:
        read = np.isin(np.arange(len(self._alternatives.levels)), alternatives)
        rows = read[self._alternative] if rows is None else rows
        design, x = self._sample.design(formula, rows=rows, drop_collinear=False)
        return Source(self._sample.drop_columns(design, x, [])[0], read)

    def _contrasts(self, full: bool) -> dict[str | None, list[int]]:
        """Who has a constant, and a slope on each of the chooser's covariates."""
        labels, reference = self._alternatives.levels, self._reference
        if full:
            return {str(label): [j] for j, label in enumerate(labels) if j != reference}
        # The first step sees only differences within a nest, and the second those between nests.
        inside = [
            j
            for m in self._nests.values()
            for j in m
            if j != (reference if reference in m else m[-1])
        ]
        copies: dict[str | None, list[int]] = {str(labels[j]): [j] for j in sorted(inside)}
        return copies | {f"nest {n}": m for n, m in self._nests.items() if reference not in m}

    def _utilities(self, full: bool) -> Utilities:
        everyone = list(range(len(self._alternatives.levels)))
        utilities = Utilities([], [])
        if self._constants:
            utilities.add(Source(None, self._attributes.read), self._contrasts(full))
        utilities.add(self._attributes, {None: everyone})
        if self._chooser is not None:
            utilities.add(self._chooser, self._contrasts(full))
        for name, source in self._by_nest.items():
            utilities.add(source, {f"nest {name}": self._nests[name]})
        check_size(len(utilities.columns))
        return utilities

    def _nest_of(self) -> np.ndarray:
        """Each alternative's nest. Conditional logit has one nest, with λ = 1."""
        nest = np.zeros(len(self._alternatives.levels), dtype=np.intp)
        for k, members in enumerate(self._nests.values()):
            nest[members] = k
        return nest

    def _arrays(
        self, utilities: Utilities, weights: np.ndarray
    ) -> tuple[np.ndarray, Choices, np.ndarray]:
        """The design and the choices of the rows with a weight, and which rows they are."""
        nest = self._nest_of()[self._alternative]
        order = np.lexsort((nest, self._case))
        order = order[weights[order] > 0]
        x = utilities.build(self._sample.frame, self._alternative)[order]
        choices = Choices(self._case[order], nest[order], self._sample.y[order], weights[order])
        return x, choices, order

    def _solve(
        self, spec: Specification, x: np.ndarray, choices: Choices, maxiter: int
    ) -> Estimate:
        if spec.n_first is None:
            return fit_full(x, choices, spec.lambdas, maxiter)
        return fit_two_step(x, choices, spec.lambdas, spec.n_first, maxiter)

    def fit(
        self,
        *,
        method: str = "fiml",
        cov_type: str | None = None,
        groups: Any = None,
        maxiter: int = MAXITER,
    ) -> NestedLogitResults:
        """Estimate the model.

        Parameters
        ----------
        method, cov_type, groups, maxiter
            As in `nested_logit`.
        """
        full = check_choice("method", method, ("fiml", "two_step")) == "fiml"
        if not (full or self._nests):
            raise InputError('method="two_step" needs nests=. With none there is only one step.')
        sample = self._sample
        cov_type, codes = choose_covariance(sample, cov_type, groups)
        if codes is not None:
            check_per_case(codes, self._case, "groups", "A cluster must hold whole cases.")
        utilities = self._utilities(full)
        x, choices, order = self._arrays(utilities, sample.weights)
        keep, n_first = identified(x, choices, full)
        dropped = [c.name for j, c in enumerate(utilities.columns) if j not in keep]
        # A nest of one has a λ only where the first step gives it an inclusive value.
        valued = choices.nest[choices.groups.of][x[:, keep[: n_first or 0]].any(axis=1)]
        defined = [len(m) > 1 or (valued == k).any() for k, m in enumerate(self._nests.values())]
        lambdas, labels = read_lambdas(self._lambdas, self._nests, full, np.array(defined))
        spec = Specification(utilities.select(keep), lambdas, n_first)
        names = [column.name for column in spec.utilities.columns] + labels
        if repeated := repeats(names):
            raise InputError(f"Two parameters are called {listing(repeated)}. Rename that column.")
        if not len(keep):
            raise InputError(
                "No column differs between the alternatives, so nothing can be fitted."
            )

        found = self._solve(spec, x[:, keep], choices, check_count("maxiter", maxiter))
        clusters = None if codes is None else codes[order][choices.chosen > 0]
        results = NestedLogitResults(
            self,
            pd.Series(found.params, names),
            found.covariance(cov_type, clusters, sample.weight_type == "sampling"),
            llf=found.llf,
            cov_type=cov_type,
            converged=found.regular,
            fit_options={"method": method, "cov_type": cov_type, "maxiter": maxiter},
        )
        results._spec, results.unbounded = spec, results.params.index[found.loose].tolist()
        results._keep_groups(codes)
        problems = _problems(results, found, dropped) + cluster_problems(codes, len(names))
        for message, category in problems:
            results._warn(message, category)
        return results


def _same_within(codes: np.ndarray, case: np.ndarray) -> bool:
    one = np.empty(case.max() + 1, dtype=codes.dtype)
    one[case] = codes
    return bool((one[case] == codes).all())


def _problems(
    results: NestedLogitResults, found: Estimate, dropped: list[str]
) -> list[tuple[str, type[Warning]]]:
    problems: list[tuple[str, type[Warning]]] = []
    loose, moving = listing(results.unbounded), listing(results.params.index[found.moving])
    if dropped:
        message = (
            f"Dropped as collinear, or the same for all the alternatives compared: "
            f"{listing(dropped, 20)}. A covariate of the chooser belongs in chooser=."
        )
        problems.append((message, DataWarning))
    if not found.converged:
        message = (
            f"The fit did not converge: the estimates of {moving} were still moving. A λ that "
            'heads for zero or infinity does this: try other nests, lambdas="shared", or a higher '
            "maxiter."
        )
        problems.append((message, ConvergenceWarning))
    elif found.diverges:
        message = (
            f"The likelihood has no maximum in {loose}: some choices are predicted with certainty, "
            "as when an alternative is never chosen. Those estimates and their standard errors "
            "mean nothing. Simplify those terms, or leave such an alternative out."
        )
        problems.append((message, SeparationWarning))
    elif results.unbounded:
        message = (
            f"The data cannot tell apart the parameters {loose}. A λ needs an attribute that "
            "varies within its nest and between cases: add one, or fix λ with lambdas=."
        )
        problems.append((message, ConvergenceWarning))
    estimated = results.params.iloc[len(results._spec.utilities.columns) :]
    outside = estimated[
        ((estimated <= 0) | (estimated > 1)) & ~estimated.index.isin(results.unbounded)
    ]
    if len(outside):
        values = ", ".join(f"{name} = {value:.3f}" for name, value in outside.items())
        message = f"Outside (0, 1]: {values}. The model is then not one of utility maximisation."
        problems.append((message, InferenceWarning))
    return problems


def nested_logit(
    formula: str,
    data: Any,
    *,
    case: Any,
    alternative: Any,
    nests: Mapping[Any, Sequence[Any]] | None = None,
    chooser: str | None = None,
    by_nest: str | Mapping[Any, str] | None = None,
    constants: bool = True,
    reference: Any = None,
    lambdas: Any = "each",
    method: str = "fiml",
    cov_type: str | None = None,
    groups: Any = None,
    maxiter: int = MAXITER,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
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
    method : {"fiml", "two_step"}
        Full likelihood, with P(j | nest) ∝ exp(V / λ); or first the choice within nests, with
        P(j | nest) ∝ exp(V), and then that of the nest. These are different models unless λ = 1.
    cov_type, groups, maxiter
        As in `clm`. The two-step covariances all allow for the first step.
    levels : list, optional
        The order of the alternatives.
    weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`. A weight belongs to the case. A missing value drops its whole case;
        `subset` may also remove single alternatives.

    Returns
    -------
    NestedLogitResults
    """
    options = dict(locals())
    check_groups_used(cov_type, groups)
    fitting = {name: options.pop(name) for name in ("method", "cov_type", "maxiter")}
    return NestedLogit.from_formula(**options).fit(**fitting)
