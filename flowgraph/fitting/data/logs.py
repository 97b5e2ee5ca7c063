"""A log of events, each the entry of a unit to a state, turned into stays.

Two successive events of a unit bound a stay. Its last stay is censored at the end of observation,
and its first may begin before the log does. `Watched` holds those limits for each unit.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowgraph.errors import (
    InputTypeError,
    ModelError,
    TooLargeError,
    argument,
    located,
    suggestion,
)
from flowgraph.fitting.data.entries import filled_entries
from flowgraph.fitting.data.names import (
    END,
    Fleet,
    States,
    fleet_of,
    in_order,
    partner,
    successive,
    unit_name,
)
from flowgraph.fitting.data.table import LogPlaces
from flowgraph.fitting.data.times import Moments, Numbers
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.graph.terminals import Source, resolve_source
from flowgraph.numerics import Array
from flowgraph.words import counted

_MOST_UNITS = 20_000_000  # each gets a row


@dataclass(frozen=True)
class Watch:
    """The period of observation and the units watched, as the user gave them for a log."""

    begin: Any = None
    end: Any = None
    units: Any = None
    source: Source = None


def _by_unit(given: Any) -> dict[str, Any] | None:
    """A mapping or a pandas Series, by the units' names."""
    return {unit_name(x): y for x, y in given.items()} if hasattr(given, "items") else None


class Watched:
    """The units of the log, numbered as in its fleet, and then those that never appear in it."""

    def __init__(self, watch: Watch, fleet: Fleet, moments: Moments) -> None:
        self.watch, self.fleet, self.moments, self.table = watch, fleet, moments, moments.table
        self.logged = self.count = len(fleet.names)
        self.mappings = {"begin": _by_unit(watch.begin), "end": _by_unit(watch.end)}
        self.names: list[str] = []
        units = watch.units
        if isinstance(units, int | float | np.number) and re.fullmatch(r"[0-9]+(\.0)?", str(units)):
            self._add_named([])
            self._add_unnamed(int(units))
        elif units is None:
            self._add_named([])
        elif isinstance(units, Iterable) and not isinstance(units, str | bytes):
            self._add_named(list(map(unit_name, units)))
        else:
            raise InputTypeError(
                f"units is how many units were watched, or a list of their names, not {units!r:.60}"
            )

    def _add_named(self, listed: list[str]) -> None:
        """Add the units that are `listed` in ``units=``, or else named by `begin` or `end`."""
        keys = [key for mapping in self.mappings.values() for key in mapping or ()]
        is_list = isinstance(self.watch.units, Iterable)
        if not keys and not is_list:
            return
        logged = list(map(unit_name, self.fleet.names))
        if logged == [""]:
            raise self.table.header_error("the log has no column 'id', so its units have no names")
        if is_list:
            known = set(listed)
            self.table.refuse(
                np.array([name not in known for name in logged])[self.fleet.units],
                lambda i: (
                    f"{self.called(self.fleet.units[i])} is not among {argument('units')}, which "
                    "must name them all."
                    f"{suggestion(logged[self.fleet.units[i]], listed[:5000])}"
                ),
                "id",
            )
            keys = listed
        self.names = list(dict.fromkeys([*logged, *keys]))
        self.count = len(self.names)

    def _add_unnamed(self, total: int) -> None:
        if total < self.count:
            raise ModelError(
                f"{argument('units', total)} is how many were watched in all, but the data have "
                f"{self.count:,}"
            )
        if total > _MOST_UNITS:
            raise TooLargeError(
                f"{argument('units')} may be up to {_MOST_UNITS:,}; for more, give stays with a "
                "column 'count'"
            )
        self.count = total

    def called(self, unit: int) -> str:
        """A unit as a message names it."""
        if unit < self.logged:
            return self.fleet.called(unit)
        name = f"unit {self.names[unit]!r:.40}" if unit < len(self.names) else "a unit"
        return f"{name} that is not in the log"

    def _argument(self, name: str) -> Array:
        """Each unit's `begin` or `end`, as the argument of that name gives it, or NaN."""
        values, given = np.full(self.count, np.nan), getattr(self.watch, name)
        if (mapping := self.mappings[name]) is not None:
            for unit, key in enumerate(self.names):
                with located(f"{argument(name)} for {self.called(unit)}"):
                    values[unit] = self.moments.value(mapping.get(key))
        elif given is not None:
            with located(argument(name)):
                values[:] = self.moments.value(given)
                if np.isnan(values[0]):
                    raise ModelError(f"{given!r:.40} is not a time or a date")
        return values

    def limit(self, name: str, marked: Array | None = None) -> Array:
        """Each unit's `begin` or `end`, or NaN. `marked` has those that rows of their own give.

        A unit's own limit in the table may lie within one that is given for all.
        """
        table, units, text = self.table, self.fleet.units, self.moments.text
        own = np.full(self.count, np.nan)
        for cells in (self.moments.column(name), *([] if marked is None else [marked])):
            rows = np.flatnonzero(~np.isnan(cells))[::-1]
            unset = rows[np.isnan(own[units[rows]])]
            own[units[unset]] = cells[unset]
            table.refuse(
                rows[own[units[rows]] != cells[rows]],
                lambda i: (
                    f"another row has put the {name} of {self.called(units[i])} at "
                    f"{text(own[units[i]])}"
                ),
            )
        given = self._argument(name)
        outside = own > given if name == "end" else own < given
        wrong = outside if self.mappings[name] is None else np.abs(own - given) > 0
        table.refuse(
            np.unique(units, return_index=True)[1][wrong[: self.logged]] if wrong.any() else wrong,
            lambda i: (
                f"the log puts the {name} of {self.called(units[i])} at "
                f"{text(own[units[i]])}, but {argument(name)} says {text(given[units[i]])}"
            ),
        )
        return np.where(np.isnan(own), given, own)


_END_WORDS = ("end", "censored", "end of observation")
# Converting units may move a time by this share of itself.
_FLOAT_ERROR = 1e-14


def read_log(numbers: Numbers, states: States, date_order: str | None, watch: Watch) -> Stays:
    return _Log(numbers, states, date_order, watch).stays()


class _Log:
    """For each row it has the state `entered`, the time and the unit; and each unit's limits."""

    def __init__(
        self, numbers: Numbers, states: States, date_order: str | None, watch: Watch
    ) -> None:
        self.table = table = numbers.table
        self.numbers, self.states, self.watch = numbers, states, watch
        self.entered = states.read_filled(table, "state", _END_WORDS)
        names = ("date" if "date" in table else "time", "begin", "end")
        self.moments = Moments(numbers, names, date_order)
        self.times = self.moments.of_rows()
        fleet = fleet_of(table) or Fleet(np.zeros(len(table), np.intp), [""])
        self.units, self.watched = fleet.units, Watched(watch, fleet, self.moments)
        self.begin = self.watched.limit("begin")
        self.end = self.watched.limit("end", np.where(self.entered == END, self.times, np.nan))

    def stays(self) -> Stays:
        """A stay for each event, and one before it for each unit that `begin` starts."""
        self.check_limits()
        order = self.order()
        order = order[self.entered[order] != END]
        fresh = self.started_by_begin(order)
        # Messages place a unit's start at its first row, or else at the extra row of LogPlaces.
        first_rows = np.full(self.watched.count, len(self.table))
        first_rows[self.units[::-1]] = np.arange(len(self.units))[::-1]
        rows = np.concatenate([first_rows[fresh], order])
        units = np.concatenate([fresh, self.units[order]])
        times = np.concatenate([self.begin[fresh], self.times[order]])
        tails = np.concatenate([np.full(len(fresh), self.source(fresh)), self.entered[order]])
        by_unit = in_order(units)
        rows, units, times, tails = (x[by_unit] for x in (rows, units, times, tails))
        last = np.append(units[1:] != units[:-1], True)
        heads = np.where(last, STILL_THERE, np.roll(tails, -1))
        origins = np.where(last, rows, np.roll(rows, -1))
        self.check_repeats(tails, heads, origins, rows)
        kept = ~last | self.states.have_exits(tails)
        self.check_ends(units[last & kept], rows[last & kept], tails[last & kept])
        if not kept.any():
            raise self.table.reading.error(
                "",
                f"the log shows no stay; pass {argument('begin')} if it leaves out when the units "
                "were new",
            )
        stops = np.where(last, self.end[units], np.roll(times, -1))
        entry = np.where(np.append(True, last[:-1]), self.first_ages()[units], 0)
        low = entry + np.maximum(stops - times, 0) / self.moments.per_unit
        covariates = self.numbers.covariates()
        self.note_missing_units(len(fresh) > 0, units[~last])
        return Stays(
            tails=tails,
            heads=heads,
            low=low,
            high=np.where(last, np.inf, low),
            begins=self.moments.since_start(times) - entry,
            entry=entry if entry.any() else None,
            covariates={x: self.of_units(x, values)[units] for x, values in covariates.items()},
            counts=np.ones(len(low)),
            units=units,
            origins=origins,
            places=LogPlaces(self.table.places.name, self.table.places),
        ).taken(kept)

    def called(self, row: int) -> str:
        return self.watched.called(self.units[row])

    def first_ages(self) -> Array:
        """How long each unit had been in its first state when its log began."""
        table = self.table
        if "entry" not in table:
            return np.zeros(self.watched.count)
        ages = self.numbers.lengths("entry")
        # A unit's other rows may repeat its age, or have 0 or nothing.
        is_aged = np.bincount(self.units, ages > 0)[self.units] > 0
        table.reading.understood.append(
            f"took {table.named['entry'].heading!r} for the time that a unit had spent in its "
            "first state when its log began, and added it to that stay"
        )
        ages = np.where(is_aged & (ages == 0), np.nan, ages)
        return filled_entries(table, self.of_units("entry", ages))

    def of_units(self, name: str, values: Array) -> Array:
        """Each unit's value, from a column in which its rows agree or are empty."""
        if (logged := self.watched.logged) < self.watched.count:
            raise self.table.reading.error(
                "",
                f"nothing gives the {name} of {self.watched.called(logged)}. Give each such unit a "
                "row, with the state 'end' at the end of its observation",
            )
        rows = np.flatnonzero(~np.isnan(values))[::-1]
        found = np.full(logged, np.nan)
        found[self.units[rows]] = values[rows]
        self.table.refuse(
            rows[found[self.units[rows]] != values[rows]],
            lambda i: (
                f"the {name} of {self.called(i)} is {values[i]:.10g} here, but "
                f"{found[self.units[i]]:.10g} in an earlier row. A log takes one value for each "
                "unit; to give each stay its own, pass stays with the columns from, to and time"
            ),
        )
        return found

    def check_limits(self) -> None:
        """Refuse an event outside its unit's period of observation."""
        times, text, slack = self.times, self.moments.text, _FLOAT_ERROR * np.abs(self.times)
        begin, end = self.begin[self.units], self.end[self.units]
        self.table.refuse(
            times > end + slack,
            lambda i: (
                f"this event at {text(times[i])} is after the end of observation of "
                f"{self.called(i)}, {text(end[i])}"
            ),
        )
        self.table.refuse(
            times < begin - slack,
            lambda i: (
                f"this event at {text(times[i])} is before {self.called(i)} began, at "
                f"{text(begin[i])}"
            ),
        )
        for unit in np.flatnonzero(self.end < self.begin)[:1]:
            raise ModelError(
                f"{argument('end')} is before {argument('begin')} for {self.watched.called(unit)}"
            )

    def order(self) -> Array:
        """The rows by unit and time. Ties keep the file's order, unless that is newest first."""
        units, times, ends = self.units, self.times, self.entered == END
        forward = in_order(units, times, ends)
        earlier, later = successive(forward, units)
        tied = (times[earlier] == times[later]) & ~ends[later]
        if not (tied & (self.entered[earlier] != self.entered[later])).any():
            return forward
        above, below = successive(in_order(units), units)
        steps = (times[below] - times[above])[~ends[above] & ~ends[below]]
        if (steps > 0).any() or not (steps < 0).any():
            return forward
        backward = len(units) - 1 - in_order(units[::-1], times[::-1], ends[::-1])
        # A sort by time, newest first, leaves the ties as they were; the graph may tell which.
        faults = [self.impossible_moves(order) for order in (backward, forward)]
        if faults == [0, 0]:
            self.table.refuse(
                later[tied][:1],
                "the log runs from newest to oldest, so the events of one unit at this time could "
                "be in either order; list the log from oldest to newest",
            )
        if faults[0] > faults[1]:
            return forward
        self.table.reading.understood.append(
            "the log runs from newest to oldest, so events at one time were read from the bottom up"
        )
        return backward

    def impossible_moves(self, order: Array) -> int:
        """How many moves that the graph lacks the rows would show in this order."""
        earlier, later = successive(order[self.entered[order] != END], self.units)
        return int((~self.states.has_branches(self.entered[earlier], self.entered[later])).sum())

    def source(self, needed_by: Array) -> int:
        """The source's number. It is looked up only if some units need it."""
        if not len(needed_by):
            return 0
        with located(f"{argument('begin')} starts each unit in the source"):
            start = resolve_source(self.states.graph, self.watch.source)
            if len(start) > 1:
                raise ModelError("it must be one state; or log each unit's first state")
        return self.states.numbers[next(iter(start))]

    def started_by_begin(self, order: Array) -> Array:
        """The units whose entry to the source is not in the log, and comes from their `begin`."""
        watched, begun = self.watched, ~np.isnan(self.begin)
        firsts = order[np.diff(self.units[order], prepend=-1) > 0]
        needs_begin = np.full(watched.count, self.watch.begin is not None or "begin" in self.table)
        needs_begin[np.setdiff1d(np.arange(watched.count), self.units[firsts], True)] = True
        for unit in np.flatnonzero(needs_begin & ~begun)[:1]:
            place = (
                self.table.place(int(np.argmax(self.units == unit)))
                if unit < watched.logged
                else ""
            )
            raise self.table.reading.error(
                place,
                f"nothing says when {watched.called(unit)} began; give its time in "
                f"{argument('begin')}",
            )
        at_begin = firsts[self.times[firsts] <= self.begin[self.units[firsts]]]
        begun[self.units[at_begin[self.entered[at_begin] == self.source(at_begin)]]] = False
        return np.flatnonzero(begun)

    def check_repeats(self, tails: Array, heads: Array, origins: Array, rows: Array) -> None:
        """Refuse an event that repeats its unit's state, unless the graph has that self-loop."""
        same = np.flatnonzero(tails == heads)
        same = same[~self.states.has_branches(tails[same], heads[same])]

        def message(row: int) -> str:
            before = partner(row, origins[same], rows[same])
            since = self.table.place(before) if before != row else "it began"
            return (
                f"{self.called(row)} has been in the state {self.states.names[self.entered[row]]!r}"
                f" since {since}, and the graph has no move from that state to itself. A log lists "
                "changes of state; pass states seen at inspections as visits="
            )

        self.table.refuse(origins[same], message)

    def check_ends(self, units: Array, rows: Array, tails: Array) -> None:
        """Refuse a stay that was still going on, if its unit has no end of observation."""
        for i in np.flatnonzero(np.isnan(self.end[units]))[:1]:
            raise self.table.reading.error(
                self.table.place(int(rows[i])) if units[i] < self.watched.logged else "",
                f"{self.watched.called(units[i])} is left in the state "
                f"{self.states.names[tails[i]]!r}, and nothing says until when it was watched. "
                f"Leaving that stay out would bias the fit; pass {argument('end')}, add a column "
                "'end', or give each unit a last row with the state 'end'",
            )

    def note_missing_units(self, begun: bool, movers: Array) -> None:
        """Say which units were added to the log's, or that some may have been left out.

        `begun` is whether `begin` started any unit. `movers` has the unit of each move.
        """
        reading, watched = self.table.reading, self.watched
        if added := watched.count - watched.logged:
            reading.understood.append(f"added {counted(added, 'unit')} that never left the source")
        elif self.watch.units is not None:
            return
        elif begun:
            reading.notes.append(
                f"took the log's {counted(watched.logged, 'unit')} for all that "
                "were watched. Leaving out units that never failed makes lives look too short; "
                f"pass {argument('units', in_note=True)} with the number watched in all"
            )
        elif watched.logged > 1 and np.bincount(movers, minlength=watched.logged).all():
            begin, units = argument("begin", in_note=True), argument("units", in_note=True)
            reading.understood.append(
                f"every unit in the log has moved; if others never did, add them with {begin} and "
                f"{units}, or lives will look too short"
            )
