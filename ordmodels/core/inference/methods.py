"""Wald inference from labelled estimates and their covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ordmodels.aliases import Hypothesis
from ordmodels.core.fitted import flat_names
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.term_notes import (
    SINGULAR,
    TermTests,
    lowered_df,
    partial_terms,
    term_notes,
    warn_of_partial_tests,
)
from ordmodels.core.inference.wald import project, standard_errors, wald_statistic
from ordmodels.errors import InputError, NotApplicableError, listing, suggestion
from ordmodels.formula import linear_constraints

__all__ = ["Inference", "project", "standard_errors", "wald_statistic"]


class Inference:
    """Standard errors, intervals and tests, for a class with `params` and `_covariance`."""

    params: pd.Series

    def _covariance(self) -> Covariance:
        """The covariance of `params`."""
        raise NotImplementedError

    def _term_columns(self) -> dict[str, list[int]]:
        """Each term's positions in `params`."""
        raise NotApplicableError("This model has no terms to test. Use wald_test.")

    def _absorbed(self) -> dict[str, bool]:
        """The terms that others' dropped columns could replace, and whether wholly."""
        return {}

    def _lost_columns(self) -> dict[str, int]:
        """For each term with columns that were left out as collinear, their number."""
        return {}

    def _names(self) -> list[str]:
        return flat_names(self.params.index)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use the t distribution, and not the normal."""
        return self._covariance().uses_t

    def _positions(self, names: str | int | Sequence[str | int]) -> list[int]:
        """The positions in `params` of one name or number, or of several."""
        known = self._names()
        wanted = [names] if isinstance(names, str | int) else list(names)
        for name in wanted:
            if isinstance(name, str) and name not in known:
                hint = suggestion(name, known) or f" They are {listing(known, 12)}."
                raise InputError(f"{name!r} is not a parameter's name.{hint}")
        return [known.index(name) if isinstance(name, str) else int(name) for name in wanted]

    def cov_params(
        self,
        r_matrix: Hypothesis | None = None,
        column: str | int | Sequence[str | int] | None = None,
    ) -> pd.DataFrame:
        """The covariance of `params`, of those named in `column`, or of ``r_matrix @ params``."""
        if r_matrix is not None:
            r, _ = linear_constraints(r_matrix, self._names())
            return pd.DataFrame(self._covariance().combined(r).required())
        cov = pd.DataFrame(
            self._covariance().required().copy(), self.params.index, self.params.index
        )
        return cov if column is None else cov.iloc[self._positions(column), self._positions(column)]

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(standard_errors(self._covariance().required()), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics, ``params / bse``."""
        return (self.params / self.bse.to_numpy()).rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        return pd.Series(self._covariance().pvalues(self.tvalues.to_numpy()), self.params.index)

    def conf_int(self, alpha: float = 0.05, *, method: Literal["wald"] = "wald") -> pd.DataFrame:
        """Confidence intervals of level 1 - `alpha`, in columns 0 and 1.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordgee("y ~ trt", om.datasets.load_respdis())
        >>> fit.conf_int().round(2)
                     0     1
        cut[1|2]  0.67  1.60
        cut[2|3] -1.61 -0.66
        trt       0.31  1.50
        """
        if method != "wald":
            raise NotApplicableError(
                f'This model has only method="wald" intervals, not {method!r}.'
            )
        table = self._covariance().table(self.params, self.bse, alpha)
        return table.iloc[:, -2:].set_axis([0, 1], axis=1)

    def t_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """A z test of each linear hypothesis, such as ``"a = b, c = 0"``, or of a matrix's rows.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> print(f"{fit.t_test('temp[T.warm] = contact[T.yes]').pvalue:.2f}")
        0.13
        """
        self._covariance().required()
        r, null = linear_constraints(r_matrix, self._names())
        own = self._covariance().combined(r)
        return own.single_tests(r @ self.params.to_numpy(), null, standard_errors(own.required()))

    def wald_test(self, r_matrix: Hypothesis, *, scalar: bool = True) -> ContrastResults:
        """A joint chi-squared test of linear hypotheses, written as for `t_test`.

        The statistic is always a number; `scalar` is accepted as in statsmodels.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> print(f"{fit.wald_test('temp[T.warm] = 2, contact[T.yes] = 2').pvalue:.2f}")
        0.31
        """
        test, _, note = self._wald(r_matrix)
        warn_of_partial_tests("wald_test", {"The hypothesis": note})
        return test

    def _wald(self, hypothesis: Hypothesis) -> tuple[ContrastResults, int, str]:
        """The test, its degrees of freedom, and a note if those had to be lowered."""
        r, q = linear_constraints(hypothesis, self._names())
        rank = _rank(r)
        if q.any() and _rank(np.column_stack([r, q])) > rank:
            raise InputError("The hypotheses contradict each other. Remove one of them.")
        test, df = self._covariance().combined(r).wald(r @ self.params.to_numpy() - q, rank)
        return test, df, lowered_df(df, rank, SINGULAR)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        *,
        scalar: bool = True,
    ) -> TermTests:
        """A joint chi-squared test of each term's coefficients.

        The result's ``notes``, printed below its table, name the terms whose test depends on
        the reference levels. A term that others span is not estimable, and gets NaN. A test
        with fewer degrees of freedom than its term should have says so in print, and warns.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one coefficient.
        extra_constraints : list of (name, hypothesis), optional
            Further rows of the table.
        combine_terms : list of str, optional
            For each, a row that tests all terms in which it is a factor.
        scalar : bool
            Accepted as in statsmodels; the table always holds numbers.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> fit.wald_test_terms().table.round(3)
             statistic  pvalue  df_constraint
        sex      6.289   0.012              1
        age     23.443   0.000              1
        """
        covariance = self._covariance()
        covariance.required()
        terms = self._term_columns()
        tests = self._term_hypotheses(terms, skip_single, combine_terms or ())
        tests += extra_constraints or ()
        results = [self._wald(hypothesis) for _, hypothesis in tests]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), df) for test, df, _ in results],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        if covariance.uses_t:
            table["df_denom"] = [test.df_denom for test, _, _ in results]
        absorbed = self._absorbed()
        not_estimable = [absorbed.get(name, False) for name in table.index]
        table.loc[not_estimable, ["statistic", "pvalue"]] = np.nan

        partial = partial_terms(terms, self._lost_columns(), absorbed)
        for (name, _), (_, _, note) in zip(tests, results, strict=True):
            if note and not absorbed.get(name):
                partial[name] = f"{partial.get(name, '')} {note}".strip()
        partial = {name: note for name, note in partial.items() if name in table.index}
        warn_of_partial_tests("wald_test_terms", partial)
        notes = {t: note for t, note in term_notes(terms, absorbed).items() if t in table.index}
        return TermTests(table, "F" if covariance.uses_t else "chi2", notes, partial)

    def _term_hypotheses(
        self, terms: dict[str, list[int]], skip_single: bool, factors: Sequence[str]
    ) -> list[tuple[str, Hypothesis]]:
        """By name: that a term's coefficients are zero, or those of all terms with a factor."""
        identity = np.eye(len(self.params))
        fewest = 2 if skip_single else 1
        tests: list[tuple[str, Hypothesis]] = [
            (term, identity[columns]) for term, columns in terms.items() if len(columns) >= fewest
        ]
        for factor in factors:
            involved = []
            for term, columns in terms.items():
                if factor in term.split(":"):
                    involved += columns
            if not involved:
                raise InputError(
                    f"No term involves {factor!r}. The terms are {listing(terms, 12)}."
                )
            tests.append((factor, identity[involved]))
        return tests


def _rank(matrix: np.ndarray) -> int:
    """A matrix's rank, whatever its columns' units."""
    sizes = np.abs(matrix).max(axis=0)
    return int(np.linalg.matrix_rank(matrix / np.where(sizes > 0, sizes, 1.0)))
