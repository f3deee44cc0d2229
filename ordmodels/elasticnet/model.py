"""The elastic net for an ordinal response: `ordnet`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from ordmodels.aliases import (
    Column,
    Common,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    Seed,
    WeightType,
)
from ordmodels.core.ending import end_fit
from ordmodels.core.features.keywords import model_function
from ordmodels.core.links import LinkLike, get_link
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.core.numerics.parallel import root_seed
from ordmodels.elasticnet.fitting import Folding, Rule, Settings, fit_net
from ordmodels.elasticnet.reading import penalised_design
from ordmodels.elasticnet.results.base import OrdinalNetResults
from ordmodels.elasticnet.results.fitted import NetDesign, NetSpec
from ordmodels.errors import InputError, check_choice
from ordmodels.formula import factorize, prepare
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.kernel.ratios import RatioName
from ordmodels.glm.model.categorical import ratio_cutpoints, response_kind


class OrdinalNet(Model, tag="elasticnet.model"):
    """The model that `ordnet` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The covariates, with no constant.
    **options
        The keywords of `ordnet`.
    """

    _spec: NetSpec

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        ratio: RatioName = "cumulative",
        link: LinkLike = "logit",
        design: NetDesign = "proportional",
        reference: Hashable = None,
        groups: Column | None = None,
        **common: Unpack[Common],
    ) -> None:
        link, design = get_link(link), check_choice("design", design, get_args(NetDesign))
        kind, per_row = response_kind(ratio), {"groups": groups}
        sample = prepare(formula, data, columns=per_row, response=kind, **common)
        code, _, cuts = ratio_cutpoints(sample, ratio, reference, common.get("levels") is not None)
        columns, x = penalised_design(sample)
        if not (width := len(columns.names)):
            raise InputError(
                f'ordnet needs covariates that vary, and {formula!r} has none. Try "y ~ .".'
            )
        source, weights, names = np.arange(width), np.ones((len(cuts), width)), cuts + columns.names
        if design == "semiparallel" and len(cuts) > 1:
            check_size(len(cuts) * width)
            source = np.append(source, source.repeat(len(cuts)))
            weights = np.hstack([weights, np.tile(np.eye(len(cuts)), width)])
            prefixes = [f"departure{cut.removeprefix('cut')}:" for cut in cuts]
            names += [prefix + name for name in columns.names for prefix in prefixes]
        structure = Structure(source, -weights, ratio, link, None, code)
        self._sample, self._spec = sample, NetSpec(columns, x, structure, names, design)

    def _groups(self) -> np.ndarray | None:
        if "groups" not in self._sample.columns:
            return None
        return np.unique(factorize(self._sample.column("groups"))[0], return_inverse=True)[1]

    @fit_method
    def fit(
        self,
        *,
        l1_ratio: float = 1,
        penalty: float | Rule = "cv",
        penalties: int | ArrayLike = 100,
        folds: int = 10,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> OrdinalNetResults:
        """Follow the path, and choose a penalty. The keywords are described under `ordnet`."""
        settings = Settings.read(l1_ratio, penalty, penalties, folds)
        if not isinstance(random_state, int | np.integer):  # a refit then has the same folds
            random_state = root_seed(random_state)
        folding = Folding(self._groups(), root_seed(random_state), n_jobs, progress)
        running = {"random_state": int(random_state), "n_jobs": n_jobs, "progress": progress}
        fit = fit_net(self._sample, self._spec, settings, folding, vars(settings) | running)
        end_fit(fit)
        return OrdinalNetResults(self, fit)


@model_function
def ordnet(
    formula: str,
    data: Data,
    *,
    ratio: RatioName = "cumulative",
    link: LinkLike = "logit",
    design: NetDesign = "proportional",
    reference: Hashable = None,
    l1_ratio: float = 1,
    penalty: float | Rule = "cv",
    penalties: int | ArrayLike = 100,
    folds: int = 10,
    groups: Column | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> OrdinalNetResults:
    """Fit an ordinal model with a lasso, ridge or elastic net penalty, chosen by cross-validation.

    ``ratio[j] = F(cut[j] - x'b)``, so that, as in `clm`, a positive slope makes higher levels more
    likely. The columns of a term, such as a factor's, enter and leave together. There may be more
    columns than rows. The fit has no standard errors or p-values.

    Parameters
    ----------
    formula : str
        The response and the terms, as in ``"y ~ ."``. They need no scaling.
    data : DataFrame
        The rows.
    ratio, link, reference
        As in `catglm`.
    design : {"proportional", "semiparallel"}
        One slope for all cutpoints; or a shared slope and a departure from it at each cutpoint,
        all penalised. Multinomial regression is the reference ratio with the second.
    l1_ratio : float
        From 1, the lasso, which drops terms, to 0, ridge, which only shrinks them.
    penalty : {"cv", "cv_1se"} or float
        The penalty with the least cross-validated log loss; the largest within a standard error
        of that, which keeps fewer terms; or a number, on the scale of R's glmnet.
    penalties : int or array_like
        How many penalties the path has, or their values.
    folds : int
        The number of folds, if there are that many rows or groups.
    groups : str or array_like, optional
        The person or cluster of each row. A fold then holds each one out whole.
    random_state : int or Generator, optional
        Fixes the folds.
    n_jobs, progress
        For the folds. See :doc:`/parallel`.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. A whole frequency weight is that many separate observations, which
        may fall in different folds; for survey weights pass ``weight_type="sampling"``.

    Returns
    -------
    OrdinalNetResults

    Examples
    --------
    >>> import ordmodels as om
    >>> wine = om.datasets.load_wine()
    >>> om.ordnet("rating ~ temp + contact", wine, penalty=0.2).selected
    ['temp']
    >>> fit = om.ordnet("rating ~ temp + contact", wine, random_state=0)
    >>> fit.selected
    ['temp', 'contact']
    """
    return fit_from(OrdinalNet, locals())
