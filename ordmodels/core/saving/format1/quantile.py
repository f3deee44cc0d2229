"""CANCOR and TORQUE."""

from __future__ import annotations

from ordmodels.core.saving.format1 import (
    Old,
    Record,
    covariance,
    migrates,
    model,
    new,
    results,
    unchanged,
)

unchanged(
    "quantile.canonical.Canonical",
    "quantile.canonical",
    "correlations directions centre statistics df size",
)
unchanged("quantile.stages.Chain", "quantile.chain", "transformations medians last")
unchanged("quantile.stages.QuantileProcess", "quantile.process", "taus edges centre chains")
unchanged(
    "quantile.transformation.Transformation", "quantile.transformation", "knots values smooth"
)


def _index_spec(old: Old) -> Record:
    return new("quantile.index_spec", **old.take("_design _knots _order _alpha"))


@migrates("quantile.reduction.Cancor")
def _cancor(old: Old) -> None:
    model(old, "quantile.cancor_model", spec=_index_spec(old))


@migrates("quantile.reduction.CancorResults")
def _cancor_results(old: Old) -> None:
    why_not = "CANCOR gives no standard errors. Its tests of the number of indices are in .tests."
    results(
        old,
        "quantile.cancor_results",
        "quantile.cancor_fit",
        covariance=covariance(old, why_not=why_not),
        spec=old.was("model")["spec"],
        found=old.was("_found"),
    )


@migrates("quantile.model.Torque")
def _torque(old: Old) -> None:
    spec = new(
        "quantile.torque_spec",
        index=_index_spec(old),
        n_indices=old.was("_indices"),
        **old.take("_quantiles _transform _reference"),
    )
    model(old, "quantile.torque_model", spec=spec)


@migrates("quantile.results.TorqueResults")
def _torque_results(old: Old) -> None:
    why_not = (
        "TORQUE has standard errors only after a bootstrap. Call fit.bootstrap(200), or pass "
        "bootstrap=200 to torque."
    )
    results(
        old,
        "quantile.torque_results",
        "quantile.torque_fit",
        covariance=covariance(old, why_not=why_not),
        spec=old.was("model")["spec"],
        **old.take("_canonical _process _reference _discrete _draws"),
    )
