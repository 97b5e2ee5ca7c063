"""Marking a student's work, for `check_solution` and for the practice page.

A typed formula is made plain by `spelling.py`, read in the graph's names by `reading.py`, and
compared at the sample points of `values.py` by `verdict.py`. `sheet.py` and `mean.py` have the
right values, and `slips.py` those of the usual mistakes. `solution.py` marks all the parts in turn.

The page has no Python. `scheme.py` works all those values out beforehand, and `mark.js` reads and
compares with twins of `reading.py` and `verdict.py`. One table of answers tests both.
"""

from flowgraph.teaching.marking.scheme import scheme_of

__all__ = ["scheme_of"]
