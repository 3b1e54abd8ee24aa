"""The flags that `serve` and `route` share for NATS. Each is also a VARIEGATE_* variable."""

import functools
from collections.abc import Callable
from typing import Any

import click

from variegate.cli.serve_options import FILE, real, whole
from variegate.common.errors import InvalidArgumentError
from variegate.server.replication.settings import LogSettings

Command = Callable[..., None]

_SHARED: dict[str, tuple[str, dict[str, Any]]] = {
    "credentials": ("A .creds file, or one line: USER:PASSWORD, a token or an NKey seed.", FILE),
    "tls_ca": ("Reach NATS by TLS, trusting these certificates.", FILE),
    "tls_cert": ("A certificate for mutual TLS with NATS.", FILE),
    "tls_key": ("Its private key.", FILE),
}
_OF_REPLICAS: dict[str, tuple[str, dict[str, Any]]] = {
    "part": ("Which part to fetch from the log, if DIR holds no index.", whole(2**31 - 1, 0)),
    "trim_mib": (
        "Save a snapshot and trim the stream each time it has taken this much.  "
        "[default: half the index, and at least 16]",
        real("MIB", 2**30, above_zero=True) | {"callback": None},
    ),
    "store_mib": (
        "The most that this part may keep on each NATS node. Give a cluster six times the part's "
        "size.  [default: no limit but NATS's]",
        real("MIB", 2**30, above_zero=True) | {"callback": None},
    ),
    "max_staleness": (
        "Refuse searches when out of step with the log for this long, even if NATS is down.  "
        "[default: serve on while NATS is out of reach]",
        {"type": click.FloatRange(2), "metavar": "SECONDS"},
    ),
}


def log_options(*, replica: bool) -> Callable[[Command], Command]:
    """Add the flags, and pass `log`, a LogSettings or None, in their place."""
    options = _SHARED | _OF_REPLICAS if replica else _SHARED
    purpose = "Follow this part's stream of writes" if replica else "Send writes through streams"

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def command(log: str | None, **flags: Any) -> None:
            given = {name: flags.pop(f"log_{name}") for name in options}
            function(log=_settings(log, given), **flags)

        decorated: Command = command
        for name, (text, kind) in reversed(options.items()):
            decorated = _option(f"log_{name}", text, **kind)(decorated)
        text = f"{purpose} in NATS JetStream: nats://HOST:PORT/NAME, with commas between servers."
        return _option("log", text, metavar="URL")(decorated)

    return decorate


def _option(name: str, text: str, **kind: Any) -> Callable[[Command], Command]:
    flag = "--" + name.replace("_", "-")
    return click.option(flag, envvar=f"VARIEGATE_{name.upper()}", help=text, **kind)


def _settings(url: str | None, given: dict[str, Any]) -> LogSettings | None:
    for name, value in given.items():
        flag = f"--log-{name.replace('_', '-')}"
        if value is not None and url is None:
            raise click.UsageError(f"{flag} needs --log")
        if value != value:
            raise click.UsageError(f"{flag}: nan is not a number")
    try:
        return None if url is None else LogSettings.of(url, **given)
    except InvalidArgumentError as error:
        raise click.UsageError(str(error)) from None
