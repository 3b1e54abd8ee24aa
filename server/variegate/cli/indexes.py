"""`variegate indexes`"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from variegate.cli.create import schema_options
from variegate.cli.target import target_options
from variegate.cli.terminal import printable
from variegate.common.errors import quoted


class _Folder:
    """A client's methods, on the folder itself. Its servers follow at once."""

    def __init__(self, path: str) -> None:
        from variegate.server.backends.index_folders import IndexFolders
        from variegate.server.backends.local import FolderBackend

        self._folders = IndexFolders(Path(path), functools.partial(FolderBackend, writable=False))
        self.drop_index = self._folders.drop

    def list_indexes(self) -> list[str]:
        return list(self._folders.listing().indexes)

    def list_aliases(self) -> dict[str, str]:
        return dict(self._folders.listing().aliases)

    def create_index(self, name: str, **options: Any) -> None:
        from variegate.wire.requests import create_index_request

        self._folders.create(create_index_request(name, options))

    def set_alias(self, alias: str, name: str | None) -> None:
        self._folders.set_alias(alias, name or "")


@contextmanager
def _open(path: str) -> Iterator[_Folder]:
    yield _Folder(path)


def _target(function: Callable[..., None]) -> Callable[..., None]:
    return target_options(function, _open, is_index=False)


@click.group("indexes")
def command() -> None:
    """List, create, drop and alias the indexes of `serve --indexes`."""


@command.command("list")
@_target
def list_indexes(searcher: Any) -> None:
    """Print each index's name on a line, followed by its aliases."""
    aliases = sorted(searcher.list_aliases().items())
    for name in searcher.list_indexes():
        words = [name, *(alias for alias, target in aliases if target == name)]
        click.echo(" ".join(map(printable, words)))


@command.command()
@_target
@click.argument("name")
@schema_options
def create(searcher: Any, name: str, **options: Any) -> None:
    """Make an empty index."""
    searcher.create_index(name, **options)
    click.echo(f"Created {quoted(name)}.")


@command.command()
@_target
@click.argument("name")
def drop(searcher: Any, name: str) -> None:
    """Remove an index and its files, for good."""
    searcher.drop_index(name)
    click.echo(f"Dropped {quoted(name)}.")


@command.command()
@_target
@click.argument("alias")
@click.argument("name", required=False)
@click.option("--remove", is_flag=True, help="Remove ALIAS, in place of giving NAME.")
def alias(searcher: Any, alias: str, name: str | None, remove: bool) -> None:
    """Make ALIAS lead to the index NAME."""
    if bool(name) == remove:
        raise click.UsageError("give either NAME or --remove")
    searcher.set_alias(alias, name or None)
    click.echo(f"Removed {quoted(alias)}." if remove else f"{quoted(alias)} is {quoted(name)}.")
