"""`variegate build`"""

from pathlib import Path
from typing import Any

import click

from variegate.cli.build_options import build_and_save, build_options


@click.command("build")
@click.argument("source", type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The index's folder. An index already there is replaced once the new one is whole.",
)
@build_options
def command(source: Path, out: Path, **flags: Any) -> None:
    """Build an index from a file of vectors.

    SOURCE is Parquet (a file or a folder), CSV, TSV, JSON or JSON Lines (also gzipped), .npy, .npz,
    HDF5, .fbin, .u8bin, .i8bin, .fvecs, .bvecs or .ivecs.
    """
    build_and_save(source, out, **flags)
