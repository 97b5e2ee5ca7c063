"""Estimating a model's parameters from observations, by maximum likelihood.

`fit.fit` takes these steps:

1. `data` reads the user's tables into the arrays of `observations`.
2. `study` puts the given values into the graph, and tries the `families` for each General law.
3. `likelihoods` compiles the log-likelihood, and `search` maximises it.
4. `findings` writes the notes and the warnings.

It returns a `result.Fit`. That takes its confidence limits from `intervals`, and its tables and
plots from `output`. `boundaries` puts the estimates into a graph for both, and `conditions`
has the covariates' stated values.
"""
