"""Simulate compressors.csv, the maintenance log of the fitting tutorial."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

BEGIN, END, UNITS = datetime(2021, 1, 1), datetime(2025, 1, 1), 24


def events(generator: np.random.Generator) -> Iterator[tuple[float, str]]:
    """The day of each change of one unit's state, without end."""
    day = 0.0
    while True:
        life, age = 600 * generator.weibull(2.5), generator.uniform(500, 600)
        day += min(life, age)
        yield day, "failed" if life < age else "overhaul"
        day += generator.lognormal(1.5, 0.7) if life < age else generator.gamma(4, 0.5)
        yield day, "running"


if __name__ == "__main__":
    generator, rows = np.random.default_rng(1), []
    for unit in range(1, UNITS + 1):
        for day, state in events(generator):
            if (moment := BEGIN + timedelta(day)) > END:
                break
            rows.append(f"{moment:%Y-%m-%d %H:%M},K{unit:02},{state}")
    lines = ["# Simulated by make_log.py", "date,asset,state", *sorted(rows)]
    Path(__file__).with_name("compressors.csv").write_text("\n".join(lines) + "\n")
