"""From a spec and the user's options to a path, a penalty, and the estimates there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.numerics.parallel import parallel_map
from ordmodels.core.weights import weights_warning
from ordmodels.elasticnet.kernel import path as paths
from ordmodels.elasticnet.kernel.loss import TrainingRows
from ordmodels.elasticnet.kernel.validation import Trial, held_out_loss, pooled
from ordmodels.elasticnet.reading.columns import Columns
from ordmodels.elasticnet.reading.folds import Folding
from ordmodels.elasticnet.results.fitted import NO_ERRORS, NetFit, NetSpec
from ordmodels.errors import ConvergenceWarning, DataWarning, FitError, InputError, check_count
from ordmodels.formula import Sample
from ordmodels.glm.kernel.fitting import fit_problem
from ordmodels.glm.kernel.problem import Problem

Rule: TypeAlias = Literal["cv", "cv_1se"]
#: Why a path stops before its last penalty.
ENDS = {
    "saturated": "the fitted rows are already predicted almost perfectly",
    "unsettled": "below it the solver did not converge",
}


@dataclass
class Settings:
    """The options of `OrdinalNet.fit`, checked."""

    l1_ratio: float
    penalty: float | Rule
    penalties: int | list[float]

    @classmethod
    def read(cls, l1_ratio: float, penalty: float | Rule, penalties: int | ArrayLike) -> Settings:
        if not (_is_size(l1_ratio) and l1_ratio <= 1):
            raise InputError(f"l1_ratio must be from 0 (ridge) to 1 (lasso), not {l1_ratio!r}.")
        if not (penalty in get_args(Rule) if isinstance(penalty, str) else _is_size(penalty)):
            raise InputError(f'penalty must be "cv", "cv_1se" or a number from 0, not {penalty!r}.')
        chosen = penalty if isinstance(penalty, str) else float(penalty)
        return cls(float(l1_ratio), chosen, _grid(penalties))


def _is_size(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _grid(penalties: int | ArrayLike) -> int | list[float]:
    if np.ndim(penalties) == 0:
        return check_count("penalties", penalties, 2)
    values = np.asarray(penalties).tolist()
    if not values or not all(_is_size(value) and value for value in values):
        raise InputError("penalties must be a count, or a list of positive, finite numbers.")
    return sorted({float(value) for value in values}, reverse=True)


def fit_net(
    sample: Sample, spec: NetSpec, settings: Settings, folding: Folding, options: dict[str, Any]
) -> NetFit:
    """Follow the path, and stop on it where `settings` say."""
    share = sample.weights / sample.total_weight
    cuts = spec.structure.n_cuts
    mix = settings.l1_ratio
    columns = Columns.of(spec.design, spec.x, share)
    y = np.ascontiguousarray(sample.y, dtype=np.intp)
    rows = TrainingRows(spec.structure, columns.z, columns.edges, spec.semiparallel, y, share)
    counts = sample.weight_type == "frequency" and not (sample.weights % 1).any()
    path = _follow(rows, spec, settings, sample.total_weight if counts else sample.nobs)
    table = {"log_loss": path.losses}
    at = len(path.points) - 1
    n_folds = 0
    if isinstance(settings.penalty, str):
        held = folding.held_out(sample, counts)
        loss, error = _validate(Trial(rows, mix, path.penalties, sample.weights, held), folding)
        table |= {"cv_log_loss": loss, "cv_se": error}
        n_folds = len(held)
        at = within_one_error(loss, error) if settings.penalty == "cv_1se" else int(loss.argmin())
    path.points[at] = paths.polished(rows, mix, path.penalties[at], path.points[at])
    points = paths.most_parallel(rows, path.points) if mix == 1 else path.points
    params = columns.params(points, cuts)
    index = pd.Index(path.penalties, name="penalty")
    sizes = {
        "n_terms": spec.in_use(params).sum(axis=1),
        "n_slopes": (params[:, cuts:] != 0).sum(axis=1),
    }
    fit = NetFit(
        sample=sample,
        spec=spec,
        params=pd.Series(params[at], spec.names, copy=True),
        covariance=Covariance(why_not=NO_ERRORS),
        options=options,
        penalty=float(path.penalties[at]),
        path=pd.DataFrame(sizes | table, index),
        path_params=params,
        path_sizes=paths.term_sizes(rows, points),
        end=path.end,
        n_guarded=rows.guard.count(rows.eta(points[[at]])[:, 0]) if rows.guard else 0,
        n_folds=n_folds,
        n_groups=None if folding.groups is None else int(folding.groups.max()) + 1,
    )
    _report(fit, path, folding, counts)
    return fit


def within_one_error(loss: Array, error: Array) -> int:
    """The place of the largest penalty whose loss is within a standard error of the least."""
    return int(np.argmax(loss <= (loss + error)[loss.argmin()]))


def _report(fit: NetFit, path: paths.Path, folding: Folding, counts: bool) -> None:
    """Warn of doubtful weights whose copies were dealt to folds, and of a path cut short."""
    deals_copies = counts and folding.labels is None and folding.groups is None
    if fit.n_folds and deals_copies:
        fit.warn(weights_warning(fit.sample, "ordnet"), DataWarning)
    if path.end == "unsettled":
        fit.warn(
            f"The path ends at a penalty of {path.penalties[-1]:.4g}: {ENDS[path.end]}. Smaller "
            "penalties were not compared. Try the logit link, or a smaller l1_ratio.",
            ConvergenceWarning,
        )


def _follow(rows: TrainingRows, spec: NetSpec, settings: Settings, size: float) -> paths.Path:
    """The whole path, or the part down to a given penalty. `size` counts the observations."""
    penalty = settings.penalty
    wanted = settings.penalties
    if isinstance(wanted, int):
        penalties = paths.grid(rows, settings.l1_ratio, wanted, wide=len(rows.z) >= size)
    else:
        penalties = np.array(wanted)
    if not isinstance(penalty, str):
        penalties = np.append(penalties[penalties > penalty], penalty)
    if penalty == 0:
        _check_unpenalised(rows, spec)
    given = not isinstance(penalty, str)
    path = paths.follow(rows, settings.l1_ratio, penalties, to_the_end=given)
    if not len(path.points) or (given and path.end != "complete"):
        reached = f"of {path.penalties[-1]:.4g}" if len(path.points) else "above those asked for"
        raise FitError(
            f"The path ends at a penalty {reached}: {ENDS[path.end]}. Raise the penalty."
        )
    return path


def _check_unpenalised(rows: TrainingRows, spec: NetSpec) -> None:
    if spec.semiparallel:
        raise InputError(
            "With penalty=0 nothing tells a shared slope from its departures. Use a positive "
            'penalty, or catglm with design="complete".'
        )
    end = fit_problem(Problem(spec.structure, rows.y, spec.x, rows.weights))
    if end.separated or end.aliased.any():
        cause = "the columns are collinear" if end.aliased.any() else "the data are separated"
        raise FitError(f"With penalty=0 there are no estimates, since {cause}. Raise the penalty.")


def _validate(trial: Trial, folding: Folding) -> tuple[Array, Array]:
    if len(trial.held) < 2:
        unit = "rows" if folding.groups is None else "groups"
        raise InputError(
            f"There are too few {unit} to cross-validate: at least two must be such that every "
            "level of the response occurs without them. Merge rare levels, or give penalty= a "
            "number."
        )
    losses = parallel_map(
        held_out_loss,
        trial,
        range(len(trial.held)),
        n_jobs=folding.n_jobs,
        progress=folding.progress,
        label="Folds",
    )
    return pooled(np.array(losses), trial.held)
