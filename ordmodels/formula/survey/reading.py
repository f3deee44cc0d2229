"""Reads a `Survey` from all the rows of the data, before any is left out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ordmodels.aliases import Column
from ordmodels.errors import InputError
from ordmodels.formula.columns.na_values import by_column, with_missing
from ordmodels.formula.survey.design_columns import DesignColumns
from ordmodels.formula.survey.designs import SurveyDesign
from ordmodels.formula.survey.replicates import read_replicates
from ordmodels.formula.survey.spec import Survey
from ordmodels.formula.survey.stages import read_stages


def read_survey(
    options: Mapping[str, Any], frame: pd.DataFrame, units: Column | None = None
) -> dict[str, Any]:
    """A model's ``survey``, ``weights`` and ``weight_type``, once its `Survey` has been read.

    `units` names each row's person or case, where the model takes several rows together.
    """
    survey = options.get("survey")
    if survey is None or isinstance(survey, SurveyDesign):
        return {}
    if not isinstance(survey, Survey):
        raise InputError(
            'survey must be a design, such as om.Survey(weights="w", clusters="psu", '
            f'strata="stratum"), not {type(survey).__name__}.'
        )
    if options.get("weights") is not None:
        raise InputError("With survey=, the weights go in the design: om.Survey(weights=...).")
    na_values = options.get("na_values")
    if isinstance(na_values, Mapping):
        codes = {name: values for name, values in na_values.items() if name in frame}
        frame = with_missing(frame, by_column(codes, [], frame.columns))

    data = DesignColumns(survey, frame, units)
    design = read_stages(data) if survey.replicates is None else read_replicates(data)
    weights = data.weights if survey.weights is None else survey.weights
    return {"survey": design, "weights": weights, "weight_type": "sampling"}
