"""Telling what a sheet holds: a branch to a row, a unit to a row, or a square matrix."""

from __future__ import annotations

from flowgraph.errors import ModelError
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.cells import Row, Sheet, listed
from flowgraph.formats.sheets.columns import header_row, is_table
from flowgraph.formats.sheets.equipment import read_equipment
from flowgraph.formats.sheets.equipment_columns import equipment_header
from flowgraph.formats.sheets.matrix_layout import has_names_on_both_sides
from flowgraph.formats.sheets.matrix_reader import read_matrix_sheet
from flowgraph.formats.sheets.table_reader import read_table
from flowgraph.formats.value_text import DECIMAL


def read_sheet(sheet: Sheet, reading: GraphBeingRead, options: ReadOptions) -> None:
    if not sheet.rows:
        raise reading.error("", "the file is empty")
    above = [row for row in sheet.comments if row.number < sheet.rows[0].number][-1:]
    if is_table(Sheet(above, None), options.columns) and not is_table(sheet, options.columns):
        sheet.comments.remove(above[0])  # the header, as in NumPy's "# from,to,rate"
        sheet.rows.insert(0, above[0])
    header = header_row(sheet, options.columns)
    if (of_units := equipment_header(sheet, options.columns)) is not None:
        read_equipment(sheet, of_units, reading, options)
    elif options.columns or (header is not None and not has_names_on_both_sides(sheet)):
        widest = max(range(len(sheet.rows)), key=lambda i: sum(map(bool, sheet.rows[i].cells)))
        read_table(sheet, widest if header is None else header, reading, options)
    else:
        _read_matrix(sheet, reading, options.kind)
    if sheet.comments:
        reading.understood.append(f"ignored the comments in {sheet.places(sheet.comments)}")


def _read_matrix(sheet: Sheet, reading: GraphBeingRead, kind: str | None) -> None:
    """Read a matrix. If that fails and a table is likelier, say what the table lacks."""
    if numbers := sorted({text for text in sheet.merged.values() if DECIMAL.fullmatch(text)}):
        reading.notes.append(f"merged cells count once, in their first place ({listed(numbers)})")
    try:
        read_matrix_sheet(sheet, reading, kind)
    except ModelError:
        if not _looks_like_branches(sheet.rows):
            raise
    else:
        if not (reading.problems and _looks_like_branches(sheet.rows)):
            return
    reading.problems.clear()
    top = next(row for row in sheet.rows if sum(map(bool, row.cells)) > 2)
    raise reading.error(
        sheet.place(top),
        "this looks like a table of branches, but no header has from, to, and gain, rate, prob or "
        f"law (this row has {listed([x for x in top.cells if x])}); add one, or say what the "
        "headings mean, as in columns={'Before': 'from'} (--column Before=from)",
    )


def _looks_like_branches(rows: list[Row]) -> bool:
    """Whether two columns side by side name some of the same states."""
    body = [row.cells for row in rows if sum(map(bool, row.cells)) > 2][1:]
    width = min(map(len, body), default=0)
    for j in range(min(width - 1, 3)):  # they come first, or after an ID
        tails, heads = ({cells[k] for cells in body} for k in (j, j + 1))
        named = all(x[:1].isalpha() for x in tails | heads)
        numbered = all(x.isdigit() for x in tails | heads) and len(body) > width
        repeats = len(tails | heads) < 2 * len(body) or j == 0
        if (named and repeats and (tails & heads or j == 0)) or (numbered and tails & heads):
            return len(body) > 1
    return False
