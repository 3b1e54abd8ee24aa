"""Checked mode, and what the kernels' cache depends on."""

import os
import re
import subprocess
import sys
from pathlib import Path

from variegate.core.compiled.cache import sources_of
from variegate.core.query import binder

_ACCESSES = """
import os, sys
from dataclasses import dataclass
import numpy as np
from variegate.core.compiled.blocks import sharing
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.lanes import least, load
from variegate.core.compiled.structs import Floats, Struct, address_of, as_floats, as_longs, opener

@dataclass
class Row(Struct):
    values: Floats

open_row = opener(Row)

@kernel
def access(address, given, way, place):
    values = open_row(address).values
    if way == 0:
        return values[place]
    if way == 1:
        values[place] = 1
    if way == 2:
        return least(load(values, place))
    if way == 3:
        return as_floats(address_of(values, place))[0]
    if way == 4:
        return sharing(as_longs(values), place << 16 | 0b101, 1)
    if way == 5:
        return as_floats(given)[place]
    return given[place] if way == 6 else 0

memory = np.zeros(1000, np.float32)
row, given = Row(memory[100:132]), memory[500:532]
for way, last, beyond in [(0, 0, -1), (0, 31, 32), (1, 31, 32), (2, 16, 17), (3, 31, 40),
                          (4, 13, 14), (5, 31, 32), (6, 31, 32)]:
    access(row.address, given, way, last)
    if not os.fork():
        try:
            access(row.address, given, way, beyond)
        except IndexError:
            os._exit(1)
        os._exit(0)
    print("failed" if os.wait()[1] else "passed", flush=True)
"""


def test_in_checked_mode_each_kind_of_access_fails_just_beyond_its_array(tmp_path):
    (tmp_path / "accesses.py").write_text(_ACCESSES)
    for is_checked, outcome in (("0", "passed"), ("1", "failed")):
        result = subprocess.run(
            [sys.executable, "accesses.py"],
            cwd=tmp_path,
            env=os.environ | {"VARIEGATE_CHECKED": is_checked, "NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert result.stdout.split() == [outcome] * 8, result.stderr
    assert "4 bytes at offset 128 of an array of 128 bytes" in result.stderr


def test_a_kernel_depends_on_all_that_its_file_imports(tmp_path):
    (source := tmp_path / "own.py").write_text(
        "from variegate.core.query import (\n    binder as b,\n)\nimport variegate.wire.floats\n"
    )
    found = sources_of(source)
    assert Path(binder.__file__) in found
    assert {"floats.py", "limits.py", "structs.py", "bounds.py"} <= {one.name for one in found}
    root = Path(__file__).parents[3]
    for source in (*root.glob("core/**/*.py"), *root.glob("server/**/*.py")):
        assert not re.search(r"^ *from \.", source.read_text(), re.M), "it would not be followed"
    assert "compaction.py" not in {one.name for one in found}
