"""Where the log is, and how to be let in. No message here quotes the URL: it may hold a secret."""

import re
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from variegate.common.errors import InvalidArgumentError, quoted

_NAME = re.compile(r"[A-Za-z0-9_-]{1,100}")
_SEED = re.compile(r"SU[A-Z2-7]{56}")
_MAX_CREDENTIALS_BYTES = 65_536
_FORM = "--log must be nats://HOST:PORT/NAME, with commas between several servers"


@dataclass(frozen=True, slots=True)
class LogSettings:
    """The flags have these names, after `--log-`."""

    servers: tuple[str, ...]
    name: str
    login: tuple[str, ...] = field(default=(), repr=False)
    """From the URL: a token, or a user and a password."""
    credentials: Path | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    part: int | None = None
    trim_mib: float | None = None
    store_mib: float | None = None
    max_staleness: float | None = None

    @classmethod
    def of(cls, url: str, **flags: Any) -> "LogSettings":
        servers, names, logins, scheme = [], set(), set(), "nats"
        for entry in map(str.strip, url.split(",")):
            try:
                parts = urlsplit(entry if "://" in entry else f"{scheme}://{entry}")
                scheme, host, port = parts.scheme, parts.hostname, parts.port
            except ValueError:
                raise InvalidArgumentError(f"{_FORM}: a host or a port is not valid") from None
            if scheme not in ("nats", "tls") or not host or parts.query or parts.fragment:
                raise InvalidArgumentError(f"{_FORM}; tls:// may stand for nats://")
            servers.append(f"{scheme}://{f'[{host}]' if ':' in host else host}:{port or 4222}")
            names.add(parts.path.strip("/"))
            logins.add(tuple(unquote(w) for w in (parts.username, parts.password) if w))
        names, logins = names - {""}, logins - {()}
        if len(names) != 1 or not _NAME.fullmatch(min(names)):
            raise InvalidArgumentError(
                f"{_FORM}: give one NAME, of up to 100 letters, digits, '-' and '_'"
            )
        if len(logins) + (flags.get("credentials") is not None) > 1:
            raise InvalidArgumentError("give one login, in --log or in --log-credentials")
        settings = cls(tuple(servers), min(names), min(logins, default=()), **flags)
        settings.access()
        return settings

    def of_index(self, name: str) -> "LogSettings":
        """Each named index has streams of its own."""
        return replace(self, name=f"{self.name}-{name}")

    def access(self) -> dict[str, Any]:
        """Arguments for `nats.connect`. The files are read each time, so they may be renewed."""
        return self._login() | self._tls()

    def _login(self) -> dict[str, Any]:
        login = self.login
        if self.credentials is not None:
            flag = f"--log-credentials {quoted(str(self.credentials))}"
            try:
                with self.credentials.open("rb") as file:
                    text = file.read(_MAX_CREDENTIALS_BYTES).decode("utf-8-sig", "replace").strip()
            except OSError as error:
                raise InvalidArgumentError(f"cannot read {flag}: {error.strerror}") from error
            if "BEGIN NATS USER JWT" in text:
                return {"user_credentials": str(self.credentials)}
            if _SEED.fullmatch(text):
                return {"nkeys_seed_str": text}
            if len(text.splitlines()) != 1:
                raise InvalidArgumentError(
                    f"{flag} must be a .creds file, or one line: USER:PASSWORD, a token or a seed"
                )
            login = tuple(text.split(":", 1))
        return dict(
            zip(("user", "password") if len(login) == 2 else ("token",), login, strict=False)
        )

    def _tls(self) -> dict[str, Any]:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InvalidArgumentError("give --log-tls-cert and --log-tls-key together")
        if not (self.tls_ca or self.tls_cert or any(s.startswith("tls") for s in self.servers)):
            return {}
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert is not None:
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            raise InvalidArgumentError(f"the --log-tls flags are refused: {error}") from error
        return {"tls": context}
