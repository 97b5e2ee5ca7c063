"""Finding a matrix in a sheet, among its titles, captions, names and totals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from flowgraph.algebra.symbols import GREEK
from flowgraph.formats.matrices.margins import (
    DASHES,
    caption,
    difference,
    ends_in_sum,
    is_total,
    match_names,
    side_in_corner,
)
from flowgraph.formats.matrices.rounding import listed
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets.cells import Row, Sheet
from flowgraph.formats.sheets.state_names import loose_spelling
from flowgraph.formats.value_text import DECIMAL

_TITLE_ROWS = 10  # searched for the names along the top
_FRACTION = re.compile(r"([0-9]{1,18})/([1-9][0-9]{0,17})")
_FORMULA = re.compile(r"^[-−–]|[+*/^]|^[0-9.]+\s*[-−–]")
_REMARKS = re.compile(r"(?:note|comment|remark|description|reference)s?", re.I)
_WORD = re.compile(r"[^\W\d_]{3,}")


@dataclass
class Layout:
    """Where each state's row and column are in the sheet. None stands for one that is left out."""

    rows: Sequence[Row | None]
    columns: Sequence[int | None]
    names: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    side: str = "from"  # the end of a branch that the rows stand for
    doubt: str = ""  # why there are two readings, if there are


def cell_at(row: Row | None, column: int | None) -> str:
    return row.cells[column] if row and column is not None and column < len(row.cells) else ""


def is_unused(cell: str) -> bool:
    return not cell or bool(DASHES.fullmatch(cell))


def has_names_on_both_sides(sheet: Sheet) -> bool:
    """Whether it is a matrix, even though captions such as From and To look like a header."""
    if len(sheet.rows) > max(map(_width, sheet.rows[:_TITLE_ROWS])) + 2 * _TITLE_ROWS:
        return False  # a long table, which need not be searched
    layout = _named_on_both_sides(sheet.rows)
    return layout is not None and sum(x is not None for x in layout.rows) > 1


def find_layout(sheet: Sheet, reading: GraphBeingRead, gains: bool) -> Layout:
    """The names may be along the top, down the side, in both places, or nowhere."""
    rows = _without_titles(sheet.rows)
    columns = range(min(map(_start, rows)), max(map(_width, rows)))
    layout = _named_on_both_sides(sheet.rows) or _named_on_one_side(rows, columns, gains)
    if layout is None:
        if doubt := _fault_in_names(rows, columns, gains):
            raise reading.error(sheet.place(rows[0]), doubt)
        layout = _unnamed(rows, columns)
    if layout is None:
        raise reading.error(
            sheet.place(rows[0]),
            "this is neither a table of branches, whose header has from, to, and gain, rate, prob "
            f"or law, nor a square matrix (it has {len(rows)} rows and {len(columns)} columns)",
        )
    if layout.doubt:
        raise reading.error(sheet.place(rows[0]), layout.doubt)
    return layout


def _named_on_both_sides(rows: list[Row]) -> Layout | None:
    for top, header in enumerate(rows[:_TITLE_ROWS]):
        if not _is_caption_row(header) and (layout := _under(rows[:top], header, rows[top + 1 :])):
            return layout
        filled = list(filter(None, header.cells))
        has_numbers = len(filled) > 1 and any(_number(cell) is not None for cell in filled)
        if has_numbers or (len(filled) > 2 and not _is_caption_row(header)):
            break  # this is no title, and must not be passed over
    return None


def _under(above: list[Row], header: Row, below: list[Row]) -> Layout | None:
    """The matrix whose names along the top are in `header`, if the side has them too."""
    sides = {caption(row.cells[_start(row)]) for row in below if _is_caption_row(row)}
    body = [row for row in below if not _is_caption_row(row)]
    if not body:
        return None
    left = min(map(_start, body))
    margin = {caption(cell_at(row, left)) for row in body if cell_at(row, left)}
    if len(margin) == 1 and None not in margin:
        sides |= margin
        left += 1
    elif left and (outer := caption(cell_at(header, left - 1))):
        sides.add(outer)
    width = max(map(_width, [header, *body]))
    top = _cells(header, range(left + 1, width))
    corner = cell_at(header, left)
    if corner and top and not top[-1] and not _is_entry(corner):  # R writes no corner
        corner, top = "", [corner, *top[:-1]]
    if len(top) < 2 or not all(top):
        return None
    notes, footnotes = [], []
    if len(body) > 2 and _is_units_row(body[0], left):
        body = body[1:]
        notes.append(
            "the row under the names was taken for units, and ignored; nothing was converted"
        )
    named = {loose_spelling(cell_at(row, left)) for row in body}
    while len(top) > 2 and _REMARKS.fullmatch(top[-1]) and loose_spelling(top[-1]) not in named:
        notes.append(f"the column {top.pop()!r} was ignored")
    known = set(map(loose_spelling, top))
    while len(body) > 2 and _is_footnote(body[-1], known):
        footnotes.append(body.pop())
    side = [cell_at(row, left) for row in body]
    plain = all(_is_plain(cell) for row in body for cell in row.cells[left + 1 :][: len(top)])
    if _is_entry(corner) and not (DASHES.fullmatch(corner) and _are_names(top) and plain):
        return None
    matched = match_names(side, top, lambda i, j: _value(cell_at(body[i], left + 1 + j)))
    if matched is None:
        return None
    # The first two rows of a list of branches can look like a matrix with rows left out.
    names_a_state = corner and not (caption(corner) or side_in_corner(corner))
    if names_a_state and not plain and (len(side) < 2 or len(top) == 2 < len(side)):
        return None
    layout = Layout(
        [None if i is None else body[i] for i, _ in matched.states],
        [None if j is None else left + 1 + j for _, j in matched.states],
        [top[j or 0] if i is None else side[i] for i, j in matched.states],
        notes + matched.notes,
    )
    if footnotes:
        texts = [row.cells[_start(row)] for row in reversed(footnotes)]
        layout.notes.append(f"the text under the matrix was ignored: {listed(texts)}")
    _orient(layout, sides, corner, above, left)
    return layout


def _orient(
    layout: Layout, sides: set[str | None], corner: str, above: list[Row], left: int
) -> None:
    """Set which end the rows stand for, from the captions. `sides` are those beside the rows."""
    other = {"from": "to", "to": "from"}
    own = caption(corner)
    sides = sides | {side_in_corner(corner)}
    for row in above:
        if sum(map(bool, row.cells)) == 1 and re.search(r"[\\/]", row.cells[_start(row)]):
            sides.add(side_in_corner(row.cells[_start(row)]))
        if _is_caption_row(row):
            for j, end in enumerate(map(caption, row.cells)):
                if end:
                    sides.add(other[end] if j > left or own == other[end] else end)
    sides.discard(None)
    if own and not sides and re.search("[↓→]", corner):
        sides = {own if "↓" in corner else other[own]}
    # A diagonal checks the direction, since the rows must then sum to 0 or 1.
    diagonal = map(cell_at, layout.rows, layout.columns)
    if len(sides) > 1 or (not sides and own == "to" and all(_value(x) == 0 for x in diagonal)):
        layout.doubt = (
            "the captions do not show whether branches go from row to column or from column to "
            "row; put From\\To or To\\From in the corner, and no other caption"
        )
    layout.side = "to" if sides == {"to"} else "from"


def _named_on_one_side(rows: list[Row], columns: range, gains: bool) -> Layout | None:
    top, side = _cells(rows[0], columns), [cell_at(row, columns[0]) for row in rows]
    if len(rows) == len(columns) + 1 and all(top):
        return Layout(rows[1:], columns, top)
    if _are_names(top) and 2 < len(rows) == len(columns) and not gains:
        # One row is missing, or one column is spare, unless the first row holds symbols.
        body = rows[1:]
        if is_total(top[-1]) and _has_totals(body, columns):
            note = f"the column {top[-1]!r} holds totals, and was ignored"
            return Layout(body, columns[:-1], top[:-1], [note])
        words = any(x.lower() not in GREEK.values() for x in _WORD.findall(" ".join(top)))
        plain = all(_is_plain(cell) for row in body for cell in row.cells)
        if plain and any(side[1:]) and (words or _diagonal_places(body, columns)):
            return _with_row_left_out(body, columns, top, rows[0].number)
    if 1 < len(rows) == len(columns) - 1:
        entries = [cell for row in rows for cell in _cells(row, columns[1:])]
        # Three columns may be a list of branches with no header.
        branches = len(columns) == 3 and not any(_is_plain(x) or x[0] == "-" for x in entries[::2])
        plain = all(map(_is_plain, entries))
        if _are_names(side, plain) and not branches and not set(side) & set(entries):
            return Layout(rows, columns[1:], side)
        if _count_up(side) and len(columns) > 3:
            layout = Layout(rows, columns[1:], side)
            if _unnamed(rows, columns):
                layout.doubt = (
                    "the first column could be the states' numbers or entries; name the states "
                    "along the top and down the side"
                )
            return layout
    return None


def _unnamed(rows: list[Row], columns: range) -> Layout | None:
    if len(rows) == len(columns) > 1:
        return Layout(rows, columns)
    if not 1 < len(rows) == len(columns) - 1:
        return None
    values = [[_value(cell) for cell in _cells(row, columns)] for row in rows]
    if _has_totals(rows, columns) and {row[-1] for row in values} in ({0}, {1}, {100}):
        layout = Layout(rows, columns[:-1], notes=["the last column holds totals, and was ignored"])
        if not values[0][-1]:
            layout.notes = ["the last column holds only zeros, and was ignored"]
        return layout
    if any(all(ends_in_sum([*row, whole]) for row in values) for whole in (0, 1, 100)):
        return _with_row_left_out(rows, columns, None, rows[0].number - 1)
    return None


def _with_row_left_out(
    rows: list[Row], columns: range, names: list[str] | None, line_above: int
) -> Layout:
    """The missing row is the one with no diagonal, or the blank one, or else the last."""
    places = _diagonal_places(rows, columns) or [row.number - line_above - 1 for row in rows]
    if places[-1] >= len(columns):
        doubt = "a row is missing, but not plainly which; name the states down the side too"
        return Layout(rows, columns, doubt=doubt)
    at = dict(zip(places, rows, strict=True))
    missing = [names[i] if names else i for i in range(len(columns)) if i not in at]
    note = f"there is no row for {listed(missing)}, so no branch was read from there"
    return Layout([at.get(i) for i in range(len(columns))], columns, names, [note])


def _diagonal_places(rows: list[Row], columns: range) -> list[int] | None:
    """The states of a generator's rows, as their negative entries show."""
    negatives = [
        [j for j, cell in enumerate(_cells(row, columns)) if (_value(cell) or 0) < 0]
        for row in rows
    ]
    places = [found[0] for found in negatives if len(found) == 1]
    return places if len(places) == len(rows) and all(a < b for a, b in pairwise(places)) else None


def _fault_in_names(rows: list[Row], columns: range, gains: bool) -> str:
    """What is wrong, if the first row and column look like names but were not taken for them."""
    corner, *top = _cells(rows[0], columns)
    side = [cell_at(row, columns[0]) for row in rows[1:]]
    across, down = set(map(loose_spelling, top)), set(map(loose_spelling, side))
    if not (all(top) and all(side) and 1 < len(across) == len(top)):
        return ""
    entries = [cell for row in rows[1:] for cell in _cells(row, columns[1:])]
    plain = all(map(_is_plain, entries))
    if corner and _value(corner) == 0 and (down == across or (plain and down < across)):
        whole = all(cell.isdigit() or is_unused(cell) for cell in entries)
        numbered = _count_up(top) or (all(map(str.isdigit, top)) and plain and not whole)
        if (numbered and len(down) == len(side)) or (_are_names(top) and plain and not gains):
            return (
                f"the first row and column could be the names of {len(top)} states, or entries of "
                f"a matrix of {len(top) + 1}; for names, empty the corner; for entries, add a row "
                "of names above"
            )
    if not corner and len(top) == len(side) and len(across ^ down) <= 2:
        return f"{difference(side, top)}; if these are entries, put 0 in the corner"
    if _are_names(top) and _are_names(list(down)) and plain and across & down and not gains:
        return "" if _is_entry(corner) else difference(side, top)
    return ""


def _has_totals(rows: list[Row], columns: range) -> bool:
    return all(ends_in_sum([_value(cell) for cell in _cells(row, columns)]) for row in rows)


def _number(cell: str) -> float | None:
    """A cell's value, near enough to tell the layout, if it is a number."""
    text = cell.replace(",", ".").replace("−", "-").replace("–", "-").removesuffix("%").strip()
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    return float(text) / (100 if cell.endswith("%") else 1) if DECIMAL.fullmatch(text) else None


def _value(cell: str) -> float | None:
    return 0 if is_unused(cell) else _number(cell)


def _is_plain(cell: str) -> bool:
    return _value(cell) is not None


def _is_entry(corner: str) -> bool:
    return bool(corner) and (_is_plain(corner) or corner.startswith(("-", "−", "–")))


def _are_names(cells: list[str], among_numbers: bool = False) -> bool:
    """Whether the cells differ, and are neither numbers nor formulas."""
    return len(set(cells)) == len(cells) and not any(
        not cell or _is_entry(cell) or (_FORMULA.search(cell) and not among_numbers)
        for cell in cells
    )


def _count_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _is_caption_row(row: Row) -> bool:
    return all(map(caption, filter(None, row.cells)))


def _is_units_row(row: Row, left: int) -> bool:
    """Whether a row names no state, and has the same text, which is no number, in every cell."""
    texts = set(filter(None, row.cells[left + 1 :]))
    unnamed = cell_at(row, left).lower() in ("", "unit", "units")
    return unnamed and len(texts) == 1 and _number(texts.pop()) is None


def _is_footnote(row: Row, names: set[str]) -> bool:
    text, *more = filter(None, row.cells)
    return not more and not _is_plain(text) and loose_spelling(text) not in names


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop top rows of one cell, while there are more rows than columns or the cell is words."""
    width = max(map(_width, rows))
    while len(rows) > 1 and sum(map(bool, rows[0].cells)) == 1:
        is_words = re.search(r"[^\W\d]{3} [^\W\d]{3}", rows[0].cells[_start(rows[0])])
        if len(rows) <= width and not is_words:
            break
        rows = rows[1:]
    return rows


def _cells(row: Row, columns: Sequence[int]) -> list[str]:
    return [cell_at(row, j) for j in columns]


def _start(row: Row) -> int:
    return next(i for i, cell in enumerate(row.cells) if cell)


def _width(row: Row) -> int:
    return next(i for i in range(len(row.cells), 0, -1) if row.cells[i - 1])
