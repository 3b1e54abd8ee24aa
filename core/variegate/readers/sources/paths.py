"""Which files a source stands for. A folder is taken only if it plainly holds one table."""

import glob
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.readers.formats.detection import FORMAT_OF_SUFFIX, marked_format
from variegate.readers.formats.unread import BY_SUFFIX
from variegate.readers.tables.errors import file_error, library_errors, no_rows, shown
from variegate.readers.tables.stored import StoredFile, plain_suffix

# What writers leave beside the parts. Hugging Face caches the results of `map` there.
_is_bookkeeping = re.compile(
    r"[._].*|(readme|licen[cs]e|.*manifest)(\..*)?|.*\.(md|ya?ml|crc|lock|metadata)|cache-\w+\.arrow"
    r"|(dataset_(infos?|dict)|state|metadata|schema|config)\.json",
    re.IGNORECASE,
).fullmatch
_MARKER = re.compile(r"_(SUCCESS|(common_)?metadata|(started|committed)_\d+)")
"""Of those, what a shell's `*` brings along."""
_TABLE_FORMATS = {
    "_delta_log": "a Delta",
    ".hoodie": "a Hudi",
    "metadata/*.metadata.json": "an Iceberg",
    "_versions/*.manifest": "a Lance",
    "snapshot/snapshot-*": "a Paimon",
}
_SPLIT_WORD = re.compile(
    r"(?<![a-z0-9])(train|test|validation|valid|val|dev|eval|base|corpus|learn|query|queries"
    r"|groundtruth|old|new|copy|backup|bak|v[0-9]{1,2}(?![0-9]))(?![a-z])|\([0-9]\)"
)
_SPLIT_KEYS = ("split", "subset", "set", "version", "snapshot")
_RANDOM_NAME = re.compile(r"[0-9a-f]{8}[0-9a-f-]*")
_COUNTED_NAME = re.compile(r"(.*?)([0-9]{1,9})-of-([0-9]{1,9})")


@dataclass(slots=True)
class Found:
    paths: list[Path] = field(default_factory=list)
    unlike: list[Path] = field(default_factory=list)
    """A file for each kind of name in a folder. They are one table only if their columns agree."""
    notes: list[str] = field(default_factory=list)


def is_glob(path: Path) -> bool:
    return not os.path.lexists(path) and bool(re.search(r"[*?]|\[.+\]", str(path)))


def find_files(named: Sequence[Path]) -> Found:
    """In the order given; within a glob or a folder, in counting order."""
    found = Found()
    for path in named:
        for match in _matches(path) if is_glob(path) else [path]:
            if match.is_dir():
                _add_folder(match, found)
            elif len(named) == 1 or not _MARKER.fullmatch(match.name):
                found.paths.append(match)
    if not found.paths:
        raise no_rows(named[0])
    real, count = Counter(map(os.path.realpath, found.paths)).most_common(1)[0]
    if count > 1:
        raise file_error(Path(real), "is given twice")
    if found.paths != [named[0]]:
        _refuse_table_formats({folder for path in found.paths for folder in _table_roots(path)})
    return found


def _in_counting_order(paths: Iterable[Path]) -> list[Path]:
    def key(path: Path) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in path.parts]

    return sorted(sorted(paths), key=key)


def _matches(pattern: Path) -> list[Path]:
    paths = [Path(name) for name in glob.glob(str(pattern), recursive=True)]
    fixed = len(next((p for p in pattern.parents if not re.search(r"[*?[]", str(p))), Path()).parts)
    paths = [
        path
        for path in paths
        if not any(map(_is_hidden, path.parts[fixed:]))
        and not (path.is_dir() and "**" in str(pattern))
    ]
    if not paths:
        raise file_error(pattern, "no file matches")
    return _in_counting_order(paths)


def _is_hidden(name: str) -> bool:
    return bool(_is_bookkeeping(name)) and "=" not in name


def _table_roots(part: Path) -> Iterator[Path]:
    for folder in part.absolute().parents:
        yield folder
        if not re.fullmatch(r".*=.*|data|bucket-\d+|\w\w|\d+", folder.name):
            return


def _refuse_table_formats(folders: Iterable[Path]) -> None:
    for folder in folders:
        for mark, name in _TABLE_FORMATS.items():
            if next(folder.glob(mark), None):
                problem = "whose files hold old and deleted rows too: export it as Parquet first"
                raise file_error(folder, f"is {name} table, {problem}")


def _walk(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise error  # Or a folder that may not be read would pass for an empty one.

    for name, folders, files in os.walk(folder, onerror=fail):
        _refuse_table_formats([Path(name)])
        folders[:] = [inner for inner in folders if not _is_hidden(inner)]
        for inner in folders:
            if Path(name, inner).is_symlink():
                raise file_error(Path(name, inner), "is a link to a folder: name its target too")
        if "state.json" in files and "dataset_info.json" in files:  # Hugging Face's list of parts.
            with library_errors(Path(name, "state.json"), "JSON"):
                listed = json.loads(Path(name, "state.json").read_bytes())["_data_files"]
                files = [Path(part["filename"]).name for part in listed]
            yield from (Path(name, file) for file in files)
        else:
            yield from (Path(name, file) for file in files if not _is_hidden(file))


def _format_by_name(path: Path) -> str | None:
    """None for a file that holds no data; "" for one that may hold text of any kind."""
    suffix = plain_suffix(path.name)
    if suffix in FORMAT_OF_SUFFIX or suffix in (*BY_SUFFIX, ".orc"):
        return FORMAT_OF_SUFFIX.get(suffix, suffix)
    with suppress(InvalidArgumentError):
        if name := marked_format(StoredFile(path)):
            return name
    return "" if re.fullmatch(r"(\.[\d_]+)?", suffix) else None


def _add_folder(folder: Path, found: Found) -> None:
    formats = {path: _format_by_name(path) for path in _in_counting_order(_walk(folder))}
    parts = [path for path, name in formats.items() if name is not None]
    # A lone notes.txt or stats.json is no part of a table in another format.
    firm = {plain_suffix(path.name) for path in parts if not _may_be_notes(path)}
    parts = [path for path in parts if not firm or plain_suffix(path.name) in firm]
    if others := sorted(formats.keys() - set(parts)):
        found.notes.append(f"left out {listed(path.name for path in others)}")
    if not parts:
        raise file_error(folder, "is a folder with no files of data in it")
    kinds = {formats[path]: path.name for path in parts if formats[path]}
    if len(kinds) > 1:
        raise _choose(folder, "files of several formats", kinds.values(), parts[0])
    _refuse_splits(folder, parts)
    _refuse_missing_parts(folder, parts)
    families = {_family(path): path for path in parts}
    series = [name for name, path in families.items() if name and re.search(r"\d", path.stem)]
    if len(series) > 1:
        raise _choose(folder, "several series of parts", series, families[series[0]])
    found.unlike += families.values() if len(families) > 1 else ()
    found.paths += parts


def _may_be_notes(path: Path) -> bool:
    is_wordy = re.fullmatch(r"[^\d.]*(\.txt|\.json)?", path.name)
    return bool(is_wordy) and _format_by_name(path) in ("", ".txt", ".json")


def _family(path: Path) -> str:
    """What is left of a part's name without its numbers."""
    name = re.split(r"[\d.]", _RANDOM_NAME.sub("0", path.name.lower()))[0].strip("-_ ")
    return "" if re.fullmatch("[a-f]{0,2}", name) else name


def _split_of(relative: Path) -> str:
    """The words in a part's path that set it apart as a split, a version or another table."""
    words = []
    for folder in relative.parts[:-1]:
        key, equals, _ = folder.partition("=")
        if key.lower() in _SPLIT_KEYS if equals else _SPLIT_WORD.search(folder.lower()):
            words.append(folder)
        elif not equals:
            words += re.findall(r"^[^\W\d_]+", _RANDOM_NAME.sub("0", folder))
    counted = _COUNTED_NAME.match(relative.name)
    stem = counted[1].strip("-_") if counted else ""
    marks = [found[0] for found in _SPLIT_WORD.finditer(relative.name.lower().split(".")[0])]
    return "/".join([*words, *([stem] if stem else marks)])


def _refuse_splits(folder: Path, parts: list[Path]) -> None:
    splits = {_split_of(path.relative_to(folder)): path for path in reversed(parts)}
    if len(splits) > 1:
        names = [name or path.name for name, path in sorted(splits.items())]
        example = next((path for name, path in splits.items() if "train" in name), parts[0])
        raise _choose(folder, "several splits, versions or tables", names, example)
    copies = Counter(path.with_name(_unpacked_name(path)) for path in parts)
    if (copy := copies.most_common(1)[0])[1] > 1:
        raise file_error(folder, f"holds {quoted(copy[0].name)} twice, packed in different ways")


def _unpacked_name(path: Path) -> str:
    return path.name if plain_suffix(path.name) == path.suffix.lower() else path.stem


def _refuse_missing_parts(folder: Path, parts: list[Path]) -> None:
    counted = [(path, found) for path in parts if (found := _COUNTED_NAME.match(path.name))]
    totals = Counter((path.parent, int(found[3])) for path, found in counted)
    if len(totals) > len({parent for parent, _ in totals}):
        names = [f"of {total}" for _, total in totals]
        raise _choose(folder, "parts of several exports", names, counted[0][0])
    for (_, total), count in totals.items():
        if count != total:
            raise file_error(
                folder, f"holds {count:,} of {total:,} parts. To read only these, give a glob"
            )


def listed(names: Iterable[str]) -> str:
    texts = list(map(quoted, names))
    return ", ".join(texts[:8]) + (f" and {len(texts) - 8:,} more" if texts[8:] else "")


def _choose(folder: Path, what: str, names: Iterable[str], example: Path) -> InvalidArgumentError:
    stem, dot, suffix = example.name.partition(".")
    pattern = example.with_name(re.sub(r"(?<![vV(\d])\d.*", "*", stem) + dot + suffix)
    return file_error(
        folder,
        f"holds {what}: {listed(names)}. Name the files or the folder that you want, as in"
        f" '{shown(pattern)}'; several that you name are read together",
    )
