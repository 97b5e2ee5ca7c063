"""What is wrong with a model whose branches and states are each valid, and what is merely odd."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable

import networkx as nx

from flowgraph.analysis.gain import transfer
from flowgraph.analysis.problem import Problem
from flowgraph.errors import FlowGraphError, TooLargeError
from flowgraph.graph.flowgraph import substituted
from flowgraph.graph.model import Model
from flowgraph.graph.states import Race
from flowgraph.graph.terminals import has_terminal, resolve_source, resolve_target
from flowgraph.kernel.periods import Overlap, period_from


def _listed(states: Collection[Hashable]) -> str:
    return ", ".join(map(repr, list(states)[:8])) + ", ..." * (len(states) > 8)


def diagnose(graph: nx.DiGraph) -> tuple[list[str], list[str]]:
    """The problems, and the notes."""
    if graph.graph.get("parameters"):
        graph = substituted(graph, graph.graph["parameters"])
    model = Model.of(graph)
    problems: list[str] = []
    notes: list[str] = []
    if model.unknowns:
        notes.append(f"results will be formulas, as {', '.join(model.unknowns)} have no values")
    missing = [role for role in ("source", "target") if not has_terminal(graph, None, role)]
    notes += [f"no {role} is given" for role in missing]
    targets = [] if "target" in missing else resolve_target(graph, None)
    _check_clocks(model, targets, problems, notes)
    if not missing:
        _check_routes(graph, targets, problems, notes)
    if model.chain is None:
        start = {} if "source" in missing else resolve_source(graph, None)
        problem = Problem(graph, model, start, targets)
        # A plain signal flow graph, such as a control system, need not describe a time.
        if problem.seems_stochastic and problem.fault:
            problems.append(str(problem.fault))
    if not missing and model.has_only_gains:
        try:
            transfer(graph)
        except FlowGraphError as error:
            (notes if isinstance(error, TooLargeError) else problems).append(str(error))
    return list(dict.fromkeys(problems)), list(dict.fromkeys(notes))


def _check_clocks(
    model: Model, targets: list[Hashable], problems: list[str], notes: list[str]
) -> None:
    """Clocks that tie are a problem. Clocks that overlap only rule out a graph of gains."""
    for state in [] if model.chain else model.states:
        if isinstance(form := model.form(state), Race) and form.clocks and state not in targets:
            try:
                period = period_from(model, state, targets)
            except FlowGraphError as error:
                problems.append(str(error))
            else:
                notes += [str(period.error())] if isinstance(period, Overlap) else []


def _check_routes(
    graph: nx.DiGraph, targets: list[Hashable], problems: list[str], notes: list[str]
) -> None:
    def reachable(along: nx.DiGraph, starts: Iterable[Hashable]) -> set[Hashable]:
        return {state for layer in nx.bfs_layers(along, list(starts)) for state in layer}

    reached = reachable(graph, resolve_source(graph, None))
    hopeful = reachable(graph.reverse(copy=False), targets)
    if reached.isdisjoint(targets):
        problems.append("the target cannot be reached from the source; check the branches' ends")
    elif stuck := [state for state in graph if state in reached and state not in hopeful]:
        notes.append(f"the target cannot be reached from {_listed(stuck)}")
    if apart := [state for state in graph if state not in reached]:
        notes.append(f"the source does not lead to {_listed(apart)}")
