"""Overlapping clocks whose laws are made of exponential phases."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from systems import approx

import flowgraph as fg
from flowgraph.algebra.field import is_zero
from flowgraph.analysis.summary import summarise
from flowgraph.solvers.base import Question, Task
from flowgraph.solvers.phases.solver import PhaseSolver

TIMES = [0.3, 2.0, 9.0]
MIXED = fg.Mixture(["1/4", "3/4"], [fg.Exponential(5), fg.Erlang(2, 2)])


def pair(life, repair, crews=1):
    """Two like units in parallel. The state is the number that have failed."""
    G = fg.FlowGraph(source=0, target=2)
    for failed in (0, 1):
        G.add_edge(failed, failed + 1, law=life, clock="life", copies=2 - failed)
        G.add_edge(failed + 1, failed, law=repair, clock="repair", copies=min(crews, failed + 1))
    return G


def pair_by_hand(a, b):
    """The same with two stages to each law and one crew. Capitals are the stages of the repair."""
    G = fg.FlowGraph(source="aa", target=["A", "B"])
    lives = "aa ab 2, ab bb 1, ab aA 1, bb bA 2, aA bA 1, aB bB 1, bA A 1, bB B 1"
    for tail, head, count in map(str.split, lives.split(",")):
        G.add_edge(tail, head, rate=f"{count}*{a}")
    for tail, head in map(str.split, ["aA aB", "bA bB", "aB aa", "bB ab", "A B", "B aA"]):
        G.add_edge(tail, head, rate=b)
    return G


BY_STATE = {0: ["aa", "ab", "bb"], 1: ["aA", "aB", "bA", "bB"], 2: ["A", "B"]}


def summed(by_phase):
    return {x: sum(by_phase.get(phase, 0) for phase in BY_STATE[x]) for x in BY_STATE}


def same(first, second):
    return is_zero(first - second)


def test_a_passage_in_symbols_is_that_of_the_chain_drawn_by_hand():
    G = pair("Erlang(2, a)", "Erlang(2, b)")
    G.nodes[1]["reward"] = "r"
    T, known = fg.first_passage(G), fg.first_passage(pair_by_hand("a", "b"))
    assert T.solver() == "phases"
    assert same(T.mean(), known.mean()) and same(T.var(), known.var())
    assert same(T.lst(), known.lst())
    times = summed(known.expected_times())
    assert all(same(time, times[state]) for state, time in T.expected_times().items())
    values = {"a": 1, "b": 3, "r": 5}
    assert fg.formula(G, "mean").evaluate(values) == approx(float(known.subs(values).mean()))
    reward = 5 * summed(known.subs(values).expected_times())[1]
    assert fg.formula(G, "expected_reward").evaluate(values) == approx(float(reward))
    assert T.subs(values).expected_reward() == reward


def test_the_long_run_in_symbols_is_that_of_the_chain_drawn_by_hand():
    G = pair("Erlang(2, a)", "Erlang(2, b)")
    found, known = fg.long_run(G), fg.long_run(pair_by_hand("a", "b"))
    assert found.solver() == "phases"
    assert all(same(x, summed(known.shares())[state]) for state, x in found.shares().items())
    assert same(found.mean_down(), known.mean_down())
    assert same(found.frequency(1, 2), known.failure_frequency())
    assert same(found.cost_rate(branches={(2, 1): 3}), 3 * known.failure_frequency())
    exact = fg.availability(pair_by_hand(1, 3))
    assert fg.formula(G, "availability").evaluate({"a": 1, "b": 3}) == approx(float(exact))


@pytest.mark.parametrize(
    "life", [fg.Erlang(2, 1), fg.Gamma(2.0, 1.0), stats.gamma(2), stats.chi2(4, scale=0.5)]
)
def test_numbers_and_curves_are_those_of_the_chain_drawn_by_hand(life):
    G, H = pair(life, fg.PhaseType([1, 0], [[-3, 3], [0, -3]])), pair_by_hand(1, 3)
    T, known = pickle.loads(pickle.dumps(fg.first_passage(G))), fg.first_passage(H)
    assert T.solver(TIMES) == "phases"
    assert float(T.moment(3)) == approx(float(known.moment(3)))
    for function in ("sf", "pdf", "hazard", "lst"):
        assert getattr(T, function)(TIMES) == approx(getattr(known, function)(TIMES))
    assert T.ppf(0.5) == approx(known.ppf(0.5))
    shares = summed(fg.state_probabilities(H, TIMES))
    for state, curve in fg.state_probabilities(G, TIMES).items():
        assert curve == approx(shares[state])
    failures = fg.accumulated_cost(H, TIMES, branches={("bA", "A"): 1, ("bB", "B"): 1})
    assert fg.accumulated_cost(G, TIMES, branches={(1, 2): 1}) == approx(failures)
    repairs = known.expected_cost(branches={("aB", "aa"): 1, ("bB", "ab"): 1})
    assert float(T.expected_cost(branches={(1, 0): 1})) == approx(float(repairs))
    assert list(map(float, T.expected_visits().values())) == approx([float(1 + repairs)] * 2)


def assert_agrees_with_simulation(G, runs=20_000):
    T = fg.first_passage(G, method="numeric")
    assert T.solver() == "phases"
    low, high = fg.simulate(G, runs=runs, seed=1).confidence_interval(0.999)
    assert low < T.mean() < high
    seen = fg.simulate(G, runs=runs, seed=2, at=4).state_probabilities()
    assert seen == approx(fg.state_probabilities(G, 4.0), abs=2 / runs**0.5)


def test_mixtures_restarts_and_a_choice_of_waits():
    G = pair(MIXED, fg.Erlang(3, 6), crews=2)
    G.add_edge(1, 1, rate=0.5, restart="repair")
    G.add_edge(1, "shop", law=fg.Erlang(2, 1))
    G.add_edge("shop", 0, prob=0.7, law=MIXED)
    G.add_edge("shop", 1, prob=0.3, law=fg.Erlang(2, 0.5))
    assert_agrees_with_simulation(G)


def test_a_move_that_drops_some_copies_drops_the_youngest():
    G = fg.FlowGraph(source="one", target="done")
    work = {"law": fg.Erlang(4, 1), "clock": "work"}
    G.add_edge("one", "two", rate=2)
    G.add_edge("two", "one", rate=4)
    G.add_edge("one", "done", **work)
    G.add_edge("two", "done", **work, copies=2)
    assert_agrees_with_simulation(G)


def test_a_name_may_have_another_law_after_it_fires():
    G, H = pair("Erlang(2, 1)", "Erlang(2, 3)"), pair("Erlang(2, 1)", "Erlang(2, 3)")
    for graph, name in ((G, "repair"), (H, "other")):
        graph.remove_edge(1, 0)
        graph.add_edge(1, "test", law="Erlang(2, 3)", clock="repair")
        graph.add_edge("test", 0, law=MIXED, clock=name)
        graph.add_edge("test", "lost", law="Erlang(2, 1)", clock="life")
    assert fg.first_passage(G).probability() == fg.first_passage(H).probability()


def test_a_first_return_begins_with_fresh_clocks():
    T = fg.first_passage(pair("Erlang(2, 1)", "Erlang(2, 3)"), source=2)
    assert T.mean() == sp.Rational(2, 3) + fg.first_passage(pair_by_hand(1, 3), "aA").mean()
    assert T.expected_visits()[2] == 1


def test_a_passage_is_a_law_with_phases():
    stages = fg.FlowGraph(source=0, target=2)
    stages.add_edge(0, 1, rate=1)
    stages.add_edge(1, 2, rate=1)
    known = fg.first_passage(pair_by_hand(1, 3)).mean()
    assert fg.first_passage(pair(fg.first_passage(stages), "Erlang(2, 3)")).mean() == known
    stages.add_edge(0, "lost", rate=2)
    stages.add_edge(1, "lost", rate=2)
    repair = fg.first_passage(stages).conditional()
    assert fg.first_passage(pair("Erlang(2, 1)", repair)).mean() == known


def test_a_passage_of_overlapping_clocks_is_a_law():
    def race(law):
        G = fg.FlowGraph(source=0, target=1)
        G.add_edge(0, 1, law=law)
        G.add_edge(0, 2, rate=0.25)
        return fg.first_passage(G).probability()

    T = fg.first_passage(pair(fg.Erlang(2, 1.0), "Erlang(2, 3)"))
    assert race(T) == approx(fg.first_passage(pair_by_hand(1, 3)).lst(0.25))


def test_closed_forms_and_a_sweep():
    G, H = pair("Erlang(2, 1)", "Erlang(2, 3)"), pair_by_hand(1, 3)
    assert same(fg.state_transforms(G)[1], summed(fg.state_transforms(H))[1])
    closed = fg.first_passage(G).sf(fg.t)
    assert complex(closed.subs(fg.t, 2).evalf()) == approx(fg.first_passage(H).sf(2))
    rates = {"b": np.linspace(1, 9, 25)}
    found = fg.sweep(pair("Erlang(2, 1)", "Erlang(2, b)"), rates, "mean")
    assert found.values == approx(fg.sweep(pair_by_hand(1, "b"), rates, "mean").values)


def test_many_independent_units_are_counted_by_phase():
    count, life, repair = 8, fg.Erlang(2, 1.0), fg.Erlang(3, 4.0)
    G = fg.FlowGraph(source=0)
    for failed in range(count):
        G.add_edge(failed, failed + 1, law=life, clock="life", copies=count - failed)
        G.add_edge(failed + 1, failed, law=repair, clock="repair", copies=failed + 1)
    one = fg.FlowGraph(source="up", target="down")
    one.add_edge("up", "down", law=life)
    one.add_edge("down", "up", law=repair)
    known = stats.binom(count, 1 - fg.availability(one, 3.0)).pmf(range(count + 1))
    assert list(fg.state_probabilities(G, 3.0).values()) == approx(known, rel=1e-7)


def test_the_limits_are_stated():
    with pytest.raises(fg.TooLargeError, match='610 phases.*300.*method="numeric"'):
        fg.first_passage(pair("Erlang(20, a)", "Erlang(20, b)")).mean()
    question = Question.of_passage(pair("Erlang(900, 1)", "Erlang(900, 9)"), None, None)
    assert "past the limit of 500,000" in PhaseSolver(question).objection(Task.MOMENTS).reason


@pytest.mark.parametrize("life", ["Erlang(2, a)", "Erlang(2, 1)", "Erlang(12, 6.0)"])
def test_a_summary_says_why_there_is_no_listing(life):
    G = pair(life, "Erlang(2, 3)")
    for call in (fg.mason, fg.embed):
        with pytest.raises(fg.OverlapError):
            call(G)
    summary = summarise(G, None, None)
    assert summary.notes[0].startswith("No listing: the general clocks")
    assert ("mean" in summary.formulas) == ("." not in life)
    assert ("availability" in summary.numbers) == (life != "Erlang(2, a)")
