"""The starting times of a dated clock, and its chance of running or firing at a later time.

A *cohort* is the copies of a clock that started at one time b. Its probability is held as if the
clock could never fire, and so changes only by the other moves. The true probability at time t is
that times R(t - b), and the flow that fires is that times the density f(t - b).

A fixed time must also be dated if it starts at a random moment, or it would blur what it delays.
Such starts are *spread* over each step. Their density in b is taken for a polynomial, with one
cohort for each stage of the step, and R and f are averaged over b with that cohort's polynomial.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from flowgraph.laws.base import Law
from flowgraph.laws.contract import profile
from flowgraph.numerics import Array
from flowgraph.solvers.ages.basis import rough_kinks
from flowgraph.solvers.ages.stepping.radau import Polynomials, Radau

# Two times within this share of each other are one instant.
SAME_INSTANT = 1e-12
# A density that is infinite at age 0 is taken as this, so that a weight of 0 removes it.
HUGE = 1e300
# Beside a rough kink, quadrature takes so many times the points, and raises them to this power.
_MORE_POINTS, _CROWDING = 3, 4


class Timer:
    """A clock that can be dated. There is one for each name and law."""

    def __init__(self, name: Hashable, law: Law) -> None:
        self.name, self.law, shape = name, law, profile(law)
        self.fixed_times = shape.point_masses
        self.has_only_fixed_times = math.isclose(sum(self.fixed_times.values()), 1)
        # The ages at which R is not smooth, and the age by which it has surely fired.
        self.kinks = sorted(x for x in shape.kinks if x > 0)
        self.rough_kinks = rough_kinks(law)
        self.longest = self.kinks[-1] if self.kinks and not law.sf(self.kinks[-1]) else math.inf

    def curves(self, ages: Array) -> Array:
        """R and f, along a new first axis."""
        shape, flat = profile(self.law), ages.ravel()
        if not flat.size:
            return np.zeros((2, *ages.shape))
        density = np.minimum(shape.pdf(flat), HUGE)
        for kink in self.rough_kinks:  # an age may be rounded onto a pole
            density[flat == kink] = 0
        return np.array([shape.sf(flat), density]).reshape(2, *ages.shape)


class Weights(NamedTuple):
    """What a cohort's probability is multiplied by. Each has a row for each time."""

    running: Array
    firing: Array
    starting: Array  # the share of a new clock that joins each cohort


class Cohorts:
    """Those of one timer: first the ones with one instant each, and then the spread ones."""

    def __init__(self, timer: Timer, method: Radau) -> None:
        self._timer, self._method = timer, method
        self._instants = np.zeros(0)
        self._steps = np.zeros((0, 2))  # the start and the length of each step with spread starts
        self._fixed, self._masses = np.array([*timer.fixed_times.items()]).reshape(-1, 2).T
        points, weights = legendre.leggauss(method.count)
        self._gauss = Polynomials((points + 1) / 2)
        self._over_starts = self._gauss.points, weights / 2
        if timer.rough_kinks:
            # The latest starts of a piece are those just past a kink, so the points crowd there.
            points, weights = legendre.leggauss(_MORE_POINTS * method.count)
            u = (points + 1) / 2
            self._over_starts = 1 - u**_CROWDING, _CROWDING * u ** (_CROWDING - 1) * weights / 2

    def __len__(self) -> int:
        return len(self._instants) + len(self._steps) * self._method.count

    def add_instant(self, time: float) -> int:
        """Returns the new cohort's place among the others."""
        self._instants = np.append(self._instants, time)
        return len(self._instants) - 1

    def add_step(self, time: float, length: float) -> None:
        self._steps = np.vstack([self._steps, [time, length]])

    def retire(self, time: float) -> Array:
        """Forget those that have surely fired. Returns the mask of those that are left."""
        earliest = time * (1 + SAME_INSTANT) - self._timer.longest
        instants, steps = self._instants > earliest, self._steps.sum(axis=1) > earliest
        self._instants, self._steps = self._instants[instants], self._steps[steps]
        return np.append(instants, np.repeat(steps, self._method.count))

    def at_instant(self, time: float) -> Weights:
        """`running` just after the time, and as `firing` the chances of firing exactly then."""
        ages = time - self._instants
        firing, starting = np.zeros((2, 1, len(self)))
        is_due = abs(ages[:, None] - self._fixed) <= SAME_INSTANT * time
        firing[0, : len(ages)] = is_due @ self._masses
        starting[0, : len(ages)] = ages == 0
        return Weights(self.just_after(time).running, firing, starting)

    def just_after(self, time: float) -> Weights:
        times = np.array([time * (1 + SAME_INSTANT)])
        parts = [self._of_instants(times), self._of_steps(times, self._steps)]
        running, firing = np.concatenate(parts, -1)
        return Weights(running, firing, np.zeros(running.shape))

    def in_step(self, time: float, length: float, is_spread: bool) -> Weights:
        """At the stages of a step. If `is_spread`, the last cohorts are those of this very step."""
        method, past = self._method, self._steps[:-1] if is_spread else self._steps
        times = (time + length * method.stages) * (1 - SAME_INSTANT)
        parts = [self._of_instants(times), self._of_steps(times, past)]
        starting = np.zeros((method.count, len(self)))
        if is_spread:
            parts.append(self._of_this_step(length))
            starting[:, -method.count :] = np.eye(method.count)
        running, firing = np.concatenate(parts, -1)
        if time == 0 and len(self._instants) and not self._timer.fixed_times:
            # A density may be rough at age 0. At least let the right amount fire.
            total = length * method.weights @ firing[:, 0]
            firing[:, 0] *= self._timer.law.cdf(length) / total if total else 1
        if self._timer.rough_kinks:
            self._fire_right_amounts(firing, time, length)
        return Weights(running, firing, starting)

    def _fire_right_amounts(self, firing: Array, time: float, length: float) -> None:
        """Scale the density of each instant that begins this step at a rough kink, as at age 0."""
        for kink in self._timer.rough_kinks:
            for i in np.flatnonzero(abs(time - self._instants - kink) <= SAME_INSTANT * time):
                ends = np.array([kink, (kink + length) * (1 - SAME_INSTANT)])
                total = length * self._method.weights @ firing[:, i]
                firing[:, i] *= np.ptp(self._timer.law.cdf(ends)) / total if total else 1

    # The next three give R and f, each by time and cohort.

    def _of_instants(self, times: Array) -> Array:
        return self._timer.curves(times[:, None] - self._instants)

    def _of_steps(self, times: Array, steps: Array) -> Array:
        if not len(steps):
            return np.zeros((2, len(times), 0))
        polynomials, (starts, lengths) = self._method.polynomials, steps.T
        oldest = times[:, None] - starts
        # x runs from 0 to 1 over the starts of a step. It is cut where the age is at a kink.
        cuts = (oldest[..., None] - [np.inf, *self._timer.kinks[::-1], -np.inf]) / lengths[:, None]
        cuts = np.clip(cuts, 0, 1)
        widths = np.diff(cuts)[..., None]
        points, weights = self._over_starts
        x = cuts[..., :-1, None] + widths * points
        ages = oldest[..., None, None] - lengths[:, None, None] * x
        weighted = self._timer.curves(np.maximum(ages, 0)) * widths * weights
        found = np.einsum("ctspg,tspgj->ctsj", weighted, polynomials.at(x))
        for age, mass in self._timer.fixed_times.items():
            x = (oldest - age) / lengths
            is_due = (x >= 0) & (x < 1)
            found[1] += (mass * is_due / lengths)[..., None] * polynomials.at(np.clip(x, 0, 1))
        return (found / self._method.weights).reshape(2, len(times), -1)

    def _of_this_step(self, length: float) -> Array:
        """A stage also draws on the later ones, so R and f are continued to ages below 0.

        They are smooth there, as a step is no longer than the first kink.
        """
        stages = self._method.stages
        known = self._timer.curves(length * self._gauss.points)
        return np.einsum("cg,tjg->ctj", known, self._gauss.at(stages[:, None] - stages))
