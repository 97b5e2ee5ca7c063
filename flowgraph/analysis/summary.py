"""Everything that `flowgraph solve` and a report say about a model.

A result that cannot be had, such as a formula for overlapping clocks, becomes a note that says why.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import networkx as nx
import sympy as sp

from flowgraph.algebra.values import Result, Value
from flowgraph.analysis.formulas.formula import Formula, formula
from flowgraph.analysis.gain import mason, transfer
from flowgraph.analysis.in_time import availability, mean_availability
from flowgraph.analysis.long_run import unrefined
from flowgraph.analysis.measures import MEASURES, Measure, Range, Solved
from flowgraph.analysis.passage import Passage, solvers_of
from flowgraph.analysis.problem import Problem
from flowgraph.engine.mason import Mason
from flowgraph.errors import ModelError, NoClosedFormError, OverlapError, TooLargeError
from flowgraph.graph.flowgraph import own_parameters, settled_parameters, substituted
from flowgraph.graph.terminals import Source, Target
from flowgraph.laws.base import LawLike, needs_values
from flowgraph.laws.contract import traits
from flowgraph.numerics.accuracy import Known, Ledger
from flowgraph.solvers.base import Task
from flowgraph.solvers.stationary import UndefinedTotalError

MOST_STATES_IN_FORMULAS = 20
# What `solve --json` calls a measure, where that is not its name.
_KEYS = {"var": "variance"}
MEANINGS = {_KEYS.get(name, name): measure.meaning for name, measure in MEASURES.items()}
_POWERS = {_KEYS.get(name, name): measure.power for name, measure in MEASURES.items()}


class _Gap(NamedTuple):
    """A result that cannot be had, and why."""

    what: str
    reason: str

    @property
    def note(self) -> str:
        return f"No {self.what}: {self.reason}."


@dataclass
class Summary:
    """The results for one model.

    `problem` keeps the model's symbols, and gives the `formulas`. `concrete` has the values of the
    parameters put in, and gives the `numbers`; it is None if some symbol has no value. A program
    may ask for `expressions`, which have no named part, in place of `formulas`.
    """

    problem: Problem
    concrete: Problem | None
    parameters: dict[str, Value | LawLike]
    listing: Mason | None = None
    formulas: dict[str, Formula] = field(default_factory=dict)
    expressions: dict[str, Result] = field(default_factory=dict)
    numbers: dict[str, Known] = field(default_factory=dict)
    shares: dict[Hashable, Known] = field(default_factory=dict)
    curves: dict[str, list[Known]] = field(default_factory=dict)
    doubtful_shares: list[Hashable] = field(default_factory=list)  # past the solver's accuracy
    notes: list[str] = field(default_factory=list)
    _last_gap: _Gap | None = field(default=None, init=False, repr=False)

    @property
    def passage(self) -> Passage | None:
        """The first passage in numbers, if the model has one."""
        return self.concrete.passage if self.concrete else None

    def number_rows(self, digits: int) -> list[tuple[str, str]]:
        """Each number's meaning, and its known digits up to so many, with its unit."""
        numbers = self.numbers.items()
        return [(MEANINGS[k], f"{x.text(digits)} {self.unit_of(k)}".rstrip()) for k, x in numbers]

    def curve_rows(self, digits: int) -> list[list[str]]:
        """A row for each time, with the known digits up to so many."""
        rows = zip(*self.curves.values(), strict=True)
        return [[x.text(digits) for x in row] for row in rows]

    def unit_of(self, key: str) -> str:
        """The unit of one of the `numbers`, or of the curves' "t". It is empty if there is none."""
        return self.problem.model.unit.to_the(1 if key == "t" else _POWERS.get(key, 0))

    @property
    def curve_headings(self) -> list[str]:
        units = {key.replace("_", " "): self.unit_of(key) for key in self.curves}
        return [f"{name} ({unit})" if unit else name for name, unit in units.items()]

    def attempt(self, what: str, work: Callable[[], object]) -> None:
        """Do some work, or note why it cannot be done for this model."""
        try:
            work()
        except (NoClosedFormError, OverlapError, TooLargeError) as error:
            last = self._last_gap
            if last and last.reason == str(error) and self.notes[-1:] == [last.note]:
                self.notes.pop()  # two in a row with one reason share a note
                what = f"{last.what} or {what}"
            self.note_gap(what, error)

    def note_gap(self, what: str, error: Exception) -> None:
        """Note that a result cannot be had."""
        self._last_gap = _Gap(what, str(error))
        self.notes.append(self._last_gap.note)


def summarise(
    graph: nx.DiGraph,
    source: Source,
    target: Target,
    times: Sequence[float] = (),
    *,
    expressions: bool = False,
) -> Summary:
    """Solve a model for all that can be had, with curves at the `times`."""
    problem = Problem.of(graph, source, target)
    parameters = dict(own_parameters(graph))
    concrete = with_own_values(problem)
    unknowns = traits(concrete.passage).unknowns if concrete.passage else concrete.model.unknowns
    if unknowns:  # there will be no numbers, so the values that are given go into the formulas
        problem = concrete
    summary = Summary(problem, None if unknowns else concrete, parameters)
    if problem.fault and problem.seems_stochastic:
        summary.notes.append(f"Only the gain is given: {problem.fault}.")

    if len(graph) <= MOST_STATES_IN_FORMULAS or unknowns or problem.passage is None:
        if len(graph) <= 3 * MOST_STATES_IN_FORMULAS:
            summary.attempt("listing", lambda: _add_listing(summary))
        add = _add_expressions if expressions else _add_formulas
        summary.attempt("formula", lambda: add(summary, concrete))
    if not summary.listing and not summary.notes:
        summary.notes.append(f"The paths and loops of {len(graph):,} states are not listed.")
    if summary.passage:
        _add_numbers(summary, concrete, times)
    elif times:
        if concrete.passage:
            raise needs_values(unknowns)
        raise problem.fault or ModelError(
            "times need a stochastic graph, but these gains are not a semi-Markov kernel"
        )
    return summary


def with_own_values(problem: Problem) -> Problem:
    """The problem with the values of its graph's parameters put in; itself, if there are none."""
    if not (parameters := settled_parameters(problem.graph)):
        return problem
    ends = nx.MultiDiGraph(problem.graph)
    ends.graph.update(source=problem.start, target=problem.targets)
    return Problem.of(substituted(ends, parameters), None, None)


def _add_listing(summary: Summary) -> None:
    summary.listing = mason(summary.problem.gains)


def formula_of(problem: Problem, measure: str) -> Formula:
    if measure == "gain":
        return formula(problem.gains, measure)
    return formula(problem.graph, measure, problem.start, problem.targets)


def refuse_many_phases(passage: Passage) -> None:
    """A model in numbers gets formulas only if it is small. Phases count as states for that."""
    if traits(passage).unknowns:
        return
    size = solvers_of(passage).answer(Task.FORMULAS, lambda solver: solver.phase_count()).value
    if size > MOST_STATES_IN_FORMULAS:
        raise TooLargeError(f"the overlapping clocks have {size:,} phases, too many to write out")


def _add_formulas(summary: Summary, concrete: Problem) -> None:
    problem, formulas = summary.problem, summary.formulas
    if (passage := problem.passage) is None:
        formulas["gain"] = formula_of(problem, "gain")
        if concrete is not problem:
            formulas["gain_at_parameters"] = formula_of(concrete, "gain")
        return
    refuse_many_phases(passage)
    formulas["transform"] = formula_of(problem, "lst")
    if not traits(passage).unknowns and isinstance(passage.mean(), float):
        return  # the moments are floats, and stand among the numbers
    if not solvers_of(passage).in_symbols().sure:
        formulas["probability"] = formula_of(problem, "probability")
    formulas["mean"] = formula_of(problem, "mean")
    formulas["variance"] = formula_of(problem, "var")
    if problem.model.unknowns and is_repaired(problem):
        try:
            formulas["availability"] = formula_of(problem, "availability")
        except (ModelError, NoClosedFormError, OverlapError, TooLargeError) as error:
            summary.note_gap("formula for the availability", error)


def _add_expressions(summary: Summary, concrete: Problem) -> None:
    problem, formulas = summary.problem, summary.expressions
    if (passage := problem.passage) is None:
        formulas["gain"] = transfer(problem.gains)
        if concrete is not problem:
            formulas["gain_at_parameters"] = transfer(concrete.gains)
        return
    refuse_many_phases(passage)
    formulas["transform"] = passage.lst()
    found = {
        "probability": passage.probability(),
        "mean": passage.mean(),
        "variance": passage.var(),
    }
    if solvers_of(passage).in_symbols().sure:
        del found["probability"]
    formulas |= {name: value for name, value in found.items() if isinstance(value, sp.Expr)}


def _reported(solved: Solved, task: Task) -> dict[str, Measure]:
    """The measures of one task that are worth reporting for this model."""
    return {
        name: measure
        for name, measure in MEASURES.items()
        if measure.task is task and measure.reported and measure.reported(solved)
    }


def add_measures(summary: Summary, solved: Solved, task: Task, ledger: Ledger) -> None:
    """Add the `numbers` of one task."""
    with ledger.entry():  # this may be the first solve, and so give the model's warnings
        measures = _reported(solved, task)
    for name, measure in measures.items():
        try:
            with ledger.entry():
                value = measure.value(solved)
        except UndefinedTotalError as error:
            summary.note_gap(measure.meaning, error)
            continue
        if isinstance(value, float):
            (known,) = ledger.known(value, measure.range is Range.PROBABILITY)
            summary.numbers[_KEYS.get(name, name)] = known


def _add_totals(summary: Summary, solved: Solved) -> None:
    """Totals by each time. They go on past the target, so they may fail by themselves."""
    for name, measure in _reported(solved, Task.CURVES).items():
        try:
            summary.curves[name] = Ledger().read(partial(measure.value, solved))
        except (ModelError, OverlapError, TooLargeError) as error:
            summary.note_gap(measure.meaning, error)


def _add_numbers(summary: Summary, problem: Problem, times: Sequence[float]) -> None:
    solved, ledger = Solved(problem.graph, problem.start, problem.targets, "numeric"), Ledger()
    add_measures(summary, solved, Task.MOMENTS, ledger)
    passage = solved.passage
    if times:
        summary.curves["t"] = list(map(Known, times))
        for name, curve in {"reliability": passage.sf, "unreliability": passage.cdf}.items():
            summary.curves[name] = ledger.read(partial(curve, times), are_probabilities=True)
    if is_repaired(problem):
        summary.attempt("long run", lambda: add_long_run(summary, solved))
        if times:
            summary.attempt(
                "availability in time", lambda: _add_availability(summary, problem, times)
            )
    if times:
        _add_totals(summary, replace(solved, t=list(times)))


def is_repaired(problem: Problem) -> bool:
    """Whether some branch leads out of the target."""
    down = set(problem.targets)
    return any(head not in down for tail in down for head in problem.graph[tail])


def add_long_run(summary: Summary, solved: Solved) -> None:
    """Add the `shares`, and the `numbers` of the long run."""
    # The shares are a detail here, so a tiny one is given with its error, and not with a warning.
    ledger = Ledger()
    with ledger.entry():
        run = unrefined(solved.long_run)
    for state, share in zip(run.shares, ledger.known(list(run.shares.values())), strict=True):
        own = run.errors[state] if run.errors else 0.0
        summary.shares[state] = Known(share, max(share.error, own))
        if own > share.error:
            summary.doubtful_shares.append(state)
    add_measures(summary, solved, Task.LONG_RUN, ledger)


def _add_availability(summary: Summary, problem: Problem, times: Sequence[float]) -> None:
    for name, curve in (("availability", availability), ("mean_availability", mean_availability)):
        values = partial(curve, problem.graph, times, problem.start, problem.targets)
        summary.curves[name] = Ledger().read(values, are_probabilities=True)
