"""The formula layer and the links."""

from __future__ import annotations

from ordmodels.core.saving.format1.old import Old, Record, migrates, new, unchanged

for _link in ("Logit", "Probit", "CLogLog", "LogLog", "Cauchit", "Laplace"):
    unchanged(f"core.links.{_link}", f"link.{_link.lower()}", "")
unchanged("core.links.Student", "link.student", "df name")

unchanged("formula.covariates.Covariates", "formula.covariates", "factors")
unchanged("formula.response.Response", "formula.response", "name levels ordered unused factor")
unchanged("formula.syntax.Formula", "formula.formula", "text responses terms")
unchanged(
    "formula.design.Design",
    "formula.design",
    "names column_terms row_column cut_weights factors recipes dropped",
)
unchanged(
    "formula.sample.Sample",
    "formula.sample",
    "formula formulas factors frame columns index positions weights weight_type responses y nobs "
    "total_weight dropped notes repeats",
)

#: Format 1 held the attributes of patsy's transforms, by which each kind is known.
_TRANSFORMS = {
    "center": {"_sum": "sum", "_count": "count"},
    "standardize": {"current_n": "count", "current_mean": "mean", "current_M2": "squares"},
    "b_spline": {"_degree": "degree", "_all_knots": "knots"},
    "cubic_spline": {"_all_knots": "knots", "_constraints": "constraints"},
    "tensor": {"_constraints": "constraints"},
}


def _memory(state: dict[str, object]) -> Record:
    """What a transform learned from the training rows. Its attributes tell which kind it is."""
    for kind, new_names in _TRANSFORMS.items():
        attributes = set(new_names)
        if kind == "cubic_spline":
            attributes |= {"_name", "_cyclic"}  # these were not learned, and are not kept
        if set(state) == attributes:
            values = {new_name: state[old_name] for old_name, new_name in new_names.items()}
            return new("formula.memory", kind=kind, values=values)
    return new("formula.memory", kind=None, values=state)


@migrates("formula.factors.Factor")
def _factor(old: Old) -> None:
    old.become(
        "formula.factor",
        states={place: _memory(state) for place, state in old.was("states").items()},
        **old.take("code variables on_cutoff namespace levels ordered width rowwise inputs"),
    )
