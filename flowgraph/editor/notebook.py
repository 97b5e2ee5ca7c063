"""`edit`, which can be imported and documented without anywidget."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

import networkx as nx

from flowgraph.errors import FlowGraphError
from flowgraph.graph.flowgraph import FlowGraph

if TYPE_CHECKING:
    from flowgraph.editor.widget import Editor


class _MissingExtraError(FlowGraphError, ImportError):
    """An optional package is not installed."""


def edit(G: nx.DiGraph | None = None) -> Editor:
    """Draw a graph in JupyterLab, and see its answers beside it.

    It needs the extra "notebook": run ``pip install ".[notebook]"`` in a clone of flowgraph.
    Outside a notebook, the command ``flowgraph edit`` opens the same editor in a browser.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph, optional
        The graph to start from, which is never changed. By default the canvas is empty.

    Returns
    -------
    widget
        The editor, which shows when it ends a cell. Its ``graph`` is a new `FlowGraph` of the
        drawing as it now stands, with the layout, and with the parameters' values in
        ``graph.graph["parameters"]``. Its ``close()`` takes it off the page and ends its workers.

    Raises
    ------
    ImportError
        If anywidget is not installed.
    TooLargeError
        If the graph has more than 60 states or 200 branches.

    Notes
    -----
    A half-made drawing gives its graph if all that it lacks is a source, a target, or a way
    between them. If a branch has no text, or a node, a branch or a value is at fault, then reading
    ``graph`` raises a `ModelError` that names it. No branch is ever left out.

    The drawing outlasts a reload of the page, but not the kernel. To keep it, save it from the
    editor or with `write`.

    Examples
    --------
    >>> editor = fg.edit(fg.read("pair.toml"))  # doctest: +SKIP
    >>> editor  # doctest: +SKIP

    Draw, and then in a later cell:

    >>> fg.first_passage(editor.graph).mean()  # doctest: +SKIP
    """
    if find_spec("anywidget") is None:
        raise _MissingExtraError(
            'fg.edit needs anywidget. In your clone of flowgraph, run pip install ".[notebook]", '
            "and then start JupyterLab again. The command flowgraph edit works without it."
        )
    from flowgraph.editor.widget import Editor

    return Editor(FlowGraph() if G is None else G)
