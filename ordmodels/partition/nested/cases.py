"""Long choice data, read into cases that each choose exactly one of several alternatives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula import (
    Formula,
    Response,
    Sample,
    align,
    as_frame,
    as_numbers,
    clean,
    encode_response,
    factorize,
    prepare,
    subset_mask,
)
from ordmodels.formula.labels import folded
from ordmodels.formula.namespace import caller_names
from ordmodels.partition.nested.utilities import check_nest_names, read_nests

_CHOSEN = {0.0: 0, "no": 0, "n": 0, "false": 0, 1.0: 1, "yes": 1, "y": 1, "true": 1}


@dataclass
class Cases:
    """The sample, whose `y` says whether a row was chosen, and each row's codes."""

    sample: Sample
    alternatives: Response
    nests: dict[str, list[int]]
    by_nest: dict[str, Formula]
    case: np.ndarray
    alternative: np.ndarray


def read_chosen(column: pd.Series, name: str) -> np.ndarray:
    """1 where the row was chosen, 0 where not, and -1 where that is missing."""
    codes, labels = factorize(column)
    if stray := [label for label in labels if folded(label) not in _CHOSEN]:
        raise InputError(
            f"The response {name!r} must say whether the row was chosen, as 1/0, True/False or "
            f"yes/no, and it has {listing(stray, 5)}. If it names the choice, make a column "
            "such as data[choice] == data[alternative]."
        )
    return np.array([*(_CHOSEN[folded(label)] for label in labels), -1])[codes]


def check_per_case(values: np.ndarray, case: np.ndarray, role: str, remedy: str) -> None:
    """Refuse numbers that differ within a case, by more than rounding."""
    known = ~np.isnan(values) & (case >= 0)
    values, case = values[known], case[known]
    one = np.empty(case.max(initial=0) + 1)
    one[case] = values
    differs = np.abs(values - one[case]) > 1e-12 * np.abs(values).max(initial=0)
    if differs.any():
        count = counted(len(np.unique(case[differs])), "case")
        raise InputError(f"{role} differs between the rows of one case, in {count}. {remedy}")


def check_once(case: np.ndarray, alternative: np.ndarray, cases: Any, labels: list[Any]) -> None:
    """Refuse a case that has an alternative twice."""
    twice = pd.Series(case.astype(np.int64) * len(labels) + alternative).duplicated().to_numpy()
    if twice.any():
        row = int(twice.argmax())
        raise InputError(
            f"Case {listing([cases[case[row]]])} has the alternative {labels[alternative[row]]!r} "
            f"twice ({counted(twice.sum(), 'such row')} in all). If a person chooses several "
            "times, give each occasion its own case."
        )


def gaps_in(sample: Sample, frame: pd.DataFrame, formula: Formula) -> dict[str, np.ndarray]:
    """For each column that a formula cannot do without, where it is missing."""
    names = (name for code in formula.codes for name in sample.factors[code].required)
    return {name: frame[name].isna().to_numpy() for name in names}


def nest_key(name: Any) -> str:
    """Where `Sample.formulas` keeps a nest's own formula."""
    return f"by_nest[{str(name)!r}]"


def read_cases(
    formula: str,
    data: Any,
    columns: Mapping[str, Any],
    nests: Any,
    chooser: str | None,
    by_nest: Any,
    common: Mapping[str, Any],
) -> Cases:
    table, options = as_frame(data), dict(common)
    levels = options.pop("levels", None)
    if isinstance(nests, Mapping) and by_nest is not None:
        by_nest = by_nest if isinstance(by_nest, Mapping) else dict.fromkeys(nests, by_nest)
        check_nest_names("by_nest", by_nest, [str(name) for name in nests])
    own = by_nest if isinstance(by_nest, Mapping) else {}
    formulas = {"chooser": chooser} | {nest_key(name): text for name, text in own.items()}
    offered = subset_mask(options.get("subset"), table, caller_names(options.get("namespace")))
    sample = prepare(
        formula,
        table,
        formulas=formulas,
        columns=columns,
        response="raw",
        keep_missing_covariates=True,
        **options,
    )
    factor, name = sample.factors[sample.formula.responses[0]], sample.columns["alternative"]
    sample.y = read_chosen(factor.column(sample.frame), factor.name)
    factor.check_defined(sample.y < 0)
    every_case, labels = pd.factorize(clean(align(columns["case"], table, "case")))
    if sample.weighted:
        weights = as_numbers(clean(align(options["weights"], table, "weights"))[offered], "weights")
        check_per_case(weights, every_case[offered], "weights", "Give each case one weight.")
    case = every_case[sample.positions]
    first, alternative = encode_response(sample.column("alternative"), name, levels, ordered=False)
    check_once(case, alternative, labels, first.levels)
    if len(several := np.flatnonzero(np.bincount(case, sample.y) > 1)):
        raise InputError(
            f"Case {listing(labels[several], 5)} chose more than one alternative. Each case must "
            "choose one; if a person chooses several times, give each occasion its own case."
        )

    everyone = clean(align(columns["alternative"], table, "alternative"))
    known = [*first.levels, *first.unused]
    known += [label for label in factorize(everyone[~offered])[1] if label not in known]
    members = {} if nests is None else read_nests(nests, first.levels, known)
    parsed = {str(name): sample.formulas[nest_key(name)] for name in own}
    reads = [
        (f, np.ones(len(case), bool)) for f in (sample.formula, sample.formulas.get("chooser"))
    ]
    reads += [(f, np.isin(alternative, members[name])) for name, f in parsed.items()]
    offered = offered.copy()
    offered[sample.positions] = False
    keep = _whole_cases(sample, case, every_case[offered], reads, options.get("missing", "drop"))

    sample = sample.take(keep)
    order = [*first.levels, *first.unused]
    found, alternative = encode_response(sample.column("alternative"), name, order, ordered=False)
    sample.notes += found.notes
    members = {} if nests is None else read_nests(nests, found.levels, known)
    return Cases(sample, found, members, parsed, pd.factorize(case[keep])[0], alternative)


def _whole_cases(
    sample: Sample, case: np.ndarray, broken: np.ndarray, reads: list[Any], missing: str
) -> np.ndarray:
    """The rows of the usable cases. `broken` has the cases that have already lost a row."""
    keep = np.ones(len(case), dtype=bool)

    def drop(rows: np.ndarray, reason: str) -> int:
        if count := int((rows & keep).sum()):
            sample.dropped[reason] = sample.dropped.get(reason, 0) + count
            keep[rows] = False
        return count

    for formula, rows in reads:
        for name, gaps in gaps_in(sample, sample.frame, formula).items() if formula else ():
            if (count := drop(gaps & rows, f"missing {name}")) and missing == "raise":
                raise InputError(
                    f"{name!r} is missing in {counted(count, 'row')}. Fill them in, or pass "
                    'missing="drop" to leave their cases out.'
                )
    drop(np.isin(case, np.append(broken, case[~keep])), "in a case with an incomplete row")
    undecided = (np.bincount(case, sample.y) == 0)[case] & keep
    if drop(undecided, "in a case that chose none") and "outside the subset" not in sample.dropped:
        cases = counted(len(np.unique(case[undecided])), "case")
        warn(f"Left out {cases} in which no alternative was chosen.", DataWarning)
    drop((np.bincount(case) == 1)[case], "in a case with one alternative")
    if not keep.any():
        reasons = "; ".join(f"{count:,} {why}" for why, count in sample.dropped.items())
        raise InputError(
            f"No cases are left to fit (rows: {reasons}). The data need a row for each "
            "alternative of each case, with one of them chosen."
        )
    return keep
