"""A Summary as plain text, as LaTeX, and as data for JSON."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.tex import SYMBOLS, escaped, is_larger, to_tex
from flowgraph.algebra.values import Result
from flowgraph.analysis.summary import MEANINGS, Summary
from flowgraph.engine.mason import Route
from flowgraph.render.text_tables import text_table

_MOST_ROUTES = 40  # about a screen of paths or loops
_MOST_STATES_NAMED = 8  # in the line "From ... to ..."
_LONGEST = 5_000  # parts of a formula; several screens of formula
_TITLES = {
    "gain": "Gain",
    "gain_at_parameters": "Gain with the parameters' values",
    "transform": "Transform",
}


def _number(value: float) -> str:
    return f"{value:.12g}"


def _text(value: Result) -> str:
    if isinstance(value, float):
        return _number(value)
    return "(too long to print; use --json)" if is_larger(value, _LONGEST) else to_text(value)


def _routes(letter: str, title: str, routes: list[Route]) -> list[str]:
    rows = [
        [
            f"  {letter}{i}",
            " -> ".join(map(str, x.nodes + x.nodes[: int(letter == "L")])),
            _text(x.gain),
        ]
        for i, x in enumerate(routes[:_MOST_ROUTES], 1)
    ]
    more = [f"  ... and {len(routes) - len(rows):,} more"] * (len(routes) > len(rows))
    return [f"{title}: {len(routes):,}", *([text_table(rows)] if rows else []), *more]


def as_text(summary: Summary) -> str:
    problem = summary.problem
    ends = [
        ", ".join(map(str, list(x)[:_MOST_STATES_NAMED])) + ", ..." * (len(x) > _MOST_STATES_NAMED)
        for x in (problem.start, problem.targets)
    ]
    sections = [["From {} to {}".format(*ends)]]
    if listing := summary.listing:
        sections.append(
            [*_routes("P", "Paths", listing.paths), *_routes("L", "Loops", listing.loops)]
        )
        cofactors = [
            f"Δ{i} = {_text(x)}" for i, x in enumerate(listing.cofactors[:_MOST_ROUTES], 1)
        ]
        sections.append([f"Δ = {_text(listing.delta)}", *cofactors])
    sections.append(
        [f"{_TITLES.get(k, k.capitalize())} = {_text(x)}" for k, x in summary.formulas.items()]
    )
    if summary.parameters:
        sections.append(
            ["With " + ", ".join(f"{name} = {x}" for name, x in summary.parameters.items())]
        )
    if summary.numbers:
        sections.append(
            [
                text_table(
                    [[MEANINGS[k].capitalize(), _number(x)] for k, x in summary.numbers.items()]
                )
            ]
        )
    if summary.curves:
        rows = [list(map(_number, row)) for row in zip(*summary.curves.values(), strict=True)]
        sections.append([text_table([list(summary.curves), *rows])])
    return "\n\n".join("\n".join(lines) for lines in [*sections, summary.notes] if lines)


def as_latex(summary: Summary) -> str:
    """An align* environment, for amsmath."""
    rows: list[tuple[str, Result]] = []
    if listing := summary.listing:
        rows += [(f"P_{{{i}}}", x.gain) for i, x in enumerate(listing.paths[:_MOST_ROUTES], 1)]
        rows += [(f"L_{{{i}}}", x.gain) for i, x in enumerate(listing.loops[:_MOST_ROUTES], 1)]
        rows.append((r"\Delta", listing.delta))
    rows += [(SYMBOLS[name], value) for name, value in summary.formulas.items()]
    rows += [(rf"\text{{{MEANINGS[name]}}}", value) for name, value in summary.numbers.items()]
    curve = zip(summary.curves.get("t", ()), summary.curves.get("reliability", ()), strict=True)
    rows += [(f"R({to_tex(time)})", value) for time, value in curve]
    body = " \\\\\n".join(f"  {left} &= {to_tex(value)}" for left, value in rows)
    return (
        "".join(f"% {escaped(note)}\n" for note in summary.notes)
        + f"\\begin{{align*}}\n{body}\n\\end{{align*}}"
    )


def jsonable(value: object, spell: Callable[[sp.Expr], str] = to_text) -> Any:
    """Numbers as numbers, bar infinity, which JSON lacks; formulas and other states as text."""
    if isinstance(value, dict):
        return {str(key): jsonable(item, spell) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item, spell) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, sp.Expr):
        return spell(value)
    return value if value is None or isinstance(value, int | float | str) else str(value)


def as_data(summary: Summary, latex: bool) -> dict[str, Any]:
    """A measure is a number if it has one, and its formula otherwise."""
    data: dict[str, Any] = {
        "source": list(summary.problem.start),
        "target": summary.problem.targets,
    }
    if listing := summary.listing:
        for name, routes in (("paths", listing.paths), ("loops", listing.loops)):
            data[name] = [{"nodes": route.nodes, "gain": route.gain} for route in routes]
        data |= {"delta": listing.delta, "cofactors": listing.cofactors}
    data |= summary.formulas | summary.numbers
    parts = {
        "formulas": summary.formulas,
        "parameters": summary.parameters,
        "shares": summary.shares,
    }
    data |= {name: part for name, part in (parts | {"curves": summary.curves}).items() if part}
    return jsonable(data | {"notes": summary.notes}, to_tex if latex else to_text)
