"""The ranked probability score as a scorer."""

from __future__ import annotations

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from ordmodels import scores
from ordmodels.errors import InputError
from ordmodels.formula import factorize, match_labels
from ordmodels.sklearn.base import Classifier, level_order


class NegativeRPS:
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
        while not isinstance(last, Classifier):
            if not (hasattr(last, "best_estimator_") or hasattr(last, "steps")):
                raise InputError(
                    f"neg_rps needs the order of the levels, which {type(last).__name__} lacks. "
                    "Use ordmodels.scores.rps(y, probabilities)."
                )
            last = last.best_estimator_ if hasattr(last, "best_estimator_") else last.steps[-1][1]
        prob, observed = estimator.predict_proba(X), pd.Series(np.asarray(y))
        # A level that a training fold lacked has probability zero.
        labels = list(dict.fromkeys([*last.classes_.tolist(), *factorize(observed)[1]]))
        levels = level_order(last.levels, y, labels) or sorted(labels)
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
neg_rps = NegativeRPS()
