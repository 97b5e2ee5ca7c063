"""A local maximum of a log-likelihood, and the curvature there, which gives the covariance.

`climb` comes near it cheaply, by L-BFGS. `newton` finishes by Newton's method. Derivatives
are finite differences, with steps that follow the curvature. See Nocedal and Wright, "Numerical
Optimization", chapters 3 and 8.

The coordinates are unbounded and of order 1, such as logarithms. A parameter's boundary, such as a
rate of 0, is then at an infinite coordinate. The search keeps to a wide *box*, from `low` to
`high`, whose edges stand for those infinities.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from flowgraph.numerics import Array

LogLikelihood = Callable[[Array], float]
# Whether the search should stop at a point, since there is no maximum to be found beyond it.
GiveUp = Callable[[Array], bool]

# Log-likelihoods that differ by less than this are the same.
SAME_LOGLIK = 1e-6

# The step of the climb's forward differences.
_CLIMB_STEP = 1e-6
# Newton's central differences step this share of a standard error, within the range below.
_STEP_IN_ERRORS = 0.05
_SHORTEST_STEP, _LONGEST_STEP = 1e-9, 5e-4
_MAX_CLIMBS, _MAX_NEWTON_STEPS, _MAX_HALVINGS = 200, 60, 12
# No coordinate moves further than this in one of Newton's steps.
_LONGEST_MOVE = 2.0

# Newton's method ends once its next step is expected to gain less than this.
_DONE = 1e-7
# It also ends after so many steps in a row that each gain this little, as along an endless ridge.
_MAX_CRAWLS, _CRAWL = 6, 1e-4
# It has converged if, when it ended, it expected to gain less than this.
_CONVERGED = 1e-3

# A direction is flat if its curvature is below this.
_FLAT = 1e-3
# Differences cannot resolve a curvature below this share of the single coordinates' curvatures.
_RESOLVED = 1e-5
# Such a direction is probed by a step of this length instead.
_PROBE = 0.5
# A standard error this long is that of a ridge.
_LONG_AXIS = 3.0
# One standard error away, a parabola has fallen by 1/2 on each side. At a kink the two falls add
# up to less than this.
_LEAST_FALL = 0.3
# A coordinate with less curvature than this may be on its way to a boundary.
_LOOSE = 0.3
# At a boundary the likelihood levels off. It has not if the last unit still gained this much.
_STILL_RISING = 0.01


@dataclass
class Maximum:
    """A local maximum. `axes` and `flat` have a column for each direction."""

    point: Array  # its coordinates
    loglik: float
    axes: Array  # each is one standard error long, so that axes · axesᵀ is the covariance
    flat: Array  # unit vectors along which the log-likelihood does not change
    boundary: Array  # for each coordinate: -1 at the low edge of the box, 1 at the high, else 0
    converged: bool
    twins: tuple[Array, ...] = ()  # points some way along a level ridge, which fit as well

    @classmethod
    def at(cls, point: Array, loglik: float, converged: bool = True) -> Maximum:
        """A point whose curvature has not been looked at."""
        none = np.zeros((len(point), 0))
        return cls(point, loglik, none, none, np.zeros(len(point), int), converged)


def _never(point: Array) -> bool:
    return False


def climb(
    loglik: LogLikelihood,
    start: Array,
    low: Array,
    high: Array,
    size: float,
    give_up: GiveUp = _never,
) -> Array:
    """A point near a local maximum, by few evaluations. `size` is the number of observations."""
    at_start = loglik(start)
    if not np.isfinite(at_start) or not len(start):
        return start

    def loss(point: Array) -> float:
        # arcsinh keeps the order of values, and tames the overflow of a wild trial step.
        return float(np.arcsinh((at_start - loglik(np.clip(point, low, high))) / size))

    def loss_and_gradient(point: Array) -> tuple[float, Array]:
        here = loss(point)
        if not np.isfinite(here):
            return 1.0, np.zeros(len(point))
        beside = np.array([loss(point + step) for step in _CLIMB_STEP * np.eye(len(point))])
        return here, np.where(np.isfinite(beside), (beside - here) / _CLIMB_STEP, 0.0)

    def check(point: Array) -> None:
        if give_up(point):
            raise StopIteration

    options = {"maxiter": _MAX_CLIMBS, "maxcor": 30, "ftol": 1e-5 / size, "gtol": 1e-3 / size}
    found = scipy.optimize.minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", callback=check, options=options
    )
    return np.clip(found.x, low, high) if loss(found.x) <= 0 else start


class _Quadratic(NamedTuple):
    """The log-likelihood near a point, along directions in which its Hessian is diagonal.

    At point + Σ x_k · direction_k, it is higher by Σ (slope_k · x_k - curvature_k · x_k² / 2).
    """

    free: Array  # the coordinates that are not on a boundary, and so have a row in `directions`
    directions: Array  # a column for each
    lengths: Array
    slopes: Array
    curvatures: Array
    resolution: Array  # a curvature below this cannot be told from 0

    @classmethod
    def of(cls, free: Array, gradient: Array, information: Array) -> _Quadratic:
        # With a unit diagonal, the eigenvalues do not depend on the coordinates' own scales.
        scales = np.sqrt(np.maximum(abs(information.diagonal()), _FLAT))
        curvatures, directions = np.linalg.eigh(information / np.outer(scales, scales))
        directions /= scales[:, None]
        lengths = np.linalg.norm(directions, axis=0)
        resolution = np.maximum(_RESOLVED / 10, _FLAT * lengths**2)
        return cls(free, directions, lengths, gradient @ directions, curvatures, resolution)

    def step(self, size: int) -> tuple[Array, float, bool]:
        """Newton's move in all `size` coordinates, its expected gain, and whether it is a saddle's.

        The curvatures count by their absolute values, so the move always leads upward.
        """
        along = self.slopes / np.maximum(abs(self.curvatures), self.resolution)
        expected = float(self.slopes @ along) / 2
        convex = self.curvatures < -self.resolution
        if convex.any() and expected < _CONVERGED:
            # On a saddle there may be no slope to follow, as between two equal rates.
            along[convex] = np.copysign(1 / self.lengths, self.slopes)[convex]
        move = np.zeros(size)
        move[self.free] = self.directions @ along
        move *= _LONGEST_MOVE / abs(move).max(initial=_LONGEST_MOVE)
        return move, expected, bool(convex.any())


def newton(
    loglik: LogLikelihood, start: Array, low: Array, high: Array, give_up: GiveUp
) -> tuple[Maximum, bool]:
    """Where Newton's method ends, and whether that is a plain maximum, with no sign of a ridge.

    Here and below, `top` is the log-likelihood at `point`.
    """
    point, top, crawls = start.copy(), loglik(start), 0
    boundary, steps = np.zeros(len(point), int), np.full(len(point), _LONGEST_STEP)
    for _ in range(_MAX_NEWTON_STEPS):
        free = np.flatnonzero(boundary == 0)
        gradient, information = derivatives(loglik, point, top, free, steps, _STEP_IN_ERRORS)
        quadratic = _Quadratic.of(free, gradient, information)
        loose = free[information.diagonal() < _LOOSE]
        if edge := _edge_reached(loglik, point, top, loose, low, high):
            boundary[edge.coordinate] = edge.side
            point, top = edge.point, edge.loglik
            continue
        move, expected, is_saddle = quadratic.step(len(point))
        is_done = expected < _DONE and not is_saddle
        tries = 1 if is_done else _MAX_HALVINGS
        point, gain = line_search(loglik, point, top, move, low, high, tries)
        top += gain
        crawls = crawls + 1 if gain < _CRAWL else 0
        if give_up(point):
            return Maximum.at(point, top, converged=False), False
        if is_done or gain < _DONE / 100 or crawls == _MAX_CRAWLS:
            break
    return _with_axes(loglik, point, top, boundary, quadratic, expected < _CONVERGED)


def _with_axes(
    loglik: LogLikelihood,
    point: Array,
    top: float,
    boundary: Array,
    quadratic: _Quadratic,
    has_settled: bool,
) -> tuple[Maximum, bool]:
    """The result of `newton`, with each direction sorted into an axis or a flat one."""
    units = np.zeros((len(point), len(quadratic.curvatures)))
    units[quadratic.free] = quadratic.directions / quadratic.lengths
    curvatures = quadratic.curvatures / quadratic.lengths**2
    resolved = quadratic.curvatures > 10 * quadratic.resolution
    axes = units[:, resolved] / np.sqrt(curvatures[resolved])
    converged = has_settled and _is_smooth(loglik, point, top, boundary, axes)
    is_plain = bool(converged and resolved.all() and (abs(axes) < _LONG_AXIS).all())
    if not converged:
        wide = _wide_axes(loglik, point, top, quadratic.free)
        if wide is not None:
            return Maximum(point, top, wide, units[:, :0], boundary, False), False
    for k in np.flatnonzero(~resolved):
        falls = [_fall(loglik, point + x * units[:, k], top, axes) for x in (_PROBE, -_PROBE)]
        curvatures[k] = np.nan_to_num(sum(falls) / _PROBE**2, posinf=0)
    curved = curvatures > _FLAT
    axes = units[:, curved] / np.sqrt(curvatures[curved])
    return Maximum(point, top, axes, units[:, ~curved], boundary, converged), is_plain


def _wide_axes(loglik: LogLikelihood, point: Array, top: float, free: Array) -> Array | None:
    """Axes from steps of about a standard error, which see past a kink; None if there are none."""
    steps = np.full(len(point), 1.0)
    information = derivatives(loglik, point, top, free, steps, 0.7)[1]
    curvatures, directions = np.linalg.eigh(information)
    axes = np.zeros((len(point), len(free)))
    axes[free] = directions / np.sqrt(abs(curvatures))
    return axes if (curvatures > _FLAT).all() else None


def _fall(loglik: LogLikelihood, point: Array, top: float, axes: Array) -> float:
    """How far below `top` the log-likelihood is, once it has been maximised along `axes`.

    A ridge may bend, so a straight step along it must climb back onto it before it is judged.
    """

    def across(origin: Array, move: Array) -> float:
        return loglik(origin + axes @ move)

    far, reached = np.full(axes.shape[1], np.inf), loglik(point)
    for _ in range(_MAX_HALVINGS):  # a climb from far below ends early, so it is repeated
        move = climb(partial(across, point), np.zeros(len(far)), -far, far, 1.0)
        point = point + axes @ move
        before, reached = reached, loglik(point)
        if not reached > before + 1:
            break
    return top - reached


def derivatives(
    loglik: LogLikelihood, point: Array, top: float, free: Array, steps: Array, share: float
) -> tuple[Array, Array]:
    """The gradient, and the observed information or minus the Hessian, in the `free` coordinates.

    It shortens their `steps`, in place, to about that `share` of a standard error.
    """
    axes = np.eye(len(point))
    gradient, information = np.zeros(len(free)), np.zeros((len(free), len(free)))
    drops = np.zeros(len(free))
    for k, i in enumerate(free):
        while True:
            after, before = (loglik(point + side * steps[i] * axes[i]) for side in (1, -1))
            drops[k] = 2 * top - after - before  # (step / standard error)²
            excess = np.sqrt(abs(drops[k])) / share
            if excess < 3 or steps[i] <= _SHORTEST_STEP:
                break
            steps[i] = max(steps[i] / np.fmin(excess / 2, 10), _SHORTEST_STEP)
        gradient[k] = (after - before) / (2 * steps[i])
        information[k, k] = drops[k] / steps[i] ** 2
    for (k, i), (m, j) in combinations(enumerate(free), 2):
        both = steps[i] * axes[i] + steps[j] * axes[j]
        drop = 2 * top - loglik(point + both) - loglik(point - both) - drops[k] - drops[m]
        information[k, m] = information[m, k] = drop / (2 * steps[i] * steps[j])
    return (
        np.where(np.isfinite(gradient), gradient, 0),
        np.where(np.isfinite(information), information, 0),
    )


def line_search(
    loglik: LogLikelihood,
    point: Array,
    top: float,
    move: Array,
    low: Array | float = -np.inf,
    high: Array | float = np.inf,
    tries: int = _MAX_HALVINGS,
) -> tuple[Array, float]:
    """The point after the move, which is halved until it gains, and the gain."""
    for halvings in range(tries):
        trial = np.clip(point + move / 2**halvings, low, high)
        gain = loglik(trial) - top
        if gain > 0:
            return trial, gain
    return point, 0.0


class _Edge(NamedTuple):
    """A point with one coordinate moved to an edge of the box."""

    coordinate: int
    side: int
    point: Array
    loglik: float


def _edge_reached(
    loglik: LogLikelihood, point: Array, top: float, loose: Array, low: Array, high: Array
) -> _Edge | None:
    """The first of the `loose` coordinates that loses nothing by going to one edge of the box.

    The other edge must be worse. Otherwise the coordinate is flat, and not on a boundary.
    """

    def edge(i: int, side: int, bounds: Array) -> _Edge:
        moved = point.copy()
        moved[i] = bounds[i]
        return _Edge(i, side, moved, loglik(moved))

    for i in loose.tolist():
        lower, upper = edge(i, -1, low), edge(i, 1, high)
        better, worse = (upper, lower) if upper.loglik > lower.loglik else (lower, upper)
        if better.loglik > top - SAME_LOGLIK and better.loglik > worse.loglik + SAME_LOGLIK:
            return better
    return None


def _is_smooth(
    loglik: LogLikelihood, point: Array, top: float, boundary: Array, axes: Array
) -> bool:
    """Whether the log-likelihood levels off at each boundary, and falls as its curvature says."""
    if boundary.any() and not top - loglik(point - boundary) < _STILL_RISING:
        return False
    short = (axis for axis in axes.T if abs(axis).max() < 1)
    return all(2 * top - loglik(point + x) - loglik(point - x) > _LEAST_FALL for x in short)
