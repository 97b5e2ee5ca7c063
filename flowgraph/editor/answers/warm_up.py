"""What a worker's process does before its first job, so that no edit waits for an import."""

from flowgraph import models
from flowgraph.editor.answers import jobs
from flowgraph.editor.sketch import sketch_of_graph


def warm_up() -> None:
    """Answer a small model. SymPy and SciPy load much of themselves only when it is first used."""
    graph = models.k_out_of_n(2, 2, "lambda", "G")
    graph.graph["parameters"] = {"lambda": 0.01, "G": "Weibull(2, 8)"}
    sketch = sketch_of_graph(graph)
    for stream, number in (("formulas", 0), ("formulas", 1), ("numbers", 0), ("plot", 0)):
        list(jobs.do(sketch, stream, number))
