"""Fitted models side by side in one table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.core.fitted import Fitted
from ordmodels.core.output.summary import Summary, Table
from ordmodels.core.results import ROUGH_CRITERIA, Results, fitted
from ordmodels.errors import InputError, NotApplicableError, check_count, listing
from ordmodels.formula import Sample
from ordmodels.postfit.effects.estimates import imputations

_STATISTICS = {
    "nobs": "No. Observations",
    "n_params": "No. Parameters",
    "llf": "Log-Likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "qic": "QIC",
}
#: The entries of `Fitted.kind` that a model's note shows.
_KINDS = ("Ratio", "Link", "Model", "Nests", "Method")
#: A p-value gets a star for each of these that it is below.
_STARS = (0.05, 0.01, 0.001)


class Comparison(Summary):
    """What `compare` returns: print it, or call ``as_html()``, ``as_latex()`` or ``as_csv()``.

    Attributes
    ----------
    params : DataFrame
        A row for each parameter and a column for each model; NaN where a model has none.
        `bse` and `pvalues` have the same shape.
    statistics : DataFrame
        A row for each model: ``nobs``, ``n_params``, and where they exist ``llf``, ``aic``,
        ``bic`` and ``qic``.
    """

    def __init__(self, models: dict[str, Results], decimals: int, stars: bool) -> None:
        fits = {label: fitted(results) for label, results in models.items()}
        self.params = _by_parameter(models, "params")
        self.bse = _by_parameter(models, "bse")
        self.pvalues = _by_parameter(models, "pvalues")
        rows = [_statistics(results) for results in models.values()]
        statistics = pd.DataFrame(rows, index=self.params.columns, columns=list(_STATISTICS))
        self.statistics = statistics.dropna(axis=1, how="all")

        header = ["", *fits]
        blank_row = [""] * len(header)
        cells = [*self._estimate_rows(decimals, stars), blank_row, *self._fact_rows(fits)]
        left = [True] + [False] * len(fits)
        super().__init__([Table(cells, header, left)], _notes(fits, stars))

    def _estimate_rows(self, decimals: int, stars: bool) -> Iterable[list[str]]:
        """For each parameter, a row of estimates, and one of standard errors if it has any."""
        # Padding keeps the digits in line where the stars and the brackets differ in width.
        padding = len(_STARS) if stars else 1
        for name, estimates in self.params.iterrows():
            row = [name]
            for estimate, pvalue in zip(estimates, self.pvalues.loc[name], strict=True):
                marks = _stars(pvalue) if stars else ""
                row.append(_number(estimate, decimals) + marks.ljust(padding))
            yield row

            errors = self.bse.loc[name]
            if errors.notna().any():
                row = [""]
                for error in errors:
                    text = "" if np.isnan(error) else f"({_number(error, decimals)})"
                    row.append(text + " " * (padding - 1))
                yield row

    def _fact_rows(self, fits: dict[str, Fitted]) -> Iterable[list[str]]:
        """The rows below the estimates: sizes, measures of fit and the kinds of covariance."""
        for key, values in self.statistics.items():
            decimals = 0 if key in ("nobs", "n_params") else 2
            cells = ["" if np.isnan(value) else f"{value:.{decimals}f}" for value in values]
            yield [_STATISTICS[key], *cells]
        yield ["Covariance Type", *(fit.covariance.kind or "" for fit in fits.values())]
        if not all(fit.converged for fit in fits.values()):
            yield ["Converged", *("yes" if fit.converged else "NO" for fit in fits.values())]


def _number(value: float, decimals: int) -> str:
    """A cell's number, with an exponent if it is too small for the decimals or very large."""
    if np.isnan(value):
        return ""
    if value == 0 or 10.0**-decimals <= abs(value) < 1e7:
        return f"{value:.{decimals}f}"
    return f"{value:.1e}"


def _stars(pvalue: float) -> str:
    return "".join("*" for level in _STARS if pvalue < level)


def _has_likelihood(fit: Fitted) -> bool:
    return fit.llf is not None and fit.covariance.survey is None


def _statistics(results: Results) -> dict[str, float]:
    row: dict[str, float] = {"nobs": results.nobs, "n_params": fitted(results).n_free}
    if _has_likelihood(fitted(results)):
        with suppress(NotApplicableError):
            row |= {"llf": results.llf, "aic": results.aic, "bic": results.bic}
    if results.supports("qic"):
        row["qic"] = getattr(results, "qic")  # noqa: B009  Only a GEE's results declare it.
    return row


def _by_parameter(models: dict[str, Results], attribute: str) -> pd.DataFrame:
    """One attribute of every fit, matched by the parameters' names, with the cutpoints first."""
    all_names = []
    for results in models.values():
        all_names += fitted(results).names
    names = list(dict.fromkeys(all_names))
    names.sort(key=lambda name: not name.startswith("cut["))
    table = pd.DataFrame(np.nan, names, pd.Index(list(models), name="model"))
    for label, results in models.items():
        with suppress(NotApplicableError):
            table.loc[fitted(results).names, label] = getattr(results, attribute).to_numpy()
    return table


def _notes(fits: dict[str, Fitted], stars: bool) -> list[str]:
    notes = [_legend(stars)]
    notes += [f"{label}: {_describe(fit)}" for label, fit in fits.items()]
    equations = {(_title(fit), dict(fit.kind()).get("Ratio")) for fit in fits.values()}
    if len(equations) > 1:
        notes.append(
            "Kinds of model differ in the sign and the meaning of their coefficients: see each "
            "summary. Their marginal effects can be compared."
        )
    notes += _direction_notes(fits)
    notes += _likelihood_notes(list(fits.values()))
    for label, fit in fits.items():
        notes += [f"{label}: {text}" for text in fit.about_params()]
    for label, fit in fits.items():
        notes += [f"Warning, {label}: {text}" for text in fit.problems]
    return notes


def _direction_notes(fits: dict[str, Fitted]) -> list[str]:
    """Which way each model's slopes point: once, for all the models that agree."""
    labels_by_note: dict[str, list[str]] = {}
    for label, fit in fits.items():
        first = fit.imputations()[0]
        own = []
        if first.slope_meaning():
            own.append(f"A positive slope makes {first.slope_meaning()}.")
        own += first.other_signs()
        for response in first.sample.responses:
            own += response.scale.notes
        for note in own:
            labels_by_note.setdefault(note, []).append(label)

    notes = []
    for note, labels in labels_by_note.items():
        notes.append(note if len(labels) == len(fits) else f"{', '.join(labels)}: {note}")
    return notes


def _legend(stars: bool) -> str:
    legend = "Standard errors are in brackets."
    if not stars:
        return legend
    levels = [f"{'*' * count} p < {level}" for count, level in enumerate(_STARS, start=1)]
    return f"{legend} {', '.join(levels)}."


def _title(fit: Fitted) -> str:
    """The model's name; for pooled results, that of the models that were pooled."""
    return imputations(fit, "linpred")[0].title.removesuffix(" Results")


def _describe(fit: Fitted) -> str:
    """A model's kind and its formulas."""
    kinds = [str(value) for key, value in fit.kind() if key in _KINDS]
    parts = [", ".join([_title(fit), *kinds]), fit.formula]
    parts += [f"{key}: {formula.text}" for key, formula in fit.sample.formulas.items()]
    n_imputations = len(imputations(fit, "linpred"))
    if n_imputations > 1:
        parts.append(f"pooled over {n_imputations} imputations")
    return "; ".join(parts)


def _likelihood_notes(fits: list[Fitted]) -> list[str]:
    """Where log-likelihoods, AIC and BIC are missing, rough, or not to be compared."""
    notes = []
    samples = [fit.sample for fit in fits if _has_likelihood(fit)]
    if any(fit.llf is not None and not _has_likelihood(fit) for fit in fits):
        notes.append(
            "A survey design has no likelihood, AIC or BIC. Compare its models with Wald tests."
        )
    if any(sample.weight_type == "sampling" for sample in samples):
        notes.append(f"Warning: {ROUGH_CRITERIA}")
    if not all(_same_rows(sample, samples[0]) for sample in samples[1:]):
        notes.append(
            "Warning: the models differ in their rows, weights or response, so their "
            "log-likelihoods, AIC and BIC cannot be compared."
        )
    return notes


def _responses(sample: Sample) -> object:
    """The responses' names and levels; the names alone where a model keeps no levels."""
    if not sample.responses:
        return sample.formula.responses
    return [(response.name, set(response.levels)) for response in sample.responses]


def _same_rows(one: Sample, other: Sample) -> bool:
    if one.nobs != other.nobs or _responses(one) != _responses(other):
        return False
    try:
        return bool(one.index.equals(other.index) and np.allclose(one.weights, other.weights))
    except NotApplicableError:  # saved without rows
        return bool(np.isclose(one.total_weight, other.total_weight))


def compare(
    models: Sequence[Results] | Mapping[Any, Results],
    *,
    names: Sequence[Hashable] | None = None,
    decimals: int = 3,
    stars: bool = False,
) -> Comparison:
    """Put fitted models side by side: estimates, standard errors and measures of fit.

    Parameters are matched by name. The notes say where likelihoods cannot be compared.

    Parameters
    ----------
    models : list or dict
        Fitted models of any kind. A dict's keys head the columns.
    names : list of str, optional
        The columns' headings for a list. The default is (1), (2), ...
    decimals : int
        The decimals of the estimates.
    stars : bool
        Whether to mark p-values below 0.05, 0.01 and 0.001.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import ordmodels as om
    >>> wine = om.datasets.load_wine()
    >>> fits = {link: om.clm("rating ~ temp", wine, link=link) for link in ["logit", "probit"]}
    >>> om.compare(fits).params.round(2)
    model         logit  probit
    cut[1|2]      -1.94   -1.11
    cut[2|3]       0.44    0.28
    cut[3|4]       2.43    1.47
    cut[4|5]       3.83    2.29
    temp[T.warm]   2.29    1.37
    """
    if isinstance(models, Mapping):
        if names is not None:
            raise InputError("A dict names its models already. Leave out names=.")
        names = list(models)
        models = list(models.values())
    fits = list(models) if isinstance(models, Iterable) else []
    if not fits or not all(isinstance(fit, Results) for fit in fits):
        raise InputError("models must be a list or a dict of fitted models, as in compare([a, b]).")
    if names is None:
        names = [f"({k})" for k in range(1, len(fits) + 1)]
    labels = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(labels) != len(fits) or len(set(labels)) < len(labels):
        raise InputError(
            f"names must give each of the {len(fits)} models its own name, not {listing(labels)}."
        )
    named = dict(zip(labels, fits, strict=True))
    return Comparison(named, check_count("decimals", decimals), bool(stars))
