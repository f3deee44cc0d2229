"""scikit-learn classifiers for the GLMs, the location-scale tree, the forest and TORQUE."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils.metadata_routing import MetadataRequest
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        'ordmodels.sklearn needs scikit-learn 1.6 or later: pip install "ordmodels[sklearn]".'
    ) from error

from ordmodels import scores
from ordmodels.aliases import Names, Seed
from ordmodels.core.links import LinkLike
from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InputError, check_count, listing, warn
from ordmodels.forest import ordforest
from ordmodels.formula import as_frame, clean, factorize, match_labels, quote
from ordmodels.formula.doubts import check_responses
from ordmodels.formula.foreign import as_column
from ordmodels.formula.labels import as_number, check_levels
from ordmodels.formula.order import declared_order, in_numeric_order, scale_numbers
from ordmodels.glm import catglm, clm, stereotype
from ordmodels.glm.kernel.ratios import RatioName
from ordmodels.glm.models.categorical import Constraints, DesignName
from ordmodels.glm.models.cumulative import Thresholds
from ordmodels.glm.models.stereotype import Tied
from ordmodels.quantile import torque
from ordmodels.quantile.spec import Transform
from ordmodels.trees import candidates
from ordmodels.trees.locscale import locscale_tree

__all__ = [
    "CategoricalGLMClassifier",
    "CumulativeLinkClassifier",
    "LocationScaleTreeClassifier",
    "OrdinalForestClassifier",
    "StereotypeClassifier",
    "TorqueClassifier",
    "neg_rps",
]


class _Classifier(ClassifierMixin, BaseEstimator):
    """Hands its parameters, but for `formula` and `levels`, to the function `_fit`."""

    _fit: ClassVar[Callable[..., Any]]
    #: Whether covariates may be missing in `fit`.
    _allow_nan: ClassVar[bool] = False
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

    def _order(self, y: ArrayLike, labels: list[Any]) -> list[Any] | None:
        """The order that the user or the labels themselves give, if any."""
        if self.levels is not None:
            return check_levels(self.levels, "y")
        dtype = getattr(as_column(y), "dtype", None)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            return declared_order(list(dtype.categories), "y")
        if None not in map(as_number, labels):
            return sorted(labels, key=lambda label: as_number(label) or 0.0)
        return in_numeric_order(labels) if scale_numbers(labels) else None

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
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
        if weights is not None and np.isnan(weights).any():
            raise InputError("sample_weight has missing values. Fill them in, or drop those rows.")
        if weights is not None and weights.ndim == 1 and not weights.any():
            raise InputError("sample_weight is all zero. At least one weight must be positive.")
        weighty = values if weights is None or weights.ndim != 1 else values[weights != 0]
        if len(np.unique(weighty)) < 2:
            raise InputError("y has only one class, and a classifier needs at least two.")

        name = str(getattr(y, "name", None) or "y")
        while name in frame.columns:
            name += "_"
        options = self.get_params(deep=False)
        options["levels"] = self._order(y, self.classes_.tolist())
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
        if not (fit := fitted(self.results_)).routes_missing:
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


def _check_complete(frame: pd.DataFrame) -> None:
    if gaps := [name for name, column in frame.items() if clean(column).isna().any()]:
        raise InputError(
            f"X has missing values (NaN) in {listing(gaps)}. Put an imputer before this "
            "classifier, or drop those rows."
        )


class _NegativeRPS:
    """Minus the ranked probability score, for ``scoring=`` in a search or a cross-validation.

    It scores one of these classifiers, or a pipeline or a fitted search that ends in one. Under
    metadata routing it takes ``sample_weight``, unless `set_score_request` says otherwise.
    """

    def __init__(self) -> None:
        self.__name__ = "neg_rps"
        self._weights: bool | str | None = True

    def __call__(
        self,
        estimator: BaseEstimator,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        last = estimator
        while not isinstance(last, _Classifier):
            if not (hasattr(last, "best_estimator_") or hasattr(last, "steps")):
                raise InputError(
                    f"neg_rps needs the order of the levels, which {type(last).__name__} lacks. "
                    "Use ordmodels.scores.rps(y, probabilities)."
                )
            last = last.best_estimator_ if hasattr(last, "best_estimator_") else last.steps[-1][1]
        prob, observed = estimator.predict_proba(X), pd.Series(np.asarray(y))
        # A level that a training fold lacked has probability zero.
        labels = list(dict.fromkeys([*last.classes_.tolist(), *factorize(observed)[1]]))
        levels = last._order(y, labels) or sorted(labels)
        table = np.zeros((len(levels), len(prob)))
        np.add.at(table, match_labels(last.classes_.tolist(), levels, "y"), prob.T)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        return -float(scores.rps(observed, pd.DataFrame(table.T, columns=levels), weights=weights))

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether metadata routing passes the weights, or under which other name."""
        self._weights = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """What scikit-learn should pass to this scorer."""
        request = MetadataRequest(owner=self.__name__)
        request.score.add_request(param="sample_weight", alias=self._weights)
        return request

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of each scorer in a dict, when routing is off."""
        return True

    def __repr__(self) -> str:
        return self.__name__


#: Minus the ranked probability score, for ``scoring=`` in a search or a cross-validation.
neg_rps = _NegativeRPS()


class CumulativeLinkClassifier(_Classifier):
    """`ordmodels.clm` as a classifier.

    Parameters
    ----------
    formula : str, optional
        The right side of a formula in the columns of X. The default has each column once.
    link, scale, nominal, thresholds
        As in `ordmodels.clm`.
    levels : list, optional
        The order of y's values. Without it, that of numbers or of an ordered Categorical; other
        text is sorted, with a warning.
    namespace : dict, optional
        Your own functions and constants that the formula uses. Without it they are looked up where
        you call ``fit`` or the search, which a parallel worker cannot see.

    Attributes
    ----------
    results_ : results
        The fit, with its summary, tests and plots.
    classes_ : ndarray
        The values of y, sorted as scikit-learn expects.
    levels_ : list
        The same in the model's order.
    """

    _fit = clm

    def __init__(
        self,
        formula: str | None = None,
        *,
        link: LinkLike = "logit",
        scale: str | None = None,
        nominal: str | None = None,
        thresholds: Thresholds = "flexible",
        levels: Sequence[Hashable] | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula, self.link, self.scale, self.nominal = formula, link, scale, nominal
        self.thresholds, self.levels = thresholds, levels


class CategoricalGLMClassifier(_Classifier):
    """`ordmodels.catglm` as a classifier.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    ratio, link, design, reference, constraints
        As in `ordmodels.catglm`.
    """

    _fit = catglm

    def __init__(
        self,
        formula: str | None = None,
        *,
        ratio: RatioName = "cumulative",
        link: LinkLike = "logit",
        design: DesignName | None = None,
        reference: Hashable = None,
        constraints: Constraints | None = None,
        levels: Sequence[Hashable] | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula, self.ratio, self.link, self.design = formula, ratio, link, design
        self.reference, self.constraints, self.levels = reference, constraints, levels

    @property
    def _needs_order(self) -> bool:
        return self.ratio != "reference"


class StereotypeClassifier(_Classifier):
    """`ordmodels.stereotype` as a classifier.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    tied
        As in `ordmodels.stereotype`.
    """

    _fit = stereotype

    def __init__(
        self,
        formula: str | None = None,
        *,
        tied: Tied | None = None,
        levels: Sequence[Hashable] | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula, self.tied, self.levels = formula, tied, levels


class LocationScaleTreeClassifier(_Classifier):
    """`ordmodels.locscale_tree` as a classifier.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    scale, link, alpha, permutations, max_splits, max_depth, min_leaf, thresholds
        As in `ordmodels.locscale_tree`.
    random_state, n_jobs
        See :doc:`/parallel`.
    """

    _fit = locscale_tree

    def __init__(
        self,
        formula: str | None = None,
        *,
        scale: str | None = "same",
        link: LinkLike = "logit",
        alpha: float = 0.05,
        permutations: int | Literal["auto"] = "auto",
        max_splits: int | None = None,
        max_depth: int | None = None,
        min_leaf: int = 1,
        thresholds: candidates.Thresholds = "quantiles",
        levels: Sequence[Hashable] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula, self.scale, self.link, self.alpha = formula, scale, link, alpha
        self.permutations, self.max_splits, self.max_depth = permutations, max_splits, max_depth
        self.min_leaf, self.thresholds, self.levels = min_leaf, thresholds, levels
        self.random_state, self.n_jobs = random_state, n_jobs


class OrdinalForestClassifier(_Classifier):
    """`ordmodels.ordforest` as a classifier. Covariates may be missing.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    trees, min_leaf
        As in `ordmodels.ordforest`.
    groups : str, optional
        The column of X that names each row's person. It is then no covariate.
    random_state, n_jobs
        See :doc:`/parallel`.
    """

    _fit, _allow_nan = ordforest, True

    def __init__(
        self,
        formula: str | None = None,
        *,
        trees: int = 500,
        min_leaf: int | Literal["auto"] = "auto",
        groups: str | None = None,
        levels: Sequence[Hashable] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.formula, self.trees, self.min_leaf, self.groups = formula, trees, min_leaf, groups
        self.levels, self.random_state, self.n_jobs = levels, random_state, n_jobs
        self.namespace = namespace


class TorqueClassifier(_Classifier):
    """`ordmodels.torque` as a classifier. ``results_`` has its quantiles and intervals.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    indices, transform_type, knots, order, alpha, jitters
        As in `ordmodels.torque`. `transform_type` is its ``transform``, a name that scikit-learn
        keeps for a method. The default `knots` is 4, or fewer where the rows are too few for that.
    random_state, n_jobs
        See :doc:`/parallel`.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        indices: int | Literal["auto"] = "auto",
        transform_type: Transform = "smooth",
        knots: int | None = None,
        order: int = 3,
        alpha: float = 0.05,
        jitters: int = 10,
        levels: Sequence[Hashable] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula, self.indices, self.transform_type = formula, indices, transform_type
        self.knots, self.order, self.alpha, self.jitters = knots, order, alpha, jitters
        self.levels, self.random_state, self.n_jobs = levels, random_state, n_jobs

    @staticmethod
    def _fit(formula: str, data: pd.DataFrame, *, transform_type: Transform, **options: Any) -> Any:
        if options["knots"] is None:
            rows = len(data) if options["weights"] is None else options["weights"].sum()
            spare = rows - data.shape[1] - check_count("order", options["order"])
            options["knots"] = int(np.clip(np.nan_to_num(spare), 0, 4))
        return torque(formula, data, transform=transform_type, **options)
