"""TLS and bearer tokens."""

import hashlib
import ssl
from collections.abc import Mapping
from pathlib import Path

import grpc

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.server.settings import Settings

_MAX_TOKEN_FILE_BYTES = 65_536


class Tokens:
    """Looks tokens up by digest, so that the time it takes tells nothing of any token."""

    def __init__(self, settings: Settings) -> None:
        if settings.allow_writes and settings.token_file and not settings.write_token_file:
            raise InvalidArgumentError(
                "--allow-writes with --token-file needs --write-token-file too, "
                "or anyone could write"
            )
        self._settings = settings
        self.reload()

    def reload(self) -> None:
        """Read the files again. If either is refused, the old tokens stay."""
        readers = _read_digests("--token-file", self._settings.token_file)
        writers = _read_digests("--write-token-file", self._settings.write_token_file)
        if set(readers) & set(writers):
            raise InvalidArgumentError("--token-file and --write-token-file must share no token")
        self._digests = frozenset(readers), frozenset(writers)

    @property
    def has_writers(self) -> bool:
        return bool(self._digests[1])

    def denial(self, headers: Mapping[str, str | bytes], writes: bool) -> grpc.StatusCode | None:
        """Why the call may not go on, if it may not. A write token may also search."""
        readers, writers = self._digests
        if not (writers if writes else readers):
            return None
        scheme, _, token = str(headers.get("authorization", "")).partition(" ")
        if scheme.lower() == "bearer":
            digest = _digest(token.strip())
            if digest in readers:
                return grpc.StatusCode.PERMISSION_DENIED if writes else None
            if digest in writers:
                return None
        return grpc.StatusCode.UNAUTHENTICATED


def _digest(token: str) -> bytes:
    return hashlib.blake2b(token.encode(errors="replace")).digest()


def _read_digests(flag: str, path: Path | None) -> list[bytes]:
    return [] if path is None else list(map(_digest, read_tokens(flag, path)))


def read_tokens(flag: str, path: Path) -> list[str]:
    """At least one. Blank lines, and those that begin with `#`, hold none."""
    place = f"{flag} {quoted(str(path))}"
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_TOKEN_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidArgumentError(f"cannot read {place}: {error.strerror}") from error
    if len(data) > _MAX_TOKEN_FILE_BYTES:
        raise InvalidArgumentError(f"{place} must be at most {_MAX_TOKEN_FILE_BYTES} bytes")
    lines = [line.strip() for line in data.decode("utf-8-sig", "replace").splitlines()]
    lines = ["" if line.startswith("#") else line for line in lines]
    for number, line in enumerate(lines, start=1):
        if not (line.isascii() and line.isprintable()):
            raise InvalidArgumentError(f"line {number} of {place} must be printable ASCII text")
    if not any(lines):
        raise InvalidArgumentError(f"{place} holds no token: put one on each line")
    return list(filter(None, lines))


def server_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    """None for plain connections."""
    cert, key, client_ca = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if cert is None and key is None and client_ca is None:
        return None
    if cert is None or key is None:
        raise InvalidArgumentError("TLS needs both --tls-cert and --tls-key")
    # gRPC would report a bad file only as a failure to bind.
    trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        trial.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InvalidArgumentError(
            "--tls-cert and --tls-key must be PEM files of a certificate and its unencrypted key, "
            f"got {quoted(str(cert))} and {quoted(str(key))}: {error}"
        ) from error
    try:
        if client_ca is not None:
            trial.load_verify_locations(client_ca)
    except OSError as error:
        raise InvalidArgumentError(
            f"--tls-client-ca must be a PEM file of certificates, got {quoted(str(client_ca))}: "
            f"{error}"
        ) from error
    return grpc.ssl_server_credentials(
        [(key.read_bytes(), cert.read_bytes())],
        root_certificates=None if client_ca is None else client_ca.read_bytes(),
        require_client_auth=client_ca is not None,
    )
