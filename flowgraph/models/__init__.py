"""Ready systems from the literature, each described by its clocks.

Each function returns a `FlowGraph` with its source and its target (system down) set, and a label
on every state. A rate or a probability may be a number, a symbol or text. A law may be a
`General` one, or text such as ``"Weibull(2, 8)"``.

Where an argument may be a pair, one value makes the two units identical, and a pair makes them
dissimilar. Unit 1 works first.
"""

from flowgraph.models.many_units import (
    consecutive_k_out_of_n,
    k_out_of_n,
    standby_pool,
    two_out_of_n,
)
from flowgraph.models.operations import duplicated, many_tasks, standby_with_switch
from flowgraph.models.two_units import (
    cold_standby,
    delayed_switchover,
    preventive_maintenance,
    standby_failure,
    stressed_standby,
)

__all__ = [
    "cold_standby",
    "consecutive_k_out_of_n",
    "delayed_switchover",
    "duplicated",
    "k_out_of_n",
    "many_tasks",
    "preventive_maintenance",
    "standby_failure",
    "standby_pool",
    "standby_with_switch",
    "stressed_standby",
    "two_out_of_n",
]
