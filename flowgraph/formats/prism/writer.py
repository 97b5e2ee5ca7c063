"""Writing a .tra and a .lab for PRISM or Storm, with the states numbered in the graph's order."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from pathlib import Path

import networkx as nx

from flowgraph.algebra.symbols import canonical_name
from flowgraph.algebra.values import exact
from flowgraph.errors import ModelError, warn_user
from flowgraph.formats.catalogue import FileContents
from flowgraph.formats.omissions import warn_left_out, warn_renamed
from flowgraph.formats.prism.rewards import structures_beside
from flowgraph.graph.chain import Chain, edges
from flowgraph.graph.flowgraph import substituted
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import has_terminal, resolve_source, resolve_target

# The reserved words of PRISM's language, which no label or action may be, but for the label init.
_KEYWORDS = frozenset(
    """A C E F G I P R S U W X Pmax Pmin Rmax Rmin bool clock const ctmc double dtmc endinit
    endinvariant endmodule endobservables endrewards endsystem false filter formula func global init
    int invariant label max mdp min module nondeterministic observable observables of pomdp popta
    prob probabilistic pta rate rewards stochastic system true""".split()  # noqa: SIM905
)

# The numbers of each label's states.
Labels = dict[str, set[int]]


def write_tra(graph: nx.DiGraph, path: Path, dialect: str = "prism") -> FileContents:
    if graph.graph.get("parameters"):
        graph = substituted(graph, graph.graph["parameters"])
    model = Model.of(graph)
    if (chain := model.chain) is None:
        raise ModelError(
            "a .tra file holds only a Markov chain with numbers for all its rates or all its "
            "probabilities; give the parameters values, or save the model as .toml"
        )
    labels = _labels(graph, model)
    actions = {
        (model.index[tail], model.index[head], key): str(data["action"])
        for tail, head, key, data in edges(graph)
        if data.get("action") not in (None, "")
    }
    left_out = [
        f"{name}s"
        for name in ("reward", "cost")
        if nx.get_node_attributes(graph, name) or nx.get_edge_attributes(graph, name)
    ]
    if list(model.states) != list(range(len(graph))):
        left_out.append("the states' names")
    if graph.graph.get("unit"):
        left_out.append("the unit of time")
    if dialect == "storm":
        left_out += ["actions"] if actions else []
        transitions, declarations = _storm_texts(chain, len(graph), labels)
    else:
        transitions, declarations = _prism_transitions(model, chain, actions), _prism_labels(labels)
    warn_left_out(left_out, "a .tra file")
    if old := [file.name for texts in structures_beside(path).values() for file in texts]:
        warn_user(f"{' and '.join(old)} would be read as this chain's rewards; delete what is old")
    return {path: transitions, path.with_suffix(".lab"): declarations}


def _prism_transitions(
    model: Model, chain: Chain, actions: dict[tuple[int, int, Hashable], str]
) -> str:
    fractions = not model.inexact and all(exact(x).is_Rational for x in set(chain.values))
    weights = map(str, chain.values) if fractions else map(repr, chain.weights.tolist())
    names = _identifiers(actions.values(), "action")
    ends = zip(chain.tails.tolist(), chain.heads.tolist(), chain.keys, strict=True)
    moves = sorted(
        (end[0], end[1], f"{weight} {names[actions[end]]}" if end in actions else weight)
        for end, weight in zip(ends, weights, strict=True)
    )
    kind = "DTMC" if chain.discrete else "CTMC"
    header = f"# Transitions ({kind})\n{len(model.states)} {len(moves)}\n"
    return header + "".join(f"{tail} {head} {rest}\n" for tail, head, rest in moves)


def _prism_labels(labels: Labels) -> str:
    declared = " ".join(f'{number}="{name}"' for number, name in enumerate(labels))
    words = {str(number): members for number, members in enumerate(labels.values())}
    return f"# Labels\n{declared}\n" + _lines_by_state(words, ":")


def _storm_texts(chain: Chain, size: int, labels: Labels) -> tuple[str, str]:
    """Storm takes only decimals, one line for each pair of states, and a way out of every state."""
    weights: dict[tuple[int, int], float] = defaultdict(float)
    columns = (chain.tails.tolist(), chain.heads.tolist(), chain.weights.tolist())
    for tail, head, weight in zip(*columns, strict=True):
        if weight:
            weights[tail, head] += weight
    absorbing = set(range(size)) - {tail for tail, _ in weights}
    weights |= {(state, state): 1.0 for state in absorbing}
    labels = labels | {"deadlock": labels["deadlock"] or absorbing}
    lines = (f"{tail} {head} {weight!r}\n" for (tail, head), weight in sorted(weights.items()))
    return (
        ("dtmc\n" if chain.discrete else "ctmc\n") + "".join(lines),
        f"#DECLARATION\n{' '.join(labels)}\n#END\n" + _lines_by_state(labels, ""),
    )


def _lines_by_state(labels: Labels, mark: str) -> str:
    words = defaultdict(list)
    for word, members in labels.items():
        for state in members:
            words[state].append(word)
    return "".join(f"{state}{mark} {' '.join(words[state])}\n" for state in sorted(words))


def _labels(graph: nx.DiGraph, model: Model) -> Labels:
    labels = {"init": [], "deadlock": [], **graph.graph.get("labels", {})}
    if has_terminal(graph, None, "source"):
        labels["init"] = list(resolve_source(graph, None))
        if len(labels["init"]) > 1:
            raise ModelError(
                "a .tra file cannot hold a starting distribution; save the model as .toml"
            )
    if has_terminal(graph, None, "target"):
        labels["target"] = resolve_target(graph, None)
    names = {"init": "init"} | _identifiers((x for x in labels if x != "init"), "label")
    return {
        names[name]: {model.index[state] for state in members if state in graph}
        for name, members in labels.items()
    }


def _identifiers(names: Iterable[str], what: str) -> dict[str, str]:
    """For each name, one that PRISM and Storm accept: ASCII letters, digits and "_"."""
    chosen = {name: _identifier(str(name)) for name in dict.fromkeys(names)}
    taken = {new for name, new in chosen.items() if new == name}
    for name, new in chosen.items():
        if new != name:
            while new in taken:
                new += "_"
            taken.add(new)
            chosen[name] = new
    warn_renamed(chosen, f"PRISM and Storm do not allow every name for {what}s")
    return chosen


def _identifier(name: str) -> str:
    letters = unicodedata.normalize("NFKD", canonical_name(name))
    word = re.sub(r"[^A-Za-z0-9_]+", "_", re.sub("[\u0300-\u036f]", "", letters))
    if not word or word[0].isdigit():
        return "_" + word
    return word + "_" if word in _KEYWORDS else word
