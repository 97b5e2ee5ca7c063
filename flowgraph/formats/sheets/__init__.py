"""Spreadsheets (CSV, TSV and xlsx) that hold a table of branches or a square matrix."""
