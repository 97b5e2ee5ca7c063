"""The graph of gains between regeneration points."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import shortest
from flowgraph.errors import ModelError
from flowgraph.graph.branches import Branch
from flowgraph.graph.flowgraph import FlowGraph, copied_attributes
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import (
    Source,
    Target,
    as_attribute,
    has_terminal,
    resolve_source,
    resolve_target,
)

if TYPE_CHECKING:
    from flowgraph.kernel.symbolic import Entry, SymbolicKernel

GainBranch = tuple[Hashable, Hashable, Hashable, sp.Expr]


def embed(G: nx.DiGraph, target: Target = None, *, source: Source = None) -> FlowGraph:
    """The equivalent graph of `gain` branches between regeneration points.

    Parameters
    ----------
    G : networkx.DiGraph or MultiDiGraph
        The states and their branches.
    target : node or collection, optional
        If given, the branches out of the target are cut first.
    source : node or mapping, optional
        Where the process starts, with all clocks fresh. Defaults to ``G.graph["source"]``.

    Returns
    -------
    FlowGraph
        Each node has the attribute `stays`: for every state of G that the period from the node
        can visit, the Laplace transform of the probability of being there. At s = 0 that is the
        mean time spent there. A state whose branches already have gains has none.

    Raises
    ------
    OverlapError
        If general clocks overlap, so that the process does not regenerate.

    Examples
    --------
    >>> G = fg.FlowGraph()
    >>> _ = G.add_edge("up", "repaired", law=fg.General("G"))
    >>> _ = G.add_edge("up", "down", rate="lambda")
    >>> fg.embed(G)["up"]["repaired"][0]["gain"]
    g(lambda + s)
    """
    # Laws bring in SciPy, which a plain signal flow graph never needs.
    from flowgraph.kernel.periods import without_overlap
    from flowgraph.kernel.symbolic import SymbolicKernel

    model = Model.of(G)
    stop = [] if target is None else resolve_target(G, target)
    starts = resolve_source(G, source) if has_terminal(G, source, "source") else {}
    live = [state for state in starts if state not in stop]
    kernel = without_overlap(SymbolicKernel.of(model, live, stop, every_state=True))

    embedded = FlowGraph()
    embedded.graph.update(copied_attributes(G.graph))
    if stop:
        embedded.graph["target"] = as_attribute(stop)
    if source is not None:
        embedded.graph["source"] = source
    _add_nodes(embedded, G, kernel)
    for tail, head, key, gain in _branches(kernel):
        embedded.add_edge(tail, head, key)
        embedded.edges[tail, head, key]["gain"] = gain
        if len(kernel.stays(tail)) == 1:
            original = G.edges[tail, head, key] if G.is_multigraph() else G.edges[tail, head]
            if "label" in original:
                embedded.edges[tail, head, key]["label"] = original["label"]
    return embedded


def _add_nodes(embedded: FlowGraph, graph: nx.DiGraph, kernel: SymbolicKernel) -> None:
    model = kernel.model
    for state in model.states:
        if state in kernel.periods or state in kernel.stop:
            embedded.add_node(state)
            embedded.nodes[state].update(graph.nodes[state])
        if state in kernel.periods and any(branch.gain is None for branch in model.out[state]):
            embedded.nodes[state]["stays"] = {
                entry.place: model.in_user_variable(shortest(entry.transform()))
                for entry in kernel.stays(state)
            }


def _merged(tail: Hashable, entries: Iterable[Entry]) -> list[GainBranch]:
    sums: dict[Hashable, sp.Expr] = {}
    for entry in entries:
        sums[entry.place] = sums.get(entry.place, 0) + entry.transform()
    return [(tail, head, 0, shortest(gain)) for head, gain in sums.items()]


def _branches(kernel: SymbolicKernel) -> list[GainBranch]:
    """A period of one state keeps its branches apart; a longer one has one for each head."""
    model = kernel.model
    found: list[GainBranch] = []
    for state in sorted(kernel.periods, key=model.index.__getitem__):
        if len(kernel.stays(state)) > 1:
            merged = _merged(state, kernel.ends(state))
            found += sorted(merged, key=lambda branch: model.index[branch[1]])
        else:
            place: dict[Branch | None, int] = {
                branch: i for i, branch in enumerate(model.out[state])
            }
            ends = sorted(kernel.ends(state), key=lambda entry: place[entry.branch])
            found += [(state, e.place, e.branch.key, e.transform()) for e in ends if e.branch]
    return [(*branch[:3], model.in_user_variable(branch[3])) for branch in found]


def gain_branches(
    model: Model, starts: list[Hashable], targets: list[Hashable]
) -> tuple[Sequence[Hashable], list[GainBranch]]:
    """The nodes and branches on which Mason's formula works, with nothing cut.

    A target that is only passed through between regeneration points becomes a sink, whose gain
    counts the entries into it.
    """
    if model.has_only_gains:
        gains = ((b.tail, b.head, b.key, model.in_user_variable(b.gain)) for b in model.branches)
        return model.states, list(gains)
    from flowgraph.kernel.periods import Role, without_overlap
    from flowgraph.kernel.symbolic import SymbolicKernel

    kernel = without_overlap(SymbolicKernel.of(model, starts, every_state=True))
    branches = _branches(kernel)
    for state, entries in kernel.periods.items():
        passes = [e for e in entries if e.role == Role.PASS and e.place in targets]
        for tail, head, key, gain in _merged(state, passes):
            if head in kernel.periods:
                raise ModelError(
                    f"state {head!r} is entered both with fresh clocks and with running ones, so "
                    "no node stands for it; pass fg.embed(G, target), or use fg.first_passage"
                )
            branches.append((tail, head, key, model.in_user_variable(gain)))
    nodes = [state for state in model.states if state in kernel.periods or state in targets]
    return nodes, branches
