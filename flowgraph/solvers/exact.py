"""The solver in symbols."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial

import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.algebra.formulas.collecting import with_terms_collected
from flowgraph.graph.states import Race
from flowgraph.kernel.periods import Overlap, Role, without_overlap
from flowgraph.kernel.symbolic import SymbolicKernel
from flowgraph.laws.symbolic import LawRef
from flowgraph.numerics.panels import Array
from flowgraph.solvers.base import Arithmetic, Objection, Solver, Task
from flowgraph.solvers.exact_classes import exact_long_run, exact_visits
from flowgraph.solvers.exact_passage import ExactPassage
from flowgraph.solvers.formulas.passage import mean_derivation, variance_derivation
from flowgraph.solvers.stationary import Stationary


class ExactSolver(Solver):
    """Formulas and exact numbers, for any process that regenerates."""

    name, gives = "exact", Arithmetic.EXACT

    def objection(self, task: Task, times: Array | None = None) -> Objection | None:
        if task is Task.CURVES:
            return Objection("it gives formulas in t, not values at given times")
        if self.question.arithmetic is Arithmetic.EITHER and self._needs_quadrature:
            return Objection("a law with no closed transform competes with another")
        return Objection.to(self._kernel) if isinstance(self._kernel, Overlap) else None

    @cached_property
    def _needs_quadrature(self) -> bool:
        """A quick test that spares the algebra."""
        forms = () if self.model.chain else map(self.model.form, self.model.states)
        races = (x for x in forms if isinstance(x, Race) and len(x.clocks) + len(x.rates) > 1)
        return any(clock.law.lst().has(LawRef) for race in races for clock in race.clocks.values())

    @cached_property
    def _kernel(self) -> SymbolicKernel | Overlap:
        start, targets = self.question.start, self.question.targets
        return SymbolicKernel.of(self.model, start, targets, every_state=not start)

    @property
    def kernel(self) -> SymbolicKernel:
        return without_overlap(self._kernel)

    @cached_property
    def passage(self) -> ExactPassage:
        return ExactPassage(self.kernel, self.question.start)

    def probability(self) -> sp.Expr:
        return self.passage.probability

    def moment(self, order: int, given_arrival: bool) -> sp.Expr:
        cancelled = partial(self.passage.moment, order, given_arrival)
        if order == 1 and self._has_short_moments(given_arrival):
            derivation = mean_derivation(self.passage)
            return derivation.one_expression(cancelled, literal=bool(derivation.zero))
        return with_terms_collected(cancelled())

    def variance(self, given_arrival: bool) -> sp.Expr:
        cancelled = partial(self.passage.moment, 2, given_arrival, central=True)
        if self._has_short_moments(given_arrival):
            derivation = variance_derivation(self.passage)
            if not derivation.zero:
                return derivation.one_expression(cancelled)
        return with_terms_collected(cancelled())

    def _has_short_moments(self, given_arrival: bool) -> bool:
        """Whether the moments are formulas, of a passage that is sure to end."""
        return bool(self.model.unknowns) and self.passage.sure and not given_arrival

    def symbolic_kernel(self) -> SymbolicKernel:
        return self.kernel

    def visits(self) -> dict[Hashable, sp.Expr]:
        return exact_visits(self.kernel, self.question.start)

    def long_run(self) -> Stationary:
        return exact_long_run(self.kernel, self.question.start)

    def state_transforms(self) -> dict[Hashable, sp.Expr]:
        """The Laplace transform of the probability of each state."""
        sums = dict.fromkeys(self.model.states, sp.S.Zero)
        for entry, beginnings in self.kernel.entries_transform(self.question.start):
            if entry.role == Role.STAY:
                sums[entry.place] += beginnings * entry.transform()
        return {state: with_terms_collected(tidy(total)) for state, total in sums.items()}
