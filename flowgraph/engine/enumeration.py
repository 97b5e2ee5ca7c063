"""The forward paths, the loops and the groups of loops that do not touch.

networkx lists the paths and loops as nodes. Parallel branches then give one route for each choice
among them. All three lists can grow exponentially with the graph, so each has a limit, past which
the error points to `transfer`. A set of nodes is held as a mask: an integer with a bit for each.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import networkx as nx

from flowgraph.engine.network import Network
from flowgraph.errors import TooLargeError

MAX_ROUTES = 20_000
MAX_GROUPS = 200_000
# The most branches on all the routes together, and the most work for one `DisjointSums`.
_MAX_BRANCHES_LISTED = 2_000_000
_MAX_STEPS = 10_000_000

# The nodes, and the positions in `Network.arcs` of the branches between them.
Walk = tuple[tuple[int, ...], tuple[int, ...]]


def too_many(what: str, limit: int) -> TooLargeError:
    return TooLargeError(
        f"the graph has too many {what} to list (more than {limit:,}); "
        "fg.transfer gives the same gain without listing them"
    )


def loops(network: Network, to_group: bool = True) -> list[Walk]:
    """Every loop, from its first node in the graph's order. Shorter loops come first.

    `to_group` says that the groups of those that do not touch will be wanted too.
    """
    apart: list[set[int]] = []

    def rotated(cycle: list[int]) -> list[int]:
        # n loops that do not touch make 2^n groups, so a graph with too many is refused early.
        if to_group and all(other.isdisjoint(cycle) for other in apart):
            apart.append(set(cycle))
            if 2 ** len(apart) > MAX_GROUPS:
                raise too_many("groups of loops that do not touch", MAX_GROUPS)
        first = cycle.index(min(cycle))
        return cycle[first:] + cycle[:first]

    cycles = map(rotated, nx.simple_cycles(network.skeleton()))
    return _expand(network, cycles, "loops", closed=True)


def paths(network: Network) -> list[Walk]:
    """Every path from a source to a target that repeats no node. Shorter paths come first."""
    skeleton = network.skeleton()
    inside = network.between(skeleton)
    skeleton.remove_nodes_from(set(skeleton) - inside)
    targets = inside.intersection(network.targets)
    walks = (
        walk
        for source in inside.intersection(network.sources)
        for walk in nx.all_simple_paths(skeleton, source, targets)
    )
    return _expand(network, walks, "paths", closed=False)


def _expand(network: Network, walks: Iterable[list[int]], what: str, closed: bool) -> list[Walk]:
    """One route for each choice among parallel branches."""
    parallel = defaultdict(list)
    for position, (tail, head, _, _) in enumerate(network.arcs):
        parallel[tail, head].append(position)
    routes: list[Walk] = []
    listed = 0
    for walk in walks:
        choices = [parallel[step] for step in pairwise(walk + walk[:1] if closed else walk)]
        count = math.prod(map(len, choices))
        listed += count * len(walk)
        if len(routes) + count > MAX_ROUTES:
            raise too_many(what, MAX_ROUTES)
        if listed > _MAX_BRANCHES_LISTED:
            raise too_many(f"branches on its {what}", _MAX_BRANCHES_LISTED)
        routes += [(tuple(walk), arcs) for arcs in product(*choices)]
    return sorted(routes, key=lambda route: (len(route[0]), route))


def node_mask(nodes: Iterable[int]) -> int:
    """The set of some nodes as a mask: {0, 2} is 0b101."""
    return sum(1 << node for node in nodes)


class DisjointSums:
    """Sums, over all groups of node sets that do not overlap, of the product of the sets' weights.

    `weights` maps each set, as a mask, to its weight. With minus the loop gains as weights the sum
    is Δ, and with the numbers of loops it counts the groups. The empty group gives `one`.

    The groups are never listed. A group either leaves the lowest node out, or has exactly one set
    that holds it, so

        sum(sets) = sum(sets without that node) + Σ weight(S) · sum(sets that do not overlap S)

    over the sets S that hold it. Each sum is remembered under the nodes that its sets cover.
    """

    def __init__(
        self, weights: Mapping[int, Any], one: Any, times: Callable[[Any, Any], Any]
    ) -> None:
        self._weights, self._times = weights, times
        self._known = {0: one}
        self._steps = 0

    def avoiding(self, excluded: int) -> Any:
        """The sum for the sets that hold none of the nodes in the mask `excluded`."""
        sets = [mask for mask in self._weights if not mask & excluded]
        goal = _union(sets)
        stack = [(goal, sets)]  # in place of recursion, which could go as deep as there are nodes
        while stack:
            free, sets = stack[-1]
            if free in self._known:
                stack.pop()
                continue
            lowest = free & -free
            holding = [mask for mask in sets if mask & lowest]
            others = [mask for mask in sets if not mask & lowest]
            self._steps += len(sets) + len(holding) * len(others)
            if self._steps > _MAX_STEPS:
                raise too_many("groups of loops that do not touch", MAX_GROUPS)
            remainders = [others] + [[m for m in others if not m & mask] for mask in holding]
            keys = [_union(remainder) for remainder in remainders]
            missing = [
                (k, r) for k, r in zip(keys, remainders, strict=True) if k not in self._known
            ]
            if missing:
                stack += missing
                continue
            total = self._known[keys[0]]
            for mask, key in zip(holding, keys[1:], strict=True):
                total = total + self._times(self._weights[mask], self._known[key])
            self._known[free] = total
        return self._known[goal]


def _union(masks: Iterable[int]) -> int:
    union = 0
    for mask in masks:
        union |= mask
    return union


def disjoint_groups(masks: Sequence[int]) -> dict[int, list[tuple[int, ...]]]:
    """The groups of two or more loops that share no node, as sorted positions, by size."""
    members = defaultdict(list)
    for position, mask in enumerate(masks):
        members[mask].append(position)

    def extend(chosen: tuple[int, ...], candidates: list[int]) -> Iterator[tuple[int, ...]]:
        for i, mask in enumerate(candidates):
            yield (*chosen, mask)
            yield from extend((*chosen, mask), [m for m in candidates[i + 1 :] if not m & mask])

    groups = defaultdict(list)
    for sets in extend((), list(members)):
        if len(sets) > 1:
            for group in product(*(members[mask] for mask in sets)):
                groups[len(sets)].append(tuple(sorted(group)))
    return {size: sorted(groups[size]) for size in sorted(groups)}
