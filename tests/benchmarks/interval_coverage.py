"""How often the 95% intervals of `fit` hold the truth, on simulated data. See docs/fitting.md.

Give words as arguments to run only the rows whose names hold one of them. It fails if a share is
further from 95% than three standard errors and one point, bar the rows of 15 stays and of three
failures, which show how the methods fare on few data.
"""

import math
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

import histories
from systems import graph, parallel_pair

import flowgraph as fg

CHOICE = {"p": 0.6, "k12": 1.5, "c12": 2.0, "k13": 2.0, "c13": 6.0}
CREW = {"lambda": 0.05, "k": 2.0, "c": 8.0}
LIFE = {"k": 2.5, "c": 100.0}
STAGES = {"shape": 0.8, "rate": 0.1}
PAIR = {"lambda": 0.02, "mu": 0.1}


def competing(rng):
    return {"stays": histories.wear_stays(200, rng)}


def in_intervals(rng):
    stays = histories.wear_stays(200, rng)
    time, is_over = stays.pop("time"), ~np.isnan(stays["to"])
    low = np.where(is_over, time // 0.5 * 0.5, time)
    return {"stays": stays | {"low": low, "high": np.where(is_over, low + 0.5, np.nan)}}


def pair_lives(rng, count=150):
    return histories.pair_lives(count, rng, 0.02, lambda n: rng.exponential(10, n))


def lognormal_pair_lives(rng):
    return histories.pair_lives(150, rng, 0.02, lambda n: rng.lognormal(2, 0.5, n))


def stages(rng):
    return {"totals": histories.censored(rng.gamma(1.6, 10, 150), rng.uniform(10, 50, 150))}


def mixed(rng):
    repairs = histories.stays_of(
        1, 0, rng.exponential(1 / 0.12, 48)[: (done := rng.binomial(48, 0.1 / 0.12))]
    )
    failures = histories.stays_of(1, 2, rng.exponential(1 / 0.12, 48 - done))
    return {"stays": repairs + failures, "totals": histories.censored(pair_lives(rng, 100), 400)}


def lives(rng, count):
    return {"stays": histories.stays_of(0, 1, 100 * rng.weibull(2.5, count))}


def late(rng):
    """A fleet whose survivors, aged up to 120, are watched for 30."""
    entry, life = rng.uniform(0, 120, 400), 100 * rng.weibull(2.5, 400)
    entry, life = entry[life > entry], life[life > entry]
    return {"totals": histories.censored(life, entry + 30) | {"entry": entry}}


def stressed(rng):
    """A life test of 150 units at three stresses. The model asks about the stress 0."""
    stress = np.repeat([1.0, 2.0, 3.0], 50)
    life = 100 * np.exp(-0.7 * stress) * rng.weibull(2.5, 150)
    return {"totals": histories.censored(life, 40) | {"stress": stress}}


def three_failures(rng):
    """A test of 100 units that stops at the third failure."""
    times = np.sort(100 * rng.weibull(2.5, 100))[[0, 1, 2, 2]]
    return {"totals": {"time": times, "event": [1, 1, 1, 0], "count": [1, 1, 1, 97]}}


WEAR, RATES = histories.wear_model(), histories.rate_model()
ONE_LIFE = histories.one_branch(law=histories.weibull(""))
TWO_STAGES = graph(
    *((i, i + 1, {"law": fg.Gamma("shape", "rate")}) for i in (0, 1)), source=0, target=2
)
LOGNORMAL_PAIR = parallel_pair(fg.LogNormal(2, 0.5))
STRESSED = histories.one_branch(law=fg.Weibull("k", "c*exp(b*stress)"))
STRESSED.graph["parameters"] = {"stress": 0}
# For each row: the model, the truth, the data, the time of R(t), the method, and the data sets.
ROWS = {
    "Stays, competing clocks": (WEAR, histories.WEIBULLS, competing, 5, "delta", 1000),
    "Stays in intervals": (WEAR, histories.WEIBULLS, in_intervals, 5, "delta", 400),
    "Stays, `prob` with `law`": (
        histories.choice_model(),
        CHOICE,
        lambda rng: {"stays": histories.choice_stays(200, rng, CHOICE, 20)},
        3,
        "delta",
        400,
    ),
    "A log, with a clock that runs on": (
        histories.crew_model(),
        CREW,
        lambda rng: {"stays": histories.crew_log(rng, CREW, 2000)[0], "end": 2000},
        50,
        "delta",
        400,
    ),
    "Visits": (
        RATES,
        histories.RATES,
        lambda rng: {"visits": histories.rate_visits(300, rng, exact=[4]), "exact": 4},
        5,
        "delta",
        400,
    ),
    "Totals, two gamma stages": (TWO_STAGES, STAGES, stages, 15, "delta", 300),
    "Totals in intervals, through a loop": (
        LOGNORMAL_PAIR,
        {"lambda": 0.02},
        lambda rng: {"totals": histories.inspected(lognormal_pair_lives(rng), 100, 400)},
        200,
        "delta",
        400,
    ),
    "Stays and totals": (parallel_pair(fg.Exponential("mu")), PAIR, mixed, 200, "delta", 400),
    "Late entry": (ONE_LIFE, LIFE, late, 50, "delta", 1000),
    "A covariate, beyond its range": (STRESSED, LIFE | {"b": -0.7}, stressed, 50, "delta", 1000),
    "15 stays, delta": (ONE_LIFE, LIFE, lambda rng: lives(rng, 15), 50, "delta", 1000),
    "15 stays, profile": (ONE_LIFE, LIFE, lambda rng: lives(rng, 15), 50, "profile", 400),
    "Three failures, delta": (ONE_LIFE, LIFE, three_failures, 50, "delta", 400),
    "Three failures, profile": (ONE_LIFE, LIFE, three_failures, 50, "profile", 400),
    "100 stays, bootstrap": (ONE_LIFE, LIFE, lambda rng: lives(rng, 100), 50, "bootstrap", 200),
}


@cache
def truths(name):
    G, truth, _, t, *_ = ROWS[name]
    passage = fg.first_passage(G.subs(truth).subs())
    return passage.mean(), passage.sf(t)


def covered(name, seed):
    G, _, data, t, method, _ = ROWS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fg.FitWarning)
        result = fg.fit(G, **data(np.random.default_rng([seed, *name.encode()])))
        options = {"method": method, "runs": 199, "seed": seed, "progress": False}
        intervals = result.interval("mean", **options), result.interval("sf", t, **options)
    return [x.low <= truth <= x.high for x, truth in zip(intervals, truths(name), strict=True)]


if __name__ == "__main__":
    missed = []
    print("| Data | Data sets | Mean | R(t) |\n| --- | --- | --- | --- |")
    with ProcessPoolExecutor() as executor:
        for name, (*_, count) in ROWS.items():
            if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
                continue
            shares = np.mean(list(executor.map(covered, [name] * count, range(count))), axis=0)
            print(f"| {name} | {count:,} | {shares[0]:.1%} | {shares[1]:.1%} |", flush=True)
            allowed = 0.01 + 3 * math.sqrt(0.95 * 0.05 / count)
            is_few = name.startswith(("15 ", "Three "))
            missed += [name] * (any(abs(shares - 0.95) > allowed) and not is_few)
    sys.exit(f"too far from 95%: {'; '.join(missed)}" if missed else 0)
