"""Categorical GLMs: one (ratio, link, design) likelihood, and the models built on it."""

from ordmodels.glm.anderson import Stereotype, StereotypeResults, stereotype
from ordmodels.glm.categorical import CategoricalGLM, CategoricalGLMResults, catglm
from ordmodels.glm.cumulative import CumulativeLink, CumulativeLinkResults, clm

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
