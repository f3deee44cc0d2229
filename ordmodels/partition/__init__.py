"""Partitioned conditional models: trees of categories, posets, nested logit and selection."""

from ordmodels.partition.model import PartitionedGLM, pcglm, two_step
from ordmodels.partition.nested.model import NestedLogit, nested_logit
from ordmodels.partition.nested.results.base import NestedLogitResults
from ordmodels.partition.reading.poset import Poset
from ordmodels.partition.reading.tree import Node
from ordmodels.partition.results.base import PartitionedGLMResults
from ordmodels.partition.selection.indistinguishable import (
    Indistinguishability,
    indistinguishability,
)
from ordmodels.partition.selection.trees import compare_trees, select_nodes, select_pcglm

__all__ = [
    "Indistinguishability",
    "NestedLogit",
    "NestedLogitResults",
    "Node",
    "PartitionedGLM",
    "PartitionedGLMResults",
    "Poset",
    "compare_trees",
    "indistinguishability",
    "nested_logit",
    "pcglm",
    "select_nodes",
    "select_pcglm",
    "two_step",
]
