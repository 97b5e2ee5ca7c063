"""What each subcommand of `flowgraph` does."""

from __future__ import annotations

import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path

import networkx as nx

import flowgraph as fg
from flowgraph.algebra.values import quantity
from flowgraph.analysis.diagnosis import diagnose
from flowgraph.analysis.formulas.formula import for_leading
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import summarise
from flowgraph.errors import FileError, FlowGraphError, ModelError, located, suggestion
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.files import read_soundly, read_with_problems
from flowgraph.formats.sheets.state_names import state_name
from flowgraph.formats.value_text import number_or_text
from flowgraph.graph.flowgraph import FlowGraph, known_parameters, parameters_of
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import as_attribute, resolve_source, resolve_target
from flowgraph.laws.substitution import Substitution, parameter_name
from flowgraph.models.examples import EXAMPLES
from flowgraph.render.documents.summary_text import as_data, as_latex, as_text, jsonable
from flowgraph.render.formulas import display
from flowgraph.render.text_tables import text_table

# `formula` also takes the names under which `solve` prints a measure.
_AS_IN_SOLVE = {"transform": "lst", "variance": "var"}


def run(options: Namespace) -> int:
    if options.command == "example":
        return _example(options)
    if options.command == "check":
        return _check(options)
    reading = read_soundly(options.file, _read_options(options))
    graph = reading.graph
    for note in reading.notes:
        _note(note)
    with located(options.file):
        _apply_options(options, graph)
        if options.command not in ("draw", "convert"):
            _guess_terminals(graph)
        _ON_A_MODEL[options.command](options, graph)
    return 0


def _read_options(options: Namespace) -> ReadOptions:
    columns: dict[str, str | None] = {}
    for pair in options.column:
        heading, equals, name = pair.rpartition("=")
        if not equals:
            raise ModelError(f"--column takes HEADING=NAME, not {pair!r}")
        columns[heading.strip()] = name.strip() or None
    return ReadOptions(options.kind, options.encoding, options.sheet, columns or None, options.unit)


def _note(message: str) -> None:
    print(f"flowgraph: note: {message}", file=sys.stderr)


def _state_or_label(graph: FlowGraph, text: str) -> Hashable:
    """The state that some text names, or the text itself, which may be a label."""
    by_text = {str(state): state for state in graph}
    found = (x for x in (text, by_text.get(text.strip()), state_name(text.strip())) if x in graph)
    return next(found, text.strip())


def _apply_options(options: Namespace, graph: FlowGraph) -> None:
    """Put --from, --to and --set into the graph's attributes."""
    if options.source is not None:
        (graph.graph["source"],) = resolve_source(graph, _state_or_label(graph, options.source))
    if options.target:
        targets: list[Hashable] = []
        for text in options.target:
            parts = (
                [text] if _state_or_label(graph, text) in graph else re.split(r",(?![^(]*\))", text)
            )
            targets += [
                x for part in parts for x in resolve_target(graph, _state_or_label(graph, part))
            ]
        graph.graph["target"] = as_attribute(list(dict.fromkeys(targets)))
    values = {}
    for assignment in options.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ModelError(f"--set takes NAME=VALUE, not {assignment!r}")
        values[parameter_name(name)] = number_or_text(value.strip())
    if values:
        known_parameters(values, parameters_of(graph, Model.of(graph)))
        Substitution(values)
        own = {
            parameter_name(name): value for name, value in graph.graph.get("parameters", {}).items()
        }
        graph.graph["parameters"] = own | values


def _guess_terminals(graph: FlowGraph) -> None:
    """A bare table names neither end, so take the obvious ones and say so."""
    if "source" not in graph.graph:
        _guess_source(graph)
    if "target" not in graph.graph:
        _guess_target(graph)


def _guess_source(graph: FlowGraph) -> None:
    """The one state that no branch enters, or else the first."""
    entries = [state for state in graph if not graph.in_degree(state) and graph.out_degree(state)]
    if not graph or len(entries) > 1 or "labels" in graph.graph:
        raise ModelError("no source is given; name it with --from")
    graph.graph["source"] = (entries or list(graph))[0]
    _note(f"starting from {graph.graph['source']!r}; choose another state with --from")


def _guess_target(graph: FlowGraph) -> None:
    """The one absorbing state, or else the one named "down" or "failed"."""
    ends = [state for state in graph if set(graph[state]) <= {state}]
    ends = ends or [state for state in graph if str(state).lower() in ("down", "failed")]
    if len(ends) != 1:
        labels = ", ".join(graph.graph.get("labels", ()))
        raise ModelError(
            "no target is given; name it with --to"
            + (f" (the labels are {labels})" if labels else "")
        )
    graph.graph["target"] = ends[0]
    _note(f"the target is {ends[0]!r}; choose another with --to")


def _times(options: Namespace) -> list[float]:
    times = []
    for text in (part for given in options.at for part in given.split(",")):
        with located("--at"):
            if not (time := quantity(text, "a time")).is_number:
                raise ModelError(f"a time must be a number, not {text!r}")
        times.append(float(time))
    return times


def _with_set_values(options: Namespace, graph: FlowGraph) -> nx.DiGraph:
    """A figure or a formula keeps the file's symbols, bar those that --set names."""
    names = {parameter_name(assignment.partition("=")[0]) for assignment in options.set}
    return graph.subs({name: graph.graph["parameters"][name] for name in names}) if names else graph


def _solve(options: Namespace, graph: FlowGraph) -> None:
    summary = summarise(graph, None, None, _times(options), expressions=options.json)
    if options.json:
        print(json.dumps(as_data(summary, options.latex), indent=2))
    else:
        print(as_latex(summary) if options.latex else as_text(summary))


def _formula(options: Namespace, graph: FlowGraph) -> None:
    given = {options.measure, options.named_measure} - {None}
    measures = {_AS_IN_SOLVE.get(name, name) for name in given}
    if len(measures) > 1:
        raise ModelError(f"name one measure, not {' and '.join(sorted(measures))}")
    if options.output and (options.leading or options.latex):
        flag = "--leading" if options.leading else "--latex"
        raise ModelError(f"-o saves the whole formula as its suffix says; leave out {flag} or -o")
    model = _with_set_values(options, graph)
    if not measures:
        measures = {"gain" if Problem.of(model, None, None).passage is None else "mean"}
    formula = fg.formula(model, measures.pop())
    if options.output:
        formula.save(options.output)
    elif options.leading:
        names = [name.strip() for text in options.leading for name in text.split(",")]
        term = for_leading(formula, names)
        print(display.as_latex(term, r"\sim") if options.latex else display.as_text(term, sign="~"))
    else:
        print(formula.latex() if options.latex else formula)


def _draw(options: Namespace, graph: FlowGraph) -> None:
    fg.draw(
        _with_set_values(options, graph), options.output, labels=options.labels, style=options.style
    )


def _explain(options: Namespace, graph: FlowGraph) -> None:
    fg.explain(_with_set_values(options, graph), options.output, method=options.method)


def _report(options: Namespace, graph: FlowGraph) -> None:
    graph.name = graph.name or Path(options.file).stem
    fg.report(graph, options.output, t=_times(options))


def _convert(options: Namespace, graph: FlowGraph) -> None:
    if (options.output is None) == (options.written is None):
        raise ModelError("name one file to write, as in -o model.toml")
    fg.write(graph, options.output or options.written)


def _simulate(options: Namespace, graph: FlowGraph) -> None:
    times = _times(options)
    result = fg.simulate(
        graph.subs(), runs=options.runs, seed=options.seed, max_steps=options.max_steps
    )
    low, high = result.confidence_interval()
    data = {"runs": options.runs, "probability": result.probability(), "mean": result.mean()}
    data |= {"mean_interval": [low, high], "variance": result.var()}
    bands = [x.tolist() for x in (result.sf(times), *result.sf_interval(times))]
    if options.json:
        curves = dict(zip(("t", "reliability", "low", "high"), [times, *bands], strict=True))
        print(json.dumps(jsonable(data | ({"curves": curves} if times else {})), indent=2))
        return
    rows = [
        ["runs", f"{options.runs:,}", ""],
        ["share that arrived", f"{data['probability']:.6g}", ""],
    ]
    rows.append(
        ["mean time", f"{data['mean']:.6g}", f"(95%: {low:.6g} to {high:.6g})" * (high < math.inf)]
    )
    rows.append(["variance", f"{data['variance']:.6g}", ""])
    rows += [
        [f"R({t:g})", f"{r:.6g}", f"(95%: {a:.6g} to {b:.6g})"]
        for t, r, a, b in zip(times, *bands, strict=True)
    ]
    print(text_table(rows))


_ON_A_MODEL = {
    "solve": _solve,
    "formula": _formula,
    "draw": _draw,
    "explain": _explain,
    "report": _report,
    "convert": _convert,
    "simulate": _simulate,
}


def _check(options: Namespace) -> int:
    reading = read_with_problems(options.file, _read_options(options))
    graph, problems = reading.graph, list(map(str, reading.problems))
    notes: list[str] = []
    if not problems:
        try:
            _apply_options(options, graph)
            found, notes = diagnose(graph)
        except FlowGraphError as error:
            found = [str(error)]
        problems = [f"{options.file}: {problem}" for problem in found]
    if options.json:
        print(json.dumps({"problems": problems, "notes": notes}, indent=2))
    else:
        for problem in problems:
            print(f"flowgraph: error: {problem}", file=sys.stderr)
        for note in notes:
            _note(note)
        if not problems:
            print(
                f"{options.file}: no problems in {len(graph):,} states and "
                f"{graph.number_of_edges():,} branches"
            )
    return int(bool(problems))


def _example(options: Namespace) -> int:
    if options.name is None:
        print(text_table([[name, purpose] for name, (purpose, _) in EXAMPLES.items()]))
        return 0
    if options.name not in EXAMPLES:
        raise ModelError(
            f"there is no example {options.name!r}.{suggestion(options.name, EXAMPLES)} "
            "`flowgraph example` lists them"
        )
    path = Path(options.output or f"{options.name}.toml")
    if options.output is None and path.exists():
        raise FileError(f"{path} exists already; name another file with -o")
    fg.write(EXAMPLES[options.name][1](), path)
    print(f"Wrote {path}. Next: flowgraph solve {path}")
    return 0
