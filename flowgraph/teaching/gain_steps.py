"""The section of a worked solution that derives each gain from the clocks, state by state."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

import networkx as nx
import sympy as sp

from flowgraph.algebra.tex import is_larger, name_tex, to_tex
from flowgraph.analysis.problem import Problem
from flowgraph.graph.branches import Branch
from flowgraph.graph.states import Choice, Clock, Form, Gains, Race, Unnamed, simplest
from flowgraph.laws.base import Law
from flowgraph.laws.expressions.symbolic import LawRef, cdf_of, general_name, pdf_of
from flowgraph.laws.expressions.time_functions import TIME
from flowgraph.render.diagrams.labels import Edge, branch_names, printable
from flowgraph.render.documents.document import (
    Block,
    Equation,
    Heading,
    Inline,
    Math,
    Table,
    Words,
    say,
)
from flowgraph.render.documents.equations import equations, legend
from flowgraph.teaching.gain_integrals import (
    MoveIntegral,
    PeriodIntegrals,
    choice_integrals,
    fixed_time,
    is_spelt_out,
)
from flowgraph.teaching.notation import LONGEST_CELL, Notation, walk_text
from flowgraph.words import counted, first_few

# A reader follows this many states, and this many gains, moves or clocks of each.
_MOST_STATES, _MOST_EACH, _MOST_WAYS = 8, 6, 2
_LONGEST_FACTOR = 150  # in parts of a formula

# What is said of the states that are like one that has been worked out.
_RULES = {
    "rates": "each gain is the branch's rate, divided by s plus the sum of the state's rates",
    "choice": "each gain is the branch's probability times the transform of its time",
    "gains": "the gains are given",
}


def _edge(branch: Branch) -> Edge:
    return branch.tail, branch.head, branch.key


def _kind(form: Form) -> tuple[str, bool]:
    """The key of a form's rule, if it has one, and whether it has several branches."""
    if isinstance(form, Gains):
        return "gains", False
    if isinstance(form, Choice):
        return "choice", len(form.options) > 1
    return "clocks" if form.clocks else "rates", len(form.rates) > 1


def _joined(parts: Sequence[Words]) -> list[Inline]:
    """Phrases as "a, b and c", or the first few with a count."""
    shown = list(parts[:_MOST_EACH])
    if len(parts) > len(shown):
        shown.append([f"{len(parts) - len(shown):,} more"])
    words = list(shown[0])
    for i, part in enumerate(shown[1:], 2):
        words += [" and " if i == len(shown) else ", ", *part]
    return words


def _states(states: Sequence[Hashable]) -> str:
    names = first_few(map(printable, states), _MOST_STATES)
    return f"states {names}" if len(states) > 1 else f"state {names}"


class GainSteps:
    """The section "The gains"."""

    def __init__(self, problem: Problem, notation: Notation) -> None:
        self.problem, self.notation, self.page = problem, notation, notation.page
        self.names = branch_names(list(notation.gains))
        self._remarks: list[Words] = []
        # The model may have a parameter named t.
        free = (x for x in ("t", "tau", "theta") if x not in self.page.shown.taken)
        self.time = name_tex(next(free, "t_prime"))
        self._leaving: dict[Hashable, list[Edge]] = defaultdict(list)
        for edge in notation.gains:
            self._leaving[edge[0]].append(edge)

    def blocks(self) -> list[Block]:
        body: list[Block] = []
        worked: list[tuple[str, bool]] = []
        others: dict[str, list[Hashable]] = defaultdict(list)
        for node in self._leaving:
            state = self.problem.copied_starts.get(node, node)
            form = simplest(self.problem.model.form(state))
            kind = _kind(form)
            is_known = kind[0] == "gains" or (kind[0] in _RULES and kind in worked)
            if is_known or len(worked) == _MOST_STATES:
                others[kind[0]].append(node)
                continue
            worked.append(kind)
            body += self._choice(node, form) if isinstance(form, Choice) else self._race(node)
        body += [say(f"In {_states(others[x])}, {_RULES[x]}.") for x in _RULES if others[x]]
        if rest := others["clocks"]:
            count = counted(len(rest), "more state")
            body.append(say(f"The same method gives the gains of {count}."))
        if not worked:
            return body
        return [Heading("The gains"), self._method(), *legend(self.page), *body]

    def _method(self) -> Block:
        return say(
            "A branch is taken at the time ",
            Math(self.time),
            " if its clock fires then, and no other has fired before. So its gain is the "
            "integral of ",
            Math(f"e^{{-s {self.time}}}"),
            ", times the probability that the others are still running, times the winner's "
            "density. A clock at the rate ",
            Math("r"),
            " is still running with the probability ",
            Math(f"e^{{-r {self.time}}}"),
            ". For any other law, a bar marks that probability, and a small letter the transform.",
        )

    def _tex(self, value: sp.Expr) -> str:
        # The printer would write the step 1[t < T] as a sum, 1 - 1[t ≥ T].
        shown = self.page.shown(value)
        steps = {x: sp.Dummy() for x in shown.atoms(sp.Heaviside) if x.args[1] == 0}
        names = {name: self._strict_step(step) for step, name in steps.items()}
        text = to_tex(shown.xreplace(steps), names | {TIME: self.time})
        return text.replace(f"- {self.time} s}}", f"- s {self.time}}}")

    def _strict_step(self, step: sp.Heaviside) -> str:
        closed = to_tex(sp.Heaviside(step.args[0], 1), {TIME: self.time})
        return re.sub(r"\\([lg])eq?\b", lambda sign: "<" if sign[1] == "l" else ">", closed)

    def _once(self, *words: Inline) -> Words:
        """A remark the first time that it is due, and nothing after that."""
        if words in self._remarks:
            return []
        self._remarks.append(words)
        return words

    def _product(self, factors: Sequence[sp.Expr]) -> list[str]:
        """The LaTeX of each factor, with brackets where they are needed."""
        texts: list[str] = []
        for factor in factors:
            text = self._tex(factor)
            is_open = text.startswith("-") or isinstance(factor, sp.Integral)
            if (factor.is_Add or is_open) and len(factors) > 1:
                text = rf"\left({text}\right)"
            is_number = text[0].isdigit() or text.startswith(r"\frac")
            texts.append(rf"\cdot {text}" if texts and is_number else text)
        return texts

    def _integral(self, integral: MoveIntegral) -> str:
        weight = [] if integral.weight == 1 else [sp.factor_terms(integral.weight)]
        if integral.limits is None:
            return r"\,".join(self._product([*weight, *integral.factors])) or "1"
        *factors, last = integral.factors
        if isinstance(last, pdf_of):
            measure = self._tex(cdf_of(*last.args))
        else:
            factors, measure = [*factors, last], self.time
        front = [rf"\left({self._tex(x)}\right)" if x.is_Add else self._tex(x) for x in weight]
        sign = r"\int_{{{}}}^{{{}}}".format(*map(self._tex, integral.limits))
        return " ".join([*front, sign, r"\,".join([*self._product(factors), f"d{measure}"])])

    def _cause(self, cause: Law | sp.Expr, branches: Sequence[Branch]) -> list[Inline]:
        """A rate or a law in words, as "the rate λ" or "the fixed time T"."""
        edges = list(map(_edge, branches))
        if not isinstance(cause, Law):
            return ["the rate ", Math(self._tex(cause), edges)]
        if (time := fixed_time(cause)) is not None:
            return ["the fixed time ", Math(self._tex(time), edges)]
        if is_spelt_out(cause):
            return [f"the time {cause!r}"]
        (lettered,) = self.page.shown.with_letters(cdf_of(LawRef(cause), TIME)).atoms(LawRef)
        return ["the time ", Math(name_tex(general_name(lettered.law)), edges)]

    def _clock(self, name: Hashable, clock: Clock) -> list[Inline]:
        words = self._cause(clock.law, [branch for branch, _ in clock.outcomes])
        if clock.copies > 1:
            words.insert(0, f"{clock.copies:,} copies of ")
        return words if isinstance(name, Unnamed) else [*words, f" ({printable(name)})"]

    def _remarks_on(self, integrals: Sequence[MoveIntegral]) -> Words:
        """What fixed times do to some integrals, unless that has been said."""
        words: list[Inline] = []
        if any(x.limits is None for x in integrals):
            words += self._once(" A fixed time fires at one instant, so its integral is one term.")
        if any(x.limits and x.limits[1] != sp.oo for x in integrals):
            words += self._once(" Nothing can win after a fixed time, so the integral stops there.")
        return words

    def _gain(self, edge: Edge, words: Words, integrals: Sequence[MoveIntegral]) -> list[Block]:
        """A sentence, and then the gain as its integrals and as their value."""
        name, gain = self.names[edge].tex, self.notation.gains[edge]
        lit = [_edge(x.branch) for x in integrals]
        shown = integrals[:_MOST_EACH]
        if any(is_larger(factor, _LONGEST_FACTOR) for x in shown for factor in x.factors):
            return [say(*words, " The integral for ", Math(name, lit), " is too long to print.")]
        words = [*words, *self._remarks_on(shown)]
        terms = [Math(name, lit)]
        for i, x in enumerate(shown):
            terms.append(Math(f"{'+' if i else '='} {self._integral(x)}", [_edge(x.branch)]))
        if more := len(integrals) - len(shown):
            terms.append(Math(rf"+ \cdots \; ({more}\ \mathrm{{more}})"))
        if is_larger(gain, LONGEST_CELL):
            return [say(*words), Equation(terms)]
        value, *named = equations(self.page, "", gain, {TIME: self.time})
        assert isinstance(value, Equation)
        first, *pieces = value.terms
        if _letters(terms[1].tex) != _letters(f"= {first.tex}") or len(terms) > 2:
            terms += [Math(f"= {first.tex}"), *pieces]
        return [say(*words), Equation(terms), *named]

    def _gains(self, node: Hashable, ends: Sequence[Branch]) -> Iterator[tuple[Edge, list[int]]]:
        """The first gains out of a node, each with the places in `ends` of the moves it sums."""
        state, edges = self.problem.copied_starts.get(node, node), self._leaving[node]
        for edge in edges[:_MOST_EACH]:
            places = [i for i, branch in enumerate(ends) if branch.head == edge[1]]
            if sum(other[1] == edge[1] for other in edges) > 1:  # parallel branches stay apart
                places = [i for i in places if _edge(ends[i]) == (state, *edge[1:])]
            yield edge, places

    def _more_gains(self, node: Hashable) -> list[Block]:
        more = len(self._leaving[node]) - _MOST_EACH
        return [say(f"The same goes for {counted(more, 'more gain')}.")] if more > 0 else []

    def _choice(self, node: Hashable, choice: Choice) -> list[Block]:
        integrals = choice_integrals(choice)
        if len(integrals) == 1:
            (x,), (edge,) = integrals, self._leaving[node]
            words = [
                f"In state {printable(node)}, nothing races ",
                *self._cause(x.cause, [x.branch]),
            ]
            return self._gain(
                edge, [*words, f", and the one way out is {walk_text(edge[:2])}."], [x]
            )
        blocks: list[Block] = [
            say(f"In state {printable(node)}, there is no race: the branch is chosen first.")
        ]
        for edge, places in self._gains(node, [x.branch for x in integrals]):
            x = integrals[places[0]]
            words = [f"{walk_text(edge[:2])} takes ", *self._cause(x.cause, [x.branch])]
            words += [", and has the probability ", Math(self._tex(x.weight))]
            blocks += self._gain(edge, [*words, "."], [integrals[i] for i in places])
        return blocks + self._more_gains(node)

    def _race(self, node: Hashable) -> list[Block]:
        state = self.problem.copied_starts.get(node, node)
        period = PeriodIntegrals(self.problem.model, state, self.problem.targets)
        if len(period.period.moves) == 1 and not period.passes:
            return self._lone(node, period.integral(period.ends[0]), period.race)
        blocks = [say(*self._runners(node, period.race), "."), *self._running_on(period)]
        for edge, places in self._gains(node, [move.branch for move in period.ends]):
            integrals = [period.integral(period.ends[i]) for i in places]
            words = self._sum(edge, integrals) if period.passes else self._win(edge, period, places)
            blocks += self._gain(edge, words, integrals)
        return blocks + self._more_gains(node)

    def _lone(self, node: Hashable, integral: MoveIntegral, race: Race) -> list[Block]:
        """A state with one way out needs one sentence."""
        edge = self._leaving[node][0]
        way = f", and the one way out is {walk_text(edge[:2])}."
        return self._gain(edge, [*self._runners(node, race), way], [integral])

    def _runners(self, node: Hashable, race: Race) -> Words:
        parts = [self._cause(rate, [branch]) for branch, rate in race.rates]
        parts += [self._clock(name, clock) for name, clock in race.clocks.items()]
        is_race = len(race.rates) + race.running.total() > 1
        verb = "these race: " if is_race else "nothing races "
        return [f"In state {printable(node)}, {verb}", *_joined(parts)]

    def _win(self, edge: Edge, period: PeriodIntegrals, places: Sequence[int]) -> Words:
        """Which clock must win a plain race for a branch to be taken."""
        move, race = period.ends[places[0]], period.race
        words: list[Inline] = [f"{walk_text(edge[:2])} is taken when "]
        if move.fired is None:
            return [*words, *self._cause(move.weight, [move.branch]), " wins."]
        clock = race.clocks[move.fired]
        if move.copies > 1:
            words.append(f"any of the {move.copies:,} copies of ")
        words += [*self._cause(clock.law, [move.branch]), " wins"]
        if len(clock.outcomes) > 1:
            words += [", with the probability ", Math(self._tex(move.weight / move.copies))]
        return [*words, "."]

    def _sum(self, edge: Edge, integrals: Sequence[MoveIntegral]) -> Words:
        """The moves that a gain sums."""
        moves = [
            [f"{walk_text(_edge(x.branch)[:2])} by ", *self._cause(x.cause, [x.branch])]
            for x in integrals
        ]
        verb = "sums the moves" if len(moves) > 1 else "comes from the move"
        ends = f"from {printable(edge[0])} to {printable(edge[1])}"
        return [f"The gain {ends} {verb} ", *_joined(moves), "."]

    def _running_on(self, period: PeriodIntegrals) -> list[Block]:
        """The states through which clocks run on, and the probability of being in each."""
        if not period.passes:
            return []
        start = period.period.start
        kept = dict.fromkeys(name for move in period.passes for name in move.kept)
        names = period.period.outer or list(kept)
        clocks = [self._cause(period.period.law(name), []) for name in names]
        moves = [[walk_text(_edge(move.branch)[:2])] for move in period.passes]
        within = nx.MultiDiGraph(_edge(move.branch) for move in period.passes)
        rows: list[list[Words]] = [
            [[printable(x)], [_ways(within, start, x)], [self._presence(period, within, x)]]
            for x in islice(period.period.races, _MOST_STATES)
        ]
        blocks: list[Block] = [
            say(
                "Here ",
                *_joined(clocks),
                " can run on through ",
                *_joined(moves),
                ". ",
                *self._once("A gain spans such moves, until every clock starts afresh. "),
                "Meanwhile, these are the probabilities of the states at the time ",
                Math(self.time),
                ":",
            ),
            Table(["State", "Ways there", "Probability"], rows),
        ]
        if more := len(period.period.races) - len(rows):
            blocks.append(say(f"It can be in {counted(more, 'more state')}."))
        return blocks + self._table_remarks(period)

    def _table_remarks(self, period: PeriodIntegrals) -> list[Block]:
        words = self._once(
            "A later state's probability is an integral over the time of the move into it: the "
            "density of that move, times the probability of staying from then on. A gain sums "
            "the last moves that lead to its node. Each has the probability of the state that it "
            "leaves, times its rate; or, if a clock makes it, with that clock's density in place "
            "of its probability of still running."
        )
        factors = [x for state in period.period.races for x in period.presence(state)]
        if any(x.has(sp.Heaviside) for x in factors):
            step = self._once(
                Math(r"\mathbf{1}[\ldots]"), " is 1 if the condition holds, and otherwise 0."
            )
            words = [*words, " ", *step] if words and step else words or step
        if period.period.outer:
            words = [
                *words,
                *self._once(
                    " Where other clocks start and stop on the way, their process is solved by "
                    "itself, which gives the states' probabilities and the densities of its moves."
                ),
            ]
        return [say(*words)] if words else []

    def _presence(
        self, period: PeriodIntegrals, within: nx.MultiDiGraph, state: Hashable
    ) -> Inline:
        factors = period.presence(state)
        if any(is_larger(factor, _LONGEST_FACTOR) for factor in factors):
            return "too long to print"
        before = nx.ancestors(within, state) | {state}
        lit = [edge for edge in within.edges(keys=True) if edge[1] in before]
        return Math(r"\,".join(self._product(factors)) or "1", lit)


def _letters(tex: str) -> list[str]:
    """What two spellings of one product have in common, whatever its order and spacing."""
    return sorted(tex.replace(r"\,", "").replace(r"\cdot", "").replace(" ", ""))


def _ways(within: nx.MultiDiGraph, start: Hashable, state: Hashable) -> str:
    """The shortest ways to a state while the clocks run on."""
    simple = nx.DiGraph(within)
    found = list(islice(nx.shortest_simple_paths(simple, start, state), _MOST_WAYS + 1))
    ways = [
        walk_text(x if len(x) < 6 else [*x[:2], "…", x[-1]]) if len(x) > 1 else "no move"
        for x in found[:_MOST_WAYS]
    ]
    before = simple.subgraph(nx.ancestors(simple, state) | {state})
    has_more = len(found) > _MOST_WAYS or not nx.is_directed_acyclic_graph(before)
    return ", or ".join([*ways, *(["others"] if has_more else [])])
