"""What each column of a table of branches holds, and which columns are ignored."""

from __future__ import annotations

import re
from dataclasses import dataclass

from flowgraph.errors import ModelError, suggestion
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.matrices import ASK_FOR_KIND, attribute_of
from flowgraph.formats.reading import GraphBeingRead, Reading
from flowgraph.formats.sheets.cells import DASHES, Row, Sheet, listed
from flowgraph.formats.sheets.columns import BRANCHES, VALUE_COLUMNS, column_names
from flowgraph.formats.sheets.headings import words_of
from flowgraph.formats.sheets.scales import Scale, checked_scale, factor_of, is_unit, scale_of
from flowgraph.formats.sheets.state_names import loose_spelling
from flowgraph.formats.value_text import DECIMAL

_HOW_TO_MAP = "columns={{{0!r:.60}: {1!r}}} (--column)"


@dataclass
class Column:
    """One of our columns. `unit` is as typed in the heading, and `scale` is what it means."""

    index: int
    name: str
    heading: str
    unit: str
    scale: Scale | None = None

    def set_scale(self, below: str, power: int | None, reading: GraphBeingRead) -> None:
        """Take the unit from the heading or the cell `below` it. It has this `power` of time."""
        own, other = scale_of(self.unit), scale_of(below)
        if own and other and own[:2] != other[:2]:
            raise ModelError(f"the heading says {self.unit} and the row under it {below}; keep one")
        self.scale = checked_scale(below if other and not own else self.unit, self.name, power)
        if self.scale and (factor := factor_of(self.scale, reading)) != 1:
            reading.understood.append(f"multiplied {self.heading!r} by {factor}")


def note_ignored(foreign: list[str], unwanted: list[str], reading: Reading) -> None:
    """Warn of the columns that are not ours, and mention those that were meant to be ignored."""
    for headings, notes in ((foreign, reading.notes), (unwanted, reading.understood)):
        if headings:
            notes.append(f"ignored the column{'s' * (len(headings) > 1)} {listed(headings, 20)}")


def ignoring_cure(heading: str) -> str:
    return "to ignore it, pass " + _HOW_TO_MAP.format(heading, None)


def read_header(
    sheet: Sheet, header: Row, body: list[Row], reading: GraphBeingRead, options: ReadOptions
) -> list[Column]:
    """The columns to read. Those that are ignored are noted, and slips are recorded as problems."""
    cells, chosen = header.cells, {}
    with reading.noting_errors(sheet.place(header)):
        chosen = BRANCHES.chosen(cells, options.columns or {})
    if reading.problems:
        return []
    names = column_names(cells, chosen)
    columns: list[Column] = []
    foreign, unwanted = [], []
    for i, (cell, name) in enumerate(zip(cells, names, strict=True)):
        if not cell:
            continue
        with reading.noting_errors(sheet.place(header, i)):
            if name == "notes" or (i in chosen and name is None):
                unwanted.append(cell)
                continue
            if name is None and (meant := BRANCHES.misspelt(cell)):
                raise ModelError(
                    f"unknown column {cell!r:.60}. Did you mean {meant!r}? To ignore it, pass "
                    + _HOW_TO_MAP.format(cell, None)
                )
            if name == "weight":
                name = _weight_as(cell, names, options.kind)
            if name is None or (i not in chosen and _is_not_ours(name, i, names, body)):
                if words_of(cell) == "type" and "undirected" in map(str.lower, _under(i, body)):
                    raise ModelError("a branch has a direction; give an undirected edge two rows")
                foreign.append(cell)
                continue
            for other in (other for other in columns if other.name == name):
                # Failure rate and Repair rate may share the rows between them.
                if name not in ("rate", "mean time") or words_of(other.heading) == words_of(cell):
                    raise ModelError(
                        f"the column {name!r} comes twice; to ignore one, pass "
                        + _HOW_TO_MAP.format(cell, None)
                    )
            columns.append(Column(i, name, cell, BRANCHES.match(cell)[1]))
    note_ignored(foreign, unwanted, reading)
    if renamed := [f"{x.heading!r} as {x.name}" for x in columns if words_of(x.heading) != x.name]:
        reading.understood.append(f"read {', '.join(renamed)}")
    if not reading.problems:
        _check_needed(columns, foreign, reading, sheet.place(header))
    return columns


def _check_needed(
    columns: list[Column], foreign: list[str], reading: GraphBeingRead, place: str
) -> None:
    names = {column.name for column in columns}
    missing = [name for name in ("from", "to") if name not in names]
    if foreign and not names & set(VALUE_COLUMNS):
        missing += VALUE_COLUMNS[1:2]
    if missing:
        wanted = "'rate', 'prob', 'law' or 'gain'" if missing[0] == "rate" else repr(missing[0])
        cure = _HOW_TO_MAP.format(foreign[0] if len(foreign) == 1 else "its heading", missing[0])
        raise reading.error(place, f"there is no column {wanted}; add it, or pass {cure}")


def _weight_as(heading: str, names: list[str | None], kind: str | None) -> str | None:
    """What a column of weights holds; None if other columns give the branches' values."""
    if kind is not None:
        return None if attribute_of(kind) in names else attribute_of(kind)
    if set(names) & set(VALUE_COLUMNS):
        return None
    raise ModelError(f"{heading!r} does not say what it holds; {ASK_FOR_KIND}, or kind='gain'")


def _under(i: int, body: list[Row]) -> list[str]:
    return [cell for row in body if (cell := row.cell(i)) and cell not in DASHES]


def _is_not_ours(name: str, i: int, names: list[str | None], body: list[Row]) -> bool:
    """Whether Unit names equipment, or Source cites a handbook."""
    if name not in ("unit", "source") or not (cells := _under(i, body)):
        return False
    if name == "unit":
        return not any(is_unit(x) or re.search(r"/|\bper\b", x) for x in cells)
    places = [j for j, other in enumerate(names) if other in ("from", "to", "state")]
    states = {loose_spelling(cell) for j in places for cell in _under(j, body)}
    if "source prob" in names or any(
        x.startswith("'") or loose_spelling(x) in states for x in cells
    ):
        return False
    if len(cells) > 1:
        return True
    # One cell at the top is where the start goes, so it may be a slip for a state.
    [cell] = cells
    like_a_state = (
        DECIMAL.fullmatch(cell)
        or not re.search("[A-Z]{2}|[0-9]{3}| ", cell)
        or suggestion(loose_spelling(cell), states)
    )
    return not (like_a_state and body[0].cell(i))
