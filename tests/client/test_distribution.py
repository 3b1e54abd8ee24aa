"""`variegate-client` is built, installed outside the checkout, and used against a real server."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from .ads import QUERY, WHOLE_REQUEST

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "client/pyproject.toml").read_text())["project"]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]

CALLER = """
import asyncio, importlib.metadata, json, sys
import variegate.v1.index_pb2_grpc
from variegate.client import AsyncClient, Client, InvalidArgumentError
from variegate.wire.requests import update_request

address, query, request = json.loads(sys.argv[1])
with Client(address, timeout=60) as client:
    assert client.is_serving()
    hits = client.search(query, **request)
    items = client.get(hits.ids)
    try:
        client.search(query, color="nobody")
    except InvalidArgumentError as error:
        refusal = str(error)
    info = client.describe()

async def in_a_batch():
    async with AsyncClient(address, timeout=60) as client:
        return await client.search_batch([query], **request)

update = update_request(
    [1], colors={"a": [7]}, numbers={"b": [2.5]}, tags={"c": [["x", "x"]]}, payloads={"d": ["y"]}
)
print(json.dumps({
    "installed": sorted(f"{d.name}=={d.version}" for d in importlib.metadata.distributions()),
    "ids": [hits.ids.tolist(), items.ids.tolist(), asyncio.run(in_a_batch())[0].ids.tolist()],
    "scores": hits.scores.tolist(),
    "fields": {name: [list(hits.fields[name]), list(items.fields[name])] for name in hits.fields},
    "refusal": refusal,
    "tag_fields": info.tag_fields,
    "update": [update.colors[0].values[:], update.numbers[0].values[:], update.tags[0].values[:]],
}))
"""


def run(*words, **options):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(words, capture_output=True, text=True, env=environment, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def oldest_python():
    """The client's floor or, failing that, the next: later ones have no wheels of the floors."""
    for version in ("3.10", "3.11"):
        if program := shutil.which(f"python{version}"):
            words = [program, "-c", "import sys; print(sys.executable)"]
            environment = os.environ | {"PYENV_VERSION": version}
            found = subprocess.run(words, capture_output=True, text=True, env=environment)
            if found.returncode == 0:
                return found.stdout.strip()
    pytest.skip("there is no python3.10 or python3.11")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the sdist, as `build` does by default."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT / "client")
    (wheel,) = folder.glob("*.whl")
    return wheel


def test_it_is_the_whole_projects_client(wheel):
    whole = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert PROJECT["version"] == whole["version"]
    files = contents(wheel)
    packages = {name.split("/")[1] for name in files if name.startswith("variegate/")}
    assert packages == {"client", "common", "v1", "wire"}
    assert {"variegate/v1/search.proto", "variegate/client/py.typed"} < files.keys()
    licences = [text for name, text in files.items() if name.endswith("LICENSE")]
    assert licences == [(ROOT / "LICENSE").read_bytes()]


def test_a_git_url_gives_the_same_wheel(wheel, tmp_path):
    repository = tmp_path / "repository"
    for folder in ("client", "core", "proto"):
        shutil.copytree(ROOT / folder, repository / folder, ignore=lambda *_: ["__pycache__"])
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Test"]):
        run(*git, *words)
    url = f"git+{repository.as_uri()}#subdirectory=client"
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, url)
    assert contents(tmp_path / wheel.name) == contents(wheel)


def test_it_calls_a_server_at_its_lowest_versions(wheel, address, index, tmp_path):
    run(oldest_python(), "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    floors = [requirement.replace(">=", "==") for requirement in PROJECT["dependencies"]]
    run(*PIP, "--python", python, "install", "--no-compile", "--only-binary=:all:", wheel, *floors)

    given = json.dumps([address, QUERY, WHOLE_REQUEST])
    seen = json.loads(run(python, "-I", "-W", "error", "-c", CALLER, given, cwd=tmp_path))
    hits = index.search(QUERY, **WHOLE_REQUEST)
    assert seen["installed"] == [*floors, f"variegate-client=={PROJECT['version']}"]
    assert seen["ids"] == [hits.ids.tolist()] * 3
    assert seen["scores"] == hits.scores.tolist()
    assert seen["fields"] == {name: [list(values)] * 2 for name, values in hits.fields.items()}
    assert "nobody" in seen["refusal"]
    assert seen["tag_fields"] == ["countries"]
    assert seen["update"] == [["7"], [2.5], ["x"]]
