"""Mancl and DeRouen's small-sample sandwich: ``cov_type="bias_reduced"``."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from ordmodels.aliases import Array, Column, CovType
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.root import Root
from ordmodels.errors import FitError, check_choice
from ordmodels.formula import Sample
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.postfit.checks.influence import likelihood_steps
from ordmodels.postfit.checks.rows import CheckedRows

GLMCovType: TypeAlias = Literal[CovType, "bias_reduced"]


def chosen(sample: Sample, cov_type: GLMCovType | None, groups: Column | None) -> Covariance:
    """`Covariance.chosen`, with the one further kind that these models have."""
    if cov_type is not None and sample.survey is None:
        check_choice("cov_type", cov_type, get_args(GLMCovType))
    if cov_type != "bias_reduced":
        return Covariance.chosen(sample, cov_type, groups)
    clustered = groups is not None or "groups" in sample.columns
    plain = Covariance.chosen(sample, "cluster" if clustered else "robust", groups)
    return replace(plain, kind=cov_type)


def covariance_of(end: Fit, problem: Problem, covariance: Covariance) -> Covariance:
    """`covariance` with its root, at the maximum of `problem`."""
    if not covariance.reduces_bias:
        return end.covariance(covariance)
    what = 'cov_type="bias_reduced" is undefined here'
    if end.separated or end.boundary:
        raise FitError(
            f"{what}: some estimates run to infinity, or two cutpoints meet. Fit with the default "
            "cov_type to see which."
        )

    def prob(params: Array, at: slice) -> Array:
        z = None if problem.z is None else problem.z[at]
        offset = None if problem.offset is None else problem.offset[at]
        structure = problem.structure
        return structure.probabilities(structure.eta(params, problem.x[at], z, offset))

    size = len(problem.y)
    weights = np.ones(size) if problem.weights is None else problem.weights
    if covariance.clusters is not None:
        codes = covariance.clusters.codes
        copies = np.ones(covariance.clusters.count)
    else:
        codes = np.arange(size)
        copies = np.ones(size) if covariance.sampling else weights
    directions = end.covariance(Covariance("observed")).rooted().spanning()
    if covariance.sampling:
        directions = directions * np.sqrt(weights.mean())
    rows = CheckedRows(
        problem.y, weights, end.params, directions, prob, problem.structure.n_cuts + 1
    )
    steps = likelihood_steps(rows, codes, 1 / copies)
    if np.isnan(steps).any():
        unit = "cluster" if covariance.clusters else "row"
        plain = "cluster" if covariance.clusters else "robust"
        raise FitError(
            f"{what}: one {unit} alone determines a parameter. Remove terms that rest on one "
            f'{unit}, or use cov_type="{plain}".'
        )
    return covariance.with_root(Root.of((steps.T * copies) @ steps, directions))
