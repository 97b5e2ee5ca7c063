"""`fg.edit` in a real JupyterLab, driven through Chromium."""

import json
import os
import secrets
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PAIR = """
import flowgraph as fg
G = fg.FlowGraph(source="up", target="down")
G.add_edge("up", "half", rate=2), G.add_edge("half", "down", rate=1)
editor = fg.edit(G)
editor"""
KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
MEANS = 'print("means", fg.first_passage(editor.graph).mean(), fg.first_passage(G).mean())'


@pytest.fixture
def lab(page, tmp_path):
    """`lab(*cells)` opens a notebook of those cells, and waits for its kernel."""
    pytest.importorskip("jupyterlab")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(tmp_path / f".{name}") for name in folders}
    options = f"""--no-browser --allow-root --ip=127.0.0.1 --port={port} --port-retries=0
        --IdentityProvider.token={token} --expose-app-in-browser
        --LabApp.news_url= --LabApp.extension_manager=readonly
        --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"""
    command = [sys.executable, "-m", "jupyterlab", *options.split()]

    def open_notebook(*sources):
        blank = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
        notebook = {
            "nbformat": 4,
            "nbformat_minor": 4,
            "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3"}},
            "cells": [blank | {"source": source.strip()} for source in sources],
        }
        Path("test.ipynb").write_text(json.dumps(notebook))
        page.set_default_timeout(120_000)
        page.set_viewport_size({"width": 1500, "height": 2400})
        page.goto(f"http://127.0.0.1:{port}/lab/tree/test.ipynb?token={token}")
        page.wait_for_function(f"() => {KERNEL}?.connectionStatus === 'connected'")
        return page

    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any("is running at" in line for line in server.stderr)
            threading.Thread(target=server.stderr.read, daemon=True).start()
            yield open_notebook
        finally:
            server.terminate()
            server.wait()


def run(page, number):
    """Run a cell as a user does, and return its output."""
    cell = page.locator(".jp-CodeCell").nth(number)
    cell.locator(".cm-content").click()
    page.keyboard.press("Control+Enter")
    return cell.locator(".jp-OutputArea-output")


def named(view, name):
    return view.locator(f'[aria-label="{name}"]')


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def add_branch(page, view, tail, head, text):
    start, end = (centre(named(view, f"node {name}")) for name in (tail, head))
    page.keyboard.down("Shift")
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=5)
    page.mouse.up()
    page.keyboard.up("Shift")
    page.keyboard.type(text)
    page.keyboard.press("Enter")


def test_an_edit_reaches_the_next_cell_both_views_and_a_reloaded_page(lab):
    page = lab(PAIR, MEANS, "editor", "other = fg.edit()\nother", "editor.close()")
    first, second, other = (run(page, number) for number in (0, 2, 3))
    for view in (first, second):
        named(view, "node half").wait_for()

    # In JupyterLab, "a" would add a cell, and Shift with a click would select several.
    add_branch(page, first, "half", "up", "rate 5")
    # The mean is (3λ + μ) / 2λ².
    assert run(page, 1).get_by_text("means").inner_text().strip() == "means 4 3/2"
    assert page.locator(".jp-CodeCell").count() == 5
    named(second, "branch half to up").wait_for(state="attached")
    assert named(other, "node half").count() == 0
    for view in (first, second):
        named(view, "Results").get_by_text("Mean").first.wait_for()

    page.evaluate("jupyterapp.shell.currentWidget.context.save()")
    assert Path("test.ipynb").read_text().count("widget-view") == 3
    page.reload()
    for view in (first, second):
        named(view, "branch half to up").wait_for(state="attached")

    named(second, "branch half to up").focus()
    page.keyboard.press("Delete")
    run(page, 1).get_by_text("means 3/2 3/2").wait_for()
    named(second, "node half").click()
    page.keyboard.press("Control+z")
    run(page, 1).get_by_text("means 4 3/2").wait_for()

    run(page, 4)
    first.locator(".fg-editor").wait_for(state="detached")
    assert page.locator(".fg-editor").count() == 1
