"""Derivatives and optima of measures near 1, and fast paths against single points."""

import random

import mpmath
import numpy as np
import pytest
from systems import approx, graph

import flowgraph as fg
from flowgraph.analysis.measures import MEASURES, Solved
from flowgraph.studies import by_formula


def pair(rate, repair):
    """Two units in parallel with one crew. A reward of 3 flows while either works."""
    G = fg.models.k_out_of_n(2, 2, rate, repair)
    G.nodes[0]["reward"] = G.nodes[1]["reward"] = 3
    return G


@pytest.fixture(params=["formula", "differences"])
def either_way(request, monkeypatch):
    if request.param == "differences":
        monkeypatch.setattr(by_formula, "_formula", lambda _: None)


@pytest.mark.parametrize(("measure", "worth"), [("availability", 1), ("reward_rate", 3)])
def test_the_derivative_of_an_availability_near_one(measure, worth, either_way):
    # The unavailability is λ² E T² to first order, and E T² = η² for this Weibull law.
    found = fg.sensitivity(pair("lam", fg.Weibull(2, "eta")), {"lam": 1e-8, "eta": 4}, measure)
    assert found == approx({"lam": -3.2e-7 * worth, "eta": -8e-16 * worth}, rel=1e-6)


def test_the_derivatives_of_curves_near_one():
    G, at = graph((0, 1, {"rate": "a"}), (1, 0, {"rate": 1}), source=0, target=1), {"a": 1e-15}
    assert fg.sensitivity(G, at, "sf", t=2)["a"] == approx(-2, rel=1e-6)
    assert fg.sensitivity(G, at, "availability", t=2)["a"] == approx(np.expm1(-2), rel=1e-6)
    assert fg.sensitivity(G, {"a": 20}, "cdf", t=2)["a"] == approx(2 * np.exp(-40), rel=1e-5)


def test_the_derivative_of_a_probability_near_one(either_way):
    G = graph((0, 1, {"law": fg.Weibull(2, 1)}), (0, 2, {"rate": "a"}), source=0, target=1)
    assert fg.sensitivity(G, {"a": 1e-15}, "probability")["a"] == approx(
        -(np.pi**0.5) / 2, rel=1e-6
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_derivative_at_zero_in_any_unit(unit):
    G = graph((0, 1, {"rate": 1 / unit}), (0, 1, {"rate": "a"}), source=0, target=1)
    assert fg.sensitivity(G, {"a": 0})["a"] == approx(-(unit**2), rel=1e-6)


@pytest.mark.parametrize("measure", ["availability", "reward_rate", "unavailability"])
def test_the_optimum_of_a_measure_near_one(measure):
    G = pair("1e-7*(1 + x^2)", fg.Exponential("x/4"))
    result = fg.optimize(G, "x", (0.1, 10), measure)
    assert (result.best, result.bound) == (approx(1, rel=1e-5), None)
    assert result.value == approx(MEASURES[measure].value(Solved(G.subs({"x": 1.0}))), rel=1e-9)


def test_a_function_of_ones_own_near_one_warns():
    G = pair("1e-7*(1 + x^2)", fg.Exponential("x/4"))
    with pytest.warns(fg.AccuracyWarning, match="1 minus it"):
        fg.optimize(G, "x", (0.1, 10), fg.availability)
    with pytest.warns(fg.AccuracyWarning, match="1 minus it"):
        fg.sensitivity(G, {"x": 2}, fg.availability)


def random_model(rng):
    laws = ["Erlang(2, a)", "Deterministic(b)", "Uniform(0, b)", "Exponential(a + b)"]
    G = fg.FlowGraph(source=0, target=3)
    for state in range(4):
        G.add_edge(state, (state + 1) % 4, rate=rng.choice(["a", "2*a", "b", "a*b", "1e-6"]))
        G.add_edge(state, rng.randrange(state + 1), law=rng.choice(laws))
    return G


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_equals_its_points_and_a_derivative_its_difference(seed):
    rng = random.Random(seed)
    G, measure = random_model(rng), ["mean", "availability", "mean_down", "var"][seed]
    grid = {"a": [1e-7, 1e-3, 0.5, 1, 2], "b": [1e-5, 0.5, 1, 2]}
    for row in fg.sweep(G, grid, measure):
        single = Solved(G.subs({"a": row["a"], "b": row["b"]}), method="numeric")
        assert row[measure] == approx(MEASURES[measure].value(single), rel=1e-9)

    formula = MEASURES[measure].value(Solved(G))
    with mpmath.workdps(60):
        a, b, step = mpmath.mpf(1) / 1000, 2, mpmath.mpf(10) ** -20
        high, low = (formula.evalf(60, subs={"a": x, "b": b}) for x in (a + step, a - step))
        expected = float((high - low) / (2 * step))
    assert fg.sensitivity(G, {"a": 1e-3, "b": 2}, measure)["a"] == approx(expected, rel=1e-9)
