"""Densities on [0, ∞) as the numerical methods see them: moments, transforms and delays."""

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

from flowgraph.numerics.panels import Array, Panels

# At this s only the point masses of a measure are left in its transform.
INFINITE_FREQUENCY = 1e25j
# Times that differ by less than this share are the same instant.
SAME_INSTANT = 2e-14
_MAX_BREAKS = 64

Parts = Iterator[tuple[Fraction, Array]]


class TooManyDelays(Exception):
    """Fixed times add up in more ways than can be followed."""


def as_delay(time: float) -> Fraction:
    """A fixed time as a fraction, so that 0.1 + 0.2 and 0.3 are the same instant."""
    whole = Fraction(time)
    simple = whole.limit_denominator(max(1, int(1e7 / max(time, 1e-100))))
    return simple if abs(simple - whole) <= 2 * math.ulp(time) else whole


def lattice_step(delays: Collection[Fraction]) -> float:
    """The largest step of which every delay is a multiple."""
    scale = math.lcm(*(delay.denominator for delay in delays))
    return max(math.gcd(*(int(delay * scale) for delay in delays)) / scale, 1e-300)


class Densities(ABC):
    """`size` densities, side by side. `delays` are the later times where one is not smooth."""

    size: int
    delays: frozenset[Fraction] = frozenset()

    @abstractmethod
    def moments(self, order: int) -> Array:
        """∫ t^k dμ, one row for each k up to `order`."""

    @abstractmethod
    def transform(self, s: Array) -> Array:
        """∫ e^(-st) dμ, one row for each s."""

    def split(self, s: Array, horizon: float) -> Parts:
        """Pairs (d, part), by rising d up to `horizon`, with transform = Σ e^(-sd) part.

        Each part is the transform of something that is smooth except at its own time zero.
        """
        yield Fraction(0), self.transform(s)

    def ringing(self, time: float) -> Array:
        """Frequencies, low and high, at which nearly periodic cycles may still show at `time`."""
        return np.zeros(0)


class GammaDensities(Densities):
    """A gamma law and its survival function."""

    size = 2

    def __init__(self, shape: float, rate: float) -> None:
        self.shape, self.rate = shape, rate

    def moments(self, order: int) -> Array:
        return with_survival_moments(np.cumprod((self.shape + np.arange(order + 1)) / self.rate))

    def transform(self, s: Array) -> Array:
        logarithm = -self.shape * scipy.special.log1p(s / self.rate)
        return _with_survival(logarithm, s, self.shape / self.rate)


class PointMasses(Densities):
    """A law on finitely many times, and its survival function."""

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
        step = np.column_stack([np.ones(len(s)), -1 / s])
        yield Fraction(0), self.point_masses.get(0.0, 0.0) * step - step * [0, 1]
        for time in sorted(self.point_masses):
            if 0 < time <= horizon:
                yield as_delay(time), self.point_masses[time] * step


def with_survival_moments(moments: Array) -> Array:
    """The moments of a law and of its survival function, from E T, E T², and so on."""
    return np.column_stack([[1, *moments[:-1]], moments / np.arange(1, len(moments) + 1)])


def _with_survival(logarithm: Array, s: Array, mean: float) -> Array:
    survival = np.divide(-np.expm1(logarithm), s, out=np.full(len(s), mean, complex), where=s != 0)
    return np.column_stack([np.exp(logarithm), survival])


class PanelDensities(Densities):
    """Densities on panels, smooth between `breaks`, plus point masses."""

    def __init__(
        self, panels: Panels, breaks: Iterable[float], point_masses: Mapping[float, Array]
    ) -> None:
        self.panels, self.point_masses, self.size = panels, point_masses, panels.size
        inside = (time for time in breaks if 0 < time <= panels.edges[-1])
        self._kinks = sorted({0.0, *inside, *point_masses})
        self.delays = frozenset(map(as_delay, self._kinks[1:]))

    def moments(self, order: int) -> Array:
        found = self.panels.moments(order)
        for time, masses in self.point_masses.items():
            found += np.outer(time ** np.arange(order + 1), masses)
        return found

    def transform(self, s: Array) -> Array:
        found = self.panels.transform(s)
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
        """The density around one break, faded out smoothly towards the breaks on either side."""
        if i not in self._pieces:
            around = self._kinks[max(i - 1, 0) : i + 2]
            here, end = self._kinks[i], self.panels.edges[-1]

            def faded(times: Array) -> Array:
                share = np.ones(len(times))
                for other in set(around) - {here}:
                    share *= (
                        scipy.special.erfc(12 * (times - (here + other) / 2) / (other - here)) / 2
                    )
                return self.panels(times) * share[:, None]

            edges = np.union1d(self.panels.edges, around)
            high = around[-1] if around[-1] > here else max(end, here)
            self._pieces[i] = Panels(faded, edges[(edges >= around[0]) & (edges <= high)], 1e-17)
        return self._pieces[i]


class Combined(Densities):
    """The densities of several blocks side by side, mixed by a matrix if one is given."""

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
                    if len(parts) * len(s) * self._offsets[-1] > 5e7:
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
        s = np.array([INFINITE_FREQUENCY, (1 + 30j) / scale])
        for delay, part in islice(densities.split(s, horizon), 500):
            found[float(delay)] = np.where(abs(part[0]) > 1e-18, part[0].real, 0.0)
    return found
