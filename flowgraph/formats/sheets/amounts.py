"""Numbers, formulas and laws in cells, which may be written with a decimal comma."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import cached_property

from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.formats.sheets.cells import Row, Sheet, unmarked
from flowgraph.formats.value_text import DECIMAL, number_or_text
from flowgraph.laws.text import looks_like_law, parse_law

_PLACEHOLDERS = ("n/a", "null", "none", "tbd", "true", "false")
_LONGEST_PERCENTAGE = 50  # characters; longer text is left to the parser, which has size limits
_COMMA_NUMBER = re.compile(r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]+)?\s*%?")
# Such as 1,500 or 1.500, whose mark may group thousands or may be decimal.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}{re.escape(mark)}[0-9]{{3}}") for mark in ",."
}
_INNER_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")


class AmountReader:
    """Reads the cells of `body`, the rows of one sheet, with the decimal mark that they use."""

    def __init__(self, sheet: Sheet, body: list[Row]) -> None:
        self.sheet, self.body = sheet, body

    @cached_property
    def decimal_commas(self) -> bool:
        """Whether a cell shows a decimal comma, or none shows a point and ";" is the delimiter."""
        points = False
        for cell in (cell for row in self.body for cell in row.cells):
            if "," in cell and _COMMA_NUMBER.fullmatch(cell) and not _GROUPED[","].fullmatch(cell):
                return True
            points = points or (
                "." in cell and bool(DECIMAL.fullmatch(cell)) and not _GROUPED["."].fullmatch(cell)
            )
        return self.sheet.delimiter == ";" and not points

    def read(self, cell: str) -> int | float | str:
        """A number, or the text of a formula or a law, with a point for its decimal mark."""
        text = unmarked(cell).strip()
        if text.lower() in _PLACEHOLDERS or text == "NA":
            raise ModelError(f"{text!r} is not a value; fill it in, or leave the cell empty")
        commas = self.decimal_commas
        for mark, pattern in _GROUPED.items():
            # A workbook's own numbers come with a point, whatever its text cells have.
            foreign = not commas if mark == "," else commas and self.sheet.delimiter is not None
            if foreign and pattern.fullmatch(text):
                plain = text.replace(mark, "")
                raise ModelError(
                    f"{text} could be {plain} or {text.replace(',', '.')}; write {plain}, or "
                    "add a 0"
                )
        if "," in text or ";" in text:
            text = self._with_points(text, commas)
        if (
            text.endswith("%")
            and DECIMAL.fullmatch(percent := text[:-1].strip())
            and len(text) < _LONGEST_PERCENTAGE
        ):
            return float(Fraction(percent) / 100)
        return number_or_text(text)

    def _with_points(self, text: str, commas: bool) -> str:
        """The text with decimal commas made points, and ";" between arguments made ","."""
        pointed = _INNER_COMMA.sub(".", text).replace(";", ",")
        if ";" in text or "(" not in text:
            return pointed
        if not looks_like_law(text):
            return (
                text
                if re.search(r"\b(min|max|lst|moment|integral)\(", text) or not commas
                else pointed
            )
        readable = [x for x in dict.fromkeys([text, pointed] if commas else [text]) if _is_law(x)]
        if len(readable) > 1:
            raise ModelError(
                f"{text} could be read with or without decimal commas; put ';' between its "
                "arguments"
            )
        return readable[0] if readable else text


def _is_law(text: str) -> bool:
    try:
        parse_law(text)
    except FlowGraphError:
        return False
    return True
