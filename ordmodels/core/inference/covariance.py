"""The covariance of estimates: its kind, the design behind it, and the distribution of tests."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from ordmodels.aliases import Array, Column, CovType
from ordmodels.core.inference.root import Root
from ordmodels.core.inference.wald import project
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    NotApplicableError,
    check_choice,
    check_fraction,
    counted,
    warn,
)
from ordmodels.formula import Sample
from ordmodels.formula.survey.designs import SurveyDesign, sums_by, units_of
from ordmodels.stored import Stored

#: Pieces of (units' positions, their weights, their unweighted scores as units by parameters).
#: A unit is a row, a case or a person. Unless there are clusters, each stands in one piece only.
Scores: TypeAlias = Iterable[tuple[np.ndarray | slice, Array, Array]]
_FEW_CLUSTERS = 20
_FEW_DF = 8


@dataclass(eq=False)
class Clusters(Stored, tag="clusters", rows="codes"):
    """The groups of rows that were sampled together."""

    #: Each row's cluster: 0, 1, ...
    codes: np.ndarray
    count: int

    @classmethod
    def read(cls, sample: Sample, groups: Column) -> Self:
        """The clusters that a column, or values, give the fitted rows."""
        codes, labels = pd.factorize(sample.lookup(groups, "groups"))
        missing = int((codes < 0).sum())
        if missing:
            raise InputError(
                f"groups is missing in {counted(missing, 'fitted row')}. Fill them in, or give "
                "groups= together with the formula, which drops those rows."
            )
        if len(labels) < 2:
            raise InputError("groups has only one value. A clustered covariance needs many groups.")
        return cls(codes, len(labels))

    def confined(self, kinds: np.ndarray) -> np.ndarray:
        """Those of the rows' `kinds` (0, 1, ...) that lie in one cluster."""
        return np.flatnonzero(units_of(kinds, self.codes)[1])

    def variance(self, scores: Scores, size: int) -> Array:
        """The variance of a total, from the G clusters that take part, times G / (G − 1)."""
        sums = np.zeros((self.count, size))
        seen = np.zeros(self.count, dtype=bool)
        for units, weights, piece in scores:
            np.add.at(sums, self.codes[units], piece * weights[:, None])
            seen[self.codes[units]] = True
        return sums.T @ sums * (seen.sum() / max(seen.sum() - 1.0, 1.0))


@dataclass(frozen=True, eq=False)
class Covariance(Stored, tag="covariance"):
    """How estimates vary. It is chosen before a fit, and gets its `root` from it."""

    #: What results show as ``cov_type``.
    kind: str | None = None
    #: For showing. Far from a covariate's origin it lacks the digits to compute with: see `Root`.
    matrix: Array | None = None
    #: Whether a weight is one unit that counts for more, and not that many units.
    sampling: bool = False
    clusters: Clusters | None = None
    #: Infinite for normal and chi-squared tests; else they are t and F.
    df: float = math.inf
    #: Why there is no `matrix`.
    why_not: str = "This model has no standard errors."
    survey: SurveyDesign | None = None
    #: None where the `matrix` is all that is known, as in a tree or in an older file.
    root: Root | None = None
    #: The root of resampled estimates once they are `linearised`; None if that changes nothing.
    tangent: Root | None = None

    @classmethod
    def by_design(cls, survey: SurveyDesign) -> Self:
        """The covariance under a survey's design."""
        return cls("survey", sampling=True, df=survey.df(), survey=survey)

    @classmethod
    def chosen(cls, sample: Sample, cov_type: str | None, groups: Column | None = None) -> Self:
        """The covariance that a likelihood fit's options ask for.

        With no `groups`, those that `prepare` was given as ``columns={"groups": ...}`` are used.
        """
        if sample.survey is not None:
            if groups is not None or "groups" in sample.columns or cov_type not in (None, "survey"):
                raise InputError(
                    "With survey=, the design gives the covariance. Leave out cov_type= and "
                    "groups=, and name the clusters in om.Survey(clusters=...)."
                )
            return cls.by_design(sample.survey)
        check_groups_used(cov_type, groups)
        sampling = sample.weight_type == "sampling"
        groups = sample.columns.get("groups") if groups is None else groups
        if cov_type is None:
            cov_type = "robust" if sampling else "observed"
            if groups is not None:
                cov_type = "cluster"
        made = cls(check_choice("cov_type", cov_type, get_args(CovType)), sampling=sampling)
        if sampling and not made.is_sandwich:
            raise InputError(
                f"cov_type={cov_type!r} is not valid with sampling weights. "
                'Use "robust" or "cluster".'
            )
        if cov_type != "cluster":
            return made
        if groups is None:
            raise InputError(
                'cov_type="cluster" needs groups=: a column that names each row\'s group.'
            )
        return replace(made, clusters=Clusters.read(sample, groups))

    # Estimation

    @property
    def is_sandwich(self) -> bool:
        """Whether it rests on the scores' spread, and not on the model's own information."""
        return self.kind in ("robust", "cluster", "bias_reduced", "survey")

    @property
    def is_empirical(self) -> bool:
        """Whether it does without the model's likelihood being true: a sandwich or a bootstrap."""
        return self.is_sandwich or self.kind == "bootstrap" or self.clusters is not None

    @property
    def uses_expected(self) -> bool:
        """Whether the information is to be the expected one, and not the observed."""
        return self.kind == "expected"

    @property
    def is_naive(self) -> bool:
        """Whether a GEE's working covariance is taken to be the true one."""
        return self.kind == "naive"

    @property
    def reduces_bias(self) -> bool:
        """Whether the scores are to be corrected for each cluster's leverage."""
        return self.kind == "bias_reduced"

    def meat(self, scores: Scores, size: int) -> Array:
        """The variance of the weighted total of `scores`, which have `size` columns."""
        if self.survey is not None:
            totals = np.zeros((self.survey.count, size))
            for units, weights, piece in scores:
                seen, codes = np.unique(self.survey.codes[units], return_inverse=True)
                totals[seen] += sums_by(codes, piece, len(seen), weights)
            return self.survey.variance(totals)
        if self.clusters is not None:
            return self.clusters.variance(scores, size)
        meat = np.zeros((size, size))
        for _, weights, piece in scores:
            meat += (piece.T * (weights**2 if self.sampling else weights)) @ piece
        return meat

    def sandwich(self, bread: Array, scores: Scores) -> Array:
        """The variance of ``bread @ total of scores``; `bread` is an inverse information."""
        return self.enclose(bread, self.meat(scores, bread.shape[1]))

    @staticmethod
    def enclose(bread: Array, meat: Array) -> Array:
        """`sandwich`, where the meat had to be summed before the bread was known."""
        return bread @ meat @ bread.T

    def with_root(self, root: Root) -> Self:
        """The same kind and design, for some estimates whose covariance has this root."""
        return replace(self, matrix=root.matrix(), root=root, tangent=None)

    def with_matrix(self, matrix: Array | None) -> Self:
        """`with_root`, for estimates that no covariate's origin can make nearly collinear."""
        return replace(self, matrix=matrix, root=None, tangent=None)

    def combined(self, r: Array) -> Covariance:
        """The covariance of ``r @ estimates``: a plain one, however this one holds its matrix."""
        plain = Covariance(
            **{field.name: getattr(self, field.name) for field in fields(Covariance)}
        )
        if self._has_root:
            return plain.with_root(self.rooted().combined(r))
        return plain.with_matrix(project(self.required(), r))

    def part(self, at: np.ndarray | slice | list[int]) -> Covariance:
        """The covariance of some of the estimates."""
        return self.combined(np.eye(len(self.required()))[at])

    def from_draws(self, draws: Array, clusters: Clusters | None) -> Self:
        """The covariance of bootstrap estimates, samples by parameters."""
        root = Root.of_draws(draws).along(self.root)
        return replace(self, kind="bootstrap", clusters=clusters).with_root(root)

    @property
    def _has_root(self) -> bool:
        return self.root is not None and self.matrix is not None

    def rooted(self) -> Root:
        """The root, or a refusal that says why there is none."""
        if self.root is not None and self._has_root:
            return self.root
        return Root.of(self.required())

    def directions(self) -> Root | None:
        """The root for the delta method, which keeps every direction; None if there is none."""
        if self.matrix is None:
            return None
        return self.tangent or self.root or Root.of(self.matrix, floor=0.0)

    def required(self) -> Array:
        """`matrix`, or a refusal that says why there is none."""
        if self.matrix is None:
            raise NotApplicableError(self.why_not)
        return self.matrix

    def facts(self) -> list[tuple[str, object]]:
        """The design's entries at the top of a summary."""
        if self.survey is not None:
            return [*self.survey.facts, ("Design df", f"{self.df:g}")]
        return [] if self.clusters is None else [("No. Clusters", self.clusters.count)]

    def doubt(self, n_params: int) -> str:
        """A warning if the clusters are too few for the sandwich; else empty."""
        if self.survey is not None and self.df < _FEW_DF:
            return (
                f"The fitted rows give the design only {counted(self.df, 'degree')} of freedom. "
                "Standard errors from so few clusters are unstable, and tend to be too small."
            )
        if self.clusters is None or self.clusters.count > max(n_params, _FEW_CLUSTERS - 1):
            return ""
        more = ", and joint tests may be undefined" if self.clusters.count <= n_params else ""
        return (
            f"There are only {self.clusters.count} clusters, for {counted(n_params, 'parameter')}. "
            f"Clustered standard errors tend to be too small with so few{more}."
        )

    # The reference distribution

    @property
    def uses_t(self) -> bool:
        """Whether tests are t and F."""
        return math.isfinite(self.df)

    @property
    def dfs(self) -> Array | float:
        """The degrees of freedom of the estimates' t tests: for all, or for each."""
        return self.df

    def critical_value(self, alpha: float) -> float:
        """The standard errors on each side of an interval of level 1 − `alpha`."""
        upper = 1 - check_fraction("alpha", alpha) / 2
        return float(special.stdtrit(self.df, upper) if self.uses_t else special.ndtri(upper))

    def pvalues(self, ratios: ArrayLike) -> Array:
        """Two-sided p-values of estimates over their standard errors."""
        tail = -np.abs(ratios)
        return 2 * (special.stdtr(self.df, tail) if self.uses_t else special.ndtr(tail))

    def table(self, estimates: pd.Series, errors: ArrayLike, alpha: float = 0.05) -> pd.DataFrame:
        """statsmodels' coefficient table: estimate, standard error, z, p-value and interval."""
        se = np.asarray(errors)
        name = "t" if self.uses_t else "z"
        ratios = estimates / se
        half_width = self.critical_value(alpha) * se
        return pd.DataFrame(
            {
                "coef": estimates,
                "std err": se,
                name: ratios,
                f"P>|{name}|": self.pvalues(ratios),
                f"[{alpha / 2:g}": estimates - half_width,
                f"{1 - alpha / 2:g}]": estimates + half_width,
            }
        )

    def single_tests(self, effect: Array, null: Array, errors: Array) -> ContrastResults:
        """A test of each effect against its null value."""
        ratios = (effect - null) / errors
        if self.uses_t:
            return ContrastResults(effect=effect, t=ratios, sd=errors, df_denom=self.df)
        return ContrastResults(effect=effect, statistic=ratios, sd=errors, distribution="norm")

    def wald(self, effect: Array, wanted: int) -> tuple[ContrastResults, int]:
        """The test that `wanted` independent hypotheses hold, and its degrees of freedom.

        `effect` has the estimates less their null values, and this is its covariance.
        """
        statistic, rank = self.rooted().wald(effect, wanted)
        if self.survey is not None and wanted > self.df:  # singular for want of clusters
            statistic = math.nan
            rank = wanted
        return self.joint_test(statistic, rank), rank

    def joint_test(self, statistic: float, rank: int) -> ContrastResults:
        """The test of a Wald statistic on `rank` degrees of freedom.

        A survey's covariance is itself estimated on `df` degrees of freedom, so its statistic is
        Hotelling's, and is scaled to F as that is (the adjusted Wald test).
        """
        if self.survey is not None:
            left = self.df - max(rank, 1) + 1
            if left < 1:
                warn(
                    f"A design with {self.df:g} degrees of freedom cannot test {rank} parameters "
                    "together, so that test is NaN. Test fewer at a time.",
                    InferenceWarning,
                )
            ratio = statistic * left / (self.df * max(rank, 1)) if left >= 1 else math.nan
            return ContrastResults(F=ratio, df_num=rank, df_denom=max(left, 0.0))
        if self.uses_t:
            return ContrastResults(F=statistic / max(rank, 1), df_num=rank, df_denom=self.df)
        return ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2")


def check_groups_used(cov_type: object, groups: object) -> None:
    """Refuse groups that the chosen covariance would ignore."""
    if groups is not None and cov_type not in (None, "cluster"):
        check_choice("cov_type", cov_type, get_args(CovType))
        raise InputError(f'groups= is for cov_type="cluster", and {cov_type!r} would ignore it.')
