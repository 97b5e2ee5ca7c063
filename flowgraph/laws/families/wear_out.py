"""Laws given by their cumulative hazard H(t) = -ln R(t): Weibull and Gompertz."""

from __future__ import annotations

import numpy as np
import sympy as sp

from flowgraph.algebra.values import Value, raised
from flowgraph.laws.contract import Guess
from flowgraph.laws.conventions import with_usual_names
from flowgraph.laws.parametric import Smooth
from flowgraph.numerics import Array

__all__ = ["Gompertz", "Weibull"]


class _ByCumulativeHazard(Smooth):
    """A subclass gives `_logsf`, which is -H(t), and `_hazard`."""

    shape: sp.Expr
    scale: sp.Expr

    def _guesses(self, mean: float) -> list[Guess]:
        return [Guess(self.shape, 1.0, 0), Guess(self.scale, mean, 1)]

    def _cdf(self, times: Array) -> Array:
        return -np.expm1(self._logsf(times))

    def _sf(self, times: Array) -> Array:
        return np.exp(self._logsf(times))

    def _pdf(self, times: Array) -> Array:
        survival = self._sf(times)
        return np.where(survival > 0, self._hazard(times) * survival, 0.0)

    def _logpdf(self, times: Array) -> Array:
        logsf = self._logsf(times)
        return np.where(logsf > -np.inf, np.log(self._hazard(times)) + logsf, -np.inf)


def _alpha_or_beta(names: list[str]) -> list[str]:
    """Beside a plain keyword, either Greek letter can only be the other parameter."""
    if len(names) != 2 or len({"alpha", "beta"} & set(names)) != 1:
        return names
    other = "scale" if "shape" in names else "shape"
    return [other if name in ("alpha", "beta") else name for name in names]


class Weibull(_ByCumulativeHazard):
    """The law with R(t) = exp(-(t/scale)^shape).

    Parameters
    ----------
    shape : number, text or SymPy expression
        Often written β. Above 1 the unit wears out; at 1 the law is exponential.
    scale : number, text or SymPy expression
        Often written η: the time by which 63% have failed.

    Notes
    -----
    It also takes ``beta`` and ``eta``, or ``mean`` in place of the scale.
    """

    _other_names = ("weib",)

    @with_usual_names(
        spellings={"shape": "k slope", "scale": "eta theta characteristiclife"},
        forms={"shape mean": lambda shape, mean: (shape, mean / sp.gamma(1 + 1 / shape))},
        clarify=_alpha_or_beta,
        ambiguous={
            "alpha": "alpha could be the shape or the scale; write shape= and scale=",
            "beta": "beta could be the shape or the scale; write shape= and scale=",
            "rate": (
                "lambda, or a rate, could be the scale, 1/scale or 1/scale^shape; write scale=, "
                "where R(t) = exp(-(t/scale)^shape)"
            ),
        },
    )
    def __init__(self, shape: Value, scale: Value) -> None:
        super().__init__(shape=shape, scale=scale)
        self._rate = 1 / self.scale if self.shape == 1 else None

    def lst_formula(self, point: sp.Expr) -> sp.Expr:
        return 1 / (1 + self.scale * point) if self.shape == 1 else super().lst_formula(point)

    def moment_formula(self, order: int) -> sp.Expr:
        return self.scale**order * sp.gamma(1 + order / self.shape)

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.exp(-raised(time / self.scale, self.shape))

    def _logsf(self, times: Array) -> Array:
        return -((times / self._values[1]) ** self._values[0])

    def _hazard(self, times: Array) -> Array:
        shape, scale = self._values
        return shape / scale * (times / scale) ** (shape - 1)

    def _logpdf(self, times: Array) -> Array:
        # The hazard itself underflows early in a narrow law.
        (shape, scale), logsf = self._values, self._logsf(times)
        rise = np.where(shape != 1, (shape - 1) * np.log(times / scale), 0.0)
        return np.where(logsf > -np.inf, np.log(shape / scale) + rise + logsf, -np.inf)

    def _ppf(self, levels: Array) -> Array:
        return self._values[1] * (-np.log1p(-levels)) ** (1 / self._values[0])

    def _isf(self, levels: Array) -> Array:
        return self._values[1] * (-np.log(levels)) ** (1 / self._values[0])


class Gompertz(_ByCumulativeHazard):
    """The law with R(t) = exp(-shape·(e^(t/scale) - 1)), as in `scipy.stats.gompertz`.

    Parameters
    ----------
    shape : number, text or SymPy expression
        The hazard at t = 0, times the scale.
    scale : number, text or SymPy expression
        The time in which the hazard grows by a factor of e.
    """

    def __init__(self, shape: Value, scale: Value = 1) -> None:
        super().__init__(shape=shape, scale=scale)

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.exp(-self.shape * (sp.exp(time / self.scale) - 1))

    def _logsf(self, times: Array) -> Array:
        return -self._values[0] * np.expm1(times / self._values[1])

    def _hazard(self, times: Array) -> Array:
        return self._values[0] / self._values[1] * np.exp(times / self._values[1])

    def _ppf(self, levels: Array) -> Array:
        return self._values[1] * np.log1p(-np.log1p(-levels) / self._values[0])

    def _isf(self, levels: Array) -> Array:
        return self._values[1] * np.log1p(-np.log(levels) / self._values[0])
