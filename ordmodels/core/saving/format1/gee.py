"""The ordinal GEE."""

from __future__ import annotations

from ordmodels.core.saving.format1.base import covariance, model, results
from ordmodels.core.saving.format1.old import Old, migrates, new, unchanged

unchanged("gee.reading.Items", "gee.items", "name labels origin responses factors")
unchanged("gee.association.Association", "gee.association", "text terms factors")


@migrates("gee.model.OrdinalGEE")
def _model(old: Old) -> None:
    notes = old.was("_sample").was("notes")
    spec = new(
        "gee.spec",
        mean_notes=[note for note in notes if note.startswith("Dropped as")],
        **old.take("link _association _association_notes _sample _items _design"),
        **old.take("_person _item _y _x"),
    )
    model(old, "gee.model", spec=spec, defaults=old.was("_defaults"))


@migrates("gee.results.OrdinalGEEResults")
def _results(old: Old) -> None:
    old.was("method")  # read, so that it is not kept as the user's: the options have it
    kind = old.was("_fit_options")["cov_type"]
    results(
        old,
        "gee.results",
        "gee.fit",
        spec=old.was("model")["spec"],
        assoc_covariance=covariance(old, kind=kind, matrix=old.was("_assoc_cov")),
        **old.take("assoc_params iterations n_groups _sizes qic qicu steps"),
    )
