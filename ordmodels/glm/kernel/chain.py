"""The chain rule from derivatives in the linear predictors to derivatives in coefficients.

Columns are of two kinds. Each *own* column has a coefficient at every cutpoint. A *common*
column has one coefficient, which reaches the cutpoints through a loading. Coefficients are
ordered: own columns at the first cutpoint, at the second, ..., then the common columns.
As in `ratios`, the last axis of every array runs over observations.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ordmodels.aliases import Array
from ordmodels.glm.kernel.ratios import Terms, running_sum

#: Columns, and their loading: None for all ones, else it broadcasts against the predictors.
Common = tuple[Array, Array | None]


def _spread(factor: Array, own: Array) -> Array:
    """Each observation's Kronecker product of a value by cutpoint with its own columns."""
    return (factor[:, None, :] * own).reshape(len(factor) * len(own), -1)


def _total(values: Array, loading: Array | None) -> Array:
    """Each observation's sum over the cutpoints, weighted by the loading."""
    return (values if loading is None else values * loading).sum(axis=0)


def _times(terms: Terms, loading: Array | None) -> Array:
    """Each observation's Hessian times the loading."""
    out = terms.diagonal.copy() if loading is None else terms.diagonal * loading
    if terms.left is not None and terms.right is not None and len(out) > 1:
        left = terms.left if loading is None else terms.left * loading
        right = terms.right if loading is None else terms.right * loading
        out[1:] += terms.right[1:] * running_sum(left[:-1])
        out[:-1] += terms.left[:-1] * running_sum(right[:0:-1])[::-1]
    return out


def change(own: Array, commons: Sequence[Common], direction: Array) -> Array:
    """How the predictors move along a direction in the coefficients."""
    at = len(direction) - sum(len(columns) for columns, _ in commons)
    out = direction[:at].reshape(-1, len(own)) @ own
    for columns, loading in commons:
        out += direction[at : at + len(columns)] @ columns * (1.0 if loading is None else loading)
        at += len(columns)
    return out


def row_scores(terms: Terms, own: Array, commons: Sequence[Common]) -> Array:
    """Coefficients by observations: each observation's gradient."""
    shared = [columns * _total(terms.gradient, loading) for columns, loading in commons]
    return np.concatenate([_spread(terms.gradient, own), *shared])


def gradient(terms: Terms, own: Array, commons: Sequence[Common], weights: Array) -> Array:
    """The weighted sum of the observations' gradients."""
    weighted = terms.gradient * weights
    shared = [columns @ _total(weighted, loading) for columns, loading in commons]
    return np.concatenate([(weighted @ own.T).ravel(), *shared])


def hessian(terms: Terms, own: Array, commons: Sequence[Common], weights: Array) -> Array:
    """The weighted sum of the observations' Hessians, as far as the predictors are linear."""
    cuts = len(terms.diagonal)
    width = len(own)
    edges = np.cumsum([0, cuts * width, *(len(columns) for columns, _ in commons)])
    own_place, *places = (slice(start, stop) for start, stop in pairwise(edges))
    out = np.zeros((edges[-1], edges[-1]))
    weighted = own * weights
    cut = np.arange(cuts).repeat(width)
    if terms.left is not None and terms.right is not None and cuts > 1:
        # Own columns at two different cutpoints: the upper triangle, and then its mirror image.
        above = slice(0, edges[1] - width)
        beside = slice(width, edges[1])
        product = _spread(terms.left[:-1], weighted) @ _spread(terms.right[1:], own).T
        out[above, beside] = np.where(cut[above, None] < cut[beside], product, 0.0)
        out[own_place, own_place] += out[own_place, own_place].T
    # Own columns at the same cutpoint.
    within = cut[:, None] * width + np.arange(width)
    out[np.arange(len(cut))[:, None], within] = _spread(terms.diagonal, weighted) @ own.T
    # Common columns with own columns, and with each other.
    for k, (columns, loading) in enumerate(commons):
        curvature = _times(terms, loading) * weights
        out[own_place, places[k]] = _spread(curvature, own) @ columns.T
        out[places[k], own_place] = out[own_place, places[k]].T
        for place, (others, their_loading) in zip(places[k:], commons[k:], strict=True):
            block = (columns * _total(curvature, their_loading)) @ others.T
            out[places[k], place] = block
            out[place, places[k]] = block.T
    return out
