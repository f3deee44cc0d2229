"""The location-scale tree, the multivariate tree and its node model."""

from __future__ import annotations

from ordmodels.core.saving.format1 import Old, covariance, migrates, model, new, results, unchanged

unchanged("trees.nodes.Tree", "trees.tree", "nodes")
unchanged("trees.nodes.Node", "trees.node", "parent depth count split children")
unchanged(
    "trees.nodes.Split", "trees.split", "variable threshold left_levels right_levels missing_left"
)
unchanged(
    "trees.locscale.results.Step",
    "locscale.step",
    "component node split statistic pvalue level permutations accepted",
)


@migrates("trees.locscale.model.LocationScaleTree")
def _locscale_model(old: Old) -> None:
    spec = new("locscale.spec", **old.take("_covariates _x _link _offered"))
    model(old, "locscale.model", spec=spec)


@migrates("trees.locscale.results.LocationScaleTreeResults")
def _locscale_results(old: Old) -> None:
    own = old.take("_trees _reference _steps permutations")
    results(old, "locscale.results", "locscale.fitted", spec=old.was("model")["spec"], **own)


@migrates("trees.multivariate.node.MultivariateOrdinalNode")
def _node_model(old: Old) -> None:
    model(old, "mvord.node_model", spec=new("mvord.joint_spec", **old.take("_sample")))


@migrates("trees.multivariate.node.MultivariateOrdinalNodeResults")
def _node_results(old: Old) -> None:
    own = old.take("_coefficients _means iterations")
    results(old, "mvord.node_results", "mvord.node_fitted", spec=old.was("model")["spec"], **own)


@migrates("trees.multivariate.model.MultivariateOrdinalTree")
def _tree_model(old: Old) -> None:
    spec = new("mvord.tree_spec", **old.take("_sample _covariates _x _gaps"))
    model(old, "mvord.tree_model", spec=spec)


@migrates("trees.multivariate.results.MultivariateOrdinalTreeResults")
def _tree_results(old: Old) -> None:
    spec = old.was("model")["spec"]
    tree = old.was("_tree")
    leaves = sorted(
        number for number, node in tree.was("nodes").items() if not node.was("children")
    )
    by_leaf = new(
        "mvord.leaf_covariance",
        spec=spec,
        eta=old.was("_coefficients")[leaves, 1:],
        sizes=old.was("_sums")[leaves, 0] + old.was("_fit_options")["penalty"],
        **covariance(old).fields,
    )
    own = old.take("_grown _sequence _cost _sums _coefficients _means _chosen_by")
    own |= {"spec": spec, "trees": {"leaf": tree}, "covariance": by_leaf}
    results(old, "mvord.tree_results", "mvord.tree_fitted", **own)
