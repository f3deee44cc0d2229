"""Models for the log global odds ratio between two answers of one person."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, listing, suggestion
from ordmodels.formula import Design, Factor, Sample, collinear_columns, parse
from ordmodels.gee.kernel.layout import PairDesign, all_pairs
from ordmodels.gee.reading.answers import Items, per_person
from ordmodels.stored import Stored

#: The named models, and what each says log ψ is.
NAMED = {
    "independence": "0",
    "exchangeable": "alpha",
    "distance": "alpha + distance·|j − k|",
    "pairwise": "cutoffs[a,b] + pair[j,k], with the first pair as reference",
    "unstructured": "pair[j,k]",
}
_OF_ITEMS = ("item1", "item2", "pair", "distance")
_OF_CUTS = ("cutoff1", "cutoff2", "cutoff_distance")
MAX_PARAMETERS = 2000
_MAX_CELLS = 10**8


@dataclass
class Pairs:
    """An association model's design, the names of its parameters, and those left out."""

    design: PairDesign
    names: list[str]
    dropped: list[str]


class Association(Stored, tag="gee.association"):
    """A named model or a formula, bound to the data's columns and the caller's names."""

    text: str
    terms: list[tuple[str, ...]]
    factors: dict[str, Factor]

    def __init__(self, text: object, columns: Collection[str], names: Names) -> None:
        if not isinstance(text, str) or not (text in NAMED or text.lstrip().startswith("~")):
            raise InputError(
                f"association={text!r} is not available. Use one of {listing(NAMED)}, or a "
                f'formula such as "~ distance + sex".{suggestion(text, NAMED)}'
            )
        self.text = text
        formula = parse("~ 1" if text in NAMED else text, ["."])
        if "Q('.')" in formula.codes:
            raise InputError("An association formula has no `.`. Name its terms.")
        self.terms = formula.terms
        known = [*_OF_ITEMS, *_OF_CUTS, *columns]
        self.factors = {code: Factor(code, known, names) for code in formula.codes}
        for name in self._variables:
            if name in (*_OF_ITEMS, *_OF_CUTS) and name in columns:
                raise InputError(
                    f"In an association formula {name!r} describes the pair of answers, but the "
                    "data have a column of that name too. Rename the column."
                )

    @property
    def _variables(self) -> list[str]:
        return list(dict.fromkeys(v for f in self.factors.values() for v in f.variables))

    @property
    def covariates(self) -> list[str]:
        """The data's columns that the model reads."""
        return [name for name in self._variables if name not in (*_OF_ITEMS, *_OF_CUTS)]

    @property
    def uniform(self) -> bool:
        """Whether it gives all of a person's pairs one odds ratio, at all cutpoints."""
        if self.text in NAMED:
            return self.text == "exchangeable"
        return self._variables == self.covariates

    @property
    def uses_distance(self) -> bool:
        """Whether the model reads how far apart two items are."""
        return self.text == "distance" or "distance" in self._variables

    def build(
        self,
        sample: Sample,
        items: Items,
        person: np.ndarray,
        item: np.ndarray,
        cutoffs: list[Hashable],
        item_cuts: np.ndarray,
    ) -> Pairs:
        """The design for these answers."""
        count = len(items.labels)
        if self.uses_distance:
            items.check_order()
        by_item = self._depends_on_items
        profile = self._profiles(sample, person)
        # A kind of pair has the key (profile·count + first item)·count + second item.
        later = item if by_item else np.zeros_like(item)
        earlier = (profile * count + later) * count
        keys = np.unique(earlier[np.bincount(person)[person] > 1])
        if by_item:
            keys = _keys(earlier, later, person, item)
        first = keys // count % count
        second = keys % count
        if self.text in ("pairwise", "unstructured") or "pair" in self._variables:
            _check_count(len(np.unique(first * count + second)))
        kinds = _pair_frame(items, first, second, labelled=self.text != "distance")
        cuts = _cut_frame(cutoffs)
        if self.text in NAMED:
            names, z, by_cut = _named(self.text, kinds, cuts)
            dropped: list[str] = []
        else:
            one_row = np.zeros(profile.max() + 1, dtype=np.intp)
            one_row[profile] = np.arange(len(profile))
            for name in self.covariates:
                kinds[name] = sample.frame[name].array[one_row[keys // count**2]]
            names, z, by_cut, dropped = self._from_formula(kinds, cuts)
        # With items of different lengths, a pair has only some of the pairs of cutpoints.
        sizes = np.column_stack([item_cuts[first], item_cuts[second]])
        if not by_item:
            sizes[:] = _longest_pair(person, item, item_cuts)
        keep = _estimable(z, by_cut, sizes)
        dropped += [name for name, kept in zip(names, keep, strict=True) if not kept]
        patterns, pattern = np.unique(by_cut[:, keep], axis=1, return_inverse=True)
        square = patterns.reshape(len(cutoffs), len(cutoffs), -1)
        unordered = items.origin == "position" and not by_item and _is_symmetric(square)
        design = PairDesign(z[:, keep], patterns, pattern.ravel(), earlier, later, keys, unordered)
        return Pairs(design, [n for n in names if n not in dropped], dropped)

    @property
    def _depends_on_items(self) -> bool:
        """Whether a pair's odds ratio depends on which items it holds."""
        if self.text in NAMED:
            return self.text != "exchangeable"
        return bool(set(self._variables) & set(_OF_ITEMS))

    def _profiles(self, sample: Sample, person: np.ndarray) -> np.ndarray:
        """For each answer, a code for its person's covariates."""
        profile = np.zeros(len(person), dtype=np.int64)
        for name in self.covariates:
            codes = pd.factorize(sample.frame[name])[0]
            why = f"{name!r} is in the association formula, so it must describe the person"
            per_person(codes, person, sample, why)
            profile = pd.factorize(profile * (codes.max() + 1) + codes)[0]
        return profile

    def _from_formula(
        self, kinds: pd.DataFrame, cuts: pd.DataFrame
    ) -> tuple[list[str], np.ndarray, np.ndarray, list[str]]:
        """The formula's columns, each as a factor for the pair times one for the cutpoints."""
        width = len(cuts) if set(self._variables) & set(_OF_CUTS) else 1
        if len(kinds) * width * (1 + len(self.terms)) > _MAX_CELLS // 4:
            raise InputError(
                f"The association formula tells {len(kinds) * width:,} kinds of pair apart, which "
                "is too many. Round its covariates, or remove terms."
            )
        rows, places = np.divmod(np.arange(len(kinds) * width), width)
        parts = [kinds.take(rows), cuts.take(places)]
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        factors = {code: _PairFactor.of(factor) for code, factor in self.factors.items()}
        design, x = Design.learn(self.terms, factors, frame, None, _check_design)
        z = [np.ones(len(kinds))]
        by_cut = [np.ones(len(cuts))]
        for name, source in zip(design.names, design.row_column, strict=True):
            table = x[:, source].reshape(len(kinds), width)
            i, j = np.unravel_index(np.abs(table).argmax(), table.shape)
            pattern = table[i] / table[i, j] if table[i, j] else np.ones(width)
            if not np.allclose(np.outer(table[:, j], pattern), table, rtol=1e-10, atol=0):
                raise InputError(
                    f"{name} mixes the cutpoints with other variables in one expression. Write "
                    "it as an interaction, such as cutoff_distance:sex."
                )
            z.append(table[:, j])
            by_cut.append(np.broadcast_to(pattern.round(14), len(cuts)))
        return ["alpha", *design.names], np.column_stack(z), np.column_stack(by_cut), design.dropped


class _PairFactor(Factor, tag="gee.pair_factor"):
    """A factor on the table of kinds of pair, where a level for each row is no mistake."""

    @classmethod
    def of(cls, factor: Factor) -> Factor:
        made = cls.__new__(cls)
        vars(made).update(vars(factor))
        return made

    def _check_labels(self, labels: list[Hashable], rows: int, declared: bool) -> None:
        super()._check_labels(labels, 2 * len(labels) if declared else rows, declared)


def _check_count(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise InputError(
            f"The association model has {count:,} parameters, and the limit is "
            f'{MAX_PARAMETERS:,}. Use association="exchangeable" or "distance".'
        )


def _check_design(rows: int, columns: int) -> None:
    _check_count(columns)
    if rows * columns > _MAX_CELLS:
        raise InputError(
            f"The association formula has {columns:,} columns for {rows:,} kinds of pair, which is "
            "too many. Round its covariates, or remove terms."
        )


def _keys(
    earlier: np.ndarray, later: np.ndarray, person: np.ndarray, item: np.ndarray
) -> np.ndarray:
    """The kinds of pair that occur. Too many are refused as soon as they are met."""
    found = [np.empty(0, dtype=earlier.dtype)]
    held = 0
    for a, b in all_pairs(person, item):
        found.append(np.unique(earlier[a] + later[b]))
        held += len(found[-1])
        if held > _MAX_CELLS // 8:
            found = [np.unique(np.concatenate(found))]
            held = 0
            if len(found[0]) > _MAX_CELLS // 8:
                raise InputError(
                    f"The association model tells over {len(found[0]):,} kinds of pair apart, "
                    'which is too many. Round its covariates, or use association="exchangeable".'
                )
    return np.unique(np.concatenate(found))


def _is_symmetric(square: np.ndarray) -> bool:
    return bool((square == square.swapaxes(0, 1)).all())


def _longest_pair(person: np.ndarray, item: np.ndarray, item_cuts: np.ndarray) -> np.ndarray:
    """The most cutpoints that an earlier, and that a later, answer has."""
    if (item_cuts == item_cuts[0]).all():
        return item_cuts[:1].repeat(2)
    cuts = item_cuts[item]
    return np.max([[cuts[a].max(), cuts[b].max()] for a, b in all_pairs(person, item)], axis=0)


def _pair_frame(items: Items, j: np.ndarray, k: np.ndarray, labelled: bool) -> pd.DataFrame:
    labels = pd.Index(items.labels, tupleize_cols=False)
    frame = pd.DataFrame(
        {
            "item1": pd.Categorical.from_codes(j, labels, ordered=True),
            "item2": pd.Categorical.from_codes(k, labels, ordered=True),
            "distance": np.abs(items.values[j] - items.values[k]),
        }
    )
    if labelled:
        pairs, codes = np.unique(j * len(labels) + k, return_inverse=True)
        names = [f"{labels[p // len(labels)]},{labels[p % len(labels)]}" for p in pairs]
        frame["pair"] = pd.Categorical.from_codes(codes, names)
    return frame


def _cut_frame(cutoffs: list[Hashable]) -> pd.DataFrame:
    a, b = np.divmod(np.arange(len(cutoffs) ** 2), len(cutoffs))
    labels = pd.Index(cutoffs, tupleize_cols=False)
    return pd.DataFrame(
        {
            "cutoff1": pd.Categorical.from_codes(a, labels, ordered=True),
            "cutoff2": pd.Categorical.from_codes(b, labels, ordered=True),
            "cutoff_distance": np.abs(a - b),
        }
    )


def _named(
    model: str, kinds: pd.DataFrame, cuts: pd.DataFrame
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """A named model's parameters, and their regressors by kind of pair and by cutpoints."""
    ones = np.ones((len(kinds), 1))
    if model == "exchangeable":
        names = ["alpha"]
        z = ones
    elif model == "distance":
        names = ["alpha", "distance"]
        z = np.column_stack([ones, kinds["distance"]])
    elif model == "unstructured":
        names = [f"pair[{pair}]" for pair in kinds["pair"]]
        z = np.eye(len(kinds))
    else:
        _check_count(len(cuts) + len(kinds) - 1)
        names = [f"cutoffs[{a},{b}]" for a, b in zip(cuts["cutoff1"], cuts["cutoff2"], strict=True)]
        names += [f"pair[T.{pair}]" for pair in kinds["pair"][1:]]
        z = np.hstack([ones.repeat(len(cuts), axis=1), np.eye(len(kinds))[:, 1:]])
        return names, z, np.hstack([np.eye(len(cuts)), np.ones((len(cuts), len(kinds) - 1))])
    return names, z, np.ones((len(cuts), len(names)))


def independent_columns(blocks: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Which columns add to those before them, with no intercept implied.

    Each block (a, b) stands for the products of every row of a with every row of b.
    """
    products = []
    for a, b in blocks:
        # The triangular factors have the same cross-products as a and b, in far fewer rows.
        root_a = np.asarray(np.linalg.qr(a, mode="r"))
        root_b = np.asarray(np.linalg.qr(b, mode="r"))
        root_b = root_b[np.abs(root_b).max(axis=1) > 1e-12 * np.abs(root_b).max()]
        products.append((root_a[:, None] * root_b).reshape(-1, root_a.shape[1]))
    rows = np.vstack(products)
    keep = np.ones(rows.shape[1], dtype=bool)
    keep[collinear_columns(np.vstack([rows, -rows]))] = False
    return keep


def _estimable(z: np.ndarray, by_cut: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Which parameters the pairs identify. `sizes` has each kind's two numbers of cutpoints."""
    if z.shape[1] == 1:
        return np.ones(1, dtype=bool)
    cuts = round(len(by_cut) ** 0.5)
    a, b = np.divmod(np.arange(len(by_cut)), cuts)
    blocks = []
    for size in np.unique(sizes, axis=0):
        of_this_size = (sizes == size).all(axis=1)
        cuts_exist = (a < size[0]) & (b < size[1])
        blocks.append((z[of_this_size], by_cut[cuts_exist]))
    return independent_columns(blocks)
