"""Peak memory and time to read each format, and to build from it, at 1x and 10x the rows.

scripts/benchmark formats [--rows 20000] [--dimension 128] [--format parquet]... [--build]

Every run is a fresh process. Memory is read from /proc, so this needs Linux.
"""

import json
import multiprocessing
import os
import struct
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from benchmarks.harness.memory import watched
from variegate import readers

FORMATS = ("fbin", "fvecs", "npz", "parquet", "feather", "csv", "wide.csv", "jsonl")
SELLER_COUNT = 1000


def write_source(path: Path, rows: int, dimension: int) -> dict[str, str | None]:
    """Returns where the sellers are, as `--color` would say it."""
    chance = np.random.default_rng(0)
    vectors = chance.standard_normal((rows, dimension), np.float32)
    sellers = np.char.add("seller ", chance.integers(SELLER_COUNT, size=rows).astype(str))
    lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), dimension)
    match path.name.removeprefix("source."):
        case "fbin":
            path.write_bytes(struct.pack("<II", rows, dimension) + vectors.tobytes())
        case "fvecs":
            np.insert(vectors.view(np.int32), 0, dimension, axis=1).tofile(path)
        case "npz":
            np.savez(path, seller=sellers, embedding=vectors)
        case "parquet":
            pyarrow.parquet.write_table(pa.table({"seller": sellers, "embedding": lists}), path)
        case "feather":
            table = pa.table({"seller": sellers, "embedding": lists})
            with pa.ipc.new_file(str(path), table.schema) as writer:
                writer.write_table(table, max_chunksize=2**16)  # As pandas does.
        case "csv":
            cells = pc.binary_join(lists.cast(pa.list_(pa.string())), ", ")
            pyarrow.csv.write_csv(pa.table({"seller": sellers, "embedding": cells}), path)
        case "wide.csv":
            columns = {f"d{place}": column for place, column in enumerate(vectors.T)}
            pyarrow.csv.write_csv(pa.table({"seller": sellers, **columns}), path)
        case "jsonl":
            with path.open("w") as file:
                for seller, vector in zip(sellers, vectors.astype(float).round(7), strict=True):
                    print(json.dumps({"seller": seller, "embedding": vector.tolist()}), file=file)
    if path.suffix not in (".fbin", ".fvecs"):
        return {"seller": None}
    path.with_name("sellers.txt").write_text("\n".join(sellers))
    return {"seller": str(path.with_name("sellers.txt"))}


def run(path: Path, colors: dict[str, str | None], build: bool) -> tuple[float, float, float]:
    """Seconds, and the peaks of all resident memory and of the part that no file backs."""
    pa.array([""])  # Arrow finishes loading on first use, which is no part of reading.
    with watched(os.getpid()) as peaks:
        started = time.perf_counter()
        items = readers.read_items(readers.Request(path, colors=colors, scratch=path.parent))
        if build:
            from variegate.core import Index

            Index.build(items.vectors, colors=items.colors).save(path.with_name("index"))
        seconds = time.perf_counter() - started
    return seconds, peaks["resident"] / 1e6, peaks["private"] / 1e6


def measure(name: str, rows: int, dimension: int, build: bool) -> tuple[float, float, float]:
    fresh = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, fresh) as process:
        path = Path(folder, f"source.{name}")
        return process.submit(run, path, write_source(path, rows, dimension), build).result()


@click.command(help=__doc__)
@click.option("--rows", default=20_000, help="The smaller size.")
@click.option("--dimension", default=128)
@click.option("--format", "formats", multiple=True, default=FORMATS, type=click.Choice(FORMATS))
@click.option("--build", is_flag=True, help="Also build and save the index.")
def main(rows: int, dimension: int, formats: tuple[str, ...], build: bool) -> None:
    size = rows * dimension * 4 / 1e6
    print(f"{rows:,} and {10 * rows:,} rows of {dimension}: {size:,.0f} and {10 * size:,.0f} MB\n")
    print("| Format | Seconds | Ratio | Resident MB | Growth | Not file-backed MB | Growth |")
    print("| --- " * 7 + "|")
    if build:
        measure("fbin", rows, dimension, build)  # Compiles the kernels, if they are not cached.
    for name in formats:
        small, large = (measure(name, count, dimension, build) for count in (rows, 10 * rows))
        cells = [name, f"{small[0]:.2f}, {large[0]:.2f}", f"{large[0] / small[0]:.1f}"]
        for before, after in zip(small[1:], large[1:], strict=True):
            cells += [f"{before:,.0f}, {after:,.0f}", f"{(after - before) / (9 * size):.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    print("\nGrowth is the added peak memory for each added byte of vectors.")
