"""The practice page, solved on the screen as a student would."""

import re

import networkx as nx
import pytest
from student import LAPTOP, PHONE, student_at

import flowgraph as fg
from flowgraph.teaching.practice import practice_page

DONE, GIVE_UP = "There are no more", "Give up this step"
SCREENS = pytest.mark.parametrize("screen", [PHONE, LAPTOP], ids=["phone", "laptop"])


def graph_of(branches, **attributes):
    graph = fg.FlowGraph(**attributes)
    for tail, head, gain in branches:
        graph.add_edge(tail, head, gain=gain)
    return graph


def two_loops():
    branches = [(1, 2, "G1"), (2, 3, "G2"), (2, 1, "H1"), (3, 3, "H2")]
    return graph_of(branches, source=1, target=3)


@SCREENS
def test_a_student_solves_it_with_wrong_turns(browser, screen):
    with student_at(browser, fg.exercise(2, 3, seed=7).graph, screen) as student:
        page = student.page
        student.trace("path", "125")
        assert student.verdict == "wrong"
        student.press("Check path")  # the same mistake is paid for once
        student.pick("5 to 6", "4 to 4")
        student.press("Undo")
        assert student.marked("picked") == ["1 to 2", "2 to 5", "5 to 6"]
        student.press(DONE)  # takes the path, but one is missing
        assert (student.step, student.verdict) == ("Forward paths", "wrong")
        student.trace("path", "123456")
        student.press(DONE)

        student.pick("4 to 4", off=(9, 9))
        student.press("Check loop")
        student.pick("4 to 2", "2 to 3", "1 to 2", "3 to 4", "1 to 2")
        student.press("Check loop")
        student.trace("loop", "44")
        assert student.verdict == "question"
        student.press("Hint")
        student.pick("2 to 3")
        page.reload()
        assert page.locator("#hints li").count() == 1
        student.trace("loop", "32")
        student.press(DONE)
        assert "L₂ = bch 2 → 3 → 4 → 2" in student.text("#found")

        student.group(1, 2)
        assert student.verdict == "wrong"
        student.press("Clear")
        student.group(3, 1)
        student.press(DONE)

        student.answer("1 - L1 - L2 - L3")
        assert student.verdict == "wrong"
        for key in ("+", "L1", "L2", "delete"):
            student.press(key)
        page.get_by_role("textbox").press_sequentially("3")
        assert student.text("#echo").endswith("+L1⋅L3")
        box = page.locator("#diagram").bounding_box()
        assert -1 <= box["y"] <= page.viewport_size["height"] - box["height"]
        student.press("Check")
        student.answer("1 - j")
        student.answer("1 - zz")
        assert (student.step, student.verdict) == ("The cofactor of P₂", "question")
        student.answer("1")
        assert page.locator("#solution").is_hidden()
        student.answer("(abcde + aef(1-j))/(1-bg-bch-j+bgj)")

        # Two mistakes in the paths, a hint for the loops, and a mistake each in the groups and Δ
        assert student.step == f"Finished: {70 - 4 - 1 - 2 - 2} of 70 points"
        student.press("Read the worked solution")
        assert "your L₂ is L₃, your L₃ is L₂" in student.text("#numbering")
        page.locator("#solution .fg-cards button").first.click()
        assert page.locator("#solution .fg-lit").count() == 3
        assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]

        page.once("dialog", lambda dialog: dialog.accept())
        student.press("Start again")
        page.reload()
        assert (student.step, student.text("#found")) == ("Forward paths", "")


def test_a_reliability_model_asks_for_the_transform_and_the_mean(browser):
    pair = fg.FlowGraph(source=0, target=2)
    pair.add_edge(0, 1, rate="2*lambda")
    pair.add_edge(1, 2, rate="lambda")
    pair.add_edge(1, 0, law="G")
    with student_at(browser, pair, PHONE) as student:
        assert student.page.locator("header svg").is_visible()
        for noun, walk in (("path", "012"), ("loop", "010")):
            student.trace(noun, walk)
            student.press(DONE)
        student.answer("1 - q01 q10")
        student.answer("1")
        assert student.page.locator("#now .gains math").count() == 3
        student.answer("q01 q12/Δ")
        student.answer("3/(2λ)")
        assert (student.step, student.verdict) == ("The mean time", "wrong")
        student.press("λ")
        assert student.page.get_by_role("textbox").input_value() == "3/(2λ)λ"
        student.answer("1/λ + 1/(2λ(1 - g(λ)))")
        assert student.step == "Finished: 58 of 60 points"
        assert student.text("#numbering") == ""


@pytest.mark.slow
def test_keys_alone_will_do_and_so_will_a_browser_that_stores_nothing(browser):
    refuse = "Object.defineProperty(window, 'localStorage', {get() { throw new Error() }})"
    with student_at(browser, two_loops(), before=refuse) as student:
        page = student.page

        def use(*names):
            for name in names:
                for _ in range(30):
                    page.keyboard.press("Shift+Tab" if name.startswith("branch") else "Tab")
                    now = "(x => x.ariaLabel ?? x.textContent)(document.activeElement)"
                    if page.evaluate(now) == name:
                        break
                page.keyboard.press("Space")

        use("branch 1 to 2", "branch 2 to 3")
        assert student.branch("1 to 2").is_checked()
        use("Check path")
        assert "P1" in student.text("[role=status]")
        use(DONE)
        student.branch("3 to 3").dispatch_event("click")  # as a screen reader does
        use("Check loop", GIVE_UP, GIVE_UP)
        page.keyboard.type("(1-H2)(1-G1H1)\n1\nG1G2/Δ\n")
        assert student.step == "Finished: 43 of 60 points"
        assert "will not keep your work" in student.text("footer")
        page.locator("#found button").last.hover()
        assert student.marked("lit") == ["1 to 2", "2 to 1"]


@pytest.mark.slow
def test_a_step_that_is_given_up_is_shown_in_the_students_numbers(browser):
    with student_at(browser, fg.exercise(2, 3, seed=7).graph) as student:
        student.trace("path", "123456")
        student.page.get_by_role("button", name=GIVE_UP).dblclick()
        assert student.step == "Loops"
        student.trace("loop", "2342")
        for _ in range(6):
            student.press(GIVE_UP)
        shown = [" ".join(x.split()) for x in student.page.locator(".outcome").all_text_contents()]
        assert shown[2] == "L₂L₃"
        assert shown[3].startswith("Δ = 1 − L₁ − L₂ − L₃ + L₂L₃=")
        assert shown[4:6] == ["Δ₁ = 1", "Δ₂ = 1 − L₂=1−j"]
        assert student.step == "Finished: 5 of 70 points"


@pytest.mark.slow
def test_a_lecturers_own_graph_with_odd_names_and_several_ends(browser):
    odd, end = "</script><!--<b>", '"out" & $x$'
    graph = graph_of(
        [("u", odd, 2), ("u", odd, 3), ("v", odd, 1), (odd, end, 5), (odd, "v", "1/4")],
        name="<img src=x>",
        source={"u": "1/2", "v": "1/2"},
        target=[end, "v"],
    )
    with student_at(browser, graph, PHONE) as student:
        assert student.page.title() == student.text("header h1") == "<img src=x>"
        assert student.text("#found").startswith("P₁ = 12")  # v is a source and a target
        for twin in (1, 2):
            for last in (end, "v"):
                student.pick(f"u to {odd} ({twin} of 2)", f"{odd} to {last}")
                student.press("Check path")
        student.trace("path", ["v", odd, end])
        student.press(DONE)
        assert f"u → {odd} → {end}" in student.text("#found")
        student.trace("loop", ["v", odd, "v"])
        student.press(DONE)
        for text in ["0.75", *"111111"]:
            student.answer(text)
        # x = 5/2 + v at the odd node, and v = 1/2 + x/4, so x = 4 and v = 3/2.
        student.answer("5*4 + 3/2")
        assert student.step == "Finished: 100 of 100 points"


@pytest.mark.slow
def test_a_wide_exact_layout_with_no_loops_stays_tappable(browser):
    graph = graph_of([(i, i + 1, f"a{i}") for i in range(9)], source=0, target=9, layout="exact")
    nx.set_node_attributes(graph, {i: (110 * i, 40 * (i % 2)) for i in graph}, "pos")
    with student_at(browser, graph, PHONE) as student:
        picture = student.page.locator("#diagram svg")
        assert picture.bounding_box()["width"] > 900
        student.trace("path", range(10))
        student.press("Show all")
        assert picture.bounding_box()["width"] <= 375
        student.press(DONE)
        student.press(DONE)
        for text in ("1", "1", "P1"):
            student.answer(text)
        assert student.step == "Finished: 50 of 50 points"


def complete(size):
    branches = [(i, j, f"a{i}_{j}") for i in range(size) for j in range(size) if i != j]
    return graph_of(branches, source=0, target=size - 1)


@pytest.mark.parametrize(
    ("graph", "error", "message"),
    [
        (complete(4), fg.TooLargeError, "has 20 loops, too many to work by hand"),
        (complete(12), fg.TooLargeError, "at most 40 branches"),
        (graph_of([(1, 2, "a")], source=2, target=1), fg.ModelError, "no path leads from 2 to 1"),
        (graph_of([(1, 2, "a"), (2, 1, "b")], target=1), fg.ModelError, "source"),
        (graph_of([(1, 2, "a"), (2, 1, "b")], source=1), fg.ModelError, "target"),
    ],
)
def test_a_graph_that_cannot_be_practised_on_is_refused(graph, error, message):
    with pytest.raises(error, match=message):
        practice_page(graph)


def test_the_file_is_small_and_may_run_only_its_own_script():
    text = practice_page(two_loops(), "Week 3")
    assert "<title>Week 3</title>" in text
    assert re.search(r"default-src 'none'; script-src 'sha256-[^']+';", text)
    assert len(text.encode()) < 160_000
