"""A table of stays, each with its state, its length and the move that ended it.

The length may come from a start and a stop (`Spans`). R's mstate and flexsurv stack several rows
for one stay, one for each move that it could end in (`Stacks`).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flowgraph.fitting.data.censoring import bounds, censored, events, events_in
from flowgraph.fitting.data.columns import mapping_cure
from flowgraph.fitting.data.contents import holds_dates
from flowgraph.fitting.data.dates import DAY
from flowgraph.fitting.data.entries import settle_entry_and_stop, with_entry
from flowgraph.fitting.data.modes import heads_by_mode
from flowgraph.fitting.data.names import END, Fleet, States, fleet_of, in_order, partner, successive
from flowgraph.fitting.data.table import Table
from flowgraph.fitting.data.times import Moments, Numbers
from flowgraph.fitting.data.unknown_columns import could_be_flag, flag_question
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.formats.tables.headings import words_of
from flowgraph.numerics import Array


def read_stays(numbers: Numbers, states: States, date_order: str | None) -> Stays:
    """The stays, in order of unit and time if the table has both."""
    table = numbers.table
    tails = states.read_filled(table, "from")
    fleet = fleet_of(table)
    settle_entry_and_stop(table, fleet)
    spans = Spans(numbers, date_order)
    low, high = bounds(numbers, spans.times())
    stays = Stays(
        tails=tails,
        heads=_heads(table, states, tails),
        low=low,
        high=high,
        counts=numbers.counts(),
        units=fleet.units if fleet else None,
        origins=np.arange(len(table)),
        places=table.places,
        covariates=numbers.covariates(),
    )
    stays = with_entry(table, stays, spans.entries())
    stays = _unstacked(table, stays, spans.start) or _flagged(numbers, stays)
    if (stays.heads == STILL_THERE).all():
        table.reading.understood.append("no stay has ended in a move")
    if not stays.counts.all():
        stays = stays.taken(stays.counts > 0)
    return spans.ordered(stays, fleet) if fleet and "start" in table else stays


def _heads(table: Table, states: States, tails: Array) -> Array:
    """The state that each stay moved to, or STILL_THERE."""
    if "to" not in table and "mode" in table:
        return heads_by_mode(table, states, tails)
    if "to" not in table:
        return np.full(len(table), STILL_THERE)
    heads = states.read(table, "to", end_words=("censored",))
    heads[heads == END] = STILL_THERE
    if words_of(table.named["to"].heading) == "state j" and (same := heads == tails).any():
        loops = same & states.has_branches(tails, heads)
        table.refuse(
            loops,
            "under SemiMarkov's headings this marks a censored stay, but the graph has such a "
            "move; head the columns from and to, with an empty to for a censored stay",
        )
        table.reading.understood.append(
            "took a move from a state to itself for a censored stay, as SemiMarkov does"
        )
        heads[same] = STILL_THERE
    return heads


def _unstacked(table: Table, rows: Stays, start: Array) -> Stays | None:
    """The stays, if the table is stacked."""
    flagged = "event" in table or "censored" in table
    if (rows.heads != STILL_THERE).all():
        if (made := events(table)) is None and "status" in table:
            made = events_in(table, "status") if _is_a_flag(table) else None
        if made is not None:
            stacks = Stacks.of(rows, start)
            if stacks.are_evident(made == 1, "trans" in table):
                table.refuse(np.isnan(made), "the flag is missing", "status")
                return stacks.unstacked(table, made == 1)
        else:
            _check_not_stacked(table, rows, start)
    if "status" in table and not flagged:
        raise table.header_error(flag_question(table.named["status"].heading))
    return None


def _is_a_flag(table: Table) -> bool:
    return "trans" in table or could_be_flag(table.named["status"])


def _check_not_stacked(table: Table, rows: Stays, start: Array) -> None:
    """Refuse a stacked table whose flag has a heading that we do not know, or was ignored."""
    flags = [x for x in table.columns if x not in table.named.values() and could_be_flag(x)]
    if not flags and "trans" not in table:
        return
    stacks = Stacks.of(rows, start)
    if stacks.are_evident(np.zeros(len(rows), bool), False) and (flags or rows.units is not None):
        raise table.header_error(
            "this table looks stacked, with a row for each move that a stay could end in; say "
            "which column has 1 for the move made, as in "
            + mapping_cure(flags[0].heading if flags else "its heading", "status")
        )


def _flagged(numbers: Numbers, stays: Stays) -> Stays:
    """The stays, censored where `to` is empty or a flag says so."""
    table, running = numbers.table, stays.heads == STILL_THERE
    high = censored(numbers, stays.low, stays.high, running, "an empty 'to'")
    if (ended := events(table)) is not None:
        flag = "event" if "event" in table else "censored"
        table.refuse(np.isnan(ended) & ~running, "the flag is missing", flag)
        table.refuse((ended == 1) & running, "the flag says that the stay ended, but 'to' is empty")
        running |= ended == 0
        high = censored(numbers, stays.low, high, running, "the flag")
    return replace(stays, heads=np.where(running, STILL_THERE, stays.heads), high=high)


_FLOAT_ERROR = 1e-12
# Some count a year as 365.25 days, and we as 365.
_CALENDAR_ERROR = 1e-3
_SAMPLE_VALUES = 1000  # values that show how a column was rounded
_MOST_DIGITS = 12


def _last_place(values: Array) -> Array:
    """The value of each number's last digit, if all have equal decimals or equal digits."""
    sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
    sample = sizes[:: len(sizes) // _SAMPLE_VALUES + 1]

    def digits(numbers: Array) -> int:
        fits = (np.allclose(numbers.round(n), numbers, 1e-14, 0) for n in range(_MOST_DIGITS))
        return next((n for n, fit in enumerate(fits) if fit), _MOST_DIGITS)

    # Round numbers such as 100 and 200 are no sign of rounding to one digit.
    significant = max(digits(sample / 10 ** np.floor(np.log10(sample))), 5)
    return np.maximum(10.0 ** -digits(sample), 10 ** (np.floor(np.log10(sizes)) - significant))


class Spans:
    """The `start` and the `stop` of the stays, which give their lengths and their order."""

    def __init__(self, numbers: Numbers, date_order: str | None) -> None:
        self.numbers, self.table = numbers, numbers.table
        if "stop" in self.table and not any(x in self.table for x in ("start", "time", "low")):
            raise self.table.header_error("a column 'stop' needs a column 'start'")
        self._dated_entry = "entry" in self.table and holds_dates(self.table.named["entry"])
        names = ("start", "stop", "entry") if self._dated_entry else ("start", "stop")
        self.moments = Moments(numbers, names, date_order)
        if not self.moments.dated and all(x in self.table for x in ("time", "start", "stop")):
            self._share_unit()
        self.start, self.stop = map(self.moments.column, ("start", "stop"))

    def _share_unit(self) -> None:
        """Under "Tstart, Tstop, years", the numbers show whether all three are in years."""
        time, start, stop = columns = [self.table.named[x] for x in ("time", "start", "stop")]
        if not time.unit or start.unit or stop.unit:
            return
        lengths, starts, stops = map(self.numbers.plain, columns)
        if lengths is None or starts is None or stops is None:
            return
        with np.errstate(invalid="ignore"):
            as_typed, converted = (
                np.nansum(np.abs(stops - starts - lengths * factor))
                for factor in (1, float(self.numbers.factor(time)))
            )
        start.unit = stop.unit = time.unit if as_typed < converted else self.numbers.unit.name or ""

    def _rounding(self, name: str, values: Array) -> Array | float:
        """How far rounding may have moved a column's values, in the model's unit."""
        if name not in self.table:
            return 0.0
        if name != "time" and self.moments.dated:
            known = values[~np.isnan(values)]
            step = next((x for x in (DAY, 60) if not (known % x).any()), 1)
            return step / 2 / self.moments.per_unit
        factor = float(self.numbers.factor(self.table.named[name]))
        return factor * _last_place(values / factor) / 2

    def times(self) -> Array:
        """Each row's `time`, or else its stop less its start; NaN if it has neither."""
        table, time = self.table, self.numbers.lengths("time")
        if "start" not in table or "stop" not in table:
            return time
        span = (self.stop - self.start) / self.moments.per_unit
        table.refuse(
            span < 0,
            lambda i: (
                f"the stay stops at {table.cell('stop', i)}, before it starts at "
                f"{table.cell('start', i)}"
            ),
        )
        if "low" not in table and "high" not in table:
            table.refuse(np.isnan(time) & np.isnan(self.start), "the start is missing", "start")
            table.refuse(
                np.isnan(time) & np.isnan(self.stop),
                "the stop is missing; for a stay still going on, give the end of observation",
                "stop",
            )
        self.check_agreement(time, span)
        return np.where(np.isnan(time), span, time)

    def check_agreement(self, time: Array, span: Array) -> None:
        """Refuse a `time` that differs from its stop less its start by more than their rounding."""
        table, miss = self.table, np.abs(span - time)
        if (miss > _FLOAT_ERROR * time).any():
            columns = (("time", time), ("start", self.start), ("stop", self.stop))
            slack = sum(self._rounding(name, values) for name, values in columns)
            table.refuse(
                miss > slack + time * (_CALENDAR_ERROR if self.moments.dated else _FLOAT_ERROR),
                lambda i: (
                    f"the time is {time[i]:.10g}, but from start to stop is {span[i]:.10g}; "
                    "correct one, or ignore a column, as with "
                    + mapping_cure(table.named["time"].heading, None)
                ),
            )

    def entries(self) -> Array:
        """Each row's `entry`, or NaN. A date is when the watch began, maybe before `start`."""
        if not self._dated_entry:
            return self.numbers.lengths("entry")
        self.table.refuse(np.isnan(self.start), "an entry that is a date needs a start", "entry")
        return np.maximum(self.moments.column("entry") - self.start, 0) / self.moments.per_unit

    def ordered(self, stays: Stays, fleet: Fleet) -> Stays:
        """The stays with their `begins`, sorted by unit and time."""
        table, rows, per_unit = self.table, stays.origins, self.moments.per_unit
        start, stop = self.start[rows], self.stop[rows]
        table.refuse(rows[np.isnan(start)], "the start is missing", "start")
        slack = _FLOAT_ERROR * np.abs(start)
        if (unstated := np.isnan(stop)).any():
            stop = np.where(unstated, start + stays.low * per_unit, stop)
            rounding = 2 * self._rounding("start", start) + self._rounding("time", stays.low)
            slack = slack + np.where(unstated, rounding * per_unit, 0)
        running = stays.heads == STILL_THERE
        order = in_order(fleet.units[rows], start, stop, running)
        earlier, later = successive(order, fleet.units[rows])
        waited = 0 * start if stays.entry is None else stays.entry * per_unit
        gap = start[later] + waited[later] * (1 + _FLOAT_ERROR) - stop[earlier]
        table.refuse(
            rows[later[gap < -slack[earlier]]],
            lambda i: (
                f"this stay of {fleet.called(fleet.units[i])} starts before the one in "
                f"{table.place(partner(i, rows[later], rows[earlier]))} has stopped"
            ),
        )
        same_state = (stays.tails[earlier] == stays.tails[later]) & (waited[later] == 0)
        # A stay that changes its covariates on the way is checked against the model.
        for values in stays.covariates.values():
            same_state &= values[earlier] == values[later]
        if (split := running[earlier] & same_state & (gap <= slack[earlier])).any():
            table.reading.notes.append(
                f"took {table.place(int(rows[later[split][0]]))} for a new stay, with its clocks "
                "started afresh, though it carries on from a censored stay in the same state; if "
                "they are one stay, give it one row"
            )
        return replace(stays, begins=self.moments.since_start(start)).taken(order)


def _groups(*keys: Array) -> tuple[Array, Array]:
    """A number for each row that is the same where the keys are, and its rank in that group."""
    order = in_order(*keys)
    new = np.zeros(len(order), bool)
    for key in keys:
        new[1:] |= key[order[1:]] != key[order[:-1]]
    groups, ranks, steps = np.empty_like(order), np.empty_like(order), np.arange(len(order))
    groups[order] = np.cumsum(new)
    ranks[order] = steps - np.maximum.accumulate(np.where(new, steps, 0))
    return groups, ranks


@dataclass
class Stacks:
    """The rows gathered into stays, as they would be if the table is stacked."""

    rows: Stays
    stay: Array  # of each row
    sizes: Array  # for each row, the rows of its stay
    full_sizes: Array  # for each row, the moves that the table has out of its state

    @classmethod
    def of(cls, rows: Stays, start: Array) -> Stacks:
        """Gather the rows that share a unit, a state and their times."""
        keys = [rows.tails, np.nan_to_num(start), rows.low, rows.high]
        keys += [] if rows.entry is None else [rows.entry]
        alike, _ = _groups(*([] if rows.units is None else [rows.units]), *keys)
        # Stays that look alike are told apart by their order.
        stay, _ = _groups(alike, _groups(alike, rows.heads)[1])
        width = int(rows.heads.max()) + 1
        moves = np.bincount(np.unique(rows.tails * width + rows.heads) // width)
        return cls(rows, stay, np.bincount(stay)[stay], moves[rows.tails])

    def are_evident(self, made: Array, numbered: bool) -> bool:
        """Whether the table is stacked. It is `numbered` if it has mstate's column `trans`."""
        if not (shared := self.sizes > 1).any():
            return numbered and bool((self.sizes == self.full_sizes).all())
        if numbered:
            return True
        if not (shared & ~made).any():
            return False
        if self.rows.units is None:  # plain stays may tie by chance
            return bool((self.sizes == self.full_sizes).all())
        return 2 * shared.sum() > (self.full_sizes > 1).sum()

    def unstacked(self, table: Table, made: Array) -> Stays:
        """A row for each stay: that of the move made, or else its first."""
        rows, stay = self.rows, self.stay
        order = np.lexsort((~made, stay))
        firsts = order[np.diff(stay[order], prepend=-1) > 0]
        kept = firsts[stay]
        table.refuse(
            made & (kept != np.arange(len(stay))),
            lambda i: (
                f"a stay ends in one move, but {table.place(int(kept[i]))} marks another as made"
            ),
        )
        table.refuse(
            self.sizes < self.full_sizes,
            lambda i: (
                f"the table is stacked, with {self.full_sizes[i]} rows for a stay in this "
                f"state, but this stay has {self.sizes[i]}; the rows of a stay must agree in "
                "unit and times"
            ),
        )
        table.refuse(
            rows.counts != rows.counts[kept],
            lambda i: (
                f"{table.place(partner(i, rows.origins, kept))} gives this stay another count"
            ),
        )
        for name, values in rows.covariates.items():
            table.refuse(
                values != values[kept],
                f"the rows of one stay must agree in {name}, which serves all its moves",
            )
        table.reading.understood.append(
            f"read {len(stay):,} stacked rows, one for each possible move, as {len(firsts):,} stays"
        )
        heads, high = np.where(made, rows.heads, STILL_THERE), np.where(made, rows.high, np.inf)
        return replace(rows, heads=heads, high=high).taken(np.sort(firsts))
