"""One typed value, read alone: what is wrong with it, and the names in it.

Each is read once and remembered, so an edit costs only as much as the text that it changed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import sympy as sp

from flowgraph.algebra.symbols import canonical_name, law_transform, unknown_functions
from flowgraph.algebra.values import LARGEST, PROBABILITY_TOLERANCE, exact, is_inexact, quantity
from flowgraph.editor.sketch.effort import TooMuchWorkError, within_limit
from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.graph.branches import read_gain
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.arguments import as_law, is_law_like
from flowgraph.laws.base import Law
from flowgraph.laws.contract import traits
from flowgraph.laws.expressions.substitution import Substitution, unknowns_in
from flowgraph.laws.expressions.symbolic import LawRef

# The keys that hold a formula or a law, and what a message calls each.
AMOUNTS = {
    "gain": "the gain",
    "rate": "the rate",
    "prob": "the probability",
    "law": "the law",
    "reward": "the reward",
    "cost": "the cost",
}
_CALLED = AMOUNTS | {"test_every": "the time between tests"}
_POWERS = {"rate": -1, "prob": 0, "test_every": 1}  # of time

# Pairs of a name and its value. Each stage is for the names that the one before brings in.
Stages = tuple[tuple[tuple[str, Any], ...], ...]


class Reading(NamedTuple):
    """The `names` in a value, and its `fault` if it has one.

    Some names are General `laws`, and some can only be `numbers`. The rest may be transforms.
    """

    names: frozenset[str] = frozenset()
    laws: frozenset[str] = frozenset()
    numbers: frozenset[str] = frozenset()
    fault: FlowGraphError | None = None


def read_value(key: str, value: Any) -> Reading:
    """`key` is one of `AMOUNTS`, "test_every", or "value" for that of a parameter."""
    if isinstance(value, int | float | str):
        return _remembered(key, value)
    if key == "law" and isinstance(value, dict):
        return _of_passage(value)
    return Reading(fault=ModelError(f"expected a number or text, not {value!r:.40}"))


def _of_passage(table: dict[str, Any]) -> Reading:
    """Only its names. The file's reader finds its faults."""
    branches, start = table.get("branches"), table.get("start")
    items = [x for part in (branches, start) if isinstance(part, list) for x in part]
    found = [read_value(k, x[k]) for x in items if isinstance(x, dict) for k in AMOUNTS if k in x]
    return Reading(
        frozenset(name for x in found for name in x.names),
        frozenset(name for x in found for name in x.laws),
        frozenset(name for x in found for name in x.numbers),
    )


def _guarded(work: Callable[[], Reading], value: object) -> Reading:
    try:
        return within_limit(work)
    except FlowGraphError as error:
        return Reading(fault=error.with_traceback(None))
    except Exception:  # SymPy and SciPy fail in many ways on odd text, and the drawing must go on
        return Reading(fault=ModelError(f"cannot work out {value!r:.60}; write it in another way"))


@lru_cache(maxsize=8192, typed=True)
def _remembered(key: str, value: float | str) -> Reading:
    return _guarded(lambda: _read(key, value), value)


def _read(key: str, value: float | str) -> Reading:
    if key == "law" and not isinstance(value, str):
        raise ModelError(f"{value} is not a law; for a fixed time write Deterministic({value})")
    if key == "law" or (key == "value" and is_law_like(value)):
        return _of_law(as_law(value))
    if key == "gain":
        gain, laws, _ = read_gain(value)
        return _of_formula(gain, frozenset(laws.values()), may_be_transform=True)
    if key == "value":
        return _of_formula(exact(value), may_be_transform=True)
    return _of_formula(_checked(key, value))


def _checked(key: str, value: Any) -> sp.Expr:
    """A rate, a probability, a time, a reward or a cost."""
    expr = quantity(value, _CALLED[key], signed=key in ("reward", "cost"), zero=key != "test_every")
    if key == "prob" and expr.is_number and expr > 1 + PROBABILITY_TOLERANCE:
        raise ModelError(f"the probability must be at most 1, not {value}")
    return expr


def _of_law(law: Law) -> Reading:
    found = traits(law)
    names = frozenset(found.unknowns)
    return Reading(names, frozenset(found.transform_laws.values()), names - found.generals)


def _of_formula(
    expr: sp.Expr, laws: frozenset[str] = frozenset(), may_be_transform: bool = False
) -> Reading:
    laws = laws.union(*(_of_law(x.law).laws for x in expr.atoms(LawRef)))
    laws |= {f.law_name for f in unknown_functions(expr) if hasattr(f, "law_name")}
    symbols = {canonical_name(x.name) for x in expr.free_symbols} - {"s"}
    if may_be_transform:  # a bare g is the transform of the law that is given for it
        symbols = {name for name in symbols if law_transform(name).name != name}
    return Reading(frozenset(unknowns_in(expr)) | laws, laws, frozenset(symbols))


@lru_cache(maxsize=4096)
def misfit(key: str, value: float | str, stages: Stages, unit: TimeUnit) -> FlowGraphError | None:
    """What is wrong with a sound value once the values of its names are put in."""
    fault = _guarded(lambda: _read_with(key, value, substitutions(stages), unit), value).fault
    return None if isinstance(fault, TooMuchWorkError) else fault


def substitutions(stages: Stages) -> list[Substitution]:
    return [Substitution(dict(stage)) for stage in stages]


def _read_with(key: str, value: Any, steps: list[Substitution], unit: TimeUnit) -> Reading:
    if key == "law":
        unit.law(reduce(lambda law, step: step.into(law), steps, as_law(value)))
    elif key == "gain":
        # A law's transform can take long to work out, and is left to the solver.
        if not any(step.laws for step in steps) and not read_value(key, value).laws:
            reduce(lambda gain, step: step(gain), steps, read_gain(value)[0])
    else:
        expr = reduce(lambda expr, step: step(expr), steps, _checked(key, value))
        expr = unit.expression(expr, _POWERS.get(key))
        is_decimal = is_inexact(value) or any(step.is_inexact(step.formulas) for step in steps)
        is_float = is_decimal and expr.is_Rational and abs(expr) < LARGEST
        _checked(key, float(expr) if is_float else expr)
    return Reading()
