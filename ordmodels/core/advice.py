"""What to say when results are asked for a method that only other models have."""

from __future__ import annotations

from ordmodels.errors import suggestion

_PARALLEL = [
    ("score_test", 'To test parallel slopes here, add a cutoff term: score_test("cutoff:x").'),
    ("nodes", "Each of its nodes has the test: see nodes."),
]
_WALD = [
    ("score_test", "A GEE has no likelihood: use wald_test_terms(), score_test() or backward()."),
    ("nodes", "Fit the smaller model too, and compare the two with anova()."),
    ("nests", "Fit the smaller model too, and compare the two with anova()."),
]
_GLM, _GEE = "clm and catglm", "ordgee"
#: For some names: the models that have it, and what to do instead if results have an attribute.
_OWNERS: list[tuple[str, str, list[tuple[str, str]]]] = [
    ("brant_test nominal_test", _GLM, _PARALLEL),
    ("scale_test surrogate_residuals residual_table plot_residuals plot_qq", _GLM, []),
    ("drop1", "clm, clmm, orm, catglm and stereotype", _WALD),
    ("add1", "clm, clmm, catglm, stereotype, orm and ordgee", _WALD),
    ("odds_ratios", "models with a logit link", [("get_margeff", "Use get_margeff().")]),
    ("qic qicu", _GEE, [("drop1", "Use aic or bic.")]),
    ("score_test backward", _GEE, [("drop1", "Use drop1(), or anova() of two fits.")]),
    ("assoc_params compare_fits crossings", _GEE, []),
]
#: The checks that pooled results leave to their single fits.
_EACH_FIT = (
    "brant_test nominal_test scale_test score_test vif goodness_of_fit influence somers_d simulate "
    "llnull prsquared surrogate_residuals residual_table plot_residuals plot_qq plot_influence "
    "plot_calibration assoc_params variance_components cutpoints"
)


def no_such(kind: type, name: str) -> str:
    """Why results of this class lack `name`, and what they have instead."""
    start = f"{kind.__name__} has no {name!r}"
    if name in _EACH_FIT.split() and hasattr(kind, "missing_information"):
        return f"{start}, which is not pooled. Ask each imputation's fit, as in .fits[0].{name}."
    for names, owners, remedies in _OWNERS:
        if name in names.split():
            remedy = next((f" {text}" for need, text in remedies if hasattr(kind, need)), "")
            return f"{start}, which is for {owners}.{remedy}"
    if name == "bootstrap":
        return f"{start}. Use ordmodels.bootstrap(results)."
    own = [attribute for attribute in dir(kind) if not attribute.startswith("_")]
    hint = suggestion(name, own) or " dir(results) lists what it has."
    return f"{start}: this model does not define it.{hint}"
