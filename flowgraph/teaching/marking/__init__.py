"""Marking a student's work, for `check_solution` and for the practice page."""

from flowgraph.teaching.marking.scheme import scheme_of

__all__ = ["scheme_of"]
