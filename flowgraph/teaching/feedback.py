"""Checking a student's own solution, and saying what was missed. `marking/` does the work."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from flowgraph.algebra.values import Value
from flowgraph.analysis.problem import Problem
from flowgraph.errors import ModelError
from flowgraph.graph.terminals import Source, Target
from flowgraph.teaching.marking.listing import Walks
from flowgraph.teaching.marking.solution import marked_parts
from flowgraph.words import first_few

_MOST_MESSAGES = 12  # that are printed; `Feedback.messages` has them all


@dataclass(frozen=True)
class Feedback:
    """What `check_solution` found. It is true if all was right, and prints as its messages.

    Parameters
    ----------
    messages : list of str
        The mistakes that were found, and the questions.
    score : float, optional
        By default 1 if there is no message, and otherwise 0.
    questions, slips : list of str, optional
        By default none.

    Attributes
    ----------
    messages : list of str
        One for each thing that was wrong, missing or unclear.
    score : float
        From 0 to 1, and 1 only if all was right. Each part that was given counts equally. A formula
        earns 1/2 if one usual slip gives it, 1/4 if two do, and all if it only follows from a
        mistake in an earlier part. A list earns the share of it that is right.
    questions : list of str
        Those of the messages that ask what was meant, as for an unknown name or for 1/2λ. Such a
        part is neither right nor wrong, and earns nothing until it is given again.
    slips : list of str
        The kinds of mistake, such as "path-missed", "loop-missed", "group-missed", "touching",
        "cofactor-one", "cofactor-delta", "delta-missed" and "sign", to be counted over a class.
    """

    messages: list[str]
    score: float = field(default=None, compare=False)  # type: ignore[assignment]
    questions: list[str] = field(default_factory=list, compare=False)
    slips: list[str] = field(default_factory=list, compare=False)

    def __post_init__(self) -> None:
        if self.score is None:
            object.__setattr__(self, "score", float(not self.messages))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An old pickle has only the messages.
        vars(self).update(vars(Feedback(state["messages"])) | state)

    def __bool__(self) -> bool:
        return not self.messages

    def __repr__(self) -> str:
        shown = first_few(self.messages, _MOST_MESSAGES, "\n... and {:,} more.", separator="\n")
        return shown or "All correct."


def check_solution(
    G: nx.DiGraph,
    *,
    paths: Walks | None = None,
    loops: Walks | None = None,
    delta: Value | None = None,
    cofactors: Iterable[Value] | Mapping[str, Value] | None = None,
    gain: Value | None = None,
    mean: Value | None = None,
    source: Source = None,
    target: Target = None,
) -> Feedback:
    """Check the parts of a solution that are given, on the graph that `explain` works on.

    Formulas are read in the graph's own names, as text or LaTeX, so G1G2 is a product. They may
    have a left side, and the names of the worked solution, such as L1, P1 and q01. Those follow
    your lists, or else the numbering of `explain`. Numbers may be rounded to three digits or more.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        The graph. One of rates and laws is first embedded, as in `explain`.
    paths : list, optional
        The forward paths. Each is a list of nodes, text such as "1 2 3" or "1 -> 2 -> 3", or
        its gain. They are called P1, P2, ... in your order.
    loops : list, optional
        The loops, written as the paths are. Each may start at any of its nodes. They are called
        L1, L2, ... in your order.
    delta : str or sympy.Expr, optional
        The determinant Δ, in your L1, L2, ... or in the gains.
    cofactors : list, optional
        The cofactor of each path, in the order of the paths.
    gain : str or sympy.Expr, optional
        The gain from source to target. It may use Δ, and Δ1, Δ2, ..., if you give them too.
    mean : str, float or sympy.Expr, optional
        The mean time to the target, for a stochastic graph.
    source : state or mapping, optional
        The starting state, or a probability for each of several. By default the graph's own.
    target : state or list of states, optional
        The state or states to be reached. By default the graph's own.

    Returns
    -------
    Feedback
        A message for each mistake or question, and a score. It is true if there is no message.

    Raises
    ------
    ModelError
        If no part is given, a formula cannot be read, the graph has no mean, or `delta` names loops
        that are not given and is not right in the numbering of `explain`.

    See Also
    --------
    explain : The worked solution.
    exercise : A random graph to practise on.

    Examples
    --------
    >>> G = fg.FlowGraph(source=1, target=3)
    >>> _ = G.add_edges_from([(1, 1), (1, 2), (2, 1), (2, 3), (3, 3)], gain="a")
    >>> fg.check_solution(G, loops=["1", "1 2", "3"], delta="1 - L1 - L2 - L3 + L2*L3")
    L1 and L3 don't touch, so Δ needs +L1·L3.
    >>> marked = fg.check_solution(fg.exercise(2, 3, 7).graph, gain="(abcde+aef)/(1-bg-bch-j+bgj)")
    >>> marked.slips, marked.score
    (['cofactor-one'], 0.5)
    """
    if all(part is None for part in (paths, loops, delta, cofactors, gain, mean)):
        raise ModelError(
            "there is nothing to check; give paths, loops, delta, cofactors, gain or mean"
        )
    parts = marked_parts(Problem.of(G, source, target), paths, loops, delta, cofactors, gain, mean)
    return Feedback(
        [message for part in parts for message in part.messages],
        sum(part.credit for part in parts) / len(parts),
        [question for part in parts for question in part.questions],
        [slip for part in parts for slip in part.slips],
    )
