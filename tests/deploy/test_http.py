"""The real Envoy and curl, before a real server and a real router."""

import json
import os
import re
import socket
import subprocess
import urllib.request
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from http.client import BadStatusLine
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from benchmarks.serving.shard_cluster import on_loopback
from variegate.cli.demo_catalog import make_catalog
from variegate.core import Index
from variegate.server.backends.index_folders import IndexFolders
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend, running_server

from .harness import DEPLOY, ROOT, free_addresses, run, started, tool, wait_until, with_envoy

MANUAL = (ROOT / "docs/http.md").read_text()
SEARCH, DELETE = "variegate.v1.SearchService/Search", "variegate.v1.IndexService/Delete"
CATALOG, SIZE = make_catalog(), 600
QUERY = CATALOG.queries[0].tolist()
# No setting of this machine's, such as a proxy, comes between curl and loopback.
PLAIN = {"PATH": os.environ["PATH"]}


@contextmanager
def gateway(server, folder, *flags):
    (address,), log = free_addresses(1), folder / "envoy.log"
    environment = with_envoy({"HTTP_LISTEN": address, "GRPC_ADDRESS": server})
    with started([DEPLOY / "envoy/http.sh", "--concurrency", "1", *flags], log, env=environment):
        wait_until(lambda: "starting workers" in log.read_text(), 60, log.read_text)
        yield address


def curl(address, path, body, *headers, kind="application/json"):
    """The status, and the answer, which is always JSON."""
    words = [tool("curl", "most systems"), "--silent", "--show-error", "--data-binary", "@-"]
    for header in (f"Content-Type: {kind}", *headers):
        words += ["--header", header]
    words += ["--write-out", "\n%{http_code} %{content_type}", f"http://{address}/{path}"]
    text = body if isinstance(body, str) else json.dumps(body)
    answer, _, trailer = run(*words, input=text, env=PLAIN).rpartition("\n")
    assert trailer.endswith(" application/json"), answer
    return int(trailer.split()[0]), json.loads(answer)


def bearer(token):
    return f"Authorization: Bearer {token}"


@pytest.fixture(scope="module")
def index():
    return Index.build(
        CATALOG.vectors[:SIZE],
        colors={"seller": CATALOG.sellers[:SIZE]},
        tags={"countries": CATALOG.countries[:SIZE]},
        payloads={"title": CATALOG.titles[:SIZE]},
        metric="cosine",
    )


@contextmanager
def serving(index, folder, **tokens):
    index.save(folder / "index")
    for name, token in tokens.items():
        (folder / name).write_text(token)
    files = {name: folder / name for name in tokens}
    with (
        closing(FolderBackend(folder / "index", writable=True)) as backend,
        running_backend(backend, allow_writes=True, max_k=50, max_message_mib=1, **files) as server,
        gateway(server.address, folder) as address,
    ):
        yield SimpleNamespace(http=address, grpc=server.address)


@pytest.fixture(scope="module")
def guarded(index, tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    with serving(index, folder, token_file="reader", write_token_file="writer") as server:
        yield server


def test_the_descriptors_are_current_and_every_service_is_listed():
    files = FileDescriptorSet.FromString((DEPLOY / "envoy/variegate.binpb").read_bytes()).file
    protos = (ROOT / "proto").glob("variegate/**/*.proto")
    assert {file.name for file in files} == {str(p.relative_to(ROOT / "proto")) for p in protos}
    for file in files:
        messages = [one for top in file.message_type for one in (top, *top.nested_type)]
        for field in (field for message in messages for field in message.field):
            field.ClearField("json_name")  # Stubs leave it out.
        stubs = import_module(file.name.removesuffix(".proto").replace("/", ".") + "_pb2")
        stubbed = FileDescriptorProto.FromString(stubs.DESCRIPTOR.serialized_pb)
        assert stubbed == file, "run scripts/generate-stubs"
    (listed,) = re.findall(r"services: (.*)", (DEPLOY / "envoy/http.yaml").read_text())
    services = {f"{file.package}.{service.name}" for file in files for service in file.service}
    assert set(yaml.safe_load(listed)) == services


def test_the_manuals_examples(index, tmp_path):
    tool("jq", "Debian's jq package")
    examples = [text for text in re.findall(r"(?s)```sh\n(.*?)```", MANUAL) if "curl" in text]
    with serving(index, tmp_path, write_token_file="writer") as server:
        described, hits, deleted = (
            json.loads(
                run(
                    *("bash", "-ec", example.replace("localhost:8080", server.http)),
                    env=PLAIN | {"TOKEN": "writer"},
                )
            )
            for example in examples
        )
        assert curl(server.http, "variegate.v1.SearchService/Get", {"ids": ["7"]})[1]["ids"] == []
    assert (described["item_count"], deleted) == (str(SIZE), {"deleted_count": "1"})
    expected = index.search(
        CATALOG.vectors[7], 5, color="seller", where={"countries": "DE"}, returning=["title"]
    )
    assert hits["ids"] == list(map(str, expected.ids)) and len(set(hits["colors"])) == 5
    np.testing.assert_allclose(hits["distances"], expected.distances, atol=1e-5)
    assert hits["fields"][0]["texts"]["values"] == list(expected.fields["title"])


READER, ONE = [bearer("reader")], {"query": QUERY, "k": 1}
REFUSALS = {
    "no token": (SEARCH, ONE, [], 401, 16, "token"),
    "a wrong token": (SEARCH, ONE, [bearer("other")], 401, 16, "token"),
    "a reader's write": (DELETE, {"ids": [1]}, READER, 403, 7, "write token"),
    "past --max-k": (SEARCH, ONE | {"k": 51}, READER, 400, 3, "--max-k"),
    "odd text": (SEARCH, ONE | {"color": 'цвет"%'}, READER, 400, 3, 'цвет"%'),
    "a wrong type": (SEARCH, ONE | {"k": "many"}, READER, 400, 3, "k: invalid value"),
    "cut short": (SEARCH, '{"query": [1,', READER, 400, 3, "Unexpected end"),
    "a bad deadline": (SEARCH, ONE, [*READER, "grpc-timeout: 1.5s"], 400, 3, "grpc-timeout"),
    "no such method": (f"{SEARCH}es", ONE, READER, 404, 12, "no such method"),
    "a large message": (SEARCH, {"color": "x" * 2**20, "k": 1}, READER, 429, 8, "larger than"),
    "a large body": (SEARCH, "{}" + " " * 2**25, READER, 413, 8, "32 MiB"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_is_json_with_its_status_and_cause(guarded, case):
    path, body, headers, status, code, cause = REFUSALS[case]
    found, answer = curl(guarded.http, path, body, *headers)
    assert (found, answer["code"]) == (status, code) and cause in answer["message"], answer


def test_what_a_web_page_could_post_is_refused(guarded):
    words = guarded.http, DELETE, {"ids": [3]}, bearer("writer")
    status, answer = curl(*words, kind="text/plain")
    assert status == 415 and "application/json" in answer["message"]
    assert curl(*words) == (200, {"deleted_count": "1"})


def test_a_server_that_is_silent_and_then_gone(tmp_path):
    with ExitStack() as stack:
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = stack.enter_context(gateway(f"127.0.0.1:{silent.getsockname()[1]}", tmp_path))
        late = 504, {"code": 4, "message": "the deadline has passed"}
        assert curl(address, SEARCH, ONE, "grpc-timeout: 200m") == late
        silent.close()
        status, answer = curl(address, SEARCH, ONE)
        assert (status, answer["code"]) == (503, 14)


def test_one_envoy_serves_json_beside_the_routers_listeners(index, tmp_path):
    """As in Kubernetes, where the clients' listener passes the call on to a router."""
    clients, shards, router = free_addresses(3)
    with ExitStack() as stack:
        shard = stack.enter_context(running_server(index))
        words = "route", f"--shard={shard.address}", f"--listen={router}", "--metrics-listen=off"
        log = tmp_path / "router.log"
        stack.enter_context(started([tool("variegate"), *words, f"--search-proxy={shards}"], log))
        clusters = {f"shard-{part}": [shard.address] for part in range(3)} | {"routers": [router]}
        config = tmp_path / "envoy.yaml"
        config.write_text(on_loopback({"clients": clients, "shards": shards}, clusters))
        address = stack.enter_context(gateway(clients, tmp_path, "--config-path", config))

        request = {"query": QUERY, "k": 5, "color": "seller", "exact": True}
        wait_until(lambda: curl(address, SEARCH, request)[0] != 503, 120, log.read_text)
        expected = index.search(QUERY, 5, color="seller", exact=True)
        assert curl(address, SEARCH, request)[1]["ids"] == list(map(str, expected.ids))
        status, answer = curl(address, DELETE, {"ids": [1]})
        assert (status, answer["code"]) == (501, 12) and "--allow-writes" in answer["message"]


def test_plain_http_to_the_grpc_port_looks_as_the_manual_says(guarded):
    url = f"http://{guarded.grpc}/"
    words = [tool("curl", "most systems"), "--silent", "--show-error", url]
    done = subprocess.run(words, capture_output=True, text=True, env=PLAIN, timeout=60)
    assert re.search(r"\| curl \| `(.*?)`", MANUAL)[1] in done.stderr
    with pytest.raises(BadStatusLine):
        urllib.request.urlopen(url, timeout=60)


def test_a_bad_address_is_named():
    environment = with_envoy({"GRPC_ADDRESS": "http://localhost:50051"})
    done = subprocess.run(
        [DEPLOY / "envoy/http.sh"], env=environment, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (2, "GRPC_ADDRESS must be HOST:PORT\n")


def test_named_indexes(tmp_path):
    folders = IndexFolders(tmp_path, partial(FolderBackend, writable=True))
    with (
        running_backend(folders, allow_writes=True) as server,
        gateway(server.address, tmp_path) as address,
    ):
        for method, body in (
            ("CreateIndex", {"name": "us", "dimension": 2, "model": "a"}),
            ("CreateIndex", {"name": "ca", "dimension": 3}),
            ("SetAlias", {"alias": "ads", "name": "us"}),
            ("CreateIndex", {"name": "de", "dimension": 3}),
            ("DropIndex", {"name": "de"}),
        ):
            assert curl(address, f"variegate.v1.IndexService/{method}", body) == (200, {})
        listing = {"names": ["ca", "us"], "aliases": {"ads": "us"}}
        assert curl(address, "variegate.v1.SearchService/ListIndexes", {}) == (200, listing)
        describe = partial(
            curl, address, "variegate.v1.SearchService/Describe", {}, "Variegate-Index: ads"
        )
        assert describe("Variegate-Model: a")[1]["dimension"] == 2
        assert describe("Variegate-Model: b")[0] == 400
