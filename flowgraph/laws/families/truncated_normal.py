"""The truncated normal law, whose numbers come from `scipy.stats`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.units import in_formulas
from flowgraph.algebra.values import Point, Value, compiled, is_negative
from flowgraph.errors import ModelError, ParseError
from flowgraph.laws.contract import Guess, Limits, LogCurves
from flowgraph.laws.conventions import with_usual_names
from flowgraph.laws.parametric import Parametric
from flowgraph.numerics import Array

__all__ = ["TruncatedNormal"]

_PLAIN_NAMES = ("normal", "gaussian")
# Cutting this much off a normal law, 4.75 deviations below its mean, moves the mean by a millionth.
_NEGLIGIBLE_CUT = 1e-6


class TruncatedNormal(Parametric):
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

    _other_names = ("truncnormal", *_PLAIN_NAMES)  # SciPy's truncnorm has other parameters

    @with_usual_names(spellings={"mu": "mean", "sigma": "sd"})
    def __init__(self, mu: Value, sigma: Value, low: Value = 0, high: Value | None = None) -> None:
        self.mu = self._parameter(mu, "mu", signed=True)
        self.sigma = self._parameter(sigma, "sigma")
        self.low = self._parameter(low, "low", zero=True)
        if high is None or high in (math.inf, sp.oo):
            self.high = sp.oo
            self._arguments = (self.mu, self.sigma, self.low)
            return
        self.high = self._parameter(high, "high")
        self._arguments = (self.mu, self.sigma, self.low, self.high)
        if self.low == self.high or is_negative(self.high - self.low):
            raise ModelError(f"TruncatedNormal needs low < high, not {low} and {high}")

    def _check_spelling(self, name: str, argument_count: int) -> None:
        """Text may say just "Normal" only if it gives `low`, or the cut at 0 changes nothing."""
        gives_low = argument_count > 3 or (argument_count == 3 and self.high == sp.oo)
        if name.lower() not in _PLAIN_NAMES or gives_low:
            return
        ratio = self.mu / self.sigma
        units = {x: unit[0] for x in ratio.free_symbols if (unit := in_formulas(x.name))}
        ratio = ratio.subs(units)
        chance = "may be negative"
        if ratio.is_number:
            below = math.erfc(float(ratio) / math.sqrt(2)) / 2
            if below <= _NEGLIGIBLE_CUT:
                return
            chance = f"is negative with probability {below:.2g}"
        raise ParseError(f"this normal time {chance}; to cut it off at 0, write {self._as_text()}")

    @classmethod
    def _fitted_parameters(cls) -> tuple[str, ...]:
        return ("mu", "sigma")

    def _add_limits(self, limits: Limits, time: float) -> None:
        limits.positive += [self.sigma, self.low]
        if self.high != sp.oo:
            limits.positive.append(self.high - self.low)
        limits.signed.append(self.mu / time)

    def _guesses(self, mean: float) -> list[Guess]:
        # mu may be negative, so the guess that it is near the mean is made of its exponential.
        return [Guess(sp.exp(self.mu / mean), math.e, 1), Guess(self.sigma, mean, 1)]

    def _is_smooth(self) -> bool:
        return self.low == 0 and self.high == sp.oo

    def _takes_arrays(self, names: Collection[str]) -> bool:
        return self._is_smooth()

    def _compiled_log_curves(self) -> Callable[[Point], LogCurves]:
        if not self._is_smooth():
            return super()._compiled_log_curves()
        arguments_at = compiled([self.mu, self.sigma])

        def curves_at(point: Point) -> LogCurves:
            mu, sigma = arguments_at(point)
            kept = scipy.special.log_ndtr(mu / sigma)
            spread = kept + np.log(sigma * np.sqrt(2 * np.pi))
            return LogCurves(
                lambda times: scipy.special.log_ndtr((mu - times) / sigma) - kept,
                lambda times: -(((times - mu) / sigma) ** 2) / 2 - spread,
            )

        return curves_at

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        mu, sigma, low, high = map(float, (self.mu, self.sigma, self.low, self.high))
        return stats.truncnorm((low - mu) / sigma, (high - mu) / sigma, mu, sigma)

    @property
    def _kinks(self) -> frozenset[float]:
        return frozenset(self._values[2:])

    @property
    def _earliest(self) -> sp.Expr:
        return self.low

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

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return np.asarray(self._frozen.rvs(count, random_state=generator), float)

    def _typical_time(self) -> float:
        return float(self._frozen.median())
