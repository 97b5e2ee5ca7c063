"""Limits on the work that is done at once, while the user waits.

The parser limits each number and each power, but text that passes can still take minutes to check,
as a product of high powers does. A thread cannot be stopped from outside, so it looks at its own
time whenever it calls a Python function. That is the processor's time, and does not depend on how
busy the machine is.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

import sympy as sp

from flowgraph.errors import TooLargeError

_SECONDS = 2.0
# Of a sum that is multiplied out and factored. Those calls leave Python, and cannot be stopped.
_MOST_TERMS, _HIGHEST_DEGREE = 50_000, 60

_Result = TypeVar("_Result")


class TooMuchWorkError(TooLargeError):
    """The work was given up."""


class _Stop(BaseException):
    """Not an Exception, which SymPy would catch here and there."""


def _too_much() -> TooMuchWorkError:
    return TooMuchWorkError("it takes too long to work out; write it more simply")


def within_limit(work: Callable[[], _Result], seconds: float = _SECONDS) -> _Result:
    """The result of some work, unless it takes too long."""
    due, end = time.monotonic() + seconds, time.thread_time() + seconds
    modules = len(sys.modules)

    def watch(*_: object) -> None:
        nonlocal due, end, modules
        if time.monotonic() < due:  # which is the quicker clock to read
            return
        if len(sys.modules) > modules:  # Loading SciPy is no fault of the text's.
            modules, end = len(sys.modules), time.thread_time() + seconds
        if (left := end - time.thread_time()) < 0:
            raise _Stop
        due = time.monotonic() + left

    before = sys.gettrace()  # of a debugger, or of an outer limit
    sys.settrace(watch)
    try:
        return work()
    except (_Stop, RecursionError):
        raise _too_much() from None
    finally:
        sys.settrace(before)


def require_easy_sum(terms: Iterable[sp.Expr]) -> None:
    """Refuse probabilities whose sum could take long to put in lowest terms."""
    total = sp.Add(*terms)
    degree = _degree(total)
    letters = len(total.free_symbols | total.atoms(sp.Function))
    if degree > _HIGHEST_DEGREE or math.comb(degree + letters, letters) > _MOST_TERMS:
        raise _too_much()


def _degree(expr: sp.Expr) -> int:
    """About the degree of a formula once it is over one denominator."""
    if expr.is_Rational:
        return 0
    if isinstance(expr, sp.exp):  # a power of exp(x), for each term of its argument
        return sum(_height(term.as_coeff_Mul()[0]) for term in sp.Add.make_args(expr.exp))
    if expr.is_Pow:
        return max(1, _degree(expr.base)) * _degree(sp.exp(expr.exp, evaluate=False))
    if not (expr.is_Add or expr.is_Mul):
        return 1
    degrees = map(_degree, expr.args)
    has_fractions = any(power.exp.is_negative for power in expr.atoms(sp.Pow))
    return max(degrees) if expr.is_Add and not has_fractions else sum(degrees)


def _height(number: sp.Rational) -> int:
    return int(max(abs(number.p), number.q))
