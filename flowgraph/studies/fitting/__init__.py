"""Estimating a model's parameters from observations, by maximum likelihood."""
