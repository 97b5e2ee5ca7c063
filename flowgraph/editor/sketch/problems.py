"""The problems of a sketch, worded for someone who sees a drawing and not a program."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Literal

from flowgraph.editor.sketch.shape import Problem, Sketch
from flowgraph.errors import FlowGraphError, ModelError
from flowgraph.graph.branches import branch_name
from flowgraph.words import listed

Edge = tuple[Hashable, Hashable, Hashable]

_LONGEST_NAME, _LONGEST_MESSAGE = 30, 500
# The package's messages are written for Python. These parts of them would not help here.
_REWORDED = {
    "split it over several branches, or pass a SymPy expression": "split it over several branches",
    "use its conditional() with prob=probability(), or give its lst() as the gain": (
        "type another law"
    ),
    "fg.": "",
}


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


class Problems:
    """A list of problems in the making. `faults` are those that leave no whole graph."""

    def __init__(self, sketch: Sketch) -> None:
        self.listed: list[Problem] = []
        self.faults: list[FlowGraphError] = []
        names = {x["id"]: _cut(x["name"].strip(), _LONGEST_NAME) or "?" for x in sketch["nodes"]}
        self.called = {own: f"node {name}" for own, name in names.items()}
        for branch in sketch["branches"]:
            self.called[branch["id"]] = f"branch {names[branch['from']]} → {names[branch['to']]}"
        self._reworded = dict(_REWORDED)

    def know(self, states: dict[str, Hashable], edges: dict[str, Edge]) -> None:
        """Learn how the package's messages name these states and branches."""
        ours = {f"state {state!r}:": f"{self.called[own]}:" for own, state in states.items()}
        ours |= {branch_name(*edge): self.called[own] for own, edge in edges.items()}
        # The longest go first, since "branch 0 -> 1" begins "branch 0 -> 12".
        self._reworded |= dict(sorted(ours.items(), key=lambda pair: -len(pair[0])))

    def worded(self, error: FlowGraphError | str) -> str:
        text = str(error)
        for theirs, ours in self._reworded.items():
            text = text.replace(theirs, ours)
        return text

    def note(
        self,
        message: str,
        at: Iterable[str] = (),
        kind: Literal["error", "unfinished"] = "unfinished",
    ) -> Problem:
        """List something that does not keep the graph from being whole."""
        text = _cut(message[:1].upper() + message[1:], _LONGEST_MESSAGE)
        stop = "" if text.endswith((".", "?", "…")) else "."
        problem: Problem = {"message": text + stop, "at": list(at), "kind": kind}
        if problem not in self.listed:
            self.listed.append(problem)
        return problem

    def fault(
        self,
        error: FlowGraphError | str,
        *at: str,
        kind: Literal["error", "unfinished"] = "error",
        named: bool = False,
    ) -> Problem:
        """List a fault. Its message begins with the first that it is `at`, unless it is `named`."""
        text = self.worded(error)
        if at and not named:
            text = f"{self.called[at[0]]}: {text.removeprefix(f'{self.called[at[0]]}: ')}"
        problem = self.note(text, at, kind)
        error_type = ModelError if isinstance(error, str) else type(error)
        self.faults.append(error_type(problem["message"]))
        return problem

    def fault_of_value(self, error: FlowGraphError | str, name: str) -> None:
        text = f"the value of {_cut(name, _LONGEST_NAME)}: {error}"
        self.fault(text, named=True)["parameter"] = name

    def misfit(self, error: FlowGraphError, values: Mapping[str, object], *at: str) -> None:
        """List a fault that these values bring about, once for all the places where they do."""
        name = next(iter(values), "")
        for problem in self.listed:
            if problem.get("parameter") == name:
                problem["at"] += [own for own in at if own not in problem["at"]]
                return
        given = listed(_cut(f"{x} = {value}", 2 * _LONGEST_NAME) for x, value in values.items())
        place = self.called[at[0]] if len(at) == 1 else ""
        text = self.worded(error).removeprefix(f"{place}: ")
        opening = f"{place}, with {given}" if place and given else place or f"with {given}"
        problem = self.fault(f"{opening}: {text}", *at, named=True)
        if name:
            problem["parameter"] = name
