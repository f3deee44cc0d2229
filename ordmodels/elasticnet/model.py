"""The elastic net for an ordinal response: `ordnet`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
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
from ordmodels.elasticnet.fitting import Rule, Settings, fit_net
from ordmodels.elasticnet.reading.columns import penalised_design
from ordmodels.elasticnet.reading.folds import Folding, are_labels, read_labels
from ordmodels.elasticnet.results.base import OrdinalNetResults
from ordmodels.elasticnet.results.fitted import NetDesign, NetSpec
from ordmodels.errors import InputError, check_choice, check_count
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
        folds: int | Column = 10,
        **common: Unpack[Common],
    ) -> None:
        link = get_link(link)
        design = check_choice("design", design, get_args(NetDesign))
        kind = response_kind(ratio)
        per_row = {"groups": groups, "folds": folds if are_labels(folds) else None}
        sample = prepare(formula, data, columns=per_row, response=kind, **common)
        code, _, cuts = ratio_cutpoints(sample, ratio, reference, common.get("levels") is not None)
        columns, x = penalised_design(sample)
        width = len(columns.names)
        if not width:
            raise InputError(
                f'ordnet needs covariates that vary, and {formula!r} has none. Try "y ~ .".'
            )
        source = np.arange(width)
        weights = np.ones((len(cuts), width))
        names = cuts + columns.names
        if design == "semiparallel" and len(cuts) > 1:
            check_size(len(cuts) * width)
            source = np.append(source, source.repeat(len(cuts)))
            weights = np.hstack([weights, np.tile(np.eye(len(cuts)), width)])
            prefixes = [f"departure{cut.removeprefix('cut')}:" for cut in cuts]
            names += [prefix + name for name in columns.names for prefix in prefixes]
        structure = Structure(source, -weights, ratio, link, None, code)
        self._sample = sample
        self._spec = NetSpec(columns, x, structure, names, design)

    def _read(self, formula: str, data: Data, options: Mapping[str, object]) -> dict[str, object]:
        """`folds` is an option of `fit`. As labels it is also a column, which is no covariate."""
        defaults = super()._read(formula, data, options)
        if "folds" in options:
            defaults["folds"] = self._sample.columns.get("folds", options["folds"])
        return defaults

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
        folds: int | Column = 10,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> OrdinalNetResults:
        """Follow the path, and choose a penalty. The keywords are described under `ordnet`."""
        settings = Settings.read(l1_ratio, penalty, penalties)
        if not isinstance(random_state, int | np.integer):  # a refit then has the same folds
            random_state = root_seed(random_state)
        groups = self._groups()
        kept: int | str | list[int]
        if are_labels(folds):
            labels = read_labels(self._sample, folds, groups)
            count = int(labels.max()) + 1
            kept = folds if isinstance(folds, str) else labels.tolist()
        else:
            labels = None
            count = check_count("folds", folds, 2)
            kept = count
        folding = Folding(count, labels, groups, root_seed(random_state), n_jobs, progress)
        options = vars(settings) | {
            "folds": kept,
            "random_state": int(random_state),
            "n_jobs": n_jobs,
            "progress": progress,
        }
        fit = fit_net(self._sample, self._spec, settings, folding, options)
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
    folds: int | Column = 10,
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
    folds : int, str or array_like
        The number of random folds, if there are that many rows or groups. Or your own folds, as
        glmnet's ``foldid``: a column's name, or a label for each row.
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
