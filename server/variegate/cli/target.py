"""The DIR|HOST:PORT argument: an index folder, or a running server."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

from variegate.cli.progress import progress_bars
from variegate.cli.terminal import waiting
from variegate.common.errors import InvalidArgumentError, quoted

if TYPE_CHECKING:
    from variegate.client import Client
    from variegate.core import Index
    from variegate.core.durable import DurableIndex

Searcher: TypeAlias = "Index | Client"

MAX_TOKEN_BYTES = 8192

_ADDRESS = re.compile(r"[^./].*:[0-9]+")
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_SERVER_FLAGS = {
    "token_file": click.option("--token-file", type=_FILE, help="Send the bearer token in it."),
    "tls": click.option("--tls", is_flag=True, help="Use TLS, trusting the public authorities."),
    "tls_ca": click.option("--tls-ca", type=_FILE, help="Use TLS, trusting these certificates."),
    "tls_cert": click.option("--tls-cert", type=_FILE, help="Your certificate, for mutual TLS."),
    "tls_key": click.option("--tls-key", type=_FILE, help="Its private key."),
    "timeout": click.option("--timeout", type=float, help="Seconds to wait for each call."),
}
_INDEX_FLAGS = {
    "index": click.option("--index", metavar="NAME", help="Which of the server's indexes."),
    "model": click.option("--model", metavar="LABEL", help="Refuse an index of another model."),
}


def _load(path: str) -> AbstractContextManager["Index"]:
    from variegate.core import Index

    with progress_bars() as progress:
        return nullcontext(Index.load(path, progress=progress))


class _Folder:
    """Takes writes through its log, so that a server of the same folder has them too."""

    def __init__(self, durable: "DurableIndex") -> None:
        self._durable = durable

    def __getattr__(self, name: str) -> Any:
        return getattr(
            self._durable if hasattr(self._durable, name) else self._durable.current(), name
        )


@contextmanager
def _open_for_writes(path: str) -> Iterator[_Folder]:
    from variegate.core.durable import DurableIndex

    with progress_bars() as progress:
        durable = DurableIndex(path, writable=True, auto_compact=False, progress=progress)
    with durable:
        yield _Folder(durable)
        with waiting("Compacting"):
            durable.current().settle()  # Or every later load would have to.
            durable.compact_if_due()


def writable_target(function: Callable[..., None]) -> Callable[..., None]:
    """As `target_options`, for a command that writes."""
    return target_options(function, _open_for_writes)


def target_options(
    function: Callable[..., None],
    open_folder: Callable[[str], AbstractContextManager[Any]] = _load,
    *,
    is_index: bool = True,
) -> Callable[..., None]:
    """Add the argument and the connection's flags, and pass the open `searcher` in their place."""
    server_flags = _SERVER_FLAGS | _INDEX_FLAGS if is_index else _SERVER_FLAGS

    @functools.wraps(function)
    def command(target: str, **flags: Any) -> None:
        connection = {name: flags.pop(name) for name in server_flags}
        given = {name: v for name, v in connection.items() if v is not None and v is not False}
        if _ADDRESS.fullmatch(target) and not Path(target).is_dir():
            with _connect(target, **given) as client:
                function(searcher=client, **flags)
            return
        if not Path(target).exists():
            raise InvalidArgumentError(f"{quoted(target)} is neither a folder nor HOST:PORT")
        if flags.get("settings", {}).get("allow_partial"):
            given["allow_partial"] = True
        if given:
            flag = "--" + next(iter(given)).replace("_", "-")
            raise click.UsageError(f"{flag} needs HOST:PORT, and {quoted(target)} is a folder")
        with open_folder(target) as index:
            function(searcher=index, **flags)

    decorated: Callable[..., None] = command
    for flag in reversed(server_flags.values()):
        decorated = flag(decorated)
    return click.argument("target", metavar="DIR|HOST:PORT")(decorated)


def _connect(address: str, token_file: Path | None = None, **options: Any) -> "Client":
    from variegate.client import Client

    return Client(address, token=_token(token_file) if token_file else None, **options)


def _token(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(MAX_TOKEN_BYTES + 1)
    if len(content) > MAX_TOKEN_BYTES:
        raise InvalidArgumentError(
            f"--token-file {quoted(str(path))} is longer than {MAX_TOKEN_BYTES} bytes"
        )
    lines = content.decode("utf-8-sig", errors="replace").splitlines()
    return "\n".join(line for line in lines if not line.lstrip().startswith("#"))
