"""The states that cells name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable

from flowgraph.formats.sheets.cells import unmarked

_TUPLE = re.compile(r"\((-?[0-9]{1,18}(?:, ?-?[0-9]{1,18})+)\)")


def state_name(cell: str, whole_floats: bool = False) -> Hashable:
    """A whole number or a tuple of them if the cell spells one, and otherwise text.

    With `whole_floats`, "1.0" names the state 1.
    """
    text = unmarked(cell)
    if cell.startswith("'"):
        return text
    text = unicodedata.normalize("NFC", text)
    if whole_floats and re.fullmatch(r"-?[0-9]{1,18}\.0+", text):
        text = text.partition(".")[0]
    if re.fullmatch("0|-?[1-9][0-9]{0,17}", text):
        return int(text)
    return tuple(map(int, match[1].split(","))) if (match := _TUPLE.fullmatch(text)) else text


def loose_spelling(state: Hashable) -> str:
    """A name without the differences that are probably slips. Single letters keep their case."""
    text = " ".join(unicodedata.normalize("NFKC", str(state)).split()).rstrip(".")
    return text.casefold() if len(text) > 1 else text
