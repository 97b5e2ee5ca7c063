"""What can be wrong among branches that are each valid alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

from flowgraph.algebra.symbols import canonical_name, unknown_functions
from flowgraph.errors import FlowGraphError, ModelError, suggestion
from flowgraph.graph.branches import Branch
from flowgraph.laws.contract import always_ends, traits

if TYPE_CHECKING:
    from flowgraph.graph.model import Model

# For each state, one branch of each of its named clocks.
_NamedClocks = dict[Hashable, dict[Hashable, Branch]]


def model_problems(model: Model) -> Iterator[tuple[Branch, FlowGraphError]]:
    """Each problem, with a branch to point to."""
    invalid = set()
    for state in model.states:
        try:
            model.form(state)
        except FlowGraphError as error:
            invalid.add(state)
            yield model.out[state][0], error
    parameters = {canonical_name(symbol.name) for symbol in model.symbols} - model.laws.keys()
    general_laws: dict[str, str] = {}
    clocks: _NamedClocks = defaultdict(dict)
    for branch in model.branches:
        for problem in _clashing_names(branch, parameters, general_laws):
            yield branch, ModelError(f"{branch.name}: {problem}")
        if branch.law and not always_ends(branch.law):
            yield (
                branch,
                ModelError(
                    f"{branch.name}: its law is a passage that may never end; use its "
                    "conditional() with prob=probability(), or give its lst() as the gain"
                ),
            )
        if branch.clock is not None:
            clocks[branch.tail][branch.clock] = branch
    for branch in model.branches:
        if not invalid & {branch.tail, branch.head}:
            for problem in _inconsistent_clocks(branch, clocks):
                yield branch, ModelError(f"{branch.name}: {problem}")


def _clashing_names(
    branch: Branch, parameters: set[str], general_laws: dict[str, str]
) -> Iterator[str]:
    """`general_laws` gathers the names of the General laws met so far, by their lower case."""
    functions = {f.name for x in branch.expressions if x.args for f in unknown_functions(x)}
    for name in sorted(functions & parameters):
        yield f"{name} is a function here and a symbol elsewhere; for a product write {name}*(...)"
    for name in sorted(traits(branch.law).generals if branch.law else ()):
        if (other := general_laws.setdefault(name.lower(), name)) != name:
            yield f"the laws {other} and {name} would share one transform; rename one"


def _inconsistent_clocks(branch: Branch, clocks: _NamedClocks) -> Iterator[str]:
    """A clock that runs on through a move must have the same law on both sides of it."""
    before, after = clocks[branch.tail], clocks[branch.head]
    for name in branch.restart:
        if name not in before or name not in after:
            yield (
                f"it restarts {name!r}, but no clock of that name runs in both "
                f"states.{suggestion(name, before.keys() - {name})}"
            )
    for name, later in after.items():
        if name in branch.restart or name not in before:
            continue
        earlier = before[name]
        fires = name == branch.clock and earlier.copies == 1
        has_memory = any(b.law is not None and traits(b.law).rate is None for b in (earlier, later))
        if earlier.law != later.law and has_memory and not fires:
            yield (
                f"the clock {name!r} runs on through this move, but its "
                "law differs in the two states; make it the same, or use another name"
            )
            return
