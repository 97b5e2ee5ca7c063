"""Reading a table with one branch to a row, and the short lists beside the branches."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from functools import cached_property
from typing import Any

from flowgraph.algebra.values import exact
from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.formats.sheets import layout, scales
from flowgraph.formats.sheets.amounts import AmountReader
from flowgraph.formats.sheets.cells import DASHES, ObjectCell, Row, Sheet, unmarked
from flowgraph.formats.sheets.columns import (
    BRANCH_COLUMNS,
    GRAPH_COLUMNS,
    STATE_COLUMNS,
    VALUE_COLUMNS,
)
from flowgraph.formats.sheets.state_names import loose_spelling, state_name
from flowgraph.formats.sheets.table_header import Column, read_header
from flowgraph.graph.terminals import as_attribute, position
from flowgraph.laws.text import looks_like_law

# The columns whose cells in one row are not empty, by name.
Record = dict[str, Column]

_STATES = ("from", "to", "state", "source", "target")
_TEXTS = ("clock", "label", "state label", "parameter")
_OF_BRANCH = (*BRANCH_COLUMNS, "mean time")
# The columns of amounts, with the power of time in each one's unit. A parameter may have any.
_POWERS: dict[str, int | None] = {
    **dict.fromkeys(("gain", "prob", "copies", "reward", "cost", "source prob", "x", "y"), 0),
    **dict.fromkeys(("rate", "state reward", "state cost"), -1),
    **dict.fromkeys(("mean time", "law"), 1),
    "value": None,
}
# A rate and the mean time beside it agree if they do so to three digits, as tables print them.
_AGREEMENT = 5e-3


def read_table(sheet: Sheet, header: int, reading: GraphBeingRead, options: ReadOptions) -> None:
    """Read the table whose header is ``sheet.rows[header]``."""
    top, body = sheet.rows[header], sheet.rows[header + 1 :]
    if repeats := [row for row in body if row.cells == top.cells]:
        reading.understood.append(f"ignored the repeated header in {sheet.places(repeats)}")
        body = [row for row in body if row.cells != top.cells]
    columns = read_header(sheet, top, body, reading, options)
    if not reading.problems:
        reader = _TableReader(sheet, top, body, columns, reading)
        layout.note_titles(sheet, header, reader.ends, reading)
        reader.read()


class _TableReader:
    def __init__(
        self,
        sheet: Sheet,
        header: Row,
        body: list[Row],
        columns: list[Column],
        reading: GraphBeingRead,
    ) -> None:
        self.sheet, self.header, self.body, self.columns = sheet, header, body, columns
        self.reading, self.graph = reading, reading.graph
        self.ends = self.indices("from") + self.indices("to")

    def indices(self, *names: str) -> list[int]:
        return [column.index for column in self.columns if column.name in names]

    def read(self) -> None:
        self.read_units()
        if self.reading.problems:
            return
        sheet, notes, ours = self.sheet, self.reading.notes, [x.index for x in self.columns]
        repeatable = self.indices("unit", *(name for name in _OF_BRANCH if name != "label"))
        body = layout.with_commented_data(sheet, self.header, self.body, self.ends, notes)
        body = layout.with_repeats(sheet, body, repeatable)
        self.body = layout.without_summaries(sheet, body, self.ends, ours, notes)
        records = self.records()
        for read in (self.read_state, self.read_branch, self.read_graph_columns):
            for row, record in records:
                read(row, record)
        self.check_spellings(records)
        self.unwrap_terminals()
        if mark := self.amounts.decimal_mark():
            self.reading.understood.append(mark)
        if not self.graph and not self.reading.problems:
            raise self.reading.error(
                self.sheet.place(self.header), "there are no branches under the header"
            )

    @cached_property
    def amounts(self) -> AmountReader:
        places = self.indices(*_POWERS)
        return AmountReader(
            self.sheet, [Row(row.number, list(map(row.cell, places))) for row in self.body]
        )

    def read_units(self) -> None:
        """Read the column `time unit`, and the units in the headings and in a row under them."""
        layout.read_time_unit(self.sheet, self.body, self.indices("time unit"), self.reading)
        units = Row(0, [])
        if self.body and layout.is_units_row(
            self.body[0], self.header, self.ends, self.indices(*_POWERS)
        ):
            units, *self.body = self.body
            self.reading.understood.append(f"took {self.sheet.place(units)} for units")
        # A law cannot be converted, so its column is the first to set the model's unit.
        for column in sorted(self.columns, key=lambda column: column.name != "law"):
            if column.name in _POWERS:
                with self.reading.noting_errors(self.sheet.place(self.header, column.index)):
                    column.set_scale(units.cell(column.index), _POWERS[column.name], self.reading)

    def records(self) -> list[tuple[Row, Record]]:
        first = layout.first_column(self.header, self.body, self.reading)
        records = []
        for row in self.body:
            with self.reading.noting_errors(self.sheet.place(row)):
                layout.check_headed(self.sheet, self.header, row, first)
                records.append((row, self.record(row)))
        return records

    def record(self, row: Row) -> Record:
        record: Record = {}
        for column in self.columns:
            cell, name = row.cell(column.index), column.name
            if cell in DASHES:  # unused, unless it is a label or names a state
                is_state = name in _STATES and cell in self.dashed_states
                if not (is_state or ("label" in name and self.is_branch(row))):
                    continue
            if cell and record.setdefault(name, column) is not column:
                raise _two_rates(record[name], column)
        return record

    def is_branch(self, row: Row) -> bool:
        return any(row.cell(i) not in ("", *DASHES) for i in self.indices(*VALUE_COLUMNS))

    @cached_property
    def dashed_states(self) -> frozenset[str]:
        """The dashes that name states, as + and - may: some branch leaves them."""
        return DASHES.intersection(
            row.cell(self.ends[0]) for row in self.body if self.is_branch(row)
        )

    @cached_property
    def parameters_with_units(self) -> set[str]:
        """The parameters whose values are converted by themselves."""
        return {
            row.cell(i)
            for i in self.indices("parameter")
            for column in self.columns
            if column.name == "value"
            for row in self.body
            if column.scale
            or scales.has_own_unit(row.cell(column.index))
            or (self.row_units[1] == ("value",) and scales.is_unit(row.cell(self.row_units[0])))
        }

    @cached_property
    def row_units(self) -> tuple[int, tuple[str, ...]]:
        """The column `unit`, and the columns to which it applies."""
        for i in self.indices("unit"):
            if any(row.cell(i) for row in self.body):
                return i, ("value",) if i - 1 in self.indices("value") else (
                    "rate",
                    "mean time",
                    "law",
                )
        return 0, ()

    def amount(self, row: Row, column: Column) -> Any:
        """A cell's number, formula or law, in the model's unit."""
        cell, name, scale = row.cell(column.index), column.name, column.scale
        value = self.amounts.value(cell)
        if name == "copies" and isinstance(value, float) and value.is_integer():
            return int(value)  # pandas makes floats of a column with blanks
        i, applies_to = self.row_units
        if (not scale and name not in applies_to) or scales.has_own_unit(
            value, self.parameters_with_units
        ):
            return value
        if name in applies_to and (unit := row.cell(i)) not in ("", *DASHES):
            own = scales.checked_scale(unmarked(unit), name, _POWERS[name])
            if own is None:
                raise ModelError(f"{unit!r:.40} is not a unit; write one such as 1/h, FIT or days")
            if scale and own != scale:
                raise ModelError(f"the heading says {column.unit} and the row {unit}; keep one")
            scale = own
        elif not scale and name in ("rate", "mean time"):
            raise ModelError(f"this {name} has no unit, though others have; give it one")
        if scale is None:
            return value
        if cell.endswith("%") and scale.unit is None:
            return value
        if name == "law" or (isinstance(value, str) and looks_like_law(value)):
            scales.check_law_unit(scale, self.reading)
        return scales.converted(value, scale, self.reading)

    def state(self, cell: str) -> Hashable:
        if isinstance(cell, ObjectCell) and not isinstance(cell.value, float):
            if not isinstance(cell.value, Hashable):
                raise ModelError(f"{cell:.40} cannot be a state; use text, a number or a tuple")
            return cell.value
        return state_name(cell[:] if isinstance(cell, ObjectCell) else cell, self.whole_floats)

    def unwrap_terminals(self) -> None:
        """The source and the target were gathered as lists; one state is held by itself."""
        attributes = self.graph.graph
        if list(attributes.get("source", {}).values()) == [None]:
            (attributes["source"],) = attributes["source"]
        if "target" in attributes:
            attributes["target"] = as_attribute(attributes["target"])

    @cached_property
    def whole_floats(self) -> bool:
        """Whether the state 1.0 is 1, as it is unless there is also a state such as 1.5."""
        cells = (row.cell(i) for row in self.body for i in self.ends)
        return not any(re.fullmatch(r"[0-9]+\.0*[1-9][0-9]*", cell) for cell in cells)

    def check_spellings(self, records: list[tuple[Row, Record]]) -> None:
        """Up and up would silently be two states. The column `state` can say that they are."""
        listed = {state_name(str(row.cell(i))) for row, _ in records for i in self.indices("state")}
        spellings: dict[str, Hashable] = {}
        for state in self.graph:
            other = spellings.setdefault(loose_spelling(state), state)
            if other != state and not {state, other} <= listed:
                edge = next(
                    iter(
                        self.graph.edges(state, keys=True) or self.graph.in_edges(state, keys=True)
                    ),
                    None,
                )
                with self.reading.noting_errors(self.reading.places.get(edge, "")):
                    raise ModelError(
                        f"{other!r} and {state!r} would be two states; spell them alike, or list "
                        "both in a column 'state'"
                    )

    def values(self, row: Row, record: Record, names: tuple[str, ...]) -> dict[str, Any] | None:
        """The cells of some columns; None if one of them cannot be read."""
        found: dict[str, Any] = {}
        before = len(self.reading.problems)
        for name in (name for name in names if name in record):
            column = record[name]
            cell = row.cell(column.index)
            with self.reading.noting_errors(self.sheet.place(row, column.index), found.get("from")):
                if name in _STATES:
                    found[name] = self.state(cell)
                elif name in _TEXTS:
                    found[name] = unmarked(cell)
                elif name == "restart":
                    found[name] = _clocks(cell)
                elif name == "mean time":
                    rate = scales.rate_of(self.amount(row, column))
                    if not _agree(found.setdefault("rate", rate), rate):
                        raise _two_rates(record["rate"], column)
                else:
                    found[name] = self.amount(row, column)
        return found if len(self.reading.problems) == before else None

    def read_branch(self, row: Row, record: Record) -> None:
        if not (data := self.values(row, record, _OF_BRANCH)):
            return
        place = self.sheet.place(row)
        for name, i in zip(("from", "to"), self.ends, strict=True):
            if name not in data and row.cell(i) in DASHES and "from" in data:
                data[name] = row.cell(i)
                self.reading.notes.append(f"took the dash in {place} for a state's name")
            elif name not in data:
                with self.reading.noting_errors(self.sheet.place(row, i), data.get("from")):
                    raise ModelError(
                        f"the cell under {name!r} is empty; each branch needs both its ends"
                    )
                return
        if len(given := record.keys() & set(VALUE_COLUMNS)) == 1 and self.sheet.delimiter is None:
            place = self.sheet.place(row, record[given.pop()].index)
        self.reading.add_branch(place, data.pop("from"), data.pop("to"), data)

    def read_state(self, row: Row, record: Record) -> None:
        if data := self.values(row, record, STATE_COLUMNS):
            with self.reading.noting_errors(self.sheet.place(row)):
                if (state := data.pop("state", None)) is None:
                    raise ModelError(
                        f"{', '.join(data)} belongs to no state; fill in the column 'state'"
                    )
                if data.keys() & {"x", "y"}:
                    data["pos"] = position(state, (data.pop("x", None), data.pop("y", None)))
                data = {name.removeprefix("state "): value for name, value in data.items()}
                check_amounts(data)
                self.graph.add_node(state, **data)

    def read_graph_columns(self, row: Row, record: Record) -> None:
        data, place = self.values(row, record, GRAPH_COLUMNS) or {}, self.sheet.place(row)
        for needs, given in (
            ("source", "source prob"),
            ("parameter", "value"),
            ("value", "parameter"),
        ):
            if given in data and needs not in data:
                self.reading.problems.append(
                    self.reading.error(place, f"the {given} has no {needs} beside it")
                )
                return
        if "source" in data:
            start = self.graph.graph.setdefault("source", {})
            start[data["source"]] = data.get("source prob")
            if len(start) > 1 and None in (data.get("source prob"), next(iter(start.values()))):
                raise self.reading.error(
                    place, "several sources need their probabilities, in a column 'source prob'"
                )
        if "target" in data:
            self.graph.graph.setdefault("target", []).append(data["target"])
        self.reading.places |= dict.fromkeys(data.keys() & {"source", "target"}, place)
        if "parameter" in data:
            self.reading.set_parameter(place, data["parameter"], data["value"])


def _clocks(cell: str) -> list[Hashable]:
    if isinstance(cell, ObjectCell) and isinstance(cell.value, list | tuple | set):
        return list(cell.value)
    return [clock.strip() for clock in re.split("[,;]", unmarked(cell))]


def _agree(rate: Any, other: Any) -> bool:
    try:
        return rate is other or math.isclose(exact(rate), exact(other), rel_tol=_AGREEMENT)
    except (TypeError, FlowGraphError):  # formulas
        return False


def _two_rates(first: Column, second: Column) -> ModelError:
    return ModelError(
        f"the rate could come from {first.heading!r} or from {second.heading!r}; give each branch "
        f"its own row, or ignore a column with columns={{{second.heading!r}: None}} (--column)"
    )
