"""A formula as it is written: an expression, and the definitions of the parts that it names.

Its *size* is the count of symbols, numbers and function names. Signs and fraction bars are free.
Its *cost* adds what else makes it hard to read: brackets, fractions, signs and names.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

# What a reader pays, in symbols, for a pair of brackets, for a fraction bar, for a fraction inside
# another, and for looking a name up.
_BRACKETS, _BAR, _INNER_BAR, NAME_COST = 0.5, 0.5, 2.0, 2.0
# Deeper fractions are the steps of a recursion, and cost no more than the first.
# A minus sign counts a little. A 1 counts less than a symbol, so μ(1 - p) wins over μ - μp.
_MINUS, _ONE = 0.0625, 0.375
# A term like the one before it, bar its indices, is this much quicker to read. So a sum over
# units keeps its pattern, even where merging one of its terms with another would save a symbol.
_REPEAT, _SHORTEST_PATTERN = 0.25, 4
# The name of a part's dummy, if the part has no meaning of its own.
UNNAMED = "u"


@dataclass(frozen=True)
class Written:
    """`where` maps the symbol of each part to its definition, each before its first use."""

    expr: sp.Expr
    where: Mapping[sp.Symbol, sp.Expr]

    @property
    def lines(self) -> list[sp.Expr]:
        return [*self.where.values(), self.expr]

    @cached_property
    def cost(self) -> float:
        return sum(map(cost, self.lines)) + NAME_COST * len(self.where)

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        """The parameters."""
        return set().union(*(line.free_symbols for line in self.lines)) - self.where.keys()

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> Written:
        """The same change made to every line."""
        return Written(change(self.expr), {name: change(x) for name, x in self.where.items()})

    def in_order(self) -> Written:
        """Only the parts that are needed, each after those that it uses."""
        ordered: dict[sp.Symbol, sp.Expr] = {}
        rank = {name: i for i, name in enumerate(self.where)}

        def used(line: sp.Expr) -> list[sp.Symbol]:
            return sorted(
                (x for x in line.free_symbols if x in rank), key=rank.__getitem__, reverse=True
            )

        pending = used(self.expr)
        while pending:
            name = pending[-1]
            waiting = [] if name in ordered else used(self.where[name])
            if waiting := [other for other in waiting if other not in ordered]:
                pending += waiting
            else:
                ordered[pending.pop()] = self.where[name]
        return Written(self.expr, ordered)

    def inlined(self, names: Collection[sp.Symbol] | None = None) -> Written:
        """With some parts, or all, written out where they are used."""
        values: dict[sp.Symbol, sp.Expr] = {}
        kept: dict[sp.Symbol, sp.Expr] = {}
        for name, definition in self.where.items():
            (values if names is None or name in names else kept)[name] = definition.xreplace(values)
        return Written(self.expr.xreplace(values), kept)


def is_leaf(expr: sp.Expr) -> bool:
    """Whether an expression is read as a whole, as a symbol, a derivative or an integral is."""
    return not expr.args or isinstance(expr, sp.Subs | sp.Derivative | sp.Integral)


def pieces(expr: sp.Expr) -> Iterator[sp.Expr]:
    """The expression and all that is in it, once for each time that it is written."""
    pending = [expr]
    for piece in pending:
        yield piece
        if not is_leaf(piece):
            pending += piece.args


@lru_cache(maxsize=200_000)
def size(expr: sp.Expr) -> int:
    if is_leaf(expr):
        return 1
    free = sp.S.NegativeOne if expr.is_Mul or expr.is_Pow else None
    return bool(expr.is_Function) + sum(size(part) for part in expr.args if part is not free)


def is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.p < 0)


def is_negated(term: sp.Expr) -> bool:
    """Whether a term is written with a minus sign in front."""
    number = term.args[0] if term.is_Mul else term
    return bool(number.is_Rational and number.p < 0)


@lru_cache(maxsize=200_000)
def has_minus(expr: sp.Expr) -> bool:
    """Whether it may cancel in floats. A minus sign inside a function or a power does not count."""
    if expr.is_Add or expr.is_Mul:
        return any(map(has_minus, expr.args))
    return has_minus(expr.base) if expr.is_Pow else is_negated(expr)


def cost(expr: sp.Expr) -> float:
    return size(expr) + _clutter(expr, 0)


@lru_cache(maxsize=200_000)
def _clutter(expr: sp.Expr, depth: int) -> float:
    """`depth` counts the fractions around it, up to 2."""
    if is_leaf(expr):
        return (_ONE - 1) * (expr in (1, -1)) + _MINUS * is_negated(expr)
    if expr.is_Function and all(part.is_Atom for part in expr.args):
        return 1 - len(expr.args)  # G(T) is as quick to read as g(λ)
    if not (expr.is_Mul or expr.is_Pow):
        repeats = _repeated_size(expr.args) if expr.is_Add else 0
        return sum(_clutter(part, depth) for part in expr.args) - _REPEAT * repeats
    factors = [factor for factor in sp.Mul.make_args(expr) if factor is not sp.S.NegativeOne]
    below = [factor for factor in factors if is_divisor(factor)]
    total = (_INNER_BAR if depth == 1 else _BAR) if below else 0
    total += _MINUS * is_negated(expr)
    for level in (below, [factor for factor in factors if factor not in below]):
        for factor in level:
            base, power = factor.args if factor.is_Pow else (factor, 1)
            # The bar itself holds a sum that is the whole top or bottom.
            bare = below and len(level) == 1 and abs(power) == 1
            total += _BRACKETS * (base.is_Add and not bare)
            total += _clutter(base, min(2, depth + bool(below)))
    return total


def _repeated_size(terms: Sequence[sp.Expr]) -> int:
    """The size of the terms that repeat the pattern of another."""
    long = [term for term in terms if size(term) >= _SHORTEST_PATTERN]
    return sum(map(size, long)) - sum({_pattern(term): size(term) for term in long}.values())


@lru_cache(maxsize=200_000)
def _pattern(expr: sp.Expr) -> Hashable:
    name = re.sub("[0-9]+", "", getattr(expr, "name", "") or type(expr).__name__)
    if is_leaf(expr):
        return expr if expr.is_Number else name
    return name, len(expr.args), frozenset(map(_pattern, expr.args))
