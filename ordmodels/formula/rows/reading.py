"""Chooses a model's rows: subset, missing values, weights and responses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Data, Levels, Missing, Names, NaValues, WeightType
from ordmodels.errors import InputError, check_choice, counted, listing
from ordmodels.formula.columns.frames import (
    align,
    as_frame,
    clean,
    clean_columns,
    clean_frame,
    require,
)
from ordmodels.formula.columns.na_values import by_column, with_missing, without
from ordmodels.formula.designs.factors import Factor, as_numbers
from ordmodels.formula.evaluation.conditions import check_condition, evaluate_condition
from ordmodels.formula.evaluation.namespace import caller_names, is_callers
from ordmodels.formula.language.offsets import take_offset
from ordmodels.formula.language.syntax import Formula, parse
from ordmodels.formula.rows.data_checks import check_responses, check_sample, check_subset
from ordmodels.formula.rows.response import encode_response
from ordmodels.formula.rows.sample import Sample
from ordmodels.formula.survey import Survey, SurveyDesign, read_survey

Subset = Column | Callable[[pd.DataFrame], Column]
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
    frame, names = as_frame(data), caller_names(namespace)
    if read := read_survey({"survey": survey, "weights": weights, "na_values": na_values}, frame):
        survey, weights, sample.weight_type = read["survey"], read["weights"], read["weight_type"]
    design = survey if isinstance(survey, SurveyDesign) else None
    options = {k: v for k, v in {**(columns or {}), "weights": weights}.items() if v is not None}
    given = {option: align(values, frame, option) for option, values in options.items()}
    sample.columns = {k: v if isinstance(v, str) else f"({k})" for k, v in options.items()}
    given = {sample.columns[option]: values for option, values in given.items()}

    taken = [*given, *(v.name for v in options.values() if isinstance(v, pd.Series))]
    taken += [subset] if isinstance(subset, str) else []
    taken += design.columns if design else []
    reader = _Reader(frame, names, cutoff, takes_offset="offset" in (columns or {}))
    sample.formula, sample.formulas = reader.formulas(formula, formulas or {}, taken, several)
    sample.factors = reader.factors
    targets = [reader.factors[code] for code in sample.formula.responses]
    used = [*reader.factors.values(), *([reader.offset] if reader.offset else [])]
    if reader.offset and "offset" in options:
        raise InputError("There is an offset in the formula and in offset=. Give it in one place.")
    for name in dict.fromkeys(v for factor in used for v in factor.variables):
        vector = reader.vectors.get(name)
        given[name] = require(frame, name, "The formula") if vector is None else vector
    variables = [name for factor in reader.factors.values() for name in factor.variables]
    codes = by_column(na_values, variables, [*frame.columns, *given])
    sample.na_values, frame = codes or None, with_missing(frame, codes)
    given |= {name: without(given[name], codes[name]) for name in given if codes.get(name)}
    sample.source = frame.copy(deep=not _COPIES_ON_WRITE)

    def rows_at(positions: np.ndarray) -> pd.DataFrame:
        if len(positions) == len(frame):
            return clean_columns(given, len(frame))
        source = pd.DataFrame({k: v.array for k, v in given.items()}, copy=False)
        return clean_frame(source.iloc[positions], given)

    chosen = subset_mask(subset, frame, names)
    sample.dropped = {} if chosen.all() else {"outside the subset": int((~chosen).sum())}
    sample.positions = np.flatnonzero(chosen)
    sample.frame = rows_at(sample.positions)
    checked = targets if keep_missing_covariates else [*targets, *used]
    checked = [factor for factor in checked if not (keep_skipped and factor in targets)]
    required = [*(name for factor in checked for name in factor.required), *sample.columns.values()]
    keep = _usable_rows(sample, dict.fromkeys(required), missing)
    if keep_skipped and (silent := keep & np.all([_skipped(sample, t) for t in targets], 0)).any():
        sample.dropped["missing every response"] = int(silent.sum())
        keep &= ~silent
    if not keep.any():
        reasons = "; ".join(f"{n:,} {why}" for why, n in sample.dropped.items())
        hint = reasons and f" ({reasons}). Check subset=, and drop empty columns from the formula"
        rows = counted(len(frame), "row")
        raise InputError(f"No rows are left to fit: the data have {rows}{hint}.")
    if not keep.all():
        # Read again, since a column's type can depend on whether it has missing values.
        sample.positions = sample.positions[keep]
        del sample.frame
        sample.frame = rows_at(sample.positions)
    sample.nobs = len(sample.positions)
    sample.index = frame.index if sample.nobs == len(frame) else frame.index[sample.positions]
    sample.weights = _weights(sample) if sample.weighted else np.ones(sample.nobs)
    sample.total_weight = float(sample.weights.sum())

    if reader.offset:
        _add_offset(sample, reader.offset)
    check_sample(sample)
    if isinstance(subset, str):
        check_subset(sample, subset, frame)

    sample.responses, sample.y = [], np.empty((sample.nobs, 0), dtype=np.intp)
    if response != "raw":
        _encode(sample, targets, levels, response, several)
    sample.notes = [note for target in sample.responses for note in target.notes]
    if design is not None:
        sample.survey = design.domain(sample.positions)
        whole = " Rows that were left out still count in the design." * bool(sample.dropped)
        sample.notes.append(design.note + whole)
    return sample


class _Reader:
    """Parses a model's formulas, and binds their factors to the data."""

    def __init__(self, frame: pd.DataFrame, names: Names, cutoff: bool, takes_offset: bool) -> None:
        self.frame, self.names, self.cutoff = frame, names, cutoff
        self.columns = dict.fromkeys(frame.columns)
        self.takes_offset = takes_offset and not is_callers("offset", names, called=True)
        self.offset: Factor | None = None
        self.factors: dict[str, Factor] = {}
        #: The caller's own arrays that have a value for each row, and so serve as columns.
        self.vectors: dict[str, pd.Series] = {}

    def bind(self, code: str) -> Factor:
        if code in self.factors:
            return self.factors[code]
        columns = self.columns
        if code in self.frame.index.names:
            require(self.frame, code, "The formula")
        factor = Factor(code, columns, self.names, self.cutoff)
        vectors = {
            name: align(value, self.frame, name)
            for name, value in factor.namespace.items()
            if isinstance(value, pd.Series | np.ndarray | list | pd.Categorical)
            and getattr(value, "ndim", 1) == 1
            and len(value) == len(self.frame)
        }
        if vectors:
            self.vectors.update(vectors)
            factor = Factor(code, columns | dict.fromkeys(vectors), self.names, self.cutoff)
        if not (factor.variables or factor.on_cutoff):
            require(self.frame, code, "The formula")
        self.factors[code] = factor
        return factor

    def formulas(
        self, main: str, others: Mapping[Any, str | None], taken: list[Any], several: bool
    ) -> tuple[Formula, dict[Any, Formula]]:
        outline = parse(main)
        responses = outline.responses
        if not responses:
            raise InputError(f'The formula {main!r} has no response. Write it as "y ~ x".')
        if len(responses) > 1 and not several:
            raise InputError(
                f"This model takes one response, and {main!r} has {len(responses)}. "
                "For several, use ordgee or mvord_tree."
            )
        used = {*taken, *(name for code in responses for name in self.bind(code).variables)}
        if self.takes_offset and (offset := take_offset(outline, self.frame.columns)):
            self.offset = self.bind(offset)
            if offset not in responses:
                del self.factors[offset]
            used.update(self.offset.variables if self.offset.is_column else [])
        dot = [name for name in self.columns if name not in used]
        columns = self.frame.columns
        first = parse(main, dot, columns)
        if self.offset:
            take_offset(first, columns)
        rest = {key: parse(text, dot, columns) for key, text in others.items() if text is not None}
        for key, parsed in rest.items():
            if parsed.responses not in ([], responses):
                raise InputError(
                    f'The formula for {key} must be one-sided, as in "~ x", not {parsed.text!r}.'
                )
        for parsed in (first, *rest.values()):
            for code in parsed.codes:
                if code in responses:
                    raise InputError(
                        f"The response {code} is also a covariate. Remove it from the right side."
                    )
                self.bind(code)
        return first, rest


def subset_mask(
    subset: Subset | None, frame: pd.DataFrame, names: Names | None = None
) -> np.ndarray:
    """The rows that `subset` chooses: a mask, a condition as text, a function, or index labels."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(subset, str) and subset not in frame.columns:
        scope = dict(caller_names() if names is None else names)
        check_condition(subset, frame, scope)
        subset = evaluate_condition(subset, frame, scope)
    return _as_mask(subset(frame) if callable(subset) else subset, frame)


def _as_mask(subset: Column, frame: pd.DataFrame) -> np.ndarray:
    if np.ndim(subset) != 1 and not isinstance(subset, str | pd.MultiIndex):
        raise InputError('subset must be a mask, a condition such as "age > 30", or index labels.')
    listed = list(subset) if isinstance(subset, pd.MultiIndex) else subset
    values = clean(require(frame, subset) if isinstance(subset, str) else pd.Series(listed))
    present = values.dropna()
    if isinstance(subset, str) or (len(present) and pd.api.types.infer_dtype(present) == "boolean"):
        mask = clean(align(subset, frame, "subset"))
        if not mask.dropna().isin([True, False]).all():
            raise InputError(f"subset={subset!r} must be a column of True and False.")
        return mask.isin([True]).to_numpy()
    if present.duplicated().any() and present.isin([0, 1]).all():
        raise InputError(
            "subset holds 0 and 1, which could be a mask or index labels. Use .astype(bool)."
        )
    if len(absent := values[~values.isin(frame.index.to_flat_index())]):
        raise InputError(f"subset names {listing(absent)}, which the data's index does not have.")
    return np.asarray(frame.index.to_flat_index().isin(values))


def _usable_rows(sample: Sample, required: Iterable[str], missing: Missing) -> np.ndarray:
    """The complete rows with positive weight. Each other row is counted under its first reason."""
    keep = np.ones(len(sample.frame), dtype=bool)
    for name in required:
        gaps = pd.isna(sample.frame[name].array) & keep
        if count := int(np.count_nonzero(gaps)):
            if missing == "raise":
                raise InputError(
                    f"{name!r} is missing in {counted(count, 'row')}. Fill them in, or pass "
                    'missing="drop" to leave them out.'
                )
            sample.dropped[f"missing {name}"] = count
            keep &= ~gaps
    if sample.weighted and (zero := (_weights(sample) == 0) & keep).any():
        sample.dropped["of zero weight"] = int(zero.sum())
        keep &= ~zero
    return keep


def _skipped(sample: Sample, target: Factor) -> np.ndarray:
    """The rows that lack a column which this response needs."""
    return sample.frame[list(target.required)].isna().any(axis=1).to_numpy()


def _add_offset(sample: Sample, factor: Factor) -> None:
    """Put the formula's offset where one from ``offset=`` would be."""
    sample.columns["offset"] = name = factor.name if factor.is_column else f"offset({factor.code})"
    if not factor.is_column:
        values = factor.learn(sample.frame)[0]
        if factor.levels is not None or factor.width > 1:
            raise InputError(f"{name} must give one number for each row. Convert it.")
        sample.offset_factor, sample.frame[name] = factor, values[:, 0]


def _weights(sample: Sample) -> np.ndarray:
    name = sample.columns["weights"]
    role = "weights" if name == "(weights)" else f"The weights column {name!r}"
    values = as_numbers(sample.column("weights"), role)
    if negative := int((values < 0).sum()):
        raise InputError(
            f"{role} is negative in {counted(negative, 'row')}, down to {np.nanmin(values):g}. "
            "Weights must be zero or more; if that value means missing, set it to NaN."
        )
    return values


def _encode(
    sample: Sample, targets: list[Factor], levels: Levels | None, reading: Reading, several: bool
) -> None:
    by_name = levels if isinstance(levels, Mapping) else {t.name: levels for t in targets}
    if unknown := [name for name in by_name if name not in {t.name for t in targets}]:
        raise InputError(
            f"levels= names {listing(unknown)}, but the response is "
            f"{listing(target.name for target in targets)}."
        )
    codes = []
    for target in targets:
        frame, skipped = sample.frame, _skipped(sample, target) if several else np.zeros(1, bool)
        if skipped.all():
            raise InputError(f"No row has the response {target.name!r}. Leave it out.")
        if skipped.any():
            frame = clean_frame(frame[~skipped], target.variables)
        column = target.column(frame)
        target.check_defined(column.isna().to_numpy())
        found, y = encode_response(
            column,
            target.name,
            by_name.get(target.name),
            ordered=reading != "nominal",
            many=reading == "continuous",
        )
        found.factor = target
        sample.responses.append(found)
        if skipped.any():
            y, answered = np.full(len(skipped), -1, dtype=y.dtype), y
            y[~skipped] = answered
        codes.append(y)
    sample.y = np.column_stack(codes) if several else codes[0]
    check_responses(sample, [name for name, order in by_name.items() if order is not None])
