"""The base of every Model class."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base import model as statsmodels_base

from ordmodels.aliases import Common, Data
from ordmodels.core import statsmodels_adapters
from ordmodels.core.features.keywords import check_model_keywords, function_of, keywords_of
from ordmodels.core.fitted import flat_names
from ordmodels.core.inference.covariance import check_groups_used
from ordmodels.core.weights import warn_of_weights
from ordmodels.errors import NotApplicableError
from ordmodels.formula import Sample, from_arrays
from ordmodels.stored import Stored

_Fit = TypeVar("_Fit", bound=Callable[..., object])
#: Where a model that has been fitted holds the index of its estimates. It is not saved.
LABELS = "_labels"


def fit_method(fit: _Fit) -> _Fit:
    """Mark a model's ``fit``.

    The options that it is not given are then those that the model was made with. It also takes
    statsmodels' keywords, such as ``disp``, and refuses unknown ones with a hint.
    """
    known = keywords_of(fit)

    @functools.wraps(fit)
    def with_defaults(self: Model, *args: object, **options: Any) -> object:
        given = statsmodels_adapters.without_solver(options, self._methods)
        own = statsmodels_adapters.own_options({**(self._fit_defaults or {}), **given}, known)
        check_model_keywords(function_of(type(self)), type(self).__name__, own, known)
        results: Any = fit(self, *args, **own)
        if "start_params" not in known:  # not used, but a wrong one is still refused
            statsmodels_adapters.read_start(options.get("start_params"), list(results.params.index))
        return results

    return cast(_Fit, with_defaults)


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
        The keywords of the model's function. Those that `fit` takes become its defaults.
    """

    _sample: Sample
    _fit_defaults: dict[str, Any] | None = None
    #: ``_setup(self, formula, data, *, <own options>, **common)`` sets `_sample` and the rest.
    _setup: ClassVar[Callable[..., None]]
    #: The values of ``fit``'s ``method``, where that chooses an estimator and not a solver.
    _methods: ClassVar[tuple[str, ...]] = ()

    def __init__(self, endog: ArrayLike, exog: ArrayLike | None = None, **options: object) -> None:
        # statsmodels' own data handling is not run: the formula layer does that job.
        formula, data = from_arrays(endog, exog)
        self._fit_defaults = self._read(formula, data, options)
        first = 1 if np.ndim(endog) == 1 else np.shape(endog)[1]
        self._sample.array_names = list(data.columns[first:])

    @classmethod
    def from_formula(cls, formula: str, data: Data, **options: object) -> Self:
        """Make the model from a formula and a data frame, with the keywords of its function."""
        model = cls.__new__(cls)
        model._fit_defaults = model._read(formula, data, options)
        return model

    def _read(self, formula: str, data: Data, options: Mapping[str, object]) -> dict[str, object]:
        """Set the model up, and return the options that only `fit` takes."""
        reading = [*keywords_of(self._setup), *Common.__annotations__]
        fitting = keywords_of(self.fit)
        known = list(dict.fromkeys([*reading, *fitting]))
        check_model_keywords(function_of(type(self)), type(self).__name__, options, known)
        if "groups" in fitting and options.get("cov_type") != "bias_reduced":
            check_groups_used(options.get("cov_type"), options.get("groups"))
        self._setup(formula, data, **{k: v for k, v in options.items() if k in reading})
        warn_of_weights(self._sample, function_of(type(self)))
        return {k: v for k, v in options.items() if k in fitting and k not in reading}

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
        sample = self._sample
        return " + ".join([r.name for r in sample.responses] or sample.formula.responses)

    @property
    def exog(self) -> np.ndarray:
        """The columns that the main formula makes, with no constant and no `cutoff` factor."""
        return self._main_design()[1]

    @property
    def exog_names(self) -> list[str]:
        """The names of `exog`'s columns."""
        if statsmodels_adapters.mice_is_asking():
            return self.data.param_names
        return self._main_design()[0]

    @property
    def data(self) -> statsmodels_adapters.ModelData:
        """The parameters' names, where statsmodels' tables look for them."""
        if "data" in vars(self):  # a user's own attribute
            return vars(self)["data"]
        if LABELS not in vars(self):
            raise NotApplicableError("The parameters' names come from the results: fit the model.")
        return statsmodels_adapters.ModelData(flat_names(vars(self)[LABELS]))

    @data.setter
    def data(self, value: object) -> None:
        self.__dict__["data"] = value

    def _main_design(self) -> tuple[list[str], np.ndarray]:
        sample = self._sample
        terms = [
            term
            for term in sample.formula.terms
            if not any(sample.factors[code].on_cutoff for code in term)
        ]
        design, x = sample.design(sample.formula.with_terms(terms), drop_collinear=False)
        return design.names, x

    def predict(self, *args: object, **kwargs: object) -> Any:
        """Not available: predictions come from the results."""
        raise NotApplicableError("Predictions come from the results: model.fit().predict(data).")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}>"


def labelled(model: Model, labels: pd.Index) -> Model:
    """The model for results whose estimates have these labels.

    statsmodels' tables take the labels from ``results.model.data``. A model learns them at its
    first fit. A later fit with other labels, such as a larger tree, gets a shallow copy.
    """
    known = vars(model).get(LABELS)
    if known is not None and known.equals(labels):
        return model
    if known is not None:
        model = copy.copy(model)
    setattr(model, LABELS, labels)
    return model


def fit_from(kind: type[Model], arguments: Mapping[str, Any]) -> Any:
    """Make and fit a model from all the arguments of its function, which passes ``locals()``."""
    model = kind.from_formula(**arguments)
    options = model._fit_defaults or {}
    model._fit_defaults = None
    return model.fit(**options)
