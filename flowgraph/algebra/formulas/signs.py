"""The signs as an author chooses them: 1/(1 - pq), never -1/(pq - 1).

A sum is turned round if it is negative at a trial point, where every rate, probability and
transform is small and positive. Either way the formula is the same.
"""

from __future__ import annotations

import math
from functools import cache

import sympy as sp

from flowgraph.algebra.formulas.written import Written, is_leaf, is_negated
from flowgraph.algebra.symbols import as_transform

_TRIAL_VALUE = 0.1


def with_positive_sums(written: Written) -> Written:
    @cache
    def trial(expr: sp.Expr) -> float:
        if expr in written.where:
            return trial(written.where[expr])
        if expr.is_Rational:
            return float(expr)
        if expr.is_Add or expr.is_Mul:
            return (sum if expr.is_Add else math.prod)(map(trial, expr.args))
        if expr.is_Pow and expr.exp.is_Integer:  # a product, as it overflows without an error
            base = trial(expr.base)
            return math.prod([base if expr.exp > 0 else 1 / (base or math.nan)] * abs(expr.exp.p))
        transform = as_transform(expr)
        return _TRIAL_VALUE * (-1) ** (transform[1] if transform else 0)

    @cache
    def turned(expr: sp.Expr) -> sp.Expr:
        if is_leaf(expr) or not (expr.is_Add or expr.is_Mul or expr.is_Pow):
            return expr
        if expr.is_Add:
            return sp.Add(*map(turned, expr.args))
        factors, kept, bottom_turned = [], [], False
        for factor in sp.Mul.make_args(expr):
            base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
            if not (base.is_Add and power.is_Integer):
                factors.append(factor)
                kept.append(factor)
                continue
            kept.append(turned(base) ** power)
            if trial(base) < 0 and any(map(is_negated, base.args)):
                factors += [(-1) ** power, (-turned(base)) ** power]
                bottom_turned |= bool(power < 0)
            else:
                factors.append(kept[-1])
        # A top such as 2a - 1 may well be positive, and is no better as -(1 - 2a).
        product = sp.Mul(*factors)
        return sp.Mul(*kept) if is_negated(product) and not bottom_turned else product

    for name in written.where:  # in order, so that no recursion runs deep
        trial(name)
    return written.mapped(turned)
