"""Checks of people's repeated answers. Each gives a warning, or ""."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.inference.panel import Occasions, Panel
from ordmodels.errors import listing, silenced

#: A column with more values than this is not one of items or visits.
_MOST_OCCASIONS = 100
#: A response with more levels than this has none that is common enough to judge.
_MOST_LEVELS = 30
#: Leaving at a level is reported if so many people did, and the chance of that is so small.
_FEWEST_LEAVERS = 3
_CHANCE = 1e-4
#: The items' correlations are taken from about this many rows.
_ROWS = 10_000
#: Two items have no correlation unless this many people answered both.
_FEWEST_PAIRS = 20
#: An item runs against the others if its mean correlation with them is below `_OPPOSED`, and lies
#: `_STANDARD_ERRORS` below zero.
_OPPOSED = -0.1
_STANDARD_ERRORS = 3.5


def _panels(fit: Fitted) -> list[Panel]:
    """The panels of a regression with one answer in each row."""
    if not fit.has("checks of fit") or fit.has("nests"):
        return []
    return fit.panels()


def _occasions(fit: Fitted, panel: Panel, rows: np.ndarray | slice) -> Iterator[Occasions]:
    """For some rows, the panel's occasions; or else each column that could hold them."""
    known = panel.occasions
    if known is not None:
        yield Occasions(known.name, known.codes[rows], known.labels)
        return
    sample = fit.sample
    response = sample.response.factor
    answers = [sample.response.name] if response is None else response.variables
    person = panel.person[rows].astype(np.int64)
    for name in sample.frame.columns:
        if name in answers or name == sample.columns.get("weights"):
            continue
        column = sample.frame[name].iloc[rows]
        if column.head(10 * _MOST_OCCASIONS).nunique() > _MOST_OCCASIONS:
            continue
        codes, labels = pd.factorize(column, sort=column.dtype != object)
        if not 2 <= len(labels) <= _MOST_OCCASIONS or codes.min() < 0:
            continue
        if pd.Index(person * len(labels) + codes).is_unique:
            yield Occasions(name, codes, labels.tolist())


# A level after which everyone leaves


def level_that_ends_follow_up(fit: Fitted, clusters: Clusters | None) -> str:
    """A warning if nobody answers again after some level, as after death (truncation by death)."""
    for panel in _panels(fit):
        levels = fit.response.levels
        if len(levels) > _MOST_LEVELS:
            return ""
        final = _final_levels(fit, panel)
        if final:
            return (
                f"Nobody answers again after the level {listing(levels[k] for k in final)} of "
                f"{fit.response.name!r}. If it ends follow-up, as death does, the later visits "
                "hold only the survivors, and a model of the missing answers takes those who left "
                "for people who could still answer. Effects of time and treatment may then be "
                "biased. Repeat that level at each of the person's later planned visits."
            )
    return ""


def _final_levels(fit: Fitted, panel: Panel) -> list[int]:
    """The levels that are always a person's last answer, more often than chance explains."""
    y = fit.sample.y
    person = panel.person
    n_levels = len(fit.response.levels)
    cells = person.astype(np.int64) * n_levels + y
    counts = np.bincount(cells, minlength=(int(person.max()) + 1) * n_levels)
    never_repeated = np.flatnonzero(counts.reshape(-1, n_levels).max(axis=0) == 1).tolist()
    if not never_repeated:
        return []

    orders = [occasions.codes for occasions in _occasions(fit, panel, slice(None))]
    has_visits = bool(orders)
    if panel.occasions is None:
        orders += _orders_in_time(fit, person)
    if not has_visits:  # the rows' own order may be all there is
        orders.append(pd.Series(person).groupby(person).cumcount().to_numpy())
    for visit in orders:
        last_visit = np.zeros(int(person.max()) + 1, dtype=visit.dtype)
        np.maximum.at(last_visit, person, visit)
        leaves = visit == last_visit[person]
        hazard = np.bincount(visit, leaves) / np.maximum(np.bincount(visit), 1)
        final = [k for k in never_repeated if _all_leave(y == k, leaves, hazard[visit])]
        if final:
            return final
    return []


def _orders_in_time(fit: Fitted, person: np.ndarray) -> list[np.ndarray]:
    """Each row's rank within its person, by each column that could hold irregular times."""
    orders = []
    for name in fit.variables():
        column = fit.sample.frame[name]
        if column.dtype.kind not in "ifM" or column.nunique() <= _MOST_OCCASIONS:
            continue
        ranks = column.groupby(person).rank(method="dense").to_numpy()
        if np.isnan(ranks).any():
            continue
        ranks = ranks.astype(np.int64) - 1
        if pd.Index(person * (ranks.max() + 1) + ranks).is_unique:
            orders.append(ranks)
    return orders


def _all_leave(rows: np.ndarray, leaves: np.ndarray, hazard: Array) -> bool:
    """Whether all these rows are last answers, though few others at the same visits are."""
    if not leaves[rows].all():
        return False
    chances = hazard[rows]
    return bool((chances < 1).sum() >= _FEWEST_LEAVERS and np.log(chances).sum() < np.log(_CHANCE))


# An item that runs against the others


def reverse_keyed_items(fit: Fitted, clusters: Clusters | None) -> str:
    """A warning if items share slopes, and some correlate negatively with the rest."""
    for panel in _panels(fit):
        if not fit.response.ordered or not fit.has("odds ratios"):
            return ""
        stride = 1 + len(panel.person) // _ROWS
        rows = np.flatnonzero(panel.person % stride == 0)
        person = panel.person[rows] // stride
        if person.max(initial=0) + 1 < _FEWEST_PAIRS:
            continue
        scores = panel.y[rows].astype(float)
        for items in _occasions(fit, panel, rows):
            if len(items.labels) > _MOST_OCCASIONS or not _share_effects(fit, items.name):
                continue
            if not _opposed_items(scores, person, items):
                continue
            # Covariates alone can oppose two items, as the treatment does in a crossover trial.
            opposed = _opposed_items(_residuals(fit, rows, scores, items), person, items)
            if opposed:
                return (
                    f"The answers to {listing(items.labels[j] for j in opposed)} of "
                    f"{items.name!r} run against the others: people who answer high there answer "
                    "low elsewhere. The model gives all the same effects, which then partly "
                    "cancel. If an item is reverse-keyed, reverse its answers. Otherwise fit it "
                    f"apart, or let the covariates interact with {items.name!r}."
                )
    return ""


def _share_effects(fit: Fitted, item: str) -> bool:
    """Whether some covariate, or a person's random effect, acts alike on all the items."""
    if fit.has("random effects"):
        by_item = any(item in design.variables for design in fit.further_designs())
        if not by_item:
            return True
    shared: set[str] = set()
    separate: set[str] = set()
    for term in fit.sample.formula.terms:
        factors = [fit.sample.factors[code] for code in term]
        variables = {name for factor in factors for name in factor.variables}
        if item in variables:
            separate |= variables
        elif not any(factor.on_cutoff for factor in factors):
            shared |= variables
    return bool(shared - separate)


def _residuals(fit: Fitted, rows: np.ndarray, scores: Array, items: Occasions) -> Array:
    """The scores less their linear regression on the items and the model's columns."""
    frame = fit.sample.frame.iloc[rows].reset_index(drop=True)
    with silenced():
        columns = [design.build(frame) for design in fit.designs().values()]
    x = np.hstack([np.eye(len(items.labels))[items.codes], *columns])
    x -= x.mean(axis=0)
    x /= np.where(x.any(axis=0), np.abs(x).max(axis=0), 1.0)
    slopes = np.linalg.lstsq(x, scores - scores.mean(), rcond=None)[0]
    return np.asarray(scores - x @ slopes)


def _opposed_items(scores: Array, person: np.ndarray, items: Occasions) -> list[int]:
    """The items on the smaller side of the first principal component, if clearly opposed."""
    correlations, pairs = _correlations(scores, person, items)
    loadings = np.linalg.eigh(correlations)[1][:, -1]
    # Of two equal sides, that of the first item is taken for the scale's own direction.
    majority = loadings * np.sign(loadings[0] or 1.0) >= 0
    if 2 * majority.sum() < len(majority):
        majority = ~majority
    # Where all answers oppose each other, as ranks do, there is no scale to run against.
    among = correlations[np.ix_(majority, majority)]
    if len(correlations) > 2 and among[np.triu_indices(len(among), 1)].sum() <= 0:
        return []

    opposed = []
    for item in np.flatnonzero(~majority).tolist():
        counts = pairs[item, majority]
        if not counts.any():
            continue
        mean = np.average(correlations[item, majority], weights=counts)
        if mean < min(_OPPOSED, -_STANDARD_ERRORS / np.sqrt(counts.max())):
            opposed.append(item)
    return opposed


def _correlations(scores: Array, person: np.ndarray, items: Occasions) -> tuple[Array, Array]:
    """The items' pairwise correlations, and the people behind each; zero where those are few."""
    item = items.codes
    n_items = len(items.labels)
    answers = np.maximum(np.bincount(item, minlength=n_items), 1)
    centred = scores - (np.bincount(item, scores, n_items) / answers)[item]
    table = np.zeros((int(person.max()) + 1, n_items))
    table[person, item] = centred
    answered = np.zeros(table.shape)
    answered[person, item] = 1.0

    pairs = answered.T @ answered
    squares = (table**2).T @ answered
    spreads = np.sqrt(squares * squares.T)
    known = (pairs >= _FEWEST_PAIRS) & (spreads > 1e-9)
    correlations = np.divide(table.T @ table, spreads, out=np.zeros(pairs.shape), where=known)
    return correlations, np.where(known, pairs, 0.0)
