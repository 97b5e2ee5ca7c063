"""Probabilities in time, by whichever method the model's structure allows."""

from __future__ import annotations

import numpy as np
import scipy

from flowgraph.errors import TooLargeError, warn_accuracy
from flowgraph.numerics.densities import Densities
from flowgraph.numerics.inversion import Inversion
from flowgraph.numerics.markov import Propagator, after_steps, steps_needed, walk
from flowgraph.numerics.panels import Array

SMOOTH_ACCURACY = 1e-8
ROUGH_ACCURACY = 1e-6
RELATIVE_ACCURACY = 1e-6
_DENSE_STATES = 1_000
_MAX_WALK = 3e9


def chain_curves(
    weights: scipy.sparse.sparray,
    discrete: bool,
    start: Array,
    outputs: scipy.sparse.sparray,
    times: Array,
) -> Array | None:
    """(State probabilities at each time) · outputs; None if inversion would be quicker."""
    size = len(start)
    totals = weights.sum(axis=1)
    if discrete:
        step, counts = weights + scipy.sparse.diags_array((totals == 0) * 1.0), np.floor(times)
    else:
        weights = weights - scipy.sparse.diags_array(weights.diagonal())
        totals = weights.sum(axis=1)
        pace = totals.max(initial=0) or 1.0
        step, counts = weights / pace + scipy.sparse.diags_array(1 - totals / pace), times * pace
    steps = steps_needed(min(counts.max(initial=0), 1e18))
    walking = steps * (step.nnz + 5_000 + 10 * len(times))
    squaring = (np.log2(counts.max(initial=0) + 2) + 30) * size**2 * (size + len(times)) / 20
    if size > 60 and walking < min(squaring, _MAX_WALK):
        return walk(step, start, outputs, counts, poisson=not discrete)
    if size > (4 * _DENSE_STATES if discrete else _DENSE_STATES):
        if discrete:
            raise TooLargeError(
                f"{counts.max():.3g} steps of a chain of {size:,} states are too many; "
                "use mean() and var(), or simulate"
            )
        return None
    if discrete:
        return after_steps(step.toarray(), np.tile(start, (len(times), 1)), counts) @ outputs
    return Propagator(weights.toarray(), np.zeros(size))(start[None], times) @ outputs


def inverted(
    densities: Densities, times: Array, cumulative: bool, what: str, enough: float = 0.0
) -> tuple[Array, Array]:
    """Values and errors by numerical inversion, with a warning where the accuracy is not met."""
    values, errors = Inversion(densities, cumulative, enough)(times)
    allowed = (ROUGH_ACCURACY if densities.delays else SMOOTH_ACCURACY) * np.maximum(abs(values), 1)
    if cumulative:
        # Just after a fixed delay, a probability that is truly zero comes out as noise.
        values = np.where(values > 10 * errors, values, 0.0) if densities.delays else values
        beside_kink = bool(densities.delays) & (values > 1e-10) & (errors < 1e-12)
        relative = np.where((values > 1e-15) & ~beside_kink, RELATIVE_ACCURACY * values, np.inf)
        allowed = np.minimum(allowed, relative)
    missed = ~(errors <= allowed)
    if missed.any():
        row, column = np.unravel_index(np.where(missed, errors, 0).argmax(), errors.shape)
        warn_accuracy(
            f"{what} at t = {times[row]:g} is {values[row, column]:.6g}, but may be off by "
            f"{errors[row, column]:.0e}; check it with fg.simulate"
        )
    return values, errors
