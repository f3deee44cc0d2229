"""The order that the numbers inside labels give them, as in "Week 2" or "1 - Not at all"."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import TypeVar

from ordmodels.errors import DataWarning, listing, warn
from ordmodels.formula.columns.labels import as_number

Label = TypeVar("Label", bound=Hashable)

#: A hyphen is a minus in "Day -7", but not in "visit-7" or "5 -9".
_NUMBERS = re.compile(r"((?:(?<!\S)(?<!\d )[-−])?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?)")
_CODE = r"(?P<code>[+\-−]?\d+)"
#: Labels that carry a code: "1 - Never" or "(1) Never", "Never (1)", and "1_never".
_CODED = (
    re.compile(rf"[(\[]?{_CODE}\s*(?:[-–—.:=)\]]\s*)+[^\d\s.].*"),
    re.compile(rf".*\D\s*[(\[]{_CODE}[)\]]"),
    re.compile(rf"{_CODE}_+[^\W\d_].*"),
)
#: Labels whose number may be a code or an amount: "1 Never", "2 weeks" or "5+".
_SPACED = re.compile(rf"{_CODE}(?:\+|\s+[^\W\d]\D*)")
#: The same with an underscore for the space, as in "2_weeks".
_UNDERSCORED = re.compile(rf"{_CODE}_.*")
_UNIT = re.compile(r"\b(min|minute|hour|day|week|month|year)s?\b", re.IGNORECASE)
#: With several numbers in a label, the first leads only in a range or an ISO date.
_FIRST_LEADS = re.compile(r"[^#]*#(\s*(-|–|to)\s*[^#\s]?#)?[^#]*")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


def by_numbers(labels: Sequence[Label]) -> list[Label]:
    """Labels sorted as text, except that the numbers in them count by their size."""
    return sorted(labels, key=_texts_and_numbers)


def _texts_and_numbers(label: object) -> list[tuple[str, float]]:
    """Each stretch of text in a label, with the number that follows it."""
    number = as_number(label)
    if number is not None:
        return [("", number)]
    parts = _NUMBERS.split(str(label).strip().casefold())
    texts = [part.strip() for part in parts[::2]]
    numbers = [float(part.replace(",", "").replace("−", "-")) for part in parts[1::2]]
    return list(zip(texts, [*numbers, float("-inf")], strict=True))


def differ_in_numbers(labels: Sequence[Hashable]) -> bool:
    """Whether the labels are the same words around different numbers, which then order them."""
    if all(_ISO_DATE.fullmatch(str(label)) for label in labels) or scale_numbers(labels):
        return True
    templates = {_template(label) for label in labels}
    return len(templates) == 1 and bool(_FIRST_LEADS.fullmatch(templates.pop()))


def _template(label: object) -> str:
    """A label with # for each number, and without case, spaces or plurals: "#week"."""
    text = _NUMBERS.sub("#", str(label).casefold())
    return re.sub(r"s\b|\s", "", text)


def label_code(label: object) -> float | None:
    """The code that a label such as "9 - Refused" or "Refused (9)" carries."""
    text = str(label).strip()
    for pattern in _CODED:
        match = pattern.fullmatch(text)
        if match:
            return as_number(match["code"])
    return None


def scale_numbers(labels: Sequence[Hashable]) -> list[float] | None:
    """Each label's number, if all are points of a scale: "1 - Not at all", 2, ..., "Very (5)"."""
    numbers = []
    spaced = []
    for label in labels:
        number = as_number(label)
        if number is None:
            number = label_code(label)
        if number is None:
            match = _SPACED.fullmatch(str(label).strip())
            if not match:
                return None
            number = float(match["code"].replace("−", "-"))
            spaced.append(str(label))
        numbers.append(number)
    if not numbers or len(set(numbers)) < len(numbers):
        return None

    underscored = [label for label in labels if isinstance(label, str) and "_" in label]
    underscored = [label for label in underscored if _UNDERSCORED.fullmatch(label.strip())]
    if _mix_units([*spaced, *underscored]):
        return None
    in_a_row = max(numbers) - min(numbers) == len(numbers) - 1
    if spaced and not in_a_row:
        bare_numbers = [label for label in labels if as_number(label) is not None]
        return numbers if len(bare_numbers) > len(spaced) else None
    return numbers


def _mix_units(texts: Sequence[str]) -> bool:
    """Whether the numbers are amounts of different things, as in "2 weeks" and "1 month"."""
    units = _UNIT.findall(" ".join(texts).replace("_", " "))
    return len({unit.casefold() for unit in units}) > 1


def in_numeric_order(labels: Sequence[Label]) -> list[Label]:
    """Labels by their points on a scale if they have them, else `by_numbers`."""
    numbers = scale_numbers(labels)
    if numbers is None:
        return by_numbers(labels)
    order = sorted(range(len(labels)), key=lambda i: numbers[i])
    return [labels[i] for i in order]


def is_alphabetical(labels: Sequence[Hashable]) -> bool:
    """Whether the labels are text in the order that sorting gives, which then says little."""
    texts = [label for label in labels if isinstance(label, str)]
    return len(texts) == len(labels) and texts == sorted(texts)


def is_a_guess(labels: Sequence[Hashable]) -> bool:
    """Whether nothing but the alphabet orders the labels. Single letters are meant to go by it."""
    has_words = any(len(str(label)) > 1 for label in labels)
    return has_words and is_alphabetical(labels) and not differ_in_numbers(labels)


def sorted_as_text(labels: Sequence[Hashable]) -> bool:
    """Whether an alphabetical order goes against the labels' numbers, as in 1 < 10 < 2."""
    if not (is_alphabetical(labels) and differ_in_numbers(labels)):
        return False
    rising = in_numeric_order(labels)
    return list(labels) not in (rising, rising[::-1])


def chain(labels: Sequence[Hashable]) -> str:
    """An order as text: 'a' < 'b' < 'c'."""
    shown = [listing([label]) for label in labels[:12]]
    if len(labels) > 12:
        shown.append("...")
    return " < ".join(shown)


def declared_order(labels: list[Label], name: str) -> list[Label]:
    """An ordered Categorical's categories, put right with a warning if they were sorted as text."""
    if not sorted_as_text(labels):
        return labels
    order = in_numeric_order(labels)
    warn(
        f"The categories of {name!r} were sorted as text: {chain(labels)}. They are taken in the "
        f"order of their numbers: {chain(order)}. Set the order with .cat.reorder_categories().",
        DataWarning,
    )
    return order


def warn_if_sorted_as_text(labels: Sequence[Hashable], name: str) -> None:
    """For a covariate whose order matters, and whose coding stays as it is."""
    if sorted_as_text(labels):
        warn(
            f"The order of {name!r} matters here, and its levels are sorted as text: "
            f"{chain(labels)}. Make it an ordered Categorical with the categories "
            f"[{listing(in_numeric_order(labels), 12)}].",
            DataWarning,
        )
