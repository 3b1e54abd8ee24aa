"""Users' files in, arrays out. A bad file raises `InvalidArgumentError`, which names the place."""

from variegate.readers.items import Items, Request, read_items
from variegate.readers.single import read_lines, read_queries, read_truth, read_vectors
from variegate.readers.text import TextOptions

__all__ = [
    "Items",
    "Request",
    "TextOptions",
    "read_items",
    "read_lines",
    "read_queries",
    "read_truth",
    "read_vectors",
]
