"""The call from Node in docs/api.md, as it is printed there."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from .ads import QUERY, WHOLE_REQUEST

MANUAL = Path(__file__).parents[2] / "docs/api.md"


@pytest.mark.skipif(not shutil.which("npm"), reason="Node is not installed")
def test_the_manuals_call_from_node(address, index, tmp_path):
    section = MANUAL.read_text().split("### Node")[1]
    commands, program = (
        re.search(f"```{kind}\n(.*?)```", section, re.S)[1] for kind in ("sh", "js")
    )
    (tmp_path / "search.js").write_text(program.replace("localhost:50051", address))
    (tmp_path / "package.json").write_text("{}")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "no_grpc_proxy": "127.0.0.1",
        **{f"npm_config_{name}": "false" for name in ("audit", "fund", "update_notifier")},
        **{f"npm_config_{name}": "true" for name in ("ignore_scripts", "prefer_offline")},
    }
    done = subprocess.run(
        ["sh", "-ec", commands], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    hits = index.search(QUERY, **WHOLE_REQUEST)
    columns = zip(hits.ids, hits.colors, hits.fields["title"], strict=True)
    assert done.stdout.splitlines()[-5:] == [" ".join(map(str, row)) for row in columns]
