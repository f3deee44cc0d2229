"""Why some models take no survey."""

NO_SURVEY = {
    "ordnet": "its folds know no strata, and it has no standard errors",
    "ordforest": "its trees draw rows or groups, and know no strata",
    "clmm": "random effects need weights for each level, which a design lacks",
    "indistinguishability": "its likelihood-ratio tests ignore a design",
    "select_pcglm": "the likelihoods that it compares ignore a design",
    "select_nodes": "the likelihoods that it compares ignore a design",
    "compare_trees": "the likelihoods that it compares ignore a design",
    "cancor": "its tests need independent rows",
    "torque": "its bootstrap draws rows, and knows no strata",
    "locscale_tree": "its permutation tests need independent rows",
    "mvord_node": "its covariance is for independent rows",
    "mvord_tree": "its splits and folds need independent rows",
    "two_index": "its choice of smoothing cannot allow for a design",
}
