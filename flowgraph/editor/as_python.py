"""A sketch as the program that builds its graph. The user's text is only ever a literal in it."""

from __future__ import annotations

import datetime
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx

from flowgraph.algebra.values import is_inexact
from flowgraph.editor.sketch import Sketch, document_of, read_sketch
from flowgraph.editor.sketch.fields import SPARE_VALUES, Table
from flowgraph.editor.sketch.opening import is_equipment
from flowgraph.editor.sketch.terminals import Terminals
from flowgraph.formats.toml.keys import BRANCH_ATTRIBUTES, UNIT_KEYS
from flowgraph.formats.toml.reader import read_name
from flowgraph.graph.geometry import BRANCH_GEOMETRY
from flowgraph.graph.terminals import as_attribute

_WIDTH = 88
_FORMULA = '''def formula(text):
    """Text as a SymPy expression."""
    return fg.mason(fg.FlowGraph([(0, 1, {"gain": text})]), 0, 1).paths[0].gain
'''


class _Code(str):
    """Python of our own, as against the user's text."""


def as_python(sketch: Sketch) -> str:
    """The program. It raises the first problem of a branch, a node or a parameter."""
    for fault in read_sketch(sketch, build=False).faults:
        raise fault
    document, program = document_of(sketch), _Program()
    document.get("extra", {}).pop(SPARE_VALUES, None)
    if is_equipment(document):
        program.add_system(document)
    else:
        program.add_graph("G", document)
    return program.text()


class _Program:
    """Paragraphs of statements, and what they need above them."""

    def __init__(self) -> None:
        self.paragraphs: list[list[str]] = []
        self.passages = 0
        self.needs_formula = self.needs_dates = False

    def text(self) -> str:
        head = "import datetime\n\n" * self.needs_dates + "import flowgraph as fg\n"
        if self.needs_formula:
            head += f"\n\n{_FORMULA}\n"
        return "\n".join([head, *("\n".join(lines) + "\n" for lines in self.paragraphs if lines)])

    def add_system(self, document: Table) -> None:
        units = {name: self.unit(table) for name, table in document["units"].items()}
        settings = _only(document, "up", "crews", "queue", "unit", "name")
        if shocks := document.get("shocks"):
            settings["shocks"] = [(shock["rate"], shock["units"]) for shock in shocks]
        lines = [
            self.assignment("units", units),
            self.call("G = fg.system", [_Code("units")], settings),
        ]
        self.paragraphs.append(lines + self.graph_attributes("G", document))

    def unit(self, table: Table) -> _Code:
        laws = [table[key] for key in ("life", "repair") if key in table]
        rest = {x: table[x] for x in UNIT_KEYS if x in table and x not in ("life", "repair")}
        return _Code(f"fg.Unit({', '.join(self.arguments(laws, rest))})")

    def add_graph(self, name: str, document: Table) -> None:
        """A passage that serves as a law is added meanwhile, and so comes first."""
        states = {read_name(state["name"]): state for state in document.get("states", ())}
        branches = document["branches"]
        ends = list(dict.fromkeys(read_name(x[end]) for x in branches for end in ("from", "to")))
        settings = _only(document, "name", "unit")
        settings |= _source_and_target(Terminals(document, [*states, *ends]))
        lines = [self.call(f"{name} = fg.FlowGraph", [], settings)]
        nodes = [(state, self.node_attributes(table)) for state, table in states.items()]
        if any(data for _, data in nodes):
            lines += [self.call(f"{name}.add_node", [state], data) for state, data in nodes]
        elif states and list(states) != ends:
            lines.append(self.call(f"{name}.add_nodes_from", [list(states)], {}))
        lines += [self.add_edge(name, branch) for branch in branches]
        lines += self.graph_attributes(name, document)
        items = [(f"{name}.nodes[{self.literal(x)}]", table) for x, table in states.items()]
        items += [
            (f"{name}.edges[{', '.join(map(self.literal, edge))}]", table)
            for edge, table in zip(_edges(branches), branches, strict=True)
        ]
        extras = [self.call(f"{x}.update", [t["extra"]], {}) for x, t in items if t.get("extra")]
        self.paragraphs += [lines, extras, self.geometry(name, document, items)]

    def node_attributes(self, table: Table) -> Table:
        data = _only(table, "label", "reward", "cost")
        if "stays" in table:
            stays = table["stays"]
            data["stays"] = {read_name(x["state"]): self.formula(x["transform"]) for x in stays}
        return self.with_label(data)

    def add_edge(self, name: str, table: Table) -> str:
        data = _only(table, "key", *BRANCH_ATTRIBUTES)
        data |= {key: read_name(data[key]) for key in ("key", "clock") if key in data}
        if "restart" in data:
            names = read_name(data["restart"])
            data["restart"] = list(names) if isinstance(names, tuple) else names
        if isinstance(data.get("law"), dict):
            data["law"] = self.passage(data["law"])
        ends = [read_name(table["from"]), read_name(table["to"])]
        return self.call(f"{name}.add_edge", ends, self.with_label(data))

    def passage(self, table: Table) -> _Code:
        self.passages += 1
        self.add_graph(name := f"part{self.passages}", table)
        ending = ".conditional()" if table.get("conditional") else ""
        return _Code(f"fg.first_passage({name}){ending}")

    def with_label(self, data: Table) -> Table:
        label = data.get("label")
        if isinstance(label, dict) and label.keys() == {"formula"}:
            return data | {"label": self.formula(label["formula"])}
        return data

    def formula(self, text: Any) -> Any:
        if str(text) == "0":  # a graph with that gain has no path
            return 0
        self.needs_formula = True
        return _Code(f"formula({self.literal(text)}){'.evalf()' * is_inexact(text)}")

    def graph_attributes(self, name: str, document: Table) -> list[str]:
        attributes = {"parameters": document.get("parameters")}
        labels = document.get("labels", {})
        attributes["labels"] = {x: _Members(map(read_name, xs)) for x, xs in labels.items()}
        filled = {key: value for key, value in attributes.items() if value}
        return [
            self.assignment(f"{name}.graph[{self.literal(key)}]", value)
            for key, value in (filled | document.get("extra", {})).items()
        ]

    def geometry(self, name: str, document: Table, items: list[tuple[str, Table]]) -> list[str]:
        lines = [f'{name}.graph["layout"] = "exact"'] if "layout" in document else []
        for item, table in items:
            if "pos" in table:
                lines.append(self.assignment(f'{item}["pos"]', tuple(table["pos"])))
            if given := _only(table, *BRANCH_GEOMETRY):
                lines.append(self.call(f"{item}.update", [], given))
        return ["# The drawing. The results do not depend on it.", *lines] if lines else []

    def arguments(self, given: Iterable[Any], named: Mapping[str, Any]) -> list[str]:
        """The keywords are always ours."""
        return [*map(self.literal, given), *(f"{k}={self.literal(x)}" for k, x in named.items())]

    def call(self, function: str, given: Iterable[Any], named: Mapping[str, Any]) -> str:
        return _wrapped(f"{function}(", self.arguments(given, named), ")")

    def assignment(self, place: str, value: Any) -> str:
        if isinstance(value, dict):
            return _wrapped(f"{place} = {{", self.entries(value), "}")
        return f"{place} = {self.literal(value)}"

    def entries(self, table: Mapping[Any, Any]) -> list[str]:
        return [f"{self.literal(key)}: {self.literal(value)}" for key, value in table.items()]

    def literal(self, value: Any) -> str:
        if isinstance(value, str):
            return value if isinstance(value, _Code) else _quoted(value)
        if isinstance(value, dict):
            return f"{{{', '.join(self.entries(value))}}}"
        if isinstance(value, list | tuple | frozenset):
            return _collection(value, list(map(self.literal, value)))
        if isinstance(value, float) and not math.isfinite(value):
            return f'float("{value}")'
        self.needs_dates |= isinstance(value, datetime.date | datetime.time)
        return repr(value)


class _Members(list[Hashable]):
    """A set, in the order in which it is to be written."""


def _only(table: Table, *keys: str) -> Table:
    return {key: table[key] for key in keys if key in table}


def _collection(value: object, items: list[str]) -> str:
    inside = ", ".join(items)
    if isinstance(value, frozenset):
        return f"frozenset({{{', '.join(sorted(items))}}})" if items else "frozenset()"
    if isinstance(value, _Members):
        return f"{{{inside}}}" if items else "set()"
    if isinstance(value, tuple):
        return f"({inside},)" if len(items) == 1 else f"({inside})"
    return f"[{inside}]"


def _quoted(text: str) -> str:
    """Python's own literal, in double quotes where that changes nothing else."""
    return repr(text) if '"' in text else f'"{repr(text)[1:-1]}"'


def _wrapped(opening: str, items: list[str], closing: str) -> str:
    line = opening + ", ".join(items) + closing
    if len(line) <= _WIDTH:
        return line
    return "\n".join([opening, *(f"    {item}," for item in items), closing])


def _source_and_target(terminals: Terminals) -> Table:
    found: Table = {}
    if start := terminals.sources:
        found["source"] = next(iter(start)) if None in start.values() else start
    if terminals.targets:
        found["target"] = as_attribute(terminals.targets)
    return found


def _edges(branches: list[Table]) -> list[tuple[Hashable, Hashable, Hashable]]:
    """The tail, the head and the key that each branch gets."""
    graph, found = nx.MultiDiGraph(), []
    for table in branches:
        ends = read_name(table["from"]), read_name(table["to"])
        key = graph.add_edge(*ends, read_name(table["key"]) if "key" in table else None)
        found.append((*ends, key))
    return found


REQUESTS = {"python": as_python}
