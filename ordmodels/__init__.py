"""Models for ordinal and categorical responses, with R-style formulas.

>>> import ordmodels as om
>>> fit = om.ordgee("y ~ sex*item", om.datasets.load_neuroticism())

Each name is imported when it is first used.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {"datasets": "datasets", "errors": "errors", "scores": "scores"}
_NAMES = {
    "core.links": "Student",
    "core.saving": "load",
    "gee": "ordgee OrdinalGEE OrdinalGEEResults",
    "glm": "clm catglm stereotype CumulativeLink CategoricalGLM Stereotype",
    "partition": "pcglm Node Poset select_pcglm nested_logit",
    "postfit.anova": "anova",
    "postfit.comparison": "compare",
    "postfit.resampling": "bootstrap",
    "postfit.evaluation": "evaluate_quantiles plot_interval_lengths QuantileEvaluation",
    "quantile": "torque cancor Torque Cancor TorqueResults CancorResults",
    "trees.locscale": "locscale_tree LocationScaleTree LocationScaleTreeResults",
    "trees.multivariate": "mvord_tree MultivariateOrdinalTree",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"ordmodels.{name}")
    if name.startswith("_"):
        raise AttributeError(name)
    for module in (
        [_HOMES[name]]
        if name in _HOMES
        else ["gee", "glm", "partition", "quantile", "trees.locscale", "trees.multivariate"]
    ):
        try:
            found = import_module(f"ordmodels.{module}")
        except ImportError:
            if name in _HOMES:
                raise
            continue
        if name in _HOMES or name in getattr(found, "__all__", ()):
            return getattr(found, name)
    raise AttributeError(f"module 'ordmodels' has no attribute {name!r}")
