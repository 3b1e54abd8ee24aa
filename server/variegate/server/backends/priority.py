"""Long work gives way to quick calls."""

import os
import sys
from contextlib import suppress


def lower_priority(niceness: int) -> None:
    """Of this thread, for good."""
    if niceness and sys.platform == "linux":  # Elsewhere it would cover the process.
        with suppress(OSError):
            os.nice(niceness)
