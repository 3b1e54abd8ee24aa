"""Output for people, in which users' text stays text."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.table import Table
    from rich.text import Text

PIPED_WIDTH = 10_000
"""A file or a pipe has no edge to wrap at."""


def printable(text: str) -> str:
    """Escape whatever a terminal would obey or hide."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    return console


def show(*parts: "RenderableType") -> None:
    """Print each part on lines of its own. What the output cannot encode is escaped."""
    console = _console()
    with console.capture() as capture:
        for part in parts:
            console.print(part, soft_wrap=isinstance(part, str))
    text = "".join(f"{line.rstrip(' ')}\n" for line in capture.get().splitlines())
    console.file.write(text.encode(console.encoding, "backslashreplace").decode(console.encoding))
    console.file.flush()


def waiting(message: str) -> AbstractContextManager[object]:
    """A spinner, if standard error is a terminal."""
    return _console(stderr=True).status(message)


def table(headings: Sequence[str], rows: Iterable[Sequence["str | Text"]], sides: str) -> "Table":
    """`sides` has a `<` or `>` for each column's alignment."""
    from rich import box
    from rich.table import Table

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, side in zip(headings, sides, strict=True):
        grid.add_column(
            printable(heading), justify="left" if side == "<" else "right", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(printable(cell) if isinstance(cell, str) else cell for cell in row))
    return grid


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
