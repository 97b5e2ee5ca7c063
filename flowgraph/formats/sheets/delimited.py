"""CSV and TSV files. The delimiter of a file that is read is told from its text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import networkx as nx

from flowgraph.errors import ModelError
from flowgraph.formats.catalogue import FileContents, ReadOptions
from flowgraph.formats.decoding import read_text
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.cells import Sheet, check_cell_count, sheet_of
from flowgraph.formats.sheets.contents import read_sheet
from flowgraph.formats.sheets.equipment_columns import has_header
from flowgraph.formats.sheets.table_writer import Cell, table_rows

DELIMITERS = ",;\t|"
_SAMPLE_CHARACTERS = 200_000  # each delimiter is tried on this much, which holds any header


def read_delimited(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
    text = read_text(path, options.encoding)
    sheet = split_text(text, reading.name, lambda x: _delimiter_score(x, options.columns))
    read_sheet(sheet, reading, options)


def write_csv(graph: nx.DiGraph, path: Path) -> FileContents:
    return {path: _joined(table_rows(graph), ",")}


def write_tsv(graph: nx.DiGraph, path: Path) -> FileContents:
    return {path: _joined(table_rows(graph), "\t")}


def _delimiter_score(sheet: Sheet, columns: Mapping[str, str | None] | None) -> int:
    """How well a delimiter has split a file, from 0 (not at all) to 3 (into a known header)."""
    if has_header(sheet, columns):
        return 3
    cells = [cell for row in sheet.rows[-1:] for cell in row.cells]
    if len(cells) < 2:
        return 0
    # Splitting at decimal commas leaves the true delimiter inside the cells.
    return 1 if any(mark in cell for cell in cells for mark in ";\t") else 2


def split_text(
    text: str, name: str, score: Callable[[Sheet], float], delimiters: str = DELIMITERS
) -> Sheet:
    """Split by the delimiter that scores best, or by the one that a sep= line names."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1], text[declared.end() - 1 :]

    def rows(part: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            io.StringIO(part), delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict
        )
        line = 1
        try:
            for cells in reader:
                # Two bare ditto marks quote all that lies between them.
                spans_lines = part is text and reader.line_num > line
                if spans_lines and any(x.startswith(delimiter) and "\n" in x for x in cells):
                    raise ModelError(
                        f'{name}, line {line}: a lone " could be a ditto mark or open a quote; '
                        "type the value"
                    )
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            if strict and "expected after" in str(error):  # only a space after a closing quote
                raise
            if part is text:
                cause = "a cell is too long" if "limit" in str(error) else "a quote is never closed"
                raise ModelError(f"{name}, line {line}: {cause}") from None

    def split(part: str, delimiter: str, strict: bool) -> Sheet:
        try:
            return sheet_of(rows(part, delimiter, strict), delimiter)
        except csv.Error:
            return sheet_of(rows(part, delimiter, False), delimiter)

    if set(delimiters) & set('"\n'):
        raise ModelError(f"{name}, line 1: {delimiters!r} cannot separate cells")
    sample = text[:_SAMPLE_CHARACTERS] + "\n"
    best = max(delimiters, key=lambda delimiter: score(split(sample, delimiter, False)))
    check_cell_count(text.count(best) + text.count("\n"), name)
    return split(text, best, True)


def _joined(rows: Sequence[Sequence[Cell]], delimiter: str) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\r\n").writerows(rows)
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")
