"""Long choice data, read into cases that each choose exactly one of several alternatives."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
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
from ordmodels.formula.columns.labels import folded
from ordmodels.formula.columns.na_values import by_column, with_missing
from ordmodels.formula.evaluation.namespace import caller_names
from ordmodels.formula.language.syntax import has_bar, parse
from ordmodels.formula.survey import read_survey
from ordmodels.partition.nested.kernel.likelihood import Choices
from ordmodels.partition.nested.reading.utilities import Utilities, check_nest_names, read_nests
from ordmodels.stored import Stored

_CHOSEN = {0.0: 0, "no": 0, "n": 0, "false": 0, 1.0: 1, "yes": 1, "y": 1, "true": 1}


@dataclass(eq=False)
class Cases(Stored, tag="nested.cases", rows="case alternative"):
    """The sample, whose `y` says whether a row was chosen, and each row's codes."""

    sample: Sample
    #: The alternatives, as the levels of what is predicted.
    alternatives: Response
    #: Each nest's alternatives, as positions. Empty for conditional logit.
    nests: dict[str, list[int]]
    case: np.ndarray
    alternative: np.ndarray
    count: int
    total_weight: float
    #: The columns that describe the case, and so have one value in all its rows.
    constant: list[Hashable]

    def nest_of(self) -> np.ndarray:
        """Each alternative's nest. Conditional logit has one nest, with λ = 1."""
        nest = np.zeros(len(self.alternatives.levels), dtype=np.intp)
        for position, members in enumerate(self.nests.values()):
            nest[members] = position
        return nest

    def arrays(self, utilities: Utilities, weights: Array) -> tuple[Array, Choices, np.ndarray]:
        """The design and the choices of the rows with a weight, and which rows they are."""
        nest = self.nest_of()[self.alternative]
        order = np.lexsort((nest, self.case))
        order = order[weights[order] > 0]
        x = utilities.build(self.sample.frame, self.alternative)[order]
        choices = Choices(self.case[order], nest[order], self.sample.y[order], weights[order])
        return x, choices, order


def read_chosen(column: pd.Series, name: str) -> np.ndarray:
    """1 where the row was chosen, 0 where not, and -1 where that is missing."""
    codes, labels = factorize(column)
    stray = [label for label in labels if folded(label) not in _CHOSEN]
    if stray:
        raise InputError(
            f"The response {name!r} must say whether the row was chosen, as 1/0, True/False or "
            f"yes/no, and it has {listing(stray, 5)}. If it names the choice, make a column "
            "such as data[choice] == data[alternative]."
        )
    chosen = [_CHOSEN[folded(label)] for label in labels]
    return np.array([*chosen, -1])[codes]


def check_per_case(values: np.ndarray, case: np.ndarray, role: str, remedy: str) -> None:
    """Refuse numbers that differ within a case, by more than rounding."""
    known = ~np.isnan(values) & (case >= 0)
    values = values[known]
    case = case[known]
    one_of_each_case = np.empty(case.max(initial=0) + 1)
    one_of_each_case[case] = values
    differs = np.abs(values - one_of_each_case[case]) > 1e-12 * np.abs(values).max(initial=0)
    if differs.any():
        count = counted(len(np.unique(case[differs])), "case")
        raise InputError(f"{role} differs between the rows of one case, in {count}. {remedy}")


def check_once(
    case: np.ndarray, alternative: np.ndarray, cases: pd.Index, labels: list[Any]
) -> None:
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
    gaps = {}
    for code in formula.codes:
        for name in sample.factors[code].required:
            gaps[name] = frame[name].isna().to_numpy()
    return gaps


def nest_key(name: Hashable) -> str:
    """Where `Sample.formulas` keeps a nest's own formula."""
    return f"by_nest[{str(name)!r}]"


def read_cases(
    formula: str,
    data: Data,
    columns: Mapping[str, Any],
    nests: object,
    chooser: str | None,
    by_nest: str | Mapping[Any, str] | None,
    common: Mapping[str, Any],
) -> Cases:
    """The usable cases of long data.

    `columns` has the options case and alternative, and `common` the keywords that all models share.
    """
    table = as_frame(data)
    options = dict(common)
    levels = options.pop("levels", None)
    if isinstance(options.get("na_values"), Mapping):
        table = with_missing(table, by_column(options["na_values"], [], table.columns))
    _refuse_parts(formula, table)
    nest_formulas = _nest_formulas(nests, by_nest)
    formulas = {"chooser": chooser} | {nest_key(nest): text for nest, text in nest_formulas.items()}
    options |= read_survey(options, table, align(columns["case"], table, "case"))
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
    response = sample.factors[sample.formula.responses[0]]
    sample.y = read_chosen(response.column(sample.frame), response.name)
    response.check_defined(sample.y < 0)

    every_case, case_labels = pd.factorize(clean(align(columns["case"], table, "case")))
    if sample.weighted:
        weights = as_numbers(clean(align(options["weights"], table, "weights"))[offered], "weights")
        check_per_case(weights, every_case[offered], "weights", "Give each case one weight.")
    case = every_case[sample.positions]
    name = sample.columns["alternative"]
    seen, alternative = encode_response(sample.column("alternative"), name, levels, ordered=False)
    check_once(case, alternative, case_labels, seen.levels)
    _check_one_choice(case, sample.y, case_labels)

    order = [*seen.levels, *seen.unused]
    every_alternative = clean(align(columns["alternative"], table, "alternative"))
    known = order + _outside_the_subset(every_alternative, offered, order)
    members = {} if nests is None else read_nests(nests, seen.levels, known)
    readers = _rows_by_formula(sample, alternative, members, nest_formulas)
    lost = offered.copy()
    lost[sample.positions] = False
    keep = _whole_cases(sample, case, every_case[lost], readers, options.get("missing", "drop"))
    return _kept_cases(sample.take(keep), case[keep], order, nests, known)


def _refuse_parts(formula: str, table: pd.DataFrame) -> None:
    if any(has_bar(code) for code in parse(formula).codes if code not in table):
        raise InputError(
            f"{formula!r} has parts joined by |, as in R's mlogit. Keep the alternatives' "
            'attributes in the formula, and give the chooser\'s own as chooser="~ income". For a '
            "slope for each alternative, write an interaction with its column."
        )


def _nest_formulas(nests: object, by_nest: str | Mapping[Any, str] | None) -> Mapping[Any, str]:
    """The formula of each nest that has its own. One text is for all the nests."""
    if isinstance(nests, Mapping) and by_nest is not None:
        if not isinstance(by_nest, Mapping):
            by_nest = dict.fromkeys(nests, by_nest)
        check_nest_names("by_nest", by_nest, [str(name) for name in nests])
    return by_nest if isinstance(by_nest, Mapping) else {}


def _check_one_choice(case: np.ndarray, chosen: np.ndarray, labels: pd.Index) -> None:
    several = np.flatnonzero(np.bincount(case, chosen) > 1)
    if len(several):
        raise InputError(
            f"Case {listing(labels[several], 5)} chose more than one alternative. Each case must "
            "choose one; if a person chooses several times, give each occasion its own case."
        )


def _outside_the_subset(column: pd.Series, offered: np.ndarray, levels: list[Any]) -> list[Any]:
    """The alternatives that only rows outside the subset have, and that are not among `levels`."""
    if offered.all():
        return []
    _, inside = factorize(column[offered])
    _, outside = factorize(column[~offered])
    return [label for label in outside if label not in inside and label not in levels]


def _rows_by_formula(
    sample: Sample,
    alternative: np.ndarray,
    members: Mapping[str, list[int]],
    nest_formulas: Mapping[Any, str],
) -> list[tuple[Formula, np.ndarray]]:
    """Each formula, with a mask of the rows that it reads."""
    all_rows = np.ones(len(alternative), dtype=bool)
    readers = [(sample.formula, all_rows)]
    if "chooser" in sample.formulas:
        readers.append((sample.formulas["chooser"], all_rows))
    for nest in nest_formulas:
        readers.append((sample.formulas[nest_key(nest)], np.isin(alternative, members[str(nest)])))
    return readers


def _whole_cases(
    sample: Sample,
    case: np.ndarray,
    broken: np.ndarray,
    readers: list[tuple[Formula, np.ndarray]],
    missing: str,
) -> np.ndarray:
    """The rows of the usable cases. `broken` has the cases that have already lost a row."""
    keep = np.ones(len(case), dtype=bool)

    def drop(rows: np.ndarray, reason: str) -> int:
        """Leave out these rows, and count under `reason` those that were still in."""
        count = int((rows & keep).sum())
        if count:
            sample.dropped[reason] = sample.dropped.get(reason, 0) + count
            keep[rows] = False
        return count

    for formula, rows in readers:
        for name, gaps in gaps_in(sample, sample.frame, formula).items():
            count = drop(gaps & rows, f"missing {name}")
            if count and missing == "raise":
                raise InputError(
                    f"{name!r} is missing in {counted(count, 'row')}. Fill them in, or pass "
                    'missing="drop" to leave their cases out.'
                )
    incomplete = np.append(broken, case[~keep])
    drop(np.isin(case, incomplete), "in a case with an incomplete row")

    undecided = (np.bincount(case, sample.y) == 0)[case] & keep
    drop(undecided, "in a case that chose none")
    if undecided.any() and "outside the subset" not in sample.dropped:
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


def _kept_cases(
    sample: Sample, case: np.ndarray, order: list[Any], nests: object, known: list[Any]
) -> Cases:
    """The cases of the rows that stay, numbered afresh, as are their alternatives."""
    name = sample.columns["alternative"]
    found, alternative = encode_response(sample.column("alternative"), name, order, ordered=False)
    sample.notes += found.notes
    members = {} if nests is None else read_nests(nests, found.levels, known)
    case, labels = pd.factorize(case)
    constant = _constant_within(sample.frame, case)
    total_weight = float(sample.weights @ sample.y)
    return Cases(sample, found, members, case, alternative, len(labels), total_weight, constant)


def _constant_within(frame: pd.DataFrame, case: np.ndarray) -> list[Hashable]:
    """The columns that have one value in all the rows of each case."""
    _, first_rows = np.unique(case, return_index=True)
    first_of_case = first_rows[case]
    constant = []
    for name, column in frame.items():
        codes, _ = pd.factorize(column)
        if (codes[first_of_case] == codes).all():
            constant.append(name)
    return constant
