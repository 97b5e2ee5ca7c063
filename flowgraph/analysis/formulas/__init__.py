"""`formula`, and what can be done with one: numbers, derivatives and the leading term."""
