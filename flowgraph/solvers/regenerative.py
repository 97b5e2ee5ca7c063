"""The solver in floats, for any process that regenerates.

Moments and the long run come from linear systems over the periods. Curves come from inverting
their transforms, or from adding up the jumps if every move takes a fixed time.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property

import networkx as nx
import numpy as np
import scipy
import sympy as sp

from flowgraph.errors import warn_accuracy
from flowgraph.graph.states import Race
from flowgraph.kernel.numeric import NumericKernel
from flowgraph.kernel.periods import Overlap, Role, without_overlap
from flowgraph.laws.contract import longest
from flowgraph.numerics.densities import Densities, TooManyDelays
from flowgraph.numerics.inversion import Inversion
from flowgraph.numerics.panels import Array
from flowgraph.numerics.renewal import Renewal
from flowgraph.solvers.base import Arithmetic, Curve, CurveKind, Objection, Solver, Task
from flowgraph.solvers.numeric_classes import numeric_long_run, numeric_visits
from flowgraph.solvers.stationary import Stationary

# The accuracy that the manual states for curves: absolute, without fixed times and with them; and
# relative, for a probability of arrival down to the smallest.
_SMOOTH_ACCURACY, _ROUGH_ACCURACY = 1e-8, 1e-6
_RELATIVE_ACCURACY, _SMALLEST_PROBABILITY = 1e-6, 1e-15
# Beside a kink, an error below the first of these is let pass on a value above the second.
_KINK_ERROR, _KINK_VALUE = 1e-12, 1e-10
# A state's probability needs no more work once its error is below this.
_NEGLIGIBLE_SHARE = 1e-20
# E T² - (E T)² cancels. Below these shares of E T², it has under six digits, and none.
_DOUBTFUL_VARIANCE, _ZERO_VARIANCE = 1e-7, 1e-13


class RegenerativeSolver(Solver):
    name, gives = "regenerative", Arithmetic.FLOATS

    def objection(self, task: Task, times: Array | None = None) -> Objection | None:
        return Objection.to(self._kernel) if isinstance(self._kernel, Overlap) else None

    @cached_property
    def _kernel(self) -> NumericKernel | Overlap:
        return NumericKernel.of(self.model, self.question.start or None, self.question.targets)

    @property
    def kernel(self) -> NumericKernel:
        return without_overlap(self._kernel)

    @cached_property
    def start(self) -> Array:
        return self.kernel.vector(self.question.start)

    @cached_property
    def reached(self) -> Array:
        """For each state, whether a period can begin in it."""
        return self.kernel.after(self.start)

    @cached_property
    def on_the_way(self) -> Array:
        """Those of the reached periods from which a target can follow."""
        kernel = self.kernel
        arriving = np.bincount(kernel.owners, kernel.arrivals, kernel.size) > 0
        return self.reached & kernel.before(arriving)

    @cached_property
    def sure(self) -> bool:
        """Whether every path arrives."""
        kernel = self.kernel
        leaking = (kernel.roles == Role.LOST) & kernel.live & self.reached[kernel.owners]
        return bool((self.on_the_way == self.reached).all() and not leaking.any())

    @cached_property
    def possible(self) -> bool:
        """Whether any path arrives."""
        return bool(self.on_the_way.any())

    @cached_property
    def arrival(self) -> Renewal:
        """The density of the passage, whose mass is less than 1 if the target may be missed."""
        outputs = self.kernel.totals(self.kernel.arrivals)
        return self.kernel.renewal(self.start, self.on_the_way, outputs)

    @cached_property
    def with_survival(self) -> Renewal:
        """The density and R(t), where arrival is sure."""
        outputs = self.kernel.totals(self.kernel.arrivals, self.kernel.roles == Role.STAY)
        return self.kernel.renewal(self.start, self.on_the_way, outputs)

    def probability(self) -> float:
        if self.sure or not self.possible:
            return float(self.sure)
        return min(1.0, float(self.arrival.moments(0)[0, 0]))

    def moment(self, order: int, given_arrival: bool) -> float:
        if order == 0:
            return 1.0
        if not (given_arrival or self.sure):
            return math.inf
        moments = self.arrival.moments(order)[:, 0]
        return float(moments[order] / moments[0])

    def variance(self, given_arrival: bool) -> float:
        if (second := self.moment(2, given_arrival)) == math.inf:
            return math.inf
        variance = second - self.moment(1, given_arrival) ** 2
        if variance <= _ZERO_VARIANCE * second:
            return 0.0
        if variance < _DOUBTFUL_VARIANCE * second:
            warn_accuracy("the variance is tiny beside the mean, and has lost digits to rounding")
        return variance

    def visits(self) -> dict[Hashable, float]:
        return numeric_visits(self.kernel, self.start)

    def transform(self, points: Array) -> Array:
        """E e^(-sT) at each point s."""
        values = np.full(len(points), self.probability(), complex)
        if self.possible:
            values[points != 0] = self.arrival.transform(points[points != 0])[:, 0]
        return values

    def passage_curve(self, kind: CurveKind, times: Array, given_arrival: bool) -> Curve:
        values, errors = self._density(times) if kind == "pdf" else self._arrived(times)
        scale = self.probability() if given_arrival else 1.0
        return Curve(1 - values / scale if kind == "sf" else values / scale, errors / scale)

    def _arrived(self, times: Array) -> Curve:
        if not self.possible:
            return Curve.to_rounding(np.zeros(len(times)))
        if self.arrival.only_jumps:
            with suppress(TooManyDelays):
                values = self.arrival.staircase(times)[:, 0]
                return Curve.to_rounding(np.minimum(values, self.probability()))
        values, errors = _inverted(self.arrival, times, True, "the probability of arrival")
        return Curve(np.clip(values[:, 0], 0, self.probability()), errors[:, 0])

    def _density(self, times: Array) -> Curve:
        if not self.possible or self.arrival.only_jumps:
            return Curve.to_rounding(np.zeros(len(times)))
        values, errors = _inverted(self.arrival, times, False, "the density")
        return Curve(np.maximum(values[:, 0], 0), errors[:, 0])

    def state_curves(self, groups: scipy.sparse.sparray, times: Array) -> Array:
        stays = self.kernel.by_place(self.kernel.roles == Role.STAY) @ groups
        system = self.kernel.renewal(self.start, self.reached, stays)
        return _inverted(system, times, False, "a state's probability", _NEGLIGIBLE_SHARE).values

    def long_run(self) -> Stationary:
        return numeric_long_run(self.kernel, self.question.start)

    def is_bounded(self) -> bool:
        """Whether arrival comes by some time if at all: with no loop, and no unbounded wait."""
        kernel, graph = self.kernel, nx.DiGraph()
        moves = (kernel.steps & self.on_the_way[kernel.places]) | kernel.arrivals
        for row in np.flatnonzero(moves & self.on_the_way[kernel.owners]):
            graph.add_edge(kernel.owners[row], -1 if kernel.arrivals[row] else kernel.places[row])
            form = self.model.form(self.model.states[kernel.origins[row]])
            if isinstance(form, Race) and all(
                longest(clock.law) == sp.oo for clock in form.clocks.values()
            ):
                return False
        return nx.is_directed_acyclic_graph(graph)

    def shortest_stay(self) -> float:
        """The least mean time that a period spends in one of its states."""
        stays = self.kernel.densities.moments(0)[0][self.kernel.roles == Role.STAY]
        return float(stays[stays > 0].min(initial=np.inf))


def _inverted(
    densities: Densities, times: Array, cumulative: bool, what: str, enough: float = 0.0
) -> Curve:
    """A column for each density, with a warning where the stated accuracy is not met."""
    values, errors = Inversion(densities, cumulative, enough)(times)
    rough = bool(densities.delays)
    allowed = (_ROUGH_ACCURACY if rough else _SMOOTH_ACCURACY) * np.maximum(abs(values), 1)
    if cumulative:
        # Just after a fixed delay, a probability that is truly zero comes out as noise.
        values = np.where(values > 10 * errors, values, 0.0) if rough else values
        beside_kink = rough & (values > _KINK_VALUE) & (errors < _KINK_ERROR)
        judged = (values > _SMALLEST_PROBABILITY) & ~beside_kink
        allowed = np.minimum(allowed, np.where(judged, _RELATIVE_ACCURACY * values, np.inf))
    missed = ~(errors <= allowed)
    if missed.any():
        row, column = np.unravel_index(np.where(missed, errors, 0).argmax(), errors.shape)
        warn_accuracy(
            f"{what} at t = {times[row]:g} is {values[row, column]:.6g}, but may be off by "
            f"{errors[row, column]:.0e}; check it with fg.simulate"
        )
    return Curve(values, errors)
