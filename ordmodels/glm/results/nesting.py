"""Reasons why one GLM cannot be a special case of another."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.formula import collinear_columns
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.reading import GLMSpec

#: By link, the two ratios that can give the same model.
_EQUIVALENT_RATIOS = {"logit": {"adjacent", "reference"}, "cloglog": {"cumulative", "sequential"}}


def not_nested(smaller: GLMSpec, larger: GLMSpec) -> str:
    """Why one fit cannot be a special case of another; empty if no reason is found."""
    small = smaller.problem()
    large = larger.problem()
    reason = _different_form(small, large)
    if reason:
        return reason
    if not smaller.sample.index.equals(larger.sample.index):
        return ""
    small_ratio = small.structure.ratio
    large_ratio = large.structure.ratio
    in_order = (
        np.array_equal(small.y, large.y)
        or (small.y + large.y == small.structure.n_cuts).all()  # exactly reversed
    )
    if small.x.shape[1] and large_ratio in ("cumulative", "sequential") and not in_order:
        return "their levels are in different orders"
    if not _spans([large.x], small.x):
        return "it has covariates that this one lacks"
    # A factor's nominal effects can stand in for its scale effect, and the reverse.
    free = _varying(larger, large, small_ratio)
    if small.z is not None and not _spans([free, large.z], small.z):
        return "it has scale terms that this one lacks"
    # Scores that are tied in two groups can be as plain as one slope against the reference.
    plain = smaller.has_scores and large_ratio == "reference"
    if not plain and not _spans([free, large.z], _varying(smaller, small, large_ratio)):
        return "it lets effects differ between cutpoints that this one does not"
    small_offset = np.zeros(len(small.y)) if small.offset is None else small.offset
    large_offset = np.zeros(len(large.y)) if large.offset is None else large.offset
    same_offset = np.allclose(small_offset, large_offset, atol=0)
    if not same_offset and not _spans([large.x], (small_offset - large_offset)[:, None]):
        return "their offsets differ"
    return ""


def _different_form(small: Problem, large: Problem) -> str:
    """Why the thresholds, links or ratios rule nesting out; empty if they do not."""
    inner = small.structure
    outer = large.structure
    both_maps = np.hstack([inner.threshold_map, outer.threshold_map])
    if np.linalg.matrix_rank(both_maps) > outer.n_thresholds:
        return "its thresholds are freer than this one's"
    # With free cutpoints and nothing else, all links and ratios give the same model.
    extras = (small.z, small.offset, inner.thresholds)
    if not small.x.shape[1] and all(extra is None for extra in extras):
        return ""
    if inner.link != outer.link:
        return f"their links are {inner.link} and {outer.link}"
    ratios = {inner.ratio, outer.ratio}
    equivalent = ratios == _EQUIVALENT_RATIOS.get(inner.link.name)
    if len(ratios) > 1 and inner.n_cuts > 1 and not equivalent:
        return f"their ratios are {inner.ratio} and {outer.ratio}"
    return ""


def _spans(outer: list[Array | None], inner: Array) -> bool:
    """Whether a constant and the columns of `outer` span those of `inner`."""
    both = np.hstack([*(part for part in outer if part is not None), inner])
    return (collinear_columns(both) >= both.shape[1] - inner.shape[1]).sum() == inner.shape[1]


def _varying(spec: GLMSpec, problem: Problem, other_ratio: str) -> Array:
    """The columns whose effect can differ between cutpoints, as a fit of `other_ratio` sees it."""
    structure = problem.structure
    # One slope against a reference level is not one slope between adjacent levels.
    unlike = structure.ratio == "reference" and other_ratio == "adjacent"
    if structure.n_cuts > 1 and (unlike or spec.has_scores):
        return problem.x
    differs = (structure.cut_weights != structure.cut_weights[0]).any(axis=0)
    return problem.x[:, np.unique(structure.row_column[differs])]
