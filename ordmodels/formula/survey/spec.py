"""A survey design as the user describes it: `Survey`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Literal, TypeAlias, get_args

import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Column
from ordmodels.errors import InputError, check_choice

Method: TypeAlias = Literal["jk1", "jk2", "jkn", "brr", "sdr", "bootstrap"]
Lonely: TypeAlias = Literal["error", "adjust", "average", "certainty"]
Center: TypeAlias = Literal["estimate", "mean"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey:
    """How a sample was drawn, for a model's ``survey=``.

    Give the clusters and strata, or else the replicate weights that came with the data. Pass the
    model all the survey's rows, and choose a part of the population with its ``subset=``.
    See :doc:`/surveys`.

    Parameters
    ----------
    weights : str or array_like, optional
        How many members of the population each row stands for. By default they follow from
        `fpc`, or else are equal.
    clusters : str, array_like or list of str, optional
        The primary sampling units. The same label in two strata means two clusters. A list of
        columns names the units of each stage, which matters only with `fpc`. By default each
        row, each person of `ordgee` or each case of `nested_logit` was drawn on its own.
    strata : str or array_like, optional
        The groups within which the primary units were drawn.
    fpc : str, array_like or list of str, optional
        For sampling without replacement: how many units the row's stratum has in the population,
        or the fraction of them that was drawn. It is infinite in a stratum that was drawn with
        replacement. A list has a column for each stage.
    lonely : {"error", "adjust", "average", "certainty"}
        What a stratum with one cluster adds to the variance: it is refused; its distance from
        the mean of all clusters; the average of the other strata; or nothing.
    replicates : list of str, str, DataFrame or array, optional
        The replicate weights, each in the unit of `weights`: their columns, a regular expression
        that matches those columns' whole names, or their values.
    method : {"jk1", "jk2", "jkn", "brr", "sdr", "bootstrap"}, optional
        How the R replicates were made, which sets what multiplies their squared deviations:
        the unstratified jackknife, (R − 1)/R; the paired one, 1; the stratified one, which needs
        `scale`; balanced half samples, 1/(R(1 − `fay`)²); successive differences, 4/R; or a
        bootstrap, 1/(R − 1).
    fay : float
        Fay's factor for ``"brr"``: the share of its weight that the other half sample keeps.
    scale : float or array_like, optional
        That multiplier, or one for each replicate, in place of the method's own. For ``"jkn"``
        it is (n − 1)/n, where the stratum of the deleted cluster has n clusters.
    center : {"estimate", "mean"}
        Whether the replicates deviate from the full sample's estimate, or from their own mean.
    df : float, optional
        The degrees of freedom of tests and intervals. By default, the clusters less the strata
        that hold fitted rows, or the rank of their replicate weights less one.

    Examples
    --------
    >>> import ordmodels as om
    >>> design = om.Survey(clusters="judge")
    >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine(), survey=design)
    >>> fit.cov_type, fit.use_t
    ('survey', True)
    >>> fit.bse.round(2).tolist()[-2:]
    [0.35, 0.43]
    """

    weights: Column | None = None
    clusters: Column | Sequence[str] | None = None
    strata: Column | None = None
    fpc: Column | Sequence[str] | None = None
    lonely: Lonely = "error"
    replicates: Sequence[str] | str | pd.DataFrame | ArrayLike | None = None
    method: Method | None = None
    fay: float = 0.0
    scale: float | ArrayLike | None = None
    center: Center = "estimate"
    df: float | None = None

    def __post_init__(self) -> None:
        check_choice("lonely", self.lonely, get_args(Lonely))
        check_choice("center", self.center, get_args(Center))
        if self.df is not None and not (_is_number(self.df) and self.df >= 1):
            raise InputError(f"df must be a number, at least 1, not {self.df!r}.")
        if not (_is_number(self.fay) and 0 <= self.fay < 1):
            raise InputError(f"fay must be at least 0 and below 1, such as 0.5, not {self.fay!r}.")
        if self.replicates is None:
            unused = self._given_among("method", "fay", "scale", "center")
            if unused:
                raise InputError(
                    f"{unused[0]}= describes replicate weights. Name them in replicates=."
                )
        else:
            self._check_replicates()

    def _check_replicates(self) -> None:
        ignored = self._given_among("clusters", "strata", "fpc", "lonely")
        if ignored:
            raise InputError(
                f"Replicate weights stand for the whole design, so {ignored[0]}= would be ignored. "
                "Give either replicates=, or the clusters and strata."
            )
        if self.weights is None:
            raise InputError("replicates= needs weights=, the weights of the full sample.")
        if self.method is None:
            raise InputError(
                'replicates= needs method=, which the survey\'s documentation gives: "jk1", "jk2" '
                'or "jkn" for a jackknife, "brr", "sdr" (successive differences) or "bootstrap".'
            )
        check_choice("method", self.method, get_args(Method))
        if self.fay and (self.method != "brr" or self.scale is not None):
            raise InputError('fay= is for method="brr" with no scale=. Leave it out.')
        if self.method == "jkn" and self.scale is None:
            raise InputError(
                'method="jkn" needs scale=: for each replicate (n - 1)/n, where n counts the '
                "clusters in the stratum of the one that it deletes."
            )

    def _given(self) -> dict[str, object]:
        """The keywords that are not at their defaults."""
        given = {}
        for field in fields(self):
            value = getattr(self, field.name)
            # Where the default is None the value may be an array, which is not compared.
            if value is not None and (field.default is None or value != field.default):
                given[field.name] = value
        return given

    def _given_among(self, *names: str) -> list[str]:
        return [name for name in self._given() if name in names]

    def __repr__(self) -> str:
        shown = []
        for name, value in self._given().items():
            text = repr(value)
            shown.append(f"{name}={text}" if len(text) <= 40 else f"{name}=...")
        return f"Survey({', '.join(shown)})"


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
