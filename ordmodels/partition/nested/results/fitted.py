"""A fitted choice model: its parameters, and its probabilities on long data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.features.conditions import NO_ONE_STEP
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.links import Link
from ordmodels.core.output.characters import levels_of
from ordmodels.errors import (
    FitError,
    InputError,
    NotApplicableError,
    counted,
    listing,
)
from ordmodels.formula import Design, Response, clean_frame
from ordmodels.partition.nested.kernel.estimation import estimate
from ordmodels.partition.nested.kernel.likelihood import Choices, Lambdas, log_probabilities
from ordmodels.partition.nested.reading.cases import (
    Cases,
    check_once,
    gaps_in,
    nest_key,
    read_chosen,
)
from ordmodels.partition.nested.reading.links import NodeLinks
from ordmodels.partition.nested.reading.utilities import Collinear, Utilities
from ordmodels.partition.nested.results.null import constants_llf
from ordmodels.postfit.checks.influence import steps_of
from ordmodels.postfit.checks.rows import CheckedRows


@dataclass(eq=False, repr=False, kw_only=True)
class NestedFit(Fitted, tag="nested.fit"):
    """A fit whose `params` are those of the utilities' columns, and then the free λ."""

    title = "Choice Model"
    declared_as = "nested_logit"

    spec: Cases
    utilities: Utilities
    lambdas: Lambdas
    #: How many columns the first of two steps has. None for full likelihood.
    n_first: int | None
    #: The alternative that constants and choosers' slopes are against, if there are any.
    reference: int | None
    unbounded: list[str]
    collinear: Collinear | None = None
    #: None where every link is the logit.
    links: NodeLinks | None = None

    def lacks(self, need: Need) -> str:
        if need is Need.ONE_STEP and self.n_first is not None:
            return NO_ONE_STEP  # since two steps do not maximise one likelihood
        if need is Need.NULL_TEST and not self._is_conditional_logit():
            return (
                "Only conditional logit has a χ² test against its constants: with no covariates, "
                "nests and links have no meaning. Test the slopes with wald_test()."
            )
        return super().lacks(need)

    @property
    def response(self) -> Response:
        return self.spec.alternatives

    @property
    def n_effective(self) -> float:
        return self.spec.total_weight if self.sample.weight_type == "frequency" else self.spec.count

    @property
    def weight_unit(self) -> float:
        sampling = self.sample.weight_type == "sampling"
        return self.spec.total_weight / self.spec.count if sampling else 1.0

    @property
    def rank_deficient(self) -> bool:
        return self.collinear is not None

    def departures(self, frame: pd.DataFrame) -> Array:
        case = self.frame_units(frame)
        if self.collinear is None or not len(frame):
            return np.empty((len(np.unique(case)), 0))
        return self.collinear.departures(frame, case, self.response.encode(frame[self._keys()[1]]))

    def labels(self) -> list[object]:
        labels = [*super().labels(), *self.spec.nests, *self.response.levels, self.response.name]
        for design in self.further_designs():
            labels += levels_of(design.factors.values())
        return labels

    def further_designs(self) -> list[Design]:
        """The designs of the utilities."""
        return [source.design for source in self.utilities.sources if source.design is not None]

    def absorbed(self) -> dict[str, bool]:
        return self.collinear.absorbed if self.collinear else {}

    def dropped_columns(self) -> list[str]:
        return self.collinear.dropped if self.collinear else []

    def possible(self, frame: pd.DataFrame) -> np.ndarray:
        return ~np.isnan(self._by_case(frame, self.params.to_numpy(), utility=True))

    def nodes(self) -> dict[str, tuple[Link, str]]:
        """Each node's link and reference; empty if every link is the logit."""
        return {} if self.links is None else self.links.nodes(self.spec)

    def kind(self) -> list[tuple[str, str]]:
        names = dict.fromkeys(link.name for link, _ in self.nodes().values()) or ["logit"]
        form = "nested" if self.spec.nests else "conditional"
        kind = [("Model", f"{form} {'/'.join(names)}")]
        if self.spec.nests:
            levels = self.response.levels
            nests = self.spec.nests
            members = ("+".join(str(levels[j]) for j in at) for at in nests.values())
            kind.append(("Nests", " | ".join(members if len(levels) <= 12 else nests)))
            kind.append(("Method", "full likelihood" if self.n_first is None else "two steps"))
        return kind

    def nest_lambdas(self) -> pd.Series:
        """Each nest's λ; NaN where it has none."""
        names = list(self.spec.nests)
        _, lam = self.lambdas.split(self.params.to_numpy())
        values = np.where(self.lambdas.defined, lam, np.nan)
        return pd.Series(values[: len(names)], names, name="lambda")

    def _real_nests(self) -> set[frozenset[object]]:
        """The nests that make this more than conditional logit."""
        lam = self.nest_lambdas()
        real = set()
        for name, members in self.spec.nests.items():
            if lam[name] != 1 and len(members) > 1:
                real.add(frozenset(self.response.levels[j] for j in members))
        return real

    def outside(self, larger: Fitted) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        if not isinstance(larger, NestedFit):
            return "they are different kinds of model"
        if self.n_first is not None or larger.n_first is not None:
            return "a two-step fit is not a maximum of the likelihood"
        if self.nodes() != larger.nodes():
            return "their links, or the references of those links, differ"
        if self._real_nests() - larger._real_nests():
            return "their nests differ"
        lacking = set(self.terms()) - set(larger.terms())
        return f"the larger one lacks {listing(sorted(lacking))}" if lacking else ""

    def terms(self) -> dict[str, list[int]]:
        terms: dict[str, list[int]] = {}
        for j, column in enumerate(self.utilities.columns):
            terms.setdefault(column.term, []).append(j)
        return terms

    def one_step(self, codes: np.ndarray, shares: Array) -> Array:
        return steps_of(self, codes, shares)

    def fit_null(self) -> float:
        """The null log-likelihood: conditional logit, with constants if this model has any."""
        rows = CheckedRows.of(self)
        offered = self.possible(self.sample.frame)
        return constants_llf(offered, rows.y, rows.weights, "const" in self.terms())

    def _is_conditional_logit(self) -> bool:
        """Whether it has no nests, no other link, and a constant for all alternatives or none."""
        constants = len(self.terms().get("const", []))
        whole = constants in (0, len(self.response.levels) - 1)
        return whole and not self.spec.nests and not self.nodes()

    def null_df(self) -> int:
        return len(self.params) - len(self.terms().get("const", []))

    def units(self) -> np.ndarray:
        return self.spec.case

    def refit(self, rows: np.ndarray, weights: Array) -> np.ndarray:
        drawn = np.zeros(self.sample.nobs)
        drawn[rows] = weights
        x, choices, order = self.spec.arrays(self.utilities, drawn)
        if self.links is not None:
            self.links.apply(choices, self.spec.alternative[order], self.spec)
        found = estimate(x, choices, self.lambdas, self.n_first, self.options["maxiter"])
        if not found.regular:
            raise FitError("The likelihood has no finite, unique maximum.")
        return found.params

    # Prediction: the data have a row for each case and alternative, the answer one for each case.

    def _keys(self) -> list[str]:
        """The names of the columns that hold the case and the alternative."""
        return [self.sample.columns["case"], self.sample.columns["alternative"]]

    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self._keys(), *super().variables()]))

    def variable_parts(self, column: str) -> dict[str, tuple[str, Any] | None]:
        if column in self._keys():
            return {}
        if column in self.spec.constant:
            return {column: None}
        sources = self.utilities.sources
        read = [s.read for s in sources if s.design is not None and column in s.design.variables]
        levels = [self.response.levels[j] for j in np.flatnonzero(np.any(read, axis=0))]
        return {f"{column}[{level}]": (self._keys()[1], level) for level in levels}

    def frame_units(self, frame: pd.DataFrame) -> np.ndarray:
        return pd.factorize(frame[self._keys()[0]])[0]

    def _long(self, data: Data | None) -> tuple[pd.DataFrame, np.ndarray, pd.Index, np.ndarray]:
        """All rows as a clean frame, their cases' codes and labels, and the complete cases."""
        sample = self.sample
        case_name, name = self._keys()
        if data is None:
            frame = sample.frame
        elif case_name == "(case)" or name == "(alternative)":
            raise NotApplicableError(
                "New data need columns for the case and the alternative, and this model was given "
                "them as values. Fit it with the columns' names in case= and alternative=."
            )
        else:
            frame = clean_frame(self.table(data), self.variables(), "The prediction")
        case, labels = pd.factorize(frame[case_name])
        if (case < 0).any():
            rows = counted((case < 0).sum(), "row")
            raise InputError(f"{case_name!r} is missing in {rows}. Fill them in, or drop them.")
        alternative = self.response.encode(frame[name])
        broken = alternative < 0
        check_once(case[~broken], alternative[~broken], labels, self.response.levels)
        nest_members = {nest_key(nest): members for nest, members in self.spec.nests.items()}
        for key, formula in {"": sample.formula, **sample.formulas}.items():
            for gaps in gaps_in(sample, frame, formula).values():
                if key in nest_members:  # a nest's own covariates may be missing outside it
                    broken |= gaps & np.isin(alternative, nest_members[key])
                else:
                    broken |= gaps
        complete = np.bincount(case, broken, len(labels)) == 0
        return frame, case, pd.Index(labels, name=case_name), complete

    def new_rows(self, data: Data | None) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        frame, case, index, complete = self._long(data)
        return frame[complete[case]].reset_index(drop=True), index, complete

    def observed(self, data: Data | None) -> np.ndarray:
        frame, case, index, _ = self._long(data)
        factor = self.sample.factors[self.sample.formula.responses[0]]
        if data is None:
            chosen = self.sample.y
        else:
            answers = clean_frame(self.table(data), factor.variables, "The observed choice")
            chosen = read_chosen(factor.column(answers), factor.name)
        observed = np.full(len(index), -1)
        picked = chosen == 1
        alternative = self.response.encode(frame[self._keys()[1]])
        observed[case[picked]] = alternative[picked]
        n_choices = np.bincount(case, picked, len(index))
        return np.where(n_choices == 1, observed, -1)

    def _by_case(self, frame: pd.DataFrame, params: Array, utility: bool) -> np.ndarray:
        """Cases by alternatives: the utility or the probability; NaN or 0 where not on offer."""
        case, labels = pd.factorize(frame[self._keys()[0]])
        table = np.full((len(labels), len(self.response.levels)), np.nan if utility else 0.0)
        if not len(frame):
            return table
        alternative = self.response.encode(frame[self._keys()[1]])
        x = self.utilities.build(frame, alternative)
        if utility:
            table[case, alternative] = x @ params[: x.shape[1]]
            return table
        nest = self.spec.nest_of()[alternative]
        order = np.lexsort((nest, case))
        choices = Choices(case[order], nest[order], np.zeros(len(x)), np.ones(len(x)))
        if self.links is not None:
            self.links.apply(choices, alternative[order], self.spec)
        logs = log_probabilities(params, x[order], choices, self.lambdas, self.n_first)
        table[case[order], alternative[order]] = np.exp(logs)
        return table

    def prob(self, frame: pd.DataFrame, params: Array) -> np.ndarray:
        return self._by_case(frame, params, utility=False)

    def linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        utilities = self._by_case(frame, self.params.to_numpy(), utility=True)
        return pd.DataFrame(utilities, columns=self.response.levels)
