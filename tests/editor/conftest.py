import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from flowgraph.editor.answers.worker import Worker
from flowgraph.editor.server import Server
from flowgraph.editor.session import Session

REPORT_VIOLATIONS = """
document.addEventListener("securitypolicyviolation", (event) => {
  reportError(new Error(`The policy ${event.violatedDirective} refused ${event.blockedURI}`));
});
"""


@pytest.fixture(scope="session")
def warm_workers():
    """The workers' processes last while any Worker is open, and take seconds to start again."""
    with closing(Worker()):
        yield


@pytest.fixture
def serve(warm_workers):
    """`serve(path=None, graph=None)` starts an editor's server in this process, and returns it."""
    with ExitStack() as stack:

        def start(path=None, graph=None):
            session = stack.enter_context(closing(Session(path, graph)))
            server = stack.enter_context(Server(session))
            threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start


@pytest.fixture
def open_editor(browser, serve):
    """`open_editor(path=None, text=None, graph=None, **options)` returns a Playwright page.

    `text` is first written to `path`, which is then model.toml by default. The options are those
    of `new_context`, such as `color_scheme`. The page has its `server`, and in its scripts
    `window.app` is the App. The test fails if the page has an error, breaks its security policy,
    or asks anything of another server.
    """
    trouble = []
    with ExitStack() as stack:

        def open_page(path=None, *, text=None, graph=None, **options):
            if text is not None:
                path = Path(path or "model.toml")
                path.write_text(text, "utf-8")
            server = serve(path, graph)
            kind, script = server.pages["/editor.js"]
            server.pages["/editor.js"] = kind, f"{script}window.app = $hosts$server.app;"
            options.setdefault("viewport", {"width": 1280, "height": 720})
            context = stack.enter_context(browser.new_context(**options))
            context.set_default_timeout(30_000)
            context.add_init_script(REPORT_VIOLATIONS)
            context.on("weberror", lambda event: trouble.append(event.error.stack or event.error))
            own = (server.address.partition("?")[0], "blob:", "data:")
            context.on("request", lambda x: x.url.startswith(own) or trouble.append(x.url))
            page = context.new_page()
            page.server = server
            page.goto(server.address)
            return page

        yield open_page
    assert trouble == []
