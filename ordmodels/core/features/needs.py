"""What a feature can need of a fit. `Fitted.lacks` says whether a fit has it, and why not."""

from __future__ import annotations

from enum import Enum, auto


class Need(Enum):
    """A condition on a fit, which its model, its options or its data can fail."""

    #: The training rows, which ``save(rows=False)`` leaves out.
    ROWS = auto()
    #: The leaf of each training row, in a model that has several leaves.
    ROUTED_ROWS = auto()
    #: A single response, or items that share one model.
    ONE_RESPONSE = auto()
    #: A response that effects are on when none is named.
    DEFAULT_RESPONSE = auto()
    #: A response with levels, and not a continuous one.
    LEVELS = auto()
    #: Levels in a total order.
    ORDER = auto()
    #: The same levels in every imputation.
    SAME_LEVELS = auto()
    #: Few enough levels to give effects and intervals for each.
    FEW_LEVELS = auto()
    #: Few enough rows and levels to hold each level's probability in every fitted row.
    SMALL_TABLE = auto()
    #: At least one covariate.
    COVARIATES = auto()
    #: At least one estimate that is no cutpoint.
    SLOPES = auto()
    #: Covariates whose values can be set in one row without regard to the other rows.
    SETTABLE = auto()
    #: A way to draw new responses.
    DRAWS = auto()

    #: Parameters that were fixed before the data were seen, unlike a tree's leaves.
    PARAMETRIC = auto()
    #: Estimates that are finite and lie inside the parameter space.
    REGULAR = auto()
    #: A covariance of the estimates.
    ERRORS = auto()
    #: Delta-method errors of predicted probabilities.
    DELTA = auto()
    #: Errors of the cutpoints, which a model with very many may have to work out from the rows.
    CUTPOINT_ERRORS = auto()
    #: Rows that fall into independent units, as they do not under crossed factors.
    UNITS = auto()

    #: Estimates that maximise a likelihood.
    LIKELIHOOD = auto()
    #: A likelihood that is the data's own, and not a pseudo-likelihood of sampling weights.
    TRUE_LIKELIHOOD = auto()
    #: The model's own covariance, and not a sandwich or a bootstrap.
    MODEL_COVARIANCE = auto()
    #: The likelihood with no covariates, or else the rows to find it from.
    NULL_FIT = auto()
    #: A χ² distribution for the likelihood ratio against the model with no covariates.
    NULL_TEST = auto()
    #: A model that can be fitted again alone, unlike a node that shares its slopes.
    REFIT = auto()
    #: Rows that can be drawn again with replacement, as those of a survey's design cannot.
    RESAMPLING = auto()
    #: An estimator and a covariance that can be repeated for each larger model.
    ADDING = auto()
    #: A one-step approximation to the estimates without some rows.
    ONE_STEP = auto()

    #: Slopes that are log odds ratios.
    ODDS = auto()
    #: The cumulative ratio.
    CUMULATIVE = auto()
    #: The same slopes at every cutpoint, and no scale terms.
    PARALLEL = auto()
    #: Parameters for the association between answers.
    ASSOCIATION = auto()
    #: A model that was selected from the data.
    SELECTED = auto()
    #: A tree that was cross-validated.
    CROSS_VALIDATED = auto()
    #: A path of several penalties.
    PATH = auto()
