"""What is known of each row's length of time: its bounds, and whether it had ended.

A time is held as an interval (low, high). The two are equal for a time that is known exactly, and
high is infinite for one that was still running, as a flag may say.
"""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from flowgraph.errors import ModelError
from flowgraph.fitting.data.contents import rows_with
from flowgraph.fitting.data.table import Table, is_empty, shown
from flowgraph.numerics import Array

if TYPE_CHECKING:
    from flowgraph.fitting.data.times import Numbers

_ANSWERS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), 1),
    **dict.fromkeys(("0", "false", "no", "n"), 0),
}
_RUNNING = frozenset(
    {"suspended", "suspension", "censored", "right censored", "survived", "survivor", "alive"}
    | {"running", "still running", "in service", "unfailed", "not failed", "no failure"}
)
# The event came before the time, or between the bounds.
_LEFT, _INTERVAL = ("left", "left censored"), ("interval", "interval censored")
# These mean the same under either heading.
_OUTCOMES = {
    **dict.fromkeys(("failed", "failure", "fail", "event", "arrived", "dead", "died"), 1),
    **dict.fromkeys(("exact", "uncensored", *_LEFT, *_INTERVAL), 1),
    **dict.fromkeys(("s", "c", "right", *_RUNNING), 0),
}


def _word(cell: object) -> str:
    text = re.sub(r"(?<=[a-z])[-_ ]*(?=censored)", " ", str(cell).strip().removeprefix("'").lower())
    return re.sub(r"(?<=[0-9])[.,]0*$", "", text).replace("un censored", "uncensored")


def is_outcome(cell: object) -> bool:
    """Whether a cell says in words what became of a time."""
    return _word(cell) in (*_OUTCOMES, "f")


def is_flag(cell: object) -> bool:
    return _word(cell) in _ANSWERS or is_outcome(cell)


def says_running(text: str) -> bool:
    """Whether a text says that a time was still running, wherever it may stand."""
    words = text.partition("(")[0].strip(" .").lower().replace("-", " ").replace("_", " ")
    return words in _RUNNING or words in ("susp", "cens")


def events_in(table: Table, name: str) -> Array:
    """1 where the column shows an event, 0 where the time was still running, and NaN if empty."""
    column = table.named[name]
    words = set(map(_word, column.distinct[0]))
    meanings = {word: x if name != "censored" else 1 - x for word, x in _ANSWERS.items()}
    meanings |= _OUTCOMES
    # F is false beside T, and failed beside S. As "not censored" it is an event either way.
    if name == "censored" or ("t" not in words and words & {"s", "c"}):
        meanings["f"] = 1
    elif "t" in words and not words & {"s", "c"}:
        meanings["f"] = 0

    def parse(cell: object) -> float:
        if (word := _word(cell)) in meanings:
            return meanings[word]
        if is_empty(cell):
            return math.nan
        if word == "f":
            raise ModelError(f"{shown(cell)} could mean failed or false; write 1 or 0")
        one, zero = "an event", "a time still running"
        if name == "censored":
            one, zero = zero, one
        raise ModelError(f"{shown(cell)} is not a flag; write 1 for {one} and 0 for {zero}")

    return table.parsed(column, parse)


def events(table: Table) -> Array | None:
    """`events_in` for the table's column `event` or `censored`; None if it has neither."""
    found = [events_in(table, name) for name in ("event", "censored") if name in table]
    if not found:
        return None
    table.refuse(np.abs(found[0] - found[-1]) == 1, "'event' and 'censored' contradict each other")
    return np.fmax(found[0], found[-1])


def bounds(numbers: Numbers, time: Array) -> tuple[Array, Array]:
    """Each row's low and high. Both are its `time`, unless a flag says that it came earlier."""
    table = numbers.table
    low, high = _stated_bounds(numbers, time)
    for name in (x for x in ("event", "censored") if x in table):
        column = table.named[name]
        left = rows_with(column, lambda cell: _word(cell) in _LEFT)
        within = rows_with(column, lambda cell: _word(cell) in _INTERVAL)
        table.refuse(
            within & (low == high),
            "the flag says that the time lies in an interval; give its ends as 'low' and 'high'",
            name,
        )
        table.refuse(
            left & (low > 0) & (low < high),
            "the flag says that the time is left-censored; give its bound as 'high', and no 'low'",
            name,
        )
        low = np.where(left, 0, low) if left.any() else low
    return low, high


def _stated_bounds(numbers: Numbers, time: Array) -> tuple[Array, Array]:
    table, timed = numbers.table, ~np.isnan(time)
    low, high = numbers.lengths("low"), numbers.lengths("high")
    bounded = ~(np.isnan(low) & np.isnan(high))
    table.refuse(~timed & ~bounded, "the time is missing", "time")
    if not bounded.any():
        return time, time
    table.refuse(
        timed & bounded & ~((low == time) & (high == time)),
        "this row has both a time and a low or a high; leave one of them empty",
    )
    table.refuse(
        low > high, lambda i: f"low is {table.cell('low', i)}, above high, {table.cell('high', i)}"
    )
    low, high = np.where(np.isnan(low), 0, low), np.where(np.isnan(high), np.inf, high)
    return np.where(timed, time, low), np.where(timed, time, high)


def censored(numbers: Numbers, low: Array, high: Array, running: Array, sign: str) -> Array:
    """The highs, made infinite where the time was still `running`.

    `sign` is what shows that, such as "the flag", for a message.
    """
    numbers.table.refuse(
        running & (low < high) & np.isfinite(high),
        f"{sign} says that the time was still running, but high says that it had ended; "
        "correct one of them",
    )
    return np.where(running, np.inf, high)
