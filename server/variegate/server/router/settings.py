"""How a router finds and reaches its shards. The flags have these names and defaults."""

from dataclasses import dataclass, replace
from pathlib import Path

from variegate.server.replication.settings import LogSettings


@dataclass(frozen=True, slots=True)
class RouteSettings:
    shard: tuple[str, ...] = ()
    replicas: int | None = None
    search_proxy: str | None = None
    shard_wait: float = 30.0
    log: LogSettings | None = None

    shard_token_file: Path | None = None
    shard_tls_ca: Path | None = None
    shard_tls_cert: Path | None = None
    shard_tls_key: Path | None = None
    shard_tls_name: str | None = None

    index: str | None = None
    """No flag: the shards say which names there are."""

    def of_index(self, name: str) -> "RouteSettings":
        return replace(self, index=name, log=self.log and self.log.of_index(name))
