"""Checks that the clusters can bear a fit's standard errors. Each gives a warning, or ""."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.errors import listing
from ordmodels.formula.survey import SurveyDesign

#: The most levels or cells of one term that a warning names.
_SHOWN = 4


def too_few_clusters(fit: Fitted, clusters: Clusters | None) -> str:
    """A warning if there are too few clusters, or a survey has too few degrees of freedom."""
    covariance = fit.covariance
    if clusters is None and covariance.survey is None:
        return ""
    # A penalty leaves fewer free parameters than `params`, and orm's cutpoints are not among them.
    n_params = min(len(fit.params), fit.n_free)
    if covariance.reduces_bias and clusters is not None and clusters.count > n_params:
        return ""
    return replace(covariance, clusters=clusters).doubt(n_params)


def levels_in_one_cluster(fit: Fitted, clusters: Clusters | None) -> str:
    """A warning if a covariate's level, or a cell of an interaction, lies in one cluster.

    With replicates, the one that deletes that cluster fails. A sandwich gives no such sign: the
    level's own parameter makes that cluster's score zero.
    """
    survey = fit.covariance.survey
    if survey is not None:
        found = _confined_cells(fit, survey)
        unit = "primary unit"
    elif clusters is not None and not too_few_clusters(fit, clusters):
        found = _confined_cells(fit, clusters)
        unit = "cluster"
    else:
        return ""
    if not found:
        return ""
    return (
        f"Each of these levels lies in only one {unit}: {'; '.join(found)}. One {unit} shows "
        "nothing of how they vary, so the standard errors of comparisons with such a level are "
        "too small. Merge it with another."
    )


@dataclass(eq=False)
class _Discrete:
    """A covariate that sorts the rows into levels: a factor, or a number with two values."""

    name: str
    #: Each row's position in `labels`.
    codes: np.ndarray
    labels: list[object]
    is_number: bool


@dataclass(eq=False)
class _Crossing:
    """The discrete covariates of one term, whose cells have parameters of their own."""

    covariates: list[_Discrete]
    #: Those of them at whose zero the term vanishes, with no lower term to take its place.
    vanishing: list[_Discrete]

    def cells(self) -> np.ndarray:
        """Each row's cell: 0, 1, ..."""
        cells = self.covariates[0].codes
        for covariate in self.covariates[1:]:
            cells, _ = pd.factorize(cells * len(covariate.labels) + covariate.codes)
        return cells

    def has_parameter(self, row: int) -> bool:
        """Whether the term fits this row's cell apart from the other cells."""
        return all(number.labels[number.codes[row]] != 0 for number in self.vanishing)

    def describe(self, rows: list[int]) -> str:
        """The cells of these rows, as in "'b' of g" or "('b', 1) of g:sex"."""
        cells: list[object] = []
        for row in rows:
            labels = tuple(covariate.labels[covariate.codes[row]] for covariate in self.covariates)
            cells.append(labels if len(labels) > 1 else labels[0])
        name = ":".join(covariate.name for covariate in self.covariates)
        return f"{listing(cells, _SHOWN)} of {name}"


def _confined_cells(fit: Fitted, design: Clusters | SurveyDesign) -> list[str]:
    """For each term with levels or cells that lie in one cluster, a phrase that names them."""
    found = []
    # For each set of covariates that has been named, the rows of its confined cells.
    named: dict[frozenset[str], np.ndarray] = {}
    for crossing in _crossings(fit):
        names = frozenset(covariate.name for covariate in crossing.covariates)
        cells = crossing.cells()
        confined = design.confined(cells)
        if not len(confined):
            continue
        _, first_rows = np.unique(cells, return_index=True)
        rows = first_rows[confined]
        for lower_names, lower_rows in named.items():
            if lower_names <= names:  # the cells within a confined level are no news
                rows = rows[~lower_rows[rows]]
        reported = [row for row in rows.tolist() if crossing.has_parameter(row)]
        if reported:
            found.append(crossing.describe(reported))
            named[names] = np.isin(cells, cells[reported]) | named.get(names, False)
    return found


def _crossings(fit: Fitted) -> list[_Crossing]:
    """Each discrete covariate alone, and then the interactions among them, the lowest first."""
    formulas = [fit.sample.formula, *fit.sample.formulas.values()]
    discrete: dict[str, _Discrete] = {}
    for code in dict.fromkeys(code for formula in formulas for code in formula.codes):
        covariate = _as_discrete(fit, code)
        if covariate is not None:
            discrete[code] = covariate

    crossings = [_Crossing([covariate], []) for covariate in discrete.values()]
    for formula in formulas:
        terms = {frozenset(term) for term in formula.terms}
        for term in formula.terms:
            codes = [code for code in term if code in discrete]
            if len(codes) < 2:
                continue
            vanishing = [
                discrete[code]
                for code in codes
                if discrete[code].is_number and frozenset(term) - {code} not in terms
            ]
            crossings.append(_Crossing([discrete[code] for code in codes], vanishing))
    return sorted(crossings, key=lambda crossing: len(crossing.covariates))


def _as_discrete(fit: Fitted, code: str) -> _Discrete | None:
    """A formula's factor as levels of the fitted rows; None if it is continuous or constant."""
    frame = fit.sample.frame
    factor = fit.sample.factors[code]
    if factor.on_cutoff or not factor.variables:
        return None
    if factor.is_column or factor.marks_a_column:
        name = factor.variables[0]
        column = frame.get(name)
        is_number = factor.is_column and column is not None and column.dtype.kind in "if"
    else:
        name = code
        column = _computed_labels(fit, code)
        is_number = False
    if column is None or (is_number and not _has_two_values(column)):
        return None
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    if len(labels) < 2:
        return None
    return _Discrete(name, codes, labels.tolist(), is_number)


def _computed_labels(fit: Fitted, code: str) -> pd.Series | None:
    """The values of an expression such as ``I(age > 65)``, if the model took them as labels."""
    for design in fit.designs().values():
        factor = design.factors.get(code)
        if factor is not None and factor.levels is not None:
            return factor.column(fit.sample.frame)
    return None


def _has_two_values(numbers: pd.Series) -> bool:
    values = numbers.to_numpy()
    return bool(((values == values.min()) | (values == values.max())).all())
