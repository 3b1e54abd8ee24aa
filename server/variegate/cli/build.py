"""`variegate build`"""

from pathlib import Path
from typing import Any

import click

from variegate.cli.build_options import build_and_save, build_options


@click.command("build")
@click.argument("source", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The index's folder. An index already there is replaced once the new one is whole.",
)
@build_options
def command(source: tuple[Path, ...], out: Path, **flags: Any) -> None:
    """Build an index from files of vectors.

    SOURCE is one or more files, globs or folders of parts: Parquet, Arrow, Feather, CSV, TSV, JSON,
    JSON Lines, .npy, .npz, HDF5, .fbin, .u8bin, .i8bin, .fvecs, .bvecs or .ivecs. Any of them may
    be compressed.
    """
    build_and_save(source, out, **flags)
