"""A page on which a student works through Mason's formula, and is marked at each step.

`sheet.py` has what the page says and `page.py` makes the file. In the browser, `main.js` leads
through the steps, and leaves all marking to `marking/mark.js`.
"""

from flowgraph.teaching.practice.page import practice_page

__all__ = ["practice_page"]
