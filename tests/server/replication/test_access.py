"""The `--log` URL, logins and TLS."""

import base64
import binascii
import logging
import os
from contextlib import closing

import nkeys
import pytest
from click.testing import CliRunner

from server.calls.test_access import identity  # noqa: F401
from variegate.cli.main import main
from variegate.server.replication.settings import LogSettings

from .conftest import Nats, refusal


@pytest.mark.parametrize(
    "url",
    [
        "nats://a,b:1,[::1]:2/ads",
        "nats://a:4222,nats://b:1,nats://[::1]:2/ads",
        "nats://a/ads, nats://b:1/ads, nats://[::1]:2/ads/",
    ],
)
def test_ways_to_list_servers(url):
    settings = LogSettings.of(url)
    assert settings.servers == ("nats://a:4222", "nats://b:1", "nats://[::1]:2")
    assert settings.name == "ads"


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--log", "nats://me:hunter2@a"], "give one NAME"),
        (["--log", "nats://me:hunter2@a/ads.*"], "give one NAME"),
        (["--log", "nats://me:hunter2@a/ads,b/other"], "give one NAME"),
        (["--log", "nats://me:hunter2,x@a/ads"], "a host or a port"),
        (["--log", "http://me:hunter2@a/ads"], "must be nats://"),
        (["--log", "nats://hunter2@a/ads", "--log-credentials", __file__], "give one login"),
        (["--log", "nats://a/ads", "--log-credentials", __file__], "or one line"),
        (["--log", "nats://a/ads", "--log-tls-ca", __file__], "--log-tls flags are refused"),
        (["--log", "nats://a/ads", "--log-tls-key", __file__], "together"),
        (["--log-tls-ca", __file__], "needs --log"),
    ],
)
def test_bad_flags_are_refused_without_showing_a_secret(flags, complaint):
    for command in (["serve", "none"], ["route", "--shard", "127.0.0.1:1"]):
        result = CliRunner().invoke(main, [*command, *flags])
        assert result.exit_code == 2 and complaint in result.output
        assert "hunter2" not in result.output


def test_a_password_and_mutual_tls(log, follow, router, identity, tmp_path, caplog):  # noqa: F811
    caplog.set_level(logging.DEBUG)
    theirs, ours = identity("nats"), identity("variegate")
    guards = "--user", "me", "--pass", "hunter@2", "--tlsverify", "--tlscacert", ours["tls_cert"]
    own = "--tlscert", theirs["tls_cert"], "--tlskey", theirs["tls_key"]
    tls = ours | {"tls_ca": theirs["tls_cert"]}
    (tmp_path / "login").write_text("me:hunter@2\n")
    with closing(Nats(tmp_path / "guarded", *guards, *own)) as node:
        url = f"tls://me:hunter%402@{node.address}/ads"
        causes = [
            refusal(url.replace("%402", "3"), **tls),
            refusal(url, **ours, tls_ca=ours["tls_cert"]),
            refusal(url, tls_ca=theirs["tls_cert"]),
            refusal(f"tls://me:hunter2@{log.address}/ads"),  # It must not fall back to plain text.
        ]
        assert all(causes) and "Authorization" in causes[0] and "certificate" in causes[1]
        replica = follow(url=url, **tls)
        assert router(replica, url=node.url, credentials=tmp_path / "login", **tls).delete([1]) == 1
    said = [*causes, repr(LogSettings.of(url)), *(str(vars(one)) for one in caplog.records)]
    assert not any("hunter" in text for text in said)


def test_a_token_and_an_nkey(tmp_path):
    raw = bytes([0x95, 0]) + os.urandom(32)  # The prefix of a user's seed.
    seed = base64.b32encode(raw + binascii.crc_hqx(raw, 0).to_bytes(2, "little")).rstrip(b"=")
    public = nkeys.from_seed(bytearray(seed)).public_key.decode()
    for secret, rule in (b"open", "token: open"), (seed, f"users: [{{nkey: {public}}}]"):
        (tmp_path / "login").write_bytes(secret)
        (tmp_path / "conf").write_text(f"authorization {{ {rule} }}")
        with closing(Nats(tmp_path / "nats", "-c", tmp_path / "conf")) as node:
            assert refusal(node.url, credentials=tmp_path / "login") is None
            assert "Authorization" in refusal(node.url)
