"""Writing the project's own model files."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import networkx as nx
import tomli_w

from flowgraph.algebra.values import with_decimals
from flowgraph.analysis.passage import Passage
from flowgraph.errors import ModelError, located
from flowgraph.formats.omissions import warn_left_out
from flowgraph.formats.toml_reader import BRANCH_KEYS, FORMAT, RESERVED, STATE_KEYS
from flowgraph.formats.value_text import as_written
from flowgraph.graph.branches import branch_name
from flowgraph.graph.chain import edges
from flowgraph.graph.terminals import has_terminal, position, resolve_source, resolve_target
from flowgraph.laws.substitution import parameter_name

_AMOUNTS = ("gain", "rate", "prob", "law", "reward", "cost")


def toml_text(graph: nx.DiGraph) -> str:
    writer = _Writer()
    text = tomli_w.dumps({"format": FORMAT, **writer.model(graph)})
    warn_left_out(writer.lost, "TOML")
    return text


def _state(state: Hashable) -> Any:
    if isinstance(state, tuple):
        return list(map(_state, state))
    if isinstance(state, frozenset):
        return {"set": sorted(map(_state, state), key=repr)}
    if isinstance(state, bool | str):
        return state
    if isinstance(state, numbers.Integral):
        return int(state)
    if isinstance(state, float):
        return float(state)
    raise ModelError(
        f"{state!r:.60} cannot be saved as a name; use text, numbers or tuples of them, "
        "as networkx.relabel_nodes(G, str) does"
    )


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    return (
        all(map(_is_plain, value))
        if isinstance(value, list | tuple)
        else isinstance(value, int | float | str)
    )


class _Writer:
    def __init__(self) -> None:
        self.lost: list[str] = []

    def extra(self, data: Mapping[Any, Any], ours: Collection[str]) -> dict[str, Any]:
        others = {
            name: value for name, value in data.items() if name not in ours and value is not None
        }
        kept = {
            n: x
            for n, x in others.items()
            if isinstance(n, str) and n not in RESERVED and _is_plain(x)
        }
        self.lost += [f"the attribute {name!r}" for name in others.keys() - kept.keys()]
        return {"extra": kept} if kept else {}

    def model(self, graph: nx.DiGraph) -> dict[str, Any]:
        attributes = graph.graph
        table: dict[str, Any] = {"name": str(graph.name)} if graph.name else {}
        if has_terminal(graph, None, "source"):
            start = resolve_source(graph, None)
            if isinstance(given := attributes["source"], Mapping):
                table["start"] = [
                    {"state": _state(x), "prob": as_written(p)} for x, p in given.items()
                ]
            else:
                table["source"] = _state(next(iter(start)))
        if has_terminal(graph, None, "target"):
            targets = list(map(_state, resolve_target(graph, None)))
            table["target"] = (
                targets[0] if len(targets) == 1 and not isinstance(targets[0], list) else targets
            )
        in_branches = list(dict.fromkeys(state for edge in graph.edges() for state in edge))
        if (
            in_branches != list(graph)
            or any(graph.nodes.values())
            or len(set(map(str, graph))) < len(graph)
        ):
            table["states"] = [self.state(*item) for item in graph.nodes(data=True)]
        table["branches"] = [self.branch(graph, *edge) for edge in edges(graph)]
        if parameters := attributes.get("parameters"):
            table["parameters"] = {parameter_name(k): as_written(x) for k, x in parameters.items()}
        if labels := attributes.get("labels"):
            order = {state: i for i, state in enumerate(graph)}
            table["labels"] = {
                str(name): [
                    _state(x) for x in sorted(order.keys() & set(members), key=order.__getitem__)
                ]
                for name, members in labels.items()
            }
        return table | self.extra(attributes, ("name", "source", "target", "parameters", "labels"))

    def state(self, state: Hashable, data: Mapping[Any, Any]) -> dict[str, Any]:
        table = {"name": _state(state)}
        if data.get("label") is not None:
            table["label"] = str(data["label"])
        if data.get("pos") is not None:
            table["pos"] = list(position(state, data["pos"]))
        table |= {
            name: as_written(data[name])
            for name in ("reward", "cost")
            if data.get(name) is not None
        }
        if data.get("stays"):
            table["stays"] = [
                {"state": _state(x), "transform": as_written(f)} for x, f in data["stays"].items()
            ]
        return table | self.extra(data, STATE_KEYS[1:-1])

    def branch(
        self,
        graph: nx.DiGraph,
        tail: Hashable,
        head: Hashable,
        key: Hashable,
        data: Mapping[Any, Any],
    ) -> dict[str, Any]:
        table = {"from": _state(tail), "to": _state(head)}
        if graph.is_multigraph() and list(graph[tail][head]) != list(range(len(graph[tail][head]))):
            table["key"] = _state(key)
        with located(branch_name(tail, head, key)):
            for name in (name for name in BRANCH_KEYS[3:-1] if data.get(name) is not None):
                value = data[name]
                if name == "law" and isinstance(value, Passage):
                    table[name] = self.model(_graph_of(value)) | {
                        "conditional": value._given_arrival
                    }
                elif name in _AMOUNTS:
                    table[name] = as_written(value, name)
                elif name == "restart" and isinstance(value, list | set):
                    table[name] = sorted(map(_state, value), key=repr)
                else:
                    table[name] = str(value) if name == "label" else _state(value)
        return table | self.extra(data, BRANCH_KEYS[3:-1])


def _graph_of(passage: Passage) -> nx.MultiDiGraph:
    def given(value: Any) -> Any:
        return with_decimals(value) if passage._model.inexact else value

    graph = nx.MultiDiGraph(
        source={x: given(p) for x, p in passage._start.items()}, target=passage._targets
    )
    graph.add_nodes_from(passage._model.states)
    for branch in passage._model.branches:
        data = {
            n: given(x) for n in ("gain", "rate", "prob") if (x := getattr(branch, n)) is not None
        }
        data |= {"law": branch.law, "clock": branch.clock, "restart": list(branch.restart) or None}
        graph.add_edge(
            branch.tail,
            branch.head,
            branch.key,
            **data,
            copies=branch.copies if branch.copies > 1 else None,
        )
    return graph
