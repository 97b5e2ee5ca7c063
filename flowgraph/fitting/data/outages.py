"""A list of outages, as SAP and Maximo export one, turned into stays.

1. `_Orders` reads each row's start and stop, and leaves out the work that was never done.
2. `_merged` makes one outage of those that overlap.
3. `_History` puts a life in the source before each outage and after a unit's last, and keeps what
   lies within the watch.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from flowgraph.errors import ModelError, argument, located
from flowgraph.fitting.data.columns import mapping_cure
from flowgraph.fitting.data.entries import filled_entries
from flowgraph.fitting.data.logs import Watch, Watched
from flowgraph.fitting.data.names import NO_STATE, Fleet, States, fleet_of, in_order, partner
from flowgraph.fitting.data.stays import Spans
from flowgraph.fitting.data.table import LogPlaces, Table
from flowgraph.fitting.data.times import Numbers
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.formats.tables.cells import quoted
from flowgraph.formats.tables.headings import words_of
from flowgraph.graph.model import Model
from flowgraph.graph.states import markov_moves
from flowgraph.graph.terminals import resolve_source
from flowgraph.numerics import Array
from flowgraph.words import counted, first_few

# Statuses of an order. Maximo has CAN and COMP, and SAP has DLFL (in German, LÖVM) and NOCO.
_CANCELLED = re.compile(
    r"^can$|\b(canc|cancel\w*|void\w*|rejected|deleted|dlfl|dlt|lövm|storn\w*|annul\w*|anulad\w)\b"
)
_FINISHED = re.compile(r"close|closed|clsd|comp|complete|completed|done|finished|noco|teco")
_FLOAT_ERROR = 1e-12
_DAY_NUMBERS = 32_874, 54_789  # a spreadsheet's 1990 and 2050
_LISTED = 3  # rows named in one note


def read_outages(numbers: Numbers, states: States, date_order: str | None, watch: Watch) -> Stays:
    with located(f"{argument('outages')} has each unit in the source between its outages"):
        sources = resolve_source(states.graph, watch.source)
        if len(sources) > 1:
            raise ModelError("that must be one state")
    source = states.numbers[next(iter(sources))]
    _settle_status(numbers.table, states)
    orders = _Orders(numbers, date_order)
    return _History(orders, _merged(orders, states, source), states, source, watch).stays()


def _settle_status(table: Table, states: States) -> None:
    """A column Status may hold the model's states, and a column State the orders' statuses."""
    for name, other in (("status", "state"), ("state", "status")):
        if name in table and other not in table:
            cells = [str(cell) for cell in table.named[name].filled()]
            if any(map(states.is_named, cells)):
                table.named["state"] = table.named.pop(name)
            elif any(_FINISHED.match(x) or _CANCELLED.match(x) for x in map(words_of, cells)):
                table.named["status"] = table.named.pop(name)
            return


def _check_not_day_numbers(numbers: Numbers) -> None:
    """Refuse bare starts that look like a spreadsheet's dates, and so may be in days."""
    table, column = numbers.table, numbers.table.named["start"]
    if column.unit or numbers.unit.name in (None, "day"):
        return
    starts = numbers.plain(column)
    known = np.zeros(0) if starts is None else starts[~np.isnan(starts)]
    if len(known) and _DAY_NUMBERS[0] < known.min() and known.max() < _DAY_NUMBERS[1]:
        cures = [mapping_cure(column.heading, f"start ({x})") for x in ("day", numbers.unit.name)]
        raise table.header_error(
            f"numbers such as {known[0]:g} could be a spreadsheet's dates, which count days. "
            "Format them as dates, or give the start and the end a unit, as with "
            + " or ".join(cures)
        )


def _some(table: Table, rows: Array) -> str:
    """Some rows for a note, as in "line 2, line 5, line 6 and 9 more"."""
    rest = f" and {len(rows) - _LISTED:,} more" if len(rows) > _LISTED else ""
    return ", ".join(map(table.place, np.sort(rows)[:_LISTED].tolist())) + rest


class _Orders(Spans):
    """The table's rows. Those that are `outages` have a start, and a stop that may be infinite."""

    def __init__(self, numbers: Numbers, date_order: str | None) -> None:
        _check_not_day_numbers(numbers)
        super().__init__(numbers, date_order)
        table, length = self.table, numbers.lengths("time")
        self.fleet = fleet_of(table) or Fleet(np.zeros(len(table), np.intp), [""])
        cancelled, finished = self._has_status(_CANCELLED), self._has_status(_FINISHED)
        unstarted = np.isnan(self.start) & np.isnan(self.stop) & ~(length > 0) & ~cancelled
        self.outages = ~cancelled & ~unstarted
        self._note_left_out(cancelled, unstarted)
        table.refuse(self.outages & np.isnan(self.start), "the start is missing", "start")
        self.stop = self._stops(length)
        table.refuse(
            self.outages & finished & np.isinf(self.stop),
            lambda i: f"the order is {table.cell('status', i)}, but has no end; fill that in",
        )

    def _has_status(self, words: re.Pattern[str]) -> Array:
        if (column := self.table.named.get("status")) is None:
            return np.zeros(len(self.table), bool)
        # "Not complete" is not finished, but SAP lists a cancellation after other statuses.
        test = words.search if words is _CANCELLED else words.match
        return self.table.parsed(column, lambda cell: bool(test(words_of(str(cell)))), bool)

    def _note_left_out(self, cancelled: Array, unstarted: Array) -> None:
        table, reading = self.table, self.table.reading
        if not self.outages.any():
            raise reading.error("", "every order is cancelled or has no start; there is no outage")
        if len(rows := np.flatnonzero(cancelled)):
            count = counted(len(rows), "cancelled order")
            reading.understood.append(f"left out {count}: {_some(table, rows)}")
        if len(rows := np.flatnonzero(unstarted)):
            # A unit's only row may be there to show that it never failed.
            are_alone = (np.bincount(self.fleet.units)[self.fleet.units[rows]] == 1).all()
            (reading.understood if are_alone else reading.notes).append(
                f"took {counted(len(rows), 'row')} with no start or end for no outage: "
                + _some(table, rows)
            )
        if "status" in table:
            kept = table.named["status"].taken(np.flatnonzero(self.outages)).filled()
            statuses = first_few((f"{str(x)!r:.30}" for x in kept), 8) or "empty"
            reading.understood.append(f"counted the orders whose status is {statuses}")

    def _stops(self, length: Array) -> Array:
        """Each row's stop, or its start plus its length if that is the more precise."""
        table, per_unit = self.table, self.moments.per_unit
        span = (self.stop - self.start) / per_unit
        table.refuse(
            self.outages & (span < 0),
            lambda i: (
                f"the outage ends at {self.moments.text(self.stop[i])}, before it starts at "
                f"{self.moments.text(self.start[i])}"
            ),
        )
        self.check_agreement(np.where(self.outages, length, np.nan), span)
        if "stop" in table:  # SAP gives an outage that is still open the length 0
            length = np.where(np.isnan(span) & (length == 0), np.nan, length)
        by_length = self.start + length * per_unit
        if self.moments.dated:
            by_length = by_length.round(3)
        is_finer = self._rounding("time", length) < self._rounding("stop", self.stop)
        stops = np.where(np.isnan(span) | (is_finer & ~np.isnan(length)), by_length, self.stop)
        return np.where(np.isnan(stops), np.inf, stops)


@dataclass(frozen=True)
class _Outages:
    """Outages in order of unit and time. `rows` has the first row of each in the table."""

    rows: Array
    units: Array
    states: Array
    start: Array
    stop: Array


def _down_states(orders: _Orders, states: States, source: int) -> Array:
    """Each row's state: its own, or else the only one that the source leads to."""
    table, up = orders.table, states.names[source]
    downs = [state for state in states.graph.succ[up] if state != up]
    if not downs:
        raise ModelError(f"outages need a branch from the source, {up!r}, to another state")
    found = np.full(len(table), NO_STATE)
    if "state" in table:
        found = states.read(table, "state")
        table.refuse(
            orders.outages & (found == source),
            f"{up!r} is the state between outages; leave this row out",
            "state",
        )
    if len(downs) == 1:
        return np.where(found == NO_STATE, states.numbers[downs[0]], found)
    if "state" not in table:
        raise table.header_error(
            f"an outage could be in any of the states {quoted(list(map(str, downs)))}; add a "
            f"column 'state', or pass {mapping_cure('its heading', 'state')}"
        )
    table.refuse(orders.outages & (found == NO_STATE), "the state is missing", "state")
    return found


def _latest_so_far(units: Array, times: Array) -> Array:
    """The running maximum of the times within each unit. The units are in rising order."""
    values, ranks = np.unique(times, return_inverse=True)
    return values[np.maximum.accumulate(units * len(values) + ranks) % len(values)]


def _merged(orders: _Orders, states: States, source: int) -> _Outages:
    """The outages, with those of one unit that overlap or touch as one.

    One that starts just as another ends stays apart, if the graph has a move between their states.
    """
    table, rows = orders.table, np.flatnonzero(orders.outages)
    rows = rows[in_order(orders.fleet.units[rows], orders.start[rows], -orders.stop[rows])]
    units, start, stop = orders.fleet.units[rows], orders.start[rows], orders.stop[rows]
    down, reach = _down_states(orders, states, source)[rows], _latest_so_far(units, stop)
    same_unit = np.append(False, units[1:] == units[:-1])
    gap = np.where(same_unit, start - np.roll(reach, 1), np.inf)
    touches = np.abs(gap) <= _FLOAT_ERROR * np.abs(start)
    differs = down != np.roll(down, 1)
    moves_on = touches & differs & states.has_branches(np.roll(down, 1), down)
    is_new = ((gap > 0) & ~touches) | moves_on
    firsts = np.flatnonzero(is_new)
    # One forgotten end would otherwise swallow the rest of the unit's history.
    table.refuse(
        rows[:-1][np.isinf(stop[:-1]) & same_unit[1:] & (start[1:] > start[:-1])],
        lambda i: (
            f"this outage has no end, but {orders.fleet.called(orders.fleet.units[i])} has a later "
            f"one in {table.place(partner(i, rows[:-1], rows[1:]))}; fill in the end, or leave the "
            "row out"
        ),
    )
    repeats = ~is_new & ~differs & (start == np.roll(start, 1)) & (stop == np.roll(stop, 1))
    _note_merged(orders, rows[repeats], rows[~is_new & ~repeats], (~is_new & differs).any())
    start = np.where(moves_on, np.roll(reach, 1), start)
    stop = np.maximum.reduceat(stop, firsts)
    return _Outages(rows[firsts], units[firsts], down[firsts], start[firsts], stop)


def _note_merged(orders: _Orders, repeats: Array, overlaps: Array, are_mixed: bool) -> None:
    table, reading = orders.table, orders.table.reading
    # With no units, an overlap more likely shows that the list has several.
    has_no_units = "id" not in table
    notes = reading.notes if has_no_units or are_mixed else reading.understood
    if len(repeats):
        notes.append(
            f"left out {counted(len(repeats), 'repeated outage')}: {_some(table, repeats)}"
        )
    if len(overlaps):
        notes.append(
            f"merged {counted(len(overlaps), 'outage')} with an earlier one that it overlaps or "
            f"touches{', in the state of the earlier' * bool(are_mixed)}: {_some(table, overlaps)}"
        )
    if has_no_units:
        notes = reading.notes if len(repeats) + len(overlaps) else reading.understood
        notes.append("took all the outages to be of one unit, as there is no column 'id'")


class _History:
    """The units' outages and the lives between them, from each unit's `begin` to its `end`."""

    def __init__(
        self, orders: _Orders, outages: _Outages, states: States, source: int, watch: Watch
    ) -> None:
        self.orders, self.outages, self.states, self.source = orders, outages, states, source
        self.table, self.moments, self.watch = orders.table, orders.moments, watch
        self.watched = Watched(watch, orders.fleet, self.moments)
        self.begin, self.end = self.watched.limit("begin"), self.watched.limit("end")
        if watch.end is None:
            self._end_with_list()
        self._check_limits()
        self.ages = self._ages()

    def _ages(self) -> Array:
        """How long each unit had been in the source at its `begin`, from the column `entry`."""
        table, units = self.table, self.orders.fleet.units
        if "entry" not in table:
            return np.zeros(self.watched.count)
        if self.watch.begin is None:
            raise table.header_error(
                f"'entry' is each unit's age when the watch began; pass {argument('begin')}"
            )
        cells, ages = self.orders.numbers.lengths("entry"), np.full(self.watched.count, np.nan)
        np.fmax.at(ages, units, cells)
        table.refuse(
            (cells > 0) & (cells != ages[units]),
            "this is the unit's age when the watch began, but another row gives another",
            "entry",
        )
        if ages.any(where=~np.isnan(ages)):
            self._check_all_listed("entry")
        return filled_entries(table, ages)

    def _check_all_listed(self, name: str) -> None:
        if (logged := self.watched.logged) < self.watched.count:
            raise self.table.reading.error(
                "",
                f"nothing gives the {name} of {self.watched.called(logged)}; give each unit with "
                "no outage a row, with no start and no end",
            )

    def _end_with_list(self) -> None:
        times = np.append(self.outages.start, self.outages.stop)
        self.end[:] = last = times[np.isfinite(times)].max()
        self.table.reading.notes.append(
            f"took the watch to end at the last time in the list, {self.moments.text(last)}. If it "
            f"went on, lives look too short; pass {argument('end', in_note=True)}"
        )

    def _check_limits(self) -> None:
        watched, watch = self.watched, self.watch
        if watch.units is not None and watch.begin is None and watched.count > watched.logged:
            raise ModelError(
                f"units with no outage count only from a known time; pass {argument('begin')}"
            )
        for name, limits in (("begin", self.begin), ("end", self.end)):
            if getattr(watch, name) is not None and np.isnan(limits).any():
                unit = watched.called(int(np.isnan(limits).argmax()))
                raise ModelError(f"{argument(name)} has no time for {unit}; add one")
        for unit in np.flatnonzero(self.end < self.begin)[:1]:
            raise ModelError(
                f"the watch of {watched.called(unit)} ends at {self.moments.text(self.end[unit])}, "
                f"before it begins; check {argument('begin')} and {argument('end')}"
            )

    def _events(self) -> tuple[Array, Array, Array, Array]:
        """Each entry to a state, in order: its unit, its time, the state and its row."""
        outages, count = self.outages, self.watched.count
        units, size = outages.units, len(outages.units)
        first_start, first_row = np.full(count, np.inf), np.full(count, len(self.table))
        first_row[self.orders.fleet.units] = np.arange(len(self.table))
        first_start[units[::-1]], first_row[units[::-1]] = outages.start[::-1], outages.rows[::-1]
        fresh = np.flatnonzero(self.begin < first_start)
        born = self.begin - self.ages * self.moments.per_unit
        is_followed = np.append(units[1:] == units[:-1], False)
        moves_on = is_followed & (np.roll(outages.start, -1) == outages.stop)
        back = np.flatnonzero(np.isfinite(outages.stop) & ~moves_on)
        # A life belongs to the row of the outage that ends it, or else to the unit's last.
        life_rows = np.where(is_followed, np.roll(outages.rows, -1), outages.rows)
        parts = (
            (fresh, born[fresh], np.full(len(fresh), self.source), first_row[fresh]),
            (units, outages.start, outages.states, outages.rows),
            (units[back], outages.stop[back], np.full(len(back), self.source), life_rows[back]),
        )
        units, times, entered, rows = map(np.concatenate, zip(*parts, strict=True))
        turns = np.concatenate([np.full(len(fresh), -1), 2 * np.arange(size), 2 * back + 1])
        order = in_order(units, turns)
        return units[order], times[order], entered[order], rows[order]

    def stays(self) -> Stays:
        units, start, tails, rows = self._events()
        begin, end, per_unit = self.begin[units], self.end[units], self.moments.per_unit
        stop = np.where(np.append(units[1:] == units[:-1], False), np.roll(start, -1), np.inf)
        slack = _FLOAT_ERROR * np.abs(end)
        is_cut = stop > end + slack
        low = np.maximum(np.where(is_cut, end, stop) - start, 0) / per_unit
        is_watched = (start <= end + slack) & ~((start < begin) & (stop <= begin))
        entry = np.fmax(begin - start, 0) / per_unit
        covariates = self.orders.numbers.covariates()
        for name in covariates:
            self._check_all_listed(name)
        stays = Stays(
            tails=tails,
            heads=np.where(is_cut, STILL_THERE, np.roll(tails, -1)),
            low=low,
            high=np.where(is_cut, np.inf, low),
            entry=entry if entry[is_watched].any() else None,
            begins=self.moments.since_start(start),
            counts=np.ones(len(low)),
            units=units,
            covariates={name: values[rows] for name, values in covariates.items()},
            origins=rows,
            places=LogPlaces(self.table.places.name, self.table.places),
        )
        is_down = tails != self.source
        self._note_outages(rows[is_down & ~is_watched], stays.taken(is_down & is_watched))
        self._note_first_lives()
        # A model with no repair learns from the lives alone.
        kept = is_watched & self.states.have_exits(tails) & ~(is_cut & (low <= entry))
        if not kept.any():
            raise self.table.reading.error(
                "", f"the watch holds no stay; check {argument('begin')} and {argument('end')}"
            )
        return stays.taken(kept)

    def _note_outages(self, outside: Array, down: Stays) -> None:
        table, reading = self.table, self.table.reading
        if len(outside):
            count = counted(len(outside), "outage")
            reading.notes.append(
                f"did not count {count} outside the watch: {_some(table, outside)}"
            )
        if len(rows := down.origins[down.heads == STILL_THERE]):
            count = counted(len(rows), "outage")
            reading.understood.append(f"took {count} as open at the end: {_some(table, rows)}")
        if len(rows := down.origins[down.high == 0]):
            reading.notes.append(
                f"took {counted(len(rows), 'outage')} of length 0 for a failure all the same: "
                f"{_some(table, rows)}. Leave out any in which the unit did not stop"
            )

    def _note_first_lives(self) -> None:
        """Say what was made of the time before each unit's first outage."""
        reading, watch = self.table.reading, self.watch
        begin = argument("begin", in_note=True)
        if watch.begin is None:
            reading.understood.append(
                f"left out the time before each unit's first outage; to count it, pass {begin}"
            )
            return
        is_by_unit = self.watched.mappings["begin"] is not None
        have_all_failed = len(np.unique(self.outages.units)) == self.watched.logged
        if added := self.watched.count - self.watched.logged:
            reading.understood.append(f"added {counted(added, 'unit')} with no outage")
        elif watch.units is None and "id" in self.table and have_all_failed and not is_by_unit:
            reading.notes.append(
                f"took the list's {counted(self.watched.logged, 'unit')} for all that were "
                "watched. Leaving out units that never failed makes lives look too short; pass "
                f"{argument('units', in_note=True)} with the number watched in all"
            )
        # A time for each unit is when it was installed, but one for all may be just the list's.
        if "entry" not in self.table and not is_by_unit and self._has_memory():
            reading.notes.append(
                f"took the units to be as new at {begin}, which matters unless their lives are "
                f"exponential. Give each unit's age then in a column 'entry', with 0 for a new "
                f"one; or leave {begin} out, to count only the lives that follow an outage"
            )

    def _has_memory(self) -> bool:
        model = Model.of(self.states.graph)
        return markov_moves(model.form(self.states.names[self.source]), model.discrete) is None
