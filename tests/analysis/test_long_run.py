import math

import numpy as np
import pytest
import sympy as sp
from systems import approx, graph, same

import flowgraph as fg

lam, mu, c = sp.symbols("lambda mu c")
F, G_LAW = fg.General("F"), fg.General("G")


def floats(values):
    return {key: float(value) for key, value in values.items()}


def test_an_alternating_process():
    G = graph(
        ("up", "down", {"law": F, "cost": "c"}), ("down", "up", {"law": G_LAW}), target="down"
    )
    G.nodes["down"]["cost"] = 3
    a, b = F.mean(), G_LAW.mean()
    result = fg.long_run(G)
    assert result.shares() == {"up": a / (a + b), "down": b / (a + b)}
    assert result.embedded() == {"up": sp.S.Half, "down": sp.S.Half}
    assert (result.mean_up(), result.mean_down()) == (a, b)
    assert result.failure_frequency() == result.frequency("down", "up") == 1 / (a + b)
    assert result.cost_rate() == (c + 3 * b) / (a + b)
    assert result.reward_rate({"up": 2}, {("up", "down"): -1}) == (2 * a - 1) / (a + b)
    numeric = fg.long_run(G.subs({"F": fg.Uniform(1, 7.0), "G": fg.Deterministic(1), "c": 7}))
    assert (numeric.availability(), numeric.cost_rate()) == approx((0.8, 2))
    with pytest.raises(ValueError, match="not a branch"):
        result.frequency("up", "up")
    with pytest.raises(ValueError, match="no state or branch has a reward"):
        result.reward_rate()


@pytest.mark.parametrize("one", [1, 1.0])
def test_a_periodic_chain(one):
    G = graph(*((i, (i + 1) % 3, {"prob": one}) for i in range(3)))
    assert floats(fg.steady_state(G)) == approx(dict.fromkeys(range(3), 1 / 3))


@pytest.mark.parametrize("one", [1, 1.0])
def test_several_closed_classes(one):
    rates = {"sa": 1, "sx": 3, "xy": 1, "yx": 2}
    G = graph(*((u, v, {"rate": one * rate}) for (u, v), rate in rates.items()))
    with pytest.raises(ValueError, match="2 closed classes.*'a', 'x'.*source"):
        fg.steady_state(G)
    assert floats(fg.steady_state(G, "s")) == approx({"s": 0, "a": 1 / 4, "x": 1 / 2, "y": 1 / 4})
    assert floats(fg.steady_state(G, "y")) == approx({"s": 0, "a": 0, "x": 2 / 3, "y": 1 / 3})


def test_gains_as_a_kernel():
    G = graph((0, 1, {"gain": "exp(-2*s)"}), (1, 0, {"gain": "mu/(s + mu)"}))
    assert same(fg.steady_state(G)[1], 1 / (1 + 2 * mu))
    assert fg.steady_state(G.subs({"mu": 2.0}))[1] == approx(0.2)
    G[1][0][0]["gain"] = "1/(s + 2)"
    for method in ("exact", "numeric"):
        with pytest.raises(ValueError, match="state 1: its gains do not sum to 1"):
            fg.steady_state(G, method=method)


def test_moves_between_regeneration_points_are_counted():
    G = fg.models.k_out_of_n(3, 5, 0.1, fg.LogNormal(0.5, 0.8))
    result = fg.long_run(G)
    for state in range(3):
        failures = result.shares()[state] * (5 - state) * 0.1
        assert result.frequency(state, state + 1) == approx(failures, rel=1e-11)
        assert result.frequency(state + 1, state) == approx(failures, rel=1e-11)


def test_overlapping_clocks_with_no_partial_balance_need_more_than_means():
    G = fg.models.duplicated(fg.Weibull(2, 5), fg.Uniform(1, 2), "hot", crews=1)
    assert fg.long_run(G).solver() == "ages"
    in_step = fg.models.duplicated(fg.Deterministic(5), fg.Deterministic(2), "hot", crews=2)
    with pytest.raises(ValueError, match="tie: both can fire at t = 5"):
        fg.steady_state(in_step)


def test_shares_that_depend_on_means_alone_agree_with_simulation():
    G = fg.models.duplicated(fg.Weibull(2, 3), fg.Uniform(0.5, 4), "hot", crews=2)
    seen = fg.simulate(G, runs=20_000, seed=2, at=80).state_probabilities()
    assert seen == approx(floats(fg.steady_state(G)), abs=0.015)


@pytest.mark.parametrize("method", ["shpak", "pavlov-ushakov"])
@pytest.mark.parametrize(
    "system",
    [
        lambda risk: fg.models.k_out_of_n(3, 4, risk, fg.Weibull(2, 1)),
        lambda risk: fg.models.standby_with_switch(
            fg.Erlang(3, 1), fg.Erlang(2, 1 / risk), 1 - risk / 3, fg.Exponential(1)
        ),
        lambda risk: fg.models.many_tasks(
            [0.3, 0.7],
            [fg.Uniform(1, 2), fg.Erlang(2, 1)],
            [fg.Weibull(2, 1 / risk), fg.Exponential(risk / 4)],
            [fg.Exponential(2)] * 2,
            fg.Exponential(1),
        ),
    ],
)
def test_the_approximations_approach_the_exact_reliability(system, method):
    gaps, epsilons = [], []
    for risk in (0.2, 0.02, 0.002):
        G = system(risk)
        law, T = fg.rare_failure_approximation(G, method=method), fg.first_passage(G)
        times = T.mean() * np.array([0.1, 0.5, 1, 3])
        gaps.append(abs(law.sf(times) - T.sf(times)).max())
        epsilons.append(law.epsilon)
    assert epsilons[0] > 5 * epsilons[1] > 25 * epsilons[2] > 0
    assert gaps[0] > 5 * gaps[1] > 25 * gaps[2]
    assert gaps[2] < 2e-3


def test_the_two_approximations_in_symbols():
    G = graph((0, 0, {"law": G_LAW}), (0, 1, {"rate": lam}), source=0, target=1)
    shpak = fg.rare_failure_approximation(G, method="shpak")
    assert shpak.epsilon == 1 - G_LAW.lst(lam)
    assert shpak.rate == shpak.epsilon / G_LAW.mean()
    assert "ε" in repr(shpak)
    values = {"G": fg.Exponential(3), "lambda": 1.0}
    assert (shpak.subs(values).mean(), shpak.subs(values).epsilon) == approx((4 / 3, 0.25))
    assert fg.rare_failure_approximation(G).subs(values).sf(1) == approx(math.exp(-1))
    with pytest.raises(ValueError, match="'pavlov-ushakov' or 'shpak'"):
        fg.rare_failure_approximation(G, method="other")
