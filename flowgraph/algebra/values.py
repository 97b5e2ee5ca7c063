"""What users give for a number, as an exact expression; and exact expressions back as floats.

Inside the package every value is exact: 0.1 is the fraction 1/10. A separate flag, *inexact*,
records that floats were given, and then results with no symbols are returned as floats.

- In: `exact` converts any value. `quantity`, `whole_number`, `check_probabilities`, `sequence` and
  `as_mapping` check arguments too, and call them `what` in an error.
- Out: `to_number` gives one float, and `compiled` a quick function of the parameters.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from sympy.core.evalf import pure_complex

from flowgraph.algebra.field import Field, tidy
from flowgraph.algebra.parsing.parser import has_decimals, parse, parse_constant, rational
from flowgraph.algebra.symbols import canonical_name, names_in
from flowgraph.errors import InputTypeError, ModelError, TooLargeError

# Probabilities in floats may miss a sum of 1 by this much.
PROBABILITY_TOLERANCE = 1e-9
# The largest size of a value. It leaves room for arithmetic within floats.
LARGEST = 1e300
# A longer list would take gigabytes as Python objects.
MAX_ITEMS = 10_000_000

# What users may give for a rate, a probability or a parameter: a number, text or a formula.
Value: TypeAlias = "complex | Fraction | Decimal | str | sp.Expr"
# What they get back: a formula or an exact number, or a float if they gave floats.
Result: TypeAlias = "sp.Expr | float"
# A number for each parameter, by name.
Point: TypeAlias = Mapping[str, float]
# A fraction with a larger denominator is long, and a power by it is rounded to so many digits.
_LONGEST_ROOT, _POWER_DIGITS = 100, 20


def exact(value: Any) -> sp.Expr:
    """A number, text or SymPy expression as an expression with no floats in it."""
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, sp.Expr):
        if value.is_commutative is False:
            raise InputTypeError(
                f"{value!s:.60} is a matrix or does not commute, but the formulas hold for scalars "
                "only; use ordinary symbols, with one node for each component"
            )
        if value.is_Rational or value.is_Symbol:
            return value
        # The limits of an integral may be infinite.
        if value.has(sp.nan, sp.zoo) or (value.has(sp.oo, -sp.oo) and not value.has(sp.Integral)):
            raise ModelError(f"{value} is not finite")
        floats = value.atoms(sp.Float)
        return value.xreplace({x: rational(float(x)) for x in floats}) if floats else value
    if not isinstance(value, bool):
        if isinstance(value, numbers.Rational):
            return sp.Rational(int(value.numerator), int(value.denominator))
        if isinstance(value, numbers.Real | Decimal):
            return rational(float(value))
        if isinstance(value, numbers.Complex):
            return exact(value.real) + sp.I * exact(value.imag)
    raise InputTypeError(
        f"expected a number, text or a SymPy expression, not {type(value).__name__} {value!r:.60}"
    )


def is_inexact(value: Any) -> bool:
    """Whether a value was given with floats, so that results with no symbols are floats too."""
    if isinstance(value, str):
        return has_decimals(value)
    if isinstance(value, sp.Expr):
        return bool(value.has(sp.Float))
    return not isinstance(value, numbers.Rational)


def with_decimals(expr: sp.Expr) -> sp.Expr:
    """Mark an expression as inexact by writing its numbers as floats, where that loses nothing."""
    if expr.is_Rational:
        return sp.Float(expr, 15) if exact(sp.Float(expr, 15)) == expr else expr
    if expr.is_Add or expr.is_Mul or isinstance(expr, sp.exp):
        return expr.func(*(part if part == -1 else with_decimals(part) for part in expr.args))
    if expr.is_Pow:
        return with_decimals(expr.base) ** expr.exp
    return expr


def is_long_fraction(expr: sp.Expr) -> bool:
    """Whether SymPy's exact power with this exponent could run to thousands of digits."""
    return bool(expr.is_Rational and expr.q > _LONGEST_ROOT)


def raised(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base**exponent. A number to the power of a long fraction is rounded, past a float's digits.

    To SymPy 12**1.23456789 is the 10⁸th root of an integer, which it would try to write out.
    """
    if is_long_fraction(exponent):
        number, rest = base.as_coeff_Mul(rational=True)
        if abs(number) not in (0, 1):
            size = sp.Float(abs(number), 2 * _POWER_DIGITS) ** exponent
            return (
                sp.Rational(str(size.evalf(_POWER_DIGITS))) * (sp.sign(number) * rest) ** exponent
            )
    return base**exponent


def put_in(expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The expression with values for some symbols, and its powers formed by `raised`."""
    if expr.is_Atom or isinstance(expr, sp.Derivative | sp.Subs | sp.Integral):
        return expr.subs(values)
    if not expr.free_symbols & values.keys():
        return expr
    parts = [put_in(part, values) for part in expr.args]
    return raised(*parts) if expr.is_Pow else expr.func(*parts)


def to_number(expr: sp.Expr) -> Any:
    """A float, or a complex number, with the precision raised until cancellation is overcome."""
    if expr.is_Rational:
        try:
            return expr.p / expr.q
        except OverflowError:
            return math.inf if expr.p > 0 else -math.inf
    if parts := pure_complex(expr):  # a + b·i, for which evalf is slow
        return complex(*map(to_number, parts))
    value = complex(expr.evalf(17, maxn=2000))
    return value.real if value.imag == 0 else value


def is_negative(expr: sp.Expr) -> bool:
    """Whether an expression is below zero whenever its symbols are above it."""
    if expr.is_Rational:
        return bool(expr.p < 0)
    return _is_negative(expr)


@lru_cache(maxsize=4096)
def _is_negative(expr: sp.Expr) -> bool:
    """A branch is read many times, and with new dummies SymPy would start afresh at each."""
    unsigned = (x for x in expr.free_symbols if not x.is_nonpositive)
    return bool(expr.xreplace({x: sp.Dummy(positive=True) for x in unsigned}).is_negative)


def is_infinite(expr: sp.Expr) -> bool:
    """Whether a value is infinite. An integral up to ∞ is not, nor is a formula with cases."""
    return bool(expr.has(sp.oo) and not expr.has(sp.Integral, sp.Piecewise))


def quantity(
    value: Any, what: str, signed: bool = False, zero: bool = True, may_vanish: bool = True
) -> sp.Expr:
    """A real constant such as a rate, checked as far as its symbols allow.

    It may be negative only if `signed`, and 0 only if `zero`. Unless it `may_vanish`, it must not
    be so small that it rounds to 0 as a float.
    """
    expr = parse_constant(value) if isinstance(value, str) else exact(value)
    if "s" in names_in(expr):
        raise ModelError(f"{what} is {expr}, but s is the transform variable; use another name")
    if expr.is_number and not expr.is_real:
        raise ModelError(f"{what} must be real, not {expr}")
    if not signed and (is_negative(expr) or (expr == 0 and not zero)):
        raise ModelError(f"{what} must be {'zero or more' if zero else 'positive'}, not {value}")
    _check_range(expr, what, may_vanish and zero)
    return expr


def _check_range(expr: sp.Expr, what: str, may_vanish: bool) -> None:
    """Refuse a number that would overflow as a float or, unless it `may_vanish`, round to 0."""
    if not expr.is_number or expr == 0:
        return
    size = abs(to_number(expr))
    if size > LARGEST or (size == 0 and not may_vanish and expr.is_nonzero):
        raise ModelError(
            f"{what} is {expr.evalf(3)}, at the limits of floating point; use another unit"
        )


def whole_number(value: Any, what: str, least: int) -> int:
    """An integer argument, such as a number of units."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | sp.Number):
        raise InputTypeError(f"{what} must be a whole number, not {value!r:.60}")
    if (
        isinstance(value, numbers.Rational)
        and abs(int(value.numerator) // int(value.denominator)) > LARGEST
    ):
        raise TooLargeError(f"{what} is beyond the range of floating point")
    if not math.isfinite(value) or value % 1 != 0 or value < least:
        raise ModelError(f"{what} must be a whole number from {least} up, not {value}")
    return int(float(value))


def check_probabilities(probs: Sequence[sp.Expr], inexact: bool, what: str) -> list[sp.Expr]:
    """Probabilities that sum to 1. Floats are rescaled to do so exactly.

    A sum such as p + q, of several symbols, is taken on trust.
    """
    for prob in probs:
        if is_negative(prob) or (prob.is_number and prob > 1 + PROBABILITY_TOLERANCE):
            raise ModelError(f"{what} must lie between 0 and 1, but one is {_shown(prob, inexact)}")
    total = tidy(sp.Add(*probs))
    if total == 1:
        return list(probs)
    if total.is_number and abs(total - 1) <= (PROBABILITY_TOLERANCE if inexact else 0):
        return [prob / total for prob in probs]
    if could_vanish(1 - total):
        return list(probs)
    raise ModelError(
        f"{what} sum to {_shown(total, inexact)}, not 1; "
        "correct them, or write the last as 1 minus the others"
    )


def could_vanish(expr: sp.Expr) -> bool:
    """Whether expr = 0 could be a constraint that the user has in mind, such as p + q = 1.

    That takes at least two symbols, and terms of both signs.
    """
    if len(expr.free_symbols) < 2:
        return False
    field = Field([expr])
    return len({number > 0 for number in field.ratio(expr).numerator.coeffs()}) > 1


def _shown(expr: sp.Expr, inexact: bool) -> str:
    return f"{to_number(expr):.12g}" if inexact and expr.is_number else str(expr)


def sequence(values: object, what: str) -> list[Any]:
    """A list, tuple, array or matrix row as a list that is not empty."""
    is_scalar = getattr(values, "ndim", None) == 0
    if (
        is_scalar
        or isinstance(values, str | Mapping)
        or not isinstance(values, Iterable | sp.MatrixBase)
    ):
        raise InputTypeError(f"{what} must be a list, not {values!r:.60}")
    if is_too_long(values) or len(found := list(islice(values, MAX_ITEMS + 1))) > MAX_ITEMS:
        raise TooLargeError(f"{what} must have at most {MAX_ITEMS:,} items")
    if not found:
        raise ModelError(f"{what} must not be empty")
    return found


def as_mapping(given: object, what: str, content: str) -> Mapping[Any, Any]:
    """An argument that must be a dict, or behave like one, as a pandas Series does."""
    if isinstance(given, Mapping):
        return given
    if not hasattr(given, "items"):
        raise InputTypeError(f"{what} must be a mapping from {content}, not {given!r:.60}")
    return dict(given.items())


def is_too_long(values: object) -> bool:
    """Whether a collection has more items than we would list. A range may have any number."""
    if isinstance(values, range):
        return bool(values[MAX_ITEMS:])
    return isinstance(values, Sized) and len(values) > MAX_ITEMS


def compiled(exprs: Sequence[sp.Expr]) -> Callable[[Point], list[float]]:
    """A function from a point to the values of the expressions there.

    Where one is undefined its value is nan or infinite, as in NumPy.
    """
    functions = list(map(_compiled, exprs))
    return lambda point: [function(point) for function in functions]


@lru_cache(maxsize=4096)
def _compiled(expr: sp.Expr) -> Callable[[Point], float]:
    if expr.is_Symbol:
        return itemgetter(canonical_name(expr.name))
    if expr.is_number:
        number = to_number(expr)
        return lambda point: number
    symbols = list(expr.free_symbols)
    names = [canonical_name(symbol.name) for symbol in symbols]
    # With `dummify`, no name that a user chose gets into the generated code.
    function = sp.lambdify(symbols, expr, "scipy", dummify=True, docstring_limit=0)
    return lambda point: function(*(np.asarray(point[name])[()] for name in names))
