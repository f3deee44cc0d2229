"""Likelihood-ratio tests between fits, and the table in which all tests of terms come."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.core.features import refusals
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.term_notes import warn_of_partial_tests
from ordmodels.core.output.summary import Summary, format_number, frame_table
from ordmodels.core.results import Results, fitted
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError, warn
from ordmodels.formula import Sample

Row = dict[str, Any]


class TestTable(pd.DataFrame):
    """A frame of tests. In print, a test that cannot be made shows its ``note``, not NaN."""

    __test__ = False  # pytest would collect it by its name

    @classmethod
    def of(cls, rows: Mapping[Any, Row], columns: list[str], title: str, *notes: str) -> TestTable:
        """The table of these rows. Each has a ``note``, and as many of `columns` as it can.

        Rows that were marked by `partial` also give a warning.
        """
        left_out = {str(name): row.get("left out", "") for name, row in rows.items()}
        warn_of_partial_tests(title, left_out)
        table = cls(list(rows.values()), index=list(rows), columns=[*columns, "note"])
        for name in set(columns) - {"model"}:
            table[name] = table[name].astype(float)
        table["df"] = table["df"].fillna(0).astype(int)
        table.attrs = {"title": title, "notes": list(notes)}
        return table

    def summary(self) -> Summary:
        """The table with its notes: print it, or call ``as_html()`` or ``as_latex()``."""
        shown = pd.DataFrame(index=self.index.astype(str))
        for name in self.columns.drop(["note", "model"], errors="ignore"):
            shown[name] = [_cell(name, value) for value in self[name]]
        shown.attrs["align"] = "right"
        notes = [f"{label}: {text}" for label, text in self.get("model", {}).items()]
        notes += self.attrs.get("notes", [])
        notes += [f"{label}: {note}" for label, note in self.get("note", {}).items() if note]
        return Summary([frame_table(shown, self.attrs.get("title", ""))], notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _cell(name: str, value: float) -> str:
    if pd.isna(value) or (name == "df" and not value):
        return "-"
    return f"{value:.0f}" if name == "n_params" else format_number(value)


def chi_squared(statistic: float, df: int, note: str = "") -> Row:
    """A row of a `TestTable`."""
    statistic = max(statistic, 0.0)
    return {"statistic": statistic, "df": df, "pvalue": special.chdtrc(df, statistic), "note": note}


def partial(row: Row, left_out: str) -> Row:
    """The row, with a note of what its test leaves out, if anything. Its table will warn of it."""
    if not left_out:
        return row
    return row | {"note": f"{left_out} {row['note']}".strip(), "left out": left_out}


def check_likelihood_ratio(fit: Fitted, what: str) -> None:
    """Refuse or warn where the sampling design spoils likelihood-ratio tests."""
    verb = "rest" if what.startswith("Tests") else "rests"
    rests = f"{what} {verb} on likelihood ratios"
    fit.require(Need.LIKELIHOOD)
    fit.require(Need.TRUE_LIKELIHOOD)
    if fit.covariance.is_empirical:
        ignored = f"cov_type={fit.covariance.kind!r}"
        if fit.covariance.clusters is not None:
            ignored = f"the clusters, or of {ignored}"
        warn(
            f"{rests}, which take no account of {ignored}. Wald tests and intervals do.",
            InferenceWarning,
        )


def anova(*fits: Results) -> TestTable:
    """Compare nested fits by likelihood ratio, each against the next smaller.

    Parameters
    ----------
    *fits : results
        Two or more likelihood fits to the same response, rows and weights, in any order.

    Returns
    -------
    DataFrame
        A row for each fit, from the fewest parameters to the most, numbered as they were passed:
        ``model``, ``n_params``, ``llf``, ``aic``, ``bic``, then ``statistic``, ``df``, ``pvalue``,
        and a ``note`` where the test is impossible or doubtful.

    Examples
    --------
    >>> import ordmodels as om
    >>> wine = om.datasets.load_wine()
    >>> small, large = om.clm("rating ~ temp", wine), om.clm("rating ~ temp + contact", wine)
    >>> print(f"{om.anova(small, large).pvalue.iloc[-1]:.4f}")
    0.0009
    """
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    if len(fits) < 2 or not all(isinstance(fit, Results) for fit in fits):
        raise InputError(
            "anova compares two or more fitted models, as in anova(small, large). "
            "For the terms of one fit, use its drop1() or wald_test_terms()."
        )
    numbered = dict(enumerate(fits, start=1))
    for number, results in numbered.items():
        _check_testable(fitted(results), fitted(fits[0]), number)
    rows: dict[int, Row] = {}
    smaller = None
    for number in sorted(numbered, key=lambda number: fitted(numbered[number]).n_free):
        results = numbered[number]
        fit = fitted(results)
        rows[number] = {
            "model": _describe(fit),
            "n_params": fit.n_free,
            "llf": results.llf,
            "aic": results.aic,
            "bic": results.bic,
            "note": "",
        }
        if smaller is not None:
            rows[number].update(_likelihood_ratio_test(smaller, fit))
        smaller = fit
    columns = ["model", "n_params", "llf", "aic", "bic", "statistic", "df", "pvalue"]
    return TestTable.of(rows, columns, "Likelihood-ratio tests")


def _check_testable(fit: Fitted, first: Fitted, number: int) -> None:
    """Refuse a fit whose likelihood cannot be set against that of the first."""
    reason = refusals.refusal(fit, "om.anova")
    if reason:
        raise NotApplicableError(f"Fit {number} has no likelihood-ratio test. {reason}")
    _check_same_rows(first.sample, fit.sample, number)
    check_likelihood_ratio(fit, "anova")


def _describe(fit: Fitted) -> str:
    """A fit's formulas, and in brackets its kind."""
    formulas = [fit.formula]
    for key, formula in fit.sample.formulas.items():
        if isinstance(key, str):
            formulas.append(f"{key} {formula.text}")
    kind = [fit.title] + [str(value) for _, value in fit.kind()]
    return f"{', '.join(formulas)} ({', '.join(kind)})"


def _likelihood_ratio_test(smaller: Fitted, larger: Fitted) -> Row:
    """The test of two fits, or a note that says why there is none."""
    assert smaller.llf is not None and larger.llf is not None
    reason = larger.incomparable(smaller) or smaller.incomparable(larger)
    if reason:
        return {"note": f"No test against the fit above, since {reason}."}

    df = larger.n_free - smaller.n_free
    statistic = 2.0 * (larger.llf - smaller.llf)
    rounding = 1e-6 + 1e-9 * abs(smaller.llf)
    reason = smaller.outside(larger)
    if df == 0:
        reason = "they have equally many parameters"
    elif not reason and statistic < -rounding:
        reason = "the larger one fits worse"
    if reason:
        return {"note": f"No test, since the fit above is not nested in it: {reason}. Compare AIC."}

    note = ""
    if not (smaller.regular and larger.regular):
        note = "One of the two fits has no finite, interior maximum, so the p-value is approximate."
    test = chi_squared(statistic, df, note)
    return larger.against(smaller, test)


def _check_same_rows(first: Sample, other: Sample, number: int) -> None:
    """Refuse samples that differ in rows, weights or responses. The rows' order may differ."""
    remedy = (
        "Likelihoods compare only on the same rows. If missing values differ between the formulas, "
        "drop those rows first, and fit all models to that frame."
    )
    if first.index.equals(other.index):
        order = np.arange(first.nobs)
    elif first.nobs == other.nobs and first.index.is_unique and other.index.is_unique:
        order = other.index.get_indexer(first.index)
    else:
        sizes = f"{first.nobs:,} and {other.nobs:,}"
        raise InputError(f"Fits 1 and {number} were made on different rows ({sizes}). {remedy}")
    if (order < 0).any():
        raise InputError(f"Fits 1 and {number} were made on different rows. {remedy}")
    if not np.allclose(first.weights, other.weights[order], rtol=1e-12, atol=0):
        raise InputError(f"Fits 1 and {number} have different weights. Give both the same.")
    # Labels may differ, as long as they group the rows in the same way.
    codes, _ = pd.factorize(first.y.ravel())
    other_codes, _ = pd.factorize(other.y[order].ravel())
    if not np.array_equal(codes, other_codes):
        raise InputError(
            f"Fits 1 and {number} have different responses in rows of the same index, so they were "
            f"made on different rows or for different responses. {remedy}"
        )
