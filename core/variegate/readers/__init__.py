"""Users' files in, arrays out. A bad file raises `InvalidArgumentError`, which names the place.

`sources` finds the files, `formats` opens each as a table, and `collectors` check and keep the
columns. All three build on `tables`.
"""

from variegate.readers.items import read_items
from variegate.readers.request import Request, SourceItems
from variegate.readers.single import read_lines, read_queries, read_truth, read_vectors
from variegate.readers.tables.text import TextOptions

__all__ = [
    "Request",
    "SourceItems",
    "TextOptions",
    "read_items",
    "read_lines",
    "read_queries",
    "read_truth",
    "read_vectors",
]
