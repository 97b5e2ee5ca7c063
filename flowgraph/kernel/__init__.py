"""The semi-Markov kernel: the periods between regeneration points, and their gains."""
