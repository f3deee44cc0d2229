"""A fitted marginal model: its estimates, and how it turns rows into probabilities."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ordmodels.aliases import Data, Quantity
from ordmodels.core.features.conditions import NO_ONE_STEP
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.panel import Occasions, Panel
from ordmodels.core.output.headed import headed
from ordmodels.core.results import level_index
from ordmodels.errors import FitError, NotApplicableError, silenced
from ordmodels.formula import Design, clean_frame
from ordmodels.formula.columns.scale import ResponseScale, common_scale
from ordmodels.gee.kernel.oddsratio import Margins
from ordmodels.gee.kernel.solver import solve
from ordmodels.gee.reading.spec import GEESpec
from ordmodels.gee.reading.wide import lengthen, stacked
from ordmodels.gee.results import simulation
from ordmodels.gee.results.influence import steps_without
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.results.effects import LinearEffects, LinearForm
from ordmodels.postfit.effects.linpred import Latent, linpred_of, uneven_columns
from ordmodels.postfit.prediction.simulation import (
    Streams,
    as_table,
    check_probabilities,
    independently,
)
from ordmodels.postfit.reporting.odds import lacks_logit

#: A probability below minus this is more than the rounding of a zero.
_NEGATIVE = 1e-7
STEP_COLUMNS = ["term", "action", "statistic", "df", "pvalue", "reason"]


@dataclass(eq=False, repr=False, kw_only=True)
class GEEFit(LinearEffects, Fitted, tag="gee.fit"):
    """The value behind `OrdinalGEEResults`, whose properties describe the fields."""

    title = "Ordinal GEE Results"
    declared_as = "ordgee"

    spec: GEESpec
    assoc_params: pd.Series
    #: A bootstrap replaces `covariance` alone, so this one always tells how people were sampled.
    assoc_covariance: Covariance
    iterations: int
    n_groups: int
    #: The fewest and the most answers of one person.
    sizes: list[int]
    qic: float
    qicu: float
    steps: pd.DataFrame = field(default_factory=lambda: pd.DataFrame([], columns=STEP_COLUMNS))

    def designs(self) -> dict[str, Design]:
        return {"{}": self.spec.design}

    def lacks(self, need: Need) -> str:
        if need is Need.ODDS:
            return lacks_logit(self.spec.link)
        if need is Need.ASSOCIATION and self.assoc_params.empty:
            return "Under independence there are no association parameters."
        if need is Need.ONE_STEP and self.spec.dropout is not None:
            return NO_ONE_STEP  # which has no room for a dropout model that changes too
        return super().lacks(need)

    def kind(self) -> list[tuple[str, str]]:
        return [("Link", self.spec.link.name)]

    def settings(self) -> dict[str, object]:
        association = self.spec.association
        dropout = self.spec.dropout
        return {
            "association": "".join(association.text.split()),
            "dropout model": None if dropout is None else "".join(dropout.text.split()),
            "method": self.options["method"],
        }

    def labels(self) -> list[object]:
        spec = self.spec
        labels = [*super().labels(), spec.items.name, *spec.items.labels]
        labels += [spec.association.text, *self.assoc_params.index]
        for response in spec.items.responses or ():
            labels += response.levels
        if spec.dropout is not None:
            labels += [spec.dropout.text, *spec.dropout.results.params.index]
        return labels

    def terms(self) -> dict[str, list[int]]:
        design = self.spec.design
        k = len(self.params) - len(design.names)
        return {term: [k + j for j in columns] for term, columns in design.terms.items()}

    def units(self) -> np.ndarray:
        return self.spec.person

    def panels(self) -> list[Panel]:
        spec = self.spec
        occasions = Occasions(spec.items.name, spec.item, spec.items.labels)
        return [Panel(spec.person, spec.y, occasions)]

    def refit(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.refit_all(rows, weights)[: len(self.params)]

    def refit_all(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """`refit`, followed by the association's estimates."""
        spec = self.spec
        cells = spec.level_codes()
        if len(np.unique(cells[rows])) < len(np.unique(cells)):
            raise FitError("The resample lacks a level.")
        problem = spec.problem(self.options["method"], rows, weights)
        if not (problem.scale > 0).all():
            raise FitError("The resample has no rows for some term.")
        start = np.append(self.params, self.assoc_params)
        try:
            solution = solve(problem, start, 1e-6, self.options["maxiter"])
        except np.linalg.LinAlgError as error:
            raise FitError("The estimating equations are singular.") from error
        if not solution.converged:
            raise FitError("The fit did not converge to finite estimates.")
        return problem.basis @ solution.params

    def row_weights(self) -> np.ndarray:
        dropout = self.spec.dropout
        return self.sample.weights * (1.0 if dropout is None else dropout.weights)

    def one_step(self, codes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        problem = self.spec.problem(self.options["method"])
        return steps_without(problem, np.append(self.params, self.assoc_params), codes, shares)

    def simulate(self, data: Data | None, streams: Streams) -> pd.DataFrame:
        spec = self.spec
        if self.assoc_params.empty:
            return independently(self, data, streams)
        assert spec.pairs is not None
        frame, index, usable = self.new_rows(data)
        design = spec.pairs.design
        self.check_estimable(frame)
        if data is None:
            person = spec.person
            item = spec.item
        else:
            table = self.table(data)
            person, item = (codes[usable] for codes in simulation.people_and_items(spec, table))
            design = simulation.design_for(spec, table[usable], item)
        with silenced():
            prob = self._own_prob(frame, self.params.to_numpy())
        check_probabilities(prob)
        alpha = self.assoc_params.to_numpy()
        draws = simulation.draw_answers(prob, person, item, design, alpha, streams)
        if spec.items.responses is not None:
            onto = self._level_positions(prob.shape[1])
            draws = (onto[item, codes] for codes in draws)
        return as_table(self.response, draws, index, usable)

    def _level_positions(self, width: int) -> np.ndarray:
        """Items by their own levels: the position among all items' levels. The last one pads."""
        positions = []
        for response in self.spec.items.responses or ():
            places = [self.response.levels.index(level) for level in response.levels]
            positions.append(np.pad(places, (0, width - len(places)), "edge"))
        return np.array(positions)

    # Prediction

    def variables(self) -> list[str]:
        items = self.spec.items
        variables = self.spec.design.variables
        return list(dict.fromkeys(variables + ([items.name] if items.responses else [])))

    def table(self, data: Data) -> pd.DataFrame:
        table = super().table(data)
        items = self.spec.items
        if items.origin == "wide" and items.name not in table:
            return lengthen(table, items.name, items.labels)
        return table

    def new_rows(self, data: Data | None) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        frame, index, usable = super().new_rows(data)
        items = self.spec.items
        if items.responses is not None and items.name not in frame:
            frame = frame.assign(**{items.name: frame["(item)"]})
        return frame, index, usable

    def observed(self, data: Data | None) -> np.ndarray:
        items = self.spec.items
        if data is None or items.factors is None:
            return super().observed(data)
        factors = [factor for factor in items.factors if factor.name in items.labels]
        names = [name for factor in factors for name in factor.variables]
        wide = clean_frame(super().table(data), names, "The comparison with the observed answers")
        answers = pd.Series(stacked([factor.column(wide) for factor in factors], ordered=False))
        return self.response.encode(answers)

    def _items_of(self, frame: pd.DataFrame) -> np.ndarray | None:
        """Each row's item, where the cutpoints depend on it."""
        items = self.spec.items
        if items.responses is None:
            return None
        return items.codes(frame[items.name if items.name in frame else "(item)"])

    def departures(self, frame: pd.DataFrame) -> np.ndarray:
        parts = (null.departures(frame, self._items_of(frame)) for null in self.null_spaces)
        return np.hstack([np.empty((len(frame), 0)), *parts])

    def possible(self, frame: pd.DataFrame) -> np.ndarray:
        return self._onto_levels(np.ones((len(frame), len(self.spec.cutoffs) + 1)), frame, 0.0) > 0

    def _predictor(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        return self.spec.eta(params, self.spec.design.build(frame), self._items_of(frame))

    def _own_prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        """The probabilities of each row's own item's levels, padded on the right."""
        return Margins.at(self._predictor(frame, params).T, self.spec.link).levels.T

    def _onto_levels(self, values: np.ndarray, frame: pd.DataFrame, fill: float) -> np.ndarray:
        """Values for each row's own item's levels, in the columns of all items' levels."""
        responses = self.spec.items.responses
        levels = self.response.levels
        if responses is None:
            return values
        spread_out = np.full((len(values), len(levels)), fill)
        item = self._items_of(frame)
        for j, response in enumerate(responses):
            rows = np.flatnonzero(item == j)
            places = np.array([levels.index(level) for level in response.levels])
            spread_out[np.ix_(rows, places)] = values[rows, : len(places)]
        return spread_out

    def prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        return self._onto_levels(self._own_prob(frame, params), frame, 0.0)

    def linear_form(self) -> LinearForm | None:
        if self.spec.items.responses is not None:
            return None
        design = self.spec.design
        k = len(self.response.levels) - 1
        structure = Structure.plain(k + 1, 0, "cumulative", self.spec.link)
        return LinearForm(structure, [design], lambda p: -np.vstack([p[:k], design.slopes(p[k:])]))

    def check_quantity(self, which: Quantity) -> None:
        responses = self.spec.items.responses
        if responses is None or which not in ("cumprob", "mean"):
            return
        scores = dict(zip(self.response.levels, self.response.scores, strict=True))
        if any(list(r.scores) != [scores[level] for level in r.levels] for r in responses):
            raise NotApplicableError(
                f"The items are on different scales, so which={which!r} has no common meaning. "
                'Use which="prob".'
            )

    def linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        eta = self._predictor(frame, self.params.to_numpy())
        own = self.spec.items.responses is not None
        columns = level_index(self.spec.cutoffs if own else self.response.cut_names)
        return pd.DataFrame(np.where(np.isneginf(eta), np.nan, eta), columns=columns)

    def latent(self, frame: pd.DataFrame) -> Latent:
        """`linpred`, for marginal means."""
        items = self.spec.items
        uneven = uneven_columns(self.spec.design) | ({items.name} if items.responses else set())
        return replace(linpred_of(self, frame), uneven=uneven, meaning=self.slope_meaning())

    @property
    def answers_scale(self) -> ResponseScale:
        """The scale whose words hold for the answers Y to every item."""
        responses = self.spec.items.responses or [self.response]
        return common_scale("Y", [response.scale for response in responses])

    def slope_meaning(self) -> str:
        return self.answers_scale.more_likely()

    def by_own_levels(self, frame: pd.DataFrame, mean: bool) -> pd.DataFrame | pd.Series:
        """The expected level, or else P(Y ≤ level), where each item has levels of its own."""
        prob = self._own_prob(frame, self.params.to_numpy())
        responses = self.spec.items.responses
        if not mean:
            below = self._onto_levels(prob.cumsum(axis=1), frame, np.nan)
            table = pd.DataFrame(below, columns=level_index(self.response.levels))
            return headed(table, self.answers_scale.cumulative_heading())
        scores = [np.pad(r.scores, (0, prob.shape[1] - len(r.levels))) for r in responses or ()]
        means = (prob * np.array(scores)[self._items_of(frame)]).sum(axis=1)
        return pd.Series(means, name=self.response.name)

    def count_crossed(self, data: Data | None) -> int:
        """The number of rows with a negative probability."""
        prob = self._own_prob(self.new_rows(data)[0], self.params.to_numpy())
        return int((prob < -_NEGATIVE).any(axis=1).sum())

    def crossings(self, data: Data | None) -> pd.DataFrame:
        """A row for each negative probability."""
        frame, index, usable = self.new_rows(data)
        prob = self.prob(frame, self.params.to_numpy())
        rows, levels = np.nonzero(prob < -_NEGATIVE)
        shown = frame[self.variables()] if data is not None else self._identified()
        labels = level_index(self.response.levels)
        found = {"level": labels[levels], "probability": prob[rows, levels]}
        parts = [shown.take(rows).reset_index(drop=True), pd.DataFrame(found)]
        return pd.concat(parts, axis=1).set_axis(index[usable][rows])

    def _identified(self) -> pd.DataFrame:
        """The fitted answers' person, item and covariates."""
        spec = self.spec
        groups = self.sample.columns["groups"]
        names = dict.fromkeys([spec.items.name, *self.variables()])
        return pd.DataFrame(
            {groups.strip("()"): spec.column(groups), **{n: spec.column(n) for n in names}}
        )
