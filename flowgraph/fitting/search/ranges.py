"""Coordinates for the parameters, in which every point gives them valid values.

A parameter is positive, unless it is only used where any sign will do. Linear conditions, such as
1 - p - q > 0, give each parameter bounds in terms of the earlier ones, by Fourier-Motzkin
elimination: here 0 < p < 1, and then 0 < q < 1 - p. A coordinate x then stands for the value

    x · width                            with no bounds,
    low + e^x,  or  high - e^-x          with one,
    low + (high - low) / (1 + e^-x)      with two.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import canonical_name, names_in
from flowgraph.algebra.values import Point, compiled
from flowgraph.errors import ModelError
from flowgraph.laws.contract import Limits
from flowgraph.numerics import Array

# How near a value may lie to a bound, as a share of it.
_INSIDE = 1e-13


class _Line(NamedTuple):
    """constant + Σ slope · parameter."""

    constant: float
    slopes: tuple[tuple[str, float], ...] = ()

    def at(self, point: Point) -> float:
        return self.constant + sum(slope * point[name] for name, slope in self.slopes)

    def plus(self, factor: float, other: _Line) -> _Line:
        """self + factor · other."""
        slopes = dict(self.slopes)
        for name, slope in other.slopes:
            slopes[name] = slopes.get(name, 0.0) + factor * slope
        kept = tuple(sorted(item for item in slopes.items() if item[1]))
        return _Line(self.constant + factor * other.constant, kept)


class Ranges:
    """The map between some parameters and their coordinates.

    The `free` parameters have a coordinate each. The `derived` ones follow from those, as q = 1 - p
    does where p and q must sum to 1. `signed` has the width of each that may take either
    sign, as the `slopes` of covariates do.
    """

    def __init__(
        self, names: Collection[str], limits: Limits, slopes: Collection[str] = ()
    ) -> None:
        self.derived = _derived(limits.shares)
        self._derive = compiled(list(self.derived.values()))
        derived = [canonical_name(symbol.name) for symbol in self.derived]
        self.free = sorted(set(names) - set(derived), key=lambda name: (name in slopes, name))
        self.names = [*self.free, *derived]
        positive = [*limits.positive, *(share for group in limits.shares for share in group)]
        conditions = {x.xreplace(self.derived) for x in positive if x.free_symbols}
        self.signed = dict.fromkeys(slopes, 1.0) | _signed(conditions, limits.signed)
        lines = {_Line(0.0, ((name, 1.0),)) for name in self.free if name not in self.signed}
        others = []
        for condition in (x for x in conditions if _may_be_negative(x)):
            lines.update(_linear_factors(condition, slopes))
            others.append(condition)
        self._conditions = compiled(others)
        self._lows: dict[str, list[_Line]] = {}
        self._highs: dict[str, list[_Line]] = {}
        for name in reversed(self.free):
            lines = self._eliminate(name, lines)

    def _eliminate(self, name: str, lines: set[_Line]) -> set[_Line]:
        """Take a parameter's bounds from the conditions "line > 0", and return those left.

        They include that each of its lower bounds is below each of its upper ones.
        """
        lows: list[_Line] = []
        highs: list[_Line] = []
        rest = set()
        for line in sorted(lines):
            if slope := dict(line.slopes).get(name):
                others = _Line(line.constant, tuple(x for x in line.slopes if x[0] != name))
                (lows if slope > 0 else highs).append(_Line(0.0).plus(-1 / slope, others))
            else:
                rest.add(line)
        self._lows[name], self._highs[name] = lows, highs
        return rest | {high.plus(-1, low) for low in lows for high in highs}

    def bounds(self, name: str, point: Point) -> tuple[float, float]:
        """The range of a free parameter, given the earlier ones."""
        low = max((line.at(point) for line in self._lows[name]), default=-math.inf)
        return low, min((line.at(point) for line in self._highs[name]), default=math.inf)

    def values(self, coordinates: Array) -> dict[str, float]:
        """The parameters at some coordinates. An infinite coordinate gives the bound itself."""
        point: dict[str, float] = {}
        for name, x in zip(self.free, coordinates, strict=True):
            low, high = self.bounds(name, point)
            if low == -math.inf and high == math.inf:
                point[name] = x * self.signed[name]
            else:
                point[name] = _bounded_value(x, low, high)
        return point | dict(zip(self.names[len(self.free) :], self._derive(point), strict=True))

    def coordinates(self, given: Point, default: Array, strict: bool = False) -> Array:
        """The coordinates of the values `given`, with the `default` for the other parameters.

        A value out of range keeps the default too, or if `strict` is an error.
        """
        found = default.copy()
        for i, name in enumerate(self.free):
            if name not in given:
                continue
            value = given[name]
            low, high = self.bounds(name, self.values(found))
            if not low <= value <= high:
                if strict:
                    raise ModelError(
                        f"{name} cannot start at {value:g}: its range is {low:g} to {high:g}"
                    )
            elif low == -math.inf and high == math.inf:
                found[i] = value / self.signed[name]
            else:
                found[i] = _bounded_coordinate(value, low, high)
        return found

    def allows(self, point: Point) -> bool:
        """Whether all the conditions hold. The coordinates ensure only the linear ones."""
        return all(value >= 0 for value in self._conditions(point))


def _bounded_value(x: float, low: float, high: float) -> float:
    """The value at a coordinate, where at least one bound is finite."""
    # Rounding must not put a value on its bound, where a row may be impossible.
    margin = _INSIDE if math.isfinite(x) else 0.0
    if high == math.inf:
        return low + max(np.exp(x), margin * abs(low))
    if low == -math.inf:
        return high - max(np.exp(-x), margin * abs(high))
    value = low + (high - low) * scipy.special.expit(x)
    return min(max(value, low + margin * abs(low)), high - margin * abs(high))


def _bounded_coordinate(value: float, low: float, high: float) -> float:
    """The inverse of `_bounded_value`. It is finite even on a bound."""
    least = _INSIDE * (high - low) if high - low < math.inf else np.finfo(float).tiny
    above, below = max(value - low, least), max(high - value, least)
    log_above = np.log(above) if above < math.inf else 0.0
    log_below = np.log(below) if below < math.inf else 0.0
    return log_above - log_below


def _derived(groups: Iterable[tuple[sp.Expr, ...]]) -> dict[sp.Symbol, sp.Expr]:
    """For each group that must sum to 1, its last parameter in terms of the others."""
    found: dict[sp.Symbol, sp.Expr] = {}
    for group in groups:
        excess = sp.Add(*group).xreplace(found) - 1
        if excess.free_symbols:
            excess = sp.cancel(excess)
        if not excess.free_symbols:
            continue
        for symbol in sorted(excess.free_symbols, key=str, reverse=True):
            if (slope := excess.diff(symbol)).is_number:
                solution = sp.expand(symbol - excess / slope)
                found = {x: value.xreplace({symbol: solution}) for x, value in found.items()}
                found[symbol] = solution
                break
        else:
            raise ModelError(
                f"the probabilities {', '.join(map(to_text, group))} must sum to 1; write the "
                "last as 1 minus the others"
            )
    return found


def _signed(positive: Iterable[sp.Expr], signed: Iterable[sp.Expr]) -> dict[str, float]:
    """The parameters that occur only in exponents and in signed sums and products.

    Each has a width: the step that changes such an expression by 1, as 300 does B in exp(B/300).
    """
    others: set[str] = set()
    factors: dict[str, float] = defaultdict(float)

    def visit(expr: sp.Expr, factor: float | None) -> None:
        """`factor` is what multiplies the expression, or None where it must be positive."""
        if expr.is_Symbol and (factor is None or expr.is_nonnegative):
            others.add(canonical_name(expr.name))
        elif expr.is_Symbol and factor:
            name = canonical_name(expr.name)
            factors[name] = max(factors[name], factor)
        elif isinstance(expr, sp.exp):
            visit(expr.args[0], 1.0)
        elif expr.is_Pow:
            visit(expr.base, None)
            visit(expr.exp, 1.0)
        else:
            if factor and expr.is_Mul:
                factor *= abs(math.prod(float(x) for x in expr.args if x.is_number and x.is_real))
            for argument in expr.args:
                visit(argument, factor if expr.is_Add or expr.is_Mul else None)

    for factor, exprs in ((None, positive), (1.0, signed)):
        for expr in exprs:
            visit(expr, factor)
    return {name: 1 / factor for name, factor in factors.items() if name not in others}


def _may_be_negative(expr: sp.Expr) -> bool:
    return expr.has(sp.Add, sp.log) or expr.could_extract_minus_sign()


def _linear_factors(condition: sp.Expr, any_sign: Collection[str]) -> Iterator[_Line]:
    """The linear conditions that a positive expression implies: 1 - c > 0 from 2·(1 - c)·λ."""
    number, product = sp.factor(condition).as_coeff_Mul()
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(product))
    sums = [base for base, power in powers if base.is_Add and power.is_odd]
    mixed = [x for x in sums if len({term.could_extract_minus_sign() for term in x.args}) > 1]
    mixed += [x for x in sums if x not in mixed and not names_in(x).isdisjoint(any_sign)]
    for factor in mixed:
        constant, symbols = factor.as_coeff_Add()[0], list(factor.free_symbols)
        slopes = [factor.diff(symbol) for symbol in symbols]
        # Of several, as in (1 - p)(1 - q), each is taken to be positive near 0.
        sign = float(sp.sign(number if len(mixed) == 1 else constant))
        if sign and all(slope.is_number for slope in slopes):
            names = (names_in(symbol).pop() for symbol in symbols)
            line = _Line(float(constant), tuple(zip(names, map(float, slopes), strict=True)))
            yield _Line(0.0).plus(sign, line)
