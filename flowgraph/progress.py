"""The progress bar of work that may take long."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_QUIET_SECONDS = 2


def progress_bar(total: int | None, unit: str, progress: bool | None = None) -> tqdm:
    """By default it shows on a terminal or in a notebook, and only if the work takes long."""
    from tqdm import tqdm

    if progress is None and "ipykernel" in sys.modules:
        return tqdm(total=total, unit=unit, delay=_QUIET_SECONDS, leave=False, file=sys.stdout)
    if progress is None:
        return tqdm(total=total, unit=unit, delay=_QUIET_SECONDS, leave=False, disable=None)
    return tqdm(total=total, unit=unit, disable=not progress)
