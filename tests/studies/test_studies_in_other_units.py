"""Another unit of time changes the answers of a study by that factor, and nothing else."""

import pytest
from systems import approx

import flowgraph as fg

UNITS = [1e-9, 1e9]


def maintained(unit):
    life, repair = fg.Weibull(2.5, 10 * unit), fg.Gamma(2, 0.7 / unit)
    return fg.models.preventive_maintenance(life, repair, "age", fg.Uniform(0, unit))


def replaced(unit):
    G = fg.FlowGraph()
    G.add_edge("new", "new", law=fg.Weibull(2, 1000 * unit), cost=10)
    G.add_edge("new", "new", law=fg.Deterministic("age"), cost=1)
    return G


@pytest.mark.parametrize("unit", UNITS)
def test_the_best_age_with_no_bounds(unit):
    result = fg.optimize(replaced(unit), "age", measure="cost_rate")
    assert (result.best / unit, result.value * unit) == approx((336.451, 0.00605612), rel=2e-6)
    assert (result.bound, result.never) == (None, False)


def test_an_elasticity():
    small, large = (fg.sensitivity(maintained(x), {"age": 4 * x}, relative=True) for x in UNITS)
    assert small == approx(large, rel=1e-6)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("measure", "power"), [("var", 2), ("unavailability", 0)])
def test_a_formula(unit, measure, power):
    F = fg.formula(fg.models.k_out_of_n(3, 4, "lambda", fg.Uniform("a", "b")), measure)
    found, expected = (F.evaluate({"lambda": 1e-5 / x, "a": x, "b": 3 * x}) for x in (unit, 1.0))
    assert found == approx(expected * unit**power, rel=1e-12)
