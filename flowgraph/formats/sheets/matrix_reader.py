"""Reading a sheet that holds a square matrix, with or without the states' names around it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from flowgraph.formats.matrices import Rows, add_rows
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.amounts import AmountReader
from flowgraph.formats.sheets.cells import Row, Sheet
from flowgraph.formats.sheets.state_names import loose_spelling, state_name
from flowgraph.formats.value_text import DECIMAL


class _Square(NamedTuple):
    """Where the entries of the matrix are in the sheet."""

    rows: list[Row]
    columns: Sequence[int]  # the sheet's column for each state, in the order of the rows
    names: list[str] | None


def read_matrix_sheet(sheet: Sheet, reading: GraphBeingRead, kind: str | None) -> None:
    rows, columns, names = _find_square(sheet, reading)
    amounts = AmountReader(sheet, sheet.rows)

    def place(i: int, j: int | None) -> str:
        return sheet.place(rows[i], None if j is None else columns[j])

    entries: Rows = [{} for _ in rows]
    for i, row in enumerate(rows):
        for j, cell in enumerate(_cells(row, columns)):
            if cell not in ("", "0", "-"):
                with reading.noting_errors(place(i, j)):
                    entries[i][j] = amounts.read(cell)
    if not reading.problems:
        states = list(map(state_name, names)) if names else range(len(rows))
        add_rows(reading, entries, states, kind, place)


def _find_square(sheet: Sheet, reading: GraphBeingRead) -> _Square:
    """The names may be along the top and down the side, along the top alone, or nowhere."""
    rows = _without_titles(sheet.rows)
    left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    columns = range(left, max(map(_width, rows)))
    top, side = _cells(rows[0], columns), [_cells(row, [left])[0] for row in rows[1:]]
    corner = top[0]
    across, down = list(map(loose_spelling, top[1:])), list(map(loose_spelling, side))
    could_be_names = all(across) and 1 < len(set(across)) == len(across) == len(down)
    corner_is_entry = DECIMAL.fullmatch(corner) or corner.startswith("-")

    if could_be_names and set(across) == set(down) and not corner_is_entry:
        column_of = dict(zip(across, columns[1:], strict=True))
        return _Square(rows[1:], [column_of[name] for name in down], side)
    if len(rows) == len(columns) + 1 and all(top):
        return _Square(rows[1:], columns, top)
    if len(rows) != len(columns) or len(columns) < 2:
        raise reading.error(
            sheet.place(rows[0]),
            "this is neither a table of branches, whose header has from, to, and gain, rate, prob "
            f"or law, nor a square matrix (it has {len(rows)} rows and {len(columns)} columns)",
        )
    one_misspelt = all(down) and len(set(across) ^ set(down)) <= 2
    if not corner and could_be_names and one_misspelt:
        raise reading.error(
            sheet.place(rows[0]),
            "the states along the top and down the side differ; if these are entries, "
            "put 0 in the corner",
        )
    return _Square(rows, columns, None)


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop top rows of one cell, while there are more rows than columns."""
    while (
        len(rows) > 1 and sum(map(bool, rows[0].cells)) == 1 and len(rows) > max(map(_width, rows))
    ):
        rows = rows[1:]
    return rows


def _cells(row: Row, columns: Sequence[int]) -> list[str]:
    return [row.cells[j] if j < len(row.cells) else "" for j in columns]


def _width(row: Row) -> int:
    return max(i for i, cell in enumerate(row.cells) if cell) + 1
