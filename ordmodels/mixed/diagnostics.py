"""What is doubtful in the random part of a fit, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ordmodels.aliases import Array
from ordmodels.errors import InferenceWarning, SeparationWarning, listing
from ordmodels.formula import Sample, quote
from ordmodels.mixed.reading.groupings import INTERCEPT, Grouping

Problem = tuple[str, type[Warning]]
FEW_LEVELS = 5
#: A working standard deviation below this is zero.
ZERO = 1e-3


def _constant_within(values: Array, grouping: Grouping) -> bool:
    one = np.empty(grouping.count)
    one[grouping.codes] = values
    return bool(np.abs(values - one[grouping.codes]).max() <= 1e-12 * np.ptp(values))


def _written(grouping: Grouping, blocks: Sequence[Sequence[str]], bar: str = "|") -> str:
    """Random terms with these sets of effects, as they would be typed."""
    owners = {
        name: ":".join(code)
        for term in grouping.terms
        for name, code in zip(term.names[::-1], term.design.column_terms[::-1], strict=False)
    }
    factor, terms = ":".join(map(quote, grouping.columns)), []
    for names in filter(None, blocks):
        slopes = dict.fromkeys(owners[name] for name in names if name in owners)
        terms.append(f"({' + '.join([str(int(INTERCEPT in names)), *slopes])} {bar} {factor})")
    return " + ".join(terms)


def _remaining(grouping: Grouping, gone: Sequence[str] = ()) -> str:
    """A factor's random terms as they would be typed, less some effects."""
    written = []
    for term in grouping.terms:
        names = [name for name in term.names if name not in gone]
        if term.correlated:
            written.append(_written(grouping, [names]))
        elif any("[" in name for name in names):  # a factor's levels have no terms of their own
            written.append(_written(grouping, [names], "||"))
        else:
            written.append(_written(grouping, [[name] for name in names]))
    return " + ".join(filter(None, written))


def _without(grouping: Grouping, gone: Sequence[str]) -> str:
    """The advice to drop some effects."""
    whole = _remaining(grouping)
    rest = _remaining(grouping, gone)
    if not rest:
        return f"Drop {whole} from the formula."
    if rest == whole or any("[" in name for name in gone):
        return f"Try {_written(grouping, [[INTERCEPT]])} in place of {whole}."
    return f"Write {rest} in place of {whole}."


def in_the_data(sample: Sample, grouping: Grouping) -> Iterator[Problem]:
    """Reasons, seen before any fit, why a factor's variances cannot be estimated well."""
    name, names = grouping.name, grouping.names
    if (most := np.bincount(grouping.codes, sample.weights).max()) <= 1:
        yield (
            f"{name!r} has one row for each level, so only the shape of the link tells its "
            "variance from the latent noise, and the size of every coefficient is doubtful. "
            + _without(grouping, names),
            InferenceWarning,
        )
        return
    if most <= len(names):
        yield (
            f"No level of {name!r} has more rows than its {len(names)} random effects, so their "
            "variances are hard to tell from the latent noise, and the size of every coefficient "
            f"is doubtful. {_without(grouping, names[1:])}",
            InferenceWarning,
        )
    if INTERCEPT in names and _constant_within(sample.y, grouping):
        yield (
            f"Separation by {name!r}: the response never varies within one of its levels, so its "
            "variance runs to infinity, and the estimates and standard errors mean nothing. Fit "
            f"clm to one row for each level of {name!r}.",
            SeparationWarning,
        )
    if grouping.count < FEW_LEVELS:
        as_fixed = ":".join(f"C({quote(column)})" for column in grouping.columns)
        yield (
            f"{name!r} has only {grouping.count} levels, too few to estimate a variance well: it "
            "tends to be too small, and so do the standard errors of what varies between them. "
            f"Consider the fixed term {as_fixed} instead.",
            InferenceWarning,
        )
    z = grouping.z(sample.frame)
    fixed = [
        n for j, n in enumerate(names) if np.ptp(z[:, j]) and _constant_within(z[:, j], grouping)
    ]
    if fixed:
        yield (
            f"The random slope of {listing(fixed)} has a covariate that is constant within each "
            f"level of {name!r}, so no level has a slope of its own: it only lets the variance "
            f"change with the covariate. {_without(grouping, fixed)}",
            InferenceWarning,
        )


def snapped(grouping: Grouping, entries: Array) -> tuple[Array, bool]:
    """Λ's entries with no negative diagonal and tiny variances at zero; and whether any is."""
    root, singular = np.zeros(grouping.basis.shape), False
    root[tuple(grouping.free)] = entries
    for at in grouping.blocks:
        block = root[np.ix_(at, at)]
        left, sizes, _ = np.linalg.svd(block)
        if sizes.min() < ZERO:
            kept = left * sizes * (sizes >= ZERO)
            singular, block = True, np.asarray(np.linalg.qr(kept.T, mode="r")).T
        root[np.ix_(at, at)] = block * np.where(block.diagonal() < 0, -1.0, 1.0)
    return root[tuple(grouping.free)], singular


def on_the_boundary(grouping: Grouping, entries: Array) -> Iterator[Problem]:
    """Names each variance of zero and each correlation of ±1, given `snapped` entries."""
    root, name = grouping.root(entries), grouping.name
    valid = "The fixed effects and their standard errors are valid, and are those of that limit."
    zero = [n for n, row in zip(grouping.names, root, strict=True) if not row.any()]
    if zero:
        yield (
            f"The variance of {listing(zero)} by {name!r} is estimated at zero. {valid} "
            + _without(grouping, zero),
            InferenceWarning,
        )
    for at in grouping.blocks:
        names, block = [grouping.names[j] for j in at], root[np.ix_(at, at)]
        rank = np.linalg.matrix_rank(np.linalg.solve(grouping.basis[np.ix_(at, at)], block), 1e-9)
        if not 0 < rank < len(at):
            continue
        what = f"The effects {listing(names)} by {name!r} vary in only {rank} of their dimensions"
        if len(at) == 2:
            pair, sign = f"{names[0]!r} and {names[1]!r}", np.sign(block[0] @ block[1])
            what = f"The correlation of {pair} by {name!r} is estimated at {sign:+.0f}"
        simpler = f"{_written(grouping, [names], '||')} or {_written(grouping, [[INTERCEPT]])}"
        yield f"{what}. {valid} Try the simpler {simpler}.", InferenceWarning
