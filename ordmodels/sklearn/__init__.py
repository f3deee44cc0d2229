"""scikit-learn classifiers for the GLMs, the elastic net, the tree, the forest and TORQUE."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401  (new in 1.6)
except ImportError as error:
    raise ImportError(
        'ordmodels.sklearn needs scikit-learn 1.6 or later: pip install "ordmodels[sklearn]".'
    ) from error

from ordmodels.sklearn.classifiers import (
    CategoricalGLMClassifier,
    CumulativeLinkClassifier,
    LocationScaleTreeClassifier,
    OrdinalForestClassifier,
    OrdinalNetClassifier,
    StereotypeClassifier,
    TorqueClassifier,
)
from ordmodels.sklearn.scoring import neg_rps

__all__ = [
    "CategoricalGLMClassifier",
    "CumulativeLinkClassifier",
    "LocationScaleTreeClassifier",
    "OrdinalForestClassifier",
    "OrdinalNetClassifier",
    "StereotypeClassifier",
    "TorqueClassifier",
    "neg_rps",
]
