"""A model's unit of time, and the conversion to it of text such as "2/yr" and "3 days".

The parser reads a unit's name as a symbol. Here each such symbol becomes its length in the
model's unit. A value's *power* is the power of time that it must have: -1 for a rate.
That is checked by converting a second time, to a unit half as long. A time must then come out twice
as large, a rate half as large, and a plain number the same.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.symbols import canonical_name, with_symbols
from flowgraph.algebra.units import hours_in, in_formulas, unit_named
from flowgraph.algebra.values import Value, exact, is_inexact, with_decimals
from flowgraph.errors import ModelError
from flowgraph.graph.branches import Branch
from flowgraph.laws.contract import after_threshold, traits

if TYPE_CHECKING:
    from flowgraph.laws.base import Law

_KINDS = {-1: "a rate, as in 2/yr", 0: "a plain number", 1: "a time, as in 3 days"}
# The accuracy of a quantile.
_SAME = 1e-6


@dataclass(frozen=True)
class TimeUnit:
    """A model's unit of time. With no `name`, nothing is converted.

    `parameters` are the names that the model declares as its own. They are never read as units.
    """

    name: str | None = None
    parameters: frozenset[str] = frozenset()

    @classmethod
    def of(cls, graph: nx.DiGraph) -> TimeUnit:
        if (name := unit_named(graph.graph.get("unit"))) is None:
            return cls()
        given = graph.graph.get("parameters")
        names = (str(getattr(x, "name", x)) for x in (given if isinstance(given, dict) else ()))
        return cls(name, frozenset(map(canonical_name, names)))

    def among(self, names: Iterable[str]) -> set[str]:
        """Those of some names that are units here."""
        return {x for x in names if self.name and x not in self.parameters and in_formulas(x)}

    def _lengths(self, symbols: Iterable[sp.Symbol], stretch: int = 1) -> dict[str, sp.Expr]:
        """The value of each unit, in a model whose own unit is `stretch` times shorter."""
        lengths = {}
        for name in self.among(symbol.name for symbol in symbols):
            found = in_formulas(name)
            assert found and self.name
            lengths[name] = sp.Rational(found[0] * (stretch / hours_in(self.name)) ** found[1])
        return lengths

    def expression(self, expr: sp.Expr, power: int | None = None) -> sp.Expr:
        """An expression in the model's unit, which is assumed for any term that has none.

        If a `power` is given, each term that has a unit must have that power of time.
        """
        if not self.name or not (lengths := self._lengths(expr.free_symbols)):
            return expr
        if power is not None:
            stretched = self._lengths(expr.free_symbols, 2)
            for term in sp.Add.make_args(expr):
                value = with_symbols(term, lengths)
                if value.is_number and value != 0:
                    _check_power(term, with_symbols(term, stretched) / value, power)
        return with_symbols(expr, lengths)

    def value(self, given: Value, power: int | None = None) -> Value:
        """A user's value, which is left as it is if it has no unit."""
        if not self.name or not isinstance(given, str | sp.Expr):
            return given
        if (converted := self.expression(expr := exact(given), power)) == expr:
            return given
        return with_decimals(converted) if is_inexact(given) else converted

    def times(self, given: Any) -> Any:
        """A time or a list of them, with floats in place of text that has a unit."""
        if isinstance(given, list | tuple) and self.name:
            return list(map(self.times, given))
        time = self.value(given, 1)
        return float(sp.S(time)) if time is not given and sp.S(time).is_number else time

    def law(self, law: Law) -> Law:
        """A law in the model's unit, after a check that its units make it a time."""
        threshold, law_after = after_threshold(law)
        if law_after is not law:  # either may have a unit where the other has none
            self.expression(threshold, 1)
            self.law(law_after)
            lengths = self._lengths(law.free_symbols)
            return law.subs(lengths) if lengths else law
        if (own := traits(law).unit) and self.name and own != self.name:
            raise ModelError(
                f"its law is a passage in {own}, but this model is in {self.name}; give both the "
                "same unit"
            )
        if not (lengths := self._lengths(law.free_symbols)):
            return law
        converted = law.subs(lengths)
        if not traits(converted).unknowns:
            # In a unit half as long, every time must be twice the number.
            longer = law.subs(self._lengths(law.free_symbols, 2))
            if not math.isclose(longer.ppf(0.75), 2 * converted.ppf(0.75), rel_tol=_SAME):
                raise ModelError(
                    f"the units in {law} do not make a time. Give a unit to each time and rate in "
                    "it, and to nothing else; for a mean time write mean=, as in "
                    "Exponential(mean=3 days)"
                )
        return converted

    def branch(self, branch: Branch) -> Branch:
        """A branch in the model's unit, after a check of the units of its rate and prob."""
        for value, power in ((branch.rate, -1), (branch.prob, 0)):
            if value is not None:
                self.expression(value, power)
        return branch.mapped(self.expression, self.law(branch.law) if branch.law else None)

    def to_the(self, power: int) -> str:
        """How a result's unit is written: "h", "h²" or "per h". It is empty if there is none."""
        forms = {1: f"{self.name}", 2: f"{self.name}²", -1: f"per {self.name}"}
        return forms.get(power, "") if self.name else ""


def _check_power(term: sp.Expr, ratio: sp.Expr, power: int) -> None:
    """`ratio` is the factor by which the term grows in a unit half as long: 1 if it has no unit."""
    if ratio in (1, sp.Integer(2) ** power):
        return
    message = f"{to_text(term)} must be {_KINDS[power]}"
    if power == -1 and ratio == 2:
        message += f"; for a mean time write 1/({to_text(term)})"
    raise ModelError(message)
