"""The laws of scipy.stats, in both styles."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats
from systems import approx, graph

import flowgraph as fg

Weibull = stats.make_distribution(stats.weibull_min)
LISTED = stats.rv_discrete(values=([1, 2, 5], [0.2, 0.3, 0.5]))
BINS = np.arange(1.0, 51)


def branch(law):
    return graph((0, 1, {"law": law}), source=0, target=1)


def ours(law):
    return fg.Mixture([1], [law])


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (stats.geom(0.2, loc=0.5), 5.5, 20),
        (stats.randint(-2, 3, 2.25), 2.25, 2),
        (stats.poisson(1e4), 1e4, 1e4),
        (LISTED(loc=1), 4.3, 3.01),
        (LISTED, 3.3, 3.01),
        (stats.poisson_binom([0.2, 0.5]), 0.7, 0.41),
        (stats.make_distribution(stats.poisson)(mu=3), 3, 3),
        (stats.expon, 1, 1),
        (stats.rv_histogram(([1, 3], [0, 1, 3]), density=False), 1.625, 10 / 3 - 1.625**2),
        (
            stats.rv_histogram((BINS, np.arange(51)), density=False),
            199 / 6,
            5099 / 36,
        ),
        (stats.Uniform(a=1, b=3), 2, 1 / 3),
        (stats.truncate(stats.Normal(), lb=0), math.sqrt(2 / math.pi), 1 - 2 / math.pi),
        (3 * Weibull(c=2) + 1, 1 + 1.5 * math.sqrt(math.pi), 9 * (1 - math.pi / 4)),
        (stats.exp(stats.Normal()), math.exp(0.5), math.e * (math.e - 1)),
        (stats.Mixture([stats.Uniform(a=1, b=3), Weibull(c=1)]), 1.5, 19 / 6 - 2.25),
    ],
)
def test_every_style_is_a_law(law, mean, variance):
    passage = fg.first_passage(branch(law))
    assert (passage.mean(), ours(law).var()) == approx((mean, variance), rel=1e-10)
    low, high = fg.simulate(branch(law), runs=4_000, seed=1).confidence_interval(0.999)
    assert low < mean < high


def test_a_shifted_discrete_law_in_time():
    law = ours(stats.geom(0.2, loc=0.1))
    assert law.sf([1, 1.1, 3.1, 200.1]) == approx(0.8 ** np.array([0, 1, 3, 200]), rel=1e-12)
    assert law.ppf([0.1, 0.3, 1]).tolist() == [1.1, 2.1, math.inf]
    assert set(ours(LISTED(loc=0.5)).rvs(100, 1)) == {1.5, 2.5, 5.5}


def test_one_unfrozen_law_is_one_clock():
    assert ours(LISTED) == ours(LISTED) != ours(stats.rv_discrete(values=([1], [1])))


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(0.5, 0.5),
        stats.beta(0.2, 0.1, 0.7, 3.3),
        stats.beta(0.01, 2),
        stats.arcsine(1e-9, 1e-9),
        stats.gamma(0.3, loc=5),
        stats.weibull_min(0.5, loc=100, scale=7),
    ],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_densities_that_are_infinite_at_an_end(law):
    assert (ours(law).mean(), ours(law).moment(2)) == approx((law.mean(), law.moment(2)), rel=1e-10)


def test_such_densities_in_races():
    G = branch(stats.beta(0.5, 0.5))
    G.add_edge(0, 2, rate=3)
    expected = special.hyp1f1(0.5, 1, -3)
    assert fg.first_passage(G).probability() == approx(expected, rel=1e-10)
    G = branch(stats.weibull_min(0.5, loc=2))
    G.add_edge(0, 2, law=stats.weibull_min(0.5, loc=2))
    assert fg.first_passage(G, 0, [1, 2]).mean() == approx(2.5, rel=1e-10)


def test_such_a_density_of_ones_own():
    class Late(fg.CustomLaw):
        def sf_formula(self, time):
            return sp.Piecewise((1, time < 0.1), (sp.exp(-sp.sqrt(time - 0.1)), True))

    assert float(Late().mean()) == approx(2.1, rel=1e-10)


def test_the_variance_of_a_narrow_law():
    assert ours(stats.uniform(1e6, 1)).var() == approx(1 / 12, rel=1e-9)
    assert fg.TruncatedNormal(1e5, 1.0).var() == approx(1, rel=1e-9)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.expon(scale=[1, 2]), "array as a parameter"),
        (stats.gamma([1, 2]), "array as a parameter"),
        (stats.poisson_binom([[0.2, 0.5], [0.1, 0.1]]), "array as a parameter"),
        (stats.Uniform(a=[0, 1], b=3), "array as a parameter"),
        (stats.expon(scale="mu"), "must be numbers"),
        (stats.expon(scale=-1), "invalid parameters"),
        (stats.gamma, r"family of laws.*gamma\(a\)"),
        (stats.Uniform, "family of laws"),
        (stats.Normal(mu=9), "starts at -inf.*truncate"),
        (stats.multivariate_normal([0, 1]), "is not a law"),
        (stats.zipf(1.01), "too many values"),
        ("scipy_poisson(1, 2, 3)", "takes the numbers mu, loc$"),
    ],
)
def test_what_is_no_law(law, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        fg.first_passage(branch(law)).mean()


@pytest.mark.parametrize("suffix", ["toml", "csv"])
@pytest.mark.parametrize(
    "law",
    [
        stats.truncnorm(-2, np.inf, 10, 5),
        stats.poisson_binom([0.2, 0.5], loc=1),
        stats.binom(5, 0.3),
        stats.expon,
        stats.Mixture([stats.Uniform(a=1, b=3), stats.Uniform(a=0, b=9)], weights=[0.3, 0.7]),
    ],
)
def test_saved_laws_read_back(law, suffix):
    fg.write(branch(law), f"model.{suffix}")
    again = fg.read(f"model.{suffix}")
    assert fg.first_passage(again, 0, 1).mean() == approx(float(law.mean()), rel=1e-10)
    assert fg.simulate(again, 0, 1, 9, 1).mean() == fg.simulate(branch(law), 0, 1, 9, 1).mean()
    assert pickle.loads(pickle.dumps(ours(law))) == ours(law)


@pytest.mark.parametrize("law", [LISTED, Weibull(c=2), stats.truncate(stats.Normal(), lb=0)])
def test_a_law_with_no_text_leaves_the_file_whole(law, tmp_path):
    fg.write(branch(stats.expon()), "model.toml")
    before = (tmp_path / "model.toml").read_text()
    with pytest.raises(fg.ModelError, match="has no text"):
        fg.write(branch(law), "model.toml")
    assert (tmp_path / "model.toml").read_text() == before
