"""Confidence intervals for a quantity, by any of the three methods, with their warnings.

The limits are found on the quantity's scale, such as the logit, and mapped back at the end. So they
stay within its range. Where a likelihood has several maxima, the interval spans those that the
method covers.
"""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import scipy

from flowgraph.algebra.values import whole_number
from flowgraph.analysis.jobs import Seed
from flowgraph.errors import (
    FitWarning,
    FlowGraphError,
    ModelError,
    argument,
    collected_warnings,
    warn_accuracy,
    warn_user,
)
from flowgraph.fitting.boundaries import ParameterPoint
from flowgraph.fitting.intervals import bootstrap
from flowgraph.fitting.intervals.delta import (
    BlockMaxima,
    Bounds,
    Linearisation,
    best_maxima,
    coordinates_of,
    delta_limits,
    linearised,
    rival_maxima,
)
from flowgraph.fitting.intervals.profile import profile_limits
from flowgraph.fitting.intervals.quantities import OffScale, Quantity, Scale
from flowgraph.fitting.likelihoods.likelihood import Block
from flowgraph.fitting.search.estimate import Estimate
from flowgraph.numerics import Array

METHODS = ("delta", "profile", "bootstrap")
# The share of resamples that may fail before that is worth a warning.
_FEW_FAILURES = 0.01
# Over this distance on a logarithmic scale, few quantities are still linear.
_TOO_WIDE = np.log(1000)
# A function's range is tried at so many standard errors, and at such a move of a coordinate.
_ERRORS_TRIED, _MOVE_TRIED = 3.0, 2.0


@dataclass(frozen=True)
class Method:
    """How an interval is to be found: the arguments of `Fit.interval` that say so."""

    level: float = 0.95
    name: str = "delta"
    runs: int = 1000
    seed: Seed = 0
    executor: Executor | None = None
    progress: bool | None = None
    # A plot turns this off, as its band always reaches into the tails.
    warns_if_wide: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.level, Real) or not 0 < self.level < 1:
            raise ModelError(f"the level is a probability such as 0.95, not {self.level!r:.60}")
        if not isinstance(self.name, str) or self.name not in METHODS:
            raise ModelError(f"the method is one of {', '.join(METHODS)}, not {self.name!r:.60}")
        if self.name == "bootstrap":
            fewest = int(np.ceil(2 / (1 - self.level) - 1e-9))  # for one run in each tail
            whole_number(self.runs, "runs at this level", fewest)


class Intervals:
    """The intervals of one estimate.

    It keeps the last bootstrap's fits, so that a second measure costs only its evaluation.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate
        self._refits: dict[tuple[int, Any], list[ParameterPoint | None]] = {}

    def __call__(self, quantity: Quantity, method: Method, what: str | None) -> Array:
        """Three rows: the quantity's estimates, its low limits and its high limits.

        `what` names the quantity in warnings. The table of parameters passes None, since its notes
        tell of the doubts. There are then no such warnings, and only the best maximum is covered.
        """
        while True:  # a function's scale is widened twice at most
            with suppress(OffScale):
                return self._on_its_scale(quantity, method, what)

    def _on_its_scale(self, quantity: Quantity, method: Method, what: str | None) -> Array:
        estimate, z = self.estimate, float(scipy.special.ndtri((1 + method.level) / 2))
        value = quantity.value(estimate.point)
        best = best_maxima(estimate, quantity)
        rivals = list(rival_maxima(estimate, best, z)) if what else []
        if method.name == "profile":
            find, covered = profile_limits, rivals
        else:
            ties = [(maxima, z_left) for maxima, z_left in rivals if z_left == z]
            find, covered = delta_limits, ties
        # The points around the estimate would only repeat its own warnings about accuracy.
        with collected_warnings():
            linear = linearised(estimate, quantity, best)
            _try_scale(estimate, quantity, best, linear)
            found = [find(estimate, quantity, best, linear, z)]
            for maxima, z_left in covered:
                own = linearised(estimate, quantity, maxima)
                found.append(find(estimate, quantity, maxima, own, z_left))
            at_rivals = [quantity(estimate.moved(coordinates_of(maxima))) for maxima, _ in rivals]
        if not all(bounds.is_accurate for bounds in found):
            warn_accuracy(
                f"a profile limit was not found accurately for {what}. If it is finite, the true "
                "one may lie further out; if it is at the end of the range, further in"
            )
        if method.name == "bootstrap":
            on_boundary = any(maximum.boundary.any() for maximum in best.values())
            found = _with_percentiles(self._bootstrap(quantity, method), found, linear, on_boundary)
        low = np.min([bounds.low for bounds in found], axis=0)
        high = np.max([bounds.high for bounds in found], axis=0)
        if what:
            if any(((x < low) | (x > high)).any() for x in at_rivals):
                _warn_of_rival(what)
            _warn_if_uninformative(what, method, quantity.scale, linear, z)
        low, high = quantity.unscaled(np.array([low, high]))
        if what and method.name == "delta" and method.warns_if_wide:
            _warn_if_below_threshold(what, [estimate.blocks[i] for i in best], low == high)
        value = np.where(linear.diverges, quantity.unscaled(linear.diverges * np.inf), value)
        return np.array([value, np.fmin(low, value), np.fmax(high, value)])

    def _bootstrap(self, quantity: Quantity, method: Method) -> Bounds:
        """The percentiles of the quantity over the fits to resampled data."""
        # Only a whole-number seed gives the same resamples again.
        key = method.runs, method.seed if isinstance(method.seed, int) else object()
        if key not in self._refits:
            options = method.seed, method.executor, method.progress
            self._refits = {key: bootstrap.refitted(self.estimate, method.runs, *options)}
        points = [point for point in self._refits[key] if point is not None]
        executor = method.executor if quantity.can_be_pickled else None
        found = bootstrap.evaluated(quantity, points, executor, method.progress)
        values = np.array([x for x in found if x is not None])
        failed = method.runs - len(values)
        if failed > method.runs / 2:
            raise ModelError(
                f"{failed} of {method.runs} resamples could not be fitted: the data are too few "
                f"for a bootstrap. Use {argument('method', 'profile')}"
            )
        if failed > _FEW_FAILURES * method.runs:
            warn_user(
                f"{failed} of {method.runs} resamples could not be fitted, as they lack a rare "
                "move. They are left out, so the interval may be too narrow.",
                FitWarning,
            )
        rank = max(int((len(values) + 1) * (1 - method.level) / 2 + 1e-9), 1)
        values.sort(axis=0)
        return Bounds(values[rank - 1], values[-rank])


def _try_scale(
    estimate: Estimate, quantity: Quantity, best: BlockMaxima, linear: Linearisation
) -> None:
    """Evaluate a function far to both sides, so that it leaves too narrow a scale if it can."""
    if not quantity.is_scale_guessed or quantity.scale is Scale.LINEAR:
        return
    steepest = {i: 0 * maximum.point for i, maximum in best.items()}
    for (i, k), change in linear.changes.items():
        steepest[i] += best[i].axes[:, k] * change[0] / linear.error[0]
    longest = max((abs(x).max(initial=0) for x in steepest.values()), default=0)
    if not 0 < longest < np.inf:
        return
    for distance, side in product((_ERRORS_TRIED, _MOVE_TRIED / longest), (-1, 1)):
        moved = {i: best[i].point + side * distance * x for i, x in steepest.items()}
        with suppress(FlowGraphError, ArithmeticError, ValueError):
            quantity(estimate.moved(moved))


def _with_percentiles(
    percentiles: Bounds, by_delta: list[Bounds], linear: Linearisation, on_boundary: bool
) -> list[Bounds]:
    """The limits that a bootstrap interval must span.

    No resample has an event that the data lack, or settles what they leave undetermined. In those
    cases the percentiles are too narrow, so the delta method's limits count too.
    """
    needs_delta = linear.undetermined | on_boundary
    if linear.diverges.all() or (needs_delta.all() and not linear.error.any()):
        percentiles = by_delta[0]  # every resample gave the same value
    found = [percentiles]
    for bounds in by_delta:
        low = np.where(needs_delta, bounds.low, percentiles.low)
        high = np.where(needs_delta, bounds.high, percentiles.high)
        found.append(Bounds(low, high))
    return found


def _warn_of_rival(what: str) -> None:
    warn_user(
        f"At another maximum, which fits nearly as well, {what} lies outside this "
        f"interval. Use {argument('method', 'profile')}, which covers both.",
        FitWarning,
    )


def _warn_if_below_threshold(what: str, blocks: list[Block], has_no_width: Array) -> None:
    """Before a fitted threshold a curve is level, so its slope hides the threshold's own error."""
    if has_no_width.any() and any(term.thresholds for block in blocks for term in block.terms):
        warn_user(
            f"The delta interval of {what} has no width before the fitted threshold, although the "
            f"true threshold may be earlier. Use {argument('method', 'profile')}.",
            FitWarning,
        )


def _warn_if_uninformative(
    what: str, method: Method, scale: Scale, linear: Linearisation, z: float
) -> None:
    """Warn of an interval that is unbounded, or too wide for the delta method."""
    if linear.undetermined.any():
        warn_user(
            f"The data do not determine {what}: values that fit equally well give other "
            "results, so the estimate is arbitrary and the interval is unbounded.",
            FitWarning,
        )
    if method.name != "delta" or not method.warns_if_wide or scale is Scale.LINEAR:
        return
    if ((z * linear.error > _TOO_WIDE) & ~linear.undetermined).any():
        warn_user(
            f"The delta method is unreliable for {what} where its limits are over a factor of "
            f"1,000 from the estimate, as in a far tail. Use {argument('method', 'profile')}.",
            FitWarning,
        )
