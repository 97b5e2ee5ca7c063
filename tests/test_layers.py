"""The shape of the package: who may import whom, and that private names stay in their folder."""

import ast
import subprocess
import sys
from fnmatch import fnmatch

import pytest
from systems import ROOT

# A folder imports only from the rows above its own. docs/architecture.md says what each one does.
ROWS = [
    "errors",
    "saving",
    "pickles progress showing words",
    "algebra numerics",
    "engine",
    "laws",
    "graph",
    "kernel",
    "solvers",
    "analysis",
    "studies",
    "models",
    "formats",
    "render",
    "fitting teaching",
    "editor",
    "cli",
]
RANK = {folder: i for i, row in enumerate(ROWS) for folder in row.split()}
SOURCES = {
    path.relative_to(ROOT / "flowgraph"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "flowgraph").rglob("*.py")
    if path.parent.name != "flowgraph" or not path.name.startswith("__")
}


def folder_of(path):
    return path.parts[0].removesuffix(".py")


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def imports(tree):
    """(folder, name) for each import from the package, be it inside a function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom | ast.Import):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, *parts = (prefix + alias.name).split(".")
                if package == "flowgraph":
                    # The package's own front page lies above everything but the command.
                    inner = parts and parts[0] in RANK
                    yield parts[0] if inner else "teaching", alias.name


def wrong_imports(folder, tree):
    return [
        f"{other}: {name}"
        for other, name in imports(tree)
        if other != folder and (RANK[other] >= RANK[folder] or is_private(name))
    ]


def private_members(tree):
    """The private methods and attributes that some classes define."""
    classes = (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    for node in (inner for kind in classes for inner in ast.walk(kind)):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", getattr(node, "id", ""))


def reached_members(tree):
    """The private members that some code uses on an object other than its own."""
    return {
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and is_private(node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    }


MEMBERS = {folder: set() for folder in RANK}
for path, tree in SOURCES.items():
    MEMBERS[folder_of(path)].update(private_members(tree))


def wrong_members(folder, tree):
    return reached_members(tree) & (set().union(*MEMBERS.values()) - MEMBERS[folder])


def test_a_folder_imports_only_public_names_from_the_rows_above_it():
    found = {str(path): wrong_imports(folder_of(path), tree) for path, tree in SOURCES.items()}
    assert len(found) > 100
    assert {path: names for path, names in found.items() if names} == {}


def test_private_members_stay_in_their_folder():
    found = {str(path): wrong_members(folder_of(path), tree) for path, tree in SOURCES.items()}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("folder", "code"),
    [
        ("engine", "from flowgraph.kernel.embed import embed"),
        ("engine", "def late():\n    from flowgraph.laws import base"),
        ("engine", "import flowgraph.graph.model"),
        ("algebra", "from flowgraph import numerics"),
        ("laws", "import flowgraph as fg"),
        ("analysis", "from flowgraph.render.plots import plot_law"),
        ("analysis", "def plot():\n    from flowgraph.render.plots import plot_law"),
        ("render", "from flowgraph.fitting.result import Fit"),
        ("kernel", "from flowgraph.laws.base import _expression"),
        ("kernel", "law._landmarks"),
        ("render", "passage._solvers"),
    ],
)
def test_the_checks_notice_a_breach(folder, code):
    assert wrong_imports(folder, ast.parse(code)) or wrong_members(folder, ast.parse(code))


@pytest.mark.parametrize(
    ("name", "heavy"),
    [
        ("first_passage", {"scipy.sparse", "scipy.special", "matplotlib"}),
        ("mason", {"scipy", "matplotlib"}),
    ],
)
def test_the_import_is_light(name, heavy):
    code = f"import sys, flowgraph; flowgraph.{name}; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"


# All that `mason` may load for a graph of gains: a whole folder, or the modules named.
CORE = """
    errors pickles showing words engine.* algebra.formulas.* algebra.parsing.*
    algebra.assembly algebra.field algebra.printer algebra.ratio algebra.symbols algebra.units
    algebra.values graph.branches graph.chain graph.flowgraph graph.geometry graph.model
    graph.states graph.terminals graph.time_unit laws.contract kernel.embed analysis.gain
"""
# What rates and laws add, to find their gains.
GAINS = """
    algebra.inverse algebra.linear algebra.series numerics.densities numerics.panels
    numerics.power_tails laws.* graph.amounts graph.moves kernel.gain_totals kernel.periods
    kernel.symbolic
"""


@pytest.mark.parametrize(
    ("branches", "allowed"),
    [("gain='a'; gain='b'", CORE), ("rate='a'; law='G'", CORE + GAINS)],
    ids=["gains", "laws"],
)
def test_mason_loads_only_the_core(branches, allowed):
    onward, back = branches.split("; ")
    code = f"""
import sys, flowgraph as fg
G = fg.FlowGraph()
G.add_edge(0, 1, {onward}), G.add_edge(1, 2, {onward}), G.add_edge(1, 0, {back})
fg.mason(G, 0, 2).gain
print(*(name for name, module in sys.modules.items() if not hasattr(module, "__path__")))
"""
    names = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    loaded = {x.removeprefix("flowgraph.") for x in names if x.startswith("flowgraph.")}
    assert "engine.mason" in loaded
    assert {x for x in loaded if not any(fnmatch(x, y) for y in allowed.split())} == set()


@pytest.mark.slow
def test_any_public_name_can_be_the_first_one_used():
    """Names load lazily, so a cycle of imports shows only from some starting points."""
    code = """
import importlib, pathlib, re, sys, flowgraph
stub = pathlib.Path(flowgraph.__file__ + "i").read_text()
for module in sorted({"flowgraph" + x for x in re.findall(r"from (\\.\\S+) import", stub)}):
    for name in [x for x in sys.modules if x.startswith("flowgraph")]:
        del sys.modules[name]
    print(importlib.import_module(module).__name__)
"""
    assert "flowgraph.laws.race" in subprocess.check_output([sys.executable, "-c", code], text=True)
