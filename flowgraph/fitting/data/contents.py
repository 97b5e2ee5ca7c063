"""What a column's cells look like, whatever its heading says.

A column may have a million different cells, so most of these judge by a sample.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import Any

from flowgraph.algebra.units import unit_named
from flowgraph.fitting.data.dates import DAY, clock_time, date_of
from flowgraph.fitting.data.table import Column, is_empty

_SAMPLE = 200  # rows
# SAP's codes for units of time, in German and as ISO has them, where they are not our names.
_UNIT_CODES = {
    **dict.fromkeys(("sek", "sekunden"), "s"),
    **dict.fromkeys(("minuten",), "min"),
    **dict.fromkeys(("std", "stunde", "stunden", "hur"), "h"),
    **dict.fromkeys(("tag", "tage"), "day"),
    **dict.fromkeys(("wch", "woche", "wochen", "wee"), "week"),
    **dict.fromkeys(("mon", "monat", "monate"), "month"),
    **dict.fromkeys(("jhr", "jahr", "jahre", "ann"), "yr"),
}
_HALF = re.compile(r"[ap]\.? ?m\.?", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:utc|gmt) ?(?:[+−-][0-9:.]{1,5})?|[+−-][01]?[0-9]:[0-9]{2}|[+−-][01][0-9][034][05]"
    r"|[ecmp][sd]t|[cew]es?t|me[sz]z?|bst|(?:europe|america|asia|africa|australia|pacific)/\w+",
    re.IGNORECASE,
)


def sample(column: Column) -> list[Any]:
    """Some of the cells that are not empty; none only if the column is empty."""
    rows = range(0, len(column), len(column) // _SAMPLE + 1)
    cells = [cell for cell in map(column.__getitem__, rows) if not is_empty(cell)]
    return cells or column.filled()[:_SAMPLE]


def mostly(column: Column, test: Callable[[Any], object]) -> bool:
    """Whether most cells pass a test. One slip must not hide what a column is."""
    cells = sample(column)
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def row_unit(cell: object) -> str | None:
    """The unit of time that a cell names, as "h" for "Hours" or for SAP's "STD"."""
    return unit_named(cell) or _UNIT_CODES.get(str(cell).strip().lower().rstrip("."))


def holds_dates(column: Column) -> bool:
    return column.kind == "M" or mostly(column, date_of)


def holds_whole_days(column: Column) -> bool:
    """Whether a column's dates lack a time of day."""
    dates = filter(None, map(date_of, sample(column)))
    return column.zone is not None or all(
        date.zone or not seconds % DAY for date in dates for seconds in date.readings.values()
    )


def holds_clock_times(column: Column) -> bool:
    """Whether the cells could be times of day. They could as well be lengths under 24 hours."""
    return column.kind in "Om" and mostly(column, _is_clock_time)


def _is_clock_time(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(re.match(r"\s*[0-9]{1,2}:[0-9]{2}", cell) or clock_time(cell))
    return isinstance(cell, datetime.time) or bool(clock_time(cell))


def holds_halves(column: Column) -> bool:
    """Whether the cells are AM and PM."""
    return column.kind == "O" and mostly(column, lambda x: _HALF.fullmatch(str(x).strip()))


def holds_offsets(column: Column) -> bool:
    """Whether the cells are offsets from UTC, or time zones."""
    return column.kind == "O" and mostly(column, lambda x: _OFFSET.fullmatch(str(x).strip()))
