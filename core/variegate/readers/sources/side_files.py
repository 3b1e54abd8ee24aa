"""Files that go with the source row for row, named as `FILE` or `FILE:COLUMN`."""

import os
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from variegate.common.errors import InvalidArgumentError
from variegate.readers.formats.detection import format_of, open_table
from variegate.readers.formats.lines import LineTable, is_id_name
from variegate.readers.sources.parts import open_source
from variegate.readers.sources.paths import is_glob
from variegate.readers.tables.stored import StoredFile
from variegate.readers.tables.table import Table, name_key
from variegate.readers.tables.text import TextFile, TextOptions

Found = TypeVar("Found")


def file_and_column(text: str) -> tuple[Path, str | None]:
    """Either may hold colons, so the longest start that names a file is the file."""
    for end in range(len(text), 0, -1):
        if text[end : end + 1] in ("", ":") and os.path.exists(text[:end]):
            return Path(text[:end]), text[end + 1 :] or None
    start, _, column = text.partition(":")
    is_file = is_glob(Path(start)) or Path(start).suffix
    return (Path(start), column or None) if is_file else (Path(text), None)


def looks_like_file(text: str) -> bool:
    path, _ = file_and_column(text)
    return os.path.exists(path) or len(path.parts) > 1 or (is_glob(path) and bool(path.suffix))


def open_beside(
    options: TextOptions, opener: Callable[[TextOptions], tuple[Table, Found]]
) -> tuple[Table, Found]:
    """One `--delimiter` serves all files of a build, so it holds for those that it cuts up."""
    if options.delimiter:
        with suppress(InvalidArgumentError):
            table, found = opener(TextOptions(options.encoding, options.delimiter))
            if table.names[1:]:
                return table, found
            table.close()
    return opener(TextOptions(options.encoding))


def open_labels(
    text: str, name: str | None, scratch: Path | None, given: TextOptions
) -> tuple[Table, int]:
    """A file of lines, or the column of a table that holds the field `name` or (None) the ids."""
    path, chosen = file_and_column(text)

    def opener(file: StoredFile, options: TextOptions, wanted: Collection[str]) -> Table:
        if format_of(file) == ".txt" and not (chosen or "").isdecimal():
            lines = LineTable(TextFile(file, options.encoding), of_ids=name is None)
            if not chosen and not _has_columns(lines, name, file.suffix, options.delimiter):
                return lines
            options = replace(options, header=True)
        elif options.header is None:
            options = replace(options, header=False)
        return open_table(file, options, wanted, of_vectors=False)

    table = open_source([path], given, [chosen or name or "id"], scratch, opener)
    try:
        return table, table.column(chosen) if chosen else _own_column(table, name)
    except BaseException:
        table.close()
        raise


def _own_column(table: Table, name: str | None) -> int:
    if len(table.names) == 1:
        return 0
    if name is None and table.find("id") is None:
        found = [at for at, own in enumerate(table.names) if is_id_name(own)]
        if len(found) == 1:
            return found[0]
    try:
        return table.column(name or "id")
    except InvalidArgumentError as error:
        if table.find(name or "id") is None:
            raise InvalidArgumentError(f"{error}. Name one as FILE:COLUMN") from None
        raise


def _has_columns(lines: LineTable, name: str | None, suffix: str, given: str | None) -> bool:
    """Whether every line has the same separator, or a header names the field among others."""
    filled = [line for line in lines.sample if line]
    if filled and filled[0].startswith('{"'):
        return True
    sample = [re.sub(r'"[^",;\t]*+[,;\t][^"]*+"', "_", line) for line in filled]
    for delimiter in given or "\t;,":
        rows = [[cell.strip(' "') for cell in line.split(delimiter, 1000)] for line in sample]
        wide = [row for row in rows if len(row) > 1]
        for cell in (cell for row in wide[:5] for cell in row):
            if name_key(cell) == name_key(name) if name else is_id_name(cell):
                return 2 * len(wide) > len(rows) and len(wide) > 1
        if rows and len(wide) == len(rows) and suffix in (".csv", ".tsv"):
            return True
    return False
