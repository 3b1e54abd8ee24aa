"""The response kernel, against protobuf's own reading of what it writes."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from variegate.common.hits import ROUTES, Hits, Outcome
from variegate.core import Index
from variegate.core.query.table import HitTable
from variegate.server.calls.encoding import batch_response, search_responses
from variegate.v1.search_pb2 import BatchSearchResponse, SearchResponse
from variegate.wire.responses import hits_of

VARINT_EDGES = [2 ** (7 * size) + step for size in range(1, 9) for step in (-1, 0)]
IDS = st.integers(-(2**63), 2**63 - 1) | st.sampled_from(VARINT_EDGES)
COLORS = st.text() | st.sampled_from(["x" * 127, "x" * 128, "я" * 9000])
COUNTS = st.integers(0, 2**53)


def values(hits):
    return (
        *(hits.ids.tolist(), hits.distances.tobytes(), hits.colors, hits.outcome, hits.keys),
        *(hits.distance_count, hits.estimate_count, hits.separation, hits.partial),
        *(hits.scores.tobytes(), hits.route),
    )


@st.composite
def answers(draw):
    rows = draw(st.lists(st.tuples(IDS, st.floats(width=32, allow_nan=False), COLORS), max_size=40))
    ids, distances, colors = ([row[column] for row in rows] for column in range(3))
    return Hits(
        np.array(ids, np.int64),
        np.array(distances, np.float32),
        colors,
        draw(st.sampled_from(Outcome)),
        draw(COUNTS),
        draw(COUNTS),
        draw(st.sampled_from([None, 0.0, 0.5, np.inf])),
        draw(st.sampled_from([None, colors[::-1]])),
        draw(st.booleans()),
        scores=np.array(distances) / 3 if rows and draw(st.booleans()) else None,
        route=draw(st.sampled_from(ROUTES)),
    )


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(answers(), max_size=3))
def test_any_answers_come_back_as_they_were(batch):
    response = BatchSearchResponse.FromString(batch_response(list(map(HitTable.of, batch))))
    assert [values(hits_of(one)) for one in response.responses] == list(map(values, batch))


def test_rows_of_one_table_keep_their_own_lengths():
    line = np.arange(40, dtype=np.float32)[:, None]
    names = [f"é{number}" for number in range(40)]
    index = Index.build(line, colors={"a": names[::-1]}, ids=names)
    queries = np.linspace(-8, 47, 21, dtype=np.float32)[:, None]
    for options in ({"separation": 12.5, "where_not": {"a": names[38]}}, {"radius": 3.0}):
        expected = index.search_batch(queries, 5, **options)
        tables = index.search_tables(queries, 5, threads=2, **options)
        responses = BatchSearchResponse.FromString(batch_response(tables)).responses
        assert len({len(hits) for hits in expected}) > 1
        assert [values(hits_of(one)) for one in responses] == list(map(values, expected))


def test_colours_that_writes_bring_are_encoded():
    index = Index.build([[0.0], [1.0]], colors={"a": ["old", None]})

    def colors():
        [response] = search_responses(index.search_table([0.0], 9))
        return SearchResponse.FromString(response).colors

    assert colors() == ["old", ""]
    index.upsert([7, 8], [[2.0], [3.0]], colors={"a": ["новый", "old"]})
    assert colors() == ["old", "", "новый", "old"]
    index.upsert([0], [[0.0]], colors={"a": ["newer"]})
    assert colors() == ["newer", "", "новый", "old"]
