"""Scoring candidate nodes on arrays, and choosing among them. Every comparison is recorded."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, pairwise
from typing import Any, Literal, TypeAlias, cast, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Common
from ordmodels.core.features.keywords import refused_value
from ordmodels.core.links import Link
from ordmodels.errors import InputError, check_choice, check_count
from ordmodels.formula import Sample
from ordmodels.glm.kernel.fitting import Fit, fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.kernel.ratios import RatioName, get_ratio
from ordmodels.glm.kernel.starts import is_concave, outlying
from ordmodels.glm.model.categorical import DesignName
from ordmodels.partition.reading.nodes import Columns
from ordmodels.partition.reading.response import formula_key
from ordmodels.partition.reading.tree import Child, Node, group_name
from ordmodels.partition.selection.screening import BATCH_CELLS, MOST_CELLS, screen

#: A node's children, each as the codes of its levels.
Groups = tuple[tuple[int, ...], ...]
Terms = tuple[tuple[str, ...], ...]
#: Which rows the BIC counts: those that reach the node, or all.
Penalty: TypeAlias = Literal["node", "total"]

#: Candidates closer than this are tied, and the earlier one wins.
TIE = 1e-6
MAX_EXHAUSTIVE = 16


@dataclass(frozen=True)
class Candidate:
    """A node's children and model. `link` is a position in `Search.links`."""

    groups: Groups
    terms: Terms
    ratio: RatioName
    design: DesignName
    link: int


@dataclass(frozen=True)
class Score:
    llf: float
    n_params: int
    note: str = ""


def _canonical(node: Candidate) -> Candidate:
    """With two children all ratios and designs are one model."""
    if len(node.groups) > 2 or (node.ratio, node.design) == ("cumulative", "proportional"):
        return node
    return replace(node, ratio="cumulative", design="proportional")


def note_on(fit: Fit) -> str:
    """A word on what makes a candidate's likelihood doubtful."""
    if not fit.converged:
        return "not converged"
    if fit.separated:
        return "separated"
    return "boundary" if fit.boundary else ""


def _standardised(blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Several designs as one array of fits by rows by columns, and how many columns vary in each.

    Columns get mean 0 and variance 1. A constant one is zero, as is a narrow design's padding.
    """
    n_rows = len(blocks[0])
    x = np.zeros((len(blocks), n_rows, max(block.shape[1] for block in blocks)))
    for padded, block in zip(x, blocks, strict=True):
        padded[:, : block.shape[1]] = block
    size = np.abs(x[:, :1])
    x -= x.sum(axis=1, keepdims=True) / n_rows
    spread = np.sqrt((x * x).sum(axis=1, keepdims=True) / n_rows)
    varies = spread > 1e-9 * size
    x /= np.where(varies, spread, np.inf)
    return x, varies.sum(axis=(1, 2))


def _is_hierarchical(terms: Terms, pool: Terms) -> bool:
    """Whether each interaction in `terms` has with it all of its margins that are in `pool`."""
    for term in pool:
        if term not in terms and any(set(term) < set(kept) for kept in terms):
            return False
    return True


def _toggled(terms: Terms, term: tuple[str, ...], pool: Terms) -> Terms:
    """`terms` with this term added, or dropped if it is there, in the order of `pool`."""
    wanted = set(terms) ^ {term}
    return tuple(other for other in pool if other in wanted)


def _submodels(
    full: Candidate, subsets: Iterable[Terms], designs: Sequence[DesignName]
) -> list[Candidate]:
    """A candidate for each hierarchical subset of the terms, and each design."""
    candidates = []
    for terms in subsets:
        if _is_hierarchical(terms, full.terms):
            # With no covariates all designs are one model.
            for design in designs if terms else designs[:1]:
                candidates.append(replace(full, terms=terms, design=design))
    return candidates


def cut(levels: Sequence[int], after: Iterable[int]) -> Groups:
    """The groups that cuts make; a cut at k falls after the first k levels."""
    return tuple(tuple(levels[a:b]) for a, b in pairwise([0, *sorted(after), len(levels)]))


def common_in(arguments: Mapping[str, Any]) -> Common:
    """The keywords for `prepare` among a selection's arguments. Sampling weights are refused."""
    if arguments["weight_type"] == "sampling":
        raise InputError(refused_value("select_pcglm", "weight_type", "sampling"))
    return cast(Common, {name: arguments[name] for name in Common.__annotations__})


class Search:
    """The sample as arrays, with the scores found so far."""

    def __init__(self, sample: Sample, bic: Penalty = "node", max_exhaustive: int = 0) -> None:
        self.sample = sample
        self.levels = sample.response.levels
        self.by_node = check_choice("bic", bic, get_args(Penalty)) == "node"
        self.max_exhaustive = check_count("max_exhaustive", max_exhaustive, 0)
        if max_exhaustive > MAX_EXHAUSTIVE:
            raise InputError(
                f"max_exhaustive={max_exhaustive} allows {2**max_exhaustive:,} fits at a node, and "
                f"the limit is {MAX_EXHAUSTIVE}. Past max_exhaustive the search is stepwise."
            )
        self.counts = np.bincount(sample.y, sample.weights).tolist()
        self.links: list[Link] = []
        self.scores: dict[Candidate, Score] = {}
        self.records: list[tuple[Any, ...]] = []
        self.designs = Columns(sample)
        self._columns: dict[Terms, np.ndarray] = {}
        # Rows that agree in the response and every covariate are fitted as one, with their weight.
        pattern = sample.y
        self._has_outliers = False
        for formula in (sample.formula, *sample.formulas.values()):
            x = self.designs.get(formula, [None])[1]
            self._has_outliers |= bool(outlying(x).any())  # which call for further starts
            for column in x.T:
                codes, values = pd.factorize(column)
                pattern = pd.factorize(pattern * len(values) + codes)[0]
        self._rows = np.unique(pattern, return_index=True)[1]
        self.y = sample.y[self._rows]
        self.weights: np.ndarray = np.bincount(pattern, sample.weights)

    def link_number(self, link: Link) -> int:
        """The link's position in `links`, to which a new one is added."""
        if link not in self.links:
            self.links.append(link)
        return self.links.index(link)

    def columns(self, terms: Terms) -> np.ndarray:
        """The design matrix of these terms, on the search's rows."""
        if terms not in self._columns:
            formula = self.sample.formula.with_terms(terms)
            x = self.designs.get(formula, [None], keep=False)[1][self._rows]
            if x.size * (len(self._columns) + 1) > BATCH_CELLS:
                self._columns.clear()
            self._columns[terms] = x
        return self._columns[terms]

    def null_llf(self, groups: Iterable[Sequence[int]]) -> float:
        """The log-likelihood of a node with no covariates."""
        counts = [sum(self.counts[level] for level in group) for group in groups]
        total = sum(counts)
        return sum(count * math.log(count / total) for count in counts)

    def score(self, node: Candidate) -> Score:
        """The fit of the choice between a node's children."""
        node = _canonical(node)
        if node not in self.scores:
            self.scores[node] = self._fit(node)
        return self.scores[node]

    def _children(self, node: Candidate) -> np.ndarray:
        """Each row's child, or -1."""
        child_of_level = [-1] * len(self.levels)
        for child, group in enumerate(node.groups):
            for level in group:
                child_of_level[level] = child
        return np.array(child_of_level)[self.y]

    def _structure(self, node: Candidate, width: int) -> Structure:
        link = self.links[node.link]
        return Structure.plain(len(node.groups), width, node.ratio, link, node.design)

    def _fit(self, node: Candidate) -> Score:
        if not node.terms or len(node.groups) == 1:
            return Score(self.null_llf(node.groups), len(node.groups) - 1)
        y = self._children(node)
        rows = y >= 0
        x = self.columns(node.terms)[rows]
        fit = fit_problem(
            Problem(self._structure(node, x.shape[1]), y[rows], x, self.weights[rows])
        )
        return Score(fit.llf, int((~fit.aliased).sum()), note_on(fit))

    def prefetch(self, nodes: Iterable[Candidate]) -> None:
        """Score in batches those of one node's candidates that are small and have no boundary."""
        shapes: dict[tuple[Any, ...], list[Candidate]] = {}
        for node in dict.fromkeys(map(_canonical, nodes)):
            plain = (node.ratio, node.design) != ("cumulative", "complete")
            plain &= not self._has_outliers or is_concave(node.ratio, self.links[node.link])
            if plain and node.terms and len(node.groups) > 1 and node not in self.scores:
                shapes.setdefault((len(node.groups), node.design), []).append(node)
        for alike in shapes.values():
            rows = self._children(alike[0]) >= 0
            widest = self.columns(max((node.terms for node in alike), key=len)).shape[1]
            structure = self._structure(alike[0], widest)
            cells = int(rows.sum()) * structure.n_cuts * structure.n_linear
            if cells <= MOST_CELLS:
                size = BATCH_CELLS // cells
                for at in range(0, len(alike), size):
                    self._screen(alike[at : at + size], rows)

    def _screen(self, nodes: list[Candidate], rows: np.ndarray) -> None:
        """Score one batch. A candidate with no regular maximum is left for `score` to fit."""
        blocks = [self.columns(node.terms)[rows] for node in nodes]
        x, widths = _standardised(blocks)
        y = np.array([self._children(node)[rows] for node in nodes])
        complete = nodes[0].design == "complete"
        cuts = len(nodes[0].groups) - 1
        kernels = {
            k: get_ratio(nodes[0].ratio, self.links[k], cuts + 1, None)
            for k in {node.link for node in nodes}
        }
        llfs = screen([kernels[node.link] for node in nodes], y, x, self.weights[rows], complete)
        slopes_per_column = cuts if complete else 1
        for node, block, llf, width in zip(nodes, blocks, llfs, widths, strict=True):
            if np.isfinite(llf) and width == block.shape[1]:
                self.scores[node] = Score(float(llf), cuts + int(width) * slopes_per_column)

    def score_levels(self, node: Candidate) -> Score:
        """The fit down to the levels, with no covariates inside the children."""
        top = self.score(node)
        inside = sum(self.null_llf([level] for level in group) for group in node.groups)
        extra = sum(len(group) - 1 for group in node.groups)
        return Score(top.llf + inside, top.n_params + extra, top.note)

    def bic(self, node: Candidate, score: Score) -> float:
        """The BIC, whose penalty counts the rows that reach the node, or else all rows."""
        if self.by_node:
            n = sum(self.counts[level] for level in chain.from_iterable(node.groups))
        else:
            n = sum(self.counts)
        return -2 * score.llf + score.n_params * math.log(n)

    def label(self, groups: Groups) -> str:
        return " | ".join(group_name([self.levels[k] for k in group]) for group in groups)

    def as_node(self, chosen: Candidate, children: list[Child], name: str | None = None) -> Node:
        """A candidate as a Node, whose formula the sample then knows."""
        formula = self.sample.formula.with_terms(chosen.terms)
        text = f"~ {formula.rhs}"
        link = self.links[chosen.link]
        self.sample.formulas[formula_key(text)] = formula
        return Node(children, text, ratio=chosen.ratio, link=link, design=chosen.design, name=name)

    def choose(self, name: str, step: str, nodes: Sequence[Candidate]) -> Candidate:
        """The candidate with the lowest BIC. Cuts are compared on the likelihood of the levels."""
        self.prefetch(nodes)
        scorer = self.score_levels if step == "cuts" else self.score
        scores = [scorer(node) for node in nodes]
        bics = [self.bic(node, score) for node, score in zip(nodes, scores, strict=True)]
        ranks = [-score.llf for score in scores] if step == "cuts" else bics
        least = min(ranks)
        tied = [node for node, rank in zip(nodes, ranks, strict=True) if rank <= least + TIE]
        best = tied[0]
        for node, score, bic in zip(nodes, scores, bics, strict=True):
            covariates = self.sample.formula.with_terms(node.terms).rhs
            model = (self.label(node.groups), covariates, node.design, self.links[node.link].name)
            fit = (score.n_params, score.llf, bic, node is best, score.note)
            self.records.append((name, step, *model, *fit))
        return best

    def table(self) -> pd.DataFrame:
        model = ["node", "step", "children", "covariates", "design", "link"]
        fit = ["n_params", "llf", "bic", "chosen", "note"]
        return pd.DataFrame(self.records, columns=model + fit)

    def choose_covariates(
        self, name: str, full: Candidate, designs: Sequence[DesignName]
    ) -> Candidate:
        """The best subset of the terms, and design. An interaction keeps its main effects."""
        pool = full.terms
        if len(full.groups) == 2:
            designs = designs[:1]
        if len(pool) > self.max_exhaustive:
            return self.choose(name, "stepwise", self._stepwise(full, designs))
        subsets: list[Terms] = []
        for size in range(len(pool) + 1):
            subsets.extend(combinations(pool, size))
        return self.choose(name, "covariates", _submodels(full, subsets, designs))

    def _stepwise(self, full: Candidate, designs: Sequence[DesignName]) -> list[Candidate]:
        """The candidates met by adding or dropping one term at a time, while BIC falls.

        The search runs twice: from no terms, and from all of them.
        """
        pool = full.terms
        visited: dict[Candidate, float] = {}
        for terms in ((), pool):
            while True:
                moves = [_toggled(terms, term, pool) for term in pool]
                neighbours = _submodels(full, [terms, *moves], designs)
                self.prefetch(neighbours)
                bics = {node: self.bic(node, self.score(node)) for node in neighbours}
                visited |= bics
                best = min(bics, key=bics.__getitem__)
                current = min(bic for node, bic in bics.items() if node.terms == terms)
                if bics[best] > current - TIE:
                    break
                terms = best.terms
        return list(visited)

    def choose_cuts(self, name: str, start: Candidate, max_groups: int | None) -> Candidate:
        """From a child for each level: the best single cut, then further ones, while they gain."""
        levels = list(chain.from_iterable(start.groups))
        best = start
        made: set[int] = set()
        # Cutting everywhere would lead back to the start.
        while len(made) + 2 <= min(max_groups or len(levels), len(levels) - 1):
            more = {
                replace(start, groups=cut(levels, made | {k})): k
                for k in range(1, len(levels))
                if k not in made
            }
            chosen = self.choose(name, "cuts", [best, *more])
            if chosen is best:
                break
            best = chosen
            made.add(more[chosen])
        return best

    def choose_link(self, name: str, node: Candidate, links: Sequence[Link]) -> Candidate:
        """The node with the best of these links. In a tie it keeps its present one."""
        if not (node.terms and links):
            return node
        numbers = sorted(dict.fromkeys(map(self.link_number, links)), key=lambda n: n != node.link)
        return self.choose(name, "link", [replace(node, link=n) for n in numbers])
