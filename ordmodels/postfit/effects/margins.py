"""Marginal effects: of each of the data's variables, on each level's probability."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, cast, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column, Data, Quantity
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.methods import Inference
from ordmodels.core.inference.rubin import PooledCovariance, deviations_of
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
from ordmodels.formula import factorize
from ordmodels.postfit.effects.delta import Surface, narrowed, quantity
from ordmodels.postfit.effects.estimates import covariance_of
from ordmodels.postfit.effects.population import Centre, Population
from ordmodels.postfit.effects.variables import Chosen, Variable
from ordmodels.postfit.reporting.plots import plot_margeff, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TARGETS = {"prob": "P({} = level)", "cumprob": "P({} <= level)", "mean": "the mean of {}"}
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
        if self.loadings is None:
            raise NotApplicableError(self.why_not)
        return self.loadings

    def required(self) -> Array:
        return self.factor() @ self.factor().T

    def combined(self, r: Array) -> Self:
        used = (r != 0).any(axis=0)  # so that an undefined effect spoils no other's test
        loadings = r[:, used] @ self.factor()[used]
        return replace(cast("Self", covariance_of(self, loadings)), loadings=loadings)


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
        self.margeff, self._cov, self._facts, self._notes = margeff, covariance, facts, notes
        self.params = pd.Series(margeff.to_numpy().ravel(), by_cell(margeff.index, margeff.columns))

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
            return self.params.to_frame("effect")
        return self._cov.table(self.params, self.bse, alpha).rename(columns={"coef": "effect"})

    def summary(self, alpha: float = 0.05) -> Summary:
        """The effects as a table: print it, or call ``as_html()`` or ``as_latex()``."""
        table = self.summary_frame(alpha)
        keys = table.index.to_frame(index=False, allow_duplicates=True).map(shown)
        keys.iloc[np.arange(len(keys)) % self.margeff.shape[1] > 0, :-1] = ""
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
    deviations = deviations_of(np.array([one.params.to_numpy() for one in each]))
    within = np.hstack([one._cov.factor() for one in each]) / np.sqrt(len(each))
    loadings = np.hstack([within, deviations])
    pooled = rules.about((loadings**2).sum(axis=1), deviations)
    margeff = sum((one.margeff for one in each[1:]), first.margeff) / len(each)
    facts = first._facts | {"Covariance Type": "pooled"}
    note = f"Pooled over {len(each)} imputations. The notes above describe the first."
    covariance = _PooledFactored(**vars(replace(pooled, why_not="")), loadings=loadings)
    return MarginalEffects(margeff, covariance, facts, [*first._notes, note])


def by_cell(rows: pd.Index, columns: pd.Index) -> pd.MultiIndex:
    """An index of (row, column) for a table's cells, row by row."""
    parts = [rows.get_level_values(j).repeat(len(columns)) for j in range(rows.nlevels)]
    return ordered_index([*parts, columns[np.tile(np.arange(len(columns)), len(rows))]])


def ordered_index(parts: list[pd.Index]) -> pd.MultiIndex:
    """A MultiIndex whose labels keep their order; sorted, "high" would come before "low"."""
    codes, labels = zip(*(part.factorize() for part in parts), strict=True)
    return pd.MultiIndex(labels, codes, names=[part.name for part in parts])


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
        matrix, columns = quantity(fit := narrowed(self._fit, which), which, uncertain=True)
        if isinstance(at, str):
            if others != "overall":
                raise InputError("others= is for the variables that a dict in at= leaves out.")
            others = cast(Centre, check_choice("at", at, get_args(Centre)))
        population = Population(fit, data, weights)
        centres = population.centres(others)
        settings, varying = population.settings({} if isinstance(at, str) else at)
        plan = _plan(population, variables, contrasts, dummy)
        left_out: dict[str, str] = {}
        rows = []
        with warning_once():
            for setting in settings:
                surface, weight = population.surface(centres | setting)
                for name, estimate in _effects(population, surface, weight, plan, left_out):
                    rows.append((setting, name, matrix.T @ estimate))
        notes = _no_derivative(left_out)
        if notes and (variables is not None or not rows):
            raise NotApplicableError(notes[0])
        if notes:
            warn(" ".join(notes[:3]) + " The summary lists what was left out.", InferenceWarning)
        for message in population.doubts.messages("effects"):
            warn(message, InferenceWarning)
            notes.append(message)

        index = pd.Index([name for _, name, _ in rows], name="effect")
        if varying:
            keys = [pd.Index([setting[key] for setting, _, _ in rows], name=key) for key in varying]
            index = ordered_index([*keys, index])
        estimates = np.array([estimate for _, _, estimate in rows])
        facts = {"Effect on": _TARGETS[which].format(columns.name), "Model": fit.title}
        delta, loadings = population.delta, None
        if not delta.why_not:
            facts["Covariance Type"] = str(fit.covariance.kind)
            loadings = delta.loadings(estimates).reshape(len(index) * len(columns), -1)
        slopes = any(values is None and v.name not in left_out for v, values in plan.items())
        fixed = centres | settings[0]
        held = ", ".join(f"{k} = {shown(v)}" for k, v in fixed.items() if k not in varying)
        notes = [
            f"Formula: {fit.formula}",
            f"Averaged over {population.words}" + (f", at {held}." if held else "."),
            "A number's effect is a derivative, per unit. " * slopes
            + "[b vs a] is the change from a to b.",
            *fit.about_effects(),
            *notes,
            *[_NOT_SPLIT] * (fit.adaptive and not estimates[..., 0].any(axis=1).all()),
            *[_CHOSEN] * (fit.adaptive and not delta.why_not),
            *(f"Warning: {problem}" for problem in fit.problems),
            *filter(None, [delta.why_not]),
        ]
        margeff = pd.DataFrame(estimates[..., 0], index, columns)
        design = replace(fit.covariance, matrix=None, why_not=delta.why_not)
        return MarginalEffects(margeff, _Factored(**vars(design), loadings=loadings), facts, notes)


def _no_derivative(left_out: dict[str, str]) -> list[str]:
    """A note for each reason why variables were left out."""
    notes = []
    for why in dict.fromkeys(left_out.values()):
        *names, last = (name for name, reason in left_out.items() if reason == why)
        who = f"{', '.join(names)} and {last} have" if names else f"{last} has"
        notes.append(
            f"{who} no derivative, because {why}. For the effect between two values, pass "
            f"contrasts={{{last!r}: [low, high]}}."
        )
    return notes


def _plan(
    population: Population, names: Chosen | None, contrasts: object, dummy: bool
) -> dict[Variable, list[Any] | None]:
    """For each variable the values to compare, the base first; None for a derivative."""
    known = population.variables
    if contrasts is not None and not isinstance(contrasts, Mapping):
        raise InputError('contrasts must be a dict by variable, such as {"age": [30, 60]}.')
    chosen = list(known.values()) if names is None else known.chosen(names)
    plan = {variable: variable.compared for variable in chosen}
    for variable in chosen if dummy else ():
        if variable.levels is None and factorize(known.reference[variable.column])[1] == [0, 1]:
            plan[variable] = [0, 1]
    for name, values in (contrasts or {}).items():
        given = [] if isinstance(values, str | set) or not np.iterable(values) else list(values)
        for variable in known.chosen(name):
            plan[variable] = checked = [variable.checked(value) for value in given]
            if len(set(checked)) < max(len(checked), 2):
                raise InputError(
                    f"contrasts[{name!r}] must list two or more different values, the base first."
                )
    if not plan:
        raise NotApplicableError("There are no covariates here, and so no marginal effects.")
    return plan


def _effects(
    population: Population,
    surface: Surface,
    weights: np.ndarray,
    plan: dict[Variable, list[Any] | None],
    left_out: dict[str, str],
) -> Iterator[tuple[str, np.ndarray]]:
    """Each effect's name and estimate. Those that do not exist go to `left_out`, with why."""
    frame, reference = surface.frame, population.variables.reference
    for variable, values in plan.items():
        if values is not None:
            versions = [variable.set_to(frame, v) for v in values]
            base, *others = population.sums(surface, versions, weights)
            for value, other in zip(values[1:], others, strict=True):
                yield f"{variable.name}[{shown(value)} vs {shown(values[0])}]", other - base
        elif why := variable.why_no_derivative(frame, reference):
            left_out[variable.name] = why
        else:
            step = variable.step(frame, reference)
            up, down = variable.moved(frame, step), variable.moved(frame, -step)
            slope = surface.slope(up, down, 2 * step, weights)
            yield variable.name, population.doubts.checked(slope, surface, up, weights)
