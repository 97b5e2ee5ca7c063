"""The rows around a table's data: titles, units, totals and footnotes, and cells that repeat."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from flowgraph.errors import ModelError
from flowgraph.formats.reading import GraphBeingRead, Reading
from flowgraph.formats.sheets.cells import DASHES, DITTOS, Row, Sheet, UnreadableCell, unmarked
from flowgraph.formats.sheets.headings import words_of
from flowgraph.formats.sheets.scales import is_unit
from flowgraph.formats.value_text import DECIMAL

_TOTAL = re.compile(r"(grand |sub ?|column )?(totals?|sums?|σ)( .*)?")
_CAPTIONS = ("", "unit", "units", "state", "name", "text")


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(words_of(cell)))


def is_prose(cell: str) -> bool:
    return bool(re.search(r": | \S+ \S+ ", cell))


def note_titles(sheet: Sheet, header: int, keys: Sequence[int], reading: Reading) -> None:
    """Say that the rows above the header were ignored, with a warning if one looks like data."""
    if above := sheet.rows[:header]:
        like_data = any(
            all(map(row.cell, keys))
            and any(DECIMAL.fullmatch(x) for x in row.cells[max(keys) + 1 :])
            for row in above
        )
        (reading.notes if like_data else reading.understood).append(
            f"ignored {sheet.places(above)}, above the header"
        )


def is_units_row(row: Row, header: Row, keys: Sequence[int], amounts: Collection[int]) -> bool:
    """Whether a row has nothing under the `keys`, and only units under the `amounts`."""
    cells = {i: x for i, x in enumerate(row.cells) if x and x != header.cell(i)}
    units = [cells[i] for i in amounts if i in cells]
    return (
        bool(units)
        and all(words_of(cells.get(i, "")) in _CAPTIONS for i in keys)
        and all(x in DASHES or is_unit(x) for x in units)
    )


def read_time_unit(
    sheet: Sheet, body: list[Row], columns: Collection[int], reading: GraphBeingRead
) -> None:
    """Give the model the unit in the column `time unit`."""
    for i in columns:
        for row in (row for row in body if row.cell(i) not in ("", *DASHES)):
            with reading.noting_errors(sheet.place(row, i)):
                reading.set_unit(unmarked(row.cell(i)))


def first_column(header: Row, body: list[Row], reading: Reading) -> int:
    """1 if a first column with no heading numbers the rows, as pandas writes it; otherwise 0."""
    if numbered := not header.cells[0] and all(row.cells[0].isdigit() for row in body):
        reading.understood.append("ignored the row numbers in the first column")
    return int(numbered)


def check_headed(sheet: Sheet, header: Row, row: Row, first: int) -> None:
    """Refuse a cell, from the column `first` on, that has no heading."""
    for i, cell in enumerate(row.cells[first:], first):
        if cell and not header.cell(i) and cell not in DASHES:
            hint = "; put quotes around a cell that has a comma" * (sheet.delimiter == ",")
            raise ModelError(f"{cell!r:.40} is in a column with no heading{hint}")


def without_summaries(
    sheet: Sheet, body: list[Row], keys: Sequence[int], read: Collection[int], notes: list[str]
) -> list[Row]:
    """The rows less totals and footnotes. Data has all its `keys`; `read` are our columns."""
    whole = [row for row in body if all(row.cell(i) not in ("", *DASHES) for i in keys)]
    if len(whole) > 2 and _sums_keys(whole, keys):
        whole.pop()
    data = {row.number for row in whole}
    names, last = {row.cell(i) for row in whole for i in keys}, max(data, default=0)
    totals, footnotes = [], []
    for row in (row for row in body if row.number not in data):
        (i, first), *others = ((i, x) for i, x in enumerate(row.cells) if x)
        if first in names or isinstance(first, UnreadableCell) or (i in read and i not in keys):
            continue
        if is_total(first):
            totals.append(row)
        elif i in keys and not others and row.number > last and is_prose(first):
            footnotes.append(row)
    for rows, what in ((totals, "the totals"), (footnotes, "the text under the table")):
        if rows:
            notes.append(f"ignored {what} in {sheet.places(rows)}")
    dropped = {row.number for row in totals + footnotes}
    return [row for row in body if row.number not in dropped]


def _sums_keys(rows: list[Row], keys: Sequence[int]) -> bool:
    """Whether the last row is a total that has added up a column of numbered states too."""
    if not is_total(rows[-1].cell(min(keys))):
        return False
    *above, last = (row.cell(max(keys)) for row in rows)
    return all(re.fullmatch("[0-9]{1,18}", x) for x in above) and last == str(sum(map(int, above)))


def with_repeats(sheet: Sheet, body: list[Row], columns: Collection[int]) -> list[Row]:
    """The rows with merged cells and ditto marks filled in, in some columns."""
    rows: list[Row] = []
    for row in body:
        changes = {}
        for i in columns:
            if row.cell(i) in DITTOS:
                changes[i] = (rows and rows[-1].cell(i)) or UnreadableCell(
                    "the ditto mark has nothing above it; type the value"
                )
            elif (row.number, i) in sheet.merged and any(map(row.cell, columns)):
                changes[i] = sheet.merged[row.number, i]
        if changes:
            width = max(len(row.cells), max(changes) + 1)
            row = Row(row.number, [changes.get(i, row.cell(i)) for i in range(width)])
        rows.append(row)
    return rows


def with_commented_data(
    sheet: Sheet, header: Row, body: list[Row], keys: Sequence[int], notes: list[str]
) -> list[Row]:
    """The rows, with those that start "# 1 failed" and are no comments.

    A # before a state that is named elsewhere has put its row out of use.
    """
    below = [row for row in sheet.comments if row.number > header.number]
    names = {row.cell(i) for row in body + below for i in keys} if below else set()
    in_use = {row.cell(i) for row in body for i in keys} if below else set()
    data: list[Row] = []
    doubtful: list[Row] = []
    for row in below:
        first = next(filter(None, row.cells))
        if row.cell(max(keys)) in in_use - {""} and first[1:].strip() not in names:
            if first != row.cell(min(keys)):
                continue
            (data if re.fullmatch(r"# [0-9]+ \w.*", first) else doubtful).append(row)
    if doubtful:
        notes.append(
            f"took {sheet.places(doubtful)} for a comment; if # begins a state's name, put an "
            "apostrophe before it"
        )
    sheet.comments = [row for row in sheet.comments if row not in data]
    return sorted(body + data, key=lambda row: row.number)
