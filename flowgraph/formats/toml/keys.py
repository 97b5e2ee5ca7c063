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
# A file that has one of the first two describes the equipment, and its graph is built from that.
SYSTEM_KEYS = ("units", "up", "crews", "queue", "shocks")
SYSTEM_TOP_KEYS = ("format", "name", "unit", *SYSTEM_KEYS, "parameters", "labels", "extra")
UNIT_KEYS = ("life", "repair", "count", "active", "standby_life", "test_every")
SHOCK_KEYS = ("rate", "units")
STATE_ATTRIBUTES = ("label", "pos", "reward", "cost", "stays")
STATE_KEYS = ("name", *STATE_ATTRIBUTES, "extra")
BRANCH_ATTRIBUTES = (*ATTRIBUTES, "label", "reward", "cost")
BRANCH_KEYS = ("from", "to", "key", *BRANCH_ATTRIBUTES, "extra")
# These change results, so they may not come in among the user's own attributes, under "extra".
RESERVED = {*ATTRIBUTES, "source", "target", "parameters", "labels", "reward", "cost"}
