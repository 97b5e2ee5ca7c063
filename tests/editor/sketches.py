"""Sketches as the page makes them, and the models on which their round trips are tested."""

import json
import runpy
import tomllib
from functools import partial
from unittest import mock

import pytest
import tomli_w
from systems import ROOT

import flowgraph as fg
from flowgraph.formats.toml.writer import as_document
from flowgraph.models.examples import EXAMPLES

EVERY_FEATURE = ROOT / "tests/data/format_1.toml"
FILES = [EVERY_FEATURE, *sorted((ROOT / "gallery").glob("*.toml"))]


def sketch(*branches, source=None, target=None, nodes=(), **fields):
    """`branches` are (tail, head, fields). A node's id is its name, and a branch's is b0, b1, ...

    `nodes` gives more fields for some nodes, by id.
    """
    nodes = dict(nodes)
    ids = dict.fromkeys([*(end for branch in branches for end in branch[:2]), *nodes])
    roles = {source: {"source": True}, target: {"target": True}}
    return {
        "nodes": [
            {"id": x, "name": x, "x": 80 * i, "y": 0} | roles.get(x, {}) | nodes.get(x, {})
            for i, x in enumerate(ids)
        ],
        "branches": [
            {"id": f"b{i}", "from": tail, "to": head, "bend": 0.2, "label_at": 0.5} | texts
            for i, (tail, head, texts) in enumerate(branches)
        ],
        "parameters": {},
    } | fields


def pair(repair="G", **parameters):
    branches = [("0", "1", {"rate": "2*lambda"}), ("1", "2", {"rate": "lambda"})]
    back = ("1", "0", {"law": repair})
    return sketch(*branches, back, source="0", target="2", parameters=parameters)


def through_page(drawn):
    return json.loads(json.dumps(drawn, allow_nan=False))


def through_file(document):
    return tomllib.loads(tomli_w.dumps(document))


def file_text(graph):
    """All that a file holds of a graph. It tells 1 from 1.0 and from "1", as == does not."""
    return tomli_w.dumps(as_document(graph)[0])


def station(count=2):
    units = {
        "pumps": fg.Unit("Weibull(k, 4000)", "G", count=count, active=count - 1),
        "power": fg.Unit("Exponential(0.05/yr)", "Exponential(mu)", test_every="T"),
    }
    shocks = [("beta", ["pumps"])]
    G = fg.system(units, "pumps and power", crews=1, shocks=shocks, unit="h", name="Station")
    G.graph["parameters"] = {"k": 2, "mu": 0.25}
    return G


class _Built(Exception):
    """Carries a script's model out of it, before the script solves anything."""


def of_script(path):
    def stop(G, *_, **__):
        raise _Built(G)

    analyses = ("first_passage", "long_run", "formula", "draw", "availability", "report")
    with mock.patch.multiple(fg, **dict.fromkeys(analyses, stop)), pytest.raises(_Built) as built:
        runpy.run_path(str(path))
    return built.value.args[0]


MODELS = {f"example {name}": build for name, (_, build) in EXAMPLES.items()}
MODELS |= {path.name: partial(fg.read, path) for path in FILES}
MODELS |= {path.name: partial(of_script, path) for path in sorted((ROOT / "gallery").glob("*.py"))}
MODELS["station"] = station
MODELS["embedded"] = lambda: fg.embed(fg.models.k_out_of_n(3, 4, "lambda", "G"), 3)
