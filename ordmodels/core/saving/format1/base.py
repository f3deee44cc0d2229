"""What all models and all results had in common."""

from __future__ import annotations

from ordmodels.core.saving.format1.old import Old, Record, new


def model(old: Old, tag: str, /, **fields: object) -> None:
    """Migrate a model. `fields` are those beside its sample, such as its spec."""
    sample = old.was("_sample")
    names = old.was("_array_names", None)
    if names is not None:
        sample.migrate()
        sample.fields["array_names"] = names
    old.become(tag, **{"sample": sample, **fields})


def covariance(old: Old, /, **fields: object) -> Record:
    """The covariance of some results. `fields` add to the usual ones, or replace them."""
    count = old.was("_n_groups", None)
    codes = old.was("_groups")
    usual = {
        "kind": old.was("cov_type"),
        "matrix": old.was("_cov"),
        "sampling": old.was("model").was("_sample").was("weight_type") == "sampling",
        "clusters": None if count is None else new("clusters", codes=codes, count=count),
        "df": float("inf"),
        "why_not": "This model has no standard errors.",
    }
    return new("covariance", **usual | fields)


def results(old: Old, tag: str, fitted_tag: str, /, **fields: object) -> None:
    """Migrate results. `fields` add to the usual ones of their Fitted, or replace them."""
    usual = {
        "sample": old.was("model").was("_sample"),
        "covariance": covariance(old),
        "options": old.was("_fit_options"),
        **old.take("params _llf converged _problems"),
    }
    old.become(tag, model=old.was("model"), fit=new(fitted_tag, **usual | fields))
