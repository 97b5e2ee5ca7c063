"""From a model of rates and clocks to a signal flow graph.

Mason's formula multiplies the gains along a path. For random times that is right only if the times
of successive branches are independent, so that each node is a *regeneration point*: a moment at
which every clock starts afresh, and the past is forgotten. This module builds the graph of those
points, which is called the *embedded* graph. The stretch from one to the next is a *period*.

- A node is a state in which a period can begin.
- The gain from i to j is q_ij(s) = E[e^(-sT); the next period begins in j], where T is the length
  of the period that begins in i. So q_ij(0) is the probability that j comes next.

Take a repair with the transform g(s), which races a failure at the rate λ. The repair wins with the
gain g(s + λ), and the failure with the gain λ (1 - g(s + λ)) / (s + λ). If the repair runs on
through that failure, the failed state is entered with an old clock and is no node. It lies within
the period, and what happens there becomes part of the period's gains.

`periods` finds the periods and `symbolic` works out their gains. Here they become a graph: `embed`
makes one for the user, and `gain_branches` makes the plain lists that Mason's formula takes.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import shortest
from flowgraph.errors import ModelError
from flowgraph.graph.flowgraph import FlowGraph, copied_attributes
from flowgraph.graph.geometry import BRANCH_GEOMETRY, has_exact_layout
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


class GainBranch(NamedTuple):
    """A branch of the embedded graph. `key` tells parallel branches apart, as in networkx."""

    tail: Hashable
    head: Hashable
    key: Hashable
    gain: sp.Expr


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
    model = Model.of(G)
    stop = [] if target is None else resolve_target(G, target)
    sources = resolve_source(G, source) if has_terminal(G, source, "source") else {}
    kernel = _kernel(model, [state for state in sources if state not in stop], stop)

    embedded = FlowGraph()
    embedded.graph.update(copied_attributes(G.graph))
    if stop:
        embedded.graph["target"] = as_attribute(stop)
    if source is not None:
        embedded.graph["source"] = source
    _add_nodes(embedded, G, kernel)
    _add_branches(embedded, G, kernel)
    return embedded


def gain_branches(
    model: Model, starts: list[Hashable], targets: list[Hashable]
) -> tuple[Sequence[Hashable], Sequence[tuple[Hashable, Hashable, Hashable, sp.Expr]]]:
    """The nodes and the branches, as (tail, head, key, gain), on which Mason's formula works.

    Unlike `embed`, this does not cut the branches out of the targets.
    """
    if model.has_only_gains:  # it is a signal flow graph already
        return model.states, [
            (branch.tail, branch.head, branch.key, model.in_user_variable(branch.gain))
            for branch in model.branches
        ]
    kernel = _kernel(model, starts, stop=())
    nodes = [state for state in model.states if state in kernel.periods or state in targets]
    return nodes, _branches(kernel) + _branches_to_inner_targets(kernel, targets)


def _kernel(model: Model, starts: list[Hashable], stop: Collection[Hashable]) -> SymbolicKernel:
    """The periods that follow from `starts`, and enough others to cover every state."""
    # These bring in the laws, and with them SciPy, which a plain signal flow graph never needs.
    from flowgraph.kernel.periods import without_overlap
    from flowgraph.kernel.symbolic import SymbolicKernel

    return without_overlap(SymbolicKernel.of(model, starts, stop, every_state=True))


def _add_nodes(embedded: FlowGraph, original: nx.DiGraph, kernel: SymbolicKernel) -> None:
    """Add each state that begins a period or is a target, with its attributes and its `stays`."""
    model = kernel.model
    for state in model.states:
        if state in kernel.periods or state in kernel.stop:
            embedded.add_node(state)
            embedded.nodes[state].update(original.nodes[state])
        if state in kernel.periods and any(branch.gain is None for branch in model.out[state]):
            embedded.nodes[state]["stays"] = {
                stay.place: model.in_user_variable(shortest(stay.transform()))
                for stay in kernel.stays(state)
            }


def _add_branches(embedded: FlowGraph, original: nx.DiGraph, kernel: SymbolicKernel) -> None:
    """Add the gains. A branch that stands for just one of the user's keeps that one's label.

    In an exact layout, a branch is drawn as the user's branch with the same ends and key.
    """
    geometry = BRANCH_GEOMETRY if has_exact_layout(original) else ()
    for tail, head, key, gain in _branches(kernel):
        embedded.add_edge(tail, head, key)
        attributes = embedded.edges[tail, head, key]
        attributes["gain"] = gain
        edge = (tail, head, key) if original.is_multigraph() else (tail, head)
        given = original.get_edge_data(*edge, default={})
        kept = ("label", *geometry) if len(kernel.stays(tail)) == 1 else geometry
        attributes.update({name: given[name] for name in kept if name in given})


def _branches(kernel: SymbolicKernel) -> list[GainBranch]:
    """The branches between regeneration points, in the order of the user's graph."""
    branches = []
    for state in sorted(kernel.periods, key=kernel.model.index.__getitem__):
        if len(kernel.stays(state)) > 1:
            # The period visits several states, so its ends are not the branches of this one.
            summed = _summed_by_head(kernel.model, state, kernel.ends(state))
            branches += sorted(summed, key=lambda branch: kernel.model.index[branch.head])
        else:
            branches += _own_branches(kernel, state)
    return branches


def _own_branches(kernel: SymbolicKernel, state: Hashable) -> list[GainBranch]:
    """For a period that never leaves its first state: that state's branches, with their gains."""
    model = kernel.model
    ends = {end.branch: end for end in kernel.ends(state)}
    return [
        GainBranch(state, branch.head, branch.key, model.in_user_variable(ends[branch].transform()))
        for branch in model.out[state]
        if branch in ends
    ]


def _summed_by_head(model: Model, tail: Hashable, moves: Iterable[Entry]) -> list[GainBranch]:
    """One branch for each state that the moves of a period enter. Parallel gains add."""
    gains: dict[Hashable, sp.Expr] = {}
    for move in moves:
        gains[move.place] = gains.get(move.place, 0) + move.transform()
    return [
        GainBranch(tail, head, 0, model.in_user_variable(shortest(gain)))
        for head, gain in gains.items()
    ]


def _branches_to_inner_targets(kernel: SymbolicKernel, targets: list[Hashable]) -> list[GainBranch]:
    """Branches to the targets that are entered within a period, while some clock runs on.

    Such a target is no regeneration point. It becomes a sink, whose gain counts the entries to it.
    """
    branches = []
    for state in kernel.periods:
        entries = [move for move in kernel.passes(state) if move.place in targets]
        branches += _summed_by_head(kernel.model, state, entries)
    for branch in branches:
        if branch.head in kernel.periods:
            raise ModelError(
                f"state {branch.head!r} is entered both with fresh clocks and with running ones, "
                "so no node stands for it; pass fg.embed(G, target), or use fg.first_passage"
            )
    return branches
