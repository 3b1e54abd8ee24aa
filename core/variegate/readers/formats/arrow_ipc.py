"""Arrow IPC, as a file (Feather) or as a stream (Hugging Face's saved data sets)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from variegate.readers.formats.arrow_tables import ArrowTable

FILE_MARK = b"ARROW1"
STREAM_MARK = b"\xff\xff\xff\xff"
_FRAME_MARKS = (0xFD2FB528, 0x184D2204)  # Of zstd and LZ4.
_SCANNED_BYTES = 2**26


class IpcTable(ArrowTable):
    format_name = "Arrow"

    def _open(self, source: Any, fields: list[int] | None = None) -> Any:
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        opener = pa.ipc.open_file if self._file.head.startswith(FILE_MARK) else pa.ipc.open_stream
        return opener(source, options=options)

    def _read_schema(self) -> Any:
        with pa.OSFile(str(self._file.plain)) as source:
            self._file.check_expansion(_stated_size(source.read(_SCANNED_BYTES)))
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


def _stated_size(data: bytes) -> int:
    """What the compressed buffers unpack to, which Arrow would allocate without asking.

    Each is aligned to 8 bytes, and is its length followed by the codec's frame.
    """
    words = np.frombuffer(data, "<u4", len(data) // 8 * 2)
    before_frames = np.isin(words[2::2], _FRAME_MARKS)
    lengths = words.view("<u8")[:-1][before_frames]
    return int(lengths[lengths < 2**40].sum())
