"""What an operator may set. The command line's flags have these names and defaults."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Settings:
    listen: str = "127.0.0.1:50051"
    metrics_listen: str | None = "127.0.0.1:9464"
    processes: int = 1
    workers: int = 48
    write_threads: int = 2
    """No flag: a router on a log needs more, as writes wait in them to be sent together."""
    recall_sample: float = 0.01
    recall_cpu: float = 0.05
    recall_correction: bool = False
    """`variegate serve` turns it on. A router leaves it to its shards, or the two would add."""
    allow_writes: bool = False

    max_queue: int = 256
    max_k: int = 10_000
    max_list_size: int = 100_000
    max_batch: int = 1024
    max_exact: int = 4
    max_message_mib: int = 32
    max_connection_age: float = 300.0

    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    token_file: Path | None = None
    write_token_file: Path | None = None

    drain_delay: float = 0.0
    drain_timeout: float = 20.0
    slow_call: float = 0.25
    log_level: str = "info"
