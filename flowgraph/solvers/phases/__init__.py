"""Overlapping clocks whose laws are made of exponential phases, solved as one Markov chain."""
