"""The base of every results class."""

from __future__ import annotations

import copy
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Sequence
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast, get_args

import numpy as np
import pandas as pd
from statsmodels.base import model as statsmodels_base

from ordmodels.aliases import Data, Which
from ordmodels.core.edited_params import INDEPENDENT, as_params, check_params
from ordmodels.core.features import refusals
from ordmodels.core.features.catalogue import MEMBERS
from ordmodels.core.features.keywords import check_model_keywords, function_of, keywords_of
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.methods import Inference
from ordmodels.core.model import Model, labelled
from ordmodels.core.output.characters import users_characters
from ordmodels.core.output.headed import headed
from ordmodels.core.output.summary import Summary, facts_table, frame_table
from ordmodels.core.statsmodels_adapters import KEYWORDS, without_solver
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    NotApplicableError,
    check_choice,
    counted,
    warn,
)
from ordmodels.formula import Response, Sample
from ordmodels.stored import Stored

ROUGH_CRITERIA = (
    "With sampling weights there is no true likelihood. AIC and BIC use the weights scaled to a "
    "mean of one, and ignore the design effect, so they tend to favour larger models. Compare "
    "models with Wald tests."
)

#: The covariances that take ``groups=``.
CLUSTERED = ("cluster", "bias_reduced")


class Results(Inference, statsmodels_base.Results, Stored):
    """A fitted model.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    """

    model: Model = cast(Model, None)  # on the class too, so that dir() and help() list it
    _fit: Fitted
    #: The dispersion, which statsmodels' tools ask for. No ordinal model has a free one.
    scale: ClassVar[float] = 1.0

    def __init__(self, model: Model, fit: Fitted) -> None:
        self._fit = fit
        self.model = labelled(model, fit.params.index)
        self._estimates = fit.params.copy()  # to check any that the user sets; not saved

    def __loaded__(self) -> None:
        self.model = labelled(self.model, self.params.index)
        self._estimates = self.params.copy()

    def __copy__(self) -> Self:
        fit = copy.copy(self._fit)
        fit.params = fit.params.copy()  # so that setting one leaves the original's alone
        twin = type(self)(self.model, fit)
        twin.__dict__ |= {k: v for k, v in vars(self).items() if k != "_fit"}
        return twin

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._fit.params

    @params.setter
    def params(self, values: pd.Series) -> None:
        values = cast(pd.Series, as_params(values, self._estimates))
        self._fit.params = values
        if isinstance(values, pd.Series):
            self.model = labelled(self.model, values.index)

    @property
    def _results(self) -> Self:
        """What statsmodels' MICE takes to be behind a wrapper."""
        return self

    @property
    def converged(self) -> bool:
        """Whether the solver reached a finite solution."""
        return self._fit.converged

    @property
    def cov_type(self) -> str | None:
        """The kind of covariance behind the standard errors."""
        return self._fit.covariance.kind

    def _covariance(self) -> Covariance:
        return self._fit.covariance

    def _term_columns(self) -> dict[str, list[int]]:
        return self._fit.terms()

    def _absorbed(self) -> dict[str, bool]:
        return self._fit.absorbed()

    def _lost_columns(self) -> dict[str, int]:
        return self._fit.lost_columns()

    def fit(self, **options: object) -> Any:
        """Fit the model again. Options that are not given stay as they were.

        :doc:`/statsmodels` explains ``method``, ``disp`` and ``start_params``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.fit(cov_type="robust").bse.tail(2).round(2)
        temp[T.warm]      0.49
        contact[T.yes]    0.49
        dtype: float64
        """
        kind = type(self.model)
        known = keywords_of(self.model.fit)
        check_model_keywords(function_of(kind), kind.__name__, options, [*known, *KEYWORDS])
        options = without_solver(options, self.model._methods)
        if not options:
            return copy.copy(self)
        if "groups" in known:
            self._keep_clusters(options)
        return self.model.fit(**{**self._fit.options, **options})

    def _keep_clusters(self, options: dict[str, object]) -> None:
        """Complete a refit's options: groups imply clustering, and clustering the old groups."""
        clusters = self._fit.covariance.clusters
        kind = self._fit.options.get("cov_type")
        if options.get("groups") is not None:
            options.setdefault("cov_type", kind if kind in CLUSTERED else "cluster")
        elif clusters and options.get("cov_type", kind) in CLUSTERED:
            options["groups"] = clusters.codes

    def initialize(self, *args: object, **kwargs: object) -> None:
        """Not available: use `fit`. This hides statsmodels' method, which would reset results."""

    def supports(self, name: str) -> bool:
        """Whether this fit can give an attribute, or a method with its default arguments.

        :doc:`/features` lists what each model has.

        Parameters
        ----------
        name : str
            The attribute or method, such as ``"llf"`` or ``"drop1"``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp", om.datasets.load_wine(), link="probit")
        >>> fit.supports("drop1"), fit.supports("odds_ratios")
        (True, False)
        """
        if not isinstance(name, str):
            raise InputError(f'supports takes a name, as in supports("drop1"), not {name!r}.')
        return name in vars(self) or refusals.supports(self._fit, name)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the fit to a file that `ordmodels.load` opens in this and every later version.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all.
        rows : bool
            Whether to include the training rows. Without them the fit still summarises, tests,
            and predicts for new data.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.save("wine.ordm")
        >>> om.load("wine.ordm").nobs
        72
        """
        from ordmodels.core.saving import save

        save(self, path, rows=rows)

    if not TYPE_CHECKING:  # which would take every name for an attribute

        def __getattribute__(self, name: str) -> object:
            """Give an attribute, unless the declarations say that this fit cannot.

            An attribute refuses when it is read, and a method when it is called.
            """
            if name not in MEMBERS or name in vars(self):  # a user's own attribute comes first
                return super().__getattribute__(name)
            reason = refusals.refusal(self._fit, name)
            if not reason:
                if name not in INDEPENDENT:
                    check_params(self._fit, self._estimates, name)
                return super().__getattribute__(name)
            method = getattr(type(self), name, None)
            if not inspect.isfunction(method):
                raise NotApplicableError(reason)
            return MethodType(_refusing(method, reason), self)

        def __getattr__(self, name: str) -> object:
            # Python comes here after any AttributeError, which a refusal is too.
            if name.startswith("_") or name in MEMBERS or hasattr(type(self), name):
                return self.__getattribute__(name)
            raise NotApplicableError(refusals.unknown(self._fit, name))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}>"

    # Sizes and likelihood

    @property
    def _sample(self) -> Sample:
        return self._fit.sample

    @property
    def levels(self) -> list[Any]:
        """The response's levels, in order."""
        return list(self._fit.response.levels)

    @property
    def nobs(self) -> int:
        """The number of the data's rows that were used, whatever their weights."""
        return self._sample.nobs

    @property
    def df_resid(self) -> float:
        """The sample size, with frequency weights, less the number of free parameters."""
        return self._fit.n_effective - self._fit.n_free

    @property
    def llf(self) -> float:
        """The maximised log-likelihood."""
        assert self._fit.llf is not None
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Sampling weights are scaled to a mean of one."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. A frequency weight counts as that many rows."""
        return self._criterion(np.log(self._fit.n_effective))

    def _criterion(self, penalty: float) -> float:
        value = float(-2 * self.llf / self._fit.weight_unit + penalty * self._fit.n_free)
        if self._sample.weight_type == "sampling":
            warn(ROUGH_CRITERIA, InferenceWarning)
        return value

    def predict(self, data: Data | None = None, which: Which = "prob") -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the rows that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. A row with a missing one gives NaN, except in a tree, which sends it
            down the larger branch.
        which : {"prob", "cumprob", "class", "mean", "linpred"}
            Each level's probability; P(Y ≤ level); the likeliest level; the expected level (of
            the levels themselves if they are numbers, else of their places); the linear predictor.
            Where the levels' numbers fall, ``"cumprob"`` is P(Y ≥ level), and is headed so.

        Returns
        -------
        DataFrame or Series
            With the index of `data`, and a column for each level where that applies.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.predict({"temp": ["cold", "warm"], "contact": ["no", "no"]}).round(2)
              1     2     3     4     5
        0  0.21  0.57  0.19  0.02  0.01
        1  0.02  0.20  0.50  0.20  0.08
        """
        fit = self._fit
        check_choice("which", which, get_args(Which))
        frame, index, usable = fit.new_rows(data)
        fit.check_estimable(frame)
        if which == "linpred":
            return spread(fit.linpred(frame), usable, index)
        prob = fit.prob(frame, fit.params.to_numpy())
        if which == "cumprob":
            fit.response.scale.check_cumulative()
        return spread(from_probabilities(prob, fit.response, which), usable, index)

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        """The model's own entries at the top of the summary."""
        return [*self._fit.kind()]

    def _null_facts(self) -> list[tuple[str, Any]]:
        """The entries that compare the fit with the model without covariates."""
        return []

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        """The summary's tables, each with a title that may be empty."""
        if self._fit.covariance.matrix is None:
            return [("", self.params.to_frame("coef"))]
        return [("", self._fit.covariance.table(self.params, self.bse, alpha))]

    def _notes(self) -> list[str]:
        """The model's equation, which way a positive coefficient points, and other remarks."""
        return []

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as tables and notes: print it, or call ``as_html()`` or ``as_latex()``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> print(fit.summary().as_text().splitlines()[-1])
        No rows were dropped.
        """
        sample = self._sample
        facts: list[tuple[str, Any]] = [("Dep. Variable", self.model.endog_names)]
        facts.append(("No. Observations", self.nobs))
        if sample.weighted:
            facts.append((f"Sum of {sample.weight_type} weights", f"{sample.total_weight:.10g}"))
        facts += self._facts()
        if self._fit.llf is not None:
            if sample.weight_type == "sampling":
                facts.append(("Pseudo-Log-Likelihood", self.llf))
            else:
                facts += [("Log-Likelihood", self.llf), ("AIC", self.aic), ("BIC", self.bic)]
        facts += self._null_facts()
        if self.cov_type:
            facts.append(("Covariance Type", self.cov_type))
        facts.append(("Converged", "yes" if self.converged else "NO"))
        tables = [frame_table(frame, title) for title, frame in self._tables(alpha)]
        notes = [f"Formula: {self.model.formula}", *level_notes(sample.responses), *self._notes()]
        notes += [dropped_note(sample.dropped), *sample.notes]
        notes += [f"Warning: {problem}" for problem in self._fit.problems]
        tables.insert(0, facts_table(self._fit.title, facts))
        return Summary(tables, list(dict.fromkeys(notes)), users_characters(self._fit.labels()))


def _refusing(method: Callable[..., object], reason: str) -> Callable[..., object]:
    """A method that looks like `method`, to ``help`` too, and refuses."""

    @functools.wraps(method)
    def refuse(*args: object, **kwargs: object) -> object:
        raise NotApplicableError(reason)

    return refuse


def fitted(results: Results) -> Fitted:
    """The value behind a user's results."""
    check_params(results._fit, results._estimates)
    return results._fit


def level_notes(responses: Sequence[Response]) -> list[str]:
    """The order of the levels, once for all responses that share it."""
    shared: dict[str, list[str]] = {}
    for response in responses:
        levels = response.levels
        if len(levels) > 12:
            ends = (*levels[:3], "...", *levels[-2:])
            levels = [float(f"{v:.7g}") if isinstance(v, float) else v for v in ends]
        order = response.scale.chain([str(level) for level in levels])
        shared.setdefault(order, []).append(response.name)
    return [f"Levels of {', '.join(names)}: {order}" for order, names in shared.items()]


def dropped_note(dropped: dict[str, int]) -> str:
    """How many rows were left out, and why."""
    if not dropped:
        return "No rows were dropped."
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
    return f"Dropped {counted(sum(dropped.values()), 'row')}: {reasons}."


def level_index(levels: Iterable[Any]) -> pd.Index:
    """Levels as the columns of a frame."""
    return pd.Index(list(levels), tupleize_cols=False)


def from_probabilities(
    prob: np.ndarray, response: Response, which: Which
) -> pd.DataFrame | pd.Series:
    """The prediction `which`, from each level's probability."""
    levels = level_index(response.levels)
    if which == "prob":
        return pd.DataFrame(prob, columns=levels)
    if which == "class":
        codes = np.where(np.isnan(prob).any(axis=1), -1, prob.argmax(axis=1))
        # Numbers stay numbers, so that the prediction can be subtracted from the response.
        values = pd.Series(
            pd.Categorical.from_codes(codes, levels, response.ordered), name=response.name
        )
        if levels.dtype.kind in "if":
            return values.astype(float if (codes < 0).any() else levels.dtype)
        return values.astype(object)
    if not response.ordered:
        raise NotApplicableError(
            f"which={which!r} needs levels in a total order, and those of {response.name!r} have "
            'none in this model. Use which="prob".'
        )
    if which == "mean":
        response.check_mean()
        return pd.Series(prob @ response.scores, name=response.name)
    cumulative = pd.DataFrame(np.cumsum(prob, axis=1), columns=levels)
    return headed(cumulative, response.scale.cumulative_heading())


def spread(values: pd.DataFrame | pd.Series, usable: np.ndarray, index: pd.Index) -> Any:
    """A frame or Series for the usable rows, on the index of all rows, with NaN for the others."""
    if not usable.all():
        values = values.set_axis(np.flatnonzero(usable)).reindex(range(len(usable)))
    return values.set_axis(index)
