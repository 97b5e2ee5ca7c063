"""The answers beside the drawing, and the processes in which they are found.

`solver.py` takes the page's requests, and gives each section of the panel to a `worker.py`. The
sections are made by `terms.py`, `formulas.py` and `numbers.py`, from what `asked.py` makes of the
sketch. `pool.py` keeps the processes, and `child.py` is the program that they run.
"""
