"""What each subcommand of `flowgraph` does."""

from __future__ import annotations

import json
import math
import sys
import textwrap
from argparse import Namespace
from pathlib import Path
from typing import Any

import flowgraph as fg
from flowgraph.analysis.check import description, diagnose, doubtful_names
from flowgraph.analysis.formulas.formula import for_leading
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import summarise
from flowgraph.cli.fitting import asks_for_a_fit, print_fit, report_fit
from flowgraph.cli.options import (
    apply_options,
    asks_for_the_long_run,
    guess_source,
    guess_terminals,
    print_note,
    read_options,
    times_asked,
    with_set_values,
)
from flowgraph.errors import (
    FileError,
    FlowGraphError,
    ModelError,
    collected_warnings,
    located,
    suggestion,
)
from flowgraph.formats.files import read_soundly, read_with_problems
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.graph.model import Model
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.models.examples import EXAMPLES
from flowgraph.render.documents.summary_text import (
    ShareSummary,
    as_data,
    as_latex,
    as_text,
    jsonable,
)
from flowgraph.render.formulas import display
from flowgraph.render.formulas.text_lines import COLUMNS
from flowgraph.render.text_tables import text_table
from flowgraph.words import listed

# `formula` also takes the names under which `solve` prints a measure.
_AS_IN_SOLVE = {"transform": "lst", "variance": "var"}


def run(options: Namespace) -> int:
    """Run the subcommand that the options name, and return the exit status."""
    if options.command == "example":
        return _example(options)
    if options.command == "check":
        return _check(options)
    if options.command == "exercise":
        from flowgraph.cli import teaching  # late, as the other subcommands do not need it

        teaching.check_exercise_options(options)
        if options.file is None:
            teaching.random_exercise(options)
            return 0
    return _on_a_model(options)


def _on_a_model(options: Namespace) -> int:
    reading = read_soundly(options.file, read_options(options))
    graph = reading.graph
    with located(options.file):
        apply_options(options, reading)
        model = Model.of(graph)
        for note in (*reading.notes, *doubtful_names(graph, model)):
            print_note(note)
        if options.command == "solve":
            _solve(options, graph, _understood(reading, model))
            return 0
        if options.command not in ("draw", "convert", "fit"):
            guess_terminals(graph)
        if options.command not in ("fit", "report"):
            _ON_A_MODEL[options.command](options, graph)
            return 0
    # These two also read data, whose errors must not be put down to the model's file.
    if options.command == "fit":
        print_fit(options, graph)
    else:
        _report(options, graph)
    return 0


def _understood(reading: GraphBeingRead, model: Model) -> list[str]:
    """Sentences on how the file was read, so that the user can spot a misreading."""
    facts = (f"{fact[:1].upper()}{fact[1:].rstrip('.')}." for fact in reading.understood)
    return [*description(reading.graph, model), *facts]


def _solve(options: Namespace, graph: FlowGraph, understood: list[str]) -> None:
    times = times_asked(options, graph)
    if asks_for_the_long_run(graph):
        print_note("there is no target, so these are the states' shares; name one with --to")
        if times and "source" not in graph.graph:
            guess_source(graph)
        shares = ShareSummary.of(graph, times)
        result = shares.as_data(options.latex) if options.json else shares.as_text(options.latex)
    else:
        guess_terminals(graph)
        summary = summarise(graph, None, None, times, expressions=options.json)
        if options.json:
            result = as_data(summary, options.latex)
        else:
            result = as_latex(summary) if options.latex else as_text(summary)
    if isinstance(result, dict):
        _print_json(result | {"understood": understood})
    elif options.latex:
        print(result)
    else:
        print(f"{_paragraph(understood)}\n\n{result}")


def _print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def _paragraph(sentences: list[str]) -> str:
    return "\n".join(textwrap.fill(x, COLUMNS, subsequent_indent="  ") for x in sentences)


def _formula(options: Namespace, graph: FlowGraph) -> None:
    given = {options.measure, options.named_measure} - {None}
    measures = {_AS_IN_SOLVE.get(name, name) for name in given}
    if len(measures) > 1:
        raise ModelError(f"name one measure, not {listed(sorted(measures))}")
    if options.output and (options.leading or options.latex):
        flag = "--leading" if options.leading else "--latex"
        raise ModelError(f"-o saves the whole formula as its suffix says; leave out {flag} or -o")
    model = with_set_values(options, graph)
    if not measures:
        measures = {"gain" if Problem.of(model, None, None).passage is None else "mean"}
    formula = fg.formula(model, measures.pop(), form=options.form)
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
        with_set_values(options, graph), options.output, labels=options.labels, style=options.style
    )


def _explain(options: Namespace, graph: FlowGraph) -> None:
    fg.explain(with_set_values(options, graph), options.output, method=options.method)


def _exercise(options: Namespace, graph: FlowGraph) -> None:
    from flowgraph.cli.teaching import write_exercise

    write_exercise(options, fg.Exercise(with_set_values(options, graph)))


def _report(options: Namespace, graph: FlowGraph) -> None:
    graph.name = graph.name or Path(options.file).stem
    if asks_for_a_fit(options):
        report_fit(options, graph)
        return
    with located(options.file):
        fg.report(graph, options.output, t=times_asked(options, graph))


def _convert(options: Namespace, graph: FlowGraph) -> None:
    if (options.output is None) == (options.written is None):
        raise ModelError("name one file to write, as in -o model.toml")
    fg.write(graph, options.output or options.written, dialect=options.dialect)


def _simulate(options: Namespace, graph: FlowGraph) -> None:
    times = times_asked(options, graph)
    result = fg.simulate(
        graph.subs(), runs=options.runs, seed=options.seed, max_steps=options.max_steps
    )
    with collected_warnings() as doubts:
        low, high = result.confidence_interval()
    for doubt in doubts:
        print_note(doubt)
    data: dict[str, Any] = {
        "runs": options.runs,
        "probability": result.probability(),
        "mean": result.mean(),
        "mean_interval": [low, high],
        "variance": result.var(),
    }
    if result.unit:
        data["unit"] = result.unit
    reliability, lower, upper = (x.tolist() for x in (result.sf(times), *result.sf_interval(times)))
    if times:
        data["curves"] = {"t": times, "reliability": reliability, "low": lower, "high": upper}
    if options.json:
        _print_json(jsonable(data))
    else:
        print(_simulation_table(data, TimeUnit.of(graph)))


def _simulation_table(data: dict[str, Any], unit: TimeUnit) -> str:
    """What `simulate --json` would print, as a table."""

    def interval(low: float, high: float) -> str:
        return f"(95%: {low:.6g} to {high:.6g})"

    time, squared = (f" {unit.to_the(power)}".rstrip() for power in (1, 2))
    low, high = data["mean_interval"]
    rows = [
        ["runs", f"{data['runs']:,}", ""],
        ["share that arrived", f"{data['probability']:.6g}", ""],
        ["mean time", f"{data['mean']:.6g}{time}", interval(low, high) if high < math.inf else ""],
        ["variance", f"{data['variance']:.6g}{squared}", ""],
    ]
    for t, reliability, low, high in zip(*data.get("curves", {}).values(), strict=True):
        rows.append([f"R({t:g}{time})", f"{reliability:.6g}", interval(low, high)])
    return text_table(rows)


_ON_A_MODEL = {
    "formula": _formula,
    "draw": _draw,
    "explain": _explain,
    "exercise": _exercise,
    "convert": _convert,
    "simulate": _simulate,
}


def _check(options: Namespace) -> int:
    """List every problem in a model, where the other subcommands stop at the first."""
    reading = read_with_problems(options.file, read_options(options))
    graph, problems = reading.graph, list(map(str, reading.problems))
    notes, understood = list(reading.notes), []
    if not problems:
        try:
            apply_options(options, reading)
            model = Model.of(graph)
            understood = _understood(reading, model)
            notes += doubtful_names(graph, model)
            found, oddities = diagnose(graph)
            notes += oddities
        except FlowGraphError as error:
            found = [str(error)]
        problems = [f"{options.file}: {problem}" for problem in found]
    if options.json:
        _print_json({"problems": problems, "notes": notes, "understood": understood})
    else:
        for problem in problems:
            print(f"flowgraph: error: {problem}", file=sys.stderr)
        for note in notes:
            print_note(note)
        if not problems:
            print(
                f"{options.file}: no problems in {len(graph):,} states and "
                f"{graph.number_of_edges():,} branches"
            )
        if understood:
            print(_paragraph(understood))
    return 1 if problems else 0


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
    _, build = EXAMPLES[options.name]
    fg.write(build(), path)
    print(f"Wrote {path}. Next: flowgraph solve {path}")
    return 0
