"""Parquet. Its footer is used to size batches before any value is decoded."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from variegate.readers.formats.arrow_tables import ArrowTable
from variegate.readers.tables.table import BATCH_BYTES

_WORST_BATCH_BYTES = 2**25


class ParquetTable(ArrowTable):
    format_name = "Parquet"

    def _open(self, **options: Any) -> Any:
        # Without a buffer, and with pre-buffering, Arrow would hold a whole row group in memory.
        return pq.ParquetFile(
            self._file.plain,
            buffer_size=2**16,
            pre_buffer=False,
            page_checksum_verification=True,
            **options,
        )

    def _read_schema(self) -> Any:
        with self._open() as file:
            return file.schema_arrow

    def _record_batches(self, fields: list[str], most_rows: int) -> Iterator[tuple[Any, float]]:
        with self._open() as file:
            footer, names, done = file.metadata, set(fields), 0
            used = [at for at, path in enumerate(file.reader.column_paths) if path[0] in names]
            texts = [at for at in used if file.schema.column(at).physical_type == "BYTE_ARRAY"]
            with self._open(metadata=footer, read_dictionary=texts) as probe:
                for number in range(footer.num_row_groups):
                    if not footer.row_group(number).num_rows:
                        continue
                    rows = min(self._batch_rows(probe, number, used), most_rows)
                    for batch in file.reader.iter_batches(rows, [number], used, use_threads=False):
                        done += len(batch)
                        yield batch, min(done / max(footer.num_rows, 1), 1)
            if done != footer.num_rows:
                raise self.error(
                    f"is damaged: it should hold {footer.num_rows:,} rows, not {done:,}"
                )

    def _batch_rows(self, probe: Any, number: int, used: list[int]) -> int:
        group = probe.metadata.row_group(number)
        usual = worst = unpacked = 1
        for at in used:
            chunk = group.column(at)
            usual += max(8 * chunk.num_values, chunk.total_uncompressed_size)
            unpacked += max(4 * (chunk.num_values - group.num_rows), chunk.total_uncompressed_size)
            self._file.check_expansion(unpacked)
            worst += chunk.num_values * _longest_shared(probe, number, at, self.byte_count)
        per_row = min(2 * BATCH_BYTES / usual, _WORST_BATCH_BYTES / worst)
        self._file.check_expansion(worst // group.num_rows)
        return int(np.clip(per_row * group.num_rows, 1, 2**20))


def _longest_shared(probe: Any, number: int, column: int, file_size: int) -> int:
    """The most bytes of text that a value can take from other values, at no cost in the file."""
    chunk = probe.metadata.row_group(number).column(column)
    if chunk.physical_type == "FIXED_LEN_BYTE_ARRAY":
        return int(probe.schema.column(column).length)
    if chunk.physical_type != "BYTE_ARRAY":
        return 0
    if "DELTA_BYTE_ARRAY" in chunk.encodings:
        # Only the chunk's size bounds a shared prefix. A larger file may take a larger risk.
        return int(chunk.total_uncompressed_size // (1 + file_size // 2**17))
    if "DELTA_LENGTH_BYTE_ARRAY" in chunk.encodings or not chunk.num_values:
        return 0
    # The whole dictionary comes with the first row.
    values = next(probe.reader.iter_batches(1, [number], [column], use_threads=False))[0]
    values = getattr(values, "storage", values)
    while values.type.num_fields:
        values = values.values if hasattr(values, "values") else values.field(0)
    if not hasattr(values, "dictionary"):
        return 0
    return int(pc.max(pc.binary_length(values.dictionary)).as_py() or 0)
