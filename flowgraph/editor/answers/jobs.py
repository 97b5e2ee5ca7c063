"""Which jobs a model needs, and how one is done. All of this runs in a worker's process.

There are three *streams* of jobs. The "formulas" are redone when the model changes, and the
"numbers" and the "plot" when its parameters' values do too. Under a slider each keeps its own pace.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

from flowgraph.algebra.units import in_formulas
from flowgraph.analysis.formulas.formula import for_computing, formula
from flowgraph.analysis.measures import MEASURES
from flowgraph.analysis.summary import (
    MOST_STATES_IN_FORMULAS,
    formula_of,
    is_repaired,
)
from flowgraph.editor.answers import formulas, numbers, terms
from flowgraph.editor.answers.asked import Asked
from flowgraph.editor.answers.blocks import Filled, note, refusal, sentence
from flowgraph.editor.sketch import Sketch
from flowgraph.errors import FlowGraphError, collected_warnings
from flowgraph.graph.amounts import attached
from flowgraph.graph.flowgraph import FlowGraph, own_parameters, parameters_of
from flowgraph.render.formulas.export.code import source
from flowgraph.solvers.base import Task

_MOST_STATES = 200  # for anything in symbols
_LISTING = ["loops", "paths", "gains", "delta", "apart", "cofactors", "rule"]
_OF_FAILURES = ["availability", "failure_frequency", "mean_up", "mean_down"]


class Job(NamedTuple):
    """`slots` are all that `work` may fill. A refusal goes in the first that it has left empty."""

    work: Callable[[Asked], Filled]
    slots: list[str]


def _asked(sketch: Sketch, stream: str) -> Asked:
    if stream == "formulas":
        # A parameter named h must still be declared, or it would be read as an hour.
        given = sketch["parameters"] if sketch.get("unit") else {}
        sketch = {**sketch, "parameters": {x: "1" for x in given if in_formulas(x)}}
    return _read(json.dumps(sketch))


@lru_cache(maxsize=2)
def _read(sketch: str) -> Asked:
    return Asked(json.loads(sketch))


def _formula_job(measure: str, slot: str = "") -> Job:
    slot = slot or f"{measure}.formula"
    return Job(partial(formulas.in_symbols, measure=measure, slot=slot), [slot])


def _has_long_run(asked: Asked) -> bool:
    if asked.problem.targets:
        return asked.is_passage and is_repaired(asked.problem)
    return asked.is_process


def _measures_in_symbols(asked: Asked) -> list[str]:
    graph, model = asked.graph, asked.problem.model
    has_names = bool(parameters_of(graph, model))
    amounts = [x for x in ("reward", "cost") if has_names and any(attached(graph, x))]
    measures = []
    if asked.is_passage:
        measures += ["mean", "probability", "lst", "var", *(f"expected_{x}" for x in amounts)]
    if _has_long_run(asked):
        measures += _OF_FAILURES if model.unknowns and asked.has_ends else []
        measures += [f"{x}_rate" for x in amounts]
    return measures if has_names or len(graph) <= MOST_STATES_IN_FORMULAS else []


def _too_large(asked: Asked) -> Filled:
    text = f"The paths, loops and formulas of {len(asked.graph):,} states are not shown here."
    yield "formulas.notes", [note(text)]


def _formula_jobs(asked: Asked) -> list[Job]:
    if len(asked.graph) > _MOST_STATES:
        return [Job(_too_large, ["formulas.notes"])]
    model, jobs = asked.problem.model, [Job(terms.listing, _LISTING)]
    if asked.has_ends and not asked.is_passage:
        jobs.append(_formula_job("gain"))
    for measure in _measures_in_symbols(asked):
        # Whoever types gains looks for the gain at the top, even if it is a transform.
        is_gain = measure == "lst" and model.has_only_gains
        jobs.append(_formula_job(measure, "gain.formula" if is_gain else ""))
    is_small = len(asked.graph) <= formulas.MOST_SHARES
    if not asked.problem.targets and asked.is_process and model.unknowns and is_small:
        jobs.append(Job(formulas.shares_in_symbols, ["shares.formula"]))
    return [*jobs, Job(terms.whole_delta, ["delta.whole"])]


def _number_slots(task: Task) -> list[str]:
    return [f"{name}.number" for name, x in MEASURES.items() if x.task is task and x.reported]


def _number_jobs(asked: Asked) -> list[Job]:
    problem, jobs = asked.problem, []
    run = ["run.notes", "shares.number", *_number_slots(Task.LONG_RUN)]
    if not asked.has_ends:
        return [Job(numbers.with_no_target, run)] if _has_long_run(asked) else []
    if problem.model.has_only_gains and not asked.is_passage and own_parameters(asked.graph):
        jobs.append(Job(numbers.gain_with_values, ["gain.number"]))
    if problem.fault and problem.seems_stochastic:
        jobs.append(Job(numbers.no_time, ["gain.notes"]))
    # Gains may become transforms only with their values, as when p and q sum to 1.
    elif asked.concrete.passage is not None:
        jobs.append(Job(numbers.moments, ["moments.notes", *_number_slots(Task.MOMENTS)]))
        jobs += [Job(numbers.in_the_long_run, run)] if is_repaired(problem) else []
    return jobs


def _plot_jobs(asked: Asked) -> list[Job]:
    with suppress(FlowGraphError):  # the numbers say why
        if asked.has_ends and not asked.problem.fault and asked.concrete.passage is not None:
            return [Job(numbers.reliability, ["plot"])]
    return []


_STREAMS = {"formulas": _formula_jobs, "numbers": _number_jobs, "plot": _plot_jobs}


def _jobs(asked: Asked, stream: str) -> list[Job]:
    if not asked.graph.number_of_edges():
        return []
    try:
        return _STREAMS[stream](asked)
    except FlowGraphError as error:
        slot, blocks = f"{stream}.notes", [refusal(error)]
        return [Job(lambda _: iter([(slot, blocks)]), [slot])]


def plan(sketch: Sketch, stream: str) -> Iterator[dict[str, Any]]:
    """The slots of each job, the most wanted first; or what `waits` for the user, and no jobs."""
    asked = _asked(sketch, stream)
    if asked.drawing.faults:
        kinds = {x["kind"] for x in asked.drawing.problems}
        yield {"jobs": [], "waits": "error" if "error" in kinds else "unfinished"}
    else:
        yield {"jobs": [job.slots for job in _jobs(asked, stream)]}


def do(sketch: Sketch, stream: str, number: int) -> Iterator[dict[str, Any]]:
    """The slots that one job of the plan fills, each with the warnings that came with it."""
    asked = _asked(sketch, stream)
    job = _jobs(asked, stream)[number]
    left = list(job.slots)
    with collected_warnings() as warnings:
        try:
            for slot, blocks in job.work(asked):
                left.remove(slot)
                blocks += [note(sentence(x), "warning") for x in dict.fromkeys(warnings)]
                warnings.clear()
                yield {"slot": slot, "blocks": blocks}
        except FlowGraphError as error:
            yield {"slot": left[0], "blocks": [refusal(error)]}


def code(sketch: Sketch, name: str, language: str) -> Iterator[str]:
    """The source of a function for a measure, or for a term such as "L2"."""
    asked = _asked(sketch, "numbers")
    if asked.drawing.faults:
        raise asked.drawing.faults[0]
    if name == "gain_at_parameters":
        yield formula_of(asked.concrete, "gain").code(language)
    elif name in ("gain", "lst", *MEASURES):
        yield formulas.measure_formula(asked, name).code(language)
    else:
        graph = FlowGraph(source=0, target=1)
        graph.add_edge(0, 1, gain=terms.Terms(asked).value(name))
        yield source(
            for_computing(formula(graph, "gain"))._replace(measure=name, title=name), language
        )
