"""The one step that ends every fit: replicate weights, and then the checks that all fits share."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TypeAlias, TypeVar

from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.cluster_checks import levels_in_one_cluster, too_few_clusters
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.inference.incidental import dummy_for_each_person
from ordmodels.core.inference.panel_checks import level_that_ends_follow_up, reverse_keyed_items
from ordmodels.core.inference.precision import lost_digits
from ordmodels.core.inference.replication import replicate
from ordmodels.errors import InferenceWarning

AnyFit = TypeVar("AnyFit", bound=Fitted)
#: Takes a fit and the clusters behind its covariance, if it has any. Gives a warning, or "".
Check: TypeAlias = Callable[[Fitted, Clusters | None], str]

#: A check that is added here reaches every model, and the bootstrap.
CHECKS: list[Check] = [
    lost_digits,
    too_few_clusters,
    levels_in_one_cluster,
    dummy_for_each_person,
    level_that_ends_follow_up,
    reverse_keyed_items,
]


def end_fit(
    fit: AnyFit,
    *,
    clusters: Clusters | None = None,
    apply_replicates: Callable[[AnyFit], None] = replicate,
    skip: Collection[Check] = (),
) -> None:
    """Finish a fit in place. A model calls this last, after the warnings that are its own.

    Parameters
    ----------
    fit : Fitted
        It gets the covariance of its survey's replicates, if there are any, and the warnings of
        `CHECKS` that it does not have yet.
    clusters : Clusters, optional
        The model's own independent groups, such as a GEE's people, if the covariance rests on
        those. Clusters that the covariance itself names come first.
    apply_replicates : callable
        Takes the place of `replicate` for a fit that has estimates beyond its `params`.
    skip : collection of checks
        Those of which the model has made a stricter version itself.
    """
    apply_replicates(fit)
    if fit.covariance.clusters is not None:
        clusters = fit.covariance.clusters
    for check in CHECKS:
        if check in skip:
            continue
        message = check(fit, clusters)
        if message not in fit.problems:
            fit.warn(message, InferenceWarning)
