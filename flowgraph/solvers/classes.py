"""The transient periods and the closed classes of the embedded chain, in symbols and in numbers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import networkx as nx
import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.graph.model import Start
from flowgraph.kernel.numeric import NumericKernel
from flowgraph.kernel.periods import Role
from flowgraph.kernel.symbolic import SymbolicKernel, left_solve
from flowgraph.numerics.panels import Array


def closed_classes(kernel: SymbolicKernel) -> list[list[Hashable]]:
    """The sets of periods that are never left, in the model's order."""
    order = kernel.model.index.__getitem__
    classes = []
    for part in nx.attracting_components(kernel.skeleton()):
        leaves = (entry.place in kernel.stop for state in part for entry in kernel.ends(state))
        if not any(leaves) and all(kernel.shortfall(state)[0] == 0 for state in part):
            classes.append(sorted(part, key=order))
    return sorted(classes, key=lambda part: order(part[0]))


def transient_entries(kernel: SymbolicKernel, start: Start) -> dict[Hashable, sp.Expr]:
    """The expected entries into each state, the start included, until a closed class is reached."""
    closed = {state for part in closed_classes(kernel) for state in part}
    index = {state: i for i, state in enumerate(x for x in kernel.periods if x not in closed)}
    moves = [
        (i, index[entry.place], entry.moment(0))
        for state, i in index.items()
        for entry in kernel.ends(state)
        if entry.place in index and entry.place not in kernel.stop
    ]
    periods = left_solve(moves, [start.get(state, sp.S.Zero) for state in index])
    entries = {state: start.get(state, sp.S.Zero) for state in kernel.model.states}
    for state, i in index.items():
        for entry in kernel.periods[state]:
            if entry.role <= Role.PASS and entry.place not in kernel.stop:
                entries[entry.place] += periods[i] * entry.moment(0)
    return {state: tidy(count) for state, count in entries.items()}


def exact_visits(kernel: SymbolicKernel, start: Start) -> dict[Hashable, sp.Expr]:
    visits = transient_entries(kernel, start)
    for part in closed_classes(kernel):
        moves = (entry for state in part for entry in kernel.periods[state] if entry.branch)
        visits |= {entry.place: sp.oo for entry in moves}
    return visits


def exact_stationary(
    chain: Mapping[Hashable, Mapping[Hashable, sp.Expr]],
) -> dict[Hashable, sp.Expr]:
    """The visits to each state of an irreducible chain between two to its first state."""
    anchor, *others = chain
    index = {state: i for i, state in enumerate(others)}
    moves = [(index[x], index[y], p) for x in others for y, p in chain[x].items() if y != anchor]
    visits = left_solve(moves, [chain[anchor].get(state, sp.S.Zero) for state in others])
    return {anchor: sp.S.One, **dict(zip(others, visits, strict=True))}


def numeric_classes(table: NumericKernel, periods: Array) -> Array:
    """The number of each marked period's closed class, or -1 for any other."""
    tails, heads = table.owners[table.steps], table.places[table.steps]
    graph = scipy.sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(table.size,) * 2)
    part = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    leaving = table.arrivals | ((table.roles == Role.LOST) & table.live)
    is_open = np.isin(
        part, part[np.append(tails[part[tails] != part[heads]], table.owners[leaving])]
    )
    return np.where(periods & ~is_open, part, -1)


def numeric_transient_entries(table: NumericKernel, start: Array, classes: Array) -> Array:
    transient = table.after(start) & (classes < 0)
    if not transient.any():
        return start
    entering = (table.roles <= Role.PASS) & ~table.arrivals
    return start + table.renewal(start, transient, table.by_place(entering)).moments(0)[0]


def numeric_visits(table: NumericKernel, start: Array) -> dict[Hashable, float]:
    classes = numeric_classes(table, table.after(start))
    visits = numeric_transient_entries(table, start, classes).copy()
    recurrent = (classes[table.owners] >= 0) & (table.roles <= Role.PASS) & table.live
    visits[table.places[recurrent]] = np.inf
    return dict(zip(table.model.states, visits.tolist(), strict=True))
