"""Reading a sheet that holds a square matrix, with or without the states' names around it."""

from __future__ import annotations

from decimal import Decimal

from flowgraph.formats.matrices.entries import add_rows, attribute_of
from flowgraph.formats.matrices.rounding import Rows, shortest_decimal
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.amounts import AmountReader
from flowgraph.formats.sheets.cells import Row, Sheet
from flowgraph.formats.sheets.matrix_layout import cell_at, find_layout, is_unused
from flowgraph.formats.sheets.state_names import state_name
from flowgraph.formats.value_text import DECIMAL


def read_matrix_sheet(sheet: Sheet, reading: GraphBeingRead, kind: str | None) -> None:
    layout = find_layout(sheet, reading, gains=bool(kind and attribute_of(kind) == "gain"))
    reading.notes += layout.notes
    rows, columns, turned = layout.rows, layout.columns, layout.side == "to"
    cells = [[cell_at(row, column) for column in columns] for row in rows]
    if turned:
        cells = [list(column) for column in zip(*cells, strict=True)]
    # Only the entries show the decimal mark: a state may be named "2,0".
    amounts = AmountReader(sheet, [Row(i, row) for i, row in enumerate(cells)])

    def place(i: int, j: int | None) -> str:
        row, column = (j, i) if turned else (i, j)
        line = None if row is None else rows[row]
        return sheet.place(line, None if column is None else columns[column]) if line else ""

    entries: Rows = [{} for _ in rows]
    for i, row in enumerate(cells):
        for j, cell in enumerate(row):
            if cell != "0" and not is_unused(cell):
                with reading.noting_errors(place(i, j)):
                    entries[i][j] = amounts.read(_with_plain_minus(cell))

    def printed(i: int) -> list[Decimal]:
        numbers = ((cell, entries[i].get(j, 0)) for j, cell in enumerate(cells[i]))
        return [_as_printed(cell, x) for cell, x in numbers if not isinstance(x, str)]

    if not reading.problems:
        states = list(map(state_name, layout.names)) if layout.names else range(len(rows))
        direction = "from column to row" if turned else "from row to column"
        add_rows(reading, entries, states, kind, place, printed, direction)


def _with_plain_minus(cell: str) -> str:
    """A number that was copied from print, as one that is typed."""
    return "-" + cell[1:] if cell.startswith(("−", "–")) else cell


def _as_printed(cell: str, value: float) -> Decimal:
    """A cell's number, with the zeros at its end."""
    text = _with_plain_minus(cell).replace(",", ".").removesuffix("%").strip()
    if DECIMAL.fullmatch(text):
        number = Decimal(text).scaleb(-2 * cell.endswith("%"))
        if float(number) == value and repr(value) != text:
            return number
    return shortest_decimal(value)
