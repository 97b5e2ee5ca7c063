"""A law with a threshold, against SciPy's loc, a fixed time followed by the law, and quadrature."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from systems import approx

import flowgraph as fg
from flowgraph.laws.contract import phases

TIMES = np.array([0, 3, 6.001, 6.5, 9, 20])
slow = pytest.mark.slow


def graph(*branches, **options):
    return fg.FlowGraph(list(branches), source=0, target=1, **options)


def race(first, second):
    return graph((0, 1, {"law": first}), (0, 2, {"law": second}), (2, 1, {"rate": 1}))


@pytest.mark.parametrize("shape", [0.5, 2])
def test_it_is_scipys_law_with_a_loc(shape):
    law, peer = fg.Shifted(fg.Weibull(shape, 12), 6.0), stats.weibull_min(shape, 6, 12)
    for name in ("sf", "cdf", "pdf", "logsf", "logpdf"):
        assert getattr(law, name)(TIMES) == approx(getattr(peer, name)(TIMES))
    assert law.ppf([0, 0.3]) == approx(peer.ppf([0, 0.3]))
    assert [law.mean(), law.var(), law.moment(3)] == approx(
        [peer.mean(), peer.var(), peer.moment(3)]
    )
    assert stats.kstest(law.rvs(2000, 1), peer.cdf).pvalue > 0.01
    assert float(law.sf(fg.t).subs(fg.t, 9)) == approx(peer.sf(9))


def test_a_long_threshold_costs_no_digits_of_the_variance():
    assert fg.Shifted(stats.expon(scale=2), 1e9).var() == approx(4)
    assert fg.Shifted(stats.lomax(1.5), 1).var() == np.inf


def test_a_point_mass_is_not_lost_to_rounding():
    law = fg.Shifted(fg.Deterministic(0.2), 0.1)
    assert (law.cdf(np.nextafter(0.3, 0)), law.cdf(0.3), law.ppf(0.5)) == (0, 1, 0.3)
    with pytest.raises(fg.ModelError, match="tie"):
        fg.first_passage(race(law, fg.Deterministic(0.3))).mean()


def test_it_is_read_saved_and_given_values(tmp_path):
    law = fg.Shifted(fg.Shifted("G", "a"), "b")
    assert law == fg.Shifted("G", "a + b") == pickle.loads(pickle.dumps(law))
    fg.write(graph((0, 1, {"law": law})), tmp_path / "model.toml")
    G = fg.read(tmp_path / "model.toml").subs({"G": "Shifted(Uniform(0, 2), 4)", "a": 1, "b": 2})
    assert fg.first_passage(G).mean() == 8


def test_the_threshold_may_have_a_unit_of_its_own():
    def mean(by):
        return fg.first_passage(graph((0, 1, {"law": fg.Shifted("Erlang(2, 1)", by)}), unit="h"))

    assert mean("30 min").mean() == sp.Rational(5, 2)
    with pytest.raises(fg.ModelError, match="must be a time"):
        mean("2/h")


def test_bad_thresholds_are_refused():
    with pytest.raises(fg.ModelError, match="zero or more"):
        fg.Shifted("Weibull(2, 1)", -1)
    with pytest.raises(fg.ModelError, match="transform of the law G"):
        fg.Shifted("G", "g")


def test_only_a_threshold_of_0_leaves_the_phases():
    assert phases(fg.Shifted(fg.Erlang(2, 1), 1)) is None
    assert phases(fg.Shifted(fg.Erlang(2, 1), 0)) == phases(fg.Erlang(2, 1))


@pytest.mark.parametrize(
    "law",
    [
        pytest.param(fg.Gamma(0.2, 1), marks=slow),
        pytest.param(fg.Exponential(20), marks=slow),
        fg.Mixture([0.3, 0.7], [fg.Deterministic(0), fg.Weibull(0.5, 2)]),
        pytest.param(fg.Triangular(0, 1, 3), marks=slow),
        pytest.param(stats.lomax(2.5), marks=slow),
    ],
    ids=lambda law: type(law).__name__,
)
def test_it_is_a_fixed_time_and_then_the_law(law):
    rest = (2, 1, {"rate": 0.5}), (0, 1, {"rate": 0.1})
    whole = fg.first_passage(graph((0, 2, {"law": fg.Shifted(law, 6)}), *rest))
    steps = (0, 3, {"law": fg.Deterministic(6)}), (3, 2, {"law": law}), (3, 1, {"rate": 0.1})
    apart = fg.first_passage(graph(*steps, *rest))
    assert float(whole.mean()) == approx(float(apart.mean()))
    assert whole.sf(TIMES) == approx(apart.sf(TIMES), rel=1e-8)


def test_a_race_with_a_rate_has_a_closed_form():
    gain = fg.race("Shifted(Erlang(2, mu), d)", running="Exponential(r)")
    values = {"mu": 3, "d": 2, "r": 1, "s": 1}
    assert gain.subs({x: values[x.name] for x in gain.free_symbols}) == sp.exp(-4) * 9 / 25


@pytest.mark.parametrize("d", [0, 1, 5])
def test_a_formula_holds_on_both_sides_of_a_fixed_time(d):
    mean = fg.formula(race("Shifted(Weibull(2, 3), d)", "Deterministic(4)"), "mean")
    sf = stats.weibull_min(2, d, 3).sf
    assert mean.evaluate({"d": d}) == approx(integrate.quad(sf, 0, 4, points=[1])[0] + sf(4))


@pytest.mark.parametrize("d", [0, 1])
def test_exported_code_splits_its_integrals_at_the_threshold(d):
    names = {}
    exec(
        fg.formula(race("Shifted(Weibull(k, 3), d)", "Weibull(2, 4)"), "mean").code("python"), names
    )
    one, other = stats.weibull_min(0.6, d, 3), stats.weibull_min(2, 0, 4)
    expected = integrate.quad(lambda t: one.sf(t) * (other.sf(t) + other.pdf(t)), 0, 40, points=[1])
    assert names["mean"](d=d, k=0.6) == approx(expected[0], rel=1e-7)


def later_of(first, second):
    """`second` starts after a time with the rate 1/4. The passage ends when both are over."""
    x, y = {"law": first, "clock": "x"}, {"law": second, "clock": "y"}
    starts = (0, 2, {"rate": 0.25}), (5, 4, {"rate": 0.25})
    return graph(*starts, (0, 5, x), (2, 4, x), (3, 1, x), (2, 3, y), (4, 1, y))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((0.5, 6, 8), (2, 0, 3)),
        pytest.param((1.12, 6, 8), (0.7, 2, 3), marks=slow),
        pytest.param((2, 0, 12), (1.12, 2, 3), marks=slow),
    ],
)
def test_overlapping_clocks_keep_their_digits_at_the_threshold(first, second):
    T = fg.first_passage(
        later_of(*(fg.Shifted(fg.Weibull(k, c), d) for k, d, c in (first, second)))
    )
    x, y = stats.weibull_min(*first), stats.weibull_min(*second)

    def cdf(t):
        started = integrate.quad(lambda u: y.cdf(u) * np.exp((u - t) / 4) / 4, second[1], t)
        return x.cdf(t) * started[0]

    assert T.solver() == "ages"
    assert T.cdf([6.1, 8.5, 15]) == approx([cdf(6.1), cdf(8.5), cdf(15)], rel=1e-6)


def disks(count, life):
    unit = fg.Unit(life, fg.Shifted(fg.Weibull(2, 12), 6), count=count)
    return fg.system({"disks": unit}, up=f"disks >= {count - 1}", crews=count)


def test_only_the_means_matter_to_disks_with_a_crew_each():
    down = 6 + stats.weibull_min(2, scale=12).mean()
    share = down / (down + stats.weibull_min(1.12, scale=300).mean())
    result = fg.long_run(disks(2, fg.Weibull(1.12, 300)))
    assert (result.solver(), result.unavailability()) == ("insensitive", approx(share**2))


@slow
def test_a_pair_of_disks_fails_as_in_a_simulation():
    T = fg.first_passage(disks(2, fg.Weibull(1.12, 300)))
    times = T.rvs(200_000, 1)
    assert T.mean() == approx(times.mean(), rel=0.01)
    assert T.cdf(1000) == approx((times < 1000).mean(), rel=0.015)


class ThreeParameters(fg.CustomLaw):
    def __init__(self, k, c, g):
        super().__init__(k=k, c=c, g=g)

    def sf_formula(self, time):
        return sp.exp(-((sp.Max(time - self.g, 0) / self.c) ** self.k))


def test_long_decimals_do_not_become_vast_exact_powers():
    k, c, g = 1.59431234567891, 63.8723456789123, 14.87834
    peer = stats.weibull_min(k, g, c)
    for law in (ThreeParameters(k, c, g), fg.Shifted(fg.Weibull(k, c), g)):
        assert law.cdf([10, 14.9, 30]) == approx(peer.cdf([10, 14.9, 30]))
        assert [law.sf(sp.S(30)), law.pdf(sp.S(30))] == approx([peer.sf(30), peer.pdf(30)])
        assert law.mean() == approx(peer.mean())
