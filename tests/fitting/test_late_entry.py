"""Fits to units that were already old when the watch began, against likelihoods from SciPy."""

import numpy as np
import pandas as pd
import pytest
from histories import assert_is_the_maximum, crew_model
from scipy import integrate, stats
from systems import approx, graph

import flowgraph as fg

pytestmark = pytest.mark.filterwarnings("error::flowgraph.FitWarning")

AGES = pd.DataFrame(
    {
        "from": "up",
        "to": ["down"] * 4 + [None],
        "time": [12, 25, 31, 40, 44],
        "entry": [0, 20, 25, 30, 40],
    }
)
RIGHT = approx({"k": 1.529196, "c": 16.17978}, rel=1e-4)


def life():
    return graph(("up", "down", {"law": "Weibull(k, c)"}), source="up", target="down")


def law(k, c):
    return stats.weibull_min(k, scale=c)


def watched(generator, lives, longest):
    """Which lives outlast a random entry, with those entries and the ends of their watches."""
    entry = generator.uniform(-longest / 4, longest, len(lives)).clip(0)
    seen = lives > entry
    return seen, entry[seen], entry[seen] + generator.uniform(0, 2 * longest, seen.sum())


def test_stays_are_conditional_on_lasting_until_their_entry():
    def loglik(k, c):
        own = law(k, c)
        return own.logpdf(AGES.time[:4]).sum() + own.logsf(44) - own.logsf(AGES.entry).sum()

    result = fg.fit(life(), AGES)
    assert result.parameters == RIGHT
    assert_is_the_maximum(result, loglik)


@pytest.mark.parametrize(
    "headings", [("time", "entry"), ("exit", "entry"), ("age at exit", "entry age")]
)
def test_totals_of_one_move(headings):
    totals = pd.DataFrame(dict(zip(headings, (AGES.time, AGES.entry), strict=True)))
    assert fg.fit(life(), totals=totals.assign(event=[1, 1, 1, 1, 0])).parameters == RIGHT


def test_an_entry_with_an_exit_is_a_start_until_the_user_says():
    stays = AGES.rename(columns={"time": "exit"})
    afresh = fg.fit(life(), AGES.assign(time=AGES.time - AGES.entry).drop(columns="entry"))
    with pytest.warns(fg.FitWarning, match="ages at which.*columns={'exit': 'time'}"):
        assert fg.fit(life(), stays).parameters == approx(afresh.parameters)
    assert fg.fit(life(), stays, columns={"exit": "time"}).parameters == RIGHT
    assert fg.fit(life(), stays, columns={"entry": "start"}).loglik == approx(afresh.loglik)
    assert fg.fit(life(), stays.rename(columns={"exit": "stop"})).loglik == approx(afresh.loglik)
    ages = stays.rename(columns={"entry": "entry age", "exit": "exit age"})
    assert fg.fit(life(), ages).parameters == RIGHT


def test_an_entry_may_be_the_date_on_which_the_records_begin():
    begun = pd.Timestamp("2020-01-01")
    start = begun - pd.to_timedelta([-3, 20, 25, 30, 40], "D")
    stays = AGES.drop(columns="time").assign(
        start=start, stop=start + pd.to_timedelta(AGES.time.values, "D"), entry=begun
    )
    G = life()
    G.graph["unit"] = "d"
    assert fg.fit(G, stays).parameters == RIGHT


def test_in_a_log_it_is_the_age_in_the_first_state():
    log = pd.DataFrame(
        {
            "id": range(5),
            "time": AGES.time - AGES.entry,
            "state": AGES.to.fillna("end"),
            "entry": AGES.entry,
        }
    )
    assert fg.fit(life(), log, begin=0, units=5).parameters == RIGHT
    with pytest.raises(fg.ModelError, match="nothing gives the entry of a unit that is not in"):
        fg.fit(life(), log, begin=0, end=50, units=6)


def test_a_units_later_stays_in_a_log_start_anew():
    G = life()
    G.add_edge("down", "up", rate=1)
    events = [(100, "up"), (105, "down"), (106, "up"), (118, "down"), (120, "up"), (127, "end")]
    log = [{"id": 1, "time": time, "state": state, "entry": 20} for time, state in events]

    def loglik(k, c):
        return law(k, c).logpdf([25, 12]).sum() + law(k, c).logsf([7, 20]) @ [1, -1] - 3

    assert_is_the_maximum(fg.fit(G, log), loglik)
    log[3]["entry"] = 12
    with pytest.raises(fg.ModelError, match="row 4.*is 12 here, but 20 in an earlier row"):
        fg.fit(G, log)


def test_competing_clocks_with_intervals_and_counts():
    generator = np.random.default_rng(2)
    both = [10, 14] * generator.weibull([3, 1.5], (70, 2))
    seen, entry, end = watched(generator, both.min(axis=1), 8)
    times, heads = (
        both.min(axis=1)[seen],
        np.where(both.min(axis=1)[seen] < end, both.argmin(axis=1)[seen] + 1, 0),
    )
    low, high = np.fmin(times, end), np.where(heads, times, np.inf)
    loose = np.flatnonzero(heads)[:6]
    low[loose], high[loose] = np.floor(times[loose] / 3) * 3, np.ceil(times[loose] / 3) * 3
    assert (low < entry).any()
    counts = generator.integers(1, 4, len(low))

    def loglik(k1, c1, k2, c2):
        one, two = law(k1, c1), law(k2, c2)

        def density(t, head):
            return np.where(head == 1, one.pdf(t) * two.sf(t), two.pdf(t) * one.sf(t))

        each = np.where(heads, density(low, heads), one.sf(low) * two.sf(low))
        for i in loose:
            each[i] = integrate.fixed_quad(
                density, max(low[i], entry[i]), high[i], (heads[i],), 200
            )[0]
        return counts @ (np.log(each) - one.logsf(entry) - two.logsf(entry))

    G = graph((0, 1, {"law": "Weibull(k1, c1)"}), (0, 2, {"law": "Weibull(k2, c2)"}))
    to = [int(head) or None for head in heads]
    stays = {"from": 0, "to": pd.Series(to, dtype=object), "low": low, "high": high}
    result = fg.fit(G, pd.DataFrame({**stays, "entry": entry, "count": counts}))
    assert result.loglik == approx(loglik(**result.parameters), rel=1e-7)


def test_a_choice_is_conditional_on_any_branch_lasting():
    generator = np.random.default_rng(3)
    first = generator.random(300) < 0.6
    lives = np.where(first, 4 * generator.weibull(2, 300), generator.exponential(10, 300))
    seen, entry, end = watched(generator, lives, 6)
    times, first, ended = np.fmin(lives[seen], end), first[seen], lives[seen] < end

    def loglik(p, k, c, mu):
        one, two = law(k, c), stats.expon(scale=1 / mu)
        going_on = [p * one.sf(x) + (1 - p) * two.sf(x) for x in (times, entry)]
        moved = np.where(first, p * one.pdf(times), (1 - p) * two.pdf(times))
        return np.log(np.where(ended, moved, going_on[0]) / going_on[1]).sum()

    G = graph(
        ("a", "b", {"prob": "p", "law": "Weibull(k, c)"}),
        ("a", "c", {"prob": "1 - p", "law": "Exponential(mu)"}),
    )
    to = np.where(ended, np.where(first, "b", "c"), "")
    stays = pd.DataFrame({"from": "a", "to": to, "time": times, "entry": entry})
    assert_is_the_maximum(fg.fit(G, stays), loglik)


@pytest.mark.parametrize("stage", ["Exponential(rate)", "Gamma(1.5, rate)"])
def test_totals_of_several_moves(stage):
    generator, shape = np.random.default_rng(4), 3 if "Gamma" in stage else 2
    lives = generator.gamma(shape, 5, 60)
    seen, entry, end = watched(generator, lives, 15)
    low = np.fmin(lives[seen], end)
    high = np.where(lives[seen] < end, low + (np.arange(len(low)) % 3 == 0), np.inf)

    def loglik(rate):
        own = stats.gamma(shape, scale=1 / rate)
        each = np.where(low == high, own.pdf(low), own.sf(low) - own.sf(high))
        return np.log(each / own.sf(entry)).sum()

    G = graph((0, 1, {"law": stage}), (1, 2, {"law": stage}), source=0, target=2)
    result = fg.fit(G, totals=pd.DataFrame({"low": low, "high": high, "entry": entry}))
    rate = result.parameters["rate"]
    assert result.loglik == approx(loglik(rate), rel=1e-7)
    assert loglik(rate) > max(loglik(rate * 0.999), loglik(rate * 1.001))


def test_a_clock_that_runs_on_keeps_the_age_from_the_entry():
    wear = {"law": "Weibull(k, c)", "clock": "wear"}
    G = graph((0, 1, {"rate": 1}), (0, 2, wear), (1, 2, wear), source=0, target=2)
    lives = [(20, 25), (25, 31), (30, 40), (3, 12)]
    log = [
        {"id": unit, "time": time, "state": state, "entry": entry}
        for unit, (entry, age) in enumerate(lives)
        for time, state in ((0, 0), (1, 1), (age - entry, 2))
    ]

    def loglik(k, c):
        return sum(law(k, c).logpdf(age) - law(k, c).logsf(entry) - 1 for entry, age in lives)

    with pytest.warns(fg.FitWarning, match="0 -> 2 was never seen"):
        assert_is_the_maximum(fg.fit(G, log), loglik)


def test_a_late_entry_does_not_tell_the_age_of_a_clock_from_an_earlier_state():
    log = [{"id": 1, "time": t, "state": state, "entry": 2} for t, state in ((0, 2), (3, 1))]
    with pytest.raises(fg.ModelError, match="Its entry does not tell that clock's age"):
        fg.fit(crew_model(), log, end=9)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"time": 5, "entry": 7}, "the entry, 7, is after the time, 5"),
        ({"low": 2, "high": 7, "entry": 7}, "the entry, 7, is at the end of the interval, 7"),
        ({"low": 2, "entry": 7}, "the entry, 7, is after the time, 2"),
        ({"time": 5, "entry": -1}, "negative"),
    ],
)
def test_an_impossible_entry_names_its_row(row, message):
    with pytest.raises(fg.ModelError, match=f"row 2 .*column 'entry'.*{message}"):
        fg.fit(life(), totals=[{"time": 3, "entry": 1}, row])
