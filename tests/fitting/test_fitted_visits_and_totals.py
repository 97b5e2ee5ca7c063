"""Fits to data that hide the moves, against matrix exponentials, closed forms and quadrature."""

import mpmath
import numpy as np
import pytest
from histories import (
    assert_is_the_maximum,
    censored,
    inspected,
    one_branch,
    pair_lives,
    rate_model,
    rate_visits,
    stays_of,
    weibull,
)
from scipy import integrate, linalg, stats
from systems import approx, graph, parallel_pair

import flowgraph as fg

pytestmark = pytest.mark.filterwarnings("error::flowgraph.FitWarning")

SMALL = {"q12": 0.3, "q21": 0.4, "q23": 0.3, "q13": 0.1}


def generator(size, rates):
    Q = np.zeros((size, size))
    for name, rate in rates.items():
        Q[int(name[1]) - 1, int(name[2]) - 1] = rate
    return Q - np.diag(Q.sum(axis=1))


def visit_loglik(rows, exact):
    pairs = [(a, b) for a, b in zip(rows, rows[1:], strict=False) if a["id"] == b["id"]]
    tails, heads = (np.array([pair[k]["state"] - 1 for pair in pairs]) for k in (0, 1))
    gaps, each = np.array([b["time"] - a["time"] for a, b in pairs]), np.arange(len(pairs))

    def loglik(**rates):
        Q = generator(3, rates)
        entries = (Q - np.diag(Q.diagonal())) * np.isin([1, 2, 3], exact)
        P = linalg.expm((Q - entries) * gaps[:, None, None])
        entered = np.isin(heads + 1, exact) & (heads != tails)
        return np.log(
            np.where(entered, (P @ entries)[each, tails, heads], P[each, tails, heads])
        ).sum()

    return loglik


@pytest.mark.parametrize("exact", [[], [3]])
def test_visits(exact):
    rows = rate_visits(80, np.random.default_rng(1), SMALL, exact)
    assert_is_the_maximum(
        fg.fit(rate_model(SMALL), visits=rows, exact=exact), visit_loglik(rows, exact)
    )


def test_an_exact_state_that_can_be_left():
    rates = {"q12": 0.3, "q23": 0.5, "q31": 0.4}
    rng, rows = np.random.default_rng(2), []
    for unit in range(40):
        entries = np.cumsum(rng.exponential(np.tile([1 / 0.3, 1 / 0.5, 1 / 0.4], 20)))
        times = np.sort([*range(12), *(t for t in entries[1::3] if t < 11)])
        states = np.searchsorted(entries, times, "right") % 3 + 1
        rows += [{"id": unit, "time": t, "state": x} for t, x in zip(times, states, strict=True)]
    assert_is_the_maximum(fg.fit(rate_model(rates), visits=rows, exact=3), visit_loglik(rows, [3]))


def test_visits_to_a_discrete_time_chain():
    G = graph((0, 1, {"prob": "p"}), (0, 0, {"prob": "1 - p"}))
    rows = [{"id": i, "time": t, "state": int(t and i < 19)} for i in range(100) for t in (0, 2)]
    assert fg.fit(G, visits=rows).parameters == approx({"p": 0.1})
    with pytest.raises(fg.ModelError, match="row 2.*whole steps"):
        fg.fit(G, visits={"id": [1, 1], "time": [0, 1.5], "state": [0, 1]})


def test_visits_that_have_no_likelihood():
    rows = {"id": [1, 1, 1], "time": [0, 1, 2], "state": [0, 1, 0]}
    with pytest.raises(fg.ModelError, match="stay in 0 is not exponential.*run on unobserved"):
        fg.fit(one_branch(law=weibull("")), visits=rows)
    with pytest.raises(fg.ModelError, match="row 3.*cannot get from 1 to 0"):
        fg.fit(one_branch(rate="a"), visits=rows)


def total_loglik(data, logpdf, logsf):
    seen = data["event"] == 1
    return logpdf(data["time"][seen]).sum() + logsf(data["time"][~seen]).sum()


def two_stages(law):
    return graph((0, 1, {"law": law}), (1, 2, {"law": law}), source=0, target=2)


@pytest.mark.one_in(2)
@pytest.mark.parametrize("shape", [0.3, 40])
def test_two_gamma_stages(shape):
    times = np.random.default_rng(3).gamma(2 * shape, 1e4, 60)
    data = censored(times, np.quantile(times, 0.8))

    def loglik(a, b):
        total = stats.gamma(2 * a, scale=1 / b)
        return total_loglik(data, total.logpdf, total.logsf)

    assert_is_the_maximum(fg.fit(two_stages(fg.Gamma("a", "b")), totals=data), loglik)


def test_a_total_far_in_the_tail_keeps_its_digits():
    """The last density is about 1e-22, far below the error of a plain inversion."""
    totals = [{"time": 1.0, "count": 1000}, {"time": 52.0, "count": 1}]
    result = fg.fit(two_stages(fg.Gamma(0.547, "b")), totals=totals)
    rate = 1.094 * 1001 / 1052
    assert result.parameters == approx({"b": rate})
    assert result.loglik == approx(
        stats.gamma(1.094, scale=1 / rate).logpdf([1, 52]) @ [1000, 1], abs=1e-5
    )


def test_a_weibull_stage_and_an_exponential_one():
    G = graph((0, 1, {"law": weibull("")}), (1, 2, {"rate": 0.05}), source=0, target=2)
    rng = np.random.default_rng(4)
    times = 100 * rng.weibull(3, 40) + rng.exponential(20, 40)

    def loglik(k, c):
        def integrand(x, t):
            return k / c * (x / c) ** (k - 1) * np.exp(-((x / c) ** k) - 0.05 * (t - x)) * 0.05

        return np.log([integrate.quad(integrand, 0, t, (t,), epsabs=0)[0] for t in times]).sum()

    assert_is_the_maximum(fg.fit(G, totals=times), loglik)


@pytest.mark.parametrize("form", ["rates", "gains", "gamma"])
def test_intervals_through_a_loop(form):
    rng = np.random.default_rng(5)
    data = inspected(pair_lives(120, rng, 0.02, lambda n: rng.exponential(10, n)), 100, 500)
    G = parallel_pair(fg.Gamma(1.5, 0.15) if form == "gamma" else fg.Exponential(0.1), "q")
    if form == "gains":
        G.add_edge(0, 1, 0, rate=None, gain="2*q/(s + 2*q)")
        G.add_edge(1, 2, 0, rate=None, gain="q/(s + q + 0.1)")
        G.add_edge(1, 0, 0, law=None, gain="0.1*(s + 1)/(s**2 + (q + 1.1)*s + q + 0.1)")
    shape, rate = (1.5, 0.15) if form == "gamma" else (1, 0.1)

    def loglik(q):
        def transform(s):
            first, repaired = 2 * q / (s + 2 * q), (rate / (rate + s + q)) ** shape
            return first * q * (1 - repaired) / (s + q) / (1 - first * repaired) / s

        cdf = [0, *(float(mpmath.invertlaplace(transform, 100 * k)) for k in range(1, 6)), 1]
        return np.log(np.diff(cdf))[(data["low"] // 100).astype(int)].sum()

    assert_is_the_maximum(fg.fit(G, totals=data), loglik)


def test_totals_through_a_fixed_time():
    """Such a passage is solved anew at each point. Here it is a delay and one exponential."""
    G = graph((0, 1, {"law": fg.Deterministic(5)}), (1, 2, {"rate": "mu"}), source=0, target=2)
    totals = {"low": [7, 9, 12], "high": [7, 9, None]}
    assert fg.fit(G, totals=totals).parameters == approx({"mu": 2 / 13}, rel=1e-5)
    with pytest.raises(fg.ModelError, match="row 2.*a total of 4 has no likelihood"):
        fg.fit(G, totals=[7, 4])


@pytest.mark.parametrize("delay", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_total_at_a_fixed_time_has_a_probability(delay):
    G = graph(
        (1, 2, {"law": fg.Deterministic(5)}), (1, 2, {"rate": "mu"}), source=1 - delay, target=2
    )
    G.add_edge(0, 1, law=fg.Deterministic(1))
    totals = np.array([1, 2, 5, 5]) + delay
    assert fg.fit(G, totals=totals).parameters == approx({"mu": 2 / 13}, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [200, 20_000])
def test_narrow_stages(shape):
    """The second is too narrow for the quick curves."""
    times = np.random.default_rng(7).gamma(2 * shape, size=8)
    result = fg.fit(two_stages(fg.Gamma("a", "a/m")), totals=times)
    assert_is_the_maximum(result, lambda a, m: stats.gamma(2 * a, scale=m / a).logpdf(times).sum())


@pytest.mark.slow
def test_a_delay_ends_at_the_shortest_total():
    G = graph((0, 1, {"law": fg.Deterministic("d")}), (1, 2, {"rate": "mu"}), source=0, target=2)
    with pytest.warns(fg.FitWarning, match="d sits on a boundary, at 2,"):
        assert fg.fit(G, totals=[2, 3, 7]).parameters == approx({"d": 2, "mu": 0.5}, rel=1e-4)


def test_totals_of_a_discrete_time_chain():
    G = graph((0, 1, {"prob": "p"}), (0, 0, {"prob": "1 - p"}), source=0, target=1)
    assert fg.fit(G, totals={"time": [1, 3, 6], "event": [1, 1, 0]}).parameters == approx(
        {"p": 0.2}
    )


def test_a_start_with_a_parameter_and_a_target_that_may_be_missed():
    G = graph((0, 1, {"rate": "mu"}), source={0: "p", 2: "1 - p"}, target=1)
    G.add_node(2)
    data = {"time": np.array([1, 2, 3, 9, 40, 40, 40]), "event": np.array([1, 1, 1, 1, 0, 0, 0])}

    def loglik(mu, p):
        return total_loglik(
            data, lambda t: np.log(p * mu) - mu * t, lambda t: np.log(1 - p + p * np.exp(-mu * t))
        )

    assert_is_the_maximum(fg.fit(G, totals=data), loglik)


def test_all_three_kinds_together():
    rows = rate_visits(30, np.random.default_rng(6), SMALL)
    totals = censored(np.array([2.0, 3.5, 8, 11, 30]), 20)

    def loglik(**rates):
        Q = generator(3, rates)

        def left(times):
            return linalg.expm(Q[:2, :2] * times[:, None, None])[:, 0]

        of_totals = total_loglik(
            totals, lambda t: np.log(left(t) @ Q[:2, 2]), lambda t: np.log(left(t).sum(1))
        )
        return visit_loglik(rows, [])(**rates) + of_totals + 2 * np.log(rates["q21"]) + 4 * Q[1, 1]

    result = fg.fit(rate_model(SMALL), stays_of(2, 1, [1, 3]), visits=rows, totals=totals)
    assert_is_the_maximum(result, loglik)


def test_totals_need_a_way_to_the_target():
    with pytest.raises(fg.ModelError, match="no path leads to the target"):
        fg.fit(one_branch(rate="a"), totals=[1, 2], source=1, target=0)
    with pytest.raises(fg.ModelError, match="row 2.*total of 0.*resolution="):
        fg.fit(two_stages(fg.Gamma(2.5, "b")), totals=[1, 0, 2])
