import random
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import networkx as nx
import pytest
import sympy as sp
from systems import (
    AWKWARD_NAMES,
    GENERAL_SYSTEMS,
    ROOT,
    complete,
    figure,
    graph,
    ladder,
    parallel_pair,
    random_multigraph,
)

import flowgraph as fg


class Page(HTMLParser):
    def __init__(self, explanation):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(explanation._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def awkward():
    G = fg.FlowGraph(name="<i>100% & $more$</i>", source=AWKWARD_NAMES[0], target=AWKWARD_NAMES[-1])
    nx.add_path(G, AWKWARD_NAMES, rate=sp.Symbol(r"<b>\x{%"))
    return G


@pytest.mark.parametrize("name", GENERAL_SYSTEMS)
@pytest.mark.one_in(4)
def test_every_ready_system_is_explained(name):
    G = GENERAL_SYSTEMS[name]()
    explanation = fg.explain(G)
    assert explanation.gain == fg.first_passage(G).lst()
    page = Page(explanation)
    for heading in ("Forward paths", "Loops that do not touch", "The cofactors", "second graph"):
        assert heading in page.text
    assert "\\" not in page.text  # LaTeX that the converter did not know
    assert all(link.startswith("#") for link in page.links)


def test_the_terms_of_osakis_figure_4_1():
    fg.explain(figure("01 02 11 12 13 21 22 23"), "worked.md")
    text = Path("worked.md").read_text("utf-8")
    assert r"\Delta = 1 - L_{1} - L_{2} - L_{3} + L_{1} L_{2}" in text
    assert r"\Delta_{1} = 1 - L_{2}" in text
    assert r"P_{3} = q_{01}(s)\,q_{12}(s)\,q_{23}(s)" in text
    figures = re.findall(r"\]\((.*\.svg)\)", text)
    assert len(figures) == 1 + 4 + 3 + 4 + 1
    assert all(Path(name).exists() for name in figures)


def test_feedback_counts_in_a_control_loop_and_not_in_a_passage():
    control = graph((0, 1, {"gain": "G(s)"}), (1, 0, {"gain": "-H(s)"}), source=0, target=1)
    explanation = fg.explain(control)
    assert explanation.gain == fg.transfer(control)
    assert "mean" not in Page(explanation).text
    repaired = fg.models.k_out_of_n(2, 2, "lambda", fg.Exponential("mu"))
    assert fg.explain(repaired).gain == fg.first_passage(repaired).lst()
    assert fg.explain(repaired, target=0).gain == fg.first_passage(repaired, target=0).lst()
    assert "may be missed" in Page(fg.explain(parallel_pair(), source=1, target=0)).text


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.one_in(3)
def test_reduction_ends_in_the_same_gain(seed):
    G, source, target = random_multigraph(random.Random(seed))
    for *_, data in G.edges(data=True):
        data["gain"] = data["gain"] * sp.Symbol("d")
    found = fg.explain(G, source=source, target=target, method="reduction").gain
    assert sp.cancel(found - fg.transfer(G, source, target)) == 0


def test_reduction_uses_all_four_rules():
    text = Page(fg.explain(figure("01 02 11 12 13 21 22 23"), method="reduction")).text
    assert all(rule in text for rule in ("parallel", "self-loop", "in series", "is joined to"))


@pytest.mark.slow
def test_large_cases_count_the_rest():
    G, source, target = complete(5)
    assert "There are 73 more loops" in Page(fg.explain(G, source=source, target=target)).text
    G, source, target = ladder(70)
    assert "too many paths or loops" in Page(fg.explain(G, source=source, target=target)).text


def test_names_stay_text():
    explanation = fg.explain(awkward())
    page = Page(explanation)
    assert not page.tags & {"b", "i"}
    assert all(str(name) in page.text for name in AWKWARD_NAMES)
    explanation.save("names.md")
    text = Path("names.md").read_text("utf-8")
    assert "déjà ß" in text
    assert not re.search(r"<[bi]>|\$a\$|\\input", text)


def test_latex_compiles(tool):
    fg.explain(awkward(), "names.tex")
    fg.explain(GENERAL_SYSTEMS["preventive_maintenance"](), "integrals.tex")
    fg.explain(fg.read(ROOT / "gallery/osaki_fig_2_4.toml"), "reduction.tex", method="reduction")
    fg.exercise(seed=1).question("question.tex")
    for name in ("names", "integrals", "reduction", "question"):
        done = subprocess.run(
            [tool("pdflatex"), "-halt-on-error", name],
            capture_output=True,
            stdin=subprocess.DEVNULL,
        )
        assert done.returncode == 0, done.stdout[-600:]


def test_choosing_a_term_lights_up_its_branches(page):
    fg.explain(figure("01 12 13 21 23"), "worked.html")
    trouble, requests = [], []
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("worked.html").resolve().as_uri())

    def lit():
        return page.eval_on_selector_all(
            ".fg-main .fg-lit", "all => all.map(x => +x.dataset.branch)"
        )

    paths = page.locator(".fg-cards").first.locator("button")
    paths.first.click()
    page.mouse.move(0, 0)
    assert lit() == [0, 2]
    assert (
        page.locator(".fg-main .fg-lit path").first.evaluate("x => getComputedStyle(x).stroke")
        == "rgb(213, 94, 0)"
    )
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert (lit(), paths.nth(1).get_attribute("aria-pressed")) == ([0, 1, 4], "true")
    page.keyboard.press("Tab")
    assert lit() == [1, 3]
    assert page.locator(".fg-main").bounding_box()["y"] >= 0
    page.keyboard.press("Escape")
    assert lit() == []
    assert (trouble, len(requests)) == ([], 1)


@pytest.mark.parametrize(
    ("paths", "loops"), [(1, 0), (1, 1), (2, 3), (3, 2), (5, 0), (1, 9), (7, 5), (12, 12)]
)
def test_exercises_have_the_paths_and_loops_asked_for(paths, loops):
    for seed in range(3):
        G = fg.exercise(paths, loops, seed).graph
        result = fg.mason(G)
        assert (len(result.paths), len(result.loops), bool(result.nontouching)) == (
            paths,
            loops,
            loops > 1,
        )
        assert nx.utils.graphs_equal(G, fg.exercise(paths, loops, seed).graph)


def test_an_exercises_question_holds_no_answer():
    problem = fg.exercise(seed=3)
    assert "Forward paths" not in Page(problem).text
    assert "Forward paths" in Page(problem.solution()).text
    assert "svg" in Page(problem).tags
    assert problem.solution().gain == fg.transfer(problem.graph)
    assert set(problem.graph.edges()) != set(fg.exercise(seed=4).graph.edges())


CHAIN = graph(
    *(
        (u, v, {"gain": gain})
        for u, v, gain in ("01a", "12b", "23c", "34d", "21f", "32g", "33h", "02k")
    ),
    source="0",
    target="4",
)
LOOPS = ["1 2", "3 -> 2 -> 3", ["3"]]


@pytest.mark.parametrize(
    ("answer", "messages"),
    [
        (
            {
                "paths": ["0 1 2 3 4", [0, 2, 3, 4]],
                "loops": LOOPS,
                "delta": "1 - L1 - L2 - L3 + L1 L3",
            },
            [],
        ),
        (
            {"delta": "(1 - b*f)*(1 - h) - c*g", "gain": "c*d*(a*b + k)/((1 - b*f)*(1 - h) - c*g)"},
            [],
        ),
        (
            {"loops": LOOPS, "delta": "1 - L1 - L2 - L3"},
            ["L1 and L3 don't touch, so Δ needs +L1·L3."],
        ),
        (
            {"loops": LOOPS, "delta": "1 - L1 - L2 - L3 - L1*L3"},
            ["The sign is wrong for L1 and L3: Δ needs +L1·L3."],
        ),
        (
            {"loops": LOOPS, "delta": "1 - L1 - L2 - L3 + L1*L3 + L1*L2"},
            ["L1 and L2 touch at 2, so Δ has no term L1·L2."],
        ),
        (
            {"loops": LOOPS, "delta": "1 - b*f - c*g - h"},
            ["L1 and L3 don't touch, so Δ needs +b·f·h."],
        ),
        (
            {"loops": LOOPS, "delta": "1 - L1 - L3 + L1*L3"},
            ["Every loop counts, L2 too, so Δ needs −L2."],
        ),
        (
            {"loops": ["1 2", "2 1", "3"]},
            ["L2 is the same loop as L1.", "You missed the loop 2 → 3 → 2."],
        ),
        (
            {"paths": ["0 1 2 3 4", "0 1 3 4", "0 2 1 2 3 4"]},
            [
                "P2 is not a path: there is no branch 1 → 3.",
                "P3 is not a path: it visits 2 twice.",
                "You missed the path 0 → 2 → 3 → 4.",
            ],
        ),
    ],
)
def test_feedback_on_a_students_answer(answer, messages):
    feedback = fg.check_solution(CHAIN, **answer)
    assert (feedback.messages, bool(feedback)) == (messages, not messages)


def test_a_wrong_gain_is_not_passed():
    assert not fg.check_solution(CHAIN, gain="a*b*c*d")
    with pytest.raises(ValueError, match="give your loops too"):
        fg.check_solution(CHAIN, delta="1 - L1")
