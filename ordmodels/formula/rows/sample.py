"""The rows that a model is fitted on, and the matrices made from them."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, WeightType
from ordmodels.errors import DataWarning, InputError, listing, silenced, warn
from ordmodels.formula.columns.frames import align, clean, require
from ordmodels.formula.designs.collinear import collinear_columns
from ordmodels.formula.designs.covariates import Covariates
from ordmodels.formula.designs.design import Design
from ordmodels.formula.designs.factors import Factor, as_numbers
from ordmodels.formula.designs.null_space import NullSpace
from ordmodels.formula.designs.size import SizeCheck
from ordmodels.formula.language.syntax import Formula
from ordmodels.formula.rows.data_checks import check_identifiers
from ordmodels.formula.rows.response import Response
from ordmodels.formula.survey import SurveyDesign
from ordmodels.stored import Stored


class Sample(Stored, tag="formula.sample", rows="frame index positions weights y"):
    """What `prepare` returns. Everything per row is for the kept rows, in the data's order."""

    formula: Formula
    #: The model's other formulas, by the key they were given under.
    formulas: dict[Any, Formula]
    #: Every factor of every formula, not yet fitted, by its code.
    factors: dict[str, Factor]
    #: The clean columns that the model uses, with a RangeIndex.
    frame: pd.DataFrame
    #: Which column of `frame` holds each per-row option, such as weights or groups.
    columns: dict[str, str]
    #: The kept rows' labels and positions in the user's data.
    index: pd.Index
    positions: np.ndarray
    #: Positive; ones where the user gave none.
    weights: np.ndarray
    weight_type: WeightType
    responses: list[Response]
    #: Codes 0, ..., K-1, of shape (rows,), or (rows, responses) where several are allowed.
    y: np.ndarray
    nobs: int
    total_weight: float
    #: How many rows were left out, by reason.
    dropped: dict[str, int]
    notes: list[str]
    #: How many rows `prepare` was given for each row of `source`: more than 1 for wide data.
    repeats: int = 1
    #: The columns of `exog`, if the model was made from arrays: `predict` then takes arrays too.
    array_names: list[str] | None = None
    #: The values that mean "missing", by column. They do so in new data too.
    na_values: dict[str, list[Hashable]] | None = None
    #: What the formula's ``offset()`` holds, if that is more than one column's name.
    offset_factor: Factor | None = None
    #: The design of the survey that the rows are a domain of.
    survey: SurveyDesign | None = None

    @cached_property
    def source(self) -> pd.DataFrame | None:
        """The user's whole frame, for `lookup`. It is never saved, so a loaded model has None."""
        return None

    @property
    def source_rows(self) -> np.ndarray:
        """Each kept row's position in `source`."""
        return self.positions // self.repeats

    def lookup(self, values: Column, option: str) -> pd.Series:
        """Clean values for the kept rows, asked for after the fit.

        `values` names any column of the user's data, or has a value for each of the data's rows,
        or for each kept row.
        """
        if isinstance(values, str) and values in self.frame:
            return self.frame[values]
        found = self._outside(values, option)
        if option == "groups":
            check_identifiers(found, values if isinstance(values, str) else option)
        return found

    def _outside(self, values: Column, option: str) -> pd.Series:
        """`lookup` for values that are no column of `frame`."""
        if isinstance(values, str):
            if self.source is None:
                raise InputError(
                    f"A saved model keeps only the columns that it uses, and {values!r} is not "
                    f"among them. Pass its values instead: {option}=data[{values!r}]."
                )
            return clean(require(self.source, values, f"{option}=").take(self.source_rows))
        source = self._stand_in_for_source(values) if self.source is None else self.source
        if self._is_for_kept_rows(values, source):
            return clean(align(values, pd.DataFrame(index=self.index), option))
        return clean(align(values, source, option).take(self.source_rows))

    def _stand_in_for_source(self, values: Column) -> pd.DataFrame:
        """A frame as long as the user's was, with the index of `values` if that can be its own."""
        rows = (self.nobs + sum(self.dropped.values())) // self.repeats
        if isinstance(values, pd.Series) and len(values) == rows:
            labels = values.index[self.source_rows]
            if self.repeats > 1 or labels.equals(self.index):
                return values.to_frame()
        return pd.DataFrame(index=range(rows))

    def _is_for_kept_rows(self, values: Column, source: pd.DataFrame) -> bool:
        """Whether `values` has an entry for each kept row, and not for each row of `source`."""
        if not isinstance(values, pd.Series):
            return np.shape(values) == (self.nobs,)
        if values.index.equals(source.index):
            return False
        return self.repeats == 1 or values.index.equals(self.index)

    @property
    def offset_variables(self) -> list[str]:
        """The columns that `offset` reads."""
        if self.offset_factor is not None:
            return self.offset_factor.variables
        return [self.columns["offset"]] if "offset" in self.columns else []

    def offset(self, frame: pd.DataFrame) -> np.ndarray | None:
        """The offset of a clean frame's rows, from ``offset=`` or from the formula."""
        if self.offset_factor is not None:
            return self.offset_factor.values(frame)[:, 0]
        name = self.columns.get("offset")
        return None if name is None else as_numbers(frame[name], "The offset")

    @property
    def response(self) -> Response:
        """The first response."""
        return self.responses[0]

    @property
    def weighted(self) -> bool:
        """Whether the user gave weights."""
        return "weights" in self.columns

    def column(self, option: str) -> pd.Series:
        """The clean values of a per-row option."""
        return self.frame[self.columns[option]]

    def design(
        self,
        formula: Formula | None = None,
        *,
        cutoffs: Sequence[Hashable] | None = None,
        rows: np.ndarray | None = None,
        drop_collinear: bool = True,
        where: str = "",
        check: SizeCheck | None = None,
    ) -> tuple[Design, np.ndarray]:
        """The design of a formula (by default the main one), and its matrix.

        `cutoffs` labels the cutpoints, each by the level below it. `rows` (a mask or positions)
        learns the design on those rows alone. Collinear columns are dropped with a warning and a
        note, in which `where` names the part of the model. `check` may refuse a large matrix
        before it is made.
        """
        frame = self.frame if rows is None else self.frame.iloc[rows].reset_index(drop=True)
        plan = Design.plan((formula or self.formula).terms, self.factors, frame, cutoffs)
        if check is not None:
            plan.refuse_if_large(check)
        design = plan.design
        x = plan.build()
        del plan  # its values may be as large as x
        if drop_collinear:
            collinear = collinear_columns(x, design.row_column, design.cut_weights)
            design, x = self.drop_columns(design, x, collinear, where)
        return design, x

    def check_design(self, formula: Formula, check: SizeCheck) -> None:
        """Only the `check` of `design`, for a model that has its designs made by another."""
        with silenced():  # making the design will give these warnings
            plan = Design.plan(formula.terms, self.factors, self.frame, None)
        plan.refuse_if_large(check)

    def drop_columns(
        self,
        design: Design,
        x: np.ndarray,
        collinear: Iterable[int],
        where: str = "",
        null: NullSpace | None = None,
    ) -> tuple[Design, np.ndarray]:
        """Leave out these positions of `design.names`, and report them with any constant terms."""
        gone = {int(j): design.names[j] for j in collinear}
        if gone:
            design, x = design.without(list(gone), x, null)
            design.dropped += gone.values()
        if design.dropped:
            dropped = f"Dropped from {where}" if where else "Dropped"
            message = (
                f"{dropped} as constant, or collinear with "
                f"earlier columns: {listing(design.dropped, 20)}."
            )
            warn(message, DataWarning)
            self.notes.append(message)
        return design, x

    def covariates(self, formula: Formula | None = None) -> tuple[Covariates, np.ndarray]:
        """The covariates of a formula (by default the main one) for a tree, and their matrix."""
        return Covariates.learn((formula or self.formula).terms, self.factors, self.frame)

    def take(self, rows: np.ndarray, weights: np.ndarray | None = None) -> Sample:
        """Some rows (a mask or positions), perhaps with other weights. Levels stay as they are."""
        taken = copy.copy(self)
        taken.frame = self.frame.iloc[rows].reset_index(drop=True)
        taken.index = self.index[rows]
        taken.positions = self.positions[rows]
        taken.y = self.y[rows]
        taken.weights = self.weights[rows] if weights is None else weights
        taken.nobs = len(taken.index)
        taken.total_weight = float(taken.weights.sum())
        taken.notes = list(self.notes)
        taken.survey = None if self.survey is None else self.survey.take(rows)
        return taken
