"""What the classifiers share: from scikit-learn's X and y to a formula and a frame."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InputError, listing, warn
from ordmodels.formula import as_frame, clean, match_labels, quote
from ordmodels.formula.columns.foreign import as_column
from ordmodels.formula.columns.label_order import declared_order, in_numeric_order, scale_numbers
from ordmodels.formula.columns.labels import as_number, check_levels
from ordmodels.formula.rows.data_checks import check_responses
from ordmodels.sklearn.advice import advice_for


def level_order(
    levels: Sequence[Hashable] | None, y: ArrayLike, labels: list[Any]
) -> list[Any] | None:
    """The order that the user or the labels themselves give, if any."""
    if levels is not None:
        return check_levels(levels, "y")
    dtype = getattr(as_column(y), "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return declared_order(list(dtype.categories), "y")
    if None not in map(as_number, labels):
        return sorted(labels, key=lambda label: as_number(label) or 0.0)
    return in_numeric_order(labels) if scale_numbers(labels) else None


class Classifier(ClassifierMixin, BaseEstimator):
    """Hands its parameters, but for `formula` and `levels`, to the function `_fit`."""

    _fit: ClassVar[Callable[..., Any]]
    #: Whether covariates may be missing in `fit`.
    _allow_nan: ClassVar[bool] = False
    #: Whether the model validates itself, and then keeps a row whole if its weight is at most 1.
    _validates_by_rows: ClassVar[bool] = False
    formula: str | None
    levels: Sequence[Hashable] | None

    @property
    def _needs_order(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # scikit-learn measures accuracy on three classes that have no order.
        tags.classifier_tags.poor_score = self._needs_order
        tags.input_tags.allow_nan = self._allow_nan
        return tags

    def _frame(self, X: ArrayLike, reset: bool) -> pd.DataFrame:
        """A frame keeps its dtypes, so that text and categories are factors."""
        if hasattr(X, "columns"):
            validate_data(self, X, reset=reset, skip_check_array=True)
            frame = as_frame(X).reset_index(drop=True)
        else:
            finite = "allow-nan" if self._allow_nan else True
            frame = pd.DataFrame(
                validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=finite)
            )
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(frame.shape[1])])
        return frame.set_axis(list(names), axis=1)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame or array_like
            The covariates. Only the forest takes missing ones. An array's columns are x0, x1, ...
        y : array_like
            The response.
        sample_weight : array_like, optional
            Frequency weights.
        """
        frame = self._frame(X, reset=True)
        if y is None:
            raise InputError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        values = column_or_1d(y, warn=True)
        if pd.isna(values).any():
            raise InputError("Input y contains NaN. Drop the rows whose response is missing.")
        check_classification_targets(check_array(values, ensure_2d=False, dtype=None))
        check_consistent_length(frame, values, sample_weight)
        self.classes_ = np.unique(values)
        weights = _read_weights(sample_weight)
        weighty = values if weights is None or weights.ndim != 1 else values[weights != 0]
        if len(np.unique(weighty)) < 2:
            raise InputError("y has only one class, and a classifier needs at least two.")

        name = str(getattr(y, "name", None) or "y")
        while name in frame.columns:
            name += "_"
        options = self.get_params(deep=False)
        options["levels"] = level_order(self.levels, y, self.classes_.tolist())
        # Two values, and a model that needs no order, are left to the formula layer's rules.
        if options["levels"] is None and len(self.classes_) > 2 and self._needs_order:
            options["levels"] = self.classes_.tolist()
            warn(
                f"y is text with no order, so its values were sorted: {listing(self.classes_)}. "
                "Pass levels=[lowest, ..., highest], or make y an ordered Categorical.",
                DataWarning,
            )
        terms = options.pop("formula") or "."
        if not isinstance(terms, str) or terms.partition("~")[0].strip() not in ("", terms.strip()):
            raise InputError(f'formula must be a right side, as in "~ a*b", not {terms!r}.')
        if terms == "." and not self._allow_nan:
            _check_complete(frame)
        with advice_for(type(self).__name__, self.get_params(deep=False), self._validates_by_rows):
            self.results_ = type(self)._fit(
                f"{quote(name)} ~ {terms.strip().removeprefix('~')}",
                frame.join(pd.Series(values, name=name)),
                weights=weights,
                missing="drop" if self._allow_nan else "raise",
                **options,
            )
        if self.levels is None and options["levels"] is not None:
            check_responses(fitted(self.results_).sample)
        self.levels_ = self.results_.levels
        return self

    def _ordered_proba(self, X: ArrayLike) -> pd.DataFrame:
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        prob = self.results_.predict(frame)
        fit = fitted(self.results_)
        if not fit.routes_missing:
            _check_complete(frame[fit.variables()])
        # Crossing cutpoints, of which predict has warned, give negative probabilities.
        prob = prob.clip(lower=0.0)
        return prob.div(prob.sum(axis=1), axis=0)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Each class's probability, in the sorted order of `classes_`, not that of `levels_`."""
        prob = self._ordered_proba(X).to_numpy()
        at = match_labels(self.classes_.tolist(), self.levels_, "y")
        # Spellings of one level share its probability, which goes to the first of them.
        first = np.isin(np.arange(len(at)), np.unique(at, return_index=True)[1])
        return np.where((at >= 0) & first, prob[:, at], 0.0)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


def _read_weights(sample_weight: ArrayLike | None) -> np.ndarray | None:
    """The weights as numbers, none of them missing and not all zero."""
    weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
    if weights is not None and np.isnan(weights).any():
        raise InputError("sample_weight has missing values. Fill them in, or drop those rows.")
    if weights is not None and weights.ndim == 1 and not weights.any():
        raise InputError("sample_weight is all zero. At least one weight must be positive.")
    return weights


def _check_complete(frame: pd.DataFrame) -> None:
    gaps = [name for name, column in frame.items() if clean(column).isna().any()]
    if gaps:
        raise InputError(
            f"X has missing values (NaN) in {listing(gaps)}. Put an imputer before this "
            "classifier, or drop those rows."
        )
