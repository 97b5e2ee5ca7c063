"""Wrong input gets one of our errors, a job past a limit gets it at once, and results pickle."""

import itertools
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import integrate
from systems import approx, graph, parallel_pair

import flowgraph as fg

BAD_RATE = [(0, 1, {"rate": -1})]


@pytest.mark.parametrize(
    "make", [list, iter, nx.DiGraph, nx.MultiDiGraph, lambda x: {0: {1: x[0][2]}}]
)
def test_the_constructor_names_a_wrong_branch(make):
    with pytest.raises(fg.ModelError, match="branch 0 -> 1: the rate must be"):
        fg.FlowGraph(make(BAD_RATE))


@pytest.mark.parametrize("data", [5, "model.toml", [1, 2], [(0,)], [(0, None)], [([], 1)]])
def test_what_is_no_list_of_branches(data):
    for build in (fg.FlowGraph, fg.FlowGraph().add_edges_from):
        with pytest.raises(fg.FlowGraphError, match="branch"):
            build(data)


def test_a_wrong_method_is_refused_at_a_time_too():
    with pytest.raises(fg.ModelError, match="method must be"):
        fg.availability(parallel_pair(fg.Exponential(1), 0.1), 1.0, method="nonsense")


@pytest.mark.parametrize(
    "job",
    [
        lambda: fg.sweep(parallel_pair(), {"lambda": range(1, 10**9)}),
        lambda: fg.sweep(parallel_pair(), {"lambda": range(10**30)}),
        lambda: fg.sweep(parallel_pair(), {"lambda": itertools.repeat(1)}),
        lambda: fg.sweep(parallel_pair(), {"lambda": np.broadcast_to(1.0, 10**9)}),
        lambda: graph((0, 1, {"law": fg.Weibull(2, 1), "clock": "c", "copies": 10**8})),
        lambda: fg.Empirical(range(10**9)),
        lambda: fg.models.k_out_of_n(10**8, 10**8, 1, "G"),
        lambda: fg.models.k_out_of_n(2, 10**400, 1, "G"),
        lambda: fg.models.standby_pool(10**8, "F", 1),
        lambda: fg.models.consecutive_k_out_of_n(2, 10**5, 1, 1),
        lambda: fg.models.two_out_of_n([1] * 10**5, ["G"] * 10**5),
    ],
)
def test_sizes_past_a_limit(job):
    with pytest.raises(fg.TooLargeError):
        job()


def test_copies_with_no_memory_have_no_limit():
    G = graph((0, 1, {"law": fg.Exponential(1), "clock": "c", "copies": 10**8}))
    assert 1 / fg.first_passage(G, 0, 1).mean() == 10**8


def test_a_table_with_too_many_cells():
    Path("large.csv").write_text(("0," * 4599 + "0\n") * 4600)
    with pytest.raises(fg.TooLargeError, match="20,000,000 cells"):
        fg.read("large.csv")


def test_masons_terms_can_be_pickled():
    result = fg.mason(parallel_pair())
    gain, copy = result.gain, pickle.loads(pickle.dumps(result))
    assert (copy.gain, copy.paths, copy.loops) == (gain, result.paths, result.loops)


@pytest.mark.parametrize(("size", "method"), [(60, "auto"), (12, "exact")])
def test_complex_gains_agree_with_a_linear_solve(size, method):
    generator = np.random.default_rng(1)
    gains = generator.normal(size=(size, size, 2)) @ [0.1, 0.1j]
    gains *= generator.random((size, size)) < 6 / size
    G = graph(*((i, j, {"gain": complex(x)}) for (i, j), x in np.ndenumerate(gains) if x))
    expected = np.linalg.inv(np.eye(size) - gains)[0, -1]
    assert complex(fg.transfer(G, 0, size - 1, method=method)) == approx(expected, rel=1e-11)


def test_a_complex_loop_of_gain_one_is_singular():
    ring = [(i, (i + 1) % 12, {"gain": 1j}) for i in range(12)]
    with pytest.raises(fg.SingularError):
        fg.transfer(graph(*ring), 0, 5)


def repaired(**attributes):
    branches = (0, 1, {"rate": 0.5}), (1, 0, {"rate": 2.0})
    return graph(*branches, source=0, target=1, **attributes)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fg.draw(repaired(), ax=5),
        lambda: fg.draw(repaired(), pos=[1, 2]),
        lambda: fg.first_passage(repaired()).plot(ax=np.array([1, 2])),
        lambda: fg.first_passage(repaired()).plot(t=object()),
        lambda: fg.plot_states(5, 1.0),
        lambda: fg.long_run(repaired()).cost_rate([1, 2]),
        lambda: fg.sensitivity(parallel_pair(), at=5),
        lambda: fg.read("model.csv", encoding=5),
        lambda: repaired(parameters=[1]).subs({"a": 1}),
        lambda: fg.formula(repaired(parameters=5)).evaluate(),
        lambda: fg.first_passage(repaired(labels={"up": 0}), "up"),
        lambda: fg.write(repaired(labels=["up"]), "model.toml"),
        lambda: graph((0, 1, {"law": "G", "restart": [["a"]]})),
    ],
)
def test_arguments_of_the_wrong_kind(call):
    Path("model.csv").write_text("from,to,rate\n0,1,1\n")
    with pytest.raises(fg.FlowGraphError):
        call()


def test_a_report_can_be_pickled():
    report = fg.report(repaired())
    pickle.loads(pickle.dumps(report)).save("copy.html")
    assert "Curves" in Path("copy.html").read_text("utf-8")


def test_many_copies_of_a_law_with_several_terms_go_to_floats():
    G = graph((0, 1, {"law": fg.Erlang(2, 1), "clock": "c", "copies": 1000}))
    mean = integrate.quad(lambda t: ((1 + t) * np.exp(-t)) ** 1000, 0, 1, epsabs=0)[0]
    assert fg.first_passage(G, 0, 1).mean() == approx(mean, rel=1e-8)
    with pytest.raises(fg.TooLargeError, match="numeric"):
        fg.first_passage(G, 0, 1, method="exact").mean()
