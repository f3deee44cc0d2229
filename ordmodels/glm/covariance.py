"""Reading the options that choose a covariance: `cov_type` and `groups`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import InferenceWarning, InputError, check_choice, counted
from ordmodels.formula import Sample, align, clean
from ordmodels.glm.fitting import COV_TYPES

SANDWICHES = ("robust", "cluster")
_FEW_CLUSTERS = 20


def row_values(sample: Sample, values: Any, option: str) -> pd.Series:
    """Clean values for the rows that were fitted, from a column's name or from values.

    Values may be given for all the data's rows, or for the fitted ones.
    """
    if isinstance(values, str):
        if values not in sample.frame:
            raise InputError(
                f"{option}={values!r} is not among the columns that the model kept. Pass its "
                f"values instead: {option}=data[{values!r}]."
            )
        return sample.frame[values]
    given = sample.nobs + sum(sample.dropped.values())
    labelled = isinstance(values, pd.Series)
    if labelled and len(values) == given and values.index[sample.positions].equals(sample.index):
        return clean(values.iloc[sample.positions])
    if labelled or (np.ndim(values) == 1 and len(values) == sample.nobs):
        return clean(align(values, pd.DataFrame(index=sample.index), option))
    return clean(align(values, pd.DataFrame(index=range(given)), option).iloc[sample.positions])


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
    codes = pd.factorize(row_values(sample, groups, "groups"))[0]
    if missing := int((codes < 0).sum()):
        raise InputError(
            f"groups is missing in {counted(missing, 'fitted row')}. Fill them in, or give groups= "
            "together with the formula, which drops those rows."
        )
    if not codes.any():
        raise InputError("groups has only one value. A clustered covariance needs many groups.")
    return cov_type, codes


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
