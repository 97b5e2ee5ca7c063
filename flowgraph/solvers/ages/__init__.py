"""The solver for general clocks that overlap, which follows the age of each.

With the ages, the process is Markov again (Cox, "The Analysis of Non-Markovian Stochastic Processes
by the Inclusion of Supplementary Variables"). `basis` replaces a clock's age by a few dozen nodes,
`chain` joins the nodes of all the clocks into one linear system, `system` solves that, and `solver`
repeats it all with more nodes until the answer stops changing.
"""
