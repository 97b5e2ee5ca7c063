"""The Model cannot change, and arrays make the same one as a graph does."""

import dataclasses
import operator
import pickle

import numpy as np
import pytest
from systems import approx, parallel_pair

import flowgraph as fg
from flowgraph.graph.model import Model
from flowgraph.solvers.base import Question

PAIR = ["both", "one", "down"], [0, 1, 1], [1, 2, 0]


def passage(model):
    return fg.Passage(Question(*model.with_start({"both": 1}), ["down"]))


@pytest.mark.parametrize(
    "change",
    [
        lambda model: setattr(model, "inexact", True),
        lambda model: setattr(model, "symbols", frozenset()),
        lambda model: model.states.append(3),
        lambda model: operator.setitem(model.index, 3, 3),
        lambda model: model.out[0].clear(),
        lambda model: operator.setitem(model.laws, "h", "H"),
        lambda model: setattr(model.branches[0], "rate", 1),
        lambda model: model.form(1).rates.clear(),
        lambda model: operator.setitem(model.form(1).clocks, "new", None),
    ],
)
def test_nothing_in_a_model_can_be_changed(change):
    with pytest.raises((dataclasses.FrozenInstanceError, TypeError, AttributeError)) as caught:
        change(Model.of(parallel_pair()))
    assert any(x in str(caught.value) for x in ("assign", "'tuple' object"))


def test_a_start_leaves_the_model_as_it_was():
    model = Model.of(parallel_pair(fg.Exponential(2), 1))
    assert model.with_start({0: "p", 1: "1 - p"})[0].unknowns == ("p",)
    assert model.with_start({0: 0.5, 1: 0.5})[0].inexact
    assert (model.unknowns, model.inexact) == ((), False)


def test_a_model_that_has_been_used_can_be_pickled():
    model = Model.of(parallel_pair())
    forms = list(map(model.form, model.index))
    assert list(map(pickle.loads(pickle.dumps(model)).form, model.index)) == forms


def test_arrays_give_floats_or_exact_results_as_a_graph_does():
    assert passage(Model.from_arrays(*PAIR, [0.02, 0.01, 0.5])).mean() == approx(2650, rel=1e-12)
    assert str(passage(Model.from_arrays(*PAIR, [2, 1, 50])).mean()) == "53/2"
    assert passage(Model.from_arrays(*PAIR, [1, 0.25, 0.75], discrete=True)).mean() == approx(8)


def test_parallel_branches_from_arrays_get_their_own_keys():
    model = Model.from_arrays("ab", [0, 1, 0], [1, 0, 1], [1, 2, 3])
    assert [(b.tail, b.key, b.rate) for b in model.branches] == [
        ("a", 0, 1),
        ("b", 0, 2),
        ("a", 1, 3),
    ]


def test_a_model_keeps_its_own_arrays():
    weights = np.array([0.02, 0.01, 0.5])
    model = Model.from_arrays(*PAIR, weights)
    weights[:] = 1
    assert model.chain.weights.tolist() == [0.02, 0.01, 0.5]
    with pytest.raises(ValueError, match="read-only"):
        model.chain.weights[0] = 1


@pytest.mark.parametrize(
    ("arguments", "discrete", "message"),
    [
        ((*PAIR, [1, -1, 1]), False, "'one' -> 'down': its weight is -1"),
        ((*PAIR, [1, np.nan, 1]), False, "'one' -> 'down': its weight is nan"),
        ((*PAIR, [1, 0.2, 0.7]), True, "'one' -> 'down': .* sum to 0.9,"),
        ((*PAIR, [1, 1]), False, "same length"),
        ((*PAIR, ["a", "b", "c"]), False, "real numbers"),
        (("ab", [0], [2], [1]), False, "branch number 0 has the end 2"),
        (("ab", [0.5], [1], [1]), False, "branch number 0 has the end 0.5"),
        (("aa", [0], [1], [1]), False, "'a' is listed twice"),
    ],
)
def test_bad_arrays(arguments, discrete, message):
    with pytest.raises(fg.FlowGraphError, match=message):
        Model.from_arrays(*arguments, discrete=discrete)
