"""Matching a header's cells to the names of a vocabulary, by their words."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from flowgraph.algebra.units import in_heading
from flowgraph.errors import InputTypeError, ModelError, suggestion

_LONGEST_HEADING = 80  # characters; well beyond any real one
# One wrong letter in four, as in "form" for "from", has a likeness of 0.75 in difflib.
_MISSPELT = 0.74
# A vocabulary has many other spellings, so a foreign word is more often near one by chance.
_MISSPELT_SYNONYM = 0.87
_GREEK = str.maketrans({"λ": " lambda ", "Λ": " lambda ", "μ": " mu "})


def words_of(text: str) -> str:
    """Text in lower case with spaces for punctuation: "from state" for "FromState:"."""
    text = unicodedata.normalize("NFKC", text).translate(_GREEK)
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def _letters(text: str) -> str:
    return words_of(text).replace(" ", "") or text.strip()


@lru_cache(maxsize=4096)
def split_heading(cell: str) -> tuple[str, str]:
    """A heading's words, and what follows them: a unit, or anything in brackets."""
    text = unicodedata.normalize("NFKC", cell[:_LONGEST_HEADING]).replace("_", " ").strip("' :*")
    text = " ".join(text.split())
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text)
    for gap in re.finditer(r"(?<=[^\s(\[])(?:[\s,:]+|(?=[/%(\[]))", spaced):
        words, rest = words_of(spaced[: gap.start()]), spaced[gap.end() :]
        if gap[0] == " " and re.match(r"[^\W\d]+(\s*/| per )", rest):
            continue  # in "Failure rate per hour", the unit starts after "rate"
        if words and (rest.startswith(("(", "[", "%", "per ")) or in_heading(rest)):
            return words, rest
    return words_of(text), ""


@dataclass(frozen=True)
class Vocabulary:
    """The columns that one kind of table may have.

    Attributes
    ----------
    synonyms : mapping
        From each of our names to its other headings, with commas between them.
    foreign : str
        Usual headings that are not ours, though they may be spelt much like one.
    """

    synonyms: Mapping[str, str]
    foreign: str = ""

    @cached_property
    def _names(self) -> dict[str, str]:
        return {
            _letters(heading): name
            for name, others in self.synonyms.items()
            for heading in (name, *others.split(","))
            if heading
        }

    def match(self, cell: str) -> tuple[str | None, str]:
        """Our name for a heading, if it has one, and the heading's unit as it was typed."""
        words, unit = split_heading(cell)
        if words_of(unit) and (whole := self._names.get(_letters(cell[:_LONGEST_HEADING]))):
            return whole, ""
        return self._names.get(words.replace(" ", "")), unit

    def misspelt(self, cell: str) -> str | None:
        """The name for which an unknown heading is probably a slip."""
        words = split_heading(cell)[0]
        if set(words.split()) & set(self.foreign.split()):
            return None
        if close := difflib.get_close_matches(words, list(self.synonyms), 1, _MISSPELT):
            return close[0]
        close = difflib.get_close_matches(_letters(words), list(self._names), 1, _MISSPELT_SYNONYM)
        return self._names[close[0]] if close else None

    def chosen(self, cells: list[str], columns: Mapping[str, str | None]) -> dict[int, str | None]:
        """The names that the user's `columns` gives to a header's cells; None is to ignore one.

        A pair may also be the other way round, with our name first, if only that makes sense.
        """
        found: dict[int, str | None] = {}
        for heading, name in columns.items():
            places, ours = _places(heading, cells), name and self.match(name)[0]
            reverse = self.match(str(heading))[0]
            if name and not (places and ours) and reverse and _places(name, cells):
                places, ours = _places(name, cells), reverse
            if not places:
                raise ModelError(
                    f"columns= (--column) names {heading!r:.60}, but there is no such heading."
                    f"{suggestion(heading, cells)} The headings are "
                    f"{', '.join(filter(None, cells)):.200}"
                )
            if name and not ours:
                raise ModelError(
                    f"columns= (--column) calls {heading!r:.60} {name!r:.60}, which is none of our "
                    f"names.{suggestion(name, self.synonyms)} They are {', '.join(self.synonyms)}"
                )
            found |= dict.fromkeys(places, ours or None)
        return found


def check_columns(columns: object) -> None:
    if columns is not None and not (
        isinstance(columns, Mapping) and all(isinstance(x, str | None) for x in columns.values())
    ):
        raise InputTypeError(
            "columns maps headings to our names or to None, as in {'Before': 'from'}; it cannot "
            f"be {columns!r:.60}"
        )


def mentions(cells: list[str], columns: Mapping[str, str | None]) -> int:
    """How many pairs of the user's `columns` name one of these cells."""
    return sum(any(_places(x, cells) for x in pair if x is not None) for pair in columns.items())


def _places(heading: object, cells: list[str]) -> list[int]:
    """The cells that a user means by `heading`: those spelt so, or else those with its words."""
    text = str(heading).strip()
    for spelling in (str, _letters, lambda cell: _letters(split_heading(cell)[0]) or cell):
        if places := [i for i, x in enumerate(cells) if x and spelling(x) == spelling(text)]:
            return places
    return []
