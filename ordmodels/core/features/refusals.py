"""Whether a fit can give an attribute or a method, and what to say if it cannot."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ordmodels.core.features.catalogue import FEATURES, MEMBERS
from ordmodels.core.features.declarations import DECLARATIONS
from ordmodels.core.features.keywords import in_words
from ordmodels.errors import NotApplicableError, suggestion

if TYPE_CHECKING:
    from ordmodels.core.fitted import Fitted

#: A refusal names the models that have a feature, unless there are more than this.
_MOST_NAMED = 6


def supports(fit: Fitted, name: str) -> bool:
    """Whether `fit` can give the member `name` with its default arguments."""
    if name not in MEMBERS:
        return False
    title, members = MEMBERS[name]
    if not fit.has(title):
        return False
    return not any(fit.lacks(need) for need in (*members.needs, *members.by_default))


def refusal(fit: Fitted, name: str) -> str:
    """Why `fit` cannot give the member `name`, whatever its arguments; empty if it may."""
    title, members = MEMBERS[name]
    if not fit.has(title):
        return _undeclared(fit, name)
    for need in members.needs:
        reason = fit.lacks(need)
        if reason:
            return f"{name} is not available for this fit. {reason}"
    return ""


def require(fit: Fitted, name: str) -> None:
    """Raise the `refusal` of `name`, if there is one."""
    reason = refusal(fit, name)
    if reason:
        raise NotApplicableError(reason)


def unknown(fit: Fitted, name: str) -> str:
    """What to say of a name that no results have."""
    own = [member for member, (title, _) in MEMBERS.items() if fit.has(title)]
    hint = suggestion(name, own) or " dir(results) lists what it has."
    return f"{_subject(fit)} has no {name!r}: this model does not define it.{hint}"


def models_with(feature: str) -> list[str]:
    """The functions whose results have a feature."""
    return [
        name
        for name, declared in DECLARATIONS.items()
        if feature in declared.features and name.isidentifier()
    ]


def _subject(fit: Fitted) -> str:
    return "A pooled fit" if fit.has("imputations") else f"A fit of {fit.declared_as}"


def _undeclared(fit: Fitted, name: str) -> str:
    """The refusal of a feature that the model lacks: who has it, why, and what to do instead."""
    title = MEMBERS[name][0]
    start = f"{_subject(fit)} has no {name!r}"
    owners = models_with(title)
    if 0 < len(owners) <= _MOST_NAMED:
        start += f", which is for {in_words(owners)}"
    sentences = [f"{start}.", _reason(fit, name), _advice(fit, name)]
    return " ".join(sentence for sentence in sentences if sentence)


def _reason(fit: Fitted, name: str) -> str:
    """The declared reason why a model lacks the feature of this member, if it gives one."""
    title, members = MEMBERS[name]
    declared = fit.declaration
    if title in declared.why_not:
        return declared.why_not[title]
    for need in (*members.needs, *members.by_default):
        if need in declared.lacks:
            return declared.lacks[need]
    return ""


def _advice(fit: Fitted, name: str) -> str:
    """What to use in place of a member. It names only what this fit can give."""
    if fit.has("imputations"):
        first = fit.imputations()[0]
        if not name.startswith("om.") and not refusal(first, name):
            return f"It is not pooled. Ask each imputation's fit, as in .fits[0].{name}."
        return ""
    feature = FEATURES[MEMBERS[name][0]]
    for other, advice in feature.instead.items():
        if fit.has(MEMBERS[other][0]) and not refusal(fit, other):
            return advice
    return ""
