"""The needs that can be judged alike for every fit. A family's `Fitted.lacks` adds its own."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from ordmodels.core.features.needs import Need
from ordmodels.stored import NO_ROWS

if TYPE_CHECKING:
    from ordmodels.core.fitted import Fitted

NO_ONE_STEP = (
    "This fit has no quick approximation to its influence. Pass exact=True, which fits the model "
    "again without each row or group."
)
_INTERCEPT = re.compile(r"(^|[:\s\]])(cut\[|Intercept$)")


def is_cutpoint(name: str) -> bool:
    """Whether a parameter's name is that of a cutpoint or an intercept."""
    return _INTERCEPT.search(name) is not None


def _rows(fit: Fitted) -> str:
    return "" if "frame" in vars(fit.sample) else NO_ROWS


def _default_response(fit: Fitted) -> str:
    return fit.lacks(Need.ONE_RESPONSE)


def _order(fit: Fitted) -> str:
    if fit.lacks(Need.ONE_RESPONSE) or fit.response.ordered:
        return ""
    return (
        f"It needs levels in a total order, and those of {fit.response.name!r} have no order in "
        'this model. Compare probabilities instead, with which="prob", or judge them with '
        "ordmodels.scores.log_loss or brier."
    )


def _covariates(fit: Fitted) -> str:
    return "" if fit.variables() else "The model has no covariates."


def _slopes(fit: Fitted) -> str:
    if all(is_cutpoint(name) for name in fit.names):
        return "There are no slopes to plot. Pass cutpoints=True."
    return ""


def _settable(fit: Fitted) -> str:
    for factor in fit.factors():
        if not factor.rowwise:
            return (
                f"A row's value of {factor.code} depends on the other rows, so its variables "
                "cannot be set to other values. Write it with center(), standardize() or fixed "
                "numbers, or make it a column of the data."
            )
    return ""


def _regular(fit: Fitted) -> str:
    if fit.regular:
        return ""
    return (
        "It needs a fit that has converged to finite estimates, with no two cutpoints meeting. "
        "The warnings in this fit's summary say what to change."
    )


def _errors(fit: Fitted) -> str:
    return fit.covariance.why_not if fit.covariance.matrix is None else ""


def _true_likelihood(fit: Fitted) -> str:
    if fit.sample.weight_type != "sampling":
        return ""
    return (
        "It rests on likelihood ratios, which sampling weights invalidate. Use Wald tests and "
        "intervals, such as wald_test_terms()."
    )


def _model_covariance(fit: Fitted) -> str:
    if not fit.covariance.is_empirical:
        return ""
    return (
        f"A likelihood ratio takes no account of cov_type={fit.covariance.kind!r}, so its p-value "
        "would be wrong. Test the slopes with wald_test()."
    )


def _null_fit(fit: Fitted) -> str:
    return _rows(fit) if fit.null_llf is None else ""


def _null_test(fit: Fitted) -> str:
    return "" if fit.null_df() else "The model has no covariates, so there is nothing to test."


def _odds(fit: Fitted) -> str:
    return 'This model\'s predictors are not log odds. Compare the means of which="prob".'


def _resampling(fit: Fitted) -> str:
    if fit.sample.survey is None:
        return ""
    return (
        "Drawing rows or clusters again would ignore the survey's design, which this fit's "
        "own standard errors follow. For a survey's bootstrap weights, fit with "
        'om.Survey(replicates=..., method="bootstrap").'
    )


def _adding(fit: Fitted) -> str:
    if fit.covariance.kind != "bootstrap":
        return ""
    return (
        "It cannot repeat a bootstrap for each term. Ask the fit that was bootstrapped, or "
        "bootstrap the larger model and use its wald_test_terms()."
    )


#: Each gives the reason why a fit lacks the need, or nothing if it has it.
CONDITIONS: dict[Need, Callable[[Fitted], str]] = {
    Need.ROWS: _rows,
    Need.DEFAULT_RESPONSE: _default_response,
    Need.ORDER: _order,
    Need.COVARIATES: _covariates,
    Need.SLOPES: _slopes,
    Need.SETTABLE: _settable,
    Need.REGULAR: _regular,
    Need.ERRORS: _errors,
    Need.DELTA: _errors,
    Need.TRUE_LIKELIHOOD: _true_likelihood,
    Need.MODEL_COVARIANCE: _model_covariance,
    Need.NULL_FIT: _null_fit,
    Need.NULL_TEST: _null_test,
    Need.ADDING: _adding,
    Need.RESAMPLING: _resampling,
    Need.ODDS: _odds,
}
