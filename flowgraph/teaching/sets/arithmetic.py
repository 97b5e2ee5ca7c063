"""Mason's formula on plain numbers, done rightly and with the slips that students make.

A search tries thousands of numbers on one graph, so the terms are listed once.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

Number = Any  # an int, a Fraction or a float
Group = tuple[int, ...]  # loops, by their numbers


class Walk(NamedTuple):
    """A path or a loop: its nodes, and the numbers of its branches."""

    nodes: frozenset[Hashable]
    branches: Sequence[int]


class Terms:
    """A graph's paths and loops, and the groups of loops that make up Δ and each cofactor.

    `groups` has those of Δ, from the empty one that gives the 1. `apart` has those of each path.
    """

    def __init__(self, paths: Sequence[Walk], loops: Sequence[Walk]) -> None:
        self.paths, self.loops = paths, loops
        self.groups: list[Group] = [()]
        for i, loop in enumerate(loops):
            self.groups += [(*group, i) for group in self._apart_from(loop)]
        self.apart = [self._apart_from(path) for path in paths]

    def _apart_from(self, walk: Walk) -> list[Group]:
        free = {i for i, loop in enumerate(self.loops) if loop.nodes.isdisjoint(walk.nodes)}
        return [group for group in self.groups if free.issuperset(group)]

    def at(self, gains: Sequence[Number]) -> Working:
        """The working for these gains of the branches."""
        paths, loops = (
            [math.prod(gains[i] for i in walk.branches) for walk in walks]
            for walks in (self.paths, self.loops)
        )
        return Working(self, paths, loops)


def _determinant(groups: Sequence[Group], loops: Sequence[Number]) -> Number:
    return sum(math.prod(-loops[i] for i in group) for group in groups)


class Working:
    """The gains of the paths and the loops, and what follows from them. `top` is Σ P_k Δ_k."""

    def __init__(self, terms: Terms, paths: Sequence[Number], loops: Sequence[Number]) -> None:
        self.terms, self.paths, self.loops = terms, paths, loops
        self.delta = _determinant(terms.groups, loops)
        self.cofactors = [_determinant(groups, loops) for groups in terms.apart]
        self.top = sum(p * cofactor for p, cofactor in zip(paths, self.cofactors, strict=True))

    @property
    def gain(self) -> Fraction:
        return Fraction(self.top) / Fraction(self.delta)

    @property
    def has_zero(self) -> bool:
        """Whether some step gives 0, which would hide a slip in another."""
        return not all([self.delta, self.top, *self.cofactors, *self.paths, *self.loops])

    def slips(self) -> Iterator[tuple[Number, Number]]:
        """The numerator and the denominator that each of the usual slips gives."""
        for path, cofactor in zip(self.paths, self.cofactors, strict=True):
            yield self.top - path * cofactor, self.delta  # a path is missed
        for path, cofactor, groups in zip(
            self.paths, self.cofactors, self.terms.apart, strict=True
        ):
            if len(groups) > 1:  # a cofactor is taken as 1; then all are
                yield self.top + path * (1 - cofactor), self.delta
                yield sum(self.paths), self.delta
        for loops in self._wrong_loops():
            wrong = Working(self.terms, self.paths, loops)
            yield wrong.top, wrong.delta
        for delta in self._wrong_deltas():
            yield self.top, delta

    def _wrong_loops(self) -> Iterator[list[Number]]:
        """One loop is missed, or has the wrong sign; or all have."""
        for i, loop in enumerate(self.loops):
            for wrong in (0, -loop):
                yield [*self.loops[:i], wrong, *self.loops[i + 1 :]]
        if self.loops:
            yield [-loop for loop in self.loops]

    def _wrong_deltas(self) -> Iterator[Number]:
        """Touching loops are multiplied, or a group is left out or has the wrong sign."""
        for i, j in combinations(range(len(self.loops)), 2):
            if (i, j) not in self.terms.groups:
                yield self.delta + self.loops[i] * self.loops[j]
        for group in self.terms.groups:
            if len(group) > 1:
                term = _determinant([group], self.loops)
                yield from (self.delta - term, self.delta - 2 * term, 1 - sum(self.loops))

    def margin(self) -> float:
        """How near a slip comes to the right gain, as a share of it; 0 if some step gives 0."""
        if self.has_zero:
            return 0.0
        return min(
            float(abs(top * self.delta - self.top * delta) / abs(self.top * delta))
            for top, delta in self.slips()
            if delta
        )
