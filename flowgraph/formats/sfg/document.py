"""SignalFlowGrapher's .sfg files: JSON, with nodes keyed by id and y running downwards."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from flowgraph.algebra.symbols import canonical_name
from flowgraph.errors import ModelError, TooLargeError, located, warn_user
from flowgraph.formats.catalogue import FileContents, ReadOptions
from flowgraph.formats.decoding import read_text
from flowgraph.formats.omissions import attributes_beyond, warn_left_out, warn_renamed
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.sfg.splines import SPLINE_KEYS, geometry_of, keys_of
from flowgraph.formats.sfg.weights import as_gain, as_weight, new_names, unknown_there
from flowgraph.formats.value_text import as_written
from flowgraph.graph.branches import branch_name, read_gain
from flowgraph.graph.chain import edges
from flowgraph.graph.geometry import EXACT, branch_geometry, has_exact_layout
from flowgraph.graph.terminals import position
from flowgraph.laws.text import gain_text

# Lengths are in pixels, and chosen to look well in SignalFlowGrapher's window.
_SPACING = 150
_MARGIN, _ROW_Y = 100, 300
_BEND = 0.3  # how far a branch bows out, as a share of its length
_LOOP_HALF_WIDTH, _LOOP_HEIGHT = 50, 90

# Our own key, for the symbols' first names. SignalFlowGrapher passes over it.
_RENAMED = "flowgraph_names"
# Another, for how far an exact drawing was moved to bring it into the window.
_MOVED = "flowgraph_moved"

JsonObjects = list[dict[str, Any]]


def read_sfg(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
    document = _document(read_text(path, options.encoding), reading)
    renamed = document.get(_RENAMED, {})
    if not isinstance(renamed, dict) or not all(
        isinstance(old, str) and new.rstrip("_") == old for new, old in renamed.items()
    ):
        raise reading.error("", f"{_RENAMED} is damaged; delete it")
    _add_branches(document["branches"], _add_nodes(document["nodes"], reading), renamed, reading)
    graph = reading.graph
    if nx.get_edge_attributes(graph, "bend"):
        graph.graph["layout"] = EXACT
    try:
        dx, dy = position(_MOVED, document.get(_MOVED, (0, 0)))
    except ModelError:
        raise reading.error("", f"{_MOVED} is damaged; delete it") from None
    for state, (x, y) in nx.get_node_attributes(graph, "pos").items():
        graph.nodes[state]["pos"] = (x - dx, y + dy)


def _document(text: str, reading: GraphBeingRead) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise reading.error(f"line {error.lineno}, column {error.colno}", error.msg) from None
    except (RecursionError, ValueError):
        raise TooLargeError(
            f"{reading.name}: brackets are nested too deep, or a number is too long"
        ) from None
    nodes, branches = (
        document.get(key) if isinstance(document, dict) else None for key in ("nodes", "branches")
    )
    if not (isinstance(nodes, list) and isinstance(branches, list)) or not all(
        isinstance(x, dict) for x in nodes + branches
    ):
        raise reading.error(
            "", "a SignalFlowGrapher file has a list of nodes and a list of branches"
        )
    return document


def _add_nodes(nodes: JsonObjects, reading: GraphBeingRead) -> dict[str, str]:
    """Add the nodes, and return their names by id. A missing or shared name gets a number."""
    given = [str(node.get("name") or "").strip() for node in nodes]
    counts, taken = Counter(given), set(given)
    names: dict[str, str] = {}
    for number, (node, name) in enumerate(zip(nodes, given, strict=True), 1):
        with reading.noting_errors(f"node {number}"):
            if "id" not in node or str(node["id"]) in names:
                raise ModelError("each node needs an id of its own")
            if not name or counts[name] > 1:
                name = f"{name}_{number}" if name else f"n{number}"
                while name in taken:
                    name += "'"
                taken.add(name)
            names[str(node["id"])] = name
            reading.graph.add_node(name)
            if "x" in node or "y" in node:
                x, y = position(name, (node.get("x"), node.get("y")))
                reading.graph.nodes[name]["pos"] = (x, 0 - y)  # -y would give -0.0
    return names


def _add_branches(
    branches: JsonObjects, names: dict[str, str], renamed: dict[str, str], reading: GraphBeingRead
) -> None:
    for number, branch in enumerate(branches, 1):
        with reading.noting_errors(f"branch {number}"):
            tail, head = (names.get(str(branch.get(end))) for end in ("start", "end"))
            if tail is None or head is None:
                raise ModelError("its start or its end is not the id of a node")
            weight = branch.get("weight")
            if weight is None or not str(weight).strip():
                raise ModelError(f"{branch_name(tail, head)} has no weight; give it one, such as 1")
            gain = as_gain(weight, renamed) if isinstance(weight, str) else weight
            ends = [reading.graph.nodes[end].get("pos") for end in (tail, head)]
            geometry = geometry_of(branch, ends[0], ends[1], tail == head) if all(ends) else {}
            reading.add_branch(f"branch {number}", tail, head, {"gain": gain, **geometry})


def write_sfg(graph: nx.DiGraph, path: Path) -> FileContents:
    if len(set(map(str, graph))) < len(graph):
        raise ModelError(
            "two states have the same name as text; rename one, or save the model as .toml"
        )
    places, moved = _pixel_positions(graph)
    curves = _curves(graph, places)
    ids = {state: f"{i + 1:032x}" for i, state in enumerate(graph)}
    nodes = [
        {"id": ids[state], "name": str(state), "x": x, "y": y, "label_dx": 0, "label_dy": 30}
        for state, (x, y) in places.items()
    ]
    branches: list[dict[str, Any]] = []
    gains = {
        (tail, head, key): _gain(tail, head, key, data) for tail, head, key, data in edges(graph)
    }
    names = new_names(gains.values())
    for (tail, head, key), gain in gains.items():
        with located(branch_name(tail, head, key)):
            weight = as_weight(gain, names)
        branches.append(
            {"id": f"{len(nodes) + len(branches) + 1:032x}", "weight": weight}
            | {"start": ids[tail], "end": ids[head], "label_dx": 0, "label_dy": -25}
            | curves[tail, head, key]
        )
    held = ("name", "source", "target", *(["layout"] if has_exact_layout(graph) else []))
    warn_left_out(attributes_beyond(graph.graph, held), "an .sfg file")
    document: dict[str, Any] = {
        "nodes": nodes,
        "branches": branches,
        "grid_pos": [0, 0],
        "version": "2.0",
    }
    if any(moved):
        document[_MOVED] = moved
    # A Greek letter is the same name to us, and needs no record.
    if changed := {old: new for old, new in names.items() if canonical_name(new) != old}:
        warn_renamed(changed, "SignalFlowGrapher has its own meaning for some names")
        document[_RENAMED] = {new: old for old, new in changed.items()}
    if unknown := unknown_there(gains.values()):
        warn_user(f"SignalFlowGrapher will treat {', '.join(unknown)} as unknown functions")
    return {path: json.dumps(document, indent=4)}


def _gain(tail: Hashable, head: Hashable, key: Hashable, data: dict[str, Any]) -> str:
    if data.get("gain") is None:
        raise ModelError(
            f"{branch_name(tail, head, key)}: an .sfg file holds only gains; write fg.embed(G)"
        )
    gain, _, inexact = read_gain(data["gain"])
    if inexact and not isinstance(data["gain"], str):
        return str(as_written(data["gain"], "gain"))
    return gain_text(gain)


def _curves(
    graph: nx.DiGraph, places: dict[Hashable, tuple[int, int]]
) -> dict[Hashable, dict[str, float]]:
    """The keys of each branch's curve: as it was drawn, or else in a plain style."""
    curves: dict[Hashable, dict[str, float]] = {}
    seen: Counter[Hashable] = Counter()
    for tail, head, key, data in edges(graph):
        seen[tail, head] += 1
        given = branch_geometry(tail, head, key, data) if has_exact_layout(graph) else {}
        if "bend" in given:
            start, end = ((x, -y) for x, y in (places[tail], places[head]))
            keys = keys_of(given, start, end, tail == head, str(data.get("gain")))
        else:
            inner = _control_points(places[tail], places[head], tail == head, seen[tail, head])
            keys = dict(zip(SPLINE_KEYS, np.ravel(inner).tolist(), strict=True))
        curves[tail, head, key] = keys
    return curves


def _control_points(
    tail: tuple[int, int], head: tuple[int, int], is_loop: bool, number: int
) -> list[np.ndarray]:
    """The two inner points of a branch's Bézier curve. `number` counts parallel ones from 1."""
    start, end = np.array(tail, float), np.array(head, float)
    # Only the first branch to a near neighbour on the right is straight.
    is_near_right = abs(end - start).max() <= _SPACING and end[0] > start[0]
    bend = _BEND * (number - 1 if is_near_right else number)
    if is_loop:
        sides = (-_LOOP_HALF_WIDTH, _LOOP_HALF_WIDTH)
        return [start + np.array([side, -_LOOP_HEIGHT]) * (1 + bend) for side in sides]
    across = (end - start)[::-1] * [bend, -bend]
    return [start + share * (end - start) + across for share in (1 / 3, 2 / 3)]


def _pixel_positions(graph: nx.DiGraph) -> tuple[dict[Hashable, tuple[int, int]], list[int]]:
    """Where each node goes, and how far an exact drawing was moved for that.

    Unless all nodes have positions, they stand in a row.
    """
    given = [position(state, pos) for state, pos in graph.nodes(data="pos") if pos is not None]
    if len(given) < len(graph) or not given:
        return {state: (_MARGIN + _SPACING * i, _ROW_Y) for i, state in enumerate(graph)}, []
    points = np.array(given) * [1, -1]
    moved = []
    if has_exact_layout(graph):
        moved = [
            _MARGIN - round(least) if least < 0 else 0 for least in points.min(axis=0).tolist()
        ]
        points = points + moved
    elif np.ptp(points, axis=0).max() < _SPACING:  # not pixels, so spread them out
        points = _MARGIN + (points - points.min(axis=0)) * _SPACING
    return {
        state: (round(x), round(y)) for state, (x, y) in zip(graph, points.tolist(), strict=True)
    }, moved
