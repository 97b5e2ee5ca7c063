"""All that the page needs for marking, worked out beforehand. `types.js` describes it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.analysis.problem import Problem
from flowgraph.engine.mason import Route
from flowgraph.errors import ModelError
from flowgraph.graph.terminals import resolve_source, resolve_target
from flowgraph.render.diagrams.labels import printable
from flowgraph.teaching.marking.mean import Mean
from flowgraph.teaching.marking.reading import Names
from flowgraph.teaching.marking.sheet import Sheet, Valuation
from flowgraph.teaching.marking.slips import Slip
from flowgraph.teaching.marking.solution import REMINDERS
from flowgraph.teaching.marking.spelling import RAISED, RULES, TOKEN
from flowgraph.teaching.marking.values import Function, precision
from flowgraph.teaching.marking.verdict import Target
from flowgraph.teaching.notation import loop_groups

# The page is told of every single slip, and of so many pairs of slips, each at so many points.
_MOST_PAIRS, _MOST_PAIRS_OF_A_PART, _POINTS_OF_A_PAIR = 1_000, 150, 2


def scheme_of(graph: nx.DiGraph) -> dict[str, Any]:
    """The marking scheme of a graph, ready for JSON."""
    sheet = Sheet(Problem.of(graph, None, None))
    if not sheet.value.samples.is_real:
        raise ModelError(
            "a practice page marks only real gains; write a symbol, such as j, for the "
            "imaginary unit, or mark the answers with check_solution"
        )
    gains, result, node = sheet.graph, sheet.result, sheet.place
    branch = {edge: i for i, edge in enumerate(sheet.gains)}
    loop = {id(x): i for i, x in enumerate(result.loops)}
    slips: dict[Slip, int] = {}

    def route(x: Route, gain: Iterable[object]) -> dict[str, Any]:
        places = {"nodes": [node[n] for n in x.nodes], "branches": [branch[b] for b in x.branches]}
        return places | {"gain": _texts(gain)}

    with precision(sheet.digits):
        cofactors = map(sheet.cofactor, range(len(result.paths)))
        formulas = {
            "names": _names(sheet.names, sheet.value),
            "delta": _target(sheet.delta, slips, _MOST_PAIRS_OF_A_PART),
            "cofactors": [_target(x, slips, _MOST_PAIRS_OF_A_PART) for x in cofactors],
            "gain": _target(sheet.gain, slips, _MOST_PAIRS),
        }
    mean = None if sheet.problem.passage is None else _mean(Mean(sheet), slips)
    shown = sheet.names.shown + (mean["names"]["shown"] if mean else [])
    return formulas | {
        "nodes": list(map(printable, gains)),
        "branches": [{"tail": node[a], "head": node[b], "key": str(k)} for a, b, k in branch],
        "sources": [node[x] for x in resolve_source(gains, None)],
        "targets": [node[x] for x in resolve_target(gains, None)],
        "paths": list(map(route, result.paths, (gain for _, gain in sheet.working.paths))),
        "loops": list(map(route, result.loops, (gain for _, gain in sheet.working.loops))),
        "groups": [[loop[id(x)] for x in group] for group in loop_groups(result) if group[1:]],
        "hasMean": mean is not None,
        "mean": mean,
        "symbols": [x.removesuffix("...)") for x in dict.fromkeys(shown)],
        "slips": [[x.kind, x.text, list(x.paths), list(x.loops)] for x in slips],
        "reminders": REMINDERS,
        "spelling": {"raised": _rules(RAISED), "rules": _rules(RULES), "token": TOKEN},
    }


def _texts(numbers: Iterable[object]) -> list[str]:
    return list(map(str, numbers))


def _rules(rules: list[tuple[str, str]]) -> list[list[str]]:
    """The rules with their replacements as JavaScript writes them."""

    def replacement(text: str) -> str:
        return re.sub(r"\\g<(\d)>", r"$\1", text.replace(r"\g<0>", "$&")).replace("\\\\", "\\")

    return [[pattern, replacement(text)] for pattern, text in rules]


def _function(function: Function) -> dict[str, Any]:
    return {
        "shape": _texts(function.shape),
        "atZero": _texts(function.at_zero),
        "table": list(map(_texts, function.table)),
        "alone": None if function.alone is None else _texts(function.alone),
    }


def _names(names: Names, value: Valuation) -> dict[str, Any]:
    return {
        "own": {name: _texts(x) for name, x in names.own.items()},
        "lessons": {name: _texts(x) for name, x in names.lessons.items() if x is not None},
        "functions": {name: _function(x) for name, x in names.functions.items()},
        "shown": names.shown,
        "digits": value.digits,
        "pi": str(value(sp.pi)[0]),
    }


def _target(target: Target, slips: dict[Slip, int], most_pairs: int) -> dict[str, Any]:
    """A target, with its slips as places in `slips`, to which new ones are added."""
    return {
        "rights": list(map(_texts, target.rights)),
        "tolerance": str(target.tolerance),
        "outcomes": [
            [
                [slips.setdefault(slip, len(slips)) for slip in made],
                _texts(values[:_POINTS_OF_A_PAIR] if made[1:] else values),
            ]
            for made, values in target.singles + target.pairs[:most_pairs]
        ],
    }


def _mean(mean: Mean, slips: dict[Slip, int]) -> dict[str, Any] | None:
    if mean.is_infinite:
        return None
    with precision(mean.digits):
        target = _target(mean.target, slips, _MOST_PAIRS_OF_A_PART)
        return {"names": _names(mean.names, mean.value), "target": target}
