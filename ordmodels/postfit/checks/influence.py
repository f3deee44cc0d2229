"""How far the estimates move when a row, or a cluster, is left out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.inference.wald import standard_errors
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
from ordmodels.postfit.checks.rows import CheckedRows, Units, firsts, totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Entries of the groups' information matrices that are held at once.
_CELLS = 4_000_000


def leave_out(information: Array, own: Array, scores: Array) -> Array:
    """Each unit's scoring step, with its `own` information left out; NaN if too little is left."""
    whitening = np.linalg.inv(np.linalg.cholesky(information))
    others = np.eye(len(whitening)) - whitening @ own @ whitening.T
    # The leverages sum to the trace, so most units need no closer look.
    firm = np.einsum("gii->g", others) > len(whitening) - 0.9
    firm[~firm] = np.linalg.eigvalsh(others[~firm])[:, 0] > 1e-6
    whitened = scores[firm] @ whitening.T
    steps = np.full(scores.shape, np.nan)
    steps[firm] = np.linalg.solve(others[firm], whitened[..., None])[..., 0] @ whitening
    return steps


def likelihood_steps(rows: CheckedRows, codes: np.ndarray, shares: Array) -> Array:
    """`Fitted.one_step` along the rows' directions, for a likelihood of independent rows."""
    p = rows.directions.shape[1]
    # A row's expected information is the cross product of its table of roots.
    roots = np.empty((len(codes), rows.n_levels, p))
    scores = np.empty((len(codes), p))
    for at, prob, piece in rows.pieces():
        roots[at] = piece * np.sqrt(np.maximum(prob, 0) * rows.weights[at, None])[:, :, None]
        scores[at] = piece[np.arange(len(piece)), rows.y[at]] * rows.weights[at, None]
    information = roots.reshape(-1, p).T @ roots.reshape(-1, p)
    scores = totals(codes, scores, len(shares)) * shares[:, None]
    steps = np.empty((len(shares), p))
    for batch, members in _batches(codes, p):
        own_roots = roots[members].reshape(len(batch), -1, p)
        own = own_roots.swapaxes(1, 2) @ own_roots * shares[batch, None, None]
        steps[batch] = leave_out(information, own, scores[batch])
    return steps


def _batches(codes: np.ndarray, n_params: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of codes that have equally many rows, and those rows: codes by rows."""
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        n_batches = min(1 + len(alike) * n_params**2 // _CELLS, len(alike))
        for batch in np.array_split(alike, n_batches):
            yield batch, order[starts[batch, None] + np.arange(size)]


def steps_of(fit: Fitted, codes: np.ndarray, shares: Array) -> Array:
    """`Fitted.one_step` for a fit's own rows. `codes` has an entry for each of its sample's."""
    rows = CheckedRows.of(fit)
    first_rows = firsts(fit.frame_units(fit.sample.frame))
    return likelihood_steps(rows, codes[first_rows], shares) @ rows.directions.T


def _labels(fit: Fitted, codes: np.ndarray, groups: Column | None) -> pd.Index:
    """The name of each code: from `groups`, from a column that groups alike, or its first row's."""
    sample = fit.sample
    first = firsts(codes)
    if groups is not None:
        name = groups if isinstance(groups, str) else None
        return pd.Index(sample.lookup(groups, "groups").iloc[first]).rename(name)
    if len(first) == len(codes):
        return sample.index[first]
    for option, name in sample.columns.items():
        own = pd.factorize(sample.frame[name])[0]
        if option not in ("weights", "offset") and np.array_equal(own, pd.factorize(codes)[0]):
            return pd.Index(sample.frame[name].iloc[first], name=name.strip("()"))
    if sample.repeats > 1 and sample.index.nlevels > 1:  # wide data, whose rows are the people
        return sample.index[first].droplevel(-1).to_flat_index().rename("first row")
    return sample.index[first].to_flat_index().rename("first row")


def _without(shared: tuple[Fitted, Array, np.ndarray, Array], code: int) -> Array | None:
    """The estimates without one code's share of the weights; None if there are none."""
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
    if not (exact and fit.has("random effects")):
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
    try:
        codes, shares = _left_out(fit, groups, exact)
    except NotApplicableError as error:
        if not fit.has("random effects"):
            raise
        raise NotApplicableError(
            "Crossed factors tie all rows together. Name one of them in groups=, with exact=True."
        ) from error
    if exact:
        params = fit.params.to_numpy()
        refitted = _refitted(fit, codes, shares, n_jobs, progress)
        changes = params - refitted
        steps = params - fit.linearised(refitted)
    else:
        fit.require(Need.ONE_STEP)
        changes = fit.one_step(codes, shares)
        steps = changes
    labels = _labels(fit, codes, groups)
    lost = np.isnan(changes).any(axis=1)
    if lost.any():
        warn(
            f"Without any one of {listing(labels[lost])} the model cannot be estimated, so their "
            "influence is NaN. They alone give a level, or determine a parameter.",
            InferenceWarning,
        )
    errors = standard_errors(fit.covariance.required())
    dfbetas = changes / np.where(errors > 0, errors, np.inf)
    root = fit.covariance.tangent or fit.covariance.rooted()
    cooks = ((steps @ root.whitening().T) ** 2).mean(axis=1)
    return pd.DataFrame(np.column_stack([cooks, dfbetas]), labels, ["cooks_d", *fit.names])


def _refitted(
    fit: Fitted, codes: np.ndarray, shares: Array, n_jobs: int | None, progress: bool | None
) -> Array:
    """For each code, the estimates without its share of the weights; NaN if there are none."""
    shared = (fit, fit.sample.weights, codes, shares)
    ends = parallel_map(
        _without, shared, range(len(shares)), n_jobs=n_jobs, progress=progress, label="Refits"
    )
    refitted = np.full((len(shares), len(fit.params)), np.nan)
    for code, end in enumerate(ends):
        if end is not None:
            refitted[code] = end[: len(fit.params)]
    return refitted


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
