"""The ranked probability score as a scorer."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from ordmodels import scores
from ordmodels.errors import InputError, listing
from ordmodels.formula import factorize, match_labels
from ordmodels.sklearn.base import Classifier, level_order


class NegativeRPS:
    """Minus the ranked probability score, for ``scoring=`` in a search or a cross-validation.

    It scores any classifier that has ``predict_proba``, or a pipeline or a fitted search that ends
    in one. For a classifier of another package, `y` must give the levels' order: as numbers, or as
    an ordered Categorical. Under metadata routing it takes ``sample_weight``, unless
    `set_score_request` says otherwise.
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
        classifier = _final_classifier(estimator)
        classes = np.asarray(classifier.classes_).tolist()
        observed = pd.Series(np.asarray(y))
        levels = _levels(classifier, y, list(dict.fromkeys([*classes, *factorize(observed)[1]])))

        # A level that a training fold lacked has probability zero.
        by_level = np.zeros((len(levels), len(observed)))
        np.add.at(by_level, _positions(classes, levels), np.asarray(estimator.predict_proba(X)).T)
        prob = pd.DataFrame(by_level.T, columns=levels)
        # As an ordered Categorical, the response confirms the order of the columns.
        codes, labels = factorize(observed)
        codes = np.append(_positions(labels, levels), -1)[codes]
        response = pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
        weights = None if sample_weight is None else np.asarray(sample_weight)
        return -float(scores.rps(response, prob, weights=weights))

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


def _final_classifier(estimator: BaseEstimator) -> BaseEstimator:
    """The classifier inside any pipelines and fitted searches."""
    if hasattr(estimator, "best_estimator_"):
        return _final_classifier(estimator.best_estimator_)
    if hasattr(estimator, "steps"):
        return _final_classifier(estimator.steps[-1][1])
    if not (hasattr(estimator, "predict_proba") and hasattr(estimator, "classes_")):
        raise InputError(
            "neg_rps needs probabilities in the order of the levels, from a fitted classifier with "
            f"predict_proba and classes_, which this {type(estimator).__name__} is not."
        )
    return estimator


def _levels(classifier: BaseEstimator, y: ArrayLike, labels: list[Any]) -> list[Any]:
    """The levels in order: the classifier's own, or else those that `y` gives."""
    if isinstance(classifier, Classifier):  # which has warned if it had to sort text
        return level_order(classifier.levels, y, labels) or sorted(labels)
    levels = level_order(None, y, labels)
    if levels is None and len(labels) > 2:
        raise InputError(
            f"neg_rps needs the order of the levels, which {type(classifier).__name__} lacks, and "
            f"y is text with no order ({listing(labels)}). Make y an ordered Categorical."
        )
    return levels or labels  # with two levels, either order gives the same score


def _positions(labels: list[Any], levels: list[Any]) -> np.ndarray:
    """Each label's position among the levels, which must have them all."""
    positions = match_labels(labels, levels, "y")
    unknown = [label for label, position in zip(labels, positions, strict=True) if position < 0]
    if unknown:
        raise InputError(
            f"The value {listing(unknown)}, of y or of the classifier, is not among the levels "
            f"{listing(levels, 12)}. Give y the same levels in fitting and in scoring."
        )
    return positions


#: Minus the ranked probability score, for ``scoring=`` in a search or a cross-validation.
neg_rps = NegativeRPS()
