"""The papers' own formulas and tables. Each test is named for its place in a paper."""

import math

import numpy as np
import pytest
import sympy as sp
from systems import ROOT, approx, same

import flowgraph as fg

s, t = fg.s, fg.t
lam, mu, n, a = sp.symbols("lambda mu n a")
F, G, H = map(fg.General, "FGH")
g, models = G.lst, fg.models


def gallery(figure):
    return fg.read(ROOT / f"gallery/osaki_fig_{figure}.toml")


class Unknown:
    """q.q01 is the unknown transform q01(s)."""

    def __getattr__(self, name):
        return sp.Function(name)(s)


q = Unknown()


def gains(graph):
    embedded = fg.embed(graph, graph.graph["target"])
    return {(tail, head): gain for tail, head, gain in embedded.edges(data="gain")}


def test_osaki_2_30_and_2_31():
    T = fg.first_passage(gallery("2_2"))
    assert same(T.lst(), (q.q01 * q.q13 + q.q01 * q.q12 * q.q23) / (1 - q.q12 * q.q21))
    assert fg.mason(gallery("2_2")).gain == T.lst()
    T = fg.first_passage(models.cold_standby((F, H), (G, "K")))
    first, second = (1 - fg.race(H, G).subs(s, 0)), (1 - fg.race(F, "K").subs(s, 0))
    assert same(T.mean(), F.mean() + (H.mean() + first * F.mean()) / (1 - first * second))


def test_osaki_2_52():
    delay, switch = sp.exp(-(s + lam) * sp.Symbol("T")), sp.Function("h")(s + lam)
    fails = lam / (s + lam)
    through = delay * switch * 2 * lam / (s + 2 * lam)
    top = fails * (1 - delay) + delay * fails * (1 - switch) + through * fails * (1 - g(s + lam))
    expected = top / (1 - through * g(s + lam))
    assert same(fg.mason(gallery("2_4")).gain, expected)
    assert same(fg.first_passage(models.delayed_switchover(lam, G, H, "T")).lst(), expected)


def test_osaki_2_59():
    rates, laws = sp.symbols("l1:4"), [F, G, H]
    total = sum(rates)
    into = [rate / (s + total) for rate in rates]
    back = [law.lst(s + total - rate) for law, rate in zip(laws, rates, strict=True)]
    down = [(total - r) / (s + total - r) * (1 - b) for r, b in zip(rates, back, strict=True)]
    T = fg.first_passage(models.two_out_of_n(rates, laws))
    point = {s: 7, **dict(zip(rates, (2, 3, 5), strict=True))}
    assert same(T.lst().subs(point), (np.dot(into, down) / (1 - np.dot(into, back))).subs(point))


@pytest.mark.parametrize("units", [3, 4, 7])
def test_osaki_2_64(units):
    one, two = s + (units - 1) * lam, s + (units - 2) * lam
    q01, q10, q11 = units * lam / (s + units * lam), g(one), (units - 1) * (g(two) - g(one))
    q13 = lam * (units - 1) * (units - 2) * ((1 - g(two)) / two - (1 - g(one)) / one)
    T = fg.first_passage(models.k_out_of_n(3, units, lam, G))
    assert same(T.lst(), q01 * q13 / (1 - q01 * q10 - q11))


def test_osaki_2_88():
    f0, f1, f2 = (F.lst(s + k * mu) for k in range(3))
    q11, q12, q21, q22, q23 = f0 - f1, f1, f0 - 2 * f1 + f2, 2 * f1 - 2 * f2, f2
    expected = f0 * q12 * q23 / (1 - q11 - q22 - q12 * q21 + q11 * q22)
    assert same(fg.first_passage(models.standby_pool(2, F, mu)).lst(), expected)


def test_osaki_3_26_3_33_and_3_34():
    works, waits = fg.Exponential(lam), fg.Exponential(mu)
    expected = 1 / lam + 1 / ((lam + mu) * (1 - g(lam)))
    for system in (
        models.standby_failure(works, G, waits),
        models.stressed_standby(lam, works, G, waits),
    ):
        assert same(fg.first_passage(system).mean(), expected)
    T = fg.first_passage(models.standby_failure(works, G, works))
    assert same(
        T.lst(), 2 * lam**2 * (1 - g(s + lam)) / ((s + lam) * (s + 2 * lam - 2 * lam * g(s + lam)))
    )
    assert same(T.mean(), 1 / lam + 1 / (2 * lam * (1 - g(lam))))


@pytest.mark.slow
def test_osaki_3_10_with_every_law_general():
    system = models.standby_failure(F, G, H)
    laws = {"F": fg.Weibull(2.5, 10), "G": fg.Uniform(1, 4), "H": fg.Erlang(2, 0.1)}
    kernel = gains(system)
    assert set(kernel) == {(0, 1), (0, 2), (1, 1), (1, 2)}
    mean = fg.first_passage(system).mean()
    assert mean.free_symbols == {F.mean()}
    by_formula = fg.first_passage(fg.embed(system, 2).subs(laws)).mean()
    assert by_formula == approx(fg.first_passage(system).subs(laws).mean(), rel=1e-8)


def test_osaki_4_10():
    top = (
        q.q01 * q.q13 * (1 - q.q22)
        + q.q01 * q.q12 * q.q23
        + q.q02 * q.q23 * (1 - q.q11)
        + q.q02 * q.q21 * q.q13
    )
    expected = top / (1 - q.q11 - q.q22 + q.q11 * q.q22 - q.q12 * q.q21)
    assert same(fg.mason(gallery("4_1")).gain, expected)
    derived = gains(models.preventive_maintenance(F, G, fg.General("A"), "B"))
    assert set(derived) == set(gallery("4_1").edges())


def test_osaki_4_29():
    fails_first = fg.race(F, G).subs(s, 0)
    assert same(
        fg.first_passage(models.cold_standby(F, G)).mean(), F.mean() + F.mean() / fails_first
    )


def test_osaki_4_50():
    a, b, c, d = q.q12 * q.q21, q.q14 * q.q41, q.q34 * q.q43, q.q23 * q.q32
    long_loops = q.q12 * q.q23 * q.q34 * q.q41 + q.q21 * q.q14 * q.q43 * q.q32
    assert fg.mason(gallery("4_2")).delta == 1 - a - b - c - d + a * c + b * d - long_loops


@pytest.mark.slow
def test_osaki_theorem_4_1():
    repair, inspection = fg.LogNormal(1.0, 0.5), fg.Erlang(2, 5)

    def best_and_plain(life, **options):
        system = models.preventive_maintenance(life, repair, "age", inspection)
        plain = fg.first_passage(models.cold_standby(life, repair)).mean()
        return fg.optimize(system, "age", **options), plain

    best, plain = best_and_plain(fg.Erlang(3, 0.3), bounds=(0.5, 30))
    assert (best.bound, best.never) == (None, False)
    assert best.value > 1.5 * plain
    best, plain = best_and_plain(fg.Exponential(0.1))
    assert (best.best, best.never, best.value) == (math.inf, True, approx(plain, rel=1e-10))
    best, plain = best_and_plain(fg.Exponential(0.1), bounds=(1, 20))
    assert (best.best, best.bound, best.never) == (20, "upper", True)
    assert best.value < plain


def test_rykov_example_1():
    first, second, b = 5 * lam, 4 * lam, G.mean()
    scale = g(second) + first * b
    shares = fg.steady_state(models.k_out_of_n(2, 5, lam, G))
    assert same(shares[0], g(second) / scale)
    assert same(shares[1], first * (1 - g(second)) / (second * scale))
    assert same(shares[2], first * (second * b - (1 - g(second))) / (second * scale))


def test_rykov_example_2():
    first, second = 5 * lam, 4 * lam
    system = models.k_out_of_n(2, 5, lam, G, full_repair=H)
    T, unfinished = fg.first_passage(system), 1 - g(s + second)
    assert same(T.lst(), first * second * unfinished / ((s + second) * (s + first * unfinished)))
    mean = 1 / second + 1 / (first * (1 - g(second)))
    assert same(T.mean(), mean)
    shares, cycle = fg.steady_state(system), mean + H.mean()
    assert same(shares[0], 1 / (cycle * first * (1 - g(second))))
    assert same(shares[1], 1 / (cycle * second))
    assert same(shares[2], H.mean() / cycle)


def assert_long_run(system, shares, up=None, down=None):
    result = fg.long_run(system)
    for found, expected in zip(result.shares().values(), shares, strict=True):
        assert same(found, expected / sum(shares))
    assert up is None or same(result.mean_up(), up)
    assert down is None or same(result.mean_down(), down)


def test_dovgai_theorem_1():
    system, life, repair = models.duplicated(F, G), F.mean(), G.mean()
    both = fg.embed(system).nodes[1]["stays"][1].subs(s, 0)
    assert str(both) == "integral(Fbar(_t)*Gbar(_t), _t, oo)"
    risk = fg.race(F, G).subs(s, 0)
    assert_long_run(system, [life - both, both, repair - both], life / risk, (repair - both) / risk)


@pytest.mark.parametrize(("standby", "extra"), [("cold", 0), ("hot", lam), (mu, mu)])
def test_dovgai_theorems_2_4_and_6(standby, extra):
    rho = lam * G.mean()
    shares = [2 * lam, 2 * (lam + extra) * rho, (lam + extra) * rho**2]
    assert_long_run(models.duplicated(fg.Exponential(lam), G, standby, crews=2), shares)


def test_dovgai_theorem_3_and_remark_5():
    life, repair = F.mean(), G.mean()
    rho, up = repair / life, repair / 2 * ((life + repair) ** 2 / repair**2 - 1)
    assert_long_run(models.duplicated(F, G, "hot", crews=2), [1, 2 * rho, rho**2], up, repair / 2)


@pytest.mark.parametrize(("standby", "extra"), [("hot", lam), (mu, mu)])
def test_dovgai_theorems_5_and_7(standby, extra):
    risk, both, rho = 1 - g(lam), lam + extra, lam * G.mean()
    assert_long_run(
        models.duplicated(fg.Exponential(lam), G, standby),
        [1 - risk, risk * both / lam, (rho - risk) * both / lam],
        (lam + risk * extra) / (lam * both * risk),
        (rho - risk) / (lam * risk),
    )


@pytest.mark.parametrize(
    ("life", "repair"),
    [
        (fg.Weibull(2.5, 10), fg.LogNormal(1.0, 0.5)),
        (fg.Weibull(0.7, 3.0), fg.Deterministic(2)),
        (fg.Exponential(0.5), fg.Uniform(0, 6)),
    ],
    ids=repr,
)
def test_dovgai_remark_3(life, repair):
    system = models.duplicated(life, repair)
    busy = fg.first_passage(system, source=1)
    risk, mean, spread = (
        float(fg.race(life, repair).subs(s, 0)),
        float(life.mean()),
        float(life.std()),
    )
    bound = (
        spread**2 / risk
        + 2 * mean * spread * (1 - risk) ** 0.5 / risk**1.5
        + mean**2 * (1 - risk) / risk**2
    )
    assert busy.mean() == approx(fg.long_run(system).mean_up(), rel=1e-10)
    assert busy.var() < bound
    assert busy.var() == approx(fg.simulate(system, source=1, runs=60_000, seed=3).var(), rel=0.06)


def test_grabski_42_and_52():
    system = models.standby_with_switch(F, H, a, "K")
    in_time = F.lst() - fg.race(F, H)
    repaired, partial_mean = in_time.subs(s, 0), F.mean() - fg.race(F, H).taylor_coefficient(1) * -1
    assert same(fg.first_passage(system).mean(), F.mean() + a * F.mean() / (1 - a * repaired))
    law = fg.rare_failure_approximation(system, method="pavlov-ushakov")
    assert same(law.rate, repaired * (1 - a * repaired) / partial_mean)
    assert same(law.epsilon, 1 - a * repaired)


def test_gokdere_17_and_26():
    def decays(*weights):
        return sum(weight * sp.exp(-k * lam * t) for k, weight in enumerate(weights))

    line = fg.first_passage(models.consecutive_k_out_of_n(2, 5, lam, 0))
    assert line.sf(t) == decays(0, 0, 1, 3, -4, 1)
    ring = fg.first_passage(models.consecutive_k_out_of_n(2, 6, lam, 0, circular=True))
    assert ring.sf(t) == decays(0, 0, 0, 2, 3, -6, 2)


TABLE_1 = """
    .2100 .3310 .1515 .0095 .2980  .1675 .2124 .1156 .0120 .4925  .1224 .1517 .0838 .0103 .6319
    .0887 .1096 .0608 .0079 .7330  .0642 .0794 .0441 .0059 .8064  .0465 .0575 .0320 .0043 .8596
    .0337 .0417 .0232 .0031 .8983  .0244 .0302 .0168 .0023 .9263  .0177 .0219 .0122 .0016 .9466
    .0128 .0159 .0088 .0012 .9613"""
TABLE_2 = """
    .0569 .1553 .2387 .0366 .5125  .0603 .1033 .0936 .0197 .7230  .0441 .0661 .0485 .0098 .8316
    .0294 .0422 .0284 .0052 .8947  .0191 .0269 .0175 .0030 .9335  .0123 .0172 .0110 .0018 .9578
    .0078 .0109 .0070 .0011 .9731  .0050 .0069 .0044 .0007 .9829  .0032 .0044 .0028 .0005 .9891
    .0020 .0028 .0018 .0003 .9931"""


@pytest.mark.parametrize(
    ("units", "circular", "start", "table"),
    [(5, False, 1, TABLE_1), (6, True, 2, TABLE_2)],
    ids="12",
)
def test_gokdere_tables_1_and_2(units, circular, start, table):
    system = models.consecutive_k_out_of_n(2, units, 0.5, 1.5, circular)
    found = fg.state_probabilities(system, np.arange(1, 11) / 2, start)
    printed = np.array(table.split(), float).reshape(10, 5)
    assert np.column_stack(list(found.values())) == approx(printed, abs=1.5e-4)


def exponentials(formula):
    """The exponents and the coefficients of a sum of exponentials, fastest first."""
    terms = [term.as_independent(t) for term in sp.Add.make_args(formula) if term.has(t)]
    return np.array(sorted((float(decay.args[0] / t), float(c)) for c, decay in terms)).T


# Two misprints are put right here; test_errata.py has them.
@pytest.mark.parametrize(
    ("rates", "exponents", "coefficients"),
    [
        (
            (0.5, 1.5),
            [-8.3126, -6.1101, -4.4007, -3.1176, -2.3398, -1.5893, -0.6299],
            [-0.0045, 0.0026, -0.0251, -0.1525, 0.0116, 1.1515, -1.9836],
        ),
        (
            (0.5, 3.0),
            [-11.1812, -8.2729, -5.9962, -4.3836, -3.3967, -1.9523, -0.3171],
            [-0.0019, -0.0015, -0.0069, -0.0162, -0.0084, 0.2937, -1.2589],
        ),
        (
            (0.25, 1.5),
            [-5.5906, -4.1365, -2.9981, -2.1918, -1.6984, -0.9761, -0.1586],
            [-0.0019, -0.0015, -0.0069, -0.0162, -0.0085, 0.2938, -1.2587],
        ),
    ],
)
def test_gokdere_tables_3_and_4(rates, exponents, coefficients):
    found = exponentials(fg.first_passage(models.consecutive_k_out_of_n(3, 8, *rates)).cdf(t))
    assert found[0] == approx(exponents, abs=1e-4)
    assert found[1] == approx(coefficients, abs=2.5e-4)  # the paper's come from rounded exponents


def test_dovgai_hot_standby_with_erlang_lives():
    """With two crews the units are independent, and Theorem 3 is the limit of the curve."""
    life, repair = fg.Erlang(2, 1), fg.Erlang(3, 6)
    system, unit = models.duplicated(life, repair, "hot", crews=2), fg.FlowGraph(source="up")
    unit.add_edge("up", "down", law=life)
    unit.add_edge("down", "up", law=repair)
    down = fg.state_probabilities(unit, [0.5, 3, 200])["down"]
    assert fg.state_probabilities(system, [0.5, 3, 200])[2] == approx(down**2, rel=1e-7)
    assert down[-1] ** 2 == approx(float(fg.steady_state(system)[2]), rel=1e-7)
    low, high = fg.simulate(system, runs=20_000, seed=3).confidence_interval(0.999)
    assert low < fg.first_passage(system).mean() < high


def test_dovgai_cold_standby_with_two_crews_and_erlang_repairs():
    """Theorem 2 is the limit of the curves."""
    system = models.duplicated(fg.Exponential(1), fg.Erlang(2, 4), crews=2)
    shares = np.array([2, 2 * 0.5, 0.5**2])
    assert list(fg.state_probabilities(system, 60.0).values()) == approx(shares / shares.sum())
