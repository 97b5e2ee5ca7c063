"""The document of a sketch: what its file holds."""

from __future__ import annotations

from copy import deepcopy

from flowgraph.editor.sketch.fields import SPARE_VALUES, Table
from flowgraph.editor.sketch.parameters import Parameters
from flowgraph.editor.sketch.shape import Sketch
from flowgraph.editor.sketch.tables import Tables
from flowgraph.formats.toml.keys import FORMAT
from flowgraph.graph.geometry import EXACT

# The keys that come last, in the order in which `write` has them.
_LAST = ("states", "branches", "parameters", "labels", "extra")


def document_of(sketch: Sketch) -> Table:
    """The document of a sketch, however much is wrong with it or missing from it.

    Its layout is "exact" once it has been laid out. Equipment has none, as it lists no states.
    """
    tables = Tables(sketch)
    document = {"format": FORMAT} | tables.model
    if not sketch.get("equipment"):
        if tables.is_exact:
            document["layout"] = EXACT
        document["states"] = list(tables.states.values())
        document["branches"] = list(tables.branches.values())
    # The model has no use for these, and they would keep its file from being read.
    spare = {name: tables.values[name] for name in Parameters(tables).in_the_way()}
    if values := {name: x for name, x in tables.values.items() if name not in spare}:
        document["parameters"] = values
    if spare and isinstance(extra := document.get("extra", {}), dict):
        document["extra"] = extra | {SPARE_VALUES: spare}
    last = {key: document.pop(key) for key in _LAST if key in document}
    return deepcopy(document | last)
