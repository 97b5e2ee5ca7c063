import os
import shutil
from collections import Counter

import pytest

# Set before NumPy and matplotlib load. The test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the slow tests and cases too")


def pytest_collection_modifyitems(config, items):
    """Without --thorough, a test marked one_in(n) runs every n-th case, and a slow one none."""
    if config.getoption("--thorough"):
        return
    seen, kept, left = Counter(), [], []
    for item in items:
        test, sample = item.nodeid.partition("[")[0], item.get_closest_marker("one_in")
        passed_over = item.get_closest_marker("slow") or (sample and seen[test] % sample.args[0])
        (left if passed_over else kept).append(item)
        seen[test] += 1
    config.hook.pytest_deselected(items=left)
    items[:] = kept


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def tool():
    """The path of a program. Without it a test is skipped, except in CI, which installs them."""

    def find(*names):
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            (pytest.fail if os.environ.get("FLOWGRAPH_ALL_TOOLS") else pytest.skip)(
                f"needs {names[0]}"
            )
        return path

    return find


@pytest.fixture(scope="session")
def browser(tool):
    """One Chromium for the whole run, since a thread can hold only one Playwright."""
    path = os.environ.get("FLOWGRAPH_CHROMIUM") or tool(
        "chromium", "chromium-browser", "google-chrome"
    )
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """An empty tab that shares nothing with other tests."""
    with browser.new_context() as context:
        yield context.new_page()
