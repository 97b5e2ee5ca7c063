"""The warning that renewal does not hold. The data are simulated."""

import itertools
import warnings

import numpy as np
import pytest
from systems import approx

import flowgraph as fg
from flowgraph.fitting.observations import STILL_THERE, Stays
from flowgraph.fitting.trend import trend_of, trends


def pump(**life):
    G = fg.FlowGraph(source="up", target="down")
    G.add_edge("up", "down", **(life or {"law": fg.Weibull("k", "c")}))
    G.add_edge("down", "up", rate="mu")
    return G


def said(G, **data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fg.fit(G, **data)
    return " ".join(str(x.message) for x in caught if "imperfect repair" in str(x.message))


def outages(lives):
    starts = np.cumsum(lives + 1)
    return {"start": starts, "end": starts + 1}


def lives(ratio, count=40):
    return 100 * np.random.default_rng(1).weibull(2, count) * ratio ** np.arange(count)


def test_failures_that_come_faster_or_slower():
    assert "failures come ever faster" in said(pump(), outages=outages(lives(0.95)))
    assert "failures come ever slower" in said(pump(), outages=outages(lives(1.05)))
    assert not said(pump(), outages=outages(lives(1)))


def test_repairs_that_take_ever_longer():
    rows = {"start": 1e4 * np.arange(40), "duration": lives(1.05)}
    assert "stays in 'down' grow ever longer" in said(pump(rate="lambda"), outages=rows)


def table(times, **more):
    size = len(times)
    return {"id": [1] * size, "from": ["up"] * size, "to": ["down"] * size, "time": times, **more}


def test_stays_with_no_starts_are_in_the_order_of_their_rows_unless_sorted():
    assert said(pump(), stays=table(lives(0.95))).startswith("If the rows are in order of time")
    assert not said(pump(), stays=table(np.sort(lives(1))))


def test_a_units_totals_are_in_the_order_of_their_rows_too():
    totals = {"id": ["engine"] * 40, "event": [1] * 40}
    assert "ever faster: the mean total" in said(pump(), totals=totals | {"time": lives(0.95)})
    assert not said(pump(), totals=totals | {"time": lives(1)})


def test_the_score_is_standard_over_all_orders():
    series = np.array([0, 0, 0, 0, 1, 1, 1])
    orders = itertools.product(
        itertools.permutations([1, 2, 2, 90]), itertools.permutations([3, 5, 8])
    )
    scores = [trend_of(np.array(a + b), series).score for a, b in orders]
    assert np.mean(scores) + 1 == approx(1)
    assert np.var(scores) == approx(1)


def stays_of(histories, **more):
    """Each history's last life is still going on, unless `heads` says otherwise."""
    low = np.concatenate(histories)
    units = np.repeat(np.arange(len(histories)), list(map(len, histories)))
    heads = more.pop("heads", np.where(np.diff(units, append=-1), STILL_THERE, 0))
    return Stays(
        tails=np.zeros(len(low), int),
        heads=heads,
        low=low,
        high=np.where(heads == STILL_THERE, np.inf, low),
        begins=np.cumsum(low),
        counts=np.ones(len(low)),
        units=units,
        origins=np.arange(len(low)),
        places=[],
        **more,
    )


def fleet(rng, units, shape, spread=0.0, run_on=False):
    """Renewal processes watched for 10 scales, or `run_on` to the next failure."""
    histories = []
    for scale in np.exp(spread * rng.normal(size=units)):
        times = np.cumsum(scale * rng.weibull(shape, 300))
        end = times[times >= 10][:1] if run_on else [10]
        histories.append(np.diff([0, *times[times < 10], *end]))
    heads = {"heads": np.zeros(sum(map(len, histories)), int)} if run_on else {}
    return stays_of(histories, **heads)


@pytest.mark.parametrize("case", [(1, 0.4), (20, 0.5), (20, 3, 1.0), (30, 0.5, 0.0, True)], ids=str)
def test_false_alarms_are_rare(case):
    rng = np.random.default_rng(0)
    assert sum(bool(trends(fleet(rng, *case))) for _ in range(200)) <= 4


def test_a_trend_that_the_model_explains_is_none():
    load = np.repeat([1.0, 2.0, 4.0, 8.0], 15)
    history = [lives(1, 60) / load]
    assert trends(stays_of(history))[0].score < -4
    assert not trends(stays_of(history, covariates={"load": load}))
    assert not trends(stays_of(history, heads=np.log2(load).astype(int)))
