"""The fitted elastic net."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.elasticnet.fitting import ENDS
from ordmodels.elasticnet.results import plots
from ordmodels.elasticnet.results.fitted import NO_ERRORS, NetFit
from ordmodels.errors import check_count, counted
from ordmodels.glm.model.categorical import ratio_words
from ordmodels.postfit import FittedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class OrdinalNetResults(FittedResults, tag="elasticnet.results"):
    """A penalised ordinal model. See `ordnet`.

    Attributes
    ----------
    params : Series
        The cutpoints, the slopes in the covariates' own units, and in a semi-parallel model their
        departures, named as in ``"departure[1|2]:age"``. Those that were left out are zero.
    """

    _fit: NetFit

    @property
    def penalty(self) -> float:
        """The penalty that `params` belong to."""
        return self._fit.penalty

    @property
    def selected(self) -> list[str]:
        """The terms that have a slope other than zero."""
        return self._fit.selected

    @property
    def slopes(self) -> pd.DataFrame:
        """Each column's slope at each cutpoint: the shared one plus any departure."""
        return self._fit.slopes()

    @property
    def path(self) -> pd.DataFrame:
        """A row for each penalty, from the largest down.

        ``n_terms`` and ``n_slopes`` count what is not zero, and ``log_loss`` is that of the fitted
        rows. Cross-validation adds ``cv_log_loss``, and its standard error ``cv_se``.
        """
        return self._fit.path.copy()

    @property
    def path_params(self) -> pd.DataFrame:
        """`params` at each penalty of `path`."""
        fit = self._fit
        return pd.DataFrame(fit.path_params, fit.path.index, self.params.index, copy=True)

    @property
    def path_sizes(self) -> pd.DataFrame:
        """At each penalty, the standard deviation of what each term adds to the predictor."""
        fit = self._fit
        return pd.DataFrame(fit.path_sizes, fit.path.index, list(fit.spec.design.terms), copy=True)

    def plot_path(self, *, top: int = 7, fig: Figure | None = None) -> Figure:
        """Plot `path_sizes` against the penalty, above the cross-validated loss if there is one.

        Parameters
        ----------
        top : int
            How many terms get a colour and a name: the largest at the chosen penalty.
        fig : Figure, optional
            The figure to draw in.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.ordnet("rating ~ temp + contact", om.datasets.load_wine(), random_state=0)
        >>> figure = fit.plot_path()
        """
        top = check_count("top", top)
        return plots.plot_path(self.path, self.path_sizes, self.penalty, top, fig)

    def plot_coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        cutpoints: bool = False,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot `params`, by default the slopes that are not zero. There are no intervals.

        Parameters
        ----------
        terms, cutpoints, alpha, ax
            As for other models.
        """
        if terms is None:
            cuts = self._fit.spec.structure.n_cuts
            terms = list(self._kept().index[0 if cutpoints else cuts :])
        return super().plot_coefficients(terms, alpha=alpha, ax=ax)

    def _kept(self) -> pd.Series:
        is_cut = np.arange(len(self.params)) < self._fit.spec.structure.n_cuts
        return self.params[is_cut | (self.params != 0)]

    def _facts(self) -> list[tuple[str, Any]]:
        fit = self._fit
        facts: list[tuple[str, Any]] = [
            *fit.kind(),
            ("L1 Ratio", f"{fit.options['l1_ratio']:g}"),
            ("Penalty", f"{fit.penalty:.4g}"),
            ("Terms Kept", f"{len(self.selected):,} of {len(fit.spec.design.terms):,}"),
        ]
        if fit.n_folds:
            if fit.n_groups:
                facts.append(("No. Groups", fit.n_groups))
            loss = fit.path["cv_log_loss"][fit.penalty]
            facts += [("No. Folds", fit.n_folds), ("CV Log Loss", f"{loss:.4f}")]
        return facts

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        return [("", self._kept().to_frame("coef"))]

    def _notes(self) -> list[str]:
        fit = self._fit
        structure = self._fit.spec.structure
        event, _, reference = ratio_words(structure, fit.response)
        slopes = "(b + departure[j])" if fit.spec.semiparallel else "b"
        favoured = fit.response.scale.more_likely(named=True)
        if structure.ratio == "reference":
            favoured = f"{reference} more likely against level j"
        notes = [
            f"Model: {structure.link}({event}) = cut[j] - x'{slopes}",
            f"A positive slope makes {favoured}.",
        ]
        zeros = len(self.params) - fit.n_free
        if zeros:
            notes.append(
                f"Not shown: {counted(zeros, 'coefficient')} that the penalty set to zero."
            )
        if fit.n_guarded:
            notes.append(
                f"Two cutpoints nearly meet in {counted(fit.n_guarded, 'fitted row')}, and were "
                "kept apart. They may cross in new rows; the sequential and adjacent ratios have "
                "no such limit."
            )
        return [*notes, *self._choice_notes(), NO_ERRORS]

    def _choice_notes(self) -> list[str]:
        fit = self._fit
        if not fit.n_folds:
            return []
        rule = "has the least loss"
        if fit.options["penalty"] == "cv_1se":
            rule = "is the largest within a standard error of the least loss"
        notes = [f"The penalty {rule} on held-out {'groups' if fit.n_groups else 'rows'}."]
        last = fit.path.index[-1]
        if fit.end != "complete":
            notes.append(f"The path ends at a penalty of {last:.4g}: {ENDS[fit.end]}.")
        elif fit.path["cv_log_loss"].idxmin() == last:
            notes.append(
                "The loss is least at the path's last penalty, so a smaller may do better."
            )
        return notes
