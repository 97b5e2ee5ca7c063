"""Line numbers for messages. tomllib keeps no positions, so keys are looked up in the text."""

from __future__ import annotations

import bisect
import re


class LineFinder:
    """Finds the line of a key, as text such as "line 3". Comment lines are passed over."""

    def __init__(self, text: str) -> None:
        self.text = re.sub(r"(?m)^[ \t]*#.*", "", text)
        self.breaks = [match.start() for match in re.finditer("\n", self.text)]

    def at(self, offset: int) -> str:
        return f"line {bisect.bisect_left(self.breaks, offset) + 1}"

    @staticmethod
    def _pattern(key: str) -> re.Pattern[str]:
        return re.compile(rf"""(?<![\w"'-])["']?{re.escape(key)}["']?[ \t]*[=\]]""")

    def of(self, key: str, start: int = 0, reach: int | None = None) -> str:
        """The first line with `key` within `reach` characters of `start`; else that of `start`."""
        end = len(self.text) if reach is None else start + reach
        match = self._pattern(key).search(self.text, start, end)
        return self.at(match.start() if match else start)

    def items(self, array: str, key: str, count: int) -> list[int] | None:
        """The offset at which each of the `count` tables of an array begins, or None if unsure.

        It tries [[array]] headers, then a `key` that each table has, then opening braces.
        """
        patterns = [
            re.compile(rf"\[\[[ \t]*{array}[ \t]*\]\]"),
            self._pattern(key),
            re.compile(r"\{"),
        ]
        begin = self._pattern(array).search(self.text)
        for i, pattern in enumerate(patterns):
            found = [
                match.start()
                for match in pattern.finditer(self.text, begin.start() if i and begin else 0)
            ]
            if len(found) == count or (i == 2 and len(found) > count):
                return found
        return None
