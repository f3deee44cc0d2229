"""The steps before the GEE: empirical odds ratios, and the pre-analysis."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Data
from ordmodels.core.features.keywords import check_keywords
from ordmodels.core.output.summary import Summary
from ordmodels.errors import InputError, check_choice
from ordmodels.formula import quote
from ordmodels.gee.kernel.layout import all_pairs
from ordmodels.gee.model import OrdinalGEE, spec_of, with_spec
from ordmodels.gee.reading.answers import per_person
from ordmodels.gee.reading.limits import check_clusters
from ordmodels.gee.reading.spec import GEESpec, Term
from ordmodels.gee.results.base import OrdinalGEEResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Interactions = Literal["single", "whole", "none"]
_MAX_CELLS = 10**7
_FIT_OPTIONS = {"association", "method", "cov_type", "start_params", "maxiter", "tol"}


def _independent(formula: str, data: Data, options: dict[str, object]) -> OrdinalGEE:
    """The model under independence. Options that belong to a fit are refused."""
    for name in options.keys() & _FIT_OPTIONS:
        raise InputError(f"There is no option {name!r} here: it belongs to the GEE's own fit.")
    return OrdinalGEE.from_formula(formula, data, association="independence", **options)


def empirical_log_odds(
    response: str,
    data: Data,
    *,
    correction: float = 0.5,
    by_cutpoint: bool = False,
    **options: object,
) -> pd.DataFrame:
    """The empirical log global odds ratio of each two items, averaged over their cutpoints.

    It ignores covariates, so it is usually larger than a fitted α.

    Parameters
    ----------
    response : str
        ``"y"`` for long data, or ``"q1 + q2 + q3"`` for wide data.
    data : DataFrame
    correction : float
        Added to all four cells of a 2×2 table that has an empty one. A table with an empty row or
        column says nothing of the association, and is left out.
    by_cutpoint : bool
        Whether to list every 2×2 table in place of the averages.
    **options
        `ordgee`'s groups and item, and the keywords that all models share.

    Returns
    -------
    DataFrame
        Items by items, symmetric; ``attrs["corrected"]`` counts the corrected tables. With
        `by_cutpoint`: item1, item2, cutoff1, cutoff2, log_odds, n and corrected.

    Examples
    --------
    >>> import ordmodels as om
    >>> table = om.empirical_log_odds("N1 + N2 + N3", om.datasets.load_bfi())
    >>> round(float(table.loc["N1", "N2"]), 1)
    2.9
    """
    if not isinstance(correction, Real) or not 0 <= float(correction) < np.inf:
        raise InputError(f"correction must be a number of zero or more, not {correction!r}.")
    formula = f"{response} ~ 1" if isinstance(response, str) and "~" not in response else response
    spec = spec_of(_independent(formula, data, options))
    labels = pd.Index(spec.items.labels)
    cutoffs = pd.Index(spec.cutoffs)
    shape = (len(labels), len(labels), len(cutoffs) + 1, len(cutoffs) + 1)
    if np.prod(shape, dtype=float) > _MAX_CELLS:
        raise InputError(f"{len(labels):,} items are too many for a matrix. Check item=.")
    person = spec.person
    item = spec.item
    y = spec.y
    weights = spec.weights
    per_person(weights, person, spec.sample, "A pair's weight is its person's")
    check_clusters(np.bincount(person), 1)
    counts = np.zeros(shape)
    for a, b in all_pairs(person, item):
        cell = np.ravel_multi_index((item[a], item[b], y[a], y[b]), shape)
        counts += np.bincount(cell, weights[a], counts.size).reshape(shape)
    j, k = np.triu_indices(len(labels), 1)
    # For each pair of items and of cutpoints, the 2×2 table of "at most" against "above".
    at_most = np.tri(len(cutoffs), len(cutoffs) + 1)
    sides = (at_most, 1 - at_most)
    cells = np.empty((2, 2, len(j), len(cutoffs), len(cutoffs)))
    for row, column in np.ndindex(2, 2):
        cells[row, column] = sides[row] @ counts[j, k] @ sides[column].T
    n = cells.sum(axis=(0, 1))
    usable = (cells.sum(axis=0) > 0).all(axis=0) & (cells.sum(axis=1) > 0).all(axis=0)
    corrected = (cells == 0).any(axis=(0, 1)) & usable
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(cells + correction * corrected)
        log_odds = np.where(usable, logs[0, 0] + logs[1, 1] - logs[0, 1] - logs[1, 0], 0.0)
        means = log_odds.sum(axis=(1, 2)) / usable.sum(axis=(1, 2))
    if by_cutpoint:
        pair, a, b = np.nonzero(usable)
        where = {"item1": labels[j[pair]], "item2": labels[k[pair]]}
        where |= {"cutoff1": cutoffs[a], "cutoff2": cutoffs[b]}
        values = {"log_odds": log_odds[usable], "n": n[usable], "corrected": corrected[usable]}
        return pd.DataFrame(where | values)
    matrix = np.full(shape[:2], np.nan)
    matrix[j, k] = matrix[k, j] = means
    table = pd.DataFrame(matrix, labels, labels)
    table.attrs = {"correction": float(correction), "corrected": int(corrected.sum())}
    return table


def plot_log_odds(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """A heat map of the `table` that `empirical_log_odds` returns, in new axes or in `ax`.

    Examples
    --------
    >>> import ordmodels as om
    >>> figure = om.plot_log_odds(om.empirical_log_odds("N1 + N2 + N3", om.datasets.load_bfi()))
    """
    from ordmodels.gee.diagnostics.plots import heat_map

    if not isinstance(table, pd.DataFrame) or not table.index.equals(table.columns):
        raise InputError("plot_log_odds takes the square table from empirical_log_odds.")
    return heat_map(table, ax)


@dataclass(eq=False, repr=False)
class Preanalysis:
    """What `preanalysis` returns.

    Attributes
    ----------
    results : OrdinalGEEResults
        The selected model, fitted as if all answers were independent.
    """

    results: OrdinalGEEResults

    @property
    def formula(self) -> str:
        """The selected model's formula."""
        return self.results.model.formula

    @property
    def steps(self) -> pd.DataFrame:
        """Each term that was dropped, or kept despite its p-value, and why."""
        return self.results.steps

    def summary(self, alpha: float = 0.05) -> Summary:
        """The selected model and the steps to it."""
        return self.results.summary(alpha)

    def fit(self, *, association: str = "exchangeable", **options: Any) -> OrdinalGEEResults:
        """The GEE for the selected terms and the same answers, started from these estimates.

        `options` are those of `OrdinalGEE.fit`.
        """
        model = self.results.model
        check_keywords(model.fit, options)
        options.setdefault("start_params", self.results.params if self.results.converged else None)
        return model.fit(association=association, **options)

    def __repr__(self) -> str:
        return f"<Preanalysis: {self.formula}>"


def preanalysis(
    formula: str,
    data: Data,
    *,
    interactions: Interactions = "single",
    keep: str | Iterable[str] = (),
    threshold: float = 0.2,
    **options: object,
) -> Preanalysis:
    """Screen item × covariate terms by backward selection in an ordinary proportional odds model.

    Answers are taken as independent, so the Wald tests are naive; with sampling weights they are
    robust. The wide threshold makes up for that.

    Parameters
    ----------
    formula : str
        As for `ordgee`.
    data : DataFrame
    interactions : {"single", "whole", "none"}
        What is added before the selection, with the items' main effect, for each term x that has
        no item or cutoff in it: ``at(item, v):x`` for each item v but the first, so that they can
        go one by one; ``item:x``, which goes as a whole; or nothing.
    keep : str or list of str
        Terms that stay whatever their p-value.
    threshold : float
        Terms go while their p-value is above this.
    **options
        `ordgee`'s groups, item and link, and the keywords that all models share.

    Returns
    -------
    Preanalysis
        Its ``fit()`` gives the GEE.

    Examples
    --------
    >>> import ordmodels as om
    >>> pre = om.preanalysis("y ~ sex + age", om.datasets.load_neuroticism())
    >>> pre.steps["term"].tolist()
    ["at(item, 'N2'):age", "at(item, 'N3'):age", "at(item, 'N5'):age"]
    """
    check_choice("interactions", interactions, get_args(Interactions))
    model = _independent(formula, data, options)
    spec = spec_of(model)
    if interactions != "none":
        model = with_spec(model, spec.changed(_with_interactions(spec, interactions == "single")))
    full = model.fit(cov_type="robust" if spec.sampling else "naive")
    return Preanalysis(full.backward(threshold, keep=keep))


def _with_interactions(spec: GEESpec, single: bool) -> list[Term]:
    """The model's terms, with the items' main effect and their interactions with each covariate."""
    items = spec.items
    factors = spec.sample.factors
    terms = spec.sample.formula.terms
    if items.origin == "position":
        raise InputError(
            'Item interactions need a column of items. Pass item=, or interactions="none".'
        )
    name = quote(items.name)
    whole = f"C({name})" if spec.column(items.name).dtype.kind in "ifmM" else name
    plain = [
        term
        for term in terms
        if not any(factors[c].on_cutoff or items.name in factors[c].variables for c in term)
    ]
    if whole != name:
        terms = [term for term in terms if term != (name,)]
    codes = [f"at({name}, {label!r})" for label in items.labels[1:]] if single else [whole]
    wanted = [(whole,), *terms]
    for term in plain:
        wanted += [(code, *term) for code in codes]
    unique: dict[frozenset[str], Term] = {}
    for term in wanted:
        unique.setdefault(frozenset(code.replace('"', "'") for code in term), term)
    if not single:
        return list(unique.values())
    # A term that the formula already crosses with every item needs no single interactions.
    crossed = {frozenset(term) - {whole} for term in terms if whole in term}
    kept = []
    for term in unique.values():
        redundant = term[0] in codes and frozenset(term[1:]) in crossed
        if term in terms or not redundant:
            kept.append(term)
    return kept
