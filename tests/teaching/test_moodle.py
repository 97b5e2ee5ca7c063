"""A quiz is read by the rules of Moodle's importer, and its answers are found again by other means.

The rules are those of question/format/xml/format.php and question/type/multianswer/questiontype.php
in Moodle's source. No Moodle is run.
"""

import base64
import io
import re
from html import unescape
from itertools import combinations
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from matplotlib.image import imread
from systems import approx, graph

import flowgraph as fg

DECIMAL = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Question:
    """A Cloze question as Moodle takes it in. `boxes` has each value and tolerance, in order."""

    def __init__(self, element):
        assert element.get("type") == "cloze"
        self.name = element.findtext("name/text")
        body, feedback = element.find("questiontext"), element.find("generalfeedback")
        assert body.get("format") == feedback.get("format") == "html"
        self.text, self.feedback = body.findtext("text"), feedback.findtext("text")
        # A box opens with a brace, its marks and a colon, and runs to the next closing brace.
        self.boxes = []
        for box in re.findall(r"\{\d*:(.*?)\}", self.text, re.DOTALL):
            value, tolerance = re.fullmatch(f"NUMERICAL:=({DECIMAL}):({DECIMAL})", box).groups()
            self.boxes.append((float(value), float(tolerance)))
        assert "{#" not in self.text  # Moodle's own mark for the place of a box
        # A file belongs to the field that holds it.
        files = {x.get("path") + x.get("name"): x.text for x in body.findall("file")}
        (link,) = re.findall(r'src="@@PLUGINFILE@@(.*?)"', self.text)
        assert "@@PLUGINFILE@@" not in self.feedback
        self.picture = imread(io.BytesIO(base64.b64decode(files[link])))

    def accepts(self, answers):
        pairs = zip(answers, self.boxes, strict=True)
        return [abs(x - value) <= tolerance + 1e-12 * abs(value) for x, (value, tolerance) in pairs]

    @property
    def given(self):
        return {x: float(y) for x, y in re.findall(r"\\\(\\?(\w+) = ([-\d.]+)\\\)", self.text)}


def imported(path):
    root = ElementTree.parse(path).getroot()
    category, *questions = root
    assert (root.tag, category.get("type")) == ("quiz", "category")
    return category.findtext("category/text"), list(map(Question, questions))


def value(text, given):
    names = {name.replace("lambda", "lam"): x for name, x in given.items()}
    return float(sp.sympify(str(text).replace("lambda", "lam"), locals=names))


def by_linear_algebra(A):
    """What is asked of the matrix of gains, with the source first and the target last."""
    G, size = nx.from_numpy_array(A, create_using=nx.DiGraph), len(A)
    paths, loops = list(nx.all_simple_paths(G, 0, size - 1)), list(nx.simple_cycles(G))
    M = np.eye(size) - A
    return [
        len(paths),
        len(loops),
        sum(set(a).isdisjoint(b) for a, b in combinations(loops, 2)),
        sum(A[x, np.roll(x, -1)].prod() for x in loops),
        np.linalg.det(M),
        sum(np.linalg.det(np.delete(np.delete(M, x, 0), x, 1)) for x in paths),
        np.linalg.solve(M, np.eye(size)[-1])[0],
    ]


def signal_answers(G, question):
    number, A = {node: i for i, node in enumerate(G)}, np.zeros((len(G), len(G)))
    for tail, head, gain in G.edges(data="gain"):
        A[number[tail], number[head]] = value(gain, question.given)
    return by_linear_algebra(A)


def time_answers(G, question):
    """The Erlang repair is two phases, which makes the system a Markov chain."""
    size, s = len(G), question.given["s"]
    stage = float(re.search(r"g\(s\) = \\left\(\\frac\{(\d)\}\{s \+ \1\}", question.text)[1])
    worst, second_phase = size - 2, size
    rates = np.zeros((size + 1, size + 1))
    for tail, head, rate in G.edges(data="rate"):
        if rate is None:
            rates[worst, second_phase] = rates[second_phase, head] = stage
        else:
            rates[tail, head] = value(rate, question.given)
    rates[second_phase, size - 1] = rates[worst, size - 1]
    gains = rates / (s + rates.sum(axis=1))[:, None]
    gains[worst] += gains[worst, second_phase] * gains[second_phase]
    up = np.delete(np.delete(np.diag(rates.sum(axis=1)) - rates, size - 1, 0), size - 1, 1)
    return [*by_linear_algebra(gains[:size, :size]), np.linalg.solve(up, np.ones(size))[0]]


@pytest.mark.parametrize("kind", ["letters", "numbers", "control", "reliability"])
def test_every_answer_is_that_of_a_linear_solve(kind):
    problems = fg.problem_set(4, kind=kind, seed=5)
    problems.save("quiz.xml")
    category, questions = imported("quiz.xml")
    assert category == f"$course$/top/Mason's formula: {kind}, with 2 paths and 3 loops, seed 5"
    assert [x.name for x in questions] == [f"Variant {i}" for i in (1, 2, 3, 4)]
    solve = time_answers if kind == "reliability" else signal_answers
    for problem, question in zip(problems, questions, strict=True):
        right = solve(problem.graph, question)
        assert [x for x, _ in question.boxes] == approx(right, rel=1e-8, abs=1e-10)
        assert all(question.accepts([float(f"{round(x, 10):.4g}") for x in right]))
        assert not any(question.accepts([1.01 * x if abs(x) > 1e-9 else 0.01 for x in right]))
        assert f"{right[-1]:.6g}" in question.feedback
        assert r"L_{1} =" in question.feedback
        assert 0.005 < (question.picture < 0.5).mean() < 0.2  # lines on a white ground


@pytest.mark.parametrize("gains", [(1, -1), (-1e-9, 0.0), (3e25, 0.5), ("-2/7", 0)])
def test_zero_negative_tiny_and_huge_answers_are_numbers_to_moodle(gains):
    G = graph(*((0, 1, {"gain": x}) for x in gains), source=0, target=1)
    fg.Exercise(G).question("quiz.xml")
    _, (question,) = imported("quiz.xml")
    right = sum(value(x, {}) for x in gains)
    assert question.accepts([2, 0, 0, 0, 1, 2, float(f"{right:.4g}")]) == [True] * 7
    assert not question.accepts([2, 0, 0, 0, 1, 2, -right or 0.01])[-1]


def test_a_lecturers_names_make_no_box_tag_or_formula():
    first, last = '{1:SA:=x} ]]> <b>"', r"$$ \( {#1}"
    branches = (first, last, {"gain": "k*G(s)"}), (last, last, {"gain": -2})
    G = graph(*branches, source=first, target=last, name="a/b & c", parameters={"k": 7})
    fg.Exercise(G).question("quiz.xml")
    category, (question,) = imported("quiz.xml")
    assert category == "$course$/top/A//b & c"
    block = int(re.search(r"G\(s\) = (-?\d)", question.text)[1])
    assert question.accepts([1, 1, 0, -2, 3, 1, 7 * block / 3]) == [True] * 7
    sentence = question.text.splitlines()[0]
    assert not any(x in sentence for x in ("<b>", "$$", r"\("))
    assert f"from {first} to {last}." in unescape(re.sub("<.*?>", "", sentence))


def test_an_infinite_mean_is_not_asked_for_and_a_complex_gain_is_refused():
    G = graph((0, 1, {"rate": 1}), (0, 2, {"rate": 2}), source=0, target=2)
    fg.Exercise(G).question("quiz.xml")
    assert "The mean time" not in imported("quiz.xml")[1][0].text
    with pytest.raises(fg.ModelError, match="needs numbers"):
        fg.Exercise(graph((0, 1, {"gain": "sqrt(-2)"}), source=0, target=1)).question("quiz.xml")
