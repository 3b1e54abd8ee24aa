"""Addresses to listen on."""

import errno
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from variegate.common.errors import InvalidArgumentError, VariegateError, quoted


def split_address(flag: str, address: str) -> tuple[str, int]:
    """The host, without an IPv6 address's brackets, and the port. No host means every one."""
    host, colon, port = address.rpartition(":")
    if not (colon and port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InvalidArgumentError(
            f"{flag} must be HOST:PORT with a port from 0 to 65535, got {quoted(address)}"
        )
    return host.strip("[]") or "0.0.0.0", int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def cannot_listen(flag: str, address: str, cause: object) -> VariegateError:
    reason = cause.strerror if isinstance(cause, OSError) else cause
    return VariegateError(f"cannot listen on {quoted(address)} ({flag}): {reason}")


@contextmanager
def reserved_port(flag: str, address: str) -> Iterator[str]:
    """Refuse a busy port, or else hold it for our processes. Gives the address, with 0 resolved.

    Processes share a port through SO_REUSEPORT, with which gRPC would just as silently share
    it with another server. A bind without that option tells. These sockets never listen.
    """
    host, port = split_address(flag, address)
    with ExitStack() as holders:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            places = dict.fromkeys((family, place) for family, _, _, _, place in found)
            missing = []
            for family, place in places:
                try:
                    holder = holders.enter_context(socket.socket(family))
                    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    holder.bind((place[0], port, *place[2:]))
                except OSError as error:
                    # `localhost` may name an IPv6 address on a machine that has none.
                    missing.append(error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT))
                    if not missing[-1] or len(missing) == len(places):
                        raise
                else:
                    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
                    port = holder.getsockname()[1]
        except (OSError, UnicodeError) as error:
            raise cannot_listen(flag, address, error) from error
        yield join_address(host, port)
