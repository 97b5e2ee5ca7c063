"""Laws whose numbers come from `scipy.stats`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from flowgraph.algebra.values import Value, exact, is_negative
from flowgraph.errors import ModelError
from flowgraph.laws.parametric import Parametric
from flowgraph.numerics.panels import Array

__all__ = ["TruncatedNormal"]

# Many of SciPy's laws get isf from ppf, as 1 - level, which says nothing below this level.
_SMALLEST_LEVEL = 1e-15
# The search for the end of a tail stops here, where its moments still fit in a float.
_FARTHEST = 1e200
# Above zero, where SciPy's discrete ppf gives one less than the first value.
_TINY = 1e-300
_MAX_POINT_MASSES = 100_000


class _Frozen(Parametric):
    """A law whose numbers come from the frozen SciPy law `_frozen`."""

    _frozen: Any

    @property
    def _kinks(self) -> frozenset[float]:
        return frozenset(float(end) for end in self._frozen.support() if end < np.inf)

    def _cdf(self, times: Array) -> Array:
        return self._frozen.cdf(times)

    def _sf(self, times: Array) -> Array:
        return self._frozen.sf(times)

    def _pdf(self, times: Array) -> Array:
        return self._frozen.pdf(times)

    def _logsf(self, times: Array) -> Array:
        return self._frozen.logsf(times)

    def _logpdf(self, times: Array) -> Array:
        return self._frozen.logpdf(times)

    def _ppf(self, levels: Array) -> Array:
        return self._frozen.ppf(levels)

    def _isf(self, levels: Array) -> Array:
        return self._frozen.isf(levels)

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return np.asarray(self._frozen.rvs(count, random_state=generator), float)


class TruncatedNormal(_Frozen):
    """A normal law, given that it lies between low and high.

    Parameters
    ----------
    mu, sigma : number, text or SymPy expression
        The mean and the standard deviation before it is cut off.
    low : number, text or SymPy expression
        Zero or more.
    high : number, text or SymPy expression, optional
        By default there is no upper end.
    """

    def __init__(self, mu: Value, sigma: Value, low: Value = 0, high: Value | None = None) -> None:
        self.mu, self.sigma = (
            self._parameter(mu, "mu", signed=True),
            self._parameter(sigma, "sigma"),
        )
        self.low = self._parameter(low, "low", zero=True)
        unbounded = high is None or high in (math.inf, sp.oo)
        self.high = sp.oo if unbounded else self._parameter(high, "high")
        self._arguments = (self.mu, self.sigma, self.low, self.high)[: 3 if unbounded else 4]
        if not unbounded and (self.low == self.high or is_negative(self.high - self.low)):
            raise ModelError(f"TruncatedNormal needs low < high, not {low} and {high}")

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        mu, sigma, low, high = map(float, (self.mu, self.sigma, self.low, self.high))
        return stats.truncnorm((low - mu) / sigma, (high - mu) / sigma, mu, sigma)

    @property
    def _kinks(self) -> frozenset[float]:
        return frozenset(self._values[2:])

    @property
    def _longest(self) -> sp.Expr:
        return self.high

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        def tail(x: sp.Expr) -> sp.Expr:
            return sp.S.Zero if x == sp.oo else sp.erfc((x - self.mu) / (self.sigma * sp.sqrt(2)))

        inside = (tail(time) - tail(self.high)) / (tail(self.low) - tail(self.high))
        early = [(1, time < self.low)] if self.low != 0 else []
        late = [(0, time >= self.high)] if self.high != sp.oo else []
        return sp.Piecewise(*early, *late, (inside, True))

    def _isf(self, levels: Array) -> Array:
        return self._first_time(lambda t, level: level - self._sf(t), levels)

    def _typical_time(self) -> float:
        return float(self._frozen.median())


class SciPyLaw(_Frozen):
    """A frozen `scipy.stats` law, continuous or discrete."""

    _inexact = True

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        self.family = frozen.dist.name
        low, high = frozen.support()
        if not low >= 0:
            problem = "has invalid parameters" if math.isnan(low) else f"starts at {low}"
            raise ModelError(f"a time law must lie on [0, ∞), but this {self.family} {problem}")
        self._discrete = hasattr(frozen, "pmf")
        self._high = exact(float(high)) if high < np.inf else sp.oo

    @cached_property
    def _text(self) -> str:
        from scipy import stats

        if type(getattr(stats, self.family, None)) is not type(self._frozen.dist):
            return f"<scipy law {id(self._frozen)}>"
        values = [repr(float(x)) for x in self._frozen.args]
        values += [f"{name}={float(x)!r}" for name, x in sorted(self._frozen.kwds.items())]
        return f"scipy_{self.family}({', '.join(values)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SciPyLaw) and other._text == self._text

    __hash__ = Parametric.__hash__

    @property
    def _longest(self) -> sp.Expr:
        return self._high

    def moment_formula(self, order: int) -> sp.Expr:
        value = float(self._densities.moments(order)[order, 0]) if order else 1.0
        return exact(value) if value < np.inf else sp.oo

    @cached_property
    def _point_masses(self) -> Mapping[float, float]:
        if not self._discrete:
            return {}
        low, high = self._frozen.ppf([_TINY, np.nextafter(1, 0)])
        if not high - low < _MAX_POINT_MASSES:
            raise ModelError(f"this {self.family} has too many values; use a continuous law")
        times = getattr(self._frozen.dist, "xk", np.arange(low, high + 1))
        return {
            float(t): float(p) for t, p in zip(times, self._frozen.pmf(times), strict=True) if p
        }

    @property
    def _fixed_times(self) -> frozenset[sp.Expr]:
        return frozenset(map(exact, self._point_masses))

    @cached_property
    def _kinks(self) -> frozenset[float]:
        return frozenset(self._point_masses) if self._discrete else super()._kinks

    def _pdf(self, times: Array) -> Array:
        return np.zeros(len(times)) if self._discrete else super()._pdf(times)

    def _logpdf(self, times: Array) -> Array:
        return np.full(len(times), -np.inf) if self._discrete else super()._logpdf(times)

    def _isf(self, levels: Array) -> Array:
        times = np.array([self._frozen.isf(max(level, _SMALLEST_LEVEL)) for level in levels])
        for i in np.flatnonzero(levels < _SMALLEST_LEVEL):
            while times[i] < min(float(self._high), _FARTHEST) and self._tail(times[i]) > levels[i]:
                times[i] = min(2 * times[i] + _TINY, float(self._high))
        return times

    def _tail(self, time: float) -> float:
        """About the probability beyond a time, from the density, which keeps its digits."""
        return 0.0 if self._discrete else float(time * self._frozen.pdf(time))
