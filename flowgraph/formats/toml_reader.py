"""Reading the project's own model files. docs/formats.md describes them."""

from __future__ import annotations

import bisect
import re
import tomllib
from collections.abc import Collection, Hashable, Mapping
from typing import Any

from flowgraph.analysis.passage import first_passage
from flowgraph.errors import ModelError, TooLargeError, suggestion
from flowgraph.formats.reading import GraphBeingRead, check_amounts
from flowgraph.graph.branches import ATTRIBUTES, read_gain
from flowgraph.graph.terminals import as_attribute, unknown_state

FORMAT = 1
TOP_KEYS = (
    "format",
    "name",
    "source",
    "start",
    "target",
    "parameters",
    "labels",
    "states",
    "branches",
    "extra",
)
STATE_KEYS = ("name", "label", "pos", "reward", "cost", "stays", "extra")
BRANCH_KEYS = ("from", "to", "key", *ATTRIBUTES, "label", "reward", "cost", "extra")
RESERVED = {*ATTRIBUTES, "source", "target", "parameters", "labels", "reward", "cost"}
_MAX_DEPTH = 20


def read_toml(text: str, reading: GraphBeingRead) -> None:
    if any(
        line.partition("=")[0].count(".") > 1_000 and "[" not in line[1:]
        for line in text.split("\n")
    ):
        raise TooLargeError(f"{reading.name}: a key has more than 1,000 parts")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise TooLargeError(f"{reading.name}: brackets are nested too deep") from None
    except ValueError as error:
        place = re.search(r"\(at (line \d+), (column \d+)\)", str(error))
        problem = str(error).partition(" (at ")[0]
        hint = (
            '; put text in quotes, as in rate = "2*lambda"'
            if "value" in problem or "Unclosed" in problem or "newline" in problem
            else ""
        )
        raise reading.error(
            ", ".join(place.groups()) if place else "at its end", problem + hint
        ) from None
    version = document.get("format")
    if version is None:
        raise reading.error("line 1", f"a model file begins with format = {FORMAT}")
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        cure = "was saved by a newer flowgraph; upgrade to read it" if newer else "does not exist"
        raise reading.error(
            _Lines(text).of("format"),
            f"format {version!r:.30} {cure} (this one reads format {FORMAT})",
        )
    _Reader(reading, _Lines(text)).model(document, TOP_KEYS)


class _Lines:
    """tomllib keeps no positions, so keys are looked up in the text."""

    def __init__(self, text: str) -> None:
        self.text = re.sub(r"(?m)^[ \t]*#.*", "", text)
        self.breaks = [match.start() for match in re.finditer("\n", self.text)]

    def at(self, offset: int) -> str:
        return f"line {bisect.bisect_left(self.breaks, offset) + 1}"

    @staticmethod
    def _pattern(key: str) -> re.Pattern[str]:
        return re.compile(rf"""(?<![\w"'-])["']?{re.escape(key)}["']?[ \t]*[=\]]""")

    def of(self, key: str, start: int = 0, reach: int | None = None) -> str:
        end = len(self.text) if reach is None else start + reach
        match = self._pattern(key).search(self.text, start, end)
        return self.at(match.start() if match else start)

    def items(self, array: str, key: str, count: int) -> list[int] | None:
        """Where each table of an array begins."""
        patterns = [
            re.compile(rf"\[\[[ \t]*{array}[ \t]*\]\]"),
            self._pattern(key),
            re.compile(r"\{"),
        ]
        begin = self._pattern(array).search(self.text)
        for i, pattern in enumerate(patterns):
            found = [
                match.start()
                for match in pattern.finditer(self.text, begin.start() if i and begin else 0)
            ]
            if len(found) == count or (i == 2 and len(found) > count):
                return found
        return None


def state(value: Any, depth: int = 0) -> Hashable:
    """A state's name: a number, text, an array for a tuple, or {set = [...]} for a frozenset."""
    if depth < _MAX_DEPTH:
        if isinstance(value, list):
            return tuple(state(item, depth + 1) for item in value)
        if isinstance(value, dict) and list(value) == ["set"] and isinstance(value["set"], list):
            return frozenset(state(item, depth + 1) for item in value["set"])
    if isinstance(value, int | float | str) and value == value:
        return value
    raise ModelError(f"a state is named by text, a number or an array, not by {value!r:.40}")


def _shaped(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        wanted = {"list": "an array", "dict": "a table", "str": "text"}[kind.__name__]
        raise ModelError(f"{what} must be {wanted}, not {value!r:.40}")
    return value


def _require(table: Mapping[str, Any], known: Collection[str], *needed: str) -> None:
    for key in _shaped(table, dict, "this").keys() - known:
        close = suggestion(key.strip().lower(), known) or f" The keys here are {', '.join(known)}."
        raise ModelError(f"unknown key {key!r:.60}.{close}")
    for key in needed:
        if key not in table:
            raise ModelError(f"the key {key!r} is missing")


class _Reader:
    def __init__(self, reading: GraphBeingRead, lines: _Lines, depth: int = 0) -> None:
        self.reading, self.lines, self.graph, self.depth = reading, lines, reading.graph, depth

    def model(self, document: dict[str, Any], keys: Collection[str]) -> None:
        for key in [key for key in document if key not in keys]:
            with self.reading.noting_errors(self.lines.of(key)):
                _require({key: None}, keys)
        for array, key, read in (("states", "name", self.state), ("branches", "from", self.branch)):
            with self.reading.noting_errors(self.lines.of(array)):
                _shaped(document.get(array, []), list, array)
            items = document[array] if isinstance(document.get(array), list) else []
            offsets = self.lines.items(array, key, len(items)) if not self.depth else None
            for i, item in enumerate(items):
                place = self.lines.at(offsets[i]) if offsets else f"item {i + 1} of {array}"
                known = STATE_KEYS if array == "states" else BRANCH_KEYS
                if (
                    offsets
                    and isinstance(item, dict)
                    and (odd := [k for k in item if k not in known])
                ):
                    place = self.lines.of(odd[0], offsets[i], 10_000)
                read(item, place)
        for key in ("name", "source", "start", "target", "labels", "parameters", "extra"):
            if key in document:
                place = self.reading.places["source" if key == "start" else key] = self.lines.of(
                    key
                )
                with self.reading.noting_errors(place):
                    self.attribute(key, document[key])

    def attribute(self, key: str, value: Any) -> None:
        attributes = self.graph.graph
        if key == "name":
            attributes["name"] = _shaped(value, str, "the name")
        elif key == "source":
            is_table = isinstance(value, dict) and "set" not in value
            attributes["source"] = (
                {self.named(x): p for x, p in value.items()} if is_table else state(value)
            )
        elif key == "start":
            if "source" in attributes:
                raise ModelError("give source or start, not both")
            for item in _shaped(value, list, "start"):
                _require(item, ("state", "prob"), "state", "prob")
            attributes["source"] = {state(item["state"]): item["prob"] for item in value}
        elif key == "target":
            members = list(map(state, value if isinstance(value, list) else [value]))
            whole = tuple(members) in self.graph and not all(x in self.graph for x in members)
            attributes["target"] = tuple(members) if whole else as_attribute(members)
        elif key == "labels":
            labels = {
                n: set(map(state, _shaped(x, list, n)))
                for n, x in _shaped(value, dict, key).items()
            }
            for member in set().union(*labels.values()) - set(self.graph):
                raise unknown_state(self.graph, member, "labelled state")
            attributes["labels"] = labels
        elif key == "parameters":
            few = len(_shaped(value, dict, key)) < 200  # each look-up searches the whole text
            for name, given in value.items():
                place = self.lines.of(name) if few else self.reading.places[key]
                self.reading.set_parameter(place, name, given)
        else:
            attributes.update(_extra(value))

    def named(self, key: str) -> Hashable:
        """TOML's keys are text, even those that name a numbered state."""
        return int(key) if key not in self.graph and re.fullmatch("-?[0-9]{1,18}", key) else key

    def state(self, item: Any, place: str) -> None:
        with self.reading.noting_errors(place):
            _require(item, STATE_KEYS, "name")
            data = {key: value for key, value in item.items() if key not in ("name", "extra")}
            check_amounts(data)
            if "pos" in data:
                pos = _shaped(data["pos"], list, "pos")
                if len(pos) != 2 or not all(type(x) in (int, float) for x in pos):
                    raise ModelError(f"pos is two numbers, not {pos!r:.40}")
                data["pos"] = tuple(pos)
            if "stays" in data:
                data["stays"] = dict(map(_stay, _shaped(data["stays"], list, "stays")))
            if (name := state(item["name"])) in self.graph:
                raise ModelError(f"the state {name!r} is listed twice")
            self.graph.add_node(name)
            self.graph.nodes[name].update(_extra(item.get("extra", {})) | data)

    def branch(self, item: Any, place: str) -> None:
        tail = item.get("from") if isinstance(item, dict) else None
        with self.reading.noting_errors(place, tail if isinstance(tail, Hashable) else None):
            _require(item, BRANCH_KEYS, "from", "to")
            tail, head = state(item["from"]), state(item["to"])
            for name in (tail, head):
                twin = (
                    str(name)
                    if isinstance(name, int)
                    else self.named(name)
                    if isinstance(name, str)
                    else name
                )
                if name not in self.graph and twin != name and twin in self.graph:
                    raise ModelError(
                        f"{name!r} and {twin!r} would be two states; write both the same way"
                    )
            data = {k: v for k, v in item.items() if k not in ("from", "to", "key", "extra")}
            if "clock" in data:
                data["clock"] = state(data["clock"])
            if "restart" in data:
                given = data["restart"]
                data["restart"] = (
                    list(map(state, given)) if isinstance(given, list) else state(given)
                )
            if isinstance(data.get("law"), dict):
                data["law"] = self.passage(data["law"])
            data = _extra(item.get("extra", {})) | data
            self.reading.add_branch(
                place, tail, head, data, state(item["key"]) if "key" in item else None
            )

    def passage(self, table: dict[str, Any]) -> Any:
        keys = ("source", "start", "target", "states", "branches", "conditional")
        _require(table, keys, "target", "branches")
        if self.depth >= _MAX_DEPTH:
            raise TooLargeError(f"passages are nested more than {_MAX_DEPTH} deep")
        inner = GraphBeingRead("its passage")
        _Reader(inner, _Lines(""), self.depth + 1).model(table, keys)
        for problem in inner.check_whole().problems:
            raise problem
        passage = first_passage(inner.graph)
        return passage.conditional() if table.get("conditional") else passage


def _stay(item: Any) -> tuple[Hashable, Any]:
    _require(item, ("state", "transform"), "state", "transform")
    return state(item["state"]), read_gain(item["transform"])[0]


def _extra(table: Any) -> dict[str, Any]:
    """The user's own attributes, which must not pass for ours."""
    for key in _shaped(table, dict, "extra").keys() & RESERVED:
        raise ModelError(f"{key} belongs outside extra")
    return dict(table)
