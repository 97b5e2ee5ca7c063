"""The columns that are not ours. None is dropped in silence, unless it is plainly free text.

Most get a warning. But to ignore a column of units, times of day, censoring flags, counts or ages
at entry would give a wrong fit, so each goes through `_CHECKS`, which look at its heading and its
cells. A check returns the question that the user must answer with ``columns=``, or None.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from keyword import iskeyword

import numpy as np

from flowgraph.algebra.units import in_formulas
from flowgraph.errors import argument
from flowgraph.fitting.data import contents
from flowgraph.fitting.data.censoring import events, is_flag, is_outcome, says_running
from flowgraph.fitting.data.claims import is_headed_as_clock
from flowgraph.fitting.data.columns import (
    LOG,
    OUTAGES,
    STAYS,
    TOTALS,
    VISITS,
    Layout,
    mapping_cure,
)
from flowgraph.fitting.data.table import AM_PM, TIME_OF_DAY, UTC_OFFSET, Column, Table, shown
from flowgraph.formats.tables.cells import quoted
from flowgraph.formats.tables.headings import split_heading, words_of
from flowgraph.formats.tables.reader import note_ignored, note_renamed
from flowgraph.numerics import Array

_FLAG = re.compile(
    r"(.* )?(status|flag|cens|censor\w*|event|suspen\w+|ongoing|complete\w*)( .*)?"
    r"|c|delta|dead|death|died|fail\w*|observed"
)
_COUNT = re.compile(
    r"n|num|number|weights|units|(n|no|num|number) (of|in|units|fail\w*)( .*)?"
    r"|(.* )?(counts?|qty|quantity|freq|frequency|anzahl)( .*)?"
)
_ENTRY = re.compile(
    r"(.* )?(entry|entered|trunc\w*|truntime)( .*)?|t ?0|tl|tr|t?start( time)?"
    r"|(start\w*|initial) age|age (at|when) .*"
)
_KIND_OF_ROW = re.compile(r"cens|censor\w*|obstype|exact")
# Ages at entry never exceed their times. Below this chance, that is no accident.
_UNLIKELY = 0.1


def could_be_flag(column: Column) -> bool:
    return contents.all_are(column, is_flag)


def flag_question(heading: str) -> str:
    return (
        f"the column {heading!r:.40} could say which times are censored, and tools disagree on "
        f"how. Pass {mapping_cure(heading, 'event')} if 1 marks an event, "
        f"{mapping_cure(heading, 'censored')} if 1 marks a time still running, or "
        f"{mapping_cure(heading, None)} to ignore it"
    )


def _words(column: Column) -> str:
    return split_heading(column.heading)[0]


def _question(column: Column, looks: str, name: str | None = None, when: str = "if so") -> str:
    """What a column `looks` like, and the cures: to give it a `name`, or to ignore it."""
    use = f"{mapping_cure(column.heading, name)} {when}, or " if name else ""
    ignore = mapping_cure(column.heading, None)
    return f"the column {column.heading!r:.40} {looks}. Pass {use}{ignore} to ignore it"


@dataclass
class _Known:
    """What the named columns have told, against which the others are judged."""

    table: Table
    layout: Layout
    is_state: Callable[[str], bool]

    def lacks(self, name: str) -> bool:
        """Whether the table could have a column of this name, and has none."""
        return name in self.layout.vocabulary.synonyms and name not in self.table

    def is_headed(self, column: Column, pattern: re.Pattern[str], *names: str) -> bool:
        """Whether a heading fits a pattern, or is a slip for one of our `names`."""
        slip = self.layout.vocabulary.misspelt(column.heading)
        return bool(pattern.fullmatch(_words(column))) or slip in names

    def dates_without(self, part: str) -> dict[str, Column]:
        """The columns of dates that lack a time of day, an AM or PM, or an offset."""
        table, found = self.table, {}
        for name in ("start", "stop", "date", "time"):
            column = table.named.get(name)
            if column is None or table.beside(name, part) or not contents.holds_dates(column):
                continue
            if part != TIME_OF_DAY or contents.holds_whole_days(column):
                found[name] = column
        return found

    @property
    def has_flag(self) -> bool:
        return any(name in self.table for name in ("event", "censored", "status"))

    @cached_property
    def running(self) -> Array:
        """The rows that are known to be censored."""
        table, named = self.table, self.table.named
        found = np.zeros(len(table), bool) if (ended := events(table)) is None else ended == 0
        for column in (named[name] for name in ("to", "mode") if name in table):
            found |= column.empty() | self.said_running(column)
        if "high" in table and "time" not in table:
            found |= named["high"].empty()
        return found

    def said_running(self, column: Column) -> Array:
        """The rows in which a column has a word such as "Suspended"."""
        return contents.rows_with(column, lambda x: says_running(x) and not self.is_state(x))

    @property
    def shows_censoring(self) -> bool:
        """Whether the table has its own way to say which times are censored."""
        to = self.table.named.get("to")
        is_semi_markov = to is not None and words_of(to.heading) == "state j"
        return self.has_flag or "high" in self.table or is_semi_markov or bool(self.running.any())


def _ends_in_totals(known: _Known, column: Column) -> str | None:
    if known.layout is not TOTALS or _words(column) not in ("from", "to"):
        return None
    return (
        f"the column {column.heading!r:.40} suggests stays; pass the table as "
        f"{argument('stays')}, or {mapping_cure(column.heading, None)} to ignore it"
    )


def _units(known: _Known, column: Column) -> str | None:
    time = known.table.named.get("time")
    follows_time = time is not None and column.index == time.index + 1
    is_headed = follows_time and contents.has_unit_heading(column) and column.kind == "O"
    if not contents.holds_units(column):
        is_other = is_headed and not contents.holds_numbers(column) and _words(column) != "unit"
        if (is_other or contents.holds_usage_units(column)) and len(column.filled()) > 1:
            looks = f"has {quoted(column.filled(), 3)}, which cannot be converted"
            return _question(column, f"{looks}; if they are the times' units, bring all to one")
        return None
    looks = f"could give each row's unit of time, as it has {quoted(column.filled(), 3)}"
    if known.lacks("id") and _words(column) == "unit":
        names = f"if so, {mapping_cure(column.heading, 'id')} if it names equipment"
        return _question(column, looks, "time unit", names)
    return _question(column, looks, "time unit" if known.lacks("time unit") else None)


_PARTS = {
    TIME_OF_DAY: (contents.holds_clock_times, "times of day"),
    AM_PM: (contents.holds_halves, "the AM and PM of a time"),
    UTC_OFFSET: (contents.holds_offsets, "offsets from UTC"),
}


def _part_of_moment(known: _Known, column: Column) -> str | None:
    """A time of day, AM and PM, or an offset from UTC, that has found no date to go with."""
    part = next((part for part, (holds, _) in _PARTS.items() if holds(column)), None)
    if part is None:
        return None
    looks, dates = f"could hold {_PARTS[part][1]}", known.dates_without(part)
    as_lengths = ""
    if part == TIME_OF_DAY and known.lacks("time") and "date" not in known.table:
        looks += ", or lengths of time"
        as_lengths = f", {mapping_cure(column.heading, 'time')} if they are lengths"
    if not dates and as_lengths:
        return _question(column, looks, "time", "if they are lengths")
    if not dates:
        return _question(column, f"{looks}, but there are no dates that lack them")
    # The dates that it goes with are likeliest to stand just before it.
    name = min(dates, key=lambda x: (column.index - dates[x].index) % len(known.table.columns))
    role = f"{name} {part}" if name in ("start", "stop") else part
    return _question(
        column, looks, role, f"if it goes with {dates[name].heading!r:.40}{as_lengths}"
    )


def _clock_in_numbers(known: _Known, column: Column) -> str | None:
    """8.30 may be half past eight or 8.3 hours, and 830 has lost its zeros."""
    dates = known.dates_without(TIME_OF_DAY).values()
    if not contents.holds_numbers(column) or not any(is_headed_as_clock(column, x) for x in dates):
        return None
    return _question(column, "could hold times of day; if so, write them as 14:30")


def _flag_of_moments(known: _Known, column: Column) -> str | None:
    """A column such as msm's `obstype`, whose job an argument does here."""
    instead = {
        LOG: f"{argument('end')}, or a last row 'end', says until when a unit was watched",
        VISITS: f"{argument('exact')} says which entries are timed exactly",
        OUTAGES: "an outage that was still going on has an empty end",
    }
    if known.layout not in instead:
        return None
    is_suspect = _KIND_OF_ROW.fullmatch(_words(column)) or known.said_running(column).any()
    return (
        _question(column, f"has no meaning here, as {instead[known.layout]}")
        if is_suspect
        else None
    )


def _censoring_words(known: _Known, column: Column) -> str | None:
    """Words such as "Suspended", in rows that nothing else shows to be censored."""
    if known.layout not in (STAYS, TOTALS) or not (rows := known.said_running(column)).any():
        return None
    if "status" in known.table or not (rows := rows & ~known.running).any():
        return None
    row = int(rows.argmax())
    word = shown(column[row])
    looks = f"has {word} in {known.table.place(row)}, which nothing else shows to be censored"
    if known.lacks("event") and contents.all_are(column, is_outcome):
        return _question(column, looks, "event", "if it says which times are")
    name = "mode" if known.lacks("mode") else None
    return _question(column, looks, name, f"if {word} marks a time still running")


def _kinds_of_censoring(known: _Known, column: Column) -> str | None:
    """Left, Right and Interval. Without the last, beside stays, they are rather two sides."""
    if known.has_flag or not known.lacks("event") or not contents.all_are(column, is_outcome):
        return None
    kinds = {words_of(str(cell)).split()[0] for cell in column.filled()}
    if "interval" not in kinds and not (known.layout is TOTALS and kinds & {"left", "right"}):
        return None
    return _question(column, "could say how each time is censored", "event")


def _censoring_flag(known: _Known, column: Column) -> str | None:
    table = known.table
    has_only_bounds = "high" in table and "time" not in table
    if known.layout not in (STAYS, TOTALS) or known.has_flag or has_only_bounds:
        return None
    marks = len(contents.few_marks(column))
    if 0 < marks <= 3 and known.is_headed(column, _FLAG, "event", "censored"):
        # "Failures" is headed like a flag, but may be a count.
        is_likely = not _words(column).startswith("fail")
        has_codes = known.layout is TOTALS or contents.holds_whole_numbers(column)
        if could_be_flag(column) or (is_likely and has_codes):
            return flag_question(column.heading)
    is_suspect = could_be_flag(column) and (marks > 1 or known.layout is TOTALS)
    return flag_question(column.heading) if is_suspect and not known.shows_censoring else None


def _two_marks(known: _Known, column: Column) -> str | None:
    """A tick in some rows, or ja and nein, where no time is censored. In stays only the tick."""
    if known.layout not in (STAYS, TOTALS) or column in known.table.notes or known.shows_censoring:
        return None
    if column.kind != "O" or contents.holds_numbers(column) or contents.holds_dates(column):
        return None
    marks = contents.few_marks(column)
    is_tick = len(marks) == 1 and column.empty().any()
    if not is_tick and not (known.layout is TOTALS and len(marks) == 2 < len(column)):
        return None
    return _question(
        column,
        f"has only {quoted(marks)}, and so could say which times are censored; if so, head it "
        "'event', with 1 for an event and 0 for a time still running",
    )


def _count(known: _Known, column: Column) -> str | None:
    words = _words(column)
    if "count" in known.table or not contents.holds_whole_numbers(column):
        return None
    if not known.lacks("count"):
        looks = f"could be a count, but {known.layout.title} has a row for each event"
        return _question(column, looks) if words == "count" else None
    is_suspect = known.is_headed(column, _COUNT, "count")
    if known.layout is TOTALS:
        # A patient's weight is a covariate, but beside totals it may be a row's.
        is_suspect |= words == "weight" or (words.startswith("fail") and "event" not in known.table)
    if known.layout is not VISITS and column not in known.table.covariates.values():
        is_bare = known.layout is TOTALS and not known.shows_censoring
        is_suspect |= contents.could_be_counts(column, is_bare)
    if not is_suspect:
        return None
    when = "if it says how often each row was seen"
    return _question(column, "could be a count or a flag", "count", when)


def _late_entry(known: _Known, column: Column) -> str | None:
    if not known.lacks("entry") or not contents.holds_numbers(column):
        return None
    if not known.is_headed(column, _ENTRY, "entry"):
        time = known.table.named.get("time") if known.layout is not LOG else None
        if time is None or contents.chance_of_being_below(column, time) > _UNLIKELY:
            return None
    looks = "suggests units that were watched only from some age on"
    when = "if it is that age"
    if known.layout is not LOG:
        when += " and the times include it"
    return _question(column, looks, "entry", when)


_CHECKS = (
    _ends_in_totals,
    _units,
    _part_of_moment,
    _clock_in_numbers,
    _flag_of_moments,
    _censoring_words,
    _kinds_of_censoring,
    _censoring_flag,
    _two_marks,
    _late_entry,
    _count,
)


def _check_covariates(known: _Known) -> None:
    """A scale c or an exponent n may be named as a flag or a count by chance."""
    table = known.table
    for symbol, column in table.covariates.items():
        is_flagged = _FLAG.fullmatch(_words(column)) and _censoring_flag(known, column)
        if column not in table.chosen and (question := is_flagged or _count(known, column)):
            raise table.header_error(
                f"{question}. If it gives the symbol {symbol} its values, pass "
                + mapping_cure(column.heading, symbol)
            )


def _idle_names(table: Table) -> list[str]:
    """The columns that have one of our names, but serve only beside another which is missing."""
    moments = (table.named[x] for x in ("start", "stop", "date", "time") if x in table)
    idle = []
    if not any(map(contents.holds_dates, moments)):
        idle += [x for x in table.named if x.endswith((AM_PM, UTC_OFFSET))]
    if "status" in table and ("event" in table or "censored" in table):
        idle.append("status")
    return idle


def _symbol_for(heading: str, layout: Layout) -> str:
    """A name that a model could have for a column: its own, if that is fit for a symbol."""
    name = split_heading(heading)[0].replace(" ", "_")
    is_taken = name in layout.vocabulary.synonyms or in_formulas(name) or iskeyword(name)
    return name if re.fullmatch("[a-z][a-z0-9_]{1,20}", name) and not is_taken else "x"


def _how_to_use(known: _Known, columns: list[Column]) -> str:
    """A way to use one of the columns, as a covariate or under one of our names."""
    if column := next(filter(contents.holds_numbers, columns), None):
        symbol = _symbol_for(column.heading, known.layout)
        cure = argument("columns", {column.heading: symbol}, in_note=True)
        return (
            f"To use {column.heading!r:.40} row by row, write {symbol} in the model's rates or laws"
            + (f" and pass {cure}" if symbol == "x" != column.heading else "")
        )
    meanings = {"id": "the equipment", "mode": "modes of failure"}
    names = [name for name in meanings if known.lacks(name)]
    if names and (column := next(filter(contents.holds_names, columns), None)):
        cures = (
            f"{meanings[x]}, pass {argument('columns', {column.heading: x}, in_note=True)}"
            for x in names
        )
        return f"If {column.heading!r:.40} names " + "; if ".join(cures)
    return (
        f"To use {columns[0].heading!r:.40}, fit each of its groups apart, or code it in numbers "
        "under the name of a symbol in the model"
    )


def _warning(known: _Known, columns: list[Column]) -> str:
    headings = list(dict.fromkeys(column.heading for column in columns))
    noun, them = ("column", "it") if len(headings) == 1 else ("columns", "them")
    return (
        f"ignored the {noun} {quoted(headings, len(headings))}. {_how_to_use(known, columns)}. "
        f"To dismiss {them}, pass {argument('columns', dict.fromkeys(headings), in_note=True)}"
    )


def check_unknown(table: Table, layout: Layout, is_state: Callable[[str], bool]) -> None:
    """Refuse a column that could change the meaning, and warn of the others that are not used."""
    known = _Known(table, layout, is_state)
    idle = [table.named.pop(x) for x in _idle_names(table)]
    idle = [x for x in idle if x not in table.chosen]
    others = [x for x in (*table.unknown, *idle, *table.notes) if contents.sample(x)]
    for column in sorted(others, key=lambda x: not _FLAG.fullmatch(words_of(x.heading))):
        for check in _CHECKS:
            if question := check(known, column):
                raise table.header_error(question)
    _check_covariates(known)
    if table.unknown and "low" in table and "high" not in table:
        raise table.header_error(
            f"there is a column 'low' but no 'high'; pass {mapping_cure('its heading', 'high')}, "
            "or add an empty one"
        )
    used = {**table.named, **table.covariates}
    if layout is STAYS and "start" in table and "stop" not in table and "id" not in table:
        others += [x for x in [used.pop("start")] if x not in table.chosen]  # it orders nothing
    note_renamed(
        table.reading, [(x.heading, y) for y, x in used.items() if _words(x) != words_of(y)]
    )
    warned = [x for x in others if not contents.is_free_text(x, x in table.notes)]
    if warned:
        table.reading.notes.append(_warning(known, sorted(warned, key=lambda x: x.index)))
    unused = [x.heading for x in table.columns if x not in (*used.values(), *warned)]
    note_ignored(table.reading, warned=[], mentioned=unused)
