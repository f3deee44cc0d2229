from . import datasets, errors, scores
from .continuous import OrdinalRegression, OrdinalRegressionResults, orm
from .core.links import Student
from .core.saving import load
from .elasticnet import OrdinalNet, OrdinalNetResults, ordnet
from .forest import OrdinalForest, OrdinalForestResults, ordforest
from .formula.survey import Survey
from .gee import (
    FitComparison,
    OrdinalGEE,
    OrdinalGEEResults,
    Preanalysis,
    empirical_log_odds,
    ordgee,
    plot_log_odds,
    preanalysis,
)
from .glm import (
    CategoricalGLM,
    CategoricalGLMResults,
    CumulativeLink,
    CumulativeLinkResults,
    Stereotype,
    StereotypeResults,
    catglm,
    clm,
    stereotype,
)
from .mixed import CumulativeLinkMixed, CumulativeLinkMixedResults, clmm
from .partition import (
    Indistinguishability,
    NestedLogit,
    NestedLogitResults,
    Node,
    PartitionedGLM,
    PartitionedGLMResults,
    Poset,
    compare_trees,
    indistinguishability,
    nested_logit,
    pcglm,
    select_nodes,
    select_pcglm,
    two_step,
)
from .postfit.comparing.anova import anova
from .postfit.comparing.comparison import compare
from .postfit.means.contrasts import Contrasts
from .postfit.means.tables import MarginalMeans
from .postfit.pooling.pooling import pool
from .postfit.pooling.results import PooledResults
from .postfit.power import power
from .postfit.prediction.evaluation import (
    QuantileEvaluation,
    evaluate_quantiles,
    plot_interval_lengths,
)
from .postfit.reporting.likert import likert_table, plot_likert
from .postfit.resampling.bootstrap import bootstrap
from .quantile import Cancor, CancorResults, Torque, TorqueResults, cancor, torque
from .trees.locscale import LocationScaleTree, LocationScaleTreeResults, locscale_tree
from .trees.multivariate import (
    MultivariateOrdinalDistribution,
    MultivariateOrdinalNode,
    MultivariateOrdinalNodeResults,
    MultivariateOrdinalTree,
    MultivariateOrdinalTreeResults,
    mvord_node,
    mvord_tree,
)

__version__: str
from .twoindex import TwoIndex, TwoIndexResults, two_index

__all__ = [
    "Cancor",
    "CancorResults",
    "CategoricalGLM",
    "CategoricalGLMResults",
    "Contrasts",
    "CumulativeLink",
    "CumulativeLinkMixed",
    "CumulativeLinkMixedResults",
    "CumulativeLinkResults",
    "FitComparison",
    "Indistinguishability",
    "LocationScaleTree",
    "LocationScaleTreeResults",
    "MarginalMeans",
    "MultivariateOrdinalDistribution",
    "MultivariateOrdinalNode",
    "MultivariateOrdinalNodeResults",
    "MultivariateOrdinalTree",
    "MultivariateOrdinalTreeResults",
    "NestedLogit",
    "NestedLogitResults",
    "Node",
    "OrdinalForest",
    "OrdinalForestResults",
    "OrdinalGEE",
    "OrdinalGEEResults",
    "OrdinalNet",
    "OrdinalNetResults",
    "OrdinalRegression",
    "OrdinalRegressionResults",
    "PartitionedGLM",
    "PartitionedGLMResults",
    "PooledResults",
    "Poset",
    "Preanalysis",
    "QuantileEvaluation",
    "Stereotype",
    "StereotypeResults",
    "Student",
    "Survey",
    "Torque",
    "TorqueResults",
    "TwoIndex",
    "TwoIndexResults",
    "anova",
    "bootstrap",
    "cancor",
    "catglm",
    "clm",
    "clmm",
    "compare",
    "compare_trees",
    "datasets",
    "empirical_log_odds",
    "errors",
    "evaluate_quantiles",
    "indistinguishability",
    "likert_table",
    "load",
    "locscale_tree",
    "mvord_node",
    "mvord_tree",
    "nested_logit",
    "ordforest",
    "ordgee",
    "ordnet",
    "orm",
    "pcglm",
    "plot_interval_lengths",
    "plot_likert",
    "plot_log_odds",
    "pool",
    "power",
    "preanalysis",
    "scores",
    "select_nodes",
    "select_pcglm",
    "stereotype",
    "torque",
    "two_index",
    "two_step",
]
