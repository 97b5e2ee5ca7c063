"""Mason's gain formula: gain = Σ P_k Δ_k / Δ, with Δ = 1 - Σ L_i + Σ L_i L_j - ...

P_k is the gain of a forward path and L_i that of a loop. The products in the determinant Δ run
over loops that share no node, and the cofactor Δ_k is Δ without the loops that touch path k. See
S. J. Mason, "Feedback Theory: Further Properties of Signal Flow Graphs". A set of nodes is held
as a mask: an integer with one bit for each node.
"""

from __future__ import annotations

import math
import operator
from collections import Counter, defaultdict
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph import showing
from flowgraph.algebra.formulas.writing import collected
from flowgraph.algebra.ratio import Ratio
from flowgraph.algebra.values import Result
from flowgraph.engine import enumeration
from flowgraph.engine.enumeration import MAX_GROUPS, DisjointSums, node_mask
from flowgraph.engine.network import Network
from flowgraph.engine.written_gain import factored_delta, factored_gain
from flowgraph.words import counted


class Route:
    """A forward path or a loop.

    Attributes
    ----------
    nodes : tuple
        The nodes in order. A loop does not repeat its first node.
    branches : tuple
        The branches in order, each as (tail, head, key). The key is 0 in a DiGraph.
    gain : SymPy expression or float
        The product of `weight` and the branches' gains.
    weight : SymPy expression
        The share of the signal that enters this path: 1, unless the source is a mapping.
    """

    def __init__(
        self, network: Network, route: enumeration.Walk, weight: sp.Expr = sp.S.One
    ) -> None:
        self._network, self.weight = network, weight
        self._nodes, self._arcs = route
        self._mask = node_mask(self._nodes)

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        return tuple(self._network.nodes[i] for i in self._nodes)

    @property
    def branches(self) -> tuple[tuple[Hashable, Hashable, Hashable], ...]:
        names, arcs = self._network.nodes, self._network.arcs
        return tuple((names[arcs[i].tail], names[arcs[i].head], arcs[i].key) for i in self._arcs)

    @property
    def _factors(self) -> list[sp.Expr]:
        return [self.weight, *(self._network.arcs[i].gain for i in self._arcs)]

    @cached_property
    def gain(self) -> Result:
        return self._network.result(sp.Mul(*self._factors))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Route):
            return NotImplemented
        return (self.nodes, self.branches, self.gain) == (other.nodes, other.branches, other.gain)

    def __hash__(self) -> int:
        return hash(self.branches)

    def __repr__(self) -> str:
        return f"Route(nodes={self.nodes}, gain={self.gain})"


class Mason:
    """The terms of Mason's formula, as `mason` returns them.

    Attributes
    ----------
    paths, loops : list of Route
        Shorter ones first, then in the order of the graph's nodes and branches.
    nontouching : dict
        Order (2, 3, ...) → the groups of that many loops that share no node, as tuples of Route.
    delta : SymPy expression or float
        The determinant Δ.
    cofactors : list
        Δ_k for each path: Δ without the loops that touch the path.
    gain : SymPy expression or float
        Σ P_k Δ_k / Δ, cancelled. With a letter for each gain it keeps Δ's factors, as in
        (1 - L₁)(1 - L₂) - L₃.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self.loops = [Route(network, route) for route in enumeration.loops(network)]
        counts = DisjointSums(Counter(loop._mask for loop in self.loops), 1, operator.mul)
        if counts.avoiding(0) > MAX_GROUPS:
            raise enumeration.too_many("groups of loops that do not touch", MAX_GROUPS)
        self.paths = [
            Route(network, route, network.sources[route[0][0]])
            for route in enumeration.paths(network)
        ]
        self._field = network.field
        if self._is_singular():
            raise network.singular(self._singular_part())

    def __reduce__(self) -> tuple[type[Mason], tuple[Network]]:
        # FLINT's polynomials cannot be pickled, and are quick to make again.
        return Mason, (self._network,)

    def _by_node_set(self, routes: list[Route]) -> dict[int, Ratio]:
        """The total gain of the routes on each set of nodes. Such routes touch the same loops."""
        sums: dict[int, Ratio] = {}
        for route in routes:
            gain = math.prod(map(self._field.ratio, route._factors), start=self._field.one)
            sums[route._mask] = sums[route._mask] + gain if route._mask in sums else gain
        return sums

    def _is_singular(self) -> bool:
        """Whether Δ is zero. It is multiplied out only if its value at one point is zero."""
        with suppress(ZeroDivisionError):
            values = [self._field.sample(arc.gain) for arc in self._network.arcs]
            weights: dict[int, Any] = defaultdict(int)
            for loop in self.loops:
                weights[loop._mask] -= math.prod([values[i] for i in loop._arcs])
            if DisjointSums(weights, 1, operator.mul).avoiding(0) and not self._field.has_roots:
                return False
        return self._field.is_zero(self._minors.avoiding(0).numerator)

    @cached_property
    def _minors(self) -> DisjointSums:
        """Gives Δ without the loops that touch any set of nodes."""
        weights = {mask: -gain for mask, gain in self._by_node_set(self.loops).items()}
        return DisjointSums(weights, self._field.one, operator.mul)

    def _singular_part(self) -> list[int]:
        """The nodes to blame for Δ = 0. Δ has one factor for each strongly connected part."""
        for part in nx.strongly_connected_components(self._network.skeleton()):
            factor = self._minors.avoiding(~node_mask(part))
            if self._field.is_zero(factor.numerator):
                return list(part)
        return list(range(len(self._network.nodes)))

    def _minor(self, excluded: int) -> Result:
        """Δ without the loops that touch the nodes in the mask `excluded`, as users see it."""
        without = [i for i in range(len(self._network.nodes)) if excluded >> i & 1]
        if (factored := factored_delta(self._network, without)) is not None:
            return factored
        minor = self._minors.avoiding(excluded)
        if minor.denominator.is_one():
            return self._network.result(self._field.expanded(minor.numerator))
        return self._network.result(self._field.expression(minor))

    @cached_property
    def nontouching(self) -> dict[int, list[tuple[Route, ...]]]:
        groups = enumeration.disjoint_groups([loop._mask for loop in self.loops])
        return {
            order: [tuple(self.loops[i] for i in group) for group in found]
            for order, found in groups.items()
        }

    @cached_property
    def delta(self) -> Result:
        return self._minor(0)

    @cached_property
    def cofactors(self) -> list[Result]:
        minors = {mask: self._minor(mask) for mask in {path._mask for path in self.paths}}
        return [minors[path._mask] for path in self.paths]

    @cached_property
    def gain(self) -> Result:
        if (factored := factored_gain(self._network)) is not None:
            return self._network.result(factored)
        terms = (
            gain * self._minors.avoiding(mask)
            for mask, gain in self._by_node_set(self.paths).items()
        )
        total = sum(terms, self._field.zero) / self._minors.avoiding(0)
        return self._network.result(collected(self._field, total))

    def __repr__(self) -> str:
        return f"<Mason: {counted(len(self.paths), 'path')}, {counted(len(self.loops), 'loop')}>"

    def _repr_latex_(self) -> str | None:
        return showing.network_latex(self._network)
