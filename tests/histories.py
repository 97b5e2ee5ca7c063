"""Data simulated from known parameters with NumPy alone, their models, and a check of a fit."""

import numpy as np
from systems import approx, graph

import flowgraph as fg

WEIBULLS = {"k12": 0.85, "c12": 5.7, "k13": 1.4, "c13": 12.0, "k23": 1.2, "c23": 3.8}
RATES = {"q12": 0.13, "q14": 0.04, "q21": 0.23, "q23": 0.34, "q24": 0.06, "q32": 0.13, "q34": 0.3}


def weibull(name):
    return fg.Weibull(f"k{name}", f"c{name}")


def wear_model():
    """A unit fails from new, or wears and then fails: three competing Weibull clocks."""
    return graph(
        *((x // 10, x % 10, {"law": weibull(x)}) for x in (12, 13, 23)), source=1, target=3
    )


def wear_stays(units, generator, truth=WEIBULLS, watched=12.0):
    """Columns of stays. Each unit is watched for a random time, and `to` is nan at its end."""
    worn, failed, rest = (
        truth[f"c{x}"] * generator.weibull(truth[f"k{x}"], units) for x in (12, 13, 23)
    )
    end, unit = generator.uniform(0, watched, units), np.arange(units)
    first = np.min([worn, failed, end], axis=0)
    goes_on, left = first == worn, end - first
    return {
        "id": np.append(unit, unit[goes_on]),
        "from": np.append(np.full(units, 1), np.full(goes_on.sum(), 2)),
        "to": np.append(
            np.select([goes_on, first == failed], [2, 3], np.nan),
            np.where(rest < left, 3, np.nan)[goes_on],
        ),
        "time": np.append(first, np.minimum(rest, left)[goes_on]),
    }


def rate_model(rates=RATES):
    """Each rate qij leads from i to j."""
    branches = [(int(name[1]), int(name[2]), {"rate": name}) for name in rates]
    return graph(*branches, source=1, target=max(head for _, head, _ in branches))


def rate_visits(units, generator, rates=RATES, exact=(), visits=5):
    """Rows of visits one or two units of time apart, and of each entry to a state in `exact`."""
    rows, last = [], max(int(name[2]) for name in rates)
    for unit in range(units):
        times = [0.0, *np.cumsum(generator.uniform(1, 2, visits))]
        state, now = 1, 0.0
        while times:
            moves = {int(x[2]): q for x, q in rates.items() if int(x[1]) == state}
            waits = {head: generator.exponential(1 / rate) for head, rate in moves.items()}
            head = min(waits, key=waits.get, default=last)
            now += waits.get(head, np.inf)
            while times and times[0] < now:
                rows.append({"id": unit, "time": times.pop(0), "state": state})
                times = times if moves else []
            if times and head in exact:
                rows.append({"id": unit, "time": now, "state": head})
                times = times if head != last else []
            state = head
    return rows


def pair_lives(count, generator, rate, repair):
    """The lives of two units in parallel with one crew. `repair` draws that many repair times."""
    lives, running = np.zeros(count), np.arange(count)
    while running.size:
        second, repaired = generator.exponential(1 / rate, running.size), repair(running.size)
        lives[running] += generator.exponential(0.5 / rate, running.size)
        lives[running] += np.minimum(second, repaired)
        running = running[repaired < second]
    return lives


def censored(times, limits):
    return {"time": np.minimum(times, limits), "event": (times <= limits).astype(int)}


def inspected(times, every, last):
    """The times as the intervals between inspections."""
    low = np.minimum(times // every * every, last)
    return {"low": low, "high": np.where(times < last, low + every, np.nan)}


def stays_of(tail, head, times):
    return [{"from": tail, "to": head, "time": float(time)} for time in times]


def one_branch(**attributes):
    return graph((0, 1, attributes), source=0, target=1)


def choice_model():
    """A branch is chosen first, and then its Weibull time."""
    return graph(
        (1, 2, {"prob": "p", "law": weibull(12)}),
        (1, 3, {"prob": "1 - p", "law": weibull(13)}),
        source=1,
        target=[2, 3],
    )


def choice_stays(count, generator, truth, watched):
    heads = np.where(generator.random(count) < truth["p"], 2, 3)
    times = np.choose(
        heads - 2, [truth[f"c{x}"] * generator.weibull(truth[f"k{x}"], count) for x in (12, 13)]
    )
    end = generator.uniform(0, watched, count)
    return {
        "from": [1] * count,
        "to": np.where(times < end, heads, np.nan),
        "time": np.minimum(times, end),
    }


def crew_model():
    """Two units and one crew. A repair runs on when the second unit fails."""
    repair = {"law": weibull(""), "clock": "crew"}
    return graph(
        (0, 1, {"rate": "2*lambda"}),
        (1, 2, {"rate": "lambda"}),
        (1, 0, repair),
        (2, 1, repair),
        source=0,
        target=2,
    )


def crew_log(generator, truth, end):
    """The log of one such pair up to `end`, and the lengths of its finished repairs."""
    rows, repairs, state, now, done = [], [], 0, 0.0, np.inf
    while now < end:
        rows.append({"time": now, "state": state})
        if state and done == np.inf:
            length = truth["c"] * generator.weibull(truth["k"])
            done = now + length
        failure = now + (
            generator.exponential(1 / truth["lambda"] / (2 - state)) if state < 2 else np.inf
        )
        if done < failure:
            repairs += [length] * int(done < end)
            state, now, done = state - 1, done, np.inf
        else:
            state, now = state + 1, failure
    return rows, repairs


def replacement_model(**attributes):
    """A part is replaced at failure, which is dear, or at a fixed age."""
    return graph(
        ("up", "failed", {"law": weibull(""), "cost": 1000}),
        ("up", "service", {"law": fg.Deterministic("age"), "cost": 100}),
        ("failed", "up", {"rate": 1}),
        ("service", "up", {"rate": 1}),
        source="up",
        target="failed",
        **attributes,
    )


def replacement_stays(lives, age):
    return stays_of("up", "failed", lives[lives < age]) + stays_of(
        "up", "service", [age] * (lives >= age).sum()
    )


def assert_is_the_maximum(result, loglik):
    """The value, the place and the curvature, by a function of the parameters' values."""
    names, top = list(result.parameters), loglik(**result.parameters)
    assert result.loglik == approx(top, rel=1e-9)
    assert result.aic == approx(2 * len(names) - 2 * top, rel=1e-9)
    values = np.array(list(result.parameters.values()))
    assert list(result.errors.values()) == approx(np.sqrt(result.covariance.diagonal()))
    # If the covariance is right, then along these the curvature is that of the unit matrix.
    steps = np.linalg.cholesky(result.covariance).T / 100

    def at(move):
        return loglik(**dict(zip(names, values + move, strict=True)))

    assert max(abs(at(x) - at(-x)) for x in steps) < 2e-5
    falls = [[at(x - y) + at(y - x) - at(x + y) - at(-x - y) for x in steps] for y in steps]
    assert np.array(falls) * 100**2 / 4 == approx(np.eye(len(names)), abs=5e-3)
