import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from systems import approx, graph, same

import flowgraph as fg

s, t = fg.s, fg.t
lam, mu, T = sp.symbols("lambda mu T")
F, G = fg.General("F"), fg.General("G")

TWINS = [
    (fg.Exponential(0.4), stats.expon(scale=2.5)),
    (fg.Erlang(3, 2), stats.gamma(3, scale=0.5)),
    (fg.Gamma(0.6, 2), stats.gamma(0.6, scale=0.5)),
    (fg.Gamma(400.5, 200), stats.gamma(400.5, scale=1 / 200)),
    (fg.Weibull(2.5, 2), stats.weibull_min(2.5, scale=2)),
    (fg.Weibull(0.5, 2), stats.weibull_min(0.5, scale=2)),
    (fg.LogNormal(0.3, 1.2), stats.lognorm(1.2, scale=math.exp(0.3))),
    (fg.Uniform(1, 3), stats.uniform(1, 2)),
    (fg.Triangular(0.5, 2, 3), stats.triang(0.6, 0.5, 2.5)),
    (fg.Triangular(0, 0, 3), stats.triang(0, 0, 3)),
    (fg.Triangular(1, 3, 3), stats.triang(1, 1, 2)),
    (fg.TruncatedNormal(1, 2), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (fg.TruncatedNormal(2, 1, 1, 4), stats.truncnorm(-1, 2, 2, 1)),
    (fg.Gompertz(0.3, 2), stats.gompertz(0.3, scale=2)),
    (fg.PhaseType([1, 0], [[-3, 3], [0, -3]]), stats.gamma(2, scale=1 / 3)),
    (fg.Mixture([0.5, 0.5], [fg.Uniform(0, 1.5), fg.Uniform(1.5, 3)]), stats.uniform(0, 3)),
    (fg.Mixture([1], [stats.invgauss(1.5)]), stats.invgauss(1.5)),
]
twins = pytest.mark.parametrize(("law", "twin"), TWINS, ids=lambda x: repr(x)[:25])


@twins
def test_laws_agree_with_scipy(law, twin):
    times = np.array([[-1, 0.01, 0.7], [1.9, 2.1, 9]])
    for name in ("cdf", "sf", "pdf"):
        assert getattr(law, name)(times) == approx(getattr(twin, name)(times), rel=1e-9, abs=1e-300)
    assert law.hazard(1.9) == approx(twin.pdf(1.9) / twin.sf(1.9))
    assert law.ppf([0.01, 0.4, 0.99]) == approx(twin.ppf([0.01, 0.4, 0.99]), rel=1e-9)
    assert float(law.mean()) == approx(twin.mean(), rel=1e-8)
    assert float(law.std()) == approx(twin.std(), rel=1e-8)
    assert stats.kstest(law.rvs(2_000, random_state=3), twin.cdf).pvalue > 1e-3
    assert type(law.sf(1)) is type(law.rvs()) is type(law.lst(1)) is float
    assert pickle.loads(pickle.dumps(law)).sf(1) == law.sf(1)


@twins
def test_transforms_at_complex_points(law, twin):
    points = np.array([0, 1e-9, 0.3, 0.2 + 3j, 1 - 25j])
    edges = twin.ppf([0, 1e-9, 1e-4, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-6, 1 - 1e-13])

    def by_parts(point):  # 1 - s ∫ e^(-st) F̄(t) dt, which has no singular integrand
        pieces = zip([0, *edges[:-1]], edges, strict=True)
        integrand = lambda x: np.exp(-point * x) * twin.sf(x)  # noqa: E731
        options = {"complex_func": True, "epsabs": 1e-13, "limit": 200}
        return 1 - point * sum(integrate.quad(integrand, *ends, **options)[0] for ends in pieces)

    assert law.lst(points) == approx([by_parts(point) for point in points], abs=1e-10)
    assert complex(law.lst().subs(s, 0.2 + 3j)) == approx(law.lst(0.2 + 3j), abs=1e-12)


@twins
def test_formulas_in_time(law, twin):
    for name in ("cdf", "pdf"):
        formula = getattr(law, name)(t)
        assert float(formula.subs(t, 1.9)) == approx(getattr(twin, name)(1.9), rel=1e-9)


def test_a_transform_far_up_the_axis():
    point = 0.01 + 5000j
    with mpmath.workdps(40):
        z = mpmath.mpc(point) * 4
        exact = 1 - z * mpmath.sqrt(mpmath.pi) * mpmath.exp(z**2) * mpmath.erfc(z)
    assert fg.Weibull(2, 8).lst(point) == approx(complex(exact), rel=1e-7)


@pytest.mark.parametrize("module", ["numpy", "scipy", "mpmath", "math"])
def test_a_named_transform_can_be_lambdified(module):
    law = fg.Weibull(2.5, 8)
    assert sp.lambdify(s, 1 / law.lst(s + 1), module)(0.5) == approx(1 / law.lst(1.5))


def test_a_transform_that_diverges_warns():
    with pytest.warns(fg.AccuracyWarning, match="Re s < 0"):
        fg.LogNormal(0, 1).lst(-0.5)


def test_discrete_laws():
    law = fg.Empirical([3, 1, 3, 2])
    assert law.cdf([0.9, 1, 2.9, 3]).tolist() == [0, 0.25, 0.5, 1]
    assert law.ppf([0.25, 0.26, 1]).tolist() == [1, 2, 3]
    assert (law.mean(), law.var()) == (sp.Rational(9, 4), sp.Rational(11, 16))
    assert fg.Deterministic(2).sf([1.99, 2]).tolist() == [1, 0]
    assert fg.Deterministic("T").lst() == sp.exp(-s * T)
    counts = fg.Mixture([1], [stats.poisson(3)])
    assert counts.lst(0.5) == approx(math.exp(3 * (math.exp(-0.5) - 1)))


def test_a_large_sample_has_its_transform_at_the_point_asked_for():
    times = np.arange(1, 41)
    formula = fg.Empirical(times.tolist()).lst(s + 2)
    assert float(formula.subs(s, 1)) == approx(np.exp(-3.0 * times).mean(), rel=1e-12)


def test_far_tails_keep_their_digits():
    assert fg.Erlang(2, 1).hazard([740, 2000]) == approx([740 / 741, 2000 / 2001], rel=1e-11)
    assert fg.Mixture([1], [fg.Exponential(1)]).ppf(1 - 2.0**-50) == approx(50 * math.log(2))


def test_general_laws():
    assert G.lst(0) == G.lst().subs(s, 0) == 1
    assert G.lst(s + lam) == sp.Function("g")(s + lam)
    assert G.sf(t) + G.cdf(t) == 1
    assert fg.Mixture(["p", "1 - p"], [G, F]).subs(
        {G: fg.Erlang(2, 1), "F": "Deterministic(4)"}
    ).mean() == (4 - 2 * sp.Symbol("p"))
    with pytest.raises(ValueError, match="value for G"):
        G.rvs()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.Exponential(0), "rate of Exponential must be positive"),
        (lambda: fg.Erlang(2.5, 1), "whole number, not 2.5"),
        (lambda: fg.Weibull(-1, 2), "shape of Weibull must be positive"),
        (lambda: fg.Uniform(2, 1), "low < high"),
        (lambda: fg.Deterministic(-1), "zero or more, not -1"),
        (lambda: fg.LogNormal(0, "s"), "transform variable"),
        (lambda: fg.Mixture([0.5, 0.6], [F, G]), "sum to 1.1"),
        (lambda: fg.Mixture([1], [stats.norm()]), "starts at -inf"),
        (lambda: fg.PhaseType([1], [[1]]), "row 0.*more than 0"),
        (lambda: fg.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends from phase 0"),
        (lambda: fg.Empirical([]), "must not be empty"),
        (lambda: fg.General("two words"), "not 'two words'"),
        (lambda: fg.Exponential(1).moment(1.5), "order of a moment"),
        (lambda: fg.Exponential(1).moment(10**9), "limited to 10,000"),
        (lambda: fg.Exponential(1).rvs(-1), "size must be a whole number"),
        (lambda: fg.Exponential(1).rvs((10**6, 10**6)), "limit of 100,000,000"),
        (lambda: fg.Exponential(1).rvs(2, "seed"), "random_state must be"),
        (lambda: fg.Exponential(1).ppf(2), "from 0 to 1, not 2"),
        (lambda: fg.Erlang("k", 1).subs({"k": 0.5}), "whole number, not 1/2"),
    ],
)
def test_senseless_laws_are_refused(make, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        make()


def test_races_in_closed_form():
    fails, fixed = fg.Exponential(lam), fg.Deterministic(T)
    assert same(fg.race(fails, fixed), lam * (1 - sp.exp(-(s + lam) * T)) / (s + lam))
    assert same(fg.race(fixed, fails), sp.exp(-(s + lam) * T))
    assert same(fg.race(G, finished=fails), G.lst() - G.lst(s + lam))
    assert same(fg.race(fixed, F, G), sp.exp(-s * T) * F.sf(T) * G.cdf(T))
    assert fg.race(fg.Deterministic(2), fg.Deterministic(1)) == 0
    with pytest.raises(ValueError, match="tie"):
        fg.race(fg.Deterministic(2), fg.Empirical([1, 2]))


@pytest.mark.parametrize(
    "repair",
    [fg.LogNormal(1, 0.5), fg.Uniform(1, 9), fg.Empirical([2, 5]), fg.Gamma(0.5, 0.2)],
    ids=repr,
)
def test_races_by_quadrature(repair):
    life, age = fg.Weibull(2.5, 10), fg.Erlang(2, 0.2)
    gain = fg.race(F, running=age, finished=G)
    assert gain.has(sp.Integral)

    def integrand(x):
        return math.exp(-0.1 * x) * age.sf(x) * repair.cdf(x) * life.pdf(x)

    expected = integrate.quad(integrand, 0, 80, points=[1, 2, 5, 9], epsabs=1e-13)[0]
    assert float(fg.race(life, age, repair).subs(s, 0.1)) == approx(expected, rel=1e-10)
    later = graph((0, 1, {"gain": gain})).subs({"F": life, "G": repair})
    assert fg.first_passage(later, 0, 1).lst(0.1) == approx(expected, rel=1e-10)


def test_an_atom_of_the_winner_counts():
    winner = fg.Mixture([0.5, 0.5], [fg.Deterministic(2), fg.Weibull(2, 3)])
    rival = fg.Weibull(2, 3)
    assert float(fg.race(winner, rival).subs(s, 0)) == approx(0.5 * rival.sf(2) + 0.25, rel=1e-11)
