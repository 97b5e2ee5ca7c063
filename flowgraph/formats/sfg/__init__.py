"""SignalFlowGrapher's .sfg files."""

from flowgraph.formats.sfg.document import read_sfg, write_sfg

__all__ = ["read_sfg", "write_sfg"]
