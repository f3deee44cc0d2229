"""The base of every Model class."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from statsmodels.base import model as statsmodels_base

from ordmodels.errors import InputError, NotApplicableError, listing, suggestion
from ordmodels.formula import Sample, from_arrays
from ordmodels.stored import Stored

#: The keywords that every model hands to `formula.prepare`.
COMMON = ("levels", "weights", "weight_type", "subset", "missing", "namespace")


def check_keywords(function: Callable[..., Any], given: Mapping[str, Any], *also: str) -> None:
    """Refuse keywords that `function` does not name and that are not in `also`."""
    parameters = inspect.signature(function).parameters.values()
    known = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD] + list(also)
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" The options are {listing(known, 30)}."
            raise InputError(f"There is no option {name!r} here.{hint}")


class Model(statsmodels_base.Model, Stored):
    """A model and its data, ready to fit.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant. A frame keeps its column names and dtypes; an array's
        columns are called x1, x2, ...
    **options
        The keywords of the model's function.
    """

    _sample: Sample
    #: The columns of `exog`, if the model was made from arrays: `predict` then takes arrays too.
    _array_names: list[str] | None = None

    def __init__(self, endog: Any, exog: Any = None, **options: Any) -> None:
        # statsmodels' own data handling is not run: the formula layer does that job.
        formula, data = from_arrays(endog, exog)
        self._array_names = list(data.columns[1 if np.ndim(endog) == 1 else np.shape(endog)[1] :])
        check_keywords(self._setup, options, *COMMON)
        self._setup(formula, data, **options)

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Make the model from a formula and a data frame, with the keywords of its function."""
        model = cls.__new__(cls)
        check_keywords(model._setup, options, *COMMON)
        model._setup(formula, data, **options)
        return model

    #: ``_setup(self, formula, data, *, <own options>, **common)`` sets `_sample` and the rest.
    _setup: Callable[..., None]

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._sample.formula.text

    @property
    def endog(self) -> np.ndarray:
        """The response in the rows used, coded 0, ..., K-1."""
        return self._sample.y

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return " + ".join(r.name for r in self._sample.responses) or " + ".join(
            self._sample.formula.responses
        )

    @property
    def exog(self) -> np.ndarray:
        """The columns that the main formula makes, with no constant and no `cutoff` factor."""
        return self._main_design()[1]

    @property
    def exog_names(self) -> list[str]:
        """The names of `exog`'s columns."""
        return self._main_design()[0]

    def _main_design(self) -> tuple[list[str], np.ndarray]:
        sample = self._sample
        terms = [t for t in sample.formula.terms if not any(sample.factors[c].on_cutoff for c in t)]
        design, x = sample.design(sample.formula.with_terms(terms), drop_collinear=False)
        return design.names, x

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: predictions come from the results."""
        raise NotApplicableError("Predictions come from the results: model.fit().predict(data).")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}>"
