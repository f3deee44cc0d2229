"""Long labels, fitted into a few short lines and still told apart."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

_GAP = "…"


def wrap(label: object, width: int) -> str:
    """The whole label, on lines of at most `width` characters. Its own line breaks stay."""
    lines = []
    for line in str(label).split("\n"):
        lines.append(line if len(line) <= width else textwrap.fill(line, width))
    return "\n".join(lines)


def _overflows(text: str, width: int, lines: int) -> bool:
    """Whether the text, once wrapped, takes more than `lines` lines."""
    return wrap(text, width).count("\n") + 1 > lines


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
    shown = {text: wrap(text, width) for text in texts}
    too_long = [text for text in shown if _overflows(text, width, lines)]
    shown |= _shortened(too_long, width, lines)
    # Labels that now look alike may share more words with each other than with the rest.
    for group in _alike(shown):
        shown |= _shortened([text for text in group if text in too_long], width, lines)
    # What still looks alike is numbered by its place among the labels.
    groups = _alike(shown)
    while groups:
        for text in chain.from_iterable(groups):
            number = f"({texts.index(text) + 1}) "
            shown[text] = _cut(number + text, width, lines, least=len(number))
        groups = _alike(shown)
    return [shown[text] for text in texts]


def _alike(fitted: dict[str, str]) -> list[list[str]]:
    """The groups of different labels that are shown in the same way."""
    groups = defaultdict(list)
    for text, shown in fitted.items():
        groups[shown].append(text)
    return [group for group in groups.values() if len(group) > 1]


def _shared_words(texts: list[str]) -> int:
    """How many characters are in the whole words that all the texts begin with."""
    shared = 0
    for position, chars in enumerate(zip(*texts, strict=False)):
        if len(set(chars)) > 1:
            break
        if chars[0] == " ":
            shared = position + 1
    return shared


def _shortened(texts: list[str], width: int, lines: int) -> dict[str, str]:
    """Each text without the words that all of them begin and end with, and then cut to fit."""
    shared_start = 0
    shared_end = 0
    if len(texts) > 1:
        shared_start = _shared_words(texts)
        backwards = [text[shared_start:][::-1] for text in texts]
        shared_end = _shared_words(backwards)
    shown = {}
    for text in texts:
        rest = text
        if shared_start:
            rest = _GAP + text[shared_start:]
        if shared_end and _overflows(rest, width, lines):
            rest = rest[:-shared_end] + _GAP
        shown[text] = _cut(rest, width, lines)
    return shown


def _cut(text: str, width: int, lines: int, least: int = 1) -> str:
    """As much of the text's two ends as fits, but at least its first `least` characters."""
    if not _overflows(text, width, lines):
        return wrap(text, width)
    one_line = " ".join(text.split())
    shown = one_line
    keep = min(len(one_line), width * lines)
    while _overflows(shown, width, lines) and keep > least:
        keep -= 1
        shown = _without_middle(one_line, keep, least)
    return wrap(shown, width)


def _without_middle(text: str, keep: int, least: int) -> str:
    """At most `keep` characters from the text's two ends, with a gap between them.

    Each end stops between two words, unless that would cost over 40% of its length.
    """
    n_head = max((keep + 1) // 2, least)
    n_tail = keep - n_head

    # Each end is taken with one more character, in case that is a space.
    head = text[: n_head + 1]
    last_space = head.rfind(" ")
    head = head[:last_space] if last_space >= max(0.6 * n_head, least) else head[:-1]

    tail = text[len(text) - n_tail - 1 :]
    first_space = tail.find(" ")
    tail = tail[first_space + 1 :] if 0 <= first_space <= 0.4 * len(tail) else tail[1:]
    return head + _GAP + tail
