"""The semi-Markov kernel in symbols: for each period, its moves and the time in each state.

Each of those is an `Entry`: a function of the time t since the period began, known by its transform
and its moments. For a move it is the density of making that move at t. For a state it is the
probability of being there at t, with the period still going on.

A state with gains, with a choice or with rates alone has its entries in closed form. Where general
clocks race, the probability of being in state i is written as

    level_i(t) · Π R_c(t),

over the survival functions R_c of the clocks that run in i. The *level* accounts for all else: the
moves at a rate, and the clocks that have already stopped. A move at the rate λ then has λ times
that as its density, and the firing of c has the density f_c(t) in place of R_c(t).
`clock_integrals` does the same in numbers.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import networkx as nx
import sympy as sp

from flowgraph.algebra.field import Field
from flowgraph.algebra.linear import solve
from flowgraph.algebra.symbols import s
from flowgraph.errors import NoClosedFormError, TooLargeError
from flowgraph.graph.amounts import Amounts
from flowgraph.graph.branches import Branch
from flowgraph.graph.model import Model
from flowgraph.graph.moves import Move
from flowgraph.graph.states import Choice, Gains, Race, Weighted, markov_moves, simplest
from flowgraph.kernel.gain_totals import GainTotal, gain_moment, gain_total, transform_laws
from flowgraph.kernel.periods import Overlap, Period, Role, period_from, role_of
from flowgraph.laws.expressions.time_functions import ONE, TimeFunction, density, survival

# Many copies of a law with several terms multiply out to a long sum, which takes cubic time.
_FEW_COPIES, _MAX_TERMS = 20, 300


@dataclass
class Entry:
    """One density of a period: of the time of a move into `place`, or of being in `place`.

    `transform()` is its Laplace transform, and `moment(k)` its integral against t^k. So moment(0)
    is the probability of a move, or the mean time spent in a state.
    """

    role: Role
    place: Hashable
    branch: Branch | None
    transform: Callable[[], sp.Expr]
    moment: Callable[[int], sp.Expr]

    def worth(self, amounts: Amounts) -> sp.Expr:
        """What is gained by the move, or per unit of time of the stay."""
        if self.branch is None:
            return amounts.states.get(self.place, sp.S.Zero)
        return amounts.branches.get((self.branch.tail, self.place, self.branch.key), sp.S.Zero)


class SymbolicKernel:
    """The entries of some periods, by the state in which each begins. `stop` ends the process."""

    def __init__(self, model: Model, stop: Collection[Hashable]) -> None:
        self.model, self.stop = model, set(stop)
        self.periods: dict[Hashable, list[Entry]] = {}
        self._totals: dict[Hashable, GainTotal] = {}

    @classmethod
    def of(
        cls,
        model: Model,
        starts: Iterable[Hashable],
        stop: Collection[Hashable] = (),
        every_state: bool = False,
    ) -> SymbolicKernel | Overlap:
        """The periods that can follow from `starts`, or the first overlap among them.

        With `every_state`, more are added until each state outside `stop` occurs in one.
        """
        return cls(model, stop).grown(list(starts), every_state)

    def grown(self, starts: list[Hashable], every_state: bool) -> SymbolicKernel | Overlap:
        """Add the periods that `of` describes. `seeds` keeps the arguments, to repeat this."""
        self.seeds = starts, every_state
        seen = set(self.stop)
        # This is lazy: a state is tried only if no period found so far has reached it.
        others = ([state] for state in self.model.states if every_state and state not in seen)
        for pending in itertools.chain([list(starts)], others):
            for state in pending:
                if state in self.periods:
                    continue
                if isinstance(entries := self.entries_of(state), Overlap):
                    return entries
                self.periods[state] = entries
                seen.update(entry.place for entry in entries)
                pending += [e.place for e in self.ends(state) if e.place not in self.stop]
        return self

    def ends(self, state: Hashable) -> list[Entry]:
        """The moves that end a period."""
        return [entry for entry in self.periods[state] if entry.role == Role.END]

    def passes(self, state: Hashable) -> list[Entry]:
        """The moves within a period."""
        return [entry for entry in self.periods[state] if entry.role == Role.PASS]

    def stays(self, state: Hashable) -> list[Entry]:
        """An entry for each state that a period can visit."""
        return [entry for entry in self.periods[state] if entry.role == Role.STAY]

    @cached_property
    def laws(self) -> dict[str, str]:
        return transform_laws(self.model)

    def total(self, state: Hashable) -> GainTotal:
        """How the gains out of a state add up. Rates and laws lose no probability."""
        form = self.model.form(state)
        if not isinstance(form, Gains):
            return GainTotal()
        if state not in self._totals:
            self._totals[state] = gain_total(form.branches, self.model, self.laws)
        return self._totals[state]

    def rates(self, state: Hashable) -> Weighted | None:
        """The rates of a state that has no memory; None for any other."""
        return markov_moves(self.model.form(state), discrete=False)

    def skeleton(self) -> nx.DiGraph:
        """Which period can follow which. Entries into `stop` are left out."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.periods)
        for state in self.periods:
            graph.add_edges_from(
                (state, e.place) for e in self.ends(state) if e.place not in self.stop
            )
        return graph

    def entries_transform(self, start: Mapping[Hashable, sp.Expr]) -> list[tuple[Entry, sp.Expr]]:
        """Each entry, with the transform y_i(s) of the density of all beginnings of its period.

        These solve the Markov renewal equations y = start + y Q, where Q has the gains.
        """
        index = {state: i for i, state in enumerate(self.periods)}
        moves = [
            (index[state], index[entry.place], entry.transform())
            for state in self.periods
            for entry in self.ends(state)
            if entry.place not in self.stop
        ]
        visits = left_solve(moves, [start.get(state, sp.S.Zero) for state in index])
        return [(e, visits[index[state]]) for state in index for e in self.periods[state]]

    def entries_of(self, state: Hashable) -> list[Entry] | Overlap:
        """The entries of the period that begins in a state."""
        form = simplest(self.model.form(state))
        if isinstance(form, Gains):
            return self._gain_entries(state, form)
        if isinstance(form, Choice):
            return _choice_entries(state, form)
        if not form.clocks:
            return rate_entries(state, form)
        period = period_from(self.model, state, self.stop)
        if isinstance(period, Overlap):
            return period
        densities = _nested(self, period) if period.outer else _synchronous(period)
        if isinstance(densities, Overlap):
            return densities
        return [
            Entry(role, place, branch, cache(function.transform), cache(function.moment))
            for role, place, branch, function in densities
            if function.terms
        ]

    def _gain_entries(self, state: Hashable, form: Gains) -> list[Entry]:
        """The user's gains q_j(s) as moves. The stay has the transform (1 - Σ q_j(s)) / s."""

        def entry(branch: Branch) -> Entry:
            def moment(k: int) -> sp.Expr:
                return gain_moment(branch, k, self.laws) * self.total(state).scale

            return Entry(Role.END, branch.head, branch, lambda: branch.gain, moment)

        moves = [entry(branch) for branch in form.branches if branch.gain != 0]

        def staying() -> sp.Expr:
            missing, scale, _ = self.total(state)
            return (1 - missing - scale * sp.Add(*(move.transform() for move in moves))) / s

        def stay_moment(k: int) -> sp.Expr:
            return sp.Add(*(move.moment(k + 1) for move in moves)) / (k + 1)

        return [*moves, Entry(Role.STAY, state, None, staying, stay_moment)]


def rate_entries(state: Hashable, race: Race) -> list[Entry]:
    """A race of rates λ_j with the sum Λ: moves of λ_j / (s + Λ), and a stay of 1 / (s + Λ)."""
    total = sp.Add(*(rate for _, rate in race.rates))

    def entry(role: Role, place: Hashable, branch: Branch | None, weight: sp.Expr) -> Entry:
        def moment(k: int) -> sp.Expr:
            return weight * math.factorial(k) / total ** (k + 1) if race.rates else sp.oo

        return Entry(role, place, branch, lambda: weight / (s + total), moment)

    moves = [entry(Role.END, branch.head, branch, rate) for branch, rate in race.rates]
    return [*moves, entry(Role.STAY, state, None, sp.S.One)]


def _choice_entries(state: Hashable, choice: Choice) -> list[Entry]:
    """A choice with probabilities p_j and laws g_j(s): moves of p_j g_j(s), and the stay."""
    moves = [
        Entry(
            Role.END,
            branch.head,
            branch,
            cache(lambda prob=prob, law=law: prob * law.lst_formula(s)),
            cache(lambda k, prob=prob, law=law: prob * (law.moment_formula(k) if k else 1)),
        )
        for branch, prob, law in choice.options
    ]
    stay = Entry(
        Role.STAY,
        state,
        None,
        lambda: (1 - sp.Add(*(move.transform() for move in moves))) / s,
        lambda k: sp.Add(*(move.moment(k + 1) for move in moves)) / (k + 1),
    )
    return [*moves, stay]


# Entries as functions of time, each with its role, its place and its branch.
_Densities = list[tuple[Role, Hashable, Branch | None, TimeFunction]]


def _survival(period: Period, clocks: Counter[Hashable]) -> TimeFunction:
    """The probability that none of some clocks has fired."""
    for name, copies in clocks.items():
        if (
            copies > _FEW_COPIES
            and copies * (len(survival(period.law(name)).terms) - 1) > _MAX_TERMS
        ):
            raise TooLargeError(
                f"the formula of {copies:,} copies of the clock {name!r} is too large; "
                'give the model numbers, and pass method="numeric"'
            )
    return math.prod((survival(period.law(name)) for name in clocks.elements()), start=ONE)


def _move_density(
    period: Period, move: Move, level: TimeFunction, clocks: Counter[Hashable]
) -> TimeFunction:
    """The density of a move out of a state with this `level`, before any of `clocks` fires."""
    flow = level * _survival(period, clocks) * move.weight
    return flow if move.fired is None else flow * density(period.law(move.fired))


def synchronous_levels(period: Period) -> dict[Hashable, TimeFunction]:
    """The levels of a synchronous period, a stage at a time. Each feeds those after it."""
    inflow = {state: TimeFunction() for state in period.races}
    inflow[period.start] = TimeFunction.term(impulse=True)
    levels: dict[Hashable, TimeFunction] = {}
    for stage in period.stages():
        levels |= _stage_levels(period, stage, inflow)
        for move in period.moves:
            if move.branch.tail in stage and move.kept and move.branch.head not in stage:
                level = levels[move.branch.tail]
                inflow[move.branch.head] += _move_density(period, move, level, move.dropped)
    return levels


def _synchronous(period: Period) -> _Densities:
    """The entries of a synchronous period."""
    levels = synchronous_levels(period)
    densities: _Densities = [
        (
            role_of(m),
            m.branch.head,
            m.branch,
            _move_density(period, m, levels[m.branch.tail], m.unfired),
        )
        for m in period.moves
    ]
    for state, race in period.races.items():
        densities.append((Role.STAY, state, None, levels[state] * _survival(period, race.running)))
    return densities


def _stage_levels(
    period: Period, stage: list[Hashable], inflow: Mapping[Hashable, TimeFunction]
) -> dict[Hashable, TimeFunction]:
    """The levels of states that have the same clocks, from the `inflow` of earlier stages.

    They solve level_j' = inflow_j + Σ level_i λ_ij - Λ_j level_j, where Λ_j is the total rate out
    of j. Without cycles that is one convolution for each state. With cycles it takes transforms.
    """
    chain = nx.MultiDiGraph()
    chain.add_nodes_from(stage)
    leaving = dict.fromkeys(stage, sp.S.Zero)
    for move in period.moves:
        tail, head = move.branch.tail, move.branch.head
        inside = bool(move.kept) and head in chain
        if tail in chain and move.fired is None and not (inside and head == tail):
            leaving[tail] += sp.expand(move.weight)
            if inside:
                chain.add_edge(tail, head, rate=move.weight)

    if nx.is_directed_acyclic_graph(chain):
        levels: dict[Hashable, TimeFunction] = {}
        for state in nx.topological_sort(chain):
            feeds = (levels[tail] * rate for tail, _, rate in chain.in_edges(state, "rate"))
            levels[state] = sum(feeds, inflow[state]).decayed(leaving[state])
        return levels
    if any(term.start != 0 or term.factors != 1 for state in stage for term in inflow[state].terms):
        raise NoClosedFormError(
            f"the rate moves among {', '.join(map(repr, stage))} form a cycle that is entered at "
            "a general time, which has no formula; give the model numbers with subs"
        )
    moves = [
        (stage.index(tail), stage.index(head), rate / (s + leaving[tail]))
        for tail, head, rate in chain.edges(data="rate")
    ]
    entries = left_solve(moves, [inflow[state].transform() for state in stage])
    return {
        state: TimeFunction.with_transform(entry / (s + leaving[state]))
        for state, entry in zip(stage, entries, strict=True)
    }


def nested_levels(
    kernel: SymbolicKernel, period: Period
) -> tuple[dict[Hashable, TimeFunction], dict[Branch, sp.Expr]] | Overlap:
    """The levels of a nested period, and the transform of the density of each inner move.

    The inner process is solved as if the outer clocks never fired. Its state probabilities are the
    levels, and its moves happen only if the outer clocks are still running.
    """
    model, stop = period.inner(kernel.model, kernel.stop)
    occupancy = dict.fromkeys(period.races, sp.S.Zero)
    flows: dict[Branch, sp.Expr] = {}
    inner = SymbolicKernel.of(model, [period.start], stop)
    if isinstance(inner, Overlap):
        return inner
    for entry, visits in inner.entries_transform({period.start: sp.S.One}):
        if entry.branch is None:
            occupancy[entry.place] += visits * entry.transform()
        else:
            flows[entry.branch] = flows.get(entry.branch, 0) + visits * entry.transform()

    levels = {state: TimeFunction.with_transform(value) for state, value in occupancy.items()}
    if all(move.kept or move.fired in period.outer for move in period.moves):
        # The inner process never ends. Saying so lets the probabilities visibly sum to 1.
        del levels[period.start]
        levels[period.start] = ONE - sum(levels.values(), TimeFunction())
    return levels, flows


def _nested(kernel: SymbolicKernel, period: Period) -> _Densities | Overlap:
    """The entries of a nested period."""
    if isinstance(found := nested_levels(kernel, period), Overlap):
        return found
    levels, flows = found
    outer = Counter(period.outer)
    unfired = _survival(period, outer)
    densities: _Densities = []
    for move in period.moves:
        if move.fired in outer:
            flow = _move_density(
                period, move, levels[move.branch.tail], outer - Counter([move.fired])
            )
        else:
            flow = TimeFunction.with_transform(flows.get(move.branch, sp.S.Zero)) * unfired
        densities.append((role_of(move), move.branch.head, move.branch, flow))
    return densities + [
        (Role.STAY, state, None, level * unfired) for state, level in levels.items()
    ]


def left_solve(moves: list[tuple[int, int, sp.Expr]], start: list[sp.Expr]) -> list[sp.Expr]:
    """The row vector y with y = start + y K. `moves` lists K as (row, column, value)."""
    field = Field([*(weight for _, _, weight in moves), *start])
    matrix = [{i: field.one} for i in range(len(start))]
    for tail, head, weight in moves:
        matrix[head][tail] = matrix[head].get(tail, field.zero) - field.ratio(weight)
    solution = solve(field, matrix, [field.ratio(value) for value in start])
    return [field.expression(solution[i]) for i in range(len(start))]
