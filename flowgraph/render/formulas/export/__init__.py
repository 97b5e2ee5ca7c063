"""A formula as a function in another language, as a workbook, or as a LaTeX file."""
