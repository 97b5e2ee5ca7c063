"""What `subs` does: values for symbols, and laws or formulas for unknown transforms.

Everything is matched by name. A law given for G replaces the General law G, its transform g(s)
with its derivatives, and its moments m_G, m2_G and so on.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from flowgraph.algebra.parsing.parser import MAX_POWER
from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import (
    as_transform,
    canonical_name,
    derivative_at,
    law_transform,
    names_in,
    s,
    unknown_functions,
)
from flowgraph.algebra.values import exact, is_inexact, raised
from flowgraph.errors import InputTypeError, ModelError, TooLargeError, located
from flowgraph.laws.arguments import as_law, is_law_like
from flowgraph.laws.base import Law
from flowgraph.laws.expressions.symbolic import LawFunction, LawRef, general_name, weighted
from flowgraph.laws.expressions.time_functions import TimeIntegral, laws_in
from flowgraph.pickles import saved_as_call

_MOMENT = re.compile(r"m([2-9]|[1-9][0-9])?_(\w+)")
# An exact power of more bits than this takes many seconds to work out.
_MAX_POWER_BITS = 10**7


def parameter_name(key: object) -> str:
    """The name that a key of `subs` stands for."""
    name = key if isinstance(key, str) else getattr(key, "name", None)
    if not isinstance(name, str):
        raise InputTypeError(f"a parameter is a name, a symbol or a General law, not {key!r:.60}")
    return canonical_name(name.strip().removesuffix("(s)"))


def unknowns_in(expr: sp.Expr) -> set[str]:
    """The names in `expr` that `subs` can give values to."""
    if expr.is_Rational:
        return set()
    names = {canonical_name(symbol.name) for symbol in expr.free_symbols} - {"s"}
    names |= {getattr(f, "law_name", f.name) for f in unknown_functions(expr)}
    return names.union(*(reference.law._unknowns for reference in expr.atoms(LawRef)))


class Substitution:
    """The mapping given to `subs`. All its values are put in at once; other names are ignored."""

    def __init__(self, mapping: Mapping[Any, Any]) -> None:
        if not isinstance(mapping, Mapping):
            raise InputTypeError(f"subs takes a mapping from names to values, not {mapping!r:.60}")
        self.formulas: dict[str, sp.Expr] = {}
        self.laws: dict[str, Law] = {}  # by the name of the transform, which G and g share
        self._inexact: set[str] = set()
        self._constants: set[str] = set()  # the formulas that were not given as functions of s
        for key, value in mapping.items():
            name = parameter_name(key)
            with located(f"the value of {name}"):
                if is_law_like(value):
                    self._add_law(law_transform(name).name, as_law(value))
                else:
                    self._add_formula(name, value)

    def _add_law(self, name: str, law: Law) -> None:
        self.laws[name] = law
        if law._inexact:
            self._inexact.add(name)

    def _add_formula(self, name: str, value: Any) -> None:
        is_function = isinstance(value, sp.Lambda)
        self.formulas[name] = exact(value(s) if is_function else value)
        if not is_function and "s" not in names_in(self.formulas[name]):
            self._constants.add(name)
        if is_inexact(value):
            self._inexact.add(name)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (self.formulas, self.laws, self._inexact, self._constants)
        return saved_as_call("restored_substitution", *parts)

    def _keys(self, names: Iterable[str]) -> set[str]:
        """The keys of `formulas` and `laws` that apply to some unknowns. G's law applies to m_G."""
        keys = set()
        for name in names:
            moment = _MOMENT.fullmatch(name)
            keys |= {name} & self.formulas.keys()
            for law_name in (name, moment[2]) if moment else (name,):
                keys |= {law_transform(law_name).name} & self.laws.keys()
        return keys

    def touches(self, names: Iterable[str]) -> bool:
        """Whether any of these names gets a value."""
        return bool(self._keys(names))

    def is_inexact(self, names: Iterable[str]) -> bool:
        """Whether any of these names gets a value with floats in it."""
        return bool(self._keys(names) & self._inexact)

    def law(self, name: str) -> Law | None:
        """The law that takes the place of the General law `name`, if any."""
        law = self.laws.get(law_transform(name).name)
        if law is None and name in self.formulas:
            raise InputTypeError(
                f"{name} is a General law, so its value must be a law, such as "
                f"fg.Deterministic({self.formulas[name]})"
            )
        return law

    def into(self, law: Law) -> Law:
        """The law with these values put in."""
        return law._substituted(self)

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        """The expression with these values put in."""
        result = self._walk(expr, {})
        if result is not expr and result.has(sp.nan, sp.zoo):
            raise ModelError(f"these values make {expr} divide by zero")
        return result

    def _walk(self, expr: sp.Expr, done: dict[sp.Expr, sp.Expr]) -> sp.Expr:
        """`_rebuilt`, once for each distinct part. `done` holds the parts so far."""
        if expr not in done:
            done[expr] = self._rebuilt(expr, done)
        return done[expr]

    def _rebuilt(self, expr: sp.Expr, done: dict[sp.Expr, sp.Expr]) -> sp.Expr:
        if isinstance(expr, LawRef):
            return LawRef(expr.law._substituted(self))
        if expr.is_Symbol:
            return expr if expr.is_Dummy else self._symbol(expr)
        if transform := as_transform(expr):
            function, order, point = transform
            self._refuse_mistaken_product(function, order, point)
            return self._transform(function, order, sp.expand(self._walk(point, done)))
        arguments = [self._walk(argument, done) for argument in expr.args]
        if all(new == old for new, old in zip(arguments, expr.args, strict=True)):
            return expr
        result = self._power(expr, *arguments) if expr.is_Pow else expr.func(*arguments)
        if isinstance(result, TimeIntegral) and not result.upper.is_Dummy:
            closed = result.closed()
            return result if closed.has(TimeIntegral) else closed
        in_time = isinstance(result, LawFunction) and result.word in ("cdf", "sf", "pdf")
        if in_time and not result.args[1].is_Dummy and not general_name(result.law):
            return exact(getattr(result.law, result.word)(result.args[1]))
        return result

    def _power(self, old: sp.Pow, base: sp.Expr, power: sp.Expr) -> sp.Expr:
        """The power `old` with a new base and exponent, unless that would take too long."""
        if base.is_Rational and power.is_Rational:
            bits = (max(abs(base.p), base.q).bit_length() - 1) * abs(power)
            if bits > _MAX_POWER_BITS:
                raise TooLargeError(f"these values give {old} millions of digits; round them")
        # A long delay at a complex z, given in floats, would take minutes to multiply out.
        is_high = old.exp.is_Integer and abs(old.exp) > MAX_POWER
        if is_high and base.is_number and not base.is_Rational and self.is_inexact(names_in(old)):
            real, imaginary = sp.Pow(base, old.exp, evaluate=False).evalf(17).as_real_imag()
            return sp.Rational(real) + sp.I * sp.Rational(imaginary)
        return raised(base, power)

    def _refuse_mistaken_product(
        self, function: sp.FunctionClass, order: int, point: sp.Expr
    ) -> None:
        """Refuse a constant for K in K(s + 1), where the user probably meant K*(s + 1).

        A constant may stand for a whole transfer function, such as G(s).
        """
        name = canonical_name(function.name)
        surely_a_function = order or point.is_Symbol or point == 0 or hasattr(function, "law_name")
        if name in self._constants and not surely_a_function:
            inside = to_text(point)
            raise ModelError(
                f"{name}({inside}) was read as a function {name}, but {name} is given a constant; "
                f"for a product write {name}*({inside}), and for a function give {name} a law or "
                "a formula in s"
            )

    def _symbol(self, symbol: sp.Symbol) -> sp.Expr:
        name = canonical_name(symbol.name)
        if name in self.formulas:
            return self.formulas[name]
        moment = _MOMENT.fullmatch(name)
        if moment and (law := self.laws.get(law_transform(moment[2]).name)):
            return law.moment_formula(int(moment[1] or 1))
        if name in self.laws:  # a gain written as the bare name of a transform
            return self.laws[name].lst_formula(s)
        return symbol

    def _transform(self, function: sp.FunctionClass, order: int, point: sp.Expr) -> sp.Expr:
        """The derivative of this order, at a point, of what stands for an unknown transform."""
        name = canonical_name(function.name)
        if law := self.laws.get(name) or self.laws.get(name.lower()):
            if point == 0:
                return (-1) ** order * law.moment_formula(order)
            if order == 0:
                return law.lst_formula(point)
            formula = law.lst_formula(s)
        elif name in self.formulas:
            formula = self.formulas[name]
        else:
            return derivative_at(function, order, point)
        return (-1) ** order * weighted(formula, order, point, laws_in(formula))


def restored_substitution(
    formulas: dict[str, sp.Expr], laws: dict[str, Law], inexact: set[str], constants: set[str]
) -> Substitution:
    """A `Substitution` from the parts that a pickle holds."""
    values = Substitution({})
    values.formulas, values.laws = formulas, laws
    values._inexact, values._constants = inexact, constants
    return values
