"""A sheet as rows of text cells, whatever file it came from.

A leading apostrophe marks a cell as literal text, as it does in a spreadsheet. It keeps what we
write from becoming a formula or a number, and is taken off again on reading.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from flowgraph.errors import ModelError, TooLargeError

# Each cell becomes a Python object, and a small workbook can declare a vast empty sheet.
MAX_CELLS = 20_000_000


def check_cell_count(count: int, name: object) -> None:
    if count > MAX_CELLS:
        raise TooLargeError(
            f"{name} has more than {MAX_CELLS:,} cells; list the branches one to a row, or pass a "
            "SciPy sparse matrix to fg.read"
        )


class UnreadableCell(str):
    """A cell that cannot be read; its text says why."""


@dataclass
class Row:
    number: int
    cells: list[str]


@dataclass
class Sheet:
    """The rows that are not empty. `delimiter` is None for a workbook."""

    rows: list[Row]
    delimiter: str | None

    def place(self, row: Row, column: int | None = None) -> str:
        if self.delimiter is not None:
            return f"line {row.number}" + ("" if column is None else f", column {column + 1}")
        from openpyxl.utils import get_column_letter

        return (
            f"row {row.number}"
            if column is None
            else f"cell {get_column_letter(column + 1)}{row.number}"
        )


def filled_rows(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """The numbered rows with their cells trimmed, less empty rows and "# " comments."""
    kept = []
    for number, cells in rows:
        cells = [
            x
            if isinstance(x, UnreadableCell) or x.startswith("'")
            else x.strip().strip("\u200b\ufeff")
            for x in cells
        ]
        if any(cells) and not next(filter(None, cells)).startswith("# "):
            kept.append(Row(number, cells))
    return kept


def marked_as_text(text: str) -> str:
    """Text marked so that it is neither a formula to a spreadsheet nor trimmed by a reader."""
    risky = text.startswith(("=", "+", "-", "@", "'", "#")) or text != text.strip() or not text
    return "'" + text if risky else text


def unmarked(cell: str) -> str:
    """A cell's text without the leading apostrophe. An unreadable cell raises its error here."""
    if isinstance(cell, UnreadableCell):
        raise ModelError(cell)
    return cell.removeprefix("'")
