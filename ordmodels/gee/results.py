"""The results of an ordinal GEE."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ordmodels.core.inference import standard_errors, wald_statistic, wald_table
from ordmodels.core.results import level_index, level_notes, spread
from ordmodels.errors import (
    DataWarning,
    FitError,
    InferenceWarning,
    InputError,
    NotApplicableError,
    counted,
    warn,
)
from ordmodels.formula import clean_frame, linear_constraints, parse
from ordmodels.gee import building
from ordmodels.gee.association import NAMED
from ordmodels.gee.covariance import bias_reduced, sandwich
from ordmodels.gee.diagnostics import Diagnostics
from ordmodels.gee.equations import Detail, contributions
from ordmodels.gee.layout import Problem
from ordmodels.gee.oddsratio import Margins
from ordmodels.gee.reading import lengthen, stacked
from ordmodels.gee.solver import solve
from ordmodels.glm.effects import LinearEffects, LinearForm
from ordmodels.glm.problem import Structure
from ordmodels.postfit import FittedResults

if TYPE_CHECKING:
    from ordmodels.gee.model import OrdinalGEE

#: A probability below minus this is more than the rounding of a zero.
_NEGATIVE = 1e-7


class OrdinalGEEResults(Diagnostics, LinearEffects, FittedResults):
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
    def assoc_bse(self) -> pd.Series:
        """The standard errors of `assoc_params`, which allow for the estimation of `params`."""
        return pd.Series(standard_errors(self._assoc_cov), self.assoc_params.index)

    def assoc_cov_params(self) -> pd.DataFrame:
        """The covariance of `assoc_params`."""
        index = self.assoc_params.index
        return pd.DataFrame(self._assoc_cov.copy(), index, index)

    def assoc_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for `assoc_params`, in columns 0 and 1."""
        table = wald_table(self.assoc_params, self.assoc_bse, alpha)
        return table.iloc[:, -2:].set_axis([0, 1], axis=1)

    def assoc_wald_test(self, r_matrix: Any) -> ContrastResults:
        """A joint test of linear hypotheses on `assoc_params`, written as for `wald_test`."""
        if self.assoc_params.empty:
            raise NotApplicableError("Under independence there are no association parameters.")
        r, null = linear_constraints(r_matrix, list(self.assoc_params.index))
        return _chi2(r @ self.assoc_params.to_numpy() - null, r @ self._assoc_cov @ r.T)

    # Tests and model building

    def _term_columns(self) -> dict[str, list[int]]:
        design = self.model._design
        k = len(self.params) - len(design.names)
        return {term: [k + j for j in columns] for term, columns in design.terms.items()}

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
        added = parse("~" + terms.split("~")[-1], ["."]).terms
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
        return _chi2(contrasts @ found.step[:p], contrasts @ cov[:p, :p] @ contrasts.T)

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

    # Prediction

    def _variables(self) -> list[str]:
        items, variables = self.model._items, self.model._design.variables
        return list(dict.fromkeys(variables + ([items.name] if items.responses else [])))

    def _table(self, data: Any) -> pd.DataFrame:
        table, items = super()._table(data), self.model._items
        if items.origin == "wide" and items.name not in table:
            return lengthen(table, items.name, items.labels)
        return table

    def _observed(self, data: Any) -> np.ndarray:
        items = self.model._items
        if data is None or items.factors is None:
            return super()._observed(data)
        factors = [factor for factor in items.factors if factor.name in items.labels]
        names = [name for factor in factors for name in factor.variables]
        wide = clean_frame(super()._table(data), names, "The comparison with the observed answers")
        answers = pd.Series(stacked([factor.column(wide) for factor in factors], ordered=False))
        return self._response.encode(answers)

    def _items_of(self, frame: pd.DataFrame) -> np.ndarray | None:
        """Each row's item, where the cutpoints depend on it."""
        items = self.model._items
        if items.responses is None:
            return None
        return items.codes(frame[items.name if items.name in frame else "(item)"])

    def _predictor(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        return self.model._eta(self.model._design.build(frame), self._items_of(frame), params)

    def _own_prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        """The probabilities of each row's own item's levels, padded on the right."""
        return Margins.at(self._predictor(frame, params).T, self.model.link).levels.T

    def _onto_levels(self, values: np.ndarray, frame: pd.DataFrame, fill: float) -> np.ndarray:
        """Values for each row's own item's levels, in the columns of all items' levels."""
        responses, levels, item = self.model._items.responses, self.levels, self._items_of(frame)
        if responses is None:
            return values
        spread_out = np.full((len(values), len(levels)), fill)
        for j, response in enumerate(responses):
            rows = np.flatnonzero(item == j)
            places = np.array([levels.index(level) for level in response.levels])
            spread_out[np.ix_(rows, places)] = values[rows, : len(places)]
        return spread_out

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        return self._onto_levels(self._own_prob(frame, params), frame, 0.0)

    def _linear_form(self) -> LinearForm | None:
        if self.model._items.responses is not None:
            return None
        design, k = self.model._design, len(self.levels) - 1
        structure = Structure.plain(k + 1, 0, "cumulative", self.model.link)
        return LinearForm(structure, [design], lambda p: -np.vstack([p[:k], design.slopes(p[k:])]))

    def _check_quantity(self, which: str) -> None:
        responses = self.model._items.responses
        if responses is None or which not in ("cumprob", "mean"):
            return
        scores = dict(zip(self.levels, self._response.scores, strict=True))
        if any(list(r.scores) != [scores[level] for level in r.levels] for r in responses):
            raise NotApplicableError(
                f"The items are on different scales, so which={which!r} has no common meaning. "
                'Use which="prob".'
            )

    def _linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        eta = self._predictor(frame, self.params.to_numpy())
        own = self.model._items.responses is not None
        columns = level_index(self.model._cutoffs if own else self._response.cut_names)
        return pd.DataFrame(np.where(np.isneginf(eta), np.nan, eta), columns=columns)

    def predict(self, data: Any = None, which: str = "prob") -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the answers that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. A row with a missing one gives NaN. If the model was fitted to wide
            data and `data` has no column of items, each row is predicted for every item.
        which : {"prob", "cumprob", "class", "mean", "linpred"}
            Each level's probability; P(Y ≤ level); the likeliest level; the expected level;
            θ[c] + x'β at each cutpoint. A level that an item lacks has probability 0, and no
            cumulative probability.

        Returns
        -------
        DataFrame or Series
            With the index of `data`; for wide data, (row, item).
        """
        responses = self.model._items.responses
        if responses is None or which not in ("cumprob", "mean"):
            predicted = super().predict(data, which)
        else:
            frame, index, usable = self._new_rows(data)
            prob = self._own_prob(frame, self.params.to_numpy())
            if which == "mean":
                width = prob.shape[1]
                scores = np.array([np.pad(r.scores, (0, width - len(r.levels))) for r in responses])
                means = (prob * scores[self._items_of(frame)]).sum(axis=1)
                values: Any = pd.Series(means, name=self._response.name)
            else:
                below = self._onto_levels(prob.cumsum(axis=1), frame, np.nan)
                values = pd.DataFrame(below, columns=level_index(self.levels))
            predicted = spread(values, usable, index)
        checked = data is not None and which != "linpred" and self.model._design.has_cutoff
        if checked and (rows := self._count_crossed(data)):
            warn(
                f"The fitted curves cross for {counted(rows, 'row')}, which gives some level a "
                "negative probability. crossings(data) lists them.",
                InferenceWarning,
            )
        return predicted

    def _count_crossed(self, data: Any) -> int:
        prob = self._own_prob(self._new_rows(data)[0], self.params.to_numpy())
        return int((prob < -_NEGATIVE).any(axis=1).sum())

    def crossings(self, data: Any = None) -> pd.DataFrame:
        """Where the fitted cumulative curves cross, which only `cutoff` terms can cause.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. By default, the answers that were fitted.

        Returns
        -------
        DataFrame
            A row for each negative probability, on the data's index: the person (for fitted
            answers), the covariates, the ``level`` and its ``probability``.
        """
        frame, index, usable = self._new_rows(data)
        prob = self._prob(frame, self.params.to_numpy())
        rows, levels = np.nonzero(prob < -_NEGATIVE)
        shown = frame[self._variables()] if data is not None else self._identified()
        found = {"level": level_index(self.levels)[levels], "probability": prob[rows, levels]}
        parts = [shown.take(rows).reset_index(drop=True), pd.DataFrame(found)]
        return pd.concat(parts, axis=1).set_axis(index[usable][rows])

    def _identified(self) -> pd.DataFrame:
        """The fitted answers' person, item and covariates."""
        model, groups = self.model, self._sample.columns["groups"]
        names = dict.fromkeys([model._items.name, *self._variables()])
        return pd.DataFrame(
            {groups.strip("()"): model._column(groups), **{n: model._column(n) for n in names}}
        )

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


def _chi2(effect: np.ndarray, cov: np.ndarray) -> ContrastResults:
    statistic, df = wald_statistic(effect, cov)
    return ContrastResults(statistic=statistic, df_denom=df, distribution="chi2")
