"""Excel workbooks (.xlsx)."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import networkx as nx

from flowgraph.errors import ModelError, TooLargeError, suggestion
from flowgraph.formats.catalogue import FileContents, ReadOptions
from flowgraph.formats.decoding import MAX_BYTES, read_bytes
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.cells import Sheet, UnreadableCell, check_cell_count, filled_rows
from flowgraph.formats.sheets.columns import (
    is_table,
)
from flowgraph.formats.sheets.contents import read_sheet
from flowgraph.formats.sheets.table_writer import Cell, table_rows
from flowgraph.formats.value_text import DECIMAL

_LONGEST_CELL = 32_767  # Excel's limit, in characters
_LARGEST_NUMBER = 1e15  # Excel keeps 15 digits of a whole number


def read_workbook(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
    read_sheet(_chosen_sheet(path, options.sheet), reading, options.kind)


def write_workbook(graph: nx.DiGraph, path: Path) -> FileContents:
    return {path: _workbook_bytes(table_rows(graph))}


def _chosen_sheet(path: Path, wanted: str | None) -> Sheet:
    """The sheet asked for, or else the only one with a table of branches, or with anything."""
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
                raise TooLargeError(
                    f"{path} unpacks to more than {MAX_BYTES // 2**20} MB; save it as CSV"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = _sheets(content, path)
    except TooLargeError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere inside openpyxl
        raise ModelError(
            f"{path} is not a readable .xlsx workbook ({error}); save it again as one"
        ) from None
    if wanted is not None:
        if wanted not in sheets:
            raise ModelError(
                f"{path} has no sheet {wanted!r}.{suggestion(wanted, sheets)} It has "
                f"{', '.join(sheets)}"
            )
        return sheets[wanted]
    names = [name for name in sheets if is_table(sheets[name])] or [
        name for name in sheets if sheets[name].rows
    ]
    if len(names) > 1:
        raise ModelError(
            f"{path} has several sheets ({', '.join(names)}); choose one with sheet=... or --sheet"
        )
    return sheets[names[0]] if names else Sheet([], None)


def _sheets(content: bytes, path: Path) -> dict[str, Sheet]:
    from openpyxl import load_workbook

    results, formulas = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=x) for x in (True, False)
    )
    sheets, count = {}, 0
    for sheet in results.worksheets:
        sheet.reset_dimensions()
        formulas[sheet.title].reset_dimensions()
        rows = []
        pairs = zip(sheet.values, formulas[sheet.title].values, strict=True)
        for number, (values, sources) in enumerate(pairs, 1):
            count += len(values) + 1
            check_cell_count(count, path)
            rows.append((number, list(map(_cell_text, values, sources))))
        sheets[sheet.title] = Sheet(filled_rows(rows), None)
    return sheets


def _cell_text(value: object, formula: object) -> str:
    if value is None:
        unsaved = formula is not None and '""' not in str(formula)
        return (
            UnreadableCell("the formula has no saved result; open the workbook and save it")
            if unsaved
            else ""
        )
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return UnreadableCell(
            f"the spreadsheet made this the date or time {value}; type a fraction as =1/2"
        )
    return repr(value) if isinstance(value, float) else str(value)


def _workbook_bytes(rows: Sequence[Sequence[Cell]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "branches", "A2"
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            if not isinstance(value, str):
                # A workbook keeps 16 digits, and does not tell 2.0 from 2.
                exact = not isinstance(value, float) or (
                    float(f"{value:.16g}") == value and value % 1 != 0
                )
                sheet.cell(
                    i,
                    j,
                    value
                    if exact and (value is None or abs(value) < _LARGEST_NUMBER)
                    else repr(value),
                )
                continue
            if len(value) > _LONGEST_CELL or ILLEGAL_CHARACTERS_RE.search(value):
                raise ModelError(f"a cell cannot hold {value!r:.60}; save the model as .toml")
            # A cell's type says that it is text, so a formula's first sign needs no apostrophe.
            bare = (
                value.startswith(("'=", "'+", "'-", "'@"))
                and value == value.rstrip()
                and not DECIMAL.fullmatch(value[1:])
            )
            cell = sheet.cell(i, j, value[1:] if bare else value)
            cell.data_type, cell.quotePrefix = "s", bare
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
