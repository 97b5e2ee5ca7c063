"""Fits of a threshold, against separate SciPy likelihoods."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats
from systems import approx

import flowgraph as fg

WEIBULL, LOGNORMAL = "Shifted(Weibull(k, c), g)", "Shifted(LogNormal(mu, sigma), g)"


class ThreeParameters(fg.CustomLaw):
    def __init__(self, k, c, g):
        super().__init__(k=k, c=c, g=g)

    def sf_formula(self, time):
        return sp.exp(-((sp.Max(time - self.g, 0) / self.c) ** self.k))


def life(law):
    return fg.FlowGraph([(0, 1, {"law": law})], source=0, target=1)


def failures(times):
    return {"time": times, "event": np.ones(len(times), int)}


def lives(shape, threshold, count, seed=1):
    return stats.weibull_min(shape, threshold, 10).rvs(count, random_state=seed)


def assert_is_the_maximum(fit, loglik, **start):
    options = {"xatol": 1e-7, "fatol": 1e-9}
    best = optimize.minimize(
        lambda x: -loglik(*x), list(start.values()), method="Nelder-Mead", options=options
    )
    assert fit.loglik == approx(-best.fun, abs=1e-5)
    assert [fit.parameters[name] for name in start] == approx(best.x, rel=1e-3)


@pytest.mark.parametrize("law", [WEIBULL, ThreeParameters("k", "c", "g")], ids=str)
def test_a_three_parameter_weibull_has_its_local_maximum(law):
    times = lives(1.8, 5, 60)
    fit = fg.fit(life(law), totals=failures(times))
    logpdf = stats.weibull_min.logpdf
    assert_is_the_maximum(fit, lambda k, c, g: logpdf(times, k, g, c).sum(), k=2, c=10, g=4)
    assert "local maximum" in " ".join(str(fit).split())
    k, c, g = (fit.parameters[name] for name in "kcg")
    assert fg.first_passage(fit.graph).mean() == approx(stats.weibull_min.mean(k, g, c))
    limits = fit.interval("g")
    assert 0 <= limits.low < g < limits.high <= times.min()


def test_a_delta_interval_before_the_threshold_is_not_taken_for_certainty():
    fit = fg.fit(life(WEIBULL), totals=failures(lives(1.8, 5, 60)))
    early = 0.98 * fit.parameters["g"]
    with pytest.warns(fg.FitWarning, match="no width before the fitted threshold"):
        assert fit.interval("sf", t=early).low == 1
    assert fit.interval("sf", t=early, method="profile").low < 0.9999


@pytest.mark.parametrize("threshold", [0.3, 1000])
def test_a_lognormal_has_one_however_long_its_threshold(threshold):
    times = stats.lognorm(1.5, threshold).rvs(100, random_state=2)
    fit = fg.fit(life(LOGNORMAL), totals=failures(times))

    def loglik(sigma, g):
        return stats.lognorm.logpdf(times, sigma, g, stats.gmean(abs(times - g))).sum()

    assert_is_the_maximum(fit, loglik, sigma=1.5, g=threshold)
    assert "local maximum" in " ".join(str(fit).split())


def test_censored_times_may_lie_below_it_and_entries_on_either_side():
    times, generator = lives(2, 5, 150), np.random.default_rng(3)
    entry, end = generator.uniform(0, 8, 150), generator.uniform(1, 40, 150)
    seen = entry < np.minimum(times, end)
    ended, times, entry = (times < end)[seen], np.minimum(times, end)[seen], entry[seen]
    stays = {"from": 0 * ended, "to": np.where(ended, 1, None), "time": times, "entry": entry}
    fit = fg.fit(life(WEIBULL), stays)

    def loglik(k, c, g):
        law = stats.weibull_min(k, g, c)
        return np.where(ended, law.logpdf(times), law.logsf(times)).sum() - law.logsf(entry).sum()

    assert_is_the_maximum(fit, loglik, k=2, c=10, g=4)
    assert times.min() < fit.parameters["g"]


def test_a_covariate_may_stretch_the_law_after_it():
    x = np.random.default_rng(4).uniform(0, 1, 100)
    times = 5 + np.exp(x) * lives(2, 0, 100)
    fit = fg.fit(life("Shifted(Weibull(k, c*exp(b*x)), g)"), totals=failures(times) | {"x": x})

    def loglik(k, c, b, g):
        return stats.weibull_min.logpdf(times, k, g, c * np.exp(b * x)).sum()

    assert_is_the_maximum(fit, loglik, k=2, c=10, b=1, g=4)


@pytest.mark.filterwarnings("ignore:The search for")  # rounded times give the likelihood cusps
def test_with_no_local_maximum_the_error_has_cures_that_work():
    times = lives(0.6, 5, 60)
    with pytest.raises(fg.ModelError, match=f"threshold g nears the time {times.min():.6g}"):
        fg.fit(life(WEIBULL), totals=failures(times))
    fit = fg.fit(life(WEIBULL).subs({"g": 5}), totals=failures(times))
    assert fit.parameters["k"] == approx(stats.weibull_min.fit(times, floc=5)[0], rel=1e-3)
    low = np.floor(times)
    fit = fg.fit(life(WEIBULL), totals={"low": low, "high": low + 1})

    def loglik(k, c, g):
        law = stats.weibull_min(k, g, c)
        return np.log(law.sf(low) - law.sf(low + 1)).sum()

    assert_is_the_maximum(fit, loglik, k=0.6, c=10, g=5.1)


def test_a_threshold_of_0_is_a_boundary():
    times = lives(12, -3, 200)
    with pytest.warns(fg.FitWarning, match="g sits on a boundary, at 0"):
        fit = fg.fit(life(WEIBULL), totals=failures(times))
    assert fit.parameters["k"] == approx(stats.weibull_min.fit(times, floc=0)[0], rel=1e-3)


def test_an_exponential_law_starts_at_the_shortest_time():
    times = lives(1, 5, 40)
    with pytest.warns(fg.FitWarning, match="g sits on a boundary"):
        fit = fg.fit(life("Shifted(Exponential(r), g)"), totals=failures(times))
    assert fit.parameters == approx({"g": times.min(), "r": 1 / (times - times.min()).mean()}, 1e-4)
    assert "without end" not in " ".join(str(fit).split())


@pytest.mark.slow
def test_a_threshold_is_found_in_the_totals_of_two_stages():
    times = stats.gamma(3, 5, 2).rvs(60, random_state=5)
    G = fg.FlowGraph(source=0, target=2)
    G.add_edge(0, 1, law="Shifted(Gamma(2, r), g)")
    G.add_edge(1, 2, rate="r")
    fit = fg.fit(G, totals=failures(times))
    assert_is_the_maximum(
        fit, lambda r, g: stats.gamma.logpdf(times, 3, g, 1 / r).sum(), r=0.5, g=4
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowgraph.FitWarning")  # some resamples have no maximum
def test_the_bootstrap_keeps_it_below_the_shortest_time():
    times = lives(1.8, 5, 60)
    limits = fg.fit(life(WEIBULL), totals=failures(times)).interval(
        "g", method="bootstrap", runs=100
    )
    assert 0 < limits.low < limits.estimate < limits.high
    assert limits.high == approx(times.min())
