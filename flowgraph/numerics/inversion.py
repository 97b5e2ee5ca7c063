"""Numerical inversion of Laplace transforms, with an estimate of the error.

The Bromwich integral along Re s = c is summed by the trapezoid rule under a smooth low-pass
filter. That needs the transform only where Re s > 0, and converges faster than any power of the
cut-off except near a time where the function is not smooth. The size of the last octave of
frequencies is the error estimate; taking it as a complex number keeps it from vanishing at the
middle of a jump. c sits near the saddle point, which keeps small probabilities accurate.

Fixed times put kinks and jumps at sums d of delays. The transform is then Σ e^(-sd) X_d(s), and
the frequencies that the filter cut are restored for each d close to t, octave by octave. Each
octave is confined to a short stretch around d, so it takes the same 200 points however high.
That fails if X_d has a sharp rise of its own, from a narrow law. Such a rise shows in the margin of
a stretch, counts as an error, and so raises the cut-off until the filter resolves it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from flowgraph.errors import TooLargeError
from flowgraph.numerics.densities import (
    INFINITE_FREQUENCY,
    SAME_INSTANT,
    Densities,
    TooManyDelays,
    lattice_step,
)
from flowgraph.numerics.panels import Array
from flowgraph.numerics.resonance import SEEN

# The share of an integral over inverted values that their rounding may reach.
INVERSION_NOISE = 1e-11

_WINDOW = 150
_OCTAVE = np.arange(0.5, 192) * np.pi / _WINDOW
_MARGIN = np.exp(1j * np.outer(np.arange(78, 2 * _WINDOW - 77, 12), _OCTAVE))
_MAX_POINTS = 2**17
_PATIENT_POINTS = 4_000
_NEGLIGIBLE = 1e-60


def _low_pass(ratio: Array) -> Array:
    """The filter at frequency/cut-off. It is 1 at 0 and 0 from 2 on, to double precision."""
    return scipy.special.erfc(6 * (ratio - 1)) / 2


def _octave(ratio: Array) -> Array:
    return _low_pass(ratio / 2) - _low_pass(ratio)


def _fourier(times: Array, frequencies: Array, terms: Array) -> Array:
    """Σ terms · e^(iωt) over evenly spaced frequencies, by two small tables of exponentials."""
    width = int(np.sqrt(len(frequencies))) + 1
    fine = np.exp(1j * np.outer(times, frequencies[:width] - frequencies[0]))
    total = np.zeros((len(times), terms.shape[1]), complex)
    for first in range(0, len(frequencies), width):
        chunk = terms[first : first + width]
        total += np.exp(1j * frequencies[first] * times)[:, None] * (fine[:, : len(chunk)] @ chunk)
    return total


@dataclass
class Inversion:
    """The distribution functions of some densities if `cumulative`, and otherwise their densities.

    Both are continuous from the right, and a density leaves the point masses out. An error below
    `enough` is not worth more work, however small the value.
    """

    densities: Densities
    cumulative: bool
    enough: Array | float = 0.0

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """The values and their estimated errors, one row for each finite time from 0 up."""
        if (times > 1e300).any():
            raise TooLargeError(f"t = {times.max():g} is at the limits of floating point")
        values = np.zeros((len(times), self.densities.size))
        errors = values.copy()
        if (times == 0).any():
            values[times == 0] = self._at_zero()
        later = np.flatnonzero(times > 0)
        if later.size:
            dampings, bounds = self._saddles(times[later])
            for damping in np.unique(dampings[bounds > _NEGLIGIBLE]):
                members = (dampings == damping) & (bounds > _NEGLIGIBLE)
                group = later[members]
                found = self._invert(times[group], damping, bounds[members].min())
                values[group], errors[group] = found
        return np.where(abs(values) > errors, values, 0.0), errors

    def _at_zero(self) -> Array:
        point_masses, huge = self.densities.transform(np.array([1e150, 1e25], complex)).real
        point_masses = np.where(abs(point_masses) > 1e-30, np.nan_to_num(point_masses), 0.0)
        if self.cumulative:
            return point_masses
        near = self.densities.transform(np.array([1e8], complex)).real[0]
        density = np.where(
            point_masses == 0, 1e25 * np.nan_to_num(huge), 1e8 * (near - point_masses)
        )
        return np.where(abs(density) > 1e-20, density, 0.0)

    def _saddles(self, times: Array) -> tuple[Array, Array]:
        """For each time, a power of two c near the least of Chernoff's bounds e^(ct) X(c)."""
        exponents = np.ceil(np.log2(3.5 / times))[:, None] + np.arange(7)
        grid, place = np.unique(exponents, return_inverse=True)
        sizes = abs(self.densities.transform(2.0**grid + 0j)).max(axis=1)
        logs = np.log(np.maximum(sizes, 1e-305))[place.reshape(exponents.shape)]
        logs += 2.0**exponents * times[:, None]
        chosen = (logs <= logs.min(axis=1, keepdims=True) + 5).argmax(axis=1)
        rows = np.arange(len(times))
        dampings = 2.0 ** exponents[rows, chosen]
        bounds = np.exp(logs[rows, chosen])
        return dampings, bounds if self.cumulative else bounds * np.maximum(dampings, 1)

    def _invert(self, times: Array, damping: float, bound: float) -> tuple[Array, Array]:
        # The function at t + period comes back scaled by e^(-damping·period).
        period = max(4 * times.max(), (30 - np.log(min(bound, 1))) / damping)
        step = 2 * np.pi / period
        cutoff = SEEN / times.min()
        ringing = self.densities.ringing(float(times.max()))
        ringing = np.append(ringing, self._lattice_peaks(damping, cutoff))
        reachable = 4 * ringing <= _MAX_POINTS * step
        cutoff = ringing[reachable].max(initial=cutoff)
        # What rings out of reach is restored from the delays, or else counted as an error.
        unresolved = np.zeros(len(times), bool)
        must_restore = reachable.any() and not reachable.all()

        values = np.zeros((len(times), self.densities.size))
        errors = np.full_like(values, np.inf)
        spectrum = np.zeros((0, self.densities.size), complex)
        pending = np.arange(len(times))
        splits, rounds = bool(self.densities.delays), 0
        while pending.size:
            frequencies = step * np.arange(int(4 * cutoff / step) + 1)
            s = damping + 1j * frequencies[len(spectrum) :]
            fresh = self.densities.transform(s) / (s[:, None] if self.cumulative else 1)
            spectrum = np.vstack([spectrum, fresh])
            now = times[pending]
            growth = np.exp(damping * now)[:, None]
            scale = growth * damping * abs(spectrum[0])
            weights = np.where(frequencies == 0, 0.5, 1.0) * step / np.pi
            filters = [_low_pass(frequencies / (2 * cutoff)), _octave(frequencies / cutoff)]
            terms = np.hstack([spectrum * (weights * shape)[:, None] for shape in filters])
            total, top = np.hsplit(growth * _fourier(now, frequencies, terms), 2)
            total = total.real
            tolerance = scale * (1e-13 if len(spectrum) < _PATIENT_POINTS else 1e-11) + self.enough
            rough = (abs(top) > tolerance).any(axis=1) | must_restore
            unresolved[pending] = not reachable.all()
            if splits and rough.any() and (rounds or ringing.size):
                try:
                    above, expected, stray = self._restored(now[rough], damping, cutoff)
                    total[rough] += above
                    top[rough] = abs(top[rough] - expected) + stray
                    tolerance[rough] = 1e-11 * scale[rough] + self.enough
                    unresolved[pending[rough]] = False
                except TooManyDelays:
                    splits = False
            noise = 2e-15 * growth * (weights @ abs(spectrum))
            values[pending], errors[pending] = total, abs(top) + noise + 1e-14 * scale
            pending = pending[~(abs(top) <= tolerance + noise).all(axis=1)]
            cutoff, rounds = 2 * cutoff, rounds + 1
            if 4 * cutoff > _MAX_POINTS * step:
                break
        if unresolved.any():
            ripple = values
            if self.cumulative:
                # At most the rise over one period.
                slope = spectrum * (damping + 1j * frequencies)[:, None]
                slope *= (weights * filters[0])[:, None]
                ripple = np.exp(damping * times)[:, None] * _fourier(times, frequencies, slope).real
                ripple *= 2 * np.pi / ringing[~reachable].min()
            errors[unresolved] += abs(ripple[unresolved])
        return values, errors

    def _lattice_peaks(self, damping: float, cutoff: float) -> Array:
        """The frequencies of evenly spaced jumps, which a low cut-off takes for a smooth rise."""
        delays = sorted(self.densities.delays)
        if not delays:
            return np.zeros(0)
        gaps = np.diff([0.0, *map(float, delays)])
        peaks = 2 * np.pi / np.array([lattice_step(delays), gaps[0], np.median(gaps)])
        peaks = peaks[(peaks > cutoff) & (peaks < 1e7 * damping)]
        points = damping + 1j * np.append(0, np.outer(peaks, [1, 0.63, 1.37]))
        whole, *sizes = abs(self.densities.transform(points))
        on, below, above = np.reshape(sizes, (len(peaks), 3, len(whole))).transpose(1, 0, 2)
        share = damping / peaks[:, None] if self.cumulative else 1
        stands_out = (on > 3 * np.maximum(below, above)) & (on * share > 1e-8 * whole)
        return peaks[stands_out.any(axis=1)]

    def _restored(self, times: Array, damping: float, cutoff: float) -> tuple[Array, Array, Array]:
        """What the delays near each time add above 2·cutoff, and to the octave below that.

        The third array is what strays into the margins.
        """
        horizon = times.max() + _WINDOW / cutoff
        probe = damping + 1j * cutoff * np.array([0.5, 1, 2, 4])
        delays = np.array([float(d) for d, _ in self.densities.split(probe, horizon)])
        closest = min(abs(_offsets(times, delay)).min() for delay in delays)
        count = max(1, int(np.log2(_WINDOW / (cutoff * closest))) + 1)
        cutoffs = cutoff * 2.0 ** np.arange(count)
        s = np.append(damping + 1j * np.outer(cutoffs, _OCTAVE), INFINITE_FREQUENCY)
        shape = (_octave(_OCTAVE) / _WINDOW)[:, None]

        above = np.zeros((len(times), self.densities.size))
        expected, stray = above.astype(complex), above.copy()
        for delay, part in self.densities.split(s, horizon):
            offsets = _offsets(times, float(delay))
            point_masses = part[-1].real * (abs(part[-1]) > 1e-18) * (not self.cumulative)
            for j, level in enumerate(cutoffs):
                near = np.flatnonzero(abs(offsets) * level < _WINDOW)
                if not near.size:
                    break
                lag = offsets[near] if j else times[near] - float(delay)
                growth = np.exp(damping * lag)[:, None]
                rows = slice(j * len(_OCTAVE), (j + 1) * len(_OCTAVE))
                terms = part[rows] / s[rows, None] if self.cumulative else part[rows]
                if j and np.any(point_masses):
                    # What is left of the real part, far up, is only the atom's rounding.
                    terms = terms - point_masses
                    terms.real[abs(terms.real) < 4e-15 * abs(point_masses)] = 0
                terms = terms * shape * level
                added = growth * (np.exp(1j * np.outer(lag * level, _OCTAVE)) @ terms)
                margin = abs(_MARGIN @ terms).max(axis=0) - 1e-13 * abs(terms).sum(axis=0)
                stray[near] += growth * np.maximum(margin, 0)
                if j:
                    above[near] += added.real
                else:
                    expected[near] += added
                    above[near] -= growth * _blurred_impulse(lag, 2 * level)[:, None] * point_masses
        return above, expected, stray


def _offsets(times: Array, delay: float) -> Array:
    """t - d, where the same instant counts as just after."""
    offsets = times - delay
    return np.where(abs(offsets) <= SAME_INSTANT * times, 1e-17 * times, offsets)


def _blurred_impulse(lag: Array, cutoff: float) -> Array:
    """What the low-pass filter makes of a unit impulse."""
    return cutoff / np.pi * np.sinc(cutoff * lag / np.pi) * np.exp(-((cutoff * lag / 12) ** 2))
