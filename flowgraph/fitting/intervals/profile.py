"""Profile-likelihood limits: a quantity's extremes over the parameters that fit nearly as well.

The *likelihood region* holds the parameters with ln L ≥ max ln L - z²/2, which for 95% is within
1.92 of the maximum. The limits are the least and the greatest value of the quantity in that region.
They need no linearity, so they do better than the delta method when events are few.

With many events the region is nearly an ellipsoid, and constrained optimisation (SLSQP) goes from
the delta method's limit to the true one at once. With few it is long, thin and bent. The search
then walks along it in *stages*, each in a frame in which the region nearby is about round. It
starts from the best of the region's *tips*, where the single coordinates are least and greatest.

See Meeker and Escobar, "Teaching About Approximate Confidence Regions Based on Maximum Likelihood
Estimation".
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from itertools import compress, product
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.errors import FlowGraphError
from flowgraph.fitting.intervals.delta import (
    BlockMaxima,
    Bounds,
    Linearisation,
    Scaled,
    boundary_shifts,
)
from flowgraph.fitting.search.estimate import Estimate
from flowgraph.fitting.search.ridges import curvature_in, last_coordinates
from flowgraph.numerics import Array

_STEP, _TOLERANCE, _MAX_STEPS = 1e-4, 1e-6, 15
# A stage moves this far in its frame at most. If it fails, it is tried shorter, down to the second.
_STAGE, _SHORTEST_STAGE, _MAX_STAGES = 2.0, 1e-3, 80
# The step of the differences that give a frame; the most that it grows in a turn, and the turns.
_FRAME_STEP, _GROWTH, _MAX_TURNS = 0.02, 4.0, 6
# A stride in a coordinate is 1, and this share of its error and of how far it has come.
_STRIDE = 0.2
# The log-likelihood at a limit may miss its level by this much.
_MISSED = 1e-4
# The region is about an ellipsoid if ln L, at the ends of the axes, is within this share of that.
_ROUND = 0.5
# The nearest that the search goes to a boundary, as a share of the way from there to its limit.
_NEAREST = 1e-9
# What the optimiser is given in place of a larger or undefined loss.
_WORST = 1e4
# A coordinate this near the edge of its box may be on its way to infinity.
_AT_THE_EDGE = 10.0
# A quantity still rises if a stride raises it by this much on its scale.
_RISES = 1e-3
# A limit past 1e100 or 1e-100, which is this on a logarithmic scale, is as good as none.
_VAST = 230.0

# A function of the blocks' coordinates, to be maximised.
_Goal = Callable[[Array], float]


def profile_limits(
    estimate: Estimate, quantity: Scaled, maxima: BlockMaxima, linear: Linearisation, z: float
) -> Bounds:
    """The limits of each of the quantity's values, in the region around these maxima."""
    shifts = boundary_shifts(estimate, quantity, maxima, linear.centre, z**2 / 2)
    axes = list(linear.changes)
    # A row for each axis, and then for each coordinate on a boundary.
    slopes = np.array([*linear.changes.values(), *(x / z for x in shifts.values())])
    found, is_accurate = [], True

    @cache
    def region(*edges: tuple[int, int]) -> _Region:
        return _Region(estimate, quantity, maxima, axes, list(edges), z)

    for side in (-1, 1):
        unbounded = linear.undetermined | (linear.diverges == side)
        limits = np.where(unbounded, side * np.inf, linear.centre)
        found.append(limits)
        if not slopes.size:
            continue
        for k in np.flatnonzero(~unbounded).tolist():
            outward = side * slopes[:, k]
            # A coordinate stays on its boundary unless leaving it widens the interval.
            leaves = ~(outward[len(axes) :] <= 0)
            outward = outward[np.append(np.ones(len(axes), bool), leaves)]
            if not np.isfinite(outward).all():
                limits[k] = side * np.inf
            elif outward.size:
                own = region(*compress(shifts, leaves))
                extreme, was_found = own.extreme(k, side, outward, side * linear.centre[k])
                limits[k] = side * extreme
                is_accurate &= was_found
    return Bounds(found[0], found[1], is_accurate)


class _Place(NamedTuple):
    """A position in a region, with the frame of the stage that led there."""

    position: Array
    frame: Array


class _Region:
    """The likelihood region, in variables that make it about a ball of radius z, if any can.

    A *position* has one variable for each of the `axes`, in standard errors. It then has one for
    each of the `edges`, the coordinates on a boundary: 0 on the boundary, and z at the coordinate's
    own likelihood limit. Both lists hold a block's number with that of an axis or a coordinate.
    """

    def __init__(
        self,
        estimate: Estimate,
        quantity: Scaled,
        maxima: BlockMaxima,
        axes: list[tuple[int, int]],
        edges: list[tuple[int, int]],
        z: float,
    ) -> None:
        self.estimate, self.quantity, self.maxima, self.z = estimate, quantity, maxima, z
        self.axes, self.edges = axes, edges
        self.size = len(axes) + len(edges)
        # These have an entry for each coordinate of each block, as a *point* does.
        self._centre = np.concatenate([x.point for x in maxima.values()])
        self._errors = np.concatenate([np.linalg.norm(x.axes, axis=1) for x in maxima.values()])
        self._is_free = np.concatenate([x.boundary == 0 for x in maxima.values()])
        blocks = [estimate.blocks[i] for i in maxima]
        self._last = np.concatenate([last_coordinates(block) for block in blocks])
        ends = np.cumsum([len(block.free) for block in blocks])
        self._parts = {
            i: slice(end - len(x.free), end) for i, x, end in zip(maxima, blocks, ends, strict=True)
        }
        self._known: dict[bytes, Array | None] = {}

    def _point(self, position: Array) -> Array:
        found = self._centre.copy()
        for (i, k), x in zip(self.axes, position, strict=False):
            found[self._parts[i]] += x * self.maxima[i].axes[:, k]
        for (i, k), x in zip(self.edges, position[len(self.axes) :], strict=False):
            maximum, box = self.maxima[i], self.estimate.maxima[i]
            limit = self.estimate.off_boundary(i, maximum, k, self.z**2 / 2)[k]
            # ln L falls in proportion to the parameter's distance from its boundary. With that
            # distance as x², it falls as a parabola, like along the axes.
            moved = limit - maximum.boundary[k] * np.log(max((x / self.z) ** 2, _NEAREST))
            found[self._parts[i]][k] = np.clip(moved, box.low[k], box.high[k])
        return np.clip(found, -self._last, self._last)

    def _slack_at(self, point: Array) -> float:
        """How far ln L is above its level on the region's border. It is negative outside."""
        blocks, parts = self.estimate.blocks, self._parts.items()
        fall = sum(self.maxima[i].loglik - blocks[i].loglik(point[part]) for i, part in parts)
        return self.z**2 / 2 - min(fall, _WORST)

    def _slack(self, position: Array) -> float:
        return self._slack_at(self._point(position))

    def _value_at(self, point: Array, k: int) -> float:
        """The quantity's value k, or nan where it cannot be had."""
        if (key := point.tobytes()) not in self._known:
            try:
                moved = self.estimate.moved({i: point[part] for i, part in self._parts.items()})
                self._known[key] = self.quantity(moved)
            except (FlowGraphError, ArithmeticError):
                self._known[key] = None
        values = self._known[key]
        return np.nan if values is None else float(values[k])

    @cached_property
    def _is_round(self) -> bool:
        ends = self.z * np.eye(self.size)[: len(self.axes)]
        return all(abs(self._slack(x)) < _ROUND * self.z**2 / 2 for x in (*ends, *-ends))

    @cached_property
    def _tips(self) -> list[_Place]:
        """Where each coordinate that the data determine is least and greatest."""
        found: list[_Place] = []
        moves = self._moves(np.zeros(self.size), np.eye(self.size))
        for j, side in product(np.flatnonzero(moves.any(axis=1)).tolist(), (-1, 1)):

            def goal(point: Array, j: int = j, side: int = side) -> float:
                return float(side * point[j])

            found.append(self._walk(goal, self._best_start(goal, side * moves[j], found))[0])
        return found

    def _moves(self, position: Array, frame: Array) -> Array:
        """How fast each free coordinate changes along each direction of a frame."""
        changes = [self._point(position + _STEP * x) - self._point(position) for x in frame.T]
        return np.transpose(changes) / _STEP * self._is_free[:, None]

    def _best_start(self, goal: _Goal, slopes: Array, tips: list[_Place]) -> _Place:
        """The best of the tips, and of the point in the region that the slopes lead to."""
        start = np.zeros(self.size)
        start[: len(slopes)] = self.z * slopes / (np.linalg.norm(slopes) or 1)
        while self._slack(start) < -_MISSED:
            start *= 0.9 if self._slack(start) > -(self.z**2) else 0.5
        places = [_Place(start, np.eye(self.size)), *tips]
        return max(places, key=lambda x: np.fmax(goal(self._point(x.position)), -np.inf))

    def extreme(self, k: int, side: int, slopes: Array, at_centre: float) -> tuple[float, bool]:
        """The greatest of side · (the quantity's value k), and whether it was found.

        `slopes` are about those of that function at the centre.
        """

        def goal(point: Array) -> float:
            return side * self._value_at(point, k)

        # What is level at the centre, as R(t) is before a threshold, need not be so further out.
        tips = [] if self._is_round and slopes.any() else self._tips
        end, value, was_found = self._walk(goal, self._best_start(goal, slopes, tips))
        reached = goal(self._point(end.position))
        # A quantity such as a density may be low, or high, at both ends of the region.
        far_side = (x for x in tips if self._offset(x) @ self._offset(end) < 0)
        rivals = [x for x in far_side if goal(self._point(x.position)) > at_centre]
        if rivals and value < np.inf:
            best = max(rivals, key=lambda x: goal(self._point(x.position)))
            _, other, other_found = self._walk(goal, best)
            value, was_found = max(value, other), was_found and other_found
        if not was_found and reached / self.quantity.unit(np.array(at_centre)) > _VAST:
            return np.inf, True
        return float(np.fmax(value, at_centre)), was_found

    def _offset(self, place: _Place) -> Array:
        """How far each free coordinate is from the estimate, in strides."""
        return (
            (self._point(place.position) - self._centre)
            * self._is_free
            / self._strides(self._centre)
        )

    def _walk(self, goal: _Goal, place: _Place) -> tuple[_Place, float, bool]:
        """Where the stages end, the goal's greatest value, and whether that was truly found."""
        length, here = _STAGE, self._point(place.position)
        value = goal(here)
        for stage in range(_MAX_STAGES):
            if not np.isfinite(value) or length < _SHORTEST_STAGE:
                break
            if stage or not self._is_round:
                place = _Place(place.position, self._frame(place))
            move, is_extreme = self._stage(goal, place, length)
            place = _Place(place.position + place.frame @ move, place.frame)
            before, here = here, self._point(place.position)
            gain, value = goal(here) - value, goal(here)
            if self._is_endless(goal, here, before):
                return place, np.inf, True
            if self._is_cut_off(goal, here):
                return place, np.inf, False
            if is_extreme or (abs(move).max() > _STAGE / 2 and self._is_level(gain, value)):
                return place, value, True
            length = _STAGE if abs(move).max() > length / 4 else length / 4
        # A quantity that is -inf even at the best start is so throughout.
        return place, value, bool(np.isinf(value))

    def _is_level(self, gain: float, value: float) -> bool:
        return bool(gain < _TOLERANCE / 10 * self.quantity.unit(np.array(value)))

    def _strides(self, point: Array) -> Array:
        return 1 + _STRIDE * (abs(point - self._centre) + self._errors)

    def _frame(self, place: _Place) -> Array:
        """Directions along which ln L changes by about 1, and no coordinate by over a stride."""
        position, frame = place
        strides = self._strides(self._point(position))[:, None]
        for _ in range(_MAX_TURNS):  # the differences are good only in a frame that nearly suits
            gradient, information = curvature_in(self._slack, position, frame, _FRAME_STEP)
            curvatures, directions = np.linalg.eigh(information)
            moves = self._moves(position, frame) / strides
            metric = directions * abs(curvatures) @ directions.T + moves.T @ moves
            sizes, directions = np.linalg.eigh(metric + np.outer(gradient, gradient) / self.z**2)
            stretches = 1 / np.sqrt(np.maximum(sizes, _GROWTH**-2))
            frame = frame @ directions * stretches
            if (abs(np.log2(stretches)) < 1).all():
                break
        return frame

    def _stage(self, goal: _Goal, place: _Place, length: float) -> tuple[Array, bool]:
        """The best move in the frame within the region, and whether it ends at the extreme."""
        origin, steps = np.zeros(self.size), _STEP * np.eye(self.size)

        def value(move: Array) -> float:
            return goal(self._point(place.position + place.frame @ move))

        def slack(move: Array) -> float:
            return self._slack(place.position + place.frame @ move)

        def slack_gradient(move: Array) -> Array:
            return np.array([slack(move + x) - slack(move - x) for x in steps]) / (2 * _STEP)

        at_start = value(origin)
        size = float(np.linalg.norm([value(x) - at_start for x in steps])) / _STEP
        if not 0 < size < np.inf or self._is_level(size, at_start):
            best = max([origin, *steps], key=value)
            return best * (value(best) == np.inf), bool(size < np.inf or value(best) == np.inf)
        result = scipy.optimize.minimize(
            lambda move: np.clip(
                np.nan_to_num((at_start - value(move)) / size, nan=_WORST), -_WORST, _WORST
            ),
            origin,
            method="SLSQP",
            bounds=[(-length, length)] * self.size,
            constraints={"type": "ineq", "fun": slack, "jac": slack_gradient},
            options={"eps": _STEP, "ftol": _TOLERANCE, "maxiter": _MAX_STEPS},
        )
        move = result.x
        for _ in range(3):  # a search that was cut short may have ended just outside
            if (missed := slack(move)) < -_MISSED:
                inward = slack_gradient(move)
                move = move - missed * inward / (inward @ inward or np.inf)
        gain, left = (value(move) - at_start) / size, slack(move)
        if not (left >= -_MISSED and gain > -10 * _MISSED):
            return origin, False
        # At a kink, or in the noise of a measure, SLSQP never succeeds but can gain no more.
        is_stuck = gain < _MISSED and left < _MISSED and length == _STAGE
        return move, bool(abs(move).max() < length / 2 and (result.success or is_stuck))

    def _is_endless(self, goal: _Goal, here: Array, before: Array) -> bool:
        """Whether the goal still rises on the way to a boundary, where ln L has levelled off.

        That way is outward for the coordinates near the box's edges; on a ridge it is straight on.
        """
        boxes = [self.estimate.maxima[i] for i in self.maxima]
        low, high = np.concatenate([x.low for x in boxes]), np.concatenate([x.high for x in boxes])
        sides = np.select([here > high - _AT_THE_EDGE, here < low + _AT_THE_EDGE], [1.0, -1.0])
        if not (sides := sides * self._is_free).any():
            return False
        strides = self._strides(here)
        onward = (here - before) * self._is_free
        return any(
            abs(self._slack_at(here + x) - self._slack_at(here)) < _MISSED / 10
            and self._rises(goal, here, x)
            for x in (sides * strides, onward / abs(onward / strides).max(initial=_STEP))
        )

    def _is_cut_off(self, goal: _Goal, here: Array) -> bool:
        """Whether only the end of the floats keeps a parameter, and so the goal, from going on."""
        outward = _AT_THE_EDGE * np.sign(here) * (abs(here) > self._last - _AT_THE_EDGE)
        if not outward.any():
            return False
        gain = self._slack_at(here + outward) - self._slack_at(here)
        return gain > _MISSED or self._rises(goal, here, outward)

    def _rises(self, goal: _Goal, here: Array, move: Array) -> bool:
        return bool(
            goal(here + move) - goal(here) > _RISES * self.quantity.unit(np.array(goal(here)))
        )
