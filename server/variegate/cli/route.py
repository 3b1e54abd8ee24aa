"""`variegate route`"""

from dataclasses import replace
from functools import partial
from typing import Any

import click

from variegate.cli.log_options import log_options
from variegate.cli.serve_options import FILE, option, real, serve_options, whole
from variegate.common.errors import quoted
from variegate.server.router.settings import RouteSettings
from variegate.server.settings import Settings

_option = partial(option, defaults=RouteSettings())
_WRITES_AT_ONCE = 32
"""With a log. Their threads only wait, and the writes that wait together are committed together."""


def _address(_: object, __: object, address: str | None) -> str | None:
    if address is not None:
        host, _, port = address.rpartition(":")
        is_host = host.isprintable() and host.strip("[]") and "/" not in host
        is_port = port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 2**16
        if not (is_host and is_port):
            raise click.BadParameter(
                f"{quoted(address)} must be HOST:PORT, with a port from 1 to 65535"
            )
    return address


def _addresses(_: object, __: object, given: tuple[str, ...]) -> tuple[str, ...]:
    addresses = tuple(",".join(given).replace(",", " ").split())
    if not addresses:
        raise click.UsageError("give each shard's server as --shard HOST:PORT")
    for address in addresses:
        _address(_, __, address)
    return addresses


@click.command("route")
@_option(
    "shard",
    "A server of one part. Repeat it or use commas, in any order; a name stands for all its "
    "addresses.",
    metavar="HOST:PORT",
    multiple=True,
    callback=_addresses,
)
@_option(
    "replicas",
    "With no --log, refuse a write while a part has fewer replicas.  [default: the most seen]",
    **whole(1024),
)
@_option(
    "search_proxy",
    "Send searches through this Envoy. Writes never go through it.",
    metavar="HOST:PORT",
    callback=_address,
)
@_option(
    "shard_wait",
    "How long to wait at the start for a server of each part.",
    **real("SECONDS", 86_400),
)
@_option("shard_token_file", "Its first line is the token sent to shards.", **FILE)
@_option("shard_tls_ca", "Reach shards by TLS, trusting these certificates.", **FILE)
@_option("shard_tls_cert", "The router's certificate, for mutual TLS with shards.", **FILE)
@_option("shard_tls_key", "Its private key.", **FILE)
@_option(
    "shard_tls_name", "The name on the shards' certificates, if not their host.", metavar="NAME"
)
@log_options(replica=False)
@serve_options
def command(settings: Settings, **flags: Any) -> None:
    """Serve the parts of a sharded index as one.

    Each flag is also a variable: --shard is VARIEGATE_SHARD.
    SIGHUP reloads the tokens. SIGTERM drains and exits.
    """
    from variegate.server.host.lifecycle import serve
    from variegate.server.router.directory import open_router

    if flags["log"] is not None:
        settings = replace(settings, write_threads=_WRITES_AT_ONCE)
    serve(
        settings,
        partial(
            open_router,
            RouteSettings(**flags),
            writable=settings.allow_writes,
            max_k=settings.max_k,
        ),
    )
