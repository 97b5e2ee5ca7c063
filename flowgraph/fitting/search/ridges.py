"""Maxima on ridges: those that are level, and those that only look so.

Along a *level* ridge other values fit exactly as well, and the model is not identified. It shows in
the rows' *scores*, the slopes of their log-likelihoods: along it every score is 0, however it bends
and however many dimensions it has. See Catchpole and Morgan, "Detecting Parameter Redundancy".

Few failures, or a covariate far from 0, give a long and narrow ridge that does have a top, often
outside the box. Newton's method finds that in a *frame*: a set of directions, each about a standard
error long, which is turned and stretched at every step to suit the curvature.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from flowgraph.errors import FlowGraphError, collected_warnings
from flowgraph.fitting.likelihoods.likelihood import Block
from flowgraph.fitting.search.newton import (
    SAME_LOGLIK,
    LogLikelihood,
    Maximum,
    derivatives,
    line_search,
    newton,
)
from flowgraph.numerics import Array

# The box reaches this far from the first start, which for a rate is a factor of 1e11.
REACH = 25.0
# Floats end soon after e to this power.
LAST_EXPONENT = 690.0

# A score's difference changes a typical row's log-likelihood by this much, if a step below can.
_ROW_CHANGE, _FIRST_STEP, _LONGEST_STEP = 1e-4, 1e-6, 1e-3
# A typical score below this is 0. So is a combination of scores below this share of its parts.
_NO_SCORE, _CANCELLED = 1e-9, 1e-6
# Scores may vanish at a maximum by chance, so they are also taken this many steps away.
_ASIDE = 100
# A level ridge is followed until one coordinate alone would change a row's log-likelihood by this
# much; or if it ends sooner, by the next.
_ALONG = (1.0, 0.1, 0.01)

# Differences in a frame step this far. The curvature must hold out to the second distance.
_STEP, _CHECK = 0.005, 0.03
# At each step a direction grows by at most this factor, and a move is at most so many of them.
_GROWTH, _LONGEST_MOVE = 10.0, 4.0
_MAX_STEPS = 150
# The search ends with a move shorter than this, or after so many that gain next to nothing.
_DONE, _MAX_CRAWLS, _CRAWL = 1e-4, 8, 1e-5
# An edge of the box is a boundary only if ln L is the same, to this much, over so far beyond it.
_LEVEL, _BEYOND = 1e-4, 5.0


def local_maximum(block: Block, start: Array, low: Array, high: Array) -> Maximum:
    """The local maximum near `start`. It may be on a boundary, on a ridge, or outside the box."""
    first, is_plain = newton(block.loglik, start, low, high, block.is_spike)
    found, end = _finished(block, first, is_plain)
    if found is not first or not block.loglik(end) > first.loglik + _LEVEL or block.is_spike(end):
        return found
    if not first.converged and (abs(end) > last_coordinates(block)).any():
        return Maximum.at(end, block.loglik(end), converged=False)
    # On the way out, another coordinate may have turned towards its boundary.
    low, high = widened(low, high, [Maximum.at(end, first.loglik)])
    second, is_plain = newton(block.loglik, end, low, high, block.is_spike)
    if not second.boundary.any():
        return first
    found, end = _finished(block, second, is_plain)
    is_top = found.converged and not block.loglik(end) > found.loglik + SAME_LOGLIK
    return found if is_top and not found.flat.size else first


def last_coordinates(block: Block) -> Array:
    """How far each coordinate can go either way, before its parameter is too large or small."""
    return np.array([np.inf if x in block.ranges.signed else LAST_EXPONENT for x in block.free])


def widened(low: Array, high: Array, maxima: list[Maximum]) -> tuple[Array, Array]:
    """The box, with room around each maximum that lies outside. Boundaries stay on its edges."""
    for x in maxima:
        low = np.where(x.point < low, x.point - REACH, low)
        high = np.where(x.point > high, x.point + REACH, high)
    for x in reversed(maxima):
        low, high = np.where(x.boundary < 0, x.point, low), np.where(x.boundary > 0, x.point, high)
    return low, high


def _finished(block: Block, first: Maximum, is_plain: bool) -> tuple[Maximum, Array]:
    """The top of the ridge on which `first` lies, or else `first`; and where the search ended."""
    if block.is_spike(first.point):
        return first, first.point
    boundary, units = first.boundary.copy(), np.eye(len(first.point))
    for i in np.flatnonzero(boundary):
        stride = _BEYOND + abs(first.point[i]) / _BEYOND
        beyond = block.loglik(first.point + stride * boundary[i] * units[i])
        if np.isfinite(beyond) and abs(beyond - first.loglik) > _LEVEL:
            boundary[i] = 0
    free = units[:, boundary == 0]
    level = _level_directions(block, first.point, free)
    if is_plain and not level.size and (boundary == first.boundary).all():
        return first, first.point
    across = free @ scipy.linalg.null_space(level.T @ free) if level.size else free
    point, axes, is_top = _top(block, first.point, across)
    if not is_top and first.flat.shape[1] >= level.shape[1]:
        return first, point
    found = Maximum(point, block.loglik(point), axes, level, boundary, is_top)
    if not level.size:
        return found, point
    flat, steps = _null_scores(block, point, free, level.shape[1])  # since a ridge may bend
    move = flat @ np.cos(np.arange(flat.shape[1]))  # it mixes all the ridge's dimensions
    twins = _twins(block, found, move / max(1, (abs(move @ free) / steps).max() * _ROW_CHANGE))
    if not twins:  # the scores misled, as they may on a slope when the rows are very few
        return first, first.point
    return replace(found, flat=flat, twins=twins), point


def _twins(block: Block, maximum: Maximum, move: Array) -> tuple[Array, ...]:
    """Points to each side along a ridge that fit exactly as well, if there are any."""
    frame = maximum.axes / np.linalg.norm(maximum.axes, axis=0)
    for length in _ALONG:
        ends = (_top(block, maximum.point + x * move, frame)[0] for x in (length, -length))
        if found := [x for x in ends if abs(block.loglik(x) - maximum.loglik) < SAME_LOGLIK]:
            return tuple(found)
    return ()


def row_logliks(block: Block, point: Array) -> Array:
    """The rows' log-likelihoods, weighted so that a sum of their squares counts each unit once."""
    values = block.values(point)
    with collected_warnings():
        return np.concatenate([np.sqrt(x.rows.counts) * x.logliks(values) for x in block.terms])


def _level_directions(block: Block, point: Array, free: Array) -> Array:
    """Unit vectors, among the `free` ones, along which no row's likelihood changes."""
    if free.shape[1] < 2:
        return free[:, :0]
    try:
        level, steps = _null_scores(block, point, free)
        if not level.size:
            return level
        aside = point + _ASIDE * free @ (steps * np.cos(1 + np.arange(len(steps))))
        count = _null_scores(block, aside, free)[0].shape[1]
        return level if count >= level.shape[1] else _null_scores(block, point, free, count)[0]
    except (FlowGraphError, ArithmeticError):  # the point is at the end of the valid values
        return free[:, :0]


def _null_scores(
    block: Block, point: Array, free: Array, count: int | None = None
) -> tuple[Array, Array]:
    """The directions in which all scores vanish, or the `count` nearest to that; and the steps."""

    def scores(steps: Array) -> tuple[Array, Array]:
        moves = (free * steps).T
        changes = [row_logliks(block, point + x) - row_logliks(block, point - x) for x in moves]
        found = np.transpose(changes) / (2 * steps * np.sqrt(block.size))
        return found, np.linalg.norm(found, axis=0)

    _, sizes = scores(np.full(free.shape[1], _FIRST_STEP))
    steps = np.fmin(_ROW_CHANGE / sizes, _LONGEST_STEP)
    found, sizes = scores(steps)
    if not np.isfinite(found).all():
        return free[:, :0], steps
    sizes = np.where(sizes > _NO_SCORE, sizes, 1.0)
    _, values, directions = np.linalg.svd(np.linalg.qr(found / sizes, mode="r"))
    rank = (values > _CANCELLED).sum() if count is None else len(steps) - count
    return free @ np.linalg.qr((directions[rank:] / sizes).T)[0], steps


def curvature_in(
    loglik: LogLikelihood, point: Array, frame: Array, step: float
) -> tuple[Array, Array]:
    """The gradient and the observed information, in units of the frame's directions."""
    origin = np.zeros(frame.shape[1])
    return derivatives(
        lambda x: loglik(point + frame @ x),
        origin,
        loglik(point),
        np.arange(len(origin)),
        origin + step,
        step,
    )


def _top(block: Block, point: Array, frame: Array) -> tuple[Array, Array, bool]:
    """Where Newton's method ends, its last frame, and whether that is a maximum with those axes."""
    loglik, crawls, is_settled = block.loglik, 0, False
    for _ in range(_MAX_STEPS):
        gradient, information = curvature_in(loglik, point, frame, _STEP)
        curvatures, directions = np.linalg.eigh(information)
        turn = directions / np.sqrt(np.maximum(abs(curvatures), _GROWTH**-2))
        frame, move = frame @ turn, gradient @ turn
        length = float(np.linalg.norm(move))
        is_settled = length < 100 * _DONE and bool((abs(curvatures - 1) < 0.2).all())
        move = frame @ move / max(1, length / _LONGEST_MOVE)
        point, gain = line_search(loglik, point, loglik(point), move)
        crawls = crawls + 1 if gain < _CRAWL else 0
        if (is_settled and length < _DONE) or crawls == _MAX_CRAWLS or block.is_spike(point):
            break
    top = loglik(point)
    falls = (2 * top - loglik(point + x) - loglik(point - x) for x in _CHECK * frame.T)
    return point, frame, is_settled and all(abs(x / _CHECK**2 - 1) < 0.5 for x in falls)
