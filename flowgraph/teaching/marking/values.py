"""Formulas as numbers at a few sample points, which is how two of them are compared.

The numbers are decimals with so many digits that neither a tiny term nor cancellation is lost. A
function with no formula, such as a law's transform, is given an arbitrary one.
"""

from __future__ import annotations

import decimal
import math
import random
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import as_transform, canonical_name, law_moment
from flowgraph.algebra.values import exact

# A Decimal for each sample point.
Values: TypeAlias = np.ndarray[Any, Any]

_FEWEST_DIGITS, _NOISE_DIGITS = 60, 8
_PLAIN_POINTS, _TRIES = 3, 24
_TAME = 100  # a point is passed over if a gain there is beyond this power of ten
_LARGEST_EXPONENT = Decimal("1e12")
_NEAR = Decimal("0.005")  # a rounded argument still finds its value in a table
_TABLED = {name: getattr(sp, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_TABLED |= {"erf": sp.erf, "erfc": sp.erfc, "abs": sp.Abs, "gamma": sp.gamma}


def precision(digits: int) -> AbstractContextManager[decimal.Context]:
    """The setting in which all these numbers are worked, whatever the user's own."""
    return decimal.localcontext(decimal.Context(digits, Emin=-(10**15), Emax=10**15))


def vector(numbers: Iterable[Decimal]) -> Values:
    return np.array(list(numbers), dtype=object)


def total(terms: Sequence[Decimal]) -> Decimal:
    """A sum, which is 0 if only the noise of rounding is left."""
    result = sum(terms, Decimal(0))
    noise = max(map(abs, terms), default=result).scaleb(_NOISE_DIGITS - decimal.getcontext().prec)
    return result if abs(result) > noise else Decimal(0)


def exponential(x: Decimal) -> Decimal:
    if abs(x) > _LARGEST_EXPONENT:
        raise OverflowError
    return x.exp()


def logarithm(x: Decimal) -> Decimal:
    if x <= 0:
        raise ArithmeticError
    return x.ln()


def power(base: Decimal, exponent: Decimal) -> Decimal:
    if not exponent:
        return Decimal(1)
    if exponent == exponent.to_integral_value() and abs(exponent) <= 10**6:
        return (1 / base) ** -exponent if exponent < 0 else base**exponent
    return base if not base and exponent > 0 else exponential(exponent * logarithm(base))


def _arbitrary(*seed: object) -> Decimal:
    """A number between 0.15 and 0.85 that depends only on the seed."""
    return Decimal(int(150_000_000 + 700_000_000 * random.Random(repr(seed)).random())).scaleb(-9)


@dataclass
class Function:
    """A function that the graph uses.

    `table` has its true value at some arguments. Elsewhere it is f(1 + ax)/(1 + bx + cx²), if it
    has a `shape` (a, b, c) and an f for each point, `at_zero`. `alone` is what its bare name means.
    """

    shape: list[Decimal] = field(default_factory=list)
    at_zero: list[Decimal] = field(default_factory=list)
    table: list[tuple[Decimal, Decimal]] = field(default_factory=list)
    alone: Values | None = None

    def __call__(self, x: Decimal, point: int) -> Decimal:
        if self.table:
            argument, value = min(self.table, key=lambda row: abs(row[0] - x))
            if abs(argument - x) <= _NEAR * abs(x):
                return value
        if not self.shape:
            raise LookupError
        a, b, c = self.shape
        return self.at_zero[point] * (1 + a * x) / (1 + b * x + c * x * x)


@dataclass(frozen=True)
class _Point:
    """A sample point. The variable s, and the other symbols, are scaled by these powers of ten."""

    seed: int
    of_s: int = 0
    of_others: int = 0


class Samples:
    """Sample points that suit some expressions, and the value there of any expression.

    `known` has the true values of some parts, such as g(0.01) for a Weibull law. `is_real` says
    that no value is complex, and `is_plain` that every part can be typed.
    """

    def __init__(self, exprs: Sequence[sp.Expr], known: Mapping[sp.Expr, Decimal]) -> None:
        self._known = known
        self._begin([_Point(0)], _FEWEST_DIGITS)
        distinct = list(dict.fromkeys(exprs))
        sizes = {point: self._sizes(distinct, point) for point in _candidates(distinct)}
        real = {point: found for point, found in sizes.items() if found is not None}
        tame = [point for point, found in real.items() if max(found, default=0) < _TAME]
        usable = tame if tame[1:] else [x for x in real if not x.of_s] or list(sizes)[:1]
        points = [x for x in usable if not x.of_s][:_PLAIN_POINTS] + [x for x in usable if x.of_s]
        found = [real.get(point) or [0] for point in points]
        repeats = len(exprs) / max(len(distinct), 1)
        spread = 3 * min(repeats * max(map(sum, found)), 100) + 2 * min(max(map(max, found)), 600)
        self._begin(points, _FEWEST_DIGITS + int(spread))

    def _begin(self, points: list[_Point], digits: int) -> None:
        self._points, self.digits = points, digits
        self._cache: dict[sp.Expr, Values] = {}
        self.symbols: dict[sp.Symbol, Values] = {}
        self.functions: dict[str, Function] = {}
        self.calls: dict[str, set[sp.Expr]] = {}
        self.laws: dict[str, str] = {}  # the letter of each transform's law
        self.is_real = self.is_plain = True

    def _sizes(self, exprs: Sequence[sp.Expr], point: _Point) -> list[float] | None:
        """How many powers of ten each value is from 1, or None if one is not a real number."""
        self._begin([point], _FEWEST_DIGITS)
        with precision(self.digits):
            numbers = [self(expr)[0] for expr in exprs]
            parts = [x[0] for expr, x in self._cache.items() if isinstance(expr, sp.exp)]
        return [abs(x.adjusted() + 0.5) for x in numbers + parts if x] if self.is_real else None

    def constant(self, number: Decimal | int) -> Values:
        return vector(Decimal(number) for _ in self._points)

    def arbitrary(self, name: str) -> Values:
        return vector(_arbitrary(name, point.seed) for point in self._points)

    def __call__(self, expr: sp.Expr) -> Values:
        if expr not in self._cache:
            try:
                self._cache[expr] = self._value(expr)
            except ArithmeticError:
                self.is_real = self.is_plain = False
                self._cache[expr] = self.arbitrary(str(expr))
        return self._cache[expr]

    def _value(self, expr: sp.Expr) -> Values:
        if expr.is_Rational:
            return self.constant(Decimal(expr.p) / expr.q)
        if expr.is_Symbol:
            self.symbols[expr] = self._symbol(expr)
            return self.symbols[expr]
        if expr.is_Add:
            return vector(map(total, zip(*map(self, expr.args), strict=True)))
        if expr.is_Mul:
            return math.prod(map(self, expr.args), start=self.constant(1))
        if expr.is_Pow:
            return vector(map(power, self(expr.base), self(expr.exp)))
        if isinstance(expr, sp.exp | sp.log):
            function = exponential if isinstance(expr, sp.exp) else logarithm
            return vector(map(function, self(expr.args[0])))
        if transform := as_transform(expr):
            return self._transform(expr, *transform)
        return self._other(expr)

    def _symbol(self, symbol: sp.Symbol) -> Values:
        if symbol in self._known:
            return self.constant(self._known[symbol])
        name = canonical_name(symbol.name)
        values = self.arbitrary(name) * (-1 if symbol.is_nonpositive else 1)
        if symbol.is_integer:
            return vector((20 * x).to_integral_value() for x in values)
        scales = (point.of_s if name == "s" else point.of_others for point in self._points)
        return vector(map(Decimal.scaleb, values, scales))

    def _transform(self, expr: sp.Expr, unknown: Any, order: int, argument: sp.Expr) -> Values:
        name = unknown.name + "'" * order
        if name not in self.functions:
            at_zero = self.arbitrary(f"{name}(0)")
            if law := getattr(unknown, "law_name", None):
                self.laws[name] = law + "'" * order
                at_zero = (-1) ** order * self(law_moment(law, order))
            a, b, c = (_arbitrary(name, i) for i in range(3))
            self.functions[name] = Function([a, 1 + b, c], list(at_zero))
        function, arguments = self.functions[name], self(argument)
        if expr in self._known:
            function.table.append((arguments[0], self._known[expr]))
        self.calls.setdefault(name, set()).add(expr)
        return vector(function(x, i) for i, x in enumerate(arguments))

    def _other(self, expr: sp.Expr) -> Values:
        """A part that the page cannot work out. It looks sin(θ) and the like up in a table."""
        if expr in (sp.pi, sp.E):
            return self.constant(self._number(expr))
        self.is_plain = False
        if expr in self._known:
            return self.constant(self._known[expr])
        if expr.func in _TABLED.values():
            self._tabulate(expr.func, self(expr.args[0]))
        elif not isinstance(expr, sp.Max | sp.Min | sp.Heaviside | sp.Piecewise):
            self.is_real &= expr != sp.I
            return self.arbitrary(str(expr))
        parts = expr.free_symbols | {x for x in expr.atoms(sp.Function) if as_transform(x)}
        at = ({x: _fraction(self(x)[i]) for x in parts} for i in range(len(self._points)))
        return vector(self._number(expr.xreplace(point)) for point in at)

    def _tabulate(self, used: Any, arguments: Values) -> None:
        """Enter a function in the tables with its kin, since tan may be written as sin/cos."""
        kin = next((x for x in _KIN if used in map(_TABLED.get, x)), ())
        for name in kin:
            rows = self.functions.setdefault(name, Function()).table
            for x in arguments:
                with suppress(ArithmeticError):
                    rows.append((x, self._number(_TABLED[name](_fraction(x), evaluate=False))))

    def _number(self, expr: sp.Expr) -> Decimal:
        number = expr.evalf(self.digits)
        if not (number.is_Float or number.is_Rational):
            raise ArithmeticError
        return +Decimal(str(number))


_KIN = (("sin", "cos", "tan"), ("sinh", "cosh", "tanh"), ("erf", "erfc"), ("abs",), ("gamma",))


def _fraction(x: Decimal) -> sp.Expr:
    if abs(x.adjusted()) > 10 * _TAME:
        raise OverflowError
    return sp.Rational(*x.as_integer_ratio())


def _candidates(exprs: Sequence[sp.Expr]) -> list[_Point]:
    """Points near 1, and others at the scale of the coefficients, where no term hides another."""
    if all(expr.is_number for expr in exprs):
        return [_Point(0)]
    is_rational = all(x.exp.is_Integer for expr in exprs for x in expr.atoms(sp.Pow))
    is_safe = is_rational and not any(expr.has(sp.log) for expr in exprs)
    points = [_Point(seed) for seed in range(_PLAIN_POINTS if is_safe else _TRIES)]
    numbers = {x for expr in exprs for x in exact(expr).atoms(sp.Rational) if x}
    size = round(max((abs(math.log10(abs(x.p)) - math.log10(x.q)) for x in numbers), default=0))
    scales = [(size, size), (-size, -size)] if size > 1 else []
    if any(x.name == "s" for expr in exprs for x in expr.free_symbols):
        scales += [(sign * k, 0) for k in sorted({size + 1, size // 2 + 1}) for sign in (1, -1)]
    return points + [_Point(_TRIES + i, *scale) for i, scale in enumerate(scales)]
