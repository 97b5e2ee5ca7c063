"""pandas DataFrames, which hold a table of branches or a matrix. pandas is never imported."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.matrices import read_matrix
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.cells import ObjectCell, Row, Sheet, check_cell_count
from flowgraph.formats.sheets.contents import read_sheet
from flowgraph.formats.sheets.equipment_columns import has_header
from flowgraph.graph.branches import is_blank


@dataclass
class _FrameSheet(Sheet):
    """Row 0 is the header. Places are named by the frame's own labels."""

    labels: list[Hashable] = field(default_factory=list)

    def place(self, row: Row, column: int | None = None) -> str:
        where = f"row {self.labels[row.number - 1]!r}" if row.number else "the header"
        return where + ("" if column is None else f", column {self.rows[0].cell(column)!r}")


def is_frame(given: object) -> bool:
    return isinstance(given, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def read_frame(
    frame: Any, reading: GraphBeingRead, options: ReadOptions, states: Sequence[Hashable] | None
) -> None:
    """A frame is a table if its columns are headed as one, unless they are its index's labels."""
    square = frame.shape[0] == frame.shape[1]
    if square and set(frame.columns) == set(frame.index) and not options.columns:
        return read_matrix(frame, reading, options.kind, states)
    check_cell_count(frame.size, reading.name)
    labels = frame.index.tolist()
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    table = frame.reset_index(allow_duplicates=True) if named else frame
    header = Row(0, [str(heading).strip() for heading in table.columns])
    sheet = _FrameSheet([header], None, labels=labels)
    shares_labels = not set(map(str, labels)).isdisjoint(header.cells)
    if not (options.columns or has_header(sheet, None)) and (
        square or shares_labels or all(isinstance(x, int) for x in frame.columns)
    ):
        return read_matrix(frame, reading, options.kind, states)
    if states is not None:
        raise reading.error("", "states names the rows of a matrix; a table names its own")
    for number, values in enumerate(table.itertuples(index=False, name=None), 1):
        if any(cells := list(map(_cell, values))):
            sheet.rows.append(Row(number, cells))
    return read_sheet(sheet, reading, options)


def _cell(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        value = value.strip()
    return "" if is_blank(value) else ObjectCell(value)
