"""The textbook laws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.values import is_negative
from flowgraph.errors import ModelError
from flowgraph.laws.parametric import Parametric
from flowgraph.laws.time_functions import TimeFunction
from flowgraph.numerics.densities import Densities, GammaDensities, PointMasses
from flowgraph.numerics.panels import Array

_MAX_CLOSED_SHAPE = 30
_MAX_POWER = 1_000


class Gamma(Parametric):
    """The gamma law, with mean shape/rate."""

    def __init__(self, shape: Any, rate: Any) -> None:
        self.shape, self.rate = self._parameter(shape, "shape"), self._parameter(rate, "rate")
        self._arguments = (self.shape, self.rate)
        self._rate = self.rate if self.shape == 1 else None

    @cached_property
    def _densities(self) -> GammaDensities:
        return GammaDensities(float(self.shape), float(self.rate))

    def _lst_formula(self, point: sp.Expr) -> sp.Expr:
        if self.shape.is_number and self.shape > _MAX_POWER:
            return super()._lst_formula(point)
        return (self.rate / (point + self.rate)) ** self.shape

    def _moment_formula(self, order: int) -> sp.Expr:
        return sp.Mul(*(self.shape + k for k in range(order))) / self.rate**order

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        scaled = self.rate * time
        if self._closed_density():
            return sp.exp(-scaled) * sum(scaled**k / math.factorial(k) for k in range(self.shape))
        return sp.uppergamma(self.shape, scaled) / sp.gamma(self.shape)

    def _pdf_formula(self, time: sp.Expr) -> sp.Expr:
        scaled = self.rate * time
        return self.rate * scaled ** (self.shape - 1) * sp.exp(-scaled) / sp.gamma(self.shape)

    def _closed_density(self) -> TimeFunction | None:
        if not self.shape.is_Integer or self.shape > _MAX_CLOSED_SHAPE:
            return None
        k = int(self.shape)
        return TimeFunction.term(
            self.rate**k / math.factorial(k - 1), power=k - 1, decay=sp.expand(self.rate)
        )

    def _cdf(self, times: Array) -> Array:
        return scipy.special.gammainc(self._densities.shape, self._densities.rate * times)

    def _sf(self, times: Array) -> Array:
        return scipy.special.gammaincc(self._densities.shape, self._densities.rate * times)

    def _pdf(self, times: Array) -> Array:
        shape, rate = self._densities.shape, self._densities.rate
        scaled = np.minimum(rate * times, 1e300)
        if shape < 100:
            return rate * np.exp(
                scipy.special.xlogy(shape - 1, scaled) - scaled - scipy.special.gammaln(shape)
            )
        # Stirling's form, since the large logarithms above would cancel.
        k, excess = shape - 1, scaled / (shape - 1) - 1
        correction = 1 / (12 * k) - 1 / (360 * k**3) + 1 / (1260 * k**5)
        return rate * np.exp(k * (np.log1p(excess) - excess) - correction) / np.sqrt(2 * np.pi * k)

    def _hazard(self, times: Array) -> Array:
        return super()._hazard(times) if self.shape != 1 else np.full(len(times), float(self.rate))

    def _ppf(self, levels: Array) -> Array:
        return scipy.special.gammaincinv(self._densities.shape, levels) / self._densities.rate

    def _isf(self, levels: Array) -> Array:
        return scipy.special.gammainccinv(self._densities.shape, levels) / self._densities.rate

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return generator.standard_gamma(self._densities.shape, count) / self._densities.rate


class Erlang(Gamma):
    """The sum of k exponential times, each with this rate."""

    def __init__(self, k: Any, rate: Any) -> None:
        super().__init__(k, rate)
        self.k = self.shape
        if self.k.is_number and not self.k.is_Integer:
            raise ModelError(f"the k of Erlang must be a whole number, not {k}; use Gamma")


class Exponential(Gamma):
    """The memoryless law, with mean 1/rate."""

    def __init__(self, rate: Any) -> None:
        super().__init__(1, rate)
        self._arguments = (self.rate,)


class Weibull(Parametric):
    """The law with R(t) = exp(-(t/scale)^shape)."""

    def __init__(self, shape: Any, scale: Any) -> None:
        self.shape, self.scale = self._parameter(shape, "shape"), self._parameter(scale, "scale")
        self._arguments = (self.shape, self.scale)
        self._rate = 1 / self.scale if self.shape == 1 else None

    def _lst_formula(self, point: sp.Expr) -> sp.Expr:
        return 1 / (1 + self.scale * point) if self.shape == 1 else super()._lst_formula(point)

    def _moment_formula(self, order: int) -> sp.Expr:
        return self.scale**order * sp.gamma(1 + order / self.shape)

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.exp(-((time / self.scale) ** self.shape))

    def _exposure(self, times: Array) -> Array:
        return (times / self._values[1]) ** self._values[0]

    def _cdf(self, times: Array) -> Array:
        return -np.expm1(-self._exposure(times))

    def _sf(self, times: Array) -> Array:
        return np.exp(-self._exposure(times))

    def _pdf(self, times: Array) -> Array:
        survival = self._sf(times)
        return np.where(survival > 0, self._hazard(times) * survival, 0.0)

    def _hazard(self, times: Array) -> Array:
        shape, scale = self._values
        return shape / scale * (times / scale) ** (shape - 1)

    def _ppf(self, levels: Array) -> Array:
        return self._values[1] * (-np.log1p(-levels)) ** (1 / self._values[0])

    def _isf(self, levels: Array) -> Array:
        return self._values[1] * (-np.log(levels)) ** (1 / self._values[0])


class LogNormal(Parametric):
    """The law of e^X, where X is normal with mean mu and standard deviation sigma."""

    def __init__(self, mu: Any, sigma: Any) -> None:
        self.mu, self.sigma = (
            self._parameter(mu, "mu", signed=True),
            self._parameter(sigma, "sigma"),
        )
        self._arguments = (self.mu, self.sigma)

    def _moment_formula(self, order: int) -> sp.Expr:
        return sp.exp(order * self.mu + (order * self.sigma) ** 2 / 2)

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.erfc((sp.log(time) - self.mu) / (self.sigma * sp.sqrt(2))) / 2

    def _score(self, times: Array) -> Array:
        return (np.log(times) - self._values[0]) / self._values[1]

    def _cdf(self, times: Array) -> Array:
        return scipy.special.ndtr(self._score(times))

    def _sf(self, times: Array) -> Array:
        return scipy.special.ndtr(-self._score(times))

    def _pdf(self, times: Array) -> Array:
        bell = np.exp(-(self._score(times) ** 2) / 2) / np.sqrt(2 * np.pi)
        return np.where(times > 0, bell / (times * self._values[1]), 0.0)

    def _ppf(self, levels: Array) -> Array:
        return np.exp(self._values[0] + self._values[1] * scipy.special.ndtri(levels))

    def _isf(self, levels: Array) -> Array:
        return np.exp(self._values[0] - self._values[1] * scipy.special.ndtri(levels))


class Gompertz(Parametric):
    """The law with R(t) = exp(-shape·(e^(t/scale) - 1)), as in `scipy.stats.gompertz`."""

    def __init__(self, shape: Any, scale: Any = 1) -> None:
        self.shape, self.scale = self._parameter(shape, "shape"), self._parameter(scale, "scale")
        self._arguments = (self.shape, self.scale)

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.exp(-self.shape * (sp.exp(time / self.scale) - 1))

    def _exposure(self, times: Array) -> Array:
        return self._values[0] * np.expm1(times / self._values[1])

    _cdf, _sf, _pdf = Weibull._cdf, Weibull._sf, Weibull._pdf

    def _hazard(self, times: Array) -> Array:
        return self._values[0] / self._values[1] * np.exp(times / self._values[1])

    def _ppf(self, levels: Array) -> Array:
        return self._values[1] * np.log1p(-np.log1p(-levels) / self._values[0])

    def _isf(self, levels: Array) -> Array:
        return self._values[1] * np.log1p(-np.log(levels) / self._values[0])


class Uniform(Parametric):
    """Equally likely anywhere from low to high."""

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = self._parameter(low, "low", zero=True), self._parameter(high, "high")
        self._arguments = (self.low, self.high)
        if self.low == self.high or is_negative(self.high - self.low):
            raise ModelError(f"Uniform needs low < high, not {low} and {high}")

    def _lst_formula(self, point: sp.Expr) -> sp.Expr:
        difference = sp.exp(-self.low * point) - sp.exp(-self.high * point)
        return difference / ((self.high - self.low) * point)

    def _moment_formula(self, order: int) -> sp.Expr:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        falling = (self.high - time) / (self.high - self.low)
        return sp.Piecewise((1, time < self.low), (falling, time < self.high), (0, True))

    def _closed_density(self) -> TimeFunction:
        height = 1 / (self.high - self.low)
        return TimeFunction.term(height, start=self.low) - TimeFunction.term(
            height, start=self.high
        )

    @property
    def _longest(self) -> sp.Expr:
        return self.high

    @property
    def _kinks(self) -> frozenset[float]:
        return frozenset(self._values)

    @cached_property
    def _landmarks(self) -> list[float]:
        return list(self._values)

    def _cdf(self, times: Array) -> Array:
        return np.interp(times, self._values, [0, 1])

    def _sf(self, times: Array) -> Array:
        low, high = self._values
        return np.clip((high - times) / (high - low), 0, 1)

    def _pdf(self, times: Array) -> Array:
        low, high = self._values
        return ((low <= times) & (times < high)) / (high - low)

    def _ppf(self, levels: Array) -> Array:
        return np.interp(levels, [0, 1], self._values)


class Discrete(Parametric):
    """A law on finitely many times, given by `_masses`."""

    _masses: Mapping[sp.Expr, sp.Expr]

    def _lst_formula(self, point: sp.Expr) -> sp.Expr:
        return sp.Add(*(mass * sp.exp(-point * time) for time, mass in self._masses.items()))

    def _moment_formula(self, order: int) -> sp.Expr:
        return sp.Add(*(mass * time**order for time, mass in self._masses.items()))

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.Add(*(mass * sp.Heaviside(x - time, 0) for x, mass in self._masses.items()))

    def _closed_density(self) -> TimeFunction:
        impulses = (TimeFunction.term(m, start=x, impulse=True) for x, m in self._masses.items())
        return TimeFunction(item for impulse in impulses for item in impulse.terms.items())

    @property
    def _fixed_times(self) -> frozenset[sp.Expr]:
        return frozenset(self._masses)

    @cached_property
    def _longest(self) -> sp.Expr:
        return max(self._masses)

    @cached_property
    def _point_masses(self) -> Mapping[float, float]:
        return {float(time): float(self._masses[time]) for time in sorted(self._masses)}

    @cached_property
    def _landmarks(self) -> list[float]:
        return list(self._point_masses)

    @cached_property
    def _densities(self) -> Densities:
        return PointMasses(self._point_masses)

    @cached_property
    def _levels(self) -> Array:
        running = np.cumsum([0, *(self._masses[time] for time in sorted(self._masses))])
        return running.astype(float)

    def _cdf(self, times: Array) -> Array:
        return self._levels[np.searchsorted(self._landmarks, times, "right")]

    def _sf(self, times: Array) -> Array:
        return 1 - self._cdf(times)

    def _pdf(self, times: Array) -> Array:
        return np.zeros(len(times))

    def _ppf(self, levels: Array) -> Array:
        return np.array(self._landmarks)[np.searchsorted(self._levels[1:], levels)]


class Deterministic(Discrete):
    """A fixed time."""

    def __init__(self, value: Any) -> None:
        self.value = self._parameter(value, "value", zero=True)
        self._arguments = (self.value,)
        self._masses = {self.value: sp.S.One}
