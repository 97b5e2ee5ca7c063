"""A student's list of paths or loops, given by their nodes or by their gains."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import TypeAlias

import networkx as nx
import sympy as sp

from flowgraph.engine.mason import Route
from flowgraph.errors import InputTypeError, ModelError
from flowgraph.teaching.marking.part import Part
from flowgraph.teaching.marking.sheet import Sheet
from flowgraph.teaching.marking.spelling import plain, squashed
from flowgraph.teaching.marking.values import Values
from flowgraph.teaching.marking.verdict import QUESTION, RIGHT, Target, Verdict, judge
from flowgraph.teaching.notation import route_text, walk_text

# A path or a loop as a student gives it: its nodes, text that lists them, one node, or its gain.
Walk: TypeAlias = Route | Iterable[Hashable] | Hashable
Walks: TypeAlias = Iterable[Walk] | Mapping[str, Walk]

_LABEL = re.compile(r"\s*([PL]_?\{?\d+\}?)\s*[=:]")
_MOST_TRIED = 30  # routes, against one gain


class Listing:
    """The paths or the loops of a sheet, under the student's names or else those of `explain`.

    `places` has each name's place among `routes`, or None if it is no such route. `by_gain` has the
    names of those given by their gains, and `found` each route once, under its first name.
    """

    def __init__(self, sheet: Sheet, noun: str, given: Walks | None) -> None:
        self._sheet, self.noun, self.closed = sheet, noun, noun == "loop"
        self.routes = sheet.result.loops if self.closed else sheet.result.paths
        self.gains = [x for _, x in (sheet.working.loops if self.closed else sheet.working.paths)]
        self.is_given = given is not None
        self.by_gain: set[str] = set()
        self.part = Part()
        self.found: dict[int, str] = {}
        self.places: dict[str, int | None] = {}
        if given is None:
            self.found = {i: f"{noun[0].upper()}{i + 1}" for i in range(len(self.routes))}
            self.places = {name: i for i, name in self.found.items()}
        else:
            self._match(_by_name(given, noun))

    @property
    def is_guessed(self) -> bool:
        """Whether the student's numbering may differ from the one that is used."""
        return not self.is_given and len(self.routes) > 1

    def values(self) -> dict[str, Values]:
        """The gain for which each name stands."""
        return {
            name: self._sheet.value.samples.arbitrary(name) if i is None else self.gains[i]
            for name, i in self.places.items()
        }

    def text(self, place: int) -> str:
        """What to call a route in a message."""
        if self.is_given and place in self.found:
            return self.found[place]
        return f"the {self.noun} {route_text(self.routes[place], self.closed)}"

    def _match(self, given: Mapping[str, Walk]) -> None:
        graph = self._sheet.graph
        on_nodes: dict[tuple[Hashable, ...], list[int]] = {}
        for i, route in enumerate(self.routes):
            on_nodes.setdefault(route.nodes, []).append(i)
        self.places = dict.fromkeys(given)
        # Nodes go first, since a gain may fit several routes.
        for name, walk in given.items():
            is_signed = isinstance(walk, str) and walk.startswith("-") and walk[1:2] != ">"
            turns = [] if is_signed and walk not in graph else self._turns(_nodes(graph, walk))
            fitting = [i for nodes in turns for i in on_nodes.get(nodes, ())]
            self._take(name, [i for i in fitting if self.routes[i] == walk] or fitting)
        for name, walk in given.items():
            if self.found.get(self.places[name]) != name:  # type: ignore[arg-type]
                self._by_gain(name, walk)
        faults = len(self.part.messages)
        for i, route in enumerate(self.routes):
            if i not in self.found and not self.part.questions:
                has_twin = any(j in self.found for j in on_nodes[route.nodes])
                again = " again, by a parallel branch" if has_twin else ""
                self.part.fault(f"You missed {self.text(i)}{again}.", f"{self.noun}-missed")
        out_of = len(self.routes) + faults
        self.part.credit = len(self.found) / out_of if out_of else 1

    def _turns(self, nodes: list[Hashable]) -> list[tuple[Hashable, ...]]:
        if not self.closed:
            return [tuple(nodes)]
        nodes = _open(nodes)
        starts = len(nodes) if len(nodes) <= len(self._sheet.graph) else 0
        return [tuple(nodes[i:] + nodes[:i]) for i in range(starts)]

    def _take(self, name: str, fitting: list[int]) -> bool:
        """Give a name to the first free route of those that fit, or else note a taken one."""
        free = [i for i in fitting if i not in self.found]
        if fitting:
            self.places[name] = (free or fitting)[0]
        if free:
            self.found[free[0]] = name
        return bool(free)

    def _by_gain(self, name: str, walk: Walk) -> None:
        """Match an item whose nodes are no new route by its gain, or say what is wrong with it."""
        graph = self._sheet.graph
        nodes = _nodes(graph, walk)
        known = sum(node in graph for node in nodes)
        verdict = None if known == len(nodes) > 1 else self._read(walk)
        if verdict and self._take(name, self._fitting(walk, verdict, 1)):
            self.by_gain.add(name)
        elif (twin := self.places[name]) is not None:
            same = f"{name} is the same {self.noun} as {self.found[twin]}."
            self.part.fault(same, f"not-a-{self.noun}")
        elif verdict and self._fitting(walk, verdict, -1):
            self.part.fault(f"The sign of {name} is wrong.", "sign")
        elif not verdict or 2 * known >= len(nodes) or self._is_node_like(walk):
            why = _why_not(graph, _open(nodes) if self.closed else nodes, self.closed)
            self.part.fault(f"{name} is not a {self.noun}: {why}.", f"not-a-{self.noun}")
        elif verdict.kind == QUESTION:
            self.part.ask(f"{name}: {verdict.query}")
        else:
            why = f"{name} is not a {self.noun}: no {self.noun} has that gain."
            self.part.fault(why, f"not-a-{self.noun}")

    def _is_node_like(self, walk: Walk) -> bool:
        return str(walk).isdigit() and bool(self._sheet.names.own)

    def _read(self, walk: Walk, gain: Values | None = None) -> Verdict | None:
        """An item as a formula, compared with a gain; None if it is no formula."""
        if not isinstance(walk, str | sp.Expr | numbers.Real):
            return None
        target = Target([0 * self._sheet.working.one if gain is None else gain])
        try:
            return judge(self._sheet.text_of(walk), self._sheet.names, target)
        except (ModelError, InputTypeError):
            return None

    def _fitting(self, walk: Walk, verdict: Verdict, sign: int) -> list[int]:
        """The routes whose gain, times a sign, an item is. The nearest are tried."""
        is_formula = isinstance(walk, sp.Expr) and sign > 0
        if is_formula and (same := [i for i, x in enumerate(self.routes) if x.gain == walk]):
            return same
        if (values := verdict.values) is None:
            return []
        order = sorted(
            range(len(self.routes)),
            key=lambda i: (abs(sign * self.gains[i][0] - values[0]), i in self.found),
        )
        tried = ((i, self._read(walk, sign * self.gains[i])) for i in order[:_MOST_TRIED])
        return [i for i, found in tried if found and found.kind == RIGHT]


def _open(nodes: list[Hashable]) -> list[Hashable]:
    """A loop's nodes, without the first again at the end."""
    return nodes[:-1] if len(nodes) > 1 and nodes[0] == nodes[-1] else nodes


def _nodes(graph: nx.DiGraph, walk: Walk) -> list[Hashable]:
    """The nodes of a path or a loop, however the student wrote it."""
    if isinstance(walk, Route):
        return list(walk.nodes)
    by_text = {str(node): node for node in graph}
    if isinstance(walk, str) and walk not in by_text:
        parts = [part.strip() for part in re.split("->|→|,", walk)]
        walk = parts if all(x in by_text for x in parts) else re.findall(r"[^\s,>→-]+", walk)
    elif isinstance(walk, str | sp.Expr) or not isinstance(walk, Iterable):
        walk = [walk]
    return [node if node in graph else by_text.get(str(node), node) for node in walk]


def _why_not(graph: nx.DiGraph, nodes: list[Hashable], closed: bool) -> str:
    """Why some nodes are not a forward path, or if `closed` not a loop."""
    for node in nodes:
        if node not in graph:
            return f"there is no node {node}"
        if nodes.count(node) > 1:
            return f"it visits {node} twice"
    for step in pairwise(nodes + nodes[:1] if closed else nodes):
        if not graph.has_edge(*step):
            return f"there is no branch {walk_text(step)}"
    return "it does not lead from the source to the target" if nodes else "it is empty"


def _by_name(given: Walks, noun: str) -> Mapping[str, Walk]:
    """The student's paths or loops under their own names, or else as P1, P2, ... or L1, L2, ..."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputTypeError(f"{noun}s must be a list, with one item for each {noun}")
    if isinstance(given, Mapping):
        return {str(name): _unlabelled(walk)[1] for name, walk in given.items()}
    items = list(map(_unlabelled, given))
    names = [label or f"{noun[0].upper()}{i}" for i, (label, _) in enumerate(items, 1)]
    if len(set(names)) < len(names):
        names = [f"{noun[0].upper()}{i}" for i, _ in enumerate(items, 1)]
    return {name: walk for name, (_, walk) in zip(names, items, strict=True)}


def _unlabelled(walk: Walk) -> tuple[str, Walk]:
    """The name and the rest of an item such as "L2 = bg". An iterator is made a list."""
    if isinstance(walk, str) and (found := _LABEL.match(walk)):
        return squashed(plain(found[1])).strip(), walk[found.end() :].strip()
    return "", list(walk) if isinstance(walk, Iterator) else walk
