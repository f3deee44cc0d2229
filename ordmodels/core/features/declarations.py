"""What each model can do. Refusals, ``supports`` and the manual's table all come from here.

A family's `Fitted` names its declaration in ``declared_as``. The keywords that a model takes are
those of its function, so only the reasons for refusing one are written here.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from ordmodels.core.features.conditions import NO_ONE_STEP
from ordmodels.core.features.needs import Need


@dataclass(frozen=True)
class Declaration:
    """A model's features, and why it has no others."""

    #: The name of its Model class, if users can make one.
    model: str | None
    #: Names from `catalogue.FEATURES`.
    features: set[str]
    #: What no fit of this model has, and why. It explains the features that need it.
    lacks: dict[Need, str] = field(default_factory=dict)
    #: Why it has no such feature, where `lacks` does not say.
    why_not: dict[str, str] = field(default_factory=dict)
    #: Why it does not take a keyword, as a clause.
    refuses: dict[str, str] = field(default_factory=dict)
    #: The refusal of one value of a keyword that it does take, by keyword and value.
    refuses_values: dict[tuple[str, str], str] = field(default_factory=dict)
    #: If it deals the copies of a weighted row apart to validate itself: what that does where the
    #: weights are not counts, as a clause.
    harm_of_copies: str = ""


_ANY = {"estimates and summary"}
_PREDICTING = _ANY | {"predictions", "simulation", "calibration plot"}
_EFFECTS = {"marginal effects", "effect curves"}
_TESTED = {"standard errors and Wald tests", "residual degrees of freedom", "coefficient plot"}
#: What every parametric model has, and so do its fits to imputed data once they are pooled.
_PARAMETRIC_OR_POOLED = {
    *_ANY,
    *_TESTED,
    *_EFFECTS,
    "predictions",
    "errors of predictions",
    "Wald tests of terms",
    "marginal means",
}
_PARAMETRIC = {
    *_PARAMETRIC_OR_POOLED,
    *_PREDICTING,
    "checks of fit",
    "bootstrap",
    "pooling of imputations",
}
_LIKELIHOOD = {"likelihood", "null model", "likelihood ratios between fits"}
_GLM = {
    *_PARAMETRIC,
    *_LIKELIHOOD,
    "model degrees of freedom",
    "odds ratios",
    "dropping terms",
    "adding terms",
    "iterations",
    "separation",
    "meeting cutpoints",
}
_ASSUMPTIONS = {"tests of parallel slopes", "test of scale effects", "surrogate residuals"}
_TREE = {"likelihood", "splits and leaves", "drawing of the tree", "tree as text"}

_SAMPLING = ("weight_type", "sampling")
_COPIES_IN_FOLDS = "copies of one row are both fitted and held out, which flatters "

_ADAPTIVE = "It is for parametric models with standard errors, and {}."
_LEAVES = _ADAPTIVE.format("the data chose this tree's leaves")
_OTHER_LEAVES = {
    "bootstrap": "A bootstrap needs the same parameters from every sample, and a tree grows other "
    "leaves on each. See stability().",
    "likelihood ratios between fits": "A tree's splits were chosen by the data.",
}
_SEVERAL = (
    "This needs a model of one response, and this one has several. Use predict() for each "
    "response's probabilities, and loglike(data) to score held-out rows."
)
_FOREST_ERRORS = "A forest has no standard errors. predict_interval() gives intervals for answers."
_NET_ERRORS = (
    "A penalised fit has no standard errors or p-values: its slopes are shrunk on purpose, and its "
    "terms were chosen by the data. To test the chosen terms, fit clm or catglm on other rows."
)
_TORQUE_ERRORS = (
    "TORQUE's probabilities rest on its transformations and on every quantile, not on params "
    "alone, so the delta method gives them no standard errors."
)

#: By the model's function. The last two are results that come from other results.
DECLARATIONS = {
    "clm": Declaration("CumulativeLink", _GLM | _ASSUMPTIONS | {"cutpoints"}),
    "clmm": Declaration(
        "CumulativeLinkMixed",
        _GLM | {"cutpoints", "random effects"},
        refuses={"survey": "random effects need weights for each level, which a design lacks"},
        refuses_values={
            _SAMPLING: "clmm takes no sampling weights: a mixed model would need one for each "
            "stage of the sampling. Use ordgee, or clm with groups=."
        },
    ),
    "orm": Declaration("OrdinalRegression", _GLM | {"cutpoints", "continuous response"}),
    "catglm": Declaration("CategoricalGLM", _GLM | _ASSUMPTIONS),
    "stereotype": Declaration("Stereotype", _GLM | {"scores of levels"}),
    "ordgee": Declaration(
        "OrdinalGEE",
        {
            *_PARAMETRIC,
            "odds ratios",
            "adding terms",
            "iterations",
            "association",
            "QIC",
            "score tests and backward selection",
            "smoothed diagnostics",
        },
        lacks={
            Need.LIKELIHOOD: "A GEE has no likelihood. Compare fits with qic, wald_test or "
            "score_test."
        },
    ),
    "pcglm": Declaration(
        "PartitionedGLM",
        {
            *_PARAMETRIC,
            *_LIKELIHOOD,
            "model degrees of freedom",
            "separation",
            "groups of levels",
            "drawing of the tree",
            "tree as text",
            "nodes",
        },
    ),
    "nested_logit": Declaration(
        "NestedLogit",
        {
            *_PARAMETRIC,
            *_LIKELIHOOD,
            "separation",
            "groups of levels",
            "drawing of the tree",
            "nests",
        },
    ),
    "two_index": Declaration(
        "TwoIndex",
        {*_PARAMETRIC, *_LIKELIHOOD, "cutpoints", "directions", "transformations", "second index"},
        lacks={
            Need.NULL_TEST: "A penalised two-index fit has no χ² likelihood ratio. Test the "
            "covariates with clm.",
            Need.ONE_STEP: NO_ONE_STEP,
        },
        refuses={"survey": "its choice of smoothing cannot allow for a design"},
    ),
    "ordnet": Declaration(
        "OrdinalNet",
        _PREDICTING | _EFFECTS | {"coefficient plot", "penalised path"},
        lacks={
            Need.PARAMETRIC: f"It is for parametric models with standard errors. {_NET_ERRORS}",
            Need.ERRORS: _NET_ERRORS,
            Need.DELTA: _NET_ERRORS,
            Need.LIKELIHOOD: "A penalised fit does not maximise the likelihood, and its parameters "
            "are not free. Compare models by the cross-validated loss in path, or by held-out "
            "scores.",
        },
        why_not={
            "bootstrap": f"A bootstrap would mislead. {_NET_ERRORS}",
            "residual degrees of freedom": "A penalised fit has no residual degrees of freedom. "
            "See path.",
        },
        refuses={"survey": "its folds know no strata, and it has no standard errors"},
        harm_of_copies=_COPIES_IN_FOLDS + "the cross-validated loss and favours a small penalty",
    ),
    "locscale_tree": Declaration(
        "LocationScaleTree",
        {
            *_PREDICTING,
            *_TESTED,
            *_EFFECTS,
            *_TREE,
            "errors of predictions",
            "Wald tests of terms",
            "permutation tests",
        },
        lacks={Need.PARAMETRIC: _LEAVES},
        why_not=_OTHER_LEAVES,
        refuses={"survey": "its permutation tests need independent rows"},
        refuses_values={
            _SAMPLING: 'A location-scale tree cannot honour weight_type="sampling": its '
            "permutation test needs exchangeable rows. Use frequency weights, or none."
        },
        harm_of_copies="copies of one row count as independent in the permutation tests, the "
        "standard errors and stability(), which makes noise look like splits",
    ),
    "mvord_tree": Declaration(
        "MultivariateOrdinalTree",
        {
            *_PREDICTING,
            *_TESTED,
            *_TREE,
            "marginal effects",
            "importance and single responses",
            "joint distribution",
            "pruning",
        },
        lacks={
            Need.PARAMETRIC: _LEAVES,
            Need.ONE_RESPONSE: f"{_SEVERAL} A tree's for_response(name) has the effects, curves "
            "and intervals of one response.",
        },
        why_not=_OTHER_LEAVES,
        refuses={"survey": "its splits and folds need independent rows"},
        harm_of_copies=_COPIES_IN_FOLDS + "large trees in cross-validation and in stability()",
    ),
    "mvord_node": Declaration(
        "MultivariateOrdinalNode",
        {
            *_PREDICTING,
            *_TESTED,
            "likelihood",
            "likelihood ratios between fits",
            "bootstrap",
            "iterations",
            "joint distribution",
        },
        lacks={Need.ONE_RESPONSE: _SEVERAL, Need.COVARIATES: "This model has no covariates."},
        refuses={"survey": "its covariance is for independent rows"},
    ),
    "ordforest": Declaration(
        "OrdinalForest",
        _PREDICTING | _EFFECTS | {"importance and single responses", "out-of-bag scores"},
        lacks={
            Need.PARAMETRIC: _ADAPTIVE.format("a forest adapts to the rows that it was fitted on"),
            Need.ERRORS: _FOREST_ERRORS,
            Need.DELTA: _FOREST_ERRORS,
            Need.LIKELIHOOD: "A forest has no likelihood. Compare models by oob_score, or by "
            "held-out scores.",
        },
        why_not={
            "bootstrap": "A bootstrap needs the same parameters from every sample, and a forest "
            "has none.",
            "coefficient plot": "A forest has no coefficients.",
            "residual degrees of freedom": "A forest has no degrees of freedom. Judge it by "
            "oob_score.",
        },
        refuses={"survey": "its trees draw rows or groups, and know no strata"},
        harm_of_copies="a tree may get some copies of a row and be scored on the rest, which "
        "overfits, and flatters the out-of-bag scores and the importance",
    ),
    "torque": Declaration(
        "Torque",
        {
            *_PREDICTING,
            *_TESTED,
            *_EFFECTS,
            "Wald tests of terms",
            "bootstrap",
            "number of indices",
            "transformations",
            "quantile coefficients",
        },
        lacks={
            Need.PARAMETRIC: f"It is for parametric models with standard errors. {_TORQUE_ERRORS}",
            Need.DELTA: _TORQUE_ERRORS,
            Need.LIKELIHOOD: "TORQUE minimises check loss and has no likelihood. Compare with "
            "evaluate_quantiles.",
        },
        refuses={"survey": "its bootstrap draws rows, and knows no strata"},
    ),
    "cancor": Declaration(
        "Cancor",
        {
            *_ANY,
            "residual degrees of freedom",
            "number of indices",
            "directions",
            "canonical correlations",
        },
        lacks={
            Need.PARAMETRIC: _ADAPTIVE.format("CANCOR only finds directions"),
            Need.ERRORS: "CANCOR gives no standard errors. Its tests of the number of indices are "
            "in .tests.",
            Need.LIKELIHOOD: "CANCOR has no likelihood.",
        },
        why_not={
            "predictions": "CANCOR finds directions and predicts nothing. Use transform(data) for "
            "the indices, or fit torque to predict."
        },
        refuses={"survey": "its tests need independent rows"},
    ),
    "one response of mvord_tree": Declaration(
        None,
        _PREDICTING | _TESTED | _EFFECTS | {"errors of predictions"},
        lacks={
            Need.PARAMETRIC: _LEAVES,
            Need.LIKELIHOOD: "The likelihood belongs to all responses together. Ask the tree "
            "itself for it.",
        },
    ),
    "pool": Declaration(
        None,
        _PARAMETRIC_OR_POOLED | {"odds ratios", "imputations"},
        lacks={
            Need.LIKELIHOOD: "Pooled results have no likelihood. Test terms with wald_test(), "
            "wald_test_terms() or joint_tests(), or ask each fit in their fits."
        },
        why_not={
            "bootstrap": "Bootstrap each imputation, and then pool: "
            "om.pool([om.bootstrap(f).results for f in pooled.fits]).",
            "pooling of imputations": "These results are pooled already. Pool all the single fits "
            "at once.",
        },
    ),
}

_COMPARED = {"survey": "the likelihoods that it compares ignore a design"}
#: Why the functions that choose among models do not take a keyword.
SELECTION_REFUSES = {
    "select_pcglm": _COMPARED,
    "select_nodes": _COMPARED,
    "compare_trees": _COMPARED,
    "indistinguishability": {"survey": "its likelihood-ratio tests ignore a design"},
}
#: The values of keywords that all of those functions refuse.
SELECTION_REFUSES_VALUES = {
    _SAMPLING: "Selection compares likelihoods, which sampling weights make invalid. Select "
    'without them, then fit the chosen model with weight_type="sampling".'
}
