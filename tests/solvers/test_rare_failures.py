"""Ill-conditioned and large models, against exact arithmetic."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from systems import approx, pools

import flowgraph as fg
from flowgraph.numerics import transient
from flowgraph.solvers import markov


def birth_death(size, up, down):
    G = nx.DiGraph(source=0, target=size)
    G.add_edges_from((i, i + 1, {"rate": up}) for i in range(size))
    G.add_edges_from((i + 1, i, {"rate": down}) for i in range(size))
    return G


def exact_mean(size, up, down):
    total = step = Fraction(0)
    for _ in range(size):
        step = (1 + down * step) / up
        total += step
    return float(total)


@pytest.mark.parametrize(
    ("repair", "mean"), [(300, 987173689100249.1), (30000, 9.034566839062686e36)]
)
def test_two_pools(repair, mean):
    T = fg.first_passage(*pools(12, 1.0, 2.0, repair))
    assert T.mean() == approx(mean, rel=1e-13)
    assert T.sf([mean / 10, mean, 30 * mean]) == approx(np.exp([-0.1, -1, -30]), rel=1e-10)
    assert T.cdf(mean * 1e-13) == approx(1e-13, rel=1e-3)
    assert T.ppf(0.5) == approx(mean * math.log(2), rel=1e-10)


def test_the_variance_against_exact_arithmetic():
    exact = fg.first_passage(*pools(7, 1, 2, 3000))
    assert fg.first_passage(*pools(7, 1.0, 2.0, 3000)).var() == approx(
        float(exact.var()), rel=1e-12
    )


@pytest.mark.parametrize("size", [2_000, 6_000])
def test_long_chains(size):
    G = birth_death(size, 20.0, 21.0)
    T, mean = fg.first_passage(G), exact_mean(size, 20, 21)
    assert (T.mean(), T.var()) == approx((mean, mean**2), rel=1e-10)
    ratio = Fraction(20, 21)
    last = ratio**size * (1 - ratio) / (1 - ratio ** (size + 1))
    assert fg.steady_state(G)[size] == approx(float(last), rel=1e-10)
    G.remove_edge(0, 1)
    reaches = (1 / ratio - 1) / (ratio**-size - 1)
    assert fg.first_passage(G, 1).probability() == approx(float(reaches), rel=1e-10)


def test_reliability_of_two_thousand_states_near_the_mean():
    T = fg.first_passage(*pools(45, 1.0, 2.0, 300.0))
    assert T.mean() > 1e30
    assert T.sf([0, T.mean()]) == approx([1, math.exp(-1)], abs=1e-12)


@pytest.mark.parametrize("repair", [3.0, 40.0, 60.0, 100.0])
def test_every_route_to_the_reliability_of_a_larger_chain(repair, monkeypatch):
    T = fg.first_passage(*pools(18, 1.0, 2.0, repair))
    times = T.mean() * np.array([0.1, 1, 3])
    found = T.sf(times)
    monkeypatch.setattr(markov, "_SETTLING_STATES", 10**9)
    assert T.sf(times) == approx(found, abs=1e-9)
    monkeypatch.setattr(markov.Stepper, "walking_cost", lambda *arguments: math.inf)
    assert T.solver(times[1]) == "regenerative"
    assert T.sf(times[1]) == approx(found[1], abs=1e-9)


def test_shares_whose_range_is_too_wide_for_one_float():
    shares = fg.steady_state(birth_death(1_000, 10.0, 1.0))
    assert (shares[1_000], shares[0]) == (approx(0.9, rel=1e-12), 0)


def test_a_large_chain_by_sparse_lu_and_by_uniformisation():
    G = nx.DiGraph((i, i + 1, {"rate": 2.0}) for i in range(5_000))
    T, law = fg.first_passage(G, 0, 5_000), fg.Erlang(5_000, 2.0)
    assert (T.mean(), T.var()) == approx((2_500, 1_250), rel=1e-10)
    assert T.cdf([2_250, 2_500]) == approx(law.cdf([2_250, 2_500]), rel=1e-8)


def test_too_large_to_fall_back_warns(monkeypatch):
    G = birth_death(4_000, 20.0, 21.0)
    expected = fg.first_passage(G).mean()
    monkeypatch.setattr(transient, "_MAX_GTH_WORK", 0)
    assert fg.first_passage(G).mean() == approx(expected, rel=1e-10)  # by an anchor
    monkeypatch.setattr(transient, "_MAX_ANCHORS", 0)
    with pytest.warns(fg.AccuracyWarning, match="ill-conditioned"):
        fg.first_passage(birth_death(4_000, 20.0, 21.0)).mean()


def two_steps(**first):
    G = fg.FlowGraph(source=0, target=2)
    G.add_edges_from([(0, 1, first), (1, 2, {"rate": 20.0})])
    return G


@pytest.mark.parametrize("rate", [1e-300, 1e-200, 1e200, 1e300])
def test_rates_whose_squares_are_beyond_floats(rate):
    assert fg.first_passage(two_steps(rate=rate)).mean() == approx(1 / rate + 0.05, rel=1e-12)


@pytest.mark.parametrize("value", ["1e999", "1e-999", 1e308, "exp(-1000)"])
def test_rates_beyond_floats_are_refused(value):
    for build in (
        lambda: two_steps(rate=value),
        lambda: two_steps(law=fg.Exponential(value)),
        lambda: two_steps(rate="a").subs({"a": value}),
    ):
        with pytest.raises(fg.FlowGraphError, match="floating point|not a finite"):
            fg.first_passage(build()).sf(1)


def test_times_beyond_floats_are_refused():
    with pytest.raises(fg.FlowGraphError, match="floating point"):
        fg.first_passage(two_steps(law=fg.Weibull(2, 1e280))).mean()
    for G in (two_steps(rate=1.0), two_steps(law=fg.Weibull(2, 1))):
        assert fg.first_passage(G).sf(1e300) == 0
        with pytest.raises(fg.TooLargeError, match="floating point"):
            fg.first_passage(G).sf(1e308)
