"""The flags of any command that serves the API. Each is also a VARIEGATE_* variable."""

import functools
import math
import os
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from variegate.common.limits import MAX_K
from variegate.server.settings import Settings

_DEFAULTS = Settings()
_FILE = {"type": click.Path(exists=True, dir_okay=False, path_type=Path), "metavar": "FILE"}


def _refuse_nan(_: object, __: object, value: float) -> float:
    if math.isnan(value):  # It compares false with both ends, and so passes a range.
        raise click.BadParameter("nan is not a number")
    return value


def _whole(most: int, least: int = 1) -> dict[str, Any]:
    return {"type": click.IntRange(least, most), "metavar": "N"}


def _real(metavar: str, most: float, *, above_zero: bool = False) -> dict[str, Any]:
    kind = click.FloatRange(0, most, min_open=above_zero)
    return {"type": kind, "metavar": metavar, "callback": _refuse_nan}


def _option(name: str, text: str, **settings: Any) -> Callable[[Any], Any]:
    return click.option(
        "--" + name.replace("_", "-"),
        default=getattr(_DEFAULTS, name),
        show_default=True,
        envvar=f"VARIEGATE_{name.upper()}",
        help=text,
        **settings,
    )


_OPTIONS = (
    _option("listen", "Where to answer gRPC. Port 0 picks a free one.", metavar="HOST:PORT"),
    _option(
        "metrics_listen",
        "Where to serve /metrics, or `off`.",
        metavar="HOST:PORT",
        callback=lambda _, __, address: None if address in ("off", "") else address,
    ),
    _option("processes", "Serving processes, which share the port.", **_whole(256)),
    _option("workers", "Threads in each process.", **_whole(1024)),
    _option("recall_sample", "The share of queries checked for recall.", **_real("FRACTION", 1)),
    _option(
        "recall_cpu",
        "The most of a core that each process spends on those checks.",
        **_real("FRACTION", 1, above_zero=True),
    ),
    _option("allow_writes", "Turn on IndexService.", is_flag=True),
    _option("max_queue", "Calls of one kind that may wait for a worker.", **_whole(10**6, 0)),
    _option("max_k", "The largest k.", **_whole(MAX_K)),
    _option("max_list_size", "The largest list size.", **_whole(MAX_K)),
    _option("max_batch", "The most queries in a batch.", **_whole(MAX_K)),
    _option("max_exact", "Exact searches at once in each process.", **_whole(1024, 0)),
    _option("max_message_mib", "The largest request, in MiB.", **_whole(2047)),
    _option("tls_cert", "The server's certificate chain, as PEM.", **_FILE),
    _option("tls_key", "Its private key.", **_FILE),
    _option("tls_client_ca", "Require clients' certificates, signed by these.", **_FILE),
    _option("token_file", "Require a bearer token to search; one a line.", **_FILE),
    _option("write_token_file", "Require another for IndexService.", **_FILE),
    _option(
        "drain_delay",
        "After SIGTERM, how long to go on answering with health off.",
        **_real("SECONDS", 3600),
    ),
    _option("drain_timeout", "Then, how long open calls may take.", **_real("SECONDS", 3600)),
    _option(
        "log_level",
        "The least level to log.",
        type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    ),
)


def serve_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the flags, and pass `settings` in their place."""

    @functools.wraps(function)
    def command(**flags: Any) -> None:
        # gRPC reads this on import. Its chatter, such as each failed handshake, is not JSON.
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
        settings = Settings(**{field.name: flags.pop(field.name) for field in fields(Settings)})
        function(settings=settings, **flags)

    decorated: Callable[..., None] = command
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
