"""What is doubtful in the random part of a fit, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ordmodels.aliases import Array
from ordmodels.errors import InferenceWarning, SeparationWarning, counted, listing
from ordmodels.formula import Design, Sample, quote
from ordmodels.mixed.reading.groupings import INTERCEPT, Grouping

Problem = tuple[str, type[Warning]]
FEW_LEVELS = 5
#: With fewer degrees of freedom between groups, a z test at 5% rejects in over 8% of trials.
FEW_DF = 18
#: A working standard deviation below this is zero.
ZERO = 1e-3
_STILL_VALID = "The fixed effects and their standard errors are valid, and are those of that limit."


def _constant_within(values: Array, grouping: Grouping) -> bool:
    """Whether all the rows of each group have the same value."""
    by_group = np.empty(grouping.count)
    by_group[grouping.codes] = values
    departures = np.abs(values - by_group[grouping.codes])
    return bool(departures.max() <= 1e-12 * np.ptp(values))


# Random terms as the user would type them


def _formula_terms(grouping: Grouping) -> dict[str, str]:
    """For each random slope, the term of the formula that it comes from."""
    found = {}
    for term in grouping.terms:
        # The names may start with an intercept, which the design lacks, so they align at the end.
        pairs = zip(reversed(term.names), reversed(term.design.column_terms), strict=False)
        for name, codes in pairs:
            found[name] = ":".join(codes)
    return found


def _written(grouping: Grouping, blocks: Sequence[Sequence[str]], bar: str = "|") -> str:
    """A random term for each of these sets of effects."""
    formula_terms = _formula_terms(grouping)
    factor = ":".join(quote(column) for column in grouping.columns)
    written = []
    for names in blocks:
        if not names:
            continue
        intercept = "1" if INTERCEPT in names else "0"
        slopes = dict.fromkeys(formula_terms[name] for name in names if name in formula_terms)
        effects = " + ".join([intercept, *slopes])
        written.append(f"({effects} {bar} {factor})")
    return " + ".join(written)


def _has_levels(names: Sequence[str]) -> bool:
    """Whether some effect is a factor's level, which cannot be written as a term of its own."""
    return any("[" in name for name in names)


def _remaining(grouping: Grouping, gone: Sequence[str] = ()) -> str:
    """A factor's random terms, less some effects."""
    written = []
    for term in grouping.terms:
        names = [name for name in term.names if name not in gone]
        if not names:
            continue
        if term.correlated:
            written.append(_written(grouping, [names]))
        elif _has_levels(names):
            written.append(_written(grouping, [names], "||"))
        else:
            written.append(_written(grouping, [[name] for name in names]))
    return " + ".join(written)


def _without(grouping: Grouping, gone: Sequence[str]) -> str:
    """The advice to drop some effects."""
    whole = _remaining(grouping)
    rest = _remaining(grouping, gone)
    if not rest:
        return f"Drop {whole} from the formula."
    if rest == whole or _has_levels(gone):
        return f"Try {_written(grouping, [[INTERCEPT]])} in place of {whole}."
    return f"Write {rest} in place of {whole}."


# What the data show before any fit


def in_the_data(sample: Sample, grouping: Grouping) -> Iterator[Problem]:
    """Reasons, seen before any fit, why a factor's variances cannot be estimated well."""
    name = grouping.name
    names = grouping.names
    sizes = np.bincount(grouping.codes, sample.weights)
    if sizes.max() <= 1:
        message = (
            f"{name!r} has one row for each level, so only the shape of the link tells its "
            "variance from the latent noise, and the size of every coefficient is doubtful. "
            f"{_without(grouping, names)}"
        )
        yield message, InferenceWarning
        return

    z = grouping.z(sample.frame)
    constant = np.array([_constant_within(column, grouping) for column in z.T])
    if sizes.max() <= len(names) and (sizes <= _effects_by_group(grouping, z, constant)).all():
        message = (
            f"No level of {name!r} has more rows than its {len(names)} random effects, so their "
            "variances are hard to tell from the latent noise, and the size of every coefficient "
            f"is doubtful. {_without(grouping, names[1:])}"
        )
        yield message, InferenceWarning
    by_arm = _is_variance_by_arm(grouping, z, constant)
    if (INTERCEPT in names or by_arm) and _constant_within(sample.y, grouping):
        message = (
            f"Separation by {name!r}: the response never varies within one of its levels, so its "
            "variance runs to infinity, and the estimates and standard errors mean nothing. Fit "
            f"clm to one row for each level of {name!r}."
        )
        yield message, SeparationWarning
    if grouping.count < FEW_LEVELS:
        as_fixed = ":".join(f"C({quote(column)})" for column in grouping.columns)
        message = (
            f"{name!r} has only {grouping.count} levels, too few to estimate a variance well: it "
            "tends to be too small, and so do the standard errors of what varies between them. "
            f"Consider the fixed term {as_fixed} instead."
        )
        yield message, InferenceWarning
    slopes = [names[j] for j in np.flatnonzero(constant) if np.ptp(z[:, j])]
    if slopes and not by_arm:
        message = (
            f"The random slope of {listing(slopes)} has a covariate that is constant within each "
            f"level of {name!r}, so no level has a slope of its own: it only lets the variance "
            f"change with the covariate. {_without(grouping, slopes)}"
        )
        yield message, InferenceWarning


def _effects_by_group(grouping: Grouping, z: Array, constant: np.ndarray) -> np.ndarray:
    """How many effects act on each group. Those that are `constant` within groups act as one."""
    acts = np.column_stack([np.bincount(grouping.codes, column != 0) > 0 for column in z.T])
    return np.asarray(acts[:, ~constant].sum(axis=1) + acts[:, constant].any(axis=1))


def _is_variance_by_arm(grouping: Grouping, z: Array, constant: np.ndarray) -> bool:
    """Whether the `constant` effects are uncorrelated intercepts, each for groups of its own."""
    indicators = z[:, constant]
    is_one = np.isclose(indicators, 1.0)
    if not constant.any() or not (is_one | np.isclose(indicators, 0.0)).all():
        return False
    uncorrelated = all(constant[block].sum() <= 1 for block in grouping.blocks)
    return uncorrelated and bool(is_one.sum(axis=1).max() == 1)


def few_groups(design: Design, x: Array, grouping: Grouping) -> Iterator[Problem]:
    """Names the fixed terms that are compared between too few groups for a z test.

    The correction is the one that is exact in a balanced linear mixed model: it undoes the bias
    of the maximum-likelihood variance, and takes the degrees of freedom between groups.
    """
    count = grouping.count
    if count < FEW_LEVELS or count - 1 - x.shape[1] >= FEW_DF:  # the first has its own warning
        return
    constant = np.array([_constant_within(column, grouping) for column in x.T], dtype=bool)
    constant &= np.ptp(x, axis=0) > 0
    terms = [term for term, at in design.terms.items() if constant[design.row_column[at]].all()]
    df = count - 1 - int(constant.sum())
    if not terms or df >= FEW_DF:
        return
    if df < 1:
        remedy = "No degree of freedom is left between them: remove such terms."
    else:
        critical = special.stdtrit(df, 0.975) * np.sqrt(count / df)
        remedy = (
            f"With {counted(df, 'degree')} of freedom between them, a test at 5% or a 95% "
            f"interval needs about {critical:.2f} standard errors, and not 1.96."
        )
    message = (
        f"{grouping.name!r} has only {count} levels, and there is no variation within them in "
        f"{listing(terms)}. The p-values of such a term are too small, and its intervals too "
        f"narrow. {remedy}"
    )
    yield message, InferenceWarning


# Estimates on the boundary


def snapped(grouping: Grouping, entries: Array) -> tuple[Array, bool]:
    """Λ's entries with no negative diagonal and tiny variances at zero; and whether any is."""
    root = np.zeros(grouping.basis.shape)
    root[tuple(grouping.free)] = entries
    singular = False
    for positions in grouping.blocks:
        cells = np.ix_(positions, positions)
        block = root[cells]
        directions, deviations, _ = np.linalg.svd(block)
        if deviations.min() < ZERO:
            singular = True
            kept = directions * np.where(deviations >= ZERO, deviations, 0.0)
            block = np.asarray(np.linalg.qr(kept.T, mode="r")).T
        root[cells] = block * np.where(block.diagonal() < 0, -1.0, 1.0)
    return root[tuple(grouping.free)], singular


def on_the_boundary(grouping: Grouping, entries: Array) -> Iterator[Problem]:
    """Names each variance of zero and each correlation of ±1, given `snapped` entries."""
    root = grouping.root(entries)
    zero = [name for name, row in zip(grouping.names, root, strict=True) if not row.any()]
    if zero:
        message = (
            f"The variance of {listing(zero)} by {grouping.name!r} is estimated at zero. "
            f"{_STILL_VALID} {_without(grouping, zero)}"
        )
        yield message, InferenceWarning
    for positions in grouping.blocks:
        cells = np.ix_(positions, positions)
        working = np.linalg.solve(grouping.basis[cells], root[cells])
        rank = int(np.linalg.matrix_rank(working, 1e-9))
        if 0 < rank < len(positions):
            names = [grouping.names[j] for j in positions]
            yield _degenerate(grouping, names, root[cells], rank), InferenceWarning


def _degenerate(grouping: Grouping, names: list[str], root: Array, rank: int) -> str:
    """The warning for correlated effects whose covariance, with this root, is singular."""
    by = f"by {grouping.name!r}"
    if len(names) == 2:
        sign = np.sign(root[0] @ root[1])
        what = f"The correlation of {names[0]!r} and {names[1]!r} {by} is estimated at {sign:+.0f}"
    else:
        what = f"The effects {listing(names)} {by} vary in only {rank} of their dimensions"
    uncorrelated = _written(grouping, [names], "||")
    intercept_alone = _written(grouping, [[INTERCEPT]])
    return f"{what}. {_STILL_VALID} Try the simpler {uncorrelated} or {intercept_alone}."
