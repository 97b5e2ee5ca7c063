"""FlowGraph, the checks on its branches, and the Model: an immutable, checked copy."""
