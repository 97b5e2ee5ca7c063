"""A checked snapshot of a user's graph, which later changes to the graph do not affect."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import sympy as sp

from flowgraph.algebra.symbols import (
    canonical_name,
    s,
    symbols_by_name,
    unknown_functions,
    with_symbols,
)
from flowgraph.algebra.values import exact, is_inexact, to_number
from flowgraph.errors import FlowGraphError, InputTypeError, ModelError, located, suggestion
from flowgraph.graph.branches import Branch, read_branch
from flowgraph.graph.chain import Chain, edges, read_chain
from flowgraph.graph.states import Choice, Form, Race, state_form

if TYPE_CHECKING:
    from flowgraph.laws.substitution import Substitution

# With more states than this, a model with no symbols gives floats.
LARGE_MODEL = 300

Start = dict[Hashable, sp.Expr]


def require_graph(graph: Any) -> None:
    if not isinstance(graph, nx.DiGraph):
        hint = "; read a file with fg.read" if isinstance(graph, str) else ""
        raise InputTypeError(
            f"expected a networkx DiGraph or MultiDiGraph, not {type(graph).__name__}{hint}"
        )


class Model:
    """States and branches, with one symbol for each name.

    `variable` is the user's own symbol s, which the branches hold as `fg.s`. A numeric Markov
    chain stays in arrays until something asks for its branches.
    """

    def __init__(self, states: Iterable[Hashable], branches: Iterable[Branch] = ()) -> None:
        self.states = list(states)
        self.index = {state: i for i, state in enumerate(self.states)}
        self._read: Chain | None = None
        self._branches = list(branches)
        self.variable = s
        self.inexact = any(branch.inexact for branch in self._branches)

    @classmethod
    def of(cls, graph: nx.DiGraph) -> Model:
        """Read and check a graph."""
        require_graph(graph)
        model = cls(graph)
        model._read = read_chain(graph, model.index)
        if model._read:
            model.inexact = not set(map(type, model._read.values)) <= {int, np.int64}
            return model
        return cls.unchecked(graph)._checked()

    @classmethod
    def unchecked(cls, graph: nx.DiGraph) -> Model:
        """Read each branch, but leave `problems` to the caller."""
        return cls(graph, (read_branch(*edge) for edge in edges(graph)))._unified(())

    def _checked(self) -> Model:
        for _, problem in self.problems():
            raise problem
        return self

    @property
    def branches(self) -> list[Branch]:
        if self._read and not self._branches:
            chain, names = self._read, self.states
            self._branches = [
                Branch(names[i], names[j], key, inexact=self.inexact, **{chain.attribute: exact(x)})
                for i, j, key, x in zip(
                    chain.tails, chain.heads, chain.keys, chain.values, strict=True
                )
            ]
        return self._branches

    @cached_property
    def out(self) -> dict[Hashable, list[Branch]]:
        found: dict[Hashable, list[Branch]] = {state: [] for state in self.states}
        for branch in self.branches:
            found[branch.tail].append(branch)
        return found

    @cached_property
    def discrete(self) -> bool:
        """Whether every branch has prob alone."""
        if self._read:
            return self._read.discrete
        alone = (b.prob is not None and b.law is None and b.rate is None for b in self.branches)
        return bool(self.branches) and all(alone)

    @cached_property
    def has_only_gains(self) -> bool:
        return not self._read and all(branch.gain is not None for branch in self.branches)

    @cached_property
    def _forms(self) -> dict[Hashable, Form]:
        return {}

    def form(self, state: Hashable) -> Form:
        """The branches that leave a state, in their checked form."""
        if state not in self._forms:
            self._forms[state] = state_form(state, self.out[state], self.discrete)
        return self._forms[state]

    @cached_property
    def chain(self) -> Chain | None:
        """The model as arrays, if it is a Markov chain with no symbols."""
        if self._read or self.unknowns:
            return self._read
        weighted = []
        for form in map(self.form, self.states):
            if isinstance(form, Choice) and self.discrete:
                weighted += [(branch, prob) for branch, prob, _ in form.options]
            elif isinstance(form, Race) and not form.clocks:
                weighted += form.rates
            elif isinstance(form, Choice) and len(rates := {o[2]._rate for o in form.options}) == 1:
                if (rate := rates.pop()) is None:
                    return None
                weighted += [(branch, prob * rate) for branch, prob, _ in form.options]
            else:
                return None
        return Chain(
            "prob" if self.discrete else "rate",
            np.array([self.index[branch.tail] for branch, _ in weighted], int),
            np.array([self.index[branch.head] for branch, _ in weighted], int),
            [branch.key for branch, _ in weighted],
            [weight for _, weight in weighted],
            np.array([to_number(weight) for _, weight in weighted], float),
        )

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """The parameters, without s."""
        found: set[sp.Symbol] = set()
        for branch in self._branches:
            found.update(*(expr.free_symbols for expr in branch.expressions))
            found |= branch.law.free_symbols if branch.law else set()
        return frozenset(found - {s})

    @cached_property
    def laws(self) -> dict[str, str]:
        """The transforms that belong to General laws, and the names of those laws."""
        found: dict[str, str] = {}
        for branch in self._branches:
            atoms = (atom for expr in branch.expressions if expr.args for atom in expr.atoms())
            for law in (branch.law, *(getattr(atom, "law", None) for atom in atoms)):
                found |= law._transform_laws if law else {}
            found |= branch.laws
        return found

    @cached_property
    def generals(self) -> frozenset[str]:
        """The names of the General laws and of the unknown transforms."""
        names: set[str] = set()
        for branch in self._branches:
            names |= branch.law._generals if branch.law else set()
            names |= {f.name for x in branch.expressions if x.args for f in unknown_functions(x)}
        return frozenset(names - self.laws.keys() | set(self.laws.values()))

    @cached_property
    def unknowns(self) -> list[str]:
        """Every name that needs a value before the model gives numbers."""
        return sorted({canonical_name(symbol.name) for symbol in self.symbols} | self.generals)

    def wants_floats(self, method: str) -> bool:
        """Whether results are floats, by the method asked for and the values given."""
        if method not in ("auto", "exact", "numeric", None):
            raise ModelError(f"method must be 'auto', 'exact' or 'numeric', not {method!r:.60}")
        if method == "numeric" and self.unknowns:
            from flowgraph.laws.base import needs_values

            raise needs_values(self.unknowns)
        if method in ("exact", "numeric"):
            return method == "numeric"
        return not self.unknowns and (self.inexact or len(self.states) > LARGE_MODEL)

    def problems(self) -> Iterator[tuple[Branch, FlowGraphError]]:
        """What is wrong among branches that are each valid alone, with a branch to point to."""
        invalid = set()
        for state in self.states:
            try:
                self.form(state)
            except FlowGraphError as error:
                invalid.add(state)
                yield self.out[state][0], error
        yield from self._clashes()
        for branch in self.branches:
            if not invalid & {branch.tail, branch.head}:
                yield from ((branch, problem) for problem in self._changed_laws(branch))

    def _clashes(self) -> Iterator[tuple[Branch, FlowGraphError]]:
        names = {canonical_name(symbol.name) for symbol in self.symbols}
        seen: dict[str, str] = {}
        for branch in self.branches:
            clashes = {f.name for x in branch.expressions if x.args for f in unknown_functions(x)}
            for name in sorted(clashes & names - self.laws.keys()):
                yield (
                    branch,
                    ModelError(
                        f"{branch.name}: {name} is a function here and a symbol elsewhere; "
                        f"for a product write {name}*(...)"
                    ),
                )
            for name in sorted(branch.law._generals if branch.law else ()):
                if (other := seen.setdefault(name.lower(), name)) != name:
                    yield (
                        branch,
                        ModelError(
                            f"{branch.name}: the laws {other} and {name} would share one "
                            "transform; "
                            "rename one"
                        ),
                    )
            if branch.law and not branch.law._is_proper():
                yield (
                    branch,
                    ModelError(
                        f"{branch.name}: its law is a passage that may never end; use its "
                        "conditional() with prob=probability(), or give its lst() as the gain"
                    ),
                )

    @cached_property
    def _named(self) -> dict[Hashable, dict[Hashable, Branch]]:
        """For each state, a branch of each of its named clocks."""
        named: dict[Hashable, dict[Hashable, Branch]] = {}
        for branch in self.branches:
            if branch.clock is not None:
                named.setdefault(branch.tail, {})[branch.clock] = branch
        return named

    def _changed_laws(self, branch: Branch) -> Iterator[ModelError]:
        before, after = (self._named.get(state, {}) for state in (branch.tail, branch.head))
        for name in branch.restart:
            if name not in before or name not in after:
                yield ModelError(
                    f"{branch.name}: it restarts {name!r}, but no clock of that name runs in both "
                    f"states.{suggestion(name, before.keys() - {name})}"
                )
        for other in after.values():
            mine = None if other.clock in branch.restart else before.get(other.clock)
            if (
                mine is None
                or mine.law == other.law
                or (other.clock, mine.copies) == (branch.clock, 1)
            ):
                continue
            if any(b.law is not None and b.law._rate is None for b in (mine, other)):
                yield ModelError(
                    f"{branch.name}: the clock {other.clock!r} runs on through this move, but its "
                    "law differs in the two states; make it the same, or use another name"
                )
                return

    def _rebuilt(self, change: Callable[[Branch], Branch]) -> Model:
        branches = []
        for branch in self.branches:
            with located(branch.name):
                branches.append(change(branch))
        model = Model(self.states, branches)
        model.variable = self.variable
        model.inexact |= self.inexact
        return model

    def _unified(self, others: Iterable[sp.Symbol]) -> Model:
        """The model with one symbol for each name, among its own and `others`."""
        chosen = symbols_by_name([*self.symbols, *others])
        variable = chosen.get("s", self.variable)
        chosen["s"] = s
        stale = {x for x in self.symbols if not x.is_Dummy and chosen[canonical_name(x.name)] != x}
        if not stale:
            return self

        def unify(branch: Branch) -> Branch:
            law = branch.law
            if law and law.free_symbols & stale:
                law = law.subs(
                    {x: chosen[canonical_name(x.name)] for x in law.free_symbols & stale}
                )
            return branch.mapped(lambda expr: with_symbols(expr, chosen), law)

        model = self._rebuilt(unify)
        model.variable = variable
        return model

    def with_start(self, weights: Mapping[Hashable, Any]) -> tuple[Model, Start]:
        """The model and its start, made to share their symbols and their exactness."""
        start = {state: exact(weight) for state, weight in weights.items()}
        extra = frozenset().union(*(weight.free_symbols for weight in start.values()))
        model = self._unified(extra) if extra else self
        if extra:
            chosen = symbols_by_name([*model.symbols, *extra])
            start = {state: with_symbols(weight, chosen) for state, weight in start.items()}
            model.symbols = frozenset(chosen.values())
            vars(model).pop("unknowns", None)
        model.inexact |= any(map(is_inexact, weights.values()))
        return model, {state: weight for state, weight in start.items() if weight != 0}

    def substituted(self, values: Substitution) -> Model:
        """The model with values for its unknowns, checked again."""
        from flowgraph.laws.time_functions import laws_in

        inexact = values.is_inexact(self.unknowns)

        def substitute(branch: Branch) -> Branch:
            changed = branch.mapped(values, branch.law._substituted(values) if branch.law else None)
            laws = {}
            if changed.gain is not None and (present := unknown_functions(changed.gain)):
                before = {f.name for f in unknown_functions(branch.gain)} - branch.laws.keys()
                known = {f: law for f, law in laws_in(changed.gain).items() if f not in before}
                laws = {f.name: known[f.name] for f in present if f.name in known} | {
                    f.name: branch.laws[f.name] for f in present if f.name in branch.laws
                }
            return replace(changed, inexact=branch.inexact or inexact, laws=laws)

        return self._rebuilt(substitute)._unified(())._checked()

    def with_forms(self, forms: Mapping[Hashable, Form]) -> Model:
        """The model with other ways out of some states."""
        model = Model(self.states, self.branches)
        model.inexact, model.symbols = self.inexact, self.symbols
        model._forms.update({**self._forms, **forms})
        return model

    def in_user_variable(self, expr: sp.Expr) -> sp.Expr:
        """A result in the user's own symbol s."""
        return expr if self.variable == s else expr.subs(s, self.variable)
