"""The options that the subcommands share: how a model is read, its ends, values and times."""

from __future__ import annotations

import re
import sys
from argparse import Namespace
from collections.abc import Hashable

import networkx as nx

from flowgraph.algebra.units import in_formulas
from flowgraph.algebra.values import exact, quantity
from flowgraph.errors import ModelError, located
from flowgraph.formats.catalogue import ReadOptions, takes
from flowgraph.formats.reading import GraphBeingRead
from flowgraph.formats.tables.cells import state_name
from flowgraph.formats.value_text import number_or_text
from flowgraph.graph.flowgraph import FlowGraph, known_parameters, parameters_of
from flowgraph.graph.model import Model
from flowgraph.graph.terminals import as_attribute, resolve_source, resolve_target
from flowgraph.graph.time_unit import TimeUnit
from flowgraph.laws.expressions.substitution import Substitution, parameter_name


def given_columns(options: Namespace) -> dict[str, str | None] | None:
    """The pairs of --column, from a heading to what it means, or to None to ignore it."""
    columns: dict[str, str | None] = {}
    for pair in options.column:
        heading, equals, name = pair.rpartition("=")
        if not equals:
            raise ModelError(f"--column takes HEADING=NAME, not {pair!r}")
        columns[heading.strip()] = name.strip() or None
    return columns or None


def has_data(options: Namespace) -> bool:
    return any(getattr(options, kind, None) for kind in ("stays", "visits", "totals", "outages"))


def read_options(options: Namespace) -> ReadOptions:
    """What the file's reader needs to know. With data to fit, --column describes those instead."""
    conditions = [
        part.strip() for text in options.target or () for part in _split_outside_brackets(text)
    ]
    if options.source is not None:
        conditions.append(options.source.strip())
    return ReadOptions(
        options.kind,
        options.encoding,
        options.sheet,
        None if has_data(options) else given_columns(options),
        options.unit,
        _constants(options) if takes(options.file, "constants") else None,
        options.reward,
        tuple(conditions),
    )


def _split_outside_brackets(text: str) -> list[str]:
    """Text split at the commas that are outside brackets."""
    parts: list[str] = []
    for piece in text.split(","):
        if parts and parts[-1].count("(") > parts[-1].count(")") and ")" in text:
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def _constants(options: Namespace) -> dict[str, int | float | str]:
    """The plain values of --set. A constant set to a formula is read as a parameter instead."""
    return {
        name: value
        for name, value in _set_values(options).items()
        if str(value).lower() in ("true", "false") or exact(value).is_number
    }


def _set_values(options: Namespace) -> dict[str, int | float | str]:
    return assigned(options.set, "--set")


def assigned(assignments: list[str], flag: str) -> dict[str, int | float | str]:
    """The values of an option that takes NAME=VALUE, by name."""
    values = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ModelError(f"{flag} takes NAME=VALUE, not {assignment!r}")
        values[parameter_name(name)] = number_or_text(value.strip())
    return values


def print_note(message: str) -> None:
    print(f"flowgraph: note: {message}", file=sys.stderr)


def _state_or_label(graph: FlowGraph, text: str) -> Hashable:
    """The state that some text names, or the text itself, which may be a label."""
    by_text = {str(state): state for state in graph}
    found = (x for x in (text, by_text.get(text.strip()), state_name(text.strip())) if x in graph)
    return next(found, text.strip())


def named_states(graph: FlowGraph, texts: list[str]) -> list[Hashable]:
    """The states of some arguments, each of which lists states or labels with commas between."""
    found: list[Hashable] = []
    for text in texts:
        parts = [text] if _state_or_label(graph, text) in graph else _split_outside_brackets(text)
        found += [x for part in parts for x in resolve_target(graph, _state_or_label(graph, part))]
    return list(dict.fromkeys(found))


def apply_options(options: Namespace, reading: GraphBeingRead) -> None:
    """Put --from, --to and --set into the graph's attributes."""
    graph = reading.graph
    if options.source is not None:
        (graph.graph["source"],) = resolve_source(graph, _state_or_label(graph, options.source))
    if options.target:
        graph.graph["target"] = as_attribute(named_states(graph, options.target))
    # The reader has already put in the constants of a PRISM-language or JANI model.
    used = reading.constants and reading.constants & _constants(options).keys()
    values = {name: x for name, x in _set_values(options).items() if name not in used}
    if values:
        known_parameters(values, parameters_of(graph, Model.of(graph)))
        Substitution(values)  # raises if a value cannot be read
        own = {
            parameter_name(name): value for name, value in graph.graph.get("parameters", {}).items()
        }
        graph.graph["parameters"] = own | values


def guess_terminals(graph: FlowGraph) -> None:
    """Take the obvious source and target where the file names none, and say so."""
    if "source" not in graph.graph:
        guess_source(graph)
    if "target" not in graph.graph:
        guess_target(graph)


def asks_for_the_long_run(graph: FlowGraph) -> bool:
    """Whether the model has no target, nor any state that could be taken for one."""
    named = "target" in graph.graph or "labels" in graph.graph
    return bool(graph) and not (named or _likely_targets(graph) or Model.of(graph).has_only_gains)


def _likely_targets(graph: FlowGraph) -> list[Hashable]:
    """The absorbing states, or else those named "down" or "failed"."""
    ends = [state for state in graph if set(graph[state]) <= {state}]
    return ends or [state for state in graph if str(state).lower() in ("down", "failed")]


def guess_source(graph: FlowGraph) -> None:
    """Take for the source the one state that no branch enters, or else the first state."""
    entries = [state for state in graph if not graph.in_degree(state) and graph.out_degree(state)]
    if not graph or len(entries) > 1 or "labels" in graph.graph:
        raise ModelError("no source is given; name it with --from")
    graph.graph["source"] = (entries or list(graph))[0]
    print_note(f"starting from {graph.graph['source']!r}; choose another state with --from")


def guess_target(graph: FlowGraph) -> None:
    """Take for the target the one likely state, or raise if there is not just one."""
    ends = _likely_targets(graph)
    if len(ends) != 1:
        labels = ", ".join(graph.graph.get("labels", ()))
        raise ModelError(
            "no target is given; name it with --to"
            + (f" (the labels are {labels})" if labels else "")
        )
    graph.graph["target"] = ends[0]
    print_note(f"the target is {ends[0]!r}; choose another with --to")


def times_asked(options: Namespace, graph: FlowGraph) -> list[float]:
    """The times of --at, in the model's unit. "1 yr" may come as one word or as two."""
    texts: list[str] = []
    for given in options.at:
        if re.search("[0-9],0[0-9]{2}", given):
            raise ModelError(f"--at: {given} could be one time or several; leave the comma out")
        for part in given.split(","):
            if texts and in_formulas(part):
                texts[-1] += f" {part}"
            else:
                texts.append(part)
    times = []
    for text in texts:
        with located("--at"):
            time = TimeUnit.of(graph).expression(quantity(text, "a time"), 1)
            if any(in_formulas(symbol.name) for symbol in time.free_symbols):
                raise ModelError(
                    f"{text!r} has a unit, but the model has none; give it with --unit"
                )
            if not time.is_number:
                raise ModelError(f"a time must be a number, not {text!r}")
        times.append(float(time))
    return times


def with_set_values(options: Namespace, graph: FlowGraph) -> nx.DiGraph:
    """The graph with only the values of --set put in, so that its other symbols stay symbols."""
    names = _set_values(options).keys() & graph.graph.get("parameters", {}).keys()
    return graph.subs({name: graph.graph["parameters"][name] for name in names}) if names else graph
