"""The labels, the problems and the parameters of a sketch."""

import json
import re
import sys

import pytest
from sketches import MODELS, pair, sketch, station
from systems import approx

import flowgraph as fg
from flowgraph.editor.picture import picture
from flowgraph.editor.sketch import read_sketch, sketch_of, sketch_of_graph, whole_graph
from flowgraph.editor.sketch.effort import TooMuchWorkError, within_limit


def one(**texts):
    return sketch(("a", "b", texts), source="a", target="b")


def fork(first, second, **fields):
    return sketch(("a", "b", first), ("a", "c", second), source="a", target="b", **fields)


def with_values(drawn, **values):
    return drawn | {"parameters": values}


def starts(first, second, **values):
    nodes = {"a": {"source": True, "start": first}, "c": {"source": True, "start": second}}
    return with_values(fork({"gain": "1"}, {"gain": "1"}, nodes=nodes), **values)


def names(drawn):
    return [x["name"] + "*" * x["law"] for x in picture(drawn)["parameters"]]


@pytest.mark.parametrize("name", ["example parallel_pair", "osaki_fig_2_4.toml", "embedded"])
def test_the_labels_are_the_outlines_that_draw_prints(name, tmp_path):
    fg.draw(G := MODELS[name](), tmp_path / "G.svg")
    printed = (tmp_path / "G.svg").read_text("utf-8")
    shown = json.loads(json.dumps(picture(sketch_of_graph(G))))
    letterings = [*shown["labels"].values(), *shown["legend"]]
    outlines = {line["d"] for lettering in letterings for line in lettering["lines"]}
    assert outlines == set(re.findall(r'<path id="\w+" d="([^"]*)"', printed))
    scales = {f"{line['scale']:g}" for lettering in letterings for line in lettering["lines"]}
    assert scales == set(re.findall(r'scale\(([0-9.]+)\)" fill', printed))
    assert len(shown["labels"]) == len(G) + G.number_of_edges()


def test_an_outline_lies_about_its_labels_centre():
    label = picture(one(gain="(a + b)/c"))["labels"]["b0"]
    [line] = label["lines"]
    numbers = [float(x) * line["scale"] for x in re.findall(r"-?\d+", line["d"])]
    for values, offset, size in zip(
        (numbers[::2], numbers[1::2]), (line["x"], line["y"]), ("width", "height"), strict=True
    ):
        assert min(values) + offset == approx(-label[size] / 2, abs=2)
        assert max(values) + offset == approx(label[size] / 2, abs=2)


def test_a_long_label_goes_to_the_legend():
    shown = picture(one(gain="a + b + c + d + e + f + g + h + i"))
    assert shown["labels"]["b0"]["text"] == "qab"
    assert [x["text"] for x in shown["legend"]] == ["qab = a + b + c + d + e + f + g + h + i"]


def test_faulty_text_is_still_shown():
    drawn = fork({"prob": "p", "law": "Weibull($"}, {}, nodes={"c": {"name": "a", "reward": "("}})
    texts = {own: x["text"] for own, x in picture(drawn)["labels"].items()}
    assert texts == {"a": "a", "b": "b", "c": "a", "b0": "p · Weibull($"}


@pytest.mark.parametrize(("second", "shown"), [("1 - p", "1 - p"), ("1 -", "1 -")])
def test_several_sources_have_labels(second, shown):
    found = picture(starts("p", second))["starts"]
    assert {own: x["text"] for own, x in found.items()} == {"a": "p", "c": shown}


DELAY = {"law": "Deterministic(2)"}
FAULTS = [
    (one(rate="2*("), ["b0"], "Branch a → b: cannot read '2*(' at column 4"),
    (one(rate="-2"), ["b0"], "Branch a → b: the rate must be zero or more, not -2."),
    (one(law="5"), ["b0"], "5 is not a law; for a fixed time write Deterministic(5)."),
    (one(gain="g", rate="r"), ["b0"], "Branch a → b: gain and rate do not go together"),
    (one(law="G", clock="c", copies="two"), ["b0"], "copies must be a whole number"),
    (one(law="G", restart="fix"), ["b0"], "Branch a → b: it restarts 'fix', but no clock"),
    (one(rate="3 days") | {"unit": "h"}, ["b0"], "must be a rate, as in 2/yr"),
    (one(rate="1", cost="3/day") | {"unit": "h"}, ["b0"], "must be a plain number"),
    (one(rate="1") | {"unit": "furlong"}, [], "'furlong' is not a unit of time"),
    (fork({"rate": "1"}, {"gain": "g"}), ["a"], "Node a: it mixes forms: branch a → b has"),
    (fork({"prob": "0.5"}, {"prob": "0.3"}), ["a"], "Node a: the probabilities of its branches"),
    (fork({"prob": "0.5"}, {"prob": "0.5)"}), ["b1"], "cannot read"),
    (fork(DELAY, {"rate": "1"}, nodes={"c": {"name": "b"}}), ["b", "c"], "Node b: another node"),
    (fork(DELAY, {"rate": "1"}, nodes={"c": {"cost": "("}}), ["c"], "Node c: cannot read"),
    (starts("0.5", "0.25"), ["a", "c"], "the starting probabilities sum to 0.75"),
    (starts("0.5", "0.5 +"), ["c"], "Node c: cannot read"),
]


@pytest.mark.parametrize(("drawn", "at", "message"), FAULTS)
def test_a_fault_is_marked_once_and_where_it_is(drawn, at, message):
    [problem] = picture(drawn)["problems"]
    assert (problem["at"], problem["kind"]) == (at, "error")
    assert message in problem["message"]
    with pytest.raises(fg.FlowGraphError, match=re.escape(problem["message"])):
        whole_graph(drawn)


SPLIT = fork({"prob": "p"}, {"prob": "q"})
BAD_VALUES = [
    (pair(**{"lambda": "1 +"}), "lambda", [], "The value of lambda: cannot read '1 +'"),
    (pair(λ="-0.5"), "λ", ["b0", "b1"], "Branch 0 → 1, with λ = -0.5: the rate must be"),
    (pair(**{"lambda": "Weibull(2, 8)"}), "lambda", [], "lambda is used as a number"),
    (pair(**{"lambda": "2*lambda"}), "lambda", [], "in terms of lambda itself"),
    (pair(G="3"), "G", [], "G is a General law, so its value must be a law"),
    (pair(G="Weibull(k, c)", c="8", k="-1"), "k", ["b2"], "Branch 1 → 0, with k = -1: "),
    (pair(**{"lambda": "3 days"}) | {"unit": "h"}, "lambda", ["b0", "b1"], "must be a rate"),
    (with_values(one(gain="1/(1 - a)"), a="1"), "a", ["b0"], "divide by zero"),
    (with_values(SPLIT, p="1.5"), "p", ["b0"], "the probability must be at most 1, not 1.5"),
    (with_values(SPLIT, p="0.5", q="0.3"), "p", ["a"], "Node a, with p = 0.5 and q = 0.3: the"),
    (starts("p", "q", p="0.5", q="0.3"), "p", ["a", "c"], "With p = 0.5 and q = 0.3: the source"),
]


@pytest.mark.parametrize(("drawn", "name", "at", "message"), BAD_VALUES)
def test_a_bad_value_is_marked_on_its_parameter(drawn, name, at, message):
    [problem] = picture(drawn)["problems"]
    assert (problem["parameter"], problem["at"], problem["kind"]) == (name, at, "error")
    assert message in problem["message"]
    assert name in [x["name"] for x in picture(drawn)["parameters"]]


def test_a_bad_value_of_equipment_is_marked():
    drawn = with_values(sketch_of_graph(station()), T="0")
    [problem] = picture(drawn)["problems"]
    assert problem["message"].startswith("With T = 0: the time between tests must be positive")


def test_clocks_tie_as_typed_or_by_their_values():
    by_value = fork(DELAY, {"law": "Deterministic(T)"})
    assert picture(with_values(by_value, T="3"))["problems"] == []
    for drawn in (fork(DELAY, DELAY), with_values(by_value, T="2")):
        [problem] = picture(drawn)["problems"]
        assert problem["at"] == ["a"]
        assert "the law of branch a → b and the law of branch a → c tie" in problem["message"]


def test_clocks_that_start_apart_do_not_tie():
    first, second = DELAY | {"clock": "first"}, DELAY | {"clock": "second"}
    branches = [("a", "c", first), ("a", "b", {"rate": "1"}), ("b", "d", first), ("b", "c", second)]
    branches.append(("d", "c", second))
    assert picture(sketch(*branches, source="a", target="c"))["problems"] == []


@pytest.mark.parametrize(
    ("drawn", "at", "message", "is_whole"),
    [
        (one(), ["b0"], "Branch a → b: it has no text yet", False),
        (starts("1", ""), ["c"], "give the probability of starting here", False),
        (fork(DELAY, {"rate": "1"}, nodes={"c": {"name": " "}}), ["c"], "has no name", False),
        (sketch(("a", "b", DELAY), target="b"), [], "There is no source yet", True),
        (sketch(("a", "b", DELAY), source="a"), [], "There is no target yet", True),
        (sketch(("a", "b", DELAY), source="b", target="a"), ["a"], "cannot be reached", True),
        (one(rate="2/yr"), [], "The model has no unit of time, so yr stays a symbol", True),
    ],
)
def test_what_is_unfinished(drawn, at, message, is_whole):
    [problem] = picture(drawn)["problems"]
    assert (problem["at"], problem["kind"]) == (at, "unfinished")
    assert message in problem["message"]
    assert (not read_sketch(drawn).faults) == is_whole


def test_an_empty_canvas_has_no_problems():
    assert not any(picture(sketch()).values())


def test_a_slip_in_a_files_keys_is_marked():
    branch = {"from": 0, "to": 1, "rate": 1, "cots": 2}
    [problem] = picture(sketch_of({"source": 0, "target": 1, "branches": [branch]}))["problems"]
    assert problem["at"] == ["b0"]
    assert "unknown key 'cots'. Did you mean 'cost'?" in problem["message"]


def test_the_parameters_keep_their_order_as_values_bring_more():
    assert names(pair()) == ["G*", "lambda"]
    assert names(pair(G="Weibull(k, c)", c="2*a", old="b")) == ["G*", "lambda", "c", "k", "a"]


def test_a_half_made_model_has_its_parameters():
    drawn = fork({"prob": "p", "law": "Weibull("}, {"gain": "K(s)", "rate": "mu"})
    drawn["nodes"][0]["reward"] = "r"
    assert names(drawn) == ["K", "mu", "p", "r"]


def test_a_unit_is_no_parameter():
    assert names(one(rate="a/yr") | {"unit": "h"}) == ["a"]


def test_a_law_stands_for_its_transform_and_its_moments():
    assert names(one(gain="lst(G, s + a)/moment(G, 1)")) == ["a", "G*"]
    # A value that changes the answer must be on show, even if it is left over.
    assert names(with_values(one(gain="g(s)"), G="Erlang(2, 1)")) == ["G*"]
    own_letter = pair("K", K="Weibull(k, c)")
    assert (names(own_letter), picture(own_letter)["problems"]) == (["K*", "lambda", "c", "k"], [])


@pytest.mark.parametrize(
    "text", ["9**9**9", "(" * 5000 + "a" + ")" * 5000, "a+" * 100_000, "\ud800", "1e999999"]
)
@pytest.mark.parametrize("key", ["gain", "prob", "law"])
def test_wild_text_gets_a_short_message(key, text):
    shown = picture(one(**{key: text}))
    [problem] = shown["problems"]
    assert problem["at"] == ["b0"]
    assert len(problem["message"]) < 300
    assert not re.search("SymPy|fg[.]", problem["message"])


def test_a_check_that_would_take_minutes_is_left_to_the_solver():
    power = "(a + b + c)^300*(d + e + f)^300"
    assert picture(fork({"prob": power}, {"prob": "p"}))["problems"] == []


def test_endless_work_is_stopped():
    def endless():
        while True:
            re.escape("")

    before = sys.gettrace()
    with pytest.raises(TooMuchWorkError):
        within_limit(endless, seconds=0.01)
    assert sys.gettrace() is before


def test_a_drawing_that_outgrows_the_limits_is_told_so():
    nodes = {str(i): {} for i in range(61)}
    shown = picture(sketch(("0", "1", DELAY), source="0", target="1", nodes=nodes))
    assert "at most 60 nodes" in shown["problems"][0]["message"]
    assert len(shown["labels"]) == 62


@pytest.mark.parametrize(
    "drawn",
    [
        None,
        {"nodes": []},
        sketch() | {"nodes": [3]},
        sketch() | {"parameters": {"a": 1}},
        sketch(nodes={"a": {"x": float("nan")}}),
        sketch(nodes={"a": {"name": 0}}),
        sketch(nodes={"a": {}, "b": {"id": "a"}}),
        sketch(nodes={"a": {"kept": "]"}}),
        sketch(nodes={"a": {"kept": "held = 3"}}),
        one(to="nowhere"),
        one(rate=2),
    ],
)
def test_what_is_not_a_sketch_is_refused(drawn):
    with pytest.raises(fg.InputTypeError, match="the drawing is damaged"):
        picture(drawn)
