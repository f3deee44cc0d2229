"""Nested and conditional logit."""

from __future__ import annotations

from ordmodels.core.saving.format1 import Old, migrates, model, new, results, unchanged

unchanged("partition.nested.likelihood.Lambdas", "nested.lambdas", "fixed free defined")
unchanged("partition.nested.utilities.Source", "nested.source", "design read")
unchanged("partition.nested.utilities.Utilities", "nested.utilities", "sources columns")
unchanged(
    "partition.nested.utilities.Column",
    "nested.regressor",
    "name term source position alternatives",
)


@migrates("partition.nested.utilities.Specification")
def _specification(old: Old) -> None:
    """Its attributes become fields of the fit, and nothing refers to it any more."""


@migrates("partition.nested.model.NestedLogit")
def _model(old: Old) -> None:
    cases = new(
        "nested.cases",
        count=old.was("_n_cases"),
        total_weight=old.was("_case_weight"),
        constant=old.was("_of_cases"),
        **old.take("_sample _alternatives _nests _case _alternative"),
    )
    own = old.take("_reference _constants _lambdas _attributes _by_nest _chooser")
    model(old, "nested.model", spec=cases, **own)


@migrates("partition.nested.results.NestedLogitResults")
def _results(old: Old) -> None:
    owner = old.was("model")
    has_reference = owner.was("_constants") or owner.was("_chooser") is not None
    results(
        old,
        "nested.results",
        "nested.fit",
        spec=owner["spec"],
        reference=owner.was("_reference") if has_reference else None,
        unbounded=old.was("unbounded"),
        **old.was("_spec").take("utilities lambdas n_first"),
    )
