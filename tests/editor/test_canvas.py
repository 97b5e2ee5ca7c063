"""The canvas, driven as a user would: by the pointer, by the keys, and by accessible names."""

import pytest
from playwright.sync_api import expect
from systems import approx


def node(name, x, y, **rest):
    return {"id": f"n{name}", "name": name, "x": x, "y": y, **rest}


def branch(tail, head, bend=0, **rest):
    ends = {"from": f"n{tail}", "to": f"n{head}"}
    return {"id": tail + head, **ends, "bend": bend, "label_at": 0.5, **rest}


NODES = [node("r", 0, 0, source=True), node("e", 100, 0), node("y", 200, 0, target=True)]
BRANCHES = [
    branch("r", "e", gain="1"),
    branch("e", "y", gain="K"),
    branch("y", "e", 0.3, gain="-H"),
    branch("e", "e", 90, gain="a"),
]


class Canvas:
    """A page, with the steps that the tests share."""

    def __init__(self, page):
        self.page = page
        self.element = page.get_by_role("application", name="Canvas")
        self.element.wait_for()

    def open(self, nodes=NODES, branches=BRANCHES, **rest):
        """Show a sketch, and wait for its labels."""
        sketch = {"nodes": nodes, "branches": branches, "parameters": {}, **rest}
        self.page.evaluate(
            """async (sketch) => {
              app.store.open(sketch);
              if (sketch.equipment) return;
              app.store.set("picture", await app.host.ask("picture", {sketch}));
            }""",
            sketch,
        )
        return self

    def item(self, name):
        return self.element.get_by_role("button", name=name, exact=True)

    def centre(self, name, part=None):
        box = (self.item(name).locator(part) if part else self.item(name)).bounding_box()
        return complex(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def scale(self):
        """Pixels to a point, in the control loop."""
        return abs(self.centre("node e") - self.centre("node r")) / 100

    def drag(self, start, end, key=None, button="left", drop=True):
        mouse, keyboard = self.page.mouse, self.page.keyboard
        mouse.move(start.real, start.imag)
        if key:
            keyboard.down(key)
        mouse.down(button=button)
        mouse.move(end.real, end.imag, steps=2)
        if drop:
            mouse.up(button=button)
        if key:
            keyboard.up(key)

    def press(self, keys):
        for key in keys.split():
            self.page.keyboard.press(key)

    def enter(self, text):
        """Type into the box that has opened, and wait until the text is in the sketch."""
        self.page.keyboard.type(text)
        self.press("Enter")
        self.page.wait_for_function(
            "(text) => JSON.stringify(app.store.sketch).includes(JSON.stringify(text))", arg=text
        )

    def nodes(self):
        return {x["name"]: x for x in self.page.evaluate("app.store.sketch.nodes")}

    def places(self):
        return {name: (x["x"], x["y"]) for name, x in self.nodes().items()}

    def branches(self):
        """By the names of their ends, run together."""
        names = {x["id"]: name for name, x in self.nodes().items()}
        branches = self.page.evaluate("app.store.sketch.branches")
        return {names[x["from"]] + names[x["to"]]: x for x in branches}

    def selection(self):
        return set(self.page.evaluate("[...app.store.selection]"))


@pytest.fixture
def canvas(open_editor):
    return Canvas(open_editor())


def test_the_mouse_adds_nodes_branches_and_self_loops(canvas):
    canvas.page.mouse.dblclick(100, 500)
    canvas.item("node 0").dblclick()
    canvas.enter("x1")
    canvas.page.mouse.dblclick(300, 503)
    first, second = canvas.centre("node x1"), canvas.centre("node x2")
    assert first.imag == approx(second.imag, abs=0.01)

    canvas.drag(first, second, "Shift")
    canvas.enter("a")
    canvas.drag(second, first, "Shift")
    canvas.enter("b")
    canvas.drag(second, second + 5, "Shift")
    canvas.enter("c")
    canvas.item("node x2").hover()
    canvas.drag(canvas.centre("node x2", ".fg-handle"), second + 180)
    canvas.enter("d")
    branches = canvas.branches()
    gains = {ends: x["gain"] for ends, x in branches.items()}
    assert gains == {"x1x2": "a", "x2x1": "b", "x2x2": "c", "x2x3": "d"}
    assert branches["x1x2"]["bend"] == 0 != branches["x2x1"]["bend"]
    assert [name for name, x in canvas.nodes().items() if x.get("source")] == ["x1"]
    assert not any(x.get("target") for x in canvas.nodes().values())
    expect(canvas.item("branch x2 to x3")).to_be_focused()

    canvas.press("Control+z")
    assert (len(canvas.nodes()), len(canvas.branches())) == (2, 3)
    canvas.press("Control+Shift+z")
    assert canvas.branches() == branches


def test_the_keys_alone_draw_and_reshape(canvas):
    canvas.press("n n n t Shift+Tab Shift+Tab b ArrowRight")
    expect(canvas.page.get_by_text("Branch from 0 to 1.")).to_be_visible()
    canvas.press("Enter")
    canvas.enter("a")
    for keys, text in [("b 2", "b"), ("b", "c"), ("b Shift+Tab", "d"), ("b o u t", "f")]:
        canvas.press(f"{keys} Enter")
        canvas.enter(text)
    canvas.press("b Tab")
    canvas.page.evaluate("app.store.edit((draft) => { draft.name = 'changed meanwhile'; })")
    expect(canvas.page.get_by_text("Branch from out to 0.")).to_be_visible()
    canvas.press("Escape")
    gains = {ends: x["gain"] for ends, x in canvas.branches().items()}
    assert gains == {"01": "a", "12": "b", "22": "c", "21": "d", "1out": "f"}
    assert canvas.element.get_by_role("button").count() == 9
    assert canvas.nodes()["2"]["target"]
    assert len(set(canvas.places().values())) == 4

    x, y = canvas.places()["0"]
    canvas.press("Escape Tab ArrowUp Alt+ArrowLeft ArrowDown Tab ArrowUp ArrowUp Shift+ArrowRight")
    assert canvas.places()["0"] == (x - 1, y)
    assert (canvas.branches()["01"]["bend"], canvas.branches()["01"]["label_at"]) == (0.1, 0.55)
    canvas.press("Space Tab Tab Delete")
    assert set(canvas.branches()) == {"22", "21", "1out"}
    expect(canvas.element).to_be_focused()


def test_tab_visits_every_item_and_then_leaves(canvas):
    canvas.open()
    names = ["r", "r to e", "e", "e to y", "e to e", "y", "y to e"]
    for name in names:
        canvas.press("Tab")
        item = canvas.item(f"branch {name}" if " " in name else f"node {name}")
        expect(item).to_be_focused()
        assert canvas.selection() == {canvas.page.evaluate("app.store.pointed")}
    expect(item).to_have_accessible_description("selected; gain -H")
    canvas.press("Home")
    assert canvas.selection() == {"nr"}
    canvas.press("End Tab")
    assert not canvas.element.evaluate("(x) => x.matches(':focus-within')")


def test_drags_reshape_in_one_step_and_escape_cancels(canvas):
    canvas.open()
    scale, start = canvas.scale(), canvas.centre("node r")
    for key, expected in [(None, (-20, 40)), ("Alt", (-22, 37))]:
        canvas.drag(start, start + (-22 - 37j) * scale, key)
        assert canvas.places()["r"] == approx(expected, abs=0.6)
        canvas.press("Control+z")
        assert canvas.places()["r"] == (0, 0)

    canvas.drag(start, start - 80j, drop=False)
    assert canvas.centre("node r").imag < start.imag - 60
    canvas.press("Escape")
    canvas.page.mouse.up()
    assert canvas.places()["r"] == (0, 0)
    assert canvas.centre("node r") == approx(start, abs=0.1)

    canvas.drag(start, canvas.centre("node e"))
    assert canvas.places()["r"] == (0, 0)
    expect(canvas.page.locator(".fg-message")).to_contain_text("To join them")

    middle = canvas.centre("branch r to e")
    canvas.drag(middle, middle - 25j * scale)
    assert canvas.branches()["re"]["bend"] == approx(0.25, abs=0.01)
    canvas.drag(canvas.centre("branch r to e"), middle + 3j)
    assert canvas.branches()["re"]["bend"] == 0
    canvas.drag(canvas.centre("branch e to e"), canvas.centre("node e") + (-60 + 60j))
    assert canvas.branches()["ee"]["bend"] == 225
    label = canvas.centre("branch e to y", ".fg-label")
    canvas.drag(label, label + 18 * scale)
    assert canvas.branches()["ey"]["label_at"] == approx(0.75, abs=0.02)


@pytest.mark.slow
def test_a_click_on_a_named_branch_lands_on_it_even_where_two_cross(canvas):
    corners = [node("a", 0, 0), node("b", 120, 0), node("c", 120, 120), node("d", 0, 120)]
    shapes = [("a", "c", 0), ("b", "d", 0), ("a", "b", 0), ("d", "a", -0.4), ("d", "d", 135)]
    canvas.open(corners, [branch(*shape, gain="k") for shape in shapes])
    for tail, head, _ in shapes:
        canvas.press("Escape")
        canvas.item(f"branch {tail} to {head}").click()
        assert canvas.selection() == {tail + head}


def test_several_items_are_selected_moved_copied_and_deleted(canvas):
    canvas.open()
    canvas.drag(canvas.centre("node e") + (-45 + 150j), canvas.centre("node y") + (45 - 150j))
    assert canvas.selection() == {"ne", "ny", "ey", "ye", "ee"}
    canvas.drag(canvas.centre("node e"), canvas.centre("node e") + 30j * canvas.scale())
    assert canvas.places() == {"r": (0, 0), "e": (100, -30), "y": (200, -30)}

    canvas.press("Control+c Control+v")
    assert set(canvas.branches()) == {"re", "ey", "ye", "ee", "e2y2", "y2e2", "e2e2"}
    assert canvas.places()["e2"][1] <= -80
    assert len(canvas.selection() - {"ne", "ny", "ey", "ye", "ee"}) == 5
    canvas.press("Delete")
    assert set(canvas.branches()) == {"re", "ey", "ye", "ee"}

    canvas.item("node e").click()
    canvas.page.get_by_role("button", name="Target", exact=True).click()
    canvas.press("t")
    assert "target" not in canvas.nodes()["e"]
    canvas.item("node r").click(modifiers=["Shift"])
    assert canvas.selection() == {"nr", "ne"}
    canvas.press("Control+d")
    assert [name for name, x in canvas.nodes().items() if x.get("source")] == ["r"]
    canvas.press("Control+z Control+a Control+x")
    assert canvas.nodes() == {}
    canvas.press("Control+v")
    assert set(canvas.branches()) == {"re", "ey", "ye", "ee"}
    assert canvas.nodes()["r"]["source"]

    canvas.item("branch r to e").click()
    canvas.press("Control+d")
    assert canvas.branches()["re"]["bend"] != 0
    expect(canvas.item("branch r to e")).to_have_count(2)


@pytest.mark.slow
def test_the_view_pans_zooms_and_fits(canvas):
    canvas.open()
    scale, start = canvas.scale(), canvas.centre("node r")
    canvas.drag(start, start + 40j, button="middle")
    canvas.drag(start + 40j, start + 30 + 40j, "Space")
    place = canvas.centre("node r")
    assert place == approx(start + 30 + 40j, abs=1)

    wheel = {"clientX": place.real, "clientY": place.imag, "deltaY": 100}
    canvas.element.dispatch_event("wheel", {**wheel, "ctrlKey": True})
    assert canvas.scale() < 0.9 * scale
    assert canvas.centre("node r") == approx(place, abs=1)
    canvas.element.dispatch_event("wheel", wheel)
    assert canvas.centre("node r") == approx(place - 100j, abs=1)

    canvas.page.get_by_role("button", name="Fit to view").click()
    assert (canvas.scale(), canvas.centre("node r")) == approx((scale, start), abs=0.1)
    assert canvas.places()["r"] == (0, 0)

    canvas.page.evaluate("app.host.kind = 'notebook'; document.activeElement.blur()")
    canvas.element.dispatch_event("wheel", wheel)
    assert canvas.centre("node r") == approx(start, abs=0.1)


@pytest.mark.slow
def test_fingers_add_move_and_pinch(open_editor):
    canvas = Canvas(open_editor(has_touch=True)).open()
    device = canvas.page.context.new_cdp_session(canvas.page)

    def touch(*frames, time=0):
        """Put fingers down at the first places, take them through the others, and lift them."""
        kinds = ["touchStart"] + ["touchMove"] * (len(frames) - 1) + ["touchEnd"]
        for kind, places in zip(kinds, [*frames, []], strict=True):
            points = [{"x": z.real, "y": z.imag, "id": i} for i, z in enumerate(places)]
            event = {"type": kind, "touchPoints": points, "timestamp": 2e9 + time}
            device.send("Input.dispatchTouchEvent", event)

    scale, start = canvas.scale(), canvas.centre("node y")
    touch([start], [start + 50j * scale])
    assert canvas.places()["y"] == (200, -50)
    touch([100 + 550j], time=1)
    touch([102 + 550j], time=1.2)
    assert list(canvas.nodes()) == ["r", "e", "y", "0"]
    touch([200 + 600j, 400 + 600j], [250 + 600j, 350 + 600j], time=2)
    assert canvas.scale() == approx(scale / 2, rel=0.01)


def test_problems_and_lit_terms_are_marked(canvas):
    canvas.open(branches=[branch("r", "e", gain="1 +* 2"), branch("e", "y"), *BRANCHES[2:]])
    wrong, blank, sound = (canvas.item(f"branch {x}") for x in ["r to e", "e to y", "y to e"])
    expect(wrong.locator(".fg-mark")).to_be_visible()
    expect(blank.locator(".fg-mark")).to_be_hidden()
    expect(blank.locator(".fg-line")).not_to_have_css("stroke-dasharray", "none")
    expect(sound.locator(".fg-line")).to_have_css("stroke-dasharray", "none")
    wrong.hover()
    expect(canvas.page.locator(".fg-tip")).to_contain_text("cannot read '1 +* 2'")
    assert canvas.page.evaluate("app.store.pointed") == "re"
    assert "cannot read" in wrong.get_attribute("aria-description")

    canvas.page.evaluate("app.store.set('lit', new Set(['ye']))")
    expect(sound.locator(".fg-line")).to_have_css("stroke-width", "2.3px")
    expect(blank.locator(".fg-line")).to_have_css("stroke-width", "0.9px")


def test_tidying_is_dropped_if_the_sketch_changes_meanwhile(canvas):
    canvas.open([*NODES[:2], node("y", 20, 300, target=True)])
    canvas.page.evaluate(
        """() => {
          document.querySelector("[aria-label='Tidy up']").click();
          app.store.edit((draft) => { draft.nodes[0].name = "u"; });
        }"""
    )
    canvas.page.wait_for_selector(".fg-canvas:not([aria-busy])")
    assert canvas.places() == {"u": (0, 0), "e": (100, 0), "y": (20, 300)}
    canvas.press("l")
    canvas.page.wait_for_selector(".fg-canvas:not([aria-busy])")
    assert len({y for _, y in canvas.places().values()}) == 1


def test_equipment_is_read_only(canvas):
    canvas.open(equipment=True)
    before = canvas.page.evaluate("app.store.sketch")
    canvas.drag(canvas.centre("node r"), canvas.centre("node e"), "Shift")
    canvas.page.mouse.dblclick(100, 550)
    canvas.item("node e").click()
    canvas.press("n t ArrowUp Delete Control+d l Enter b Enter")
    assert canvas.page.evaluate("app.store.sketch") == before
    expect(canvas.page.locator(".fg-read-only")).to_contain_text("read-only")
    canvas.open([], [], equipment=True)
    expect(canvas.page.locator(".fg-read-only")).to_contain_text("too large to draw")


@pytest.mark.slow
def test_a_full_canvas_says_so_and_a_drag_redraws_only_what_moves(canvas):
    nodes = [node(str(i), 80 * (i % 10), -80 * (i // 10)) for i in range(60)]
    canvas.open(nodes, [branch("0", "1", gain="a"), branch("8", "9", gain="b")])
    canvas.press("n")
    expect(canvas.page.locator(".fg-message")).to_contain_text("at most 60 nodes")
    assert len(canvas.nodes()) == 60

    start = canvas.centre("node 0")
    canvas.drag(start, start - 20j, drop=False)
    canvas.element.evaluate(
        """(canvas) => {
          window.changed = new Set();
          const note = ({target}) => changed.add(target.closest("[data-item]")?.dataset.item);
          new MutationObserver((all) => all.forEach(note))
            .observe(canvas, {subtree: true, attributes: true, childList: true});
        }"""
    )
    canvas.page.mouse.move(start.real, start.imag - 50)
    assert set(canvas.page.evaluate("[...changed].filter(Boolean)")) == {"n0", "01"}
