"""The innermost loop is right, and in vector instructions, on each kind of CPU."""

import os
import platform
import subprocess
import sys

import llvmlite.binding
import pytest

_CHECK = """
import numba, numpy as np
from variegate.core.compiled.code_dots import code_dots
from variegate.core.compiled.lanes import store
from variegate.core.compiled.structs import as_bytes, as_chars, as_floats

@numba.njit
def dots(block, query, bits, out):
    store(as_floats(out), 0, code_dots(as_bytes(block), as_chars(query), len(query), bits, 0))

rng, out = np.random.default_rng(0), np.empty(16, np.float32)
for bits in (1, 2, 4, 8):
    top, planes = min(2**bits - 1, 127), 8 // bits
    for codes, query in [
        (rng.integers(top + 1, size=(16, 96)), rng.integers(-127, 128, 96)),
        (np.full((16, 96), top), np.full(96, -127)),
    ]:
        shifted = codes.reshape(16, -1, planes, 4) << (bits * np.arange(planes))[:, None]
        block = shifted.sum(axis=2).transpose(1, 0, 2).astype(np.uint8, order="C")
        dots(block, query.astype(np.int8), bits, out)
        assert (out == codes @ query).all(), bits
print(*dots.inspect_asm().values())
"""
_HOST = llvmlite.binding.get_host_cpu_features()
_IS_X86 = platform.machine() in ("x86_64", "AMD64")


@pytest.mark.parametrize(
    ("features", "instruction"),
    [("", "pmullw"), ("+avx2", "vpmaddubsw"), ("+avx512f,+avx512bw,+avx512vnni", "vpdpbusd")],
)
def test_code_dots(features, instruction):
    if not all(_HOST.get(name[1:]) for name in features.split(",") if name):
        pytest.skip(f"this CPU lacks {features}")
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    run = subprocess.run(
        [sys.executable, "-c", _CHECK], env=os.environ | target, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert instruction in run.stdout or not _IS_X86


def test_a_whole_search_on_a_generic_cpu():
    tests = os.path.join(
        os.path.dirname(__file__), "test_recall.py::test_vectors_with_no_structure"
    )
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", tests],
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
