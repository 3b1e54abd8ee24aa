"""Work out from its first lines how delimited text is laid out: separator, header and title."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from variegate.common.errors import InvalidArgumentError
from variegate.readers.formats.csv_rows import NO_DELIMITER, Row, join_brackets, split_rows
from variegate.readers.tables.cell_values import kind_of, kind_of_column
from variegate.readers.tables.errors import file_error, no_rows
from variegate.readers.tables.table import LIST_KINDS, MAX_COLUMNS, NUMBER_KINDS, Kind, name_key
from variegate.readers.tables.text import TextFile, TextOptions, trimmed

# In order of preference: a comma may also be a decimal mark, and a space part of any text.
_DELIMITERS = ("\t", ";", ",", "|", NO_DELIMITER, " ")
_SAMPLE_ROWS = 60
_SAMPLE_CHARACTERS = 2**18
_NUMERIC = NUMBER_KINDS + LIST_KINDS


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: str
    header: list[str] | None
    first_line: int
    """Of the header, or else of the data."""
    kinds: list[Kind]
    title_lines: list[int]
    fits: bool
    """Whether most rows have a cell for each column."""
    merit: tuple[float, ...]
    """How well this reading explains the sample; compared between delimiters."""
    header_in_doubt: bool
    stated_count: int | None
    """The rows that the first line of a word2vec file promises."""


def find_layout(file: TextFile, options: TextOptions, wanted: Collection[str]) -> Layout:
    """`wanted` holds the column names that the user gave, which help to spot the header."""
    delimiters, first_line = [options.delimiter] if options.delimiter else _DELIMITERS, 1
    if declared := re.match(r'"?sep=(.)', next(file.blocks(8), ""), re.IGNORECASE):
        delimiters, first_line = [options.delimiter or declared[1].replace('"', ",")], 2
    keys = {name_key(name) for name in wanted if not name.isdecimal()}
    samples = {delimiter: _sample(file, delimiter, first_line) for delimiter in delimiters}
    layouts = [
        _layout(rows, delimiter, keys, options.header, quotes_fit=failure is None)
        for delimiter, (rows, failure) in samples.items()
        if rows
    ]
    if any(one.delimiter == "\t" and one.fits and one.kinds[1:] for one in layouts):
        # Cutting at spaces cuts at tabs too, and an empty cell can make up for `9.99 USD`.
        layouts = [one for one in layouts if one.delimiter != " "]
    best = max(layouts, key=lambda layout: layout.merit, default=None)
    if best is None or set(best.kinds) <= {Kind.EMPTY}:
        failures = (failure for _, failure in samples.values() if failure)
        raise next(failures, no_rows(file.path))
    if best.header_in_doubt:
        problem = "counts up by one, so it could be a header or a vector: give --header or"
        raise file_error(file.path, f"{problem} --no-header", f"line {best.first_line}")
    return best


def _sample(
    file: TextFile, delimiter: str, first_line: int
) -> tuple[list[Row], InvalidArgumentError | None]:
    rows: list[Row] = []
    size = 0
    try:
        for number, cells in split_rows(file, delimiter, first_line):
            if len(cells) > MAX_COLUMNS:
                problem = f"the row has {len(cells):,} cells; the limit is {MAX_COLUMNS:,}"
                raise file_error(file.path, problem, f"line {number}")
            rows.append((number, join_brackets(cells, delimiter)))
            size += sum(map(len, cells)) + len(cells)
            if len(rows) == _SAMPLE_ROWS or size > _SAMPLE_CHARACTERS * (1 if rows[8:] else 16):
                break
    except InvalidArgumentError as error:
        return rows, error  # With the right delimiter it is met again, and raised, in reading.
    return rows, None


def _used_width(cells: list[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if trimmed(cells[n - 1])), 0)


def _column_kinds(rows: list[list[str]], width: int) -> list[Kind]:
    return [kind_of_column(row[at] for row in rows if at < len(row)) for at in range(width)]


def _layout(
    rows: list[Row], delimiter: str, keys: set[str], has_header: bool | None, quotes_fit: bool
) -> Layout:
    stated_count = _stated_count(rows)
    if stated_count is not None:
        rows, has_header = rows[1:], False
    # Titles and the header are at the top, so the later rows show what data looks like.
    later = [cells for _, cells in rows[len(rows) // 2 :]]
    usual_length = Counter(map(len, later)).most_common(1)[0][0]
    later = [cells for cells in later if len(cells) == usual_length]
    width = max(map(_used_width, later))
    numeric = [at for at, kind in enumerate(_column_kinds(later, width)) if kind in _NUMERIC]

    header_at = None if has_header is False else _find_header(rows, width, numeric, keys)
    start = header_at if header_at is not None else _title_count(rows, width)
    if header_at is None and has_header is not False:
        # Names that do not fit the rows are still a header: the misfit is then reported.
        is_names = not any(kind_of(cell) in _NUMERIC for cell in rows[start][1])
        if has_header or (is_names and len(rows[start][1]) != usual_length) or not numeric:
            header_at = start
    header = None
    if header_at is not None:
        cells = rows[header_at][1]
        header = [
            trimmed(cell) for cell in cells[: max(_used_width(cells), min(width, len(cells)))]
        ]
        width = len(header)
    data = [cells for _, cells in rows[start + (header is not None) :]]
    kinds = _column_kinds(data, width)

    fits = 2 * sum(_used_width(cells) <= width <= len(cells) for cells in data) >= len(data)
    filled = [kind for kind in kinds if kind != Kind.EMPTY]
    numeric_share = sum(kind in _NUMERIC for kind in filled) / max(len(filled), 1)
    names_columns = header is not None and width > 1
    # Each test outweighs all those after it.
    merit = (
        len(keys & set(map(name_key, header or ()))),
        width > 1 or (delimiter == NO_DELIMITER and numeric_share == 1),
        numeric_share > 0,
        names_columns and delimiter != " " and fits,
        names_columns and delimiter != " ",
        quotes_fit and (header is not None or not _splits_numbers(data, delimiter)),
        numeric_share == 1 and fits,
        fits,
        names_columns,
    )
    return Layout(
        delimiter,
        header,
        first_line=rows[start][0],
        kinds=kinds,
        title_lines=[number for number, _ in rows[:start]],
        fits=fits,
        merit=merit,
        header_in_doubt=has_header is None and not merit[0] and _could_be_data(header, kinds),
        stated_count=stated_count,
    )


def _stated_count(rows: list[Row]) -> int | None:
    """word2vec and fastText start with the number of rows and of dimensions."""
    if len(rows) < 2 or not (found := re.fullmatch("([0-9]{1,12}) ([0-9]+)", " ".join(rows[0][1]))):
        return None
    dimension = _used_width(rows[1][1]) - 1
    is_stated = len(rows[0][1]) == 2 and dimension > 1 and found[2] == str(dimension)
    return int(found[1]) if is_stated else None


def _splits_numbers(data: list[list[str]], delimiter: str) -> bool:
    """Signs of the wrong delimiter: `1,5 2,5` cut at its commas, or `a,1;2` at its semicolons."""
    if delimiter == ",":
        return any(re.fullmatch(r"\d+ +-?\d+", cell) for cells in data for cell in cells[:-1])
    return delimiter in "; " and all(
        kind_of(cells[0]) != Kind.FRACTION and re.search(r",\[?-?\d[\d.e-]*$", cells[0][-60:])
        for cells in data
    )


def _could_be_data(header: list[str] | None, kinds: list[Kind]) -> bool:
    """pandas names columns 0, 1, 2. Above fractions those are names; above integers, who knows."""
    over_numbers = [pair for pair in zip(header or (), kinds, strict=False) if pair[1] in _NUMERIC]
    if not over_numbers or not all(name.isdecimal() for name, _ in over_numbers):
        return False
    all_fractions = all(kind == Kind.FRACTION for _, kind in over_numbers)
    return not (all_fractions and over_numbers[0][0] == "0" and len(over_numbers) > 2)


def _find_header(rows: list[Row], width: int, numeric: list[int], keys: set[str]) -> int | None:
    """The row above the data that has names where the data has numbers."""
    candidates = []
    for at, (_, cells) in enumerate(rows):
        if len(cells) < width:
            continue
        if _names_numbers(cells, numeric, keys):
            candidates.append(at)
        elif all(kind_of(cells[column]) in _NUMERIC for column in numeric):
            break

    def merit(at: int) -> tuple[int, int]:
        names = set(map(name_key, rows[at][1])) - {""}
        return len(keys & names), min(len(names), width)

    return max(candidates, key=merit, default=None)


def _names_numbers(cells: list[str], numeric: list[int], keys: set[str]) -> bool:
    names = [trimmed(cells[column]) for column in numeric]
    if numeric[:1] == [0] and not names[0] and len(names) > 1:
        del names[0]  # pandas and R leave the column of row labels unnamed.
    numbers = [name for name in names if kind_of(name) in _NUMERIC]
    if not all(names) or (len(names) > 1 and len(set(names)) == 1):
        return False
    if not numbers:
        return True
    # A header may number the dimensions: from 0 as pandas does or, with more to show it, from 1.
    counts_up = len(numbers) > 1 and all(
        before.isdecimal() and len(before) < 9 and after == str(int(before) + 1)
        for before, after in pairwise(numbers)
    )
    if not counts_up or numbers[0] != "1":
        return counts_up and numbers[0] == "0"
    return (
        len(numbers) < len(names) or len(numbers) > 7 or not keys.isdisjoint(map(name_key, cells))
    )


def _title_count(rows: list[Row], width: int) -> int:
    """How many rows at the top of a file with no header are a title or comments."""
    for at, (_, cells) in enumerate(rows):
        is_title = width > 1 and _used_width(cells) == 1 and kind_of(cells[0]) == Kind.OTHER
        if not is_title and not cells[0].startswith("# ") and cells[0] != "#":
            return at
    return 0
