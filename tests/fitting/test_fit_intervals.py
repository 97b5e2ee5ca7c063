"""Intervals for measures, against closed forms and a profile worked out with SciPy."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from histories import (
    one_branch,
    replacement_model,
    replacement_stays,
    stays_of,
    wear_model,
    wear_stays,
    weibull,
)
from scipy import integrate, optimize, special, stats
from systems import approx, graph, parallel_pair

import flowgraph as fg
from flowgraph.analysis.measures import MEASURES, Measure, Range
from flowgraph.solvers.base import Task

Z = stats.norm.ppf(0.975)
LIVES = 100 * np.random.default_rng(1).weibull(2.5, 25)


def wald(result, function, scale=np.log, back=np.exp):
    """The delta method for a function of the parameters, in closed form or by SciPy."""
    values = np.array(list(result.parameters.values()))
    steps = np.diag(1e-4 * values)
    rises = [scale(function(*(values + x))) - scale(function(*(values - x))) for x in steps]
    slopes = np.array(rises) / (2e-4 * values)
    return back(
        scale(function(*values))
        + Z * np.sqrt(slopes @ result.covariance @ slopes) * np.array([0, -1, 1])
    )


def repairable():
    G = graph((0, 1, {"rate": "a", "cost": 30}), (1, 0, {"rate": "b"}), source=0, target=1)
    G.nodes[0]["reward"], G.nodes[1]["reward"], G.nodes[0]["cost"] = 1, -19, 2
    return G


@pytest.fixture(scope="module")
def unit():
    """Nine lives with a mean of 100, and four repairs with a mean of 5."""
    return fg.fit(repairable(), stays_of(0, 1, [100] * 9) + stays_of(1, 0, [5] * 4))


@pytest.fixture(scope="module")
def life():
    return fg.fit(one_branch(law=weibull("")), stays_of(0, 1, LIVES))


def test_each_scale(unit):
    assert unit.interval("mean") == approx(100 * np.exp(Z / 3 * np.array([0, -1, 1])), rel=1e-5)
    spread = Z * math.sqrt(1 / 9 + 1 / 4) * np.array([0, -1, 1])
    assert unit.interval("availability") == approx(special.expit(math.log(20) + spread), rel=1e-5)
    profit = wald(unit, lambda a, b: (b - 19 * a) / (a + b), lambda x: x, lambda x: x)
    assert profit[1] < 0 < profit[0]
    assert unit.interval("reward_rate") == approx(profit, rel=1e-4)
    assert unit.interval("mean", level=0.5).high == approx(100 * math.exp(0.67449 / 3), rel=1e-5)


@pytest.mark.parametrize("name", MEASURES)
def test_every_measure(unit, name):
    t = 40 if MEASURES[name].task is Task.CURVES else None
    estimate, low, high = unit.interval(name, t)
    (expected,) = fg.sweep(
        repairable(), {x: [v] for x, v in unit.parameters.items()}, name, t=t
    ).values.ravel()
    assert estimate == approx(expected, rel=1e-9)
    assert low < estimate < high or (name, low, high) == ("probability", 1, 1)


@pytest.mark.parametrize("method", ["delta", "profile", "bootstrap"])
def test_a_new_probability_measure_keeps_its_interval_within_0_and_1(life, method, monkeypatch):
    def either_works(solved):
        return 1 - solved.passage.cdf(solved.t) ** 2

    measure = Measure("reliability of a pair", either_works, Task.CURVES, Range.PROBABILITY)
    monkeypatch.setitem(MEASURES, "pair_sf", measure)
    estimate, low, high = life.interval("pair_sf", [30, 100], method=method, runs=40)
    assert estimate == approx(1 - fg.first_passage(life.graph).cdf([30, 100]) ** 2)
    assert ((low > 0) & (low < estimate) & (estimate < high) & (high < 1)).all()


def test_a_new_measure_takes_its_scale_from_its_range(unit, monkeypatch):
    def interval(name, value, range):
        monkeypatch.setitem(MEASURES, name, Measure(name, value, Task.LONG_RUN, range))
        return unit.interval(name)

    def share_up(solved):
        return solved.long_run.availability()

    assert interval("up", share_up, Range.POSITIVE).high > 1
    assert interval("up", share_up, Range.PROBABILITY) == approx(unit.interval("availability"))
    assert interval("rounded", lambda solved: 1 + 1e-15, Range.PROBABILITY) == (1, 1, 1)
    # The graph has a negative reward, but a word in the name must not make the scale linear.
    assert interval("reward_share", share_up, Range.PROBABILITY).high < 1
    margin = interval("margin", lambda solved: share_up(solved) - 0.95, Range.REAL)
    assert margin.low < 0 < margin.estimate
    with pytest.raises(TypeError, match="range"):
        Measure("no range", share_up, Task.LONG_RUN)


def test_a_profile_search_that_falls_short_warns(life, monkeypatch):
    monkeypatch.setattr("flowgraph.fitting.intervals.profile._MAX_STAGES", 0)
    with pytest.warns(fg.AccuracyWarning, match="profile limit was not found accurately"):
        life.interval("sf", 20, method="profile")


def test_a_probability_near_one_keeps_its_digits(unit):
    early = unit.interval("cdf", 1e-12)
    assert early == approx(1e-14 * np.exp(Z / 3 * np.array([0, -1, 1])), rel=1e-5)
    assert 1 - unit.interval("sf", 1e-7).low == approx(1e-9 * math.exp(Z / 3), rel=1e-5)


def test_a_band_through_two_stages():
    result, times = fg.fit(wear_model(), wear_stays(80, np.random.default_rng(2))), [0, 0.2, 5, 60]

    def reliability(t, k12, c12, k13, c13, k23, c23):
        def still_new(x):
            return math.exp(-((x / c12) ** k12) - (x / c13) ** k13)

        def worn(x):
            return k12 / x * (x / c12) ** k12 * still_new(x) * math.exp(-(((t - x) / c23) ** k23))

        return still_new(t) + integrate.quad(worn, 0, t, epsabs=0, epsrel=1e-11)[0]

    with pytest.warns(fg.FitWarning, match="delta method is unreliable"):
        band = np.array(result.interval("sf", times))
    assert band[:, 0].tolist() == [1, 1, 1]
    for t, found in zip(times[1:], band.T[1:], strict=True):
        expected = wald(result, lambda *x, t=t: reliability(t, *x), special.logit, lambda x: x)
        assert special.logit(found) == approx(expected, abs=2e-3)


def test_the_profile_likelihood(life):
    def loglik(k, mean):
        return stats.weibull_min.logpdf(LIVES, k, scale=mean / special.gamma(1 + 1 / k)).sum()

    def fall(mean):
        return life.loglik + optimize.minimize_scalar(lambda k: -loglik(k, mean), bounds=(1, 6)).fun

    _, low, high = life.interval("mean", method="profile")
    assert low < high
    assert [fall(low), fall(high)] == approx([Z**2 / 2] * 2, abs=1e-3)


def test_the_bootstrap_of_a_mean():
    times = np.random.default_rng(3).exponential(10, 40)
    result = fg.fit(one_branch(rate="a"), stays_of(0, 1, times))
    theirs = stats.bootstrap([times], np.mean, method="percentile", rng=0).confidence_interval
    assert result.interval("mean", method="bootstrap", runs=400)[1:] == approx(
        tuple(theirs), rel=0.05
    )


def test_the_bootstrap_draws_whole_units():
    """Each unit repeats one time 25 times, so the rows alone would give a fifth of the width."""
    times = np.random.default_rng(4).exponential(10, 40)
    stays = {
        "id": np.repeat(range(40), 25),
        "time": np.repeat(times, 25),
        "from": [0] * 1000,
        "to": [1] * 1000,
    }
    _, low, high = fg.fit(one_branch(rate="a"), stays).interval(
        "mean", method="bootstrap", runs=200
    )
    assert high - low == approx(2 * Z * times.std() / math.sqrt(40), rel=0.25)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_seed_gives_the_same_on_any_executor(life, kind):
    options = {"method": "bootstrap", "runs": 45, "seed": 7}
    here = life.interval("sf", 50, **options)
    assert here != life.interval("sf", 50, **options | {"seed": 8})
    with kind(2) as executor:
        assert life.interval("sf", 50, executor=executor, **options) == here
        own = life.interval(lambda G: fg.first_passage(G).sf(50), executor=executor, **options)
    assert own == approx(here)


def test_a_fit_can_be_pickled(life):
    assert pickle.loads(pickle.dumps(life)).interval("mean") == life.interval("mean")


def test_another_graph_with_the_same_symbols(unit):
    pair = parallel_pair(fg.Exponential("b"), "a")
    pair.graph["parameters"] = {"a": 123}
    assert unit.interval("mean", graph=pair) == approx(
        wald(unit, lambda a, b: (3 * a + b) / (2 * a**2)), rel=1e-4
    )
    with pytest.raises(fg.ModelError, match="none of the fitted parameters"):
        unit.interval("mean", graph=unit.graph)


def best_age(k, c):
    """Where the cost per unit of time is level. Each replacement takes 1 on average."""

    def slope(age):
        failed = stats.weibull_min(k, scale=c)
        length = 1 + c * special.gamma(1 + 1 / k) * special.gammainc(1 / k, (age / c) ** k)
        return 900 * failed.pdf(age) * length - (100 + 900 * failed.cdf(age)) * failed.sf(age)

    return optimize.brentq(slope, 5, 150, xtol=1e-12)


@pytest.mark.parametrize("where", ["its own graph", "another graph"])
def test_the_best_age(life, where):
    result, options = life, {"graph": replacement_model()}
    if where == "its own graph":
        result = fg.fit(replacement_model(parameters={"age": 120}), replacement_stays(LIVES, 120))
        options = {}
    found = result.best("age", (5, 300), "cost_rate", **options)
    assert found == approx(wald(result, best_age), rel=1e-3)


def test_a_fitted_parameter_has_no_best_value(life):
    with pytest.raises(fg.ModelError, match="k is a fitted parameter"):
        life.best("k")


def test_a_best_age_of_never():
    result = fg.fit(one_branch(law=weibull("")), stays_of(0, 1, [1, 5, 40, 300, 2000]))
    with pytest.warns(fg.FitWarning, match="upper bound"):
        assert result.best("age", (5, 900), "cost_rate", graph=replacement_model()) == (900, 5, 900)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["maen"], {}, "Did you mean 'mean'"),
        (["sf"], {}, "needs t"),
        (["a", 3], {}, "takes no t"),
        (["mean"], {"graph": "pair.toml"}, "read a file with fg.read"),
        (["mean"], {"level": 95}, "such as 0.95"),
        (["mean"], {"method": "wald"}, "one of delta"),
        (["mean"], {"method": "bootstrap", "runs": 10}, "runs"),
    ],
)
def test_refusals(unit, arguments, options, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        unit.interval(*arguments, **options)
