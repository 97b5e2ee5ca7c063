"""Reading all the data of a fit."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from flowgraph.errors import ModelError, argument
from flowgraph.fitting.data.columns import (
    LOG,
    OUTAGES,
    STAYS,
    VISITS,
    Headings,
    Layout,
    check_needed,
    mapping_cure,
    unused_pair,
)
from flowgraph.fitting.data.dates import ORDERS
from flowgraph.fitting.data.logs import Watch, read_log
from flowgraph.fitting.data.modes import with_modes
from flowgraph.fitting.data.names import States, renumbered
from flowgraph.fitting.data.outages import read_outages
from flowgraph.fitting.data.sources import is_workbook, table_in, table_of
from flowgraph.fitting.data.stays import read_stays
from flowgraph.fitting.data.table import Table
from flowgraph.fitting.data.times import ModelUnit, Numbers
from flowgraph.fitting.data.totals import read_totals
from flowgraph.fitting.data.unknown_columns import check_unknown
from flowgraph.fitting.data.visits import read_visits
from flowgraph.fitting.observations import Observations, Rows, Stays
from flowgraph.formats.tables.headings import check_columns
from flowgraph.graph.terminals import Source
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.models.equipment.exploring import collector_paused


class ReadData(NamedTuple):
    """`remarks` say what was understood or ignored, and `doubts` what deserves a warning."""

    observations: Observations
    remarks: list[str]
    doubts: list[str]


def read_observations(
    graph: nx.DiGraph,
    *,
    stays: Any = None,
    visits: Any = None,
    totals: Any = None,
    outages: Any = None,
    columns: Mapping[str, str | None] | None = None,
    begin: Any = None,
    end: Any = None,
    units: Any = None,
    source: Source = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    symbols: Collection[str] = (),
) -> ReadData:
    """Read and check the data, all but whether the graph has each move. See docs/data.md.

    A column that is named as one of the model's `symbols` is a covariate.
    """
    kinds = {"stays": stays, "visits": visits, "totals": totals, "outages": outages}
    given = {kind: data for kind, data in kinds.items() if data is not None}
    _check_options(given, columns, dates, sheet)
    states, unit = States(graph), ModelUnit(TimeUnit.of(graph).name)
    watch = Watch(begin, end, units, source)
    # A time that overflows is infinite, and is refused as such.
    with collector_paused(), np.errstate(over="ignore"):
        tables = _tables(given, columns or {}, states, sheet, encoding, symbols)
        if not any(layout in (LOG, OUTAGES) for _, layout in tables.values()):
            _check_nothing_watched(watch)
        found: dict[str, Any] = {
            kind: _tidied(_rows(layout, Numbers(table, unit), states, dates, watch))
            for kind, (table, layout) in tables.items()
        }
        if "outages" in found:
            found["stays"] = found.pop("outages")
        _add_modes(found, tables, states)
    readings = [table.reading for table, _ in tables.values()]
    return ReadData(
        Observations(**found),
        [f"{x.name}: {remark}" for x in readings for remark in dict.fromkeys(x.understood)],
        [f"{x.name}: {doubt}" for x in readings for doubt in dict.fromkeys(x.notes)],
    )


def _is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _check_options(given: dict[str, Any], columns: object, dates: object, sheet: object) -> None:
    if not given:
        raise ModelError("there are no data; pass stays=, visits=, totals= or outages=")
    if {"stays", "outages"} <= given.keys():
        raise ModelError(
            f"{argument('outages')} is read as stays, so it cannot go with {argument('stays')}; "
            "put them in one table"
        )
    check_columns(columns)
    if dates is not None and dates not in ORDERS:
        raise ModelError(f"dates must be 'dmy', 'mdy' or 'ymd', not {dates!r:.40}")
    if sheet is not None and not any(_is_path(x) and is_workbook(x) for x in given.values()):
        raise ModelError(f"{argument('sheet')} is only for data in an .xlsx workbook")
    if not isinstance(sheet, str | None):
        raise ModelError(f"sheet is the name of a sheet, not {sheet!r:.40}")


def _check_nothing_watched(watch: Watch) -> None:
    """Refuse the arguments of a log, where there is no log."""
    for name in ("begin", "end", "units"):
        if getattr(watch, name) is not None:
            raise ModelError(
                f"{argument(name)} is only for a log of events, which is passed as stays= and "
                f"has the columns id, time and state, or for {argument('outages')}"
            )


def _tables(
    given: dict[str, Any],
    columns: Mapping[str, str | None],
    states: States,
    sheet: str | None,
    encoding: str | None,
    symbols: Collection[str],
) -> dict[str, tuple[Table, Layout]]:
    """Each kind's table, with its columns named and checked, and its layout."""
    tables = {}
    used: set[str] = set()
    for kind, data in given.items():
        headings = Headings(kind, columns, used, symbols)
        if _is_path(data):
            table = table_in(data, headings, states.is_named, sheet, encoding)
        else:
            table = table_of(data, kind, headings, states.is_named)
        if not len(table):
            raise table.header_error("there are no rows of data")
        tables[kind] = table, headings.name_columns(table)
    if unused := [key for key in columns if key not in used]:
        raise unused_pair(unused[0], columns[unused[0]], list(tables.values()))
    for table, layout in tables.values():
        check_needed(table, layout)
        check_unknown(table, layout, states.is_named)
    return tables


def _rows(
    layout: Layout, numbers: Numbers, states: States, dates: str | None, watch: Watch
) -> Rows:
    if layout is STAYS:
        return read_stays(numbers, states, dates)
    if layout is LOG:
        return read_log(numbers, states, dates, watch)
    if layout is OUTAGES:
        return read_outages(numbers, states, dates, watch)
    return read_visits(numbers, states, dates) if layout is VISITS else read_totals(numbers)


def _add_modes(
    found: dict[str, Any], tables: dict[str, tuple[Table, Layout]], states: States
) -> None:
    """Amend the rows that were `found` by their columns of modes."""
    for kind, (table, _) in tables.items():
        if "mode" not in table:
            continue
        rows = with_modes(table, states, found.pop(kind))
        key = "stays" if isinstance(rows, Stays) else kind
        if key in found:
            raise table.header_error(
                "totals with modes are stays in the source, so put them among the other stays, "
                f"or pass {mapping_cure(table.named['mode'].heading, None)}"
            )
        found[key] = rows


def _tidied(rows: Rows) -> Rows:
    """The rows less those with a count of 0, and with no gaps in the units' numbers."""
    if not rows.counts.all():
        rows = rows.taken(rows.counts > 0)
    return rows if rows.units is None else replace(rows, units=renumbered(rows.units))
