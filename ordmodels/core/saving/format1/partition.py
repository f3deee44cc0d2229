"""Trees of categories, posets and partitioned models."""

from __future__ import annotations

from ordmodels.core.saving.format1 import Old, migrates, model, new, results, unchanged
from ordmodels.core.saving.format1.glm import categorical

unchanged("partition.response.Joined", "partition.joined", "parts")
unchanged("partition.poset.Poset", "partition.poset", "elements edges _below _columns _by_column")
unchanged(
    "partition.tree.Node",
    "partition.node",
    "children formula ratio link design share name _columns",
)
unchanged(
    "partition.node.Branches",
    "partition.branches",
    "name levels ordered unused factor whole branch",
)


@migrates("partition.node.SharingGLM")
def _sharing(old: Old) -> None:
    categorical(
        old,
        no_refit="This node shares its slopes with others, so it cannot be refitted alone. "
        "Fit the whole tree with and without the term, and compare the two with anova.",
    )


@migrates("partition.model.PartitionedGLM")
def _model(old: Old) -> None:
    nodes = {name: node["spec"] for name, node in old.was("_nodes").items()}
    fields = old.take("_sample _tree _rows _index _blocks _names _selection")
    model(old, "partition.model", spec=new("partition.spec", nodes=nodes, **fields))


@migrates("partition.results.PartitionedGLMResults")
def _results(old: Old) -> None:
    nodes = {name: node["fit"] for name, node in old.was("nodes").items()}
    spec = old.was("model")["spec"]
    unbounded = old.was("unbounded")
    results(old, "partition.results", "partition.fit", spec=spec, nodes=nodes, unbounded=unbounded)
