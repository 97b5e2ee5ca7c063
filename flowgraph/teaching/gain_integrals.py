"""The integral behind each gain of a model of rates and clocks.

A move's gain is ∫ e^(-st) × (the probability that it can still be made at t) × (the density of what
causes it). The kernel multiplies those factors out. Here they stay apart, as a reader wants them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import sympy as sp

from flowgraph.algebra.symbols import s
from flowgraph.graph.branches import Branch
from flowgraph.graph.model import Model
from flowgraph.graph.moves import Move
from flowgraph.graph.states import Choice, Race
from flowgraph.kernel.periods import period_from, without_overlap
from flowgraph.kernel.symbolic import SymbolicKernel, nested_levels, synchronous_levels
from flowgraph.laws.base import Law
from flowgraph.laws.contract import earliest, longest
from flowgraph.laws.expressions.symbolic import LawRef, pdf_of, sf_of
from flowgraph.laws.expressions.time_functions import TIME, TimeFunction, density, survival

_MOST_SPELT_TERMS = 3  # a law with a longer density goes by a letter


class MoveIntegral(NamedTuple):
    """`weight` × the integral of the product of `factors` over TIME, between `limits`.

    A last factor `pdf_of` stands for dG(t). If the move comes at a fixed time, there are no limits:
    the factors are taken at that time, and nothing is left to integrate. `cause` is the law of the
    clock that fires, or the move's rate.
    """

    branch: Branch
    cause: Law | sp.Expr
    weight: sp.Expr
    factors: tuple[sp.Expr, ...]
    limits: tuple[sp.Expr, sp.Expr] | None


def fixed_time(law: Law) -> sp.Expr | None:
    """The time that a law always takes, if it has one."""
    return longest(law) if earliest(law) == longest(law) else None


def is_spelt_out(law: Law) -> bool:
    """Whether a law's density is a short formula, which can stand in an integral."""
    terms = density(law).terms
    is_smooth = all(x.factors == 1 and x.start == 0 and not x.impulse for x in terms)
    # A term in t^k gives k + 1 terms of the survival function.
    return is_smooth and sum(x.power + 1 for x in terms) <= _MOST_SPELT_TERMS


def _formula(function: TimeFunction, time: sp.Expr = TIME) -> sp.Expr:
    if time != TIME:
        return sp.Add(*(c * term.at(time) for term, c in function.terms.items()))
    return sp.Add(*(c * term.smooth() * _from(term.start) for term, c in function.terms.items()))


def _from(start: sp.Expr) -> sp.Expr:
    return sp.S.One if start == 0 else sp.Heaviside(TIME - start, 1)


def _start_apart(level: TimeFunction) -> tuple[sp.Expr, sp.Expr]:
    """A time before which a level is 0, and its formula from then on."""
    starts = {term.start for term in level.terms}
    if len(starts) != 1:
        return sp.S.Zero, _formula(level)
    return starts.pop(), sp.Add(*(c * term.smooth() for term, c in level.terms.items()))


def _survival(law: Law, time: sp.Expr) -> sp.Expr:
    if (end := fixed_time(law)) is not None:
        return sp.Heaviside(end - time, 0)
    return _formula(survival(law), time) if is_spelt_out(law) else sf_of(LawRef(law), time)


def _integral(
    branch: Branch,
    cause: Law | sp.Expr,
    weight: sp.Expr,
    level: TimeFunction,
    rivals: Collection[tuple[Law, int]] = (),
    last: Iterable[sp.Expr] | None = None,
) -> MoveIntegral:
    """The integral of a move that no rival may forestall. `last` replaces a clock's own density."""
    if last is None:
        assert isinstance(cause, Law)
        if (time := fixed_time(cause)) is not None:
            unfired = (_survival(law, time) ** copies for law, copies in rivals)
            factors = [sp.exp(-s * time), _formula(level, time), *unfired]
            return MoveIntegral(branch, cause, weight, _without_ones(factors), None)
        last = [_formula(density(cause)) if is_spelt_out(cause) else pdf_of(LawRef(cause), TIME)]
    # A rival with a fixed time cuts the integral short.
    ends = [end for law, _ in rivals if (end := fixed_time(law)) is not None]
    unfired = (_survival(law, TIME) ** n for law, n in rivals if fixed_time(law) is None)
    lower, formula = (sp.S.Zero, _formula(level)) if ends else _start_apart(level)
    factors = [sp.exp(-s * TIME), formula, *unfired, *last]
    return MoveIntegral(branch, cause, weight, _without_ones(factors), (lower, sp.Min(*ends)))


def _without_ones(factors: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    return tuple(x for x in factors if x != 1)


def choice_integrals(choice: Choice) -> list[MoveIntegral]:
    """p ∫ e^(-st) dG(t) for each branch."""
    return [_integral(b, law, p, TimeFunction.term()) for b, p, law in choice.options]


class PeriodIntegrals:
    """The integrals of the period that begins in a state with competing rates and clocks."""

    def __init__(self, model: Model, start: Hashable, stop: Collection[Hashable]) -> None:
        self.period = period = without_overlap(period_from(model, start, stop))
        self.race: Race = period.races[start]
        self.passes = [move for move in period.moves if move.kept]
        self.ends = [move for move in period.moves if not move.kept]
        self._levels: dict[Hashable, TimeFunction] = {}
        self._flows: dict[Branch, sp.Expr] = {}
        if period.outer:
            found = nested_levels(SymbolicKernel(model, stop), period)
            self._levels, self._flows = without_overlap(found)
        else:
            self._levels = synchronous_levels(period)

    def _rivals(self, clocks: Counter[Hashable]) -> list[tuple[Law, int]]:
        """The laws and copies of some clocks, but for the inner ones, which the levels cover."""
        outer = self.period.outer
        return [(self.period.law(x), n) for x, n in clocks.items() if not outer or x in outer]

    def presence(self, state: Hashable) -> tuple[sp.Expr, ...]:
        """The factors of the probability of being in a state at TIME, within the period."""
        rivals = self._rivals(self.period.races[state].running)
        start, level = _start_apart(self._levels[state])
        return _without_ones([level, *(_survival(x, TIME) ** n for x, n in rivals), _from(start)])

    def integral(self, move: Move) -> MoveIntegral:
        branch, rivals, one = move.branch, self._rivals(move.unfired), sp.S.One
        level = self._levels[branch.tail]
        if move.fired is None and self.passes:
            return _integral(branch, move.weight, one, level, rivals, [move.weight])
        if move.fired is None:  # a plain race, in which a rate is a clock like any other
            others = sp.Add(*(rate for other, rate in self.race.rates if other is not branch))
            own = [move.weight, sp.exp(-move.weight * TIME)]
            return _integral(branch, move.weight, one, TimeFunction.term(decay=others), rivals, own)
        law = self.period.races[branch.tail].clocks[move.fired].law
        if self.period.outer and move.fired not in self.period.outer:
            flow = TimeFunction.with_transform(self._flows.get(branch, sp.S.Zero))
            return _integral(branch, law, one, flow, rivals, [])
        return _integral(branch, law, move.weight, level, rivals)
