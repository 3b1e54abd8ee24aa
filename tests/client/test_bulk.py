"""Common containers become messages, and columns again, in bulk."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from variegate.wire import requests
from variegate.wire.columns import read_attributes

from .ads import QUERY


def lines_run(function, *arguments):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace if "variegate" in frame.f_code.co_filename else None

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        function(*arguments)
    finally:
        sys.settrace(previous)
    return count


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pl.Series, pa.array])
def test_no_python_runs_per_item(container):
    def columns(count):
        tags = [["US", "CA"], []] * (count // 2)
        return (
            container(list(range(count))),
            container([f"№{row}" for row in range(count)]),
            container(["a", "b"] * (count // 2)),
            container([row / 2 for row in range(count)]),
            tags if container is np.array else container(tags),
        )

    def convert(ids, keys, sellers, bids, tags):
        attributes = {
            "colors": {"seller": sellers},
            "numbers": {"bid": bids, "stock": ids},
            "tags": {"countries": tags},
            "payloads": {"title": keys},
        }
        read_attributes(requests.update_request(keys, **attributes))
        requests.search_request(QUERY, 1, {"shown_ids": ids, "where": {"a": keys, "b": ids}})

    convert(*columns(10))  # For the imports.
    assert lines_run(convert, *columns(2000)) < lines_run(convert, *columns(10)) + 1000
