"""The generalised score test for further terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from ordmodels.core.inference.term_notes import SINGULAR, SPANNED, lowered_df, warn_of_partial_tests
from ordmodels.errors import InputError
from ordmodels.formula import parse
from ordmodels.gee.kernel.scores import spread_at
from ordmodels.gee.reading.spec import GEESpec
from ordmodels.gee.results.fitted import GEEFit


def _embedding(smaller: GEESpec, larger: GEESpec) -> np.ndarray:
    """The matrix that takes a model's parameters to the same predictor in a larger model."""
    old = smaller.names
    new = larger.names
    if set(old) <= set(new):
        return np.eye(len(new))[:, [new.index(name) for name in old]]
    # A new term has changed how an old one is coded, so the columns must be regressed.
    columns = []
    for spec in (smaller, larger):
        units = np.eye(len(spec.names))
        eta = np.column_stack([spec.fitted_eta(u).ravel() for u in units])
        columns.append(eta[np.isfinite(eta[:, 0])])
    scale = np.abs(columns[1]).max(axis=0)
    matrix = np.linalg.lstsq(columns[1] / scale, columns[0], rcond=None)[0] / scale[:, None]
    if not np.allclose(columns[1] @ matrix, columns[0], atol=1e-7 * np.abs(columns[0]).max()):
        raise InputError("With these terms the formula no longer contains the fitted model.")
    return matrix


def score_test(fit: GEEFit, terms: str) -> ContrastResults:
    """See `OrdinalGEEResults.score_test`."""
    test = score_test_with_note(fit, terms)
    warn_of_partial_tests("score_test", {terms: test.note})
    return test


def _n_columns(spec: GEESpec) -> int:
    """The number of slopes that the formula makes, before collinear ones are dropped."""
    design, _ = spec.sample.design(cutoffs=spec.cutoffs, drop_collinear=False)
    return len(design.names)


def score_test_with_note(fit: GEEFit, terms: str) -> ScoreTest:
    """`score_test`, which leaves it to the caller to warn of lowered degrees of freedom."""
    if not isinstance(terms, str):
        raise InputError(f'terms must be text such as "cutoff:age", not {terms!r}.')
    old = fit.sample.formula.terms
    added = parse("~" + terms.split("~")[-1]).terms
    added = [term for term in added if set(term) not in map(set, old)]
    larger = fit.spec.changed([*old, *added], quiet=True)
    problem = larger.problem(fit.options["method"])
    p = len(larger.names)
    embedding = _embedding(fit.spec, larger)
    if p <= len(fit.params):
        raise InputError(f"{terms!r} adds nothing to the model. Name terms that it lacks.")
    point = np.append(embedding @ fit.params.to_numpy(), fit.assoc_params)
    covariance = replace(fit.assoc_covariance, kind=fit.covariance.kind)
    found = spread_at(problem, problem.working(point), covariance)
    # The statistic is Wald's for one scoring step, in the directions that the terms open.
    scale = problem.scale[:p]
    spanned = problem.working(embedding) * scale[:, None]
    opened = np.linalg.qr(spanned, mode="complete")[0][:, len(fit.params) :]
    contrasts = opened.T * scale
    effect = contrasts @ found.step[:p]
    covariance = covariance.with_matrix(contrasts @ found.chosen[:p, :p] @ contrasts.T)
    test, df = covariance.wald(effect, len(effect))
    why = SINGULAR if df < len(effect) else SPANNED
    return ScoreTest(test, lowered_df(df, _n_columns(larger) - _n_columns(fit.spec), why))


class ScoreTest(ContrastResults):
    """statsmodels' result under its true name, with a `note` if it leaves something out."""

    def __init__(self, test: ContrastResults, note: str) -> None:
        self.__dict__.update(vars(test))
        self.note = note

    def summary(self, *args: object, **kwargs: object) -> str:
        text = str(super().summary(*args, **kwargs)).replace("Wald test", "Score test")
        return f"{text}\n{self.note}" if self.note else text
