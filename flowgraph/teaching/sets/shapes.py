"""The bare graph of an exercise: a chain from node 1 to the last, with short cuts and ways back."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

from flowgraph.teaching.sets.arithmetic import Terms, Walk

T = TypeVar("T")
Link = tuple[int, int]  # a branch's tail and head

_SELF_LOOP_DELAY = 0.3  # tried later than other branches, since they make dull loops


def pick(options: Sequence[T], generator: random.Random) -> T:
    """One of the options. Only random() gives the same stream in every Python."""
    return options[int(generator.random() * len(options))]


class Difficulty(NamedTuple):
    """What exercises with the same numbers of paths and loops must share to be equally hard."""

    groups: tuple[int, ...]  # how many pairs of loops do not touch, how many triples, and so on
    cofactors: int  # those that are not 1
    extra: int  # the branches besides the chain


@dataclass(frozen=True)
class Shape:
    """The chain 1 → 2 → ... → `size`, and some `extra` branches."""

    size: int
    extra: tuple[Link, ...] = ()

    def plus(self, link: Link) -> Shape:
        return Shape(self.size, (*self.extra, link))

    @cached_property
    def links(self) -> list[Link]:
        """First the chain, then the short cuts, and then the ways back."""
        chain = list(pairwise(range(1, self.size + 1)))
        return chain + sorted(self.extra, key=lambda link: (link[1] <= link[0], link))

    @cached_property
    def _heads(self) -> list[list[int]]:
        heads: list[list[int]] = [[] for _ in range(self.size + 1)]
        for tail, head in self.links:
            heads[tail].append(head)
        return heads

    def _walks(self, start: int, end: int) -> list[tuple[int, ...]]:
        """The walks from `start` to `end` that pass no node twice, and none below `start`."""
        found: list[tuple[int, ...]] = []
        unfinished: list[tuple[int, ...]] = [(start,)]
        while unfinished:
            walk = unfinished.pop()
            for head in self._heads[walk[-1]]:
                if head == end:
                    found.append((*walk, head))
                elif head > start and head not in walk:
                    unfinished.append((*walk, head))
        return found

    @cached_property
    def paths(self) -> list[tuple[int, ...]]:
        return self._walks(1, self.size)

    @cached_property
    def loops(self) -> list[tuple[int, ...]]:
        """Each loop from its lowest node and back, which only a way back can enter."""
        lowest = sorted({head for tail, head in self.extra if head <= tail})
        return [loop for node in lowest for loop in self._walks(node, node)]

    @cached_property
    def terms(self) -> Terms:
        """The terms of Mason's formula, with the branches numbered as in `links`."""
        number = {link: i for i, link in enumerate(self.links)}
        paths, loops = (
            [Walk(frozenset(nodes), [number[x] for x in pairwise(nodes)]) for nodes in routes]
            for routes in (self.paths, self.loops)
        )
        return Terms(paths, loops)

    @property
    def difficulty(self) -> Difficulty:
        orders = [len(group) for group in self.terms.groups]
        groups = tuple(orders.count(order) for order in range(2, max(orders) + 1))
        return Difficulty(groups, sum(len(x) > 1 for x in self.terms.apart), len(self.extra))

    @property
    def unnamed(self) -> tuple[Link, ...]:
        """What two shapes share just if they differ only in the names of their nodes.

        A renaming turns the chain into a path through every node, so only such paths need be tried.
        """
        orders = (path for path in self.paths if len(path) == self.size)
        return min(
            tuple(sorted((order.index(tail), order.index(head)) for tail, head in self.links))
            for order in orders
        )


@dataclass(frozen=True)
class Plan:
    """How to grow shapes: from `start`, with some of the `spare` branches, to these counts."""

    start: Shape
    spare: Sequence[Link]
    paths: int
    loops: int
    one_way_back: bool = False  # at most, from any node

    def _allows(self, shape: Shape) -> bool:
        """Whether the shape is within bounds. No further branch can mend one that is not."""
        tails = [tail for tail, head in shape.extra if head < tail]
        if self.one_way_back and len(set(tails)) < len(tails):
            return False
        return len(shape.paths) <= self.paths and len(shape.loops) <= self.loops

    def _is_full(self, shape: Shape) -> bool:
        return (len(shape.paths), len(shape.loops)) == (self.paths, self.loops)

    def is_met_by(self, shape: Shape) -> bool:
        """Whether the counts are right, and of two or more loops some pair does not touch."""
        return (
            self._is_full(shape)
            and self._allows(shape)
            and (
                self.loops < 2
                or any(set(a).isdisjoint(b) for a in shape.loops for b in shape.loops)
            )
        )

    def grown(self, generator: random.Random) -> Shape | None:
        """Add random branches, skipping those that give too many paths or loops. It may fail."""

        def turn(link: Link) -> float:
            return generator.random() + (_SELF_LOOP_DELAY if link[0] == link[1] else 0)

        shape = self.start
        for link in sorted(self.spare, key=turn):
            if self._is_full(shape):
                break
            if self._allows(larger := shape.plus(link)):
                shape = larger
        return shape if self.is_met_by(shape) else None

    def altered(self, shape: Shape, generator: random.Random) -> Shape | None:
        """A shape of this plan, grown again after it has lost a branch or two. It may fail."""
        added = [link for link in shape.extra if link not in self.start.extra]
        lost = [pick(added, generator) for _ in range(2 if added else 0)]
        start = Shape(shape.size, tuple(link for link in shape.extra if link not in lost))
        spare = [link for link in self.spare if link not in start.extra]
        return replace(self, start=start, spare=spare).grown(generator)

    def tried(self) -> Iterator[Shape]:
        """Each shape that a full search looks at. All that meet the plan are among them."""
        unfinished = [(self.start, 0)]
        while unfinished:
            shape, first = unfinished.pop()
            yield shape
            if self._allows(shape) and not self._is_full(shape):
                unfinished += [
                    (shape.plus(self.spare[i]), i + 1) for i in range(first, len(self.spare))
                ]
