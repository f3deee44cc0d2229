"""A classifier for each model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Names, Seed
from ordmodels.core.links import LinkLike
from ordmodels.elasticnet import ordnet
from ordmodels.elasticnet.fitting import Rule
from ordmodels.elasticnet.results.fitted import NetDesign
from ordmodels.errors import check_count
from ordmodels.forest import ordforest
from ordmodels.glm import catglm, clm, stereotype
from ordmodels.glm.kernel.ratios import RatioName
from ordmodels.glm.model.categorical import Constraints, DesignName
from ordmodels.glm.model.cumulative import Thresholds
from ordmodels.glm.model.stereotype import Tied
from ordmodels.quantile import torque
from ordmodels.quantile.reading import Transform
from ordmodels.sklearn.base import Classifier
from ordmodels.trees.locscale import locscale_tree
from ordmodels.trees.shared import candidates


class CumulativeLinkClassifier(Classifier):
    """`ordmodels.clm` as a classifier.

    Parameters
    ----------
    formula : str, optional
        The right side of a formula in the columns of X. The default has each column once.
    link, scale, nominal, thresholds, bias_reduction
        As in `ordmodels.clm`.
    levels : list, optional
        The order of y's values. Without it, that of numbers or of an ordered Categorical; other
        text is sorted, with a warning.
    namespace : dict, optional
        Your own functions and constants that the formula uses. Without it they are looked up where
        you call ``fit`` or the search, which a parallel worker cannot see.

    Attributes
    ----------
    results_ : results
        The fit, with its summary, tests and plots.
    classes_ : ndarray
        The values of y, sorted as scikit-learn expects.
    levels_ : list
        The same in the model's order.

    Examples
    --------
    >>> import ordmodels as om
    >>> from ordmodels.sklearn import CumulativeLinkClassifier, neg_rps
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> X, y = bfi[["N2", "age"]], bfi["N1"]
    >>> model = CumulativeLinkClassifier().fit(X[:500], y[:500])
    >>> print(f"{neg_rps(model, X[500:], y[500:]):.1f}")
    -0.6
    """

    _fit = clm

    def __init__(
        self,
        formula: str | None = None,
        *,
        link: LinkLike = "logit",
        scale: str | None = None,
        nominal: str | None = None,
        thresholds: Thresholds = "flexible",
        bias_reduction: bool = False,
        levels: Sequence[Hashable] | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula = formula
        self.link = link
        self.scale = scale
        self.nominal = nominal
        self.thresholds = thresholds
        self.bias_reduction = bias_reduction
        self.levels = levels


class CategoricalGLMClassifier(Classifier):
    """`ordmodels.catglm` as a classifier.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    ratio, link, design, reference, constraints, bias_reduction
        As in `ordmodels.catglm`.

    Examples
    --------
    >>> import ordmodels as om
    >>> from ordmodels.sklearn import CategoricalGLMClassifier, neg_rps
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> X, y = bfi[["N2", "age"]], bfi["N1"]
    >>> model = CategoricalGLMClassifier(ratio="adjacent").fit(X[:500], y[:500])
    >>> print(f"{neg_rps(model, X[500:], y[500:]):.1f}")
    -0.6
    """

    _fit = catglm

    def __init__(
        self,
        formula: str | None = None,
        *,
        ratio: RatioName = "cumulative",
        link: LinkLike = "logit",
        design: DesignName | None = None,
        reference: Hashable = None,
        constraints: Constraints | None = None,
        bias_reduction: bool = False,
        levels: Sequence[Hashable] | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.bias_reduction = bias_reduction
        self.formula = formula
        self.ratio = ratio
        self.link = link
        self.design = design
        self.reference = reference
        self.constraints = constraints
        self.levels = levels

    @property
    def _needs_order(self) -> bool:
        return self.ratio != "reference"


class StereotypeClassifier(Classifier):
    """`ordmodels.stereotype` as a classifier.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    tied
        As in `ordmodels.stereotype`.

    Examples
    --------
    >>> import ordmodels as om
    >>> from ordmodels.sklearn import StereotypeClassifier, neg_rps
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> X, y = bfi[["N2", "age"]], bfi["N1"]
    >>> model = StereotypeClassifier().fit(X[:500], y[:500])
    >>> print(f"{neg_rps(model, X[500:], y[500:]):.1f}")
    -0.6
    """

    _fit = stereotype

    def __init__(
        self,
        formula: str | None = None,
        *,
        tied: Tied | None = None,
        levels: Sequence[Hashable] | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula = formula
        self.tied = tied
        self.levels = levels


class OrdinalNetClassifier(Classifier):
    """`ordmodels.ordnet` as a classifier. It scales the columns, and chooses its own penalty.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    ratio, link, design, reference, l1_ratio, penalty, penalties, folds
        As in `ordmodels.ordnet`.
    groups : str, optional
        The column of X that names each row's person, for the folds. It is then no covariate.
    random_state, n_jobs
        See :doc:`/parallel`.

    Examples
    --------
    >>> import ordmodels as om
    >>> from ordmodels.sklearn import OrdinalNetClassifier
    >>> wine = om.datasets.load_wine()
    >>> model = OrdinalNetClassifier(penalty=0.2).fit(wine[["temp", "contact"]], wine["rating"])
    >>> model.results_.selected
    ['temp']
    """

    _fit = ordnet
    _validates_by_rows = True

    def __init__(
        self,
        formula: str | None = None,
        *,
        ratio: RatioName = "cumulative",
        link: LinkLike = "logit",
        design: NetDesign = "proportional",
        reference: Hashable = None,
        l1_ratio: float = 1,
        penalty: float | Rule = "cv",
        penalties: int | ArrayLike = 100,
        folds: int | str = 10,
        groups: str | None = None,
        levels: Sequence[Hashable] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.formula = formula
        self.ratio = ratio
        self.link = link
        self.design = design
        self.reference = reference
        self.l1_ratio = l1_ratio
        self.penalty = penalty
        self.penalties = penalties
        self.folds = folds
        self.groups = groups
        self.levels = levels
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.namespace = namespace

    @property
    def _needs_order(self) -> bool:
        return self.ratio != "reference"


class LocationScaleTreeClassifier(Classifier):
    """`ordmodels.locscale_tree` as a classifier.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    scale, link, alpha, permutations, max_splits, max_depth, min_leaf, thresholds
        As in `ordmodels.locscale_tree`.
    random_state, n_jobs
        See :doc:`/parallel`.

    Examples
    --------
    >>> import ordmodels as om
    >>> from ordmodels.sklearn import LocationScaleTreeClassifier, neg_rps
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> X, y = bfi[["N2", "age"]], bfi["N1"]
    >>> model = LocationScaleTreeClassifier(random_state=0).fit(X[:500], y[:500])
    >>> print(f"{neg_rps(model, X[500:], y[500:]):.1f}")
    -0.6
    """

    _fit = locscale_tree

    def __init__(
        self,
        formula: str | None = None,
        *,
        scale: str | None = "same",
        link: LinkLike = "logit",
        alpha: float = 0.05,
        permutations: int | Literal["auto"] = "auto",
        max_splits: int | None = None,
        max_depth: int | None = None,
        min_leaf: int = 1,
        thresholds: candidates.Thresholds = "quantiles",
        levels: Sequence[Hashable] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula = formula
        self.scale = scale
        self.link = link
        self.alpha = alpha
        self.permutations = permutations
        self.max_splits = max_splits
        self.max_depth = max_depth
        self.min_leaf = min_leaf
        self.thresholds = thresholds
        self.levels = levels
        self.random_state = random_state
        self.n_jobs = n_jobs


class OrdinalForestClassifier(Classifier):
    """`ordmodels.ordforest` as a classifier. Covariates may be missing.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    trees, min_leaf
        As in `ordmodels.ordforest`.
    groups : str, optional
        The column of X that names each row's person. It is then no covariate.
    random_state, n_jobs
        See :doc:`/parallel`.

    Examples
    --------
    >>> import ordmodels as om
    >>> from ordmodels.sklearn import OrdinalForestClassifier, neg_rps
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> X, y = bfi[["N2", "age"]], bfi["N1"]
    >>> model = OrdinalForestClassifier(trees=50, random_state=0).fit(X[:500], y[:500])
    >>> print(f"{neg_rps(model, X[500:], y[500:]):.1f}")
    -0.6
    """

    _fit = ordforest
    _allow_nan = True
    _validates_by_rows = True

    def __init__(
        self,
        formula: str | None = None,
        *,
        trees: int = 500,
        min_leaf: int | Literal["auto"] = "auto",
        groups: str | None = None,
        levels: Sequence[Hashable] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.formula = formula
        self.trees = trees
        self.min_leaf = min_leaf
        self.groups = groups
        self.levels = levels
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.namespace = namespace


class TorqueClassifier(Classifier):
    """`ordmodels.torque` as a classifier. ``results_`` has its quantiles and intervals.

    Parameters
    ----------
    formula, levels, namespace
        As in `CumulativeLinkClassifier`, which also has the attributes.
    indices, transform_type, knots, order, alpha, jitters
        As in `ordmodels.torque`. `transform_type` is its ``transform``, a name that scikit-learn
        keeps for a method. The default `knots` is 4, or fewer where the rows are too few for that.
    random_state, n_jobs
        See :doc:`/parallel`.

    Examples
    --------
    >>> import ordmodels as om
    >>> from ordmodels.sklearn import TorqueClassifier, neg_rps
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> X, y = bfi[["N2", "age"]], bfi["N1"]
    >>> model = TorqueClassifier(jitters=2, random_state=0).fit(X[:500], y[:500])
    >>> print(f"{neg_rps(model, X[500:], y[500:]):.1f}")
    -0.6
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        indices: int | Literal["auto"] = "auto",
        transform_type: Transform = "smooth",
        knots: int | None = None,
        order: int = 3,
        alpha: float = 0.05,
        jitters: int = 10,
        levels: Sequence[Hashable] | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        namespace: Names | None = None,
    ) -> None:
        self.namespace = namespace
        self.formula = formula
        self.indices = indices
        self.transform_type = transform_type
        self.knots = knots
        self.order = order
        self.alpha = alpha
        self.jitters = jitters
        self.levels = levels
        self.random_state = random_state
        self.n_jobs = n_jobs

    @staticmethod
    def _fit(formula: str, data: pd.DataFrame, *, transform_type: Transform, **options: Any) -> Any:
        if options["knots"] is None:
            rows = len(data) if options["weights"] is None else options["weights"].sum()
            spare = rows - data.shape[1] - check_count("order", options["order"])
            options["knots"] = int(np.clip(np.nan_to_num(spare), 0, 4))
        return torque(formula, data, transform=transform_type, **options)
