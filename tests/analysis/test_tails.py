"""Small values of a passage's curves, against closed forms and direct integrals."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from systems import approx, graph

import flowgraph as fg

LEVELS = np.array([1e-6, 1e-14, 1e-30])
AT_ONCE = fg.Deterministic(0)


def series(*laws):
    G = graph(*((i, i + 1, {"law": law}) for i, law in enumerate(laws)))
    return fg.first_passage(G, 0, len(laws))


def passage(*branches):
    return fg.first_passage(graph(*branches), 0, "end")


def until_outlasted(law, limit):
    return passage((0, 0, {"law": law}), (0, "end", {"law": fg.Deterministic(limit)}))


def later_of_two(law):
    clock = {"law": law, "clock": "unit"}
    return passage((0, 1, clock | {"copies": 2}), (1, "end", clock))


def test_two_gamma_stages():
    T, law = series(*[fg.Gamma(0.547, 1)] * 2), stats.gamma(1.094)
    times = np.array([1e-8, 1, 30, 50, 70, 200])
    for name in ("sf", "pdf", "logsf", "logpdf"):
        assert getattr(T, name)(times) == approx(getattr(law, name)(times))
    assert T.hazard(times) == approx(law.pdf(times) / law.sf(times))
    assert T.ppf(1 - 2.0**-46) == approx(law.isf(2.0**-46), rel=1e-8)


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (fg.Weibull(2, 1), stats.weibull_min(2)),
        (fg.Weibull(6, 1), stats.weibull_min(6)),
        (fg.Weibull(0.5, 1), stats.weibull_min(0.5)),
        (fg.LogNormal(0, 2), stats.lognorm(2)),
    ],
    ids=lambda law: str(law)[:16],
)
def test_light_and_heavy_tails(law, same):
    times = same.isf(LEVELS)
    for T in (series(law), series(AT_ONCE, law), series(law, AT_ONCE)):
        assert T.sf(times) == approx(LEVELS)
        assert T.pdf(times) == approx(same.pdf(times))


def test_the_sum_of_two_heavy_tails():
    law, time = stats.lognorm(1), math.exp(11)
    half = integrate.quad(
        lambda z: stats.norm.pdf(z) * law.sf(time - math.exp(z)), -9, math.log(time / 2), epsabs=0
    )[0]
    expected = 2 * half + law.sf(time / 2) ** 2
    assert series(*[fg.LogNormal(0, 1)] * 2).sf(time) == approx(expected)


def test_a_passage_of_one_branch_is_its_law():
    assert series(fg.Weibull(2, 1)).ppf(1 - 1e-14) == approx(5.678, rel=1e-4)
    assert series(fg.Weibull(2, 1)).logsf(100) == approx(-1e4)
    triangle, times = stats.triang(0.3, 2, 10), np.linspace(2.5, 11.5, 6)
    assert series(triangle).cdf(times) == approx(triangle.cdf(times), rel=1e-13)


def test_a_passage_that_must_outlast_a_fixed_time():
    stages = series(fg.Erlang(2, 1.0), fg.Exponential(1))
    for limit in (36, 150):
        assert until_outlasted(stages, limit).mean() == approx(3 / stats.gamma.sf(limit, 3))
    for T in (series(fg.Weibull(2, 4)), series(AT_ONCE, fg.Weibull(2, 4))):
        assert until_outlasted(T, 24).mean() == approx(4 * math.gamma(1.5) * math.exp(36))


def test_the_later_of_two_heavy_tailed_passages():
    expected = 2 * math.exp(18) * stats.norm.cdf(6 / math.sqrt(2))
    assert later_of_two(series(fg.LogNormal(0, 2.0))).moment(3) == approx(expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.one_in(2)
def test_a_law_and_its_passage_run_the_same_race(seed):
    first, second, rate, scale = np.random.default_rng(seed).uniform(1, 3, 4)
    rival = [fg.Weibull(3, 20 * scale), fg.Uniform(20, 20 + scale), fg.Exponential(scale)][seed]
    whole = fg.Gamma(first + second, rate)

    def answers(law):
        T = passage((0, 0, {"law": law}), (0, "end", {"law": rival}))
        return T.mean(), T.var()

    assert answers(series(whole)) == approx(answers(whole), rel=1e-12)
    assert answers(series(fg.Gamma(first, rate), fg.Gamma(second, rate))) == approx(answers(whole))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_changes_no_curve(unit):
    def curves(unit):
        T = passage(
            (0, 1, {"rate": 0.4 / unit}),
            (1, 0, {"law": fg.Weibull(2, 3 * unit)}),
            (1, 0, {"law": fg.Deterministic(4 * unit)}),
            (1, "end", {"rate": 0.2 / unit}),
        )
        times = np.array([1e-5, 3, 9, 200, 700]) * unit
        return np.concatenate([T.cdf(times), T.sf(times), T.pdf(times) * unit])

    assert curves(unit) == approx(curves(1.0))


def test_a_very_unlikely_arrival_keeps_its_digits():
    stop = {"law": fg.Deterministic(4), "clock": "stop"}
    G = graph(*((i, i + 1, {"rate": 1e-9}) for i in range(7)), *((i, "ok", stop) for i in range(7)))
    T = fg.first_passage(G, 0, 7).conditional()
    assert T.cdf([2, 6]) == approx([2**-7, 1])
    assert T.pdf(2) == approx(7 * 2**6 / 4**7)


def test_the_tail_where_the_target_may_be_missed():
    law, times = fg.Gamma(2.5, 1), np.array([20.0, 60])
    T = passage((0, "end", {"law": law}), (0, "lost", {"rate": 1e-20}))
    assert T.sf(times) == approx(law.sf(times) + 2.5e-20)
    assert T.conditional().sf(times) == approx(law.sf(times))


def test_tails_with_fixed_times():
    step, life, times = fg.Deterministic(1), fg.Weibull(2, 1), np.array([20.5, 60.25])
    coin = passage((0, 0, {"prob": 0.4, "law": step}), (0, "end", {"prob": 0.6, "law": step}))
    assert coin.sf(times) == approx(0.4 ** (times // 1))
    renewed = passage((0, 0, {"law": step}), (0, "end", {"law": life}))
    assert renewed.sf(times) == approx(life.sf(1) ** (times // 1) * life.sf(times % 1))
    bounded = series(fg.Uniform(1, 2), fg.Uniform(1, 2))
    assert bounded.logpdf([1, 5]).tolist() == [-math.inf] * 2
    assert bounded.sf(4.5) == 0


def test_a_faint_pole_of_a_gain_is_not_passed():
    T = passage((0, "end", {"gain": "(1 - 1/10^4)*10/(s + 10) + 1/(s + 1)/10^4"}))
    assert T.sf(50) == approx(1e-4 * math.exp(-50))


def test_the_density_at_time_zero():
    assert series(fg.Weibull(1.05, 1)).hazard(0) == 0
    assert series(AT_ONCE, fg.Weibull(1.05, 1)).hazard(0) == 0
    densities = [series(*[fg.Gamma(shape, 2)] * 2).pdf(0) for shape in (0.4, 0.5, 0.51)]
    assert densities == approx([math.inf, 2, 0])


def test_what_is_too_small_to_find_warns():
    T = passage((0, "end", {"gain": "exp(-sqrt(s))"}))
    with pytest.warns(fg.AccuracyWarning, match="may be off"):
        T.sf(1e26)
    with pytest.warns(fg.AccuracyWarning, match="logsf"):
        series(fg.Exponential(1.0), fg.Exponential(2.0)).logsf(1e4)
    with pytest.warns(fg.AccuracyWarning, match="variance"):
        series(fg.Deterministic(1e9), fg.Exponential(1.0)).var()


def test_a_passage_that_is_not_accurate_enough_for_its_race_warns():
    T = passage((0, "end", {"gain": fg.Weibull(2, 1).lst(fg.s)}))
    with pytest.warns(fg.AccuracyWarning, match="not accurate enough"):
        until_outlasted(T, 6.0).mean()


def test_a_long_ring_of_phases():
    size, G = 600, fg.FlowGraph()
    for i in range(size):
        G.add_edges_from(((i, k), ((i + 1) % size, k), {"rate": 0.5}) for k in (0, 1))
        G.add_edge((i, 0), (i, 1), rate=2e-6)
        G.add_edge((i, 1), (i, 0), rate=0.25)
        G.add_edge((i, 1), "end", rate=1e-6)
    pair = passage((0, 1, {"rate": 2e-6}), (1, 0, {"rate": 0.25}), (1, "end", {"rate": 1e-6}))
    assert fg.first_passage(G, (0, 0), "end").cdf(1e6) == approx(pair.cdf(1e6), rel=1e-9)


def test_the_sum_of_two_triangular_times():
    triangle = stats.triang(0.5, 2, 2)
    assert series(triangle).sf(4 - 2.0**-30) == approx(2.0**-61, rel=1e-9)
    times = np.array([4.5, 6, 7.5])
    assert series(triangle, triangle).cdf(times) == approx(stats.irwinhall(4).cdf(times - 4))
