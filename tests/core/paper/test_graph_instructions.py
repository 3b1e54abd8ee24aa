"""The sums are right for every length, on this CPU and on a generic one, and are vectorised."""

import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from variegate.common.limits import MAX_DIMENSION
from variegate.core.paper.instructions import dot, scaled_squared_gap, squared_gap


@numba.njit
def sums(rows):
    halves = scaled_squared_gap(rows, 0, rows, 1, np.float32(0.5), np.float32(2))
    return squared_gap(rows, 0, rows, 1), dot(rows, 0, rows, 1), halves


def check_sums(dtype):
    random = np.random.default_rng(0)
    low, high = (0, 255) if dtype == np.uint8 else (-128, 127)
    cases = [random.integers(low, high + 1, (2, width)) for width in [*range(1, 150), 1536]]
    for rows in [*cases, np.repeat([[low], [high]], MAX_DIMENSION, axis=1)]:
        a, b = rows
        expected = ((a - b) ** 2).sum(), a @ b, ((a / 2 - 2 * b) ** 2).sum()
        np.testing.assert_allclose(sums(rows.astype(dtype)), expected, rtol=1e-5)


def check_instructions(dtype):
    rows = np.zeros((2, 1), dtype)
    sums(rows)
    assembly = sums.inspect_asm((numba.typeof(rows),))
    if platform.machine() == "x86_64":
        assert re.search("subps" if dtype == np.float32 else "pmaddwd|vpdpwssd", assembly)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8, np.int8])
def test_on_this_cpu(dtype):
    check_sums(dtype)
    check_instructions(dtype)


def test_on_a_generic_cpu():
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, __file__], env=environment, check=True)


if __name__ == "__main__":
    for element_type in (np.float32, np.uint8, np.int8):
        check_sums(element_type)
        check_instructions(element_type)
