"""What the editor's forms offer: the families of laws, and a trial value for each parameter."""

from __future__ import annotations

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import sympy as sp

from flowgraph.algebra.parsing.parser import parse
from flowgraph.algebra.symbols import (
    canonical_name,
    is_count,
    names_in,
    s,
    unknown_functions,
    with_symbols,
)
from flowgraph.algebra.tex import name_tex
from flowgraph.editor.sketch import Sketch, read_sketch
from flowgraph.errors import FlowGraphError
from flowgraph.graph.branches import Branch, read_branch
from flowgraph.laws.contract import after_threshold
from flowgraph.render.documents.html import mathml

# Where a law's arguments start, by their names. Most of the laws then have a mean near 8.
_STARTS = {"value": "8", "low": "4", "mode": "8", "high": "12", "mu": "2", "sigma": "0.5"}
_STARTS |= {"k": "2", "shape": "2", "scale": "8", "rate": "0.25"}
_TRIAL_LAW = "Weibull(2, 8)"
_TRIAL_CHANCES = ("0.9", "0.5", "0.4", "0.3", "1/3", "0.25", "0.2", "0.1")
_REPAIR = re.compile(r"mu|nu|rep|rest")


def families() -> dict[str, Any]:
    """Every name of a law, in lower case, and the families whose arguments are single numbers."""
    from flowgraph.laws.catalogue import laws_by_any_name, laws_by_name  # late: they need SciPy

    offered = []
    for family in sorted(laws_by_name().values(), key=lambda law: law.__name__):
        parameters = inspect.signature(family).parameters.values()
        names = [x.name for x in parameters if x.default is x.empty or x.name == "scale"]
        if set(names) <= _STARTS.keys():
            arguments = [{"name": x, "start": _STARTS[x], "whole": x == "k"} for x in names]
            offered.append({"name": family.__name__, "arguments": arguments})
    return {"names": list(laws_by_any_name()), "offered": offered}


def parameter_hints(sketch: Sketch, parameters: list[dict[str, Any]]) -> dict[str, Any]:
    """For each of a picture's parameters: its name as `mathml`, its `range` and a `trial` value.

    The range is "chance", from 0 to 1; "whole"; or "any".
    """
    edges = read_sketch(sketch, build=False).graph.edges(keys=True, data=True)
    branches = [read_branch(*edge) for edge in edges]
    guesses: dict[str, tuple[str, str]] = {}
    for group in _chance_groups(sketch, branches):
        guesses = {name: ("chance", x) for name, x in _trial_chances(group).items()} | guesses
    for name, guess in (*_guesses(branches), *_trial_transforms(branches)):
        guesses.setdefault(name, guess)
    hints = {}
    for parameter in parameters:
        name = parameter["name"]
        span, trial = guesses.get(canonical_name(name), ("any", _trial_by_name(name, "0.4")))
        hints[name] = {
            "mathml": mathml(name_tex(name), False),
            "range": span,
            "trial": _TRIAL_LAW if parameter["law"] else trial,
        }
    return hints


def _chance_groups(sketch: Sketch, branches: list[Branch]) -> list[list[sp.Expr]]:
    """The lists of formulas that must each be probabilities, and add up to 1."""
    groups: dict[Any, list[sp.Expr]] = {}
    for branch in branches:
        if branch.prob is not None:
            groups.setdefault((branch.tail, branch.clock), []).append(branch.prob)
    with suppress(FlowGraphError):
        groups["start"] = [parse(node["start"]) for node in sketch["nodes"] if "start" in node]
    # A coverage shows itself as 1 - c.
    sums = (x for branch in branches for expr in branch.expressions for x in expr.atoms(sp.Add))
    return [*groups.values(), *([x, 1 - x] for x in sums if (1 - x).is_Symbol)]


def _trial_chances(probs: list[sp.Expr]) -> dict[str, str]:
    """One value for all the names in some probabilities, with which they add up to 1."""
    names = sorted(set().union(*map(names_in, probs)))
    if not names:
        return {}
    share = (1 - sp.Add(*(x for x in probs if x.is_Rational))) / len(names)

    def suits(text: str) -> bool:
        values = [with_symbols(x, dict.fromkeys(names, parse(text))) for x in probs]
        return all(x.is_Rational and x > 0 for x in values) and sum(values) == 1

    # Other formulas, such as towers of powers, could take long to work out.
    is_plain = all(x.exp.is_Integer and abs(x.exp) < 99 for p in probs for x in p.atoms(sp.Pow))
    suitable = filter(suits, [*_TRIAL_CHANCES, str(share)] if is_plain else [])
    return dict.fromkeys(names, next(suitable, "0.5"))


def _guesses(branches: list[Branch]) -> Iterator[tuple[str, tuple[str, str]]]:
    """A range and a value for the names in laws and in rates."""
    for branch in branches:
        law = after_threshold(branch.law)[1] if branch.law else None
        for argument, start in _STARTS.items():
            value = getattr(law, argument, None)
            if isinstance(value, sp.Symbol):
                name = canonical_name(value.name)
                trial = _trial_by_name(name, start) if argument == "rate" else start
                yield name, ("whole" if argument == "k" else "any", trial)
        symbols = set() if branch.rate is None else branch.rate.free_symbols
        for symbol in symbols:
            name = canonical_name(symbol.name)
            is_factor = is_count(symbol) and len(symbols) > 1
            yield name, ("whole", "4") if is_factor else ("any", _trial_by_name(name, "0.01"))


def _trial_transforms(branches: list[Branch]) -> Iterator[tuple[str, tuple[str, str]]]:
    """A formula for each unknown transform. Those that leave one node add up to 1 at s = 0."""
    ways = Counter(branch.tail for branch in branches)
    for branch in branches:
        for function in unknown_functions(branch.gain) if branch.gain is not None else ():
            n = ways[branch.tail] if branch.gain == function(s) else 1
            trial = f"1/({n}*(s + 1))" if n > 1 else "1/(s + 1)"
            yield canonical_name(function.name), ("any", trial)


def _trial_by_name(name: str, otherwise: str) -> str:
    """Failures are rare and repairs are quick, as in most models of reliability."""
    name = canonical_name(name).lower()
    if name.startswith(("mttf", "mtbf", "mttr")):
        return "8" if name.startswith("mttr") else "100"
    if name.startswith("lam"):
        return "0.01"
    return "0.5" if _REPAIR.match(name) else otherwise


REQUESTS: dict[str, Callable[..., Any]] = {
    "families": families,
    "parameter_hints": parameter_hints,
}
