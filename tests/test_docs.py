"""The manual, and the examples in it and in the docstrings."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import pytest
from pytest import approx
from systems import ROOT

import flowgraph as fg
from flowgraph.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [x.name for x in pkgutil.walk_packages(fg.__path__, "flowgraph.") if "__" not in x.name]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def assert_runs(test):
    output = []
    assert not doctest.DocTestRunner().run(test, out=output.append).failed, "".join(output)


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_python_examples(page):
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {"fg": fg}, page, page, 0
    )
    assert test.examples
    assert_runs(test)


def test_docstrings():
    found = (
        doctest.DocTestFinder().find(importlib.import_module(x), globs={"fg": fg}) for x in MODULES
    )
    tests = [test for group in found for test in group if test.examples]
    assert len(tests) > 20
    for test in tests:
        assert_runs(test)


def test_commands():
    for line in blocks("docs/commands.md", "sh")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0


def test_the_readmes_table_becomes_a_report():
    Path("pumps.csv").write_text(blocks("README.md", "csv")[0])
    (line,) = (x for x in "".join(blocks("README.md", "sh")).splitlines() if "pumps.csv" in x)
    assert main(shlex.split(line)[1:]) == 0
    assert Path("pumps.pdf").read_bytes().startswith(b"%PDF")


def test_the_sample_files_describe_the_same_system():
    Path("a.toml").write_text(blocks("docs/formats.md", "toml")[0])
    Path("a.csv").write_text(blocks("docs/formats.md", "csv")[0])
    assert fg.steady_state(fg.read("a.toml").subs()) == approx(fg.steady_state(fg.read("a.csv")))


def test_the_tutorial():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    # An inherited backend would keep the kernel from showing its plots.
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%matplotlib inline"))
    nbclient.NotebookClient(notebook, timeout=120).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = {kind for output in outputs for kind in output.get("data", ())}
    assert {"image/svg+xml", "image/png", "text/latex", "text/html"} <= kinds
    assert "the best age is 1.60" in outputs[-1]["text"]


def test_the_generated_pages_are_current_and_complete():
    build = runpy.run_path(str(ROOT / "docs/build.py"))
    for name in ("api", "gallery"):
        assert (ROOT / f"docs/{name}.md").read_text("utf-8") == build[name](), "run docs/build.py"
    assert {*" ".join(build["SECTIONS"].values()).split(), "s", "t", "models"} == set(fg.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
