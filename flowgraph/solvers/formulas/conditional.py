"""The formula of a measure that has a derivation for each of some regions of the parameters."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import sympy as sp

from flowgraph.algebra.field import tidy
from flowgraph.algebra.formulas.written import Written
from flowgraph.algebra.regions import Cases, Region
from flowgraph.solvers.formulas.derivation import Derivation


def written_by_cases(cases: Cases[Derivation]) -> Written:
    """A part that several cases define alike is named once."""
    if len(cases.items) == 1 and cases.complete:
        return cases.values[0].for_reading
    names: dict[sp.Expr, sp.Symbol] = {}

    def with_shared_names(derivation: Derivation) -> sp.Expr:
        written, renamed = derivation.for_reading, dict[sp.Symbol, sp.Symbol]()
        for name, definition in written.where.items():
            renamed[name] = names.setdefault(definition.xreplace(renamed), name)
        return written.expr.xreplace(renamed)

    expr = cases.map(with_shared_names).piecewise()
    return Written(expr, {name: definition for definition, name in names.items()}).in_order()


def one_expression_by_cases(cases: Cases[Derivation], cancelled: Callable[[], sp.Expr]) -> sp.Expr:
    """As `Derivation.one_expression`. The `cancelled` form covers all the cases."""
    whole = cache(cancelled)

    def within(region: Region, derivation: Derivation) -> sp.Expr:
        return derivation.one_expression(
            lambda: tidy(region.decided(whole())) if region.bounds else whole()
        )

    return cases.map_with_region(within).piecewise()


def assumed_zero(cases: Cases[Derivation]) -> list[sp.Expr]:
    """Such as 1 - p - q, where probabilities are taken to sum to 1."""
    return list(dict.fromkeys(x for derivation in cases.values for x in derivation.zero))
