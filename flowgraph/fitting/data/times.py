"""Columns of times and of counts.

`Numbers` reads lengths of time, and brings them to the `ModelUnit`. `Moments` reads points in time,
which in one table are either all numbers or all dates.
"""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from flowgraph.algebra.units import hours_in, unit_named
from flowgraph.errors import ModelError, argument, located
from flowgraph.fitting.data.columns import TIMES, mapping_cure, unit_word
from flowgraph.fitting.data.contents import row_unit
from flowgraph.fitting.data.dates import (
    DAY,
    ORDERS,
    Date,
    date_of,
    elapsed_seconds,
    has_two_fields,
    is_no_date,
    local_seconds,
    seconds_of,
)
from flowgraph.fitting.data.table import TIME_OF_DAY, Column, Table, is_empty, shown
from flowgraph.fitting.data.wall_clock import NO_ZONE, WallClock, date_text
from flowgraph.formats.tables.amounts import AmountReader
from flowgraph.formats.tables.cells import MISSING, Row, Sheet
from flowgraph.formats.tables.scales import checked_scale
from flowgraph.formats.value_text import DECIMAL
from flowgraph.numerics import Array


@dataclass
class ModelUnit:
    """The model's unit of time.

    If it has none, numbers stand as they are, and all must be in the `first_seen` unit.
    """

    name: str | None
    first_seen: tuple[str, Fraction] | None = None

    def factor(self, unit: str, number: Fraction = Fraction(1)) -> Fraction:
        """What converts a time that is in so many of this `unit`."""
        if self.name:
            return number * hours_in(unit) / hours_in(self.name)
        self.first_seen = self.first_seen or (unit, number)
        if self.first_seen[0] != unit:
            raise ModelError(
                f"this is in {unit} and other times are in {self.first_seen[0]}, but the model "
                'has no unit to convert them to; give it one, as in G.graph["unit"] = "h"'
            )
        return number

    def seconds(self, what: str) -> float:
        """The seconds in the model's unit. `what` says what needs them, if there is no unit."""
        if not self.name:
            raise ModelError(
                f"{what} needs the model's unit of time; give it one, as in "
                'G.graph["unit"] = "day"'
            )
        return float(3600 * hours_in(self.name))


def scaled(values: Any, factor: Fraction) -> Any:
    return values * float(factor.numerator) / float(factor.denominator)


_DIGITS = r"[+-]?[0-9.,][0-9.,\s'’]*(?:[eE][+-]?[0-9]+)?"
_QUANTITY = re.compile(rf"(?P<number>{_DIGITS})\s*(?P<unit>[A-Za-z]+\.?)?")
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_HOURS_FIRST = re.compile(r"(?<![a-z])(?:h+|hrs?|hours?)(?![a-z])", re.IGNORECASE)
_MINUTES_FIRST = re.compile(
    r"(?<![a-z])(?:m+:ss?|mins?|minutes?|s|secs?|seconds?)\b", re.IGNORECASE
)
_ONES = str.maketrans("023456789o", "1111111110")
_NARROW = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")
_LONGEST = 400  # characters, enough for any float


def shapes_of(cells: list[Any]) -> set[str] | None:
    """The texts with 1 for each digit but a leading 0; None unless all the cells are text.

    A million numbers have only a few shapes, and these show how the numbers are written.
    """
    if set(map(type, cells)) != {str}:
        return None
    text = "\0" + "\0".join(cells)
    return set(text.replace("o", "O").replace("\x000", "\0o").translate(_ONES)[1:].split("\0"))


class Numbers:
    """Reads a table's numbers, with the decimal mark that they use."""

    def __init__(self, table: Table, unit: ModelUnit) -> None:
        self.table, self.unit = table, unit
        self.columns = [x for name, x in table.named.items() if name in TIMES]
        columns = [x for name, x in table.named.items() if name in (*TIMES, "count")]
        columns += table.covariates.values()
        self.shapes = {x: shapes_of(x.cells) for x in columns if x.kind == "O"}
        texts: set[str] = set()
        for column, shapes in self.shapes.items():
            texts |= shapes or shapes_of([x for x in column.cells if type(x) is str]) or set()
        found = (_QUANTITY.fullmatch(x.strip()) for x in texts if not _is_dotted_date(x))
        numbers = Row(0, [match["number"].strip() for match in found if match])
        self.amounts = AmountReader(Sheet([], table.delimiter), [numbers])
        if self.amounts.decimal_commas and (mark := self.amounts.decimal_mark()):
            table.reading.understood.append(mark)

    def _is_plain(self, shape: str) -> bool:
        """Whether the numbers of this shape need only a point for their decimal comma."""
        pointed = shape.replace(",", ".")
        try:
            return bool(DECIMAL.fullmatch(pointed)) and self.amounts.read(shape) == float(pointed)
        except ModelError:
            return False

    def plain(self, column: Column) -> Array | None:
        """The column as floats, if it has nothing but bare numbers and empty cells."""
        if column.kind != "O":
            return column.cells.astype(float) if column.kind in "iuf" else None
        cells = column.cells
        if (shapes := self.shapes.get(column)) is None:
            if not set(map(type, cells)) <= {float, int, np.float64, np.int64, type(None)}:
                return None
        elif all(map(self._is_plain, shapes - MISSING)):
            if shapes & MISSING:
                cells = ["nan" if x in MISSING else x for x in cells]
            if any("," in shape for shape in shapes):
                cells = [x.replace(",", ".") for x in cells]
        else:
            return None
        try:
            return column.spread(np.array(cells, float))
        except OverflowError:
            return None

    def _quantity(self, cell: Any) -> tuple[float, str | None]:
        """A cell's number, and its own unit."""
        if is_empty(cell):
            return math.nan, None
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
            try:
                return float(cell), None
            except OverflowError:
                return math.inf, None
        text = str(cell).strip().removeprefix("'").translate(_NARROW)
        if _INFINITE.fullmatch(text):
            return -math.inf if text[0] == "-" else math.inf, None
        match = _QUANTITY.fullmatch(text) if len(text) < _LONGEST else None
        if match and (not match["unit"] or unit_named(match["unit"])) and not _is_dotted_date(text):
            number = self.amounts.read(match["number"].strip())
            if DECIMAL.fullmatch(str(number)):
                return float(number), unit_named(match["unit"])
        what = "a date, not a number" if date_of(cell) else "not a number"
        raise ModelError(f"{shown(cell)} is {what}")

    def time(self, cell: Any) -> tuple[float, bool]:
        """A cell's length of time, and whether it had a unit, and so is now in the model's."""
        if not is_empty(cell) and (seconds := elapsed_seconds(cell)) is not None:
            return seconds / self.unit.seconds(f"the time {shown(cell)}"), True
        number, unit = self._quantity(cell)
        return (scaled(number, self.unit.factor(unit)), True) if unit else (number, False)

    def factor(self, column: Column) -> Fraction:
        """What the unit in a column's heading multiplies it by."""
        table, typed = self.table, column.unit.strip("()[] ")
        with located(table.reading.where(f"column {column.heading!r:.40}")):
            scale = checked_scale(column.unit, "time", 1) if typed else None
            if scale and scale.unit:
                return self.unit.factor(scale.unit, scale.number)
            if scale or (unit_word(typed) and ":" not in typed):
                raise ModelError(f"the unit {typed!r:.40} is not understood; write one such as h")
        return Fraction(1)

    def times(self, name: str) -> Array:
        """A column in the model's unit, with NaN for an empty cell. Its signs are not checked."""
        table, column = self.table, self.table.named.get(name)
        if column is None:
            return np.full(len(table), np.nan)
        if column.kind == "m":
            with located(table.reading.where(f"column {column.heading!r:.40}")):
                return seconds_of(column.cells) / self.unit.seconds("a timedelta")
        values, converted = self.plain(column), np.zeros(len(table), bool)
        if values is None:
            values, own = table.parsed(column, self.time).T
            converted = own == 1
            values = self._with_two_fields(column, values)
        if "time unit" in table:
            factors = table.parsed(table.named["time unit"], self._row_factor)
            given = ~np.isnan(factors) & ~converted
            if column.unit:
                wrong = given & (factors != float(self.factor(column)))
                table.refuse(wrong, f"the heading says {column.unit}; keep one unit", "time unit")
            else:
                bare = ~given & ~converted & ~np.isnan(values)
                table.refuse(bare & given.any(), "this row has no unit, though others have")
            values, converted = np.where(given, values * factors, values), converted | given
        if converted.all():
            return values
        if not column.unit:
            self._check_bare(column, values[~converted])
            return values
        self._note_unit(column, factor := self.factor(column))
        return np.where(converted, values, scaled(values, factor))

    def _with_two_fields(self, column: Column, values: Array) -> Array:
        """The values, with 12:30 as minutes and seconds where the heading or the row says so."""
        table, reading = self.table, self.table.reading
        if not (rows := table.parsed(column, has_two_fields, bool)).any():
            return values
        said = f"{column.heading} {column.unit}"
        if _MINUTES_FIRST.search(said) and not _HOURS_FIRST.search(said):
            return np.where(rows, values / 60, values)
        if "time unit" in table:
            units = table.parsed(table.named["time unit"], row_unit, object)
            return np.where(rows & ((units == "min") | (units == "s")), values / 60, values)
        if not _HOURS_FIRST.search(said):
            is_doubtful = self.unit.name in ("min", "s", "ms")
            (reading.notes if is_doubtful else reading.understood).append(
                f"took {shown(column[int(rows.argmax())])} for hours and minutes; end the heading "
                f"{column.heading!r:.40} with (h:mm) if that is right, or else with (mm:ss)"
            )
        return values

    def _check_bare(self, column: Column, values: Array) -> None:
        """Refuse numbers with no unit, which could be in the model's or in another column's."""
        others = [x for x in self.columns if x.unit and not date_of(x[0]) and self.factor(x) != 1]
        if others and (np.isfinite(values) & (values != 0)).any():
            raise self.table.header_error(
                f"{others[0].heading!r} has a unit and {column.heading!r} has none; give it one, "
                f"as in '{column.heading} ({others[0].unit.strip('()[] ')})'"
            )

    def _note_unit(self, column: Column, factor: Fraction) -> None:
        reading, own = self.table.reading, self.unit.name
        if factor != 1:
            how = f"converted {column.heading!r} to {own}" if own else None
            reading.understood.append(how or f"multiplied {column.heading!r} by {factor}")
        elif own and checked_scale(column.unit, "time", 1) is None:
            reading.notes.append(f"took {column.heading!r} to be in {own}, the model's unit")

    def _row_factor(self, cell: object) -> float:
        if is_empty(cell):
            return math.nan
        if unit := row_unit(cell):
            return float(self.unit.factor(unit))
        raise ModelError(f"{shown(cell)} is not a unit of time; write one such as h or days")

    def lengths(self, name: str) -> Array:
        """A column of times that are not negative. Only `high` may be infinite."""
        table, values = self.table, self.times(name)
        table.refuse(values < 0, lambda i: f"the time {table.cell(name, i)} is negative", name)
        if name != "high":
            table.refuse(np.isinf(values), "the time is infinite", name)
        return values

    def covariates(self) -> dict[str, Array]:
        """The values that each row gives to the model's symbols."""
        table, found = self.table, {}
        for name, column in table.covariates.items():
            values = self.plain(column)
            found[name] = table.parsed(column, self._bare_number) if values is None else values
            for row in np.flatnonzero(~np.isfinite(found[name]))[:1].tolist():
                fault = "missing" if np.isnan(found[name][row]) else "infinite"
                raise table.reading.error(
                    table.place(row, column),
                    f"the value of {name} is {fault}. The model has that symbol, so each row needs "
                    f"a number; or ignore the column with {mapping_cure(column.heading, None)}",
                )
        return found

    def _bare_number(self, cell: Any) -> float:
        if isinstance(cell, bool | np.bool_):
            return float(cell)
        with suppress(ModelError):
            number, unit = self._quantity(cell)
            if not unit:
                return number
        raise ModelError(
            f"{shown(cell)} is not a plain number, and this column gives a symbol of the model its "
            "values. For a kind, such as a make, give each a column of 1 and 0"
        )

    def counts(self) -> Array:
        """How often each row was seen."""
        table, column = self.table, self.table.named.get("count")
        if column is None:
            return np.ones(len(table))
        if (counts := self.plain(column)) is None:
            found = table.parsed(column, self._quantity, object)
            counts = np.array([-1 if unit else number for number, unit in found], float)
        if not table.header_place:  # a dict may leave its count out
            counts = np.where(np.isnan(counts) & (column.kind == "O"), 1, counts)
        table.refuse(np.isnan(counts), "the count is missing", "count")
        table.refuse(
            (counts < 0) | np.isinf(counts) | (counts != np.floor(counts)),
            lambda i: f"a count is a whole number, 0 or more, not {table.cell('count', i)}",
            "count",
        )
        if not counts.any():
            raise table.reading.error("", "every count is 0, so there are no data")
        return counts


def _is_dotted_date(text: str) -> bool:
    return bool(re.search(r"\.\d\d?\.", text))


_ISO_SHAPE = re.compile(r"1111-11-11(?:[T ]11:11(?::11(?:\.1{1,6})?)?)?")
_IN_WORDS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}
_SAMPLE = 1000  # rows that show whether a column holds dates
# A year of two digits that comes out after 2050 is likelier to be of the last century.
_FAR_AHEAD = 80 * 365 * DAY


class Moments:
    """Reads some columns of a table. A difference of two moments over `per_unit` is a time.

    Dates stay in seconds, so that equal lengths of time come out exactly equal.
    """

    def __init__(self, numbers: Numbers, names: Sequence[str], order: str | None) -> None:
        self.numbers, self.table = numbers, numbers.table
        self.orders = [order] if order else list(ORDERS)
        self._settled_by = argument("dates", order) if order else ""
        self._zoned: bool | None = None
        self._is_far_ahead = False
        self._dates: dict[Any, Date] = {}
        self.wall = WallClock(self.table)
        self._rows = np.zeros(0), np.zeros(0, np.intp)  # times in order, and their zones
        self.per_unit = 1.0
        columns = [self.table.named[name] for name in names if name in self.table]
        self.dated = "date" in self.table or any(map(self._has_dates, columns))
        self._quick = {column: self._quick_seconds(column) for column in columns if self.dated}
        if self.dated:
            with located(self.table.reading.name):
                self.per_unit = numbers.unit.seconds("a table with dates")
        for column in (x for x, seconds in self._quick.items() if seconds is None):
            self.table.parsed(column, self._rule_out_orders)
            self._check_half_converted(column)
        if len(self.orders) == 1 and not order:
            self.table.reading.understood.append(f"dates have {_IN_WORDS[self.orders[0]]} first")
        self._doubt_usual_order()

    def _has_dates(self, column: Column) -> bool:
        """Whether most of a sample of the column's cells are dates. 20240331 may be a number."""
        rows = range(0, len(column), len(column) // _SAMPLE + 1)
        cells = [column[i] for i in rows if not is_empty(column[i]) and not is_no_date(column[i])]
        dates = [cell for cell in cells if date_of(cell)]
        if any(not re.fullmatch(r"[0-9]{8}(\.0)?", str(cell)) for cell in dates):
            return 2 * len(dates) >= len(cells)
        if cells and len(dates) == len(cells) and not column.unit:
            self.table.reading.notes.append(
                f"took the numbers in {column.heading!r}, such as {shown(cells[0])}, for dates; "
                "if they are times, put their unit in the heading"
            )
            return True
        return column.kind == "M"

    def _quick_seconds(self, column: Column) -> Array | None:
        """The seconds, if NumPy can read the whole column."""
        if column.kind == "M":
            return seconds_of(column.cells)
        shapes = self.numbers.shapes.get(column)
        if shapes and all(map(_ISO_SHAPE.fullmatch, shapes - MISSING)):
            cells = ["NaT" if x in MISSING else x for x in column.cells]
            with suppress(ValueError):
                return column.spread(seconds_of(np.array(cells, "datetime64[us]")))
        return None

    def _date(self, cell: Any) -> Date:
        if date := date_of(cell):
            return date
        if DECIMAL.fullmatch(str(cell)):
            raise ModelError(
                f"{shown(cell)} is a number where a date is expected; write it as 2024-03-31, or "
                "format a spreadsheet's day numbers as dates"
            )
        raise ModelError(
            f"{shown(cell)} is not a date; write one as 2024-03-31 or 2024-03-31 14:30"
        )

    def _possible(self, cell: Any, date: Date) -> list[str]:
        """The orders of day and month that both this cell and the others so far allow."""
        if orders := [x for x in self.orders if x in date.readings or "" in date.readings]:
            return orders
        raise ModelError(
            f"{shown(cell)} has {_IN_WORDS[next(iter(date.readings))]} first, which does not go "
            f"with {self._settled_by}; write all the dates in one order"
        )

    def _rule_out_orders(self, cell: Any) -> float:
        """Keep the orders of day and month that this cell allows."""
        if not is_empty(cell) and not is_no_date(cell):
            date = self._dates[cell] = self._date(cell)
            if (orders := self._possible(cell, date)) != self.orders:
                self.orders, self._settled_by = orders, shown(cell)
        return 0

    def _check_half_converted(self, column: Column) -> None:
        """Refuse a workbook's column that has both date cells and dates as text.

        A spreadsheet that expects the other order of day and month converts, wrongly, the dates
        that it can, and leaves the rest as text.
        """
        if self.table.delimiter is not None or not self.table.header_place:
            return
        cells, codes = column.distinct
        made = [x for x in cells if isinstance(x, datetime.date)]
        if made and all(x.day <= 12 for x in made) and any(x.day != x.month for x in made):
            texts = [i for i, x in enumerate(cells) if x in self._dates and isinstance(x, str)]
            self.table.refuse(
                np.isin(codes, [i for i in texts if "" not in self._dates[cells[i]].readings]),
                "this date is text among date cells, so the spreadsheet may have swapped day and "
                "month in the others; check them, and make all the cells dates",
            )

    def _doubt_usual_order(self) -> None:
        """Say how 24-Jan-20 was read, if nothing shows whether its day or its year is first.

        It deserves a warning if the dates would lie closer together with the year first.
        """
        both = {
            cell: (date.readings["dmy"], date.readings["ymd"])
            for cell, date in self._dates.items()
            if date.has_usual_order and "ymd" in date.readings and "ymd" in self.orders[1:]
        }
        if cell := next((cell for cell, (one, other) in both.items() if one != other), None):
            by_day, by_year = np.ptp(list(both.values()), axis=0)
            reading = self.table.reading
            (reading.notes if by_year < by_day else reading.understood).append(
                f"took {shown(cell)} for {_in_words(both[cell][0])}; pass "
                f"{argument('dates', 'dmy', in_note=True)} if that is right, or "
                f"{argument('dates', 'ymd', in_note=True)} if the year is first"
            )

    def _reading(self, cell: Any, date: Date) -> float:
        """The one reading of a date that the table allows."""
        if "" in date.readings:
            return date.readings[""]
        readings = {order: date.readings[order] for order in self._possible(cell, date)}
        if len(days := list(dict.fromkeys(readings.values()))) > 1 and not date.has_usual_order:
            raise ModelError(
                f"{shown(cell)} could be {' or '.join(map(_in_words, days))}; pass "
                + " or ".join(argument("dates", order) for order in readings)
            )
        if days[0] > _FAR_AHEAD and not self._is_far_ahead and not re.search(r"\d{4}", str(cell)):
            self._is_far_ahead = True
            self.table.reading.notes.append(
                f"took {shown(cell)} for {_in_words(days[0])}; if it is not, write the whole year"
            )
        return days[0]

    def _on_wall(self, cell: Any, is_day: bool = False) -> tuple[float, int]:
        """A cell's time by the wall clock, and its zone. One that `is_day` awaits its time."""
        if is_empty(cell) or is_no_date(cell):
            return math.nan, NO_ZONE
        date = (self._dates.get(cell) if isinstance(cell, str) else None) or self._date(cell)
        zone = date.zone
        if zone and not is_day and isinstance(cell, datetime.datetime):
            zone = datetime.timezone(cell.utcoffset() or datetime.timedelta())  # it knows its fold
        return self._reading(cell, date), self.wall.number(zone)

    def _column_on_wall(self, column: Column, are_days: bool) -> tuple[Array, Array]:
        if (seconds := self._quick[column]) is None:
            seconds, zones = self.table.parsed(column, lambda x: self._on_wall(x, are_days)).T
            return seconds, zones.astype(np.intp)
        if column.zone and are_days:
            seconds = self.table.parsed(column, lambda x: local_seconds(x, column.zone))
        zone = column.zone if are_days or not column.zone else datetime.UTC
        return seconds, np.full(len(seconds), self.wall.number(zone))

    def _check_zones(self, name: str, filled: Array, zones: Array) -> None:
        """Refuse a mix of dates with and without a time zone."""
        if not filled.any():
            return
        zoned = zones != NO_ZONE
        if self._zoned is None:
            self._zoned = bool(zoned[filled][0])
        self.table.refuse(filled & (zoned != self._zoned), _mixed_zones(not self._zoned), name)

    def _zones_near(self, seconds: Array) -> Array:
        """The zone of the row that comes next after each time, or else of the last."""
        times, zones = self._rows
        return zones[np.minimum(np.searchsorted(times, seconds), len(times) - 1)]

    def column(self, name: str) -> Array:
        """Each row's moment, or NaN for an empty cell."""
        table, column = self.table, self.table.named.get(name)
        if column is None or not self.dated:
            values = self.numbers.times(name)
            table.refuse(np.isinf(values), "the time is infinite", name)
            return values
        is_limit = name in ("begin", "end")
        are_days = not is_limit and table.beside(name, TIME_OF_DAY) is not None
        seconds, zones = self._column_on_wall(column, are_days)
        if not is_limit:
            seconds, zones = self.wall.completed(name, seconds, zones)
        elif self._zoned:
            zones = np.where(zones == NO_ZONE, self._zones_near(seconds), zones)
        self._check_zones(name, filled := ~np.isnan(seconds), zones)
        if not self._zoned:
            return seconds
        if not len(self._rows[0]):
            order = np.argsort(seconds)[: filled.sum()]
            own = np.full(len(zones), self.wall.number(column.zone)) if column.zone else zones
            self._rows = seconds[order], own[order]
        return self.wall.in_utc(seconds, zones)

    def of_rows(self) -> Array:
        """Each row's `time` or `date`. With both, the time is the time of day."""
        table, name = self.table, "date" if "date" in self.table else "time"
        values = self.column(name)
        table.refuse(np.isnan(values), f"the {name} is missing", name)
        if not self.dated:
            table.refuse(values < 0, lambda i: f"the time {table.cell(name, i)} is negative", name)
        return values

    def _given_date(self, given: Any) -> float:
        """A date beside the table. If only the table has zones, the date is in its local time."""
        seconds, zones = (np.array([x]) for x in self._on_wall(given))
        if zones[0] != NO_ZONE and not self._zoned:
            raise ModelError(_mixed_zones(True))
        if zones[0] == NO_ZONE and self._zoned and not np.isnan(seconds[0]):
            zones = self._zones_near(seconds)
            self.table.reading.understood.append(
                "took a begin or an end with no time zone to be in that of the rows"
            )
        return float(self.wall.in_utc(seconds, zones)[0])

    def value(self, given: Any) -> float:
        """A moment that is given beside the table. A bare number is in the model's unit."""
        if isinstance(given, Iterable) and not isinstance(given, str):
            raise ModelError(f"{shown(given)} is not a time, a date or a mapping by unit")
        if self.dated:
            return self._given_date(given)
        time, has_unit = self.numbers.time(given)
        if math.isinf(time):
            raise ModelError("the time is infinite")
        factor = 1 if has_unit or "time" not in self.table else self._heading_factor()
        if factor != 1 and time:
            raise ModelError(
                f"{shown(given)} could be in {self.numbers.unit.name or 'ones'}, as the model is, "
                f"or in the unit of {self.table.named['time'].heading!r}; give it a unit, as in "
                f"'{time:g} {self.numbers.unit.name or 'h'}'"
            )
        return time

    def _heading_factor(self) -> float:
        return float(self.numbers.factor(self.table.named["time"]))

    def text(self, moment: float) -> str:
        """A moment as a message shows it."""
        if not self.dated:
            return f"{moment:.12g} {self.numbers.unit.name or ''}".strip()
        text = date_text(moment)
        return text + " UTC" if self._zoned else text.removesuffix(" 00:00:00")

    def since_start(self, moments: Array) -> Array:
        """Times in the model's unit. Dates are counted from the earliest."""
        return (moments - moments.min()) / self.per_unit if self.dated else moments


def _mixed_zones(is_zoned: bool) -> str:
    return (
        f"this date has {'a' if is_zoned else 'no'} time zone, and others have "
        f"{'none' if is_zoned else 'one'}; give one to all or to none"
    )


def _in_words(seconds: float) -> str:
    day = datetime.date(1970, 1, 1) + datetime.timedelta(days=seconds // DAY)
    return f"{day.day} {day:%B %Y}"
