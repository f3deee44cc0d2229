"""The nests, and the columns of the utilities: constants, attributes and choosers' covariates."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.errors import InputError, check_choice, listing, suggestion
from ordmodels.formula import Design, match_labels
from ordmodels.formula.designs.null_space import absorbed, in_tolerances, null_vectors, scaled_root
from ordmodels.partition.nested.kernel.likelihood import Lambdas
from ordmodels.partition.reading.tree import repeats
from ordmodels.stored import Stored

LambdaRule: TypeAlias = Literal["each", "shared"]


def read_members(nests: object) -> dict[str, list[Any]]:
    """Each nest's alternatives, as the user wrote them."""
    if not isinstance(nests, Mapping):
        raise InputError(
            'nests must be a dict of names and lists, as in {"ground": ["bus", "car"], ...}.'
        )
    found = {}
    for name, members in nests.items():
        is_a_list = np.iterable(members) and not np.isscalar(members)
        found[str(name)] = list(members) if is_a_list else [members]
    return found


def _as_known(nest: str, members: list[Any], known: list[Any]) -> list[Any]:
    """A nest's alternatives, spelled as the `known` ones are."""
    places = match_labels(members, known, "nests")
    unknown = [member for member, place in zip(members, places, strict=True) if place < 0]
    if unknown:
        raise InputError(
            f"The nest {nest!r} names {listing(unknown)}, which is not an alternative. They "
            f"are {listing(known, 12)}.{suggestion(unknown[0], known)}"
        )
    return [known[place] for place in places]


def read_nests(nests: object, alternatives: list[Any], known: list[Any]) -> dict[str, list[int]]:
    """Each nest's alternatives, as positions. `known` also has those that no row used has."""
    found = {name: _as_known(name, members, known) for name, members in read_members(nests).items()}
    named = [member for members in found.values() for member in members]
    repeated = repeats(named)
    if repeated:
        raise InputError(f"The nests repeat {listing(repeated)}. Put each in one nest.")
    omitted = [alternative for alternative in alternatives if alternative not in named]
    if omitted:
        raise InputError(
            f"The nests omit {listing(omitted)}. Put each in a nest, alone if need be."
        )

    positions = {}
    for name, members in found.items():
        used = [member for member in members if member in alternatives]
        positions[name] = [alternatives.index(member) for member in used]
    empty = [name for name, members in positions.items() if not members]
    if empty:
        raise InputError(f"The nest {listing(empty)} has no rows. Leave it out of nests=.")
    if len(positions) < 2:
        raise InputError("With one nest there is no choice between nests. Leave nests= out.")
    return positions


def check_nest_names(
    option: str, given: Mapping[Any, Any], names: Sequence[str], what: str = "nests"
) -> None:
    """Refuse an option whose keys are not among `names`."""
    unknown = [name for name in given if str(name) not in names]
    if unknown:
        raise InputError(
            f"{option}= names {listing(unknown)}, but the {what} are {listing(names)}."
            + suggestion(unknown[0], names)
        )


def read_lambdas(
    option: object, nests: Mapping[str, list[int]], full: bool, defined: np.ndarray
) -> tuple[Lambdas, list[str]]:
    """Which λ are fixed and which free, and the names of the free ones."""
    if not nests:
        return Lambdas(np.ones(1), np.empty((1, 0)), np.zeros(1, dtype=bool)), []
    names = list(nests)
    given = _fixed_lambdas(option, names)
    free = defined & [name not in given for name in names]
    fixed = np.where(defined, [float(given.get(name, 0.0)) for name in names], 1.0)
    if full and (fixed[~free] == 0).any():
        raise InputError('The full likelihood divides by λ. For λ = 0 use method="two_step".')
    if isinstance(option, str) and option == "shared" and free.any():
        return Lambdas(fixed, free[:, None].astype(float), defined), ["lambda"]
    labels = [f"lambda[{name}]" for name, is_free in zip(names, free, strict=True) if is_free]
    return Lambdas(fixed, np.eye(len(names))[:, free], defined), labels


def _fixed_lambdas(option: object, names: list[str]) -> dict[str, Any]:
    """The λ that ``lambdas=`` fixes, by nest."""
    if isinstance(option, str):
        check_choice("lambdas", option, get_args(LambdaRule))
        return {}
    if isinstance(option, Mapping):
        check_nest_names("lambdas", option, names)
        given = {str(name): value for name, value in option.items()}
    else:
        given = dict.fromkeys(names, option)
    for value in given.values():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and math.isfinite(value)):
            raise InputError(
                'lambdas must be "each", "shared", a number, or a dict of nests and numbers; '
                f"it has {value!r}."
            )
    return given


@dataclass
class Source(Stored, tag="nested.source"):
    """A formula's design, or None for the constant, and the alternatives whose rows it reads."""

    design: Design | None
    read: np.ndarray

    @property
    def names(self) -> list[str]:
        return ["const"] if self.design is None else self.design.names

    def build(self, frame: pd.DataFrame, alternative: np.ndarray) -> np.ndarray:
        if self.design is None:
            return np.ones((len(frame), 1))
        rows = self.read[alternative]
        x = np.zeros((len(frame), len(self.design.names)))
        x[rows] = self.design.build(frame[rows].reset_index(drop=True))
        return x


@dataclass
class Regressor(Stored, tag="nested.regressor"):
    """A column of a source, kept for some alternatives and zero for the others."""

    name: str
    term: str
    source: int
    position: int
    alternatives: list[int]


@dataclass
class Utilities(Stored, tag="nested.utilities"):
    """The recipe for the utilities' design matrix."""

    sources: list[Source]
    columns: list[Regressor]

    def add(self, source: Source, copies: Mapping[str | None, list[int]]) -> None:
        """Add each column of `source` once for each named set of alternatives."""
        design = source.design
        terms = ["const"] if design is None else [":".join(term) for term in design.column_terms]
        for j, (name, term) in enumerate(zip(source.names, terms, strict=True)):
            for owner, members in copies.items():
                label = name if owner is None else f"{name}[{owner}]"
                self.columns.append(Regressor(label, term, len(self.sources), j, members))
        self.sources.append(source)

    def select(self, keep: Sequence[int] | np.ndarray) -> Utilities:
        """The same recipe, for the columns at these positions."""
        return replace(self, columns=[self.columns[j] for j in keep])

    def build(self, frame: pd.DataFrame, alternative: np.ndarray) -> np.ndarray:
        """The design matrix of a clean frame, given each row's alternative."""
        blocks = [source.build(frame, alternative) for source in self.sources]
        x = np.empty((len(frame), len(self.columns)), order="F")
        for j, column in enumerate(self.columns):
            applies = np.isin(alternative, column.alternatives)
            x[:, j] = blocks[column.source][:, column.position] * applies
        return x


@dataclass(eq=False)
class Collinear(Stored, tag="nested.collinear"):
    """The relations that made columns go. They hold between the utilities of one case."""

    #: The columns before any was dropped.
    utilities: Utilities
    relations: Array
    absorbed: dict[str, bool]
    dropped: list[str]

    @classmethod
    def find(cls, utilities: Utilities, x: Array, within: Array, keep: np.ndarray) -> Collinear:
        """From the columns, their differences within cases, and the positions that stay."""
        columns = utilities.columns
        gone = np.delete(np.arange(x.shape[1]), keep)
        size = np.abs(x).max(axis=0)
        root, unit = scaled_root(within, size)
        null = null_vectors(root, gone)
        terms = absorbed([tuple(column.term.split(":")) for column in columns], null, gone)
        relations = in_tolerances(null / unit[:, None], within, size)
        return cls(utilities, relations, terms, [columns[j].name for j in gone])

    def departures(self, frame: pd.DataFrame, case: np.ndarray, alternative: np.ndarray) -> Array:
        """Cases by alternatives and relations: how far a utility breaks it, against the first."""
        values = self.utilities.build(frame, alternative) @ self.relations
        _, first_rows = np.unique(case, return_index=True)
        n_cases = len(first_rows)
        n_alternatives = len(self.utilities.sources[0].read)
        n_relations = values.shape[1]
        table = np.zeros((n_cases, n_alternatives, n_relations))
        table[case, alternative] = values - values[first_rows][case]
        return table.reshape(n_cases, n_alternatives * n_relations)
