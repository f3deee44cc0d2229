"""Answers drawn with a GEE's margins and its odds ratios between pairs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.aliases import Array
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError, listing, warn
from ordmodels.formula import clean_frame
from ordmodels.formula.columns.labels import factorize, recode
from ordmodels.gee.kernel.joint import fit_joint
from ordmodels.gee.kernel.layout import PairDesign, rows_by_size
from ordmodels.gee.kernel.oddsratio import Margins, PairMoments
from ordmodels.gee.reading.spec import GEESpec
from ordmodels.postfit.prediction.simulation import Streams, draw_levels

#: The most cells of one joint table.
_MOST_CELLS = 20_000
#: The most cells times pairs, over all distinct people.
_MOST_WORK = 3 * 10**7
#: The cells that are held in memory at once.
_HELD = 10**6
#: The largest error in a pair's table that still counts as a joint distribution.
_MISFIT = 1e-3
_APPROXIMATE = (
    "{} So the answers are drawn from a Gaussian copula, which has the fitted probabilities "
    "exactly, and the fitted odds ratios only roughly."
)


def people_and_items(spec: GEESpec, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The person and the item of each of the rows of new data, as codes."""
    items = spec.items
    name = spec.sample.columns["groups"]
    if items.origin == "wide" and items.name in table.index.names:
        person = np.arange(len(table)) // len(items.labels)
    elif name in table:
        person = pd.factorize(clean_frame(table, [name], "The simulation")[name])[0]
    else:
        raise InputError(
            f"To keep the association, the data need a column {name!r} that names each row's "
            "person, or else the layout of the data that were fitted."
        )
    if (person < 0).any():
        raise InputError(f"{name!r} is missing in some rows. Fill them in, or drop them.")
    if items.origin == "position":
        item = pd.Series(person).groupby(person).cumcount().to_numpy()
    else:
        item = items.codes(clean_frame(table, [items.name], "The simulation")[items.name])
    if (item < 0).any() or pd.MultiIndex.from_arrays([person, item]).has_duplicates:
        raise InputError(f"Each person needs a different {items.name!r} in each of their rows.")
    return person, item


def _rows_among(new: pd.DataFrame, known: pd.DataFrame) -> np.ndarray:
    """For each new row, the position of the known row that has the same labels, or -1."""
    known_codes = []
    new_codes = []
    for name in known:
        codes, labels = factorize(known[name])
        known_codes.append(codes)
        new_codes.append(recode(new[name], labels, str(name))[0])
    return pd.MultiIndex.from_arrays(known_codes).get_indexer(pd.MultiIndex.from_arrays(new_codes))


def design_for(spec: GEESpec, table: pd.DataFrame, item: np.ndarray) -> PairDesign:
    """The association's design for new rows, whose covariates must be among the fitted ones."""
    assert spec.pairs is not None
    design = spec.pairs.design
    count = len(spec.items.labels)
    like = np.zeros(len(item), dtype=int)
    names = spec.association.covariates
    if names:
        known = spec.sample.frame[names].drop_duplicates()
        found = _rows_among(clean_frame(table, names, "The association model"), known)
        if (found < 0).any():
            raise InputError(
                f"The association can be simulated only at values of {listing(names)} that were "
                "fitted. Draw the new people's values from the fitted ones."
            )
        like = known.index.to_numpy()[found]
    # An association that ignores the items knows them all as item 0.
    later = item if design.later.any() else np.zeros_like(item)
    if later.max(initial=0) >= count:
        raise InputError(f"The association is known for {count} answers a person, and no more.")
    earlier = design.earlier[like] + (later - design.later[like]) * count
    return PairDesign(design.z, design.patterns, design.pattern, earlier, later, design.keys)


def _joint(prob: Array, log_odds: Array) -> Array | None:
    """The joint tables with no three-way terms, as cells by people; None if some do not exist.

    `prob` is (levels, answers, people) and `log_odds` is (cuts, cuts, pairs, people).
    """
    size = prob.shape[1]
    prob = np.maximum(prob, 1e-30)
    above = prob[::-1].cumsum(axis=0)[-2::-1]
    at_most = prob.cumsum(axis=0)[:-1]
    margins = Margins(above, at_most)
    first, second = np.triu_indices(size, 1)
    tables = PairMoments(margins.take(first), margins.take(second), log_odds).table()
    joint, _, misfit = fit_joint(tables, size, None, 1e-6)
    proper = (misfit < _MISFIT) & (np.abs(tables.sum(axis=(0, 1)) - 1).max(axis=0) < _MISFIT)
    return joint.reshape(-1, joint.shape[-1]) if proper.all() else None


def _from_tables(prob: Array, log_odds: Array, streams: Streams) -> np.ndarray | str:
    """Codes as (draws, answers, people), or why the joint tables cannot be had."""
    levels, size, people = prob.shape
    keys = np.vstack([prob.reshape(-1, people), log_odds.reshape(-1, people)])
    _, first, kind = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    kind = kind.ravel()  # people of one kind have the same joint table
    cells = levels**size
    if cells > _MOST_CELLS or cells * log_odds.shape[2] * len(first) > _MOST_WORK:
        return "The joint tables of so many answers are too large to compute."
    uniform = np.array([rng.random(people) for rng in streams])
    drawn = np.empty(uniform.shape, dtype=np.intp)
    order = np.argsort(kind, kind="stable")
    members = np.split(order, np.bincount(kind).cumsum()[:-1])
    for part in np.array_split(np.arange(len(first)), 1 + cells * len(first) // _HELD):
        joint = _joint(prob[..., first[part]], log_odds[..., first[part]])
        if joint is None:
            return "No joint distribution has all of the fitted odds ratios between pairs."
        for k, below in zip(part, joint.cumsum(axis=0).T, strict=True):
            at = members[k]
            drawn[:, at] = np.searchsorted(below[:-1], uniform[:, at] * below[-1], side="right")
    return np.stack(np.unravel_index(drawn, (levels,) * size), axis=1)


def _from_copula(prob: Array, log_odds: Array, streams: Streams) -> np.ndarray:
    """Codes from normal variables that have the rank correlations of Plackett's distributions."""
    levels, size, people = prob.shape
    kinds, kind = np.unique(log_odds.mean(axis=(0, 1)), axis=1, return_inverse=True)
    half = np.where(np.abs(kinds) < 1e-4, 1e-4, kinds.clip(-30, 30)) / 2
    spearman = 1 / np.tanh(half) - half / np.sinh(half) ** 2
    normal = np.array([rng.standard_normal((size, people)) for rng in streams])
    pearson = 2 * np.sin(np.pi * spearman.T / 6)
    for k, of_pairs in enumerate(pearson):
        correlation = np.eye(size)
        correlation[np.triu_indices(size, 1)] = of_pairs
        values, vectors = np.linalg.eigh(correlation, UPLO="U")
        if values[0] < -0.05:
            raise NotApplicableError(
                "The fitted odds ratios contradict each other, so no answers can have them all. "
                "Simulate from a fit with a simpler association."
            )
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        at = kind.ravel() == k
        normal[:, :, at] = root / np.linalg.norm(root, axis=1)[:, None] @ normal[:, :, at]
    flat = prob.reshape(levels, -1).T

    codes = [draw_levels(flat, special.ndtr(z.ravel())) for z in normal]
    return np.array(codes).reshape(normal.shape)


def draw_answers(
    prob: Array,
    person: np.ndarray,
    item: np.ndarray,
    design: PairDesign,
    alpha: Array,
    streams: Streams,
) -> Iterator[np.ndarray]:
    """For each stream, every row's place among its item's levels. `prob` is rows by those."""
    codes = np.empty((len(streams), len(prob)), dtype=np.int16)
    by_kind = design.log_odds(alpha)
    reasons = []
    for rows in rows_by_size(person, item):
        if len(rows) == 1:
            codes[:, rows[0]] = [draw_levels(prob[rows[0]], r.random(rows.size)) for r in streams]
            continue
        first, second = (rows[at] for at in np.triu_indices(len(rows), 1))
        keys = design.earlier[first] + design.later[second]
        if not np.isin(keys, design.keys).all():
            raise InputError(
                "The data pair items that nobody in the fitted rows answered together, so their "
                "association is unknown. Keep to the fitted combinations."
            )
        margins = prob.T[:, rows]
        log_odds = by_kind[:, :, design.kind(first, second)]
        drawn = _from_tables(margins, log_odds, streams)
        if isinstance(drawn, str):
            reasons.append(drawn)
            drawn = _from_copula(margins, log_odds, streams)
        codes[:, rows] = drawn
    if reasons:
        warn(_APPROXIMATE.format(reasons[0]), InferenceWarning)
    return iter(codes)
