import math
import pickle

import numpy as np
import pytest
import sympy as sp
from systems import approx, figure, graph, parallel_pair, pools, same

import flowgraph as fg

s = fg.s
lam, mu, p, q = sp.symbols("lambda mu p q")
G_LAW = fg.General("G")
g = sp.Function("g")


def test_two_units_in_parallel():
    T = fg.first_passage(parallel_pair())
    shifted = g(s + lam)
    assert T.lst() == 2 * lam**2 * (1 - shifted) / ((s + lam) * (s + 2 * lam * (1 - shifted)))
    assert same(T.mean(), 1 / lam + 1 / (2 * lam * (1 - g(lam))))
    assert T.probability() == T.moment(0) == T.lst(0) == 1


@pytest.mark.parametrize(
    "law", [fg.Erlang(2, mu), fg.Deterministic(mu), fg.Uniform(1, 2)], ids=repr
)
def test_moments_are_the_transforms_derivatives(law):
    general = fg.first_passage(parallel_pair())
    T = general.subs({"G": law})
    point = {lam: sp.Rational(1, 3), mu: 2}
    transform = T.lst().subs(point)
    for n in (1, 2, 3):
        expected = float((-1) ** n * transform.diff(s, n).subs(s, 0))
        assert float(T.moment(n).subs(point)) == approx(expected, rel=1e-12)
        formula = general.moment(n).replace(g, sp.Lambda(s, law.lst())).doit()
        assert float(formula.subs(point)) == approx(expected, rel=1e-12)
        assert T.subs({"lambda": 1 / 3, "mu": 2}).moment(n) == approx(expected, rel=1e-12)


def test_moments_of_unknown_transforms():
    T = fg.first_passage(figure("01 12 13 21 23"))
    values = {
        "q01": 1 / (1 + 2 * s),
        "q12": sp.exp(-s) / 3,
        "q13": 2 / (3 + s),
        "q21": 3 / (2 + s) ** 2,
        "q23": sp.exp(-4 * s) / 4,
    }

    def concrete(formula):
        for name, value in values.items():
            formula = formula.replace(sp.Function(name), sp.Lambda(s, value))
        return formula.doit()

    transform = concrete(T.lst())
    mean = -transform.diff(s).subs(s, 0)
    variance = transform.diff(s, 2).subs(s, 0) - mean**2
    assert concrete(T.probability()) == 1
    assert concrete(T.mean()) == T.subs(values).mean() == mean
    assert concrete(T.var()) == T.subs(values).var() == variance

    values["q23"] /= 2
    transform = concrete(T.lst())
    assert concrete(T.probability()) == transform.subs(s, 0) < 1
    assert concrete(T.conditional().mean()) == (-transform.diff(s) / transform).subs(s, 0)
    assert T.subs(values).mean() == sp.oo


@pytest.mark.parametrize("gain", [(1 - G_LAW.lst()) / (s * G_LAW.mean()), "(1 - g(s))/(s*m_G)"])
def test_a_gain_that_is_zero_over_zero(gain):
    T = fg.first_passage(graph((0, 1, {"gain": gain})), 0, 1)
    assert str(T.mean()) == "m2_G/(2*m_G)"
    assert T.subs({"G": fg.Deterministic(6)}).var() == 3
    assert T.subs({"G": fg.Weibull(2.0, 1)}).mean() == approx(1 / math.sqrt(math.pi), rel=1e-12)


def test_higher_order_zero_over_zero():
    T = fg.first_passage(graph((0, 1, {"gain": "((1 - exp(-s))/s)^3"})), 0, 1)
    assert (T.mean(), T.var()) == (sp.Rational(3, 2), sp.Rational(1, 4))
    assert T.lst(1e-12) == approx(1 - 1.5e-12, abs=1e-15)


def test_a_target_that_may_be_missed():
    G = graph((0, "hit", {"rate": lam}), (0, "miss", {"rate": mu}), source=0, target="hit")
    T = fg.first_passage(G)
    assert T.probability() == lam / (lam + mu)
    assert T.mean() == T.var() == T.moment(3) == sp.oo
    assert T.conditional().lst() == (lam + mu) / (s + lam + mu)
    assert T.conditional().var() == 1 / (lam + mu) ** 2
    assert T.subs({"mu": 0}).mean() == 1 / lam
    for law in (fg.Exponential(3.0), fg.Mixture([1], [fg.Exponential(3.0)])):
        H = graph((0, "hit", {"rate": 1}), (0, "miss", {"law": law}), source=0, target="hit")
        U = fg.first_passage(H)
        assert (U.probability(), U.mean()) == (approx(0.25), math.inf)
        assert U.cdf([1, 100, np.inf]) == approx([(1 - math.exp(-4)) / 4, 0.25, 0.25])
        assert U.conditional().sf(1) == approx(math.exp(-4))
        assert U.conditional().mean() == approx(0.25)
        assert U.ppf([0.125, 0.3]) == approx([math.log(2) / 4, np.inf])


def test_gains_that_lose_probability():
    def mean(*gains):
        return fg.first_passage(graph(*((0, 1, {"gain": gain}) for gain in gains)), 0, 1).mean()

    assert mean("1/(s + 2)") == mean("p/(s + 1)") == mean("a/(s + a + b)") == sp.oo
    assert mean("0.5/(s + 1)") == math.inf
    assert mean(*[(1 / 7) * sp.exp(-s)] * 7) == approx(1)
    either = mean("p/(s + 1)", "q/(2*s + 1)")
    assert either.subs({p: sp.S.Half, q: sp.S.Half}) == sp.Rational(3, 2)
    assert either.subs({p: sp.S.Half, q: sp.Rational(1, 4)}) == sp.oo
    for gain in ("1.19/(s + 1)", "2/(s + 1)"):
        with pytest.raises(ValueError, match="state 0: its gains sum to"):
            mean(gain)
    with pytest.raises(ValueError, match="branch 0 -> 1.*infinite at s = 0"):
        mean("1/s")


def test_a_forgotten_outcome_of_a_race_is_noticed():
    F = fg.General("F")
    G = graph((0, 1, {"gain": fg.race(F, G_LAW)}), source=0, target=1)
    assert fg.first_passage(G).mean() == sp.oo
    G.add_edge(0, 0, gain=fg.race(G_LAW, F))
    assert fg.first_passage(G).probability() == 1
    assert fg.first_passage(G).mean().has(sp.Integral)
    T = fg.first_passage(G).subs({"F": fg.Weibull(2, 3.0), "G": fg.Weibull(2, 4)})
    assert T.mean() == approx(2.4 * math.sqrt(math.pi) / 2 / 0.64, rel=1e-11)


@pytest.mark.parametrize("rate", [1, 1.0])
def test_an_unreachable_target(rate):
    T = fg.first_passage(graph((0, 1, {"rate": rate}), (2, 0, {"rate": rate})), 0, 2)
    assert (float(T.lst()), float(T.probability()), float(T.mean())) == (0, 0, math.inf)
    assert T.sf(5) == 1
    with pytest.raises(ValueError, match="cannot be reached"):
        T.conditional()


def test_first_return_and_a_starting_distribution():
    G = graph((0, 1, {"rate": lam}), (1, 0, {"law": G_LAW}))
    assert fg.first_passage(G, 0, 0).lst() == lam * g(s) / (s + lam)
    T = fg.first_passage(G, {0: p, 1: 1 - p}, 0)
    assert same(T.mean(), p / lam + G_LAW.mean())
    assert T.subs({"p": 0.25, "lambda": 2, "G": "Deterministic(3)"}).mean() == approx(3.125)
    with pytest.raises(ValueError, match="between 0 and 1"):
        T.subs({"p": 2})


def test_choice_then_wait():
    G = graph(
        (0, 0, {"prob": "1 - p", "law": G_LAW}), (0, 1, {"prob": p, "law": "Deterministic(2)"})
    )
    T = fg.first_passage(G, 0, 1)
    assert same(T.lst(), p * sp.exp(-2 * s) / (1 - (1 - p) * g(s)))
    assert same(T.mean(), 2 + (1 - p) / p * G_LAW.mean())


def test_result_types():
    def mean(rate, **options):
        return fg.first_passage(graph((0, 1, {"rate": rate})), 0, 1, **options).mean()

    assert mean(4) == mean("4") == mean(4.0, method="exact") == sp.Rational(1, 4)
    assert {type(x) for x in (mean(4.0), mean("0.5"), mean(4, method="numeric"))} == {float}
    assert mean("0.1*lambda") == 10 / lam
    assert type(fg.first_passage(*pools(18, 1, 2, 3)).mean()) is float
    with pytest.raises(ValueError, match="value for lambda"):
        mean(lam, method="numeric")


def test_the_symbolic_mean_of_two_pools():
    la, lb = sp.symbols("la lb", positive=True)
    mean = fg.first_passage(*pools(4, la, lb, mu)).mean()
    assert float(mean.subs({la: 1, lb: 2, mu: 30})) == approx(93.41480121268587, rel=1e-14)


@pytest.mark.slow
def test_a_formula_that_is_too_large_is_refused():
    with pytest.raises(fg.TooLargeError, match="numbers with subs"):
        fg.first_passage(*pools(20, p, q, mu)).mean()


def test_a_passage_is_a_snapshot():
    G = graph((0, 1, {"rate": 2.0}), source=0, target=1)
    T = fg.first_passage(G)
    G[0][1][0]["rate"] = 5.0
    assert T.mean() == pickle.loads(pickle.dumps(T)).mean() == 0.5


def test_a_passage_is_a_branch_of_a_larger_graph():
    inner = fg.first_passage(parallel_pair())
    G = graph(("up", "down", {"law": inner}), ("up", "retired", {"rate": "nu"}))
    T = fg.first_passage(G, "up", "down")
    assert same(T.probability(), inner.lst("nu"))
    for repair in (fg.Weibull(2, 3), fg.Deterministic(2), fg.Exponential(1)):
        values = {"lambda": 0.2, "G": repair, "nu": 0.1}
        assert T.subs(values).probability() == approx(inner.subs(values).lst(0.1), rel=1e-9)
    twice = graph((0, 1, {"law": inner}), (1, 2, {"law": inner}))
    assert same(fg.first_passage(twice, 0, 2).var(), 2 * inner.var())
    with pytest.raises(ValueError, match="may never end"):
        fg.first_passage(graph((0, 1, {"law": T})), 0, 1)


def test_expected_visits():
    T = fg.first_passage(parallel_pair(fg.Exponential(mu)))
    assert T.expected_visits() == {0: (lam + mu) / lam, 1: (lam + mu) / lam}
    assert T.subs({"lambda": 1.0, "mu": 3}).expected_visits() == approx({0: 4, 1: 4})
    for one in (1, 1.0):
        G = graph(*((u, v, {"rate": one}) for u, v in ("sa", "sx", "xy", "yx", "sd")))
        visits = fg.first_passage(G, "s", "a").expected_visits()
        assert {k: float(v) for k, v in visits.items()} == approx(
            {"s": 1, "x": math.inf, "y": math.inf, "d": 1 / 3}
        )


def test_samples():
    for G in (parallel_pair("Weibull(2, 3)", 0.2), graph((0, 2, {"gain": "exp(-s)/(s + 1)"}))):
        T = fg.first_passage(G, 0, 2)
        samples = T.rvs(300, random_state=1)
        assert samples.mean() == approx(float(T.mean()), abs=4 * float(T.std()) / math.sqrt(300))
