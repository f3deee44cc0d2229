"""The keywords that a function takes, and what is said of one that it does not.

A model's keywords are those in the signature of its function. No other list of them is kept.
"""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import ParamSpec, TypeVar

from ordmodels.core.features.declarations import (
    DECLARATIONS,
    SELECTION_REFUSES,
    SELECTION_REFUSES_VALUES,
)
from ordmodels.core.features.keyword_docs import explain_keywords
from ordmodels.errors import InputError, NotApplicableError, listing, suggestion

P = ParamSpec("P")
T = TypeVar("T")


class _KeywordError(InputError, TypeError):
    """An unknown keyword. Python itself raises a TypeError for one, so callers may catch that."""


def keywords_of(function: Callable[..., object]) -> list[str]:
    """The names of a function's arguments."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.name != "self"]


def models_taking(keyword: str) -> list[str]:
    """The model functions that take a keyword. This imports them all, so it is for messages."""
    package = importlib.import_module("ordmodels")
    functions = {name: getattr(package, name) for name in package.__all__}
    functions = {n: f for n, f in functions.items() if inspect.isfunction(f)}
    return [n for n, f in functions.items() if {keyword, "formula"} <= set(keywords_of(f))]


def takes(model: str, keyword: str, value: str = "") -> bool:
    """Whether the function named `model` takes a keyword, with this `value` if one is given.

    A message that several models share asks this before it advises the keyword.
    """
    function = getattr(importlib.import_module("ordmodels"), model, None)
    if function is None or keyword not in keywords_of(function):
        return False
    return not refused_value(model, keyword, value)


def refused_value(model: str, keyword: str, value: str) -> str:
    """The words with which a model refuses this value of a keyword; "" if it declares none."""
    if model in DECLARATIONS:
        return DECLARATIONS[model].refuses_values.get((keyword, value), "")
    if model in SELECTION_REFUSES:
        return SELECTION_REFUSES_VALUES.get((keyword, value), "")
    return ""


def in_words(names: Collection[str]) -> str:
    """'clm', or 'clm, orm and clmm'."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def check_keywords(
    function: Callable[..., object], given: Mapping[str, object], *also: str
) -> None:
    """Refuse keywords that `function` does not name and that are not in `also`."""
    known = list(dict.fromkeys([*keywords_of(function), *also]))
    for name in given:
        if name not in known:
            raise _KeywordError(f"There is no option {name!r} here.{_hint(name, known)}")


def check_model_keywords(
    model: str, shown_as: str, given: Mapping[str, object], known: Collection[str]
) -> None:
    """Refuse the keywords that a model does not take, and name the models that do.

    `model` is the name of its function, and `shown_as` that of the function or class called.
    """
    reasons = _refusals_of(model)
    for name in given:
        if name in known or (name in reasons and given[name] is None):
            continue
        takers = models_taking(name)
        if name in reasons:
            raise NotApplicableError(
                f"{shown_as} takes no {name}=: {reasons[name]}. "
                f"The models that do are {in_words(takers)}."
            )
        refusal = f"There is no option {name!r} here."
        if takers and model not in takers:
            raise _KeywordError(f"{refusal} It is for {in_words(takers)}, and not for {shown_as}.")
        raise _KeywordError(refusal + _hint(name, known))


def _refusals_of(model: str) -> dict[str, str]:
    """The keywords for whose refusal a model declares a reason."""
    if model in DECLARATIONS:
        return DECLARATIONS[model].refuses
    return SELECTION_REFUSES.get(model, {})


def function_of(model: type) -> str:
    """The name of the function that fits a Model class, or the class that it derives from."""
    functions = {declared.model: name for name, declared in DECLARATIONS.items()}
    for kind in model.__mro__:
        if kind.__name__ in functions:
            return functions[kind.__name__]
    return model.__name__


def _hint(name: str, known: Collection[str]) -> str:
    return suggestion(name, known) or f" The options are {listing(known, 30)}."


def model_function(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a function that fits a model from a formula.

    Its docstring gets the common keywords, and a keyword that it does not take gets an error that
    names the models which do.
    """
    explain_keywords(function)
    name = function.__name__
    known = keywords_of(function)

    @functools.wraps(function)
    def checked(*args: P.args, **options: P.kwargs) -> T:
        check_model_keywords(name, name, options, known)
        for keyword in _refusals_of(name):
            options.pop(keyword, None)  # it was given as None
        return function(*args, **options)

    return checked
