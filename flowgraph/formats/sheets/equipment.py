"""Reading a sheet of equipment, with a row for each unit or group of like units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from flowgraph.errors import ModelError
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sheets import layout, scales
from flowgraph.formats.sheets.amounts import AmountReader
from flowgraph.formats.sheets.cells import DASHES, Row, Sheet, listed, unmarked
from flowgraph.formats.sheets.equipment_columns import AMOUNTS, UNITS, unit_column_names
from flowgraph.formats.sheets.table_header import Column, ignoring_cure, note_ignored
from flowgraph.laws.text import looks_like_law
from flowgraph.models.equipment.structure import check_name
from flowgraph.models.equipment.units import Unit

_SETTINGS = ("up", "crews", "queue")
_TEXTS = ("name", "up", "queue", "shock units", "parameter")
_WHOLE = ("count", "active", "needed", "crews")
# Each of a Unit's laws is given as a law, as a constant rate, or as the mean of that rate.
_WAYS = {
    "life": ("life", "failure rate", "mtbf"),
    "repair": ("repair", "repair rate", "mttr"),
    "standby_life": ("standby life", "standby rate", "standby mtbf"),
}
_OF_UNIT = (
    *(x for ways in _WAYS.values() for x in ways),
    "count",
    "active",
    "test every",
    "needed",
)


def read_equipment(
    sheet: Sheet, header: int, reading: GraphBeingRead, options: ReadOptions
) -> None:
    """Read the sheet whose header is ``sheet.rows[header]``."""
    top = sheet.rows[header]
    body = [row for row in sheet.rows[header + 1 :] if row.cells != top.cells]
    columns = _columns(sheet, top, reading, options.columns or {})
    if not reading.problems:
        layout.note_titles(sheet, header, [columns["name"].index], reading)
        _EquipmentReader(sheet, top, body, columns, reading).read()


def _columns(
    sheet: Sheet, header: Row, reading: GraphBeingRead, given: Mapping[str, str | None]
) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    foreign, unwanted = [], []
    with reading.noting_errors(sheet.place(header)):
        chosen = UNITS.chosen(header.cells, given)
        names = unit_column_names(header.cells, chosen)
        for i, (cell, name) in enumerate(zip(header.cells, names, strict=True)):
            if name == "notes" or (name is None and i in chosen):
                unwanted.append(cell)
            elif name in columns:
                raise ModelError(f"the column {name!r} comes twice; {ignoring_cure(cell)}")
            elif name:
                columns[name] = Column(i, name, cell, UNITS.match(cell)[1])
            elif cell and (meant := UNITS.misspelt(cell)) and meant not in (*names, "notes"):
                raise ModelError(
                    f"unknown column {cell!r:.60}. Did you mean {meant!r}? Or else, "
                    + ignoring_cure(cell)
                )
            elif cell:
                foreign.append(cell)
    note_ignored(foreign, unwanted, reading)
    return columns


class _EquipmentReader:
    def __init__(
        self,
        sheet: Sheet,
        header: Row,
        body: list[Row],
        columns: dict[str, Column],
        reading: GraphBeingRead,
    ) -> None:
        self.sheet, self.header, self.body = sheet, header, body
        self.columns, self.reading = columns, reading
        self.places = [column.index for name, column in columns.items() if name in AMOUNTS]
        self.amounts = AmountReader(
            sheet, [Row(row.number, list(map(row.cell, self.places))) for row in body]
        )
        self.with_units: set[str] = set()  # the parameters whose values are converted by themselves
        self.units: dict[str, Unit] = {}
        self.needed: dict[str, Any] = {}
        self.settings: dict[str, Any] = {"shocks": []}
        self.setting_places: dict[str, str] = {}

    def read(self) -> None:
        reading, keys = self.reading, [self.columns["name"].index]
        self.read_scales(keys)
        body = layout.with_repeats(self.sheet, self.body, self.places)
        rows = layout.without_summaries(self.sheet, body, keys, self.places, reading.notes)
        parameters = [(row, self.record(row, ("parameter", "value"))) for row in rows]
        self.with_units = {
            x["parameter"]
            for _, x in parameters
            if len(x) == 2 and (self.columns["value"].scale or scales.has_own_unit(x["value"]))
        }
        first = layout.first_column(self.header, rows, reading)
        for row in rows:
            if layout.is_total(row.cell(keys[0])) and row is rows[-1]:
                reading.notes.append(f"ignored the totals in {self.sheet.place(row)}")
                continue
            before = len(reading.problems)
            record = self.record(row, (*_OF_UNIT, "name", *_SETTINGS, "shock rate", "shock units"))
            if len(reading.problems) == before:
                with reading.noting_errors(self.sheet.place(row)):
                    layout.check_headed(self.sheet, self.header, row, first)
                    self.read_row(row, record)
        if mark := self.amounts.decimal_mark():
            reading.understood.append(mark)
        if not reading.problems:
            self.settings["up"] = self.structure()
        reading.build_system(self.units, self.settings, self.setting_places)
        for row, record in parameters:
            if len(record) == 2:
                reading.set_parameter(self.sheet.place(row), record["parameter"], record["value"])
            elif record:
                raise reading.error(self.sheet.place(row), "a parameter goes beside its value")

    def read_scales(self, keys: list[int]) -> None:
        if column := self.columns.get("time unit"):
            layout.read_time_unit(self.sheet, self.body, [column.index], self.reading)
        below = Row(0, [])
        if self.body and layout.is_units_row(self.body[0], self.header, keys, self.places):
            below, *self.body = self.body
            self.reading.understood.append(f"took {self.sheet.place(below)} for units")
        laws = [ways[0] for ways in _WAYS.values()]
        # A law cannot be converted, so its column is the first to set the model's unit.
        for column in sorted(self.columns.values(), key=lambda column: column.name not in laws):
            if column.name in AMOUNTS:
                with self.reading.noting_errors(self.sheet.place(self.header, column.index)):
                    column.set_scale(below.cell(column.index), AMOUNTS[column.name], self.reading)

    def record(self, row: Row, names: tuple[str, ...]) -> dict[str, Any]:
        """The cells of these columns that are filled in."""
        found = {}
        for column in (self.columns[name] for name in names if name in self.columns):
            if (cell := row.cell(column.index)) and cell not in DASHES:
                with self.reading.noting_errors(self.sheet.place(row, column.index)):
                    is_text = column.name in _TEXTS
                    found[column.name] = unmarked(cell) if is_text else self.amount(cell, column)
        return found

    def amount(self, cell: str, column: Column) -> Any:
        value = self.amounts.value(cell)
        if column.name in _WHOLE and isinstance(value, float) and value.is_integer():
            return int(value)
        if column.scale is None or scales.has_own_unit(value, self.with_units):
            return value
        is_law = isinstance(value, str) and looks_like_law(value)
        if is_law or any(column.name == ways[0] for ways in _WAYS.values()):
            scales.check_law_unit(column.scale, self.reading)
            return value
        return scales.converted(value, column.scale, self.reading)

    def read_row(self, row: Row, record: dict[str, Any]) -> None:
        for key in (key for key in _SETTINGS if key in record):
            value = record[key].lower() if key == "queue" else record[key]
            if self.settings.setdefault(key, value) != value:
                raise ModelError(
                    f"{key} is {value!r} here and {self.settings[key]!r} above; it is for the "
                    "whole system, so give it once"
                )
            self.setting_places.setdefault(key, self.sheet.place(row, self.columns[key].index))
        if shock := [record[key] for key in ("shock rate", "shock units") if key in record]:
            if "shock rate" not in record or (len(shock) == 1 and "name" not in record):
                raise ModelError("a shock needs its rate, and the units that it strikes")
            names = shock[1].replace(";", ",").split(",") if shock[1:] else [record["name"]]
            self.settings["shocks"].append((shock[0], [name.strip() for name in names]))
        if "name" in record:
            self.read_unit(record["name"], record)
        elif record.keys() & set(_OF_UNIT):
            raise ModelError("this unit has no name")

    def read_unit(self, name: str, record: dict[str, Any]) -> None:
        check_name(name)
        if name in self.units:
            raise ModelError(f"{name!r} has two rows; give like units one row, with their count")
        laws = {argument: _law(record, ways) for argument, ways in _WAYS.items()}
        if laws["life"] is None:
            raise ModelError(f"{name!r} has no life, failure rate or MTBF")
        self.units[name] = Unit(
            count=record.get("count", 1),
            active=record.get("active"),
            test_every=record.get("test every"),
            **laws,
        )
        if "needed" in record:
            needed, count = record["needed"], self.units[name].count
            if not isinstance(needed, int) or not 0 <= needed <= count:
                raise ModelError(f"needed must be a whole number from 0 to {count}, not {needed}")
            self.needed[name] = needed

    def structure(self) -> str:
        """The column `up`, and that each group has as many sound units as are `needed`."""
        parts = [f"{name} >= {needed}" for name, needed in self.needed.items() if needed]
        place = self.sheet.place(self.header)
        if "up" in self.settings:
            return (
                " and ".join([f"({self.settings['up']})", *parts]) if parts else self.settings["up"]
            )
        if not parts:
            raise self.reading.error(
                place,
                "the sheet does not say when the system is up; add a column 'up' with one cell "
                "such as 'pumps >= 2 and (grid or diesel)', or a column 'needed' with the number "
                "of each row's units that must be sound",
            )
        if missing := [name for name in self.units if name not in self.needed]:
            raise self.reading.error(
                place, f"'needed' is empty for {listed(missing)}; fill it in, or add a column 'up'"
            )
        return " and ".join(parts)


def _law(record: dict[str, Any], ways: tuple[str, str, str]) -> Any:
    if len(given := [way for way in ways if way in record]) > 1:
        raise ModelError(f"the {ways[0]} is given twice, as {' and as '.join(given)}; keep one")
    if not given:
        return None
    value = record[given[0]]
    if given[0] == ways[0] or (isinstance(value, str) and looks_like_law(value)):
        return value
    if value == 0 and given[0] == "standby rate":
        return None
    if value == 0 and given[0] == "mttr":
        return "Deterministic(0)"
    return f"Exponential({value if given[0] == ways[1] else scales.rate_of(value)})"
