"""Systems that are put back to work after they fail, from Grabski and from Dovgai and Matsak."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from flowgraph.algebra.values import (
    Value,
    check_probabilities,
    exact,
    is_inexact,
    whole_number,
)
from flowgraph.errors import ModelError, suggestion
from flowgraph.graph.flowgraph import FlowGraph
from flowgraph.laws.base import LawLike
from flowgraph.models.arguments import (
    float_or_formula,
    labelled_graph,
    read_law,
    read_list,
    read_number,
)


def many_tasks(
    probs: Sequence[Value],
    durations: Sequence[LawLike],
    lives: Sequence[LawLike],
    services: Sequence[LawLike],
    repair: LawLike,
) -> FlowGraph:
    """An object that does a random task and is then serviced, unless it fails (Grabski, §3).

    Parameters
    ----------
    probs : list of float or str
        The probability of each of the r tasks.
    durations : list of laws
        The length of each task.
    lives : list of laws
        The object's time to failure under each task.
    services : list of laws
        The length of the service after each task.
    repair : law
        The time to repair the object after a failure.

    Returns
    -------
    FlowGraph
        The system. State i is task i, state r + i is the service after it, and the target 0 is
        the repair. It starts in a task chosen by `probs`.

    Raises
    ------
    ModelError
        If the probabilities do not sum to 1, or the lists differ in length.
    """
    probs = read_list(probs, "probs", read_number)
    check_probabilities(list(map(exact, probs)), any(map(is_inexact, probs)), "probs")
    count, repair = len(probs), read_law(repair, "repair")
    tasks = {i: float_or_formula(prob) for i, prob in enumerate(probs, 1)}
    start: dict[Hashable, Value] = dict(tasks.items())
    labels: dict[Hashable, str] = {i: f"task {i}" for i in tasks}
    labels |= {count + i: f"service {i}" for i in tasks}
    graph = labelled_graph("many tasks", labels | {0: "down"}, start, 0)
    named = {"durations": durations, "lives": lives, "services": services}
    columns = [read_list(values, name, read_law, count) for name, values in named.items()]
    for i, duration, life, service in zip(tasks, *columns, strict=True):
        graph.add_edge(i, count + i, law=duration)
        graph.add_edge(i, 0, law=life)
        graph.add_edges_from((count + i, j, {"prob": p, "law": service}) for j, p in tasks.items())
    graph.add_edges_from((0, j, {"prob": prob, "law": repair}) for j, prob in tasks.items())
    return graph


def standby_with_switch(
    life: LawLike, repair: LawLike, switch: Value, replacement: LawLike
) -> FlowGraph:
    """A cold standby whose switch may fail (Grabski, §4).

    Parameters
    ----------
    life : law
        The time to failure of a working unit.
    repair : law
        The time to repair a unit.
    switch : float or str
        The probability that the switch works when it is needed.
    replacement : law
        The time to replace the whole system once it is down.

    Returns
    -------
    FlowGraph
        The system. The states count the units that are up, so it starts in 2 and the target is
        0.

    See Also
    --------
    cold_standby : A switch that always works.
    """
    works = read_number(switch, "switch")
    if works.is_number and works > 1:
        raise ModelError(f"switch is a probability, so it cannot be {switch}")
    fails = float(1 - exact(switch)) if works.is_Float else 1 - works
    running = {"law": read_law(life, "life"), "clock": "life"}
    graph = labelled_graph(
        "standby with a switch", {2: "both up", 1: "one in repair", 0: "down"}, 2, 0
    )
    graph.add_edge(2, 1, prob=float_or_formula(works), **running)
    graph.add_edge(2, 0, prob=fails, **running)
    graph.add_edge(1, 2, law=read_law(repair, "repair"))
    graph.add_edge(1, 0, **running)
    graph.add_edge(0, 2, law=read_law(replacement, "replacement"))
    return graph


def duplicated(
    life: LawLike, repair: LawLike, standby: Value = "cold", crews: int = 1
) -> FlowGraph:
    """A unit and its spare, put back to work after both have failed (Dovgai and Matsak).

    The mean busy and idle periods are ``mean_up`` and ``mean_down`` of ``fg.long_run``. With one
    crew, the law of a busy period is ``fg.first_passage(G, source=1)``.

    Where two general clocks overlap, the long run is exact if it depends on their means alone,
    and the first passage if it ends before the overlap. The rest is solved in numbers.

    Parameters
    ----------
    life : law
        The time to failure of a working unit.
    repair : law
        The time to repair a unit.
    standby : "cold", "hot" or float, default "cold"
        The spare cannot fail, or ages as the working unit does, or fails at this rate.
    crews : {1, 2}, default 1
        How many units can be in repair at once.

    Returns
    -------
    FlowGraph
        The system. States 0, 1 and 2 count the failed units, and 2 is the target.

    See Also
    --------
    cold_standby : The cold system up to its first failure, with units that may differ.

    Examples
    --------
    >>> G = fg.models.duplicated(fg.General("F"), fg.General("G"), "hot", crews=2)
    >>> fg.steady_state(G)[2]
    m_G**2/(m_F + m_G)**2
    """
    if (crews := whole_number(crews, "crews", 1)) > 2:
        raise ModelError(f"crews must be 1 or 2, not {crews}")
    kind = standby.strip().lower() if isinstance(standby, str) else None
    if kind not in (None, "cold", "hot") and (kind == "warm" or suggestion(kind, ["cold", "hot"])):
        raise ModelError(
            f"standby must be 'cold', 'hot' or the spare's failure rate, not {standby!r}"
        )
    works = {"law": read_law(life, "life"), "clock": "life"}
    mends = {"law": read_law(repair, "repair"), "clock": "repair"}
    graph = labelled_graph("duplicated", {0: "0 failed", 1: "1 failed", 2: "down"}, 0, 2)
    graph.add_edge(0, 1, **works, **({"copies": 2} if kind == "hot" else {}))
    if kind not in ("cold", "hot"):
        graph.add_edge(0, 1, rate=float_or_formula(read_number(standby, "standby")))
    graph.add_edge(1, 2, **works)
    graph.add_edge(1, 0, **mends)
    graph.add_edge(2, 1, **mends, **({"copies": 2} if crews == 2 else {}))
    return graph
