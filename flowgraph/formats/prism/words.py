"""The lines and words of .tra and .lab files."""

from __future__ import annotations

from flowgraph.errors import ModelError

_MAX_DIGITS = 17  # so that the number fits a 64-bit integer

# The number and the words of each line that is not empty.
Lines = list[tuple[int, list[str]]]


def numbered_lines(text: str) -> Lines:
    split = ((number, line.split()) for number, line in enumerate(text.split("\n"), 1))
    return [(number, words) for number, words in split if words]


def parse_count(word: str, what: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) <= _MAX_DIGITS):
        raise ModelError(f"{what} must be a whole number, not {word!r:.40}")
    return int(word)
