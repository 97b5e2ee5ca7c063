"""What a sketch asks: a gain, a time to a target, or as much of either as is drawn so far."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import cached_property

import networkx as nx
import sympy as sp

from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import with_own_values
from flowgraph.editor.sketch import Sketch, read_sketch
from flowgraph.errors import FlowGraphError
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import has_terminal, resolve_source, resolve_target
from flowgraph.kernel.embed import embed
from flowgraph.kernel.periods import period_from, without_overlap
from flowgraph.laws.base import Law
from flowgraph.laws.expressions.symbolic import LawRef
from flowgraph.render.diagrams.labels import Edge
from flowgraph.render.formulas.page import Page


class Asked:
    """A sketch, read once for all the jobs. Its `problem` may lack a start or targets."""

    def __init__(self, sketch: Sketch) -> None:
        self.drawing = read_sketch(sketch)
        self.graph = self.drawing.graph
        self._nodes = {state: name for name, state in self.drawing.states.items()}
        self._branches = {edge: name for name, edge in self.drawing.edges.items()}

    @cached_property
    def problem(self) -> Problem:
        graph = self.graph
        start = resolve_source(graph, None) if has_terminal(graph, None, "source") else {}
        targets = resolve_target(graph, None) if has_terminal(graph, None, "target") else []
        return Problem(graph, Model.of(graph), start, targets)

    @cached_property
    def concrete(self) -> Problem:
        """The problem with the parameters' values put in. It needs both ends."""
        return with_own_values(self.problem)

    @property
    def has_ends(self) -> bool:
        return bool(self.problem.start and self.problem.targets)

    @property
    def is_passage(self) -> bool:
        return self.has_ends and self.problem.passage is not None

    @cached_property
    def is_process(self) -> bool:
        """Whether it has a long run, as far as can be told with no source or target."""
        problem = self.problem
        if not problem.model.has_only_gains:
            return True
        # Half of a control system can look like transforms too, but it has a dead end.
        goes_on = all(degree for _, degree in self.graph.out_degree)
        return goes_on and problem.seems_stochastic and not problem.fault

    @cached_property
    def gains(self) -> FlowGraph:
        """The graph on which Mason's formula works."""
        problem = self.problem
        if not problem.model.has_only_gains and problem.fault:
            raise problem.fault
        if self.has_ends:
            return problem.gains
        if problem.model.has_only_gains:
            return self.graph
        return embed(self.graph, problem.targets or None)

    @cached_property
    def _letters(self) -> dict[Law, str]:
        """The letters that a worked solution gives to laws such as Weibull(2, 8)."""
        shown = Page.of(self.graph, self.problem.model).shown
        if any(branch.law for branch in self.problem.model.branches):
            with suppress(FlowGraphError):
                for *_, gain in self.gains.edges(data="gain"):
                    shown.with_letters(gain)
        return shown.laws

    def page(self, exprs: Iterable[sp.Expr] = ()) -> Page:
        """A page for some expressions. A law in them has the same letter on every page."""
        page = Page.of(self.graph, self.problem.model)
        if laws := {x.law for expr in exprs for x in expr.atoms(LawRef)}:
            page.shown.laws.update({x: name for x, name in self._letters.items() if x in laws})
            page.shown.taken.update(self._letters.values())
        return page

    def node_ids(self, states: Iterable[Hashable]) -> list[str]:
        return [self._nodes[state] for state in states if state in self._nodes]

    def ids(self, edges: Iterable[Edge]) -> list[str]:
        """The drawn nodes and branches that some branches of `gains` stand for."""
        found = []
        for edge in dict.fromkeys(drawn for x in edges for drawn in self._drawn(x)):
            found += self.node_ids(edge[:2])
            found += [self._branches[edge]] if edge in self._branches else []
        return list(dict.fromkeys(found))

    def _drawn(self, edge: Edge) -> list[Edge]:
        """A period may pass through several states. Its gain sums the ways to one end."""
        start, end, key = edge
        stays = self.gains.nodes[start].get("stays", ())
        start = self.problem.copied_starts.get(start, start)
        if len(stays) < 2:
            return [(start, end, key)]
        moves = without_overlap(period_from(self.problem.model, start, self.problem.targets)).moves
        last = [x.branch for x in moves if not x.kept and x.branch.head == end]
        inner = [x.branch for x in moves if x.kept]
        backwards = nx.DiGraph((x.head, x.tail) for x in inner)
        backwards.add_nodes_from(tails := [x.tail for x in last])
        on_the_way = {state for layer in nx.bfs_layers(backwards, tails) for state in layer}
        return [
            (x.tail, x.head, x.key) for x in (*inner, *last) if x in last or x.head in on_the_way
        ]
