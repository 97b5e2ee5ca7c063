"""Late entry: the part of a row's time that had passed before anyone watched."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from flowgraph.fitting.data.columns import mapping_cure
from flowgraph.fitting.data.names import Fleet
from flowgraph.fitting.data.table import Table
from flowgraph.fitting.observations import Timed
from flowgraph.formats.tables.headings import split_heading
from flowgraph.numerics import Array
from flowgraph.words import counted

_Timed = TypeVar("_Timed", bound=Timed)

# Converting units may move a time by this share of itself.
_FLOAT_ERROR = 1e-12


def filled_entries(table: Table, entry: Array) -> Array:
    """The entries, with 0 for an empty one."""
    if "entry" in table and (empty := int(np.isnan(entry).sum())):
        table.reading.understood.append(
            f"took an empty {table.named['entry'].heading!r} for 0, in {counted(empty, 'case')}"
        )
    return np.nan_to_num(entry)


def with_entry(table: Table, rows: _Timed, entry: Array) -> _Timed:
    """The rows of a table with their entries. An interval can begin no earlier than its entry."""
    entry, low, high = filled_entries(table, entry), rows.low, rows.high
    if not entry.any():
        return rows
    is_between = (low < high) & (high < np.inf)
    last = np.where(is_between, high, low)
    table.refuse(
        np.where(is_between, entry >= high, entry > low * (1 + _FLOAT_ERROR)),
        lambda i: (
            f"the entry, {entry[i]:.10g}, is {'after' if entry[i] > last[i] else 'at'} the "
            f"{'end of the interval' if is_between[i] else 'time'}, {last[i]:.10g}. Both count "
            "from the true start, so if the time is only the part that was watched, add the entry "
            "to it"
        ),
        "entry",
    )
    table.reading.understood.append(
        f"took {table.named['entry'].heading!r} for the time already spent when the watch began"
    )
    entry = np.minimum(entry, last)
    return replace(rows, low=np.maximum(low, entry), entry=entry)


def settle_entry_and_stop(table: Table, fleet: Fleet | None) -> None:
    """Rename the columns of stays that have an `entry` and a `stop`, but no `start`.

    They may be the moments at which a stay began and ended, or the ages at which a watch did. The
    headings entry and exit are usual for both, so they count as moments, with a warning unless
    more shows that they are.
    """
    named = table.named
    if "entry" not in table or "stop" not in table or "start" in table:
        return
    entry, stop = named["entry"].heading, named["stop"].heading
    has_lengths = any(name in table for name in ("time", "low", "high"))
    if split_heading(entry)[0] not in ("entry", "entry time") and not has_lengths:
        named["time"] = named.pop("stop")
        return
    named["start"] = named.pop("entry")
    has_histories = fleet is not None and len(fleet.names) < len(table)
    if has_lengths or has_histories:
        return
    is_usual = "exit" in split_heading(stop)[0]
    (table.reading.notes if is_usual else table.reading.understood).append(
        f"took each stay to begin anew at {entry!r}, and to last until {stop!r}. If these are the "
        f"ages at which a unit came under watch and left it, pass {mapping_cure(stop, 'time')}; "
        f"if not, {mapping_cure(entry, 'start')}"
    )
