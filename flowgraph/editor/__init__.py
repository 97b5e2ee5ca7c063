"""The editor: draw a graph in a browser or a notebook, and see its answers beside it.

The page, in `page/`, owns the drawing and its history. It sends the drawing to Python as a *sketch*
(`sketch.py`): a model that may be half made. Python does all the mathematics, and all that touches
a file. `session.py` lists the requests; `server.py` and `widget.py` are the two ways to make them.
"""
