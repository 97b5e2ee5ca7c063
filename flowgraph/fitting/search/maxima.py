"""All the local maxima of one block: a rough climb from every start, then Newton's method.

A likelihood may also rise without end, where a law narrows onto one of the times in the data. Such
a *spike* is no maximum, so the search gives up there and keeps what the other starts find.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flowgraph.algebra.values import Point
from flowgraph.errors import ModelError, argument, collected_warnings
from flowgraph.fitting.likelihoods.likelihood import Block
from flowgraph.fitting.search.newton import SAME_LOGLIK, Maximum
from flowgraph.fitting.search.ridges import REACH, last_coordinates, local_maximum, widened
from flowgraph.fitting.search.starts import Starts, nearest
from flowgraph.fitting.search.thresholds import threshold_at, threshold_starts
from flowgraph.numerics import Array

# A search that fails this far from its start was following a likelihood with no maximum.
_RUNAWAY = 6.0
# Newton's method refines the climbs that end within this much of the highest, so many at most.
_CLOSE, _MAX_REFINED = 3.0, 4
# Two points are the same if no coordinate differs by this much.
_SAME_POINT = 0.02
# Two maxima tie if their log-likelihoods differ by less than this.
_TIE = 1e-4


class NoMaximumError(ModelError):
    """The likelihood rises without end."""


@dataclass
class Maxima:
    """The distinct local maxima, the highest first, and the box in which they were sought."""

    ranked: list[Maximum]
    low: Array
    high: Array
    has_spike: bool = False  # whether a spike rises above them all
    # Whether the quick curves of totals gave out before any maximum. See `Estimate._checked`.
    needs_solving: bool = False

    @property
    def best(self) -> Maximum:
        return self.ranked[0]

    def values(self, block: Block, coordinates: Array) -> tuple[Point, Point]:
        """The parameters' values, and the limits of those that are on a boundary.

        At the low edge of the box a rate has a value such as 1e-12, and the limit 0.
        """
        near = {name: float(value) for name, value in block.values(coordinates).items()}
        sides = np.select([coordinates == self.high, coordinates == self.low], [1.0, -1.0])
        if not sides.any():
            return near, {}
        ends = block.values(np.where(sides, np.copysign(np.inf, sides), coordinates))
        return near, {name: float(value) for name, value in ends.items() if value != near[name]}

    @property
    def tied(self) -> list[Maximum]:
        """The best, and any that fit as well, as two stages do in either order."""
        return [x for x in self.ranked if x.loglik > self.best.loglik - _TIE]


def search(block: Block, given: Point, typical_time: float) -> Maxima:
    """The maxima from all the starts. `given` is the user's own start, which wins a tie."""
    if not block.terms or not block.free:
        origin = np.zeros(len(block.free))
        _check_rows(block, origin)
        return Maxima([Maximum.at(origin, block.loglik(origin))], origin - REACH, origin + REACH)
    starts = Starts(block, typical_time)
    points = [starts.first, *starts.rivals()]
    if given.keys() & set(block.free):
        points.insert(0, block.coordinates(given, starts.first, strict=True))
    low = np.minimum(starts.first, starts.unstretched) - REACH
    high = np.maximum(starts.first, starts.unstretched) + REACH
    points = [block.climbed(point, low, high) for point in points]
    for guesses in starts.other_guesses():
        start = nearest(block, guesses, max(points, key=block.rough.loglik))
        points.append(block.climbed(start, low, high))
    points += threshold_starts(block, starts.unstretched, starts.longer)
    return maxima_from(block, points, low, high)


def search_again(block: Block, before: Maxima) -> Maxima:
    """The maxima of a more exact likelihood, from those of a quicker one."""
    box = before.low, before.high
    return maxima_from(block, [block.climbed(x.point, *box) for x in before.ranked[:2]], *box)


def maxima_from(block: Block, points: list[Array], low: Array, high: Array) -> Maxima:
    """The maxima near the points where some climbs ended. It is an error if there are none."""
    rough, middle = block.rough, (low + high) / 2
    best = max(points, key=rough.loglik)
    if rough.loglik(best) == -np.inf:
        _check_rows(block, best)
    pairs = zip(rough.terms, block.terms, strict=True)
    is_thinned = any(len(fewer.rows) < len(whole.rows) for fewer, whole in pairs)
    found, failed = _refined(rough if is_thinned else block, points, low, high)
    if not found:
        _check_poles(block, failed)
        spikes = [x for x in failed if block.is_spike(x.point)]
        if spikes:
            # The law may really be that narrow. Solving the passage in full will tell.
            last = Maximum.at(spikes[0].point, spikes[0].loglik, converged=False)
            return Maxima([last], low, high, needs_solving=True)
        _check_rows(block, middle if failed else best)
        raise _no_maximum(block, failed[0].point if failed else best, middle)
    has_spike = any(x.loglik > found[0].loglik for x in failed)
    low, high = widened(low, high, found)
    if is_thinned:  # so finish on all the rows
        if block.loglik(found[0].point) == -np.inf:
            _check_rows(block, found[0].point)
        found = _distinct(local_maximum(block, x.point, low, high) for x in found)
    return Maxima(found, *widened(low, high, found), has_spike)


def _refined(
    block: Block, points: list[Array], low: Array, high: Array
) -> tuple[list[Maximum], list[Maximum]]:
    """Newton's method from the highest points.

    It returns the maxima found, and the ends of the searches that ran away or met a spike.
    """
    found: list[Maximum] = []
    failed: list[Maximum] = []
    tried: list[Array] = []
    for point in sorted(points, key=lambda x: -np.round(block.rough.loglik(x), 2)):
        top = max((x.loglik for x in found), default=-np.inf)
        if block.rough.loglik(point) <= top - _CLOSE or len(found) == _MAX_REFINED:
            break
        if any(abs(point - other).max() < _SAME_POINT for other in tried):
            continue
        tried.append(point)
        loglik = block.loglik(point)
        if loglik == -np.inf:
            continue
        if block.is_spike(point):
            failed.append(Maximum.at(point, loglik, converged=False))
            continue
        maximum = local_maximum(block, point, low, high)
        is_far = abs(maximum.point - (low + high) / 2).max() > _RUNAWAY
        if not maximum.converged and (is_far or block.is_spike(maximum.point)):
            failed.append(maximum)
        else:
            found.append(maximum)
    return _distinct(found) if found else [], failed


def _distinct(maxima: Iterable[Maximum]) -> list[Maximum]:
    """Each maximum once, the highest first. Among equals the order is kept."""
    found: list[Maximum] = []
    for maximum in maxima:
        same = next((i for i, other in enumerate(found) if _is_same(maximum, other)), None)
        if same is None:
            found.append(maximum)
        elif maximum.loglik > found[same].loglik + SAME_LOGLIK:
            found[same] = maximum
    top = max(maximum.loglik for maximum in found)
    return sorted(found, key=lambda maximum: -min(maximum.loglik, top - SAME_LOGLIK))


def _is_same(one: Maximum, other: Maximum) -> bool:
    """A search that did not converge never counts as a second maximum."""
    if not (one.converged and other.converged):
        return True
    on_a_ridge = one.flat.size or other.flat.size
    is_near = on_a_ridge or abs(one.point - other.point).max() < _SAME_POINT
    return bool(is_near and abs(one.loglik - other.loglik) < _TIE)


def _check_rows(block: Block, coordinates: Array) -> None:
    """Raise an error for the first row that is impossible at a point.

    It is called at ordinary points, where the fault must lie with the row and not with the values.
    """
    point = block.values(coordinates)
    for term in block.terms:
        with collected_warnings():
            impossible = np.flatnonzero(~np.isfinite(term.logliks(point)))
        if impossible.size:
            row = int(impossible[term.rows.origins[impossible].argmin()])
            raise term.rows.error(row, term.why_impossible(row))
    if not block.ranges.allows(point):
        names = ", ".join(block.ranges.names)
        raise ModelError(
            f"no valid values were found for {names}; give some in {argument('start')}"
        )


def _check_poles(block: Block, failed: list[Maximum]) -> None:
    """Raise an error if a search failed because a threshold ran into the shortest time."""
    for end in failed:
        if time := block.pole_reached(end.point):
            name = threshold_at(block, end.point, time)
            raise NoMaximumError(
                f"the likelihood has no maximum: it rises without end as the threshold {name} "
                f"nears the time {time:.6g}, where the density is infinite, as a Weibull's is with "
                f"a shape under 1. Give {name} a value below that time, or give each time as the "
                "low and the high between which it was rounded"
            )


def _no_maximum(block: Block, point: Array, start: Array) -> ModelError:
    farthest = int(abs(point - start).argmax())
    trend = "grows" if point[farthest] > start[farthest] else "shrinks"
    is_cut_off = (abs(point) > last_coordinates(block)).any()
    how = " between 1e-300 and 1e300: it still rises" if is_cut_off else ": it rises without end"
    return NoMaximumError(
        f"the likelihood has no maximum{how} as {block.free[farthest]} {trend}. "
        "Its law has too few different times; give the parameter a value, or use a law with "
        "fewer parameters"
    )
