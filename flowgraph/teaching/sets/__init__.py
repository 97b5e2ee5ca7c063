"""Random exercises, sets of them for a class, and the files that a lecturer hands out.

`shapes.py` grows bare graphs, and `kinds.py` puts gains or rates on them. `arithmetic.py` tells
whether some numbers show up a student's slips. `variants.py` looks for distinct exercises of equal
difficulty, and `problem_set.py` saves them, through `sheets.py` and `moodle.py`.
"""
