"""`variegate health`"""

from pathlib import Path
from typing import Any

import click

from variegate.server.settings import Settings

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_LOOPBACK = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "localhost"}


@click.command("health", context_settings={"auto_envvar_prefix": "VARIEGATE_HEALTH"})
@click.argument(
    "address", metavar="[HOST:PORT]", envvar="VARIEGATE_LISTEN", default=Settings().listen
)
@click.option("--timeout", type=float, default=3.0, show_default=True, help="Seconds to wait.")
@click.option("--tls", is_flag=True, help="Use TLS, trusting the public authorities.")
@click.option("--tls-ca", type=_FILE, help="Use TLS, trusting these certificates.")
@click.option("--tls-cert", type=_FILE, help="Your certificate, for mutual TLS.")
@click.option("--tls-key", type=_FILE, help="Its private key.")
def command(address: str, **connection: Any) -> None:
    """Exit 0 if the server is ready, and 1 if not.

    HOST:PORT defaults to where `serve` would listen. Each flag is also a variable:
    --tls-ca is VARIEGATE_HEALTH_TLS_CA.
    """
    from variegate.client import Client

    host, colon, port = address.rpartition(":")
    if colon:
        address = f"{_LOOPBACK.get(host, host)}:{port}"
    with Client(address, **connection) as client:
        if not client.is_serving():
            raise click.ClickException(
                f"{address} is not serving: it is stopping, or behind its log"
            )
    click.echo("SERVING")
