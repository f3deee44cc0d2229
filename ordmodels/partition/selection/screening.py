"""Many small fits of one shape at once, for their likelihoods alone.

A small fit costs little but the calls it makes, so the candidates' rows go through the GLM's ratio
kernel side by side. The steps are those of the full solver, from the same start. Only a plain,
regular maximum is reported: anything else (separation, collinear columns, a point where the
likelihood is not concave) is left to the full solver, which diagnoses it.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ordmodels.glm.kernel.ratios import Ratio

#: Rows times cutpoints times parameters, of one fit and of a batch. Larger fits gain nothing.
MOST_CELLS = 30_000
BATCH_CELLS = 1_000_000
_MOST_STEPS = 12


def _derivatives(
    parts: np.ndarray, z: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each fit's gradient and information, from the arrays of its `Terms`.

    `z` is fits by cutpoints by rows by parameters.
    """
    fits, cuts, _, size = z.shape
    gradient, diagonal, left, right = parts.swapaxes(1, 2)[..., None]
    weighted = z * weights[:, None]

    def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a.reshape(fits, -1, size).swapaxes(1, 2) @ b.reshape(fits, -1, b.shape[-1])

    hessian = product(weighted, diagonal * z)
    if cuts > 1:
        above = product((left * z)[:, :-1].cumsum(axis=1), (right * weighted)[:, 1:])
        hessian += above + above.swapaxes(1, 2)
    return product(weighted, gradient)[:, :, 0], -hessian


def _design(x: np.ndarray, cuts: int, complete: bool) -> np.ndarray:
    """The design of every linear predictor: fits by cutpoints by rows by parameters."""
    fits, rows, _ = x.shape
    own_cut = np.eye(cuts)[None, :, None, :]
    intercepts = np.broadcast_to(own_cut, (fits, cuts, rows, cuts))
    if complete:
        # Each cutpoint has a block of columns of its own, which is zero at the others.
        blocks = own_cut[..., None] * x[:, None, :, None, :]
        slopes = blocks.reshape(fits, cuts, rows, -1)
    else:
        slopes = x[:, None].repeat(cuts, 1)
    return np.concatenate([intercepts, slopes], axis=3)


def screen(
    kernels: Sequence[Ratio], y: np.ndarray, x: np.ndarray, weights: np.ndarray, complete: bool
) -> np.ndarray:
    """The maximised log-likelihoods; NaN where the full solver is needed.

    Each fit has its kernel; neighbours with the same one are evaluated in one call.
    `y` is fits by rows, with all of the same codes in each. `x` is fits by rows by columns,
    standardised; a fit with fewer columns has zeros in the others.
    """
    fits, rows = y.shape
    cuts = int(y.max())
    unit = weights.mean()
    weights = weights / unit
    z = _design(x, cuts, complete)
    # Information for the columns of zeros, which keeps each matrix invertible.
    is_padding = np.abs(z).max(axis=(1, 2)) == 0
    padding = is_padding[:, None] * np.eye(z.shape[3]) * rows

    point, step = np.zeros((2, fits, z.shape[3]))
    point[:, :cuts] = [
        k.null(np.bincount(codes, weights) / rows) for k, codes in zip(kernels, y, strict=True)
    ]
    value = np.full(fits, -np.inf)  # the log-likelihood at `point`
    reached = np.empty(fits)  # and at `point + step`
    found = np.full(fits, np.nan)
    going = np.ones(fits, dtype=bool)
    parts = np.empty((4, cuts, fits, rows))
    changes = [k for k in range(1, fits) if kernels[k] is not kernels[k - 1]]
    runs = [(kernels[a], slice(a, b)) for a, b in pairwise([0, *changes, fits])]
    with np.errstate(all="ignore"):
        for taken in range(_MOST_STEPS):
            trial = point + step
            eta = (z @ trial[:, None, :, None])[..., 0].swapaxes(0, 1)
            for kernel, at in runs:
                if going[at].any():
                    terms = kernel.terms(eta[:, at].reshape(cuts, -1), y[at].ravel())
                    reached[at] = terms.loglike.reshape(-1, rows) @ weights
                    arrays = terms.gradient, terms.diagonal, terms.left, terms.right
                    for part, values in zip(parts, arrays, strict=True):
                        part[:, at] = 0.0 if values is None else values.reshape(cuts, -1, rows)
            gradient, information = _derivatives(parts, z, weights)
            information += padding
            rose = going & (reached >= value) & np.isfinite(information.sum(axis=(1, 2)))
            information[~rose] = rows * np.eye(z.shape[3])
            curvature, axes = np.linalg.eigh(information)
            newton = (axes @ ((gradient[:, None] @ axes)[:, 0] / curvature)[:, :, None])[:, :, 0]
            gain = (gradient * newton).sum(axis=1)  # the squared Newton decrement
            length = np.abs(newton).max(axis=1)
            going &= curvature[:, 0] > 1e-6 * rows
            done = going & rose & (gain < 1e-7) & (length < 1e-3)
            found[done] = (reached + gain / 2)[done]
            # On the way to infinity Newton's steps stay long.
            going &= ~done & ~(rose & (taken >= 5) & (length > 0.1))
            if not going.any():
                break
            point[rose] = trial[rose]
            value[rose] = reached[rose]
            # A step that lowered the likelihood is halved.
            step = np.where(rose[:, None], newton, step / 2) * going[:, None]
    return found * unit
