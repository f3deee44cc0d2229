"""People who leave a study: the model for leaving, and the weights that make up for it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.aliases import Array, Names
from ordmodels.core.results import fitted
from ordmodels.errors import FitError, InputError, collected, counted, listing
from ordmodels.formula import Factor, Sample, parse
from ordmodels.formula.columns.labels import as_number
from ordmodels.formula.survey import Survey
from ordmodels.gee.kernel.layout import Estimated
from ordmodels.gee.reading.answers import Items
from ordmodels.glm.diagnostics.trouble import bias_reduction_advice
from ordmodels.glm.kernel.basis import straightening
from ordmodels.glm.kernel.fitting import fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.model.cumulative import clm
from ordmodels.postfit import FittedResults
from ordmodels.stored import Stored

#: A weight above this lets one person speak for too many.
_EXTREME = 20.0
AFTER_GAP = "after a missed visit"


def _check_visits(items: Items) -> None:
    """Refuse visits whose order is only that of the alphabet."""
    if items.origin == "position":
        raise InputError(
            "dropout= needs to know which visit each answer is from, and a row's position cannot "
            "show a missed one. Name the column of planned visits with item=."
        )
    if len(items.labels) < 2:
        raise InputError("dropout= needs at least two visits. Check item=.")
    if items.guessed:
        raise InputError(
            f"dropout= needs the visits in order of time, which the text in {items.name!r} does "
            f"not give: {listing(items.labels, 12)}. Use numbers, or an ordered Categorical."
        )


def before_gaps(sample: Sample, items: Items, person: np.ndarray, item: np.ndarray) -> np.ndarray:
    """Which answers were given before their person first missed a visit."""
    _check_visits(items)
    order = np.lexsort((item, person))
    sizes = np.bincount(person)
    kept = np.empty(len(item), dtype=bool)
    first_rows = np.cumsum(sizes) - sizes
    earlier_answers = np.arange(len(item)) - first_rows[person[order]]
    kept[order] = item[order] == earlier_answers
    if 2 * kept.sum() < len(kept) or item[kept].max() < item.max():
        raise InputError(
            f"dropout= needs one schedule of visits for everybody, but {(~kept).sum():,} of "
            f"{len(kept):,} answers follow a missed visit. The visits are "
            f"{listing(items.labels, 12)}. Give item= the planned visit, not its date."
        )
    return kept


def _constant_within(column: pd.Series, groups: np.ndarray) -> bool:
    codes = pd.factorize(column)[0]
    own = np.empty(groups.max() + 1, dtype=codes.dtype)
    own[groups] = codes
    return bool((own[groups] == codes).all())


def missed_visits(person: np.ndarray, item: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each visit that was planned and missed, the row of the last answer, and its item."""
    last = np.flatnonzero(item == np.bincount(person)[person] - 1)
    which, visit = np.nonzero(item[last, None] < np.arange(item.max() + 1))
    return last[which], visit


def missed_covariates(frame: pd.DataFrame, person: np.ndarray, item: np.ndarray) -> pd.DataFrame:
    """The columns at `missed_visits`, where they follow from the person or from the visit."""
    last, visit = missed_visits(person, item)
    same_visit = np.unique(item, return_index=True)[1][visit]
    missed = pd.DataFrame(index=range(len(last)))
    for name, column in frame.items():
        if _constant_within(column, person):
            missed[name] = column.take(last).reset_index(drop=True)
        elif _constant_within(column, item):
            missed[name] = column.take(same_visit).reset_index(drop=True)
        else:
            raise InputError(
                f"With dropout= the working covariance must span all planned visits, but {name!r} "
                "varies with both person and visit, so it is unknown where a visit was missed. "
                'Use association="independence", or write it in the formula as a function of '
                "columns that describe the person and columns that describe the visit."
            )
    return missed


def _previous(sample: Sample) -> pd.Series:
    """Each answer, as a number if the levels are numbers."""
    levels = sample.response.levels
    if all(as_number(level) is not None and not isinstance(level, str) for level in levels):
        return pd.Series(np.array(levels)[sample.y])
    return pd.Series(pd.Categorical.from_codes(sample.y, levels, ordered=True))


class Dropout(Stored, tag="gee.dropout", rows="at_risk x left weights"):
    """A logistic model for an answer's being its person's last, before the last visit."""

    text: str
    results: FittedResults
    #: The answers after which a person could leave; their regressors; whether the person did.
    at_risk: np.ndarray
    x: np.ndarray
    left: np.ndarray
    #: Each answer's inverse chance of being seen.
    weights: np.ndarray
    notes: list[str]
    doubts: list[str]

    def __init__(
        self,
        text: object,
        sample: Sample,
        codes: tuple[np.ndarray, np.ndarray],
        columns: Collection[str],
        column: Callable[[str], pd.Series],
        names: Names,
    ) -> None:
        """`codes` are the answers' people and items. `column` gives any of `columns`."""
        person, item = codes
        self.text, variables = _read(text, columns, names)
        self.at_risk = np.flatnonzero(item < item.max())
        self.left = (item == np.bincount(person)[person] - 1)[self.at_risk]
        if not self.left.any():
            raise InputError("Nobody leaves before the last visit. Remove dropout=.")
        frame = pd.DataFrame(index=range(len(item)))
        for name in variables:
            frame[name] = _previous(sample) if name == "previous" else column(name)
        frame = frame.take(self.at_risk).set_axis(sample.index[self.at_risk])
        for name in frame.columns[frame.isna().any()]:
            raise InputError(
                f"{name!r} is in dropout=, and is missing for "
                f"{counted(int(frame[name].isna().sum()), 'answer')}. It must be known at every "
                "visit that a person could leave after. Fill it in, or remove it."
            )
        response = "leaving"
        while response in frame:
            response += "_"
        frame[response] = np.where(self.left, "leaves", "stays")
        with collected() as held:
            self.results = clm(
                f"{response} {self.text}",
                frame,
                levels=["stays", "leaves"],
                weights=sample.weights[self.at_risk] if sample.weighted else None,
                weight_type=sample.weight_type,
                survey=cast(Survey, sample.survey and sample.survey.take(self.at_risk)),
                missing="raise",
                namespace=names,
            )
        # ordgee has no bias reduction to advise.
        messages = [message.removesuffix(bias_reduction_advice()) for message, _ in held]
        self.doubts = [f"In the dropout model: {message}" for message in messages]
        model = self.results.model
        used = [model.exog_names.index(name) for name in self.results.params.index[1:]]
        self.x = np.column_stack([-np.ones(len(frame)), model.exog[:, used]])
        self.weights = self.weigh(np.arange(len(item)), person, item, None)[0]
        self._describe(person.max() + 1)

    def _describe(self, people: int) -> None:
        self.notes = [
            f"Dropout: {int(self.left.sum()):,} of {people:,} people leave early. Each answer is "
            "weighted by its inverse chance of being seen, and the weights run from "
            f"{self.weights.min():.3g} to {self.weights.max():.3g}. The standard errors allow for "
            f"their estimation. After each visit, logit P(leaving) = x'γ − cut, with x {self.text}."
        ]
        staying = special.expit(-self.x @ self.results.params.to_numpy())
        # Those who did leave count too: if all of a kind leave, no weight shows it.
        least = (staying / self.weights[self.at_risk]).min()
        if least < 1 / _EXTREME:
            self.doubts.append(
                f"The dropout weights are extreme: some people's chance of being seen is "
                f"{least:.2g}, and the largest weight is {self.weights.max():.3g}. Few or none who "
                "stay can stand for them, so estimates and standard errors are unreliable. "
                "Simplify dropout=, or leave out the last visits."
            )

    def weigh(
        self, rows: np.ndarray, person: np.ndarray, item: np.ndarray, own: Array | None
    ) -> tuple[np.ndarray, Estimated]:
        """The weights of some whole people's `rows`, whose people and items are given.

        `own` are the people's own weights. Unless `rows` and they are the sample's, the model is
        fitted again.
        """
        risky = np.isin(rows, self.at_risk)
        fit = fitted(self.results)
        cases = np.searchsorted(self.at_risk, rows[risky])
        params = fit.params.to_numpy()
        who = person[risky]
        visit = item[risky]
        x = self.x[cases]
        counts = fit.sample.weights[cases]
        if own is not None:
            ratio = own[who] / counts
            counts = own[who]
            if len(cases) < len(self.at_risk) or np.ptp(ratio) > 1e-12 * ratio.max():
                params = _refit(x, self.left[cases], counts)
        eta = x @ params
        leaving = special.expit(eta)
        # The derivatives are taken in a basis that a date in an interaction does not spoil.
        x = x @ straightening(x.T)
        # By person and visit: −log P(staying), and its derivatives.
        terms = np.zeros((person.max() + 1, item.max() + 2, 1 + len(params)))
        terms[who, visit + 1] = np.column_stack([np.logaddexp(0, eta), x * leaving[:, None]])
        sums = terms.cumsum(axis=1)[person, item]
        weights = np.exp(sums[:, 0])
        scores = np.zeros((len(terms), len(params)))
        np.add.at(scores, who, x * (self.left[cases] - leaving)[:, None])
        information = (x.T * (counts * leaving * special.expit(-eta))) @ x
        size = np.sqrt(np.maximum(information.diagonal(), 1e-200))
        bread = np.linalg.pinv(information / size / size[:, None], 1e-13, hermitian=True)
        return weights, Estimated(sums[:, 1:] * weights[:, None], scores / size @ bread / size)


def _refit(x: Array, left: np.ndarray, counts: Array) -> Array:
    """The dropout model's estimates for a resample, of which only the fitted chances are needed.

    Those exist even if nobody of some kind is drawn, or leaves, which `clm` would refuse.
    """
    structure = Structure.plain(2, x.shape[1] - 1)
    fit = fit_problem(Problem(structure, left.astype(np.intp), x[:, 1:], counts))
    if not fit.converged:
        raise FitError("The dropout model did not converge.")
    # The kernel's slopes are those of staying.
    return np.append(fit.params[0], -fit.params[1:])


def _read(text: object, columns: Collection[str], names: Names) -> tuple[str, list[str]]:
    """The dropout formula, and its variables."""
    if not isinstance(text, str) or not text.lstrip().startswith("~"):
        raise InputError(
            f'dropout={text!r} must be a formula with no left side, such as "~ C(previous) + trt".'
        )
    codes = parse(text, ["."]).codes
    if "Q('.')" in codes:
        raise InputError("A dropout formula has no `.`. Name its terms.")
    factors = [Factor(code, [*columns, "previous"], names) for code in codes]
    variables = list(dict.fromkeys(name for factor in factors for name in factor.variables))
    if "previous" in variables and "previous" in columns:
        raise InputError(
            "In dropout=, 'previous' is the person's last answer, but the data have a column of "
            "that name too. Rename the column."
        )
    return text.strip(), variables
