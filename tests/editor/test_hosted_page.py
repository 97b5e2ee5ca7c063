"""The page as the local server hosts it."""

import threading
from contextlib import closing
from itertools import repeat

from flowgraph.editor.server import Server
from flowgraph.editor.session import Session


def test_several_replies_arrive_in_order(open_editor):
    page = open_editor()
    page.server.session.requests["count"] = lambda to: (f"Δ{n}" * 50_000 for n in range(to))
    script = """async () => {
        const replies = [];
        await app.host.follow("count", { to: 3 }, (reply) => replies.push(reply));
        return replies;
    }"""
    assert page.evaluate(script) == [f"Δ{n}" * 50_000 for n in range(3)]


ASK = "method => app.host.ask(method, {}).catch((error) => error.message)"


def test_a_failed_request_leaves_the_server_running(open_editor, capsys):
    page = open_editor()
    page.server.session.requests.update(fail=lambda: 1 / 0, greet=lambda: "hello")
    assert page.evaluate(ASK, "fail").startswith("Sorry")
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert page.evaluate(ASK, "greet") == "hello"
    assert not page.locator(".fg-host-notice").is_visible()


def test_streams_that_the_page_gives_up_free_their_connections(open_editor):
    page = open_editor()
    page.server.session.requests.update(endless=lambda: repeat("more"), greet=lambda: "hello")
    script = """async () => {
        const refuse = () => { throw new Error("enough"); };
        for (let n = 0; n < 8; n++) await app.host.follow("endless", {}, refuse).catch(() => {});
        window.greeting = await app.host.ask("greet", {});
    }"""
    page.evaluate(f"() => {{ ({script})() }}")
    page.wait_for_function("window.greeting === 'hello'")


def test_the_policy_refuses_markups_scripts_but_not_downloads(page, serve):
    page.goto(serve().address)
    script = """() => new Promise((resolve) => {
        document.addEventListener("securitypolicyviolation", (x) => resolve(x.violatedDirective));
        const script = document.createElement("script");
        document.body.append(Object.assign(script, { textContent: "window.ran = true" }));
        if (window.ran) resolve("ran");
    })"""
    assert page.evaluate(script) == "script-src-elem"
    with page.expect_download() as saved:
        page.evaluate("""() => {
            const href = URL.createObjectURL(new Blob(["text"]));
            Object.assign(document.createElement("a"), { href, download: "a.txt" }).click();
        }""")
    assert saved.value.path().read_text() == "text"


def test_without_its_server_the_page_says_so_and_keeps_the_drawing_for_the_next(open_editor):
    page = open_editor()
    page.get_by_role("button", name="Save").wait_for()
    page.server.shutdown()
    page.server.server_close()
    stage = page.locator(".fg-stage")
    stage.dblclick(position={"x": 60, "y": 60})
    notice = page.get_by_role("alert").filter(has_text="flowgraph edit has stopped")
    assert f"--port {page.server.port}" in notice.inner_text()
    page.keyboard.press("Escape")
    stage.dblclick(position={"x": 260, "y": 60})
    page.keyboard.press("Escape")
    assert page.locator('[aria-label^="node "]').count() == 2

    with closing(Session()) as session, Server(session, page.server.port) as again:
        threading.Thread(target=again.serve_forever, args=[0.02], daemon=True).start()
        try:
            page.goto(again.address)
            page.locator('[aria-label^="node "]').nth(1).wait_for()
        finally:
            again.shutdown()
