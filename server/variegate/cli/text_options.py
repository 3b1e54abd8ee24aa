"""The flags that settle a text file which could be read in two ways."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from variegate.readers import TextOptions


def text_flags(option: Callable[..., Any]) -> list[Any]:
    """Made with `click.option`, or something like it."""
    return [
        option(
            "--encoding", metavar="NAME", help="For text files that are not Unicode: cp1252, gbk."
        ),
        option("--delimiter", metavar="CHAR", help="A CSV file's separator, or `tab`."),
        option("--header/--no-header", default=None, help="Whether a CSV file has a header."),
    ]


def text_options(encoding: str | None, delimiter: str | None, header: bool | None) -> "TextOptions":
    from variegate.readers import TextOptions

    return TextOptions(encoding, "\t" if delimiter in ("tab", r"\t") else delimiter, header)
