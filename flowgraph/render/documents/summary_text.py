"""What `flowgraph solve` prints: plain text, LaTeX, or data for JSON.

A model with a target has a `Summary` of its paths, loops, formulas and measures. One with no target
has a `ShareSummary` of where it spends its time.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import sympy as sp

from flowgraph.algebra.printer import to_text
from flowgraph.algebra.tex import escaped, is_larger, to_tex
from flowgraph.algebra.values import Result
from flowgraph.analysis.formulas.formula import Formula, for_reading, operation_count
from flowgraph.analysis.in_time import accumulated_cost, accumulated_reward, state_probabilities
from flowgraph.analysis.long_run import long_run
from flowgraph.analysis.summary import MEANINGS, Summary
from flowgraph.engine.mason import Mason, Route
from flowgraph.graph.amounts import attached
from flowgraph.graph.flowgraph import settled_parameters, substituted
from flowgraph.graph.model import Model
from flowgraph.numerics.accuracy import Known, Ledger, error_text
from flowgraph.render.formulas.display import MOST_OPERATIONS, left_sides
from flowgraph.render.formulas.page import Page, alone, widest_left
from flowgraph.render.formulas.tex_lines import Row, aligned_lines, environment
from flowgraph.render.formulas.text_lines import COLUMNS, text_lines
from flowgraph.render.text_tables import text_table
from flowgraph.words import first_few

_DIGITS = 12  # at most, of a number
_MOST_ROUTES = 40  # about a screen of paths or loops
_MOST_LINES = 50  # of one formula
_MOST_STATES_NAMED = 8  # in the line "From ... to ..."
_MOST_SHARES = 200  # in a table; JSON has them all
_LONGEST = 1_500  # parts of a determinant; about a screen
_WIDEST_WALK = 50  # columns; the gain of a longer one goes under it
_TITLES = {"gain_at_parameters": "Gain with the parameters' values"}
_Names = dict[sp.Expr, sp.Symbol]  # of the integrals within gains


def _value_lines(page: Page, names: _Names, start: str, value: Result) -> list[str]:
    if is_larger(value, _LONGEST):
        return [start + "(too long to print; use --json)"]
    return text_lines(start, page.plain_text(sp.S(value).xreplace(names)))


def _route_lines(
    page: Page, names: _Names, letter: str, title: str, routes: list[Route]
) -> list[str]:
    """A numbered list of paths ("P") or loops ("L"), each with its gain."""
    shown = routes[:_MOST_ROUTES]
    visits = [x.nodes + x.nodes[:1] if letter == "L" else x.nodes for x in shown]
    walks = [" -> ".join(map(str, nodes)) for nodes in visits]
    width = max(map(len, walks), default=0)
    lines = [f"{title}: {len(routes):,}"]
    for i, (walk, route) in enumerate(zip(walks, shown, strict=True), 1):
        name = f"  {letter}{i:<{len(str(len(shown)))}}  "
        beside = _value_lines(page, names, f"{name}{walk:{width}}  ", route.gain)
        if width <= _WIDEST_WALK and len(beside) == 1:
            lines += beside
        else:
            lines += text_lines(name, walk) + _value_lines(page, names, " " * len(name), route.gain)
    if len(routes) > len(shown):
        lines.append(f"  ... and {len(routes) - len(shown):,} more")
    return lines


def _shown_gains(listing: Mason) -> list[Result]:
    return [x.gain for x in (*listing.paths[:_MOST_ROUTES], *listing.loops[:_MOST_ROUTES])]


def _listing_sections(page: Page, listing: Mason) -> list[list[str]]:
    names = page.integral_names(_shown_gains(listing))
    routes = _route_lines(page, names, "P", "Paths", listing.paths)
    routes += _route_lines(page, names, "L", "Loops", listing.loops)
    determinants = _value_lines(page, names, "Δ = ", listing.delta)
    for i, cofactor in enumerate(listing.cofactors[:_MOST_ROUTES], 1):
        determinants += _value_lines(page, names, f"Δ{i} = ", cofactor)
    return [[*routes, *page.definitions(names)], determinants]


def _command(formula: Formula) -> str:
    return f"`flowgraph formula FILE {formula.measure}`"


def _too_long(formula: Formula) -> str:
    """Why a formula is left out, if it is."""
    count = operation_count(formula)
    if count <= MOST_OPERATIONS:
        return ""
    return f"{count:,} operations; {_command(formula)} writes it out"


def _formula_lines(page: Page, title: str, formula: Formula) -> list[str]:
    if reason := _too_long(formula):
        return [f"{title}: {reason}"]
    lines = list(islice(page.text(title, for_reading(formula)), _MOST_LINES + 1))
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES // 4 :] = [f"      ... {_command(formula)} prints all of it"]
    return lines


def as_text(summary: Summary) -> str:
    """The summary for a terminal, with an empty line between its sections."""
    problem = summary.problem
    page = Page.of(problem.graph, problem.model)
    source, target = (
        first_few(map(str, states), _MOST_STATES_NAMED, ", ...")
        for states in (problem.start, problem.targets)
    )
    sections = [[f"From {source} to {target}"]]
    if listing := summary.listing:
        sections += _listing_sections(page, listing)
    for name, formula in summary.formulas.items():
        sections.append(_formula_lines(page, _TITLES.get(name, name.capitalize()), formula))
    sections.append(page.text_legend())
    if summary.parameters:
        values = ", ".join(f"{name} = {x}" for name, x in summary.parameters.items())
        sections.append(text_lines("With ", values))
    if summary.numbers:
        rows = [[meaning.capitalize(), text] for meaning, text in summary.number_rows(_DIGITS)]
        sections.append([text_table(rows)])
    if summary.curves:
        sections.append([text_table([summary.curve_headings, *summary.curve_rows(_DIGITS)])])
    sections.append([line for note in summary.notes for line in textwrap.wrap(note, COLUMNS)])
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def as_latex(summary: Summary) -> str:
    """align* environments for amsmath: one of the formulas, and one of the numbers."""
    problem, notes = summary.problem, list(summary.notes)
    page = Page.of(problem.graph, problem.model)
    lefts = left_sides(page.subject(problem.passage is not None))
    plain: list[tuple[str, Result]] = []
    if listing := summary.listing:
        plain += [(f"P_{{{i}}}", x.gain) for i, x in enumerate(listing.paths[:_MOST_ROUTES], 1)]
        plain += [(f"L_{{{i}}}", x.gain) for i, x in enumerate(listing.loops[:_MOST_ROUTES], 1)]
        plain.append((r"\Delta", listing.delta))
        names = page.integral_names(_shown_gains(listing))
        plain = [(left, sp.S(value).xreplace(names)) for left, value in plain]
        plain += [(to_tex(name), integral) for integral, name in names.items()]
    formulas = [(left, alone(value)) for left, value in plain]
    for name, formula in summary.formulas.items():
        if reason := _too_long(formula):
            notes.append(f"The {name}: {reason}")
        else:
            formulas.append((lefts[name], for_reading(formula)))
    rows = [
        Row(rf"\text{{{MEANINGS[k]}}}", [_value_tex(x) + _unit_tex(summary.unit_of(k))])
        for k, x in summary.numbers.items()
    ]
    curve = zip(summary.curves.get("t", ()), summary.curves.get("reliability", ()), strict=True)
    rows += [Row(f"R({to_tex(time)})", [_value_tex(value)]) for time, value in curve]
    parts = [
        *(f"% {escaped(note)}" for note in notes),
        environment([*page.aligned(formulas), *page.tex_legend()]),
        environment([line for row in rows for line in aligned_lines(row, widest_left([]))]),
    ]
    return "\n".join(filter(None, parts))


def _unit_tex(unit: str) -> str:
    if not unit:
        return ""
    power = "^2" if unit.endswith("²") else ""
    return rf"\,\text{{{unit.removesuffix('²')}}}{power}"


def jsonable(value: object, spell: Callable[[sp.Expr], str] = to_text) -> Any:
    """A value that JSON can hold. Infinity, formulas and states such as frozensets become text."""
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
    """The summary for JSON. A measure is a number if it has one, and its formula otherwise."""
    data: dict[str, Any] = {
        "source": list(summary.problem.start),
        "target": summary.problem.targets,
    }
    if unit := summary.unit_of("t"):
        data["unit"] = unit
    if listing := summary.listing:
        for name, routes in (("paths", listing.paths), ("loops", listing.loops)):
            data[name] = [{"nodes": route.nodes, "gain": route.gain} for route in routes]
        data |= {"delta": listing.delta, "cofactors": listing.cofactors}
    data |= summary.expressions | summary.numbers
    parts = {
        "formulas": summary.expressions,
        "parameters": summary.parameters,
        "shares": summary.shares,
        "curves": summary.curves,
    }
    data |= {name: part for name, part in parts.items() if part}
    errors = {x: error_text(summary.shares[x].error) for x in summary.doubtful_shares}
    notes = summary.notes + [f"The share of {x!r} may be off by {e}." for x, e in errors.items()]
    return jsonable(data | {"notes": notes}, to_tex if latex else to_text)


class ShareSummary(NamedTuple):
    """The states' long-run shares, and their probabilities at some times."""

    shares: dict[Hashable, Result]
    rates: dict[str, Result]  # of reward and of cost
    times: Sequence[float]
    curves: dict[Hashable, list[Known]]
    totals: dict[str, list[Known]]  # the reward and the cost accumulated by those times
    unit: str | None

    @classmethod
    def of(cls, graph: nx.DiGraph, times: Sequence[float]) -> ShareSummary:
        if parameters := settled_parameters(graph):
            graph = substituted(graph, parameters)
        ledger = Ledger()
        with ledger.entry():
            run = long_run(graph, method="auto" if Model.of(graph).unknowns else "numeric")
            shares = run.shares()
        known = dict(zip(shares, _with_errors(ledger, list(shares.values())), strict=True))
        rates = {}
        for name in (f"{x}_rate" for x in ("reward", "cost") if any(attached(graph, x))):
            with ledger.entry():
                rate = getattr(run, name)()
            (rates[name],) = _with_errors(ledger, [rate])
        totals = {
            f"accumulated_{name}": Ledger().read(partial(total, graph, times))
            for name, total in (("reward", accumulated_reward), ("cost", accumulated_cost))
            if times and isinstance(rates.get(f"{name}_rate"), Known)
        }
        return cls(known, rates, times, _state_curves(graph, times), totals, run.unit)

    def as_text(self, latex: bool) -> str:
        shown = list(self.shares)[:_MOST_SHARES]
        if latex:
            lines = [
                rf"\pi_{{\text{{{escaped(str(x))}}}}} &= {_value_tex(self.shares[x])}"
                for x in shown
            ]
            return environment(lines)
        times = [f"t = {time:g} {self.unit or ''}".rstrip() for time in self.times]
        rows = [
            [str(x), *map(_value_text, (self.shares[x], *self.curves.get(x, ())))] for x in shown
        ]
        sections = [text_table([["State", "Long-run share", *times], *rows])]
        if left := len(self.shares) - len(shown):
            sections.append(f"... and {left:,} more; --json lists them all")
        for name, rate in self.rates.items():
            what = name.removesuffix("_rate").capitalize()
            sections.append(f"{what} per {self.unit or 'unit of time'}  {_value_text(rate)}")
        if self.totals:
            rows = [
                [k.replace("_", " ").capitalize(), *map(_value_text, x)]
                for k, x in self.totals.items()
            ]
            sections.append(text_table([["", *times], *rows]))
        return "\n\n".join(sections)

    def as_data(self, latex: bool) -> dict[str, Any]:
        data: dict[str, Any] = {"shares": self.shares, **self.rates}
        if self.times:
            data["curves"] = {"t": self.times, "states": self.curves, **self.totals}
        if self.unit:
            data["unit"] = self.unit
        return jsonable(data, to_tex if latex else to_text)


def _with_errors(ledger: Ledger, values: list[Result]) -> Sequence[Result]:
    """The results of the ledger's last entry. Formulas have no errors."""
    return ledger.known(values) if isinstance(values[0], float) else values


def _state_curves(graph: nx.DiGraph, times: Sequence[float]) -> dict[Hashable, list[Known]]:
    if not times:
        return {}
    # As the solvers have them, with a row for each time.
    known = Ledger().read(
        lambda: np.column_stack(list(state_probabilities(graph, times).values())),
        are_probabilities=True,
    )
    return {state: known[i :: len(graph)] for i, state in enumerate(graph)}


def _value_text(value: Result) -> str:
    return value.text(_DIGITS) if isinstance(value, Known) else to_text(value)


def _value_tex(value: Result) -> str:
    if not isinstance(value, Known):
        return to_tex(value)
    if value.is_accurate:
        return to_tex(value)
    # As elsewhere in LaTeX there are six digits, or more where those would round to 1.
    text = value.text(_DIGITS if float(f"{value:.6g}") == 1 else 6)
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text).replace("±", r"\pm")
