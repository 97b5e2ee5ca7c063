"""Saving a graph as a table of branches, in a CSV or TSV file or in a workbook.

Text is marked wherever it would be read back as something else, or be run as a formula.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Hashable, Mapping
from itertools import zip_longest
from numbers import Integral

import networkx as nx

from flowgraph.algebra.units import unit_named
from flowgraph.algebra.values import Value
from flowgraph.errors import ModelError, located
from flowgraph.formats.omissions import attributes_beyond, warn_left_out
from flowgraph.formats.tables.branches import BRANCH_COLUMNS
from flowgraph.formats.tables.cells import (
    loose_spelling,
    marked_as_text,
    state_name,
)
from flowgraph.formats.value_text import DECIMAL, as_written
from flowgraph.graph.branches import branch_name, is_blank, read_branch
from flowgraph.graph.chain import edges
from flowgraph.graph.geometry import BRANCH_GEOMETRY, EXACT, branch_geometry, has_exact_layout
from flowgraph.graph.terminals import has_terminal, position, resolve_source, resolve_target
from flowgraph.laws.base import LawLike
from flowgraph.laws.expressions.substitution import parameter_name

_LONGEST_CELL = 32_767  # Excel's limit, in characters
_LARGEST_NUMBER = 10**15  # a spreadsheet keeps 15 digits of a whole number

Cell = int | float | str | None
Columns = dict[str, list[Cell]]


def _state_cell(state: Hashable) -> Cell:
    """A cell that `state_name` reads back as this state."""
    if isinstance(state, str):
        number = state_name(state) != state or DECIMAL.fullmatch(state)
        return "'" + state if number else marked_as_text(state)
    if (
        isinstance(state, Integral)
        and not isinstance(state, bool)
        and abs(int(state)) < _LARGEST_NUMBER
    ):
        return int(state)
    if isinstance(state, tuple) and state_name(str(state)) == state:
        return str(state)
    raise ModelError(f"a table cannot name the state {state!r:.60}; save the model as .toml")


def _amount(value: Value | LawLike | None, attribute: str = "") -> Cell:
    written = None if value is None or is_blank(value) else as_written(value, attribute)
    return marked_as_text(written) if isinstance(written, str) else written


def _text(value: object) -> str | None:
    return None if is_blank(value) else marked_as_text(str(value))


def _table_rows(graph: nx.DiGraph) -> list[list[Cell]]:
    """The header and the rows. Columns that would be empty are left out."""
    columns = _branch_columns(graph) | _graph_columns(graph) | _state_columns(graph)
    columns |= _drawing_columns(graph)
    warn_left_out(_left_out(graph), "a table")
    used = {
        name: cells
        for name, cells in columns.items()
        if name in ("from", "to") or any(cell is not None for cell in cells)
    }
    return [list(used), *map(list, zip_longest(*used.values()))]


def _branch_columns(graph: nx.DiGraph) -> Columns:
    columns: Columns = {name: [] for name in BRANCH_COLUMNS}
    for tail, head, key, data in edges(graph):
        branch = read_branch(tail, head, key, data)
        with located(branch_name(tail, head, key)):
            restart = list(map(str, branch.restart))
            if any(set(name) & set(",;") or name != name.strip() for name in restart):
                raise ModelError(
                    "a table cannot list these clocks to restart; save the model as .toml"
                )
            cells = {
                name: _amount(data.get(name), name)
                for name in BRANCH_COLUMNS
                if name not in ("from", "to", "clock", "restart", "label")
            }
        cells |= {
            "from": _state_cell(tail),
            "to": _state_cell(head),
            "label": _text(data.get("label")),
        }
        cells |= {"clock": _text(branch.clock), "restart": _text(", ".join(restart) or None)}
        for name, cell in cells.items():
            columns[name].append(cell)
    return columns


def _graph_columns(graph: nx.DiGraph) -> Columns:
    """The source, the target, the parameters and the unit of time."""
    columns: Columns = {}
    if has_terminal(graph, None, "source"):
        columns["source"] = list(map(_state_cell, resolve_source(graph, None)))
        if isinstance(given := graph.graph["source"], Mapping):
            columns["source prob"] = list(map(_amount, given.values()))
    if has_terminal(graph, None, "target"):
        columns["target"] = list(map(_state_cell, resolve_target(graph, None)))
    parameters = graph.graph.get("parameters", {})
    columns["parameter"] = [marked_as_text(parameter_name(name)) for name in parameters]
    columns["value"] = list(map(_amount, parameters.values()))
    columns["time unit"] = [unit_named(graph.graph.get("unit"))]
    return columns


def _state_columns(graph: nx.DiGraph) -> Columns:
    """The list of states, unless the branches say all that there is to say of them."""
    spelt_alike = len(set(map(loose_spelling, graph))) < len(graph)
    if not (any(graph.nodes.values()) or nx.number_of_isolates(graph) or spelt_alike):
        return {}
    nodes = graph.nodes.values()
    places = [
        (None, None) if pos is None else position(state, pos)
        for state, pos in graph.nodes(data="pos")
    ]
    return {
        "state": list(map(_state_cell, graph)),
        "state label": [_text(data.get("label")) for data in nodes],
        "x": [x for x, _ in places],
        "y": [y for _, y in places],
        "state reward": [_amount(data.get("reward")) for data in nodes],
        "state cost": [_amount(data.get("cost")) for data in nodes],
    }


def _drawing_columns(graph: nx.DiGraph) -> Columns:
    """An exact layout, with the bend of each branch and the place of its label."""
    if not has_exact_layout(graph):
        return {}
    shapes = [branch_geometry(*edge) for edge in edges(graph)]
    columns: Columns = {name: [shape.get(name) for shape in shapes] for name in BRANCH_GEOMETRY}
    return columns | {"layout": [EXACT]}


def _left_out(graph: nx.DiGraph) -> list[str]:
    """The attributes that a table has no column for."""
    unit = ("unit",) if unit_named(graph.graph.get("unit")) else ()
    layout, geometry = (("layout",), BRANCH_GEOMETRY) if has_exact_layout(graph) else ((), ())
    held = ("name", "source", "target", "parameters", *unit, *layout)
    names = attributes_beyond(graph.graph, held)
    for *_, data in edges(graph):
        names += attributes_beyond(data, (*BRANCH_COLUMNS, *geometry))
    for data in graph.nodes.values():
        names += attributes_beyond(data, ("label", "pos", "reward", "cost", "stays"))
    return names


def delimited_bytes(graph: nx.DiGraph, delimiter: str) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\r\n").writerows(_table_rows(graph))
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def workbook_bytes(graph: nx.DiGraph) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "branches", "A2"
    for i, row in enumerate(_table_rows(graph), 1):
        for j, value in enumerate(row, 1):
            if not isinstance(value, str):
                sheet.cell(i, j, value if value is None or _is_kept(value) else repr(value))
                continue
            if len(value) > _LONGEST_CELL or ILLEGAL_CHARACTERS_RE.search(value):
                raise ModelError(f"a cell cannot hold {value!r:.60}; save the model as .toml")
            # A cell's type says that it is text, so a formula's first sign needs no apostrophe.
            bare = (
                value.startswith(("'=", "'+", "'-", "'@"))
                and value == value.rstrip()
                and not DECIMAL.fullmatch(value[1:])
            )
            cell = sheet.cell(i, j, value[1:] if bare else value)
            cell.data_type, cell.quotePrefix = "s", bare
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _is_kept(number: int | float) -> bool:
    """Whether a workbook gives a number back. It keeps 16 digits, and does not tell 2.0 from 2."""
    if isinstance(number, float) and (float(f"{number:.16g}") != number or number % 1 == 0):
        return False
    return abs(number) < _LARGEST_NUMBER
