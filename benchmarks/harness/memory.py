"""A process's memory, from /proc, so on Linux alone."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MIB = 2**20


def status_bytes(pid: int, field: str) -> int:
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 if found else 0


@contextmanager
def watched(pid: int) -> Iterator[dict[str, int]]:
    """Gives the peak bytes `resident` and, of those, `private`: backed by no file."""
    peaks, finished = {"resident": 0, "private": 0}, threading.Event()

    def sample() -> None:
        peaks["private"] = max(peaks["private"], status_bytes(pid, "RssAnon"))

    def watch() -> None:  # Linux keeps a peak for the total only.
        while not finished.wait(0.005):
            sample()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield peaks
    finally:
        finished.set()
        watcher.join()
    sample()
    peaks["resident"] = status_bytes(pid, "VmHWM")
