"""One typed value, read alone: what is wrong with it, and the names in it.

Each is read once and remembered, so an edit costs only as much as the text that it changed.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from flowgraph.algebra.symbols import unknown_functions
from flowgraph.algebra.values import exact, quantity
from flowgraph.editor.sketch.effort import within_limit
from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.graph.branches import read_gain
from flowgraph.laws.arguments import as_law, is_law_like
from flowgraph.laws.base import Law
from flowgraph.laws.contract import traits
from flowgraph.laws.expressions.substitution import unknowns_in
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


class Reading(NamedTuple):
    """The `names` in a value, those of them that are General `laws`, and its `fault` if any."""

    names: frozenset[str] = frozenset()
    laws: frozenset[str] = frozenset()
    fault: FlowGraphError | None = None


def read_value(key: str, value: Any) -> Reading:
    """`key` is one of `AMOUNTS`, or "value" for that of a parameter."""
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
        frozenset().union(*(x.names for x in found)), frozenset().union(*(x.laws for x in found))
    )


@lru_cache(maxsize=8192, typed=True)
def _remembered(key: str, value: float | str) -> Reading:
    try:
        return within_limit(lambda: _read(key, value))
    except FlowGraphError as error:
        return Reading(fault=error.with_traceback(None))
    except Exception:  # SymPy and SciPy fail in many ways on odd text, and the drawing must go on
        return Reading(fault=ModelError(f"cannot work out {value!r:.60}; write it in another way"))


def _read(key: str, value: float | str) -> Reading:
    if key == "law" and not isinstance(value, str):
        raise ModelError(f"{value} is not a law; for a fixed time write Deterministic({value})")
    if key == "law" or (key == "value" and is_law_like(value)):
        return _of_law(as_law(value))
    if key == "gain":
        gain, laws, _ = read_gain(value)
        return _of_formula(gain, frozenset(laws.values()))
    if key == "value":
        return _of_formula(exact(value))
    return _of_formula(quantity(value, AMOUNTS[key], signed=key in ("reward", "cost")))


def _of_law(law: Law) -> Reading:
    found = traits(law)
    return Reading(frozenset(found.unknowns), frozenset(found.transform_laws.values()))


def _of_formula(expr: sp.Expr, laws: frozenset[str] = frozenset()) -> Reading:
    laws = laws.union(*(_of_law(x.law).laws for x in expr.atoms(LawRef)))
    laws |= {f.law_name for f in unknown_functions(expr) if hasattr(f, "law_name")}
    return Reading(frozenset(unknowns_in(expr)) | laws, laws)
