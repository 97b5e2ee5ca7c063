"""The maxima of one block: a rough climb from every start, and Newton's method from the best."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from flowgraph.algebra.compiling import Point
from flowgraph.errors import ModelError, collected_warnings
from flowgraph.numerics.panels import Array
from flowgraph.numerics.summit import SAME_HEIGHT, Summit, climb, summit
from flowgraph.studies.fitting.likelihood import Block
from flowgraph.studies.fitting.starts import Starts, nearest

# The box reaches this far from the first start, which for a rate is a factor of 1e11.
_REACH = 25.0
# A search that fails this far from its start was following a likelihood with no maximum.
_RUNAWAY = 6.0
# Climbs that end within this much of the highest are followed up, so many at most.
_CLOSE, _MAX_FOLLOWED = 3.0, 4
# Points are the same if no coordinate differs by the first, and maxima if also their heights agree.
_SAME_PLACE, _SAME_PEAK = 0.02, 1e-4


class NoMaximumError(ModelError):
    """The likelihood rises without end."""


@dataclass
class Maxima:
    """The distinct local maxima, the highest first, and the box in which they were sought."""

    summits: list[Summit]
    low: Array
    high: Array
    has_spike: bool = False  # whether the likelihood rises above them elsewhere, to no maximum

    @property
    def best(self) -> Summit:
        return self.summits[0]

    @property
    def tied(self) -> list[Summit]:
        return [x for x in self.summits if x.height > self.best.height - _SAME_PEAK]


def search(block: Block, given: Point, typical_time: float) -> Maxima:
    """`given` is the user's start, which wins a tie."""
    if not block.terms or not block.free:
        origin = np.zeros(len(block.free))
        check_rows(block, origin)
        return Maxima([_as_it_stands(block, origin)], origin - _REACH, origin + _REACH)
    starts = Starts(block, typical_time)
    points = [starts.first, *starts.rivals()]
    if given.keys() & set(block.free):
        points.insert(0, block.coordinates(given, starts.first, strict=True))
    low, high = starts.first - _REACH, starts.first + _REACH
    if given:
        # A start says more than a guess about the size of what is not a logarithm.
        signed = np.isin(block.free, list(block.ranges.signed))
        low = np.where(signed, np.minimum(low, points[0] - _REACH), low)
        high = np.where(signed, np.maximum(high, points[0] + _REACH), high)

    def climbed(start: Array) -> Array:
        return climb(block.rough.height, np.clip(start, low, high), low, high, block.size)

    points = list(map(climbed, points))
    for guesses in starts.other_guesses():
        points.append(climbed(nearest(block, guesses, max(points, key=block.rough.height))))
    return maxima_from(block, points, low, high)


def maxima_from(block: Block, points: list[Array], low: Array, high: Array) -> Maxima:
    """The maxima near some points, each of which has been climbed to."""
    rough = block.rough
    if rough.height(best := max(points, key=rough.height)) == -np.inf:
        check_rows(block, best)
    is_thinned = any(
        len(a.rows) < len(b.rows) for a, b in zip(rough.terms, block.terms, strict=True)
    )
    found: list[Summit] = []
    runaways: list[Summit] = []
    followed: list[Array] = []
    narrow: list[Array] = []

    def is_spike(point: Array) -> bool:
        return any(term.is_spike(block.values(point)) for term in rough.terms)

    for point in sorted(points, key=lambda x: -np.round(rough.height(x), 2)):
        if any(abs(point - other).max() < _SAME_PLACE for other in followed):
            continue
        top = max((x.height for x in found), default=-np.inf)
        if rough.height(point) <= top - _CLOSE or len(found) == _MAX_FOLLOWED:
            break
        followed.append(point)
        if is_spike(point):
            narrow.append(point)
            continue
        if not is_thinned and block.height(point) == -np.inf:
            continue
        peak = summit((rough if is_thinned else block).height, point, low, high)
        ran_away = not peak.converged and abs(peak.point - (low + high) / 2).max() > _RUNAWAY
        if is_spike(peak.point):
            narrow.append(peak.point)
        else:
            (runaways if ran_away else found).append(peak)
    if narrow and not found:  # the law may really be that narrow, which a slow term can tell
        found, narrow = [_as_it_stands(block, narrow[0])], []
    if not found:
        check_rows(block, best if not runaways else (low + high) / 2)
        raise _no_maximum(block, runaways[0].point if runaways else best, (low + high) / 2)
    found = _distinct(found)
    if is_thinned:
        if block.height(found[0].point) == -np.inf:
            check_rows(block, found[0].point)
        found = _distinct(summit(block.height, peak.point, low, high) for peak in found)
    beyond = [*narrow, *(peak.point for peak in runaways)]
    return Maxima(found, low, high, any(block.height(x) > found[0].height for x in beyond))


def _as_it_stands(block: Block, point: Array) -> Summit:
    none = np.zeros((len(point), 0))
    return Summit(point, block.height(point), none, none, np.zeros(len(point), int), True)


def search_again(block: Block, before: Maxima) -> Maxima:
    """The maxima of a more exact likelihood, from those of a quicker one."""
    box = before.low, before.high
    points = [climb(block.rough.height, x.point, *box, block.size) for x in before.summits[:2]]
    return maxima_from(block, points, *box)


def _distinct(summits: Iterable[Summit]) -> list[Summit]:
    """Each maximum once, the highest first. Among equals the order is kept."""
    found: list[Summit] = []
    for peak in summits:
        same = next((i for i, other in enumerate(found) if _is_same(peak, other)), None)
        if same is None:
            found.append(peak)
        elif peak.height > found[same].height + SAME_HEIGHT:
            found[same] = peak
    top = max(peak.height for peak in found)
    return sorted(found, key=lambda peak: -min(peak.height, top - SAME_HEIGHT))


def _is_same(one: Summit, other: Summit) -> bool:
    if not (one.converged and other.converged):
        return True
    on_a_ridge = one.flat.size or other.flat.size
    is_near = on_a_ridge or abs(one.point - other.point).max() < _SAME_PLACE
    return bool(is_near and abs(one.height - other.height) < _SAME_PEAK)


def check_rows(block: Block, coordinates: Array) -> None:
    """Refuse the first row with no likelihood at a point that has nothing special about it."""
    point = block.values(coordinates)
    for term in block.terms:
        with collected_warnings():
            impossible = np.flatnonzero(~np.isfinite(term.logs(point)))
        if impossible.size:
            row = int(impossible[term.rows.origins[impossible].argmin()])
            raise term.rows.error(row, term.why_impossible(row))
    if not block.ranges.allows(point):
        names = ", ".join(block.ranges.names)
        raise ModelError(f"no valid values were found for {names}; give some in start= (--start)")


def _no_maximum(block: Block, point: Array, start: Array) -> ModelError:
    farthest = int(abs(point - start).argmax())
    way = "grows" if point[farthest] > start[farthest] else "shrinks"
    return NoMaximumError(
        f"the likelihood has no maximum: it rises without end as {block.free[farthest]} {way}. "
        f"There are too few different times to fit {', '.join(block.free)}; give one a value, or "
        "use a law with fewer parameters"
    )
