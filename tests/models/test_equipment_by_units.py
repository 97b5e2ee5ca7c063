"""Random systems against a simulation that follows each unit, and knows nothing of graphs."""

import math
import random
from dataclasses import dataclass

import numpy as np
import pytest

import flowgraph as fg

TIMES = [7.3, 19.1]
RUNS, GRAPH_RUNS = 2_500, 20_000
# In standard errors. Some 400 comparisons would pass it by chance once in 400 sets of seeds.
LIMIT = 4.5
DRAWS = {
    "Exponential": lambda rng, rate: rng.expovariate(rate),
    "Weibull": lambda rng, shape, scale: rng.weibullvariate(scale, shape),
    "Uniform": lambda rng, low, high: rng.uniform(low, high),
    "Deterministic": lambda rng, time: time,
}


def random_system(rng, is_markov):
    def law(mean, *others):
        general = [("Weibull", 3, mean), ("Uniform", mean / 2, 1.5 * mean), *others, *others]
        return rng.choice([("Exponential", 1 / mean)] + ([] if is_markov else general))

    units = {}
    for name, count in zip("abc", rng.choice([(3, 1), (2, 2), (4,), (2, 1, 1)]), strict=False):
        active = rng.randint(1, count)
        units[name] = {
            "life": law(rng.uniform(6, 14)),
            "repair": law(3.0, ("Deterministic", rng.choice([2, 4])))
            if rng.random() < 0.9
            else None,
            "count": count,
            "active": active,
            "standby_life": law(9.0) if active < count and rng.random() < 0.7 else None,
            "test_every": None if is_markov else rng.choice([None, None, 4, 6]),
        }
    return {
        "units": units,
        "crews": rng.choice([None, 1, 1, 2]),
        "queue": rng.choice(["fifo", "priority"]),
        "shocks": [(0.05, rng.sample(list(units), rng.randint(1, len(units))))] * rng.randint(0, 1),
    }


@dataclass(eq=False)
class Item:
    name: str
    status: str = "standing by"
    since: float = 0.0
    until: float = math.inf


def history(rng, units, crews, queue, shocks):
    """Yields the sound units of each group, and the time until which that holds."""
    items = [Item(name) for name, unit in units.items() for _ in range(unit["count"])]
    now = 0.0

    def enter(item, status, law=None):
        law = units[item.name].get(law)
        item.status, item.since = status, now
        item.until = now + DRAWS[law[0]](rng, *law[1:]) if law else math.inf

    def fail(item):
        every = units[item.name]["test_every"]
        enter(item, "lost" if not units[item.name]["repair"] else "hidden" if every else "waiting")
        if item.status == "hidden":
            item.until = (now // every + 1) * every

    def having(*statuses, name=None):
        return [x for x in items if x.status in statuses and name in (None, x.name)]

    for item in items:
        enter(item, "standing by", "standby_life")
    strikes = [rng.expovariate(rate) for rate, _ in shocks]
    while True:
        for name, unit in units.items():
            spares = sorted(having("standing by", name=name), key=lambda x: x.since)
            for item in spares[: unit["active"] - len(having("working", name=name))]:
                enter(item, "working", "life")
        waiting = sorted(having("waiting"), key=lambda x: x.since if queue == "fifo" else 0)
        for item in waiting[: (crews or len(items)) - len(having("in repair"))]:
            enter(item, "in repair", "repair")
        now = min([x.until for x in items] + strikes)
        yield [len(having("working", "standing by", name=name)) for name in units], now
        for k, (rate, names) in enumerate(shocks):
            if strikes[k] == now:
                strikes[k] += rng.expovariate(rate)
                for item in having("working", "standing by"):
                    if item.name in names:
                        fail(item)
        for item in [x for x in items if x.until == now]:
            if item.status == "in repair":
                enter(item, "standing by", "standby_life")
            elif item.status == "hidden":
                enter(item, "waiting")
            else:
                fail(item)


def observed(rng, system):
    """At each of the times: whether two units have always been sound, and how many now are."""
    rows, survived = [], True
    for sound, until in history(rng, **system):
        survived &= sum(sound) >= 2
        rows += [[survived, *sound] for time in TIMES[len(rows) :] if time < until]
        if len(rows) == len(TIMES):
            break
    return rows


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 6)) for k in range(60)]
)
def test_a_random_system_agrees_with_its_units(seed):
    rng, is_markov = random.Random(seed), seed % 6 == 0
    system = random_system(rng, is_markov)
    units = {
        name: fg.Unit(
            **{k: getattr(fg, x[0])(*x[1:]) if isinstance(x, tuple) else x for k, x in unit.items()}
        )
        for name, unit in system["units"].items()
    }
    G = fg.system(**system | {"units": units, "up": " + ".join(units) + " >= 2"})
    assert len({label for _, label in G.nodes(data="label")}) == len(G)
    if is_markov:
        sf, shares = fg.first_passage(G).sf(TIMES), fg.state_probabilities(G, TIMES)
    else:
        runs = fg.simulate(G, runs=GRAPH_RUNS, seed=seed, at=TIMES, max_time=1000)
        sf, shares = runs.sf(TIMES), runs.state_probabilities()
    sound = sum(np.outer(p, list(G.nodes[x]["sound"].values())) for x, p in shares.items())
    sample = np.array([observed(rng, system) for _ in range(RUNS)], float)
    error = np.sqrt((sample.var(axis=0) + 1 / RUNS) * (1 / RUNS + 1 / GRAPH_RUNS))
    assert abs((np.column_stack([sf, sound]) - sample.mean(axis=0)) / error).max() < LIMIT
