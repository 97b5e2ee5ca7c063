"""What a worker's process does before its first job, so that no edit waits for an import."""

import flowgraph as fg


def warm_up() -> None:
    fg.formula(fg.models.k_out_of_n(2, 2, "lambda", "G")).latex()
