"""Expressions as plain text in the parser's own notation."""

from __future__ import annotations

import itertools
import re

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from flowgraph.algebra.symbols import as_transform, canonical_name

# SymPy's ordering of terms is slow, and nobody reads a sum longer than this term by term.
_MAX_SORTED_TERMS = 500
_INDEX = re.compile("[0-9]{1,9}")


def paper_order(expr: sp.Add) -> sp.Add:
    """The terms as a paper has them: s first, 1 - g(s), and Δ from its shortest terms up."""
    terms = expr.as_ordered_terms() if len(expr.args) < _MAX_SORTED_TERMS else list(expr.args)
    if len(terms) < _MAX_SORTED_TERMS and len(set(map(_shape, terms))) < len(terms):
        terms = _by_index(terms)
    if 1 in terms and any(term.as_coeff_Mul()[0] < 0 for term in terms):
        terms.sort(key=lambda term: len(sp.Mul.make_args(term.as_coeff_Mul()[1])) - term.is_Number)
    else:
        bare = all(term.is_Atom for term in terms)  # n + 1, but 1 + a/b
        terms.sort(
            key=lambda term: (
                term.as_coeff_Mul()[0].is_negative,
                not _is_power_of_s(term),
                term != 1 or bare,
            )
        )
    return sp.Add._from_args(terms)


def factor_order(expr: sp.Expr) -> list[sp.Expr]:
    """The factors as a paper has them: G₂ before G₁₀, and s before an integral's own t."""
    factors = expr.as_ordered_factors()
    if len(factors) > 1 and factors[0] == -1 and factors[1].is_Number:  # SymPy splits the sign off
        factors[:2] = [-factors[1]]
    if all(factor.is_Atom for factor in factors):
        factors.sort(key=lambda factor: factor.is_Dummy and len(factor.name) == 1)
    runs = itertools.groupby(factors, lambda factor: type(factor.as_base_exp()[0]) is sp.Add)
    return [factor for _, run in runs for factor in _by_index(list(run))]


def _names(term: sp.Expr) -> list[str]:
    return [x.name for x in term.atoms(sp.Symbol, AppliedUndef)]


def _shape(term: sp.Expr) -> frozenset[str]:
    """The letters of a term, without their indices."""
    return frozenset(_INDEX.sub("", name) for name in _names(term))


def _by_index(terms: list[sp.Expr]) -> list[sp.Expr]:
    """Terms with the same letters side by side, and λ₂ before λ₁₀."""
    first: dict[frozenset[str], int] = {}

    def key(term: sp.Expr) -> tuple[int, list[int]]:
        indices = (int(x) for name in _names(term) for x in _INDEX.findall(name))
        return first.setdefault(_shape(term), len(first)), sorted(indices)

    return sorted(terms, key=key) if len(terms) > 1 else terms


def _is_power_of_s(term: sp.Expr) -> bool:
    return any(
        getattr(factor.as_base_exp()[0], "name", "") == "s" for factor in sp.Mul.make_args(term)
    )


def _is_open_step(piece: sp.Basic) -> bool:
    """Whether it is a step that is 0 at 0, where the parser's step(0) is 1."""
    return isinstance(piece, sp.Heaviside) and piece.args[1] == 0


def with_closed_steps(expr: object) -> object:
    """Each step written as the parser's, so that 1 minus another kind cancels in print."""
    if isinstance(expr, sp.Expr) and expr.has(sp.Heaviside):
        return expr.replace(_is_open_step, lambda x: 1 - sp.Heaviside(-x.args[0], 1))
    return expr


class TextPrinter(StrPrinter):
    """Writes q'(0) for a derivative, and keeps E and I free for use as symbols."""

    _default_settings = StrPrinter._default_settings | {"order": "none"}

    def doprint(self, expr: object) -> str:
        return str(super().doprint(with_closed_steps(expr))).replace("**", "^")

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return canonical_name(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        return super()._print_Add(paper_order(expr), order="none")

    def _print_Mul(self, expr: sp.Mul) -> str:
        return super()._print_Mul(sp.Mul._from_args(factor_order(expr)))

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        if expr.exp.is_Integer and expr.exp < -1:
            return f"1/{self._print(sp.Pow(expr.base, -expr.exp, evaluate=False))}"
        return super()._print_Pow(expr, rational)

    def _print_Subs(self, expr: sp.Expr) -> str:
        if (transform := as_transform(expr)) is None:
            return sp.sstr(expr)
        function, order, point = transform
        return function.name + "'" * order + f"({self._print(point)})"

    _print_Derivative = _print_Subs

    def _print_exp(self, expr: sp.exp) -> str:
        """exp(-T*(s + a)), where SymPy may hold exp(T*(-s - a))."""
        factors = list(sp.Mul.make_args(expr.exp))
        # An integrand must read back in the same form, or its integral would pass for another.
        may_turn = expr.exp.as_coeff_Mul()[0] > 0 and not expr.has(sp.Dummy)
        for i, factor in enumerate(factors if may_turn else ()):
            is_negative = factor.is_Add and all(x.as_coeff_Mul()[0] < 0 for x in factor.args)
            if is_negative and len(factors) > 1:
                factors[i] = -factor
                return f"exp(-{self._print(sp.Mul._from_args(factors))})"
        return f"exp({self._print(expr.exp)})"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, expr: sp.Expr) -> str:
        return "sqrt(-1)"

    def _print_Abs(self, expr: sp.Expr) -> str:
        return f"abs({self._print(expr.args[0])})"

    def _print_Heaviside(self, expr: sp.Expr) -> str:
        if _is_open_step(expr):  # as a part that is printed by itself
            return f"(1 - step({self._print(-expr.args[0])}))"
        return f"step({self._print(expr.args[0])})"

    def _print_LatticeOp(self, expr: sp.Expr) -> str:
        return f"{type(expr).__name__.lower()}({self.stringify(expr.args, ', ')})"

    _print_MinMaxBase = _print_LatticeOp


def to_text(value: object) -> str:
    """An expression or a number as text for people to read."""
    return TextPrinter().doprint(value)
