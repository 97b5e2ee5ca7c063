"""Diagrams, plots, reports and worked solutions.

Each part imports only from those before it: `diagrams`, `plots`, `documents`, `teaching`.
"""
