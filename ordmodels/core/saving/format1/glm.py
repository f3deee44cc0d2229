"""`clm`, `catglm` and `stereotype`."""

from __future__ import annotations

from ordmodels.core.saving.format1.base import model, results
from ordmodels.core.saving.format1.old import Old, migrates, new, unchanged

unchanged(
    "glm.problem.Structure",
    "glm.structure",
    "row_column cut_weights ratio link thresholds reference",
)


def _model(old: Old, kind: str, attributes: str, **fields: object) -> None:
    shared = old.take(f"_sample _design _x _structure _names {attributes}")
    model(old, f"glm.{kind}", spec=new(f"glm.{kind}_spec", **shared, **fields))


@migrates("glm.cumulative.CumulativeLink")
def _cumulative(old: Old) -> None:
    _model(old, "cumulative", "_thresholds _nominal _scale _z")


@migrates("glm.categorical.CategoricalGLM")
def categorical(old: Old, no_refit: str = "") -> None:
    """Migrate a categorical GLM. `no_refit` says why it cannot be fitted alone, if it cannot."""
    _model(old, "categorical", "_design_name", no_refit=no_refit)


@migrates("glm.anderson.Stereotype")
def _stereotype(old: Old) -> None:
    _model(old, "stereotype", "_ties")


_RESULTS = {
    "glm.cumulative.CumulativeLinkResults": "cumulative",
    "glm.categorical.CategoricalGLMResults": "categorical",
    "glm.anderson.StereotypeResults": "stereotype",
}


@migrates(*_RESULTS)
def _results(old: Old) -> None:
    kind = _RESULTS[old.name]
    own = old.take("iterations unbounded on_boundary")
    results(old, f"glm.{kind}_results", f"glm.{kind}_fit", spec=old.was("model")["spec"], **own)
