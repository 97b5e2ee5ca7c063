"""Linear equations as a signal flow graph: y = a*x + b*z gives the branches x → y and z → y."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from flowgraph.algebra.symbols import canonical_name, names_in, symbols_by_name, with_symbols
from flowgraph.algebra.values import exact, is_inexact, with_decimals
from flowgraph.errors import ModelError, located
from flowgraph.formats.reading import GraphBeingRead


def read_equations(equations: Sequence[Any], reading: GraphBeingRead, source: Any) -> None:
    """The signals are the left sides, the source, and any symbol that is a term by itself."""
    sides = []
    for number, equation in enumerate(equations, 1):
        with located(reading.where(f"equation {number}")):
            given = equation.args if isinstance(equation, sp.Equality) else str(equation).split("=")
            if len(given) != 2 or not (left := exact(given[0])).is_Symbol:
                raise ModelError("write one signal, '=', and a sum of gains times signals")
            sides.append((canonical_name(left.name), exact(given[1]), is_inexact(given[1])))
    chosen = symbols_by_name(symbol for _, right, _ in sides for symbol in right.free_symbols)
    defined: dict[str, int] = {}
    for number, (name, _, _) in enumerate(sides, 1):
        defined.setdefault(name, number)
    inputs = list(source) if isinstance(source, Mapping) else [] if source is None else [source]
    lone = (term.as_coeff_Mul()[1] for _, right, _ in sides for term in sp.Add.make_args(right))
    names = [
        canonical_name(getattr(x, "name", str(x)))
        for x in (*inputs, *(x for x in lone if x.is_Symbol))
    ]
    signals = {
        name: chosen.get(name, sp.Symbol(name))
        for name in (*(x for x in names if x not in defined), *defined)
    }
    reading.graph.add_nodes_from(signals)

    for number, (name, right, inexact) in enumerate(sides, 1):
        with reading.noting_errors(f"equation {number}"):
            if defined[name] != number:
                raise ModelError(f"{name} is already defined by equation {defined[name]}")
            right = with_symbols(right, chosen)
            mentioned = sorted(names_in(right) & signals.keys())
            present = {x: signals[x] for x in mentioned}
            gains = {x: right.diff(symbol) for x, symbol in present.items()}
            for other, gain in gains.items():
                if gain.free_symbols & set(present.values()):
                    raise ModelError(f"it is not linear in {other}")
            if (rest := right.xreplace(dict.fromkeys(present.values(), sp.S.Zero))) != 0:
                raise ModelError(
                    f"the term {rest} has no signal in it; if it holds the input, name that as "
                    "source="
                )
            for other, gain in gains.items():
                reading.add_branch(
                    f"equation {number}",
                    other,
                    name,
                    {"gain": with_decimals(gain) if inexact else gain},
                )
