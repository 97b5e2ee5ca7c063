"""The shortest form found of one expression, from the inside out."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Sequence
from functools import reduce

import sympy as sp

from flowgraph.algebra.build import with_one_exponential, with_plain_decays
from flowgraph.algebra.field import Field, factorised
from flowgraph.algebra.formulas.collecting import Collector, with_signs_outside
from flowgraph.algebra.formulas.signs import with_positive_sums
from flowgraph.algebra.formulas.written import (
    Written,
    cost,
    has_minus,
    is_divisor,
    is_negated,
    pieces,
    size,
)
from flowgraph.algebra.ratio import TOO_LARGE, Ratio
from flowgraph.algebra.symbols import unknown_functions
from flowgraph.errors import TooLargeError

# A larger piece is not cancelled as a whole, nor one that grows past so many terms on the way.
MAX_CANCELLED, _MAX_TERMS = 150, 120
# However a polynomial is collected, each term keeps a symbol and most keep two. So one with more
# terms than this, for each symbol of the form at hand and a few more, is not worth the work.
_MOST_TERMS_PER_SYMBOL, _SLACK = 0.75, 4
# Partial fractions save little, so they are tried only on a fraction at most this much longer.
_PARTIAL_EXCESS = 1.75
# About a third of a second.
_EFFORT = 4_000


class Simplifier:
    """It remembers its results, and stops cancelling once its `effort` is spent.

    Effort is counted in terms of polynomials and not in seconds, so that a formula comes out the
    same on every machine.
    """

    def __init__(self, effort: int = _EFFORT) -> None:
        self._effort = effort
        self._known: dict[sp.Expr, sp.Expr] = {}

    @property
    def is_spent(self) -> bool:
        return self._effort <= 0

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self._known:
            shortest = self._known[expr] = self._shortest(expr)
            self._known.setdefault(shortest, shortest)
        return self._known[expr]

    def _shortest(self, expr: sp.Expr) -> sp.Expr:
        if not (expr.is_Add or expr.is_Mul or expr.is_Pow):
            return with_plain_decays(expr)
        rebuilt = with_one_exponential(expr.func(*map(self, expr.args)))
        forms = [rebuilt, expr]
        if rebuilt.is_Add:
            forms.append(_grouped(rebuilt.args))
            if 1 < len(groups := _by_parameters(rebuilt.args)) < len(rebuilt.args):
                forms.append(sp.Add(*map(self, groups)))
        elif rebuilt.is_Mul:
            forms.append(with_signs_outside(rebuilt))
        if not self.is_spent and size(rebuilt) <= MAX_CANCELLED and _may_cancel(rebuilt):
            forms += self.cancelled_forms(Written(rebuilt, {}))
        return min(forms, key=cost)

    def cancelled_forms(self, written: Written) -> list[sp.Expr]:
        """A formula as one fraction, and as two partial ones; none if those cannot be shorter."""
        length = sum(map(size, written.lines))
        self._effort -= length
        field = Field(written.lines)
        try:
            whole = _multiplied_out(written, field)
        except (TooLargeError, ZeroDivisionError):
            return []
        parts = (factorised(part)[1] for part in (whole.numerator, whole.denominator))
        if (
            sum(len(f) for factors in parts for f, _ in factors)
            > _MOST_TERMS_PER_SYMBOL * length + _SLACK
        ):
            return []
        collector = Collector(field)
        forms = [collector.fraction(whole)]
        if size(forms[0]) <= _PARTIAL_EXCESS * length:
            # A formula with no subtraction keeps its digits in floats, which is worth some length.
            signed = has_minus(forms[0])
            forms += (x for x in collector.partial_fractions(whole) if signed or not has_minus(x))
        self._effort -= collector.work
        return forms


def shortest_form(expr: sp.Expr) -> sp.Expr:
    return with_positive_sums(Written(Simplifier()(expr), {})).expr


def _may_cancel(expr: sp.Expr) -> bool:
    """Whether it has a sum, and something that is written twice or a fraction within a fraction."""
    found = [piece for piece in pieces(expr) if not piece.is_Number]
    if not any(piece.is_Add for piece in found):
        return False
    nested = (is_divisor(x) for piece in found if piece.is_Add for x in pieces(piece))
    return len(set(found)) < len(found) or (not expr.is_Add and any(nested))


def _by_parameters(terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Sums of terms that may cancel: each term joins one that has all of its parameters."""
    groups: dict[frozenset[sp.Expr], list[sp.Expr]] = {}
    names = {term: frozenset(term.free_symbols | unknown_functions(term)) for term in terms}
    for term in sorted(terms, key=lambda term: -len(names[term])):
        home = next((group for group in groups if names[term] <= group), names[term])
        groups.setdefault(home, []).append(term)
    return [sp.Add(*group) for group in groups.values()]


def _grouped(terms: Sequence[sp.Expr]) -> sp.Expr:
    """A sum with the factor that saves most taken out of the terms that have it, and so on."""
    counts = Counter(x for term in terms for x in sp.Mul.make_args(term) if not x.is_Number)
    common = max(counts, key=lambda x: (counts[x] - 1) * size(x), default=None)
    if common is None or counts[common] == 1:
        return sp.Add(*terms)
    inside = [term for term in terms if common in sp.Mul.make_args(term)]
    outside = [term for term in terms if common not in sp.Mul.make_args(term)]
    rests = [sp.Mul(*(x for x in sp.Mul.make_args(term) if x != common)) for term in inside]
    sign = -1 if all(map(is_negated, rests)) else 1
    group = sp.Mul(sign, common, _grouped([sign * rest for rest in rests]))
    return min(sp.Add(*inside), group, key=cost) + _grouped(outside)


def _multiplied_out(written: Written, field: Field) -> Ratio:
    known: dict[sp.Expr, Ratio] = {}

    def ratio(expr: sp.Expr) -> Ratio:
        if expr not in known:
            if expr.is_Add or expr.is_Mul:
                join = operator.add if expr.is_Add else operator.mul
                known[expr] = reduce(lambda a, b: _bounded(join(a, b)), map(ratio, expr.args))
            elif expr.is_Pow and expr.exp.is_Integer:
                known[expr] = _bounded(ratio(expr.base) ** int(expr.exp))
            else:
                known[expr] = field.ratio(expr)
        return known[expr]

    for name, definition in written.where.items():
        known[name] = ratio(definition)
    return ratio(written.expr)


def _bounded(ratio: Ratio) -> Ratio:
    if len(ratio.numerator) + len(ratio.denominator) > _MAX_TERMS:
        raise TooLargeError(TOO_LARGE)
    return ratio
