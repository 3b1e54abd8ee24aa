"""`http_proxy` is for other machines."""

import os
import socket
import subprocess
import sys

import pytest

from variegate.wire.connection import channel_options


@pytest.mark.parametrize(
    ("address", "is_proxied"),
    [
        *[(f"{host}:1", False) for host in ("localhost", "LocalHost.", "ads.localhost", "0.0.0.0")],
        *[(f"{host}:1", False) for host in ("127.8.0.1", "[::1]", "[::]", "[::ffff:127.0.0.1]")],
        *[(target, False) for target in ("localhost", "::1", "dns:///localhost:1", "unix:/a")],
        ("ipv4:127.0.0.1:1,127.0.0.2:1", False),
        *[(f"{host}:1", True) for host in ("localhost.example", "notlocalhost", "192.0.2.1")],
        *[(f"{host}:1", True) for host in ("127.0.0.1.example", "[2001:db8::1]", "dns")],
        ("dns://127.0.0.1/ads.example:1", True),
        ("ipv4:127.0.0.1:1,192.0.2.1:1", True),
    ],
)
def test_which_addresses_may_take_the_proxy(address, is_proxied):
    assert dict(channel_options(address))["grpc.enable_http_proxy"] == is_proxied


def test_a_local_server_is_reached_while_the_proxy_is_dead(address):
    program = f"""
import asyncio, grpc
from variegate.cli.main import main
from variegate.client import AsyncClient

try:
    grpc.insecure_channel("{address}").unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=60)
except grpc.RpcError as error:
    print(error.code().name)
main(["health", "{address}", "--timeout", "60"], standalone_mode=False)
print(asyncio.run(AsyncClient("{address.replace("127.0.0.1", "localhost")}").is_serving()))
"""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        environment = {n: v for n, v in os.environ.items() if not n.lower().endswith("_proxy")}
        environment["http_proxy"] = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        done = subprocess.run(
            [sys.executable, "-c", program], env=environment, capture_output=True, text=True
        )
    assert done.stdout.split() == ["UNAVAILABLE", "SERVING", "True"], done.stderr
