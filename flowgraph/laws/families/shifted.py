"""A law that starts after a threshold."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import names_in
from flowgraph.algebra.values import Point, Result, Value, compiled, to_number
from flowgraph.errors import ModelError
from flowgraph.laws.arguments import as_law
from flowgraph.laws.base import SLIVER, Law, LawLike
from flowgraph.laws.contract import (
    Guess,
    Limits,
    LogCurves,
    Phases,
    guesses,
    log_curves,
    takes_arrays,
)
from flowgraph.laws.expressions.time_functions import TimeFunction
from flowgraph.laws.families.mixture import Mixture
from flowgraph.laws.parametric import Parametric
from flowgraph.numerics import Array
from flowgraph.numerics.densities import Delayed, Densities, as_delay

__all__ = ["Shifted"]

# A fit starts with the threshold at this share of the mean.
_FIRST_SHARE = 0.1


class Shifted(Parametric):
    """A fixed time, the threshold, and then a time of another law.

    ``Shifted(Weibull(k, c), g)`` is the three-parameter Weibull law.

    Parameters
    ----------
    law : law
        Any law, which starts at the threshold.
    by : number, text or SymPy expression
        The threshold: zero or more.

    Examples
    --------
    >>> repair = fg.Shifted("G", "d")
    >>> repair.lst(), repair.mean()
    (g(s)*exp(-d*s), d + m_G)
    """

    law: Law
    by: sp.Expr

    def __init__(self, law: LawLike, by: Value) -> None:
        own_threshold, self.law = (given := as_law(law))._after_threshold
        self.by = own_threshold + self._parameter(by, "threshold", zero=True)
        self._inexact = self._inexact or given._inexact
        for name in names_in(self.by) & self.law._transform_laws.keys():
            raise ModelError(
                f"the threshold of Shifted cannot be called {name}, as that is the transform of "
                f"the law {self.law._transform_laws[name]}; use another name, such as delay"
            )
        self._arguments = (self.law, self.by)
        self._moments_are_floats, self._noise = self.law._moments_are_floats, self.law._noise
        self._has_hidden_parts = self.law._has_hidden_parts
        self._rate = self.law._rate if self.by == 0 else None

    def _must_be_positive(self) -> Sequence[sp.Expr] | None:
        own = self.law._must_be_positive()
        return own if own is None or self.by.is_number else [*own, self.by]

    def _is_proper(self) -> bool:
        return self.law._is_proper()

    # Formulas

    def lst_formula(self, point: sp.Expr) -> sp.Expr:
        return sp.exp(-self.by * point) * self.law.lst_formula(point)

    def moment_formula(self, order: int) -> sp.Expr:
        highest = self.law.moment_formula(order)
        if highest == sp.oo or self.by == 0:
            return highest
        lower = (
            math.comb(order, k) * self.by ** (order - k) * self.law.moment_formula(k)
            for k in range(1, order)
        )
        return sp.Add(highest, *lower, self.by**order) if order else highest

    def var(self) -> Result:
        # From the moments, a long threshold would cancel its digits.
        variance = self.law.var()
        return self._finish(variance) if isinstance(variance, sp.Expr) else variance

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        return self._from_threshold(self.law.sf_formula, time, sp.S.One)

    def _pdf_formula(self, time: sp.Expr) -> sp.Expr:
        return self._from_threshold(self.law._pdf_formula, time, sp.S.Zero)

    def _from_threshold(
        self, formula: Callable[[sp.Expr], sp.Expr], time: sp.Expr, before: sp.Expr
    ) -> sp.Expr:
        if self.by == 0:
            return formula(time)
        if (time - self.by).is_negative:
            return before
        return sp.Piecewise((before, time < self.by), (formula(time - self.by), True))

    def _closed_density(self) -> TimeFunction | None:
        if self._by_parts:
            return self._by_parts._closed_density()
        closed = self.law._closed_density()
        if closed is None or self.by == 0:
            return closed
        # A term e^(-a(t - by)) would be integrated from 0, where it is huge, and then cancel.
        if any(term.decay != 0 or term.factors != 1 for term in closed.terms):
            return None
        return TimeFunction(
            (
                term._replace(power=k, start=term.start + self.by),
                coefficient * math.comb(term.power, k) * (-self.by) ** (term.power - k),
            )
            for term, coefficient in closed.terms.items()
            for k in range(term.power + 1)
        )

    @cached_property
    def _by_parts(self) -> Mixture | None:
        """A mixture with each part shifted, so that each keeps its own poles and point masses."""
        if not isinstance(self.law, Mixture):
            return None
        return Mixture(self.law.weights, [Shifted(part, self.by) for part in self.law.laws])

    @property
    def _fixed_times(self) -> frozenset[sp.Expr]:
        return frozenset(time + self.by for time in self.law._fixed_times)

    @property
    def _earliest(self) -> sp.Expr:
        return self.by + self.law._earliest

    @property
    def _after_threshold(self) -> tuple[sp.Expr, Law]:
        return self.by, self.law

    @property
    def _longest(self) -> sp.Expr:
        return sp.oo if self.law._longest == sp.oo else self.by + self.law._longest

    @property
    def _as_phases(self) -> Phases | None:
        return self.law._as_phases if self.by == 0 else None

    # Fitting

    @classmethod
    def _fitted_parameters(cls) -> tuple[str, ...]:
        return ()  # one of its arguments is a law

    def _add_limits(self, limits: Limits, time: float) -> None:
        limits.positive.append(self.by)
        limits.add_law(self.law, time)

    def _guesses(self, mean: float) -> list[Guess]:
        return [Guess(self.by, _FIRST_SHARE * mean, 1), *guesses(self.law, mean)]

    def _is_smooth(self) -> bool:
        return self.by == 0 and self.law._is_smooth()

    def _takes_arrays(self, names: Collection[str]) -> bool:
        return names_in(self.by).isdisjoint(names) and takes_arrays(self.law, names)

    def _compiled_log_curves(self) -> Callable[[Point], LogCurves]:
        by_at, curves_of_law = compiled([self.by]), log_curves(self.law)

        def curves_at(point: Point) -> LogCurves:
            (by,), curves = by_at(point), curves_of_law(point)
            return LogCurves(
                lambda times: np.where(times < by, 0.0, curves.logsf(np.fmax(times - by, 0))),
                lambda times: np.where(times < by, -np.inf, curves.logpdf(np.fmax(times - by, 0))),
                {time + by: mass for time, mass in curves.point_masses.items()},
                frozenset(time + by for time in (0.0, *curves.kinks)),
            )

        return curves_at

    # Numbers

    @cached_property
    def _threshold(self) -> float:
        return float(to_number(self.by))

    @cached_property
    def _moved(self) -> dict[float, float]:
        """The law's own 0 and kinks, in order, and where each comes to lie: 0.2 + 0.1 at 0.3."""
        by = as_delay(self._threshold)
        return {time: float(by + as_delay(time)) for time in sorted({0.0, *self.law._kinks})}

    @cached_property
    def _stretches(self) -> tuple[Array, Array, Array]:
        """For the stretch after each kink: its first time, and the law's own first and last."""
        own, moved = np.array(list(self._moved.items())).T
        return moved, own, np.append(np.nextafter(own[1:], 0), np.inf)

    def _at(self, function: Callable[[Array], Array], times: Array, before: float) -> Array:
        """One of the law's functions. Rounding must not carry a time across a kink."""
        moved, first, last = self._stretches
        found, started = np.full(times.shape, before), times >= moved[0]
        if started.any():
            later = times[started]
            i = np.searchsorted(moved, later, "right") - 1
            ages = np.clip(later - self._threshold, first[i], last[i])
            found[started] = function(np.where(later == moved[i], first[i], ages))
        return found

    def _cdf(self, times: Array) -> Array:
        return self._at(self.law._cdf, times, 0.0)

    def _sf(self, times: Array) -> Array:
        return self._at(self.law._sf, times, 1.0)

    def _pdf(self, times: Array) -> Array:
        return self._at(self.law._pdf, times, 0.0)

    def _logsf(self, times: Array) -> Array:
        return self._at(self.law._logsf, times, 0.0)

    def _logpdf(self, times: Array) -> Array:
        return self._at(self.law._logpdf, times, -np.inf)

    def _hazard(self, times: Array) -> Array:
        return self._at(self.law._hazard, times, 0.0)

    def _later(self, own_times: Array) -> Array:
        """Some of the law's own times, plus the threshold."""
        moved, first, _ = self._stretches
        i = np.searchsorted(first, own_times, "right") - 1
        return np.where(own_times == first[i], moved[i], own_times + self._threshold)

    def _ppf(self, levels: Array) -> Array:
        return self._later(self.law._ppf(levels))

    def _isf(self, levels: Array) -> Array:
        return self._later(self.law._isf(levels))

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return self._later(self.law._sample(count, generator))

    def _typical_time(self) -> float:
        return self._threshold + self.law._typical_time()

    def _lst(self, points: Array) -> Array:
        return np.exp(-self._threshold * points) * self.law._lst(points)

    @cached_property
    def _point_masses(self) -> Mapping[float, float]:
        return {self._moved[time]: mass for time, mass in self.law._point_masses.items()}

    @cached_property
    def _kinks(self) -> frozenset[float]:
        return frozenset(self._moved.values()) if self._threshold else self.law._kinks

    def _sf_to_integrate(self, times: Array) -> Array:
        if self._by_parts:
            return self._by_parts._sf_to_integrate(times)
        return super()._sf_to_integrate(times)

    def _pdf_to_integrate(self, times: Array) -> Array:
        if self._by_parts:
            return self._by_parts._pdf_to_integrate(times)
        return super()._pdf_to_integrate(times)

    @cached_property
    def _landmarks(self) -> list[float]:
        if self._by_parts:
            return self._by_parts._landmarks
        marks, kinks = self._later(np.array(self.law._landmarks)), self._stretches[0]
        previous = kinks[np.searchsorted(kinks, marks, "right") - 1]
        apart = marks[marks - previous > SLIVER * previous].tolist()
        cells = (edge for x in self._histograms for edge in x.edges.tolist() if edge)
        return sorted({*apart, float(marks[-1]), *self._kinks, *cells})

    @cached_property
    def _densities(self) -> Densities:
        own = self.law._densities
        return Delayed(own, self._threshold) if self._threshold else own
