"""`fg.edit`, with a test in the place of the page."""

import copy
import json
import queue
import subprocess
import sys
import threading
from contextlib import ExitStack, closing

import networkx as nx
import pytest
from matplotlib.mathtext import MathTextParser

import flowgraph as fg
from flowgraph.editor.session import Session

pytest.importorskip("anywidget", reason="needs the extra 'notebook'")


@pytest.fixture
def edit(monkeypatch):
    """`fg.edit`, whose editors put their lines in `sent`."""
    monkeypatch.setattr(Session, "warm_up", lambda session: None)
    with ExitStack() as stack:

        def start(*graph):
            editor = stack.enter_context(closing(fg.edit(*graph)))
            sent = editor.sent = queue.SimpleQueue()
            editor.send = lambda message: "line" in message and sent.put(message)
            return editor

        yield start


def request(editor, method, **params):
    editor._handle_custom_msg({"id": method, "method": method, "params": params}, [])


def heard(editor):
    return json.loads(editor.sent.get(timeout=60)["line"])


def first_sketch(editor):
    request(editor, "start")
    sketch = heard(editor)["reply"]["first"]["sketch"]
    assert heard(editor) == {"done": True}
    return sketch


def keep(editor, sketch, time=1):
    request(editor, "keep", draft={"sketch": sketch, "tab": "a", "time": time})


def pair():
    G = fg.FlowGraph(source=0, target=2)
    G.add_edge(0, 1, rate=2, note=pair), G.add_edge(1, 2, rate=1), G.add_edge(1, 0, rate=5)
    return G


def test_an_edit_is_in_the_graph_at_once_and_not_in_the_original(edit):
    G = pair()
    before = copy.deepcopy(G)
    editor, other = edit(G), edit(G)
    sketch = first_sketch(editor)
    next(x for x in sketch["branches"] if x["rate"] == "5")["rate"] = "9"
    keep(editor, sketch)
    # The mean is (3λ + μ) / 2λ².
    assert fg.first_passage(editor.graph).mean() == 6
    assert fg.first_passage(other.graph).mean() == 4
    assert editor.graph.edges[0, 1, 0]["note"] is pair
    assert nx.utils.graphs_equal(G, before)


def test_a_faulty_branch_is_named_and_not_dropped(edit):
    editor = edit(pair())
    for time, text in enumerate(["2 +* 3", ""]):
        sketch = first_sketch(edit(pair()))
        sketch["branches"][0]["rate"] = text
        keep(editor, sketch, time)
        with pytest.raises(fg.ModelError, match=r"0 \S+ 1"):
            _ = editor.graph


def test_an_empty_editor_has_an_empty_graph(edit):
    graph = edit().graph
    assert (type(graph), len(graph)) == (fg.FlowGraph, 0)


def test_what_cannot_be_edited_is_refused(edit):
    with pytest.raises(fg.InputTypeError):
        edit("pair.toml")
    with pytest.raises(fg.TooLargeError, match="61"):
        edit(nx.DiGraph((n, n + 1, {"rate": 1}) for n in range(60)))


def test_a_request_leaves_the_kernel_free_and_stops_when_its_view_goes(edit):
    editor, may_go_on, is_stopped = edit(), threading.Event(), threading.Event()

    def long():
        try:
            yield "begun"
            may_go_on.wait(60)
            yield "unseen"
        finally:
            is_stopped.set()

    editor._session.requests["long"] = long
    request(editor, "long")
    assert heard(editor) == {"reply": "begun"}
    editor._handle_custom_msg({"unwanted": ["long"]}, [])
    may_go_on.set()
    assert is_stopped.wait(60)
    assert editor.sent.empty()


def test_closing_ends_the_workers_and_keeps_the_graph(edit):
    editor = edit(pair())
    sketch = first_sketch(editor)
    editor.close()
    request(editor, "answers", sketch=sketch, stream="numbers", view="a", version=1)
    assert heard(editor) == {"done": True}
    assert len(editor.graph.edges) == 3


def test_a_cell_can_typeset_while_the_editor_does(edit):
    edit()
    failures, before = [], sys.getswitchinterval()

    def typeset(letter):
        try:
            for n in range(15):
                MathTextParser("path").parse(rf"$\frac{{{letter}_{{{n}}}}}{{1 + \sqrt{{s}}}}$")
        except Exception as error:
            failures.append(error)

    threads = [threading.Thread(target=typeset, args=letter) for letter in "ab"]
    sys.setswitchinterval(1e-5)
    try:
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
    finally:
        sys.setswitchinterval(before)
    assert failures == []


def test_without_anywidget_it_says_what_to_install():
    code = """
import sys
sys.modules["anywidget"] = None
import flowgraph as fg
try:
    fg.edit()
except fg.FlowGraphError as error:
    print(isinstance(error, ImportError), error)
"""
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert said.startswith("True") and 'pip install ".[notebook]"' in said
