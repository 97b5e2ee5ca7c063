"""Reading flowgraph's own model files. A value of type Any is whatever TOML held there."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import sympy as sp

from flowgraph.algebra.values import with_decimals
from flowgraph.analysis.passage import Passage, first_passage
from flowgraph.errors import ModelError, TooLargeError
from flowgraph.formats.catalogue import ReadOptions
from flowgraph.formats.decoding import read_text
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.formats.toml.equipment import read_equipment
from flowgraph.formats.toml.keys import (
    BRANCH_KEYS,
    FORMAT,
    RESERVED,
    STATE_KEYS,
    SYSTEM_TOP_KEYS,
    TOP_KEYS,
    check_keys,
    of_type,
)
from flowgraph.formats.toml.lines import LineFinder
from flowgraph.graph.branches import read_gain
from flowgraph.graph.geometry import EXACT, branch_geometry
from flowgraph.graph.terminals import Source, Target, as_attribute, unknown_state

# No real model nests names or passages so deep, and Python's recursion is limited.
_MAX_DEPTH = 20
# tomllib's time grows with the square of the number of parts in a dotted key.
_MAX_KEY_PARTS = 1_000
# Finding a parameter's line searches the whole text, so with more they share their table's line.
_MAX_LOCATED_PARAMETERS = 200
# How many characters past the start of a state or a branch one of its keys is looked for.
_ITEM_REACH = 10_000
# In the order of reading. A user's own "layout", under "extra", gives way to ours.
_GRAPH_KEYS = (
    "name",
    "unit",
    "source",
    "start",
    "target",
    "labels",
    "parameters",
    "extra",
    "layout",
)


def read_toml(path: Path, reading: GraphBeingRead, options: ReadOptions) -> None:
    read_toml_text(read_text(path, options.encoding), reading)


def model_document(text: str, reading: GraphBeingRead) -> dict[str, Any]:
    """The keys of a model file. Only its syntax and its version are checked."""
    document = _parsed(text, reading)
    _check_version(document.get("format"), reading, LineFinder(text))
    return document


def read_toml_text(text: str, reading: GraphBeingRead) -> None:
    document, lines = model_document(text, reading), LineFinder(text)
    if "branches" in document or not document.keys() & {"units", "up"}:
        ModelReader(reading, lines).read_model(document, TOP_KEYS)
        return
    for key in [key for key in document if key not in SYSTEM_TOP_KEYS]:
        with reading.noting_errors(lines.of(key)):
            check_keys({key: None}, SYSTEM_TOP_KEYS)
    read_equipment(document, reading, lines)
    if not reading.problems:
        ModelReader(reading, lines).read_model(document, SYSTEM_TOP_KEYS)


def _parsed(text: str, reading: GraphBeingRead) -> dict[str, Any]:
    if any(
        line.partition("=")[0].count(".") > _MAX_KEY_PARTS and "[" not in line[1:]
        for line in text.split("\n")
    ):
        raise TooLargeError(f"{reading.name}: a key has more than {_MAX_KEY_PARTS:,} parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise TooLargeError(f"{reading.name}: brackets are nested too deep") from None
    except ValueError as error:
        place = re.search(r"\(at (line \d+), (column \d+)\)", str(error))
        problem = str(error).partition(" (at ")[0]
        if "value" in problem or "Unclosed" in problem or "newline" in problem:
            problem += '; put text in quotes, as in rate = "2*lambda"'
        raise reading.error(", ".join(place.groups()) if place else "at its end", problem) from None


def _check_version(version: object, reading: GraphBeingRead, lines: LineFinder) -> None:
    if version is None:
        raise reading.error("line 1", f"a model file begins with format = {FORMAT}")
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        cure = "was saved by a newer flowgraph; upgrade to read it" if newer else "does not exist"
        raise reading.error(
            lines.of("format"),
            f"format {version!r:.30} {cure} (this one reads format {FORMAT})",
        )


def read_name(value: Any) -> Hashable:
    """The state, the key or the clock that a value in a document names."""
    return _state_name(value)


def _state_name(value: Any, depth: int = 0) -> Hashable:
    """A state's name: a number, text, an array for a tuple, or {set = [...]} for a frozenset."""
    if depth < _MAX_DEPTH:
        if isinstance(value, list):
            return tuple(_state_name(item, depth + 1) for item in value)
        if isinstance(value, dict) and list(value) == ["set"] and isinstance(value["set"], list):
            return frozenset(_state_name(item, depth + 1) for item in value["set"])
    if isinstance(value, int | float | str) and value == value:
        return value
    raise ModelError(f"a state is named by text, a number or an array, not by {value!r:.40}")


class ModelReader:
    """Reads one model: the file's own, or at `depth` > 0 a passage that serves as a law."""

    def __init__(self, reading: GraphBeingRead, lines: LineFinder, depth: int = 0) -> None:
        self.reading, self.lines, self.graph, self.depth = reading, lines, reading.graph, depth
        self.has_bends = False

    def read_model(self, document: dict[str, Any], keys: Collection[str]) -> None:
        for key in [key for key in document if key not in keys]:
            with self.reading.noting_errors(self.lines.of(key)):
                check_keys({key: None}, keys)
        for item, place in self.placed_items(document, "states", STATE_KEYS):
            self.read_state(item, place)
        for item, place in self.placed_items(document, "branches", BRANCH_KEYS):
            self.read_branch(item, place)
        for key in _GRAPH_KEYS:
            if key in document:
                place = self.lines.of(key)
                self.reading.places["source" if key == "start" else key] = place
                with self.reading.noting_errors(place):
                    self.read_graph_attribute(key, document[key])
        if self.has_bends and "layout" not in document:
            self.reading.notes.append(f'bend and label_at take effect only with layout = "{EXACT}"')

    def placed_items(
        self, document: dict[str, Any], array: str, keys: Sequence[str]
    ) -> Iterator[tuple[Any, str]]:
        """Each table of an array, with its line, or with that of its first unknown key."""
        items = []
        with self.reading.noting_errors(self.lines.of(array)):
            items = of_type(document.get(array, []), list, array)
        offsets = None if self.depth else self.lines.items(array, keys[0], len(items))
        for i, item in enumerate(items):
            if not offsets:
                yield item, f"item {i + 1} of {array}"
            elif isinstance(item, dict) and (unknown := [k for k in item if k not in keys]):
                yield item, self.lines.of(unknown[0], offsets[i], _ITEM_REACH)
            else:
                yield item, self.lines.at(offsets[i])

    def read_graph_attribute(self, key: str, value: Any) -> None:
        attributes = self.graph.graph
        if key == "name":
            attributes["name"] = of_type(value, str, "the name")
        elif key == "unit":
            self.reading.set_unit(value)
        elif key == "source":
            attributes["source"] = self.source(value)
        elif key == "start":
            attributes["source"] = self.starting_probabilities(value)
        elif key == "target":
            attributes["target"] = self.target(value)
        elif key == "labels":
            attributes["labels"] = self.labels(value)
        elif key == "parameters":
            self.read_parameters(of_type(value, dict, key))
        elif key == "layout":
            attributes["layout"] = _layout(value)
        else:
            attributes.update(_extra(value))

    def source(self, value: Any) -> Source:
        if isinstance(value, dict) and "set" not in value:
            return {self.state_of_key(key): prob for key, prob in value.items()}
        return _state_name(value)

    def starting_probabilities(self, value: Any) -> Source:
        if "source" in self.graph.graph:
            raise ModelError("give source or start, not both")
        for item in of_type(value, list, "start"):
            check_keys(item, ("state", "prob"), "state", "prob")
        return {_state_name(item["state"]): item["prob"] for item in value}

    def target(self, value: Any) -> Target:
        """An array lists several states, unless it can only be one that is named by a tuple."""
        members = list(map(_state_name, value if isinstance(value, list) else [value]))
        if tuple(members) in self.graph and not all(x in self.graph for x in members):
            return tuple(members)
        return as_attribute(members)

    def labels(self, value: Any) -> dict[str, set[Hashable]]:
        labels = {
            name: set(map(_state_name, of_type(members, list, name)))
            for name, members in of_type(value, dict, "labels").items()
        }
        for member in set().union(*labels.values()) - set(self.graph):
            raise unknown_state(self.graph, member, "labelled state")
        return labels

    def read_parameters(self, values: dict[str, Any]) -> None:
        few = len(values) < _MAX_LOCATED_PARAMETERS
        for name, value in values.items():
            place = self.lines.of(name) if few else self.reading.places["parameters"]
            self.reading.set_parameter(place, name, value)

    def state_of_key(self, key: str) -> Hashable:
        """The state that a key names. TOML's keys are text, even for a numbered state."""
        return int(key) if key not in self.graph and re.fullmatch("-?[0-9]{1,18}", key) else key

    def read_state(self, item: Any, place: str) -> None:
        with self.reading.noting_errors(place):
            check_keys(item, STATE_KEYS, "name")
            data = {key: value for key, value in item.items() if key not in ("name", "extra")}
            check_amounts(data)
            if "label" in data:
                data["label"] = _label(data["label"])
            if "pos" in data:
                pos = of_type(data["pos"], list, "pos")
                if len(pos) != 2 or not all(type(x) in (int, float) for x in pos):
                    raise ModelError(f"pos is two numbers, not {pos!r:.40}")
                data["pos"] = tuple(pos)
            if "stays" in data:
                data["stays"] = dict(map(_stay, of_type(data["stays"], list, "stays")))
            if (name := _state_name(item["name"])) in self.graph:
                raise ModelError(f"the state {name!r} is listed twice")
            self.graph.add_node(name)
            self.graph.nodes[name].update(_extra(item.get("extra", {})) | data)

    def read_branch(self, item: Any, place: str) -> None:
        tail = item.get("from") if isinstance(item, dict) else None
        with self.reading.noting_errors(place, tail if isinstance(tail, Hashable) else None):
            check_keys(item, BRANCH_KEYS, "from", "to")
            tail, head = _state_name(item["from"]), _state_name(item["to"])
            self.check_no_twin(tail)
            self.check_no_twin(head)
            data = {k: v for k, v in item.items() if k not in ("from", "to", "key", "extra")}
            if "label" in data:
                data["label"] = _label(data["label"])
            if "clock" in data:
                data["clock"] = _state_name(data["clock"])
            if "restart" in data:
                given = data["restart"]
                data["restart"] = (
                    list(map(_state_name, given)) if isinstance(given, list) else _state_name(given)
                )
            if isinstance(data.get("law"), dict):
                data["law"] = self.read_passage(data["law"])
            key = _state_name(item["key"]) if "key" in item else None
            self.has_bends |= bool(branch_geometry(tail, head, key or 0, data))
            self.reading.add_branch(place, tail, head, _extra(item.get("extra", {})) | data, key)

    def check_no_twin(self, name: Hashable) -> None:
        """Refuse the new state 1 if there is a state "1", and the other way round."""
        if name in self.graph or not isinstance(name, int | str):
            return
        twin = str(name) if isinstance(name, int) else self.state_of_key(name)
        if twin in self.graph:
            raise ModelError(f"{name!r} and {twin!r} would be two states; write both the same way")

    def read_passage(self, table: dict[str, Any]) -> Passage:
        keys = ("source", "start", "target", "states", "branches", "conditional")
        check_keys(table, keys, "target", "branches")
        if self.depth >= _MAX_DEPTH:
            raise TooLargeError(f"passages are nested more than {_MAX_DEPTH} deep")
        inner = GraphBeingRead("its passage")
        ModelReader(inner, LineFinder(""), self.depth + 1).read_model(table, keys)
        for problem in inner.check_whole().problems:
            raise problem
        passage = first_passage(inner.graph)
        return passage.conditional() if table.get("conditional") else passage


def _layout(value: Any) -> str:
    if value != EXACT:
        raise ModelError(f'layout is "{EXACT}" or is left out; it cannot be {value!r:.40}')
    return EXACT


def _label(value: Any) -> Any:
    """An expression for { formula = "..." }. Any other label is the user's own, and is not read."""
    if not isinstance(value, dict) or value.keys() != {"formula"}:
        return value
    expr, _, inexact = read_gain(of_type(value["formula"], str, "a label's formula"))
    return with_decimals(expr) if inexact else expr


def _stay(item: Any) -> tuple[Hashable, sp.Expr]:
    check_keys(item, ("state", "transform"), "state", "transform")
    return _state_name(item["state"]), read_gain(item["transform"])[0]


def _extra(table: Any) -> dict[str, Any]:
    """The user's own attributes, which must not pass for ours."""
    for key in of_type(table, dict, "extra").keys() & RESERVED:
        raise ModelError(f"{key} belongs outside extra")
    return dict(table)
