"""The layouts of data, and which of a table's columns are which of ours.

A layout is one way to set data out: stays, a log of events, visits or totals. Each heading makes a
claim to one of the layout's names, with a rank for how sure it is. The surest claim to a name wins,
and a tie is an error. The columns that are left over go to `unknown_columns`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from flowgraph.algebra.units import unit_named
from flowgraph.errors import ModelError, argument, suggestion
from flowgraph.fitting.data.claims import (
    CHOSEN,
    EXACT,
    FALLBACK,
    GUESS,
    LAST_RESORT,
    SYNONYM,
    Claim,
    by_contents,
)
from flowgraph.fitting.data.contents import holds_clock_times, holds_dates
from flowgraph.fitting.data.table import AM_PM, TIME_OF_DAY, UTC_OFFSET, Column, ListPlaces, Table
from flowgraph.formats.tables.cells import quoted
from flowgraph.formats.tables.headings import (
    COMMON_SYNONYMS,
    END_FALLBACKS,
    END_SYNONYMS,
    NOTES,
    Vocabulary,
    likeliest,
    mentions,
    split_heading,
    words_of,
)
from flowgraph.formats.tables.scales import scale_of

# The columns that hold a length of time or a moment.
TIMES = ("time", "date", "low", "high", "start", "stop", "begin", "end", "entry")

_IN_ALL = {
    "id": "unit id, asset id, serial number, serial no, serial, patient id, subject id, ptnum, "
    "equipment id, machine id, device id, item id, component id, unit no, unit number, identifier, "
    "assetnum, asset number",
    **COMMON_SYNONYMS,
}
_LOOSE_IDS = (
    "unit, asset, patient, subject, machine, equipment, device, item, component, server, tag, sn"
)
_COUNT = {"count": "counts, frequency, freq, quantity, qty, number of units"}
_LENGTHS = {
    "low": "lower, lo, left, lower bound, lower limit, time low, low time, time lower, minimum, "
    "time minimum, minimum time, xl",
    "high": "upper, hi, right, upper bound, upper limit, time high, high time, time upper, max, "
    "maximum, time max, max time, xr",
    "event": "event observed, event flag, event indicator, arrived",
    "censored": "is censored, right censored",
    "mode": "failure mode, mode of failure",
    **_COUNT,
}
_CAUSES = "cause, failure cause, cause of failure"
_DURATIONS = "times, t, duration, durations, elapsed time, time elapsed, "
_PARTS = {
    AM_PM: "am or pm, meridiem",
    UTC_OFFSET: "gmt offset, tz offset, time zone offset, offset from utc, time zone, tz",
}
_SPAN_PARTS = {
    **_PARTS,
    **{f"start {part}": "" for part in (TIME_OF_DAY, AM_PM, UTC_OFFSET)},
    **{f"stop {part}": f"end {part}" for part in (TIME_OF_DAY, AM_PM, UTC_OFFSET)},
}
_ENTRIES = "late entry, entry age, age at entry"
_STARTS = "tstart, start time, start date, started, begin, begin date, begin time, "
_STOPS = (
    "tstop, stop time, stop date, stopped, end, end time, end date, ended, finish, finish date, "
    "finish time, "
)
_MOMENTS = {
    **_PARTS,
    "time": "times, t, event time, entry time, visit time, inspection time, time of day, "
    "operating time, running time, run time, elapsed time",
    "date": "dates, timestamp, datetime, date and time, event date, visit date, inspection date, "
    "when",
    "state": "states, new state, state entered, entered state, to state, observed state",
}


@dataclass(frozen=True, eq=False)
class Layout:
    """A table `needs` one column from each group. `fallbacks` serve if no other heading does."""

    title: str
    needs: tuple[tuple[str, ...], ...]
    vocabulary: Vocabulary
    fallbacks: Vocabulary = field(default_factory=lambda: Vocabulary({}))


def _layout(title: str, needs: str, synonyms: Mapping[str, str], **fallbacks: str) -> Layout:
    """`needs` has a word for each column that is needed, with "|" between alternatives."""
    groups = tuple(tuple(group.split("|")) for group in needs.split())
    vocabulary = Vocabulary({**synonyms, **_IN_ALL})
    return Layout(title, groups, vocabulary, Vocabulary({"id": _LOOSE_IDS, **fallbacks}))


STAYS = _layout(
    "a table of stays",
    "from to|mode time|low|high|stop",
    {
        # The ends have all the headings that a branch's have. Those listed here and below are
        # plain enough to tell stays from a log, and `_with_likeliest_ends` tries the rest.
        "from": END_SYNONYMS["from"] + ", source state, current state, start state, old state, "
        "previous state, state h, state i",
        "to": END_SYNONYMS["to"] + ", target state, next state, end state, new state, state j, "
        "destination state",
        "time": _DURATIONS + "sojourn, sojourn time, holding time, time in state, dwell time, "
        "length of stay, stay, time spent, exit age, age at exit",
        **_LENGTHS,
        "start": _STARTS + "entered, entry date",
        "stop": _STOPS + "exit, exit time, exit date",
        **_SPAN_PARTS,
        "entry": _ENTRIES + ", entry time",
        "status": "",
        "trans": "",
    },
    **{"from": "source, origin, state", "to": "target, destination, next"},
    mode=_CAUSES,
)
LOG = _layout(
    "a log of events",
    "state time|date",
    {
        **_MOMENTS,
        "begin": "observation start, start of observation, observed from",
        "end": "observation end, end of observation, observed until",
        "entry": _ENTRIES,
    },
    state="status, event, condition",
)
VISITS = _layout(
    "a table of visits", "id state time|date", {**_MOMENTS, **_COUNT}, state="status, condition"
)
TOTALS = _layout(
    "a table of totals",
    "time|low|high",
    {
        "time": _DURATIONS + "total time, lifetime, life, time to failure, ttf, failure time, "
        "survival time, time to event, operating time, running time, run time, exit, exit time, "
        "exit age, age at exit",
        **_LENGTHS,
        "entry": _ENTRIES + ", entry time",
    },
    mode=_CAUSES,
)
OUTAGES = _layout(
    "a list of outages",
    "start stop|time",
    {
        "start": _STARTS + "outage start, actual start, actstart, malfunct start, "
        "malfunction start",
        "stop": _STOPS + "outage end, actual finish, actfinish, malfunct end, malfunction end",
        **_SPAN_PARTS,
        f"start {TIME_OF_DAY}": "start malfn t",
        f"stop {TIME_OF_DAY}": f"end {TIME_OF_DAY}, malfunct end t",
        "time": _DURATIONS + "length, downtime, outage duration, repair time, time to repair, ttr, "
        "breakdown dur, breakdown duration",
        "state": "",
        "status": "order status, work order status, wo status, system status",
        # These number the rows, and so say nothing of the units.
        "order": "work order, wonum",
        "notification": "",
        "entry": "late entry",
    },
    start="from, date",
    stop="to, until",
)
LAYOUTS = {"stays": (STAYS, LOG), "visits": (VISITS,), "totals": (TOTALS,), "outages": (OUTAGES,)}

_LAST_RESORTS = ("age", "year", "month")


def mapping_cure(heading: str, name: str | None) -> str:
    """The argument that gives a column one of our names or ignores it, for a message."""
    return argument("columns", {heading: name})


def unit_word(heading: str) -> str:
    """The one word that names a unit of time, as in "hours to failure". A letter names none."""
    words = [x for x in words_of(heading).split() if len(x) > 1 and unit_named(x)]
    return words[0] if len(words) == 1 else ""


def _claim(cell: str, layout: Layout) -> Claim:
    words, after = split_heading(cell)
    word = unit_word(words)
    name, unit = layout.vocabulary.match(cell)
    if name:
        return Claim(name, EXACT if words == name else SYNONYM, unit)
    unit = after if scale_of(after) else word or after
    if words in _LAST_RESORTS:
        return Claim("time", LAST_RESORT, unit)
    if name := layout.fallbacks.match(cell)[0]:
        return Claim(name, FALLBACK, unit)
    if not word and not scale_of(after):
        return Claim(None, FALLBACK, unit)
    # A unit may stand for the word "time", as in "hours to failure" and "holding (h)".
    name = layout.vocabulary.match(words.replace(word, "time") if word else f"{words} time")[0]
    return Claim(name if name in TIMES else None, FALLBACK, unit)


def _with_likeliest_ends(cells: list[str], claims: list[Claim]) -> list[Claim]:
    """The claims, with an unknown column such as `src` for an end of the stays that has none."""
    claims = list(claims)
    free = {i: cells[i] for i, x in enumerate(claims) if x.name is None and x.rank != CHOSEN}
    for end, headings in END_FALLBACKS.items():
        is_missing = all(claim.name != end for claim in claims)
        if is_missing and (i := likeliest(headings, free)) is not None:
            claims[i] = Claim(end, GUESS)
    return claims


@dataclass
class Headings:
    """Reads the header of one `kind` of data. `used` gathers the keys of `columns` that it has.

    A column may stand for one of the model's `symbols`, and is then a covariate.
    """

    kind: str
    columns: Mapping[str, str | None]
    used: set[str] = field(default_factory=set)
    symbols: Collection[str] = ()

    def _is_symbol(self, name: str | None, layout: Layout) -> bool:
        return name in self.symbols and name not in layout.vocabulary.synonyms

    def _symbol_in(self, cell: str, layout: Layout) -> str | None:
        """The symbol that a heading names. Case and a unit do not count, but for one letter."""
        if self._is_symbol(cell, layout):
            return cell
        spellings = {words_of(cell), split_heading(cell)[0]}
        found = [x for x in self.symbols if len(x) > 1 and words_of(x) in spellings]
        found = found or [x for x in self.symbols if re.match(rf"{re.escape(x)} *[(\[]", cell)]
        return found[0] if len(found) == 1 and self._is_symbol(found[0], layout) else None

    def _chosen(self, cells: list[str], layout: Layout) -> dict[int, tuple[str, str | None]]:
        """The key in `columns` that names each cell, and the name that it gives."""
        found = {}
        for key, value in self.columns.items():
            with suppress(ModelError):  # the pair may be meant for another table
                symbol = value if self._is_symbol(value, layout) else None
                pair = {key: None if symbol else value}
                for i, name in layout.vocabulary.chosen(cells, pair).items():
                    found[i] = key, symbol or name
        return found

    def _claims(self, cells: list[str], layout: Layout) -> list[Claim]:
        plain = cells
        if any("max" in words_of(cell).split() for cell in cells):  # so min is not minutes
            plain = [re.sub(r"(?i)(?<![a-z(\[])min(?![a-z])", "minimum", x) for x in cells]
        claims = [_claim(cell, layout) for cell in plain]
        for i, cell in enumerate(cells):
            if symbol := self._symbol_in(cell, layout):
                claims[i] = Claim(symbol, EXACT if symbol == cell else SYNONYM, is_covariate=True)
        for i, (key, name) in self._chosen(cells, layout).items():
            unit = layout.vocabulary.match(self.columns[key] or "")[1]
            claims[i] = Claim(name, CHOSEN, unit or claims[i].unit, self._is_symbol(name, layout))
        return claims

    def _understood(self, cells: list[str]) -> tuple[Layout, list[Claim]]:
        """The layout that a header shows, and each cell's claim. Stays may come as a log."""
        layout = LAYOUTS[self.kind][0]
        claims = self._claims(cells, layout)
        if layout is not STAYS:
            return layout, claims
        claims = _with_likeliest_ends(cells, claims)
        ranks = {claim.name: claim.rank for claim in sorted(claims, key=lambda x: -x.rank)}
        if ranks.get("from", GUESS) < FALLBACK:
            return STAYS, claims
        as_log = self._claims(cells, LOG)
        log_states = {i for i, claim in enumerate(as_log) if claim.name == "state"}
        # Beside a log's column `state`, a heading such as `v` or `dst` is too little to go by.
        is_guess = ranks.get("to") == GUESS and any(claims[i].name == "from" for i in log_states)
        if log_states and ("from" not in ranks or "to" not in ranks or is_guess):
            return LOG, as_log
        return STAYS, claims

    def likely_names(self, cells: list[str]) -> list[str | None]:
        """The name that each cell claims, before the claims are weighed; None for no name."""
        return [None if x.name == NOTES else x.name for x in self._understood(cells)[1]]

    def score(self, cells: list[str]) -> int:
        """How much a row looks like a header."""
        return len(set(self.likely_names(cells)) - {None}) + mentions(cells, self.columns)

    def are_enough(self, cells: list[str]) -> bool:
        """Whether a sheet holds this kind of data. A workbook may have a sheet for each."""
        layout, claims = self._understood(cells)
        words, names = set(map(words_of, cells)), {claim.name for claim in claims}
        if layout is TOTALS and {"from", "state"} & words:
            return False
        if layout is LOG and "event" in words and not {"id", "date"} & names:
            return False  # time and event are rather totals
        return all(names.intersection(group) for group in layout.needs)

    def name_columns(self, table: Table) -> Layout:
        """Fill in the table's `named` and `unknown` columns, and return its layout."""
        cells = [column.heading for column in table.columns]
        layout, claims = self._understood(cells)
        self.used.update(key for key, _ in self._chosen(cells, layout).values())
        claims = by_contents(table.columns, claims, layout.vocabulary.synonyms)
        pairs = list(zip(table.columns, claims, strict=True))
        has_unknown = any(claim.name is None and claim.rank != CHOSEN for _, claim in pairs)
        table.chosen = [column for column, claim in pairs if claim.rank == CHOSEN]
        table.notes = [x for x, y in pairs if y.name == NOTES and y.rank != CHOSEN]
        # pandas writes its index with no heading, and reads it back as "Unnamed: 0".
        table.notes = [x for x in table.notes if words_of(x.heading) != "unnamed 0"]
        ranks: dict[str, int] = {}
        for column, (name, rank, unit, is_covariate) in sorted(
            pairs, key=lambda pair: pair[1].rank
        ):
            if name == NOTES or (name is None and rank == CHOSEN):
                continue
            is_beaten = name in ranks and ranks[name] < rank
            if name is None or is_beaten or (rank == LAST_RESORT and has_unknown):
                table.unknown.append(column)
                continue
            taken = table.covariates if is_covariate else table.named
            if name in ranks:
                raise _rivals(table, taken[name], column, name)
            taken[name], ranks[name] = column, rank
            _set_unit(table, column, unit)
        if "time" in table and "date" in table and not holds_clock_times(table.named["time"]):
            if ranks["time"] == ranks["date"]:
                raise _rivals(table, table.named["time"], table.named["date"], "time")
            table.unknown.append(table.named.pop(max("time", "date", key=ranks.__getitem__)))
        return layout


def _rivals(table: Table, one: Column, other: Column, name: str) -> ModelError:
    if one.heading == other.heading:
        return table.header_error(f"the column {one.heading!r:.40} comes twice; leave one out")
    if holds_dates(one) != holds_dates(other):
        day, clock = (one, other) if holds_dates(one) else (other, one)
        return table.header_error(
            f"both {quoted([one.heading, other.heading])} could be the column {name!r}. If "
            f"{clock.heading!r:.40} is the time of day of {day.heading!r:.40}, write it as 14:30; "
            f"to ignore it, pass {mapping_cure(clock.heading, None)}"
        )
    return table.header_error(
        f"both {quoted([one.heading, other.heading])} could be the column {name!r}; to ignore one, "
        f"pass {mapping_cure(other.heading, None)}"
    )


def _set_unit(table: Table, column: Column, unit: str) -> None:
    """Give a column its heading's unit, which must agree with any from a row of units."""
    own, below = scale_of(unit), scale_of(column.unit)
    if own and below and own != below:
        raise table.header_error(
            f"the heading says {unit} and the row under it {column.unit}; keep one"
        )
    column.unit = column.unit if below else unit


def check_needed(table: Table, layout: Layout) -> None:
    """Refuse a table that lacks a column which its layout needs."""
    for group in layout.needs:
        if any(name in table for name in group):
            continue
        others = [column.heading for column in table.unknown]
        if "to" in group and isinstance(table.places, ListPlaces) and not others:
            continue  # a dict may leave it out
        slips = [x for x in others if layout.vocabulary.misspelt(x) in group] or others
        cure = mapping_cure(slips[0] if len(slips) == 1 else "its heading", group[0])
        also = "; a log of events needs 'state' and 'time' or 'date'" if "from" in group else ""
        raise table.header_error(
            f"{layout.title} needs a column {group[0]!r}{also}. The headings are "
            f"{quoted([x.heading for x in table.columns], 12)}; add it, or pass {cure}"
        )


def unused_pair(key: str, name: str | None, tables: list[tuple[Table, Layout]]) -> ModelError:
    """Why a pair of `columns` has served no table."""
    cells = list(dict.fromkeys(x.heading for table, _ in tables for x in table.columns))
    names = list(dict.fromkeys(x for _, layout in tables for x in layout.vocabulary.synonyms))
    if mentions(cells, {key: None}):
        return ModelError(
            f"{argument('columns')} calls {key!r:.60} {name!r:.60}, which is none of the names for "
            "these data."
            f"{suggestion(name, set(names) - {name})} They are {', '.join(names)}"
        )
    return ModelError(
        f"{argument('columns')} names {key!r:.60}, but the data have no such heading."
        f"{suggestion(key, cells)} The headings are {quoted(cells, 20)}"
    )
