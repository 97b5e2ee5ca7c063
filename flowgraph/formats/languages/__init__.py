"""Markov chains in the PRISM language and in JANI, which Storm parses and explores."""

from flowgraph.formats.languages.reader import read_jani, read_prism

__all__ = ["read_jani", "read_prism"]
