"""A graph as rows of cells."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import zip_longest
from numbers import Integral
from typing import Any

import networkx as nx

from flowgraph.errors import ModelError, located
from flowgraph.formats.cells import literal
from flowgraph.formats.omissions import attributes_beyond, warn_left_out
from flowgraph.formats.table_reader import BRANCH_COLUMNS, folded, state_name
from flowgraph.formats.value_text import DECIMAL, as_written
from flowgraph.graph.branches import branch_name, read_branch
from flowgraph.graph.chain import edges
from flowgraph.graph.terminals import has_terminal, position, resolve_source, resolve_target
from flowgraph.laws.substitution import parameter_name


def _name(state: Hashable) -> Any:
    if isinstance(state, str):
        number = state_name(state) != state or DECIMAL.fullmatch(state)
        return "'" + state if number else literal(state)
    if isinstance(state, Integral) and not isinstance(state, bool) and abs(int(state)) < 10**15:
        return int(state)
    if isinstance(state, tuple) and state_name(str(state)) == state:
        return str(state)
    raise ModelError(f"a table cannot name the state {state!r:.60}; save the model as .toml")


def _amount(value: Any, name: str = "") -> Any:
    value = None if value is None else as_written(value, name)
    return literal(value) if isinstance(value, str) else value


def _text(value: Any) -> str | None:
    return None if value is None else literal(str(value))


def table_rows(graph: nx.DiGraph) -> list[list[Any]]:
    """The header and the rows. Columns that would be empty are left out."""
    columns: dict[str, list[Any]] = {name: [] for name in BRANCH_COLUMNS}
    lost = attributes_beyond(graph.graph, ("name", "source", "target", "parameters"))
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
                for name in BRANCH_COLUMNS[2:]
                if name not in ("clock", "restart", "label")
            }
        cells |= {
            "from": _name(tail),
            "to": _name(head),
            "restart": _text(", ".join(restart) or None),
        }
        cells |= {"clock": _text(branch.clock), "label": _text(data.get("label"))}
        for name, cell in cells.items():
            columns[name].append(cell)
        lost += attributes_beyond(data, BRANCH_COLUMNS)

    if has_terminal(graph, None, "source"):
        columns["source"] = list(map(_name, resolve_source(graph, None)))
        if isinstance(given := graph.graph["source"], Mapping):
            columns["source prob"] = list(map(_amount, given.values()))
    if has_terminal(graph, None, "target"):
        columns["target"] = list(map(_name, resolve_target(graph, None)))
    parameters = graph.graph.get("parameters", {})
    columns["parameter"] = [literal(parameter_name(name)) for name in parameters]
    columns["value"] = list(map(_amount, parameters.values()))
    if (
        any(graph.nodes.values())
        or nx.number_of_isolates(graph)
        or len(set(map(folded, graph))) < len(graph)
    ):
        nodes = graph.nodes.values()
        places = [
            (None, None) if x.get("pos") is None else position(n, x["pos"])
            for n, x in graph.nodes.items()
        ]
        columns |= {
            "state": list(map(_name, graph)),
            "state label": [_text(x.get("label")) for x in nodes],
        }
        columns |= {"x": [x for x, _ in places], "y": [y for _, y in places]}
        columns |= {
            f"state {name}": [_amount(x.get(name)) for x in nodes] for name in ("reward", "cost")
        }
        lost += [
            name
            for x in nodes
            for name in attributes_beyond(x, ("label", "pos", "reward", "cost", "stays"))
        ]
    warn_left_out(lost, "a table")
    used = {
        n: cells
        for n, cells in columns.items()
        if n in ("from", "to") or any(x is not None for x in cells)
    }
    return [list(used), *map(list, zip_longest(*used.values()))]
