"""A graph as a report or a worked solution takes it: as a random time, or as a plain signal flow.

Users do not say which they mean, so it is decided here, from the branches.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import sympy as sp

from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import Value, is_negative
from flowgraph.analysis.passage import Passage, first_passage, solvers_of
from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.graph.chain import edges
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.geometry import BRANCH_GEOMETRY, EXACT, has_exact_layout
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import Source, Target, as_attribute, resolve_source, resolve_target
from flowgraph.kernel.embed import embed
from flowgraph.kernel.gain_checks import gain_fault, states_with_gains
from flowgraph.kernel.gain_totals import gain_total, transform_laws
from flowgraph.laws.expressions.substitution import Substitution


@dataclass
class Problem:
    """A graph with a source and a target.

    Rates and laws make it a question of first passage. Gains make it one of signal flow, in
    which feedback out of the target counts, unless the gains are plainly a semi-Markov kernel.
    """

    graph: nx.DiGraph
    model: Model
    start: dict[Hashable, Value]
    targets: list[Hashable]

    @classmethod
    def of(cls, graph: nx.DiGraph, source: Source, target: Target) -> Problem:
        return cls(
            graph, Model.of(graph), resolve_source(graph, source), resolve_target(graph, target)
        )

    @cached_property
    def fault(self) -> ModelError | None:
        """Why its gains describe no time, as they stand or with the graph's own parameters."""
        fault = gain_fault(self.model, self.start, self.targets)
        parameters = self.graph.graph.get("parameters")
        if fault or not parameters or all(b.gain is None for b in self.model.branches):
            return fault
        with suppress(FlowGraphError):  # a bad value is reported where the values are used
            model = self.model.substituted(Substitution(parameters))
            return gain_fault(model, self.start, self.targets)
        return None

    @cached_property
    def seems_stochastic(self) -> bool:
        """Whether its gains, if it has any, pass for transforms where s = 0."""
        if not self.model.has_only_gains:
            return True
        if not any(s in b.gain.free_symbols for b in self.model.branches if b.gain is not None):
            return False
        try:
            laws = transform_laws(self.model)
            for state in states_with_gains(self.model, self.start, self.targets):
                branches = self.model.out[state]
                missing = gain_total(branches, self.model, laws).missing
                negated = any(_is_negated(branch.gain) for branch in branches)
                if missing != 0 and (negated or is_negative(missing) or is_negative(1 - missing)):
                    return False
        except FlowGraphError:
            return False
        return True

    @cached_property
    def passage(self) -> Passage | None:
        """The first passage, or None if the graph is a plain signal flow graph or has a fault."""
        if not self.model.has_only_gains:
            return None if self.fault else first_passage(self.graph, self.start, self.targets)
        gains = [branch.gain for branch in self.model.branches if branch.gain is not None]
        if not any(s in gain.free_symbols for gain in gains) or any(map(_is_negated, gains)):
            return None
        if self.fault:
            return None
        try:
            passage = first_passage(self.graph, self.start, self.targets)
            kernel = solvers_of(passage).in_symbols().kernel
            complete = all(kernel.total(state).missing == 0 for state in kernel.periods)
        except FlowGraphError:
            return None
        return passage if complete else None

    @cached_property
    def gains(self) -> FlowGraph:
        """The graph of gains, with `source` and `target` set. A passage has its target cut."""
        graph = FlowGraph(name=self.graph.name)
        graph.add_nodes_from(self.graph.nodes(data=True))
        graph.add_edges_from(edges(self.graph))
        if has_exact_layout(self.graph):
            graph.graph["layout"] = EXACT
        if self.model.unit.name:
            graph.graph["unit"] = self.model.unit.name
            graph.graph["parameters"] = self.graph.graph.get("parameters", {})
        start = dict(self.start) if self.passage is None else self._start_apart(graph)
        graph.graph["source"] = start if len(start) > 1 else next(iter(start))
        graph.graph["target"] = as_attribute(self.targets)
        if self.passage is None:
            return graph
        graph = embed(graph, self.targets)
        reached = {state for layer in nx.bfs_layers(graph, list(start)) for state in layer}
        graph.remove_nodes_from(set(graph) - reached - set(self.targets))
        return graph

    @property
    def copied_starts(self) -> dict[Hashable, Hashable]:
        """Each source that is also a target, under the name of its copy in a passage's `gains`."""
        return {f"{state} (start)": state for state in self.start if state in self.targets}

    def _start_apart(self, graph: FlowGraph) -> dict[Hashable, Value]:
        """The start, with a copy in place of each source that is also a target.

        A first return must leave from such a copy, since the branches out of the target are cut.
        The copies are added to `graph`.
        """
        start = dict(self.start)
        for copy, state in self.copied_starts.items():
            for _, head, key, data in list(graph.edges(state, keys=True, data=True)):
                # The copy stands elsewhere, so its branches need curves of their own.
                kept = {name: x for name, x in data.items() if name not in BRANCH_GEOMETRY}
                graph.add_edges_from([(copy, head, key, kept)])
            graph.add_node(copy)
            start[copy] = start.pop(state)
        return start


def _is_negated(gain: sp.Expr) -> bool:
    """Whether a gain is like -H(s): negative feedback, which no probability is."""
    number, rest = gain.as_coeff_Mul()
    return bool(number < 0 and not any(factor.is_Add for factor in rest.as_ordered_factors()))
