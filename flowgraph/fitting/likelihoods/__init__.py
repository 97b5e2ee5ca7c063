"""The log-likelihood of each kind of data, as a function of the model's parameters.

`stays`, `visits` and `totals` each give the formula for one kind of data, as a `term.Term`.
`likelihood` adds the terms up. The other modules serve those:

- `moves` compiles the model's branches, as competing risks or as a Markov chain.
- `ages`, `fixed_times` and `interval_censoring` handle the special cases of stays.
- `covariates` lets any term take the values of some symbols from its rows.
- `curves` and `fixed_inversion` give the distribution of a total time quickly.
"""
