"""The kernels that write responses, against protobuf's own reading of what they write."""

import os
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from server.harness import assert_same
from variegate.client import InvalidArgumentError
from variegate.core import Index
from variegate.server.backends.batcher import Batcher, target_of
from variegate.server.backends.job import Job
from variegate.server.codec.requests import Search
from variegate.server.host.embedded import running_server
from variegate.server.router.relay import merged_answers
from variegate.v1.search_pb2 import SearchResponse
from variegate.wire.responses import hits_of

VARINT_EDGES = [2 ** (7 * size) + step for size in range(1, 9) for step in (-1, 0)]
IDS = st.integers(-(2**63), 2**63 - 1) | st.sampled_from(VARINT_EDGES)
COLORS = st.text() | st.sampled_from(["x" * 127, "x" * 128, "я" * 9000])


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(IDS, COLORS, min_size=1, max_size=40), st.booleans(), st.booleans())
def test_any_hits_come_back_as_they_were_and_so_through_a_merge(colors, is_boosted, has_keys):
    line = np.arange(len(colors), dtype=np.float32)
    index = Index.build(
        line[:, None],
        ids=[f"é{one}" for one in colors] if has_keys else list(colors),
        colors={"a": list(colors.values())},
        numbers={"bid": line},
    )
    options = {"k_prime": 2, **({"boost": {"bid": 0.7}} if is_boosted else {})}
    job = Job.of(target_of(index), Search(30, options), np.float32([9]))
    [answer] = Batcher().try_first([job])
    if answer is None:  # It is too large for the shared buffer.
        [answer] = Batcher().finish(job)
    for one in (answer, *merged_answers(job, {0: answer.response}, 1)):
        found = hits_of(SearchResponse.FromString(one.response))
        assert_same(found, index.search([9], 30, **options))


def test_the_answers_of_a_batch_keep_their_own_lengths(stack, connect):
    line = np.arange(40, dtype=np.float32)[:, None]
    names = [f"é{number}" for number in range(40)]
    index = Index.build(line, colors={"a": names[::-1]}, ids=names)
    client = connect(stack.enter_context(running_server(index)))
    queries = np.linspace(-8, 47, 21, dtype=np.float32)[:, None]
    for options in ({"separation": 12.5, "where_not": {"a": names[38]}}, {"radius": 3.0}):
        expected = index.search_batch(queries, 5, **options)
        assert len({len(hits) for hits in expected}) > 1
        for found, wanted in zip(client.search_batch(queries, 5, **options), expected, strict=True):
            assert_same(found, wanted)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, and calls prlimit")
def test_a_response_beyond_the_limit_is_refused_before_it_takes_memory(serve, connect, tmp_path):
    count, long = 32, "x" * 2**14
    Index.build(
        np.arange(count, dtype=np.float32)[:, None],
        tags={"labels": [[long[2:] + str(tag) for tag in range(64)]] * count},
        payloads={"text": [long * 64] * count},
    ).save(tmp_path / "index")
    server = serve(tmp_path / "index", MALLOC_ARENA_MAX="1")
    client, pid, queries = connect(server), server.process.pid, np.ones((256, 1))
    for rule in ({}, {"radius": 99.0}):  # Its threads start now.
        assert len(client.search_batch(queries, count, **rule)) == len(queries)
    size = int(Path(f"/proc/{pid}/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    resource.prlimit(pid, resource.RLIMIT_AS, (size + 2**29,) * 2)
    for options in ({"returning": ["text"]}, {"returning": ["labels"]}):
        for rule in ({}, {"radius": 99.0}):
            with pytest.raises(InvalidArgumentError, match="at most 1073741824 bytes"):
                client.search_batch(queries, count, **options, **rule)
    assert len(client.search([0], 2, returning=["text"]).fields["text"][1]) == 2**20
