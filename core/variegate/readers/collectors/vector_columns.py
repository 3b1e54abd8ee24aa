"""Which columns hold the vector. It is worked out only where there is one sensible answer."""

import re
from collections import defaultdict
from collections.abc import Collection
from fnmatch import fnmatchcase
from itertools import dropwhile

from variegate.common.errors import quoted
from variegate.readers.tables.errors import SPARSE, file_error, no_rows
from variegate.readers.tables.table import LIST_KINDS, NUMBER_KINDS, Kind, Table, name_key

_VECTOR_WORD = r"(?:emb|embeds?|embeddings?|vecs?|vectors?)"
_has_vector_word = re.compile(rf"(?<![a-z]){_VECTOR_WORD}(?![a-z])").search
_ends_in_vector_word = re.compile(rf"(?!has_|is_)(.*[^a-z])?{_VECTOR_WORD}").fullmatch
_SPARSE_VALUES = ("values", "data", "weights")
_SPARSE_PLACES = ("indices", "indexes", "dimensions", "idx")
_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D{0,2})", re.DOTALL)


def named_columns(table: Table, text: str) -> list[int] | None:
    """The columns of `NAME`, `A,B,C`, `FIRST:LAST` or `PREFIX*`."""
    if (column := table.find(text)) is not None:
        return [column]
    if inside := _inside(table, text):
        lists = [column for column in inside if table.kinds[column] in LIST_KINDS]
        values = [column for column in lists if table.names[column].endswith(".values")]
        if len(values or lists) == 1:  # As Spark keeps a vector.
            return values or lists
    if "," in text:
        parts = [named_columns(table, part) for part in text.split(",")]
        return [column for part in parts for column in part or ()] if all(parts) else None
    if ":" in text:
        first, last = (table.find(name) for name in text.split(":", 1))
        if first is None or last is None:
            return None
        step = 1 if first <= last else -1
        return list(range(first, last + step, step))
    pattern = name_key(text).replace("[", "[[]")
    found = [at for at, name in enumerate(table.names) if fnmatchcase(name_key(name), pattern)]
    groups = _numbered_groups(table, found)
    return groups[0] if len(groups) == 1 and len(groups[0]) == len(found) else found or None


def _inside(table: Table, name: str) -> list[int]:
    start = name_key(name) + "."
    return [at for at, own in enumerate(table.names) if name_key(own).startswith(start)]


def vector_columns(
    table: Table, name: str | None, usual: str, taken: Collection[int] = (), *, wary: bool = False
) -> list[int]:
    """The columns that `name` gives or, with no name, the only ones that could be meant.

    `usual` is what benchmark files call the array. `taken` columns have other uses. `wary` refuses
    a headerless file that may have ids in it; for queries, the index's dimension shows that.
    """
    if name is None:
        columns = [0] if table.names == [""] else _only_choice(table, usual, set(taken), wary)
    elif not (columns := named_columns(table, name) or []):
        if inside := _inside(table, name):
            raise table.error(
                f"{quoted(name)} is not one list of numbers, but holds {table.listed(inside)}."
                " A sparse vector is not read; name a key per dimension as 'NAME.*'"
            )
        columns = [table.column(name)]
    if len(columns) == 1 and columns[0] in _sparse_columns(table):
        raise file_error(table.path, SPARSE, f"column {quoted(table.names[columns[0]])}")
    return columns


def _words(name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", name[-100:]).lower()


def _sparse_columns(table: Table) -> dict[int, int]:
    """Each list of values that has a list of their places beside it, and that list."""
    lists = {name: at for at, name in enumerate(table.names) if table.kinds[at] in LIST_KINDS}
    return {
        column: lists[name.removesuffix(values) + places]
        for name, column in lists.items()
        for values in _SPARSE_VALUES
        for places in _SPARSE_PLACES
        if name.endswith(values) and name.removesuffix(values) + places in lists
    }


def _only_choice(table: Table, usual: str, taken: set[int], wary: bool) -> list[int]:
    sparse = _sparse_columns(table)
    taken = taken | set(sparse.values())
    free = [column for column in range(len(table.names)) if column not in taken]
    lists = [c for c in free if table.kinds[c] in LIST_KINDS and c not in sparse]
    if conventional := [column for column in lists if table.names[column] == usual]:
        return conventional
    named = {column for column in lists if _has_vector_word(_words(table.names[column]))}
    # Lists of uneven length are tags, unless their name says that they are damaged vectors.
    even = [column for column in lists if table.kinds[column] == Kind.VECTOR or column in named]
    numbers = [column for column in free if table.kinds[column] in NUMBER_KINDS]
    if table.has_header:
        # Beside `embedding`, `size1` and `size2` are no rival.
        groups = [group for group in _dimension_groups(table, free) if not named or group[3:]]
    elif lists:
        groups = [numbers] if numbers[3:] else []
    else:
        filled = list(dropwhile(lambda column: table.kinds[column] == Kind.EMPTY, free))
        groups = [filled] if _all_dimensions(table, filled, wary) else []
    choices = [[column] for column in even] + groups or [[column] for column in lists]
    # Meant as vectors, but in a form that is not read. Beside those, any other list is a guess.
    unread = [
        column
        for column in free
        if column in sparse
        or table.kinds[column] == Kind.PACKED
        or (
            table.kinds[column] in (Kind.OTHER, Kind.EMPTY)
            and any(map(_ends_in_vector_word, _words(table.names[column]).split(".")))
        )
    ]
    if unread and not choices and not numbers[3:]:
        return unread[:1]  # Reading it says what is wrong with it.
    if len(choices) == 1:
        chosen = _words(table.names[choices[0][0]])
        if unread and chosen != "values" and not _has_vector_word(chosen):  # Pinecone's name.
            raise table.error(
                f"{quoted(table.names[unread[0]])} holds no dense list of numbers: export it as"
                f" one. If the vector is {quoted(written(table, choices[0]))}, say so with --vector"
            )
        _refuse_gaps(table, choices[0])
        return choices[0]
    if choices:
        listing = " or ".join(quoted(written(table, choice)) for choice in choices[:10])
        raise table.error(f"the vector could be {listing}: choose one with --vector")
    if all(kind == Kind.EMPTY for kind in table.kinds):
        raise no_rows(table.path)
    advice = "name it with --vector"
    if numbers:
        advice = (
            "if each has a column, name them with --vector, leaving out any that are ids or"
            f" labels. The columns of numbers are {quoted(written(table, numbers))}"
        )
    raise table.error(
        f"it is not clear where the vector's numbers are ({table.describe_columns()}); {advice}"
    )


def written(table: Table, columns: list[int]) -> str:
    """The columns as `--vector` would take them."""
    step = 1 if columns[0] < columns[-1] else -1
    if len(columns) > 2 and columns == list(range(columns[0], columns[-1] + step, step)):
        return f"{table.names[columns[0]]}:{table.names[columns[-1]]}"
    return ",".join(table.names[column] for column in columns)


def _number_in(table: Table, column: int) -> int | None:
    found = _NUMBERED.fullmatch(name_key(table.names[column]))
    return int(found[2]) if found and table.has_header else None


def _numbered_groups(table: Table, columns: list[int]) -> list[list[int]]:
    """Columns such as `d0`, `d1`, `d2`, in the order of their numbers."""
    groups = defaultdict(list)
    for column in columns:
        if found := _NUMBERED.fullmatch(name_key(table.names[column])):
            groups[found[1], found[3]].append((int(found[2]), column))
    return [[column for _, column in sorted(group)] for group in groups.values() if group[1:]]


def _dimension_groups(table: Table, free: list[int]) -> list[list[int]]:
    groups = _numbered_groups(table, free)
    by_name = {name_key(table.names[column]): column for column in free}
    if "x" in by_name and "y" in by_name:
        groups.append([by_name[axis] for axis in "xyzw" if axis in by_name])
    # A column with bad values stays in its group, to be refused by row and not left out.
    return [
        group
        for group in groups
        if 2 * sum(table.kinds[column] in NUMBER_KINDS for column in group) >= len(group)
    ]


def _refuse_gaps(table: Table, columns: list[int]) -> None:
    numbers = [_number_in(table, column) for column in columns]
    if len(columns) == 1 or numbers[0] is None:
        return
    first = min(numbers[0], 1)
    for due, (number, column) in enumerate(zip(numbers, columns, strict=True), first):
        if number != due:
            raise table.error(
                f"the columns of the vector are numbered, but {quoted(table.names[column])} stands"
                f" where number {due} is due. A sparse vector is not read; if these are all its"
                " numbers, name them with --vector"
            )


def _all_dimensions(table: Table, free: list[int], wary: bool) -> bool:
    kinds = [table.kinds[column] for column in free if table.kinds[column] != Kind.EMPTY]
    if not kinds or any(kind not in NUMBER_KINDS for kind in kinds):
        return False
    # Integers at either end of a row of fractions are likely an id or a label.
    inner_fractions = set(kinds[1:-1]) == {Kind.FRACTION}
    return not (wary and inner_fractions and Kind.INTEGER in (kinds[0], kinds[-1]))
