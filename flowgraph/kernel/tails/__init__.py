"""The ends of a passage's law: its upper tail, its start, and where it is exactly zero."""
