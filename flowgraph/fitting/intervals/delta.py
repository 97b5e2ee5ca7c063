"""The delta method: near the maximum, a quantity is taken to be linear in the coordinates.

Let g be the quantity on its scale, such as the logarithm of a mean, and Σ the covariance of the
coordinates. The limits are g ± z·√(∇gᵀ Σ ∇g), where z is the normal quantile: 1.96 for 95%. Each
axis of a maximum is one standard error long, so that variance is the sum of the squared changes of
g along the axes.

Two cases have no standard error. If g changes along a flat direction, the data do not determine it,
and its interval is unbounded. A parameter on a boundary is moved off it until the likelihood has
fallen by a set amount, and the *shift* that this makes in g widens the interval on that side.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from flowgraph.errors import FlowGraphError
from flowgraph.fitting.boundaries import ParameterPoint
from flowgraph.fitting.search.estimate import Estimate
from flowgraph.fitting.search.newton import Maximum
from flowgraph.numerics import Array
from flowgraph.numerics.accuracy import is_only_drawn

# A difference steps this share of a standard error,
_STEP_IN_ERRORS = 0.1
# but no further than this in any coordinate.
_LONGEST_STEP = 0.005
# A curve that is only drawn has fewer digits, so its steps are this many times longer.
_FOR_THE_EYE = 15
# A quantity depends on a direction if a unit step changes it by this much on its scale.
_MATTERS = 1e-3

# One maximum for each block that a quantity depends on, by the block's number.
BlockMaxima = dict[int, Maximum]


class Scaled(Protocol):
    """A function of the parameters `names`, on a scale where it may take any value."""

    names: Collection[str]

    def __call__(self, point: ParameterPoint) -> Array: ...

    def unit(self, centre: Array) -> Array | float:
        """The size of a large change."""


class Linearisation(NamedTuple):
    """A quantity near a maximum. Each array has an entry for each of its values, such as times."""

    centre: Array  # its value; or where it diverges, its value just short of the boundary
    changes: dict[tuple[int, int], Array]  # over one standard error, by block and axis
    undetermined: Array  # whether it changes along a flat direction
    diverges: Array  # -1 or 1 where it goes to that infinity as a boundary is neared, else 0

    @property
    def error(self) -> Array:
        """The standard error."""
        return np.sqrt(sum((x**2 for x in self.changes.values()), np.zeros(len(self.centre))))


def best_maxima(estimate: Estimate, quantity: Scaled) -> BlockMaxima:
    """The highest maximum of each block with data that the quantity may depend on."""
    return {
        i: maxima.best
        for i, (block, maxima) in enumerate(estimate.parts())
        if block.terms and not set(block.ranges.names).isdisjoint(quantity.names)
    }


def rival_maxima(
    estimate: Estimate, best: BlockMaxima, z: float
) -> Iterator[tuple[BlockMaxima, float]]:
    """`best` with one block at another maximum, for each that is within z²/2 of it in ln L.

    With each comes the z that is left once that gap is spent: all of it, for a maximum that ties.
    """
    for i, highest in best.items():
        maxima = estimate.maxima[i]
        for k, other in enumerate(maxima.ranked[1:], 1):
            gap = 0.0 if k < len(maxima.tied) else highest.loglik - other.loglik
            if 2 * gap < z**2:
                yield {**best, i: other}, float(np.sqrt(z**2 - 2 * gap)) if gap else z


def coordinates_of(maxima: BlockMaxima) -> dict[int, Array]:
    return {i: maximum.point for i, maximum in maxima.items()}


def _value_or_nan(
    estimate: Estimate, quantity: Scaled, coordinates: dict[int, Array], size: int
) -> Array:
    """The quantity away from the estimate, where a law may be too extreme to give a number."""
    try:
        return quantity(estimate.moved(coordinates))
    except FlowGraphError:
        return np.full(size, np.nan)


def linearised(estimate: Estimate, quantity: Scaled, maxima: BlockMaxima) -> Linearisation:
    """The quantity's central differences along each axis and each flat direction."""
    here = coordinates_of(maxima)
    centre = quantity(estimate.moved(here))
    stretch = _FOR_THE_EYE if is_only_drawn() else 1

    def slope(i: int, direction: Array, share: float) -> Array:
        step = stretch * min(share, _LONGEST_STEP / abs(direction).max())
        after, before = (
            _value_or_nan(estimate, quantity, {**here, i: here[i] + x * direction}, len(centre))
            for x in (step, -step)
        )
        return np.where(after == before, 0.0, (after - before) / (2 * step))

    changes, undetermined = {}, np.zeros(len(centre), bool)
    for i, maximum in maxima.items():
        for k, axis in enumerate(maximum.axes.T):
            changes[i, k] = slope(i, axis, _STEP_IN_ERRORS)
        for direction in maximum.flat.T:
            undetermined |= ~(abs(slope(i, direction, 1.0)) <= _MATTERS * quantity.unit(centre))
        for twin in maximum.twins:  # a ridge may bend, and change what its direction here does not
            there = _value_or_nan(estimate, quantity, {**here, i: twin}, len(centre))
            noise = sum(abs(changes[i, k]) for k in range(maximum.axes.shape[1]))
            undetermined |= abs(there - centre) > _MATTERS * (quantity.unit(centre) + noise)
    centre, diverges = _divergence(estimate, quantity, maxima, centre)
    return Linearisation(centre, changes, undetermined, diverges)


def _divergence(
    estimate: Estimate, quantity: Scaled, maxima: BlockMaxima, centre: Array
) -> tuple[Array, Array]:
    """The `centre` and `diverges` of a linearisation, from one and two units off the boundaries.

    A mean diverges, for instance, where the only rate of failure has gone to 0.
    """
    if not any(maximum.boundary.any() for maximum in maxima.values()):
        return centre, np.zeros(len(centre))

    def inside(distance: int) -> Array:
        moved = {i: x.point - distance * x.boundary for i, x in maxima.items()}
        return _value_or_nan(estimate, quantity, moved, len(centre))

    near, further = inside(1), inside(2)
    still_changes = abs(near - further) > _MATTERS * quantity.unit(near)
    keeps_direction = (centre - near) * (near - further) > 0
    diverges = np.isfinite(near) & (np.isinf(centre) | (still_changes & keeps_direction))
    return np.where(diverges, near, centre), np.where(diverges, np.sign(centre - near), 0)


def boundary_shifts(
    estimate: Estimate, quantity: Scaled, maxima: BlockMaxima, centre: Array, drop: float
) -> dict[tuple[int, int], Array]:
    """The quantity's change as one coordinate leaves its boundary, until ln L is down by `drop`.

    The keys are a block and a coordinate. A shift is infinite if the quantity then depends on a
    flat direction. A branch with a probability of 0, for instance, has a law of which the data say
    nothing, and that law matters as soon as the probability rises.
    """
    here, found = coordinates_of(maxima), {}
    for i, maximum in maxima.items():
        for k in np.flatnonzero(maximum.boundary).tolist():
            limit = estimate.off_boundary(i, maximum, k, drop)
            there, *along_flat = (
                _value_or_nan(estimate, quantity, {**here, i: limit + x}, len(centre))
                for x in (0, *maximum.flat.T)
            )
            shift = np.where(there == centre, 0.0, there - centre)
            changes = abs(np.reshape(along_flat, (-1, len(there))) - there)
            undetermined = (changes > _MATTERS * quantity.unit(there)).any(axis=0)
            found[i, k] = np.where(undetermined, np.copysign(np.inf, shift), shift)
    return found


class Bounds(NamedTuple):
    """Confidence limits on a quantity's scale."""

    low: Array
    high: Array
    is_accurate: bool = True  # false if a search for one of them fell short


def delta_limits(
    estimate: Estimate, quantity: Scaled, maxima: BlockMaxima, linear: Linearisation, z: float
) -> Bounds:
    """On each side, √((z · standard error)² + Σ shift²) over the shifts to that side.

    A shift ends where the likelihood has fallen by the factor 1 - level. That is exact for a rate
    with no event in a time T, whose 95% limit is 3/T. Where the quantity diverges, one limit is
    infinite, and the largest shift alone gives the other.
    """
    drop = -np.log(scipy.special.erfc(z / np.sqrt(2)))
    found = boundary_shifts(estimate, quantity, maxima, linear.centre, drop)
    shifts = np.array([np.zeros(len(linear.centre)), *found.values()])

    def limit(side: int) -> Array:
        outward = np.maximum(side * shifts, 0)
        reach = np.sqrt((z * linear.error) ** 2 + (outward**2).sum(axis=0))
        reach = np.where(linear.diverges == -side, outward.max(axis=0), reach)
        unbounded = linear.undetermined | (linear.diverges == side) | ~np.isfinite(reach)
        return np.where(unbounded, side * np.inf, linear.centre + side * reach)

    return Bounds(limit(-1), limit(1))
