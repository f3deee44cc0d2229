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
_CODED = (
    re.compile(rf"[(\[]?{_CODE}\s*(?:[-–—.:=)\]]\s*)+[^\d\s.].*"),
    re.compile(rf".*\D\s*[(\[]{_CODE}[)\]]"),
)
_SPACED = re.compile(rf"{_CODE}(?:\+|\s+[^\W\d]\D*)")
_UNIT = re.compile(r"\b(min|minute|hour|day|week|month|year)s?\b", re.IGNORECASE)
#: With several numbers in a label, the first leads only in a range or an ISO date.
_FIRST_LEADS = re.compile(r"[^#]*#(\s*(-|–|to)\s*[^#\s]?#)?[^#]*")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")


def _pieces(label: object) -> list[tuple[str, float]]:
    """Each stretch of text, with the number that follows it."""
    if (number := as_number(label)) is not None:
        return [("", number)]
    parts = _NUMBERS.split(str(label).strip().casefold())
    numbers = [float(part.replace(",", "").replace("−", "-")) for part in parts[1::2]]
    return list(zip(parts[::2], [*numbers, float("-inf")], strict=True))


def by_numbers(labels: Sequence[Label]) -> list[Label]:
    """Labels sorted as text, except that the numbers in them count by their size."""
    pieces = {label: [(text.strip(), n) for text, n in _pieces(label)] for label in labels}
    return sorted(labels, key=pieces.__getitem__)


def differ_in_numbers(labels: Sequence[Hashable]) -> bool:
    """Whether the labels are the same words around different numbers, which then order them."""
    if all(_ISO_DATE.fullmatch(str(v)) for v in labels) or scale_numbers(labels):
        return True
    words = {re.sub(r"s\b|\s", "", _NUMBERS.sub("#", str(v).casefold())) for v in labels}
    return len(words) == 1 and bool(_FIRST_LEADS.fullmatch(words.pop()))


def label_code(label: object) -> float | None:
    """The code that a label such as "9 - Refused" or "Refused (9)" carries."""
    match = next(filter(None, (pattern.fullmatch(str(label).strip()) for pattern in _CODED)), None)
    return as_number(match["code"]) if match else None


def scale_numbers(labels: Sequence[Hashable]) -> list[float] | None:
    """Each label's number, if all are points of a scale: "1 - Not at all", 2, ..., "Very (5)"."""
    numbers, spaced, bare = [], [], 0
    for label in labels:
        number, text = as_number(label), str(label).strip()
        bare += number is not None
        if number is None and (number := label_code(text)) is None:
            if not (match := _SPACED.fullmatch(text)):
                return None
            number = float(match["code"].replace("−", "-"))
            spaced.append(text)
        numbers.append(number)
    if not numbers or len(set(numbers)) < len(numbers):
        return None
    # In "2 weeks" and "1 month" the numbers are amounts of different things.
    units = {unit.casefold() for text in spaced for unit in _UNIT.findall(text)}
    in_a_row = max(numbers) - min(numbers) == len(numbers) - 1
    return numbers if len(units) < 2 and (not spaced or in_a_row or bare > len(spaced)) else None


def in_numeric_order(labels: Sequence[Label]) -> list[Label]:
    """Labels by their points on a scale if they have them, else `by_numbers`."""
    numbers = scale_numbers(labels)
    if numbers is None:
        return by_numbers(labels)
    return [labels[i] for i in sorted(range(len(labels)), key=numbers.__getitem__)]


def is_alphabetical(labels: Sequence[Hashable]) -> bool:
    """Whether the labels are text in the order that sorting gives, which then says little."""
    texts = [label for label in labels if isinstance(label, str)]
    return len(texts) == len(labels) and texts == sorted(texts)


def sorted_as_text(labels: Sequence[Hashable]) -> bool:
    """Whether an alphabetical order goes against the labels' numbers, as in 1 < 10 < 2."""
    if not (is_alphabetical(labels) and differ_in_numbers(labels)):
        return False
    return in_numeric_order(labels) not in (list(labels), list(labels)[::-1])


def chain(labels: Sequence[Hashable]) -> str:
    """An order as text: 'a' < 'b' < 'c'."""
    return " < ".join(listing([v]) for v in labels[:12]) + (" < ..." if len(labels) > 12 else "")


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
