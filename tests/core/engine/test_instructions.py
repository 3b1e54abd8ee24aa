"""The innermost loop is right, and in vector instructions, on each kind of CPU."""

import os
import platform
import subprocess
import sys

import llvmlite.binding
import pytest

_CHECK = """
import numba, numpy as np
from variegate.core.compiled.lanes import store
from variegate.core.compiled.structs import as_bytes, as_chars, as_floats, as_halves, as_ints
from variegate.core.compiled.sums import dot
from variegate.core.graph.code_products import code_products
from variegate.core.rules.block_products import block_products

@numba.njit
def dots(codes, levels, rows, block, halves, out):
    low, high, width = as_chars(levels[0]), as_chars(levels[1]), codes.shape[1]
    products = code_products(as_bytes(codes), width, low, high, as_ints(rows), 0, len(rows) - 1)
    store(as_floats(out), 0, products[0])
    store(as_floats(out), 16, block_products(as_bytes(block), low, width))
    return dot(as_floats(out), as_halves(halves), 17, None)

rng, out = np.random.default_rng(0), np.empty(32, np.float32)
rows = rng.permutation(40)[:13].astype(np.int32)
halves = np.array([6e-8, -65504, 0.1, *rng.normal(size=14)], np.float16)
for codes, levels in [
    (rng.integers(256, size=(40, 192)), rng.integers(-127, 128, (2, 192))),
    (np.full((40, 192), 255), np.full((2, 192), -127)),
]:
    block = (codes[:16] >> 1).reshape(16, -1, 4).transpose(1, 0, 2).astype(np.uint8, order="C")
    total = dots(codes.astype("u1"), levels.astype("i1"), rows, block, halves.view("u2"), out)
    wanted = ((codes & 15) @ levels[0] + (codes >> 4) @ levels[1])[rows]
    assert (out[:13] == wanted).all() and (out[13:16] == wanted[-1]).all()
    assert (out[16:] == (codes[:16] >> 1) @ levels[0]).all()
    assert np.isclose(total, out[:17] @ halves.astype(float), 1e-5)
print(*dots.inspect_asm().values())
"""
_HOST = llvmlite.binding.get_host_cpu_features()
_IS_X86 = platform.machine() in ("x86_64", "AMD64")


@pytest.mark.parametrize(
    ("features", "instruction"),
    [("", "pmullw"), ("+avx2,+f16c", "vpmaddubsw"), ("+avx512f,+avx512bw,+avx512vnni", "vpdpbusd")],
)
def test_products(features, instruction):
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
