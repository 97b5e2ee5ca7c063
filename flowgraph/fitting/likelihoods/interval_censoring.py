"""The likelihood of a stay that is known only to have ended within an interval, in a race.

If it ended between `low` and `high` by the risk j, that has the probability

    ∫ f_j(t) Π R_k(t) dt,  over the other clocks k.

With several general laws there is no closed form. A narrow interval, as from a rounded time, takes
Gauss's rule. Any other takes tanh-sinh quadrature, between the laws' kinks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from flowgraph.errors import warn_accuracy
from flowgraph.laws.contract import LogCurves
from flowgraph.numerics import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Gauss's rule is enough if the interval is within this share of its distance from 0, and the
# logarithm of the density changes by less than 1 over it. That is so for most rounded times.
_NARROW = 0.5
# Integrals are found as shares of the probability that any clock fires in the interval.
_QUADRATURE = {"rtol": 1e-11, "atol": 1e-40, "minlevel": 4, "maxlevel": 7}
_ACCURACY = 1e-6
# A long interval is cut where the probability left in it is below this logarithm.
_LAST_LOGARITHM = -45.0
# That place is sought by multiplying a time by this factor, at most so often.
_STRETCH, _MAX_STRETCHES = 4.0, 200
# A law's kinks and point masses are the same in all rows, so the first serves.
_FIRST = np.zeros(1, int)


def first_to_fire(
    winner: int,
    laws: Callable[[Array], Sequence[LogCurves]],
    copies: Sequence[int],
    ages: Array,
    low: Array,
    high: Array,
    log_any: Array,
) -> Array:
    """For each row, ln P(a copy of the clock `winner` fires first, and within the interval).

    `laws` gives the clocks' laws in some of the rows. `ages` has a column for each, and each
    clock's time counts from its age. `log_any` is the same logarithm for all the clocks together,
    which needs no quadrature.
    """
    if not len(low):
        return np.zeros(0)
    race = _Integrand(winner, laws, copies, ages, log_any)
    found, errors = race.point_masses(low, high), np.zeros(len(low))
    end = race.effective_end(low, high)
    kinks = [kink - ages[:, i] for i, law in enumerate(laws(_FIRST)) for kink in law.kinks]
    edges = np.sort(np.clip([low, *kinks, end], low, end), axis=0)
    for first, last in zip(edges[:-1], edges[1:], strict=True):
        integrals, own_errors = race.integrals(first, last)
        found += integrals
        errors += own_errors
    missed = errors > _ACCURACY * found
    if missed.any():
        warn_accuracy(
            f"the likelihood of a stay from {low[missed][0]:g} to {high[missed][0]:g} is not "
            "accurate, as a law is very narrow beside that interval"
        )
    return np.log(found) + log_any


@dataclass
class _Integrand:
    """The density with which the winner fires first, divided by e^log_any against underflow."""

    winner: int
    laws: Callable[[Array], Sequence[LogCurves]]
    copies: Sequence[int]
    ages: Array
    log_any: Array

    def _log(
        self, times: Array, rows: Array, fires: bool = True, with_density: bool = True
    ) -> Array:
        """Its logarithm, at times of some rows.

        With no density, that is the factor of the other clocks alone. If the winner does not fire,
        it has the factor R(t) as they do.
        """
        times, rows = np.broadcast_arrays(times, rows.astype(int))
        total = np.log(self.copies[self.winner]) - self.log_any[rows].ravel()
        for i, law in enumerate(self.laws(rows.ravel())):
            aged = (times + self.ages[rows, i]).ravel()
            one_fires = fires and i == self.winner
            waiting = self.copies[i] - 1 if one_fires else self.copies[i]
            if waiting:
                total += waiting * law.logsf(aged)
            if one_fires and with_density:
                total += law.logpdf(aged)
        return np.where(np.isnan(total), -np.inf, total).reshape(times.shape)

    def point_masses(self, low: Array, high: Array) -> Array:
        """What the winner's point masses add. An interval includes its end, and a start at 0."""
        found = np.zeros(len(low))
        for time, mass in self.laws(_FIRST)[self.winner].point_masses.items():
            when = time - self.ages[:, self.winner]
            after_low = (when > low) | ((when == 0) & (low == 0))
            rows = np.flatnonzero(after_low & (when <= high))
            found[rows] += mass * np.exp(self._log(when[rows], rows, with_density=False))
        return found

    def effective_end(self, low: Array, high: Array) -> Array:
        """`high`, or an earlier time by which some clock is all but sure to have fired.

        Quadrature would miss a density that is far narrower than its interval.
        """
        end = np.where(low > 0, low, np.fmin(high, 1.0) / _STRETCH**10)
        for _ in range(_MAX_STRETCHES):
            end = np.minimum(end, high)
            rows = np.flatnonzero(end < high)
            rows = rows[self._log(end[rows], rows, fires=False) > _LAST_LOGARITHM]
            if not rows.size:
                break
            end[rows] *= _STRETCH
        return end

    def integrals(self, first: Array, last: Array) -> tuple[Array, Array]:
        """Each row's integral over a stretch with no kink, and its error."""
        found, errors = np.zeros((2, len(first)))
        pending = first < last
        narrow = np.flatnonzero(pending & (last - first < _NARROW * first))
        halves = (last - first)[narrow, None] / 2
        logs = self._log(first[narrow, None] + halves * (_NODES + 1), narrow[:, None])
        is_level = np.ptp(logs, axis=1) < 1
        found[narrow[is_level]] = (halves * np.exp(logs))[is_level] @ _WEIGHTS
        pending[narrow[is_level]] = False
        rest = np.flatnonzero(pending)
        if rest.size:
            result = scipy.integrate.tanhsinh(
                lambda times, rows: np.exp(self._log(times, rows)),
                first[rest],
                last[rest],
                args=(rest,),
                **_QUADRATURE,
            )
            found[rest], errors[rest] = result.integral, result.error
        return found, errors
