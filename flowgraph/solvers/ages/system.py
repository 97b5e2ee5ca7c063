"""The linear systems of a chain of cells, and its course in time.

G is the chain's generator. Ageing, and the moves to later states, are triangular by blocks, so
they are factored with little fill. GMRES then solves for what the moves back bring in. Where the
chain is seldom left, that system is nearly singular. So what leaves is fed back in at the start,
and how little leaves is found apart, with no subtraction.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from flowgraph.numerics.panels import Array
from flowgraph.solvers.ages.chain import CellChain, Matrix

_RESTART, _MOST_RESTARTS = 120, 3
# One series serves times within this ratio. Its scale and its damping are these over the last.
_TIME_RATIO, _SCALE, _DAMPING = 3.0, 10.0, 4.0
# The numbers of terms that are tried in turn, and the order of the filter that tapers them.
_TERMS, _FILTER_ORDER = (10, 13, 16, 20, 25, 31, 38, 46, 56, 68, 82, 100), 10


class System:
    """The cells of some states, which the moves `leaving` leave. GMRES aims at `residual`."""

    def __init__(self, chain: CellChain, states: Array, leaving: Array, residual: float) -> None:
        self._residual = residual
        cells = np.flatnonzero(states[chain.owners])
        self.owners, self.fluxes = chain.owners[cells], chain.fluxes[cells]
        self.start, self.leaks = chain.start[cells], self.fluxes @ leaving.astype(float)
        self._entry = chain.fresh[cells] * (self.owners == self.owners[0])
        jumps = chain.jumps[cells][:, cells].tocoo()
        is_back = self.owners[jumps.coords[1]] <= self.owners[jumps.coords[0]]
        self._back = Matrix((jumps.data * is_back, jumps.coords), jumps.shape).T.tocsr()
        forwards = Matrix((jumps.data * ~is_back, jumps.coords), jumps.shape)
        self._forwards = chain.ageing[cells][:, cells] + forwards
        self._back.eliminate_zeros()
        self._series: dict[int, _LaguerreSeries] = {}

    def resolvent(self, shift: complex) -> Resolvent:
        identity = scipy.sparse.eye_array(len(self.owners))
        matrix = (shift * identity - self._forwards).T.tocsc()
        matrix.eliminate_zeros()
        factors = scipy.sparse.linalg.splu(matrix, "NATURAL", 0.0, options={"SymmetricMode": True})
        return Resolvent(
            factors.solve, self._back, self._entry + 0 * shift, self.leaks + shift, self._residual
        )

    @cached_property
    def at_rest(self) -> Resolvent:
        return self.resolvent(0.0)

    @cached_property
    def _powers(self) -> list[Array]:
        return [self.start]

    def occupancy(self, order: int = 1) -> Array:
        """start · (-G)^-order. For order 1 that is the expected time in each cell."""
        while len(self._powers) <= order:
            self._powers.append(self.at_rest(self._powers[-1]))
        return self._powers[order]

    def curves(
        self, outputs: Array, times: Array, summed: bool, allowed: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """(The probability of each cell) · outputs, or its integral from 0, and the errors."""
        values = np.tile(self.start @ outputs * (not summed), (len(times), 1))
        errors = np.zeros(values.shape)
        later = np.flatnonzero(times > 0)
        groups = np.ceil(np.log(times[later]) / math.log(_TIME_RATIO)).astype(int)
        for group in np.unique(groups).tolist():
            if group not in self._series:
                self._series[group] = _LaguerreSeries(self, _TIME_RATIO**group)
            rows = later[groups == group]
            found = self._series[group].curves(outputs, times[rows], summed, allowed)
            values[rows], errors[rows] = found
        return values, errors


class Resolvent:
    """From b to y with y (shift - G) = b. Its values are nan if GMRES fails."""

    def __init__(
        self,
        forwards: Callable[[Array], Array],
        back: Matrix,
        entry: Array,
        leaks: Array,
        residual: float,
    ) -> None:
        self._forwards, self._back, self._entry, self._leaks = forwards, back, entry, leaks
        self._residual = residual
        # With no leaks this is the stationary law, up to a factor.
        self.cycle = forwards(self._inflow(entry))

    def _inflow(self, given: Array) -> Array:
        def apply(inflow: Array) -> Array:
            return inflow - self._back @ self._forwards(inflow) + inflow.sum() * self._entry

        operator = scipy.sparse.linalg.LinearOperator(
            self._back.shape, apply, dtype=self._entry.dtype
        )
        found, failed = scipy.sparse.linalg.gmres(
            operator, given, rtol=self._residual, restart=_RESTART, maxiter=_MOST_RESTARTS
        )
        return found * np.nan if failed else found

    def __call__(self, given: Array) -> Array:
        if not np.isfinite(given).all():
            return given * np.nan
        inflow = self._inflow(given + 0 * self._entry)
        return self._forwards(inflow) + inflow.sum() / (self.cycle @ self._leaks) * self.cycle


class _LaguerreSeries:
    """The probabilities of the cells as a series of Laguerre functions of time, up to `last`.

    Each term takes one solve with the same matrix (Weeks, "Numerical Inversion of Laplace
    Transforms Using Laguerre Functions"). It converges as fast as the curve asked for is smooth,
    whatever the cells do. The error is judged from the sums of fewer terms.
    """

    def __init__(self, system: System, last: float) -> None:
        self._system, self._scale, self._damping = system, _SCALE / last, _DAMPING / last
        self._terms: list[Array] = []

    def _extend(self, count: int, resolvent: Resolvent) -> None:
        while len(self._terms) < count:
            last = self._terms[-1] if self._terms else self._system.start
            solved = 2 * self._scale * resolvent(last)
            self._terms.append(last - solved if self._terms else solved)

    def _sum(self, count: int, outputs: Array, times: Array, summed: bool) -> Array:
        scale, damping, orders = self._scale, self._damping, np.arange(count)
        coefficients = np.array([term @ outputs for term in self._terms[:count]])
        if summed:  # which divides the transform by s
            ratio = -(scale - damping) / (scale + damping)
            steps = np.diff(coefficients, axis=0, prepend=0) / (scale + damping)
            coefficients = np.tril(ratio ** abs(orders[:, None] - orders)) @ steps
        taper = np.finfo(float).eps ** ((orders / count) ** _FILTER_ORDER)
        functions = scipy.special.eval_laguerre(orders, 2 * scale * times[:, None])
        return np.exp((damping - scale) * times)[:, None] * ((functions * taper) @ coefficients)

    def curves(
        self, outputs: Array, times: Array, summed: bool, allowed: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        resolvent, sums = None, []  # its factors are large, and so are not kept
        for count in _TERMS:
            if count > len(self._terms):
                resolvent = resolvent or self._system.resolvent(self._scale + self._damping)
                self._extend(count, resolvent)
            sums.append(self._sum(count, outputs, times, summed))
            if len(sums) > 2:
                errors = np.maximum(abs(sums[-1] - sums[-2]), abs(sums[-1] - sums[-3]) / 4)
                if not (errors > allowed(sums[-1])).any():
                    break
        return sums[-1], errors
