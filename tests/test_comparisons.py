"""The comparisons that the other tests rely on can fail."""

import re

import pytest
import sympy as sp
from systems import ROOT, approx, same

from flowgraph.algebra.field import is_zero


def test_approx_tells_a_small_number_from_zero():
    assert approx(1e-20) == 1.0000001e-20
    assert approx(1e-20) != 0
    assert approx({"up": 1, "down": 1e-20}, rel=1e-3) != {"up": 1, "down": 0}
    assert approx([1, 1e-20], abs=1e-9) == [1, 0]


@pytest.mark.parametrize(
    ("expected", "options"),
    [(1e-13, {"abs": 1e-12}), ([1, 2], {"rel": 1}), (5, {"abs": float("inf")}), ([], {}), ({}, {})],
)
def test_approx_refuses_a_comparison_that_cannot_fail(expected, options):
    with pytest.raises(ValueError, match="zero would pass|nothing to compare"):
        approx(expected, **options)


def test_no_test_has_a_hidden_absolute_tolerance():
    hidden = re.compile(r"pytest\.approx|from pytest +import|(np|numpy)\.(all|is)close")
    files = set((ROOT / "tests").rglob("test_*.py"))
    assert len(files) > 20
    found = [path.name for path in files if hidden.search(path.read_text("utf-8"))]
    assert found == [], "use approx from systems.py"


def test_formulas_that_differ_are_not_the_same():
    a, g = sp.Symbol("a"), sp.Function("g")
    assert same(1 / (1 - g(a)) - 1, g(a) / (1 - g(a)))
    assert is_zero(1 / (1 - g(a)) - 1 - g(a) / (1 - g(a)))
    for other in (g(2 * a), g(a) + sp.Rational(1, 10**30), sp.Integral(g(a), a), sp.nan):
        assert not same(g(a), other)
        assert not is_zero(g(a) - other)
