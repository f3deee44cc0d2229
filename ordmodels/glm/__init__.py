"""Categorical GLMs: one (ratio, link, design) likelihood, and the models built on it."""

from ordmodels.glm.models.categorical import CategoricalGLM, CategoricalGLMResults, catglm
from ordmodels.glm.models.cumulative import CumulativeLink, CumulativeLinkResults, clm
from ordmodels.glm.models.stereotype import Stereotype, StereotypeResults, stereotype

__all__ = [
    "CategoricalGLM",
    "CategoricalGLMResults",
    "CumulativeLink",
    "CumulativeLinkResults",
    "Stereotype",
    "StereotypeResults",
    "catglm",
    "clm",
    "stereotype",
]
