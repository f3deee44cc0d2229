"""The results of an ordinal GEE."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ordmodels.aliases import Data, Hypothesis, Which
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.methods import Inference
from ordmodels.core.results import fitted, level_notes, spread
from ordmodels.errors import InferenceWarning, counted, warn
from ordmodels.gee.diagnostics.methods import Diagnostics
from ordmodels.gee.kernel.layout import Method
from ordmodels.gee.reading.association import NAMED
from ordmodels.gee.results.fitted import GEEFit
from ordmodels.gee.selection.adding import add1
from ordmodels.gee.selection.backward import backward
from ordmodels.gee.selection.comparison import FitComparison, compare_fits
from ordmodels.gee.selection.score import score_test
from ordmodels.postfit import FittedResults
from ordmodels.postfit.comparing.anova import TestTable
from ordmodels.postfit.reporting.odds import odds_table

if TYPE_CHECKING:
    from ordmodels.gee.model import OrdinalGEE


class _AssociationInference(Inference):
    def __init__(self, fit: GEEFit) -> None:
        self.params = fit.assoc_params
        self._fit = fit

    def _covariance(self) -> Covariance:
        return self._fit.assoc_covariance


class OrdinalGEEResults(Diagnostics, FittedResults, tag="gee.results"):
    """A fitted marginal model, as `ordgee` returns it.

    `params` is the mean model: the cutpoints θ, which fall, then the coefficients β.
    """

    model: OrdinalGEE
    _fit: GEEFit

    @property
    def method(self) -> Method:
        """One of "gee1", "alr" and "gee2"."""
        return self._fit.options["method"]

    @property
    def n_groups(self) -> int:
        """The number of people. `nobs` counts their answers."""
        return self._fit.n_groups

    @property
    def iterations(self) -> int:
        """The scoring steps after the starting values."""
        return self._fit.iterations

    @property
    def qic(self) -> float:
        """Pan's criterion, from the multinomial likelihood under independence. Lower is better."""
        return self._fit.qic

    @property
    def qicu(self) -> float:
        """`qic` with a count of parameters for its penalty: it compares mean models only."""
        return self._fit.qicu

    @property
    def steps(self) -> pd.DataFrame:
        """What `backward` dropped or kept, and why. Empty for other fits."""
        return self._fit.steps

    def predict(self, data: Data | None = None, which: Which = "prob") -> pd.DataFrame | pd.Series:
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

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> fit.predict({"trt": [0, 1], "day": [7, 7]}).round(2).to_numpy().tolist()
        [[0.1, 0.54, 0.36], [0.27, 0.59, 0.15]]
        """
        fit = self._fit
        if fit.spec.items.responses is None or which not in ("cumprob", "mean"):
            predicted = super().predict(data, which)
        else:
            frame, index, usable = fit.new_rows(data)
            fit.check_estimable(frame)
            predicted = spread(fit.by_own_levels(frame, which == "mean"), usable, index)
        checked = data is not None and which != "linpred" and fit.spec.design.has_cutoff
        rows = fit.count_crossed(data) if checked else 0
        if rows:
            warn(
                f"The fitted curves cross for {counted(rows, 'row')}, which gives some level a "
                "negative probability. crossings(data) lists them.",
                InferenceWarning,
            )
        return predicted

    def crossings(self, data: Data | None = None) -> pd.DataFrame:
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

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + cutoff*day", om.datasets.load_koch())
        >>> len(fit.crossings())
        0
        """
        return self._fit.crossings(data)

    # The association model

    @property
    def assoc_params(self) -> pd.Series:
        """The association model's α, on the scale of log global odds ratios."""
        return self._fit.assoc_params

    @property
    def assoc_bse(self) -> pd.Series:
        """The standard errors of `assoc_params`, which allow for the estimation of `params`."""
        return _AssociationInference(self._fit).bse

    def assoc_cov_params(self) -> pd.DataFrame:
        """The covariance of `assoc_params`."""
        return _AssociationInference(self._fit).cov_params()

    def assoc_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for `assoc_params`, in columns 0 and 1.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> fit.assoc_conf_int().loc["alpha"].round(2).tolist()
        [0.93, 2.08]
        """
        return _AssociationInference(self._fit).conf_int(alpha)

    def assoc_wald_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """A joint test of linear hypotheses on `assoc_params`, written as for `wald_test`.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> bool(fit.assoc_wald_test("alpha = 0").pvalue < 0.001)
        True
        """
        return _AssociationInference(self._fit).wald_test(r_matrix)

    @property
    def dropout_model(self) -> FittedResults | None:
        """The logistic model for leaving, as `clm` results; None without ``dropout=``.

        It has a row for each answer before the last visit. A positive coefficient means that a
        person is more likely to leave after it.

        Examples
        --------
        >>> import ordmodels as om
        >>> wide = om.datasets.load_bfi().dropna(subset=["N1", "N2"])
        >>> # Simulated dropout: half of those with a high first answer give no second.
        >>> wide["N2"] = wide["N2"].mask((wide["N1"] > 4) & (wide["age"] % 2 == 0))
        >>> fit = om.ordgee("N1 + N2 ~ item", wide, dropout="~ previous")
        >>> bool(fit.dropout_model.params["previous"] > 0)
        True
        """
        dropout = self._fit.spec.dropout
        return None if dropout is None else dropout.results

    # Tests and model building

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The slopes of a logit model as odds ratios of a higher answer, with Wald intervals.

        The columns are ``odds_ratio``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> fit.odds_ratios().loc["trt"].round(2).tolist()
        [0.31, 0.16, 0.61]
        """
        first = len(self.params) - len(self._fit.spec.design.names)
        limits = self.conf_int(alpha).to_numpy()[first:]
        return odds_table(self.params.iloc[first:], limits, self._fit.slope_meaning())

    def score_test(self, terms: str) -> ContrastResults:
        """A generalised score test for adding terms, without fitting the larger model.

        Parameters
        ----------
        terms : str
            The right side of a formula, such as ``"cutoff:age"`` or ``"hinge(bcs, 29)"``. It may
            use columns of the data that the model does not. The test uses the fit's `cov_type`.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> round(float(fit.score_test("trt:day").pvalue), 2)
        0.14
        """
        if self.cov_type == "bootstrap":
            warn(
                "A score test takes no account of the bootstrap, or of its clusters. Bootstrap the "
                "larger model, and use wald_test_terms().",
                InferenceWarning,
            )
        return score_test(self._fit, terms)

    def add1(self, terms: str | Sequence[str]) -> TestTable:
        """A `score_test` for adding each of some terms, one at a time.

        Parameters
        ----------
        terms : str or list of str
            Terms as in a formula, such as ``"age + sex:trt"``, from any columns of the data.

        Returns
        -------
        DataFrame
            By term: ``statistic``, ``df``, ``pvalue``, and a ``note`` where there is no test.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt", om.datasets.load_koch(), item="day")
        >>> fit.add1("day + cutoff:trt")["df"].tolist()
        [1, 1]
        """
        return add1(self._fit, terms)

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

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt*day", om.datasets.load_koch()).backward(0.01)
        >>> fit.steps[["term", "action"]].to_numpy().tolist()
        [['trt:day', 'dropped']]
        """
        from ordmodels.gee.model import with_spec

        fit = backward(self._fit, threshold, keep, drop, confirm)
        return OrdinalGEEResults(with_spec(self.model, fit.spec), fit)

    def compare_fits(self) -> FitComparison:
        """This mean model fitted three ways: naively, under independence, and with association.

        The third fit has this one's association model, or "exchangeable" in place of none.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt + day", om.datasets.load_koch())
        >>> fit.compare_fits().se_ratio.round(2).to_dict()
        {'naive': 0.95, 'independence': 1.0, 'exchangeable': 1.0}
        """
        return compare_fits(self)

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        least, most = self._fit.sizes
        association = self.model.association
        return [
            ("No. Clusters", self.n_groups),
            ("Cluster Size", str(most) if least == most else f"{least} to {most}"),
            ("No. Items", len(self._fit.spec.items.labels)),
            ("QIC", self.qic),
            ("Method", self.method.upper()),
            ("Association", association if association in NAMED else "formula"),
            *self._fit.kind(),
            *(self._fit.covariance.facts() if self._sample.survey else []),
            ("No. Iterations", self.iterations),
        ]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        tables = super()._tables(alpha)
        if len(self.assoc_params):
            table = self._fit.assoc_covariance.table(self.assoc_params, self.assoc_bse, alpha)
            tables.append(("Association (log global odds ratios)", table))
        dropout = self.dropout_model
        if dropout is not None:
            table = fitted(dropout).covariance.table(dropout.params, dropout.bse, alpha)
            tables.append(("Dropout (log odds of leaving)", table))
        if len(self.steps):
            tables.append(("Backward steps", self.steps))
        return tables

    def _notes(self) -> list[str]:
        spec = self._fit.spec
        notes = self._model_notes()
        if spec.dropout is not None:
            notes += spec.dropout.notes
        notes += self._item_notes()
        if len(self.steps) or spec.selected:
            notes.append("The terms were selected on these data, so the p-values are too small.")
        return notes + spec.association_notes

    def _model_notes(self) -> list[str]:
        """The equations of the mean model and of the association model."""
        model = self.model
        scale = self._fit.answers_scale
        if model.link.name == "logit":
            mean = f"logit P({scale.event_beyond('c')}) = cut[c] + x'β"
        else:
            event = scale.event("c", typeset=True)
            mean = f"P({event}) = F(−cut[c] − x'β), with the {model.link.name} link"
        notes = [f"Model: {mean}. A positive coefficient means {scale.higher('answers')}."]
        if len(self.assoc_params):
            log_odds = NAMED.get(model.association, f"alpha + z'α, with z {model.association}")
            notes.append(f"Odds ratio ψ between two answers of one person: log ψ = {log_odds}.")
            if self.method == "gee2":
                notes.append("GEE2's coefficients are consistent only if that model is right.")
            elif self._fit.covariance.is_naive:
                notes.append("The association's standard errors are from the sandwich.")
        return notes

    def _item_notes(self) -> list[str]:
        """How the items were read, and what they share."""
        spec = self._fit.spec
        items = spec.items
        notes = []
        if items.origin == "position" and spec.association.uniform and spec.dropout is None:
            notes.append(
                "There is no column of items, and the order of a cluster's rows is ignored."
            )
        elif items.origin == "position":
            notes.append("There is no column of items: a row's position in its group is its item.")
        if spec.association.uses_distance:
            notes.append(items.order_note)
        if items.origin == "wide":
            notes.append("The data are wide. Observations and dropped rows count single answers.")
        if items.responses is not None:
            notes += level_notes(items.responses)
            notes.append("Each item has its own cutpoints, which take in the items' main effects.")
            if spec.design.names and not len(spec.design.involving(items.name)):
                notes.append(
                    "The items share their slopes, though their levels differ. For slopes of "
                    f"their own, write {items.name}:x."
                )
        return notes
