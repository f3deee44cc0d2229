"""The base of every Model class."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, get_args, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base import model as statsmodels_base

from ordmodels.aliases import Common, Data
from ordmodels.core import statsmodels_adapters
from ordmodels.core.fitted import flat_names
from ordmodels.core.inference.covariance import check_groups_used
from ordmodels.core.routing import no_survey
from ordmodels.errors import InputError, NotApplicableError, listing, suggestion
from ordmodels.formula import Sample, from_arrays
from ordmodels.stored import Stored

#: Where a model holds the index of the estimates whose results it was last reached through.
LABELS = "_labels"

# Once glibc has freed one large block, it keeps smaller ones for reuse. Without that, up to a third
# of a fit's time goes in page faults on temporary arrays. The block is never touched.
np.empty(4_000_000)


def _keywords(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.name != "self"]


def check_keywords(
    function: Callable[..., object], given: Mapping[str, object], *also: str
) -> None:
    """Refuse keywords that `function` does not name and that are not in `also`."""
    known = list(dict.fromkeys([*_keywords(function), *also]))
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" The options are {listing(known, 30)}."
            raise InputError(f"There is no option {name!r} here.{hint}")


def _with_defaults(fit: Callable[..., object]) -> Callable[..., object]:
    """`fit`, taking the options that it is not given from those that the model was made with.

    It also takes statsmodels' keywords.
    """
    known = _keywords(fit)

    @functools.wraps(fit)
    def wrapped(self: Model, *args: object, **options: object) -> object:
        own = statsmodels_adapters.own_options(
            {**(self._fit_defaults or {}), **without_solver(fit, options)}, known
        )
        check_keywords(fit, own)
        results: Any = fit(self, *args, **own)
        if "start_params" not in known and (start := options.get("start_params")) is not None:
            statsmodels_adapters.read_start(start, list(results.params.index))  # type: ignore[arg-type]
        return results

    return wrapped


def without_solver(fit: Callable[..., object], options: Mapping[str, object]) -> dict[str, object]:
    """`options` without a solver's name, where `fit` has a ``method`` of another meaning."""
    if "method" not in options or "method" not in _keywords(fit):
        return dict(options)
    hint = get_type_hints(inspect.unwrap(fit))["method"]
    own = [name for part in get_args(hint) for name in get_args(part) or [part]]
    solver = statsmodels_adapters.names_a_solver(options["method"], own)
    return {k: v for k, v in options.items() if not (solver and k == "method")}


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

    def __init_subclass__(cls, **stored: Any) -> None:
        super().__init_subclass__(**stored)
        if "fit" in vars(cls):
            cls.fit = _with_defaults(vars(cls)["fit"])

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
        reading, fitting = [*_keywords(self._setup), *Common.__annotations__], _keywords(self.fit)
        if "survey" not in reading and options.get("survey") is not None:
            raise no_survey(type(self).__name__, "its inference cannot follow a design")
        check_keywords(self._setup, options, *reading, *fitting)
        if "groups" in fitting and options.get("cov_type") != "bias_reduced":
            check_groups_used(options.get("cov_type"), options.get("groups"))
        self._setup(formula, data, **{k: v for k, v in options.items() if k in reading})
        return {k: v for k, v in options.items() if k not in reading}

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
        # statsmodels' MICE labels all the estimates with these, and offers no other way in.
        if sys._getframe(1).f_globals.get("__name__") == "statsmodels.imputation.mice":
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
        terms = [t for t in sample.formula.terms if not any(sample.factors[c].on_cutoff for c in t)]
        design, x = sample.design(sample.formula.with_terms(terms), drop_collinear=False)
        return design.names, x

    def predict(self, *args: object, **kwargs: object) -> Any:
        """Not available: predictions come from the results."""
        raise NotApplicableError("Predictions come from the results: model.fit().predict(data).")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}>"


def fit_from(kind: type[Model], arguments: Mapping[str, Any]) -> Any:
    """Make and fit a model from all the arguments of its function, which passes ``locals()``."""
    model = kind.from_formula(**arguments)
    options, model._fit_defaults = model._fit_defaults or {}, None
    return model.fit(**options)
