"""The ready systems against values from phase expansions, quadrature and long arithmetic."""

import math

import pytest
from systems import REFERENCE, approx, reference_graph

import flowgraph as fg

cases = pytest.mark.parametrize(
    "case", REFERENCE, ids=[f"{i}-{case['model']}" for i, case in enumerate(REFERENCE)]
)


def by_name(shares):
    return {str(state): share for state, share in shares.items()}


@cases
def test_reference_values(case):
    G, expected = reference_graph(case), dict(case["expect"])
    T = fg.first_passage(G)
    assert T.mean() == approx(expected.pop("mean"), rel=1e-10)
    if "var" in expected:
        assert T.var() == approx(expected.pop("var"), rel=1e-10)
        times, values = zip(*expected.pop("sf"), strict=True)
        assert T.sf(times) == approx(values, abs=1e-10)
    if "availability" in expected:
        assert fg.availability(G) == approx(expected.pop("availability"), rel=1e-10)
    if "steady_state" in expected:
        assert by_name(fg.steady_state(G)) == approx(expected.pop("steady_state"), rel=1e-10)
    if "state_probabilities" in expected:
        time, shares = expected.pop("state_probabilities")
        assert by_name(fg.state_probabilities(G, time)) == approx(shares, abs=1e-10)
    if "best_age" in expected:
        best = fg.optimize(reference_graph(case, inspection_age="age"), "age")
        assert best.best == approx(expected.pop("best_age"), rel=1e-5)
        assert best.value == approx(expected.pop("best_mean"), rel=1e-10)
        assert (best.bound, best.never) == (None, False)
    assert not expected


@cases
def test_formulas_give_the_reference_values(case):
    G, expected = reference_graph(case), case["expect"]
    assert float(fg.first_passage(G, method="exact").mean()) == approx(expected["mean"], rel=1e-10)
    if "availability" in expected:
        exact = fg.availability(G, method="exact")
        assert float(exact) == approx(expected["availability"], rel=1e-10)


@pytest.mark.parametrize("case", REFERENCE[:-2], ids=lambda case: case["model"])
def test_simulation_agrees(case):
    expected = case["expect"]
    time, shares = expected.get("state_probabilities", (None, {}))
    result = fg.simulate(reference_graph(case), runs=8_000, seed=11, at=time)
    low, high = result.confidence_interval(0.9999)
    assert 0.8 * high < low < expected["mean"] < high
    for state, share in shares.items():
        seen = by_name(result.state_probabilities())[state]
        assert seen == approx(share, abs=4 * math.sqrt(share * (1 - share) / 8_000))
