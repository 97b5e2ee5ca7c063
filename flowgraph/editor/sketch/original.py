"""A graph from Python, with the objects in it that a sketch cannot carry."""

from __future__ import annotations

import secrets
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx

from flowgraph.editor.sketch.drawing import Drawing, read_sketch
from flowgraph.editor.sketch.fields import ORIGIN, kept_part
from flowgraph.editor.sketch.opening import require_drawable, sketch_of_graph, with_its_ends
from flowgraph.editor.sketch.shape import BRANCH_TEXTS, MODEL_TEXTS, NODE_TEXTS, Sketch
from flowgraph.errors import ModelError, located, warn_user
from flowgraph.formats.toml.equipment import equipment_table
from flowgraph.formats.toml.keys import BRANCH_ATTRIBUTES, RESERVED, STATE_ATTRIBUTES
from flowgraph.formats.toml.reader import read_name
from flowgraph.formats.toml.writer import fits_toml, written_name
from flowgraph.graph.chain import edges
from flowgraph.graph.flowgraph import FlowGraph, copied_attributes, own_parameters
from flowgraph.graph.geometry import BRANCH_GEOMETRY, has_exact_layout
from flowgraph.graph.model import require_graph
from flowgraph.graph.terminals import has_terminal, label_members, resolve_source, resolve_target
from flowgraph.laws.expressions.substitution import parameter_name

Attributes = dict[Any, Any]
_TERMINALS = ("source", "target", "labels")


class Original:
    """A copy of a graph, from which its objects go back into the graphs of its sketches.

    Those are its states, whatever they are; its laws, SymPy expressions and symbols, with their
    assumptions; and the user's own attributes. A value that has no text, such as a `CustomLaw`,
    could be neither shown nor solved, and so is refused.

    Attributes
    ----------
    plain : networkx.MultiDiGraph
        The graph to open: the same, with only such names and attributes as a file can hold.
    """

    def __init__(self, graph: nx.DiGraph) -> None:
        require_graph(graph)
        is_equipment = equipment_table(graph) is not None
        if not is_equipment:
            require_drawable(len(graph), graph.number_of_edges())
            _warn_of_clashes(graph)
        self._graph = graph = _copy(with_its_ends(graph))
        self._mark = secrets.token_hex(8)
        with located("cannot edit this graph"):
            self.plain = _copy(graph) if is_equipment else _plain(self._graph)
            self.plain.graph = _fit(self.plain.graph, (*_TERMINALS, "parameters", *MODEL_TEXTS))
            self.plain.graph[ORIGIN] = self._mark
            if is_equipment:
                self.plain.graph["system"] = graph.graph["system"]
            self._sketch = first = sketch_of_graph(self.plain)
        self._items: dict[str, Mapping[str, Any]] = {x["id"]: x for x in first["nodes"]}
        self._items |= {x["id"]: x for x in first["branches"]}
        self._states = {x["id"]: state for x, state in zip(first["nodes"], graph, strict=False)}
        in_order = zip(first["branches"], edges(self._graph), strict=False)
        self._edges = {x["id"]: edge[3] for x, edge in in_order}

    def graph_of(self, sketch: Sketch) -> FlowGraph:
        """As `whole_graph`, with the original objects wherever the text is as it was."""
        drawing = read_sketch(sketch, build=not self._stands_behind(sketch))
        if drawing.faults:
            raise drawing.faults[0]
        if not self._stands_behind(sketch):  # another model has been opened
            return drawing.graph
        graph = _copy(self._graph) if sketch.get("equipment") else self._restored(sketch, drawing)
        given = self._sketch, sketch, MODEL_TEXTS
        graph.graph = _merged(graph.graph, drawing.graph.graph, *given)
        if sketch["parameters"] != self._sketch["parameters"]:
            graph.graph["parameters"] = self._values(sketch, drawing)
        return graph

    def _stands_behind(self, sketch: Sketch) -> bool:
        return bool(kept_part(sketch, "origin") == self._mark)

    def _restored(self, sketch: Sketch, drawing: Drawing) -> FlowGraph:
        states = self._states_now(sketch, drawing)
        graph = FlowGraph()
        for node in sketch["nodes"]:
            graph.add_node(state := states[node["id"]])
            graph.nodes[state].update(self._node_attributes(node, drawing, states))
        for branch in sketch["branches"]:
            own, edge = branch["id"], drawing.edges[branch["id"]]
            data = drawing.graph.edges[edge]
            if own in self._edges:
                given = self._items[own], branch, BRANCH_TEXTS
                data = _merged(self._edges[own], data, *given) | _only(data, BRANCH_GEOMETRY)
            ends = states[branch["from"]], states[branch["to"]]
            graph.edges[*ends, graph.add_edge(*ends, edge[2])].update(data)
        graph.graph = copied_attributes(self._graph.graph) | _only(drawing.graph.graph, ["layout"])
        if _roles(sketch) != _roles(self._sketch):
            renamed = {drawing.states[own]: state for own, state in states.items()}
            kept = {key: x for key, x in graph.graph.items() if key not in _TERMINALS}
            graph.graph = kept | _terminals(drawing.graph, renamed)
            self._restore_start(graph, sketch, states)
        return graph

    def _states_now(self, sketch: Sketch, drawing: Drawing) -> dict[str, Hashable]:
        unchanged = (x["id"] for x in sketch["nodes"] if self._is_as_it_was(x, "name"))
        states = drawing.states | {own: self._states[own] for own in unchanged}
        return states if len(set(states.values())) == len(states) else drawing.states

    def _is_as_it_was(self, node: Mapping[str, Any], field: str) -> bool:
        return node["id"] in self._states and self._items[node["id"]].get(field) == node.get(field)

    def _node_attributes(
        self, node: Mapping[str, Any], drawing: Drawing, states: Mapping[str, Hashable]
    ) -> Attributes:
        own = node["id"]
        now = dict(drawing.graph.nodes[drawing.states[own]])
        if own not in self._states:
            return now
        before = self._graph.nodes[self._states[own]]
        data = _merged(before, now, self._items[own], node, NODE_TEXTS) | _only(now, ["pos"])
        if before.get("stays"):
            renamed = {self._states[x]: state for x, state in states.items() if x in self._states}
            data["stays"] = {renamed.get(x, x): stay for x, stay in before["stays"].items()}
        return data

    def _restore_start(
        self, graph: FlowGraph, sketch: Sketch, states: Mapping[str, Hashable]
    ) -> None:
        before, now = self._graph.graph.get("source"), graph.graph.get("source")
        if isinstance(before, Mapping) and isinstance(now, dict):
            for node in sketch["nodes"]:
                is_same = states[node["id"]] in now and self._is_as_it_was(node, "start")
                if is_same and self._states[node["id"]] in before:
                    now[states[node["id"]]] = before[self._states[node["id"]]]

    def _values(self, sketch: Sketch, drawing: Drawing) -> Attributes:
        values = dict(own_parameters(drawing.graph))
        for key, value in own_parameters(self._graph).items():
            name = parameter_name(key)
            if name in values:
                typed = values.pop(name)
                is_same = sketch["parameters"][name] == self._sketch["parameters"][name]
                values[key] = value if is_same else typed
        return values


def _only(data: Mapping[Any, Any], keys: Any) -> Attributes:
    return {key: data[key] for key in keys if key in data}


def _merged(
    before: Mapping[Any, Any],
    now: Mapping[Any, Any],
    old: Mapping[str, Any],
    new: Mapping[str, Any],
    texts: tuple[str, ...],
) -> Attributes:
    """The attributes as they were `before`, but for those whose text is not the `old` one."""
    changed = [key for key in texts if old.get(key, "") != new.get(key, "")]
    return {key: x for key, x in before.items() if key not in changed} | _only(now, changed)


def _roles(sketch: Mapping[str, Any]) -> list[list[Any]]:
    """All that the source, the target and the label sets depend on."""
    return [
        [
            node["id"],
            node["name"],
            *(node.get(key) or None for key in ("source", "start", "target")),
        ]
        for node in sketch["nodes"]
    ]


def _copy(graph: nx.DiGraph) -> FlowGraph:
    """A copy that does not check its branches, since one may be half made."""
    copy = FlowGraph()
    copy.graph.update(copied_attributes(graph.graph))
    copy.add_nodes_from(graph.nodes(data=True))
    for tail, head, key, data in edges(graph):
        copy.edges[tail, head, copy.add_edge(tail, head, key)].update(data)
    return copy


def _warn_of_clashes(graph: nx.DiGraph) -> None:
    if has_exact_layout(graph):
        return
    clashes = {key for *_, data in edges(graph) for key in BRANCH_GEOMETRY if key in data}
    for key in sorted(clashes | graph.graph.keys() & {"layout"}):
        warn_user(f"the editor keeps its drawing in {key!r}, so its graph will not have yours")


def _fit(data: Mapping[Any, Any], ours: Any) -> Attributes:
    """Our attributes, and those of the user's own that a file can hold."""
    return {
        key: value
        for key, value in data.items()
        if key in ours or (isinstance(key, str) and key not in RESERVED and fits_toml(value))
    }


def _plain(graph: FlowGraph) -> FlowGraph:
    names = _plain_names(graph)
    plain = FlowGraph()
    plain.graph.update(graph.graph | _terminals(graph, names))
    for state, data in graph.nodes(data=True):
        plain.add_node(names[state])
        plain.nodes[names[state]].update(_fit(data, STATE_ATTRIBUTES))
        if stays := data.get("stays"):
            renamed = {names[x] if x in names else _plain_name(x): f for x, f in stays.items()}
            plain.nodes[names[state]]["stays"] = renamed
    ours = (*BRANCH_ATTRIBUTES, *(BRANCH_GEOMETRY if has_exact_layout(graph) else ()))
    for tail, head, key, data in edges(graph):
        ends = names[tail], names[head]
        plain.edges[*ends, plain.add_edge(*ends, key)].update(_fit(data, ours))
    return plain


def _plain_name(state: Hashable) -> Hashable:
    if not isinstance(state, str):
        with suppress(ModelError):
            return read_name(written_name(state))
    return str(state)


def _plain_names(graph: nx.DiGraph) -> dict[Hashable, Hashable]:
    """A name that a file can hold for each state, and no two alike."""
    names: dict[Hashable, Hashable] = {}
    for state in graph:
        name, number = _plain_name(state), 1
        while name in names.values() or (name != state and name in graph):
            number += 1
            name = f"{state} ({number})"
        names[state] = name
    return names


def _terminals(graph: nx.DiGraph, names: Mapping[Hashable, Hashable]) -> Attributes:
    """The source, the target and the label sets of a graph, in other names for its states."""
    found: Attributes = {}
    if isinstance(source := graph.graph.get("source"), Mapping):
        found["source"] = {names[state]: source[state] for state in resolve_source(graph, None)}
    elif source is not None:
        (found["source"],) = (names[state] for state in resolve_source(graph, None))
    if has_terminal(graph, None, "target"):
        targets = [names[state] for state in resolve_target(graph, None)]
        found["target"] = targets[0] if len(targets) == 1 else targets
    if isinstance(labels := graph.graph.get("labels"), Mapping):
        found["labels"] = {
            label: {names[state] for state in label_members(label, members) if state in names}
            for label, members in labels.items()
        }
    return found
