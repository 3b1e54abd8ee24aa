"""The seam between a server of named indexes and where they are: in a folder, or on shards."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, runtime_checkable

from variegate.common.errors import InvalidArgumentError, VariegateError, quoted
from variegate.server.backends.local import IndexReader
from variegate.server.backends.protocol import Backend
from variegate.v1.index_pb2 import CreateIndexRequest

MAX_INDEXES, MAX_ALIASES = 128, 1024


class Listing(NamedTuple):
    indexes: Mapping[str, str]
    """By name, a token that differs once the index has been dropped and created again."""
    aliases: Mapping[str, str]


@runtime_checkable
class Directory(Protocol):
    """Called from many threads at once."""

    is_local: bool

    def has_changed(self) -> bool:
        """Since the last `listing`, as far as it can tell. It is asked at every call."""

    def listing(self) -> Listing:
        """It must be quick."""

    def open(self, name: str) -> Backend:
        """It may take long. The caller closes the backend."""

    def create(self, request: CreateIndexRequest) -> None: ...

    def drop(self, name: str) -> None: ...

    def set_alias(self, alias: str, name: str, deadline: float) -> None:
        """An empty `name` removes it."""

    def refresh(self) -> None:
        """For SIGHUP and Reload."""

    def close(self) -> None: ...


def is_local(backend: Backend | Directory) -> bool:
    """Whether its searches run in this process."""
    return backend.is_local if isinstance(backend, Directory) else isinstance(backend, IndexReader)


def no_such_index(name: str) -> InvalidArgumentError:
    return InvalidArgumentError(f"there is no index named {quoted(name)}")


def left_to_operator(server: str) -> VariegateError:
    return VariegateError(
        f"{server} neither creates nor drops an index: add or remove its folder on each server"
    )
