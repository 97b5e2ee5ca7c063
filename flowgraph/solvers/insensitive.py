"""The long run of overlapping clocks, where it depends on their means alone.

The *twin* of a model has an exponential clock in place of each general one, with the same mean.
By Matthes's theorem the two have the same long run if no move drops a clock or starts two, and if
the twin has partial balance: in each state, each clock fires as often as it starts. See
R. Schassberger, "Insensitivity of Steady-State Distributions of Generalized Semi-Markov Processes".
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from flowgraph.algebra.field import is_zero
from flowgraph.algebra.regions import Cases
from flowgraph.algebra.values import Result
from flowgraph.graph.branches import Branch
from flowgraph.graph.states import Race, outlasting
from flowgraph.kernel.symbolic import SymbolicKernel
from flowgraph.laws.contract import fixed_times
from flowgraph.numerics.panels import Array
from flowgraph.solvers.base import Arithmetic, Objection, Solver, Task
from flowgraph.solvers.stationary import Stationary

if TYPE_CHECKING:
    from flowgraph.solvers.choice import Solvers

# The accuracy of the twin's flows in floats.
_BALANCE_TOLERANCE = 1e-10


class _Move(NamedTuple):
    branch: Branch
    fired: Hashable | None  # the clock that causes it, or None for a rate
    started: Hashable | None  # the clock that it starts, if any
    twin_rate: sp.Expr


class InsensitiveSolver(Solver):
    name, gives = "insensitive", Arithmetic.EITHER

    def objection(self, task: Task, times: Array | None = None) -> Objection | None:
        if task is not Task.LONG_RUN:
            return Objection("insensitivity holds only in the long run")
        if len(self._races) < len(self.model.states):
            return Objection("some state has no competing clocks")
        if self._moves is None:
            return Objection("a move drops a clock, or starts two")
        if all(map(_has_only_fixed_times, self._races.values())):
            return Objection("clocks that all run for fixed times can stay in step for ever")
        if not self._is_balanced(self._moves):
            return Objection("some clock does not fire as often as it starts in each state")
        return None

    def long_run(self) -> Stationary:
        return self._twin_long_run._replace(embedded=None)

    def symbolic_kernels(self) -> Cases[SymbolicKernel]:
        return self._twin.in_symbols().symbolic_kernels()

    @cached_property
    def _races(self) -> dict[Hashable, Race]:
        return {x: form for x in self.model.states if isinstance(form := self.model.form(x), Race)}

    @cached_property
    def _moves(self) -> list[_Move] | None:
        moves = []
        for race in self._races.values():
            for branch, weight, fired in race.outcomes():
                after = self._races[branch.head]
                kept = outlasting(race, branch, fired, after)
                started = after.running - kept
                if started.total() > 1 or race.running - Counter([fired]) != kept:
                    return None
                mean = 1 if fired is None else race.clocks[fired].law.moment_formula(1)
                moves.append(_Move(branch, fired, next(iter(started), None), weight / mean))
        return moves

    @cached_property
    def _twin(self) -> Solvers:
        from flowgraph.solvers.choice import Solvers  # which lists this solver

        rates: dict[Hashable, list[tuple[Branch, sp.Expr]]] = defaultdict(list)
        for move in self._moves or ():
            rates[move.branch.tail].append((move.branch, move.twin_rate))
        twin = self.model.with_forms({state: Race(tuple(rates[state])) for state in self._races})
        return Solvers(replace(self.question, model=twin))

    @cached_property
    def _twin_long_run(self) -> Stationary:
        return self._twin.answer(Task.LONG_RUN, lambda solver: solver.long_run()).value

    def _is_balanced(self, moves: list[_Move]) -> bool:
        fires: dict[tuple[Hashable, Hashable], Result] = defaultdict(int)
        starts: dict[tuple[Hashable, Hashable], Result] = defaultdict(int)
        for branch, fired, started, _ in moves:
            flow = self._twin_long_run.flows.get((branch.tail, branch.head, branch.key), 0)
            fires[branch.tail, fired] += flow
            starts[branch.head, started] += flow
        places = (place for place in {*fires, *starts} if place[1] is not None)
        return all(_are_equal(fires[place], starts[place]) for place in places)


def _has_only_fixed_times(race: Race) -> bool:
    return not race.rates and all(fixed_times(clock.law) for clock in race.clocks.values())


def _are_equal(first: Result, second: Result) -> bool:
    gap = first - second
    return abs(gap) <= _BALANCE_TOLERANCE * first if isinstance(gap, float) else is_zero(sp.S(gap))
