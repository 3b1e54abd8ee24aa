import os
import shutil
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

import variegate.client
from variegate.common.hits import Hits, Outcome
from variegate.common.info import FieldInfo, IndexInfo, NeighborDistance
from variegate.common.items import Items
from variegate.v1 import search_pb2

ROOT = Path(__file__).parents[3]


def buf(cache, *words):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    program = shutil.which("buf", path=path)
    assert program, "install the dev extra"
    environment = os.environ | {"BUF_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [program, *words], cwd=ROOT / "proto", capture_output=True, env=environment
    )
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
    return done.stdout


def test_stubs_are_fresh(tmp_path):
    built = buf(tmp_path, "build", "--exclude-source-info", "--as-file-descriptor-set", "-o", "-")
    files = FileDescriptorSet.FromString(built).file
    assert len(files) == 2
    for file in files:
        messages = [one for top in file.message_type for one in (top, *top.nested_type)]
        for field in (field for message in messages for field in message.field):
            field.ClearField("json_name")  # Stubs leave it out.
        name = file.name.removesuffix(".proto").replace("/", ".")
        stubbed = import_module(f"{name}_pb2").DESCRIPTOR.serialized_pb
        assert FileDescriptorProto.FromString(stubbed) == file, "run scripts/generate-stubs"
        for service in file.service:
            servicer = getattr(import_module(f"{name}_pb2_grpc"), f"{service.name}Servicer")
            assert all(hasattr(servicer, method.name) for method in service.method)


def test_buf_has_no_objection(tmp_path):
    buf(tmp_path, "lint")


def test_nothing_of_the_released_api_has_changed(tmp_path):
    buf(tmp_path, "breaking", "--against", ROOT / "tests/client/released-api.binpb")


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Hits, search_pb2.SearchResponse),
        (Items, search_pb2.GetResponse),
        (IndexInfo, search_pb2.DescribeResponse),
        (FieldInfo, search_pb2.FieldInfo),
        (NeighborDistance, search_pb2.NeighborDistance),
    ],
)
def test_the_wire_has_every_field(kind, message):
    assert {field.name for field in fields(kind)} <= set(message.DESCRIPTOR.fields_by_name)


def test_outcomes_have_the_same_numbers_on_the_wire():
    for outcome in Outcome:
        assert search_pb2.Outcome.Value(f"OUTCOME_{outcome.name}") == outcome.value


def test_the_client_exports_only_what_is_promised():
    assert set(variegate.client.__all__) == {
        *("AsyncClient", "Client", "Hits", "IndexInfo", "Items", "Outcome"),
        *("InvalidArgumentError", "ServiceError", "VariegateError"),
    }


def test_the_client_and_the_transport_import_nothing_heavy():
    program = (
        "import sys, variegate.client, variegate.cli.health, variegate.server.host.lifecycle;"
        "sys.exit(' '.join({'numba', 'pyarrow', 'matplotlib'} & set(sys.modules)) or None)"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
