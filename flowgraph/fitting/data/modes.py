"""A column of modes of failure, which says by which of a state's branches each time ended.

A mode names the state that a branch leads to, or the branch's key. A word such as "Suspended"
in its place marks a time that was still running.
"""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from flowgraph.errors import argument
from flowgraph.fitting.data.censoring import events, is_flag, says_running
from flowgraph.fitting.data.columns import mapping_cure
from flowgraph.fitting.data.contents import all_are, rows_with
from flowgraph.fitting.data.names import States, spelling_of
from flowgraph.fitting.data.table import Table, is_empty
from flowgraph.fitting.observations import STILL_THERE, Stays, Timed, Totals
from flowgraph.formats.tables.cells import quoted
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.numerics import Array

_MAYBE_RUNNING = ("0", "s", "ok", "no", "good", "working")


def _ways_out(states: States, tail: int) -> dict[str, tuple[int, str]]:
    """What a mode may be called, with its head, and its key if it has parallel branches."""
    graph, ways = states.graph, {}
    onward = graph.succ[states.names[tail]]
    for head, parallel in onward.items() if graph.is_multigraph() else ():
        # The keys 0, 1, ... are networkx's own, and say nothing of the user's modes.
        for key in parallel if list(parallel) != list(range(len(parallel))) else ():
            ways[spelling_of(key)] = states.numbers[head], repr(key) if len(parallel) > 1 else ""
    return ways | {spelling_of(head): (states.numbers[head], "") for head in onward}


def _named_ways(table: Table, states: States, tails: Array, rows: Array) -> tuple[Array, Array]:
    """The head and the key that each of some rows' modes names; else STILL_THERE and ""."""
    cells, codes = table.named["mode"].distinct
    sources, ranks = np.unique(tails, return_inverse=True)
    spellings = [spelling_of(cell) for cell in cells]
    ways = [_ways_out(states, tail) for tail in sources.tolist()]
    found = [own.get(x, (STILL_THERE, "")) for own in ways for x in spellings]
    heads, keys = map(np.array, zip(*found, strict=True))
    chosen = ranks * len(cells) + codes[rows]
    return heads[chosen], keys[chosen]


def _running(table: Table, states: States) -> Array:
    column = table.named["mode"]
    return rows_with(column, lambda cell: says_running(cell) and not states.is_named(cell))


def heads_by_mode(table: Table, states: States, tails: Array) -> Array:
    """Where each stay moved to, in a table whose modes stand in for a column `to`."""
    heads, _ = _named_ways(table, states, tails, np.arange(len(table)))
    ended = ~_running(table, states) & ~table.named["mode"].empty()
    for tail in np.unique(tails[ended]).tolist():
        if len(onward := list(states.graph.succ[states.names[tail]])) == 1:
            heads[ended & (tails == tail)] = states.numbers[onward[0]]
    _refuse_unnamed(table, np.flatnonzero(ended & (heads == STILL_THERE)))
    return heads


def _refuse_unnamed(table: Table, rows: Array) -> None:
    column = table.named["mode"]

    def message(row: int) -> str:
        what = (
            "is missing" if is_empty(column[row]) else f"{table.cell('mode', row)} is no branch's"
        )
        return (
            f"the mode {what}; write the state that the branch leads to, or its key, or "
            "'censored' for a time still running"
        )

    table.refuse(rows, message, "mode")


def _censored(table: Table, states: States, rows: Timed) -> Array:
    """The rows' highs, made infinite where the mode says that the time was still running."""
    column, origins = table.named["mode"], rows.origins
    running = _running(table, states)[origins] & (rows.high < np.inf)
    flags = events(table)
    is_contradicted = (rows.low < rows.high) | (flags is not None)
    table.refuse(
        origins[running & is_contradicted],
        "the mode says that the time was still running, but the rest of the row says that it had "
        f"ended; correct one, or pass {mapping_cure(column.heading, None)}",
    )
    if isinstance(rows, Totals) and flags is None and "high" not in table:
        _refuse_codes(table, states)
        table.refuse(
            origins[column.empty()[origins]],
            "the mode is missing, and no column 'event' says whether this time had ended; write "
            f"'censored' if it had not, or pass {mapping_cure(column.heading, None)} if all had",
            "mode",
        )
    if running.any():
        words = quoted(list(dict.fromkeys(column[i] for i in origins[running][:100].tolist())))
        table.reading.understood.append(f"took the mode {words} for a time still running")
    return np.where(running, np.inf, rows.high)


def _refuse_codes(table: Table, states: States) -> None:
    """Refuse a mode such as 0, which often stands for no failure, where no flag says."""
    column = table.named["mode"]
    cells, codes = column.distinct
    doubted = [spelling_of(x) in _MAYBE_RUNNING and not states.is_named(x) for x in cells]
    cure = mapping_cure(column.heading, "event")
    as_flag = f"pass {cure}" if all_are(column, is_flag) else "write 'censored' in its place"
    table.refuse(
        np.array(doubted)[codes],
        lambda i: (
            f"the mode {table.cell('mode', i)} could mark a time still running. If so, {as_flag}; "
            "if not, add a column 'event'"
        ),
        "mode",
    )


def _sole_source(states: States) -> int | None:
    """The source, if every move out of it arrives, so that a total is one stay there."""
    graph = states.graph
    start = list(resolve_source(graph, None))
    arrives = len(start) == 1 and set(graph.succ[start[0]]) <= set(resolve_target(graph, None))
    return states.numbers[start[0]] if arrives else None


def _warn_of_pooling(table: Table, rows: Array) -> None:
    column = table.named["mode"]
    cells, codes = column.distinct
    modes = [str(cells[i]) for i in np.unique(codes[rows]).tolist() if not is_empty(cells[i])]
    if modes and column not in table.chosen:
        cure = argument("columns", {column.heading: "mode"}, in_note=True)
        table.reading.notes.append(
            f"counted {quoted(modes, 10)} in the column {column.heading!r:.40} as events like any "
            "other, since no branch is named so. To fit a mode apart, give it a branch of its own, "
            f"with the mode as its key or as the state that it leads to. Otherwise pass {cure}"
        )


def _as_stays(table: Table, states: States, totals: Totals) -> Stays | Totals:
    """Totals as stays in the source, if their modes name its competing branches."""
    ended, origins = totals.high < np.inf, totals.origins
    if (source := _sole_source(states)) is None:
        _warn_of_pooling(table, origins[ended])
        return totals
    tails = np.full(len(totals), source)
    heads = np.where(ended, _named_ways(table, states, tails, origins)[0], STILL_THERE)
    if (heads == STILL_THERE).all() or states.graph.out_degree(states.names[source]) == 1:
        _warn_of_pooling(table, origins[ended & (heads == STILL_THERE)])
        return totals
    _refuse_unnamed(table, origins[ended & (heads == STILL_THERE)])
    table.reading.understood.append(
        f"took each time for a stay in {states.names[source]!r}, ended by its mode's branch"
    )
    return Stays(
        tails=tails, heads=heads, **{x.name: getattr(totals, x.name) for x in fields(totals)}
    )


def with_modes(table: Table, states: States, rows: Stays | Totals) -> Stays | Totals:
    """The rows with what their modes tell. Totals that end by competing branches become stays."""
    high, origins = _censored(table, states, rows), rows.origins
    if isinstance(rows, Stays):
        rows = replace(rows, heads=np.where(high > rows.high, STILL_THERE, rows.heads), high=high)
    elif isinstance(rows := _as_stays(table, states, replace(rows, high=high)), Totals):
        return rows
    heads, keys = _named_ways(table, states, rows.tails, origins)
    ended = rows.heads != STILL_THERE
    named = ended & (heads != STILL_THERE)
    table.refuse(
        origins[named & (heads != rows.heads)], "the mode and 'to' name different branches", "mode"
    )
    # The branches between two states are told apart in all their stays, or in none.
    moves, has_key = rows.tails * len(states.names) + rows.heads, named & (keys != "")
    _refuse_unnamed(table, origins[ended & np.isin(moves, moves[has_key]) & ~has_key])
    _warn_of_pooling(table, origins[ended & ~named])
    return replace(rows, keys=np.where(has_key, keys, "")) if has_key.any() else rows
