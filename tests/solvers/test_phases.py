"""Overlapping clocks whose laws are made of exponential phases."""

import pickle

import pytest
from scipy import stats
from systems import approx

import flowgraph as fg
from flowgraph.algebra.field import is_zero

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
