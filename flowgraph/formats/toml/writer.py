"""Writing the project's own model files."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx
import sympy as sp
import tomli_w

from flowgraph.algebra.units import unit_named
from flowgraph.algebra.values import Value, as_mapping, with_decimals
from flowgraph.analysis.passage import Passage, is_given_arrival, solvers_of
from flowgraph.errors import FlowGraphError, ModelError, located
from flowgraph.formats.catalogue import FileContents
from flowgraph.formats.omissions import warn_left_out
from flowgraph.formats.toml.equipment import equipment_table
from flowgraph.formats.toml.keys import BRANCH_ATTRIBUTES, FORMAT, RESERVED, STATE_ATTRIBUTES
from flowgraph.formats.value_text import as_written
from flowgraph.graph.branches import branch_name, read_gain
from flowgraph.graph.chain import edges
from flowgraph.graph.geometry import BRANCH_GEOMETRY, EXACT, branch_geometry, has_exact_layout
from flowgraph.graph.terminals import (
    has_terminal,
    label_members,
    position,
    resolve_source,
    resolve_target,
)
from flowgraph.laws.expressions.substitution import parameter_name

_AMOUNTS = ("gain", "rate", "prob", "law", "reward", "cost")


def write_toml(graph: nx.DiGraph, path: Path) -> FileContents:
    document, left_out = as_document(graph)
    warn_left_out(left_out, "TOML")
    return {path: tomli_w.dumps(document)}


def as_document(graph: nx.DiGraph) -> tuple[dict[str, Any], list[str]]:
    """The tables of a graph's file, and the attributes that they cannot hold."""
    writer = _Writer()
    return {"format": FORMAT, **writer.model(graph)}, writer.left_out


def written_name(state: Hashable) -> Any:
    """A state, a key or a clock as a document names it."""
    return _state_name(state)


def _state_name(state: Hashable) -> Any:
    if isinstance(state, tuple):
        return list(map(_state_name, state))
    if isinstance(state, frozenset):
        return {"set": sorted(map(_state_name, state), key=repr)}
    if isinstance(state, bool | str):
        return state
    if isinstance(state, numbers.Integral):
        return int(state)
    if isinstance(state, float):
        return float(state)
    raise ModelError(
        f"{state!r:.60} cannot be saved as a name; use text, numbers or tuples of them, "
        "as networkx.relabel_nodes(G, str) does"
    )


def _label(label: object) -> str | dict[str, str]:
    """Text, or a table for an expression. One that the parser could not read back is text too."""
    if isinstance(label, sp.Expr):
        with suppress(FlowGraphError):
            text = str(as_written(label))
            read_gain(text)
            return {"formula": text}
    return str(label)


def fits_toml(value: object) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and fits_toml(item) for key, item in value.items())
    return (
        all(map(fits_toml, value))
        if isinstance(value, list | tuple)
        else isinstance(value, int | float | str)
    )


def _terminals(graph: nx.DiGraph) -> dict[str, Any]:
    """The keys "source" or "start", and "target"."""
    table: dict[str, Any] = {}
    if has_terminal(graph, None, "source"):
        start = resolve_source(graph, None)
        if isinstance(given := graph.graph["source"], Mapping):
            table["start"] = [
                {"state": _state_name(x), "prob": as_written(p)} for x, p in given.items()
            ]
        else:
            table["source"] = _state_name(next(iter(start)))
    if has_terminal(graph, None, "target"):
        targets = list(map(_state_name, resolve_target(graph, None)))
        alone = len(targets) == 1 and not isinstance(targets[0], list)
        table["target"] = targets[0] if alone else targets
    return table


def _label_sets(graph: nx.DiGraph, labels: Any) -> dict[str, list[Any]]:
    """The states of each label, in the graph's order."""
    order = {state: i for i, state in enumerate(graph)}
    table = {}
    for name, members in as_mapping(labels, 'G.graph["labels"]', "names to states").items():
        states = sorted(order.keys() & label_members(name, members), key=order.__getitem__)
        table[str(name)] = list(map(_state_name, states))
    return table


def _needs_list_of_states(graph: nx.DiGraph) -> bool:
    """Whether the branches alone would lose the states' order or attributes, or mix 1 with "1"."""
    in_branches = list(dict.fromkeys(state for edge in graph.edges() for state in edge))
    return (
        in_branches != list(graph)
        or any(graph.nodes.values())
        or len(set(map(str, graph))) < len(graph)
    )


class _Writer:
    """Makes the TOML table of each part of a model, and keeps a list of what it left out."""

    def __init__(self) -> None:
        self.left_out: list[str] = []

    def extra(self, data: Mapping[Any, Any], ours: Collection[str]) -> dict[str, Any]:
        """The key "extra", with the attributes that are not `ours` and that TOML can hold."""
        others = {
            name: value for name, value in data.items() if name not in ours and value is not None
        }
        kept = {
            n: x
            for n, x in others.items()
            if isinstance(n, str) and n not in RESERVED and fits_toml(x)
        }
        self.left_out += [f"the attribute {name!r}" for name in others.keys() - kept.keys()]
        return {"extra": kept} if kept else {}

    def model(self, graph: nx.DiGraph) -> dict[str, Any]:
        attributes = graph.graph
        table: dict[str, Any] = {"name": str(graph.name)} if graph.name else {}
        if unit := unit_named(attributes.get("unit")):
            table["unit"] = unit
        if equipment := equipment_table(graph):
            table |= equipment
        else:
            if has_exact_layout(graph):
                table["layout"] = EXACT
            table |= _terminals(graph)
            if _needs_list_of_states(graph):
                table["states"] = [self.state(*item) for item in graph.nodes(data=True)]
            table["branches"] = [self.branch(graph, *edge) for edge in edges(graph)]
        if parameters := attributes.get("parameters"):
            table["parameters"] = {parameter_name(k): as_written(x) for k, x in parameters.items()}
        if labels := attributes.get("labels"):
            table["labels"] = _label_sets(graph, labels)
        ours = ["name", "source", "target", "parameters", "labels"]
        ours += table.keys() & {"unit", "layout"}
        if equipment:
            ours.append("system")
        return table | self.extra(attributes, ours)

    def state(self, state: Hashable, data: Mapping[Any, Any]) -> dict[str, Any]:
        table = {"name": _state_name(state)}
        if data.get("label") is not None:
            table["label"] = _label(data["label"])
        if data.get("pos") is not None:
            table["pos"] = list(position(state, data["pos"]))
        table |= {
            name: as_written(data[name])
            for name in ("reward", "cost")
            if data.get(name) is not None
        }
        if data.get("stays"):
            table["stays"] = [
                {"state": _state_name(x), "transform": as_written(f)}
                for x, f in data["stays"].items()
            ]
        return table | self.extra(data, STATE_ATTRIBUTES)

    def branch(
        self,
        graph: nx.DiGraph,
        tail: Hashable,
        head: Hashable,
        key: Hashable,
        data: Mapping[Any, Any],
    ) -> dict[str, Any]:
        table = {"from": _state_name(tail), "to": _state_name(head)}
        if graph.is_multigraph() and list(graph[tail][head]) != list(range(len(graph[tail][head]))):
            table["key"] = _state_name(key)
        with located(branch_name(tail, head, key)):
            for name in (name for name in BRANCH_ATTRIBUTES if data.get(name) is not None):
                value = data[name]
                if name == "law" and isinstance(value, Passage):
                    table[name] = self.model(_graph_of(value)) | {
                        "conditional": is_given_arrival(value)
                    }
                elif name in _AMOUNTS:
                    table[name] = as_written(value, name)
                elif name == "restart" and isinstance(value, list | set):
                    table[name] = sorted(map(_state_name, value), key=repr)
                else:
                    table[name] = _label(value) if name == "label" else _state_name(value)
        if not has_exact_layout(graph):
            return table | self.extra(data, BRANCH_ATTRIBUTES)
        table |= branch_geometry(tail, head, key, data)
        return table | self.extra(data, (*BRANCH_ATTRIBUTES, *BRANCH_GEOMETRY))


def _graph_of(passage: Passage) -> nx.MultiDiGraph:
    """The graph from which a passage can be built again."""

    question = solvers_of(passage).question

    def given(value: Value) -> Value:
        return with_decimals(value) if question.model.inexact else value

    graph = nx.MultiDiGraph(
        source={x: given(p) for x, p in question.start.items()}, target=question.targets
    )
    graph.add_nodes_from(question.model.states)
    for branch in question.model.branches:
        data = {
            n: given(x) for n in ("gain", "rate", "prob") if (x := getattr(branch, n)) is not None
        }
        data |= {"law": branch.law, "clock": branch.clock, "restart": list(branch.restart) or None}
        graph.add_edge(
            branch.tail,
            branch.head,
            branch.key,
            **data,
            copies=branch.copies if branch.copies > 1 else None,
        )
    return graph
