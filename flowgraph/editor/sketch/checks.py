"""The problems that no one node or branch shows by itself."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

import networkx as nx

from flowgraph.algebra.units import in_formulas, unit_named
from flowgraph.algebra.values import exact
from flowgraph.editor.sketch.effort import require_easy_sum, within_limit
from flowgraph.editor.sketch.parameters import Parameters
from flowgraph.editor.sketch.problems import Edge, Problems
from flowgraph.editor.sketch.shape import Sketch
from flowgraph.editor.sketch.values import read_value, substitutions
from flowgraph.errors import FlowGraphError, TooLargeError
from flowgraph.graph.branches import Branch
from flowgraph.graph.flowgraph import FlowGraph, with_values
from flowgraph.graph.model import Model
from flowgraph.graph.moves import moves_from
from flowgraph.graph.states import Race
from flowgraph.graph.terminals import resolve_source
from flowgraph.kernel.periods import period_from
from flowgraph.laws.contract import fixed_times, traits
from flowgraph.laws.expressions.substitution import unknowns_in
from flowgraph.render.diagrams.compose import MAX_DRAWN_BRANCHES, MAX_DRAWN_STATES

_SECONDS = 1.0  # This is not remembered, so every edit may take so long.


class Together:
    """Checks the branches of each state together: as they are typed, and then with the values."""

    def __init__(
        self, graph: FlowGraph, states: Mapping[str, Hashable], edges: Mapping[str, Edge]
    ) -> None:
        """`edges` has every branch that is drawn, be it in the graph or not."""
        self.graph = graph
        self.node_ids = {state: own for own, state in states.items()}
        self.branch_ids = {edge: own for own, edge in edges.items()}
        # One fault is not to be reported again, as probabilities that miss 1.
        self.incomplete = {edge[0] for edge in edges.values() if not graph.has_edge(*edge)}

    def check(self, parameters: Parameters, problems: Problems) -> None:
        try:
            within_limit(lambda: self._check(parameters, problems), _SECONDS)
        except TooLargeError:
            return  # The solver makes the same checks, and can be stopped.
        except FlowGraphError as error:
            problems.fault(error)

    def _check(self, parameters: Parameters, problems: Problems) -> None:
        model = Model.unchecked(self.graph)
        for own, error in self._faults(model):
            problems.fault(error, own)
        if problems.faults:
            return
        if parameters.values:
            model = replace(
                model, given=tuple(_valued(x, parameters, model) for x in model.branches)
            )
            self._check_sums(model, parameters, problems)
            self._check_start(parameters, problems)
        if not problems.faults:
            self._note_ties(model, problems)

    def _faults(self, model: Model) -> Iterator[tuple[str, FlowGraphError]]:
        """Each fault of a model, with the id of its node or its branch."""
        invalid = 0
        for state in model.states:
            if error := _fault_of(model, state):
                invalid += 1
                if state not in self.incomplete:
                    yield self.node_ids[state], error
        # The model lists those of its states first.
        for branch, problem in islice(model.problems(), invalid, None):
            if not self.incomplete & {branch.tail, branch.head}:
                yield self.branch_ids[branch.tail, branch.head, branch.key], problem

    def _check_sums(self, valued: Model, parameters: Parameters, problems: Problems) -> None:
        """Each value suits each text by now, but probabilities may still miss 1."""
        for state in valued.states:
            if error := _fault_of(valued, state):
                probs = (x for *_, x in self.graph.edges(state, data="prob") if x is not None)
                names = (name for prob in probs for name in read_value("prob", prob).names)
                problems.misfit(error, parameters.given_among(names), self.node_ids[state])

    def _check_start(self, parameters: Parameters, problems: Problems) -> None:
        if not isinstance(start := self.graph.graph.get("source"), Mapping):
            return
        names = {name for prob in start.values() for name in read_value("prob", prob).names}
        for step in substitutions(parameters.stages(names)):
            start = {state: with_values(step, prob) for state, prob in start.items()}
        require_easy_sum(map(exact, start.values()))
        try:
            resolve_source(self.graph, start)
        except FlowGraphError as error:
            problems.misfit(
                error, parameters.given_among(names), *(self.node_ids[x] for x in start)
            )

    def _note_ties(self, model: Model, problems: Problems) -> None:
        """Only a clock with a fixed time can tie. The graph is whole all the same."""
        if not any(branch.law and fixed_times(branch.law) for branch in model.branches):
            return
        ends = self.graph.graph.get("target", [])
        targets = ends if isinstance(ends, list) else [ends]
        seen = set()
        for state in self._fresh_states(model, targets):
            try:
                period_from(model, state, targets)
            except FlowGraphError as error:
                if (message := problems.worded(error)) not in seen:
                    seen.add(message)
                    problems.note(message, [self.node_ids[state]], "error")

    def _fresh_states(self, model: Model, targets: Collection[Hashable]) -> list[Hashable]:
        """The states in which several clocks can start together."""
        moves = [move for state in model.states for move in moves_from(model, state, targets)]
        afresh = {move.branch.head for move in moves if not move.kept}
        if self.graph.graph.get("source") is not None:
            afresh |= resolve_source(self.graph, None).keys()
        midway = {move.branch.head for move in moves if move.kept} - afresh
        races = (x for x in model.states if isinstance(model.form(x), Race))
        return [state for state in races if state not in midway and state not in targets]


def _fault_of(model: Model, state: Hashable) -> FlowGraphError | None:
    require_easy_sum(x.prob for x in model.out[state] if x.prob is not None)
    try:
        model.form(state)
    except TooLargeError:
        raise
    except FlowGraphError as error:
        return error
    return None


def _valued(branch: Branch, parameters: Parameters, model: Model) -> Branch:
    """A branch with the values put in. A gain or a lone rate has no part in a sum or a tie."""
    if branch.prob is None and branch.law is None and branch.clock is None:
        return branch
    names = set(traits(branch.law).unknowns if branch.law else ())
    for step in substitutions(
        parameters.stages(names.union(*map(unknowns_in, branch.expressions)))
    ):
        branch = branch.mapped(step, step.into(branch.law) if branch.law else None)
        branch = replace(branch, inexact=branch.inexact or step.is_inexact(step.formulas))
    return model.unit.branch(branch)


def note_what_is_missing(sketch: Sketch, problems: Problems) -> None:
    """No source, no target, or no way between them. A branch with a fault is still a way."""
    sources = [node["id"] for node in sketch["nodes"] if node.get("source")]
    targets = [node["id"] for node in sketch["nodes"] if node.get("target")]
    for role, found in (("source", sources), ("target", targets)):
        if sketch["nodes"] and not found:
            problems.note(f"there is no {role} yet; select a node, and mark it as the {role}")
    ways = nx.DiGraph([(branch["from"], branch["to"]) for branch in sketch["branches"]])
    ways.add_nodes_from(sources)
    reached = {own for layer in nx.bfs_layers(ways, sources) for own in layer}
    if sources and targets and reached.isdisjoint(targets):
        problems.note("the target cannot be reached from the source; draw a way to it", targets)


def note_size(sketch: Sketch, problems: Problems) -> None:
    if len(sketch["nodes"]) > MAX_DRAWN_STATES or len(sketch["branches"]) > MAX_DRAWN_BRANCHES:
        problems.note(
            f"a drawing may have at most {MAX_DRAWN_STATES} nodes and {MAX_DRAWN_BRANCHES} "
            "branches. This one can be saved, but not exported or opened here again; delete some",
            kind="error",
        )


def note_missing_unit(sketch: Sketch, parameters: Parameters, problems: Problems) -> None:
    """A word such as yr was meant as a unit. The letter h is as likely to be a parameter."""
    if unit_named(sketch.get("unit")):
        return
    for name in parameters.names:
        if len(name) > 1 and in_formulas(name) and name not in parameters.values:
            cure = f"the model has no unit of time, so {name} stays a symbol; choose a unit"
            problems.note(cure)["parameter"] = name
