"""The base of all results that take ``cov_type="cluster"``: refits keep their clusters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ordmodels.postfit import FittedResults


class ClusteredResults(FittedResults):
    """Results that remember each row's cluster."""

    _row_fields = ("_groups",)

    def _keep_groups(self, groups: np.ndarray | None) -> None:
        self._groups = groups
        self._n_groups = None if groups is None else int(groups.max()) + 1

    def fit(self, **options: Any) -> Any:
        """Fit the model again. Options that are not given stay as they were."""
        if options.get("groups") is not None:
            options.setdefault("cov_type", "cluster")
        elif options and options.get("cov_type", self.cov_type) == "cluster":
            options["groups"] = self._groups
        return super().fit(**options)

    def _facts(self) -> list[tuple[str, Any]]:
        clusters = [] if self._n_groups is None else [("No. Clusters", self._n_groups)]
        return [*clusters, ("No. Parameters", self._n_free)]
