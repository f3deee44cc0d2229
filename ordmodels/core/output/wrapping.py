"""Long labels, fitted into a few short lines and still told apart."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterable
from itertools import takewhile

_GAP = "…"


def wrap(label: object, width: int) -> str:
    """The whole label, on lines of at most `width` characters. Its own line breaks stay."""
    lines = str(label).split("\n")
    return "\n".join(s if len(s) <= width else textwrap.fill(s, width) for s in lines)


def fit_labels(labels: Iterable[object], width: int = 24, lines: int = 3) -> list[str]:
    """Labels on at most `lines` lines of `width` characters, different if they were different.

    A label that fits is kept whole. The others lose first the words that they share at either
    end, and then their middle. Pass together all the labels that a reader must tell apart.

    >>> fit_labels(["Moderately inaccurate", "Moderately accurate"], width=12, lines=2)
    ['Moderately\\ninaccurate', 'Moderately\\naccurate']
    >>> fit_labels(["How much do you trust the police?", "How much do you trust the press?"], 12, 1)
    ['…police?', '…press?']
    """
    texts = [str(label) for label in labels]
    whole = {text: wrap(text, width) for text in texts}
    long = [text for text, wrapped in whole.items() if wrapped.count("\n") >= lines]
    fitted = whole | _shortened(long, width, lines)
    for group in _alike(fitted):
        fitted |= _shortened([text for text in group if text in long], width, lines)
    # What still looks alike is numbered by its place among the labels.
    while groups := _alike(fitted):
        for text in (text for group in groups for text in group):
            number = f"({texts.index(text) + 1}) "
            fitted[text] = _cut(number + text, width, lines, len(number))
    return [fitted[text] for text in texts]


def _alike(fitted: dict[str, str]) -> list[list[str]]:
    """The groups of different labels that are shown in the same way."""
    groups = defaultdict(list)
    for text, shown in fitted.items():
        groups[shown].append(text)
    return [group for group in groups.values() if len(group) > 1]


def _shared_words(texts: list[str]) -> int:
    """How many characters are in the whole words that all the texts begin with."""
    same = takewhile(lambda chars: len(set(chars)) == 1, zip(*texts, strict=False))
    return "".join(chars[0] for chars in same).rfind(" ") + 1


def _shortened(texts: list[str], width: int, lines: int) -> dict[str, str]:
    """Each text without the words that all of them begin and end with, and then cut to fit."""
    start = end = 0
    if len(texts) > 1:
        start = _shared_words(texts)
        end = _shared_words([text[start:][::-1] for text in texts])
    shown = {}
    for text in texts:
        rest = _GAP * bool(start) + text[start:]
        if end and wrap(rest, width).count("\n") >= lines:
            rest = rest[:-end] + _GAP
        shown[text] = _cut(rest, width, lines)
    return shown


def _cut(text: str, width: int, lines: int, least: int = 1) -> str:
    """As much of the text's two ends as fits, but at least its first `least` characters."""
    flat = " ".join(text.split())
    shown, keep = wrap(text, width), min(len(flat), width * lines)
    if shown.count("\n") >= lines:
        shown = wrap(flat, width)
    while shown.count("\n") >= lines and keep > least:
        keep -= 1
        head = max((keep + 1) // 2, least)
        first, last = flat[: head + 1], flat[len(flat) - keep + head - 1 :]
        # Each end stops between two words, unless that would cost it much.
        stop, start = first.rfind(" "), last.find(" ")
        first = first[:stop] if stop >= max(0.6 * head, least) else first[:-1]
        last = last[start + 1 :] if 0 <= start <= 0.4 * len(last) else last[1:]
        shown = wrap(first + _GAP + last, width)
    return shown
