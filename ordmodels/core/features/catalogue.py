"""Every attribute and method that any results have, grouped into features.

A model declares whole features, in `declarations`. Each member of a feature lists what else it
needs of a fit. A test fails if results have a public name that is not listed here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ordmodels.core.features.needs import Need


@dataclass(frozen=True)
class Members:
    """Attributes and methods that need the same of a fit."""

    #: Their names, between spaces. A function that takes results is written as ``om.pool``.
    names: str
    #: What they always need. Results refuse for them, so their own code need not check.
    needs: Sequence[Need] = ()
    #: What they need only with their default arguments, as ``predict()`` needs the fitted rows.
    #: Their own code calls `Fitted.require` where that applies.
    by_default: Sequence[Need] = ()


@dataclass(frozen=True)
class Feature:
    """Something that a model either can or cannot do."""

    members: Sequence[Members]
    #: Advice for a model that lacks it, by the member that the advice names. The first that the
    #: model has is given.
    instead: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The names of all its members."""
        return [name for members in self.members for name in members.names.split()]


def _plain(names: str, with_rows: str = "") -> Feature:
    """A feature whose members need nothing, or nothing but the fitted rows."""
    return Feature([Members(names), Members(with_rows, by_default=[Need.ROWS])])


_ROWS = [Need.ROWS]
_RATIO_TEST = [Need.LIKELIHOOD, Need.TRUE_LIKELIHOOD]
_CHECK = [Need.PARAMETRIC, Need.REGULAR]
_AVERAGE = [Need.ROWS, Need.SETTABLE, Need.COVARIATES]
_EACH_LEVEL = [Need.FEW_LEVELS, Need.SAME_LEVELS]
_BY_LEVEL = [Need.ONE_RESPONSE, *_EACH_LEVEL]
_WITHOUT_RATIOS = {
    "score_test": "Use wald_test_terms(), score_test() or backward().",
    "om.anova": "Fit the smaller model too, and compare the two with anova().",
}
_AVERAGES = {
    "effect_curves": "effect_curves() and get_margeff() compare this model's average predictions."
}

#: The features that several models have.
_SHARED = {
    "estimates and summary": Feature(
        [
            Members("converged cov_type fit model nobs params save scale summary supports use_t"),
            Members("levels", [Need.LEVELS]),
        ]
    ),
    "standard errors and Wald tests": Feature(
        [Members("bse conf_int cov_params pvalues t_test tvalues wald_test", [Need.ERRORS])]
    ),
    "Wald tests of terms": Feature(
        [Members("wald_test_terms", [Need.ERRORS])], {"wald_test": "Use wald_test()."}
    ),
    "residual degrees of freedom": _plain("df_resid"),
    "model degrees of freedom": _plain("df_model"),
    "likelihood": Feature([Members("llf aic bic", [Need.LIKELIHOOD])]),
    "null model": Feature(
        [
            Members("llnull prsquared", [Need.LIKELIHOOD, Need.PARAMETRIC, Need.NULL_FIT]),
            Members("llr", [*_RATIO_TEST, Need.PARAMETRIC, Need.NULL_FIT]),
            Members(
                "llr_pvalue", [*_RATIO_TEST, Need.MODEL_COVARIANCE, Need.NULL_TEST, Need.NULL_FIT]
            ),
        ],
        {"predict": "Compare models on held-out rows, with ordmodels.compare."},
    ),
    "likelihood ratios between fits": Feature([Members("om.anova", _RATIO_TEST, _ROWS)]),
    "dropping terms": Feature(
        [Members("drop1", [*_RATIO_TEST, Need.REFIT], _ROWS)], _WITHOUT_RATIOS
    ),
    "adding terms": Feature([Members("add1", [Need.ADDING, Need.REFIT], _ROWS)], _WITHOUT_RATIOS),
    "odds ratios": Feature(
        [Members("odds_ratios", [Need.ODDS])],
        {
            "nodes": "Each of its nodes has its own: see nodes.",
            "get_margeff": "Use get_margeff().",
        },
    ),
    "cutpoints": _plain("cutpoints"),
    "coefficient plot": Feature(
        [Members("plot_coefficients", by_default=[Need.SLOPES])],
        {"plot_importance": "Use plot_importance() or plot_effects()."},
    ),
    "predictions": Feature(
        [
            Members("predict", by_default=[Need.ROWS, Need.SMALL_TABLE, Need.SAME_LEVELS]),
            Members(
                "predict_quantiles predict_interval", [Need.ORDER], [Need.ROWS, Need.SAME_LEVELS]
            ),
        ]
    ),
    "errors of predictions": Feature(
        [Members("get_prediction", by_default=[Need.ROWS, Need.DELTA, *_BY_LEVEL])],
        {"predict": "predict() gives the predictions alone."},
    ),
    "simulation": Feature([Members("simulate", [Need.DRAWS], [Need.ROWS])]),
    "marginal effects": Feature(
        [Members("get_margeff", by_default=[*_AVERAGE, Need.DEFAULT_RESPONSE, *_EACH_LEVEL])]
    ),
    "effect curves": Feature(
        [Members("effect_curves plot_effects", by_default=[*_AVERAGE, *_BY_LEVEL])]
    ),
    "marginal means": Feature(
        [
            Members("marginal_means joint_tests", [Need.PARAMETRIC], _AVERAGE),
            Members(
                "superiority",
                [Need.PARAMETRIC, Need.ORDER],
                [*_AVERAGE, Need.DELTA, Need.SAME_LEVELS],
            ),
        ],
        _AVERAGES,
    ),
    "checks of fit": Feature(
        [
            Members("vif", [*_CHECK, Need.COVARIATES]),
            Members("somers_d", [Need.PARAMETRIC, Need.ORDER, Need.UNITS], _ROWS),
            Members("goodness_of_fit", [*_CHECK, Need.UNITS, Need.FEW_LEVELS, Need.DELTA], _ROWS),
            Members(
                "influence plot_influence",
                [*_CHECK, Need.REFIT],
                [Need.ROWS, Need.UNITS, Need.ONE_STEP],
            ),
        ],
        {"predict": "Judge it on held-out rows, with ordmodels.scores."},
    ),
    "calibration plot": Feature(
        [
            Members(
                "plot_calibration",
                by_default=[Need.ROWS, Need.PARAMETRIC, Need.ONE_RESPONSE, Need.SMALL_TABLE],
            )
        ]
    ),
    "tests of parallel slopes": Feature(
        [
            Members("brant_test", [Need.CUMULATIVE, Need.PARALLEL], _ROWS),
            Members("nominal_test", [*_RATIO_TEST, Need.REFIT], _ROWS),
        ],
        {
            "score_test": "To test parallel slopes here, add a cutoff term: "
            'score_test("cutoff:x").',
            "nodes": "Each of its nodes has the test: see nodes.",
        },
    ),
    "test of scale effects": Feature(
        [Members("scale_test", [Need.CUMULATIVE, *_RATIO_TEST, Need.REFIT], _ROWS)]
    ),
    "surrogate residuals": Feature(
        [
            Members(
                "surrogate_residuals residual_table plot_residuals plot_qq",
                [Need.CUMULATIVE],
                _ROWS,
            )
        ]
    ),
    "bootstrap": Feature(
        [Members("om.bootstrap", [Need.REFIT, Need.RESAMPLING], [Need.ROWS, Need.UNITS])]
    ),
    "pooling of imputations": Feature(
        [Members("om.pool", [Need.PARAMETRIC, Need.ONE_RESPONSE], _ROWS)],
        {"predict": "You can average the fits' predict()."},
    ),
    "iterations": _plain("iterations"),
    "separation": _plain("unbounded"),
    "meeting cutpoints": _plain("on_boundary"),
    "groups of levels": _plain("partition"),
    "drawing of the tree": _plain("plot_tree"),
    "tree as text": _plain("tree_text"),
    "splits and leaves": _plain("leaves splits", with_rows="apply stability"),
    "importance and single responses": _plain("importance for_response"),
    "joint distribution": Feature(
        [
            Members("distribution loglike marginals"),
            Members("loglikeobs", by_default=_ROWS),
            Members("sample", by_default=[Need.ROUTED_ROWS]),
        ]
    ),
    "number of indices": _plain("n_indices"),
    "directions": _plain("directions"),
    "transformations": _plain("transformations plot_transformations"),
}

#: The features that belong to one model.
_OWN = {
    "scores of levels": _plain("scores"),
    "random effects": _plain(
        "cov_re icc quadrature singular variance_components with_random",
        with_rows="random_effects random_effects_se plot_random_effects plot_random_qq",
    ),
    "continuous response": Feature(
        [
            Members("predict_exceedance"),
            Members("cutpoints_se exceedance_intervals", [Need.DELTA, Need.CUTPOINT_ERRORS]),
            Members("quantile_intervals", [Need.DELTA], _ROWS),
        ]
    ),
    "association": Feature(
        [
            Members("assoc_params assoc_bse assoc_conf_int assoc_cov_params"),
            Members("dropout_model method n_groups"),
            Members("assoc_wald_test", [Need.ASSOCIATION]),
            Members("compare_fits", by_default=_ROWS),
        ]
    ),
    "QIC": Feature([Members("qic qicu")], {"aic": "Use aic or bic."}),
    "score tests and backward selection": Feature(
        [Members("steps"), Members("score_test backward", by_default=_ROWS)],
        {"drop1": "Use drop1(), or anova() of two fits."},
    ),
    "smoothed diagnostics": _plain(
        "",
        with_rows="crossings resid_pearson cumulative_logodds partial_residuals pearson_residuals "
        "plot_cumulative_logodds plot_partial_residuals plot_pearson_residuals plot_diagnostics",
    ),
    "nodes": Feature([Members("nodes node_table tree"), Members("selection", [Need.SELECTED])]),
    "nests": _plain("lambdas n_cases nests"),
    "permutation tests": _plain("permutations rejected_split", with_rows="final_model"),
    "pruning": Feature(
        [
            Members("n_leaves prune pruning_table shrinkage"),
            Members("plot_pruning", [Need.CROSS_VALIDATED]),
        ]
    ),
    "out-of-bag scores": _plain("oob_score oob_scores plot_importance", with_rows="predict_oob"),
    "penalised path": Feature(
        [
            Members("path path_params path_sizes penalty selected slopes"),
            Members("plot_path", [Need.PATH]),
        ]
    ),
    "quantile coefficients": Feature(
        [
            Members("coefficients index_tests quantiles"),
            Members("coefficient_intervals", [Need.ERRORS]),
            Members("bootstrap predict_jittered", by_default=_ROWS),
        ],
        {"om.bootstrap": "To bootstrap this fit, use ordmodels.bootstrap(results)."},
    ),
    "second index": _plain(
        "direction_intervals has_second_index second_index_test single_direction smoothing"
    ),
    "canonical correlations": _plain("correlations tests", with_rows="transform"),
    "imputations": _plain("df fits missing_information"),
    # statsmodels' results have this method, and no model here declares it.
    "resetting": Feature([Members("initialize")], {"fit": "Call fit() for new results."}),
}

FEATURES: dict[str, Feature] = _SHARED | _OWN
#: For each attribute and method: its feature's name, and its needs.
MEMBERS: dict[str, tuple[str, Members]] = {
    name: (title, members)
    for title, feature in FEATURES.items()
    for members in feature.members
    for name in members.names.split()
}
