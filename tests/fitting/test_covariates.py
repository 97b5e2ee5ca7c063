"""Fits in which columns give symbols their values, against likelihoods from SciPy."""

import numpy as np
import pandas as pd
import pytest
from histories import assert_is_the_maximum
from scipy import integrate, linalg, optimize, special, stats
from systems import approx, graph

import flowgraph as fg

pytestmark = pytest.mark.filterwarnings("error::flowgraph.FitWarning")

TWO_HEATS = pd.DataFrame({"time": [900, 1100, 1000, 90, 110, 100], "temp": [20.5] * 3 + [80.5] * 3})


def life(parameters=None, **branch):
    return graph(("up", "down", branch), source="up", target="down", parameters=parameters or {})


def weibull(k, c):
    return stats.weibull_min(k, scale=c)


def censored(lives, end, **columns):
    return pd.DataFrame({"time": np.fmin(lives, end), "event": 1 * (lives < end), **columns})


def loglik_of(law, rows):
    return np.where(rows.event, law.logpdf(rows.time), law.logsf(rows.time)).sum()


def test_a_column_overrides_the_graphs_value_which_then_serves_the_measures():
    G = life({"temp": 20.5}, rate="q*10**((temp - 20.5)/60)")
    result = fg.fit(G, totals=TWO_HEATS)
    assert result.parameters == approx({"q": 1e-3}, rel=1e-6)
    assert result.interval("mean")[0] == approx(1000, rel=1e-6)
    with pytest.raises(fg.ModelError, match="temp takes its values from a column"):
        fg.fit(G, totals=TWO_HEATS, free=["temp"])


def test_a_formula_among_the_parameters_may_have_covariates_and_constants():
    G = life({"lam": "q*base**((temp - 20.5)/60)", "base": 10, "temp": 80.5}, rate="lam")
    result = fg.fit(G, totals=TWO_HEATS)
    assert result.parameters == approx({"q": 1e-3}, rel=1e-6)
    assert result.interval("mean")[0] == approx(100, rel=1e-6)


def test_data_without_the_column_take_the_graphs_value():
    stays, rate = [{"from": "up", "to": "down", "time": 4500}], "q*10**((temp - 20.5)/60)"
    result = fg.fit(life({"temp": 20.5}, rate=rate), stays, totals=TWO_HEATS)
    assert result.parameters == approx({"q": 7 / 10_500}, rel=1e-6)
    with pytest.raises(fg.ModelError, match="the stays have no column 'temp'"):
        fg.fit(life(rate=rate), stays, totals=TWO_HEATS)


@pytest.fixture(scope="module")
def oven():
    """An accelerated test, with its best log-likelihood, shape and activation energy."""
    celsius = np.repeat([85.0, 105, 125], 30)
    x = 11605 / (celsius + 273.15)
    rows = censored(
        np.random.default_rng(1).weibull(2.2, 90) * np.exp(1.4 * x - 36), 5000, celsius=celsius
    )
    best = optimize.minimize(
        lambda p: -loglik_of(weibull(p[0], np.exp(p[1] + p[2] * (x - 31))), rows),
        [2.2, 7.4, 1.4],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-9},
    )
    return rows, -best.fun, best.x[0], best.x[2]


@pytest.mark.parametrize(
    ("scale", "sign"),
    [
        ("exp(b0 + Ea*11605/(celsius + 273.15))", 1),
        ("A*exp(-Ea/(kB*(celsius + 273.15)))", -1),
        ("(A*exp(-Ea*k/(kB*(celsius + 273.15))))**(-1/k)", 1),
    ],
)
def test_arrhenius_laws_with_raw_coefficients(oven, scale, sign):
    rows, loglik, shape, energy = oven
    result = fg.fit(life({"kB": 1 / 11605}, law=f"Weibull(k, {scale})"), totals=rows)
    assert result.loglik == approx(loglik, abs=1e-5)
    assert [result.parameters[x] for x in ("k", "Ea")] == approx([shape, sign * energy], rel=1e-3)


@pytest.mark.parametrize("scale", ["A*volts**n", "(volts/V0)**n"])
def test_a_power_law_is_a_regression_of_logarithms(scale):
    volts = np.repeat([220.0, 260, 300], 10)
    logs = 60 - 9 * np.log(volts) + np.random.default_rng(2).normal(0, 0.4, 30)
    rows = pd.DataFrame({"time": np.exp(logs), "volts": volts})
    result = fg.fit(life(law=f"LogNormal(log({scale}), sigma)"), totals=rows)
    line = stats.linregress(np.log(volts), logs)
    assert result.parameters["n"] == approx(line.slope, rel=1e-4)
    assert result.errors["n"] == approx(line.stderr * np.sqrt(28 / 30), rel=1e-2)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("Weibull(k, c*exp(-(a*x + b*z)/k))", lambda k, c, u: weibull(k, c * np.exp(-u / k))),
        pytest.param(
            "Gamma(k, exp(c + a*x + b*z))",
            lambda k, c, u: stats.gamma(k, scale=np.exp(-c - u)),
            marks=pytest.mark.slow,
        ),
        ("Weibull(k, c + a*x + b*z)", lambda k, c, u: weibull(k, c + u)),
        (
            "TruncatedNormal(c + a*x + b*z, k)",
            lambda k, c, u: stats.truncnorm(-(c + u) / k, np.inf, c + u, k),
        ),
    ],
)
def test_thousands_of_values_of_either_sign(text, law):
    generator = np.random.default_rng(3)
    x, z = generator.uniform(-2, 2, 3500), generator.integers(0, 2, 3500)
    rows = censored(generator.weibull(2, 3500) * (10 - 2 * x + 3 * z), 15, x=x, z=z)
    result = fg.fit(life(law=text), totals=rows)
    assert_is_the_maximum(result, lambda k, c, a, b: loglik_of(law(k, c, a * x + b * z), rows))


@pytest.mark.slow
def test_a_probability_and_a_law_with_late_entry():
    generator = np.random.default_rng(4)
    x, entry = generator.normal(0, 1, 300), generator.uniform(0, 1, 300)
    first = generator.random(300) < special.expit(0.5 - x)
    times = entry + generator.exponential(np.where(first, 3 * np.exp(x / 2), 6))
    ended, times = times < 9, np.fmin(times, 9)

    def loglik(a, b, q, d, mu):
        p, one, two = (
            special.expit(a + b * x),
            stats.expon(scale=np.exp(-d * x) / q),
            stats.expon(scale=1 / mu),
        )
        going_on = [p * one.sf(t) + (1 - p) * two.sf(t) for t in (times, entry)]
        moved = np.where(first, p * one.pdf(times), (1 - p) * two.pdf(times))
        return np.log(np.where(ended, moved, going_on[0]) / going_on[1]).sum()

    def model(other):
        return graph(
            ("u", "v", {"prob": "1/(1 + exp(-a - b*x))", "law": "Exponential(q*exp(d*x))"}),
            ("u", "w", {"prob": other, "law": "Exponential(mu)"}),
        )

    to = np.where(ended, np.where(first, "v", "w"), "")
    stays = pd.DataFrame({"from": "u", "to": to, "time": times, "entry": entry, "x": x})
    assert_is_the_maximum(fg.fit(model("1/(1 + exp(a + b*x))"), stays), loglik)
    with pytest.raises(fg.ModelError, match="must sum to 1 in every row"):
        fg.fit(model("p"), stays)


def test_competing_clocks_seen_in_intervals():
    generator = np.random.default_rng(5)
    x = generator.normal(0, 1, 25)
    both = np.array([10 * np.exp(x / 2) * generator.weibull(2, 25), generator.exponential(20, 25)])
    heads, low = both.argmin(axis=0) + 1, np.floor(both.min(axis=0))

    def density(t, head, scale):
        return weibull(2, scale).sf(t) * np.exp(-t / 20) * (2 * t / scale**2 if head == 1 else 0.05)

    def loglik(c, b):
        rows = zip(low, heads, c * np.exp(b * x), strict=True)
        return sum(np.log(integrate.fixed_quad(density, a, a + 1, row, 12)[0]) for a, *row in rows)

    G = graph((0, 1, {"law": "Weibull(2, c*exp(b*x))"}), (0, 2, {"rate": 0.05}))
    result = fg.fit(G, pd.DataFrame({"from": 0, "to": heads, "low": low, "high": low + 1, "x": x}))
    assert result.loglik == approx(loglik(**result.parameters), rel=1e-9)


@pytest.mark.parametrize("as_gain", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_totals_of_several_moves(as_gain):
    x = np.repeat([-1.0, 0, 2], 12)
    rows = censored(np.random.default_rng(6).gamma(2, 5 * np.exp(x / 2)), 30, x=x)
    G = graph(*((i, i + 1, {"rate": "q*exp(b*x)"}) for i in (0, 1)), source=0, target=2)
    if as_gain:
        G = life(gain="(q*exp(b*x))**2/(s**2 + 2*q*exp(b*x)*s + (q*exp(b*x))**2)")
    result = fg.fit(G, totals=rows)
    best = optimize.minimize(
        lambda p: -loglik_of(stats.gamma(2, scale=np.exp(-p[0] - p[1] * x)), rows), [-1.6, -0.5]
    )
    assert result.loglik == approx(-best.fun, abs=1e-5)
    assert result.parameters == approx({"q": np.exp(best.x[0]), "b": best.x[1]}, rel=1e-3)


def test_between_visits_the_earlier_value_holds():
    generator = np.random.default_rng(7)
    load = generator.integers(-1, 2, 200)

    def step(q, b, mu, x):
        rate = q * np.exp(b * x)
        return linalg.expm(np.array([[-rate, rate], [mu, -mu]]))

    states = [0]
    for x in load[:-1]:
        states.append(int(generator.random() < step(0.3, -0.8, 0.4, x)[states[-1], 1]))

    def loglik(q, b, mu):
        steps = np.array([step(q, b, mu, x) for x in (-1, 0, 1)])
        return np.log(steps[load[:-1] + 1, states[:-1], states[1:]]).sum()

    G = graph((0, 1, {"rate": "q*exp(b*x)"}), (1, 0, {"rate": "mu"}))
    result = fg.fit(
        G, visits=pd.DataFrame({"id": 1, "time": range(200), "state": states, "x": load})
    )
    assert_is_the_maximum(result, loglik)
    assert "took each value to hold from its visit until the next" in " ".join(result.notes)


def test_a_log_takes_one_value_for_each_unit():
    G = life(rate="q*10**((temp - 20.5)/60)")
    log = TWO_HEATS.assign(id=range(6), state="down")
    assert fg.fit(G, log, begin=0, units=6).parameters == approx({"q": 1e-3}, rel=1e-6)
    with pytest.raises(fg.ModelError, match="nothing gives the temp of a unit that is not in"):
        fg.fit(G, log, begin=0, end=2000, units=7)
    with pytest.raises(fg.ModelError, match="row 6: the temp of unit.* is 30 here, but 20.5"):
        fg.fit(G, pd.concat([log, log[:1].assign(time=0, state="up", temp=30)], ignore_index=True))


def test_a_value_that_changes_during_a_stay():
    lives = np.array([6.0, 7, 9, 12])
    rows = [
        {"id": unit, "from": "up", "to": to, "start": start, "stop": stop, "x": x}
        for unit, end in enumerate(lives)
        for to, start, stop, x in ((None, 0, 5, 1), ("down", 5, end, 2))
    ]
    assert fg.fit(life(rate="q*x"), rows).parameters == approx({"q": 4 / (20 + 2 * 14)}, rel=1e-6)
    G = life(law="Weibull(2, c/sqrt(x))")
    with pytest.raises(fg.ModelError, match="row 2 .*carries on a censored stay with other"):
        fg.fit(G, rows)
    cured = [{**row, "start": 0, "entry": row["start"]} for row in rows]
    hazards = 25 + 2 * (lives**2 - 25)
    assert fg.fit(G, cured).parameters == approx({"c": np.sqrt(hazards.mean())}, rel=1e-6)


def test_a_value_may_not_change_under_a_clock_that_runs_on():
    wear = {"law": "Weibull(2, c*x)", "clock": "wear"}
    G = graph((0, 1, {"rate": 1}), (0, 2, wear), (1, 2, wear), source=0, target=2)
    rows = [{"id": 1, "from": i, "to": i + 1, "start": i, "stop": i + 1, "x": 4} for i in (0, 1)]
    with pytest.warns(fg.FitWarning, match="0 -> 2 was never seen"):
        assert fg.fit(G, rows).parameters == approx({"c": 0.5}, rel=1e-5)
    rows[1]["x"] = 5
    with pytest.raises(fg.ModelError, match="row 2 .*x changes here while the clock 'wear' runs"):
        fg.fit(G, rows)


def test_families_are_compared_beside_covariates():
    repairs = np.random.default_rng(8).lognormal(1, 1.2, 80)
    G = life(rate="q*10**((temp - 20.5)/60)")
    G.add_edge("down", "up", law=fg.General("G"))
    down = pd.DataFrame({"from": "down", "to": "up", "time": repairs, "temp": 0})
    stays = pd.concat([TWO_HEATS.assign(**{"from": "up", "to": "down"}), down])
    result = fg.fit(G, stays, families=["Exponential", "LogNormal"])
    expected = {"q": 1e-3, "G_mu": np.log(repairs).mean(), "G_sigma": np.log(repairs).std()}
    assert result.parameters == approx(expected, rel=1e-5)


def test_a_covariate_with_one_value_leaves_a_ridge():
    with pytest.warns(fg.FitWarning, match="cannot tell b and q apart"):
        result = fg.fit(life(rate="q*exp(b*temp)"), totals=TWO_HEATS.assign(temp=40))
    assert result.errors == {"q": np.inf, "b": np.inf}


def test_a_group_with_no_failure_leaves_the_other_groups_rate():
    rows = TWO_HEATS.assign(event=[0, 0, 0, 1, 1, 1])
    with pytest.warns(fg.FitWarning, match="b sits on a boundary"):
        result = fg.fit(life(rate="q*exp(b*temp)"), totals=rows)
    assert fg.first_passage(result.graph.subs({"temp": 80.5})).mean() == approx(100, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "cell", "message"),
    [
        ("q*exp(b*x)", None, "the value of x is missing"),
        ("q*exp(b*x)", "hot", "'hot' is not a plain number"),
        ("q*exp(b*x)", np.inf, "the value of x is infinite"),
        ("q*x**b", -2, r"x = -2, where x\^b needs x above 0"),
        ("q*exp(b/x)", 0, "x = 0, where 1/x has no value"),
        ("q*x", -2, "with x = -2, .* cannot happen"),
    ],
)
def test_a_bad_value_names_its_row(rate, cell, message):
    rows = [{"time": 3, "event": 1, "x": 1}, {"time": 4, "event": 0, "x": cell}]
    with pytest.raises(fg.ModelError, match=f"row 2 .*{message}"):
        fg.fit(life(rate=rate), totals=rows)
