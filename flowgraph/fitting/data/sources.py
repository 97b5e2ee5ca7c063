"""Making a `Table` from what the user gave: a file, a DataFrame, dicts or a list of times.

A file goes through the reader that all tables share, in `flowgraph.formats.tables`.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from flowgraph.errors import InputTypeError, TooLargeError, argument, located
from flowgraph.fitting.data.columns import TIMES, Headings
from flowgraph.fitting.data.table import Column, ListPlaces, Places, SheetPlaces, Table, is_empty
from flowgraph.formats.decoding import read_text
from flowgraph.formats.reading import Reading
from flowgraph.formats.tables import reader, totals
from flowgraph.formats.tables.cells import DateCell, ObjectCell, Row, Sheet
from flowgraph.formats.tables.delimited import split_text
from flowgraph.formats.tables.models import is_frame, is_polars
from flowgraph.formats.tables.workbook import chosen_sheet
from flowgraph.saving import FilePath, as_path, suffix_of
from flowgraph.words import counted, first_few

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_LISTED = 5  # rows named in one note
_NUMBERS_AND_TIMES = "biufmM"  # NumPy's letters for those types


def is_workbook(path: FilePath) -> bool:
    return suffix_of(path, _SUFFIXES, "read data from") == ".xlsx"


class DataSchema(reader.Schema):
    """A file of data. All our columns are keys, since nothing else stands beside the table.

    The columns are named here by their headings alone, which is enough to find the rows.
    `Headings.name_columns` settles them afterwards, as it does for data that are not in a file.
    """

    amounts = TIMES

    def __init__(self, headings: Headings, is_state: Callable[[str], bool], reading: Reading):
        self.headings, self.is_state, self.reading = headings, is_state, reading

    def header_score(self, cells: list[str], below: list[Row]) -> float:
        """A point for each known heading. The number of cells breaks a tie."""
        known = self.headings.score(cells)
        return known + sum(map(bool, cells)) / (reader.MOST_COLUMNS + 1) if known else 0

    def is_complete(self, cells: list[str]) -> bool:
        return self.headings.are_enough(cells)

    def may_number_rows(self, sheet: Sheet, header: Row) -> bool:
        if sheet.delimiter == ",":  # a cell too many may come from a decimal comma
            return self.headings.likely_names(header.cells)[0] not in ("id", *TIMES)
        return sheet.delimiter is not None

    def read_header(self, table: reader.Table) -> bool:
        for i, name in enumerate(self.headings.likely_names(table.header.cells)):
            table.add_column(i, name)
        table.keys = [column.index for column in table.columns]
        return True

    def read_comments(self, table: reader.Table) -> None:
        sheet, header = table.sheet, table.header
        below = [row for row in sheet.comments if row.number > header.number]
        if like_data := [row for row in below if len(row.cells) == len(header.cells) > 1]:
            self.reading.notes.append(
                f"took {sheet.places(like_data)} for a comment; if # begins a name, put an "
                "apostrophe before it"
            )
        else:
            reader.note_comments(self.reading, sheet)

    def is_name(self, table: reader.Table, label: str) -> bool:
        return self.is_state(label)

    def is_total(self, table: reader.Table, row: Row, at_end: bool) -> bool:
        """A total names no state. Unless its label is plain, it also lacks a cell."""
        if any(map(self.is_state, (row.label, *filter(str.isalpha, row.cells)))):
            return False
        if row.label.lower() == "all":  # it may be the name of a group
            is_alone = at_end and sum(other.label == row.label for other in table.rows) == 1
            return is_alone and not table.is_full(row)
        return totals.is_total(row.label) or not table.is_full(row)


def table_in(
    path: FilePath,
    headings: Headings,
    is_state: Callable[[str], bool],
    sheet_name: str | None,
    encoding: str | None,
) -> Table:
    """The table in a file."""
    reading = Reading(str(path))
    schema = DataSchema(headings, is_state, reading)

    def header_of(sheet: Sheet) -> reader.Header:
        return reader.find_header(sheet, schema)

    try:
        if is_workbook(path):
            sheet = chosen_sheet(
                as_path(path),
                sheet_name,
                lambda x: header_of(x).complete,
                reading,
                argument("sheet"),
            )
        else:
            sheet = split_text(read_text(as_path(path), encoding), reading.name, header_of)
    except TooLargeError:
        raise TooLargeError(f"{path} is too large to read; pass it as a DataFrame") from None
    if not sheet.rows:
        raise reading.error("", "the file is empty")
    rows = reader.read_table(sheet, header_of(sheet).row, schema, reading)
    assert rows is not None
    return _by_columns(rows, reading)


def _by_columns(table: reader.Table, reading: Reading) -> Table:
    """The same table, held column by column."""
    sheet, header = table.sheet, table.header
    cells = _transposed(table.rows, len(header.cells))
    unheaded = (x for i, x in enumerate(cells) if i >= table.first_column and not header.cell(i))
    if table.columns and any(map(any, unheaded)):
        for row in table.rows:
            with located(reading.where(sheet.place(row))):
                table.check_headed(row)
    if sheet.delimiter is None:
        cells = [[x.value if isinstance(x, ObjectCell | DateCell) else x for x in y] for y in cells]
    times = table.indices(*TIMES)
    columns = [
        Column(i, heading, cells[i], unit=table.units.cell(i) if i in times else "")
        for i, heading in enumerate(header.cells)
        if heading
    ]
    lines = np.array([row.number for row in table.rows])
    places = SheetPlaces(reading.name, lines, sheet.delimiter)
    # A single column has no delimiter that could hint at its decimal mark.
    delimiter = sheet.delimiter if len(header.cells) > 1 else None
    return Table(reading, columns, places, sheet.place(header), delimiter)


def _transposed(body: list[Row], width: int) -> list[list[str]]:
    columns = list(map(list, zip_longest(*(row.cells for row in body), fillvalue="")))
    return columns + [[""] * len(body) for _ in range(width - len(columns))]


def table_of(given: Any, kind: str, headings: Headings, is_state: Callable[[str], bool]) -> Table:
    """The table in a Python object. `kind` is the name of the argument that was `given`."""
    reading = Reading(kind)
    if is_polars(given, "DataFrame", "LazyFrame"):
        frame = given.lazy().collect()
        pairs, places = list(frame.to_dict().items()), Places(kind, np.arange(frame.height))
    elif is_frame(given):
        labels = given.index
        if any(name is not None and name not in given.columns for name in labels.names):
            given = given.reset_index(allow_duplicates=True)
        pairs, places = list(given.items()), Places(kind, labels)
    else:
        pairs = _columns_of(given, reading)
        labels = getattr(given, "index", None) if hasattr(given, "factorize") else None
        rows = range(len(pairs[0][1]) if pairs else 0)
        places = ListPlaces(kind, rows) if labels is None else Places(kind, labels)
    columns = [_column_of(i, str(key).strip(), cells) for i, (key, cells) in enumerate(pairs)]
    table = _without_empty_rows(Table(reading, columns, places))
    return _without_totals(table, DataSchema(headings, is_state, reading))


def _is_sequence(given: object) -> bool:
    one_thing = isinstance(given, str | bytes | Mapping) or getattr(given, "ndim", 1) == 0
    return isinstance(given, Iterable) and not one_thing


def _sized(given: Any) -> Any:
    """An array or a Series as it is, and any other iterable as a list."""
    return given if hasattr(given, "dtype") else list(given)


def _columns_of(given: Any, reading: Reading) -> list[tuple[Any, Any]]:
    """Each heading with its cells, from anything but a DataFrame."""
    kind = reading.name
    if names := getattr(getattr(given, "dtype", None), "names", None):
        return [(name, given[name]) for name in names]
    if isinstance(given, Mapping):
        return _equal_columns(given, reading)
    forms = "a path, a DataFrame, a list of dicts or a dict of columns"
    if kind == "totals":
        forms += ", or a list of times"
    if not _is_sequence(given) or hasattr(given, "read") or hasattr(given, "columns"):
        raise InputTypeError(f"{kind} must be {forms}; it cannot be {given!r:.60}")
    rows = _sized(given)
    has_objects = not is_polars(rows, "Series") and getattr(rows, "dtype", object) == object  # noqa: E721
    types = set(map(type, rows)) if has_objects else {float}
    if all(issubclass(x, Mapping) for x in types):
        keys = dict.fromkeys(chain.from_iterable(rows))
        return [(key, [row.get(key) for row in rows]) for key in keys]
    nested = any(issubclass(x, Mapping | list | tuple | np.ndarray) for x in types)
    if kind == "totals" and not nested and getattr(rows, "ndim", 1) == 1:
        return [("time", rows)]
    i, row = next(((i, x) for i, x in enumerate(rows) if not isinstance(x, Mapping)), (0, rows))
    raise InputTypeError(f"{kind} must be {forms}; its row {i + 1} is {row!r:.60}, not a dict")


def _equal_columns(given: Mapping[Any, Any], reading: Reading) -> list[tuple[Any, Any]]:
    for key, cells in given.items():
        if not _is_sequence(cells):
            raise InputTypeError(
                f"{reading.name}: a dict must hold a list for each column, but {key!r:.40} is "
                f"{cells!r:.40}; put a single row in a list"
            )
    pairs = [(key, _sized(cells)) for key, cells in given.items()]
    for key, cells in pairs[1:]:
        if len(cells) != len(pairs[0][1]):
            raise reading.error(
                "",
                f"the columns differ in length: {pairs[0][0]!r:.40} has {len(pairs[0][1]):,} and "
                f"{key!r:.40} has {len(cells):,}",
            )
    return pairs


def _column_of(index: int, heading: str, cells: Any) -> Column:
    """A column from a list, an array, or a Series of pandas or polars."""
    if is_polars(cells, "Series"):
        return _polars_column(index, heading, cells)
    dtype = getattr(cells, "dtype", None)
    if isinstance(cells, np.ma.MaskedArray):
        return Column(index, heading, cells.tolist())
    if isinstance(dtype, np.dtype) and dtype.kind in _NUMBERS_AND_TIMES and cells.ndim == 1:
        return Column(index, heading, np.asarray(cells))
    if getattr(dtype, "tz", None) is not None:
        return Column(index, heading, cells.to_numpy("datetime64[us]"), zone=cells.dtype.tz)
    if getattr(dtype, "kind", "") == "f" and hasattr(cells, "to_numpy"):
        return Column(index, heading, cells.to_numpy(float, na_value=np.nan))
    if hasattr(cells, "factorize") and not _has_zones(cells):
        try:
            codes, distinct = cells.factorize()
        except TypeError:  # a cell is a list
            return Column(index, heading, cells.tolist())
        found = distinct.tolist()
        if (codes < 0).any():  # pandas' code for an empty cell
            found.append(None)
        return Column(index, heading, found, np.where(codes < 0, len(distinct), codes))
    listed = cells.tolist() if hasattr(cells, "tolist") else list(cells)
    # Python takes the two 02:30s of the night when the clocks go back for equal.
    return Column(index, heading, listed, np.arange(len(listed)) if _has_zones(listed) else None)


def _polars_column(index: int, heading: str, cells: Any) -> Column:
    dtype = cells.dtype
    if zone := getattr(dtype, "time_zone", None):
        return Column(index, heading, cells.to_numpy(), zone=ZoneInfo(zone))
    # Whole numbers with gaps would become floats, which cannot hold a long serial number.
    is_plain = dtype.is_float() or (dtype.is_integer() and not cells.null_count())
    if is_plain or str(dtype.base_type()) in ("Date", "Datetime", "Duration"):
        return Column(index, heading, cells.to_numpy())
    return _column_of(index, heading, cells.to_list())


def _has_zones(cells: Any) -> bool:
    """Whether a column holds Python's datetimes with time zones."""
    if getattr(cells, "dtype", np.dtype(object)) != np.dtype(object):
        return False
    return datetime.datetime in set(map(type, cells)) and any(
        getattr(cell, "tzinfo", None) for cell in cells
    )


def _without_empty_rows(table: Table) -> Table:
    """The table less its empty rows. In a single column those are missing times, and stay."""
    if len(table.columns) < 2:
        return table
    first, *others = sorted(table.columns, key=lambda column: column.kind == "O")
    empty = np.flatnonzero(first.empty())
    for column in others:
        empty = empty[column.taken(empty).empty()]
    if not len(empty):
        return table
    table.reading.understood.append(f"ignored {counted(len(empty), 'empty row')}")
    return _without(table, empty)


def _without_totals(table: Table, schema: DataSchema) -> Table:
    """The table less its totals, which are told as in a file. A frame's index is a first column."""
    labels = table.places.labels
    index = labels if getattr(getattr(labels, "dtype", None), "kind", "") == "O" else None
    suspects = set(_labelled_like_totals(table))
    if index is not None:
        suspects.update(_like_totals(_column_of(0, "", index)))
    if not suspects:
        return table

    def row_at(number: int) -> Row:
        first = index[number] if index is not None and isinstance(index[number], str) else None
        cells = [
            "" if is_empty(x := column[number]) else str(x).strip() for column in table.columns
        ]
        # An index of plain names does not hide a label in the columns.
        return Row(number, [first if first and totals.may_be_total(first) else "", *cells])

    header = Row(-1, ["", *(column.heading for column in table.columns)])
    rows = reader.Table(Sheet([], None), header, list(map(row_at, sorted(suspects))))
    schema.read_header(rows)
    found: list[int] = []
    for row in reversed(rows.rows):
        at_end = row.number == len(table) - 1 - len(found)
        if totals.may_be_total(row.label) and schema.is_total(rows, row, at_end):
            found.append(row.number)
    if not found:
        return table
    places = first_few(map(table.places.row, reversed(found)), _LISTED)
    table.reading.notes.append(f"ignored the totals in {places}")
    return _without(table, found)


def _labelled_like_totals(table: Table) -> Iterator[int]:
    """The rows whose first filled cell could be the label of a total."""
    rows = np.arange(len(table))
    for column in table.columns:
        cells = column if len(rows) == len(table) else column.taken(rows)
        yield from rows[_like_totals(cells)].tolist()
        rows = rows[cells.empty()]


def _like_totals(column: Column) -> list[int]:
    """The rows whose cell could be the label of a total."""
    if column.kind != "O":
        return []
    cells, codes = column.distinct
    like = [isinstance(x, str) and totals.may_be_total(x.strip()) for x in cells]
    return np.flatnonzero(np.array(like, bool)[codes]).tolist()


def _without(table: Table, rows: Any) -> Table:
    kept = np.delete(np.arange(len(table)), rows)
    labels = table.places.labels
    labels = (np.asarray(labels) if isinstance(table.places, ListPlaces) else labels)[kept]
    columns = [column.taken(kept) for column in table.columns]
    return replace(table, columns=columns, places=replace(table.places, labels=labels))
