"""Finding the parameters at which the log-likelihood is greatest.

Each block of the likelihood is searched on its own:

1. `ranges` maps its parameters to *coordinates*, such as logarithms, that have no bounds.
2. `starts` picks points to start from.
3. `newton` finds the local maximum near one point, and the curvature there.
4. `ridges` follows a ridge from there to its top, or finds that it is level.
5. `maxima` does that for every start, and ranks what it finds.

`estimate` then puts the blocks' maxima together.
"""
