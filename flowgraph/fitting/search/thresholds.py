"""The search where a law begins at a threshold that is to be estimated.

The threshold lies between 0 and the shortest time that its law ended. If the density can be
infinite there, as a Weibull's is with a shape under 1, the likelihood rises without end as the
threshold nears that time. The estimate is then a local maximum before that *pole*, if there is one.
See Smith, "Maximum Likelihood Estimation in a Class of Nonregular Cases".
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from flowgraph.fitting.likelihoods.likelihood import Block
from flowgraph.fitting.search.newton import climb
from flowgraph.numerics import Array

# The coordinates at which a threshold is tried: from 5% of its range to a millionth short of all.
_TRIALS = (-3.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.5, 8.0, 10.0, 12.0, 14.0)
# The later the threshold, the less time is left for the law. So its times are also tried shorter,
# by e to these powers. From there they may move so far.
_SHRINKINGS, _FAR = (0, 1.5, 3, 5, 7, 9, 12), 10.0
# At this coordinate a threshold is as good as at the end of its range.
_AT_THE_END = 25.0
# A pole is looked for with each other coordinate moved this far, to each side.
_ASIDE = 5.0


def bounded_thresholds(block: Block, point: Array) -> Iterator[int]:
    """The coordinates of the thresholds that the data bound from above."""
    names, values = {x for term in block.terms for x in term.thresholds}, block.values(point)
    for i, name in enumerate(block.free):
        if name in names and all(map(math.isfinite, block.ranges.bounds(name, values))):
            yield i


def threshold_starts(block: Block, start: Array, longer: Array) -> Iterator[Array]:
    """The peaks of each threshold's profile likelihood. A climb could step over them to a pole.

    Adding `longer` to a point multiplies its other times by about e.
    """
    if any(term.is_slow for term in block.terms):
        return
    for i in bounded_thresholds(block, start):
        points, shorter = [start], [start - x * longer for x in _SHRINKINGS]
        for value in _TRIALS:
            points.append(_best_with(block, [points[-1], *shorter], i, value))
        heights = [-np.inf, *map(block.rough.loglik, points[1:])]
        for k in range(1, len(points) - 1):
            if heights[k - 1] < heights[k] >= heights[k + 1]:
                yield points[k]


def _best_with(block: Block, starts: list[Array], i: int, value: float) -> Array:
    """A point near the maximum, with one coordinate held at a value."""

    def loglik(others: Array) -> float:
        return block.rough.loglik(np.insert(others, i, value))

    start = max((np.delete(x, i) for x in starts), key=loglik)
    return np.insert(climb(loglik, start, start - _FAR, start + _FAR, block.size), i, value)


def threshold_at(block: Block, point: Array, time: float) -> str:
    """The name of the threshold that has reached a pole at this time."""
    values = block.values(point)
    names = sorted({x for term in block.terms for x in term.thresholds} & {*block.free})
    return min(names or block.free, key=lambda name: abs(values[name] - time))


def poles_beyond(block: Block, point: Array) -> Iterator[tuple[str, float]]:
    """Each threshold that has a pole at the end of its range, and the time of that pole."""
    units = np.eye(len(point))
    for i in bounded_thresholds(block, point):
        end = np.where(units[i], _AT_THE_END, point)
        moves = _ASIDE * np.delete(units, i, axis=0)
        times = (block.pole_reached(x) for x in (end, *(end + moves), *(end - moves)))
        if (time := next(filter(None, times), None)) is not None:
            yield block.free[i], time
