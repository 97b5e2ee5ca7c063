"""The measures "B10" and its kind, in the studies."""

import math

import pytest
from systems import approx

import flowgraph as fg


def part(law):
    G = fg.FlowGraph(source="up", target="down")
    G.add_edge("up", "down", law=law)
    return G


@pytest.mark.parametrize(("name", "share"), [("B10", 0.1), ("B0.1", 0.001), ("B50", 0.5)])
def test_a_life_is_swept_and_differentiated(name, share):
    G, hazard = part(fg.Weibull("k", "c")), -math.log1p(-share)
    found = fg.sweep(G, {"k": [2], "c": [100, 300]}, name)
    assert found.measure == name
    assert found.values.ravel() == approx([c * hazard**0.5 for c in (100, 300)], rel=1e-9)
    slopes = fg.sensitivity(G, {"k": 2, "c": 100}, name, relative=True)
    assert slopes == approx({"c": 1, "k": -math.log(hazard) / 2}, rel=1e-6)


def test_a_life_is_maximised():
    G = part(fg.Exponential("x + 4/x"))
    best = fg.optimize(G, "x", (0.1, 50), "B1")
    assert (best.best, best.value) == approx((2, -math.log(0.99) / 4), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "t", "message"),
    [
        ("B0", None, "above 0 and below 100"),
        ("B100", None, "above 0 and below 100"),
        ("b10", None, "a life such as B10"),
        ("B10", 5, "takes no t"),
    ],
)
def test_a_bad_life_is_refused(name, t, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.sweep(part(fg.Weibull(2, "c")), {"c": [1]}, name, t=t)


def test_a_parameter_may_be_named_as_a_life():
    result = fg.fit(part(fg.Exponential("1/B10")), totals=[10, 20, 60])
    assert result.interval("B10").estimate == approx(30, rel=1e-5)
    assert result.interval("B10.0").estimate == approx(-30 * math.log(0.9), rel=1e-5)
