"""The tables that a model file would have for a sketch, each still known by its id."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from contextlib import suppress
from itertools import count
from typing import Any

from flowgraph.editor.sketch.fields import OWN, START, TYPED_NAME, Table, joined, kept_part, meant
from flowgraph.editor.sketch.shape import (
    BRANCH_TEXTS,
    NODE_TEXTS,
    Sketch,
    SketchNode,
    check_shape,
)
from flowgraph.editor.sketch.terminals import Terminals
from flowgraph.errors import FlowGraphError
from flowgraph.formats.toml.reader import read_name
from flowgraph.graph.geometry import MOST_BEND

_TERMINAL_KEYS = ("source", "start", "target", "labels")


class Tables:
    """A sketch in the values of a document.

    Attributes
    ----------
    states, branches : dict
        The table of each node and each branch, by id.
    keys : dict
        The key that each branch has in the graph, by id.
    unnamed : list of str
        The nodes whose name is empty or taken. Each has another in its table.
    namesakes : dict
        For each node that has the name of an earlier one, the id of that one.
    model : dict
        The other keys of the document, but "parameters".
    values : dict
        The values of the parameters.
    """

    def __init__(self, sketch: Sketch) -> None:
        check_shape(sketch)
        self.sketch = sketch
        self.namesakes: dict[str, str] = {}
        self.keys: dict[str, Hashable] = {}
        self._names = self._given_names()
        self._stand_in_for_missing_names()
        self.states = {node["id"]: self._state(node) for node in sketch["nodes"]}
        taken: dict[tuple[str, str], set[Hashable]] = defaultdict(set)
        self.branches = {
            x["id"]: self._branch(x, taken[x["from"], x["to"]]) for x in sketch["branches"]
        }
        self.model = self._model()
        held = kept_part(sketch, "values")
        values = {name: meant("value", x, held, name) for name, x in sketch["parameters"].items()}
        self.values = {name: value for name, value in values.items() if value is not None}

    @property
    def is_exact(self) -> bool:
        """Whether the positions are in points. Loose ones are, once the branches have bends."""
        branches = self.sketch["branches"]
        is_loose = kept_part(self.sketch, "loose") and not all("bend" in x for x in branches)
        return not is_loose and all("pos" in state for state in self.states.values())

    def _given_names(self) -> Table:
        """The name of each node that has one of its own."""
        names: Table = {}
        by_state: dict[Hashable, str] = {}
        by_text: dict[str, SketchNode] = {}
        for node in self.sketch["nodes"]:
            if (name := meant("name", node["name"], kept_part(node, "held"))) is None:
                continue
            first = by_state.get(read_name(name))
            alike = by_text.setdefault(node["name"].strip(), node)
            # Only a file can have two states that look the same, such as 1 and "1".
            if alike is not node and not (_has_held_name(alike) and _has_held_name(node)):
                first = alike["id"]
            if first is None:
                names[node["id"]], by_state[read_name(name)] = name, node["id"]
            else:
                self.namesakes[node["id"]] = first
        return names

    def _stand_in_for_missing_names(self) -> None:
        """Branches name their ends, so in a document every node needs a name of its own."""
        self.unnamed = [x["id"] for x in self.sketch["nodes"] if x["id"] not in self._names]
        taken = {node["name"].strip() for node in self.sketch["nodes"]}
        for node in self.sketch["nodes"]:
            if node["id"] not in self._names:
                tried = (f"{node['name'].strip() or 'unnamed'} ({i})" for i in count(2))
                self._names[node["id"]] = next(name for name in tried if name not in taken)
                taken.add(self._names[node["id"]])

    def _state(self, node: SketchNode) -> Table:
        held = {k: x for k, x in kept_part(node, "held").items() if k not in ("name", START)}
        table = {"name": self._names[node["id"]]}
        if "x" in node and "y" in node:
            table["pos"] = [node["x"], node["y"]]
        table |= joined(node, NODE_TEXTS, held)
        if (places := kept_part(node, "stays")) and isinstance(table.get("stays"), list):
            stays = zip(table["stays"], places, strict=False)
            table["stays"] = [self._stay(stay, node["id"] if x == OWN else x) for stay, x in stays]
        if node["id"] in self.unnamed and isinstance(extra := table.get("extra", {}), dict):
            table["extra"] = extra | {TYPED_NAME: node["name"]}
        return table

    def _stay(self, stay: Any, place: str) -> Any:
        follows = place in self._names and isinstance(stay, dict)
        return stay | {"state": self._names[place]} if follows else stay

    def _branch(self, branch: Mapping[str, Any], taken: set[Hashable]) -> Table:
        """`taken` has the keys of the earlier branches between the same two nodes."""
        table = joined(branch, BRANCH_TEXTS, kept_part(branch, "held"))
        if "key" in table and read_name(table["key"]) in taken:  # as that of a copy is
            del table["key"]
        # networkx numbers the branches that have no key in the same way.
        free = next(key for key in count(len(taken)) if key not in taken)
        self.keys[branch["id"]] = read_name(table.get("key", free))
        taken.add(self.keys[branch["id"]])
        ends = {end: self._names[branch[end]] for end in ("from", "to")}
        return ends | table | ends | _geometry(branch)

    def _model(self) -> Table:
        held = kept_part(self.sketch, "held")
        title = meant("title", self.sketch.get("name", ""), held, "name")
        table = {} if title is None else {"name": title}
        table |= joined(self.sketch, ["unit"], {k: x for k, x in held.items() if k != "name"})
        if self.sketch.get("equipment"):
            return table
        before = {key: table.pop(key) for key in _TERMINAL_KEYS if key in table}
        now = self._source() | self._target() | self._label_sets(before.get("labels"))
        with suppress(FlowGraphError):
            now = self._in_old_words(now, before)
        return table | now

    def _source(self) -> Table:
        sources = [node for node in self.sketch["nodes"] if node.get("source")]
        if len(sources) < 2:
            return {"source": self._names[sources[0]["id"]]} if sources else {}
        start = []
        for node in sources:
            prob = meant("start", node.get("start", ""), kept_part(node, "held"), START)
            start.append({"state": self._names[node["id"]]})
            start[-1] |= {} if prob is None else {"prob": prob}
        return {"start": start}

    def _target(self) -> Table:
        targets = [self._names[x["id"]] for x in self.sketch["nodes"] if x.get("target")]
        if not targets:
            return {}
        is_alone = len(targets) == 1 and not isinstance(targets[0], list)
        return {"target": targets[0] if is_alone else targets}

    def _label_sets(self, before: Any) -> Table:
        sets: Table = {name: [] for name in (before if isinstance(before, dict) else ())}
        for node in self.sketch["nodes"]:
            for name in kept_part(node, "sets"):
                sets.setdefault(name, []).append(self._names[node["id"]])
        return {"labels": sets} if sets else {}

    def _in_old_words(self, now: Table, before: Table) -> Table:
        """The terminals as the file had them, such as by a label, where they mean the same."""
        states = list(map(read_name, self._names.values()))
        new = Terminals(now, states)
        old = Terminals(before | {"labels": now.get("labels", {})}, states)
        result = dict(now)
        if _same_start(new.sources, old.sources):
            result = {key: before[key] for key in ("source", "start") if key in before}
            result |= {key: x for key, x in now.items() if key not in ("source", "start")}
        if new.targets and set(new.targets) == set(old.targets):
            result["target"] = before["target"]
        for name, members in Terminals({"labels": before.get("labels", {})}, states).sets.items():
            if set(members) == set(new.sets[name]):
                result["labels"][name] = before["labels"][name]
        return result


def _geometry(branch: Mapping[str, Any]) -> Table:
    """Within the bounds that a file allows, so that no drag can keep it from opening."""
    most = math.inf if branch["from"] == branch["to"] else MOST_BEND
    bounds = {"bend": (-most, most), "label_at": (0, 1)}
    return {x: min(max(branch[x], low), high) for x, (low, high) in bounds.items() if x in branch}


def _has_held_name(node: SketchNode) -> bool:
    """Whether a node still has the name that is held for it."""
    held = kept_part(node, "held")
    return "name" in held and meant("name", node["name"], held) is held["name"]


def _same_start(new: Mapping[Hashable, Any], old: Mapping[Hashable, Any]) -> bool:
    if new.keys() != old.keys():
        return False
    if len(new) == 1:
        return next(iter(old.values())) in (None, 1, "1")
    return all(repr(prob) == repr(old[state]) for state, prob in new.items())
