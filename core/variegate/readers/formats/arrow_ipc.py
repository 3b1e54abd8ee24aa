"""Arrow IPC, as a file (Feather) or as a stream (Hugging Face's saved data sets)."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from variegate.readers.formats.arrow_tables import ArrowTable

FILE_MARK = b"ARROW1"
STREAM_MARK = b"\xff\xff\xff\xff"
_OLD_COMPRESSION = b"ARROW:experimental_compression"


class IpcTable(ArrowTable):
    format_name = "Arrow"

    def _open(self, source: Any, fields: list[int] | None = None) -> Any:
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        opener = pa.ipc.open_file if self._file.head.startswith(FILE_MARK) else pa.ipc.open_stream
        return opener(source, options=options)

    def _read_schema(self) -> Any:
        with pa.memory_map(str(self._file.plain)) as source:
            unpacked = 0
            for message in _messages(source, self._file.head.startswith(FILE_MARK)):
                self._file.check_expansion(unpacked := unpacked + _unpacked_size(message))
            source.seek(0)
            return self._open(source).schema

    def _record_batches(self, fields: list[str], most_rows: int) -> Iterator[tuple[Any, float]]:
        names = set(fields)
        with pa.OSFile(str(self._file.plain)) as source:
            used = [at for at, name in enumerate(self._schema.names) if name in names]
            reader = self._open(source, used)
            if isinstance(reader, pa.ipc.RecordBatchFileReader):
                count = reader.num_record_batches
                yield from ((reader.get_batch(at), (at + 1) / count) for at in range(count))
            else:
                yield from ((batch, source.tell() / source.size()) for batch in reader)


def _number(data: Any, at: int, code: str) -> int:
    return int(struct.unpack_from(code, data, at)[0])


def _target(data: Any, at: int) -> int:
    return at + _number(data, at, "<I")


def _member(data: Any, table: int, number: int) -> int | None:
    """Where a member of a FlatBuffers table lies. PyArrow shows none of those used here."""
    offsets = table - _number(data, table, "<i")
    at = 4 + 2 * number
    offset = _number(data, offsets + at, "<H") if at < _number(data, offsets, "<H") else 0
    return _target(data, table + offset) if offset else None


def _offsets(data: Any, vector: int | None, width: int) -> NDArray[np.int64]:
    """A vector of structs of `width` words, each of which starts with an offset."""
    if vector is None:
        return np.empty((0, width), np.int64)
    count = _number(data, vector, "<I")
    return np.frombuffer(data, "<i8", count * width, vector + 4).reshape(count, width)


def _messages(source: Any, has_footer: bool) -> Iterator[Any]:
    if not has_footer:
        yield from pa.ipc.MessageReader.open_stream(source)
        return
    data = source.read_buffer()
    end = len(data) - len(FILE_MARK) - 4
    footer = _target(data, end - _number(data, end, "<I"))
    for dictionaries_then_batches in (2, 3):
        for start in _offsets(data, _member(data, footer, dictionaries_then_batches), 3)[:, 0]:
            source.seek(int(start))
            yield pa.ipc.read_message(source)


def _unpacked_size(message: Any) -> int:
    """What Arrow would allocate without asking: a compressed buffer starts with its length."""
    data = message.metadata.to_pybytes()
    batch = None if message.type == "schema" else _member(data, _target(data, 0), 2)
    if batch is not None and message.type == "dictionary":
        batch = _member(data, batch, 1)
    if batch is None or (_member(data, batch, 3) is None and _OLD_COMPRESSION not in data):
        return len(data)
    buffers = _offsets(data, _member(data, batch, 2), 2).tolist()
    return len(data) + sum(max(_number(message.body, at, "<q"), 0) for at, size in buffers if size)
