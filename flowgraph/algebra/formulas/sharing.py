"""Naming what a formula repeats: whole pieces, some factors of products, some terms of sums.

A sum may also be written as a larger one less the terms that it lacks, as Λ - λ₁ is.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from flowgraph.algebra.formulas.written import (
    NAME_COST,
    UNNAMED,
    Written,
    cost,
    is_divisor,
    is_leaf,
    pieces,
    size,
)
from flowgraph.algebra.symbols import as_transform, derivative_at

# Common parts are sought between every two of at most this many sums, or products.
_MAX_PAIRED = 80
# With fewer terms, a total less one of them is no shorter than the others.
_LONG_SUM = 5

_Arguments = frozenset[sp.Expr]


class _Offer(NamedTuple):
    """A part, what naming it would save, and the pieces that would then be written with it."""

    saving: float
    part: sp.Expr
    users: list[sp.Expr]


def shared(written: Written) -> Written:
    """Name the part that saves most, for as long as one saves anything."""
    while True:
        offer = max(_offers(written), key=lambda offer: offer.saving, default=None)
        if offer is None or offer.saving <= 0:
            return written
        shorter = _accepted(written, offer)
        if shorter.cost >= written.cost:
            return written
        written = shorter


def with_totals(written: Written, totals: Iterable[sp.Expr]) -> Written:
    """Name those of some long sums of parameters that pay, in a formula too large to search."""
    sums = None
    for total in (total for total in totals if len(total.args) >= _LONG_SUM):
        if sums is None:
            long = (
                x for line in written.lines for x in pieces(line) if len(x.args) >= _LONG_SUM - 1
            )
            sums = Counter(
                x for x in long if x.is_Add and not any(y.is_Dummy for y in x.free_symbols)
            )
        if (offer := _offer(total, sums)).saving > 0:
            written, sums = _accepted(written, offer), None
    return written


def _offers(written: Written) -> Iterator[_Offer]:
    counts = Counter(x for line in written.lines for x in pieces(line) if not is_leaf(x))
    for piece, count in counts.items():
        # Sums and products follow below, and of a divisor the base is the part to name.
        if count > 1 and isinstance(piece, sp.Function | sp.Pow) and not is_divisor(piece):
            yield _Offer((count - 1) * cost(piece) - count - NAME_COST, piece, [piece])
    for kind in (sp.Add, sp.Mul):
        family = Counter({piece: count for piece, count in counts.items() if piece.func is kind})
        for arguments in _common_arguments(family, kind is sp.Add):
            part = kind(*arguments)
            if part.func is kind:
                yield _offer(part, family)


def _common_arguments(family: Counter[sp.Expr], with_unions: bool) -> Iterable[_Arguments]:
    """The arguments of each repeated member, and those that any two members have in common."""
    found = {frozenset(piece.args): None for piece, count in family.items() if count > 1}
    members = [frozenset(piece.args) - {sp.S.NegativeOne} for piece in family]
    for first, second in combinations(members[:_MAX_PAIRED], 2):
        if len(common := first & second) > 1:
            found[common] = None
            if with_unions:
                found[first | second] = None
    return found


def _offer(part: sp.Expr, family: Counter[sp.Expr]) -> _Offer:
    arguments = frozenset(part.args)
    whole = sum(map(size, arguments))
    saving, users = -whole - NAME_COST, []
    for piece, count in family.items():
        common = arguments.intersection(piece.args)
        if len(common) == len(arguments) or (len(common) > 1 and part.is_Add):
            kept = sum(map(size, common))
            if (gain := kept - 1 - (whole - kept)) > 0:
                saving += count * gain
                users.append(piece)
    return _Offer(saving, part, users)


def _accepted(written: Written, offer: _Offer) -> Written:
    name, part, users = sp.Dummy(UNNAMED), offer.part, set(offer.users)

    @cache
    def rewritten(expr: sp.Expr) -> sp.Expr:
        if isinstance(expr, sp.Subs) and (transform := as_transform(expr)):
            function, order, point = transform  # so that g'(Λ - λ) stands beside g(Λ - λ)
            return derivative_at(function, order, rewritten(point))
        if is_leaf(expr):
            return expr
        if expr == part:
            return name
        arguments = list(expr.args)
        if expr in users:
            lacking = [-x for x in part.args if x not in arguments]
            arguments = [name, *lacking, *(x for x in arguments if x not in part.args)]
        changed = tuple(map(rewritten, arguments))
        return expr if changed == expr.args else expr.func(*changed)

    result = written.mapped(rewritten)
    return Written(result.expr, {**result.where, name: part}).in_order()
