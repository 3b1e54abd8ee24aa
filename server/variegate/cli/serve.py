"""`variegate serve`"""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from variegate.cli.build_options import build_and_save, build_options
from variegate.cli.log_options import log_options
from variegate.cli.serve_options import serve_options
from variegate.server.replication.settings import LogSettings
from variegate.server.settings import Settings

if TYPE_CHECKING:
    from variegate.server.backends.directory import Directory
    from variegate.server.backends.protocol import Backend

_logger = logging.getLogger(__name__)


@click.command("serve")
@click.argument(
    "folder",
    metavar="[DIR]",
    required=False,
    type=click.Path(path_type=Path),
    envvar="VARIEGATE_INDEX",
)
@click.option(
    "--indexes",
    type=click.Path(path_type=Path),
    metavar="DIR",
    envvar="VARIEGATE_INDEXES",
    help="Serve each index folder in this one, under its name.",
)
@serve_options
@log_options(replica=True)
@click.option(
    "--recall-correction/--no-recall-correction",
    default=True,
    show_default=True,
    envvar="VARIEGATE_RECALL_CORRECTION",
    help="Adjust the effort when live recall is below what callers ask for, or well above it.",
)
@click.option(
    "--build-from",
    type=click.Path(path_type=Path),
    metavar="SOURCE",
    envvar="VARIEGATE_BUILD_FROM",
    help="If DIR holds no index yet, build one from SOURCE, with the flags below.",
)
@build_options
def command(
    folder: Path | None,
    indexes: Path | None,
    settings: Settings,
    log: LogSettings | None,
    build_from: Path | None,
    **build_flags: Any,
) -> None:
    """Serve the index in DIR over gRPC, or several with --indexes.

    Each flag is also a variable: --max-k is VARIEGATE_MAX_K, and DIR is VARIEGATE_INDEX.
    SIGHUP reloads the index and the tokens. SIGTERM drains and exits.
    """
    if build_from is None:
        _refuse_build_flags(build_flags)
    from variegate.server.backends.local import FolderBackend
    from variegate.server.host.lifecycle import serve

    if indexes is not None:
        # The image sets VARIEGATE_INDEX, so only a DIR that was typed is a mistake.
        source = click.get_current_context().get_parameter_source("folder")
        if build_from or (folder and source is ParameterSource.COMMANDLINE):
            raise click.UsageError("--indexes goes with neither DIR nor --build-from")
        return serve(settings, partial(_open_indexes, indexes, log, settings.allow_writes))
    if folder is None:
        raise click.UsageError("Missing argument 'DIR'.")
    serve(
        settings,
        partial(_follow, folder, log)
        if log
        else partial(FolderBackend, folder, writable=settings.allow_writes),
        partial(_build_if_missing, build_from, folder, build_flags) if build_from else None,
    )


def _follow(folder: Path, log: LogSettings) -> "Backend":
    # Imported only in a serving process: a supervisor needs neither Numba nor NATS.
    from variegate.server.replication.backend import ReplicaBackend

    return ReplicaBackend(folder, log)


def _open_indexes(path: Path, log: LogSettings | None, writable: bool) -> "Directory":
    from variegate.server.backends.index_folders import IndexFolders, empty_index
    from variegate.server.backends.local import FolderBackend, MemoryBackend

    def open_folder(folder: Path) -> "Backend":
        if log is None:
            return FolderBackend(folder, writable=writable)
        return _follow(folder, log.of_index(folder.name))

    folders = IndexFolders(path, open_folder, follows_log=log is not None)
    MemoryBackend(empty_index(1))  # Compiles the kernels, or the first index's callers would wait.
    return folders


def _refuse_build_flags(build_flags: dict[str, Any]) -> None:
    context = click.get_current_context()
    for parameter in context.command.params:
        name = parameter.name or ""
        if (
            name in build_flags
            and context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        ):
            raise click.UsageError(f"{parameter.opts[0]} needs --build-from")


def _build_if_missing(source: Path, folder: Path, build_flags: dict[str, Any]) -> None:
    """A restart must neither wait for another build nor drop the writes since the first."""
    from variegate.core.storage.folder import MANIFEST

    if (folder / MANIFEST).exists():
        _logger.warning(
            "the folder already holds an index, so --build-from is not read: "
            "to replace the index, run `variegate build`"
        )
    else:
        build_and_save(source, folder, **build_flags)
