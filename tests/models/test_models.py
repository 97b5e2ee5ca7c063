import pytest
from systems import GENERAL_SYSTEMS, approx

import flowgraph as fg

models = fg.models
LAWS = {
    "F": fg.Weibull(2.5, 6),
    "G": fg.LogNormal(0.5, 0.5),
    "H": fg.Deterministic(3),
    "K": fg.Uniform(0.2, 0.8),
    "lambda": 0.1,
    "mu": 0.3,
    "T": 2.5,
    "p": 0.9,
}


def test_every_model_is_covered():
    assert {name.split()[0] for name in GENERAL_SYSTEMS} == set(models.__all__)


@pytest.mark.parametrize("name", GENERAL_SYSTEMS)
@pytest.mark.one_in(4)
def test_formula_numbers_and_simulation_agree(name):
    G = GENERAL_SYSTEMS[name]()
    assert all(G.nodes[state]["label"] for state in G)
    general = fg.first_passage(G)
    assert general.lst().has(fg.s)
    assert general.probability() == 1
    mean = general.subs(LAWS).mean()
    formula = fg.FlowGraph([(0, 1, {"gain": general.mean()})]).subs(LAWS)
    assert fg.transfer(formula, 0, 1) == approx(mean, rel=1e-8)
    low, high = fg.simulate(G.subs(LAWS), runs=6_000, seed=4).confidence_interval(0.9999)
    assert 0.8 * mean < low < mean < high < 1.2 * mean


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.k_out_of_n(4, 3, 1, "G"), "k = 4 is more than n = 3"),
        (lambda: models.k_out_of_n(0, 3, 1, "G"), "k must be a whole number from 1"),
        (lambda: models.k_out_of_n(1.5, 3, 1, "G"), "whole number"),
        (lambda: models.k_out_of_n(2, 3, -1, "G"), "rate: it must be zero or more"),
        (lambda: models.k_out_of_n(2, 3, 1, 5), "repair: 5 is not a law"),
        (lambda: models.consecutive_k_out_of_n(6, 5, 1, 1), "more than n"),
        (lambda: models.consecutive_k_out_of_n(2, 30, 1, 1, lumped=False), "lumped=True"),
        (lambda: models.cold_standby(("F", "G", "H"), "G"), "life has 3 items, but 2"),
        (lambda: models.two_out_of_n([1, 2], ["G"]), "repairs has 1 items"),
        (lambda: models.two_out_of_n([1], ["G"]), "at least two"),
        (lambda: models.standby_pool(-1, "F", 1), "spares"),
        (lambda: models.many_tasks([0.5, 0.6], "F", "F", "F", "G"), "probs sum to 1.1"),
        (lambda: models.standby_with_switch("F", "G", 1.5, "K"), "switch is a probability"),
        (lambda: models.duplicated("F", "G", crews=3), "crews must be 1 or 2"),
        (lambda: models.duplicated("F", "G", "warm"), "'cold', 'hot' or"),
        (lambda: models.delayed_switchover(1, "G", "H", -2), "delay: "),
    ],
)
def test_senseless_parameters(make, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        make()


def test_edge_cases_of_size():
    assert fg.first_passage(models.k_out_of_n(1, 4, 2, "G")).mean() * 8 == 1
    assert fg.first_passage(models.standby_pool(0, "F", 1)).mean() == fg.General("F").mean()
    for k, circular in ((1, False), (3, False), (3, True)):
        lumped, whole = (
            models.consecutive_k_out_of_n(k, 3, 1, 2, circular, lumped=x) for x in (1, 0)
        )
        assert fg.first_passage(lumped).mean() == fg.first_passage(whole).mean()


def test_identical_units_as_a_pair():
    for name in ("cold_standby", "standby_failure", "preventive_maintenance"):
        laws = [fg.Erlang(3, 1.0), fg.Erlang(2, 2), fg.Erlang(2, 1), fg.Erlang(2, 9)]
        laws = laws[: {"c": 2, "s": 3, "p": 4}[name[0]]]
        single, pair = (
            getattr(models, name)(*laws),
            getattr(models, name)((laws[0],) * 2, *laws[1:]),
        )
        assert len(pair) > len(single)
        assert fg.first_passage(pair).var() == approx(fg.first_passage(single).var(), rel=1e-9)
