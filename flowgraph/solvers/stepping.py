"""A Markov chain's state probabilities in time, by the cheaper of two ways.

*Walking* multiplies a vector by the sparse matrix of one step, again and again. In continuous time
that is uniformisation (A. Jensen, "Markoff Chains as an Aid in the Study of Markoff Processes").
*Squaring* takes the dense matrix to high powers, which suits few states and long times.
"""

from __future__ import annotations

import numpy as np
import scipy

from flowgraph.errors import TooLargeError
from flowgraph.numerics.markov import Propagator, after_steps, steps_needed, walk
from flowgraph.numerics.panels import Array

# Costs are counted in products of a sparse matrix's entry with a number. A step of a walk costs
# this many beyond its entries, and this many more for each time asked for.
_STEP_OVERHEAD, _COST_PER_TIME = 5_000, 10
# A dense product is this much quicker for each entry, and the first step takes about so many.
_DENSE_SPEED, _FIRST_PRODUCTS = 20, 30
_MAX_WALK = 3e9  # some seconds
# Up to this many states squaring is instant, and past those it is too slow. Discrete time
# tolerates more, as inverting a transform is no alternative there.
_FEW_STATES, _DENSE_STATES, _DENSE_DISCRETE_STATES = 60, 2_000, 4_000


class Stepper:
    """`weights` holds the rates between states, or the probabilities of a step if `discrete`."""

    def __init__(self, weights: scipy.sparse.sparray, discrete: bool) -> None:
        self._discrete, self._size = discrete, weights.shape[0]
        if discrete:
            absorbing = weights.sum(axis=1) == 0
            self._step, self._pace = weights + scipy.sparse.diags_array(absorbing * 1.0), 1.0
        else:
            self._rates = weights - scipy.sparse.diags_array(weights.diagonal())
            totals = self._rates.sum(axis=1)
            self._pace = totals.max(initial=0) or 1.0
            staying = scipy.sparse.diags_array(1 - totals / self._pace)
            self._step = self._rates / self._pace + staying

    def _counts(self, times: Array) -> Array:
        """The number of steps by each time, or in continuous time its mean."""
        return np.floor(times) if self._discrete else times * self._pace

    def _should_walk(self, times: Array) -> bool:
        most, size = self._counts(times).max(initial=0), self._size
        step_cost = self._step.nnz + _STEP_OVERHEAD + _COST_PER_TIME * len(times)
        walking = steps_needed(min(most, _MAX_WALK)) * step_cost
        products = np.log2(most + 2) + _FIRST_PRODUCTS
        squaring = products * size**2 * (size + len(times)) / _DENSE_SPEED
        return bool(size > _FEW_STATES and walking < min(squaring, _MAX_WALK))

    def can_reach(self, times: Array) -> bool:
        """Whether either way gets to these times at a fair cost."""
        dense = _DENSE_DISCRETE_STATES if self._discrete else _DENSE_STATES
        return self._size <= dense or self._should_walk(times)

    def curves(self, start: Array, outputs: scipy.sparse.sparray, times: Array) -> Array:
        """(The probability of each state) · outputs, with a row for each time."""
        counts = self._counts(times)
        if not self.can_reach(times):
            raise TooLargeError(
                f"{counts.max():.3g} steps of a chain of {self._size:,} states are too many; "
                "use mean() and var(), or simulate"
            )
        if self._should_walk(times):
            return walk(self._step, start, outputs, counts, poisson=not self._discrete)
        if self._discrete:
            starts = np.tile(start, (len(times), 1))
            return after_steps(self._step.toarray(), starts, counts) @ outputs
        return Propagator(self._rates.toarray(), np.zeros(self._size))(start[None], times) @ outputs
