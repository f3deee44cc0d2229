"""Reading the options that choose a covariance: `cov_type` and `groups`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ordmodels.errors import InferenceWarning, InputError, check_choice, counted
from ordmodels.formula import Sample
from ordmodels.glm.kernel.fitting import COV_TYPES
from ordmodels.postfit.clusters import group_codes

SANDWICHES = ("robust", "cluster")
_FEW_CLUSTERS = 20


def check_groups_used(cov_type: str | None, groups: Any) -> None:
    """Refuse groups that the chosen covariance would ignore."""
    if groups is not None and cov_type not in (None, "cluster"):
        check_choice("cov_type", cov_type, COV_TYPES)
        raise InputError(f'groups= is for cov_type="cluster", and {cov_type!r} would ignore it.')


def choose_covariance(
    sample: Sample, cov_type: str | None, groups: Any = None
) -> tuple[str, np.ndarray | None]:
    """The covariance type, and for ``"cluster"`` each row's group as a code.

    With no `groups`, those that `prepare` was given as ``columns={"groups": ...}`` are used.
    """
    check_groups_used(cov_type, groups)
    sampling = sample.weight_type == "sampling"
    if groups is None:
        groups = sample.columns.get("groups")
    if cov_type is None:
        cov_type = "cluster" if groups is not None else "robust" if sampling else "observed"
    check_choice("cov_type", cov_type, COV_TYPES)
    if sampling and cov_type not in SANDWICHES:
        raise InputError(
            f'cov_type={cov_type!r} is not valid with sampling weights. Use "robust" or "cluster".'
        )
    if cov_type != "cluster":
        return cov_type, None
    if groups is None:
        raise InputError('cov_type="cluster" needs groups=: a column that names each row\'s group.')
    return cov_type, group_codes(sample.lookup(groups, "groups"))


def cluster_problems(groups: np.ndarray | None, n_params: int) -> list[tuple[str, type[Warning]]]:
    """A warning if the clusters are too few for the sandwich."""
    if groups is None or (count := int(groups.max()) + 1) > max(n_params, _FEW_CLUSTERS - 1):
        return []
    message = (
        f"There are only {count} clusters, for {counted(n_params, 'parameter')}. Clustered "
        "standard errors tend to be too small with so few"
    )
    return [
        (
            message + (", and joint tests may be undefined." if count <= n_params else "."),
            InferenceWarning,
        )
    ]
