"""Score tests for adding each of some terms."""

from __future__ import annotations

from ordmodels.formula.rows.widening import Term, candidates
from ordmodels.gee.results.fitted import GEEFit
from ordmodels.gee.selection.score import score_test_with_note
from ordmodels.glm.diagnostics.adding import HEADING, NOTHING, lacking
from ordmodels.glm.diagnostics.term_tests import untested
from ordmodels.postfit.comparing.anova import Row, TestTable, partial


def add1(fit: GEEFit, terms: object) -> TestTable:
    """See `OrdinalGEEResults.add1`."""
    new = candidates(fit.sample, terms)
    rows = {":".join(term): _row(fit, term, new) for term in new}
    note = "These are generalised score tests."
    return TestTable.of(rows, ["statistic", "df", "pvalue"], *HEADING, note)


def _row(fit: GEEFit, term: Term, offered: list[Term]) -> Row:
    own = fit.sample.formula.terms
    reason = lacking(term, own, offered)
    if reason:
        return untested(reason)
    larger = fit.spec.changed([*own, term], quiet=True)
    if len(larger.names) <= len(fit.params):
        return untested(NOTHING)
    test = score_test_with_note(fit, ":".join(term))
    df = test.df_num if fit.covariance.uses_t else test.df_denom
    row = {"statistic": float(test.statistic), "df": df, "pvalue": float(test.pvalue), "note": ""}
    return partial(row, test.note)
