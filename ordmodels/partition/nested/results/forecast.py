"""A fitted choice model, extended to alternatives that it has not seen."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ordmodels.aliases import Data
from ordmodels.errors import InputError, listing, suggestion
from ordmodels.formula import clean_frame, match_labels
from ordmodels.formula.columns.labels import recode
from ordmodels.partition.nested.kernel.likelihood import Lambdas
from ordmodels.partition.nested.reading.utilities import Utilities, read_members

if TYPE_CHECKING:
    from ordmodels.partition.nested.results.fitted import NestedFit


def extended(
    fit: NestedFit, data: Data | None, nests: Mapping[Any, Sequence[Hashable]] | None
) -> NestedFit:
    """The fit with the new alternatives of `data`, in these nests. Itself if there are none."""
    column = fit.sample.columns["alternative"]
    levels = fit.response.levels
    new: list[Any] = []
    if data is not None and column != "(alternative)":
        labels = clean_frame(fit.table(data), [column], "The prediction")[column]
        new = recode(labels, levels, column)[1]
    if nests is not None and not (new and fit.spec.nests):
        raise InputError("nests= places new alternatives of the data in a model that has nests.")
    if not new:
        return fit
    start = f"{column!r} has the value {listing(new)}, which the model was not fitted on."
    start += suggestion(new[0], levels)
    designs = [source.design for source in fit.utilities.sources if source.design is not None]
    if fit.reference is not None or any(column in design.variables for design in designs):
        raise InputError(
            f"{start} A new alternative can be forecast only if no term is specific to "
            f"alternatives: fit with constants=False, no chooser=, and no {column!r} in a formula."
        )
    wider = copy.copy(fit)
    spec = copy.copy(fit.spec)
    wider.spec = spec
    spec.alternatives = replace(fit.response, levels=[*levels, *new], unused=[])
    # Each new alternative reads the columns of one that was fitted.
    like = [0] * len(new)
    if spec.nests:
        homes = _homes(fit, new, nests, start)
        spec.nests = {name: list(members) for name, members in spec.nests.items()}
        for j, home in enumerate(homes, start=len(levels)):
            spec.nests.setdefault(home, []).append(j)
        like = [fit.spec.nests.get(home, [0])[0] for home in homes]
        wider.lambdas = _with_new_nests(fit.lambdas, len(spec.nests) - len(fit.spec.nests))
    wider.utilities = _widened(fit.utilities, like)
    if fit.collinear is not None:
        wider.collinear = replace(fit.collinear, utilities=_widened(fit.collinear.utilities, like))
    _check_nest_attributes(wider, data)
    return wider


def _with_new_nests(lambdas: Lambdas, count: int) -> Lambdas:
    """The λ with `count` further nests of one alternative, whose λ is fixed at 1."""
    at_end = (0, count)
    return Lambdas(
        fixed=np.pad(lambdas.fixed, at_end, constant_values=1.0),
        free=np.pad(lambdas.free, (at_end, (0, 0))),
        defined=np.pad(lambdas.defined, at_end),
    )


def _homes(fit: NestedFit, new: list[Any], nests: object, start: str) -> list[str]:
    """The nest of each new alternative. `start` opens the refusal if one has none, or several."""
    names = list(fit.spec.nests)
    given = {} if nests is None else read_members(nests)
    homes: list[list[str]] = [[] for _ in new]
    for name, members in given.items():
        own = [fit.response.levels[j] for j in fit.spec.nests.get(name, [])]
        places = match_labels(members, [*new, *own], "nests")
        stray = np.flatnonzero(places < 0)
        if len(stray):
            raise InputError(
                f"nests= puts {members[stray[0]]!r} in {name!r}, but a forecast can place only "
                f"new alternatives, and the new ones are {listing(new)}."
            )
        joining = places[places < len(new)]
        if not len(joining):
            continue
        for place in joining:
            homes[place].append(name)
        if name in names and not fit.lambdas.defined[names.index(name)]:
            raise InputError(
                f"The nest {name!r} had one alternative, and so has no λ to say how close a "
                "substitute a second one is. Choose another nest."
            )
        own_terms = fit.n_first is not None or any(fit.sample.formulas.values())
        if name not in names and (len(members) != 1 or own_terms):
            raise InputError(
                f"The model has no λ or slopes for a nest {name!r}. Use one of {listing(names)}. "
                "A new nest needs a single alternative, full likelihood and no by_nest=."
            )
    if any(len(home) != 1 for home in homes):
        raise InputError(
            f"{start} To forecast it, give each new alternative one nest, as in "
            f"nests={{{names[-1]!r}: [{listing(new[:1])}]}}."
        )
    return [home[0] for home in homes]


def _widened(utilities: Utilities, like: list[int]) -> Utilities:
    """The utilities with new alternatives, each with the columns of the fitted one in `like`."""
    count = len(utilities.sources[0].read)
    sources = [replace(s, read=np.append(s.read, s.read[like])) for s in utilities.sources]
    columns = []
    for column in utilities.columns:
        joined = [count + j for j, old in enumerate(like) if old in column.alternatives]
        columns.append(replace(column, alternatives=[*column.alternatives, *joined]))
    return Utilities(sources, columns)


def _check_nest_attributes(fit: NestedFit, data: Data | None) -> None:
    """The second of two steps has slopes only for what is the same throughout a nest."""
    if fit.n_first is None:
        return
    frame = fit.new_rows(data)[0]
    alternative = fit.response.encode(frame[fit.sample.columns["alternative"]])
    key = fit.frame_units(frame) * len(fit.spec.nests) + fit.spec.nest_of()[alternative]
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    x = fit.utilities.build(frame, alternative)[:, fit.n_first :]
    as_first_of_group = np.isclose(x, x[first][group], atol=0)
    differ = np.flatnonzero(~as_first_of_group.all(axis=0))
    if len(differ):
        name = fit.utilities.columns[fit.n_first + differ[0]].name
        raise InputError(
            f"{name!r} was fitted as an attribute of whole nests, and now differs within one. "
            "Give the new alternative its nest's value."
        )
