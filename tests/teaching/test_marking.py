"""The marking of answers, by `check_solution` and by the practice page's script."""

import json
import pickle
import random
import re
from functools import cache
from itertools import combinations
from pathlib import Path

import networkx as nx
import pytest
import sympy as sp

import flowgraph as fg
from flowgraph.algebra.printer import to_text
from flowgraph.algebra.tex import to_tex
from flowgraph.algebra.values import exact
from flowgraph.analysis.problem import Problem
from flowgraph.render.documents.scripts import script
from flowgraph.teaching import marking

TABLE = json.loads((Path(__file__).parents[1] / "data/marked_answers.json").read_text("utf-8"))
KINDS = ["letters", "numbers", "control", "reliability"]


@cache
def graph(name):
    given = TABLE["graphs"][name]
    if "exercise" in given:
        return fg.exercise(*given["exercise"]).graph
    G = fg.FlowGraph(source=given["source"], target=given["target"])
    for tail, head, data in given["branches"]:
        G.add_edge(tail, head, **data)
    return G


@cache
def terms_of(G):
    return fg.mason(Problem.of(G, None, None).gains)


def in_python(G, part, text):
    """The verdict and the slips, with the earlier parts given rightly, as they are on the page."""
    terms = terms_of(G)
    given = {} if part == "mean" else {"paths": terms.paths, "loops": terms.loops}
    if part in ("cofactor", "gain") and re.search("Δ|Delta", text):
        given |= {"delta": terms.delta, "cofactors": terms.cofactors}
    given |= {"cofactors": [text, *terms.cofactors[1:]]} if part == "cofactor" else {part: text}
    try:
        feedback = fg.check_solution(G, **given)
    except fg.ModelError:
        return ["unreadable", []]
    assert (feedback.score == 1) == bool(feedback)
    return ["right" if feedback else "question" if feedback.questions else "wrong", feedback.slips]


@pytest.fixture
def run(page):
    """Calls a function of mark.js in Chromium for each of some steps, with all routes found."""
    joined = script("mark.js", Path(marking.__file__).parent)
    page.add_script_tag(content=joined.replace("export default", "window.marking ="))

    def call(G, steps, function="mark", work=None):
        scheme = marking.scheme_of(G)
        work = work or {kind: list(range(len(scheme[kind]))) for kind in ("paths", "loops")}
        return page.evaluate(
            """(text) => {
                const [name, scheme, work, steps] = JSON.parse(text);
                return steps.map((step) => marking[name](scheme, work, step, step.asked));
            }""",
            json.dumps([function, scheme, work, steps]),
        )

    return call


def on_page(run, G, answers):
    marks = run(G, [{"kind": part, "path": 0, "text": text} for part, text in answers])
    return [
        ["unreadable" if "cannot be read" in x["message"] else x["verdict"], x["slips"]]
        for x in marks
    ]


@pytest.mark.parametrize("row", TABLE["answers"], ids=lambda x: f"{x['graph']} {x['text'][:30]}")
def test_the_table_in_python(row):
    found = in_python(graph(row["graph"]), row["part"], row["text"])
    assert found == [row["verdict"], row.get("slips", [])]


def test_the_table_on_the_page(run):
    for name in TABLE["graphs"]:
        rows = [row for row in TABLE["answers"] if row["graph"] == name]
        found = on_page(run, graph(name), [(row["part"], row["text"]) for row in rows])
        assert {row["text"]: x for row, x in zip(rows, found, strict=True)} == {
            row["text"]: [row["verdict"], row.get("slips", [])] for row in rows
        }


def respelt(expr, chance):
    """A formula in some of the ways that people write it."""
    expr = chance.choice([sp.factor, sp.together, sp.S])(expr)
    text = to_text(expr)
    yield to_tex(expr)
    if expr.is_Rational:
        yield f"{float(expr):.5g}"
    for _ in range(3):
        new = text.replace("**", "^").replace("*", chance.choice(["*", " ", "·", " × ", ""]))
        if chance.random() < 0.5:
            new = new.replace("lambda", "λ").replace("mu", "μ").replace("-", "−")
        if chance.random() < 0.5:
            new = re.sub(r"(?<=[A-Z])(\d+)", chance.choice([r"_\1", r"_{\1}"]), new)
        new = new.translate(str.maketrans("()", chance.choice(["()", "[]", "{}"])))
        # With no sign, a factor after a division would have two readings.
        if not re.search(r"/\w+\*", text):
            yield chance.choice(["", "T = ", "C(s)/R(s) = "]) + new


def by_hand(terms, paths=None, loops=None, left_out=(), added=(), cofactor=None, flipped=None):
    """The numerator and Δ from their definitions, with a slip if one is asked for."""
    loops = terms.loops if loops is None else loops

    def determinant(without=()):
        free = [x for x in loops if set(x.nodes).isdisjoint(without)]
        return sum(
            sp.Mul(*(exact(x.gain) * (1 if x is flipped else -1) for x in group))
            for size in range(len(free) + 1)
            for group in combinations(free, size)
            if (group == added or is_apart(group)) and (not group or group != left_out)
        )

    cofactors = {id(x): determinant(x.nodes) for x in terms.paths}
    if cofactor:
        cofactors[id(cofactor[0])] = determinant() if cofactor[1] else 1
    return sum(exact(x.gain) * cofactors[id(x)] for x in paths or terms.paths), determinant()


def is_apart(group):
    return all(set(a.nodes).isdisjoint(b.nodes) for a, b in combinations(group, 2))


def planted(terms, chance):
    """Each kind of slip, with the gain that it gives, unless that is the gain of another."""
    path, loop = chance.choice(terms.paths), chance.choice(terms.loops)
    slips = [
        ("path-missed", {"paths": [x for x in terms.paths if x is not path]}),
        ("loop-missed", {"loops": [x for x in terms.loops if x is not loop]}),
        ("cofactor-one", {"cofactor": (terms.paths[0], False)}),
        ("cofactor-delta", {"cofactor": (path, True)}),
        ("sign", {"flipped": loop}),
    ]
    for pair in combinations(terms.loops, 2):
        slips += [("group-missed", {"left_out": pair}), ("touching", {"added": pair})]
    top, delta = by_hand(terms)
    gains = {top / delta: None, top: "delta-missed"}
    for kind, slip in slips:
        top, delta = by_hand(terms, **slip)
        if top != 0 and delta != 0:
            gains.setdefault(top / delta, kind)
    return [(kind, to_text(gain)) for gain, kind in gains.items() if kind]


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param(kind, seed, marks=[] if seed == 1 else pytest.mark.slow)
        for kind in KINDS
        for seed in range(1, 5)
    ],
)
def test_right_answers_pass_in_any_spelling_and_planted_slips_are_named(run, kind, seed):
    G, chance = fg.exercise(2, 3, seed, kind=kind).graph, random.Random(seed)
    terms = terms_of(G)
    parts = {"delta": terms.delta, "cofactor": terms.cofactors[0], "gain": terms.gain}
    if kind == "reliability":
        parts["mean"] = fg.first_passage(G).mean()
    right = [(part, text) for part, x in parts.items() for text in respelt(exact(x), chance)]
    slips = planted(terms, chance)
    answers = right + [("gain", text) for _, text in slips]
    found = [in_python(G, *answer) for answer in answers]
    assert on_page(run, G, answers) == found
    assert [x for x, (verdict, _) in zip(right, found, strict=False) if verdict != "right"] == []
    for (slip, text), (verdict, named) in zip(slips, found[len(right) :], strict=True):
        assert (verdict, len(named)) == ("wrong", 1), text
        # With numbers, or with loops of equal gains, two slips can give the same answer.
        assert named == [slip] or kind != "letters", text


def test_routes_may_be_given_by_their_gains_under_the_students_own_numbers():
    G = graph("seven")
    assert fg.check_solution(
        G,
        paths=["abcde", "a e f"],
        loops=["L3 = j", "L1 = bg", "L2: 2 3 4"],
        delta="1 - L1 - L2 - L3 + L1L3",
        cofactors=["1", "1 - L3"],
        gain="(P1Δ1 + P2Δ2)/Δ",
    )
    assert fg.check_solution(graph("blocks"), loops=["G1H1", sp.Symbol("H2")])
    assert fg.check_solution(graph("sevenths"), paths=[0.25], loops=["1/8"], gain=0.2857)
    assert fg.check_solution(G, loops=["-j", "bg", "bc"]).messages[:2] == [
        "The sign of L1 is wrong.",
        "L3 is not a loop: no loop has that gain.",
    ]


@pytest.mark.parametrize(
    "answer",
    [
        {"gain": "(P1Δ1 + P2Δ2)/Δ"},
        {"gain": "(P1 + P2(1 - L3))/(1 - L1 - L2 - L3 + L1L3)"},
        {"cofactors": ["1", "1 - j"]},
        {"loops": ["j", "bg", "bcz"]},
    ],
)
def test_what_depends_on_something_not_given_is_a_question(answer):
    feedback = fg.check_solution(graph("seven"), **answer)
    assert not feedback
    assert (feedback.questions, feedback.slips) == (feedback.messages, [])


def test_the_worked_solutions_numbering_holds_where_there_is_no_list():
    assert fg.check_solution(graph("seven"), delta="1 - L1 - L2 - L3 + L1L2", cofactors=["1-L1", 1])


def test_a_slip_costs_marks_once():
    G, top = graph("seven"), "(abcde + aef(1-j))"
    alone = fg.check_solution(G, gain=f"{top}/(1-bg-bch-j)")
    assert alone.score == 0.5
    assert "the loop 4 → 4 and the loop 2 → 3 → 2, which do not touch" in alone.messages[0]
    for delta, score in [("1-bg-bch-j", 0.75), ("1 - 5b", 0.5)]:
        followed = fg.check_solution(G, delta=delta, gain=f"{top}/({delta})")
        assert followed.score == score
        assert "earlier mistake" in followed.messages[-1]
    missed = fg.check_solution(G, loops=["j", "bg"], delta="(1-L1)(1-L2)", gain=f"{top}/Δ")
    assert (missed.slips, round(missed.score, 3)) == (["loop-missed"], 0.889)
    assert fg.check_solution(G, delta="1-bg-bch-j", gain="a + b").score == 0.25


def test_feedback_of_messages_alone_and_its_old_pickles():
    old = b"cflowgraph.teaching.feedback\nFeedback\n)\x81}Vmessages\n]VNo.\nasb."
    feedback = pickle.loads(old)
    assert (feedback, feedback.score, feedback.questions) == (fg.Feedback(["No."]), 0, [])
    assert fg.Feedback([]).score == 1
    half = fg.check_solution(graph("blocks"), gain="G1G2")
    assert pickle.loads(pickle.dumps(half)).score == 0.5


@pytest.mark.parametrize("gain", [1 + 2j, "max(a, b)", "sqrt(-a)"])
def test_gains_beyond_the_pages_arithmetic_are_marked_by_algebra(gain):
    G = fg.FlowGraph(source=1, target=3)
    G.add_edges_from([(1, 2), (2, 3), (3, 2)], gain=gain)
    assert fg.check_solution(G, gain=sp.expand(exact(gain) ** 2) / (1 - exact(gain) ** 2))
    assert not fg.check_solution(G, gain=exact(gain) ** 2)


def test_integrals_go_by_the_letters_of_the_worked_solution():
    G = fg.models.cold_standby(fg.General("F"), fg.General("G"))
    assert fg.check_solution(G, gain="θf(s)/(1 + θ - f(s))", mean=r"m_{F}(1 + 1/\theta_{2})")
    assert fg.check_solution(G, mean="m_F/θ").slips == ["state-missed"]


def test_a_mean_that_is_infinite_or_has_no_meaning():
    G = fg.FlowGraph(source=0, target=1)
    G.add_edges_from([(0, 1), (0, 2)], rate=1)
    assert fg.check_solution(G, mean="∞")
    assert not fg.check_solution(G, mean=0.5)
    with pytest.raises(fg.ModelError, match="has no mean"):
        fg.check_solution(graph("blocks"), mean=1)


def test_a_graph_with_hundreds_of_loops():
    G = fg.FlowGraph(source=0, target=5)
    G.add_edges_from(
        (u, v, {"gain": f"1/{7 + u + 3 * v}"}) for u, v in nx.complete_graph(6, nx.DiGraph).edges
    )
    assert fg.check_solution(G, gain=fg.transfer(G))
    assert fg.check_solution(G, gain=-fg.transfer(G)).slips == ["sign"]


def test_the_page_marks_routes_and_groups_in_the_students_order(run):
    steps = [
        ({"kind": "path", "branches": [8, 0, 2]}, "Yes, that is P2."),
        ({"kind": "path", "branches": [0, 2]}, "does not end at the target"),
        ({"kind": "loop", "branches": [1, 3]}, "does not return to 2"),
        ({"kind": "loop", "branches": [7]}, "it is L3"),
        ({"kind": "paths"}, "one more path"),
        ({"kind": "loops"}, "no more"),
        ({"kind": "groups", "groups": [[0, 1]]}, "L1 and L2 touch at 2."),
        ({"kind": "groups", "groups": []}, "A pair of loops"),
        ({"kind": "groups", "groups": [[2, 1]]}, "no more"),
        ({"kind": "delta", "text": "1 - L1 - L2 - L3 + L2L3"}, "Yes"),
        ({"kind": "delta", "text": "1 - L1 - L2 - L3"}, "product of L2 and L3"),
        ({"kind": "cofactor", "path": 0, "text": "1"}, "Yes"),
    ]
    marks = run(graph("seven"), [x for x, _ in steps], work={"paths": [1], "loops": [2, 1, 0]})
    assert [
        (x, text) for x, (_, text) in zip(marks, steps, strict=True) if text not in x["message"]
    ] == []


def test_hints_grow_and_hold_no_answer(run):
    kinds = ["path", "loops", "groups", "delta", "cofactor", "gain", "mean"]
    steps = [{"kind": x, "groups": [], "path": 0, "asked": i} for x in kinds for i in range(3)]
    hints = run(graph("seven"), steps, "hint", {"paths": [0], "loops": [0, 1]})
    assert len(set(hints)) == len(steps)
    assert not re.search("undefined|aef|bch|1 - ", " ".join(hints))
