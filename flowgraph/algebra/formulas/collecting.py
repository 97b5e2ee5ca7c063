"""Polynomials and quotients of them in short forms: with common factors taken out, term by term."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import sympy as sp
from flint import fmpz_mpoly

from flowgraph.algebra.field import Field, coefficients, factorised
from flowgraph.algebra.formulas.written import cost, is_negated, pieces
from flowgraph.algebra.ratio import Ratio
from flowgraph.algebra.symbols import s

# Past this many terms, collecting takes seconds and leaves a formula that nobody reads anyway.
MAX_TERMS = 300
# How many of the commonest variables are tried as a factor 1 - x, and up to how many terms that
# is also compared with taking out x.
_VARIABLES_TRIED, _FEW_TERMS = 4, 6


class Collector:
    """Writes the rational functions of one field."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._known: dict[str, sp.Expr] = {}
        self.work = 0  # the terms of all the polynomials that it has collected

    def fraction(self, ratio: Ratio) -> sp.Expr:
        """One cancelled fraction, with its top and bottom factored and collected."""
        return self._field.expression(ratio, self._collected)

    def partial_fractions(self, ratio: Ratio) -> Iterator[sp.Expr]:
        """The forms q/D + r/(fD) of (qf + r)/(fD), for each sum f that divides the bottom."""
        for factor, _ in factorised(ratio.denominator)[1]:
            if len(factor) > 1:
                whole, rest = divmod(ratio.numerator, factor)
                if not whole.is_zero() and len(rest) < len(ratio.numerator):
                    parts = (Ratio(top, ratio.denominator) for top in (whole * factor, rest))
                    yield sp.Add(*map(self.fraction, parts))

    def _collected(self, polynomial: fmpz_mpoly) -> sp.Expr:
        if not 2 < len(polynomial) <= MAX_TERMS:
            return self._field.expanded(polynomial)
        if (key := str(polynomial)) not in self._known:
            self.work += len(polynomial)
            self._known[key] = min(self._forms(polynomial), key=cost)
        return self._known[key]

    def _forms(self, polynomial: fmpz_mpoly) -> Iterator[sp.Expr]:
        generators = self._field.generators
        counts = Counter(i for powers in polynomial.monoms() for i, n in enumerate(powers) if n)
        if [generators[i] for i in counts if s in generators[i].free_symbols] == [s]:
            # Whoever reads a rational transform looks for the coefficients of the powers of s.
            by_power = coefficients(polynomial, self._field.index[s])
            yield sp.Add(*(self.fraction(Ratio(c)) * s**k for k, c in enumerate(by_power)))
            return
        yield self._field.expanded(polynomial)
        repeated = [i for i, count in counts.most_common(_VARIABLES_TRIED) if count > 1]
        if len(counts) == 1 or not repeated:
            return
        variables = list(map(self._field.context.gen, repeated))
        rests = [polynomial % variables[0]]
        # 1 - x is taken out too, as probabilities so often come in that form.
        if min(polynomial.coeffs()) < 0:
            divisions = (divmod(polynomial, variable - 1) for variable in variables)
            quotient, rest = min(divisions, key=lambda pair: len(pair[0]) + len(pair[1]))
            if len(quotient) + len(rest) < len(polynomial):
                rests.insert(0, rest)
        for rest in rests[: 2 if len(polynomial) <= _FEW_TERMS else 1]:
            if not rest.is_zero():
                yield self._factored(polynomial - rest) + self._factored(rest)

    def _factored(self, polynomial: fmpz_mpoly) -> sp.Expr:
        if len(polynomial) == 1:
            return self._field.expanded(polynomial)
        return with_signs_outside(self.fraction(Ratio(polynomial)))


def collected(field: Field, ratio: Ratio) -> sp.Expr:
    """One cancelled fraction, with its top and bottom factored and collected."""
    return Collector(field).fraction(ratio)


def with_terms_collected(expr: sp.Expr) -> sp.Expr:
    """The same for an expression, unless it has a sum that is too long to collect."""
    if expr.is_Atom or any(len(piece.args) > MAX_TERMS for piece in pieces(expr)):
        return expr
    field = Field([expr])
    return collected(field, field.ratio(expr))


def with_signs_outside(product: sp.Expr) -> sp.Expr:
    """-a(b + c) for a(-b - c)."""
    factors = []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        flips = base.is_Add and power.is_Integer and _reads_negative(base)
        factors += [(-1) ** power, (-base) ** power] if flips else [factor]
    return sp.Mul(*factors)


def _reads_negative(total: sp.Add) -> bool:
    """Whether a sum has more minus signs than not, or as many and is like x - 1."""
    return 2 * sum(map(is_negated, total.args)) + (-1 in total.args) > len(total.args)
