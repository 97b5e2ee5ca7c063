"""The version and the keys of a model file. docs/formats.md describes them."""

from flowgraph.graph.branches import ATTRIBUTES

FORMAT = 1
TOP_KEYS = (
    "format",
    "name",
    "unit",
    "source",
    "start",
    "target",
    "parameters",
    "labels",
    "states",
    "branches",
    "extra",
)
STATE_ATTRIBUTES = ("label", "pos", "reward", "cost", "stays")
STATE_KEYS = ("name", *STATE_ATTRIBUTES, "extra")
BRANCH_ATTRIBUTES = (*ATTRIBUTES, "label", "reward", "cost")
BRANCH_KEYS = ("from", "to", "key", *BRANCH_ATTRIBUTES, "extra")
# These change results, so they may not come in among the user's own attributes, under "extra".
RESERVED = {*ATTRIBUTES, "source", "target", "parameters", "labels", "reward", "cost"}
