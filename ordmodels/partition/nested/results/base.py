"""What `nested_logit` returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Data, Scale, Which
from ordmodels.errors import (
    NotApplicableError,
    check_choice,
)
from ordmodels.partition.nested.results.fitted import NestedFit
from ordmodels.partition.nested.results.forecast import extended
from ordmodels.postfit import FittedResults
from ordmodels.postfit.prediction.methods import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NestedLogitResults(FittedResults, tag="nested.results"):
    """A fitted nested or conditional logit model. See `nested_logit`.

    Attributes
    ----------
    params : Series
        The constants and slopes, as ``const[air]`` and ``income[air]``, and then ``lambda[...]``.
    """

    _fit: NestedFit

    @property
    def unbounded(self) -> list[str]:
        """The parameters that run to infinity, or that the data leave open."""
        return self._fit.unbounded

    @property
    def n_cases(self) -> int:
        """The number of cases. `bic` counts these, and `nobs` counts rows."""
        return self._fit.spec.count

    @property
    def nests(self) -> dict[str, list[Any]]:
        """Each nest's alternatives."""
        return {name: [self.levels[j] for j in at] for name, at in self._fit.spec.nests.items()}

    @property
    def partition(self) -> list[Any]:
        """The nests as nested lists of alternatives."""
        nests = [members if len(members) > 1 else members[0] for members in self.nests.values()]
        return nests or self.levels

    @property
    def lambdas(self) -> pd.Series:
        """Each nest's λ, estimated or fixed; NaN for a nest of one that has none."""
        return self._fit.nest_lambdas()

    def predict(
        self,
        data: Data | None = None,
        which: Which | Literal["nest"] = "prob",
        *,
        nests: Mapping[Any, Sequence[Hashable]] | None = None,
    ) -> pd.DataFrame | pd.Series:
        """Predict for new cases, or for those that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            Long choice data. An alternative with no row is not on offer, and has probability zero.
            A case with a missing covariate gives NaN. A new alternative is forecast from its
            attributes, if the model has no term that is specific to alternatives.
        which : {"prob", "nest", "class", "linpred"}
            Each alternative's probability; each nest's; the likeliest alternative; the utilities.
        nests : dict, optional
            The nests of new alternatives, as in ``{"ground": ["tram"]}``. The fitted alternatives
            may be listed too, in the nests that they had.

        Returns
        -------
        DataFrame or Series
            With a row for each case, in order of appearance.

        Examples
        --------
        >>> import ordmodels as om
        >>> travel = om.datasets.load_travel_mode()
        >>> keys = {"case": "individual", "alternative": "mode"}
        >>> fit = om.nested_logit("choice ~ gcost + wait", travel, **keys)
        >>> fit.predict(travel[travel["mode"] != "train"]).mean().round(2).to_dict()
        {'air': 0.35, 'train': 0.0, 'bus': 0.21, 'car': 0.43}
        """
        check_choice("which", which, (*get_args(Which), "nest"))
        wider = extended(self._fit, data, nests)
        if wider is not self._fit:
            return type(self)(self.model, wider).predict(data, which)
        if which != "nest":
            return super().predict(data, which)
        if not self.nests:
            raise NotApplicableError('This model has no nests. Use which="prob".')
        prob = super().predict(data)
        totals = {
            name: prob.iloc[:, members].sum(axis=1, skipna=False)
            for name, members in self._fit.spec.nests.items()
        }
        return pd.DataFrame(totals)

    def get_prediction(
        self,
        data: Data | None = None,
        which: Scale = "prob",
        *,
        nests: Mapping[Any, Sequence[Hashable]] | None = None,
    ) -> Prediction:
        """Predict the alternatives' probabilities, with standard errors and intervals.

        Parameters
        ----------
        data, nests
            As in `predict`. The data may have new alternatives.
        which : {"prob"}
            The alternatives have no order, so there is no mean or cumulative probability.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> import ordmodels as om
        >>> travel = om.datasets.load_travel_mode()
        >>> keys = {"case": "individual", "alternative": "mode"}
        >>> fit = om.nested_logit("choice ~ gcost + wait", travel, **keys)
        >>> fit.get_prediction(travel.head(4)).se.iloc[0].round(2).to_dict()
        {'air': 0.02, 'train': 0.04, 'bus': 0.04, 'car': 0.05}
        """
        wider = type(self)(self.model, extended(self._fit, data, nests))
        return FittedResults.get_prediction(wider, data, which)

    def _facts(self) -> list[tuple[str, Any]]:
        kind = dict(self._fit.kind())
        return [
            ("No. Cases", self.n_cases),
            ("Model", kind["Model"]),
            ("Method", kind.get("Method", "full likelihood")),
            *self._fit.covariance.facts(),
            ("No. Parameters", self._fit.n_free),
        ]

    def _notes(self) -> list[str]:
        notes = [
            f"Model: {self._equation()}",
            "A positive coefficient makes an alternative more likely to be chosen.",
        ]
        if self._fit.reference is not None:
            notes.append(f"Reference: {self.levels[self._fit.reference]}.")
        nodes = self._fit.nodes()
        if nodes:
            lines = ["At each node, P(j | j or the reference r) = F(V[j] − V[r]), with F:"]
            for name, (link, reference) in nodes.items():
                lines.append(f"  {name}: {link.name}, against {reference}")
            notes.append("\n".join(lines))
        if not self.nests:
            return notes
        return [self._nests_note(), *notes, self._method_note()]

    def _equation(self) -> str:
        """The model's equation, for the summary."""
        if self._fit.nodes():
            if not self.nests:
                return "V[j] = x[j]'b"
            return "V[j] = x[j]'b; a nest's V is W + λ·IV, with IV = log(sum of exp(V[j]))."
        if not self.nests:
            return "P(j) ∝ exp(V[j]), with V[j] = x[j]'b"
        if self._fit.n_first is None:
            model = "P(j | nest) ∝ exp(V[j] / λ), P(nest) ∝ exp(λ·IV)"
        else:
            model = "P(j | nest) ∝ exp(V[j]), P(nest) ∝ exp(W + λ·IV)"
        return f"{model}, with IV the log of the nest's denominator."

    def _nests_note(self) -> str:
        """A line for each nest, with its alternatives and its λ."""
        lines = ["Nests:"]
        for name, members in self.nests.items():
            line = f"  {name}: {', '.join(map(str, members))}"
            lam = self._lambda_text(name)
            lines.append(f"{line} ({lam})" if lam else line)
        return "\n".join(lines)

    def _method_note(self) -> str:
        """How to read a fit with nests, by full likelihood or in two steps."""
        if self._fit.n_first is None:
            return "The z test of a λ is against 0; λ = 1 is conditional logit."
        note = (
            "The standard errors allow for the first step. The "
            "log-likelihood is the two steps' sum, and not a joint maximum."
        )
        if self._fit.reference is None:
            return note
        return (
            "An alternative's constant and chooser slopes are against the reference in its "
            f"nest, and elsewhere against its nest's last alternative. {note}"
        )

    def _lambda_text(self, nest: str) -> str:
        """A nest's λ in words; empty if it has none."""
        value = self.lambdas[nest]
        if np.isnan(value):
            return ""
        estimated = self._fit.lambdas.free[list(self.nests).index(nest)].any()
        return f"λ = {value:.3f}" if estimated else f"λ = {value:.3f}, fixed"

    def plot_tree(self, ax: Axes | None = None) -> Figure:
        """Draw the nests with their λ. The numbers are in `nests` and `lambdas`.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import ordmodels as om
        >>> travel = om.datasets.load_travel_mode()
        >>> keys = {"case": "individual", "alternative": "mode"}
        >>> nests = {"fly": ["air"], "ground": ["train", "bus", "car"]}
        >>> fit = om.nested_logit("choice ~ gcost + wait", travel, nests=nests, **keys)
        >>> len(fit.plot_tree().axes)
        1
        """
        from ordmodels.partition.results.plots import plot_nests

        boxes = {}
        for name, members in self.nests.items():
            lam = self._lambda_text(name)
            boxes[f"{name}\n{lam}" if lam else name] = members
        return plot_nests(self._fit.response.name, boxes, self.levels, ax)
