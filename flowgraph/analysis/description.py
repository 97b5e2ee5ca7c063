"""What a model was taken to be, in a few lines, so that a misreading shows before its numbers."""

from __future__ import annotations

from collections.abc import Collection

import networkx as nx

from flowgraph.algebra.symbols import canonical_name
from flowgraph.algebra.units import in_formulas, unit_named
from flowgraph.algebra.values import exact
from flowgraph.graph.flowgraph import own_parameters, parameters_of
from flowgraph.graph.model import Model
from flowgraph.graph.states import markov_moves
from flowgraph.laws.arguments import as_law, is_law_like
from flowgraph.laws.catalogue import is_family_name
from flowgraph.laws.contract import traits
from flowgraph.laws.substitution import parameter_name, unknowns_in

_MOST_NAMES = 30
# Days and years to some, and parameters to others.
_DOUBTFUL_UNITS = {"d": "days", "y": "yr"}


def _listed(names: Collection[str]) -> str:
    shown = sorted(names)[:_MOST_NAMES]
    return ", ".join(shown) + f" and {len(names) - len(shown):,} more" * (len(names) > len(shown))


def _kind(model: Model) -> str:
    if model.discrete:
        return "a discrete-time Markov chain"
    if model.has_only_gains:
        return "a graph of gains"
    forms = map(model.form, model.states)
    if model.chain or all(markov_moves(form, discrete=False) is not None for form in forms):
        return "a continuous-time Markov chain"
    return "a semi-Markov model"


def _names(graph: nx.DiGraph, model: Model) -> set[str]:
    """Those in the branches, and those that the parameters' own values bring in."""
    names = set(parameters_of(graph, model))
    for value in own_parameters(graph).values():
        if is_law_like(value):
            names.update(traits(as_law(value)).unknowns)
        elif isinstance(value, str):
            names |= unknowns_in(exact(value))
    return names - model.unit.among(names)


def description(graph: nx.DiGraph, model: Model) -> list[str]:
    unit = f", with time in {model.unit.name}" * bool(model.unit.name)
    states, branches = len(graph), graph.number_of_edges()
    sizes = f"{states:,} state{'s' * (states != 1)} and {branches:,} branch{'es' * (branches != 1)}"
    lines = [f"This is {_kind(model)} of {sizes}{unit}."]
    laws = set(model.laws.values())
    groups = {
        "Parameters": _names(graph, model) - model.generals,
        "General laws": laws,
        "Unknown functions": {f"{name}(...)" for name in model.generals - laws},
    }
    return lines + [f"{title}: {_listed(names)}." for title, names in groups.items() if names]


def doubtful_names(graph: nx.DiGraph, model: Model) -> list[str]:
    """Notes on the names with no value that were probably meant as something else."""
    notes = []
    given = set(map(parameter_name, own_parameters(graph)))
    names = {canonical_name(name) for name in _names(graph, model) - model.generals - given}
    if (unit := graph.graph.get("unit")) is not None and not unit_named(unit):
        notes.append(f"the model's unit {unit!r:.40} is not one of time, so nothing is converted")
    if units := {name for name in names if in_formulas(name)}:
        notes.append(
            f"{_listed(units)} {'stays a symbol' if len(units) == 1 else 'stay symbols'}, as the "
            'model has no unit of time; to convert, give it one, with --unit h or unit = "h"'
        )
    for name in filter(is_family_name, sorted(set(model.laws.values()) - given)):
        notes.append(
            f"{name} has no parameters, so it stands for any law, as G would; for that family "
            f"write {name}(...)"
        )
    for name, meant in _DOUBTFUL_UNITS.items():
        if name in names and model.unit.name:
            notes.append(f"{name} is a parameter; for the unit write {meant}")
    return notes
