"""A measure's formula before it is written: its circuits, and what its leaves mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from flowgraph.algebra.field import Field
from flowgraph.algebra.formulas.circuit import Circuit, CircuitBuilder, Operation
from flowgraph.algebra.formulas.collecting import with_terms_collected
from flowgraph.algebra.formulas.naming import set_apart
from flowgraph.algebra.formulas.sharing import with_totals
from flowgraph.algebra.formulas.simplifying import MAX_CANCELLED, shortest_form
from flowgraph.algebra.formulas.writing import MAX_SEARCHED, in_writing, shortest_of
from flowgraph.algebra.formulas.written import Written, cost, has_minus, size
from flowgraph.algebra.ratio import TOO_LARGE
from flowgraph.errors import TooLargeError

# With more operations, only the first style is written, as the search would take too long.
_FEW_OPERATIONS = 250
# The largest single expression that is handed out, and the size from which it is worth seconds to
# try the cancelled form.
_MAX_SIZE, _LONG = 100_000, 20_000
# With so few parameters, terms collect well, and the cancelled form is both quick and short.
_FEW_PARAMETERS = 6
# The search does not make a formula shorter than by about this factor.
_BEST_SAVING = 20
# SymPy recurses through an expression, so it cannot handle one that is nested deeper.
_MAX_DEPTH = 150


class Pivots(Enum):
    """How the pivot of a state is written. Its probabilities sum to 1, so all are equal."""

    EXITS = "the sum of what leaves it, so that nothing is subtracted"
    LOOPS = "1 minus its self-loop, which the papers prefer"
    LITERAL = "likewise, and with no other use of the sum, which may be only assumed"


class Style(NamedTuple):
    pivots: Pivots = Pivots.EXITS
    backwards: bool = False  # the order of states that are equally cheap to remove


@dataclass
class Derivation:
    """`build` gives the formula in a style. The first is the one to compute with."""

    build: Callable[[Style], Circuit]
    # The usual name of some leaves, such as "xi 2"; and those that are too long to go without.
    roles: Mapping[sp.Expr, str] = field(default_factory=dict)
    always_named: Mapping[sp.Expr, str] = field(default_factory=dict)
    # The General law of each transform that is known to be 1 at s = 0.
    laws: Mapping[str, str] = field(default_factory=dict)
    # The formula holds where these are above zero, and where these are zero.
    positive: Sequence[sp.Expr] = ()
    zero: Sequence[sp.Expr] = ()
    # Those of the latter without which the measure is infinite.
    else_infinite: Sequence[sp.Expr] = ()

    @cached_property
    def circuit(self) -> Circuit:
        return self.build(Style())

    @cached_property
    def for_reading(self) -> Written:
        """The shortest form found. Its parts are still dummies."""
        # Where the gains subtract nothing, as plain rates do, the pivots must not either.
        signed = any(map(has_minus, self.circuit.leaves)) or self.zero
        written = self._shortest([Pivots.LOOPS, Pivots.EXITS] if signed else [Pivots.EXITS])
        if not self.else_infinite:
            return written
        sure = sp.And(*(sp.Eq(1 - missing, 1) for missing in self.else_infinite))
        return Written(sp.Piecewise((written.expr, sure), (sp.oo, True)), written.where)

    def _shortest(self, pivots: list[Pivots]) -> Written:
        if len(self.circuit.operations) > _FEW_OPERATIONS:
            styles = [Style(pivots[-1])]
        else:
            styles = [Style(kind, backwards) for kind in pivots for backwards in (True, False)]
        drafts: dict[tuple[Operation | sp.Expr, ...], Written] = {}
        apart: dict[sp.Symbol, sp.Expr] = {}
        totals = [leaf for leaf, role in self.roles.items() if role.startswith("Lambda")]
        for style in styles:
            circuit = self.circuit if style == Style() else self.build(style)
            if (key := (*circuit.operations, *circuit.leaves)) not in drafts:
                leaves, named = set_apart(circuit.leaves, self.always_named)
                drafts[key] = with_totals(in_writing(circuit, leaves), totals)
                apart |= named
        best = shortest_of(list(drafts.values()))
        whole = Written(best.expr, {**apart, **best.where}).in_order()
        return whole.inlined() if whole.expr in whole.where else whole

    def one_expression(self, cancelled: Callable[[], sp.Expr], literal: bool = False) -> sp.Expr:
        """The shorter of this formula with no named part, and the `cancelled` one, if it has it.

        With `literal`, it equals the cancelled one even where probabilities do not sum to 1.
        """
        length = self.circuit.written_out_size()
        forms = []
        if length > _LONG or (length > MAX_CANCELLED and self._has_few_parameters()):
            with suppress(TooLargeError):
                forms.append(with_terms_collected(cancelled()))
        hopeless = forms and length > _BEST_SAVING * size(forms[0])
        if not hopeless and length <= _MAX_SIZE and self.circuit.depth() <= _MAX_DEPTH:
            written = self._shortest([Pivots.LITERAL]) if literal else self.for_reading
            expr = written.inlined().expr
            forms.append(shortest_form(expr) if size(expr) <= MAX_SEARCHED else expr)
        if not forms:
            raise TooLargeError(TOO_LARGE)
        return min(forms, key=cost)

    def _has_few_parameters(self) -> bool:
        return len(Field(self.circuit.leaves).generators) <= _FEW_PARAMETERS


def constant(value: sp.Expr) -> Callable[[Style], Circuit]:
    """The `build` of a measure that needs no elimination."""
    builder = CircuitBuilder()
    circuit = builder.circuit(builder.leaf(value))
    return lambda style: circuit
