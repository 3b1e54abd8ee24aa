"""Whatever the decoder reads of a message, Python reads alike."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from variegate.common.arguments import SCALARS
from variegate.common.errors import InvalidArgumentError
from variegate.core import Index
from variegate.server.backends.batcher import target_of
from variegate.server.calls.limits import Limits
from variegate.server.calls.planner import Planner
from variegate.server.settings import Settings
from variegate.server.telemetry.correction import Corrector
from variegate.server.telemetry.ledger import Ledger
from variegate.server.telemetry.metrics import LAYOUT, Metrics
from variegate.v1.search_pb2 import SearchRequest

QUERY = [1.0, 2.0, 3.0]
NUMBERS = st.sampled_from([0.0, 0.5, 1.0, 2.0, -1.0, 1e101, np.inf, -np.inf, np.nan])
COUNTS = st.sampled_from([1, 2, 300, 10_001, 0, -1])
LABELS = st.lists(st.sampled_from(["", "a", "b" * 200, "é", "e\u0301", "日本"]), max_size=3)
IDS = st.lists(st.sampled_from([0, 300, -1, 2**63 - 1]), max_size=3)


def entries(names, **values):
    return st.lists(
        st.fixed_dictionaries({"field": st.sampled_from(names)}, optional=values), max_size=2
    )


ARGUMENTS = {
    **{
        name: {int: COUNTS, float: NUMBERS, bool: st.booleans()}[scalar.kind]
        for name, scalar in SCALARS.items()
    },
    "color": st.sampled_from(["brand", "price"]),
    "caps": entries(["seller", "brand"], limit=COUNTS),
    "where": entries(["seller", "brand", "countries"], values=LABELS),
    "where_not": entries(["seller", "countries", "price"], values=LABELS),
    "between": entries(["price", "bid"], low=NUMBERS, high=NUMBERS),
    "boost": entries(["price", "bid"], weight=NUMBERS),
    "shown_ids": IDS,
    "exclude_ids": IDS,
    "exclude_keys": LABELS,
    "returning": st.lists(st.sampled_from(["price", "seller"]), max_size=2),
    "allow_partial": st.booleans(),
}
PIECES = st.one_of(
    *(values.map(lambda value, name=name: {name: value}) for name, values in ARGUMENTS.items())
).map(lambda fields: SearchRequest(**fields).SerializeToString())


@pytest.fixture(scope="module")
def index():
    numbers = {"price": [1], "bid": [1]}
    colors = {"seller": ["a"], "brand": ["a"]}
    return Index.build([QUERY], colors=colors, numbers=numbers, tags={"countries": [["a"]]})


@pytest.fixture(scope="module")
def planner():
    return Planner(Limits(Settings()), Corrector(Metrics(Ledger(LAYOUT, 1).row(0)), False))


def outcome(plan, message, index):
    try:
        job = plan(message, target_of(index))
    except InvalidArgumentError as error:
        return str(error)
    parameters = job.parameters[: job.query_word or None]
    return job.shape, parameters.tobytes(), job.queries.tobytes()


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(PIECES, max_size=4), st.integers(0, 2**32))
def test_any_message_gives_pythons_job_or_its_refusal(planner, index, pieces, seed):
    random = np.random.default_rng(seed)
    pieces = [SearchRequest(query=QUERY, k=5).SerializeToString(), *pieces]
    whole = b"".join(pieces[place] for place in random.permutation(len(pieces)))
    messages = [whole, whole, whole[:-1]]
    for place in random.integers(len(whole), size=12):  # Mostly the same shape, with other values.
        messages.append(whole[:place] + random.bytes(1) + whole[place + 1 :])
    for message in messages:
        assert outcome(planner.plan, message, index) == outcome(planner.parsed, message, index)


def test_new_values_and_writes_need_no_python(planner, index):
    def is_decoded(number):
        request = SearchRequest(
            query=QUERY,
            k=number,
            k_prime=number,
            recall=1 / (number + 1),
            caps=[{"field": "brand", "limit": number}],
            where=[{"field": "countries", "values": [f"é{number}"] * number}],
            between=[{"field": "price", "high": number}],
            boost=[{"field": "bid", "weight": number}],
            shown_ids=range(number),
        )
        index.update([0], tags={"countries": [[str(number)]]})
        return planner.plan(request.SerializeToString(), target_of(index)).query_word > 0

    assert list(map(is_decoded, range(1, 5))) == [False, True, True, True]
