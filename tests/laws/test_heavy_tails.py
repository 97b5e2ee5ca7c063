"""Moments of laws whose tails fall as a power: finite exactly when they are, and then right."""

import math

import pytest
import sympy as sp
from scipy import special, stats
from systems import approx, graph

import flowgraph as fg


class Lomax(fg.CustomLaw):
    def __init__(self, shape):
        super().__init__(shape=shape)

    def sf_formula(self, time):
        return (1 + time) ** -self.shape


def race(*laws):
    G = graph(*((0, i, {"law": law}) for i, law in enumerate(laws, 1)))
    return fg.first_passage(G, 0, list(range(1, len(laws) + 1)))


def lomax_moment(index, order):
    return order * special.beta(order, index - order) if order < index else math.inf


@pytest.mark.parametrize("index", [0.01, 0.3, 0.99, 1, 1.0001, 1.05, 2, 2.01, 3, 3.2, 8])
def test_the_moments_of_one_law(index):
    expected = [lomax_moment(index, order) for order in (1, 2, 3)]
    for law in (race(stats.lomax(index)), fg.Mixture([1], [stats.lomax(index)])):
        assert [law.moment(order) for order in (1, 2, 3)] == approx(expected, rel=1e-10)
        assert (law.var() == math.inf) == (index <= 2)


@pytest.mark.parametrize("indices", [(0.4, 0.3), (0.5, 0.5), (0.6, 0.41), (1.5, 0.5), (1, 1, 0.05)])
def test_the_indices_of_a_race_add_up(indices):
    passage = race(*map(stats.lomax, indices))
    expected = [lomax_moment(sum(indices), order) for order in (1, 2)]
    assert [passage.mean(), passage.moment(2)] == approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "law",
    [
        stats.pareto(1.02),
        stats.fisk(1.1),
        stats.fisk(2.05),
        stats.burr(2.1, 3),
        stats.burr12(2, 0.52),
        stats.invgamma(1.03),
        stats.invweibull(2.02),
    ],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_other_families(law):
    passage = race(law)
    assert passage.mean() == approx(law.mean(), rel=1e-10)
    assert passage.var() == approx(law.var() if 0 < law.var() < 1e9 else math.inf, rel=1e-10)


def test_tails_that_scipy_has_only_as_one_minus_cdf():
    # R(t) = 1/(1 + t^c)² has the mean B(1/c, 2 - 1/c)/c.
    passage = race(stats.fisk(0.55), stats.fisk(0.55))
    assert passage.mean() == approx(special.beta(1 / 0.55, 2 - 1 / 0.55) / 0.55, rel=1e-10)
    assert passage.var() == math.inf
    assert fg.Mixture([1], [stats.fisk(3)]).sf(1e9) == approx(1e-27, rel=1e-12)


def test_laws_on_the_boundary():
    for laws in ([stats.levy()], [stats.halfcauchy()], [stats.levy(), stats.levy(scale=3)]):
        assert race(*laws).mean() == math.inf
    twice = race(stats.halfcauchy(), stats.halfcauchy())
    assert (twice.mean(), twice.var()) == (approx(4 * math.log(2) / math.pi, rel=1e-10), math.inf)


def test_a_tail_that_is_cut_off_is_not_continued():
    mean = 2 * (math.sqrt(1 + 1e30) - 1)
    assert race(stats.lomax(0.5), fg.Deterministic(1e30)).mean() == approx(mean, rel=1e-10)
    cut = stats.truncpareto(0.5, 1e20)
    assert race(cut).mean() == approx(cut.mean(), rel=1e-10)
    mean = math.sqrt(math.pi * 1e12) * special.erfcx(1e-6)
    assert race(stats.lomax(0.5), fg.Exponential(1e-12)).mean() == approx(mean, rel=1e-10)


def test_a_law_of_ones_own():
    heavy, heavier = Lomax(1.05), Lomax(sp.Rational(1, 2))
    assert (heavy.mean(), heavy.var()) == (approx(20, rel=1e-10), math.inf)
    assert heavier.mean() == heavier.var() == sp.oo
    assert float(race(heavier).mean()) == math.inf
    assert heavy.ppf([1 - 2.0**-50, 1]) == approx([2 ** (50 / 1.05) - 1, math.inf], rel=1e-10)


def test_a_race_written_as_a_gain():
    first, second = stats.lomax(0.6), stats.lomax(0.45)
    G = graph((0, 1, {"gain": fg.race(first, second) + fg.race(second, first)}))
    assert float(fg.first_passage(G, 0, 1).mean()) == approx(20, rel=1e-10)


def test_a_heavy_tail_inside_a_loop():
    def passage(index):
        G = graph((0, 1, {"rate": 1}), (0, 2, {"rate": 1}), (1, 0, {"law": stats.lomax(index)}))
        return fg.first_passage(G, 0, 2)

    assert (passage(1.05).mean(), passage(1.05).var()) == (approx(21, rel=1e-10), math.inf)
    assert passage(0.9).mean() == passage(0.9).var() == passage(0.9).moment(3) == math.inf


def test_the_long_run():
    def unit(index):
        repair = stats.lomax(index, scale=4)
        return graph((0, 1, {"rate": 1e-4}), (1, 0, {"law": repair}), source=0, target=1)

    assert fg.availability(unit(1.01)) == approx(1e4 / (1e4 + 400), rel=1e-10)
    with pytest.raises(fg.ModelError, match="state 1: a stay has an infinite mean"):
        fg.availability(unit(0.99))


def test_a_discrete_law():
    law = fg.Mixture([1], [stats.zipf(6)])
    assert law.moment(3) == approx(special.zeta(3) / special.zeta(6), rel=1e-12)
    assert law.moment(4) == approx(special.zeta(2) / special.zeta(6), rel=1e-10)
    assert law.moment(5) == math.inf
    # This rival is too late to change a finite moment, and too heavy to make one finite.
    passage = race(stats.zipf(6), stats.pareto(0.5, scale=1e15))
    assert (passage.moment(4), passage.moment(6)) == (approx(law.moment(4), rel=1e-9), math.inf)


def test_a_tail_out_of_reach_warns():
    with pytest.warns(fg.AccuracyWarning, match="past the range of quadrature"):
        race(stats.lognorm(10)).moment(2)
