"""Numbers and vectors that were written as text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from variegate.common.columns import RowError
from variegate.common.errors import quoted
from variegate.core.items.columns import other_length
from variegate.readers.tables.errors import SPARSE, CellError, dimension_problem
from variegate.readers.tables.table import NUMBER_KINDS, Kind

MAX_CELL_LENGTH = 2**20
"""Characters in a cell that holds a vector: 64 for each number of the longest."""

BRACKETS = {"[": "]", "{": "}", "(": ")", "<": ">"}

_NUMBER = r"[-+−]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+−]?\d+)?|nan|inf(?:inity)?)"
_is_integer = re.compile(r"[-+−]?\d+").fullmatch
_is_number = re.compile(_NUMBER, re.IGNORECASE).fullmatch
_is_bracketed_negative = re.compile(r"\(\d+(\.\d+)?\)").fullmatch  # As accountants write -1.5.
_CALL = re.compile(r"(?:np\.|torch\.)?(?:array|tensor|list|\w*Vector)\((\[.*\])[^\[\]]*\)", re.S)
_SCALAR_CALL = re.compile(r"np\.\w+\(([^()]*)\)")
_starts_like_vector = re.compile(
    rf"(?:[\w.]{{1,20}}\()?[\[{{(<]+\s*(?:np\.\w+\(|[\"'](?=\S+[\"']\s*[,\]]))?{_NUMBER}(?!\w)",
    re.I,
).match
_has_spaces_between = re.compile(r"[^\s,]+(?:,\d[^\s,]*)?\s+[^\s,]").match
_split_list = re.compile(r"[^\s,;]+").findall
# As pgvector, libsvm, Python's dictionaries and Spark write them.
_is_sparse = re.compile(r"""[\[{]?["']?\d+["']?:|\(\d+, ?\[|SparseVector""").match
_is_base64 = re.compile(r"(?=[A-Ea-z0-9+/]*+[F-Z])[A-Za-z0-9+/]{16,}+={0,2}").fullmatch
_THOUSANDS = r"^[-+]?[1-9]\d{0,2}(,\d{3})+$"


def kind_of(value: object) -> Kind:
    """What one value of a text format is, or looks meant to be."""
    if isinstance(value, list):
        if not value:
            return Kind.EMPTY
        first = next((one for one in single_row(value) if one is not None), None)
        is_number = not isinstance(first, list) and kind_of(first) in NUMBER_KINDS
        return Kind.VECTOR if is_number else Kind.OTHER
    if not isinstance(value, str):
        by_type = {int: Kind.INTEGER, float: Kind.FRACTION, type(None): Kind.EMPTY}
        return by_type.get(type(value), Kind.OTHER)
    text = value.strip()
    if len(text) > MAX_CELL_LENGTH:
        return Kind.VECTOR if _starts_like_vector(text[:100]) else Kind.OTHER
    if not text:
        return Kind.EMPTY
    if _is_number(text):
        return Kind.INTEGER if _is_integer(text) else Kind.FRACTION
    if _is_bracketed_negative(text):
        return Kind.FRACTION
    if _starts_like_vector(text):
        closed = text[-1] in BRACKETS.values() or text[-1].isdigit() or text[-1] in ".,-"
        return Kind.VECTOR if closed else Kind.OTHER
    # A row of numbers with a label among them is no vector. Of a long one, the ends tell.
    parts = _split_list(text) if len(text) <= 400 else _end_parts(text)
    is_list = len(parts) > 1 and all(_is_number(part) or part == "..." for part in parts)
    return Kind.VECTOR if is_list else Kind.OTHER


def _end_parts(text: str) -> list[str]:
    return _split_list(text[:200])[:-1] + _split_list(text[-200:])[1:]


def single_row(vector: Any) -> Any:
    """Models return one embedding as a matrix of one row."""
    is_matrix = type(vector) is list and len(vector) == 1 and type(vector[0]) is list
    return vector[0] if is_matrix else vector


def sparse_places(name: str) -> str:
    """The column that is filled in the rows where the column `name` is a sparse vector's values."""
    return name.removesuffix("values") + "indices" if name.endswith("values") else f"{name}.indices"


def kind_of_column(sample: Iterable[object]) -> Kind:
    """The kind of most values, so that a bad one is later refused by its row."""
    found = [(kind, value) for value in sample if (kind := kind_of(value)) != Kind.EMPTY]
    kinds = [kind for kind, _ in found]
    if not found:
        return Kind.EMPTY
    if 2 * kinds.count(Kind.VECTOR) >= len(kinds):
        return kind_of_lists([_length(value) for kind, value in found if kind == Kind.VECTOR])
    if 2 * (kinds.count(Kind.INTEGER) + kinds.count(Kind.FRACTION)) >= len(kinds):
        return Kind.FRACTION if Kind.FRACTION in kinds else Kind.INTEGER
    return Kind.OTHER


def kind_of_lists(lengths: list[int]) -> Kind:
    usual = max(map(lengths.count, lengths), default=0)
    return Kind.VECTOR if 2 * usual > len(lengths) else Kind.RAGGED


def _length(vector: Any) -> int:
    if isinstance(vector, list):
        return len(single_row(vector))
    try:
        return _comma_separated(vector, 0).count(",") + 1
    except RowError:
        return 0


def _comma_separated(cell: str | None, row: int) -> str:
    """The numbers of a vector in any notation, with points for decimals and commas between."""
    if cell is not None and len(cell) > MAX_CELL_LENGTH:
        problem = f"the cell has {len(cell):,} characters; the limit is {MAX_CELL_LENGTH:,}"
        raise RowError("vectors", row, problem)
    text = (cell or "").strip()
    if _is_sparse(text):
        raise RowError("vectors", row, SPARSE)
    if _is_base64(text):
        raise RowError("vectors", row, "the vector is in base64: export it as a list of numbers")
    if call := _CALL.fullmatch(text):
        text = call[1]
    for _ in range(2):  # Models return one embedding as a matrix of one row.
        if text[:1] in BRACKETS and not _is_bracketed_negative(text):
            if text[-1] != BRACKETS[text[0]]:
                problem = f"the vector is cut off: it ends with {quoted(text[-20:])}"
                raise RowError("vectors", row, problem)
            text = text[1:-1].strip()
    if not text:
        raise RowError("vectors", row, "the vector is missing")
    if "]" in text and re.search(r"\][\s,]*\[", text):
        raise RowError("vectors", row, "holds several vectors, but an item has one")
    if "..." in text or "…" in text:
        problem = "the vector was shortened with '...' when it was saved; export it in full"
        raise RowError("vectors", row, problem)
    if "np." in text:
        text = _SCALAR_CALL.sub(r"\1", text)
    text = text.replace('"', "").replace("'", "")
    if ";" in text:
        return text.replace(",", ".").replace(";", ",").removesuffix(",")
    if "," in text and not _has_spaces_between(text):
        return text.removesuffix(",")
    return ",".join(text.replace(",", ".").split())


def parse_vectors(cells: Sequence[str | None]) -> NDArray[np.float64]:
    """Cells that each hold a whole vector."""
    texts = [_comma_separated(cell, row) for row, cell in enumerate(cells)]
    lengths = [text.count(",") + 1 for text in texts]
    for row, length in enumerate(lengths):
        if problem := dimension_problem(length):
            raise RowError("vectors", row, problem)
        if length != lengths[0]:
            raise RowError("vectors", row, other_length(length, lengths[0]))
    return _to_floats(pc.split_pattern(_to_arrow(texts), ",").flatten(), lengths[0])


class NumberParser:
    """For cells that hold one number each. It holds a file to one decimal mark throughout."""

    def __init__(self, *, may_be_grouped: bool = False) -> None:
        """In a vector, commas that all stand before three digits are decimal; in a price, maybe."""
        self._mark: str | None = None
        self._may_be_grouped = may_be_grouped

    def parse(self, cells: list[str], dimension: int) -> NDArray[np.float64]:
        """`cells` holds row after row."""
        texts = _to_arrow(cells)
        written = texts.buffers()[2].to_pybytes()
        marks = {mark for mark in ".," if mark.encode() in written}
        if self._mark is None and marks:
            self._mark = "." if "." in marks else ","
            if self._mark == ",":
                _refuse_thousands(texts, dimension, self._may_be_grouped)
        for mark in marks - {self._mark}:
            row, place = divmod(pc.index(pc.match_substring(texts, mark), True).as_py(), dimension)
            problem = (
                f"{quoted(cells[row * dimension + place])} has {mark!r},"
                f" but other numbers have {self._mark!r} as their decimal mark"
            )
            raise CellError(row, place, problem)
        return _to_floats(
            pc.replace_substring(texts, ",", ".") if "," in marks else texts, dimension
        )


def _refuse_thousands(texts: Any, dimension: int, may_be_grouped: bool) -> None:
    with_comma = pc.match_substring(texts, ",")
    grouped = pc.match_substring_regex(pc.utf8_trim_whitespace(texts), _THOUSANDS)
    if with_comma.equals(grouped) and (may_be_grouped or with_comma.false_count):
        first = pc.index(grouped, True).as_py()
        problem = (
            f"the comma in {quoted(texts[first].as_py())} could mark decimals or thousands;"
            " save the numbers with decimal points and no grouping"
        )
        raise CellError(first // dimension, first % dimension, problem)


def _to_arrow(texts: list[str]) -> Any:
    try:
        return pa.array(texts, pa.large_string())
    except UnicodeEncodeError:
        return _to_arrow([text.encode(errors="backslashreplace").decode() for text in texts])


def _to_floats(texts: Any, dimension: int) -> NDArray[np.float64]:
    numbers: NDArray[np.float64]
    try:
        numbers = pc.ascii_trim_whitespace(texts).cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        texts = pc.utf8_trim_whitespace(pc.replace_substring(texts, "−", "-"))
        if (bad := _first_not_number(texts)) is not None:
            text = texts[bad].as_py()
            problem = f"{quoted(text)} is not a number" if text else "a number is missing"
            raise CellError(bad // dimension, bad % dimension, problem) from None
        numbers = texts.cast(pa.float64()).to_numpy()
    return numbers.reshape(-1, dimension)


def _first_not_number(texts: Any) -> int | None:
    """Arrow does not say which value it failed on, so halve the range until one is left."""
    try:
        texts.cast(pa.float64())
    except pa.ArrowInvalid:
        half = len(texts) // 2
        if half == 0:
            return 0
        early = _first_not_number(texts[:half])
        return half + (_first_not_number(texts[half:]) or 0) if early is None else early
    return None
