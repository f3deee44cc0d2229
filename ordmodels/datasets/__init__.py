"""Real data that ship with the package, real data that are downloaded, and simulators."""

from ordmodels.datasets.brocs import simulate_brocs
from ordmodels.datasets.bundled import (
    load_backpain,
    load_bfi,
    load_housing,
    load_koch,
    load_neuroticism,
    load_ohio,
    load_respdis,
    load_travel_mode,
    load_wine,
)
from ordmodels.datasets.fetch import fetch_confidence, fetch_retinopathy
from ordmodels.datasets.locscale import simulate_locscale
from ordmodels.datasets.pears import simulate_pear_trees
from ordmodels.datasets.see import simulate_see
from ordmodels.datasets.survey import simulate_health_survey
from ordmodels.datasets.torque import simulate_lsoa, simulate_torque

__all__ = [
    "fetch_confidence",
    "fetch_retinopathy",
    "load_backpain",
    "load_bfi",
    "load_housing",
    "load_koch",
    "load_neuroticism",
    "load_ohio",
    "load_respdis",
    "load_travel_mode",
    "load_wine",
    "simulate_brocs",
    "simulate_health_survey",
    "simulate_locscale",
    "simulate_lsoa",
    "simulate_pear_trees",
    "simulate_see",
    "simulate_torque",
]
