"""Chooses a model's rows: subset, missing values, weights and responses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Data, Levels, Missing, Names, NaValues, WeightType
from ordmodels.errors import InputError, check_choice, counted, listing
from ordmodels.formula.columns.frames import align, as_frame, clean_columns, clean_frame
from ordmodels.formula.columns.na_values import by_column, with_missing, without
from ordmodels.formula.designs.factors import Factor, as_numbers
from ordmodels.formula.evaluation.namespace import caller_names
from ordmodels.formula.rows.data_checks import (
    check_bytes,
    check_responses,
    check_sample,
    check_subset,
)
from ordmodels.formula.rows.formulas import FormulaReader
from ordmodels.formula.rows.response import encode_response
from ordmodels.formula.rows.sample import Sample
from ordmodels.formula.rows.subsets import Subset, subset_mask
from ordmodels.formula.survey import Survey, SurveyDesign, read_survey

Reading = Literal["ordinal", "nominal", "continuous", "raw"]
#: From pandas 3 on, a shallow copy does not follow later edits of the original.
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def prepare(
    formula: str,
    data: Data,
    *,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Subset | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
    survey: Survey | SurveyDesign | None = None,
    formulas: Mapping[Any, str | None] | None = None,
    columns: Mapping[str, Column | None] | None = None,
    response: Reading = "ordinal",
    several: bool = False,
    cutoff: bool = False,
    keep_missing_covariates: bool = False,
    keep_skipped: bool = False,
) -> Sample:
    """Read the rows that a model will use.

    The keywords up to `survey` are the user's. A model whose units have several rows reads that
    itself, with `read_survey`. The others are the model's:

    formulas
        Its further one-sided formulas, such as ``{"scale": "~ z"}``. All use the same rows.
    columns
        Its per-row options, such as ``{"groups": "id"}``: each a column's name, values, or None.
    response
        "ordinal", "nominal" (no order needed), "continuous" (any number of levels), or "raw" to
        leave `responses` and `y` empty.
    several
        Whether the left side may have several responses. `levels` may then be a dict by name.
    cutoff
        Whether the formulas may use `cutoff`.
    keep_missing_covariates
        Whether rows stay when only covariates are missing.
    keep_skipped
        Whether rows stay that lack some responses, but not all. Their codes are then -1.
    """
    check_choice("missing", missing, get_args(Missing))
    sample = Sample()
    sample.weight_type = check_choice("weight_type", weight_type, get_args(WeightType))
    frame = as_frame(data)
    names = caller_names(namespace)
    of_survey = read_survey({"survey": survey, "weights": weights, "na_values": na_values}, frame)
    if of_survey:
        survey = of_survey["survey"]
        weights = of_survey["weights"]
        sample.weight_type = of_survey["weight_type"]
    design = survey if isinstance(survey, SurveyDesign) else None

    # The columns that the model reads.
    offered = {**(columns or {}), "weights": weights}
    options = {option: values for option, values in offered.items() if values is not None}
    given = _read_options(sample, options, frame)
    reader = FormulaReader(frame, names, cutoff, takes_offset="offset" in offered)
    taken = _not_for_the_dot(sample, options, subset, design)
    sample.formula, sample.formulas = reader.formulas(formula, formulas or {}, taken, several)
    sample.factors = reader.factors
    if reader.offset and "offset" in options:
        raise InputError("There is an offset in the formula and in offset=. Give it in one place.")
    given |= reader.variables()
    frame, given = _apply_na_values(sample, na_values, frame, given)
    sample.source = frame.copy(deep=not _COPIES_ON_WRITE)

    # Its rows.
    targets = [reader.factors[code] for code in sample.formula.responses]
    complete = targets if keep_missing_covariates else [*targets, *reader.used]
    if keep_skipped:
        complete = [factor for factor in complete if factor not in targets]
    required = [name for factor in complete for name in factor.required]
    required += sample.columns.values()
    chosen = subset_mask(subset, frame, names, required)
    _choose_rows(sample, given, chosen, required, missing, targets if keep_skipped else [])
    sample.index = frame.index if sample.nobs == len(frame) else frame.index[sample.positions]
    sample.weights = _weights(sample) if sample.weighted else np.ones(sample.nobs)
    sample.total_weight = float(sample.weights.sum())
    if reader.offset:
        _add_offset(sample, reader.offset)
    check_bytes(sample.factors.values(), given)
    check_sample(sample)
    if isinstance(subset, str):
        check_subset(sample, subset, frame)

    # Its responses.
    sample.responses = []
    sample.y = np.empty((sample.nobs, 0), dtype=np.intp)
    if response != "raw":
        _encode(sample, targets, levels, response, several)
    sample.notes = [note for target in sample.responses for note in target.notes]
    if design is not None:
        _add_survey(sample, design)
    return sample


def _read_options(
    sample: Sample, options: Mapping[str, Column], frame: pd.DataFrame
) -> dict[str, pd.Series]:
    """Name a column for each per-row option, and return those columns."""
    sample.columns = {}
    given = {}
    for option, values in options.items():
        name = values if isinstance(values, str) else f"({option})"
        sample.columns[option] = name
        given[name] = align(values, frame, option)
    return given


def _not_for_the_dot(
    sample: Sample,
    options: Mapping[str, Column],
    subset: Subset | None,
    design: SurveyDesign | None,
) -> list[Any]:
    """The columns that have another role, and that a formula's ``.`` therefore leaves out."""
    taken: list[Any] = list(sample.columns.values())
    taken += [values.name for values in options.values() if isinstance(values, pd.Series)]
    if isinstance(subset, str):
        taken.append(subset)
    if design:
        taken += design.columns
    return taken


def _apply_na_values(
    sample: Sample, na_values: NaValues | None, frame: pd.DataFrame, given: dict[str, pd.Series]
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The frame and the model's columns, with the codes of ``na_values=`` missing."""
    variables = [name for factor in sample.factors.values() for name in factor.variables]
    codes = by_column(na_values, variables, [*frame.columns, *given])
    sample.na_values = codes or None
    recoded = {name: without(given[name], codes[name]) for name in given if codes.get(name)}
    return with_missing(frame, codes), given | recoded


def _choose_rows(
    sample: Sample,
    given: Mapping[str, pd.Series],
    chosen: np.ndarray,
    required: Iterable[str],
    missing: Missing,
    skippable: list[Factor],
) -> None:
    """Keep the usable rows among those `chosen`. A row needs one of the `skippable` responses."""
    sample.dropped = {} if chosen.all() else {"outside the subset": int((~chosen).sum())}
    sample.positions = np.flatnonzero(chosen)
    sample.frame = _clean_rows(given, sample.positions, len(chosen))
    keep = _usable_rows(sample, dict.fromkeys(required), missing)
    if skippable:
        unanswered = keep & np.all([_skipped(sample, target) for target in skippable], axis=0)
        if unanswered.any():
            sample.dropped["missing every response"] = int(unanswered.sum())
            keep &= ~unanswered
    if not keep.any():
        raise _no_rows_error(sample.dropped, len(chosen))
    if not keep.all():
        # Read again, since a column's type can depend on whether it has missing values.
        sample.positions = sample.positions[keep]
        del sample.frame
        sample.frame = _clean_rows(given, sample.positions, len(chosen))
    sample.nobs = len(sample.positions)


def _clean_rows(given: Mapping[str, pd.Series], positions: np.ndarray, rows: int) -> pd.DataFrame:
    """A clean frame of these positions in columns that have so many `rows`."""
    if len(positions) == rows:
        return clean_columns(given, rows)
    source = pd.DataFrame({name: column.array for name, column in given.items()}, copy=False)
    return clean_frame(source.iloc[positions], given)


def _no_rows_error(dropped: Mapping[str, int], rows: int) -> InputError:
    message = f"No rows are left to fit: the data have {counted(rows, 'row')}"
    if dropped:
        reasons = "; ".join(f"{count:,} {why}" for why, count in dropped.items())
        message += f" ({reasons}). Check subset=, and drop empty columns from the formula"
    return InputError(f"{message}.")


def _usable_rows(sample: Sample, required: Iterable[str], missing: Missing) -> np.ndarray:
    """The complete rows with positive weight. Each other row is counted under its first reason."""
    keep = np.ones(len(sample.frame), dtype=bool)
    for name in required:
        column = sample.frame[name]
        if column.dtype == np.float64:  # numpy takes half the time that pandas does
            gaps = np.isnan(column.to_numpy()) & keep
        else:
            gaps = pd.isna(column.array) & keep
        count = int(np.count_nonzero(gaps))
        if not count:
            continue
        if missing == "raise":
            raise InputError(
                f"{name!r} is missing in {counted(count, 'row')}. Fill them in, or pass "
                'missing="drop" to leave them out.'
            )
        sample.dropped[f"missing {name}"] = count
        keep &= ~gaps
    if sample.weighted:
        weightless = (_weights(sample) == 0) & keep
        if weightless.any():
            sample.dropped["of zero weight"] = int(weightless.sum())
            keep &= ~weightless
    return keep


def _skipped(sample: Sample, target: Factor) -> np.ndarray:
    """The rows that lack a column which this response needs."""
    return sample.frame[list(target.required)].isna().any(axis=1).to_numpy()


def _add_offset(sample: Sample, factor: Factor) -> None:
    """Put the formula's offset where one from ``offset=`` would be."""
    if factor.is_column:
        sample.columns["offset"] = factor.name
        return
    name = f"offset({factor.code})"
    values = factor.learn(sample.frame)[0]
    if factor.levels is not None or factor.width > 1:
        raise InputError(f"{name} must give one number for each row. Convert it.")
    sample.columns["offset"] = name
    sample.offset_factor = factor
    sample.frame[name] = values[:, 0]


def _add_survey(sample: Sample, design: SurveyDesign) -> None:
    """Make the kept rows a domain of the survey."""
    sample.survey = design.domain(sample.positions)
    note = design.note
    if sample.dropped:
        note += " Rows that were left out still count in the design."
    sample.notes.append(note)


def _weights(sample: Sample) -> np.ndarray:
    name = sample.columns["weights"]
    role = "weights" if name == "(weights)" else f"The weights column {name!r}"
    values = as_numbers(sample.column("weights"), role)
    negative = int((values < 0).sum())
    if negative:
        raise InputError(
            f"{role} is negative in {counted(negative, 'row')}, down to {np.nanmin(values):g}. "
            "Weights must be zero or more; if that value means missing, set it to NaN."
        )
    return values


def _encode(
    sample: Sample, targets: list[Factor], levels: Levels | None, reading: Reading, several: bool
) -> None:
    """Find each response's levels, and each row's code on them (-1 where it was skipped)."""
    names = [target.name for target in targets]
    by_name = levels if isinstance(levels, Mapping) else dict.fromkeys(names, levels)
    unknown = [name for name in by_name if name not in names]
    if unknown:
        raise InputError(f"levels= names {listing(unknown)}, but the response is {listing(names)}.")
    codes = []
    for target in targets:
        skipped = _skipped(sample, target) if several else np.zeros(sample.nobs, dtype=bool)
        found, y = encode_response(
            _answers(sample, target, skipped),
            target.name,
            by_name.get(target.name),
            ordered=reading != "nominal",
            many=reading == "continuous",
        )
        found.factor = target
        sample.responses.append(found)
        if skipped.any():
            answered = y
            y = np.full(len(skipped), -1, dtype=answered.dtype)
            y[~skipped] = answered
        codes.append(y)
    sample.y = np.column_stack(codes) if several else codes[0]
    check_responses(sample, [name for name, order in by_name.items() if order is not None])


def _answers(sample: Sample, target: Factor, skipped: np.ndarray) -> pd.Series:
    """A response's clean values in the rows that did not skip it."""
    if skipped.all():
        raise InputError(f"No row has the response {target.name!r}. Leave it out.")
    frame = sample.frame
    if skipped.any():
        frame = clean_frame(frame[~skipped], target.variables)
    column = target.column(frame)
    target.check_defined(column.isna().to_numpy())
    return column
