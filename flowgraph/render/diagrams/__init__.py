"""Diagrams of a graph: what is drawn, where it goes, and the file formats."""
