"""How far the estimates move when a row, or a cluster, is left out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column
from ordmodels.core.fitted import Fitted, Refits
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.numerics.parallel import parallel_map
from ordmodels.core.output.plotting import PALETTE, captions, extent, get_axes
from ordmodels.errors import (
    FitError,
    InferenceWarning,
    InputError,
    NotApplicableError,
    listing,
    silenced,
    warn,
)
from ordmodels.postfit.checks.rows import CheckedRows, Units, firsts, require_regular, totals
from ordmodels.postfit.comparing.anova import HasRandomEffects

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Entries of the groups' information matrices that are held at once.
_CELLS = 4_000_000


@runtime_checkable
class StepsAway(Protocol):
    """A fit that can approximate its estimates without some rows, by one step from its own."""

    def one_step(self, codes: np.ndarray, shares: Array) -> Array | None:
        """For each code, `params` less those without `shares` of its rows' weights.

        NaN where those rows alone determine a parameter. None if this fit has no such step.
        """


def leave_out(information: Array, own: Array, scores: Array) -> Array:
    """Each unit's scoring step, with its `own` information left out; NaN if too little is left."""
    root = np.linalg.inv(np.linalg.cholesky(information))
    others, steps = np.eye(len(root)) - root @ own @ root.T, np.full(scores.shape, np.nan)
    # The leverages sum to the trace, so most units need no closer look.
    firm = np.einsum("gii->g", others) > len(root) - 0.9
    firm[~firm] = np.linalg.eigvalsh(others[~firm])[:, 0] > 1e-6
    steps[firm] = np.linalg.solve(others[firm], (scores[firm] @ root.T)[..., None])[..., 0] @ root
    return steps


def likelihood_steps(rows: CheckedRows, codes: np.ndarray, shares: Array) -> Array:
    """`StepsAway.one_step`, for a maximum of the likelihood of independent rows."""
    p, count = rows.directions.shape[1], len(shares)
    roots, scores = np.empty((len(codes), rows.n_levels, p)), np.empty((len(codes), p))
    for at, prob, piece in rows.pieces():
        roots[at] = piece * np.sqrt(np.maximum(prob, 0) * rows.weights[at, None])[:, :, None]
        scores[at] = piece[np.arange(len(piece)), rows.y[at]] * rows.weights[at, None]
    information = roots.reshape(-1, p).T @ roots.reshape(-1, p)
    scores, steps = totals(codes, scores, count) * shares[:, None], np.empty((count, p))
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for part in np.array_split(alike, min(1 + len(alike) * p * p // _CELLS, len(alike))):
            own = roots[order[starts[part, None] + np.arange(size)]].reshape(len(part), -1, p)
            own = own.swapaxes(1, 2) @ own * shares[part, None, None]
            steps[part] = leave_out(information, own, scores[part])
    return steps @ rows.directions.T


def steps_of(fit: Fitted, codes: np.ndarray, shares: Array) -> Array:
    """`likelihood_steps` for a fit's own rows. `codes` has an entry for each row of its sample."""
    return likelihood_steps(
        CheckedRows.of(fit), codes[firsts(fit.frame_units(fit.sample.frame))], shares
    )


def _labels(fit: Fitted, codes: np.ndarray, groups: Column | None) -> pd.Index:
    """The name of each code: from `groups`, from a column that groups alike, or its first row's."""
    sample, first = fit.sample, firsts(codes)
    if groups is not None:
        name = groups if isinstance(groups, str) else None
        return pd.Index(sample.lookup(groups, "groups").iloc[first]).rename(name)
    for option, name in sample.columns.items() if len(first) < len(codes) else ():
        own = pd.factorize(sample.frame[name])[0]
        if option not in ("weights", "offset") and np.array_equal(own, pd.factorize(codes)[0]):
            return pd.Index(sample.frame[name].iloc[first], name=name.strip("()"))
    if len(first) == len(codes):
        return sample.index[first]
    if sample.repeats > 1 and sample.index.nlevels > 1:  # wide data, whose rows are the people
        return sample.index[first].droplevel(-1).to_flat_index().rename("first row")
    return sample.index[first].to_flat_index().rename("first row")


def _without(shared: tuple[Refits, Array, np.ndarray, Array], code: int) -> Array | None:
    fit, weights, codes, shares = shared
    weights = weights * (1 - shares[code] * (codes == code))
    try:
        with silenced():
            return fit.refit(np.flatnonzero(weights), weights[weights > 0])
    except (FitError, np.linalg.LinAlgError):
        return None


def _left_out(fit: Fitted, groups: Column | None, exact: bool) -> tuple[np.ndarray, Array]:
    """Each row's code, and the share of their weights that goes when a code is left out."""
    covariance = fit.covariance
    clusters = covariance.clusters if groups is None else Clusters.read(fit.sample, groups)
    if clusters is None and covariance.survey is None:
        shares = 1 / np.maximum(Units.of(fit).copies(), 1)
        return np.unique(fit.units(), return_inverse=True)[1], shares
    given = clusters.codes if clusters else covariance.survey.codes  # type: ignore[union-attr]
    codes = np.unique(given, return_inverse=True)[1]
    if not (exact and isinstance(fit, HasRandomEffects)):
        units = fit.units()
        if np.unique([units, codes], axis=1).shape[1] > len(np.unique(units)):
            raise InputError(
                "groups splits rows that the model takes together, such as one person's answers. "
                "Each of those must lie within one group, unless the model is mixed and exact=True."
            )
    return codes, np.ones(codes.max() + 1)


def influence(
    fit: Fitted, groups: Column | None, exact: bool, n_jobs: int | None, progress: bool | None
) -> pd.DataFrame:
    """See `ChecksMixin.influence`."""
    require_regular(fit, "Influence")
    try:
        codes, shares = _left_out(fit, groups, exact)
    except NotApplicableError as error:
        if not isinstance(fit, HasRandomEffects):
            raise
        raise NotApplicableError(
            "Crossed factors tie all rows together. Name one of them in groups=, with exact=True."
        ) from error
    params, cov = fit.params.to_numpy(), fit.covariance.required()
    changes = fit.one_step(codes, shares) if isinstance(fit, StepsAway) and not exact else None
    if changes is None:
        if not isinstance(fit, Refits):
            raise NotApplicableError("This model cannot be fitted again on some of its rows.")
        if not exact:
            raise NotApplicableError(
                "This fit has no quick approximation to its influence. Pass exact=True, which "
                f"fits the model {len(shares):,} more times."
            )
        shared, tasks = (fit, fit.sample.weights, codes, shares), range(len(shares))
        ends = parallel_map(
            _without, shared, tasks, n_jobs=n_jobs, progress=progress, label="Refits"
        )
        changes = params - np.array(
            [params * np.nan if e is None else e[: len(params)] for e in ends]
        )
    labels, errors = _labels(fit, codes, groups), np.sqrt(cov.diagonal())
    if (lost := np.isnan(changes).any(axis=1)).any():
        warn(
            f"Without any one of {listing(labels[lost])} the model cannot be estimated, so their "
            "influence is NaN. They alone give a level, or determine a parameter.",
            InferenceWarning,
        )
    errors = np.where(errors > 0, errors, np.inf)
    values, vectors = np.linalg.eigh(cov / errors / errors[:, None])
    known, scaled = values > 1e-12, changes / errors
    cooks = ((scaled @ vectors[:, known]) ** 2 / values[known]).mean(axis=1)
    return pd.DataFrame(np.column_stack([cooks, scaled]), labels, ["cooks_d", *fit.names])


def plot_influence(cooks: pd.Series, most: int, ax: Axes | None) -> Figure:
    """The largest of Cook's distances as bars, beside the median of all."""
    top = cooks.fillna(np.inf).sort_values(ascending=False, kind="stable").head(most)
    labels = captions(top.index, 2.2, 2)
    width, height = extent(labels)
    figure, ax = get_axes(ax, (5.2 + width, 1.3 + len(top) * (height + 0.1)))
    ax.barh(np.arange(len(top)), top.replace(np.inf, 0.0), color=PALETTE[0])
    for place in np.flatnonzero(np.isinf(top)):
        ax.text(0, float(place), " the model cannot do without it", va="center")
    ax.axvline(cooks.median(), color="0.3", linestyle="--", linewidth=1)
    ax.set_yticks(np.arange(len(top)), labels)
    ax.set_ylim(len(top) - 0.4, -0.6)
    ax.set_xlabel(f"Cook's distance (dashed: the median of all {len(cooks):,})")
    ax.set_ylabel(captions([cooks.index.name or "row"], max(0.25 * len(top), 1))[0])
    return figure
