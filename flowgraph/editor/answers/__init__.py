"""The answers beside the drawing, and the processes in which they are found.

The panel is a list of *slots*, such as "loops" or "mean.number", and each holds some *blocks*
(`blocks.py`). A *job* fills a few slots: see `terms.py`, `formulas.py` and `numbers.py`, which
start from what `asked.py` makes of the sketch. `jobs.py` says which jobs a model needs, and
`solver.py` gives each to a `worker.py`. `pool.py` keeps the processes, and `child.py` is their
program.
"""
