"""Graphs and comparisons that several test files share."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from matplotlib.patches import Circle, FancyBboxPatch

import flowgraph as fg

ROOT = Path(__file__).parent.parent
REFERENCE = json.loads((ROOT / "tests/data/reference_models.json").read_text())


def approx(expected, rel=None, abs=None):
    """pytest's approx, less its default absolute tolerance of 1e-12, by which 0 equals 1e-20.

    The tolerance is 1e-6 relative unless one is given. A comparison that could not tell the
    expected values from zeros, or that has no values, is refused.
    """
    values = list(expected.values()) if isinstance(expected, dict) else expected
    sizes = np.abs(np.asarray(values, complex))
    if not sizes.size:
        raise ValueError("there is nothing to compare")
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    if sizes.any() and (sizes.max() <= abs or (rel or 0) >= 1):
        raise ValueError(f"zero would pass for {expected} with rel={rel}, abs={abs}")
    return pytest.approx(expected, rel=rel, abs=abs)


def argument(value):
    """An argument of a reference case as the models take it."""
    if isinstance(value, dict):
        return tuple(map(argument, value["pair"]))
    if isinstance(value, list):
        is_law = isinstance(value[0], str)
        return getattr(fg, value[0])(*value[1:]) if is_law else list(map(argument, value))
    return value


def reference_graph(case, **changes):
    arguments = {name: argument(value) for name, value in case["args"].items()}
    return getattr(fg.models, case["model"])(**arguments | changes)


def graph(*branches, **attributes):
    G = fg.FlowGraph(**attributes)
    G.add_edges_from(branches)
    return G


def parallel_pair(repair="G", rate="lambda"):
    """Two units in parallel with one crew."""
    return graph(
        (0, 1, {"rate": f"2*{rate}"}),
        (1, 2, {"rate": f"{rate}"}),
        (1, 0, {"law": repair}),
        source=0,
        target=2,
    )


def figure(branches):
    """One of Osaki's figures, from branches such as "01 12", with the gains q01(s), q12(s)."""
    pairs = branches.split()
    G = graph(*((a, b, {"gain": f"q{a}{b}(s)"}) for a, b in pairs), source="0")
    G.graph["target"] = max(G)
    return G


def same(first, second):
    """Whether two formulas are equal, by SymPy's algebra and not by ours."""
    difference = sp.sympify(first) - sp.sympify(second)
    opaque = difference.atoms(sp.Integral, sp.Subs)
    difference = difference.xreplace({atom: sp.Dummy() for atom in opaque})
    return sp.expand(sp.numer(sp.together(sp.expand(difference)))) == 0


def ladder(n):
    G = nx.DiGraph()
    G.add_edges_from((i, i + 1, {"gain": f"a{i}"}) for i in range(n))
    G.add_edges_from((i + 1, i, {"gain": f"b{i}"}) for i in range(n - 1))
    return G, 0, n


def complete(n):
    G = nx.DiGraph()
    G.add_edges_from((i, j, {"gain": f"q{i}_{j}"}) for i in range(n) for j in range(n + 1))
    return G, 0, n


def random_multigraph(generator):
    a, b, c = sp.symbols("a b c")
    size = generator.randint(1, 6)
    gains = [a, b, c, 1, -1, 2, sp.Rational(1, 3), a * b, 1 / (1 + c), 1 - a]
    G = nx.MultiDiGraph()
    G.add_nodes_from(range(size))
    for _ in range(generator.randint(0, 12)):
        G.add_edge(
            generator.randrange(size), generator.randrange(size), gain=generator.choice(gains)
        )
    return G, generator.randrange(size), generator.randrange(size)


def pools(m, first_rate, second_rate, repair_rate):
    """Two pools of m units with a crew each; down when either is exhausted."""
    G = nx.MultiDiGraph()
    for i in range(m):
        for j in range(m):
            G.add_edge((i, j), (i + 1, j) if i + 1 < m else "down", rate=(m - i) * first_rate)
            G.add_edge((i, j), (i, j + 1) if j + 1 < m else "down", rate=(m - j) * second_rate)
            if i:
                G.add_edge((i, j), (i - 1, j), rate=repair_rate)
            if j:
                G.add_edge((i, j), (i, j - 1), rate=repair_rate)
    return G, (0, 0), "down"


models = fg.models
GENERAL_SYSTEMS = {
    "cold_standby": lambda: models.cold_standby("F", "G"),
    "cold_standby pair": lambda: models.cold_standby(("F", "H"), ("G", "K")),
    "delayed_switchover": lambda: models.delayed_switchover("lambda", "G", "K", "T"),
    "delayed_switchover pair": lambda: models.delayed_switchover(("lambda", "mu"), "G", "K", "T"),
    "two_out_of_n": lambda: models.two_out_of_n(["lambda", "mu", "2*mu"], ["G", "H", "K"]),
    "k_out_of_n": lambda: models.k_out_of_n(4, 6, "lambda", "G"),
    "k_out_of_n overhaul": lambda: models.k_out_of_n(3, 5, "lambda", "G", "H"),
    "standby_pool": lambda: models.standby_pool(2, "F", "mu"),
    "standby_failure": lambda: models.standby_failure("F", "G", "H"),
    "standby_failure pair": lambda: models.standby_failure("F", ("G", "K"), "F"),
    "stressed_standby": lambda: models.stressed_standby("lambda", "F", "G", "H"),
    "stressed_standby pair": lambda: models.stressed_standby(("lambda", "mu"), "F", "G", "H"),
    "preventive_maintenance": lambda: models.preventive_maintenance("F", "G", "T", "K"),
    "preventive_maintenance pair": lambda: models.preventive_maintenance(
        "H", "G", fg.General("F"), ("K", "G")
    ),
    "consecutive_k_out_of_n": lambda: models.consecutive_k_out_of_n(2, 5, "lambda", "mu"),
    "many_tasks": lambda: models.many_tasks(
        ["p", "1 - p"], ["G", "H"], ["F", "F"], ["K", "K"], "G"
    ),
    "standby_with_switch": lambda: models.standby_with_switch("F", "G", "p", "K"),
    "duplicated": lambda: models.duplicated("F", "G"),
    "duplicated warm": lambda: models.duplicated("F", "G", "lambda", crews=2),
}

AWKWARD_NAMES = [
    "<b>x</b>",
    "R&D &amp;",
    "50%",
    "$a$",
    "a_b^c",
    'say "hi"',
    "déjà ß",
    (1, "x"),
    r"\input{x}",
    "a:b",
    "#{~}|",
    "λ--μ",
]


def assert_tidy(ax):
    """No label lies on another label or on a state, and nothing is clipped."""
    ax.figure.canvas.draw()
    labels = [text.get_window_extent().padded(-0.5) for text in ax.texts]
    states = [x.get_window_extent() for x in ax.patches if isinstance(x, Circle | FancyBboxPatch)]
    frame = ax.get_window_extent().padded(1)
    assert labels and states
    for i, label in enumerate(labels):
        assert not any(label.overlaps(other) for other in labels[:i]), ax.texts[i]
        assert all(_within(label, state) or not label.overlaps(state) for state in states), (
            ax.texts[i]
        )
    assert all(_within(box, frame) for box in labels + [x.get_window_extent() for x in ax.patches])


def _within(inner, outer):
    return outer.contains(*inner.min) and outer.contains(*inner.max)
