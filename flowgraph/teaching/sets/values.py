"""Values for a graph's symbols, at which a quiz can ask for its answers as numbers."""

from __future__ import annotations

import random
from fractions import Fraction
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from flowgraph.algebra.symbols import canonical_name, s
from flowgraph.algebra.tex import name_tex, to_tex
from flowgraph.analysis.passage import first_passage
from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.graph.flowgraph import substituted
from flowgraph.graph.model import Model
from flowgraph.laws.expressions.substitution import Substitution
from flowgraph.laws.families.gamma import Erlang
from flowgraph.teaching.sets.arithmetic import Number, Working
from flowgraph.teaching.sets.shapes import pick
from flowgraph.teaching.sets.sheets import Sheet

_TRIES = 30
_WIDE_MARGIN = 0.015  # a slip then changes the gain by three times the tolerance
_WHOLE = ("2", "3", "4", "5")
_LETTER_VALUES = ("2", "3", "4", "-1", "-2", "-3")  # a 1 would hide a missing factor
# Each of these may be a probability. Repairs, by their usual letter, are quicker than failures.
_SMALL, _REPAIR_RATES = ("0.1", "0.2", "0.3", "0.4"), ("1", "2")


class Stated(NamedTuple):
    """The values as equations in LaTeX, and the answers at them. A signal flow has no mean."""

    given: list[str]
    working: Working
    mean: float | None = None


def stated(sheet: Sheet) -> Stated:
    """Simple values at which no step gives 0, and the usual slips show, as far as can be."""
    generator, failure = random.Random(0), "some gain is not a real number, or Δ is 0"
    attempt = _time_at if sheet.is_time else _signal_at
    found: list[tuple[float, Stated, dict[str, object]]] = []
    for _ in range(_TRIES):
        try:
            answers, values = attempt(sheet, generator)
        except FlowGraphError as error:  # such as probabilities that sum to more than 1
            failure = str(error)
            continue
        if answers.working.delta:
            found.append((answers.working.margin(), answers, values))
            if found[-1][0] >= _WIDE_MARGIN or not answers.given:
                break
    if not found:
        raise ModelError(
            f"a quiz needs numbers for answers, and none were found for {sheet.title!r}: "
            f"{failure}. Give the graph's parameters real values"
        )
    _, answers, values = max(found, key=lambda x: x[0])
    if not sheet.is_time:
        return answers
    problem = sheet.problem
    graph = substituted(problem.graph, values)
    return answers._replace(mean=float(first_passage(graph).mean()))


def _number(value: sp.Expr) -> Number:
    if value.is_Rational:
        return Fraction(value.p, value.q)
    if not (value := value.evalf(20)).is_Number or not value.is_finite:
        raise ModelError(f"a path or a loop has the gain {value}")
    return float(value)


def _signal_at(sheet: Sheet, generator: random.Random) -> tuple[Stated, dict[str, object]]:
    """A whole number for each symbol, and for each unknown block such as G(s)."""
    factors, given = sheet.factors, []
    has_s = any(factor.has(s) for factor in factors)
    for sort in (AppliedUndef, sp.Symbol):
        unknowns = sorted({x for factor in factors for x in factor.atoms(sort)}, key=str)
        options = _WHOLE if has_s or any(x.is_positive for x in unknowns) else _LETTER_VALUES
        values = {
            x: sp.Integer(pick(("2", "3") if x == s else options, generator)) for x in unknowns
        }
        factors = [factor.xreplace(values) for factor in factors]
        given += [f"{to_tex(x)} = {value}" for x, value in values.items()]
    return Stated(given, sheet.terms.at(list(map(_number, factors)))), {}


def _time_at(sheet: Sheet, generator: random.Random) -> tuple[Stated, dict[str, object]]:
    """A decimal for each parameter and for s, and an Erlang law for each general one."""
    model, given = sheet.problem.model, []
    transforms = {law: transform for transform, law in model.laws.items()}
    values: dict[str, object] = {}
    for name in sorted(model.unknowns, key=lambda x: x in model.generals):
        if name in model.generals:
            rate = pick(_WHOLE, generator)
            values[name] = Erlang(2, int(rate))
            transform = name_tex(transforms.get(name, name))
            given.append(rf"{transform}(s) = \left(\frac{{{rate}}}{{s + {rate}}}\right)^2")
        else:
            is_repair = canonical_name(name).startswith("mu")
            value = pick(_REPAIR_RATES if is_repair else _SMALL, generator)
            values[name] = sp.Rational(value)
            given.append(f"{name_tex(name)} = {value}")
    Model.of(substituted(sheet.problem.graph, values))  # raises if the values do not suit
    point, put_in = pick(_SMALL, generator), Substitution(values)
    factors = [_number(put_in(x).xreplace({s: sp.Rational(point)})) for x in sheet.factors]
    return Stated([*given, f"s = {point}"], sheet.terms.at(factors)), values
