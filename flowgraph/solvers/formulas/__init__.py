"""Measures as formulas that keep the structure of the model."""
