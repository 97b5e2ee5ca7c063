"""The percentile bootstrap: fit again to data drawn, with replacement, from the data.

The quantity is evaluated at each of those fits, and the 95% limits are the 2.5th and the 97.5th
percentile of its values. Whole units are drawn where there are enough, which allows for units that
differ. Each search starts from the maxima of the original fit, so it is short.

See Efron and Tibshirani, "An Introduction to the Bootstrap".
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from flowgraph.algebra.values import Point
from flowgraph.analysis.jobs import Seed, random_streams, run_jobs
from flowgraph.errors import FlowGraphError, collected_warnings
from flowgraph.fitting.boundaries import ParameterPoint
from flowgraph.fitting.intervals.delta import Scaled
from flowgraph.fitting.likelihoods.likelihood import Block
from flowgraph.fitting.observations import Rows
from flowgraph.fitting.search.estimate import Estimate
from flowgraph.fitting.search.maxima import Maxima, maxima_from
from flowgraph.fitting.search.ridges import REACH
from flowgraph.numerics import Array
from flowgraph.progress import progress_bar

_Rows = TypeVar("_Rows", bound=Rows)

# Whole units are drawn if there are this many. Fewer would understate the spread, so rows are.
_MIN_UNITS = 30
_RUNS_PER_JOB = 20
# A coordinate on a boundary starts only this far from the middle of its box, so that it can move.
_INSIDE = 3.0


def refitted(
    estimate: Estimate, runs: int, seed: Seed, executor: Executor | None, progress: bool | None
) -> list[ParameterPoint | None]:
    """The estimates from each resample; None for one with no maximum, or no data on a parameter."""
    return _in_jobs(_refits, estimate, random_streams(seed, runs), executor, progress)


def evaluated(
    quantity: Scaled, points: list[ParameterPoint], executor: Executor | None, progress: bool | None
) -> list[Array | None]:
    """The quantity at each point; None where it cannot be had."""
    return _in_jobs(_values, quantity, points, executor, progress)


def _in_jobs(
    function: Callable[..., list],
    common: object,
    items: list,
    executor: Executor | None,
    progress: bool | None,
) -> list:
    """function(common, items), with the items shared out among jobs."""
    size = _RUNS_PER_JOB if executor else 1
    jobs = [(common, items[i : i + size]) for i in range(0, len(items), size)]
    with progress_bar(len(items), "run", progress) as bar:
        found = run_jobs(function, jobs, [len(job[1]) for job in jobs], executor, bar)
    return [result for results in found for result in results]


def _values(quantity: Scaled, points: list[ParameterPoint]) -> list[Array | None]:
    found: list[Array | None] = []
    for point in points:
        try:
            with np.errstate(all="ignore"), collected_warnings():
                found.append(quantity(point))
        except FlowGraphError:
            found.append(None)
    return found


def _refits(
    estimate: Estimate, streams: list[np.random.SeedSequence]
) -> list[ParameterPoint | None]:
    with np.errstate(all="ignore"):
        return [_refit(estimate, np.random.default_rng(stream)) for stream in streams]


def _refit(estimate: Estimate, generator: np.random.Generator) -> ParameterPoint | None:
    seen = estimate.likelihood.observations
    drawn = replace(
        seen,
        stays=seen.stays and _resampled(seen.stays, generator),
        visits=seen.visits and _resampled(seen.visits, generator),
        totals=seen.totals and _resampled(seen.totals, generator),
    )
    point: Point = estimate.point
    limits: Point = {}
    resampled = replace(estimate.likelihood, observations=drawn)
    for old, maxima in estimate.parts():
        if not old.terms or not old.free:
            continue
        # Without the rows that joined them, a block's parameters may fall into several blocks.
        blocks = [x for x in resampled.blocks[1:] if x.ranges.names[0] in old.ranges.names]
        if not all(block.terms for block in blocks):
            return None
        for block in blocks:
            found = _maxima_near(block, old, maxima)
            if found is None:
                return None
            near, reached = found.values(block, found.best.point)
            point, limits = {**point, **near}, {**limits, **reached}
    return ParameterPoint(point, limits, seen.typical_time)


def _maxima_near(block: Block, old: Block, before: Maxima) -> Maxima | None:
    """The maxima of a resample's block, starting from those found `before` for the `old` block."""
    middle = (before.low + before.high) / 2
    centre = block.coordinates(old.values(middle), np.zeros(len(block.free)))
    reaches = dict(zip(old.free, before.high - middle, strict=True))
    reach = np.array([reaches.get(name, REACH) for name in block.free])
    low, high = centre - reach, centre + reach
    climbed = []
    for maximum in before.ranked:
        start = np.where(maximum.boundary, middle + _INSIDE * maximum.boundary, maximum.point)
        climbed.append(block.climbed(block.coordinates(old.values(start), centre), low, high))
    try:
        return maxima_from(block, climbed, low, high)
    except FlowGraphError:
        return None


def _resampled(rows: _Rows, generator: np.random.Generator) -> _Rows:
    """The rows with new counts, from a multinomial draw of as many units, or rows, as there are."""
    groups, sizes = np.arange(len(rows)), rows.counts
    if rows.units is not None:
        _, firsts, unit_of_row = np.unique(rows.units, return_index=True, return_inverse=True)
        # A count that is the same in all of a unit's rows stands for so many units.
        copies = rows.counts[firsts]
        counts_differ = np.bincount(unit_of_row, rows.counts != copies[unit_of_row]) > 0
        copies = np.where(counts_differ, 1.0, copies)
        if copies.sum() >= _MIN_UNITS:
            groups, sizes = unit_of_row, copies
    drawn = generator.multinomial(max(round(sizes.sum()), 1), sizes / sizes.sum())
    counts = rows.counts * (drawn / sizes)[groups]
    return replace(rows, counts=counts).taken(counts > 0)
