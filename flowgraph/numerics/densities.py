"""Densities on [0, ∞) as the numerical methods see them: moments, transforms and delays.

A *density* here is a function of time f of any total mass ∫ f dt, possibly with *point masses*:
amounts that sit at single instants. A law has a density of mass 1, which for a fixed time is one
point mass. A branch has one whose mass is the probability that it is taken. A survival function
is one too, and its mass is the mean. Every integral over a density includes its point masses.

A *delay* is a time after 0 at which a density is not smooth: it has a point mass, a jump or a kink
there. Delays come from fixed times and from the ends of a law's range. To *split* a transform is
to write it as Σ e^(-sd) X_d(s), over 0 and the delays d. Each *part* X_d is the transform of a
function that is smooth except at its own time 0.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np
import scipy

from flowgraph.numerics import Array
from flowgraph.numerics.panels import Panels
from flowgraph.numerics.power_tails import PowerTails

# At this s only the point masses of a density are left in its transform. A jump of height h leaves
# h/|s|, which is below the smallest point mass for heights up to 1e7.
INFINITE_FREQUENCY = 1e25j
SMALLEST_POINT_MASS = 1e-18
# Times that differ by less than this share, about a hundred roundings, are the same instant.
SAME_INSTANT = 2e-14
# A time is read as a fraction with a numerator up to about this, if one is within rounding of it.
# That leaves room for the decimals that people type, at any scale of time.
_LARGEST_NUMERATOR = 1e7
# Floors that keep a quotient by a time finite.
_SHORTEST_TIME, _SHORTEST_STEP = 1e-100, 1e-300

# The most parts of a density on panels. Each takes a quadrature of its own.
_MAX_BREAKS = 64
# The most complex numbers in all the parts of a split: 800 MB.
_MAX_NUMBERS = 5e7
# The most delays that `singularities` lists.
_MAX_SINGULARITIES = 500
# A part only corrects the inversion, so it needs no digits below the rounding of its integral.
_NEGLIGIBLE_IN_PART = 1e-17
# A part fades as erfc(x)/2, with x from -6 at its own break to 6 at the next: 1 and 0 to 1e-17.
_FADE = 12
# An ordinary s, in units of 1/(a typical time), at which a part with no point mass still shows.
_ORDINARY_POINT = 1 + 30j

Parts = Iterator[tuple[Fraction, Array]]


class TooManyDelays(Exception):
    """Fixed times add up in more ways than can be followed."""


def as_delay(time: float) -> Fraction:
    """A fixed time as a fraction, so that 0.1 + 0.2 and 0.3 are the same instant."""
    whole = Fraction(time)
    simple = whole.limit_denominator(max(1, int(_LARGEST_NUMERATOR / max(time, _SHORTEST_TIME))))
    return simple if abs(simple - whole) <= 2 * math.ulp(time) else whole


def lattice_step(delays: Collection[Fraction]) -> float:
    """The largest step of which every delay is a multiple."""
    scale = math.lcm(*(delay.denominator for delay in delays))
    return max(math.gcd(*(int(delay * scale) for delay in delays)) / scale, _SHORTEST_STEP)


class Densities(ABC):
    """Several densities that are evaluated together. Every result has a column for each.

    `size` is their number, and `delays` the times at which any of them is not smooth.
    """

    size: int
    delays: frozenset[Fraction] = frozenset()

    @abstractmethod
    def moments(self, order: int) -> Array:
        """∫ t^k f(t) dt, one row for each k up to `order`."""

    @abstractmethod
    def transform(self, s: Array) -> Array:
        """∫ e^(-st) f(t) dt, one row for each s."""

    def split(self, s: Array, horizon: float) -> Parts:
        """The transform as Σ e^(-sd) X_d(s): the pairs (d, X_d(s)), by rising d up to `horizon`.

        May raise TooManyDelays.
        Where cycles add delays up without end, those with negligible parts may be left out.
        """
        yield Fraction(0), self.transform(s)

    def ringing(self, time: float) -> Array:
        """The frequencies at which nearly periodic cycles may still show a ripple at `time`."""
        return np.zeros(0)


class GammaDensities(Densities):
    """Two columns: the density of a gamma law, and its survival function."""

    size = 2

    def __init__(self, shape: float, rate: float) -> None:
        self.shape, self.rate = shape, rate

    def moments(self, order: int) -> Array:
        return with_survival_moments(np.cumprod((self.shape + np.arange(order + 1)) / self.rate))

    def transform(self, s: Array) -> Array:
        logarithm = -self.shape * scipy.special.log1p(s / self.rate)
        return _with_survival(logarithm, s, self.shape / self.rate)


class PointMasses(Densities):
    """Two columns: a law on finitely many times, given as time → probability, and its survival."""

    size = 2

    def __init__(self, point_masses: Mapping[float, float]) -> None:
        self.point_masses = point_masses
        self.delays = frozenset(as_delay(time) for time in point_masses if time > 0)

    def moments(self, order: int) -> Array:
        powers = np.array(list(self.point_masses)) ** np.arange(1, order + 2)[:, None]
        return with_survival_moments(powers @ list(self.point_masses.values()))

    def transform(self, s: Array) -> Array:
        parts = (
            mass * _with_survival(-s * time, s, time) for time, mass in self.point_masses.items()
        )
        return sum(parts, np.zeros((len(s), 2), complex))

    def split(self, s: Array, horizon: float) -> Parts:
        # A unit point mass, and the step down that it makes in the survival function.
        step = np.column_stack([np.ones(len(s)), -1 / s])
        yield Fraction(0), self.point_masses.get(0.0, 0.0) * step - step * [0, 1]
        for time in sorted(self.point_masses):
            if 0 < time <= horizon:
                yield as_delay(time), self.point_masses[time] * step


class Delayed(Densities):
    """The two columns of a law, its density and its survival, when it starts after a fixed time."""

    size = 2

    def __init__(self, law: Densities, time: float) -> None:
        self.law, self.time, self._delay = law, time, as_delay(time)
        self.delays = frozenset([self._delay, *(self._delay + delay for delay in law.delays)])

    def moments(self, order: int) -> Array:
        own, found = self.law.moments(order), np.zeros((order + 1, 2))
        for n in range(order + 1):
            k = np.arange(n + 1)
            found[n] = (scipy.special.comb(n, k) * self.time ** (n - k)) @ own[: n + 1]
            found[n, 1] += self.time ** (n + 1) / (n + 1)
        return found

    def transform(self, s: Array) -> Array:
        wait = _with_survival(-s * self.time, s, self.time)
        return wait[:, :1] * self.law.transform(s) + wait * [0, 1]

    def split(self, s: Array, horizon: float) -> Parts:
        # The survival is a unit step, in whose place the law's own begins after the delay.
        step = np.column_stack([np.zeros(len(s)), 1 / s])
        yield Fraction(0), step
        if self.time <= horizon:
            for delay, part in self.law.split(s, horizon - self.time):
                yield self._delay + delay, part if delay else part - step

    def ringing(self, time: float) -> Array:
        return self.law.ringing(time - self.time) if time > self.time else np.zeros(0)


def with_survival_moments(moments: Array) -> Array:
    """The moments of a law and of its survival function R, as two columns, from E T, E T², ...

    The second column is ∫ t^k R(t) dt = E T^(k+1) / (k + 1).
    """
    return np.column_stack([[1, *moments[:-1]], moments / np.arange(1, len(moments) + 1)])


def _with_survival(logarithm: Array, s: Array, mean: float) -> Array:
    """The transforms X of a law and (1 - X)/s of its survival function, from ln X."""
    survival = np.divide(-np.expm1(logarithm), s, out=np.full(len(s), mean, complex), where=s != 0)
    return np.column_stack([np.exp(logarithm), survival])


class PanelDensities(Densities):
    """Densities on panels, smooth between `breaks`, plus point masses.

    If the panels end at a break, so do the densities. Otherwise they were cut off there.
    """

    def __init__(
        self, panels: Panels, breaks: Iterable[float], point_masses: Mapping[float, Array]
    ) -> None:
        self.panels, self.point_masses, self.size = panels, point_masses, panels.size
        inside = (time for time in breaks if 0 < time <= panels.edges[-1])
        self._kinks = sorted({0.0, *inside, *point_masses})
        self.delays = frozenset(map(as_delay, self._kinks[1:]))

    @cached_property
    def _tails(self) -> PowerTails | None:
        return PowerTails.of(self.panels) if self._kinks[-1] < self.panels.edges[-1] else None

    def moments(self, order: int) -> Array:
        found = self.panels.moments(order, self._tails.starts if self._tails else None)
        for time, masses in self.point_masses.items():
            found += np.outer(time ** np.arange(order + 1), masses)
        # With several columns, one is a survival function, whose row k holds the law's moment
        # k + 1. A doubtful tail in the last row then concerns a moment that was not asked for.
        checked = max(order, 1) if self.size > 1 else order + 1
        return self._tails.completed(found, checked) if self._tails else found

    def transform(self, s: Array) -> Array:
        found = self.panels.transform(s)
        if not s.all() and self._tails:
            rest = self._tails.moments(0)[0][0]
            found[s == 0] += np.where(np.isfinite(rest), rest, 0)
        for time, masses in self.point_masses.items():
            found += np.outer(np.exp(-s * time), masses)
        return found

    def split(self, s: Array, horizon: float) -> Parts:
        if sum(time <= horizon for time in self._kinks) > _MAX_BREAKS:
            raise TooManyDelays
        for i, time in enumerate(self._kinks):
            if time <= horizon:
                yield (
                    as_delay(time),
                    self._piece(i).transform(s, time) + self.point_masses.get(time, 0),
                )

    @cached_property
    def _pieces(self) -> dict[int, Panels]:
        return {} if self.delays else {0: self.panels}

    def _piece(self, i: int) -> Panels:
        """The part for break i: the density, faded out smoothly towards the breaks on either side.

        The fades of neighbouring parts sum to 1, so the parts add up to the density.
        """
        if i not in self._pieces:
            around = self._kinks[max(i - 1, 0) : i + 2]
            here, end = self._kinks[i], self.panels.edges[-1]

            def faded(times: Array) -> Array:
                share = np.ones(len(times))
                for other in set(around) - {here}:
                    x = _FADE * (times - (here + other) / 2) / (other - here)
                    share *= scipy.special.erfc(x) / 2
                return self.panels(times) * share[:, None]

            edges = np.union1d(self.panels.edges, around)
            high = around[-1] if around[-1] > here else max(end, here)
            edges = edges[(edges >= around[0]) & (edges <= high)]
            self._pieces[i] = Panels(faded, edges, _NEGLIGIBLE_IN_PART)
        return self._pieces[i]


class Combined(Densities):
    """Several Densities side by side; or, with a matrix `mixing`, linear combinations of them."""

    def __init__(
        self, blocks: Sequence[Densities], mixing: scipy.sparse.sparray | None = None
    ) -> None:
        self.blocks, self.mixing = blocks, mixing
        self._offsets = np.cumsum([0, *(block.size for block in blocks)])
        self.size = int(self._offsets[-1] if mixing is None else mixing.shape[1])
        self.delays = frozenset().union(*(block.delays for block in blocks))

    def _mixed(self, columns: Array) -> Array:
        return columns if self.mixing is None else columns @ self.mixing

    def moments(self, order: int) -> Array:
        return self._mixed(np.hstack([block.moments(order) for block in self.blocks]))

    def transform(self, s: Array) -> Array:
        return self._mixed(np.hstack([block.transform(s) for block in self.blocks]))

    def split(self, s: Array, horizon: float) -> Parts:
        parts: dict[Fraction, Array] = {}
        for block, offset in zip(self.blocks, self._offsets, strict=False):
            for delay, part in block.split(s, horizon):
                if delay not in parts:
                    if len(parts) * len(s) * self._offsets[-1] > _MAX_NUMBERS:
                        raise TooManyDelays
                    parts[delay] = np.zeros((len(s), self._offsets[-1]), complex)
                parts[delay][:, offset : offset + block.size] += part
        for delay in sorted(parts):
            yield delay, self._mixed(parts[delay])

    def ringing(self, time: float) -> Array:
        return np.concatenate([block.ringing(time) for block in self.blocks])


def singularities(densities: Densities, horizon: float, scale: float) -> dict[float, Array]:
    """The times up to `horizon` where the densities are not smooth, and their point masses there.

    `scale` is a typical length of time. Of very many such times, only the first are found.
    """
    found: dict[float, Array] = {}
    with suppress(TooManyDelays):
        s = np.array([INFINITE_FREQUENCY, _ORDINARY_POINT / scale])
        for delay, part in islice(densities.split(s, horizon), _MAX_SINGULARITIES):
            found[float(delay)] = np.where(abs(part[0]) > SMALLEST_POINT_MASS, part[0].real, 0.0)
    return found
