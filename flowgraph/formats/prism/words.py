"""The lines and words of a .tra file and of those beside it, and how those are named."""

from __future__ import annotations

import re
from fractions import Fraction
from pathlib import Path

from flowgraph.errors import ModelError
from flowgraph.formats.value_text import number_or_text

_MAX_DIGITS = 17  # so that the number fits a 64-bit integer
# Words that exporters put before .tra, but not before .lab.
_DIALECT_WORDS = re.compile(r"\.(rows|exact|mrmc|pm|sm)$")

# The number and the words of each line that is not empty.
Lines = list[tuple[int, list[str]]]


def numbered_lines(text: str) -> Lines:
    split = ((number, line.split()) for number, line in enumerate(text.split("\n"), 1))
    return [(number, words) for number, words in split if words]


def parse_count(word: str, what: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) <= _MAX_DIGITS):
        raise ModelError(f"{what} must be a whole number, not {word!r:.40}")
    return int(word)


def parse_number(word: str) -> int | float | Fraction | None:
    value = number_or_text(word)
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"(-?[0-9]{1,500})/([1-9][0-9]{0,500})", word)
    return Fraction(int(match[1]), int(match[2])) if match else None


def stems_beside(path: Path) -> list[str]:
    """The stems that the files beside a .tra file may have, with the likeliest first."""
    stems = [path.stem]
    while (shorter := _DIALECT_WORDS.sub("", stems[-1])) not in ("", stems[-1]):
        stems.append(shorter)
    return stems
