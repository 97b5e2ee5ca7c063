"""Formulas as equations that can break over lines."""

from __future__ import annotations

import sympy as sp

from flowgraph.algebra.printer import paper_order
from flowgraph.algebra.tex import is_larger, to_tex
from flowgraph.algebra.values import Result
from flowgraph.render.documents.document import Block, Equation, Math, say

# Sizes count the parts of a formula, as `is_larger` does. About a page of formula:
_LONGEST_FORMULA = 1_500
# About one line. A fraction cannot break, so a longer one is given as its two parts.
_LONGEST_FRACTION = 90


def equations(left: str, value: Result, names: dict[sp.Symbol, str] | None = None) -> list[Block]:
    """left = value. A long fraction is given as its two parts, which can break over lines."""
    value = sp.S(value)
    if is_larger(value, _LONGEST_FORMULA):
        return [
            say("The formula for ", Math(left), " is too long to print; the library returns it.")
        ]
    top, bottom = sp.fraction(value) if is_larger(value, _LONGEST_FRACTION) else (value, 1)
    if bottom == 1:
        return [Equation([Math(f"{left} ="), *_breakable(value, names)])]
    return [
        Equation([Math(rf"{left} = \frac{{N}}{{D}}")]),
        Equation([Math("N ="), *_breakable(top, names)]),
        Equation([Math("D ="), *_breakable(bottom, names)]),
    ]


def _summed(expr: sp.Expr, names: dict[sp.Symbol, str] | None) -> list[Math]:
    """The terms of a sum, each with its sign."""
    terms = [to_tex(term, names) for term in (paper_order(expr).args if expr.is_Add else [expr])]
    signed = [f"- {x[1:].lstrip()}" if x.startswith("-") else f"+ {x}" for x in terms[1:]]
    return [Math(term) for term in (terms[0], *signed)]


def _breakable(value: sp.Expr, names: dict[sp.Symbol, str] | None) -> list[Math]:
    """The pieces between which a line may break: terms, even those inside a long product."""
    if not value.is_Mul or not is_larger(value, _LONGEST_FRACTION):
        return _summed(value, names)
    sums = [factor for factor in value.args if factor.is_Add]
    rest = sp.Mul(*(factor for factor in value.args if not factor.is_Add))
    terms = [] if rest == 1 else [Math(to_tex(rest, names))]
    for factor in sums:
        inside = _summed(factor, names)
        inside[0].tex, inside[-1].tex = "(" + inside[0].tex, inside[-1].tex + ")"
        terms += inside
    return terms
