"""TLS, mutual TLS and tokens."""

import asyncio
import datetime
import ipaddress

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from server.harness import QUERY, metric
from variegate.client import AsyncClient, Client, InvalidArgumentError, ServiceError


@pytest.fixture
def identity(tmp_path):
    """Makes a self-signed certificate for loopback, and gives the arguments that present it."""

    def identity(name):
        key = ec.generate_private_key(ec.SECP256R1())
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
        certificate = (
            x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
            .add_extension(x509.SubjectAlternativeName([loopback]), critical=False)
            .sign(key, hashes.SHA256())
        )
        pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        files = {"tls_cert": tmp_path / f"{name}.crt", "tls_key": tmp_path / f"{name}.key"}
        files["tls_cert"].write_bytes(certificate.public_bytes(pem))
        files["tls_key"].write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))
        return files

    return identity


@pytest.fixture
def token_files(tmp_path):
    (tmp_path / "read").write_bytes(
        b"\xef\xbb\xbfreader-1\r\n\r\n# ads team\n #\xc3\xa9\n reader-2 \r\n"
    )
    (tmp_path / "write").write_text("# ads team\nwriter\n")
    return {"token_file": tmp_path / "read", "write_token_file": tmp_path / "write"}


def status(function, *arguments):
    try:
        function(*arguments)
    except ServiceError as error:
        return error.code.name
    return "OK"


def test_tls(start, connect, identity):
    ours, stranger = identity("server"), identity("stranger")
    server = start(**ours)
    assert connect(server, tls_ca=ours["tls_cert"]).search(QUERY)
    for options in ({}, {"tls": True}, {"tls_ca": stranger["tls_cert"]}):
        assert status(connect(server, **options).is_serving) == "UNAVAILABLE"


def test_mutual_tls_with_a_token_from_both_clients(start, connect, identity, token_files):
    ours, callers = identity("server"), identity("caller")
    server = start(**ours, tls_client_ca=callers["tls_cert"], **token_files)
    trust = {"tls_ca": ours["tls_cert"], "token": "reader-1"}
    assert connect(server, **trust, **callers).search(QUERY)
    for options in ({}, identity("stranger")):
        assert status(connect(server, **trust, **options).is_serving) == "UNAVAILABLE"

    async def search():
        async with AsyncClient(server.address, **trust, **callers) as client:
            return await client.search(QUERY)

    assert asyncio.run(search())


@pytest.mark.parametrize(
    ("token", "searching", "writing"),
    [
        (None, "UNAUTHENTICATED", "UNAUTHENTICATED"),
        ("reader", "UNAUTHENTICATED", "UNAUTHENTICATED"),
        ("# ads team", "UNAUTHENTICATED", "UNAUTHENTICATED"),
        ("reader-1", "OK", "PERMISSION_DENIED"),
        ("reader-2\n", "OK", "PERMISSION_DENIED"),
        ("writer", "OK", "OK"),
    ],
)
def test_tokens(start, connect, backend, token_files, token, searching, writing):
    server = start(allow_writes=True, **token_files)
    client = connect(server, token=token)
    assert (status(client.search, QUERY), status(client.delete, [1])) == (searching, writing)
    assert len(backend.calls) == [searching, writing].count("OK")
    assert metric(server, "variegate_requests_total", method="Delete", code=writing) == 1
    assert client.is_serving()


def test_a_blank_line_is_no_token(start, token_files):
    with grpc.insecure_channel(start(**token_files).address) as channel:
        describe = channel.unary_unary("/variegate.v1.SearchService/Describe")
        with pytest.raises(grpc.RpcError) as caught:
            describe(b"", metadata=[("authorization", "Bearer")])
    assert caught.value.code() is grpc.StatusCode.UNAUTHENTICATED


def test_a_write_token_alone_leaves_searching_open(start, connect, token_files):
    client = connect(start(allow_writes=True, write_token_file=token_files["write_token_file"]))
    assert (status(client.search, QUERY), status(client.delete, [1])) == ("OK", "UNAUTHENTICATED")


def test_unsafe_settings_are_refused(start, identity, token_files, tmp_path):
    tokens, ours = token_files["token_file"], identity("server")
    (tmp_path / "empty").write_text("\n# none yet\n")
    for settings, words in (
        ({"allow_writes": True, "token_file": tokens}, "needs --write-token-file"),
        ({"token_file": tokens, "write_token_file": tokens}, "share no token"),
        ({"token_file": tmp_path / "empty"}, "holds no token"),
        ({"tls_client_ca": ours["tls_cert"]}, "needs both"),
        (ours | {"tls_key": identity("other")["tls_key"]}, "--tls-key must be"),
        (ours | {"tls_client_ca": tokens}, "--tls-client-ca must be"),
    ):
        with pytest.raises(InvalidArgumentError, match=words):
            start(**settings)


def test_the_client_names_bad_credentials_without_showing_them(start, token_files):
    address = start().address
    with pytest.raises(InvalidArgumentError, match="tls_ca"):
        Client(address, tls_ca=token_files["token_file"])
    with pytest.raises(InvalidArgumentError, match="token") as caught:
        Client(address, token="secret\nsecret")
    assert "secret" not in str(caught.value)
