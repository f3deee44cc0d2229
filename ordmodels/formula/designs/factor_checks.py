"""Catches a covariate that would be read as a factor, but was probably not meant as that one."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula.columns.labels import as_number, look_alikes, merging

MAX_FACTOR_LEVELS = 2000
#: A factor with up to so many levels is usual, whatever its labels are.
_FEW_LEVELS = 10
#: With more, numbers are taken for a measurement, and labels that rarely repeat for identifiers.
_SEVERAL_LEVELS = 20
#: With more, any text is doubted.
MANY_LEVELS = 100
#: Numbers as spreadsheets write them: 1,5  1 234.5  12%  $3  (4)  <5
_NUMERIC = re.compile(r"[(<>$€£\s]*[+\-−]?[$€£]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?[)%$€£\s]*")
_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?([-/.])\d\d?\2\d{2,4})([ T]\d.*)?\s*")


def date_error(name: str, code: str) -> InputError:
    """The refusal of dates or durations as a covariate."""
    return InputError(
        f"The covariate {name!r} holds dates or durations, which have no natural unit or "
        "origin. Make a number of it, such as (pd.to_datetime(column) - start).dt.days, "
        f"or write C({code}) for a level each."
    )


@dataclass
class LevelChecks:
    """The checks of the labels that a covariate has in the training rows."""

    #: What the covariate is called in messages, and how the formula spells it.
    name: str
    code: str
    labels: list[Any]

    @property
    def _how_to_confirm(self) -> str:
        return f"If it is a factor, write C({self.code})."

    def check_text(self) -> None:
        """Catch dates and numbers that are held as text."""
        dates = [label for label in self.labels if _DATE.fullmatch(str(label))]
        count = len(self.labels)
        if len(dates) > count / 2:
            raise date_error(self.name, self.code)
        numeric = {label for label in self.labels if _NUMERIC.fullmatch(str(label))}
        if len(numeric) <= count / 2:
            return
        odd = [label for label in self.labels if _keeps_a_column_as_text(label)]
        words_first = sorted(odd, key=lambda label: label in numeric)
        message = (
            f"The covariate {self.name!r} is text that looks like numbers, with "
            f"{counted(count, 'distinct value')} such as "
            f"{listing(words_first or self.labels, 5)}. If it is a number, convert it with "
            f"pandas.to_numeric{_conversion_hint(odd)}. {self._how_to_confirm}"
        )
        if count > _FEW_LEVELS:
            raise InputError(message)
        warn(f"{message} It is read as a factor.", DataWarning)

    def check_count(self, rows: int, declared: bool) -> None:
        """Catch identifiers and free text. A factor is `declared` by ``C()`` or by its dtype."""
        count = len(self.labels)
        if count > _SEVERAL_LEVELS and count >= rows / 2:
            message = (
                f"The covariate {self.name!r} has nearly one level a row: {count:,} levels in "
                f"{counted(rows, 'row')} ({listing(self.labels, 4)}). If it is an identifier or "
                "free text, leave it out."
            )
            if not declared:
                raise InputError(f"{message} {self._how_to_confirm}")
            if count <= MAX_FACTOR_LEVELS:
                warn(message, DataWarning)
        if count > MAX_FACTOR_LEVELS:
            raise InputError(
                f"The covariate {self.name!r} has {count:,} levels, and the limit is "
                f"{MAX_FACTOR_LEVELS:,}. Merge its rare levels, or leave it out."
            )
        if count > MANY_LEVELS and not declared:
            warn(
                f"The covariate {self.name!r} is text with {count:,} levels "
                f"({listing(self.labels, 4)}), and is read as a factor. If it is an identifier, "
                f"leave it out. {self._how_to_confirm}",
                DataWarning,
            )

    def check_spellings(self, keep_case: bool) -> None:
        """Warn of levels that a reader would take for one."""
        groups = look_alikes(self.labels, keep_case)
        if not groups:
            return
        shown = ", ".join(ascii(label) for group in groups[:4] for label in group)
        warn(
            f"The covariate {self.name!r} has levels that differ only in case or spaces, or in "
            f"typography: {shown}. They are kept apart. {merging(groups)} "
            f"Or write C({self.code}) to confirm them.",
            DataWarning,
        )

    def check_categories(self, ordered: bool) -> None:
        """Catch numbers in a Categorical, which file readers make of any labelled column."""
        count = len(self.labels)
        words = [label for label in self.labels if isinstance(label, str)]
        if words and count - len(words) > max(_FEW_LEVELS, len(words)):
            warn(
                f"The covariate {self.name!r} holds numbers, some of which have labels "
                f"({listing(words, 4)}), and is read as a factor of {count:,} levels. If it "
                "is a number, read the file with convert_categoricals=False. "
                f"{self._how_to_confirm}",
                DataWarning,
            )
            return
        numeric = self._numeric_categories(words, ordered)
        if len(numeric) > max(_SEVERAL_LEVELS, count / 2):
            kind = "text that looks like numbers" if words else "numbers"
            warn(
                f"The covariate {self.name!r} is a Categorical of {kind} "
                f"({listing(numeric, 4)}), and is read as a factor of {count:,} levels. "
                f"If it is a number, convert it. {self._how_to_confirm}",
                DataWarning,
            )

    def _numeric_categories(self, words: list[str], ordered: bool) -> list[Any]:
        """The categories that a file's reader may have made of a column of numbers."""
        if words:
            return [] if ordered else [word for word in words if _NUMERIC.fullmatch(word)]
        # Of numbers with an unused label, Stata's come ordered, and SPSS's as floats.
        kinds = (int, float) if ordered else (float,)
        return [label for label in self.labels if isinstance(label, kinds)]


def _keeps_a_column_as_text(label: Any) -> bool:
    """Whether a label is neither a number, nor a number's plain spelling."""
    if isinstance(label, int | float):
        return False
    if as_number(label) is None:
        return True
    return isinstance(label, str) and label != label.strip()


def _conversion_hint(odd: list[Any]) -> str:
    """What else it takes, for labels that pandas.to_numeric would refuse."""
    unread = [label for label in odd if as_number(label) is None]
    if any(_NUMERIC.fullmatch(str(label)) for label in unread):
        return " once its signs are removed, or read the file with decimal= and thousands="
    if unread:
        return ', where errors="coerce" makes the words missing'
    return ""
