"""Marginal models for clustered ordinal answers, by generalised estimating equations."""

from ordmodels.gee.model import OrdinalGEE, ordgee
from ordmodels.gee.results.base import OrdinalGEEResults
from ordmodels.gee.selection.comparison import FitComparison
from ordmodels.gee.selection.exploring import (
    Preanalysis,
    empirical_log_odds,
    plot_log_odds,
    preanalysis,
)

__all__ = [
    "FitComparison",
    "OrdinalGEE",
    "OrdinalGEEResults",
    "Preanalysis",
    "empirical_log_odds",
    "ordgee",
    "plot_log_odds",
    "preanalysis",
]
