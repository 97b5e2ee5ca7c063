"""Laws made from data, from other laws, from a Markov chain, or from SciPy."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.field import Field, tidy
from flowgraph.algebra.inverse import inverse_laplace
from flowgraph.algebra.linear import solve
from flowgraph.algebra.series import transform_moments
from flowgraph.algebra.symbols import s
from flowgraph.algebra.values import check_probabilities, exact, is_negative
from flowgraph.errors import InputTypeError, ModelError, SingularError
from flowgraph.laws.base import Law
from flowgraph.laws.parametric import Parametric
from flowgraph.laws.standard import Discrete
from flowgraph.laws.time_functions import TimeFunction, density
from flowgraph.numerics.densities import Combined, Densities
from flowgraph.numerics.markov import Propagator
from flowgraph.numerics.panels import Array

_MAX_CLOSED_ATOMS = 30


def as_law(value: Any) -> Law:
    """One of our laws, from itself, from text such as "Weibull(2, 8)", or from SciPy's."""
    if isinstance(value, Law):
        return value
    if isinstance(value, str):
        from flowgraph.laws.text import parse_law

        return parse_law(value)
    if is_scipy_law(value):
        return SciPyLaw(value)
    raise InputTypeError(
        f"{value!r:.60} is not a law; use one such as fg.Exponential(rate), "
        "fg.Deterministic(value), fg.General(name) or a frozen scipy.stats law"
    )


def is_scipy_law(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("dist", "args", "kwds", "support"))


def sequence(values: Any, what: str) -> list[Any]:
    """A list, tuple, array or matrix row as a list that is not empty."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable | sp.MatrixBase):
        raise InputTypeError(f"{what} must be a list, not {values!r:.60}")
    if not (found := list(values)):
        raise ModelError(f"{what} must not be empty")
    return found


class Empirical(Discrete):
    """Each of the observed times, with equal probability."""

    def __init__(self, samples: Iterable[Any]) -> None:
        given = sequence(samples, "the samples of Empirical")
        times = [self._parameter(time, "sample", zero=True) for time in given]
        if not all(time.is_number for time in times):
            raise ModelError("the samples of Empirical must be numbers; for symbols use Mixture")
        self.samples = tuple(sorted(times, key=float))
        self._arguments = (self.samples,)
        self._masses = {x: sp.Rational(n, len(times)) for x, n in Counter(self.samples).items()}

    def _lst_formula(self, point: sp.Expr) -> sp.Expr:
        return (
            super()._lst_formula(point) if self._closed_density() else Law._lst_formula(self, point)
        )

    def _closed_density(self) -> TimeFunction | None:  # type: ignore[override]
        return super()._closed_density() if len(self._masses) <= _MAX_CLOSED_ATOMS else None


class Mixture(Parametric):
    """One of several laws, picked with the given weights, which sum to 1."""

    def __init__(self, weights: Iterable[Any], laws: Iterable[Any]) -> None:
        given = sequence(weights, "the weights of Mixture")
        self.laws = tuple(map(as_law, sequence(laws, "the laws of Mixture")))
        if len(given) != len(self.laws):
            raise ModelError(f"Mixture has {len(given)} weights for {len(self.laws)} laws")
        values = [self._parameter(weight, "weight", zero=True) for weight in given]
        self.weights = tuple(check_probabilities(values, self._inexact, "the weights of Mixture"))
        self._arguments = (self.weights, self.laws)
        self._inexact = self._inexact or any(law._inexact for law in self.laws)
        self._noise = max(law._noise for law in self.laws)
        self._parts = [(w, law) for w, law in zip(self.weights, self.laws, strict=True) if w != 0]

    def _lst_formula(self, point: sp.Expr) -> sp.Expr:
        return sp.Add(*(w * law._lst_formula(point) for w, law in self._parts))

    def _moment_formula(self, order: int) -> sp.Expr:
        moments = (w * law._moment_formula(order) for w, law in self._parts)
        return sp.Add(*moments) if order else sp.S.One

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        return sp.Add(*(w * law._sf_formula(time) for w, law in self._parts))

    def _closed_density(self) -> TimeFunction:
        return sum((density(law) * w for w, law in self._parts), TimeFunction())

    @property
    def _fixed_times(self) -> frozenset[sp.Expr]:
        return frozenset().union(*(law._fixed_times for _, law in self._parts))

    @property
    def _longest(self) -> sp.Expr:
        return sp.Max(*(law._longest for _, law in self._parts))

    def _mixed(self, function: str, points: Array) -> Array:
        return np.sum([float(w) * getattr(law, function)(points) for w, law in self._parts], axis=0)

    def _lst(self, points: Array) -> Array:
        return self._mixed("_lst", points)

    def _cdf(self, times: Array) -> Array:
        return self._mixed("_cdf", times)

    def _sf(self, times: Array) -> Array:
        return self._mixed("_sf", times)

    def _pdf(self, times: Array) -> Array:
        return self._mixed("_pdf", times)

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


class PhaseType(Parametric):
    """The time until a Markov chain leaves its phases.

    `initial` holds the probabilities of starting in each phase. `generator` is the square matrix
    of rates between them, with minus each phase's total rate on the diagonal.
    """

    def __init__(self, initial: Iterable[Any], generator: Any) -> None:
        start = sequence(initial, "the initial probabilities of PhaseType")
        rows = generator.tolist() if hasattr(generator, "tolist") else generator
        rows = [sequence(row, "a row of PhaseType") for row in sequence(rows, "the generator")]
        if any(len(row) != len(start) for row in [rows, *rows]):
            raise ModelError(f"the generator of PhaseType must be {len(start)} by {len(start)}")
        self.generator = tuple(
            tuple(self._parameter(x, "rate", signed=i == j, zero=True) for j, x in enumerate(row))
            for i, row in enumerate(rows)
        )
        start = [self._parameter(p, "initial probability", zero=True) for p in start]
        what = "the initial probabilities of PhaseType"
        self.initial = tuple(check_probabilities(start, self._inexact, what))
        self._arguments = (self.initial, self.generator)
        self._exits = [tidy(-sp.Add(*row)) for row in self.generator]
        for i, rate in enumerate(self._exits):
            rounding = 1e-12 * abs(self.generator[i][i]) if self._inexact else 0
            if rate.is_number and self.generator[i][i].is_number and -rounding <= rate < 0:
                self._exits[i] = sp.S.Zero
            elif is_negative(rate):
                raise ModelError(f"row {i} of the generator of PhaseType sums to more than 0")
        leaving = {i for i, rate in enumerate(self._exits) if rate != 0}
        for _ in rows:
            leaving |= {
                i for i, row in enumerate(self.generator) if any(row[j] != 0 for j in leaving)
            }
        if stuck := set(range(len(rows))) - leaving:
            raise ModelError(f"PhaseType never ends from phase {min(stuck)}; give it a way out")

    @cached_property
    def _transform(self) -> sp.Expr:
        entries = [x for row in self.generator for x in row]
        field = Field([s, *entries, *self._exits, *self.initial])
        matrix = [
            {j: -field.ratio(x) for j, x in enumerate(row) if x != 0 and i != j}
            for i, row in enumerate(self.generator)
        ]
        exits = [field.ratio(rate) for rate in self._exits]
        for i, row in enumerate(matrix):
            row[i] = field.ratio(s) + exits[i] - sum(row.values(), field.zero)
        try:
            times = solve(field, matrix, exits)
        except SingularError:
            raise ModelError("the generator of PhaseType is singular") from None
        parts = (field.ratio(p) * times[i] for i, p in enumerate(self.initial))
        return field.expression(sum(parts, field.zero))

    def _lst_formula(self, point: sp.Expr) -> sp.Expr:
        return self._transform.subs(s, point)

    def _moment_formula(self, order: int) -> sp.Expr:
        return transform_moments(self._transform, order, {})[order]

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
        return inverse_laplace((1 - self._transform) / s, time, self._inexact)

    def _closed_density(self) -> TimeFunction | None:
        terms = TimeFunction.with_transform(self._transform)
        return terms if all(term.factors == 1 for term in terms.terms) else None

    def _lst(self, points: Array) -> Array:
        matrices = points[:, None, None] * np.eye(len(self.initial)) - np.array(self._values[1])
        return np.linalg.solve(matrices, np.array(self._exits, float)) @ self._values[0]

    @cached_property
    def _chain(self) -> Propagator:
        size = len(self.initial)
        rates = np.zeros((size + 1, size + 1))
        rates[:size, :size], rates[:size, size] = self._values[1], np.array(self._exits, float)
        return Propagator(rates, np.zeros(size + 1))

    def _phases(self, times: Array) -> Array:
        return self._chain(np.array([[*self._values[0], 0.0]]), np.minimum(times, 1e200))

    def _cdf(self, times: Array) -> Array:
        return self._phases(times)[:, -1]

    def _sf(self, times: Array) -> Array:
        return self._phases(times)[:, :-1].sum(axis=1)

    def _pdf(self, times: Array) -> Array:
        return self._phases(times)[:, :-1] @ np.array(self._exits, float)

    def _ppf(self, levels: Array) -> Array:
        return np.where(levels == 1, np.inf, super()._ppf(levels))

    def _typical_time(self) -> float:
        return float(self._moment_formula(1))

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        rates = np.column_stack([self._values[1], np.array(self._exits, float)])
        np.fill_diagonal(rates, 0)
        ladder = rates.cumsum(axis=1)
        phases = generator.choice(len(rates), count, p=self._values[0])
        times = np.zeros(count)
        while (live := np.flatnonzero(phases < len(rates))).size:
            steps = ladder[phases[live]]
            times[live] += generator.exponential(1 / steps[:, -1])
            phases[live] = (steps <= (generator.random(len(live)) * steps[:, -1])[:, None]).sum(1)
        return times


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

    def _ppf(self, levels: Array) -> Array:
        return self._frozen.ppf(levels)

    def _isf(self, levels: Array) -> Array:
        return self._frozen.isf(levels)

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return np.asarray(self._frozen.rvs(count, random_state=generator), float)


class TruncatedNormal(_Frozen):
    """A normal law with parameters mu and sigma, given that it lies between low and high."""

    def __init__(self, mu: Any, sigma: Any, low: Any = 0, high: Any = None) -> None:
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

    def _sf_formula(self, time: sp.Expr) -> sp.Expr:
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

    def _moment_formula(self, order: int) -> sp.Expr:
        value = float(self._densities.moments(order)[order, 0]) if order else 1.0
        return exact(value) if value < np.inf else sp.oo

    @cached_property
    def _point_masses(self) -> Mapping[float, float]:
        if not self._discrete:
            return {}
        low, high = self._frozen.ppf([1e-300, 1 - 1e-16])
        if not high - low < 1e5:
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

    def _isf(self, levels: Array) -> Array:
        # Many of SciPy's laws get isf from ppf, which gives up below 1e-16.
        times = np.array([self._frozen.isf(max(level, 1e-15)) for level in levels])
        for i in np.flatnonzero(levels < 1e-15):
            while times[i] < min(float(self._high), 1e200) and self._tail(times[i]) > levels[i]:
                times[i] = min(2 * times[i] + 1e-300, float(self._high))
        return times

    def _tail(self, time: float) -> float:
        return 0.0 if self._discrete else float(time * self._frozen.pdf(time))
