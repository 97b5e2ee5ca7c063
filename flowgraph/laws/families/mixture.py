"""A mixture of laws."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property

import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.values import Point, Value, check_probabilities, compiled, sequence
from flowgraph.errors import ModelError
from flowgraph.laws.arguments import as_law
from flowgraph.laws.base import LOG_SMALLEST, LawLike
from flowgraph.laws.contract import (
    Guess,
    Limits,
    LogCurves,
    Phases,
    guesses,
    log_curves,
    takes_arrays,
)
from flowgraph.laws.expressions.time_functions import TimeFunction, density
from flowgraph.laws.parametric import Parametric, spread_around
from flowgraph.numerics import Array
from flowgraph.numerics.densities import Combined, Densities

__all__ = ["Mixture"]


class Mixture(Parametric):
    """One of several laws, picked at random.

    Parameters
    ----------
    weights : list of numbers, text or SymPy expressions
        The probability of each law. They sum to 1.
    laws : list of laws
        As many as there are weights.
    """

    _has_hidden_parts = True

    def __init__(self, weights: Iterable[Value], laws: Iterable[LawLike]) -> None:
        given = sequence(weights, "the weights of Mixture")
        self.laws = tuple(map(as_law, sequence(laws, "the laws of Mixture")))
        if len(given) != len(self.laws):
            raise ModelError(f"Mixture has {len(given)} weights for {len(self.laws)} laws")
        values = [self._parameter(weight, "weight", zero=True) for weight in given]
        self.weights = tuple(check_probabilities(values, self._inexact, "the weights of Mixture"))
        self._arguments = (self.weights, self.laws)
        self._inexact = self._inexact or any(law._inexact for law in self.laws)
        self._moments_are_floats = any(law._moments_are_floats for law in self.laws)
        self._noise = max(law._noise for law in self.laws)
        self._parts = [(w, law) for w, law in zip(self.weights, self.laws, strict=True) if w != 0]

    def lst_formula(self, point: sp.Expr) -> sp.Expr:
        return sp.Add(*(w * law.lst_formula(point) for w, law in self._parts))

    def moment_formula(self, order: int) -> sp.Expr:
        moments = (w * law.moment_formula(order) for w, law in self._parts)
        return sp.Add(*moments) if order else sp.S.One

    def sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.Add(*(w * law.sf_formula(time) for w, law in self._parts))

    def _closed_density(self) -> TimeFunction:
        return sum((density(law) * w for w, law in self._parts), TimeFunction())

    @property
    def _fixed_times(self) -> frozenset[sp.Expr]:
        return frozenset().union(*(law._fixed_times for _, law in self._parts))

    @property
    def _longest(self) -> sp.Expr:
        return sp.Max(*(law._longest for _, law in self._parts))

    @cached_property
    def _as_phases(self) -> Phases | None:
        parts = [(w, found) for w, law in self._parts if (found := law._as_phases)]
        return Phases.mixed(parts) if len(parts) == len(self._parts) else None

    @classmethod
    def _fitted_parameters(cls) -> tuple[str, ...]:
        return ()  # its arguments are lists

    def _add_limits(self, limits: Limits, time: float) -> None:
        limits.shares.append(self.weights)
        for law in self.laws:
            limits.add_law(law, time)

    def _guesses(self, mean: float) -> list[Guess]:
        found = [Guess(weight, 1 / len(self.laws), 0) for weight in self.weights]
        for law, own_mean in zip(self.laws, spread_around(mean, len(self.laws)), strict=True):
            found += guesses(law, own_mean)
        return found

    def _is_smooth(self) -> bool:
        return all(law._is_smooth() for law in self.laws)

    def _takes_arrays(self, names: Collection[str]) -> bool:
        return self._is_smooth() and all(takes_arrays(law, names) for law in self.laws)

    def _compiled_log_curves(self) -> Callable[[Point], LogCurves]:
        if self._fixed_times:
            return super()._compiled_log_curves()
        weights_at, parts = compiled(self.weights), list(map(log_curves, self.laws))

        def curves_at(point: Point) -> LogCurves:
            curves = [part(point) for part in parts]
            pairs = list(zip(map(np.log, weights_at(point)), curves, strict=True))
            return LogCurves(
                lambda times: np.logaddexp.reduce([w + part.logsf(times) for w, part in pairs]),
                lambda times: np.logaddexp.reduce([w + part.logpdf(times) for w, part in pairs]),
                kinks=frozenset().union(*(part.kinks for part in curves)),
            )

        return curves_at

    def _mixed(self, function: str, points: Array) -> Array:
        """The weighted sum of a numeric method of the parts, such as `_sf`."""
        return np.sum([float(w) * getattr(law, function)(points) for w, law in self._parts], axis=0)

    def _lst(self, points: Array) -> Array:
        return self._mixed("_lst", points)

    def _cdf(self, times: Array) -> Array:
        return self._mixed("_cdf", times)

    def _sf(self, times: Array) -> Array:
        return self._mixed("_sf", times)

    def _pdf(self, times: Array) -> Array:
        return self._mixed("_pdf", times)

    def _sf_to_integrate(self, times: Array) -> Array:
        return self._mixed("_sf_to_integrate", times)

    def _pdf_to_integrate(self, times: Array) -> Array:
        return self._mixed("_pdf_to_integrate", times)

    def _spread(self, centre: float) -> float:
        parts = ((float(w), float(law.var()), float(law.mean())) for w, law in self._parts)
        return sum(w * (variance + (mean - centre) ** 2) for w, variance, mean in parts)

    def _log_mixed(self, function: str, times: Array) -> Array:
        """The logarithm of that sum, from a method that gives logarithms."""
        logs = [math.log(w) + getattr(law, function)(times) for w, law in self._parts]
        return scipy.special.logsumexp(logs, axis=0)

    def _logsf(self, times: Array) -> Array:
        plain = super()._logsf(times)
        return np.where(plain < LOG_SMALLEST, self._log_mixed("_logsf", times), plain)

    def _logpdf(self, times: Array) -> Array:
        return self._log_mixed("_logpdf", times)

    def _ppf(self, levels: Array) -> Array:
        found = np.full(len(levels), float(self._longest))
        found[levels < 1] = super()._ppf(levels[levels < 1])
        return found

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        picks = generator.choice(len(self._parts), count, p=[float(w) for w, _ in self._parts])
        times = np.empty(count)
        for i, (_, law) in enumerate(self._parts):
            times[picks == i] = law._sample(int((picks == i).sum()), generator)
        return times

    @cached_property
    def _point_masses(self) -> Mapping[float, float]:
        point_masses: dict[float, float] = {}
        for weight, law in self._parts:
            for time, mass in law._point_masses.items():
                point_masses[time] = point_masses.get(time, 0.0) + float(weight) * mass
        return point_masses

    @property
    def _kinks(self) -> frozenset[float]:
        return frozenset().union(*(law._kinks for _, law in self._parts))

    @cached_property
    def _landmarks(self) -> list[float]:
        return sorted({mark for _, law in self._parts for mark in law._landmarks})

    @cached_property
    def _densities(self) -> Densities:
        mixing = scipy.sparse.vstack(
            [float(w) * scipy.sparse.eye_array(2) for w, _ in self._parts]
        ).tocsr()
        return Combined([law._densities for _, law in self._parts], mixing)
