"""First passage in floats."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy

from flowgraph.graph.chain import Chain
from flowgraph.graph.model import Model, Start
from flowgraph.kernel.numeric import NumericKernel
from flowgraph.kernel.periods import Role
from flowgraph.numerics.densities import TooManyDelays
from flowgraph.numerics.panels import Array
from flowgraph.numerics.renewal import TIME_SPENT, Renewal
from flowgraph.solvers.curves import chain_curves, inverted

ARRIVED, ON_THE_WAY, LOST, DENSITY, WILL_ARRIVE = range(5)
_SETTLING_STATES = 300


class NumericPassage:
    """The passage of a model with no unknowns from `start` into `targets`."""

    def __init__(self, model: Model, start: Start, targets: list[Hashable]) -> None:
        self.table = table = NumericKernel.of(model, start, targets)
        self.start = table.vector(start)
        reached = table.after(self.start)
        self.periods = reached & table.before(
            np.bincount(table.owners, table.arrivals, table.size) > 0
        )
        leaking = (table.roles == Role.LOST) & table.live & reached[table.owners]
        self.sure = bool((self.periods == reached).all() and not leaking.any())
        self.possible = bool(self.periods.any())

    @cached_property
    def arrival(self) -> Renewal:
        """The law of the passage, which has mass less than 1 if the target may be missed."""
        return self.table.renewal(self.start, self.periods, self.table.totals(self.table.arrivals))

    @cached_property
    def with_survival(self) -> Renewal:
        """The law and its survival function, where arrival is sure."""
        outputs = self.table.totals(self.table.arrivals, self.table.roles == Role.STAY)
        return self.table.renewal(self.start, self.periods, outputs)

    @cached_property
    def probability(self) -> float:
        if self.sure or not self.possible:
            return float(self.sure)
        return min(1.0, float(self.arrival.moments(0)[0, 0]))

    def moment(self, order: int) -> float:
        """E T^order given arrival."""
        moments = self.arrival.moments(order)[:, 0]
        return float(moments[order] / moments[0])

    def transform(self, points: Array) -> Array:
        values = np.full(len(points), self.probability, complex)
        if self.possible:
            values[points != 0] = self.arrival.transform(points[points != 0])[:, 0]
        return values

    @cached_property
    def _slowest_mode(self) -> tuple[float, float, Array]:
        """A and τ in R(t) → A e^(-t/τ), and the other modes' shares of the first three moments."""
        system = self.arrival
        holding = system.kernel.moments(0)[0][system.heads == TIME_SPENT]
        vector, ratios = np.ones(system.states), []
        for _ in range(5):  # inverse iteration; the ratios are E T^n / (n E T^(n-1))
            vector = system.solver.solve(holding * vector)
            ratios.append(system.start @ vector)
            vector /= ratios[-1]
        weights = np.cumprod(np.array(ratios) / ratios[-1])
        return weights[-1], ratios[-1], abs(weights[:3] / weights[-1] - 1) + 1e-14

    def _settled(self, chain: Chain, times: Array) -> Array | None:
        """The columns of `markov`, if at all the times only the slowest mode is left."""
        weight, scale, others = self._slowest_mode
        later, orders = times[times > 0] / scale, np.arange(1, 4)
        # A mode with the share w of moment n adds at most w (nτ/et)^n to R(t).
        with np.errstate(over="ignore"):
            errors = (others * (orders / (np.e * later[:, None])) ** orders).min(axis=1)
        if not (errors <= 1e-9 * np.minimum(later, 1)).all() or not others[2] < 1e-12:
            return None
        left = weight * np.exp(-times / scale)
        columns = np.column_stack([1 - left, left, 0 * left, left / scale, left])
        at_once = chain.weights @ (self.start[chain.tails] * self.table.stop[chain.heads])
        columns[times == 0] = 0, 1, 0, at_once, 1
        return columns

    def markov(self, times: Array) -> Array | None:
        """The columns ARRIVED to WILL_ARRIVE at each time, for a Markov chain."""
        chain, table = self.table.model.chain, self.table
        if chain is None:
            return None
        count = int(self.periods.sum())
        if count > _SETTLING_STATES and self.sure and not chain.discrete and times.any():
            settled = self._settled(chain, times)
            if settled is not None:
                return settled
        number = np.where(self.periods, np.cumsum(self.periods) - 1, count + 1)
        heads = np.where(table.stop[chain.heads], count, number[chain.heads])
        inside = self.periods[chain.tails]
        weights = scipy.sparse.csr_array(
            (chain.weights[inside], (number[chain.tails[inside]], heads[inside])),
            shape=(count + 2, count + 2),
        )
        outputs = np.zeros((count + 2, 5))
        outputs[count, ARRIVED] = outputs[count + 1, LOST] = outputs[:count, ON_THE_WAY] = 1
        outputs[:, DENSITY] = weights[:, [count]].toarray()[:, 0]
        outputs[:count, WILL_ARRIVE] = 1
        if not self.sure:
            shares = outputs[:count, DENSITY] / weights.sum(axis=1)[:count]
            outputs[:count, WILL_ARRIVE] = self.arrival.solver.solve(shares)
        start = np.bincount(number, self.start, count + 2)
        return chain_curves(weights, chain.discrete, start, scipy.sparse.csr_array(outputs), times)

    def cdf(self, times: Array) -> tuple[Array, Array]:
        """P(T ≤ t), and its error."""
        if not self.possible:
            return np.zeros(len(times)), np.zeros(len(times))
        if (curves := self.markov(times)) is not None:
            return np.minimum(curves[:, ARRIVED], self.probability), np.zeros(len(times))
        if self.arrival.only_jumps:
            with suppress(TooManyDelays):
                values = self.arrival.staircase(times)[:, 0]
                return np.minimum(values, self.probability), np.zeros(len(times))
        values, errors = inverted(self.arrival, times, True, "the probability of arrival")
        return np.clip(values[:, 0], 0, self.probability), errors[:, 0]

    def sf(self, times: Array, conditional: bool) -> tuple[Array, Array]:
        """P(T > t), given arrival if `conditional`, and its error."""
        scale = self.probability if conditional else 1.0
        if self.possible and (curves := self.markov(times)) is not None:
            left = (
                curves[:, WILL_ARRIVE] if conditional else curves[:, ON_THE_WAY] + curves[:, LOST]
            )
            return np.minimum(left / scale, 1), np.zeros(len(times))
        values, errors = self.cdf(times)
        return 1 - values / scale, errors / scale

    def pdf(self, times: Array) -> tuple[Array, Array]:
        """The density, and its error."""
        if self.possible and (curves := self.markov(times)) is not None:
            return curves[:, DENSITY], np.zeros(len(times))
        if not self.possible or self.arrival.only_jumps:
            return np.zeros(len(times)), np.zeros(len(times))
        values, errors = inverted(self.arrival, times, False, "the density")
        return np.maximum(values[:, 0], 0), errors[:, 0]
