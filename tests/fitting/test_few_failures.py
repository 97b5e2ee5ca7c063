"""Few failures among many survivors, and ridges, against profiles worked out with SciPy."""

import math
import warnings

import numpy as np
import pytest
from histories import one_branch, stays_of
from scipy import optimize, special, stats
from systems import approx

import flowgraph as fg

FALL = stats.chi2.ppf(0.95, 1) / 2
TOTALS = [3, 5, 8, 13, 21, 34, 55]
# Each law with SciPy's, as a function of the shape, at a scale of 1.
FAMILIES = {
    "Weibull": (fg.Weibull("k", "c"), stats.weibull_min),
    "lognormal": (fg.LogNormal("mu", "sigma"), stats.lognorm),
    "gamma": (fg.Gamma("a", "r"), stats.gamma),
}
pytestmark = pytest.mark.filterwarnings("ignore:The data barely determine")


def fitted(family, failures, survivors, end):
    running = {"from": 0, "time": end, "count": survivors}
    return fg.fit(one_branch(law=FAMILIES[family][0]), [*stays_of(0, 1, failures), running])


def profile(family, failures, survivors, end, scale_of):
    """The highest log-likelihood over the shapes, each with the scale `scale_of(law, shape)`."""
    law = FAMILIES[family][1]

    def loss(log_shape):
        shape = np.exp(log_shape)
        with np.errstate(all="ignore"):
            scale = scale_of(law, shape)
            logs = sum(law.logpdf(t, shape, scale=scale) for t in failures)
            logs = logs + survivors * law.logsf(end, shape, scale=scale)
        return np.where(np.isfinite(logs), -logs, 1e300)

    grid = np.linspace(-5, 6, 1000)
    best = grid[loss(grid).argmin()]
    bounds = best - 0.02, best + 0.02
    return -optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8}).fun


def check_limits(family, *data):
    result, early = fitted(family, *data), data[-1] / 3
    scales = {
        ("B10", None): lambda x: lambda law, shape: x / law.ppf(0.1, shape),
        ("cdf", early): lambda x: lambda law, shape: early / law.ppf(x, shape),
    }
    for (measure, t), scale_at in scales.items():
        found = result.interval(measure, t, method="profile")
        falls = [result.loglik - profile(family, *data, scale_at(x)) for x in found]
        assert falls == approx([0, FALL, FALL], abs=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_limits_with_three_failures(family):
    check_limits(family, [20, 150, 400], 3000, 500)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_limits_on_seeded_data(seed):
    generator = np.random.default_rng(seed)
    failures = 1000 * generator.uniform(0.1, 0.95, 1 + seed % 5)
    check_limits(list(FAMILIES)[seed % 3], failures, int(10 ** generator.uniform(1, 3)), 1000)


def test_a_life_far_above_its_estimate():
    result = fitted("Weibull", [200, 400], 100, 500)

    def life(G):
        return fg.first_passage(G).ppf(0.1)

    for measure in ("B10", life):
        assert result.interval(measure, method="profile").high == approx(331_143, rel=1e-4)
    assert result.interval(life) == approx(result.interval("B10"), rel=1e-6)


def test_a_mean_far_above_its_estimate():
    data = [100, 250, 400], 1000, 500
    result = fitted("Weibull", *data)
    high = result.interval("mean", method="profile").high
    top = profile("Weibull", *data, lambda law, k: high / special.gamma(1 + 1 / k))
    assert high == approx(2.019e12, rel=1e-3) and result.loglik - top == approx(FALL, abs=1e-3)


def test_a_maximum_far_from_the_start():
    result = fitted("lognormal", [1, 10, 100], 1000, 1000)
    assert result.parameters == approx({"mu": 46.3826, "sigma": 14.3712}, rel=1e-5)
    for mu in result.interval("mu", method="profile")[1:]:
        top = profile("lognormal", [1, 10, 100], 1000, 1000, lambda *_, mu=mu: math.exp(mu))
        assert result.loglik - top == approx(FALL, abs=1e-3)
    mean = math.exp(result.parameters["mu"] + result.parameters["sigma"] ** 2 / 2)
    assert f"about {mean:.2g}, is an extrapolation" in result.notes[0]


def test_a_limit_beyond_the_floats_is_not_given_in_silence():
    """With one failure among so many, k is about 1/ln(end/failure), and c is end · n^(1/k)."""
    result = fitted("Weibull", [1e-3], 1e6, 1000)
    k = 1 / math.log(1e6)
    assert result.parameters["k"] == approx(k, rel=1e-4)
    assert math.log(result.parameters["c"] / 1000) == approx(math.log(1e6) / k, rel=1e-4)
    with pytest.warns(fg.AccuracyWarning, match="not found accurately for k"):
        assert result.interval("k", method="profile").low == 0
    assert result.interval("c", method="profile").high == math.inf


def test_a_limit_that_the_data_do_not_set():
    """A second cause beside a known rate of 0.04, which nearly explains the data alone."""
    result = fg.fit(one_branch(rate="0.04 + 1/m"), totals=TOTALS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert result.interval("m", method="profile").high == math.inf
        assert result.interval("mean", method="profile").high == approx(25, rel=1e-4)


@pytest.mark.parametrize("method", ["delta", "profile", "bootstrap"])
def test_a_function_keeps_to_its_own_range(method):
    result = fg.fit(one_branch(rate="a"), totals=TOTALS)
    options = {"method": method, "runs": 40}
    chance = result.interval(lambda G: fg.first_passage(G).sf(2), **options)
    assert chance == approx(result.interval("sf", 2, **options), rel=1e-4)
    margin = result.interval(lambda G: fg.first_passage(G).mean() - 19, **options)
    assert margin.low < 0 < margin.estimate
    if method != "delta":
        assert np.add(margin, 19) == approx(result.interval("mean", **options), rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "names"),
    [
        ("q*exp(b*x)", "b, q and x"),
        ("q*exp(b*x*y)", "b, q, x and y"),
        ("a*b + c*d", "a, b, c and d"),
    ],
)
def test_a_bent_ridge_of_several_dimensions(rate, names):
    with pytest.warns(fg.FitWarning, match=f"cannot tell {names} apart"):
        result = fg.fit(one_branch(rate=rate), totals=TOTALS)
    assert set(result.errors.values()) == {math.inf}
    assert result.interval("mean") == approx((139 / 7, 9.46657, 41.6525), rel=1e-4)


def test_a_narrow_ridge_with_a_top_is_identified():
    """The two rates fix a and b, though only through a difference of one part in 20,000."""
    G = one_branch(rate="exp(a + 2000*b)")
    G.add_edge(1, 0, rate="exp(a + 2000.1*b)")
    result = fg.fit(G, stays_of(0, 1, [10] * 50) + stays_of(1, 0, [5] * 50))
    assert result.parameters["b"] == approx(math.log(2) / 0.1, rel=1e-4)
    assert result.errors["b"] == approx(math.sqrt(2 / 50) / 0.1, rel=1e-3)
    assert not result.notes


def test_a_density_that_is_low_at_both_ends_of_the_region():
    result = fitted("Weibull", [200, 400], 100, 500)
    k = np.exp(np.linspace(-2, 2.5, 700))[:, None]
    law = stats.weibull_min(k, scale=500 * np.exp(np.linspace(1.5, 7, 700) / k))
    logliks = law.logpdf(200) + law.logpdf(400) + 100 * law.logsf(500)
    least = law.pdf(1500)[logliks > result.loglik - FALL].min()
    assert 0.7 * least < result.interval("pdf", 1500, method="profile").low <= least


def test_a_life_under_two_modes_is_that_of_the_solved_passage():
    G = one_branch(law=fg.Weibull("k", "c"))
    G.add_edge(0, 1, rate=1e-4)
    result = fg.fit(G, stays_of(0, 1, [200, 300, 350, 400]) + stays_of(0, None, [500] * 9))
    solved = result.interval(lambda G: fg.first_passage(G).ppf(0.01))
    assert result.interval("B1") == approx(solved, rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_ridge_that_rises_without_end_has_no_maximum(family):
    """Two fail before 10 and then none until 1000, which only a shape of 0 could fit."""
    rows = [{"low": 0, "high": 10, "count": 2}, {"low": 1000, "high": math.inf, "count": 500}]
    with pytest.raises(fg.ModelError, match="no maximum"):
        fg.fit(one_branch(law=FAMILIES[family][0]), totals=rows)


def test_a_badly_scaled_ridge_is_found():
    """Only a·b matters, and the lives at each temperature give their own means."""
    rows = [
        {"time": t, "kelvin": k} for k, ts in ((330, (800, 1200)), (350, (150, 250))) for t in ts
    ]
    with pytest.warns(fg.FitWarning, match="cannot tell a and b apart"):
        result = fg.fit(one_branch(rate="exp(b0 - a*b/kelvin)"), totals=rows * 10)
    spread = np.exp(stats.norm.ppf([0.5, 0.025, 0.975]) / math.sqrt(20))
    assert tuple(result.interval("mean", at={"kelvin": 330})) == approx(1000 * spread, rel=1e-3)
