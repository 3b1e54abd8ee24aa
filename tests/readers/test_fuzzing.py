"""Whatever a file holds, it is read or refused in plain words."""

import datetime
import uuid
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from variegate.common.errors import InvalidArgumentError

from .fuzzing import NAMES, SEEDS, check
from .samples import read, refusal, save

ODD_COLUMNS = [
    pa.nulls(2),
    pa.array([True, None]),
    pa.array([2**64 - 1, 1], pa.uint64()),
    pa.array([np.float16(1.5), None], pa.float16()),
    pa.array([Decimal("1e70"), Decimal(1)]),
    pa.array([b"\xff", b"a"], pa.binary_view()),
    pa.array([b"ab", b"cd"], pa.binary(2)).dictionary_encode(),
    pa.array(["1 2", "[3, 4]"], pa.string_view()),
    pa.array([2**62, 0], pa.timestamp("s")),
    pa.array([1, 2], pa.timestamp("ns", "Nowhere/Known")),
    pa.array([2**31 - 1, 0], pa.date32()),
    pa.array([2**62, 1], pa.duration("s")),
    pa.array([1, 2], pa.time64("ns")),
    pa.array([(1, 2, 3), None], pa.month_day_nano_interval()),
    pa.array([uuid.uuid1(0, 0).bytes] * 2, pa.uuid()),
    pa.array([[], []]),
    pa.array([[], []], pa.list_(pa.float32(), 0)),
    pa.array([[1], [2]], pa.list_view(pa.int8())),
    pa.array([[[1]], [[2], [3]]]),
    pa.array([[{"a": 1}], None]),
    pa.array([[datetime.time(1)], [None]]),
    pa.array([[True], [False]]),
    pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
    pa.array([{}, {}]),
    pa.array([{"values": [1.0], "indices": 3}] * 2),
    pa.DictionaryArray.from_arrays([0, 0], pa.array([[1.0]])),
    pc.run_end_encode(pa.array(["a", "a"])),
    pa.UnionArray.from_sparse(
        pa.array([0, 1], pa.int8()), [pa.array([1, 2]), pa.array(["a", "b"])]
    ),
]


def test_the_fuzzers_seeds_reach_every_parser():
    read_well = {seed[0] for seed in SEEDS if not isinstance(check(seed, Path()), str)}
    assert read_well == set(range(len(NAMES)))


@pytest.mark.parametrize(("name", "content", "problem"), [("a.json", '{"v": {}}', "not clear")])
def test_what_the_fuzzer_found(name, content, problem):
    assert problem in refusal(save(name, content))


@pytest.mark.parametrize("column", ODD_COLUMNS, ids=lambda column: str(column.type))
def test_any_arrow_type_in_any_role(column):
    table = pa.table({"embedding": [[1.0], [2.0]], "odd": column})
    with pa.ipc.new_file("a.arrow", table.schema) as file:
        file.write_table(table)
    roles = [{kind: {"odd": None}} for kind in ("colors", "numbers", "tags", "payloads")]
    assert len(read("a.arrow", vector="embedding").vectors) == 2, "an unused column is no obstacle"
    for role in [{"id": "odd"}, {"vector": "odd"}, {"vector": "odd,odd"}, *roles]:
        with suppress(InvalidArgumentError):
            assert len(read("a.arrow", **{"vector": "embedding"} | role).vectors) == 2
