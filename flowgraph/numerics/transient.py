"""The linear systems of a transient chain at any size, with their accuracy checked.

A chain is *transient* if every path leaves it in the end. Moves, weights, leaks and the matrix
D - K are as in `gth`. The error bound of the sparse LU is the usual one from the residual (Higham,
"Accuracy and Stability of Numerical Algorithms").
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from flowgraph.errors import warn_accuracy
from flowgraph.numerics.gth import Factors, Plan
from flowgraph.numerics.panels import Array

# Up to this many states even a dense front is affordable: 72 MB, and 1e10 multiplications.
ALWAYS_GTH = 3_000
# The relative accuracy promised for means, probabilities and long-run shares.
TOLERANCE = 1e-10
# The limits of falling back on GTH: 2.4 GB of floats, and a number of multiplications.
_MAX_GTH_STORAGE = 300_000_000
_MAX_GTH_WORK = 3e11
# The bound is computed with the same factors as the solution, so above this it means nothing.
_MEANINGLESS = 0.1
# The rounding of the residual itself, as a share of its largest term.
_ROUNDING = 2e-16
# An unknown below this is close to underflow, and is held to an absolute error instead.
_UNDERFLOW = 1e-280

# The limit on the steps that guess the likeliest state, and on the other states then tried.
_GUESSING_STEPS, _RETRIES = 2_000, 8
# A count of visits from here up has overflowed, or is about to.
_OVERFLOW = 1e300


class TransientSolver:
    """Solves with D - K (see `gth`), to a relative error of 1e-10 in every unknown.

    Large systems try a sparse LU first. The inverse of D - K has no negative entry, so one more
    solve bounds the error; where the bound is too big, the slower GTH elimination takes over.
    """

    def __init__(self, size: int, tails: Array, heads: Array, weights: Array, leaks: Array) -> None:
        moves = tails != heads
        self.size, self.leaks = size, leaks
        self.tails, self.heads, self.weights = tails[moves], heads[moves], weights[moves]
        self._fast = size > ALWAYS_GTH

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self.size, self.tails, self.heads)

    @cached_property
    def _factors(self) -> Factors:
        return Factors(self._plan, self.weights[None], self.leaks[None])

    @cached_property
    def _sparse(self) -> tuple[scipy.sparse.csc_array, Array, scipy.sparse.linalg.SuperLU]:
        """K, the diagonal of D, and the LU factors of D - K."""
        shape = (self.size, self.size)
        moves = scipy.sparse.csc_array((self.weights, (self.tails, self.heads)), shape=shape)
        diagonal = self.leaks + np.bincount(self.tails, self.weights, self.size)
        matrix = (scipy.sparse.diags_array(diagonal) - moves).tocsc()
        # The matrix is diagonally dominant, so it needs no row exchanges.
        options = {"SymmetricMode": True}
        return (
            moves,
            diagonal,
            scipy.sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", 0.0, options=options),
        )

    def solve(self, values: Array, left: bool = False) -> Array:
        """x with (D - K) x = values; or with x (D - K) = values, if `left`."""
        if self.size == 0:
            return values
        if self._fast:
            solution, error = self._by_lu(values, left)
            if error <= TOLERANCE:
                return solution
            if self._plan.storage > _MAX_GTH_STORAGE or self._plan.work > _MAX_GTH_WORK:
                size = f"{error:.0e} relative" if error < _MEANINGLESS else "any amount"
                warn_accuracy(
                    f"the result may be off by {size}: the model of {self.size:,} states is "
                    "ill-conditioned, and too large for elimination without subtraction"
                )
                return solution
            self._fast = False
        with np.errstate(all="ignore"):
            factors = self._factors
            return (factors.solve_left(values) if left else factors.solve(values))[0]

    def _by_lu(self, values: Array, left: bool) -> tuple[Array, float]:
        """The solution, and a bound on the relative error of its worst unknown."""
        try:
            moves, diagonal, factors = self._sparse
        except RuntimeError:  # singular to working precision
            return np.full(self.size, np.nan), np.inf
        side = "T" if left else "N"
        solution = factors.solve(values, side)
        inflow = (moves.T if left else moves) @ solution
        residual = values + inflow - diagonal * solution
        bound = factors.solve(abs(residual) + _ROUNDING * abs(diagonal * solution), side)
        if not np.isfinite(solution).all() or (solution < 0).any():
            return solution, np.inf
        return solution, float((abs(bound) / np.maximum(solution, _UNDERFLOW)).max())


def stationary(size: int, tails: Array, heads: Array, weights: Array) -> Array:
    """The stationary distribution of an irreducible chain, from its probabilities.

    It is in proportion to the visits to each state between two visits to one of them, the
    *anchor*. The anchor must be a likely state, or those counts overflow.
    """
    step = scipy.sparse.csr_array((weights, (heads, tails)), shape=(size, size))
    guess = np.ones(size)
    for _ in range(min(size, _GUESSING_STEPS)):
        guess = (guess + step @ guess) / 2  # half steps settle in a periodic chain too
    anchors = [int(guess.argmax())]
    while True:
        visits = _visits_between_returns(anchors[-1], size, tails, heads, weights)
        if np.isfinite(visits.sum()):
            return visits / visits.sum()
        overflowed = [i for i in np.flatnonzero(~(visits < _OVERFLOW)) if i not in anchors]
        if len(anchors) > _RETRIES or not overflowed:
            warn_accuracy("the long-run shares span more than the range of floats")
            return np.full(size, np.nan)
        anchors.append(int(max(overflowed, key=guess.__getitem__)))


def _visits_between_returns(
    anchor: int, size: int, tails: Array, heads: Array, weights: Array
) -> Array:
    """Without the anchor the chain is transient, and its leaks are the returns."""
    place = np.arange(size) - (np.arange(size) > anchor)
    inner = (tails != anchor) & (heads != anchor)
    leaving = (tails == anchor) & (heads != anchor)
    returning = (tails != anchor) & (heads == anchor)
    leaks = np.bincount(place[tails[returning]], weights[returning], size - 1).astype(float)
    entry = np.bincount(place[heads[leaving]], weights[leaving], size - 1).astype(float)
    solver = TransientSolver(
        size - 1, place[tails[inner]], place[heads[inner]], weights[inner], leaks
    )
    return np.insert(solver.solve(entry, left=True), anchor, 1.0)
