"""The search for exercises that are distinct, and equally hard.

The difficulty depends on the kind and the counts, and not on the seed, so a resit is as hard as the
exam. Variants are drawn at random until new ones grow rare. Then all are tried in turn, which tells
how many exist.
"""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import chain, islice, product

from flowgraph.errors import ModelError, TooLargeError
from flowgraph.teaching.sets.kinds import Kind, Variant
from flowgraph.teaching.sets.shapes import Shape, pick

MOST_VARIANTS = 10_000
_SAMPLE = 40  # exercises, whose commonest difficulty a set takes
_SHAPES = 24  # are enough where the gains vary too, and few shapes are quick to draw
# Large graphs are seldom equally hard by chance, so after these a known one is altered instead.
_FRESH_TRIES = 10
_PATIENCE = 2_000  # draws in a row that give nothing new
_MOST_TRIED = 200_000  # shapes and variants, in a full search


class Search:
    """The variants of one kind that have its usual difficulty and size."""

    def __init__(self, kind: Kind) -> None:
        self.kind, generator = kind, random.Random(0)
        sample = [kind.one(generator).shape for _ in range(_SAMPLE)]
        # A cofactor that is not 1 is half of the lesson.
        sample = [shape for shape in sample if shape.difficulty.cofactors] or sample
        counts = Counter((shape.size, shape.difficulty) for shape in sample)
        (size, self.difficulty), _ = counts.most_common(1)[0]
        self.plans = {n: kind.plan(n) for n in range(size, size + kind.spread + 1)}
        self.example = next(x for x in sample if (x.size, x.difficulty) == (size, self.difficulty))
        self.is_complete = False

    def _new_shapes(self, generator: random.Random) -> Iterator[Shape]:
        seen, known, misses = set(), [self.example], 0
        while misses < _PATIENCE:
            if misses < _FRESH_TRIES:
                shape = pick(list(self.plans.values()), generator).grown(generator)
            else:
                parent = pick(known, generator)
                shape = self.plans[parent.size].altered(parent, generator)
            misses += 1
            if shape and tuple(shape.links) not in seen and shape.difficulty == self.difficulty:
                seen.add(tuple(shape.links))
                known.append(shape)
                misses = 0
                yield shape

    def _drawn(self, generator: random.Random) -> Iterator[Variant]:
        """Random variants, perhaps without end."""
        shapes = self._new_shapes(generator)
        if not self.kind.options(self.example):
            yield from (Variant(shape, ()) for shape in shapes)
            return
        few = list(islice(shapes, _SHAPES))
        while few:
            yield self.kind.picked(pick(few, generator), generator)

    def _tried(self) -> Iterator[Variant | None]:
        """Every variant, and None for each shape that is passed over."""
        for plan in self.plans.values():
            for shape in plan.tried():
                if plan.is_met_by(shape) and shape.difficulty == self.difficulty:
                    yield from (Variant(shape, x) for x in product(*self.kind.options(shape)))
                else:
                    yield None
        self.is_complete = True

    def distinct(self, seed: int) -> Iterator[Variant]:
        """All that can be found. `is_complete` then says whether there are surely no more."""
        seen: set[Hashable] = {None}
        misses = 0

        def while_fruitful() -> Iterator[Variant]:
            for variant in self._drawn(random.Random(seed)):
                if misses > _PATIENCE:
                    return
                yield variant

        for variant in chain(while_fruitful(), filter(None, islice(self._tried(), _MOST_TRIED))):
            misses += 1
            if (identity := self.kind.identity(variant)) not in seen:
                seen.add(identity)
                misses = 0
                yield variant


def variants(kind: Kind, count: int, seed: int) -> list[Variant]:
    """So many variants. A larger count gives the same ones first."""
    search = Search(kind)
    found = list(islice(search.distinct(seed), min(count, MOST_VARIANTS + 1)))
    if len(found) > MOST_VARIANTS:
        raise TooLargeError(f"a problem set has at most {MOST_VARIANTS:,} variants, not {count:,}")
    if len(found) == count:
        return found
    one = len(found) == 1
    if search.is_complete:
        outcome = "exists" if one else "exist"
    else:
        outcome = f"{'was' if one else 'were'} found, though there may be more"
    other = "" if kind.name == "numbers" else ", or the kind 'numbers'"
    raise ModelError(
        f"only {len(found):,} distinct {'variant' if one else 'variants'} of equal difficulty "
        f"{outcome}, of the kind {kind.name!r} with {kind.counts}. Ask for at most "
        f"{len(found):,} in place of {count:,}, or for more paths or loops{other}"
    )
