"""Times as the clock on the wall showed them, and the columns that complete a date.

A moment may be spread over four columns: its day, its time of day, AM or PM, and its time zone.
"""

from __future__ import annotations

import datetime
import math
import re
from typing import Any

import numpy as np

from flowgraph.errors import ModelError, argument
from flowgraph.fitting.data.columns import mapping_cure
from flowgraph.fitting.data.dates import (
    DAY,
    HOUR,
    MOST_OFFSET,
    clock_time,
    elapsed_seconds,
    fixed_zone,
    half_of_day,
    offsets_at,
    zone_named,
)
from flowgraph.fitting.data.table import (
    AM_PM,
    TIME_OF_DAY,
    UTC_OFFSET,
    Column,
    Table,
    is_empty,
    shown,
)
from flowgraph.formats.tables.headings import words_of
from flowgraph.numerics import Array

NO_ZONE = 0
_NOON = 12 * HOUR
_SMALL_NUMBER = re.compile(r"[+-]?[0-9]{1,3}(?:[.,][0-9]+)?")


class WallClock:
    """The time zones of one table, by number. Times are in seconds, as in `dates`."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._zones: list[datetime.tzinfo | None] = [None]  # a list, as dateutil's have no hash

    def number(self, zone: datetime.tzinfo | None) -> int:
        if zone not in self._zones:
            self._zones.append(zone)
        return self._zones.index(zone)

    def completed(self, name: str, seconds: Array, zones: Array) -> tuple[Array, Array]:
        """The times and zones of the dates in `name`, with what the columns beside them add."""
        table, stamp = self.table, self.table.named[name]
        clock, half, offset = (table.beside(name, x) for x in (TIME_OF_DAY, AM_PM, UTC_OFFSET))
        of_day = np.zeros_like(zones)
        if clock is not None:
            # The zone of a bare day is that of its midnight, so any other has the better claim.
            of_day, stamp = zones, clock
            seconds, zones = self._with_clock(name, seconds, clock)
        else:
            self._doubt_midnights(name, seconds)
        if half is not None:
            seconds = self._in_half(seconds, half)
        if offset is not None:
            given = table.parsed(offset, lambda cell: self._zone_in(cell, offset), np.intp)
            if {"utc", "gmt"} & set(words_of(stamp.heading).split()):
                given[:] = self.number(datetime.UTC)  # the offset has been taken off already
            zones = np.where(zones == NO_ZONE, given, zones)
        return seconds, np.where(zones == NO_ZONE, of_day, zones)

    def _doubt_midnights(self, name: str, seconds: Array) -> None:
        """Warn of bare days at one end of a span, if the other has its time of day beside it."""
        table, known = self.table, seconds[~np.isnan(seconds)]
        has_clock = any(table.beside(end, TIME_OF_DAY) is not None for end in ("start", "stop"))
        if has_clock and name in ("start", "stop") and len(known) and not (known % DAY).any():
            table.reading.notes.append(
                f"took the days in {table.named[name].heading!r:.40} to mean midnight; if a column "
                f"has their times, name it {f'{name} {TIME_OF_DAY}'!r} in "
                + argument("columns", in_note=True)
            )

    def _refuse(self, wrong: Array, column: Column, message: str) -> None:
        name = next(name for name, x in self.table.named.items() if x is column)
        self.table.refuse(wrong, message, name)

    def _with_clock(self, name: str, days: Array, column: Column) -> tuple[Array, Array]:
        times, zones = self.table.parsed(column, self._clock).T
        own = days % DAY
        self._refuse(np.isnan(times) & (own == 0), column, "the time of day is missing")
        apart = np.abs(own - times)
        if self.table.beside(name, AM_PM) is not None:
            apart %= _NOON
        self._refuse(
            (own > 0) & (apart >= 60),
            column,
            f"the date in {self.table.named[name].heading!r:.40} has another time of day; correct "
            f"one, or pass {mapping_cure(column.heading, None)} to ignore this column",
        )
        return np.where(own > 0, days, days + times), zones.astype(np.intp)

    def _clock(self, cell: Any) -> tuple[float, int]:
        if is_empty(cell):
            return math.nan, NO_ZONE
        if not (clock := clock_time(cell)):
            raise ModelError(f"{shown(cell)} is not a time of day; write one as 14:30")
        return clock.seconds, self.number(clock.zone)

    def _in_half(self, seconds: Array, column: Column) -> Array:
        halves, times = self.table.parsed(column, _half), seconds % DAY
        is_early, is_late = times < HOUR, times >= _NOON + HOUR
        is_open = ~np.isnan(times) & ~is_early & ~is_late
        self._refuse(np.isnan(halves) & is_open, column, "AM or PM is missing")
        self._refuse(
            np.where(halves == 1, is_early, is_late & (halves == 0)),
            column,
            "this does not go with the row's time of day; write that from 1:00 to 12:59",
        )
        return np.where(is_open, seconds - times + times % _NOON + _NOON * halves, seconds)

    def _zone_in(self, cell: Any, column: Column) -> int:
        if is_empty(cell):
            return NO_ZONE
        seconds = elapsed_seconds(cell)
        if _SMALL_NUMBER.fullmatch(text := str(cell).strip().replace("−", "-")):
            in_minutes = "min" in column.heading.lower()
            seconds = float(text.replace(",", ".")) * (60 if in_minutes else HOUR)
        if seconds is None and (zone := zone_named(cell)):
            return self.number(zone)
        # Every zone is a whole number of quarters of an hour from UTC, so 5.30 is none.
        if seconds is None or abs(seconds) > MOST_OFFSET or seconds % (HOUR / 4):
            raise ModelError(
                f"{shown(cell)} is not a time zone; write one as +01:00 or Europe/Berlin"
            )
        return self.number(fixed_zone(seconds))

    def in_utc(self, seconds: Array, zones: Array) -> Array:
        """The times, less the offsets of their zones."""
        result = seconds.astype(float)
        for number, zone in enumerate(self._zones):
            if zone is not None and (rows := (zones == number) & ~np.isnan(seconds)).any():
                result[rows] -= self._offsets(zone, seconds[rows])
        return result

    def _offsets(self, zone: datetime.tzinfo, seconds: Array) -> Array | float:
        if isinstance(zone, datetime.timezone):
            return zone.utcoffset(None).total_seconds()
        # Clocks change on a quarter of an hour.
        times, codes = np.unique(seconds // 900 * 900, return_inverse=True)
        before, after = np.array([offsets_at(zone, time) for time in times.tolist()])[codes].T
        for time in seconds[before != after][:1]:
            self.table.reading.notes.append(
                f"the clocks of {zone} skipped or repeated {date_text(time)}, and it was taken as "
                "before the change; give such a time its offset, as in 02:30+01:00"
            )
        return before


def date_text(seconds: float) -> str:
    return str(np.datetime64(round(seconds), "s")).replace("T", " ")


def _half(cell: object) -> float:
    if is_empty(cell):
        return math.nan
    if (half := half_of_day(cell)) is None:
        raise ModelError(f"{shown(cell)} is neither AM nor PM")
    return half
