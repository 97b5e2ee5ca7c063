"""Fits to stays, against closed forms and against likelihoods written out with SciPy."""

import numpy as np
import pytest
from histories import (
    WEIBULLS,
    assert_is_the_maximum,
    choice_model,
    choice_stays,
    crew_log,
    crew_model,
    one_branch,
    replacement_model,
    replacement_stays,
    stays_of,
    wear_model,
    wear_stays,
    weibull,
)
from scipy import integrate, optimize, special, stats
from systems import approx, graph

import flowgraph as fg

pytestmark = pytest.mark.filterwarnings("error::flowgraph.FitWarning")


def law(k, c):
    return stats.weibull_min(k, scale=c)


def test_a_rate_is_events_over_exposure():
    stays = stays_of(0, 1, [120, 340, 95, 445]) + stays_of(0, None, [600])
    result = fg.fit(one_branch(rate="lambda"), stays)
    assert result.parameters == approx({"lambda": 4 / 1600}, rel=1e-7)
    assert result.errors == approx({"lambda": 2 / 1600}, rel=1e-5)
    assert result.loglik == approx(4 * np.log(4 / 1600) - 4, rel=1e-12)
    assert fg.first_passage(result.graph).mean() == approx(400, rel=1e-7)


@pytest.mark.parametrize("shared", [False, True])
def test_competing_clocks(shared):
    stays, G = wear_stays(150, np.random.default_rng(1)), wear_model()
    tails, heads, times = stays["from"], stays["to"], stays["time"]

    def loglik(**x):
        total = 0.0
        for tail, head in ((1, 2), (1, 3), (2, 3)):
            own = law(x.get("k") or x[f"k{tail}{head}"], x[f"c{tail}{head}"])
            total += np.where(heads == head, own.logpdf(times), own.logsf(times))[
                tails == tail
            ].sum()
        return total

    G = G.subs({"k12": "k", "k13": "k", "k23": "k"}) if shared else G
    assert_is_the_maximum(fg.fit(G, stays), loglik)


def choice_loglik(stays):
    heads, times = stays["to"], stays["time"]

    def loglik(p, k12, c12, k13, c13):
        laws = [(p, law(k12, c12)), (1 - p, law(k13, c13))]
        waiting = sum(share * own.sf(times) for share, own in laws)
        ended = [share * own.pdf(times) for share, own in laws]
        return np.log(np.select([heads == 2, heads == 3], ended, waiting)).sum()

    return loglik


@pytest.mark.parametrize("seed", range(4))
def test_a_choice_finds_the_highest_of_its_maxima(seed):
    """The rare branch is the slow one, so that counting the branches starts at the wrong peak."""
    truth = {"p": 0.55, "k12": 1.3, "c12": 0.4, "k13": 0.5, "c13": 40.0}
    stays = choice_stays(300, np.random.default_rng(seed), truth, 6)
    result, loglik = fg.fit(choice_model(), stays), choice_loglik(stays)
    assert_is_the_maximum(result, loglik)

    def loss(x):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-loglik(special.expit(x[0]), *np.exp(x[1:])), nan=1e9, posinf=1e9)

    starts = ([0, 0, -1, -0.7, 3.5], [2, -0.5, 2, 0, 0])
    peaks = [-optimize.minimize(loss, start, method="L-BFGS-B").fun for start in starts]
    assert result.loglik > max(peaks) - 1e-6


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(scale):
    stays = wear_stays(60, np.random.default_rng(2))
    plain = fg.fit(wear_model(), stays).parameters
    scaled = fg.fit(wear_model(), stays | {"time": scale * stays["time"]}).parameters
    assert scaled == approx(
        {x: value * scale ** (x[0] == "c") for x, value in plain.items()}, rel=1e-5
    )


def test_the_same_data_give_the_same_result():
    stays = choice_stays(80, np.random.default_rng(0), WEIBULLS | {"p": 0.5}, 40)
    first, second = (fg.fit(choice_model(), stays) for _ in range(2))
    assert (first.parameters, first.errors) == (second.parameters, second.errors)


INTERVALS = [
    (2, 0, 0.5, 3),
    (2, 1, 1.2, 2),
    (3, 2, 9, 4),
    (2, 4, None, 1),
    (3, 7, 7, 1),
    (2, 3, 3, 2),
]
INTERVALS += [(None, 6, None, 5), (3, 0, 4, 2), (2, 0.1, 0.1, 1), (3, 11, 11.5, 2)]


@pytest.mark.parametrize("form", ["race", "rates", "choice"])
def test_intervals_and_counts(form):
    rows = [{"from": 1, "to": to, "low": a, "high": b, "count": n} for to, a, b, n in INTERVALS]
    if form == "choice":
        G = choice_model().subs({"k12": 0.8, "k13": 1.5})
    elif form == "race":
        G = graph((1, 2, {"law": weibull(12)}), (1, 3, {"law": weibull(13)}))
    else:
        G = graph((1, 2, {"rate": "1/c12"}), (1, 3, {"rate": "1/c13"}))

    def loglik(
        c12, c13, k12=0.8 if form == "choice" else 1, k13=1.5 if form == "choice" else 1, p=None
    ):
        def density(t, head):
            shapes, scales = ((k12, k13), (c12, c13)) if head == 2 else ((k13, k12), (c13, c12))
            own, other = ((t / c) ** k for k, c in zip(shapes, scales, strict=True))
            factor = np.exp(-other) if p is None else p if head == 2 else 1 - p
            return shapes[0] * own / t * np.exp(-own) * factor

        def chance(head, low, high):
            if low == high:
                return density(low, head)
            heads = [head] if head else [2, 3]
            return sum(
                integrate.quad(density, low, high or np.inf, (x,), epsrel=1e-12, epsabs=0)[0]
                for x in heads
            )

        return sum(count * np.log(chance(*row)) for *row, count in INTERVALS)

    assert_is_the_maximum(fg.fit(G, rows), loglik)


def test_copies_shares_and_two_clocks_to_one_state():
    G = graph(
        (0, 1, {"law": weibull(""), "clock": "wear", "copies": 3, "prob": "p"}),
        (0, 2, {"law": weibull(""), "clock": "wear", "copies": 3, "prob": "1 - p"}),
        (0, 2, {"rate": "shock"}),
    )
    rng = np.random.default_rng(3)
    wear, shock = 10 * rng.weibull(4, (300, 3)).min(axis=1), rng.exponential(20, 300)
    times, heads = np.minimum(wear, shock), np.where((wear < shock) & (rng.random(300) < 0.7), 1, 2)

    def loglik(k, c, p, shock):
        hazard = 3 * law(k, c).pdf(times) / law(k, c).sf(times)
        hazards = np.where(heads == 1, p * hazard, (1 - p) * hazard + shock)
        return (np.log(hazards) + 3 * law(k, c).logsf(times) - shock * times).sum()

    assert_is_the_maximum(fg.fit(G, {"from": [0] * 300, "to": heads, "time": times}), loglik)


class Lomax(fg.CustomLaw):
    def __init__(self, shape, scale):
        super().__init__(shape=shape, scale=scale)

    def sf_formula(self, time):
        return (1 + time / self.scale) ** -self.shape


class TwoRates:
    def __init__(self, share, rate):
        self.shares, self.rates = np.array([share, 1 - share]), np.array([1, rate])

    def logpdf(self, times):
        return np.log(np.exp(-np.outer(times, self.rates)) @ (self.shares * self.rates))

    def logsf(self, time):
        return np.log(np.exp(-time * self.rates) @ self.shares)


@pytest.mark.parametrize(
    ("ours", "theirs", "truth"),
    [
        (fg.Gamma("a", "b"), lambda a, b: stats.gamma(a, scale=1 / b), (0.3, 1e-4)),
        (fg.Gamma("a", "b"), lambda a, b: stats.gamma(a, scale=1 / b), (400, 50)),
        (fg.LogNormal("a", "b"), lambda a, b: stats.lognorm(b, scale=np.exp(a)), (-6, 2.5)),
        (fg.Weibull("a", "b"), law, (300, 1e6)),
        (fg.Weibull("a", mean="b"), lambda a, b: law(a, b / special.gamma(1 + 1 / a)), (0.7, 50)),
        (fg.Gompertz("a", "b"), lambda a, b: stats.gompertz(a, scale=b), (0.05, 30)),
        (
            fg.TruncatedNormal("a", "b"),
            lambda a, b: stats.truncnorm(-a / b, np.inf, a, b),
            (900, 300),
        ),
        (
            fg.TruncatedNormal("a", "b"),
            lambda a, b: stats.truncnorm(-a / b, np.inf, a, b),
            (-900, 900),
        ),
        (Lomax("a", "b"), lambda a, b: stats.lomax(a, scale=b), (1.5, 1e5)),
        (
            fg.Mixture(["a", "1 - a"], [fg.Exponential(1), fg.Exponential("b")]),
            TwoRates,
            (0.4, 0.02),
        ),
    ],
    ids=lambda x: type(x).__name__ if isinstance(x, fg.Law) else "",
)
def test_families(ours, theirs, truth):
    times = ours.subs(dict(zip("ab", truth, strict=True))).rvs(200, 4)
    last = np.quantile(times, 0.9)
    seen = times[times < last]

    def loglik(a, b):
        own = theirs(a, b)
        return own.logpdf(seen).sum() + 20 * own.logsf(last)

    stays = stays_of(0, 1, seen) + stays_of(0, None, [last] * 20)
    assert_is_the_maximum(fg.fit(one_branch(law=ours), stays), loglik)


@pytest.mark.parametrize("last", ["1 - p - q", "u"])
def test_probabilities_stay_in_their_simplex(last):
    wait = {"law": fg.Exponential(1)}
    G = graph(*((0, head, {"prob": p, **wait}) for head, p in enumerate(["p", "q", last], 1)))
    result = fg.fit(G, stays_of(0, 1, [1] * 90) + stays_of(0, 2, [1] * 9) + stays_of(0, 3, [1]))
    shares = {x: p for x, p in {"p": 0.9, "q": 0.09, "u": 0.01}.items() if x in result.parameters}
    assert len(shares) == 2 + (last == "u")
    assert result.parameters == approx(shares)
    assert result.errors == approx(
        {x: np.sqrt(p * (1 - p) / 100) for x, p in shares.items()}, rel=1e-3
    )
    assert result.aic == approx(4 - 2 * result.loglik)


def test_ranges_follow_from_the_formulas():
    G = graph((0, 1, {"rate": "c*exp(b)"}), (0, 2, {"rate": "exp(b) - c*exp(b)"}))
    result = fg.fit(G, stays_of(0, 1, [500] * 19) + stays_of(0, 2, [500]))
    assert result.parameters == approx({"c": 0.95, "b": np.log(1 / 500)})


def test_an_exponent_with_a_large_divisor():
    """Arrhenius's law at two temperatures, whose rates are then those of the two samples."""
    G = graph(*((T, 0, {"rate": f"A*exp(-B/{T})"}) for T in (300, 400)))
    result = fg.fit(G, stays_of(300, 0, [1e5] * 25) + stays_of(400, 0, [100] * 25))
    assert result.parameters == approx({"A": 1e7, "B": 1200 * np.log(1000)}, rel=1e-5)
    assert result.errors["B"] == approx(1200 * np.sqrt(2 / 25), rel=1e-3)


def test_gains_that_are_laws():
    G = graph(
        (0, 1, {"gain": "p*g(s)"}), (0, 2, {"gain": "(1 - p)*(b/(s + b))**2"}), source=0, target=2
    )
    result = fg.fit(
        G, stays_of(0, 1, [1, np.e**2, np.e**4]) + stays_of(0, 2, [8]), families="LogNormal"
    )
    assert result.parameters == approx({"p": 0.75, "g_mu": 2, "g_sigma": np.sqrt(8 / 3), "b": 0.25})
    assert fg.first_passage(result.graph).probability() == approx(0.25)


def test_a_clock_that_runs_on_is_followed_through_a_log():
    rows, repairs = crew_log(np.random.default_rng(5), {"lambda": 0.1, "k": 2, "c": 8}, 600)
    last = max(i for i, row in enumerate(rows) if row["state"] == 0)
    rows, end = rows[: last + 1], rows[last]["time"] + 1e-9
    states, times = (np.array([row[x] for row in rows]) for x in ("state", "time"))
    repairs, working = repairs[: (np.diff(states) < 0).sum()], 2 - states[:-1]
    assert (states == 2).sum() > 10

    def loglik(k, c, **rest):
        failures = np.log(rest["lambda"] * working[np.diff(states) > 0]).sum()
        return (
            law(k, c).logpdf(repairs).sum() + failures - rest["lambda"] * working @ np.diff(times)
        )

    assert_is_the_maximum(fg.fit(crew_model(), rows, end=end), loglik)


def test_a_clock_that_runs_on_unobserved_has_no_likelihood():
    stays = stays_of(0, 1, [3]) + stays_of(1, 2, [1]) + stays_of(2, 1, [4])
    with pytest.raises(
        fg.ModelError, match="row 3.*no likelihood.*'crew' may have run on unobserved"
    ):
        fg.fit(crew_model(), stays)
    gap = [
        {"id": 1, "from": 0, "to": 1, "start": 0, "stop": 3},
        {"id": 1, "from": 2, "to": 1, "start": 5, "stop": 9},
    ]
    with pytest.raises(fg.ModelError, match="row 2.*stay before it is missing"):
        fg.fit(crew_model(), gap)


def test_copies_of_different_ages_have_no_likelihood():
    life = {"law": weibull(""), "clock": "life"}
    G = graph((0, 1, {"copies": 2, **life}), (1, 0, {"rate": 1}), (1, 2, life), source=0)
    log = {"time": [0, 5, 6, 9], "state": [0, 1, 0, 1]}
    with pytest.raises(fg.ModelError, match="row 4.*which clock or copy"):
        fg.fit(G, log, end=10)


@pytest.mark.parametrize("age", ["given", "seen"])
def test_a_fixed_age_censors(age):
    lives = 100 * np.random.default_rng(6).weibull(3, 60)
    G = replacement_model(parameters={"age": 90} if age == "given" else {})
    result = fg.fit(G, replacement_stays(lives, 90) + stays_of("up", None, [90]))
    data = stats.CensoredData(lives[lives < 90], right=[90] * ((lives >= 90).sum() + 1))
    k, _, c = stats.weibull_min.fit(data, floc=0)
    assert result.parameters == approx(
        {"k": k, "c": c} | ({"age": 90} if age == "seen" else {}), rel=1e-4
    )
    assert result.graph["up"]["service"][0]["law"] == fg.Deterministic(90)


def test_stops_at_various_ages_censor_too():
    failed = stays_of("up", "failed", [30, 55, 70, 82])
    stays = failed + stays_of("up", "service", [60, 90])
    result = fg.fit(replacement_model(), stays)
    assert "age is not estimated" in result.notes[0]
    k, _, c = stats.weibull_min.fit(stats.CensoredData([30, 55, 70, 82], right=[60, 90]), floc=0)
    assert [result.parameters[x] for x in "kc"] == approx([k, c], rel=1e-4)
    with pytest.raises(fg.ModelError, match="row 4.*stay of 82 in state 'up' cannot happen"):
        fg.fit(replacement_model().subs({"age": 75}), failed)
    with pytest.warns(fg.FitWarning, match="do not keep to age = 75"):
        planned = fg.fit(replacement_model(parameters={"age": 75}), stays)
    assert planned.parameters == approx({"k": k, "c": c}, rel=1e-4)
    expected = fg.first_passage(result.graph.subs({"age": 75})).mean()
    assert planned.interval("mean").estimate == approx(expected)
    assert fg.first_passage(planned.graph).mean() == approx(expected)


def test_a_point_mass_beside_a_density():
    instant = fg.Mixture(["p", "1 - p"], [fg.Deterministic(0), fg.Exponential("mu")])
    result = fg.fit(one_branch(law=instant), stays_of(0, 1, [0, 0, 0, 1, 2, 3, 4, 10]))
    assert result.parameters == approx({"p": 3 / 8, "mu": 1 / 4})


def test_a_stay_of_no_time():
    G, stays = one_branch(law=weibull("")), stays_of(0, 1, [1, 2, 0, 3]) + stays_of(0, None, [0])
    with pytest.raises(fg.ModelError, match="row 3.*stay of 0.*resolution="):
        fg.fit(G, stays)

    def loglik(k, c):
        return law(k, c).logpdf([1, 2, 3]).sum() + law(k, c).logcdf(0.01)

    assert_is_the_maximum(fg.fit(G, stays, resolution=0.01), loglik)
    assert fg.fit(one_branch(rate="mu"), stays).parameters == approx({"mu": 4 / 6})


def test_many_stays_are_searched_on_fewer_and_finished_on_all():
    times = np.random.default_rng(7).lognormal(1, 2, 20_000)
    result = fg.fit(
        one_branch(law=fg.LogNormal("mu", "sigma")),
        {"from": 0 * times, "to": 0 * times + 1, "time": times},
    )
    assert result.parameters == approx(
        {"mu": np.log(times).mean(), "sigma": np.log(times).std()}, rel=1e-7
    )


def test_values_in_the_graph_are_kept_unless_freed():
    G, stays = one_branch(law=weibull("")), stays_of(0, 1, [3, 4, 5, 12])
    both = fg.fit(G, stays).parameters
    G.graph["parameters"] = {"k": 2}
    assert fg.fit(G, stays).parameters == approx({"c": np.sqrt(194 / 4)})
    assert fg.fit(G, stays).graph[0][1][0]["law"].shape == 2
    G.graph["parameters"]["c"] = 7
    assert fg.fit(G, stays, free=["k", "c"]).parameters == approx(both)
    assert fg.fit(G, stays, start={"k": 30, "c": 1}).parameters == approx(both)
    with pytest.raises(fg.ModelError, match=r"every symbol has a value.*\(k, c\).*free="):
        fg.fit(G, stays)
    assert G.graph["parameters"] == {"k": 2, "c": 7}


@pytest.mark.parametrize(
    ("G", "options", "message"),
    [
        (
            one_branch(rate="a"),
            {"stays": stays_of(0, 1, [1]) + stays_of(1, 0, [1])},
            "row 2.*no move from 1 to 0",
        ),
        (one_branch(rate="a"), {"stays": stays_of(0, 0, [1])}, "leave 'to' empty"),
        (one_branch(gain="a/(s + a)/(s + 1)"), {}, "gains are not each"),
        (graph((0, 1, {"prob": "p"}), (0, 0, {"prob": "1 - p"})), {}, "row 2.*one step"),
        (one_branch(rate=2), {}, "no symbol to fit"),
        (one_branch(law=fg.Erlang("k", 1)), {}, "whole number k.*use Gamma"),
        (one_branch(rate="a"), {"stays": None}, "no data to fit"),
        (one_branch(rate="a"), {"stays": stays_of(1, None, [1])}, "say nothing about a"),
        (one_branch(rate="alpha"), {"start": {"alpah": 1}}, "no parameter 'alpah'. Did you mean"),
        (one_branch(rate="a"), {"start": {"a": -1}}, "a cannot start at -1"),
        (one_branch(rate="a"), {"start": {"a": "b"}}, "start of a: expected a number"),
        (one_branch(rate="a"), {"free": ["b"]}, "no parameter 'b'"),
        (one_branch(rate="a"), {"exact": 1}, "give visits"),
        (one_branch(rate="a"), {"resolution": 0}, "resolution"),
        (one_branch(rate="a"), {"target": 7}, "target 7 is not a state"),
        (one_branch(rate="a"), {"families": "Weibull"}, "has none"),
        (one_branch(law=fg.General("G")), {"families": "Weibul"}, "Did you mean 'Weibull'"),
        (one_branch(law=fg.General("G")), {"families": {"H": "Gamma"}}, "no General law 'H'"),
    ],
)
def test_refusals(G, options, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.fit(G, **{"stays": stays_of(0, 1, [1, 2])} | options)
