"""Whether a typed formula is right, and if not which slip gives it. The twin is `verdict.js`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, getcontext
from functools import cached_property
from typing import NamedTuple

import mpmath

from flowgraph.errors import ParseError
from flowgraph.teaching.marking.reading import (
    FREE,
    OPEN,
    Names,
    QuestionError,
    Reading,
    Tree,
    readings,
)
from flowgraph.teaching.marking.slips import Outcome, Slip
from flowgraph.teaching.marking.spelling import plain
from flowgraph.teaching.marking.values import Values, exponential, logarithm, power, total, vector

RIGHT, WRONG, QUESTION = "right", "wrong", "question"
MORE_DIGITS = "That is close. Can you give it exactly, or to more digits?"
ONE_FORMULA = "Can you write it as one formula, with no 'where'?"
SIDES_DIFFER = "The sides of your = sign are not equal. Which is your answer?"

_MOST_ROUNDED, _MOST_SIDES = 60, 12
_FEWEST_DIGITS, _MOST_DIGITS = 3, 11  # of a rounded number; beyond these, floats differ anyway
_FURTHEST = Decimal("0.02")  # that rounding may move an answer, as a share of it
_SLIP_TOLERANCE = Decimal("1e-10")
_SURE = Decimal("1e-5")  # a lone number that is rounded more would fit two slips by chance


@dataclass
class Target:
    """A thing to be found. `rights` has its values, of which there may be several if some
    probabilities are only assumed to sum to 1. `slack` is their relative error, if not exact.
    """

    rights: list[Values]
    find_outcomes: Callable[[bool], Iterable[Outcome]] | None = None  # with pairs, or without
    slack: Decimal = Decimal(0)

    @cached_property
    def singles(self) -> list[Outcome]:
        """What each of the usual slips gives."""
        return list(self.find_outcomes(False)) if self.find_outcomes else []

    @cached_property
    def pairs(self) -> list[Outcome]:
        """What each two of them give. These are many, and are found only if they are needed."""
        return [x for x in self.find_outcomes(True) if x.slips[1:]] if self.find_outcomes else []

    @property
    def tolerance(self) -> Decimal:
        return self.slack or Decimal(1).scaleb(-(getcontext().prec // 2))


@dataclass(frozen=True)
class Verdict:
    """`query` is what to ask the student, and `tree` and `values` are the answer as it was read."""

    kind: str
    query: str = ""
    slips: tuple[Slip, ...] = ()
    tree: Tree | None = None
    values: Values | None = None

    def uses(self, letters: str) -> bool:
        """Whether the answer has a numbered name, such as L1, with one of these letters."""
        used = (x.text for x in walk(self.tree) if x.kind == "lesson") if self.tree else ()
        return any(name[0] in letters for name in used)


def walk(tree: Tree) -> Iterator[Tree]:
    yield tree
    for part in tree.parts:
        yield from walk(part)


def judge(text: str, names: Names, target: Target) -> Verdict:
    """The verdict on a formula, or on a chain of equalities. It raises ParseError if unreadable."""
    if re.search(r"\bwhere\b", text):
        return Verdict(QUESTION, ONE_FORMULA)
    sides = [side for side in plain(text).split("=") if side.strip()] or [""]
    found = [(side, _attempt(side, names, target)) for side in sides[-_MOST_SIDES:]]
    while found[1:] and _is_label(found[-1][0]) and _is_unread(found[-1][1]):
        found.pop()
    while found[1:] and _is_label(found[0][0]) and not _is_right(found[0][1]):
        del found[0]
    *earlier, last = (verdict for _, verdict in found)
    if isinstance(last, ParseError):
        raise last
    # Working in L1, L2, ... may follow a numbering that we do not know.
    working = [x for x in earlier if isinstance(x, Verdict)]
    kinds = {x.kind for x in working if x.kind == RIGHT or not x.uses("LP")} | {last.kind}
    if {RIGHT, WRONG} <= kinds:
        return Verdict(QUESTION, SIDES_DIFFER)
    return replace(last, kind=RIGHT) if last.query == MORE_DIGITS and RIGHT in kinds else last


def _is_label(side: str) -> bool:
    """Whether a side could be a mere name for the answer, such as C(s)/R(s)."""
    return not re.search(r"[-+]|^[ ({\[]*[0-9.]|frac[ {]*[0-9]", side)


def _is_right(verdict: Verdict | ParseError) -> bool:
    return isinstance(verdict, Verdict) and verdict.kind == RIGHT


def _is_unread(verdict: Verdict | ParseError) -> bool:
    return isinstance(verdict, Verdict) and verdict.tree is None


def _attempt(side: str, names: Names, target: Target) -> Verdict | ParseError:
    try:
        return _of_readings(readings(side, names), names, target)
    except QuestionError as error:
        return Verdict(QUESTION, str(error))
    except ParseError as error:
        return error


def _of_readings(found: list[Reading], names: Names, target: Target) -> Verdict:
    answers = [(x, _Answer(x.tree, names, target)) for x in found]
    answers = [(x, answer) for x, answer in answers if answer.is_defined]
    if not answers:
        raise ParseError("it divides by zero, or is not a real number of a usable size")
    first = answers[0][1]
    for reading, answer in answers:
        if reading.doubt == OPEN and not answer.equals(first.values):
            return Verdict(QUESTION, reading.query, tree=first.tree)
    verdicts = []
    for reading, answer in sorted(answers, key=lambda x: x[0].doubt):
        if answer.is_exact or answer.is_rounded:
            return answer.verdict() if reading.doubt == FREE else _asked(reading, first, answer)
        verdicts += [answer] if reading.doubt == FREE else []
    judged = [answer.verdict() for answer in verdicts or [first]]
    return next((x for x in judged if x.slips or x.kind != WRONG), judged[0])


def _asked(reading: Reading, first: _Answer, answer: _Answer) -> Verdict:
    if answer is first:
        return answer.verdict()
    return Verdict(QUESTION, reading.query, tree=first.tree)


class _Literal(NamedTuple):
    """A number as typed: how many significant digits it has, and the place of the first."""

    digits: int
    place: int

    def half_unit(self, digits: int) -> Decimal:
        return Decimal(5).scaleb(self.place - min(digits, _MOST_DIGITS))


class _Answer:
    """One reading of an answer, in numbers."""

    def __init__(self, tree: Tree, names: Names, target: Target) -> None:
        self.tree, self.names, self.target = tree, names, target
        self.right = target.rights[0]
        self.values = self._at_points({})
        self.is_defined = any(x.is_finite() for x in self.values)
        self.is_lone = all(x.kind in ("number", "minus") for x in walk(tree))

    def _at_points(self, moved: Mapping[str, Decimal]) -> Values:
        def at(point: int) -> Decimal:
            try:
                return _value(self.tree, point, self.names, moved)
            except ArithmeticError:
                return Decimal("Infinity")

        return vector(map(at, range(len(self.right))))

    def equals(self, other: Values, room: Sequence[Decimal] | None = None) -> bool:
        rooms = room or [Decimal(0)] * len(other)
        return all(
            x.is_finite() and y.is_finite() and abs(x - y) <= self.target.tolerance * abs(y) + r
            for x, y, r in zip(self.values, other, rooms, strict=True)
        )

    @cached_property
    def is_exact(self) -> bool:
        return any(map(self.equals, self.target.rights))

    @cached_property
    def literals(self) -> dict[str, _Literal]:
        """The numbers that may have been rounded. Whole ones count only alone or among decimals."""
        texts = list(dict.fromkeys(_numbers(self.tree)))
        if not self.is_lone and all(map(str.isdigit, texts)):
            return {}
        most = min(_MOST_ROUNDED, 20_000 // sum(1 for _ in walk(self.tree)))
        found = {}
        for text in (x for x in texts if not x.isdigit() or len(x) >= _FEWEST_DIGITS):
            number, digits = Decimal(text), len(Decimal(text).as_tuple().digits)
            if self.is_lone and text.isdigit():
                digits = max(len(text.strip("0")), _FEWEST_DIGITS)
            if number:
                found[text] = _Literal(digits, number.adjusted())
        return dict(list(found.items())[:most])

    def _room(self, errors: Mapping[str, Decimal]) -> list[Decimal]:
        """How far the answer could move at each point, if its numbers had these errors."""
        room = [Decimal(0)] * len(self.right)
        if all(x.is_finite() for x in self.values):
            for text, error in errors.items():
                moves = abs(self._at_points({text: error}) - self.values)
                room = [r + x * Decimal("1.02") for r, x in zip(room, moves, strict=True)]
        return room

    @cached_property
    def room(self) -> list[Decimal]:
        sensible = {k: x for k, x in self.literals.items() if x.digits >= _FEWEST_DIGITS}
        return self._room({text: x.half_unit(x.digits) for text, x in sensible.items()})

    @cached_property
    def is_rounded(self) -> bool:
        return any(
            self.equals(right, self.room)
            and any(
                abs(x - y) <= _FURTHEST * abs(y) for x, y in zip(self.values, right, strict=True)
            )
            for right in self.target.rights
        )

    def _is_close(self) -> bool:
        """Whether it is right but for coarse or careless rounding, as 0.29 and 0.666 are."""
        errors = {
            text: x.half_unit({1: 3}.get(x.digits, x.digits)) * (2 if x.digits > 2 else 1)
            for text, x in self.literals.items()
        }
        return self.equals(self.right, self._room(errors))

    def _fits(self, outcome: Outcome, room: Sequence[Decimal]) -> bool:
        tolerance = self.target.tolerance
        return all(
            abs(x - y) <= _SLIP_TOLERANCE * min(abs(y), abs(y - right)) + tolerance * abs(right) + r
            for x, y, right, r in zip(self.values, outcome.values, self.right, room, strict=False)
        )

    def _is_nearer(self, outcome: Outcome) -> bool:
        rows = zip(self.values, outcome.values, self.right, strict=False)
        return all(4 * abs(x - y) <= abs(x - right) for x, y, right in rows)

    def verdict(self) -> Verdict:
        kind, slips = self._outcome()
        return Verdict(kind, MORE_DIGITS if kind == QUESTION else "", slips, self.tree, self.values)

    def _outcome(self) -> tuple[str, tuple[Slip, ...]]:
        if self.is_exact:
            return RIGHT, ()
        exact = self._first(self.target.singles, [Decimal(0)] * len(self.right))
        if self.is_rounded:
            return self._unless_hiding(exact)
        if not exact and self._is_close():
            return QUESTION, ()
        is_sure = len(self.right) > 1 or self.room[0] <= _SURE * abs(self.values[0])
        found = (
            exact
            or self._first(self.target.singles, self.room)
            or self._first(self.target.pairs, self.room if is_sure else [Decimal(0)])
        )
        return WRONG, found.slips if found else ()

    def _first(self, outcomes: list[Outcome], room: Sequence[Decimal]) -> Outcome | None:
        return next((x for x in outcomes if self._fits(x, room)), None)

    def _unless_hiding(self, exact: Outcome | None) -> tuple[str, tuple[Slip, ...]]:
        """The outcome of an answer within rounding of the right one. A slip may fit better."""
        if self.is_lone:
            return QUESTION if exact else RIGHT, ()
        if exact:
            return WRONG, exact.slips
        return QUESTION if any(map(self._is_nearer, self.target.singles)) else RIGHT, ()


def _numbers(tree: Tree) -> Iterator[str]:
    """The numbers of a formula, bar whole ones in an exponent."""
    if tree.kind == "number":
        yield tree.text
    for i, part in enumerate(tree.parts):
        is_exponent = tree.kind == "power" and i == 1
        yield from (x for x in _numbers(part) if not (is_exponent and x.isdigit()))


def _pi(_: Decimal) -> Decimal:
    return Decimal(
        mpmath.libmp.to_str(mpmath.libmp.mpf_pi(4 * getcontext().prec), getcontext().prec)
    )


_BUILT_IN: dict[str, Callable[[Decimal], Decimal]] = {
    "exp": exponential,
    "log": logarithm,
    "ln": logarithm,
    "sqrt": Decimal.sqrt,
    "pi": _pi,
}
_OPERATIONS: dict[str, Callable[[list[Decimal]], Decimal]] = {
    "sum": total,
    "product": lambda parts: math.prod(parts, start=Decimal(1)),
    "minus": lambda parts: -parts[0],
    "over": lambda parts: 1 / parts[0],
    "power": lambda parts: power(*parts),
}


def _value(tree: Tree, point: int, names: Names, moved: Mapping[str, Decimal]) -> Decimal:
    """A formula at one point, with some of its numbers `moved` by so much."""
    if tree.values is not None:
        return tree.values[point]
    if tree.kind == "number":
        return Decimal(tree.text) + moved.get(tree.text, 0)
    parts = [_value(part, point, names, moved) for part in tree.parts]
    if tree.kind != "call":
        return _OPERATIONS[tree.kind](parts)
    if tree.text not in names.functions:
        return _BUILT_IN[tree.text](parts[0])
    try:
        return names.functions[tree.text](parts[0], point)
    except LookupError:
        query = f"Can you write {tree.text}(...) with the argument that it has in the graph?"
        raise QuestionError(query) from None
