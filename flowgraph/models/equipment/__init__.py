"""Graphs built from a description of the equipment: its units, its structure and its crews."""
