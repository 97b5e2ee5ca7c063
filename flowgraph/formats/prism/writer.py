"""Writing a .tra and a .lab in PRISM's form, with the states numbered in the graph's order."""

from __future__ import annotations

import re
from pathlib import Path

import networkx as nx

from flowgraph.errors import ModelError
from flowgraph.formats.catalogue import FileContents
from flowgraph.formats.omissions import warn_left_out
from flowgraph.graph.flowgraph import substituted
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import has_terminal, resolve_source, resolve_target


def write_tra(graph: nx.DiGraph, path: Path) -> FileContents:
    if graph.graph.get("parameters"):
        graph = substituted(graph, graph.graph["parameters"])
    model = Model.of(graph)
    contents = {
        path: _transitions_text(model),
        path.with_suffix(".lab"): _labels_text(graph, model),
    }
    left_out = [
        f"{name}s"
        for name in ("reward", "cost")
        if nx.get_node_attributes(graph, name) or nx.get_edge_attributes(graph, name)
    ]
    if list(model.states) != list(range(len(graph))):
        left_out.append("the states' names")
    warn_left_out(left_out, "a .tra file")
    return contents


def _transitions_text(model: Model) -> str:
    if (chain := model.chain) is None:
        raise ModelError(
            "a .tra file holds only a Markov chain with numbers for all its rates or all its "
            "probabilities; give the parameters values, or save the model as .toml"
        )
    weights = map(repr, chain.weights.tolist()) if model.inexact else map(str, chain.values)
    moves = sorted(zip(chain.tails.tolist(), chain.heads.tolist(), weights, strict=True))
    kind = "DTMC" if chain.discrete else "CTMC"
    header = f"# Transitions ({kind})\n{len(model.states)} {len(moves)}\n"
    return header + "".join(f"{tail} {head} {weight}\n" for tail, head, weight in moves)


def _labels_text(graph: nx.DiGraph, model: Model) -> str:
    labels = {"init": [], "deadlock": [], **graph.graph.get("labels", {})}
    if has_terminal(graph, None, "source"):
        labels["init"] = list(resolve_source(graph, None))
        if len(labels["init"]) > 1:
            raise ModelError(
                "a .tra file cannot hold a starting distribution; save the model as .toml"
            )
    if has_terminal(graph, None, "target"):
        labels["target"] = resolve_target(graph, None)
    of_state: dict[int, list[str]] = {}
    for number, (name, members) in enumerate(labels.items()):
        if not re.fullmatch(r'[^"\s]+', str(name)):
            raise ModelError(f"a .lab file cannot hold the label {name!r}; rename it")
        for state in (state for state in members if state in graph):
            of_state.setdefault(model.index[state], []).append(str(number))
    declared = " ".join(f'{number}="{name}"' for number, name in enumerate(labels))
    lines = (f"{state}: {' '.join(of_state[state])}\n" for state in sorted(of_state))
    return f"# Labels\n{declared}\n" + "".join(lines)
