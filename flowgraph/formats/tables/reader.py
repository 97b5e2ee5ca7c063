"""The one reader of tables: it finds the header, the units and the rows that are data.

People put titles above a table, a row of units under its header, and totals and footnotes below
it. `read_table` sets those aside, and says so in the `Reading`. It does the same for every kind of
table; what a kind has of its own is in its `Schema`.

To add a kind of table, derive a class from `Schema`, call `find_header` and `read_table`, and read
the `Table` that results. `equipment.py` is the shortest example.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from flowgraph.errors import ModelError
from flowgraph.formats.reading import Reading
from flowgraph.formats.tables import totals
from flowgraph.formats.tables.cells import (
    BLANKS,
    DASHES,
    DITTOS,
    Row,
    Sheet,
    UnreadableCell,
    quoted,
)
from flowgraph.formats.tables.headings import NOTES, words_of
from flowgraph.formats.tables.scales import Scale, is_unit
from flowgraph.formats.value_text import DECIMAL

# Bounds on the search for the header, well beyond any real title block or table.
TITLE_ROWS, MOST_COLUMNS = 50, 100
LOST_CELL = "the columns are lined up with spaces, so an empty cell is lost; put a dash in it"
# What a row of units may have in the columns that take no unit.
_CAPTIONS = ("", "unit", "units", "state", "name", "text")


class Header(NamedTuple):
    """The likeliest header. Its `score` is 0 if no heading is known.

    It is `complete` if it has all the columns that its kind of table needs.
    """

    row: Row
    score: float = 0
    complete: bool = False


@dataclass
class Column:
    """A column that is read. `unit` is as typed in the heading, and `scale` is what it means."""

    index: int
    name: str
    heading: str
    unit: str = ""
    scale: Scale | None = None


@dataclass
class Table:
    """What the reader has found in a sheet.

    Attributes
    ----------
    rows : list of Row
        The data, with ditto marks and merged cells filled in.
    columns : list of Column
        The columns to read.
    unknown, dismissed : list of str
        The headings of the other columns: those that nothing explains, and those that are meant
        to be ignored, as notes or by the user's ``columns=``.
    keys : list of int
        The columns that a full row of data has filled in.
    units : Row
        The row of units under the header. It is empty if there is none.
    first_column : int
        1 if a first column with no heading numbers the rows, and otherwise 0.
    """

    sheet: Sheet
    header: Row
    rows: list[Row]
    columns: list[Column] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    dismissed: list[str] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)
    units: Row = field(default_factory=lambda: Row(0, []))
    first_column: int = 0

    def add_column(self, index: int, name: str | None, unit: str = "") -> None:
        """File a column under our `name` for it, or as unknown if there is none."""
        heading = self.header.cells[index]
        if name == NOTES:
            self.dismissed.append(heading)
        elif name:
            self.columns.append(Column(index, name, heading, unit))
        elif heading:
            self.unknown.append(heading)

    def indices(self, *names: str) -> list[int]:
        return [column.index for column in self.columns if column.name in names]

    def is_full(self, row: Row) -> bool:
        """Whether a row has all its keys."""
        if self.sheet.lined_up and len(row.cells) < self.header.width:
            return False
        merged = self.sheet.merged
        return all(row.cell(i) not in BLANKS or (row.number, i) in merged for i in self.keys)

    @cached_property
    def names_in_use(self) -> set[str]:
        """The keys of the full rows, such as the states that some branch joins."""
        return {row.cell(i) for row in self.rows if self.is_full(row) for i in self.keys}

    def check_headed(self, row: Row) -> None:
        """Refuse a cell that has no heading."""
        for i, cell in enumerate(row.cells[self.first_column :], self.first_column):
            if cell not in BLANKS and not self.header.cell(i):
                message = f"{cell!r:.40} is in a column with no heading"
                if self.sheet.delimiter in (",", " "):
                    mark = "comma" if self.sheet.delimiter == "," else "space"
                    message += f"; put quotes around a cell that has a {mark}"
                raise ModelError(message)


class Schema(ABC):
    """One kind of table: its columns, and how its data differ from totals and footnotes.

    Attributes
    ----------
    amounts : collection of str
        The columns that may have a unit.
    has_side_lists : bool
        Whether short lists, such as the parameters, may stand beside the table and go on below it.
    """

    amounts: Collection[str] = ()
    has_side_lists = False

    @abstractmethod
    def header_score(self, cells: list[str], below: list[Row]) -> float:
        """How much a row looks like the header; 0 if not at all. `below` are the next rows."""

    def is_complete(self, cells: list[str]) -> bool:
        """Whether a row that has scored as a header has the columns that are needed."""
        return True

    @abstractmethod
    def read_header(self, table: Table) -> bool:
        """Add the table's columns and set its keys. False means that it cannot be read on."""

    def read_units(self, table: Table) -> bool:
        """Take in the units, once their row is found. False means the same as above."""
        return True

    def read_comments(self, table: Table) -> None:  # noqa: B027
        """Deal with the comments that could be data."""

    def is_name(self, table: Table, label: str) -> bool:
        """Whether a label is known to name a state or a unit, however much it is like a total."""
        return label in table.names_in_use

    @abstractmethod
    def is_total(self, table: Table, row: Row, at_end: bool) -> bool:
        """Whether a row is a total, given that its label may be that of one.

        It is `at_end` if only totals and footnotes follow it.
        """

    def may_number_rows(self, sheet: Sheet, header: Row) -> bool:
        """Whether a cell too many in each row can be its number, as R writes it."""
        return sheet.delimiter == " "

    def repeatable(self, table: Table) -> list[int]:
        """The columns in which ditto marks and merged cells repeat the cell above."""
        return [column.index for column in table.columns]


def find_header(sheet: Sheet, schema: Schema) -> Header:
    """The first row with the best score, or else the widest that has rows under it.

    Failing a complete one, it may be the comment above the rows, as in NumPy's "# from,to,rate".
    """
    rows = sheet.rows[:TITLE_ROWS]
    if not rows:
        return Header(Row(0, []))

    def scored(row: Row, below: list[Row]) -> Header:
        return Header(row, schema.header_score(row.cells[:MOST_COLUMNS], below))

    def completed(header: Header) -> Header:
        cells = header.row.cells[:MOST_COLUMNS]
        return header._replace(complete=header.score > 0 and schema.is_complete(cells))

    candidates = (scored(row, sheet.rows[i + 1 : i + TITLE_ROWS]) for i, row in enumerate(rows))
    best = completed(max(candidates, key=lambda header: header.score))
    above = [row for row in sheet.comments if row.number < rows[0].number]
    if above and not best.complete:
        cells = [cell.removeprefix("# ") for cell in above[-1].cells]
        if (comment := scored(Row(above[-1].number, cells), [])).score > best.score:
            best = completed(comment)
    if best.score:
        return best
    return Header(max(rows[:-1] or rows, key=lambda row: len(row.filled)))


def read_table(sheet: Sheet, header: Row, schema: Schema, reading: Reading) -> Table | None:
    """The table under a header. None means that the schema has recorded why it cannot be read."""
    sheet.comments = [row for row in sheet.comments if row.number != header.number]
    titles = [row for row in sheet.rows[:TITLE_ROWS] if row.number < header.number]
    rows = [row for row in sheet.rows[len(titles) :] if row.number != header.number]
    if repeats := [row for row in rows if row.cells == header.cells]:
        reading.understood.append(f"ignored the repeated header in {sheet.places(repeats)}")
        rows = [row for row in rows if row.cells != header.cells]
    if schema.may_number_rows(sheet, header) and _have_numbers_first(sheet, header, rows):
        header = Row(header.number, ["", *header.cells])

    table = Table(sheet, header, rows)
    if not schema.read_header(table):
        return None
    _note_titles(table, schema, titles, reading)
    schema.read_comments(table)
    if table.rows and _is_units_row(table, schema, table.rows[0]):
        table.units = table.rows.pop(0)
        reading.understood.append(f"took {sheet.place(table.units)} for units")
    if not schema.read_units(table):
        return None
    _drop_totals_and_footnotes(table, schema, reading)
    if sheet.lined_up:
        _check_no_cell_is_lost(table, reading)
    _fill_repeats(table, schema.repeatable(table))
    if not header.cells[0] and all(row.cells[0].isdigit() for row in table.rows):
        table.first_column = 1
        reading.understood.append("ignored the row numbers in the first column")
    return table


def note_ignored(reading: Reading, warned: Sequence[str], mentioned: Sequence[str]) -> None:
    """Say which columns were not used: some with a warning, and some only as a remark."""
    for headings, notes in ((warned, reading.notes), (mentioned, reading.understood)):
        if headings:
            noun = "column" if len(headings) == 1 else "columns"
            notes.append(f"ignored the {noun} {quoted(headings, 20)}")


def note_comments(reading: Reading, sheet: Sheet) -> None:
    if sheet.comments:
        reading.understood.append(f"ignored the comments in {sheet.places(sheet.comments)}")


def note_renamed(reading: Reading, pairs: Iterable[tuple[str, str]]) -> None:
    """Say which of our names some headings were taken for."""
    if renamed := [f"{heading!r} as {name}" for heading, name in pairs]:
        reading.understood.append(f"read {', '.join(renamed)}")


def _have_numbers_first(sheet: Sheet, header: Row, rows: list[Row]) -> bool:
    """Whether each row starts with its number, for which the header has no cell."""
    if len(rows) < 2:
        return False
    # R counts from 1, and the tables that pandas prints from 0.
    first = 0 if sheet.lined_up and rows[0].cells[0] == "0" else 1
    width = len(header.cells) + 1
    return all(
        len(row.cells) == width and row.cells[0] == str(number) and row.cells[-1]
        for number, row in enumerate(rows, first)
    )


def _note_titles(table: Table, schema: Schema, titles: list[Row], reading: Reading) -> None:
    """Say that the rows above the header were ignored, with a warning if one looks like data."""
    if not titles:
        return
    # A row of data has names and then a number, which may itself be the last key.
    names = (table.keys if schema.has_side_lists else table.keys[:-1]) or [0]
    like_data = any(
        all(map(row.cell, names)) and any(map(DECIMAL.fullmatch, row.cells[max(names) + 1 :]))
        for row in titles
    )
    notes = reading.notes if like_data else reading.understood
    notes.append(f"ignored {table.sheet.places(titles)}, above the header")


def _is_units_row(table: Table, schema: Schema, row: Row) -> bool:
    """Whether a row has only units under the amounts, and no name under the other keys."""
    amounts = table.indices(*schema.amounts)
    cells = {i: cell for i, cell in enumerate(row.cells) if cell and cell != table.header.cell(i)}
    units = [cells[i] for i in amounts if i in cells]
    if cells and all(cell in DASHES for cell in cells.values()):
        return True
    return (
        bool(units)
        and all(words_of(cells.get(i, "")) in _CAPTIONS for i in table.keys if i not in amounts)
        and all(unit in DASHES or is_unit(unit) for unit in units)
    )


def _drop_totals_and_footnotes(table: Table, schema: Schema, reading: Reading) -> None:
    """Leave out the totals, wherever they are, and the text under the table, with a warning."""
    side_lists = {column.index for column in table.columns} - set(table.keys)
    labels = set(filter(totals.may_be_total, {row.label for row in table.rows}))
    sums: list[Row] = []
    footnotes: list[Row] = []
    at_end = True
    for row in reversed(table.rows):
        if not at_end and not labels:
            break
        if side_lists and row.start in side_lists:
            continue
        if row.label in labels and schema.is_total(table, row, at_end):
            sums.append(row)
        elif at_end and _is_footnote(table, schema, row):
            footnotes.append(row)
        elif not schema.has_side_lists or any(map(row.cell, table.keys)):
            at_end = False
    for rows, what in ((sums, "the totals"), (footnotes, "the text under the table")):
        if rows:
            reading.notes.append(f"ignored {what} in {table.sheet.places(rows[::-1])}")
    if dropped := {row.number for row in sums + footnotes}:
        table.rows = [row for row in table.rows if row.number not in dropped]


def _is_footnote(table: Table, schema: Schema, row: Row) -> bool:
    text = row.label
    if len(row.filled) > 1 or isinstance(text, UnreadableCell) or not totals.is_footnote(text):
        return False
    if schema.has_side_lists:
        return row.start in table.keys and not schema.is_name(table, text)
    # A date or a length of time may be written in several words.
    return not text[0].isdigit() and not schema.is_name(table, text)


def _check_no_cell_is_lost(table: Table, reading: Reading) -> None:
    width = table.header.width
    for row in table.rows:
        if len(row.cells) < width:
            raise reading.error(table.sheet.place(row), LOST_CELL)


def _fill_repeats(table: Table, columns: list[int]) -> None:
    """Fill in the merged cells and the ditto marks of some columns."""
    merged = table.sheet.merged
    if not merged and DITTOS.isdisjoint(chain.from_iterable(row.cells for row in table.rows)):
        return
    nothing_above = UnreadableCell("the ditto mark has nothing above it; type the value")
    above = Row(0, [])
    for position, row in enumerate(table.rows):
        changes = {}
        for i in columns:
            if row.cell(i) in DITTOS:
                changes[i] = above.cell(i) or nothing_above
            elif (row.number, i) in merged and any(map(row.cell, columns)):
                changes[i] = merged[row.number, i]
        if changes:
            width = max(len(row.cells), max(changes) + 1)
            cells = [changes.get(i, row.cell(i)) for i in range(width)]
            table.rows[position] = Row(row.number, cells)
        above = table.rows[position]
