"""Linear equations as a signal flow graph: y = a*x + b*z gives the branches x → y and z → y."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from flowgraph.algebra.symbols import canonical_name, names_in, symbols_by_name, with_symbols
from flowgraph.algebra.values import exact, is_inexact, with_decimals
from flowgraph.errors import ModelError, located
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.graph.terminals import Source


class _Equation(NamedTuple):
    signal: str  # the left side
    right: sp.Expr
    inexact: bool  # whether it was written with decimals


def read_equations(
    given: Sequence[str | sp.Equality], reading: GraphBeingRead, source: Source
) -> None:
    """Add a node for each signal, and a branch for each term of each equation."""
    equations = []
    for number, equation in enumerate(given, 1):
        with located(reading.where(f"equation {number}")):
            equations.append(_parsed(equation))
    symbols = symbols_by_name(symbol for x in equations for symbol in x.right.free_symbols)
    defined_by: dict[str, int] = {}
    for number, (name, _, _) in enumerate(equations, 1):
        defined_by.setdefault(name, number)
    inputs = [name for name in _input_names(equations, source) if name not in defined_by]
    signals = {name: symbols.get(name, sp.Symbol(name)) for name in (*inputs, *defined_by)}
    reading.graph.add_nodes_from(signals)

    for number, (name, right, inexact) in enumerate(equations, 1):
        place = f"equation {number}"
        with reading.noting_errors(place):
            if defined_by[name] != number:
                raise ModelError(f"{name} is already defined by equation {defined_by[name]}")
            for tail, gain in _gains(with_symbols(right, symbols), signals).items():
                reading.add_branch(
                    place, tail, name, {"gain": with_decimals(gain) if inexact else gain}
                )


def _parsed(equation: str | sp.Equality) -> _Equation:
    sides = equation.args if isinstance(equation, sp.Equality) else str(equation).split("=")
    if len(sides) != 2 or not (left := exact(sides[0])).is_Symbol:
        raise ModelError("write one signal, '=', and a sum of gains times signals")
    return _Equation(canonical_name(left.name), exact(sides[1]), is_inexact(sides[1]))


def _input_names(equations: Sequence[_Equation], source: Source) -> list[str]:
    """Signals that need no equation: the source, and any symbol that is a term by itself."""
    sources = list(source) if isinstance(source, Mapping) else [] if source is None else [source]
    terms = (term.as_coeff_Mul()[1] for x in equations for term in sp.Add.make_args(x.right))
    lone = [term for term in terms if term.is_Symbol]
    return [canonical_name(getattr(x, "name", str(x))) for x in (*sources, *lone)]


def _gains(right: sp.Expr, signals: Mapping[str, sp.Symbol]) -> dict[str, sp.Expr]:
    """The coefficient of each signal in a right side, which must be linear in them."""
    present = {name: signals[name] for name in sorted(names_in(right) & signals.keys())}
    gains = {name: right.diff(symbol) for name, symbol in present.items()}
    for name, gain in gains.items():
        if gain.free_symbols & set(present.values()):
            raise ModelError(f"it is not linear in {name}")
    if (rest := right.xreplace(dict.fromkeys(present.values(), sp.S.Zero))) != 0:
        raise ModelError(
            f"the term {rest} has no signal in it; if it holds the input, name that as source="
        )
    return gains
