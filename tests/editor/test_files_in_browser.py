"""The top bar, the welcome and the recovery of work, as a user meets them."""

from pathlib import Path

import pytest

PAIR = """\
# Mine.
format = 1
source = "a"
target = "b"
branches = [{ from = "a", to = "b", gain = "G" }]
"""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def shows(page, text):
    page.get_by_text(text).filter(visible=True).first.wait_for()


def edit(page, gain):
    page.wait_for_function("() => app.store.sketch.branches.length")
    page.evaluate("(gain) => app.store.edit((x) => { x.branches[0].gain = gain; })", gain)


def has_gain(page, gain):
    page.wait_for_function(
        "(gain) => window.app?.store.sketch.branches[0]?.gain === gain", arg=gain
    )


def restart(page, serve, path):
    """Another run of the command on the same port: all that it shares is the browser's storage."""
    page.server.session = serve(path).session
    page.reload()


def test_saving_and_a_change_on_disk(open_editor):
    page = open_editor(text=PAIR)
    edit(page, "K")
    assert page.title() == "• model.toml – flowgraph"
    page.keyboard.press("Control+s")
    shows(page, "Saved model.toml")
    assert page.title() == "model.toml – flowgraph"
    assert (
        Path("model.toml").read_text().startswith("# Mine.")
        and "K" in Path("model.toml").read_text()
    )

    Path("model.toml").write_text(theirs := PAIR.replace("G", "Theirs"))
    edit(page, "L")
    for answer, gain in (("Cancel", "L"), ("Take the disk's version", "Theirs")):
        button(page, "Save").click()
        button(page, answer).click()
        has_gain(page, gain)
    assert Path("model.toml").read_text() == theirs
    page.evaluate("() => app.store.undo()")
    button(page, "Save").click()
    button(page, "Overwrite").click()
    page.wait_for_function("() => !document.title.startsWith('•')")
    assert 'gain = "L"' in Path("model.toml").read_text()


def test_an_example_is_downloaded_and_the_work_it_replaced_outlasts_a_reload(open_editor):
    page = open_editor(text=PAIR)
    edit(page, "K")
    button(page, "Examples").focus()
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    has_gain(page, "a")
    with page.expect_download() as download:
        page.keyboard.press("Control+s")
    assert download.value.suggested_filename == "textbook_graph.toml"
    shows(page, "model.toml is unchanged")
    page.reload()
    has_gain(page, "a")
    button(page, "Back to model.toml").click()
    has_gain(page, "K")
    assert page.title() == "• model.toml – flowgraph" and Path("model.toml").read_text() == PAIR


def test_drafts_outlast_the_browser_or_the_server(open_editor, serve):
    page = open_editor(text=PAIR)
    with page.expect_response(
        lambda x: '"keep"' in (sent := x.request.post_data or "") and '"K"' in sent
    ) as kept:
        edit(page, "K")
    kept.value.finished()
    page.evaluate("() => localStorage.clear()")
    page.reload()
    has_gain(page, "K")
    restart(page, serve, "model.toml")
    has_gain(page, "K")
    assert page.title().startswith("•")

    restart(page, serve, "other.toml")
    shows(page, "Draw a graph")
    Path("model.toml").write_text(PAIR.replace("G", "Theirs"))
    restart(page, serve, "model.toml")
    button(page, "Take the disk's version").click()
    has_gain(page, "Theirs")


@pytest.mark.slow
def test_two_tabs_show_one_model(open_editor):
    page = open_editor(text=PAIR)
    edit(page, "K")
    other = page.context.new_page()
    other.goto(page.server.address)
    has_gain(other, "K")
    edit(other, "L")
    has_gain(page, "L")
    button(page, "Save").click()
    other.wait_for_function("() => !document.title.startsWith('•')")


def test_the_welcome_lets_the_pointer_through_and_an_export_opens_again(open_editor):
    page = open_editor()
    shows(page, "Draw a graph")
    blocked = page.evaluate("""() => {
      const box = document.querySelector(".fg-stage").getBoundingClientRect();
      const shares = Array.from({ length: 41 }, (_, i) => 0.1 + i / 50);
      const at = (x, y) => document.elementFromPoint(box.x + x * box.width, box.y + y * box.height);
      return shares.some((x) => shares.some((y) => at(x, y).closest(".fg-welcome")));
    }""")
    assert not blocked
    button(page, "Parallel pair").click()
    page.get_by_text("Draw a graph").wait_for(state="hidden")
    button(page, "Export").click()
    with page.expect_download() as download:
        page.get_by_role("menuitem", name="SVG").click()
    download.value.save_as("a&amp;b.svg")
    button(page, "New").click()
    shows(page, "Draw a graph")
    with page.expect_file_chooser() as chooser:
        button(page, "Open").click()
    chooser.value.set_files("a&amp;b.svg")
    shows(page, "a&amp;b.svg")
    assert page.evaluate("() => app.store.sketch.branches[0].rate") == "2*lambda"


@pytest.mark.slow
def test_help_the_theme_and_a_dropped_file(open_editor):
    page = open_editor(color_scheme="dark")
    button(page, "Switch to the light theme").click()
    assert page.locator(".fg-editor").get_attribute("data-theme") == "light"
    page.keyboard.press("?")
    shows(page, "Add a self-loop")
    page.keyboard.press("Escape")
    dropped = page.evaluate_handle("""() => {
      const data = new DataTransfer();
      data.items.add(new File(["from,to,rate,colour\\nup,down,2,7\\n"], "plant.csv"));
      return data;
    }""")
    page.locator(".fg-stage").dispatch_event("drop", {"dataTransfer": dropped})
    assert "colour" in page.get_by_role("region", name="Warnings").inner_text()


@pytest.mark.slow
def test_text_that_is_being_typed_is_saved_too(open_editor):
    page = open_editor(text=PAIR)
    page.get_by_label("branch a to b").focus()
    page.keyboard.press("Enter")
    page.keyboard.press("Control+a")
    page.keyboard.type("K*L")
    page.keyboard.press("Control+s")
    shows(page, "Saved model.toml")
    assert 'gain = "K*L"' in Path("model.toml").read_text()


@pytest.mark.slow
def test_closing_is_questioned_only_if_nothing_holds_the_work(open_editor):
    page = open_editor(text=PAIR)
    is_questioned = "() => !dispatchEvent(new Event('beforeunload', { cancelable: true }))"
    page.route("**/ask*", lambda x: x.abort() if '"keep"' in x.request.post_data else x.fallback())
    edit(page, "K")
    assert not page.evaluate(is_questioned)
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    edit(page, "L")
    assert page.evaluate(is_questioned)
