"""What a fit says of itself: ties, boundaries, branches never seen, and the choice of families."""

import math

import numpy as np
import pytest
from histories import one_branch, stays_of, weibull
from scipy import stats
from systems import approx, graph

import flowgraph as fg


def doubtful(G, *messages, **data):
    """A fit that warns of just these things, and prints them."""
    with pytest.warns(fg.FitWarning) as caught:
        result = fg.fit(G, **data)
    assert len(caught) == len(messages), [str(x.message) for x in caught]
    for warning, message in zip(caught, messages, strict=True):
        assert message in str(warning.message)
        assert message in " ".join(str(result).split())
    return result


@pytest.mark.parametrize("count", [4, 10**6])
@pytest.mark.parametrize("rate", ["a + b", "a*b"])
def test_parameters_that_only_count_together(rate, count):
    stays = [row | {"count": count} for row in stays_of(0, 1, [2, 8])]
    result = doubtful(one_branch(rate=rate), "cannot tell a and b apart", stays=stays)
    assert result.errors == {"a": math.inf, "b": math.inf}
    factor = math.exp(1.959964 / math.sqrt(2 * count))
    assert result.interval("mean") == approx((5, 5 / factor, 5 * factor), rel=1e-5)
    with pytest.warns(fg.FitWarning, match="do not determine a"):
        assert result.interval("a")[1:] == (0, math.inf)


def test_a_narrow_law_is_still_identified():
    times = np.random.default_rng(1).gamma(1e5, size=30)
    result = fg.fit(one_branch(law=fg.Gamma("a", "b")), stays_of(0, 1, times))
    assert result.notes == []
    assert result.errors["a"] / result.parameters["a"] == approx(math.sqrt(2 / 30), rel=0.02)


IN_SERIES = graph((0, 1, {"rate": "a"}), (1, 2, {"rate": "b"}), source=0, target=2)


def test_two_sets_of_rates_tie():
    times = np.random.default_rng(2).exponential([1, 10], (300, 2)).sum(axis=1)
    result = doubtful(IN_SERIES, "two sets of values", totals=times)
    assert result.interval("mean").estimate == approx(times.mean(), rel=1e-5)
    first = result.interval(lambda G: fg.first_passage(G, 0, 1).mean())
    assert first.low < 1 < 9 < first.high
    assert result.interval("a").low < 0.11 < 0.9 < result.interval("a").high
    for a, b in ((1, 0.1), (0.1, 1)):
        chosen = doubtful(IN_SERIES, "two sets of values", totals=times, start={"a": a, "b": b})
        assert (chosen.parameters["a"] > chosen.parameters["b"]) == (a > b)


def test_the_maximum_at_equal_rates():
    times = np.random.default_rng(3).gamma(3, size=50)
    result = doubtful(IN_SERIES, "cannot tell a and b apart", totals=times)
    assert result.parameters == approx(dict.fromkeys("ab", 2 / times.mean()), rel=1e-4)
    assert result.loglik == approx(
        stats.gamma(2, scale=times.mean() / 2).logpdf(times).sum(), abs=1e-6
    )


def test_no_failure_at_all():
    stays = stays_of(0, None, [100] * 10)
    messages = "0 -> 1 was never seen, in 10 stays", "a sits on a boundary, at 0"
    result = doubtful(one_branch(rate="a"), *messages, stays=stays)
    assert result.parameters == {"a": 0} and math.isnan(result.errors["a"])
    assert result.interval("a").high == approx(-math.log(0.05) / 1000, rel=1e-3)
    assert result.interval("mean") == approx((math.inf, 333.81, math.inf), rel=1e-3)
    assert result.interval("sf", 100) == approx((1, 0.05**0.1, 1), rel=1e-3)
    assert result.interval("a", method="profile").high == approx(1.92073 / 1000, rel=1e-3)
    assert result.interval("a", method="bootstrap", runs=40).high == result.interval("a").high


def test_a_branch_never_seen_widens_the_intervals():
    G = graph((0, 1, {"rate": "a"}), (0, 2, {"law": weibull("")}), source=0, target=1)
    messages = "0 -> 2 was never seen", "cannot tell k", "c sits on a boundary, at infinity"
    result = doubtful(G, *messages, stays=stays_of(0, 1, [5] * 40))
    assert result.parameters == approx({"a": 0.2, "k": 1, "c": math.inf})
    assert result.interval("probability") == approx((1, 40 / (40 - math.log(0.05)), 1), rel=1e-4)


def test_the_law_of_a_branch_never_chosen_leaves_the_mean_open():
    G = graph(
        (0, 1, {"prob": "p", "law": fg.Exponential(1)}),
        (0, 2, {"prob": "1 - p", "law": fg.Exponential("b")}),
        source=0,
        target=[1, 2],
    )
    messages = "never seen", "p sits on a boundary, at 1", "cannot tell b"
    result = doubtful(G, *messages, stays=stays_of(0, 1, [1] * 20))
    assert result.interval("p") == approx((1, 0.05 ** (1 / 20), 1), rel=1e-4)
    assert result.interval("mean").high == math.inf


def test_the_ends_of_a_law():
    stays = stays_of(0, 1, [3, 4, 8.5, 9])
    result = doubtful(one_branch(law=fg.Uniform("a", "b")), "at 3,", "at 9,", stays=stays)
    assert result.parameters == approx({"a": 3, "b": 9})
    assert result.loglik == approx(-4 * math.log(6))
    assert result.interval("b") == approx((9, 9, 3 + 6 / 0.05 ** (1 / 4)), rel=1e-3)


def test_a_likelihood_with_kinks():
    stays = stays_of(0, 1, np.random.default_rng(4).triangular(3, 4, 9, 100))
    result = doubtful(one_branch(law=fg.Triangular(3, "m", 9)), "smooth maximum", stays=stays)
    assert 0.1 < result.errors["m"] < 0.5


@pytest.mark.parametrize("law", [weibull(""), fg.LogNormal("a", "b"), fg.Gamma("a", "b")], ids=repr)
def test_one_time_has_no_maximum(law):
    with pytest.raises(fg.ModelError, match="no maximum.*too few different times"):
        fg.fit(one_branch(law=law), stays_of(0, 1, [7, 7]))


def test_a_state_with_no_stays_keeps_its_symbols():
    G = graph((0, 1, {"rate": "a"}), (1, 0, {"rate": "mu", "cost": "fee"}), source=0, target=1)
    result = doubtful(G, "nothing about fee and mu", stays=stays_of(0, 1, [2, 8]))
    assert math.isnan(result.parameters["mu"]) and result.aic == approx(2 - 2 * result.loglik)
    assert result.graph[1][0][0]["rate"] == "mu"
    assert result.interval("mean").estimate == approx(5)
    with pytest.raises(fg.ModelError, match="availability depends on mu"):
        result.interval("availability")


def test_a_mean_that_extrapolates_is_noted():
    times = np.random.default_rng(5).lognormal(0, 3.5, 30)
    result = fg.fit(one_branch(law=fg.LogNormal("mu", "sigma")), stays_of(0, 1, times))
    mean = float(f"{math.exp(np.log(times).mean() + np.log(times).var() / 2):.2g}")
    assert [x for x in result.notes if f"about {mean:g}, is an extrapolation" in x]


def test_families_are_chosen_by_aic():
    rng = np.random.default_rng(6)
    lives, repairs = 100 * rng.weibull(4, 150), rng.lognormal(0, 1.5, 150)
    G = graph(
        (0, 1, {"law": fg.General("F")}), (1, 0, {"law": fg.General("G")}), source=0, target=1
    )
    stays = stays_of(0, 1, lives) + stays_of(1, 0, repairs)
    result = fg.fit(G, stays)
    assert list(result.parameters) == ["F_shape", "F_scale", "G_mu", "G_sigma"]
    assert result.laws["G"] == result.graph[1][0][0]["law"]
    assert result.laws["G"].mean() == approx(
        math.exp(np.log(repairs).mean() + np.log(repairs).var() / 2), rel=1e-5
    )
    peers = {
        "Exponential": stats.expon,
        "Weibull": stats.weibull_min,
        "Gamma": stats.gamma,
        "LogNormal": stats.lognorm,
    }
    aics = {}
    for name, family in peers.items():
        values = family.fit(lives, floc=0)
        aics[name] = 2 * (len(values) - 1) - 2 * family.logpdf(lives, *values).sum()
    expected = {name: result.aic + aic - aics["Weibull"] for name, aic in aics.items()}
    assert result.comparison["F"] == approx(expected, abs=1e-4)
    assert f"Gamma {expected['Gamma']:.2f} +{aics['Gamma'] - aics['Weibull']:.2f}" in " ".join(
        str(result).split()
    )
    narrowed = fg.fit(G, stays, families={"F": ["gamma", "Exponential"]})
    assert [type(law) for law in narrowed.laws.values()] == [fg.Gamma, fg.LogNormal]


def test_a_family_with_no_maximum_loses():
    result = fg.fit(one_branch(law=fg.General("G")), stays_of(0, 1, [4]))
    assert result.parameters == approx({"G_rate": 0.25})
    assert "Weibull - no maximum" in " ".join(str(result).split())


@pytest.mark.parametrize("scrap", [{"rate": "z"}, {"rate": "1/z"}, {"law": weibull("")}], ids=str)
def test_measures_are_taken_on_the_boundary_itself(scrap):
    """Any rate at all into a dead end would make the mean infinite."""
    G = graph((0, 1, {"rate": "a"}), (1, 0, {"rate": "b"}), (0, 2, scrap), source=0, target=1)
    with pytest.warns(fg.FitWarning):
        result = fg.fit(G, stays_of(0, 1, [100] * 16) + stays_of(1, 0, [10] * 16))
    assert fg.first_passage(result.graph).mean() == approx(100)
    assert result.interval("mean") == approx(
        (100, 100 / math.exp(1.959964 / 4), math.inf), rel=1e-4
    )
    assert result.interval("mean", method="profile").high == math.inf
    assert result.interval("availability").estimate == approx(10 / 11)
    assert result.interval("probability", target=2) == (0, 0, 1)
    page = fg.report(result)._repr_html_()
    assert "0.909091" in page and "0.909090" in page


def test_a_very_narrow_gamma_law_has_its_maximum():
    times = np.random.default_rng(7).normal(1000, 0.5, 30)
    result = fg.fit(one_branch(law=fg.Gamma("a", "b")), stays_of(0, 1, times))
    assert result.parameters["a"] == approx(times.mean() ** 2 / times.var(), rel=2e-3)
