"""A sketch as a graph of all that is sound in it, with the problems of the rest."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass

from flowgraph.algebra.values import exact, quantity
from flowgraph.editor.sketch.checks import (
    Together,
    note_missing_unit,
    note_size,
    note_what_is_missing,
)
from flowgraph.editor.sketch.effort import require_easy_sum, within_limit
from flowgraph.editor.sketch.fields import Table
from flowgraph.editor.sketch.opening import built
from flowgraph.editor.sketch.parameters import Parameters
from flowgraph.editor.sketch.problems import Edge, Problems
from flowgraph.editor.sketch.shape import Problem, Sketch
from flowgraph.editor.sketch.tables import Tables
from flowgraph.editor.sketch.values import AMOUNTS, read_value
from flowgraph.errors import FlowGraphError
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.toml.keys import SYSTEM_KEYS, SYSTEM_TOP_KEYS, TOP_KEYS, check_keys
from flowgraph.formats.toml.lines import LineFinder
from flowgraph.formats.toml.reader import ModelReader, read_name
from flowgraph.formats.toml.writer import written_name
from flowgraph.graph.branches import read_branch
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.geometry import EXACT
from flowgraph.graph.terminals import resolve_source
from flowgraph.graph.time_unit import TimeUnit


@dataclass(frozen=True)
class Drawing:
    """What a sketch stands for.

    Attributes
    ----------
    graph : FlowGraph
        Every node, the sound branches, the geometry, and the sound values in "parameters".
    states, edges : dict
        By id, the state of each node, and (tail, head, key) for each branch in the graph.
    problems : list of Problem
    faults : list of FlowGraphError
        The problems that leave no whole graph. No source, no target or no way between is not one.
    parameters : dict
        The names that can be given a value, in order, and whether each is a General law.
    unnamed : list of str
        The ids of the nodes whose name is empty or taken. Each has another in the graph.
    """

    graph: FlowGraph
    states: dict[str, Hashable]
    edges: dict[str, Edge]
    problems: list[Problem]
    faults: list[FlowGraphError]
    parameters: dict[str, bool]
    unnamed: list[str]


def read_sketch(sketch: Sketch, *, build: bool = True) -> Drawing:
    """Read all that can be read. It raises an error only for what is not a sketch at all.

    Without `build`, equipment that is too large to draw gets a graph with no states, at once.
    """
    return _SketchReader(sketch).read(build or bool(sketch["nodes"]))


def whole_graph(sketch: Sketch) -> FlowGraph:
    """The graph of a sketch, or the first problem of a branch, a node or a parameter."""
    drawing = read_sketch(sketch)
    if drawing.faults:
        raise drawing.faults[0]
    return drawing.graph


class _Unplaced(GraphBeingRead):
    """Lets each error through as it is, since a sketch has no lines to point to."""

    @contextmanager
    def noting_errors(self, place: str, state: Hashable = None) -> Iterator[None]:
        yield


class _SketchReader:
    """Hands each table of a sketch to the model file's reader, and notes what that refuses."""

    def __init__(self, sketch: Sketch) -> None:
        self.tables = Tables(sketch)
        self.sketch, self.problems = sketch, Problems(sketch)
        self.parameters = Parameters(self.tables)
        self.reading = _Unplaced("")
        self.states = {own: read_name(x["name"]) for own, x in self.tables.states.items()}
        self.edges = {
            x["id"]: (self.states[x["from"]], self.states[x["to"]], self.tables.keys[x["id"]])
            for x in sketch["branches"]
        }
        self.problems.know(self.states, self.edges)

    @property
    def graph(self) -> FlowGraph:
        return self.reading.graph

    @property
    def reader(self) -> ModelReader:
        return ModelReader(self.reading, LineFinder(""))

    @contextmanager
    def noting(self, *at: str) -> Iterator[None]:
        try:
            yield
        except FlowGraphError as error:
            self.problems.fault(error, *at)

    def read(self, build: bool) -> Drawing:
        sketch, problems, parameters = self.sketch, self.problems, self.parameters
        if sketch.get("equipment"):
            self.read_equipment(build)
        else:
            self.read_drawing()
        for error, values, own in parameters.misfits():
            problems.misfit(error, values, *([own] if own else []))
        if not sketch.get("equipment"):  # whose builder makes it sound
            Together(self.graph, self.states, self.edges).check(parameters, problems)
            note_what_is_missing(sketch, problems)
            note_size(sketch, problems)
        note_missing_unit(sketch, parameters, problems)
        return Drawing(
            self.graph,
            {own: state for own, state in self.states.items() if state in self.graph},
            {own: edge for own, edge in self.edges.items() if self.graph.has_edge(*edge)},
            problems.listed,
            problems.faults,
            {name: name in parameters.laws for name in parameters.names},
            self.tables.unnamed,
        )

    def read_equipment(self, build: bool) -> None:
        model = self.tables.model
        if build:
            with self.noting():
                self.reading.graph = built(model)
        self.read_values()
        skipped = SYSTEM_KEYS if len(self.graph) else (*SYSTEM_KEYS, "labels")
        self.read_attributes({k: x for k, x in model.items() if k not in skipped}, SYSTEM_TOP_KEYS)

    def read_drawing(self) -> None:
        model = dict(self.tables.model)
        # These two say which names in a branch are units of time.
        self.read_attributes({"unit": model.pop("unit")} if "unit" in model else {}, TOP_KEYS)
        self.read_values()
        for own, table in self.tables.states.items():
            self.read_node(own, table)
        for own, table in self.tables.branches.items():
            self.read_branch(own, table)
        self.read_source({key: model.pop(key) for key in ("source", "start") if key in model})
        self.read_attributes(model, TOP_KEYS)
        if self.tables.is_exact:
            self.graph.graph["layout"] = EXACT

    def read_attributes(self, model: Table, known: tuple[str, ...]) -> None:
        for key, value in model.items():
            with self.noting():
                check_keys({key: None}, known)
                self.reader.read_graph_attribute(key, deepcopy(value))

    def read_values(self) -> None:
        parameters = self.parameters
        spare = parameters.in_the_way()
        for name, value in parameters.values.items():
            if name in spare:
                continue
            if fault := parameters.fault(name):
                self.problems.fault_of_value(fault, name)
                continue
            try:
                self.reading.set_parameter("", name, value)
            except FlowGraphError as error:
                if name in parameters.names:
                    self.problems.fault_of_value(error, name)

    def check_amounts(self, table: Table, per_time: bool) -> None:
        """Each value alone comes first, as that is remembered and cannot take long."""
        for key in (key for key in AMOUNTS if key in table):
            if fault := read_value(key, table[key]).fault:
                raise type(fault)(str(fault))
        if (unit := TimeUnit.of(self.graph)).name:
            for key in (key for key in ("reward", "cost") if key in table):
                unit.expression(quantity(table[key], key, signed=True), -1 if per_time else 0)

    def read_node(self, own: str, table: Table) -> None:
        if own in self.tables.namesakes:
            cure = "another node has this name; rename one of them"
            self.problems.fault(cure, self.tables.namesakes[own], own)
        elif own in self.tables.unnamed:
            message = "a node has no name; double-click it to give it one"
            self.problems.fault(message, own, kind="unfinished", named=True)
        with self.noting(own):
            self.check_amounts(table, per_time=True)
            within_limit(lambda: self.reader.read_state(deepcopy(table), ""))
        if self.states[own] not in self.graph:  # its branches still need it
            self.reader.read_state({k: table[k] for k in ("name", "pos") if k in table}, "")

    def read_branch(self, own: str, table: Table) -> None:
        if not table.keys() & {"gain", "rate", "prob", "law"}:
            cure = "it has no text yet; type a gain, a rate or a law"
            self.problems.fault(cure, own, kind="unfinished")
            return
        edge = self.edges[own]
        item = deepcopy(table) | {"key": written_name(edge[2])}
        try:
            self.check_amounts(table, per_time=False)
            within_limit(lambda: self.add_branch(edge, item))
        except FlowGraphError as error:
            self.problems.fault(error, own)
            self.graph.remove_edges_from([edge])

    def add_branch(self, edge: Edge, item: Table) -> None:
        self.reader.read_branch(item, "")
        if (unit := TimeUnit.of(self.graph)).name:
            unit.branch(read_branch(*edge, self.graph.edges[edge]))

    def read_source(self, given: Table) -> None:
        sources = [node for node in self.sketch["nodes"] if node.get("source")]
        known = len(self.problems.faults)
        for node in sources if len(sources) > 1 else ():
            if not (text := node.get("start", "").strip()):
                cure = "there are several sources, so give the probability of starting here"
                self.problems.fault(cure, node["id"], kind="unfinished")
            elif fault := read_value("prob", text).fault:
                self.problems.fault(fault, node["id"])
        if not given or len(self.problems.faults) > known:
            return
        try:
            self.reader.read_graph_attribute(*given.popitem())
            if isinstance(start := self.graph.graph["source"], dict):
                require_easy_sum(map(exact, start.values()))
            within_limit(lambda: resolve_source(self.graph, None))
        except FlowGraphError as error:
            self.problems.fault(error, *(node["id"] for node in sources), named=True)
            self.graph.graph.pop("source", None)
