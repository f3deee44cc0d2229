"""Score tests for adding each of some terms."""

from __future__ import annotations

from ordmodels.formula.rows.widening import candidates
from ordmodels.gee.results.fitted import GEEFit
from ordmodels.gee.selection.score import score_test
from ordmodels.glm.diagnostics.adding import HEADING, NOTHING, lacking
from ordmodels.glm.diagnostics.term_tests import untested
from ordmodels.postfit.comparing.anova import Row, TestTable


def add1(fit: GEEFit, terms: object) -> TestTable:
    """See `OrdinalGEEResults.add1`."""
    new = candidates(fit.sample, terms)
    rows = dict[str, Row]()
    for term in new:
        name = ":".join(term)
        reason = lacking(term, fit.sample.formula.terms, new)
        if reason:
            rows[name] = untested(reason)
        elif len(fit.spec.changed([*fit.sample.formula.terms, term], quiet=True).names) <= len(
            fit.params
        ):
            rows[name] = untested(NOTHING)
        else:
            test = score_test(fit, name)
            df = test.df_num if fit.covariance.uses_t else test.df_denom
            rows[name] = {
                "statistic": float(test.statistic),
                "df": df,
                "pvalue": float(test.pvalue),
                "note": "",
            }
    note = "These are generalised score tests."
    return TestTable.of(rows, ["statistic", "df", "pvalue"], *HEADING, note)
