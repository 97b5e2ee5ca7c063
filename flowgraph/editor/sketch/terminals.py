"""The states that a document names outside its lists: the sources, the targets, the label sets.

A file has several ways to write each. The model file's own reader says what they mean.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from flowgraph.errors import ModelError
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.toml.keys import check_keys, of_type
from flowgraph.formats.toml.lines import LineFinder
from flowgraph.formats.toml.reader import ModelReader, read_name
from flowgraph.graph.terminals import resolve_source, resolve_target


class Terminals:
    """The sources with their probabilities or None, the targets, and the members of each label.

    They may include states that are not among those given, if the document has a slip.
    """

    def __init__(self, document: Mapping[str, Any], states: Iterable[Hashable]) -> None:
        self._reader = ModelReader(GraphBeingRead(""), LineFinder(""))
        self._graph = self._reader.graph
        self._graph.add_nodes_from(states)
        self.sets = {
            name: list(map(read_name, of_type(members, list, f"the label {name}")))
            for name, members in of_type(document.get("labels", {}), dict, "labels").items()
        }
        self._graph.graph["labels"] = self.sets
        self.sources = self._sources(document)
        self.targets = self._targets(document["target"]) if "target" in document else []

    def _sources(self, document: Mapping[str, Any]) -> dict[Hashable, Any]:
        if "start" in document:
            if "source" in document:
                raise ModelError("give source or start, not both")
            for item in of_type(document["start"], list, "start"):
                check_keys(item, ("state", "prob"), "state")
            return {read_name(item["state"]): item.get("prob") for item in document["start"]}
        if "source" not in document:
            return {}
        source = self._reader.source(document["source"])
        if isinstance(source, Mapping):
            return dict(source)
        if source not in self._graph and (source in self.sets or str(source)[1:] in self.sets):
            with suppress(ModelError):
                return dict.fromkeys(resolve_source(self._graph, source))
        return {source: None}

    def _targets(self, value: Any) -> list[Hashable]:
        target: Any = self._reader.target(value)
        with suppress(ModelError):
            return resolve_target(self._graph, target)
        return target if isinstance(target, list) else [target]

    @property
    def named(self) -> list[Hashable]:
        return [*self.sources, *self.targets, *(x for xs in self.sets.values() for x in xs)]
