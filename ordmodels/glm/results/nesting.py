"""Reasons why one GLM cannot be a special case of another."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.formula import collinear_columns
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.reading import GLMSpec


def not_nested(smaller: GLMSpec, larger: GLMSpec) -> str:
    """Why one fit cannot be a special case of another; empty if no reason is found."""
    small, large = smaller.problem(), larger.problem()
    a, b = small.structure, large.structure
    if np.linalg.matrix_rank(np.hstack([a.threshold_map, b.threshold_map])) > b.n_thresholds:
        return "its thresholds are freer than this one's"
    # With free cutpoints and nothing else, all links and ratios give the same model.
    parts = (small.z, small.offset, a.thresholds)
    if small.x.shape[1] or any(part is not None for part in parts):
        if a.link != b.link:
            return f"their links are {a.link} and {b.link}"
        ratios, name = {a.ratio, b.ratio}, a.link.name
        equivalent = (name == "logit" and ratios == {"adjacent", "reference"}) or (
            name == "cloglog" and ratios == {"cumulative", "sequential"}
        )
        if len(ratios) > 1 and a.n_cuts > 1 and not equivalent:
            return f"their ratios are {a.ratio} and {b.ratio}"
    if not smaller.sample.index.equals(larger.sample.index):
        return ""
    in_order = np.array_equal(small.y, large.y) or (small.y + large.y == a.n_cuts).all()
    if small.x.shape[1] and b.ratio in ("cumulative", "sequential") and not in_order:
        return "their levels are in different orders"
    if not _spans([large.x], small.x):
        return "it has covariates that this one lacks"
    # A factor's nominal effects can stand in for its scale effect, and the reverse.
    free = _varying(larger, large, a.ratio)
    if small.z is not None and not _spans([free, large.z], small.z):
        return "it has scale terms that this one lacks"
    # Scores that are tied in two groups can be as plain as one slope against the reference.
    plain = smaller.has_scores and b.ratio == "reference"
    if not plain and not _spans([free, large.z], _varying(smaller, small, b.ratio)):
        return "it lets effects differ between cutpoints that this one does not"
    first, second = (np.zeros(len(p.y)) if p.offset is None else p.offset for p in (small, large))
    if not np.allclose(first, second, atol=0) and not _spans([large.x], (first - second)[:, None]):
        return "their offsets differ"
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
