"""The answers that follow the parameters' values, with the digits that `flowgraph solve` gives."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import cast

from flowgraph.algebra.symbols import GREEK
from flowgraph.analysis.measures import MEASURES, Solved
from flowgraph.analysis.problem import Problem
from flowgraph.analysis.summary import (
    MEANINGS,
    Summary,
    add_long_run,
    add_measures,
    formula_of,
)
from flowgraph.editor.answers.asked import Asked
from flowgraph.editor.answers.blocks import Block, Filled, formula_blocks, note, refusal, sentence
from flowgraph.editor.answers.formulas import MOST_SHARES, left_of
from flowgraph.errors import FlowGraphError
from flowgraph.graph.flowgraph import parameters_of, settled_parameters, substituted
from flowgraph.graph.model import Model
from flowgraph.laws.contract import traits
from flowgraph.numerics.accuracy import Known, Ledger, only_drawn
from flowgraph.render.diagrams.labels import printable
from flowgraph.render.documents.summary_text import ShareSummary
from flowgraph.render.plots import known_jumps, natural_end
from flowgraph.render.sampling import sampled
from flowgraph.solvers.base import Task
from flowgraph.words import listed

_DIGITS = 12  # at most


def _value(name: str, number: Known, unit: str = "", **more: object) -> Block:
    text = number.text(_DIGITS).replace("inf", "∞")
    return {"kind": "value", "name": name, "text": text, "unit": unit, **more}


def _wanted(names: Sequence[str], what: str) -> list[Block]:
    values = "a value" if len(names) == 1 else "values"
    letters = {name: letter for letter, name in GREEK.items()}
    spelt = listed(letters.get(name, name) for name in names)
    return [note(f"Give {values} to {spelt} under Parameters, to see {what}.", "wanted")]


def _unknowns(problem: Problem) -> Sequence[str]:
    """The names that the time to the target still needs."""
    if problem.passage is None:
        raise problem.fault or FlowGraphError("with these values, the gains describe no time")
    return traits(problem.passage).unknowns


def _unit(problem: Problem, power: int) -> str:
    if problem.model.discrete and not problem.model.unit.name:
        return {1: "steps", 2: "steps²", -1: "per step"}.get(power, "")
    return problem.model.unit.to_the(power)


def _measures(summary: Summary, add: Callable[[Summary, Solved], None], rest: str) -> Filled:
    """A slot for each number. What could not be had is explained in the slot `rest`."""
    problem, notes = summary.problem, []
    try:
        add(summary, Solved(problem.graph, problem.start, problem.targets, "numeric"))
    except FlowGraphError as error:
        missing = parameters_of(problem.graph, problem.model)
        notes = _wanted(missing, "the rest") if missing and summary.numbers else [refusal(error)]
    for key, number in summary.numbers.items():
        name = "var" if key == "variance" else key
        is_sure = (
            name == "probability" and number == 1 and "conditional_mean" not in summary.numbers
        )
        if not is_sure:
            unit = _unit(problem, MEASURES[name].power)
            yield f"{name}.number", [_value(MEANINGS[key].capitalize(), number, unit)]
    yield rest, notes + [note(sentence(x), "warning") for x in summary.notes]


def moments(asked: Asked) -> Filled:
    problem = asked.concrete
    if not _unknowns(problem):
        add = partial(add_measures, task=Task.MOMENTS, ledger=Ledger())
        yield from _measures(Summary(problem, problem, {}), add, "moments.notes")


@only_drawn()
def _curve(problem: Problem) -> Block:
    passage = Solved(problem.graph, problem.start, problem.targets, "numeric").passage
    times, (values,) = sampled(passage.sf, float(natural_end(passage)), known_jumps(passage))
    return {
        "kind": "plot",
        "times": times.tolist(),
        "values": values.tolist(),
        "unit": _unit(problem, 1),
        "whole": problem.model.discrete,
    }


def reliability(asked: Asked) -> Filled:
    problem = asked.concrete
    names = _unknowns(problem)
    yield "plot", _wanted(names, "the numbers and the plot") if names else [_curve(problem)]


def _shares(asked: Asked, shares: Mapping[Hashable, Known]) -> list[Block]:
    shown = list(shares)
    if len(shown) > MOST_SHARES:
        shown = sorted(shown, key=lambda x: -shares[x])[:MOST_SHARES]
    blocks = [note("The share of time in each state:")]
    for state in shown:
        label = asked.graph.nodes[state].get("label")
        name = printable(state) + (f": {printable(label)}" if label else "")
        blocks.append(_value(name, shares[state], ids=asked.node_ids([state]), share=shares[state]))
    if len(shown) < len(shares):
        blocks.append(note(f"These are the likeliest {len(shown)} of {len(shares):,} states."))
    return blocks


def in_the_long_run(asked: Asked) -> Filled:
    problem = asked.concrete
    if names := problem.model.unknowns:
        yield "run.notes", _wanted(sorted(names), "the numbers")
        return
    summary = Summary(problem, problem, {})
    yield from _measures(summary, add_long_run, "run.notes")
    if summary.shares:
        yield "shares.number", _shares(asked, summary.shares)


def with_no_target(asked: Asked) -> Filled:
    graph = substituted(asked.graph, settled_parameters(asked.graph))
    if names := parameters_of(graph, Model.of(graph)):
        yield "run.notes", _wanted(names, "the numbers")
        return
    found = ShareSummary.of(graph, ())
    for name, rate in found.rates.items():
        assert isinstance(rate, Known)
        unit = _unit(asked.problem, -1)
        yield f"{name}.number", [_value(MEANINGS[name].capitalize(), rate, unit)]
    yield "shares.number", _shares(asked, cast("dict[Hashable, Known]", found.shares))


def gain_with_values(asked: Asked) -> Filled:
    found = formula_of(asked.concrete, "gain")
    left = "gain with the values", left_of(asked, "gain")[1]
    blocks = formula_blocks(asked, left, found, "gain_at_parameters")
    yield "gain.number", [note("With the parameters' values:"), *blocks]


def no_time(asked: Asked) -> Filled:
    """Why gains that look like transforms have no mean."""
    yield "gain.notes", [note(sentence(f"Only the gain is given: {asked.problem.fault}"))]
