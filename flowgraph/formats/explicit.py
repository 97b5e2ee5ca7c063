"""PRISM's, MRMC's and Storm's explicit Markov chains: a .tra file, and the .lab beside it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import networkx as nx
import sympy as sp

from flowgraph.errors import ModelError, TooLargeError
from flowgraph.formats.decoding import read_text
from flowgraph.formats.matrices import ASK_FOR_KIND, attribute_of, rescaled, surely_rates
from flowgraph.formats.omissions import warn_left_out
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.value_text import number_or_text
from flowgraph.graph.flowgraph import substituted
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import has_terminal, resolve_source, resolve_target

MAX_STATES = 5_000_000
_DIALECT_WORDS = re.compile(r"\.(rows|exact|mrmc|pm|sm)$")
_NOT_A_CHAIN = "it is a {}, whose choices a Markov chain cannot hold; export a DTMC or a CTMC"

Lines = list[tuple[int, list[str]]]


def _lines(text: str) -> Lines:
    split = ((number, line.split()) for number, line in enumerate(text.split("\n"), 1))
    return [(number, words) for number, words in split if words]


def _whole(word: str, what: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 18):
        raise ModelError(f"{what} must be a whole number, not {word!r:.40}")
    return int(word)


def _weight(word: str) -> Any:
    value = number_or_text(word)
    if isinstance(value, str) and (
        match := re.fullmatch(r"([0-9]{1,500})/([1-9][0-9]{0,500})", word)
    ):
        return Fraction(int(match[1]), int(match[2]))
    if isinstance(value, str) or value < 0:
        raise ModelError(f"{word!r:.40} is not a rate or a probability")
    return value


def read_explicit(text: str, reading: GraphBeingRead, path: Path, kind: str | None) -> None:
    declared = re.search(
        r"(?im)^\s*(?:#\s*Transitions\s*\((\w+)\)|([a-z]{2,5})[ \t]*$)", text[:2_000]
    )
    said = declared and (declared[1] or declared[2]).lower()
    if said and said not in ("dtmc", "ctmc"):
        raise reading.error("", _NOT_A_CHAIN.format(f"model of the kind {said.upper()}"))
    if said and kind and attribute_of(kind) != attribute_of(said):
        raise reading.error("", f"it says that it is a {said.upper()}, but kind is {kind!r}")
    lines = [line for line in _lines(text) if not line[1][0].startswith(("#", "%"))]
    if not lines:
        raise reading.error("", "the file is empty")

    size, count, first = None, None, 0
    number, words = lines[0]
    with reading.noting_errors(f"line {number}"):
        if len(words) == 1:
            lines = lines[1:] if said and words[0].lower() == said else lines
        elif words[0].upper() == "STATES" and len(lines) > 1:
            size, count = _whole(words[-1], "STATES"), _whole(lines[1][1][-1], "TRANSITIONS")
            first, lines = 1, lines[2:]
        elif len(words) == 2:
            size, count = (
                _whole(words[0], "the number of states"),
                _whole(words[1], "the number of transitions"),
            )
            lines = lines[1:]
        elif (
            all(x.isdigit() for x in words)
            and len(lines) > 1
            and len(lines[1][1]) > 3
            and lines[1][1][2].isdigit()
            and not said
        ):
            raise ModelError(_NOT_A_CHAIN.format("Markov decision process (MDP)"))
    if reading.problems:
        return

    moves = []
    for number, words in lines:
        try:
            moves += [(number, *move) for move in _moves(words, first, size)]
        except ModelError as error:
            with reading.noting_errors(f"line {number}"):
                raise error
    size = max((max(move[1:3]) + 1 for move in moves), default=0) if size is None else size
    if size > min(MAX_STATES, 100_000 + 10 * len(moves)):
        raise TooLargeError(
            f"{reading.name}: {size:,} states are too many for its {len(moves):,} "
            f"transitions, or past the limit of {MAX_STATES:,}"
        )
    if reading.problems:
        return
    if count is not None and count != len(moves):
        raise reading.error(
            "",
            f"its header promises {count:,} transitions, but it has {len(moves):,}; is "
            "it cut short?",
        )
    _add_moves(reading, size, moves, said or kind)
    _read_labels(reading, path, first)


def _moves(
    words: list[str], first: int, size: int | None
) -> Iterator[tuple[int, int, Any, str | None]]:
    def state(word: str) -> int:
        index = _whole(word, "a state") - first
        if index < 0 or (size is not None and index >= size):
            raise ModelError(
                f"there is no state {word}; the header gives {size} states, from {first}"
            )
        return index

    if len(words) == 1 or ":" in words[1]:  # one row to a line: state weight:state[:action] ...
        for weight, head, *action in (
            (word + ":" * (":" not in word)).split(":") for word in words[1:]
        ):
            yield state(words[0]), state(head), _weight(weight), next(iter(action), None)
    elif len(words) == 3 or (len(words) == 4 and isinstance(number_or_text(words[3]), str)):
        yield state(words[0]), state(words[1]), _weight(words[2]), next(iter(words[3:]), None)
    else:
        raise ModelError(
            "a transition is two states, a number and perhaps an action; an MDP cannot be read"
        )


def _add_moves(
    reading: GraphBeingRead,
    size: int,
    moves: list[tuple[int, int, int, Any, str | None]],
    kind: str | None,
) -> None:
    floats = any(type(move[3]) is float for move in moves)
    rows: list[dict[int, Any]] = [{} for _ in range(size)]
    for i, (_, tail, _, weight, _) in enumerate(moves):
        if weight:
            rows[tail][i] = (
                float(weight)
                if floats
                else sp.Rational(weight)
                if isinstance(weight, Fraction)
                else weight
            )
    if kind is None and not surely_rates(rows):
        raise reading.error(
            "",
            "it does not say whether it is a CTMC or a DTMC, and its numbers fit both; "
            f"{ASK_FOR_KIND}",
        )
    attribute = attribute_of(kind or "ctmc")
    graph = reading.graph
    graph.add_nodes_from(range(size))
    for row in rows:
        for i, weight in (rescaled(row) if attribute == "prob" else row).items():
            number, tail, head, _, action = moves[i]
            data = {attribute: weight} | ({"action": action} if action else {})
            if attribute == "prob" and weight > 1:
                reading.add_branch(f"line {number}", tail, head, data)
            else:  # checked already, and there may be millions
                reading.places[tail, head, nx.MultiDiGraph.add_edge(graph, tail, head, **data)] = (
                    f"line {number}"
                )


def _read_labels(reading: GraphBeingRead, path: Path, first: int) -> None:
    stem = path.stem
    while not (beside := path.with_name(f"{stem}.lab")).is_file():
        stem, found = _DIALECT_WORDS.subn("", stem)
        if not found or not stem:
            return
    lines = _lines(read_text(beside))
    storm = any(words[0].upper() == "#DECLARATION" for _, words in lines[:5])
    labels: dict[str, set[int]] = {}
    names: dict[str, str] = {}
    declaring = True
    for number, words in lines:
        if words[0].startswith(("#", "%")):
            declaring = declaring and words[0].upper() != "#END"
            continue
        try:
            if declaring:
                pairs = (
                    [(x, x) for x in words]
                    if storm
                    else re.findall(r'(?<![0-9])([0-9]+)="([^"]*)"', " ".join(words))
                )
                if not pairs:
                    raise ModelError('the labels must be declared first, as in 0="init" 1="down"')
                names |= dict(pairs)
                labels |= {name: set() for _, name in pairs}
                declaring = storm
                continue
            state = _whole(words[0].rstrip(":"), "a state") - (first if storm else 0)
            if state not in reading.graph:
                raise ModelError(f"{path.name} has no state {words[0].rstrip(':')}")
            for word in words[1:]:
                if word not in names:
                    raise ModelError(f"the label {word!r:.40} is not declared")
                labels[names[word]].add(state)
        except ModelError as error:
            raise ModelError(f"{beside}, line {number}: {error}") from None
    reading.graph.graph["labels"] = labels
    if len(labels.get("init", ())) == 1:
        (reading.graph.graph["source"],) = labels["init"]
    if labels.get("target"):
        reading.graph.graph["target"] = sorted(labels["target"])


def explicit_texts(graph: nx.DiGraph) -> tuple[str, str]:
    """A .tra and a .lab in PRISM's form, with the states numbered in the graph's order."""
    if graph.graph.get("parameters"):
        graph = substituted(graph, graph.graph["parameters"])
    model = Model.of(graph)
    if (chain := model.chain) is None:
        raise ModelError(
            "a .tra file holds only a Markov chain with numbers for all its rates or all its "
            "probabilities; give the parameters values, or save the model as .toml"
        )
    weights = (
        [repr(x) for x in chain.weights.tolist()] if model.inexact else list(map(str, chain.values))
    )
    moves = sorted(zip(chain.tails.tolist(), chain.heads.tolist(), weights, strict=True))
    header = f"# Transitions ({'DTMC' if chain.discrete else 'CTMC'})\n{len(graph)} {len(moves)}\n"

    labels = {"init": [], "deadlock": [], **graph.graph.get("labels", {})}
    if has_terminal(graph, None, "source"):
        labels["init"] = list(resolve_source(graph, None))
        if len(labels["init"]) > 1:
            raise ModelError(
                "a .tra file cannot hold a starting distribution; save the model as .toml"
            )
    if has_terminal(graph, None, "target"):
        labels["target"] = resolve_target(graph, None)
    marks: dict[int, list[str]] = {}
    for number, (name, members) in enumerate(labels.items()):
        if not re.fullmatch(r'[^"\s]+', str(name)):
            raise ModelError(f"a .lab file cannot hold the label {name!r}; rename it")
        for state in (state for state in members if state in graph):
            marks.setdefault(model.index[state], []).append(str(number))
    renamed = ["the states' names"] * (model.states != list(range(len(graph))))
    amounts = [
        f"{x}s"
        for x in ("reward", "cost")
        if nx.get_node_attributes(graph, x) or nx.get_edge_attributes(graph, x)
    ]
    warn_left_out(renamed + amounts, "a .tra file")
    declared = " ".join(f'{number}="{name}"' for number, name in enumerate(labels))
    return (
        header + "".join(f"{tail} {head} {weight}\n" for tail, head, weight in moves),
        f"# Labels\n{declared}\n"
        + "".join(f"{state}: {' '.join(marks[state])}\n" for state in sorted(marks)),
    )
