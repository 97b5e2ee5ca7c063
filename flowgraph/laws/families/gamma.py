"""The gamma law, and its special cases: Erlang and exponential."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.values import LARGEST, Value
from flowgraph.errors import ModelError
from flowgraph.laws.base import LOG_SMALLEST
from flowgraph.laws.contract import Guess, Limits, Phases
from flowgraph.laws.conventions import with_usual_names
from flowgraph.laws.expressions.time_functions import TimeFunction
from flowgraph.laws.parametric import Smooth
from flowgraph.numerics import Array
from flowgraph.numerics.densities import GammaDensities

__all__ = ["Erlang", "Exponential", "Gamma"]

# Past these shapes, a sum of that many terms, or a power that high, is not worth writing out.
_MAX_CLOSED_SHAPE = 30
_MAX_POWER = 1_000
# A law with more stages is nearly a fixed time, and too long a chain to step through.
_MAX_STAGES = 100_000
# From this shape on, the logarithms in the usual form of the density lose digits.
_STIRLING_SHAPE = 100
# Where R(t) underflows, each term of its continued fraction gains over a digit.
_FRACTION_TERMS = 20


class Gamma(Smooth):
    """The gamma law, with mean shape/rate.

    Parameters
    ----------
    shape : number, text or SymPy expression
        Positive. The hazard rises if it is above 1, and falls if it is below.
    rate : number, text or SymPy expression
        Positive: the reciprocal of the scale.

    Notes
    -----
    It also takes ``shape`` (``k``) with ``scale`` (``theta``) or ``mean``, or ``mean`` with ``sd``.
    """

    shape: sp.Expr
    rate: sp.Expr

    @with_usual_names(
        spellings={"shape": "k alpha", "scale": "theta"},
        forms={
            "shape scale": lambda shape, scale: (shape, 1 / scale),
            "shape mean": lambda shape, mean: (shape, shape / mean),
            "mean sd": lambda mean, sd: ((mean / sd) ** 2, mean / sd**2),
        },
        ambiguous={"beta": "beta could be the rate or the scale; write rate= or scale="},
    )
    def __init__(self, shape: Value, rate: Value) -> None:
        super().__init__(shape=shape, rate=rate)
        self._rate = self.rate if self.shape == 1 else None

    @cached_property
    def _densities(self) -> GammaDensities:
        if len(self._values) == 1:  # an exponential law is given by its rate alone
            return GammaDensities(1.0, *self._values)
        return GammaDensities(*self._values)

    def lst_formula(self, point: sp.Expr) -> sp.Expr:
        if self.shape.is_number and self.shape > _MAX_POWER:
            return super().lst_formula(point)
        return (self.rate / (point + self.rate)) ** self.shape

    def moment_formula(self, order: int) -> sp.Expr:
        return sp.Mul(*(self.shape + k for k in range(order))) / self.rate**order

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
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

    @cached_property
    def _as_phases(self) -> Phases | None:
        if not self.shape.is_Integer or self.shape > _MAX_STAGES:
            return None
        return Phases.in_series(int(self.shape), self.rate)

    def _guesses(self, mean: float) -> list[Guess]:
        return [Guess(self.shape, 1.0, 0), Guess(self.shape / self.rate, mean, 1)]

    def _cdf(self, times: Array) -> Array:
        return scipy.special.gammainc(self._densities.shape, self._densities.rate * times)

    def _sf(self, times: Array) -> Array:
        return scipy.special.gammaincc(self._densities.shape, self._densities.rate * times)

    def _logsf(self, times: Array) -> Array:
        found = super()._logsf(times)
        if (far := (found < LOG_SMALLEST) & (times < np.inf)).any():
            # Legendre's continued fraction gives the reciprocal of the hazard.
            shape = np.broadcast_to(self._densities.shape, times.shape)[far]
            scaled = (self._densities.rate * times)[far]
            fraction = np.ones(len(scaled))
            for k in range(_FRACTION_TERMS, 0, -1):
                fraction = scaled + (2 * k - 1) - shape + k * (shape - k) / fraction
            found[far] = self._unit_logpdf(times)[far] + np.log(scaled / fraction)
        return found

    def _pdf(self, times: Array) -> Array:
        return self._densities.rate * np.exp(self._unit_logpdf(times))

    def _logpdf(self, times: Array) -> Array:
        return np.log(self._densities.rate) + self._unit_logpdf(times)

    def _unit_logpdf(self, times: Array) -> Array:
        """The logarithm of the density of rate·T, at rate·t."""
        shape = self._densities.shape
        k, scaled = shape - 1, np.minimum(self._densities.rate * times, LARGEST)
        if np.any(shape < _STIRLING_SHAPE):  # a fit may give each time its own
            return scipy.special.xlogy(k, scaled) - scaled - scipy.special.gammaln(shape)
        # Stirling's series for ln k! lets the large terms cancel before they are rounded.
        excess = scaled / k - 1
        correction = 1 / (12 * k) - 1 / (360 * k**3) + 1 / (1260 * k**5)
        return k * (np.log1p(excess) - excess) - correction - np.log(2 * np.pi * k) / 2

    def _hazard(self, times: Array) -> Array:
        return super()._hazard(times) if self.shape != 1 else np.full(len(times), float(self.rate))

    def _ppf(self, levels: Array) -> Array:
        return scipy.special.gammaincinv(self._densities.shape, levels) / self._densities.rate

    def _isf(self, levels: Array) -> Array:
        return scipy.special.gammainccinv(self._densities.shape, levels) / self._densities.rate

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return generator.standard_gamma(self._densities.shape, count) / self._densities.rate


class Erlang(Gamma):
    """The sum of k exponential times, with mean k/rate.

    Parameters
    ----------
    k : int, text or SymPy expression
        The number of stages.
    rate : number, text or SymPy expression
        The rate of each stage.

    Notes
    -----
    In place of the rate it takes the ``mean`` of the whole time, or a stage's as ``scale``.
    """

    @with_usual_names(
        spellings={"k": "n shape stages phases", "scale": "theta"},
        forms={"k mean": lambda k, mean: (k, k / mean), "k scale": lambda k, scale: (k, 1 / scale)},
        ambiguous={
            "mu": "mu could be a stage's rate or its mean; write rate= or scale=",
            "beta": "beta could be a stage's rate or its mean; write rate= or scale=",
        },
    )
    def __init__(self, k: Value, rate: Value) -> None:
        super().__init__(k, rate)
        self.k = self.shape
        self._positive = self._positive if self.k.is_number else None
        if self.k.is_number and not self.k.is_Integer:
            raise ModelError(f"the k of Erlang must be a whole number, not {k}; use Gamma")

    @classmethod
    def _fitted_parameters(cls) -> tuple[str, ...]:
        return ()  # k is a whole number

    def _add_limits(self, limits: Limits, time: float) -> None:
        if not self.k.is_number:
            raise ModelError(f"the whole number {self.k} in {self} cannot be fitted; use Gamma")
        super()._add_limits(limits, time)


class Exponential(Gamma):
    """The memoryless law, with mean 1/rate.

    Parameters
    ----------
    rate : number, text or SymPy expression
        Events per unit of time.

    Notes
    -----
    In place of the rate it takes ``mean`` (``MTTF``, ``MTBF``, ``MTTR``) or ``scale``.
    """

    _other_names = ("exp",)  # not Arena's EXPO, which takes the mean
    _short_name = "Exp"

    @with_usual_names(
        spellings={"scale": "theta eta"},
        forms={"mean": lambda mean: (1 / mean,), "scale": lambda scale: (1 / scale,)},
        ambiguous={
            "mu": "mu could be the rate or the mean; write rate= or mean=",
            "beta": "beta could be the rate or the mean; write rate= or mean=",
        },
    )
    def __init__(self, rate: Value) -> None:
        super().__init__(1, rate)
        self._arguments = (self.rate,)
