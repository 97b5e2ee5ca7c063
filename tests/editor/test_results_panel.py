"""The panel of results in a browser."""

import pytest

import flowgraph as fg

expect = pytest.importorskip("playwright.sync_api").expect
SLOW = {"timeout": 60_000}  # the first answer waits for the worker to start


def pair(**attributes):
    graph = fg.FlowGraph(source=0, target=2, **attributes)
    graph.add_edge(0, 1, rate="2*a"), graph.add_edge(1, 2, rate="a"), graph.add_edge(1, 0, rate="b")
    return graph


def settled(page, slot):
    results = page.get_by_role("region", name="Results")
    expect(results.locator(f'[data-slot="{slot}"] > *').first).to_be_attached(**SLOW)
    expect(results).to_have_attribute("aria-busy", "false", **SLOW)
    return results


def stale_after(page, change):
    """The slots that are stale at the very moment of an edit."""
    return page.evaluate(f"""() => {{
        app.store.edit((sketch) => {{ {change} }});
        const stale = document.querySelectorAll("[data-stale]:not(:empty)");
        return [...stale].map((x) => x.dataset.slot);
    }}""")


def test_a_user_reads_points_copies_and_edits(open_editor):
    permissions = ["clipboard-read", "clipboard-write"]
    page = open_editor(graph=pair(parameters={"a": 0.01, "b": 0.5}), permissions=permissions)
    results = settled(page, "mean.number")
    mean, formula = (results.locator(f'[data-slot="mean.{x}"]') for x in ("number", "formula"))
    expect(mean).to_have_text("Mean time 2650")
    expect(formula.get_by_role("math")).to_have_accessible_name("mean = (3*a + b)/(2*a^2)")

    results.get_by_role("img", name="Plot of R(t)").hover()
    time, value = page.evaluate(
        r"document.querySelector('.fg-plot b').textContent.match(/[\d.]+/g).map(Number)"
    )
    assert abs(value - 2.71828 ** (-time / 2650)) < 0.003

    results.locator('[data-slot="delta"]').get_by_label("L1", exact=True).focus()
    lit = "app.store.sketch.branches.filter((x) => app.store.lit.has(x.id)).map((x) => x.rate)"
    assert page.evaluate(lit) == ["2*a", "b"]
    results.locator('[data-slot="paths"] .fg-term').hover()
    assert page.evaluate(lit) == ["2*a", "a"]
    page.evaluate("app.store.set('pointed', app.store.sketch.branches[2].id)")
    expect(results.locator('[data-slot="loops"] [data-marked]')).to_have_count(1)
    expect(results.locator('[data-slot="paths"] [data-marked]')).to_have_count(0)

    for form, words in (("LaTeX", r"\frac{3 a + b}"), ("C", "double mean(")):
        formula.get_by_role("button", name="Copy mean").click()
        page.get_by_role("menuitem", name=form, exact=True).click()
        expect(page.locator(".fg-message")).to_have_text(f"Copied as {form}.", **SLOW)
        assert words in page.evaluate("navigator.clipboard.readText()")

    assert set(stale_after(page, "sketch.parameters.b = '1'")) == {
        "mean.number",
        "var.number",
        "plot",
    }
    stale_after(page, "sketch.parameters.b = '2'")
    expect(settled(page, "plot").locator("[data-stale]")).to_have_count(0)
    expect(mean).to_have_text("Mean time 10150")
    assert stale_after(page, "sketch.nodes[0].x += 20") == []
    assert {"mean.formula", "loops"} < set(stale_after(page, "sketch.branches[0].rate = 'a'"))
    expect(mean).to_have_text("Mean time 20200", **SLOW)

    # A mistake takes the answers away, and a click on it selects its branch.
    stale_after(page, "sketch.branches[2].rate = 'b +* 2'")
    results.get_by_role("button", name="Branch 1 → 0").click()
    assert page.evaluate("app.store.selection.has(app.store.sketch.branches[2].id)")
    expect(results.get_by_role("math")).to_have_count(0, **SLOW)

    stale_after(page, "sketch.branches[2].rate = 'b'; delete sketch.nodes[2].target")
    expect(settled(page, "loops")).to_contain_text("press T to make it the target")
    expect(mean).to_be_empty()


def test_an_older_models_answer_is_shown_only_as_stale(open_editor):
    page = open_editor(graph=pair(parameters={"a": 0.01, "b": 0.5}))
    settled(page, "mean.number")
    # Two moves of a slider: the first is still being solved when the second is made.
    seen = page.evaluate("""() => new Promise((resolve) => {
        const slot = document.querySelector('[data-slot="mean.number"]'), seen = [];
        new MutationObserver(() => {
            seen.push([slot.textContent, slot.hasAttribute("data-stale")]);
            if (slot.textContent.endsWith("10150")) resolve(seen);
        }).observe(slot, { childList: true, attributes: true });
        for (const b of ["1", "2"]) app.store.edit((sketch) => { sketch.parameters.b = b; });
    })""")
    assert [text for text, is_stale in seen if not is_stale] == ["Mean time 10150"]


@pytest.mark.slow
def test_two_tabs_both_get_answers_and_remember_what_is_folded(open_editor):
    page = open_editor(graph=pair())
    settled(page, "loops").get_by_role("heading", name="Variance").click()
    page.wait_for_function("() => localStorage['flowgraph.folded.Variance'] === 'true'")
    other = page.context.new_page()
    other.goto(page.server.address)
    expect(settled(other, "loops").locator('[data-slot="var.formula"]')).to_be_hidden()
    for tab, rate in ((page, "c"), (other, "d")):
        stale_after(tab, f"sketch.branches[2].rate = '{rate}'")
    for tab, rate in ((page, "c"), (other, "d")):
        expect(settled(tab, "loops").get_by_label(f"mean = (3*a + {rate})")).to_be_visible()
