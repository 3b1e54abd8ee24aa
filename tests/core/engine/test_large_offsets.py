from dataclasses import replace

import numpy as np

from variegate.core import Index
from variegate.core.compiled.memory import zeros
from variegate.core.items.vectors import built_items
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner


def test_rows_past_four_gibibytes_are_read_from_the_right_place():
    # Pages that are never touched take no memory.
    count, dimension = 70_000, 16_384
    vectors = zeros(count * dimension, np.float32).reshape(count, dimension)
    rows = np.array([1, 40_000, count - 1], np.int32)
    vectors[rows, -1] = [3, 2, 1]
    items = built_items(
        vectors, None, ("l2", "l2"), np.arange(count), np.empty((0, count), np.int32)
    )
    snapshot = replace(Index.build(vectors[rows])._snapshot, items=items)
    plan = make_plan(snapshot, Request(3)).over_rows(rows)
    answers = Runner.of(items).run(plan, np.zeros((1, dimension), np.float32))
    assert answers.ids.tolist() == [rows[::-1].tolist()]
    assert answers.distances.tolist() == [[1, 2, 3]]
