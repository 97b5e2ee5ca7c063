"""The four kinds of exercise: which shapes each takes, and what it puts on their branches.

Changing a number or an option here changes the exercise that a seed gives.
"""

from __future__ import annotations

import math
import random
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import sympy as sp

from flowgraph.algebra.values import whole_number
from flowgraph.errors import ModelError, suggestion
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.teaching.sets.shapes import Link, Plan, Shape, pick
from flowgraph.words import counted, listed

Picks = Sequence[Any]  # one of each of a shape's `options`

# A graph gets one more node after each thousand attempts that fail.
_ATTEMPTS, _ATTEMPTS_PER_SIZE = 3_000, 1_000
_PICKS_PER_SHAPE = 100


class Variant(NamedTuple):
    """An exercise before it is made into a graph."""

    shape: Shape
    picks: Picks


class Kind:
    """Exercises of one kind, with so many paths and loops."""

    name = ""
    most = 12  # paths, or loops; more cannot be worked by hand
    spread = 0  # by how many nodes the variants in a set may differ

    def __init__(self, paths: int, loops: int) -> None:
        self.paths, self.loops = whole_number(paths, "paths", 1), whole_number(loops, "loops", 0)
        if max(self.paths, self.loops) > self.most:
            what = "an exercise" if self.most == Kind.most else f"a {self.name} exercise"
            raise ModelError(f"{what} has at most {self.most} paths and {self.most} loops")

    @property
    def counts(self) -> str:
        return f"{counted(self.paths, 'path')} and {counted(self.loops, 'loop')}"

    @property
    def least_size(self) -> int:
        return 5 + (self.paths + self.loops) // 5

    def plan(self, size: int) -> Plan:
        """By default any branch will do that neither enters the source nor leaves the target."""
        spare = [(i, j) for i in range(1, size) for j in range(2, size + 1) if j != i + 1]
        return Plan(Shape(size), spare, self.paths, self.loops)

    def options(self, shape: Shape) -> list[Sequence[Any]]:
        """The choices that make the shape into an exercise."""
        return []

    def identity(self, variant: Variant) -> Hashable | None:
        """What two variants share if they are the same problem; None for a poor exercise."""
        raise NotImplementedError

    def graph(self, variant: Variant, name: str) -> FlowGraph:
        raise NotImplementedError

    def graphs(self, variants: Sequence[Variant]) -> list[FlowGraph]:
        """The graphs of a set, numbered from 1."""
        return [self.graph(x, f"variant {i}") for i, x in enumerate(variants, 1)]

    def alone(self, generator: random.Random, name: str) -> FlowGraph:
        """The graph of a random exercise that belongs to no set."""
        return self.graph(self.one(generator), name)

    def picked(self, shape: Shape, generator: random.Random) -> Variant:
        return Variant(shape, [pick(options, generator) for options in self.options(shape)])

    def one(self, generator: random.Random) -> Variant:
        """A random exercise."""
        for attempt in range(_ATTEMPTS):
            shape = self.plan(self.least_size + attempt // _ATTEMPTS_PER_SIZE).grown(generator)
            for _ in range(_PICKS_PER_SHAPE):
                if shape and self.identity(variant := self.picked(shape, generator)) is not None:
                    return variant
        raise ModelError(
            f"no tidy graph was found with {self.counts}; try another seed, or other numbers"
        )


def _with_gains(shape: Shape, gains: Sequence[Any], name: str) -> FlowGraph:
    graph = FlowGraph(name=name, source=1, target=shape.size)
    graph.add_nodes_from(range(1, shape.size + 1))
    for (tail, head), gain in zip(shape.links, gains, strict=True):
        graph.add_edge(tail, head, gain=gain)
    return graph


class Letters(Kind):
    """A letter on each branch. Only the shape can vary."""

    name = "letters"
    spread = 1
    # Without i, l and o, which look like digits, and q, s and t, which have meanings of their own.
    _LETTERS = "abcdefghjkmnpruvwxyz"

    def identity(self, variant: Variant) -> Hashable:
        return variant.shape.unnamed

    def _letters(self, count: int) -> list[str]:
        if count <= len(self._LETTERS):
            return list(self._LETTERS[:count])
        return [f"a{i + 1}" for i in range(count)]

    def graph(self, variant: Variant, name: str) -> FlowGraph:
        letters = variant.picks or self._letters(len(variant.shape.links))
        return _with_gains(variant.shape, list(map(sp.Symbol, letters)), name)

    def graphs(self, variants: Sequence[Variant]) -> list[FlowGraph]:
        """Two shapes may have the same answer, and then the later gets its letters shuffled."""
        generator, answers, lettered = random.Random(0), set(), []
        for shape, _ in variants:
            letters = self._letters(len(shape.links))
            while (answer := shape.terms.at(list(map(_stand_in, letters))).gain) in answers:
                letters.sort(key=lambda _: generator.random())
            answers.add(answer)
            lettered.append(Variant(shape, letters))
        return super().graphs(lettered)


@cache
def _stand_in(letter: str) -> int:
    """A number for a letter, so large that different formulas have different values."""
    return 2 + int(2**40 * random.Random(letter).random())


class Numbers(Kind):
    """Small whole numbers, for which each usual slip gives a wrong answer."""

    name = "numbers"
    _FEW = 7  # paths and loops together. With more, some term is always small beside the others.
    _LARGEST_TERM, _MARGIN = 150, 0.02

    def options(self, shape: Shape) -> list[Sequence[int]]:
        forward = (1, 2, 3, 4, 5) if self.paths + self.loops <= self._FEW else (1, 2, 3)
        return [forward if head > tail else (-1, -2, -3, -4, 2) for tail, head in shape.links]

    def identity(self, variant: Variant) -> Fraction | None:
        working = variant.shape.terms.at(variant.picks)
        if working.has_zero or 2 * variant.picks.count(1) >= len(variant.picks):
            return None
        if self.paths + self.loops > self._FEW:
            return working.gain if working.margin() > 0 else None
        # A student may name a path or a loop by its gain, and a gain of 1 would hide in a product.
        sizes = [1, *map(abs, [*working.paths, *working.loops])]
        if len(set(sizes)) < len(sizes) or max(sizes) > self._LARGEST_TERM:
            return None
        return working.gain if working.margin() >= self._MARGIN else None

    def graph(self, variant: Variant, name: str) -> FlowGraph:
        return _with_gains(variant.shape, variant.picks, name)


class _Block(NamedTuple):
    """The transfer function gain · (s + zero) / (s + pole), with a factor K if it is `tuned`."""

    gain: int = 1
    pole: int | None = None
    zero: int | None = None
    tuned: bool = False

    def at(self, s: Any, K: Any) -> Any:
        top = (K if self.tuned else 1) * (1 if self.zero is None else s + self.zero) * self.gain
        return top if self.pole is None else top / (s + self.pole)


_POLES = (1, 2, 3, 4, 5, 6)
# Proportional, with a lag, and proportional-integral
_CONTROLLERS = [
    *[_Block(tuned=True)] * 3,
    *(_Block(pole=a, tuned=True) for a in _POLES),
    *(_Block(pole=0, zero=a, tuned=True) for a in (1, 2, 3)),
]
_LAGS = [_Block(k, a) for k in (1, 2) for a in _POLES]
_PLANTS = [*_LAGS, *[_Block(pole=0)] * 5, *map(_Block, (2, 3, 4, 5))]
_FEEDFORWARD = [_Block(k, a) for k in (1, 2, 3) for a in (None, 1, 2)]
_SENSORS = [*map(_Block, (-1, -1, -2, -2, -3, -4, -5)), _Block(-5, 5), _Block(-10, 10)]


class Control(Kind):
    """A controller and a plant between the input R and the output Y, with negative feedback."""

    name = "control"
    _POINT = Fraction(10_007, 977), Fraction(7_919, 1_009)  # s and K, to tell answers apart

    @property
    def least_size(self) -> int:
        return 4 + (self.paths + self.loops + 1) // 4

    def plan(self, size: int) -> Plan:
        """The output is fed back to the input, if that leaves room for loops that do not touch."""
        has_room = self.loops > max(self.paths, 2) or self.paths == self.loops == 1
        start = Shape(size, ((size, 1),) if has_room else ())
        nodes = range(1, size + 1)
        spare = [(i, j) for i in nodes for j in nodes if j != i and (i, j) not in start.links]
        return Plan(start, spare, self.paths, self.loops)

    def options(self, shape: Shape) -> list[Sequence[_Block]]:
        def blocks(tail: int, head: int) -> Sequence[_Block]:
            if head == tail + 1:
                return _CONTROLLERS if tail == 1 else _PLANTS
            if head > tail:
                return _FEEDFORWARD
            return [_Block(-1)] if (tail, head) == (shape.size, 1) else _SENSORS

        return [blocks(*link) for link in shape.links]

    def identity(self, variant: Variant) -> Fraction | None:
        shape, blocks = variant
        # Every path and loop has a lag or an integrator, as in a real plant.
        for walk in (*shape.terms.paths, *shape.terms.loops):
            if not any(blocks[i].pole is not None and not blocks[i].zero for i in walk.branches):
                return None
        # No zero cancels a pole of the chain, no lag comes twice, and at most two blocks integrate.
        roots = [x for b in blocks[: shape.size - 1] for x in (b.pole, b.zero) if x is not None]
        if roots.count(0) > 2 or any(x and roots.count(x) > 1 for x in roots):
            return None
        working = shape.terms.at([block.at(*self._POINT) for block in blocks])
        return None if working.has_zero else working.gain

    def graph(self, variant: Variant, name: str) -> FlowGraph:
        shape, blocks = variant
        graph = FlowGraph(name=name, source="R", target="Y")
        graph.add_nodes_from(["R", *range(1, shape.size + 1), "Y"])
        graph.add_edge("R", 1, gain=1)
        for (tail, head), block in zip(shape.links, blocks, strict=True):
            graph.add_edge(tail, head, gain=str(block.at(*sp.symbols("s K"))))
        graph.add_edge(shape.size, "Y", gain=1)
        return graph


class Reliability(Kind):
    """A machine that wears out by stages, with shocks that skip stages and repairs that undo them.

    Only the repair from the last working state may have a general law. No clock then runs on into
    another state, so the graph of gains has the shape of the system.
    """

    name = "reliability"
    most = 6
    _general = True

    @property
    def least_size(self) -> int:
        return max(4 + (self.paths > 3 or self.loops > 1), self.loops + 2 - (self.loops > 4))

    def plan(self, size: int) -> Plan:
        spare = [(i, j) for i in range(1, size) for j in range(1, size + 1) if j not in (i, i + 1)]
        return Plan(Shape(size), spare, self.paths, self.loops, one_way_back=True)

    def _by_cause(self, shape: Shape) -> tuple[list[Link], list[Link], list[Link]]:
        """The branches that have the rates of wear, of shocks and of repairs."""
        last = shape.size - 1 if self._general else None
        return (
            list(pairwise(range(1, shape.size + 1))),
            [(tail, head) for tail, head in shape.links if head > tail + 1],
            [(tail, head) for tail, head in shape.links if head < tail != last],
        )

    def options(self, shape: Shape) -> list[Sequence[tuple[int, ...]]]:
        """Wear and shocks come no slower to a worn machine, and its repair is no quicker."""
        wear, shocks, repairs = map(len, self._by_cause(shape))
        return [_rising(wear, 6), _rising(shocks, 3), [x[::-1] for x in _rising(repairs, 4)]]

    def identity(self, variant: Variant) -> Hashable | None:
        shape, picks = variant
        if shape.loops and not any(head < tail == shape.size - 1 for tail, head in shape.extra):
            return None  # nobody would repair the slight wear and leave the worst
        return tuple(shape.links), tuple(picks)

    def alone(self, generator: random.Random, name: str) -> FlowGraph:
        self._general = generator.random() < 2 / 3  # in a set, all have one
        return super().alone(generator, name)

    def graph(self, variant: Variant, name: str) -> FlowGraph:
        shape, picks = variant
        causes = self._by_cause(shape)
        rates = {
            link: f"{multiple}*{symbol}"
            for symbol, links, multiples in zip(_RATES, causes, picks, strict=True)
            for link, multiple in zip(links, multiples, strict=True)
        }
        failed = shape.size - 1
        graph = FlowGraph(name=name, source=0, target=failed)
        graph.add_nodes_from(range(shape.size))
        graph.nodes[0]["label"], graph.nodes[failed]["label"] = "as new", "failed"
        for link in shape.links:
            time = {"rate": rates[link]} if link in rates else {"law": "G"}
            graph.add_edge(link[0] - 1, link[1] - 1, **time)
        graph.graph["description"] = _story(causes, len(rates) < len(shape.links), failed)
        return graph


_RATES = ("lambda", "nu", "mu")  # of wear, shocks and repairs


@cache
def _rising(count: int, largest: int) -> list[tuple[int, ...]]:
    """Multiples of a rate that never fall. A common factor would only rename the rate."""
    runs = combinations_with_replacement(range(1, largest + 1), count)
    return [run for run in runs if math.gcd(*run) <= 1]


def _story(causes: Sequence[Sequence[Link]], general: bool, failed: int) -> str:
    _, shocks, repairs = causes
    sentences = {
        f"A machine wears by stages, from state 0, as new, to state {failed}, failed.": True,
        "The rates in λ are those of wear.": True,
        "A shock, at a rate in ν, skips some stages.": shocks,
        "A repair, at a rate in μ, undoes some wear.": repairs,
        f"The repair in state {failed - 1} takes a time with the distribution G(t), and the "
        "machine may fail before it ends.": general,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


KINDS = {kind.name: kind for kind in (Letters, Numbers, Control, Reliability)}


def kind_of(name: str, paths: int, loops: int) -> Kind:
    if not isinstance(name, str) or name not in KINDS:
        raise ModelError(
            f"kind must be {listed(map(repr, KINDS), 'or')}, not {name!r:.60}."
            f"{suggestion(name, KINDS)}"
        )
    return KINDS[name](paths, loops)
