"""`FlowGraph`, the graph that users build, and putting values into a graph's parameters.

A FlowGraph is a networkx multigraph: nodes are states, edges are branches, and a branch's
attributes hold its gain, rate or law just as the user gave them. It adds two things:

- Each branch is checked as it is added, by `branches.read_branch`, so that a mistake is reported
  on the line that made it. Checks of several branches together wait until an analysis makes a
  `Model` of the graph.
- `subs` gives a copy with numbers for symbols, and definite laws for General ones.

The analyses take any directed networkx graph, so the functions below the class do too.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from os import PathLike
from typing import TYPE_CHECKING, Any

import networkx as nx
import sympy as sp

from flowgraph import pickles, showing
from flowgraph.algebra.symbols import with_symbols
from flowgraph.algebra.values import Value, as_mapping, exact, is_inexact, with_decimals
from flowgraph.errors import FlowGraphError, InputTypeError, ModelError, located, suggestion
from flowgraph.graph.branches import Branch, branch_name, is_blank, read_branch
from flowgraph.graph.chain import edges
from flowgraph.graph.model import Model, require_graph
from flowgraph.laws.contract import traits

if TYPE_CHECKING:
    from flowgraph.laws.expressions.substitution import Substitution

_BRANCH_LIST = "give branches as a list of (tail, head, attributes)"


class FlowGraph(nx.MultiDiGraph):
    """A `networkx.MultiDiGraph` that checks each branch as it is added, and has `subs`.

    The graph attributes `source` and `target` are the defaults of the analyses. `parameters`
    may map names to values, for ``subs()``. With a `unit` of time, such as "h", text such as
    "2/yr" or "3 days" is converted to it. The branches that leave one state take one form:

    - `gain`: a number, a SymPy expression or text.
    - `prob` and `law`: choose a branch, then wait for its law. With `prob` alone on every
      branch, the graph is a discrete-time chain.
    - `rate` or `law`: competing clocks. With `clock="name"`, a law runs on through moves to
      states that have a clock of that name. The branches of one clock split by `prob`, and
      `copies` runs several independent copies of it. `restart` names the clocks that a branch
      sets back to zero.

    States and branches may have a `reward` or a `cost`, per unit of time or move, and a `label`.

    Parameters
    ----------
    incoming_graph_data, multigraph_input, **attr
        As for `networkx.MultiDiGraph`: branches to start with, and graph attributes.

    Examples
    --------
    >>> G = fg.FlowGraph(source="up", target="down")
    >>> _ = G.add_edge("up", "down", rate="2*lambda")
    >>> fg.first_passage(G.subs({"lambda": 0.25})).mean()
    2.0
    """

    __module__ = pickles.PUBLIC_MODULE
    # True while networkx copies in the constructor's branches, which are checked afterwards.
    _is_loading = False

    def __init__(
        self, incoming_graph_data: Any = None, multigraph_input: bool | None = None, **attr: Any
    ) -> None:
        if incoming_graph_data is None:
            super().__init__(None, multigraph_input, **attr)
            return
        # networkx takes an error in a branch for a wrong guess at the kind of data, and hides it.
        self._is_loading = True
        try:
            super().__init__(incoming_graph_data, multigraph_input, **attr)
        except (nx.NetworkXError, TypeError, ValueError) as error:
            if isinstance(error.__cause__, FlowGraphError):
                raise error.__cause__ from None
            message = f"{_BRANCH_LIST}, not {incoming_graph_data!r:.60}"
            if isinstance(incoming_graph_data, str | PathLike):
                message += "; read a file with fg.read"
            raise InputTypeError(message) from None
        del self._is_loading
        for edge in edges(self):
            self._check(*edge)

    def add_edge(
        self, u_for_edge: Hashable, v_for_edge: Hashable, key: Hashable = None, **attr: Any
    ) -> Hashable:
        """Add a branch, or raise an error and leave the graph as it was.

        Parameters
        ----------
        u_for_edge, v_for_edge : state
            The state that it leaves, and the one that it enters.
        key : hashable, optional
            It tells parallel branches apart. By default they are numbered.
        **attr
            Such as `rate`, `law`, `prob` or `gain`.

        Returns
        -------
        hashable
            The branch's key.
        """
        self._check(u_for_edge, v_for_edge, key, attr)
        return super().add_edge(u_for_edge, v_for_edge, key, **attr)

    def add_edges_from(self, ebunch_to_add: Iterable[Any], **attr: Any) -> list[Hashable]:
        """Add branches, or raise an error and add none.

        Parameters
        ----------
        ebunch_to_add : iterable
            Of (tail, head, attributes), or any other form that networkx takes.
        **attr
            Attributes for all of them.

        Returns
        -------
        list
            The branches' keys.
        """
        if not isinstance(ebunch_to_add, Iterable):
            raise InputTypeError(f"{_BRANCH_LIST}, not {ebunch_to_add!r:.60}")
        checked = []
        for edge in ebunch_to_add:
            tail, head, key, data = _parts_of(edge)
            self._check(tail, head, key, {**attr, **data})
            checked.append(edge)
        return super().add_edges_from(checked, **attr)

    def _check(self, tail: Hashable, head: Hashable, key: Any, data: Mapping[Any, Any]) -> None:
        """Raise an error if the states, the key or the attributes of a new branch are invalid."""
        try:
            hash((tail, head, key))
        except TypeError:
            raise InputTypeError(
                f"{branch_name(tail, head, key or 0):.200}: name states and keys by text, numbers "
                "or tuples"
            ) from None
        if tail is None or head is None:
            raise ModelError(f"{branch_name(tail, head)}: None cannot be a state; give it a name")
        # networkx adds an edge bare and then fills it in, so a bare edge has to pass.
        if self._is_loading or not data or _is_plain_rate(data):
            return
        if key is not None and self.has_edge(tail, head, key):
            data = {**self[tail][head][key], **data}  # networkx updates a branch that it has
        read_branch(tail, head, key or 0, data)

    def subs(self, mapping: Mapping[Any, Any] | None = None) -> FlowGraph:
        """A copy with values for symbols, and laws for General laws, matched by name.

        Parameters
        ----------
        mapping : mapping, optional
            From names or symbols to their values. By default ``graph["parameters"]``.

        Returns
        -------
        FlowGraph
        """
        return substituted(self, own_parameters(self) if mapping is None else mapping)

    def _repr_svg_(self) -> str | None:
        return showing.notebook_svg(self)


def _is_plain_rate(data: Mapping[Any, Any]) -> bool:
    """Whether a branch has only a valid number as its rate. Large chains have millions of these."""
    rate = data.get("rate") if len(data) == 1 else None
    return isinstance(rate, float | int) and 0 <= rate < sys.float_info.max


def _parts_of(edge: Any) -> tuple[Hashable, Hashable, Hashable, Mapping[Any, Any]]:
    """The tail, head, key and attributes of an edge in any of networkx's forms.

    Those are (tail, head), (tail, head, attributes), (tail, head, key) and
    (tail, head, key, attributes).
    """
    if isinstance(edge, Collection) and len(edge) in (2, 3, 4):
        tail, head, *rest = edge
        if not rest:
            return tail, head, None, {}
        key = rest[0] if len(rest) == 2 else None
        if isinstance(rest[-1], Mapping):
            return tail, head, key, rest[-1]
        with suppress(TypeError, ValueError):  # attributes may also be a list of pairs
            return tail, head, key, dict(rest[-1])
        if len(rest) == 1:
            return tail, head, rest[0], {}
    raise ModelError(f"{_BRANCH_LIST}, but one is {edge!r:.60}")


def copied_attributes(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Graph attributes, with their own containers, so that a change to one graph stays there."""
    containers = (dict, list, set)
    return {k: copy.copy(v) if isinstance(v, containers) else v for k, v in attributes.items()}


def own_parameters(graph: nx.DiGraph) -> Mapping[Any, Any]:
    """The default values of a graph's parameters, from ``graph.graph["parameters"]``."""
    given = graph.graph.get("parameters")
    return {} if given is None else as_mapping(given, 'G.graph["parameters"]', "names to values")


def settled_parameters(graph: nx.DiGraph) -> dict[str, Any]:
    """The default values with each other put in, so that Weibull(k, c) takes those of k and c."""
    from flowgraph.laws.arguments import as_law, is_law_like
    from flowgraph.laws.expressions.substitution import Substitution, parameter_name, unknowns_in

    given = {parameter_name(key): value for key, value in own_parameters(graph).items()}
    settled: dict[str, Any] = {}

    def settle(name: str) -> Any:
        if name in settled:
            return settled[name]
        value = settled[name] = given[name]  # which also ends a circle of names
        with located(f"the value of {name}"):
            law = as_law(value) if is_law_like(value) else None
            is_formula = isinstance(value, str | sp.Expr) and not isinstance(value, sp.Lambda)
            inside = (
                traits(law).unknowns if law else unknowns_in(exact(value)) if is_formula else ()
            )
            if inner := {x: settle(x) for x in inside if x in given and x != name}:
                values = Substitution(inner)
                settled[name] = values.into(law) if law else with_values(values, value)
        return settled[name]

    return {name: settle(name) for name in given}


def parameters_of(graph: nx.DiGraph, model: Model) -> list[str]:
    """The names that a graph depends on, those in its start, rewards and costs included."""
    from flowgraph.laws.expressions.substitution import unknowns_in

    source = graph.graph.get("source")
    values = list(source.values()) if isinstance(source, Mapping) else []
    for *_, data in (*graph.nodes(data=True), *graph.edges(data=True)):
        values += [data[name] for name in ("reward", "cost") if not is_blank(data.get(name))]
    names = set(model.unknowns).union(*(unknowns_in(exact(x)) for x in values))
    return sorted(names - model.unit.among(names))


def known_parameters(keys: Iterable[Any], parameters: list[str]) -> list[str]:
    """The names of `keys`, which may be symbols; an error if one is not in `parameters`."""
    from flowgraph.laws.expressions.substitution import parameter_name

    names = list(map(parameter_name, keys))
    for name in names:
        if name not in parameters:
            raise ModelError(
                f"the graph has no parameter {name!r}.{suggestion(name, parameters)} "
                f"Its parameters are {', '.join(parameters) or 'none'}"
            )
    return names


def substituted(graph: nx.DiGraph, mapping: Mapping[Any, Any]) -> FlowGraph:
    """`FlowGraph.subs` for any graph."""
    from flowgraph.laws.expressions.substitution import Substitution, parameter_name

    require_graph(graph)
    values = Substitution(mapping)
    result = FlowGraph()
    result.graph.update(copied_attributes(graph.graph))

    source = graph.graph.get("source")
    if isinstance(source, Mapping):  # starting probabilities, which may be formulas
        result.graph["source"] = {state: with_values(values, p) for state, p in source.items()}
    if parameters := own_parameters(graph):  # keep only those that are still open
        used = set(map(parameter_name, mapping))
        result.graph["parameters"] = {
            name: value for name, value in parameters.items() if parameter_name(name) not in used
        }
    system = graph.graph.get("system")
    if hasattr(system, "subs"):  # the equipment from which `fg.system` built the graph
        result.graph["system"] = system.subs(mapping)
        if (rebuilt := result.graph["system"].without_ties(graph)) is not None:
            terminals = {x: rebuilt.graph[x] for x in ("source", "target")}
            rebuilt.graph.update(result.graph | terminals)
            return rebuilt

    result.add_nodes_from((x, _with_amounts(values, data)) for x, data in graph.nodes(data=True))
    result.add_edges_from(
        (tail, head, key, _branch_attributes(values, read_branch(tail, head, key, data), data))
        for tail, head, key, data in edges(graph)
    )
    return result


def _branch_attributes(
    values: Substitution, branch: Branch, data: Mapping[Any, Any]
) -> dict[Any, Any]:
    """A copy of a branch's attributes `data`, with the values put in. `branch` is their reading."""
    with located(branch.name):
        changed = _with_amounts(values, data)
        for name in ("gain", "rate", "prob"):
            if (expr := getattr(branch, name)) is not None:
                changed[name] = _changed(values, data[name], expr, branch.inexact)
        if branch.law and values.touches(traits(branch.law).unknowns):
            changed["law"] = values.into(branch.law)
    return changed


def _with_amounts(values: Substitution, data: Mapping[Any, Any]) -> dict[Any, Any]:
    """A copy of some attributes, with the values put into their reward and cost."""
    changed = dict(data)
    for name in ("reward", "cost"):
        if not is_blank(data.get(name)):
            changed[name] = with_values(values, data[name])
    return changed


def with_values(values: Substitution, given: Value) -> Value:
    """A user's number, text or formula with the values put in."""
    return _changed(values, given, exact(given), is_inexact(given))


def _changed(values: Substitution, given: Value, expr: sp.Expr, inexact: bool) -> Value:
    """An attribute with the values put in.

    `given` is the attribute as the user wrote it, `expr` is its exact reading, and `inexact` says
    that it had floats. If no value applies, `given` comes back untouched. Otherwise the result is
    exact, unless the attribute or one of its values had floats.
    """
    from flowgraph.laws.expressions.substitution import unknowns_in

    names = unknowns_in(expr)
    if not values.touches(names):
        return given
    result = values(with_symbols(expr, {"s": sp.Symbol("s")}))
    if not (inexact or values.is_inexact(names)):
        return result
    if not (result.is_number and result.is_real):
        return with_decimals(result)
    number = float(result)
    # What is too small for a float must not become a rate of 0.
    return result if number == 0 and result.is_nonzero else number
