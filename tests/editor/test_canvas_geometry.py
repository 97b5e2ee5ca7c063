"""The canvas's geometry, run in a browser, against that of `draw`."""

import random

import numpy as np
import pytest
from systems import approx

from flowgraph.editor import bundle
from flowgraph.editor.picture import picture
from flowgraph.editor.sketch import whole_graph
from flowgraph.render.diagrams.compose import compose
from flowgraph.render.diagrams.layout import fixed_positions, lay_out

GAINS = [
    "a",
    "1/(s + 1)",
    "-k*b",
    "(a + b + c + d + k)**2/(s + 1) + a*b*c*d + 1",
    "a+b+c+d+e+f+g+h+k",
]
NAMES = ["{}", "V_{}", "pump {} has failed, and waits for repair", "down {}"]


@pytest.fixture
def run(page):
    """`run(function, argument)` calls JavaScript that can use `geometry` and `bends`."""
    for name in ("geometry", "bends"):
        page.evaluate(
            """async ([name, code]) => {
                const module = await import(`data:text/javascript,${encodeURIComponent(code)}`);
                window[name] = module.default;
            }""",
            [name, bundle.script(f"canvas/{name}.js")],
        )
    return page.evaluate


def random_sketch(seed):
    """On the grid, where ties are likeliest. Some nodes overlap, and some are in one place."""
    chance = random.Random(seed)
    step = chance.choice([10, 50, 100])
    nodes = [
        {"id": f"n{i}", "name": chance.choice(NAMES).format(i), "target": chance.random() < 0.3}
        | {axis: step * chance.randint(-3, 3) for axis in "xy"}
        for i in range(6)
    ]
    nodes[0] |= {"source": True} | ({"start": "p"} if seed % 2 else {})
    nodes[1] |= {"source": True, "start": "1 - p"} if seed % 2 else {}
    ends = sorted({(chance.randrange(6), chance.randrange(6)) for _ in range(12)})
    branches = [
        {"id": f"b{i}", "from": f"n{tail}", "to": f"n{head}", "gain": chance.choice(GAINS)}
        | {"label_at": chance.choice([0, 0.5, 1, chance.random()])}
        | {"bend": chance.choice([0, -0.001, chance.uniform(-1.5, 1.5)]) * (1, 200)[tail == head]}
        for i, (tail, head) in enumerate(ends)
    ]
    return {"nodes": nodes, "branches": branches, "parameters": {}}


ON_CANVAS = """([sketch, picture]) => {
    const { nodes, branches, starts, legend } = geometry.layOut(sketch, picture);
    const corners = (x) => [x, { x: x.x + x.width, y: x.y + x.height }];
    const arrow = (x) => [...x.curve, ...geometry.arrowhead(x), x.label];
    const baselines = legend.map(({ x, y }, i) => {
        const [line] = picture.legend[i].lines;
        return { x: x + line.x, y: y + line.y };
    });
    return [
        ...[...nodes.values()].flatMap((node) => node.outlines.flatMap(corners)),
        ...[...branches.values(), ...starts.values()].flatMap(arrow),
        ...baselines,
    ].map(({ x, y }) => [x, y]);
}"""


def on_paper(sketch):
    G = whole_graph(sketch)
    diagram = lay_out(compose(G), fixed_positions(G))
    points = [
        x for state in diagram.states for box, _ in state.outlines() for x in (box[:2], box[2:])
    ]
    for arrow in diagram.arrows:
        points += [*arrow.curve, *arrow.arrowhead(False), arrow.label_centre]
    points += [(x.x, x.y) for x in diagram.placed_lines() if x.owner is None]
    first = sketch["nodes"][0]
    return np.array(points) - diagram.states[0].centre + (first["x"], first["y"])


def test_the_canvas_shows_what_draw_prints(run):
    for seed in range(30):
        sketch = random_sketch(seed)
        shown = np.array(run(ON_CANVAS, [sketch, picture(sketch)]))
        assert shown == approx(on_paper(sketch), abs=0.2), seed


def test_dragging_puts_the_curve_and_the_label_under_the_pointer(run):
    misses = run("""() => {
        const tail = geometry.nodeShape({ x: 10, y: 20 });
        const head = geometry.nodeShape({ x: -150, y: 140 });
        const label = { width: 20, height: 12 };
        return [[head, -1.2], [head, 0], [head, 0.3], [tail, 200]].flatMap(([end, bend]) => {
            const arrow = geometry.branchShape(tail, end, { bend, label_at: 0.3 }, label);
            const grips = end === tail ? [16] : [6, 16, 25];
            return [
                bends.labelAtNearest(arrow, arrow.label) - 0.3,
                ...grips.map((i) => bends.bendThrough(tail, end, arrow.points[i]) - bend),
            ];
        });
    }""")
    assert len(misses) == 14 and max(map(abs, misses)) < 0.021


def test_a_label_can_be_dragged_across_a_straight_branch(run):
    sides = run("""() => [[100, 0], [-100, 0], [0, 100], [0, -100]].flatMap(([x, y]) => {
        const [tail, head] = [{ x: 0, y: 0 }, { x, y }].map((at) => geometry.nodeShape(at));
        return [20, -20].map((off) => {
            const bend = bends.bendForLabel(tail, head, 0, { x: x / 2 + off, y: y / 2 + off });
            const { label } = geometry.branchShape(tail, head, { bend, label_at: 0.5 });
            return Math.sign(label.x - x / 2 + label.y - y / 2);
        });
    })""")
    assert sides == [1, -1] * 4


def test_a_new_branch_keeps_clear(run):
    found = run("""() => {
        const nodes = ["a", "b", "c"].map((id, i) => ({ id, name: id, x: 100 * i, y: 0 }));
        const sketch = { nodes, branches: [] };
        return ["ab", "ba", "ab", "ac", "cc", "cc"].map(([from, to], id) => {
            const layout = geometry.layOut(sketch, { labels: {}, starts: {}, legend: [] });
            const bend = bends.freeBend(layout, from, to);
            sketch.branches.push({ id, from, to, bend, label_at: 0.5 });
            return bend;
        });
    }""")
    straight, back, parallel, over, *loops = found
    assert straight == 0 and back >= 0.2 and parallel >= 0.2 and abs(over) >= 0.2
    assert loops == [90, 270]
