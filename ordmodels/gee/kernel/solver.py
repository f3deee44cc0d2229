"""Solving the estimating equations: Fisher scoring, accelerated near the root."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ordmodels.gee.kernel.equations import common_log_odds, contributions
from ordmodels.gee.kernel.layout import Method, Problem
from ordmodels.gee.kernel.moments import Detail
from ordmodels.gee.kernel.oddsratio import along_first

#: Sizes of steps, in units of the predictors: the longest taken, and one that counts as near.
_LONGEST = 3.0
_NEAR = 0.3
#: A log odds ratio that is past this and still moving is on its way to infinity.
_HUGE_LOG_ODDS = 16.0
#: Steps that Anderson's extrapolation remembers.
_MEMORY = 8
#: After a step longer than this, a large sample's equations need only a few digits. A fit that
#: takes more than so many steps is a hard one, and gets them all.
_ROUGH = 3e-3
_HASTY_STEPS = 3
#: Columns' sizes must be within so many powers of ten of 1, for squares to fit single precision.
_SINGLE_DIGITS = 12
#: Gives the score at some parameters, in the pass over the data that is expected to be the last.
Final = Callable[[np.ndarray], np.ndarray]


@dataclass
class Solution:
    """Where the solver stopped, in the problem's working parameters."""

    params: np.ndarray
    #: The directions in which estimates were running to infinity, in units of the predictors.
    flights: np.ndarray
    #: One parameter for each of them, held still so that the rest converge.
    infinite: np.ndarray
    #: Parameters whose last step was not small.
    moving: np.ndarray
    iterations: int = 0

    @property
    def converged(self) -> bool:
        return not (self.moving | self.infinite).any()

    @classmethod
    def starting_at(cls, params: np.ndarray) -> Solution:
        n = len(params)
        return cls(params.copy(), np.empty((0, n)), np.zeros(n, bool), np.zeros(n, bool))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of an information matrix, whatever its parameters' units."""
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-200))
    scaled = matrix / scale / scale[:, None]
    return np.linalg.inv(scaled + 1e-15 * np.eye(len(scale))) / scale / scale[:, None]


class _Scoring:
    """One run of scoring on the first `n` parameters, in units of the predictors."""

    def __init__(self, problem: Problem, solution: Solution, n: int, method: Method) -> None:
        self.problem = problem
        self.solution = solution
        self.n = n
        self.method = method
        self.scale = problem.scale[:n]
        self.blocks = (slice(problem.n_mean), slice(problem.n_mean, None))
        self.block_of = (np.arange(n) >= problem.n_mean).astype(int)
        self.information = np.zeros((n, n))
        #: The inverse of the information, which turns a score into a step.
        self.gain = np.zeros((n, n))
        #: Whether early steps may use single precision.
        self.hasty = problem.is_big and problem.method != "gee2" and not solution.iterations
        self.hasty &= bool(np.abs(np.log10(problem.scale)).max() < _SINGLE_DIGITS)
        self.history: list[tuple[np.ndarray, np.ndarray]] = []

    def evaluate(self, x: np.ndarray, refresh: bool, size: float) -> np.ndarray:
        """The score at x; the information is renewed if `refresh`."""
        detail = Detail.INFORMATION if refresh else Detail.SCORE
        score = np.zeros(self.n)
        information = np.zeros((self.n, self.n))
        tolerance = float(np.clip(1e-4 * size, 1e-11, 1e-5))
        params = x / self.scale
        rough = self.hasty and size > _ROUGH
        for part in contributions(self.problem, params, detail, self.method, tolerance, rough):
            score += part.score
            information += part.information
        unit = self.scale * self.problem.mean_weight
        if refresh:
            self.information = information / unit / self.scale[:, None]
        return score / unit

    def invert(self) -> None:
        """Renew `gain`, which is zero for the parameters that are held still."""
        free = ~self.solution.infinite[: self.n]
        self.gain = np.zeros((self.n, self.n))
        self.gain[np.ix_(free, free)] = inverse(self.information[np.ix_(free, free)])

    def extrapolated(self, step: np.ndarray) -> np.ndarray:
        """Anderson's step: the mixture of recent points whose own step would be least."""
        if len(self.history) < 2:
            return step
        past_points, past_scores = zip(*self.history, strict=True)
        points = np.diff(past_points, axis=0).T
        scores = np.diff(past_scores, axis=0).T
        steps = self.gain @ scores
        lengths = np.maximum(np.linalg.norm(steps, axis=0), 1e-300)
        mix = np.linalg.lstsq(steps / lengths, step, rcond=1e-8)[0] / lengths
        better = step - (points + steps) @ mix
        # Far longer steps, or ones against the score, mean that the equations are not yet linear.
        sound = np.abs(better).max() < 20 * np.abs(step).max() and better @ self.history[-1][1] > 0
        return better if sound else step

    def lengths(self, x: np.ndarray) -> np.ndarray:
        """How far x moves the mean's predictor, and the log odds ratios.

        The parameters alone overstate it where regressors nearly cancel, and the rows alone where
        one has an outlying covariate.
        """
        problem = self.problem
        p = self.problem.n_mean
        params = x / self.scale
        slopes = problem.by_cut * params[:p]
        rows = [max(np.abs(along_first(slopes, chunk.x)).max() for chunk in problem.chunks), 0.0]
        if problem.pairs is not None and self.n > p:
            rows[1] = np.abs(problem.pairs.log_odds(params[p:])).max()
        return np.minimum(rows, [np.abs(x[block]).max(initial=0.0) for block in self.blocks])

    def runaway(
        self,
        x: np.ndarray,
        score: np.ndarray,
        step: np.ndarray,
        strides: np.ndarray,
        reached: np.ndarray,
    ) -> np.ndarray:
        """The steps of parameters that keep moving though the equations gain nothing by it."""
        gains = np.array([abs(score[block] @ step[block]) for block in self.blocks])
        away = (gains < 1e-9) & (strides > 0.01)
        if not self.problem.link.log_concave:  # heavy tails never get so flat
            away[0] |= reached[0] > 500 and strides[0] > reached[0] / 10 and gains[0] < 1
        # The moment equation for an odds ratio can lack a root without getting flat.
        away[1] |= reached[1] > _HUGE_LOG_ODDS and strides[1] > 0.5
        # An outlying covariate makes long steps of an estimate that has all but settled.
        unsettled = np.abs(step) > np.maximum(1e-4 * np.abs(x), 1e-4)
        return np.abs(step) * (away[self.block_of] & unsettled)

    def hold(self, step: np.ndarray, away: np.ndarray) -> None:
        """Record a direction in which estimates run to infinity, and hold the fastest one still."""
        solution = self.solution
        flight = np.pad(step * (away > 0), (0, len(solution.params) - self.n))
        solution.flights = np.vstack([solution.flights, flight])
        solution.infinite[away.argmax()] = True
        self.history = []

    def run(self, tol: float, maxiter: int, final: Final | None = None) -> None:
        """Take scoring steps, halved as needed, until one is shorter than `tol`.

        Near the root the information is reused, and the steps are extrapolated.
        """
        solution = self.solution
        n = self.n
        x = solution.params[:n] * self.scale
        size = 1.0
        stale = 0  # the steps since the information was renewed
        score = self.evaluate(x, True, size)
        step = np.zeros(n)
        for _ in range(maxiter):
            solution.iterations += 1
            self.hasty &= solution.iterations <= _HASTY_STEPS
            if not stale:
                self.invert()
            step = self.gain @ score
            strides = np.array([np.abs(step[block]).max(initial=0.0) for block in self.blocks])
            reached = np.zeros(2)
            if strides.max() > min(_NEAR, size / 3):  # else it is plainly settling
                strides = self.lengths(step)
                reached = self.lengths(x)
            away = self.runaway(x, score, step, strides, reached)
            if away.max() > 0.005:
                self.hold(step, away)
                stale = 0
                continue
            previous = size
            size = float(strides.max())
            if size < tol:
                x = x + step
                step = np.zeros(n)
                break
            merit = abs(score @ step)
            slow = size > 0.5 * previous
            # A score this small beside its step may be a flight to infinity: do not extrapolate.
            near = size < _NEAR and merit > 1e-3 * size**2
            self.history = [*self.history[-_MEMORY:], (x, score)] if size < 2 * _NEAR else []
            reach = np.maximum(_LONGEST, reached / 2)
            shortened = step * (reach / np.maximum(strides, reach))[self.block_of]
            move = self.extrapolated(step) if near else shortened
            if near and size < 100 * tol and size**2 < tol * previous:  # the next step is smaller
                x = x + move
                step = np.zeros(n)
                break
            refresh = not near or (slow and stale > 1)
            ending = not refresh and (size**2 / previous) ** 2 < 10 * tol * size
            for _ in range(5):
                if final is not None and ending:
                    score = final((x + move) / self.scale) / self.scale / self.problem.mean_weight
                else:
                    score = self.evaluate(x + move, refresh, size)
                if abs(score @ self.gain @ score) < 2 * merit + 1e-12:
                    break
                move = move / 2
                self.history = self.history[-1:]
            else:
                move = 2 * move
            if not np.isfinite(score).all():
                break
            x = x + move
            stale = 0 if refresh else stale + 1
        solution.params[:n] = x / self.scale
        solution.moving[:n] = ~(np.abs(step) < max(tol, 0.1 * np.abs(step).max()))
        solution.moving &= ~solution.infinite


def solve_independent(problem: Problem, start: np.ndarray, tol: float, maxiter: int) -> Solution:
    """The mean parameters under independence, from a start in the problem's own parameters."""
    solution = Solution.starting_at(start)
    _Scoring(problem, solution, problem.n_mean, "gee1").run(tol, maxiter)
    return solution


def solve(
    problem: Problem, start: np.ndarray | None, tol: float, maxiter: int, final: Final | None = None
) -> Solution:
    """Fit under independence, then with odds ratios; GEE2 starts from the ALR fit.

    `start` holds the mean parameters, or all of them, of the model as given.
    """
    p = problem.n_mean
    n = problem.n_params
    solution = Solution.starting_at(problem.start)
    if start is not None:
        solution.params[: len(start)] = problem.working(start)
    if problem.pairs is not None and (start is None or len(start) == p):
        _Scoring(problem, solution, p, "gee1").run(0.3, maxiter)
        solution.params[p:] = (
            common_log_odds(problem, solution.params[:p]) * problem.pairs.constant()
        )
        if problem.method == "gee2":
            _Scoring(problem, solution, n, "alr").run(1e-3, maxiter)
    solution.iterations = 0
    _Scoring(problem, solution, n, problem.method).run(tol, maxiter, final)
    if any((chunk.damping < 1).any() for chunk in problem.chunks):
        # Damping that only an early step needed must not shape the answer.
        for chunk in problem.chunks:
            chunk.damping[:] = 1.0
        _Scoring(problem, solution, n, problem.method).run(tol, maxiter, final)
    return solution
