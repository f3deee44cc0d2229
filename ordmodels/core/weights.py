"""Weights that are taken as frequencies, and do not look like counts.

A frequency weight stands for that many independent rows. Survey weights and class weights do not.
Taken as frequencies they give wrong standard errors, and where a model validates itself they put
copies of one row on both sides, which makes noise look like signal.
"""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.features.declarations import DECLARATIONS
from ordmodels.core.features.keywords import refused_value, takes
from ordmodels.errors import DataWarning, warn
from ordmodels.formula import Sample

#: Weights that are this close to whole numbers are counts, up to rounding error.
_ROUNDING = 1e-6
#: Fractions pass as frequencies while they overstate the sample's size by less than this factor.
_HARMLESS = 1.2
#: Whole weights are judged on at least this many rows, and are large if most reach `_LARGE`.
_FEWEST_ROWS = 200
_LARGE = 10
#: After a subset, so many rows must be left to judge by.
_FEWEST_KEPT = 50
#: What the first rows can tell is judged on this many.
_ROWS_LOOKED_AT = 5000


def warn_of_weights(sample: Sample, model: str) -> None:
    """Give `weights_warning` as the data are read, unless the model gives it when it validates."""
    if _harm_of_copies(model):
        return
    message = weights_warning(sample, model)
    if message:
        warn(message, DataWarning)


def weights_warning(sample: Sample, model: str) -> str:
    """What is said of doubtful frequencies, or "". `model` is the name of the model's function."""
    if not sample.weighted or sample.weight_type != "frequency":
        return ""
    harm = _harm_of_copies(model)
    doubt = _why_not_counts(sample, splits_rows=bool(harm))
    if not doubt:
        return ""
    if not harm:
        harm = f"standard errors and tests are those of {sample.total_weight:,.0f} independent rows"
    return f"The weights {doubt}. They are taken as frequencies, so {harm}. {_remedy(model)}"


def _harm_of_copies(model: str) -> str:
    return DECLARATIONS[model].harm_of_copies if model in DECLARATIONS else ""


def _remedy(model: str) -> str:
    """What this model offers for weights that are not counts."""
    if refused_value(model, "weight_type", "sampling"):
        return (
            f"{model} takes only counts. If these are not, leave them out, or use a model that "
            "takes sampling weights, such as clm."
        )
    remedy = 'If they are not counts, pass weight_type="sampling"'
    if takes(model, "survey"):
        remedy += ", or a survey's whole design as survey="
    return f"{remedy}."


def _why_not_counts(sample: Sample, splits_rows: bool) -> str:
    """How the weights differ from counts, as the rest of a sentence; "" if they do not."""
    weights = sample.weights
    if weights.max() <= 1 + _ROUNDING:
        return ""  # no row stands for several
    if _follow_the_response(sample):
        return "depend on the response alone, and look like class weights"
    if np.abs(weights - weights.round()).max() > _ROUNDING:
        # Kish's effective sample size is (Σw)² / Σw², and as frequencies they claim Σw.
        overstatement = weights @ weights / sample.total_weight
        scaled_to_the_sample = abs(weights.mean() - 1) < 0.05
        if splits_rows or scaled_to_the_sample or overstatement >= _HARMLESS:
            return "are not whole numbers, and look like survey weights"
        return ""
    rows_given = sample.nobs + sum(sample.dropped.values())  # a subset may keep few of them
    are_large = (
        rows_given >= _FEWEST_ROWS
        and sample.nobs >= _FEWEST_KEPT
        and np.mean(weights >= _LARGE) >= 0.9
    )
    if are_large and _rows_are_people(sample):
        return "are large for rows that are no table of counts, and look like survey weights"
    return ""


def _responses(sample: Sample) -> list[np.ndarray]:
    """The codes of each response that every row has, if its levels have five rows on average."""
    found: list[np.ndarray] = []
    if not sample.responses:
        return found
    for codes in sample.y.reshape(sample.nobs, -1).T:
        if codes.min() >= 0 and 5 * (codes.max() + 1) <= sample.nobs:
            found.append(codes)
    return found


def _follow_the_response(sample: Sample) -> bool:
    """Whether each level of a response has a weight of its own, which all its rows share."""
    weights = sample.weights
    if not sample.responses:
        return False  # the response has no levels
    first = slice(_ROWS_LOOKED_AT)  # these rows settle the matter for nearly all other weights
    first_codes = sample.y[first].reshape(len(weights[first]), -1).T
    if not any(_one_weight_a_level(codes, weights[first]) for codes in first_codes):
        return False
    if weights.min() == weights.max():
        return False
    # In a sparse table, a level's one or two rows may share a count by chance.
    if np.count_nonzero(weights == weights.max()) < 3:
        return False
    return any(_one_weight_a_level(codes, weights) for codes in _responses(sample))


def _one_weight_a_level(codes: np.ndarray, weights: Array) -> bool:
    weight_of_level = np.zeros(codes.max() + 2)  # the last is for a skipped answer
    weight_of_level[codes] = weights
    return bool(np.array_equal(weight_of_level[codes], weights))


def _rows_are_people(sample: Sample) -> bool:
    """Whether rows with large weights are single people, and not the cells of a table."""
    # In a table, no variable has a new value in nearly every row.
    some_rows = sample.frame.iloc[:_ROWS_LOOKED_AT]
    for name, column in some_rows.items():
        if name not in sample.columns.values() and column.nunique() > 0.9 * len(column):
            return True
    return any(_rows_carry_the_shares(codes, sample.weights) for codes in _responses(sample))


def _rows_carry_the_shares(codes: np.ndarray, weights: Array) -> bool:
    """Whether common levels are common because they have more rows, and not heavier ones.

    A table of large counts has about as many rows for each level, and its counts differ. In a
    survey it is the other way round.
    """
    rows = np.bincount(codes)
    seen = rows > 0
    mean_weights = np.bincount(codes, weights)[seen] / rows[seen]
    spread_of_rows = np.log(rows[seen]).std()
    spread_of_weights = np.log(mean_weights).std()
    return bool(spread_of_rows > max(0.1, 2 * spread_of_weights))
