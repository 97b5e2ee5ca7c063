"""Telling what a sheet holds: a table with one branch to a row, or a square matrix."""

from __future__ import annotations

from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.cells import Sheet
from flowgraph.formats.sheets.columns import (
    header_row,
)
from flowgraph.formats.sheets.matrix_reader import read_matrix_sheet
from flowgraph.formats.sheets.table_reader import read_table


def read_sheet(sheet: Sheet, reading: GraphBeingRead, kind: str | None) -> None:
    if not sheet.rows:
        raise reading.error("", "the file is empty")
    if (header := header_row(sheet)) is None:
        read_matrix_sheet(sheet, reading, kind)
    else:
        read_table(sheet, header, reading)
