"""A sketch: the editor's model, which may be half made. `page/types.js` describes its fields.

A sketch is a model file's document, with an id for each state and branch and with values as text.
It becomes a graph, and comes from one, through that format's own reader and writer:

    graph  --sketch_of_graph-->  sketch  --read_sketch, whole_graph-->  graph
    document  --sketch_of-->     sketch  --document_of-->               document

What the page does not show travels in `kept`, so neither trip loses anything.

A graph in a notebook may hold objects that no file can. `Original` keeps them:

    original = Original(G)      # refuses a graph that cannot be edited, and says why
    original.plain              # open this in place of G
    original.graph_of(sketch)   # `editor.graph`: G's own objects are back where nothing changed

`graph_of` raises the first problem as `whole_graph` does, since a graph without the branch at fault
would give wrong numbers.
"""

from flowgraph.editor.sketch.documents import document_of
from flowgraph.editor.sketch.drawing import Drawing, read_sketch, whole_graph
from flowgraph.editor.sketch.opening import sketch_of, sketch_of_graph
from flowgraph.editor.sketch.original import Original
from flowgraph.editor.sketch.shape import Problem, Sketch, SketchBranch, SketchNode, check_shape

__all__ = [
    "Drawing",
    "Original",
    "Problem",
    "Sketch",
    "SketchBranch",
    "SketchNode",
    "check_shape",
    "document_of",
    "read_sketch",
    "sketch_of",
    "sketch_of_graph",
    "whole_graph",
]
