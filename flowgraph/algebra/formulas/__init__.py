"""Formulas that are never multiplied out: as shared operations, and written with named parts."""
