"""Spreadsheets as rows of text cells: CSV, TSV and xlsx, both ways.

A leading apostrophe marks a cell as literal text, as it does in a spreadsheet. It keeps what we
write from becoming a formula or a number, and is taken off again on reading.
"""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowgraph.errors import ModelError, TooLargeError, suggestion
from flowgraph.formats.decoding import MAX_BYTES, read_bytes
from flowgraph.formats.value_text import DECIMAL

_MAX_CELLS = 20_000_000
_LONGEST_CELL = 32_767


class Unusable(str):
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


def _kept(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    kept = []
    for number, cells in rows:
        cells = [
            x if isinstance(x, Unusable) or x.startswith("'") else x.strip().strip("\u200b\ufeff")
            for x in cells
        ]
        if any(cells) and not next(filter(None, cells)).startswith("# "):
            kept.append(Row(number, cells))
    return kept


def text_sheet(text: str, name: str, fit: Callable[[Sheet], int]) -> Sheet:
    """Split by the delimiter that gives the best `fit`, or by the one that a sep= line names."""
    delimiters = ",;\t|"
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1], text[declared.end() - 1 :]

    def split(part: str, delimiter: str, strict: bool) -> Sheet:
        reader = csv.reader(
            io.StringIO(part), delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict
        )
        rows, line = [], 1
        try:
            for cells in reader:
                rows.append((line, cells))
                line = reader.line_num + 1
        except csv.Error as error:
            if strict and "expected after" in str(error):  # only a space after a closing quote
                return split(part, delimiter, False)
            if part is text:
                cause = "a cell is too long" if "limit" in str(error) else "a quote is never closed"
                raise ModelError(f"{name}, line {line}: {cause}") from None
        return Sheet(_kept(rows), delimiter)

    if set(delimiters) & set('"\n'):
        raise ModelError(f"{name}, line 1: {delimiters!r} cannot separate cells")
    sample = text[:200_000] + "\n"
    best = max(delimiters, key=lambda delimiter: fit(split(sample, delimiter, False)))
    return split(text, best, True)


def workbook_sheet(path: Path, wanted: str | None, is_table: Callable[[Sheet], bool]) -> Sheet:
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
            if (count := count + len(values) + 1) > _MAX_CELLS:
                raise TooLargeError(f"{path} has more than {_MAX_CELLS:,} cells; save it as CSV")
            rows.append((number, list(map(_cell_text, values, sources))))
        sheets[sheet.title] = Sheet(_kept(rows), None)
    return sheets


def _cell_text(value: Any, source: Any) -> str:
    if value is None:
        unsaved = source is not None and '""' not in str(source)
        return (
            Unusable("the formula has no saved result; open the workbook and save it")
            if unsaved
            else ""
        )
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unusable(
            f"the spreadsheet made this the date or time {value}; type a fraction as =1/2"
        )
    return repr(value) if isinstance(value, float) else str(value)


def literal(text: str) -> str:
    """Text marked so that it is neither a formula to a spreadsheet nor trimmed by a reader."""
    risky = text.startswith(("=", "+", "-", "@", "'", "#")) or text != text.strip() or not text
    return "'" + text if risky else text


def unmarked(cell: str) -> str:
    if isinstance(cell, Unusable):
        raise ModelError(cell)
    return cell.removeprefix("'")


def delimited(rows: Sequence[Sequence[Any]], delimiter: str) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\r\n").writerows(rows)
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def workbook(rows: Sequence[Sequence[Any]]) -> bytes:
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
                    i, j, value if exact and (value is None or abs(value) < 1e15) else repr(value)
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
