"""Formulas as text, LaTeX, code and workbooks."""
