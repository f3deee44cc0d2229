"""Fitted models side by side in one table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol, runtime_checkable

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
_KINDS = ("Ratio", "Link", "Model", "Nests", "Method")
_STARS = (0.05, 0.01, 0.001)


@runtime_checkable
class HasQIC(Protocol):
    """Results of estimating equations, which have a quasi-likelihood criterion."""

    qic: float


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
        self.params, self.bse, self.pvalues = (
            _by_parameter(models, name) for name in ("params", "bse", "pvalues")
        )
        rows = [_statistics(results) for results in models.values()]
        table = pd.DataFrame(rows, self.params.columns, list(_STATISTICS))
        self.statistics = table.dropna(axis=1, how="all")
        cells = [*self._estimates(decimals, stars), [""] * (len(fits) + 1), *self._facts(fits)]
        left = [True] + [False] * len(fits)
        super().__init__([Table(cells, ["", *fits], left)], _notes(fits, stars))

    def _estimates(self, decimals: int, stars: bool) -> Iterable[list[str]]:
        def cell(value: float, form: str = "{}") -> str:
            plain = value == 0 or 10.0**-decimals <= abs(value) < 1e7
            text = f"{value:.{decimals}f}" if plain else f"{value:.1e}"
            return "" if np.isnan(value) else form.format(text)

        # Padding keeps the digits in line where the stars and the brackets differ in width.
        room = len(_STARS) if stars else 1
        for name, values in self.params.iterrows():
            marks = ["*" * sum(stars and p < t for t in _STARS) for p in self.pvalues.loc[name]]
            yield [name, *(cell(v) + m.ljust(room) for v, m in zip(values, marks, strict=True))]
            if (errors := self.bse.loc[name]).notna().any():
                yield ["", *(cell(se, "({})") + " " * (room - 1) for se in errors)]

    def _facts(self, fits: dict[str, Fitted]) -> Iterable[list[str]]:
        for key, values in self.statistics.items():
            form = "{:.0f}" if key in ("nobs", "n_params") else "{:.2f}"
            yield [_STATISTICS[key], *("" if np.isnan(v) else form.format(v) for v in values)]
        yield ["Covariance Type", *(fit.covariance.kind or "" for fit in fits.values())]
        if not all(fit.converged for fit in fits.values()):
            yield ["Converged", *("yes" if fit.converged else "NO" for fit in fits.values())]


def _has_likelihood(fit: Fitted) -> bool:
    return fit.llf is not None and fit.covariance.survey is None


def _statistics(results: Results) -> dict[str, float]:
    row: dict[str, float] = {"nobs": results.nobs, "n_params": fitted(results).n_free}
    if _has_likelihood(fitted(results)):
        with suppress(NotApplicableError):
            row |= {"llf": results.llf, "aic": results.aic, "bic": results.bic}
    with suppress(NotApplicableError):
        row |= {"qic": results.qic} if isinstance(results, HasQIC) else {}
    return row


def _by_parameter(models: dict[str, Results], attribute: str) -> pd.DataFrame:
    """One attribute of every fit, matched by the parameters' names, with the cutpoints first."""
    names = list(dict.fromkeys(name for one in models.values() for name in fitted(one).names))
    names.sort(key=lambda name: not name.startswith("cut["))
    table = pd.DataFrame(np.nan, names, pd.Index(list(models), name="model"))
    for label, results in models.items():
        with suppress(NotApplicableError):
            table.loc[fitted(results).names, label] = getattr(results, attribute).to_numpy()
    return table


def _notes(fits: dict[str, Fitted], stars: bool) -> list[str]:
    notes = ["Standard errors are in brackets."]
    if stars:
        notes[0] += " " + ", ".join(f"{'*' * k} p < {p}" for k, p in enumerate(_STARS, 1)) + "."
    equations = {}
    for label, fit in fits.items():
        each = imputations(fit, "linpred")
        title = each[0].title.removesuffix(" Results")
        pooled = f"; pooled over {len(each)} imputations" * (len(each) > 1)
        others = "".join(f"; {key}: {f.text}" for key, f in fit.sample.formulas.items())
        links = "".join(f", {v}" for key, v in fit.kind() if key in _KINDS)
        notes.append(f"{label}: {title}{links}; {fit.formula}{others}{pooled}")
        equations[label] = (title, dict(fit.kind()).get("Ratio"))
    if any(equation != next(iter(equations.values())) for equation in equations.values()):
        notes.append(
            "Kinds of model differ in the sign and the meaning of their coefficients: see each "
            "summary. Their marginal effects can be compared."
        )
    likelihoods = [fit.sample for fit in fits.values() if _has_likelihood(fit)]
    if any(fit.llf is not None and not _has_likelihood(fit) for fit in fits.values()):
        notes.append(
            "A survey design has no likelihood, AIC or BIC. Compare its models with Wald tests."
        )
    if any(sample.weight_type == "sampling" for sample in likelihoods):
        notes.append(f"Warning: {ROUGH_CRITERIA}")
    if not all(_same_rows(sample, likelihoods[0]) for sample in likelihoods[1:]):
        notes.append(
            "Warning: the models differ in their rows, weights or response, so their "
            "log-likelihoods, AIC and BIC cannot be compared."
        )
    notes += [f"{k}: {text}" for k, fit in fits.items() for text in fit.about_params()]
    return notes + [f"Warning, {k}: {text}" for k, fit in fits.items() for text in fit.problems]


def _responses(sample: Sample) -> object:
    return [(r.name, set(r.levels)) for r in sample.responses] or sample.formula.responses


def _same_rows(a: Sample, b: Sample) -> bool:
    if (a.nobs, _responses(a)) != (b.nobs, _responses(b)):
        return False
    try:
        return bool(a.index.equals(b.index) and np.allclose(a.weights, b.weights))
    except NotApplicableError:  # saved without rows
        return bool(np.isclose(a.total_weight, b.total_weight))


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
        names, models = list(models), list(models.values())
    fits = list(models) if isinstance(models, Iterable) else []
    if not fits or not all(isinstance(fit, Results) for fit in fits):
        raise InputError("models must be a list or a dict of fitted models, as in compare([a, b]).")
    if names is None:
        names = [f"({k})" for k in range(1, len(fits) + 1)]
    labels = [names] if isinstance(names, str) else [str(name) for name in names]
    if not len(set(labels)) == len(labels) == len(fits):
        raise InputError(
            f"names must give each of the {len(fits)} models its own name, not {listing(labels)}."
        )
    named = dict(zip(labels, fits, strict=True))
    return Comparison(named, check_count("decimals", decimals), bool(stars))
