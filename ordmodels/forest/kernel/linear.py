"""The forest's proportional odds model. A ridge penalty makes it finite on any data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ordmodels.aliases import Array
from ordmodels.core.links import Logit
from ordmodels.core.numerics.newton import Evaluation, maximize
from ordmodels.forest.kernel.rows import FOLDS, DistinctRows
from ordmodels.glm.kernel.proportional import weighted_gram
from ordmodels.glm.kernel.ratios import Cumulative
from ordmodels.stored import Stored

#: A factor's most frequent levels get a column each, and the rarer ones none.
MOST_DUMMIES = 50
PENALTIES = (1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)
#: Each level gets this much of a row at the centre, so that a fold may lack it.
_PRIOR_ROWS = 0.05


@dataclass(eq=False)
class Columns(Stored, tag="forest.columns"):
    """Makes the design: standardised numbers, and indicators of levels and of missing values."""

    #: By number: its covariate, and its (lowest, highest, mean, standard deviation).
    numbers: np.ndarray
    moments: Array
    #: By indicator: its covariate, the code that it marks (NaN for missing), and its mean.
    marked: np.ndarray
    marks: Array
    shares: Array

    @classmethod
    def learn(cls, x: Array, weights: Array, n_levels: np.ndarray, nominal: np.ndarray) -> Columns:
        """`n_levels` is 0 for a number. An ordered factor gets a trend as well as indicators."""
        numbers = []
        moments = []
        marked = []
        marks: list[float] = []
        shares: list[float] = []
        for j, column in enumerate(x.T):
            known = ~np.isnan(column)
            values = column[known]
            w = weights[known] / weights.sum()
            found = {} if known.all() else {np.nan: 1 - w.sum()}
            if n_levels[j]:
                counts = np.bincount(values.astype(np.intp), w)
                common = np.argsort(-counts.round(12), kind="stable")[:MOST_DUMMIES]
                found |= {float(code): counts[code] for code in np.sort(common)}
            spread = 0.0 if nominal[j] else np.ptp(values)
            if spread > 0:
                mean = np.average(values, weights=w)
                sd = spread * np.average(((values - mean) / spread) ** 2, weights=w) ** 0.5
                numbers.append(j)
                moments.append((values.min(), values.max(), mean, sd))
            marked += [j] * len(found)
            marks += found.keys()
            shares += found.values()
        return cls(
            np.array(numbers, dtype=np.int64),
            np.reshape(moments, (-1, 4)),
            np.array(marked, dtype=np.int64),
            np.array(marks),
            np.array(shares),
        )

    @property
    def covariate(self) -> np.ndarray:
        """The covariate behind each column."""
        return np.concatenate([self.numbers, self.marked])

    def build(self, x: Array) -> Array:
        """The centred design. A number outside the training range counts as the nearer end."""
        low, high, mean, sd = self.moments.T
        numbers = np.nan_to_num((np.clip(x[:, self.numbers], low, high) - mean) / sd, copy=False)
        codes = x[:, self.marked]
        marks = np.where(np.isnan(self.marks), np.isnan(codes), codes == self.marks) - self.shares
        # A missing value says nothing of the level, which is therefore taken as average.
        marks[np.isnan(codes) & ~np.isnan(self.marks)] = 0.0
        return np.hstack([numbers, marks])


def probabilities(cuts: Array, eta: Array) -> Array:
    """Rows by levels, and never zero. `cuts` is one set, or a set for each row."""
    return np.maximum(np.diff(expit(cuts - eta[:, None]), prepend=0.0, append=1.0), 1e-12)


class LinearStartLikelihood:
    """The penalised log-likelihood of the cutpoints and then the slopes."""

    def __init__(self, design: Array, y: np.ndarray, levels: int) -> None:
        self.levels = levels
        self.x = np.vstack([design, np.zeros((levels, design.shape[1]))])
        self.y = np.concatenate([y, np.arange(levels)])
        #: The places of each row's lower and upper end, among the cutpoints with ±inf around them.
        self.ends = np.array([self.y, self.y + 1])
        #: Levels by rows: whether the row has the level.
        self.chose = (self.y == np.arange(levels)[:, None]).astype(float)

    def evaluate(self, params: Array, weights: Array, penalty: float) -> Evaluation:
        """The value, gradient and Hessian. `weights` ends with those of the prior rows."""
        cuts = params[: self.levels - 1]
        slopes = params[self.levels - 1 :]
        if (np.diff(cuts) <= 0).any():
            return -np.inf, params, params
        ends = np.concatenate([[-np.inf], cuts, [np.inf]])[self.ends] - self.x @ slopes
        # Between its own two ends, every row has the middle one of three levels.
        terms = Cumulative(Logit()).terms(ends, 1)
        value = terms.loglike @ weights - 0.5 * penalty * slopes @ slopes
        pulls = terms.gradient * weights
        in_slopes = -(pulls[0] + pulls[1]) @ self.x - penalty * slopes
        gradient = np.concatenate([self._by_cutpoint(pulls), in_slopes])

        # A row's information is diag(own) + tie · [[1, −1], [−1, 1]] in its two ends.
        tie = -pulls[0] * terms.gradient[1]
        own = np.maximum(-terms.diagonal * weights - tie, 0.0)
        neighbours = self.chose[1:-1] @ tie
        among_cuts = np.diag(self._by_cutpoint(own + tie))
        among_cuts -= np.diag(neighbours, 1) + np.diag(neighbours, -1)
        cross = -(self.chose[1:] * own[0] + self.chose[:-1] * own[1]) @ self.x
        among_slopes = weighted_gram(self.x.T, own[0] + own[1]) + penalty * np.eye(len(slopes))
        information = np.vstack(
            [np.hstack([among_cuts, cross]), np.hstack([cross.T, among_slopes])]
        )
        return float(value), gradient, -information

    def _by_cutpoint(self, values: Array) -> Array:
        """Each cutpoint's total of values that belong to the rows' lower and upper ends."""
        return self.chose[1:] @ values[0] + self.chose[:-1] @ values[1]

    def fit(self, weights: Array, penalty: float, start: Array | None = None) -> Array:
        """The estimates. The function is strictly concave, so they exist and are unique."""
        weights = np.concatenate([weights, np.full(self.levels, _PRIOR_ROWS)])
        if start is None:
            below = np.cumsum(self.chose @ weights)[:-1] / weights.sum()
            start = np.concatenate([logit(below), np.zeros(self.x.shape[1])])
        return maximize(lambda p: self.evaluate(p, weights, penalty), start, tol=1e-6).x


def held_out(params: Array, design: Array, fold: np.ndarray) -> tuple[Array, Array]:
    """Each row's cutpoints and linear predictor, from the estimates that left its fold out."""
    cuts, slopes = np.split(params, [params.shape[1] - design.shape[1]], axis=1)
    return cuts[fold], np.einsum("ij,ij->i", design, slopes[fold])


def cross_fit(design: Array, rows: DistinctRows) -> tuple[float, Array, Array]:
    """The penalty of the best cross-validated score, its estimates, and those without each fold."""
    likelihood = LinearStartLikelihood(design, rows.y, rows.levels)
    weights = rows.weights
    tried: list[tuple[float, Array, Array]] = []
    least = np.inf
    whole = None
    for penalty in PENALTIES:
        whole = likelihood.fit(weights, penalty, whole)
        parts = [likelihood.fit(weights * (rows.fold != k), penalty, whole) for k in range(FOLDS)]
        prob = probabilities(*held_out(np.array(parts), design, rows.fold))
        score = weights @ (rows.errors(prob) ** 2).sum(axis=1)
        if score > least * (1 - 1e-5):
            break
        least = score
        tried.append((penalty, whole, np.array(parts)))
    return tried[-1]
