"""Marginal effects: of each of the data's variables, on each level's probability."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, cast, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column, Data, Quantity
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.methods import Inference
from ordmodels.core.inference.rubin import PooledCovariance, deviations_of
from ordmodels.core.output.headed import headed, heading_of
from ordmodels.core.output.summary import Summary, facts_table, frame_table
from ordmodels.core.results import Results
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    NotApplicableError,
    check_choice,
    warn,
    warning_once,
)
from ordmodels.postfit.effects.delta import quantity
from ordmodels.postfit.effects.differences import (
    Effect,
    about_two_values,
    compute_effects,
    plan_effects,
    references_passed_over,
)
from ordmodels.postfit.effects.estimates import covariance_of
from ordmodels.postfit.effects.population import Centre, Population
from ordmodels.postfit.effects.variables import Chosen
from ordmodels.postfit.reporting.plots import plot_margeff, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOT_SPLIT = (
    "An effect of exactly zero means that no split parts the two values. It is no evidence that "
    "they are alike."
)
_CHOSEN = "The tree was chosen on these same data, so standard errors and p-values are too small."


@dataclass(frozen=True, eq=False)
class _Factored(Covariance):
    """A covariance held as L, whose L·L' may be huge and is made only where it is needed."""

    loadings: Array | None = None

    def factor(self) -> Array:
        """L, or a refusal where there are no standard errors."""
        if self.loadings is None:
            raise NotApplicableError(self.why_not)
        return self.loadings

    def required(self) -> Array:
        return self.factor() @ self.factor().T

    def combined(self, r: Array) -> Self:
        used = (r != 0).any(axis=0)  # so that an undefined effect spoils no other's test
        loadings = r[:, used] @ self.factor()[used]
        combined = cast("Self", covariance_of(self, loadings))
        return replace(combined, loadings=loadings)


@dataclass(frozen=True, eq=False)
class _PooledFactored(_Factored, PooledCovariance):
    """The same, for effects that were pooled."""


class MarginalEffects(Inference):
    """What `get_margeff` returns.

    An effect is named by its variable if it is a derivative, and as in ``temp[warm vs cold]`` if
    it is a contrast.

    Attributes
    ----------
    margeff : DataFrame
        A row for each effect, and a column for each level.
    params : Series
        The same by (effect, level). `bse`, `pvalues`, `conf_int` and `cov_params` follow it, and
        `t_test` and `wald_test` take names such as ``age:3``.
    """

    def __init__(
        self, margeff: pd.DataFrame, covariance: _Factored, facts: dict[str, str], notes: list[str]
    ) -> None:
        self.margeff = margeff
        self._heading = heading_of(margeff)
        self.params = pd.Series(margeff.to_numpy().ravel(), by_cell(margeff.index, margeff.columns))
        self._cov = covariance
        self._facts = facts
        self._notes = notes

    def _covariance(self) -> Covariance:
        return self._cov

    @property
    def bse(self) -> pd.Series:
        """The delta-method standard errors of `params`."""
        return pd.Series(np.linalg.norm(self._cov.factor(), axis=1), self.params.index)

    @property
    def margeff_se(self) -> pd.DataFrame:
        """The standard errors, laid out as `margeff`."""
        errors = self.bse.to_numpy().reshape(self.margeff.shape)
        return pd.DataFrame(errors, self.margeff.index, self.margeff.columns)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """By (effect, level): the effect, its standard error, z, p-value and interval."""
        if self._cov.why_not:
            table = self.params.to_frame("effect")
        else:
            table = self._cov.table(self.params, self.bse, alpha).rename(columns={"coef": "effect"})
        return headed(table, self._heading)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The effects as a table: print it, or call ``as_html()`` or ``as_latex()``."""
        table = self.summary_frame(alpha)
        keys = table.index.to_frame(index=False, allow_duplicates=True).map(shown)
        # An effect is named only in the row of its first level.
        later_level = np.arange(len(keys)) % len(self.margeff.columns) > 0
        keys.iloc[later_level, :-1] = ""
        table = pd.concat([keys, table.reset_index(drop=True)], axis=1)
        table.columns = [*keys.columns, "estimate", *table.columns[keys.shape[1] + 1 :]]
        facts = facts_table("Marginal Effects", list(self._facts.items()))
        return Summary([facts, frame_table(table)], self._notes)

    def plot(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Plot the effects of `summary_frame`, with their intervals, in a colour for each level."""
        limits = None if self._cov.why_not else self.conf_int(alpha).to_numpy()
        return plot_margeff(self.margeff, limits, self._facts["Effect on"], ax)

    def __repr__(self) -> str:
        return str(self.summary())


def pool_effects(each: Sequence[MarginalEffects], rules: PooledCovariance) -> MarginalEffects:
    """The effects in several imputations, by Rubin's rules."""
    first = each[0]
    if not all(one.params.index.equals(first.params.index) for one in each):
        raise NotApplicableError(
            "The imputations give different effects, as where a variable is 0 or 1 in only some. "
            "Choose the effects with variables= and contrasts=."
        )
    count = len(each)
    margeff = first.margeff
    for other in each[1:]:
        margeff = margeff + other.margeff
    margeff = margeff / count

    within = np.hstack([one._cov.factor() for one in each]) / np.sqrt(count)
    between = deviations_of(np.array([one.params.to_numpy() for one in each]))
    loadings = np.hstack([within, between])
    variances = (loadings**2).sum(axis=1)
    pooled = replace(rules.about(variances, between), why_not="")
    covariance = _PooledFactored(**vars(pooled), loadings=loadings)

    facts = first._facts | {"Covariance Type": "pooled"}
    note = f"Pooled over {count} imputations. The notes above describe the first."
    margeff = headed(margeff, heading_of(first.margeff))
    return MarginalEffects(margeff, covariance, facts, [*first._notes, note])


def by_cell(rows: pd.Index, columns: pd.Index) -> pd.MultiIndex:
    """An index of (row, column) for a table's cells, row by row."""
    row_parts = [rows.get_level_values(j).repeat(len(columns)) for j in range(rows.nlevels)]
    column_of_cell = np.tile(np.arange(len(columns)), len(rows))
    return ordered_index([*row_parts, columns[column_of_cell]])


def ordered_index(parts: list[pd.Index]) -> pd.MultiIndex:
    """A MultiIndex whose labels keep their order; sorted, "high" would come before "low"."""
    codes = []
    labels = []
    for part in parts:
        own_codes, own_labels = part.factorize()
        codes.append(own_codes)
        labels.append(own_labels)
    return pd.MultiIndex(labels, codes, names=[part.name for part in parts])


def index_of_rows(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> pd.Index:
    """An index of these rows of labels, in their order: a MultiIndex if there are several names."""
    parts = []
    for position, name in enumerate(names):
        parts.append(pd.Index([row[position] for row in rows], name=name))
    return ordered_index(parts) if len(parts) > 1 else parts[0]


class MarginsMixin(Results):
    """Adds marginal effects to results."""

    def get_margeff(
        self,
        at: Centre | Mapping[str, Any] | pd.DataFrame = "overall",
        *,
        variables: Chosen | None = None,
        contrasts: Mapping[str, Sequence[Any]] | None = None,
        dummy: bool = False,
        others: Centre = "overall",
        which: Quantity = "prob",
        data: Data | None = None,
        weights: Column | None = None,
    ) -> MarginalEffects:
        """The effect of each of the data's variables on each level's probability.

        A variable is followed through every term that uses it. A number's effect is a derivative;
        a factor's is the change from its first level to each other one. Standard errors come from
        the fit's covariance by the delta method, with the covariates taken as fixed.

        Parameters
        ----------
        at : {"overall", "mean", "median"}, dict or DataFrame
            Average over the rows as they are; or with each number at its mean or median; or with
            some variables set, as in ``{"age": [30, 60], "sex": "female"}``, which takes every
            combination. A frame has a setting in each row. Factors that are not set are averaged
            over.
        variables : str or list of str, optional
            The variables whose effects are wanted. The default is all.
        contrasts : dict, optional
            By variable, values to compare with the first of them, as in ``{"age": [30, 60]}``.
        dummy : bool
            Whether a number that is always 0 or 1 gets a contrast, and not a derivative.
        others : {"overall", "mean", "median"}
            Where to hold the numbers that a dict or a frame in `at` leaves out.
        which : {"prob", "cumprob", "mean"}
            The prediction that the effects are on.
        data : DataFrame, optional
            The rows to average over. The default is the rows that were fitted, with their weights.
        weights : str or array_like, optional
            The weights of the rows of `data`; by default the fit's column, if `data` has it.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se``, ``summary()``, ``summary_frame()`` and ``plot()``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.get_margeff().margeff.round(2)
        rating                 1     2     3     4     5
        effect
        temp[warm vs cold] -0.12 -0.35  0.09  0.22  0.16
        contact[yes vs no] -0.08 -0.17  0.03  0.12  0.11
        """
        fit = self._fit.narrowed(which)
        matrix, columns = quantity(fit, which, uncertain=True)
        if isinstance(at, str):
            if others != "overall":
                raise InputError("others= is for the variables that a dict in at= leaves out.")
            others = cast(Centre, check_choice("at", at, get_args(Centre)))
            at = {}
        population = Population(fit, data, weights)
        centres = population.centres(others)
        settings, varying = population.settings(at)
        plan = plan_effects(population, variables, contrasts, dummy)
        with warning_once():
            effects, left_out = compute_effects(population, plan, settings, centres)

        omissions = _why_rough(left_out)
        if omissions and (variables is not None or not effects):
            raise NotApplicableError(omissions[0])
        if omissions:
            message = " ".join(omissions[:3]) + " The summary lists what was left out."
            warn(message, InferenceWarning, about="effects left out")
        doubts = population.doubts.messages("effects")
        doubts += references_passed_over(population, plan, contrasts)
        for message in doubts:
            warn(message, InferenceWarning)

        estimates = np.array([matrix.T @ effect.estimate for effect in effects])
        margeff = pd.DataFrame(estimates[..., 0], _index(effects, varying), columns)
        scale = fit.response.scale
        facts = {"Effect on": scale.heading(which), "Model": fit.title}
        if not population.delta.why_not:
            facts["Covariance Type"] = str(fit.covariance.kind)

        fixed = centres | settings[0]
        held = {name: value for name, value in fixed.items() if name not in varying}
        numbers = [variable.name for variable, values in plan.items() if values is None]
        derived = [name for name in numbers if name not in left_out]
        notes = _method_notes(population, held, has_derivatives=bool(derived))
        notes += about_two_values(population, derived)
        if which == "cumprob":
            notes += scale.notes
            margeff = headed(margeff, scale.cumulative_heading())
        notes += [*omissions, *doubts, *_cautions(population, margeff)]
        return MarginalEffects(margeff, _covariance_of_effects(population, estimates), facts, notes)


def _index(effects: list[Effect], varying: list[str]) -> pd.Index:
    """The effects' names, after the values of the variables that tell their settings apart."""
    rows = []
    for effect in effects:
        values = [effect.setting[name] for name in varying]
        rows.append([*values, effect.name])
    return index_of_rows([*varying, "effect"], rows)


def _covariance_of_effects(population: Population, estimates: Array) -> _Factored:
    """The delta-method covariance of a table of estimates, whose cells count row by row."""
    delta = population.delta
    loadings = None
    if not delta.why_not:
        n_effects, n_levels = estimates.shape[:2]
        loadings = delta.loadings(estimates).reshape(n_effects * n_levels, -1)
    like_the_fits = replace(population.fit.covariance, matrix=None, why_not=delta.why_not)
    return _Factored(**vars(like_the_fits), loadings=loadings)


def _method_notes(population: Population, held: dict[str, Any], has_derivatives: bool) -> list[str]:
    """What the effects were averaged over, and how to read them."""
    averaged = f"Averaged over {population.words}"
    if held:
        averaged += ", at " + ", ".join(f"{name} = {shown(value)}" for name, value in held.items())
    reading = "[b vs a] is the change from a to b."
    if has_derivatives:
        reading = f"A number's effect is a derivative, per unit. {reading}"
    fit = population.fit
    return [f"Formula: {fit.formula}", f"{averaged}.", reading, *fit.about_effects()]


def _cautions(population: Population, margeff: pd.DataFrame) -> list[str]:
    """What the fit itself gives reason to say of its effects."""
    fit = population.fit
    why_no_errors = population.delta.why_not
    notes = []
    if fit.split_factors() and (margeff == 0).all(axis=1).any():
        notes.append(_NOT_SPLIT)
    if fit.split_factors() and not why_no_errors:
        notes.append(_CHOSEN)
    notes += [f"Warning: {problem}" for problem in fit.problems]
    if why_no_errors:
        notes.append(why_no_errors)
    return notes


def _why_rough(left_out: dict[str, str]) -> list[str]:
    """A note for each reason why variables were left out."""
    notes = []
    for why in dict.fromkeys(left_out.values()):
        *names, last = [name for name, reason in left_out.items() if reason == why]
        who = f"{', '.join(names)} and {last} have" if names else f"{last} has"
        notes.append(
            f"{who} no derivative, because {why}. For the effect between two values, pass "
            f"contrasts={{{last!r}: [low, high]}}."
        )
    return notes
