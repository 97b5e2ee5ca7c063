"""State probabilities where every period begins on a tick of one periodic test.

The curves are then saw teeth, which are slow to get from transforms. But the chance that a period
begins at tick k follows from a discrete renewal equation, and the curves are sums over those ticks.
"""

from __future__ import annotations

import numpy as np

from flowgraph.kernel.numeric import NumericKernel
from flowgraph.kernel.periods import Role
from flowgraph.kernel.tick_sums import TickDensities
from flowgraph.numerics.densities import SAME_INSTANT, Combined
from flowgraph.numerics.panels import Array

# The limit of work, some seconds.
_MAX_TICKS = 50_000
# Periods that end off the ticks with a smaller probability do not show in a curve.
_OFF_THE_TICKS = 1e-10


def states_on_ticks(kernel: NumericKernel, start: Array, times: Array) -> Array | None:
    """The probability of each state, with a row for each time; None for any other process."""
    given = kernel.densities.blocks if isinstance(kernel.densities, Combined) else []
    blocks = [block for block in given if isinstance(block, TickDensities)]
    if len(blocks) != len(given) or len({block.step for block in blocks}) != 1:
        return None
    step = blocks[0].step
    ticks = np.floor(times * (1 + SAME_INSTANT) / step)
    if (count := int(ticks.max(initial=0))) > _MAX_TICKS:
        return None
    span = max(len(block.at_ticks) for block in blocks)
    ends = np.flatnonzero(kernel.steps)
    masses = np.hstack([np.pad(x.at_ticks, ((0, span - len(x.at_ticks)), (0, 0))) for x in blocks])
    masses = masses[:, ends]
    if (kernel.densities.moments(0)[0, ends] - masses.sum(axis=0)).sum() > _OFF_THE_TICKS:
        return None

    begun = np.zeros((count + 1, kernel.size))
    begun[0], owners, heads = start, kernel.owners[ends], kernel.places[ends]
    for k in range(1, count + 1):
        earlier = begun[max(k - span, 0) : k, owners][::-1]
        begun[k] = np.bincount(heads, (earlier * masses[: len(earlier)]).sum(axis=0), kernel.size)

    found, stays = np.zeros((len(times), kernel.size)), kernel.roles == Role.STAY
    for row, (time, k) in enumerate(zip(times, ticks.astype(int), strict=True)):
        lags = np.arange(min(k, span) + 1)
        ages = max(time - k * step, 0) + step * lags
        values = (
            np.hstack([block.panels(ages) for block in blocks]) * begun[k - lags][:, kernel.owners]
        )
        found[row] = np.bincount(kernel.places[stays], values.sum(axis=0)[stays], kernel.size)
    return found
