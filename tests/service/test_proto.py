import os
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import variegate.client
from variegate.common.hits import Hits, Outcome
from variegate.common.info import FieldInfo, IndexInfo, NeighborDistance
from variegate.common.items import Items
from variegate.v1 import search_pb2

ROOT = Path(__file__).parents[2]


def stubs_in(folder):
    return {path.name: path.read_text() for path in (folder / "variegate/v1").glob("*_pb2*")}


def test_stubs_are_fresh(tmp_path):
    environment = os.environ | {"PYTHON": sys.executable}
    subprocess.run([ROOT / "scripts/generate-stubs", tmp_path], check=True, env=environment)
    assert stubs_in(tmp_path)
    assert stubs_in(tmp_path) == stubs_in(ROOT / "proto"), "run scripts/generate-stubs"


def test_buf_has_no_objection(tmp_path):
    buf = shutil.which("buf", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert buf, "install the dev extra"
    environment = os.environ | {"BUF_CACHE_DIR": str(tmp_path)}
    result = subprocess.run(
        [buf, "lint"], cwd=ROOT / "proto", capture_output=True, text=True, env=environment
    )
    assert result.returncode == 0, result.stdout + result.stderr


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
        "import sys, variegate.client, variegate.cli.health, variegate.server.hosting.lifecycle;"
        "sys.exit(' '.join({'numba', 'pyarrow', 'matplotlib'} & set(sys.modules)) or None)"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
