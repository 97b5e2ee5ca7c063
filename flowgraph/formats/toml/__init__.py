"""flowgraph's own model files, in TOML."""

from flowgraph.formats.toml.reader import read_toml
from flowgraph.formats.toml.writer import write_toml

__all__ = ["read_toml", "write_toml"]
