"""The usual slips in Mason's formula, and what each of them, or each two, would give.

A slip changes a loop's gain, the form of a determinant, one of its terms, a path's term, or the
last division. Sets of nodes are masks, as in `engine/mason.py`.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Context, Decimal, getcontext
from itertools import chain, combinations, islice
from typing import NamedTuple

from flowgraph.engine.enumeration import DisjointSums
from flowgraph.errors import TooLargeError
from flowgraph.teaching.marking.values import Values, total, vector

_MOST_OF_A_KIND, _MOST_PAIRS, _MOST_PAIRS_TRIED = 300, 6_000, 20_000
_STEPS = 1_500_000  # for one search: about a second
_KEPT_DIGITS = 13  # of what a slip changes
# Where a slip in a determinant was made, if not in all of them.
IN_DELTA, IN_COFACTORS = "Δ", "cofactors"


class Slip(NamedTuple):
    """One mistake. `text` tells it, with {paths} and {loops} for the names of those at fault.

    `change` says what it does, and `factor` multiplies what it changes.
    """

    kind: str
    text: str
    change: str = ""
    factor: int = 0
    paths: tuple[int, ...] = ()
    loops: tuple[int, ...] = ()
    only: str = ""


class Outcome(NamedTuple):
    """What an answer comes to with some slips."""

    slips: tuple[Slip, ...]
    values: Values


_NEGATED = Slip("sign", "The sign of the whole answer is wrong.", "whole", -1)
_FORMS = [
    Slip("group-missed", "The products of loops that do not touch are left out.", "singles"),
    Slip("sign", "The sign of every loop is wrong: a loop's gain is taken away.", "loops", -1),
    Slip("touching", "Loops that touch are multiplied, as if none touched.", "apart"),
    Slip("sign", "The sign of the products of loops is wrong.", "products"),
    Slip("sign", "The sign is wrong for every term after the 1.", "terms"),
    Slip("sign", "The sign of each single loop is wrong: its gain is taken away.", "added"),
]
_NO_ONE = Slip("one-missed", "The 1 at the start of the determinant is left out.", "one")


def outcomes(
    right: Values, slips: Iterable[Slip], work: Callable[[Sequence[Slip]], Values], paired: bool
) -> Iterator[Outcome]:
    """What each slip gives, and if `paired` each two, bar what is right, zero or met before."""
    seen = {tuple(_shortened(right, right)[:2])}
    noise = vector(abs(x).scaleb(-(getcontext().prec // 2)) for x in right)
    singles: list[Slip] = []

    def tried(made: tuple[Slip, ...]) -> Iterator[Outcome]:
        with suppress(ArithmeticError):
            values = work(made)
            if any(values) and any(abs(values - right) > noise):
                singles.extend(made if len(made) == 1 else ())
                short = _shortened(values, right)
                if tuple(short[:2]) not in seen:
                    seen.add(tuple(short[:2]))
                    yield Outcome(made, short)

    with suppress(TooLargeError):
        for slip in slips:
            yield from tried((slip,))
        pairs = ((a, b) for i, b in enumerate(singles) for a in singles[:i] if _go_together(a, b))
        for pair in islice(pairs, _MOST_PAIRS if paired else 0):
            yield from tried(pair)


def _go_together(a: Slip, b: Slip) -> bool:
    return (a.change, a.paths, a.loops) != (b.change, b.paths, b.loops)


def _shortened(values: Values, right: Values) -> Values:
    """Values with just enough digits to show how they differ from the right ones."""

    def short(x: Decimal, gap: Decimal) -> Decimal:
        shared = max(x.adjusted() - gap.adjusted(), 0) if gap else getcontext().prec // 2
        return Context(_KEPT_DIGITS + shared, Emin=-(10**15), Emax=10**15).normalize(x)

    return vector(map(short, values, values - right))


class Working:
    """Mason's formula in numbers, with or without slips. A route is its mask and its gain."""

    def __init__(
        self, paths: list[tuple[int, Values]], loops: list[tuple[int, Values]], one: Values
    ) -> None:
        self.paths, self.loops, self.one = paths, loops, one
        self._sums: dict[tuple[Slip, ...], tuple[list[Values], DisjointSums]] = {}
        self._minors: dict[tuple[int, tuple[Slip, ...]], Values] = {}
        self._masks = len({mask for mask, _ in loops})
        self._steps = math.inf

    def _spend(self, steps: int) -> None:
        self._steps -= steps * len(self.one)
        if self._steps < 0:
            raise TooLargeError("the search for slips is over")

    def _changed(self, slips: tuple[Slip, ...]) -> tuple[list[Values], DisjointSums]:
        """The loops' gains after some slips, and the determinants that they give."""
        if slips not in self._sums:
            self._spend(len(self.loops) + self._masks**2 // 2)
            gains = [gain for _, gain in self.loops]
            for slip in slips:
                for i in slip.loops or range(len(gains)):
                    gains[i] = gains[i] * slip.factor
            weights: dict[int, Values] = {}
            for (mask, _), gain in zip(self.loops, gains, strict=True):
                weights[mask] = weights.get(mask, 0) - gain
            self._sums[slips] = gains, DisjointSums(weights, self.one, operator.mul)
        return self._sums[slips]

    def minor(self, without: int, slips: Sequence[Slip] = ()) -> Values:
        """The determinant of the loops that avoid some nodes."""
        where = IN_COFACTORS if without else IN_DELTA
        own = tuple(x for x in slips if x.change in _IN_DETERMINANTS and x.only in ("", where))
        if (without, own) not in self._minors:
            self._spend(len(self.loops) + 5)
            gains, sums = self._changed(tuple(x for x in own if x.change == "loops"))
            left = {i: gains[i] for i, (mask, _) in enumerate(self.loops) if not mask & without}
            value = sums.avoiding(without)
            for slip in sorted(own, key=lambda x: x.change in ("term", "one")):
                value = self._with_slip(value, slip, left)
            self._minors[without, own] = vector(total([x - 1, Decimal(1)]) for x in value)
        return self._minors[without, own]

    def _with_slip(self, value: Values, slip: Slip, left: dict[int, Values]) -> Values:
        if slip.change == "term":
            if not left.keys() >= set(slip.loops):
                return value
            return value + slip.factor * math.prod(-left[i] for i in slip.loops)
        if slip.change == "apart":
            return math.prod((1 - gain for gain in left.values()), start=self.one)
        singles = self.one - sum(left.values())
        return {
            "singles": singles,
            "products": 2 * singles - value,
            "terms": 2 - value,
            "added": value + 2 * (1 - singles),
            "one": value - 1,
        }.get(slip.change, value)

    def delta(self, slips: Sequence[Slip] = ()) -> Values:
        return self.minor(0, slips) * _factor(slips, "whole")

    def cofactor(self, path: int, slips: Sequence[Slip] = ()) -> Values:
        mask = self.paths[path][0]
        value = self.minor(mask, slips)
        for slip in (x for x in slips if path in x.paths or not x.paths):
            if slip.change == "cofactor":
                value = self.minor(0, slips) if slip.factor else self.one
            elif slip.change == "kept":
                touching, gain = self.loops[slip.loops[0]]
                value = value - gain * self.minor(mask | touching, slips)
        return value

    def gain(self, slips: Sequence[Slip] = ()) -> Values:
        self._spend(3 * len(self.paths) + 20)
        terms = [
            gain * self.cofactor(i, slips) * _factor([x for x in slips if i in x.paths], "path")
            for i, (_, gain) in enumerate(self.paths)
        ]
        top = vector(map(total, zip(0 * self.one, *terms, strict=True))) * _factor(slips, "whole")
        changes = {slip.change for slip in slips}
        value = top if "undivided" in changes else top / self.minor(0, slips)
        return 1 / value if "inverted" in changes else value

    def _search(
        self, slips: Iterable[Slip], work: Callable[[Sequence[Slip]], Values], paired: bool
    ) -> list[Outcome]:
        right = work(())
        self._steps = _STEPS
        try:
            return list(outcomes(right, slips, work, paired))
        finally:
            self._steps = math.inf
            self._sums.clear()
            self._minors.clear()

    def delta_outcomes(self, paired: bool) -> list[Outcome]:
        return self._search(chain(self._in_determinant(0), [_NO_ONE, _NEGATED]), self.delta, paired)

    def cofactor_outcomes(self, path: int, paired: bool) -> list[Outcome]:
        slips: Iterable[Slip] = chain(
            _of_cofactor(path), self._in_determinant(self.paths[path][0]), self._kept([path])
        )
        return self._search(slips, lambda made: self.cofactor(path, made), paired)

    def gain_outcomes(self, paired: bool) -> list[Outcome]:
        paths = range(min(len(self.paths), _MOST_OF_A_KIND))
        slips: Iterable[Slip] = chain(
            [_NEGATED],
            (
                Slip("path-missed", "The term of {paths} is left out.", "path", 0, (i,))
                for i in paths
            ),
            # Where every cofactor is 1, taking them as Δ gives the same answer, but is rarer.
            [Slip("delta-missed", "The division by Δ is left out.", "undivided")],
            (slip for i in paths for slip in _of_cofactor(i)),
            [
                Slip("cofactor-one", "Every cofactor is taken as 1.", "cofactor", 0),
                Slip("cofactor-delta", "Every cofactor is taken as Δ.", "cofactor", 1),
            ],
            (Slip("sign", "The sign is wrong for {paths}.", "path", -1, (i,)) for i in paths),
            self._in_determinant(0),
            [Slip("inverted", "The fraction is upside down.", "inverted")],
            self._only_in(IN_DELTA),
            self._only_in(IN_COFACTORS),
            self._kept(paths),
        )
        return self._search(slips, self.gain, paired)

    def _only_in(self, where: str) -> Iterator[Slip]:
        start = "In Δ: " if where == IN_DELTA else "In the cofactors: "
        for slip in self._in_determinant(0):
            yield slip._replace(only=where, text=start + slip.text[0].lower() + slip.text[1:])

    def _kept(self, paths: Iterable[int]) -> Iterator[Slip]:
        text = "The cofactor of {paths} keeps {loops}, which touches that path."
        slips = (
            Slip("loop-kept", text, "kept", 0, (k,), (i,))
            for k in paths
            for i, (mask, _) in enumerate(self.loops)
            if mask & self.paths[k][0]
        )
        return islice(slips, _MOST_OF_A_KIND)

    def _in_determinant(self, without: int) -> Iterator[Slip]:
        """The slips in a determinant of the loops that avoid some nodes."""
        loops = [i for i, (mask, _) in enumerate(self.loops) if not mask & without]
        singles: list[tuple[int, ...]] = [(i,) for i in loops[:_MOST_OF_A_KIND]]
        pairs, touching = self._groups(loops, 2, True), self._groups(loops, 2, False)
        groups = pairs + self._groups(loops, 3, True) + self._groups(loops, 4, True)
        missed, sign = "The term of {loops} is left out.", "The sign is wrong for {loops}."
        for kind, text, change, factor, subjects in [
            (
                "group-missed",
                "The product of {loops}, which do not touch, is left out.",
                "term",
                -1,
                groups,
            ),
            ("loop-missed", "Every loop counts, but {loops} is left out.", "loops", 0, singles),
            ("touching", "There is a product of {loops}, but they touch.", "term", 1, touching),
            ("sign", sign, "loops", -1, singles),
            ("sign", "The sign is wrong for the product of {loops}.", "term", -2, groups),
        ]:
            yield from (Slip(kind, text, change, factor, loops=x) for x in subjects)
        yield from _FORMS
        yield from (Slip("loop-missed", missed, "term", -1, loops=x) for x in singles)
        yield from (Slip("sign", sign, "term", -2, loops=x) for x in singles)

    def _groups(self, loops: list[int], size: int, apart: bool) -> list[tuple[int, ...]]:
        """The first groups of so many loops that do not touch, or else that do."""

        def is_apart(group: tuple[int, ...]) -> bool:
            return not any(self.loops[a][0] & self.loops[b][0] for a, b in combinations(group, 2))

        groups = islice(combinations(loops, size), _MOST_PAIRS_TRIED)
        return list(islice((x for x in groups if is_apart(x) == apart), _MOST_OF_A_KIND))


_IN_DETERMINANTS = {slip.change for slip in _FORMS} | {"term", "one"}


def _of_cofactor(path: int) -> list[Slip]:
    one = "The cofactor of {paths} is taken as 1, but not every loop touches that path."
    whole = "The cofactor of {paths} is taken as Δ, but the loops that touch that path drop out."
    return [
        Slip("cofactor-one", one, "cofactor", 0, (path,)),
        Slip("cofactor-delta", whole, "cofactor", 1, (path,)),
    ]


def _factor(slips: Iterable[Slip], change: str) -> int:
    return math.prod(slip.factor for slip in slips if slip.change == change)
