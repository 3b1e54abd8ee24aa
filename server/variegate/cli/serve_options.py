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
FILE = {"type": click.Path(exists=True, dir_okay=False, path_type=Path), "metavar": "FILE"}


def _refuse_nan(_: object, __: object, value: float) -> float:
    if math.isnan(value):  # It compares false with both ends, and so passes a range.
        raise click.BadParameter("nan is not a number")
    return value


def whole(most: int, least: int = 1) -> dict[str, Any]:
    return {"type": click.IntRange(least, most), "metavar": "N"}


def real(metavar: str, most: float, *, above_zero: bool = False) -> dict[str, Any]:
    kind = click.FloatRange(0, most, min_open=above_zero)
    return {"type": kind, "metavar": metavar, "callback": _refuse_nan}


def option(
    name: str, text: str, defaults: object = _DEFAULTS, **settings: Any
) -> Callable[[Any], Any]:
    """The flag for the field `name` of `defaults`."""
    return click.option(
        "--" + name.replace("_", "-"),
        default=getattr(defaults, name),
        show_default=True,
        envvar=f"VARIEGATE_{name.upper()}",
        help=text,
        **settings,
    )


_OPTIONS = (
    option("listen", "Where to answer gRPC. Port 0 picks a free one.", metavar="HOST:PORT"),
    option(
        "metrics_listen",
        "Where to serve /metrics, or `off`.",
        metavar="HOST:PORT",
        callback=lambda _, __, address: None if address in ("off", "") else address,
    ),
    option("processes", "Serving processes, which share the port.", **whole(256)),
    option("workers", "Search threads in each process.", **whole(1024)),
    option("recall_sample", "The share of queries checked for recall.", **real("FRACTION", 1)),
    option(
        "recall_cpu",
        "The most of a core that each process spends on those checks.",
        **real("FRACTION", 1, above_zero=True),
    ),
    option("allow_writes", "Turn on IndexService.", is_flag=True),
    option("max_queue", "Calls of one kind that may wait for a worker.", **whole(10**6, 0)),
    option("max_k", "The largest k.", **whole(MAX_K)),
    option("max_list_size", "The largest list size.", **whole(MAX_K)),
    option("max_batch", "The most queries in a batch.", **whole(MAX_K)),
    option("max_exact", "Exact searches at once in each process.", **whole(1024, 0)),
    option("max_message_mib", "The largest request, in MiB.", **whole(2047)),
    option(
        "max_connection_age",
        "When callers are told to connect again, and so find new servers; 0 is never.",
        **real("SECONDS", 86_400),
    ),
    option("tls_cert", "The server's certificate chain, as PEM.", **FILE),
    option("tls_key", "Its private key.", **FILE),
    option("tls_client_ca", "Require clients' certificates, signed by these.", **FILE),
    option("token_file", "Require a bearer token to search; one a line.", **FILE),
    option("write_token_file", "Require another for IndexService.", **FILE),
    option(
        "drain_delay",
        "After SIGTERM, how long to go on answering with health off.",
        **real("SECONDS", 3600),
    ),
    option("drain_timeout", "Then, how long open calls may take.", **real("SECONDS", 3600)),
    option("slow_call", "Log calls that take longer; 0 logs none.", **real("SECONDS", 86_400)),
    option(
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
        names = [field.name for field in fields(Settings) if field.name in flags]
        settings = Settings(**{name: flags.pop(name) for name in names})
        function(settings=settings, **flags)

    decorated: Callable[..., None] = command
    for add_option in reversed(_OPTIONS):
        decorated = add_option(decorated)
    return decorated
