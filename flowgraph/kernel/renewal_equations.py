"""The linear equations of the visits to each period, solved in symbols."""

from __future__ import annotations

import sympy as sp

from flowgraph.algebra.field import Field
from flowgraph.algebra.linear import solve


def left_solve(moves: list[tuple[int, int, sp.Expr]], start: list[sp.Expr]) -> list[sp.Expr]:
    """y = start + y K, for the matrix K with the given entries."""
    field = Field([*(weight for _, _, weight in moves), *start])
    matrix = [{i: field.one} for i in range(len(start))]
    for tail, head, weight in moves:
        matrix[head][tail] = matrix[head].get(tail, field.zero) - field.ratio(weight)
    solution = solve(field, matrix, [field.ratio(value) for value in start])
    return [field.expression(solution[i]) for i in range(len(start))]
