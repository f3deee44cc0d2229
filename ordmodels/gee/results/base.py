"""The results of an ordinal GEE."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ordmodels.core.inference import Inference, wald_statistic, wald_table
from ordmodels.core.results import level_notes
from ordmodels.errors import (
    DataWarning,
    FitError,
    InputError,
    NotApplicableError,
)
from ordmodels.formula import parse
from ordmodels.gee.building import selection as building
from ordmodels.gee.diagnostics.methods import Diagnostics
from ordmodels.gee.kernel.equations import Detail, contributions
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.oddsratio import Margins
from ordmodels.gee.kernel.scores import bias_reduced, sandwich
from ordmodels.gee.kernel.solver import solve
from ordmodels.gee.reading.association import NAMED
from ordmodels.gee.results.fitted import MarginalPrediction
from ordmodels.postfit.odds import check_logit, odds_table

if TYPE_CHECKING:
    from ordmodels.gee.model import OrdinalGEE


class OrdinalGEEResults(Diagnostics, MarginalPrediction):
    """A fitted marginal model, as `ordgee` returns it.

    Attributes
    ----------
    params : Series
        The mean model: the cutpoints θ, which fall, then the coefficients β.
    assoc_params : Series
        The association model's α, on the scale of log global odds ratios.
    method : str
        "gee1", "alr" or "gee2".
    n_groups : int
        The number of people. `nobs` counts their answers.
    iterations : int
        The scoring steps after the starting values.
    qic, qicu : float
        Pan's criteria, from the multinomial likelihood under independence. Lower is better.
        `qicu` counts parameters for its penalty, and so compares mean models only.
    steps : DataFrame
        What `backward` dropped or kept, and why. Empty for other fits.
    """

    _title = "Ordinal GEE Results"
    _no_llf = "A GEE has no likelihood. Compare fits with qic, wald_test or score_test."

    model: OrdinalGEE
    assoc_params: pd.Series
    method: str
    iterations: int
    _assoc_cov: np.ndarray

    def _record(self, problem: Problem, centred: np.ndarray, robust: np.ndarray) -> None:
        """Keep what the summary needs of the rows."""
        model, p = self.model, problem.n_mean
        sizes = np.bincount(model._person)
        self.n_groups, self._sizes = len(sizes), [int(sizes.min()), int(sizes.max())]
        self.steps = building.log_of([])
        eta = model._eta(model._x, model._item, self.params.to_numpy())
        observed = Margins.at(eta.T, model.link).levels[model._y, np.arange(self.nobs)]
        weights = model._person_weights(self._sample.weights, model._person)[model._person]
        deviance = -2 * weights @ np.log(np.where(observed > 0, observed, np.nan))
        parts = contributions(problem, centred[:p], Detail.INFORMATION)
        information = sum(part.information for part in parts)
        centre = np.linalg.inv(problem.uncentre[:p, :p])
        self.qic = float(deviance + 2 * np.sum(information * (centre @ robust @ centre.T)))
        self.qicu = float(deviance + 2 * p)

    # The association model

    @property
    def _assoc(self) -> Inference:
        inference = Inference()
        inference.params, inference._cov = self.assoc_params, self._assoc_cov
        return inference

    @property
    def assoc_bse(self) -> pd.Series:
        """The standard errors of `assoc_params`, which allow for the estimation of `params`."""
        return self._assoc.bse

    def assoc_cov_params(self) -> pd.DataFrame:
        """The covariance of `assoc_params`."""
        return self._assoc.cov_params()

    def assoc_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for `assoc_params`, in columns 0 and 1."""
        return self._assoc.conf_int(alpha)

    def assoc_wald_test(self, r_matrix: Any) -> ContrastResults:
        """A joint test of linear hypotheses on `assoc_params`, written as for `wald_test`."""
        if self.assoc_params.empty:
            raise NotApplicableError("Under independence there are no association parameters.")
        return self._assoc.wald_test(r_matrix)

    # Tests and model building

    def _term_columns(self) -> dict[str, list[int]]:
        design = self.model._design
        k = len(self.params) - len(design.names)
        return {term: [k + j for j in columns] for term, columns in design.terms.items()}

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The slopes of a logit model as odds ratios of a higher answer, with Wald intervals.

        The columns are ``odds_ratio``, ``lower`` and ``upper``.
        """
        check_logit(self.model.link)
        first = len(self.params) - len(self.model._design.names)
        return odds_table(self.params.iloc[first:], self.conf_int(alpha).to_numpy()[first:])

    def score_test(self, terms: str) -> ContrastResults:
        """A generalised score test for adding terms, without fitting the larger model.

        Parameters
        ----------
        terms : str
            The right side of a formula, such as ``"cutoff:age"`` or ``"hinge(bcs, 29)"``. It may
            use columns of the data that the model does not. The test uses the fit's `cov_type`.
        """
        if not isinstance(terms, str):
            raise InputError(f'terms must be text such as "cutoff:age", not {terms!r}.')
        old = self._sample.formula.terms
        added = parse("~" + terms.split("~")[-1]).terms
        added = [term for term in added if set(term) not in map(set, old)]
        with warnings.catch_warnings():
            # Columns that the model already spans only lower the degrees of freedom.
            warnings.filterwarnings("ignore", "Dropped as constant", DataWarning)
            larger = self.model._changed([*old, *added])
        problem, p = larger._problem(self.method), len(larger._names)
        embedding = building.embedding(self.model, larger)
        if p <= len(self.params):
            raise InputError(f"{terms!r} adds nothing to the model. Name terms that it lacks.")
        point = np.append(embedding @ self.params.to_numpy(), self.assoc_params)
        point = np.linalg.solve(problem.uncentre, point)
        sampling = self._sample.weight_type == "sampling"
        found = sandwich(problem, point, sampling)
        cov = found.naive if self.cov_type == "naive" else found.robust
        if self.cov_type == "bias_reduced":
            cov = bias_reduced(problem, point, found.information, sampling)
        # The statistic is Wald's for one scoring step, in the directions that the terms open.
        scale = problem.scale[:p]
        basis = np.linalg.qr(embedding * scale[:, None], mode="complete")[0]
        contrasts = basis[:, len(self.params) :].T * scale
        effect = contrasts @ found.step[:p]
        statistic, df = wald_statistic(effect, contrasts @ cov[:p, :p] @ contrasts.T)
        return _ScoreTest(statistic=statistic, df_denom=df, distribution="chi2")

    def backward(
        self,
        threshold: float = 0.05,
        *,
        keep: str | Iterable[str] = (),
        drop: str | Iterable[str] = (),
        confirm: Callable[[str, float], bool] | None = None,
    ) -> OrdinalGEEResults:
        """Remove the weakest term by its Wald test, refit, and repeat.

        A term stays while an interaction or a hinge that contains it does. Every fit uses the same
        answers. The p-values of the final fit take no account of the selection.

        Parameters
        ----------
        threshold : float
            Terms go while their p-value is above this.
        keep : str or list of str
            Terms that stay whatever their p-value.
        drop : str or list of str
            Terms that go first, whatever their p-value.
        confirm : callable, optional
            ``confirm(term, pvalue)`` is asked before each removal. If it is false, the term stays.

        Returns
        -------
        OrdinalGEEResults
            The final fit. Its `steps` logs each decision.
        """
        return building.backward(self, threshold, keep, drop, confirm)

    def compare_fits(self) -> building.FitComparison:
        """This mean model fitted three ways: naively, under independence, and with association.

        The third fit has this one's association model, or "exchangeable" in place of none.
        """
        return building.compare_fits(self)

    def _units(self) -> np.ndarray:
        return self.model._person

    def _refit(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        model = self.model
        own = model._items.responses is not None
        cells = model._y + model._item * (len(model._cutoffs) + 1) * own
        if len(np.unique(cells[rows])) < len(np.unique(cells)):
            raise FitError("The resample lacks a level.")
        problem = model._problem(self.method, rows, weights)
        if not (problem.scale > 0).all():
            raise FitError("The resample has no rows for some term.")
        start = np.append(self.params, self.assoc_params)
        try:
            solution = solve(problem, start, 1e-6, self._fit_options["maxiter"])
        except np.linalg.LinAlgError as error:
            raise FitError("The estimating equations are singular.") from error
        if (solution.moving | solution.infinite).any():
            raise FitError("The fit did not converge to finite estimates.")
        return (problem.uncentre @ solution.params)[: len(self.params)]

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        least, most = self._sizes
        association = self.model.association
        return [
            ("No. Clusters", self.n_groups),
            ("Cluster Size", str(most) if least == most else f"{least} to {most}"),
            ("No. Items", len(self.model._items.labels)),
            ("QIC", self.qic),
            ("Method", self.method.upper()),
            ("Association", association if association in NAMED else "formula"),
            ("Link", self.model.link.name),
            ("No. Iterations", self.iterations),
        ]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        tables = super()._tables(alpha)
        if len(self.assoc_params):
            table = wald_table(self.assoc_params, self.assoc_bse, alpha)
            tables.append(("Association (log global odds ratios)", table))
        return tables + ([("Backward steps", self.steps)] if len(self.steps) else [])

    def _notes(self) -> list[str]:
        model, items = self.model, self.model._items
        mean = (
            "logit P(Y > c) = cut[c] + x'β"
            if model.link.name == "logit"
            else f"P(Y ≤ c) = F(−cut[c] − x'β), with the {model.link.name} link"
        )
        notes = [f"Model: {mean}. A positive coefficient means higher answers."]
        if len(self.assoc_params):
            log_odds = NAMED.get(model.association, f"alpha + z'α, with z {model.association}")
            notes.append(f"Odds ratio ψ between two answers of one person: log ψ = {log_odds}.")
            if self.method == "gee2":
                notes.append("GEE2's coefficients are consistent only if that model is right.")
            elif self.cov_type == "naive":
                notes.append("The association's standard errors are from the sandwich.")
        if items.origin == "position":
            notes.append("There is no column of items: a row's position in its group is its item.")
        if items.origin == "wide":
            notes.append("The data are wide. Observations and dropped rows count single answers.")
        if items.responses is not None:
            notes += level_notes(items.responses)
            notes.append("Each item has its own cutpoints, which take in the items' main effects.")
            if len(model._design.involving(items.name)) == 0 < len(model._design.names):
                notes.append(
                    "The items share their slopes, though their levels differ. For slopes of "
                    f"their own, write {items.name}:x."
                )
        if len(self.steps):
            notes.append("The terms were selected on these data, so the p-values are too small.")
        return notes + model._association_notes


class _ScoreTest(ContrastResults):
    def summary(self, *args: Any, **kwargs: Any) -> str:
        return str(super().summary(*args, **kwargs)).replace("Wald test", "Score test")
