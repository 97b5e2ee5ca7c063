"""Expressions as quick functions of their parameters, for work that evaluates them very often."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import TypeAlias

import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import canonical_name
from flowgraph.algebra.values import to_number

# A number for each parameter, by name.
Point: TypeAlias = Mapping[str, float]


def compiled(exprs: Sequence[sp.Expr]) -> Callable[[Point], list[float]]:
    """Their values at a point. Where one is undefined it is nan or infinite, as in NumPy."""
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
