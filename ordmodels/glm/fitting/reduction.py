"""Where ``bias_reduction=True`` applies, and what a fit with it may not be asked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ordmodels.core.features.conditions import NO_ONE_STEP
from ordmodels.core.features.needs import Need
from ordmodels.core.inference.covariance import Covariance
from ordmodels.errors import InputError, NotApplicableError, counted, listing
from ordmodels.formula import Sample

NO_LIKELIHOOD = (
    "Bias-reduced estimates do not maximise the likelihood, so they have no likelihood-ratio "
    "tests, profile intervals, AIC or BIC. Use Wald tests and intervals, or take those from the "
    "fit with bias_reduction=False, whose likelihood has a limit even under separation."
)
#: What a bias-reduced fit cannot give, since it solves other equations than the likelihood's.
LACKS = {
    Need.LIKELIHOOD: NO_LIKELIHOOD,
    Need.ONE_STEP: NO_ONE_STEP,
    Need.ADDING: "It cannot repeat a reduction of bias for each term. Bias-reduced estimates do "
    "not maximise the likelihood, so fit the larger model in the same way, and use its "
    "wald_test_terms().",
}
_NO_SPREAD = (
    "Robust, clustered and bootstrap standard errors of a bias-reduced fit would be far too small "
    "here. The data are separated, so their residuals, and samples drawn from them, show no sign "
    "of the uncertainty. Use the model's own standard errors if the rows are independent, or merge "
    "sparse levels."
)


def obstacle(sample: Sample, of_model: str) -> str:
    """Why bias reduction does not apply; empty if it does. `of_model` is the spec's own reason."""
    if sample.weight_type == "sampling":
        return (
            "the adjustment takes a weight for a count of independent rows, which the weights of "
            "a survey are not. Merge sparse levels instead"
        )
    return of_model


def read_option(
    wanted: object, why_not: str, covariance: Covariance, cov_type: str | None
) -> tuple[dict[str, bool], Covariance]:
    """The entry for a fit's options, which is empty without bias reduction, and its covariance."""
    if not isinstance(wanted, bool | np.bool_):
        raise InputError(f"bias_reduction must be True or False, not {wanted!r}.")
    if not wanted:
        return {}, covariance
    if why_not:
        raise InputError(f"bias_reduction=True does not apply here: {why_not}.")
    by_default = cov_type is None and not covariance.is_sandwich
    return {"bias_reduction": True}, Covariance("expected") if by_default else covariance


def check_spread(separated: bool) -> None:
    """Refuse standard errors that rest on the rows' own spread, where separation hides it."""
    if separated:
        raise NotApplicableError(_NO_SPREAD)


def kind(options: Mapping[str, object]) -> list[tuple[str, str]]:
    """The entry that marks a bias-reduced fit in a summary."""
    return [("Method", "bias-reduced")] if options.get("bias_reduction") else []


def weights_doubt(sample: Sample) -> str:
    """A warning if the weights are too small to be counts, as shares are; else empty."""
    if sample.total_weight > 0.999 * sample.nobs:
        return ""
    return (
        f"The weights of {counted(sample.nobs, 'row')} add up to only {sample.total_weight:.4g}. "
        "Bias reduction takes that for the number of observations, and shrinks the estimates "
        "the more, the smaller it is. If the weights are shares, multiply them to give counts."
    )


def notes(
    options: Mapping[str, object], unlimited: Sequence[str], covariance: Covariance
) -> list[str]:
    """What the summary says of a bias-reduced fit, in which separation affects `unlimited`."""
    if not options.get("bias_reduction"):
        return []
    said = ["The estimates are bias-reduced (Firth; Kosmidis and Firth), not maximum likelihood."]
    if unlimited:
        said.append(
            f"The data are separated: they set no limit to the size of {listing(unlimited, 12)}. "
            "Such estimates are finite through the adjustment alone, and their Wald intervals are "
            "rough."
        )
    if covariance.clusters is not None:
        said.append(
            "The adjustment takes the rows as independent, so with clusters some bias remains. "
            "The standard errors allow for the clusters."
        )
    return said
