"""A table of data as whole columns, whatever it came from, and where each of its rows is.

A table may have millions of rows, but a column of text has few different cells. So each distinct
cell is parsed once, checks work on whole arrays, and a row's place is put into words on demand.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.formats.reading import Reading
from flowgraph.formats.tables.cells import MISSING, Row, Sheet, UnreadableCell
from flowgraph.graph.branches import is_blank
from flowgraph.numerics import Array

# The parts of a moment that may have columns of their own, beside its date. See `Table.beside`.
TIME_OF_DAY, AM_PM, UTC_OFFSET = "time of day", "am pm", "utc offset"


@dataclass(frozen=True, eq=False)
class Places(Sequence[str]):
    """The rows of a DataFrame, by their `labels`."""

    name: str
    labels: Any

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[i] for i in range(len(self))[row]]
        return f"{self.name}, {self.row(row)}"

    def row(self, row: int) -> str:
        label = self.labels[row]
        parts = label if isinstance(label, tuple) else (label,)
        texts = ", ".join(repr(str(x)) if isinstance(x, str) else str(x) for x in parts)
        return f"row ({texts})" if isinstance(label, tuple) else f"row {texts}"

    def cell(self, row: int, column: int, heading: str) -> str:
        return f"{self.row(row)}, column {heading!r:.40}"


class ListPlaces(Places):
    """The rows of a list, whose `labels` are their indices."""

    def row(self, row: int) -> str:
        return f"row {self.labels[row] + 1} (index {self.labels[row]})"


@dataclass(frozen=True, eq=False)
class SheetPlaces(Places):
    """The rows of a file, whose `labels` are their numbers."""

    labels: np.ndarray
    delimiter: str | None

    def row(self, row: int) -> str:
        return Sheet([], self.delimiter).place(Row(self.labels[row], []))

    def cell(self, row: int, column: int, heading: str) -> str:
        return Sheet([], self.delimiter).place(Row(self.labels[row], []), column)


@dataclass(frozen=True, eq=False)
class LogPlaces(Places):
    """The `labels` are a log's places. One more stands for the units that are not in it."""

    def __len__(self) -> int:
        return len(self.labels) + 1

    def row(self, row: int) -> str:
        row = range(len(self))[row]
        return self.labels.row(row) if row < len(self.labels) else "a unit that is not in the log"


def is_empty(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip() in MISSING
    if isinstance(cell, np.floating | np.datetime64 | np.timedelta64):
        return bool(np.isnan(cell))
    return is_blank(cell)


def shown(cell: object) -> str:
    """A cell as a message quotes it."""
    if isinstance(cell, str):
        return f"{str(cell)!r:.60}"
    return f"{cell:.15g}" if isinstance(cell, float) else f"{cell!s:.60}"


@dataclass(eq=False)
class Column:
    """`cells` is a list, or an array of numbers or times. `unit` is what the heading says of it.

    With `codes`, the cells are only the distinct ones, and row i has ``cells[codes[i]]``.
    An array of times in a `zone` has them in UTC.
    """

    index: int
    heading: str
    cells: Any
    codes: Array | None = None
    zone: datetime.tzinfo | None = None
    unit: str = ""

    def __len__(self) -> int:
        return len(self.cells if self.codes is None else self.codes)

    def __getitem__(self, row: int) -> Any:
        return self.cells[row if self.codes is None else self.codes[row]]

    @property
    def kind(self) -> str:
        """NumPy's letter for the type of the cells, or "O" for a list."""
        return self.cells.dtype.kind if isinstance(self.cells, np.ndarray) else "O"

    def spread(self, values: Array) -> Array:
        """A value for each row, from one for each of `cells`."""
        return values if self.codes is None else values[self.codes]

    @cached_property
    def distinct(self) -> tuple[list[Any], Array]:
        """The distinct cells, and the index among them of each row's."""
        if self.codes is not None:
            return self.cells, self.codes
        if self.kind != "O":
            values, codes = np.unique(self.cells, return_inverse=True)
            return list(values) if self.kind in "mM" else values.tolist(), codes
        cells = self.cells
        try:
            found = list(dict.fromkeys(cells))
        except TypeError:  # JSON has lists for tuples
            cells = list(map(_hashable, cells))
            found = list(dict.fromkeys(cells))
        index = dict(zip(found, range(len(found)), strict=True))
        return found, np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))

    def taken(self, rows: Array) -> Column:
        """The column with only some of its rows."""
        cells = self.cells[rows] if self.kind != "O" else [self[i] for i in rows.tolist()]
        # Cells that were held apart may compare equal, so they stay apart.
        is_apart = self.codes is not None and len(self.cells) == len(self.codes)
        codes = np.arange(len(rows)) if is_apart else None
        return Column(self.index, self.heading, cells, codes, self.zone, self.unit)

    def filled(self) -> list[Any]:
        """The distinct cells that are not empty."""
        return [cell for cell in self.distinct[0] if not is_empty(cell)]

    def empty(self) -> Array:
        """Which rows are empty."""
        if self.kind != "O":
            return np.isnan(self.cells)
        cells, codes = self.distinct
        return np.array(list(map(is_empty, cells)), bool)[codes]


def _hashable(cell: Any) -> Any:
    cell = tuple(cell) if isinstance(cell, list) else cell
    try:
        hash(cell)
    except TypeError:
        return str(cell)
    return cell


@dataclass(eq=False)
class Table:
    """`named` has our columns by our names. Nobody has said what the `unknown` ones are.

    `covariates` has the columns that give the model's symbols their values, by symbol.
    `notes` are headed as free text, and the `chosen` are those that ``columns=`` names.
    `header_place` is empty unless the table is from a file.
    """

    reading: Reading
    columns: Sequence[Column]
    places: Places
    header_place: str = ""
    delimiter: str | None = None
    named: dict[str, Column] = field(default_factory=dict)
    unknown: list[Column] = field(default_factory=list)
    covariates: dict[str, Column] = field(default_factory=dict)
    notes: list[Column] = field(default_factory=list)
    chosen: list[Column] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, name: str) -> bool:
        return name in self.named

    def beside(self, name: str, part: str) -> Column | None:
        """The column with the TIME_OF_DAY, the AM_PM or the UTC_OFFSET of the dates in `name`."""
        if part == TIME_OF_DAY and name == "date":
            return self.named.get("time")
        return self.named.get(f"{name} {part}", self.named.get(part))

    def cell(self, name: str, row: int) -> str:
        return shown(self.named[name][row])

    def header_error(self, message: str) -> ModelError:
        return self.reading.error(self.header_place, message)

    def place(self, row: int, column: Column | None = None) -> str:
        if column is None:
            return self.places.row(row)
        return self.places.cell(row, column.index, column.heading)

    def refuse(self, wrong: Array, message: str | Callable[[int], str], name: str = "") -> None:
        """Raise an error at the first of the `wrong` rows, given as a mask or as indices.

        The `message` may be a function of that row. `name` is the column at fault, if one is.
        """
        rows = np.flatnonzero(wrong) if wrong.dtype == bool else wrong
        if len(rows):
            row = int(rows.min())
            text = message if isinstance(message, str) else message(row)
            if len(rows) > 1:
                text += f" (and {len(rows) - 1:,} more like it)"
            raise self.reading.error(self.place(row, self.named.get(name)), text)

    def parsed(self, column: Column, parse: Callable[[Any], Any], dtype: type = float) -> Array:
        """What `parse` makes of each row's cell. It sees each distinct cell once."""
        cells, codes = column.distinct
        values = []
        try:
            for cell in cells:
                if isinstance(cell, UnreadableCell):
                    raise ModelError(cell)
                values.append(parse(cell))
        except FlowGraphError as error:
            place = self.place(int(np.argmax(codes == len(values))), column)
            raise type(error)(f"{self.reading.where(place)}: {error}") from None
        return np.array(values, dtype)[codes]
