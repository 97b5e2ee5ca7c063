"""The text box, the details, the parameters and the reduction bar, in a browser."""

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

PAIR = [("0", "1", {"rate": "2*lambda"}), ("1", "2", {"rate": "lambda"}), ("1", "0", {"law": "G"})]
LOOP = [("r", "e", {"gain": "1"}), ("e", "y", {"gain": "G"}), ("y", "e", {"gain": "-H"})]
SHAPE = {"id", "from", "to", "bend", "label_at"}
LINES = {
    "a*b": {"gain": "a*b"},
    "gain * 2": {"gain": "gain * 2"},
    "exp(-2)": {"gain": "exp(-2)"},
    "gamma(s)": {"gain": "gamma(s)"},
    "Det(2)*g'(0)": {"gain": "Det(2)*g'(0)"},
    "rate 2λ": {"rate": "2λ"},
    "Rate: 0.01": {"rate": "0.01"},
    'rate = "2*lambda"': {"rate": "2*lambda"},
    "G(t)": {"law": "G(t)"},
    "Log-normal(mean=2, sd=1)": {"law": "Log-normal(mean=2, sd=1)"},
    "Exponential(rate=2)": {"law": "Exponential(rate=2)"},
    "0.3, Weibull(2, 8)": {"prob": "0.3", "law": "Weibull(2, 8)"},
    "prob=0.3 law='Weibull(2, 8)'": {"prob": "0.3", "law": "Weibull(2, 8)"},
    "law G, restart=['a', 'b'], cost=40": {"law": "G", "restart": "a, b", "cost": "40"},
    "rate=1, rate=(2": {"rate": "1, rate=(2"},
}
# All in one go, so that Python does not solve each of the models.
TYPE_EACH = """(branch, lines) => lines.map((line) => {
  const enter = (x) => x.dispatchEvent(new KeyboardEvent("keydown", {key: "Enter", bubbles: true}));
  branch.focus();
  enter(branch);
  document.execCommand("insertText", false, line);
  enter(document.activeElement);
  const [typed] = app.store.sketch.branches;
  app.store.undo();
  return typed;
})"""


def show(page, branches, target):
    """Put a model in the editor, with its nodes in a row. The first is the source."""
    names = dict.fromkeys(name for branch in branches for name in branch[:2])
    nodes = [{"id": name, "name": name, "x": 100 * i, "y": 0} for i, name in enumerate(names)]
    nodes[0]["source"] = True
    nodes[list(names).index(target)]["target"] = True
    arrows = [
        {"id": f"b{i}", "from": tail, "to": head, "bend": 0.2, "label_at": 0.5, **text}
        for i, (tail, head, text) in enumerate(branches)
    ]
    page.wait_for_load_state("networkidle")
    page.evaluate("x => app.store.open(x)", {"nodes": nodes, "branches": arrows, "parameters": {}})
    return page


def sketch(page):
    return page.evaluate("app.store.sketch")


def text_of(branch):
    return {key: value for key, value in branch.items() if key not in SHAPE}


def texts(page):
    return list(map(text_of, sketch(page)["branches"]))


def item(page, name):
    return page.get_by_role("button", name=name, exact=True)


def type_on(page, name, *keys, text):
    item(page, name).press("Enter")
    page.keyboard.insert_text(text)
    for key in keys:
        page.keyboard.press(key)


def test_a_line_says_what_a_branch_is(open_editor):
    page = show(open_editor(), LOOP, "y")
    type_on(page, "branch r to e", "Enter", text="Weibull(1, 2)")
    page.wait_for_function("() => app.store.sketch.branches[0].law")
    page.evaluate("app.store.undo()")
    branches = item(page, "branch r to e").evaluate(TYPE_EACH, list(LINES))
    assert dict(zip(LINES, map(text_of, branches), strict=True)) == LINES

    type_on(page, "branch r to e", "Escape", text="lost")
    type_on(page, "branch y to e", "ArrowDown", text="mu")
    page.get_by_role("button", name="Turn the 2 other gains into rates").click()
    page.get_by_label("Canvas", exact=True).click(position={"x": 30, "y": 300})
    assert texts(page) == [{"rate": "1"}, {"rate": "G"}, {"rate": "mu"}]

    type_on(page, "node e", "Enter", text="y")
    expect(page.get_by_text("Another node is called y.")).to_be_visible()
    page.keyboard.type("2\n")
    expect(item(page, "node y2")).to_be_focused()


def test_the_details_and_the_parameters_change_the_model(open_editor):
    page = show(open_editor(), PAIR, "2")
    details = page.get_by_role("region", name="Details")
    item(page, "node 1").click()
    details.get_by_role("button", name="Source").click()
    assert [x["name"] for x in sketch(page)["nodes"] if x.get("source")] == ["1"]

    item(page, "branch 1 to 0").press("d")
    expect(details.get_by_label("Text")).to_be_focused()
    details.get_by_text("Clock, cost and label").click()
    details.get_by_label("Cost").fill("40")
    item(page, "node 0").click()  # with no Enter
    assert texts(page)[2] == {"law": "G", "cost": "40"}

    page.get_by_role("button", name="Give trial values").click()
    expect(page.get_by_label("G shape", exact=True)).to_have_value("2")
    page.get_by_label("Law of G").select_option("Erlang")
    page.get_by_label("G k slider").press("ArrowRight")
    page.get_by_label("lambda", exact=True).fill("1/1000")
    slider = page.get_by_label("lambda slider")
    for _ in range(3):
        slider.press("ArrowLeft")
    expect(slider).to_be_focused()
    assert sketch(page)["parameters"] == {"lambda": "0.0007", "G": "Erlang(3, 0.25)"}
    page.keyboard.press("Control+z")
    expect(page.get_by_label("lambda", exact=True)).to_have_value("1/1000")


def test_the_details_keep_clear_of_a_row_of_new_nodes(open_editor):
    page = show(open_editor(), LOOP, "y")
    stage = page.get_by_label("Canvas", exact=True).bounding_box()
    for from_right in (330, 180, 60):
        page.mouse.dblclick(stage["x"] + stage["width"] - from_right, stage["y"] + 70)
        expect(page.get_by_role("region", name="Details")).to_be_visible()
    assert len(sketch(page)["nodes"]) == 6


def test_a_control_loop_is_reduced_by_hand(open_editor):
    page = show(open_editor(), LOOP, "y")
    note = page.get_by_role("status", name="Last step")
    item(page, "node e").click()
    page.get_by_role("button", name="Remove node").click()
    expect(note).to_contain_text("Node e goes", timeout=30_000)
    assert texts(page) == [{"gain": "G"}, {"gain": "-G*H"}]
    item(page, "node y").press("r")
    expect(note).to_contain_text("fully reduced", timeout=30_000)
    assert texts(page) == [{"gain": "G/(1 + G*H)"}]
    page.keyboard.press("Control+z")
    assert len(texts(page)) == 2
    expect(note).to_be_hidden()
