"""Random semi-Markov and clocked graphs, against a chain of phases and against simulation."""

import math
import random

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm
from systems import approx

import flowgraph as fg

TARGET = "down"


def erlang(generator):
    return fg.Erlang(generator.randint(2, 3), generator.choice([0.7, 1.0, 2.5]))


def any_law(generator):
    scale = generator.uniform(0.5, 2)
    return generator.choice(
        [
            fg.Weibull(0.7, scale),
            fg.Weibull(3, scale),
            fg.LogNormal(0, scale / 2),
            fg.Uniform(scale / 2, 2 * scale),
            fg.Deterministic(scale),
        ]
    )


def random_process(seed, new_law):
    """A graph of choices, races and named clocks that has a kernel."""
    generator = random.Random(seed)
    while True:
        states = [*range(generator.randint(2, 4)), TARGET]
        named = {name: new_law(generator) for name in "ab"}
        G = fg.FlowGraph(source=0, target=TARGET)
        for state in states:

            def add(state=state, **data):
                G.add_edge(state, generator.choice(states), **data)  # noqa: B023

            if generator.random() < 0.2:
                add(prob=0.25, law=new_law(generator))
                add(prob=0.75, law=new_law(generator))
                continue
            for _ in range(generator.randint(0, 2)):
                add(rate=generator.choice([0.3, 0.3, 1.0]))
            for name, chance in (("a", 0.75), ("b", 0.4)):
                if generator.random() < chance:
                    for prob in generator.choice([[1], [0.4, 0.6]]):
                        add(law=named[name], clock=name, prob=prob)
            if generator.random() < 0.15:
                add(law=new_law(generator))
        if len(G) == len(states) and nx.is_strongly_connected(G):
            try:
                fg.embed(G, target=G.graph["target"])
                certain = fg.first_passage(G).probability() == 1
                # Only a bounded time can keep a branch from ever being taken.
                assert certain or new_law is not erlang
                if certain:
                    fg.embed(G)
                    assert sum(fg.long_run(G).embedded().values()) == approx(1)
                    return G
            except fg.FlowGraphError as error:
                assert "overlap" in str(error)


def phase_chain(G):
    """The generator over (state, phases of its clocks), written without the product's help."""

    def clocks(state):
        edges = G.out_edges(state, keys=True, data=True)
        return {d.get("clock", (state, v, k)): d["law"] for _, v, k, d in edges if "law" in d}

    def entering(state, kept):
        edges = list(G.out_edges(state, keys=True, data=True))
        if "prob" in edges[0][3] and "clock" not in edges[0][3]:
            return [(d["prob"], (state, frozenset({((state, v, k), 0)}))) for _, v, k, d in edges]
        return [(1, (state, frozenset((name, kept.get(name, 0)) for name in clocks(state))))]

    start = entering(0, {})
    nodes, moves = [node for _, node in start], []
    for node in nodes:
        state, phases = node[0], dict(node[1])
        found = []
        for name, phase in phases.items():
            if phase + 1 < (law := clocks(state)[name]).k:
                found.append(
                    (float(law.rate), (state, frozenset({**phases, name: phase + 1}.items())))
                )
        for _, head, key, data in G.out_edges(state, keys=True, data=True):
            name = data.get("clock", (state, head, key))
            if "rate" in data:
                rate = data["rate"]
            elif phases.get(name) == data["law"].k - 1:
                rate = float(data["law"].rate) * (data["prob"] if "clock" in data else 1)
            else:
                continue
            kept = {
                other: phase
                for other, phase in phases.items()
                if other in ("a", "b") and other != name
            }
            found += [(rate * prob, after) for prob, after in entering(head, kept)]
        for rate, after in found:
            nodes += [] if after in nodes else [after]
            moves.append((nodes.index(node), nodes.index(after), rate))
    Q, initial = np.zeros((len(nodes),) * 2), np.zeros(len(nodes))
    for i, j, rate in moves:
        Q[i, j] += rate
        Q[i, i] -= rate
    initial[: len(start)] = [prob for prob, _ in start]
    return Q, initial, np.array([str(state) for state, _ in nodes])


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.one_in(7)
def test_erlang_graphs_agree_with_their_phase_expansion(seed):
    G = random_process(seed, erlang)
    Q, initial, owners = phase_chain(G)
    up = owners != TARGET
    inverse = np.linalg.inv(-Q[np.ix_(up, up)])
    mean, second = initial[up] @ inverse.sum(1), 2 * initial[up] @ inverse @ inverse.sum(1)
    T = fg.first_passage(G)
    assert (T.mean(), T.moment(2)) == approx((mean, second), rel=1e-9)
    assert T.sf(mean) == approx((initial[up] @ expm(Q[np.ix_(up, up)] * mean)).sum(), abs=1e-9)
    for time, found in ((2.0, fg.state_probabilities(G, 2.0)), (1e4, fg.steady_state(G))):
        shares = initial @ expm(Q * time)
        assert found == approx({x: shares[owners == str(x)].sum() for x in G}, abs=1e-9)
    if seed % 2:
        assert float(fg.first_passage(G, method="exact").mean()) == approx(mean, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 1, 2, 7, 10, 11, 12, 13, 16, 18, 19, 20])
@pytest.mark.one_in(4)
def test_general_graphs_agree_with_simulation(seed):
    G, runs = random_process(seed, any_law), 8_000
    T = fg.first_passage(G)
    result = fg.simulate(G, runs=runs, seed=seed, at=2.5)
    assert result.mean() == approx(T.mean(), abs=4.5 * T.std() / math.sqrt(runs) + 1e-9)
    assert result.sf(2.5) == approx(T.sf(2.5), abs=2.2 / math.sqrt(runs))
    assert result.state_probabilities() == approx(
        fg.state_probabilities(G, 2.5), abs=2.2 / math.sqrt(runs)
    )
