"""Markov chains as PRISM, MRMC and Storm export them: a .tra file, with labels and rewards."""

from flowgraph.formats.prism.reader import read_tra
from flowgraph.formats.prism.writer import write_tra

__all__ = ["read_tra", "write_tra"]
