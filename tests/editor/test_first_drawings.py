"""A newcomer's first models, from an empty canvas to the formula and the saved file."""

import pytest
import sympy as sp
from playwright.sync_api import expect
from systems import approx

import flowgraph as fg

# Each is drawn from left to right: its nodes' names, and its branches as (tail, head, text).
PAIR = "012", [(0, 1, "rate 2*lambda"), (1, 2, "lambda"), (1, 0, "law G")]
LOOP = "rey", [(0, 1, "1"), (1, 2, "K/(s + 1)"), (2, 1, "-H")]


def by_mouse(page, names, branches):
    places = [(160 + 220 * i, 380) for i in range(len(names))]
    for i, (place, name) in enumerate(zip(places, names, strict=True)):
        page.mouse.dblclick(*place)
        if name != str(i):
            page.mouse.dblclick(*place)
            page.keyboard.type(f"{name}\n")
    for tail, head, text in branches:
        page.mouse.move(*places[tail])
        page.keyboard.down("Shift")
        page.mouse.down()
        page.mouse.move(*places[head], steps=3)
        page.mouse.up()
        page.keyboard.up("Shift")
        page.keyboard.type(f"{text}\n")
    page.mouse.click(*places[-1])
    page.get_by_role("button", name="Target", exact=True).click()


def by_keys(page, names, branches):
    keys = page.keyboard
    for name in names:
        keys.type(f"n\n{name}\n")
    keys.press("t")
    for tail, head, text in branches:
        keys.press("Home")
        for _ in range(len(names) + len(branches)):
            if page.evaluate("document.activeElement.ariaLabel") != f"node {names[tail]}":
                keys.press("Tab")
        keys.type(f"b{names[head]}\n{text}\n")


def drawn_and_saved(open_editor, draw, model):
    page = open_editor("first.toml")
    page.get_by_text("Draw a graph, and see its formula").wait_for()
    draw(page, *model)
    page.keyboard.press("Control+s")
    expect(page.get_by_text("Unsaved")).to_be_hidden(timeout=30_000)
    return page, fg.read("first.toml")


def shows(page, slot, text):
    formula = page.get_by_role("region", name="Results").locator(f'[data-slot="{slot}"]')
    expect(formula.get_by_label(text, exact=True)).to_be_visible(timeout=30_000)


@pytest.mark.parametrize("draw", [by_mouse, by_keys])
def test_the_parallel_pair(open_editor, draw):
    page, graph = drawn_and_saved(open_editor, draw, PAIR)
    shows(page, "mean.formula", "mean = 1/lambda + 1/(2*lambda*(1 - g(lambda)))")
    expect(page.get_by_role("button", name="branch 1 to 0", exact=True)).to_be_attached()
    # With exponential repair, the mean is (3λ + μ)/(2λ²).
    saved = graph.subs({"lambda": 0.01, "G": fg.Exponential(0.5)})
    assert fg.first_passage(saved).mean() == approx(0.53 / 0.0002)
    assert graph.graph["layout"] == "exact"
    assert graph.nodes[0]["pos"][0] < graph.nodes[1]["pos"][0] < graph.nodes[2]["pos"][0]


@pytest.mark.parametrize("draw", [by_mouse, by_keys])
def test_a_control_loop(open_editor, draw):
    page, graph = drawn_and_saved(open_editor, draw, LOOP)
    shows(page, "gain.formula", "gain = K/(s + H*K + 1)")
    expect(page.get_by_role("button", name="branch e to y", exact=True)).to_be_attached()
    assert (graph.graph["source"], graph.graph["target"]) == ("r", "y")
    assert fg.transfer(graph.subs({"K": 6, "H": 2})) == 6 / (sp.Symbol("s") + 13)
