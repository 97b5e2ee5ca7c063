"""Formulas whose shape alone shows them to be the transform of a time.

Sums and products of such transforms are transforms too, as they mix times and add them. The
pieces are delays, gamma stages, the transforms of laws, and the papers' (1 - g(s))/s.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.algebra.symbols import as_transform, s
from flowgraph.laws.symbolic import lst_of

# Formulas that must all be above zero; or None, where the shape tells nothing.
Conditions = tuple[sp.Expr, ...] | None


@lru_cache(maxsize=4096)
def transform_conditions(gain: sp.Expr) -> Conditions:
    """What makes a gain the transform of a time, times a weight. It is enough, but not needed."""
    weight, shape = gain.as_independent(s, as_Add=False)
    if s not in shape.free_symbols:
        return (gain,)
    if shape.is_Add:
        return _joined([(weight,), *map(transform_conditions, shape.args)])
    powers = dict(_base_and_power(factor) for factor in sp.Mul.make_args(shape))
    if len(powers) < len(sp.Mul.make_args(shape)):
        return None
    found: list[Conditions] = [(weight,)]
    for base in [base for base in powers if base.is_Add]:
        for point in [x for x in powers if powers[x].is_negative and _linear(x)]:
            if powers[base].is_Integer and powers[base] > 0 and (held := _survival(base, point)):
                found.append(held)
                powers[point] += powers[base]
                powers[base] = sp.S.Zero
    return _joined([*found, *(_factor(base, power) for base, power in powers.items() if power)])


def _base_and_power(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    return (factor.base, factor.exp) if factor.is_Pow else (factor, sp.S.One)


def _joined(parts: Iterable[Conditions]) -> Conditions:
    found: dict[sp.Expr, None] = {}
    for part in parts:
        if part is None:
            return None
        found |= dict.fromkeys(part)
    return tuple(found)


def _linear(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(a, b) for a·s + b."""
    if not expr.is_polynomial(s) or s in (slope := expr.diff(s)).free_symbols:
        return None
    return slope, expr.xreplace({s: sp.S.Zero})


def _rising(point: sp.Expr) -> Conditions:
    """What keeps a·s + b above zero for every s > 0."""
    if (line := _linear(point)) is None:
        return None
    return line if line[1] != 0 else line[:1]


def _point_of(factor: sp.Expr) -> sp.Expr | None:
    """x, for the transform of a law at x."""
    if isinstance(factor, sp.exp):
        return -factor.args[0]
    if isinstance(factor, lst_of):
        return factor.args[1] if factor.args[2] == 0 else None
    unknown = as_transform(factor)
    return unknown[2] if unknown and unknown[1] == 0 else None


def _factor(base: sp.Expr, power: sp.Expr) -> Conditions:
    if s in power.free_symbols:
        return None
    if line := _linear(base):
        return *line, -power
    top, bottom = base.as_numer_denom()
    if s not in top.free_symbols and (line := _linear(bottom)):
        return top, *line, power
    if not (power.is_Integer and power > 0):
        return None
    if base.is_Add:
        return transform_conditions(base)
    return None if (point := _point_of(base)) is None else _rising(point)


def _survival(complement: sp.Expr, point: sp.Expr) -> Conditions:
    """For (1 - g(x))/x, which is the transform of the probability that a time is not yet over."""
    found = [_rising(point)]
    for factor in sp.Mul.make_args(1 - complement):
        if (argument := _point_of(factor)) is None:
            return None
        if s in (stretch := tidy(argument / point)).free_symbols:
            return None
        found.append((stretch,))
    return _joined(found)
