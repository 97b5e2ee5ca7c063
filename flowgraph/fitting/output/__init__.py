"""A fit as `tables`, `plots` and a part of a `report`.

The plots set the fitted curves beside the `empirical` ones. `state_curves` pairs them by state,
and `comparisons` by the values of the covariates.
"""
