"""Models in text files, workbooks and DataFrames, and telling what a model's sheet holds.

That is a table of branches, a table of equipment or a square matrix. Neither pandas nor polars is
ever imported.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.errors import ModelError
from flowgraph.formats.catalogue import FileContents, ReadOptions
from flowgraph.formats.decoding import read_text
from flowgraph.formats.matrices import read_matrix
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.tables.branches import BranchSchema
from flowgraph.formats.tables.cells import ObjectCell, Row, Sheet, check_cell_count, quoted
from flowgraph.formats.tables.delimited import split_text
from flowgraph.formats.tables.equipment import EquipmentSchema
from flowgraph.formats.tables.matrix import has_names_on_both_sides, read_matrix_sheet
from flowgraph.formats.tables.model_schema import ModelSchema
from flowgraph.formats.tables.reader import Header, find_header, note_comments, read_table
from flowgraph.formats.tables.workbook import chosen_sheet
from flowgraph.formats.tables.writer import delimited_bytes, workbook_bytes
from flowgraph.formats.value_text import DECIMAL
from flowgraph.graph.branches import is_blank


def read_delimited(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
    text = read_text(path, options.encoding)
    sheet = split_text(text, reading.name, lambda x: _find_table(x, reading, options)[1])
    _read_sheet(sheet, reading, options)


def read_workbook(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
    def is_table(sheet: Sheet) -> bool:
        return _find_table(sheet, reading, options)[1].complete

    sheet = chosen_sheet(path, options.sheet, is_table, reading, "sheet=... or --sheet")
    _read_sheet(sheet, reading, options)


def write_csv(graph: nx.DiGraph, path: Path) -> FileContents:
    return {path: delimited_bytes(graph, ",")}


def write_tsv(graph: nx.DiGraph, path: Path) -> FileContents:
    return {path: delimited_bytes(graph, "\t")}


def write_workbook(graph: nx.DiGraph, path: Path) -> FileContents:
    return {path: workbook_bytes(graph)}


@dataclass
class _FrameSheet(Sheet):
    """Row 0 is the header. Places are named by the frame's own labels."""

    labels: list[Hashable] = field(default_factory=list)

    def place(self, row: Row, column: int | None = None) -> str:
        where = f"row {self.labels[row.number - 1]!r}" if row.number else "the header"
        return where + ("" if column is None else f", column {self.rows[0].cell(column)!r}")


def is_frame(given: object) -> bool:
    """Whether this is a DataFrame, of pandas or of polars. The latter may be lazy."""
    is_pandas = isinstance(given, getattr(sys.modules.get("pandas"), "DataFrame", ()))
    return is_pandas or is_polars(given, "DataFrame", "LazyFrame")


def is_polars(given: object, *classes: str) -> bool:
    polars = sys.modules.get("polars")
    return any(isinstance(given, getattr(polars, name, ())) for name in classes)


def _read_polars(
    frame: Any, reading: GraphBeingRead, options: ReadOptions, states: Sequence[Hashable] | None
) -> None:
    """A polars frame has no index, so any names for a matrix's rows are in its first column."""
    check_cell_count(frame.height * frame.width, reading.name)
    header, rows = Row(0, [heading.strip() for heading in frame.columns]), frame.rows()
    sheet = _FrameSheet([header], None, labels=list(range(frame.height)))
    is_table = options.columns or _find_table(sheet, reading, options)[1].complete
    has_names = 2 * sum(str(row[0]) in header.cells[1:] for row in rows) > len(rows)
    if not is_table and not has_names and frame.height == frame.width:
        is_numbered = frame.columns == [f"column_{i}" for i in range(frame.width)]
        if states is None and not is_numbered:
            states = header.cells
        values = [[0 if is_blank(x) or x == "" else x for x in row] for row in rows]
        return read_matrix(values, reading, options.kind, states)
    return _read_rows(sheet, rows, reading, options, states)


def read_frame(
    frame: Any, reading: GraphBeingRead, options: ReadOptions, states: Sequence[Hashable] | None
) -> None:
    """A frame is a table if its columns are headed as one, unless they are its index's labels."""
    if is_polars(frame, "DataFrame", "LazyFrame"):
        return _read_polars(frame.lazy().collect(), reading, options, states)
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
    if not (options.columns or _find_table(sheet, reading, options)[1].complete) and (
        square or shares_labels or all(isinstance(x, int) for x in frame.columns)
    ):
        return read_matrix(frame, reading, options.kind, states)
    return _read_rows(sheet, table.itertuples(index=False, name=None), reading, options, states)


def _read_rows(
    sheet: Sheet,
    rows: Iterable[Sequence[object]],
    reading: GraphBeingRead,
    options: ReadOptions,
    states: Sequence[Hashable] | None,
) -> None:
    """Read a frame's rows, under the header that the sheet has already."""
    if states is not None:
        raise reading.error("", "states names the rows of a matrix; a table names its own")
    for number, values in enumerate(rows, 1):
        if any(cells := list(map(_frame_cell, values))):
            sheet.rows.append(Row(number, cells))
    return _read_sheet(sheet, reading, options)


def _frame_cell(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        value = value.strip()
    return "" if is_blank(value) else ObjectCell(value)


def _find_table(
    sheet: Sheet, reading: GraphBeingRead, options: ReadOptions
) -> tuple[ModelSchema, Header]:
    """The kind of table that a sheet has, and its header, whose score is 0 if there is none."""
    branches = BranchSchema(reading, options)
    of_branches = find_header(sheet, branches)
    # A heading that `columns` names scores for branches, though it may be one of equipment.
    by_itself = of_branches
    if options.columns:
        by_itself = find_header(sheet, BranchSchema(reading, replace(options, columns=None)))
    if not by_itself.score:
        equipment = EquipmentSchema(reading, options)
        of_units = find_header(sheet, equipment)
        if of_units.score and not has_names_on_both_sides(sheet):
            return equipment, of_units
    return branches, of_branches


def _read_sheet(sheet: Sheet, reading: GraphBeingRead, options: ReadOptions) -> None:
    if not sheet.rows:
        raise reading.error("", "the file is empty")
    schema, header = _find_table(sheet, reading, options)
    if options.columns or (header.score and not has_names_on_both_sides(sheet)):
        if table := read_table(sheet, header.row, schema, reading):
            schema.read_rows(table)
    else:
        _read_matrix(sheet, reading, options.kind)
    note_comments(reading, sheet)


def _read_matrix(sheet: Sheet, reading: GraphBeingRead, kind: str | None) -> None:
    """Read a matrix. If that fails and a table is likelier, say what the table lacks."""
    if numbers := sorted({text for text in sheet.merged.values() if DECIMAL.fullmatch(text)}):
        reading.notes.append(f"merged cells count once, in their first place ({quoted(numbers)})")
    try:
        read_matrix_sheet(sheet, reading, kind)
    except ModelError:
        if not _looks_like_branches(sheet.rows):
            raise
    else:
        if not (reading.problems and _looks_like_branches(sheet.rows)):
            return
    reading.problems.clear()
    top = next(row for row in sheet.rows if len(row.filled) > 2)
    raise reading.error(
        sheet.place(top),
        "this looks like a table of branches, but no header has from, to, and gain, rate, prob or "
        f"law (this row has {quoted(top.filled)}); add one, or say what the "
        "headings mean, as in columns={'Before': 'from'} (--column Before=from)",
    )


def _looks_like_branches(rows: list[Row]) -> bool:
    """Whether two columns side by side name some of the same states."""
    body = [row.cells for row in rows if len(row.filled) > 2][1:]
    width = min(map(len, body), default=0)
    for j in range(min(width - 1, 3)):  # they come first, or after an ID
        tails, heads = ({cells[k] for cells in body} for k in (j, j + 1))
        named = all(x[:1].isalpha() for x in tails | heads)
        numbered = all(x.isdigit() for x in tails | heads) and len(body) > width
        repeats = len(tails | heads) < 2 * len(body) or j == 0
        if (named and repeats and (tails & heads or j == 0)) or (numbered and tails & heads):
            return len(body) > 1
    return False
