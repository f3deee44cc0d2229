"""Categorical GLMs: one (ratio, link, design) likelihood, and the models built on it."""

from ordmodels.glm.model.categorical import CategoricalGLM, CategoricalGLMResults, catglm
from ordmodels.glm.model.cumulative import CumulativeLink, CumulativeLinkResults, clm
from ordmodels.glm.model.stereotype import Stereotype, StereotypeResults, stereotype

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
