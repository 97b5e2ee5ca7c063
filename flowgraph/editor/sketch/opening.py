"""The sketch of a document or of a graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, cast

import networkx as nx

from flowgraph.editor.sketch.fields import (
    NO_NODE,
    ORIGIN,
    OWN,
    SPARE_VALUES,
    START,
    TYPED_NAME,
    Table,
    as_kept,
    name_text,
    shown,
    split,
)
from flowgraph.editor.sketch.shape import (
    BRANCH_TEXTS,
    NODE_TEXTS,
    Sketch,
    is_coordinate,
)
from flowgraph.editor.sketch.terminals import Terminals
from flowgraph.errors import TooLargeError, UnknownStateError, located
from flowgraph.formats.files import without_blanks
from flowgraph.formats.omissions import warn_left_out
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.toml.equipment import read_equipment
from flowgraph.formats.toml.keys import check_keys, of_type
from flowgraph.formats.toml.lines import LineFinder
from flowgraph.formats.toml.reader import read_name
from flowgraph.formats.toml.writer import as_document, written_name
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.geometry import BRANCH_GEOMETRY, EXACT
from flowgraph.graph.model import require_graph
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.render.diagrams.compose import MAX_DRAWN_BRANCHES, MAX_DRAWN_STATES, is_drawable


def sketch_of_graph(graph: nx.DiGraph) -> Sketch:
    """The sketch of a graph. It warns of attributes that a file cannot hold: see `Original`."""
    require_graph(graph)
    if "system" not in graph.graph:
        require_drawable(len(graph), graph.number_of_edges())
    document, left_out = as_document(without_blanks(with_its_ends(graph)))
    sketch = _equipment(document, graph) if is_equipment(document) else _drawn(document)
    warn_left_out(left_out, "the editor")
    return sketch


def with_its_ends(graph: nx.DiGraph) -> nx.DiGraph:
    """The graph with a node for each source and target. A new one or a subgraph may lack some."""
    lacking: list[Hashable] = []
    for role, resolve in (("source", resolve_source), ("target", resolve_target)):
        try:
            if (given := graph.graph.get(role)) is not None:
                resolve(graph, None)
        except UnknownStateError:
            is_several = isinstance(given, list | set | Mapping) or (
                isinstance(given, tuple | frozenset) and any(x in graph for x in given)
            )
            lacking += given if is_several else [given]
    if not lacking:
        return graph
    whole = nx.MultiDiGraph(graph)
    whole.add_nodes_from(lacking)
    return whole


def sketch_of(document: Mapping[str, Any]) -> Sketch:
    """The sketch of a document, with whatever faults its values have.

    It is refused only if it is too large, or if it cannot be told what its states and branches are.
    """
    return _equipment(document, built(document)) if is_equipment(document) else _drawn(document)


def is_equipment(document: Mapping[str, Any]) -> bool:
    return "branches" not in document and bool(document.keys() & {"units", "up"})


def built(document: Mapping[str, Any]) -> FlowGraph:
    """The graph of a document's units."""
    reading = GraphBeingRead("the equipment")
    read_equipment(dict(document), reading, LineFinder(""))
    if reading.problems:
        raise reading.problems[0]
    return reading.graph


def require_drawable(states: int, branches: int) -> None:
    if states > MAX_DRAWN_STATES or branches > MAX_DRAWN_BRANCHES:
        raise TooLargeError(
            f"this model is too large to draw: it has {states:,} states and {branches:,} branches, "
            f"and the editor takes at most {MAX_DRAWN_STATES} and {MAX_DRAWN_BRANCHES}. The "
            "commands `flowgraph solve` and `flowgraph report` take it as it is"
        )


def _equipment(document: Mapping[str, Any], graph: nx.DiGraph) -> Sketch:
    """The nodes and the branches are only for show, so they keep nothing."""
    sketch: Table = {"nodes": [], "branches": []}
    if is_drawable(graph):
        diagram = nx.MultiDiGraph(graph)
        diagram.graph = {key: graph.graph[key] for key in ("source", "target")}
        drawn = _drawn(as_document(diagram)[0])
        for part, items in (("nodes", drawn["nodes"]), ("branches", drawn["branches"])):
            sketch[part] = [{key: x for key, x in item.items() if key != "kept"} for item in items]
    return cast(Sketch, sketch | _whole_model(document) | {"equipment": True})


def _drawn(document: Mapping[str, Any]) -> Sketch:
    states = _tables(document, "states", "name")
    branches = _tables(document, "branches", "from", "to")
    named = dict.fromkeys(read_name(state["name"]) for state in states)
    ends = [read_name(branch[end]) for branch in branches for end in ("from", "to")]
    terminals = Terminals(document, [*named, *ends])
    unlisted = dict.fromkeys(x for x in (*ends, *terminals.named) if x not in named)
    states += [{"name": written_name(state)} for state in unlisted]
    require_drawable(len(states), len(branches))

    ids: dict[Hashable, str] = {}
    for i, state in enumerate(states):
        ids.setdefault(read_name(state["name"]), f"n{i}")
    lookalikes = Counter(name_text(written_name(state)) for state in ids)
    nodes = [_node(f"n{i}", state, ids, terminals, lookalikes) for i, state in enumerate(states)]
    rest = {key: x for key, x in document.items() if key not in ("states", "branches", "layout")}
    drawn = {"nodes": nodes, "branches": [_branch(f"b{i}", x, ids) for i, x in enumerate(branches)]}
    is_loose = document.get("layout") != EXACT and any("x" in node for node in nodes)
    return cast(Sketch, drawn | _whole_model(rest, is_loose))


def _tables(document: Mapping[str, Any], array: str, *needed: str) -> list[Table]:
    tables = list(of_type(document.get(array, []), list, array))
    for i, table in enumerate(tables, 1):
        with located(f"number {i} of the file's {array}"):
            check_keys(table, of_type(table, dict, "it"), *needed)
            for key in table.keys() & {*needed, "key"}:
                read_name(table[key])
    return tables


def _taken_from_extra(table: Table, key: str, kind: type) -> Any:
    """Take one of the editor's own keys out of a table's "extra". It is None if not there."""
    extra = table.get("extra")
    if not isinstance(extra, dict) or not isinstance(extra.get(key), kind):
        return None
    table["extra"] = {name: value for name, value in extra.items() if name != key}
    if not table["extra"]:
        del table["extra"]
    return extra[key]


def _node(
    own: str,
    state: Mapping[str, Any],
    ids: Mapping[Hashable, str],
    terminals: Terminals,
    lookalikes: Counter[str],
) -> Table:
    table = dict(state)
    name, pos = table.pop("name"), table.pop("pos", None)
    typed = _taken_from_extra(table, TYPED_NAME, str)
    fields, held = split(table, NODE_TEXTS)
    node: Table = {"id": own, "name": shown("name", name, held) if typed is None else typed}
    if lookalikes[name_text(name)] > 1:  # 1 and "1" are two states, though they look the same
        held["name"] = name
    if isinstance(pos, list) and len(pos) == 2 and all(map(is_coordinate, pos)):
        node["x"], node["y"] = pos
    sets: list[str] = []
    if ids[key := read_name(name)] == own:
        node |= _roles(key, terminals, held)
        sets = [label for label, members in terminals.sets.items() if key in members]
    return node | fields | as_kept(held=held, sets=sets, stays=_stay_ids(own, held, ids))


def _roles(state: Hashable, terminals: Terminals, held: Table) -> Table:
    roles: Table = {}
    if state in terminals.sources:
        roles["source"] = True
        if (prob := terminals.sources[state]) is not None and len(terminals.sources) > 1:
            roles["start"] = shown("start", prob, held, START)
    if state in terminals.targets:
        roles["target"] = True
    return roles


def _stay_ids(own: str, held: Table, ids: Mapping[Hashable, str]) -> list[str]:
    """The node that each stay is in, so that the stay can follow a change of its name."""
    by_text = {repr(written_name(state)): OWN if x == own else x for state, x in ids.items()}
    stays = held.get("stays")
    if not isinstance(stays, list) or not all(isinstance(stay, dict) for stay in stays):
        return []
    return [by_text.get(repr(stay.get("state")), NO_NODE) for stay in stays]


def _branch(own: str, given: Mapping[str, Any], ids: Mapping[Hashable, str]) -> Table:
    table = dict(given)
    ends = {end: ids[read_name(table.pop(end))] for end in ("from", "to")}
    geometry = {key: table.pop(key) for key in BRANCH_GEOMETRY if key in table}
    fields, held = split(table, BRANCH_TEXTS)
    sound = {key: value for key, value in geometry.items() if is_coordinate(value)}
    return {"id": own} | ends | sound | fields | as_kept(held=held)


def _whole_model(document: Mapping[str, Any], is_loose: bool = False) -> Table:
    """The fields of a sketch but its nodes and its branches."""
    table = {key: value for key, value in document.items() if key != "format"}
    origin = _taken_from_extra(table, ORIGIN, str)
    spare = _taken_from_extra(table, SPARE_VALUES, dict) or {}
    given = spare | of_type(table.pop("parameters", {}), dict, "parameters")
    values: Table = {}
    parameters = {name: shown("value", value, values, name) for name, value in given.items()}
    title = table.pop("name", None)
    fields, held = split(table, ["unit"])
    if title is not None and (text := shown("title", title, held, "name")):
        fields["name"] = text
    kept = as_kept(held=held, values=values, origin=origin, loose=is_loose)
    return {"parameters": parameters} | fields | kept
