"""Curves in time against closed forms."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from systems import approx, graph, parallel_pair, same

import flowgraph as fg

t = fg.t
lam, mu = sp.symbols("lambda mu")


def series(*laws):
    G = graph(*((i, i + 1, {"law": law}) for i, law in enumerate(laws)))
    return fg.first_passage(G, 0, len(laws))


def from_gain(gain):
    return fg.first_passage(graph((0, 1, {"gain": gain})), 0, 1)


def test_closed_forms_with_repeated_and_complex_poles():
    assert same(series(*[fg.Exponential(lam)] * 3).sf(t), fg.Erlang(3, lam).sf(t))
    assert same(from_gain("2/(s + 1)/((s + 1)^2 + 1)").pdf(t), 2 * sp.exp(-t) * (1 - sp.cos(t)))
    with pytest.warns(UserWarning, match="below zero"):
        density = from_gain("4/((s + 1)^2 + 1)^2").pdf(t)
    assert same(density, 2 * sp.exp(-t) * (sp.sin(t) - t * sp.cos(t)))
    assert from_gain("exp(-2*s)/(s + 1)").cdf(t).subs(t, 3) == 1 - sp.exp(-1)


@pytest.mark.parametrize(
    "repair", [fg.Exponential(mu), fg.Erlang(2, mu), fg.Erlang(4, mu)], ids=repr
)
def test_closed_forms_agree_with_numbers(repair):
    T = fg.first_passage(parallel_pair(repair))
    numeric = T.subs({"lambda": 0.5, "mu": 3})
    exact = T.subs({"lambda": "1/2", "mu": 3})
    formulas = [numeric.sf(t), exact.sf(t)]
    if repair.shape < 3:
        formulas.append(T.sf(t).subs({lam: sp.S.Half, mu: 3}))
    for formula in formulas:
        assert complex(formula.subs(t, 2).evalf()) == approx(numeric.sf(2), abs=1e-12)
    assert float(numeric.hazard(t).subs(t, 2)) == approx(numeric.hazard(2), rel=1e-10)


def test_no_closed_form_says_so():
    for repair in ("Weibull(2, 3)", "Deterministic(2)"):
        with pytest.raises(fg.FlowGraphError, match="closed.form.*pass numbers"):
            fg.first_passage(parallel_pair(repair, 1)).sf(t)


@pytest.mark.parametrize(
    "law",
    [
        fg.Weibull(0.5, 2),
        fg.Weibull(8, 2),
        fg.LogNormal(0, 2),
        fg.LogNormal(1, 0.02),
        fg.Gompertz(0.1),
    ],
    ids=repr,
)
def test_inversion_gives_back_a_smooth_law(law):
    T, times = (
        series(fg.Deterministic(0), law),
        law.ppf([1e-13, 1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6]),
    )
    assert T.cdf(times) == approx(law.cdf(times), rel=1e-7)
    assert T.sf(times) == approx(law.sf(times), abs=1e-10)
    assert T.pdf(times[2:]) == approx(law.pdf(times[2:]), rel=1e-8, abs=1e-9)
    assert T.ppf([0.3, 0.9]) == approx(law.ppf([0.3, 0.9]), rel=1e-8)


def beside(*points):
    offsets = np.array([-0.3, -1e-3, -1e-9, 0, 1e-9, 1e-3, 0.3])
    return (np.array(points)[:, None] + offsets).ravel()


def test_a_delay():
    times = np.append(beside(2), [0, 1.5, 3, 40])
    for T in (from_gain("exp(-2*s)/(s + 1)"), series(fg.Deterministic(2), fg.Exponential(1))):
        assert T.cdf(times) == approx(stats.expon(2).cdf(times), abs=1e-9)
        assert T.pdf(times) == approx(stats.expon(2).pdf(times), abs=1e-7)
        assert T.cdf([0, 1.5, 2]).tolist() == [0, 0, 0]
    rough = fg.Weibull(0.5, 1)
    assert series(fg.Deterministic(2), rough).cdf(times) == approx(rough.cdf(times - 2), abs=1e-6)


def test_kinks_of_uniform_times():
    times = beside(1, 2, 3)
    for T in (series(*[fg.Uniform(0, 1)] * 3), from_gain("((1 - exp(-s))/s)^3")):
        assert T.cdf(times) == approx(stats.irwinhall(3).cdf(times), abs=1e-9)
        assert T.pdf(times) == approx(stats.irwinhall(3).pdf(times), abs=1e-7)


@pytest.mark.slow
def test_a_jump_where_a_fixed_clock_wins():
    life = fg.Weibull(2, 3)
    T = fg.first_passage(graph((0, 1, {"law": life}), (0, 1, {"law": fg.Deterministic(2)})), 0, 1)
    times = beside(2)
    assert T.sf(times) == approx(life.sf(times) * (times < 2), abs=1e-9)
    assert T.pdf(times) == approx(life.pdf(times) * (times < 2), abs=1e-6)
    assert T.ppf([0.2, 0.5, 0.99]) == approx([life.ppf(0.2), 2, 2], rel=1e-9)


@pytest.mark.parametrize("stop", [0.3, 0.002])
def test_a_staircase_of_jumps(stop):
    step = fg.Deterministic(0.1)
    G = graph((0, 0, {"prob": 1 - stop, "law": step}), (0, 1, {"prob": stop, "law": step}))
    counts = np.array([1, 3, 3.5, 40, 499.999, 500])
    expected = (1 - stop) ** np.floor(counts)
    assert fg.first_passage(G, 0, 1).sf(counts / 10) == approx(expected, abs=1e-8)
    gain = f"{stop}*exp(-s/10)/(1 - (1 - {stop})*exp(-s/10))"
    assert from_gain(gain).sf(counts[:4] / 10) == approx(expected[:4], abs=1e-8)


def test_evenly_spaced_jumps_are_not_taken_for_a_smooth_rise():
    coins = [fg.Empirical([1, 2])] * 60
    assert series(*coins).cdf([90, 90.5]) == approx(stats.binom.cdf(30, 60, 0.5), abs=1e-8)
    law = fg.Empirical(np.arange(1, 301) / 10)
    assert series(fg.Deterministic(0), law).cdf([15, 15.09]) == approx(0.5, abs=1e-8)
    blurred = series(fg.Empirical(np.arange(1, 41)), fg.Exponential(1000))
    assert blurred.cdf([30.1, 30.9]) == approx(0.75, abs=1e-8)


def test_periodic_renewal_of_a_wearing_unit():
    life = fg.Weibull(2, 10)
    G = graph((0, 0, {"law": fg.Deterministic(1)}), (0, 1, {"law": life}))
    times = np.append(beside(1, 7), [60.5, 200.25])
    cycles, age = np.divmod(times, 1)
    assert fg.first_passage(G, 0, 1).sf(times) == approx(
        life.sf(1) ** cycles * life.sf(age), abs=1e-8
    )


def test_a_nearly_periodic_cycle():
    law = fg.Gamma(40_000, 40_000)
    G = graph((0, 0, {"prob": 0.99, "law": law}), (0, 1, {"prob": 0.01, "law": law}))
    counts = np.arange(1, 400)
    for time in (100.2, 150.0):
        expected = 0.01 * 0.99 ** (counts - 1) @ stats.gamma.cdf(time * 40_000, counts * 40_000)
        assert fg.first_passage(G, 0, 1).cdf(time) == approx(expected, abs=1e-8)


@pytest.mark.parametrize("delay", [0, sp.Rational(1, 100), sp.Rational(1, 2)])
def test_a_nearly_periodic_cycle_inside_one_gain(delay):
    cycle = sp.exp(-fg.s * delay) * (120 / (fg.s + 120)) ** 120
    counts, time = np.arange(1, 400), 45.25
    passes = stats.gamma.cdf((time - counts * float(delay)) * 120, counts * 120)
    expected = 0.01 * 0.99 ** (counts - 1) @ passes
    assert from_gain(cycle / (100 - 99 * cycle)).cdf(time) == approx(expected, abs=1e-10)


def test_a_nearly_periodic_quadrature_inside_one_gain():
    law = fg.Weibull(60, 1)
    G = graph((0, 0, {"prob": 0.99, "law": law}), (0, 1, {"prob": 0.01, "law": law}))
    folded = from_gain(law.lst(fg.s) / (100 - 99 * law.lst(fg.s)))
    assert folded.cdf(90.25) == approx(fg.first_passage(G, 0, 1).cdf(90.25), abs=1e-10)


def test_a_density_that_oscillates():
    T = from_gain("(1/(s + 1) - (s + 1)/((s + 1)^2 + 1000^2))/2")
    assert T.pdf(2.5) == approx(math.exp(-2.5) * (1 - math.cos(2500)) / 2, abs=1e-10)


@pytest.mark.slow
def test_a_nearly_periodic_cycle_of_many_states():
    law, size = fg.Gamma(120, 120), 510
    G = graph(*((i, (i + 1) % size, {"prob": 0.99, "law": law}) for i in range(size)))
    G.add_edges_from((i, "down", {"prob": 0.01, "law": law}) for i in range(size))
    counts = np.arange(1, 400)
    expected = 0.01 * 0.99 ** (counts - 1) @ stats.gamma.cdf(45.25 * 120, counts * 120)
    assert fg.first_passage(G, 0, "down").cdf(45.25) == approx(expected, abs=1e-10)


@pytest.mark.parametrize("pause", [1e-2, 1e-4, 1e-6])
def test_periodic_tests_that_take_a_short_fixed_time(pause):
    G = graph(
        ("run", "test", {"law": fg.Deterministic(1)}),
        ("test", "run", {"prob": 0.99, "law": fg.Deterministic(pause)}),
        ("test", "down", {"prob": 0.01, "law": fg.Exponential(20)}),
    )
    counts = np.arange(101)
    expected = 0.01 * 0.99**counts @ stats.expon.cdf(20 * (99.3 - counts * (1 + pause)))
    assert fg.first_passage(G, "run", "down").cdf(100.3) == approx(expected, abs=1e-9)


def test_a_narrow_law_before_a_cycle_of_fixed_times():
    G = graph(
        ("start", "warm", {"law": fg.Deterministic(0.5)}),
        ("warm", "run", {"law": fg.Gamma(5000, 5000)}),
        ("run", "test", {"law": fg.Deterministic(0.58)}),
        ("test", "run", {"prob": 0.89, "law": fg.Deterministic(5e-5)}),
        ("test", "run", {"prob": 0.01, "law": fg.Deterministic(0.5)}),
        ("test", "down", {"prob": 0.1, "law": fg.Deterministic(1)}),
    )
    times = np.array([3.05190572, 3.1, 3.65, 4.2])
    expected = sum(
        math.comb(i + j, i)
        * 0.89**i
        * 0.01**j
        * 0.1
        * stats.gamma.cdf(5000 * (times - 2.08 - 0.58005 * i - 1.08 * j), 5000)
        for i in range(5)
        for j in range(3)
    )
    T = fg.first_passage(G, "start", "down")
    assert [T.cdf(time) for time in times] == approx(expected, abs=1e-9)


def test_a_ripple_that_has_died_out_does_not_warn():
    G = graph(
        (0, 0, {"prob": 0.99, "law": fg.Deterministic(1)}),
        (0, 1, {"prob": 0.01, "law": fg.Gamma(2.5, 1)}),
    )
    assert fg.first_passage(G, 0, 1).cdf(3e4) == approx(1, abs=1e-8)


def test_incommensurate_delays():
    G = graph(
        (0, 0, {"prob": 0.5, "law": fg.Deterministic(1)}),
        (0, 0, {"prob": 0.3, "law": fg.Deterministic(math.sqrt(2))}),
        (0, 1, {"prob": 0.2, "law": fg.Exponential(4)}),
    )
    times = beside(1 + math.sqrt(2), 5)
    expected = sum(
        math.comb(i + j, i)
        * 0.5**i
        * 0.3**j
        * 0.2
        * stats.expon.cdf(4 * (times - i - j * math.sqrt(2)))
        for i in range(7)
        for j in range(5)
    )
    assert fg.first_passage(G, 0, 1).cdf(times) == approx(expected, abs=1e-9)


def test_a_fixed_repair_time_against_its_delay_equation():
    rate, repair = 0.3, 2.0

    # R0' = 2λ(R1 - R0), where R1 is the reliability from the start of a repair.
    def first_stretch(time, R):
        return 2 * rate * (math.exp(-rate * time) - R)

    options = {"rtol": 1e-12, "atol": 1e-14, "dense_output": True, "method": "DOP853"}
    pieces = [integrate.solve_ivp(first_stretch, (0, repair), [1.0], **options).sol]
    for k in (1, 2):

        def later(time, R, before=pieces[-1]):
            return 2 * rate * (math.exp(-rate * repair) * before(time - repair) - R)

        span = (k * repair, (k + 1) * repair)
        pieces.append(integrate.solve_ivp(later, span, pieces[-1](span[0]), **options).sol)
    times = beside(2, 4)
    expected = [pieces[int(time // repair)](time)[0] for time in times]
    T = fg.first_passage(parallel_pair(fg.Deterministic(repair), rate))
    assert T.sf(times) == approx(expected, abs=1e-9)
    assert fg.first_passage(fg.embed(parallel_pair(fg.Deterministic(repair), rate))).sf(times) == (
        approx(expected, abs=1e-9)
    )


def test_small_probabilities_keep_their_digits():
    assert series(*[fg.Exponential(1.0)] * 12).cdf(0.3) == approx(
        stats.gamma.cdf(0.3, 12), rel=1e-10
    )
    tiny = stats.gamma.cdf(0.3, 12.5)
    assert series(fg.Gamma(5.25, 1), fg.Gamma(7.25, 1)).cdf(0.3) == approx(tiny, rel=1e-8)
    delayed = series(fg.Deterministic(2), fg.Erlang(8, 1.0))
    assert delayed.cdf(2.1) == approx(stats.gamma.cdf(0.1, 8), rel=1e-7)


@pytest.mark.parametrize("time", [5.0, 1e4, 1e20, 1e25])
def test_rare_failures_with_a_general_repair(time):
    G = fg.models.k_out_of_n(5, 8, 1e-6, fg.Erlang(2, 1))
    T = fg.first_passage(G)
    numerator, denominator = (
        list(map(int, sp.Poly(part, fg.s).all_coeffs()))
        for part in sp.fraction(sp.together(T.lst()))
    )
    with mpmath.workdps(80):
        exact = mpmath.invertlaplace(
            lambda x: mpmath.polyval(numerator, x) / mpmath.polyval(denominator, x) / x, time
        )
    assert T.cdf(time) == approx(float(exact), rel=1e-8)
    assert fg.first_passage(fg.embed(G, 5)).cdf(time) == approx(float(exact), rel=1e-8)


def test_discrete_time_chains_take_exact_steps():
    G = graph(
        (0, 0, {"prob": 0.75}), (0, 1, {"prob": 0.25}), (1, 0, {"prob": 1}), source=0, target=1
    )
    T = fg.first_passage(G)
    assert T.sf([0, 0.99, 1, 2.5, 3]).tolist() == [1, 1, 0.75, 0.75**2, 0.75**3]
    assert T.ppf([0.25, 0.3, 0.9]).tolist() == [1, 2, 9]
    assert T.mean() == approx(4)
    assert fg.availability(G, [0, 1, 2]).tolist() == [1, 0.75, 0.8125]
    with pytest.raises(ValueError, match="no density"):
        T.pdf(1)
    rare = graph((0, 0, {"prob": 0.9999999999999}), (0, 1, {"prob": 1e-13}))
    assert fg.first_passage(rare, 0, 1).sf(1e13) == approx(math.exp(-1), rel=1e-10)


def test_the_last_quantile():
    assert series(fg.Deterministic(2), fg.Empirical([1, 3])).ppf(1) == 5
    assert series(fg.Deterministic(2), fg.Exponential(1)).ppf(1) == math.inf
    with pytest.warns(fg.AccuracyWarning, match="last possible time"):
        series(fg.Uniform(0, 1), fg.Uniform(0, 1)).ppf(1)
    assert series(fg.Uniform(0, 1)).ppf(1) == 1


def test_steps_in_symbols():
    T = fg.first_passage(graph((0, 0, {"prob": "1 - p"}), (0, 1, {"prob": "p"})), 0, 1)
    assert same(T.sf(3), (1 - sp.Symbol("p")) ** 3)


def test_a_gain_with_no_mean():
    assert from_gain("exp(-sqrt(s))").cdf(1) == approx(math.erfc(0.5), abs=1e-10)


@pytest.mark.slow
def test_what_cannot_be_resolved_warns():
    step = fg.Deterministic(1)
    G = graph((0, 0, {"prob": 0.99999, "law": step}), (0, 1, {"prob": 1e-5, "law": step}))
    with pytest.warns(fg.AccuracyWarning, match="may be off"):
        assert fg.first_passage(G, 0, 1).sf(1e5) == approx(math.exp(-1), abs=1e-4)
    with pytest.warns(fg.AccuracyWarning, match="hazard"):
        series(fg.Weibull(2, 1), fg.Weibull(2, 1)).hazard(60)


def test_availability_in_time():
    G = graph((0, 1, {"rate": lam}), (1, 0, {"rate": mu}), source=0, target=1)
    expected = (mu + lam * sp.exp(-(lam + mu) * t)) / (lam + mu)
    assert same(fg.availability(G, t), expected)
    assert same(sum(fg.state_transforms(G).values()), 1 / fg.s)
    assert fg.availability(G.subs({"lambda": 1, "mu": 2}), 0.5) == approx(
        2 / 3 + math.exp(-1.5) / 3
    )

    fixed = graph((0, 1, {"rate": 0.5}), (1, 0, {"law": fg.Deterministic(1)}), source=0, target=1)
    times = np.append(beside(1, 2), [0, 30])
    up = sum(stats.poisson.pmf(n, np.maximum(times - n, 0) / 2) * (times >= n) for n in range(31))
    assert fg.availability(fixed, times) == approx(up, abs=1e-8)


def test_a_cycle_of_fixed_times_never_settles():
    G = graph((0, 1, {"law": fg.Deterministic(2)}), (1, 0, {"law": fg.Deterministic(1)}), source=0)
    shares = fg.state_probabilities(G, [0, 1.999, 2, 3, 300.5, 302.5])
    assert shares[0] == approx([1, 1, 0, 1, 1, 0], abs=1e-7)
