"""Opening, saving and exporting. `requests.py` has what the page asks for.

A save changes only the lines that it must. `revising.py` finds which values differ from the file's,
and `toml_text.py` changes them in place. A model with no file yet is written by `spelling.py`.
"""
