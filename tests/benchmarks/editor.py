"""Time how soon the editor's answers follow an edit, in Chromium. See docs/performance.md.

Usage: editor.py [WORD ...]. The words choose the rows whose names hold one of them. The peer is the
direct call in Python, so the difference is what the editor costs. These are times on the clock, so
the machine must be idle.
"""

import os
import shutil
import statistics
import sys
import threading
import time
from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright
from run import figure, row

import flowgraph as fg
from flowgraph.editor.server import Server
from flowgraph.editor.session import Session

EDITS = 7
STATES, DRAGGED_STATES = 10, 60
PATIENCE = 120_000  # milliseconds


def birth_and_death(first, states=STATES):
    graph = fg.FlowGraph(source=0, target=states - 1, parameters={"lambda": 0.1, "mu": 1.0})
    for i in range(states - 1):
        graph.add_edge(i, i + 1, rate=f"{states - i if i else first}*lambda")
        if i:
            graph.add_edge(i, i - 1, rate="mu")
    return graph


def general_repair(first):
    """Each repair has a general law, and restores the whole system."""
    values = {"lambda": 0.1, "G": "Weibull(2, 8)"}
    graph = fg.FlowGraph(source=0, target=STATES - 1, parameters=values)
    for i in range(STATES - 1):
        graph.add_edge(i, i + 1, rate=f"{STATES - i if i else first}*lambda")
        if i:
            graph.add_edge(i, 0, law="G", clock=f"repair {i}")
    return graph


MODELS = {"Birth and death": birth_and_death, "General repair": general_repair}
# The slots that must be current, the seconds that are allowed, and the direct call.
ANSWERS = {
    "paths and loops": (["paths", "loops"], 0.2, lambda G: fg.mason(G).loops),
    "mean, in symbols": (["mean.formula"], 1, lambda G: fg.formula(G).latex()),
    "mean, as a number": (
        ["mean.number"],
        1,
        lambda G: fg.first_passage(G.subs(G.graph["parameters"])).mean(),
    ),
}
# Change the first rate, and give the seconds until the frame in which each slot is current again.
EDIT = """async (rate) => {
    const start = performance.now(), times = {};
    app.store.edit((sketch) => { sketch.branches[0].rate = rate; });
    do {
        await new Promise(requestAnimationFrame);
        for (const slot of document.querySelectorAll(".fg-slot:not([data-stale], :empty)")) {
            times[slot.dataset.slot] ??= (performance.now() - start) / 1000;
        }
    } while (document.querySelector(".fg-results").ariaBusy === "true");
    return times;
}"""
WATCH_FRAMES = """() => {
    window.frameTimes = [];
    const note = (time) => { frameTimes.push(time); requestAnimationFrame(note); };
    requestAnimationFrame(note);
}"""


@contextmanager
def editor(browser, graph):
    """A page with the graph, once its answers are all in."""
    with closing(Session(None, graph)) as session, Server(session) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        kind, script = server.pages["/editor.js"]
        server.pages["/editor.js"] = kind, f"{script}window.app = $hosts$server.app;"
        with closing(browser.new_page(viewport={"width": 1280, "height": 720})) as page:
            page.goto(server.address)
            done = '.fg-results[aria-busy="false"] [data-slot="mean.number"] > *'
            page.wait_for_selector(done, timeout=PATIENCE)
            yield page
        server.shutdown()


def seconds(call, graph):
    start = time.perf_counter()
    call(graph)
    return time.perf_counter() - start


def time_edits(browser, name, model):
    firsts, edits = range(20, 20 + EDITS), []  # each is new, so that no cache has its answer
    with editor(browser, model(STATES)) as page:
        for first in firsts:
            edits.append(page.evaluate(EDIT, f"{first}*lambda"))
        shown = float(page.locator('[data-slot="mean.number"] .fg-number').inner_text())
    for answer, (slots, allowed, call) in ANSWERS.items():
        ours = [max(times[slot] for slot in slots) for times in edits]
        peer = statistics.median(seconds(call, model(first)) for first in firsts)
        times = statistics.median(ours), max(ours), allowed, peer
        row(f"{name}: {answer}", *(f"{figure(x)} s" for x in times))
    mean = ANSWERS["mean, as a number"][2](model(firsts[-1]))
    if abs(shown / mean - 1) > 1e-9:
        sys.exit(f"{name}: the editor shows the mean {shown}, and Python gives {mean}")


def time_drag(browser):
    place = "app.store.sketch.nodes.map((node) => [node.x, node.y])"
    with editor(browser, birth_and_death(DRAGGED_STATES, DRAGGED_STATES)) as page:
        before = page.evaluate(place)
        box = page.get_by_label("node 30", exact=True).bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.evaluate(WATCH_FRAMES)
        page.mouse.move(x + 100, y + 150, steps=120)
        frames = page.evaluate("frameTimes.slice(1).map((time, i) => time - frameTimes[i])")
        page.mouse.up()
        if page.evaluate(place) == before:
            sys.exit("the drag moved no node")
    times = statistics.median(frames), max(frames), 1000 / 60
    row(f"A frame of a drag, {DRAGGED_STATES} states", *(f"{figure(x)} ms" for x in times), "")


def main(words):
    def is_wanted(name):
        return not words or any(word in name for word in words)

    row("After an edit", "Median", "Slowest", "Goal", "The call in Python")
    row(*["---"] * 5)
    path = os.environ.get("FLOWGRAPH_CHROMIUM") or shutil.which("chromium")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path)
        for name in filter(is_wanted, MODELS):
            time_edits(browser, name, MODELS[name])
        if is_wanted("A frame of a drag"):
            time_drag(browser)


if __name__ == "__main__":
    main(sys.argv[1:])
