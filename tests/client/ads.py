"""A small catalogue with a field of every kind, and a request that uses them all."""

from dataclasses import fields

import numpy as np

QUERY = [0.1, 0.7, 0.2]
WHOLE_REQUEST = {
    "k": 5,
    "color": "seller",
    "boost": {"log_bid": 0.05},
    "where": {"countries": ["US", None]},
    "between": {"price": (None, 50)},
    "returning": ["title", "price", "countries"],
}


def made_up_ads(count=300):
    """Arguments of `Index.build`."""
    random = np.random.default_rng(0)
    prices = random.uniform(0, 100, count)
    prices[::7], prices[1::50] = np.nan, np.inf
    return {
        "vectors": random.normal(size=(count, len(QUERY))).astype(np.float32),
        "colors": {"seller": random.integers(20, size=count)},
        "numbers": {"price": prices, "log_bid": random.normal(size=count)},
        "tags": {"countries": [["US", "CA", "日本"][row % 3 : row % 4] for row in range(count)]},
        "payloads": {"title": [f"ad\0№{row}" if row % 5 else None for row in range(count)]},
    }


def assert_same(remote, local):
    """Of two `Hits` or two `Items`."""
    for field in fields(local):
        ours, theirs = getattr(remote, field.name), getattr(local, field.name)
        np.testing.assert_equal(ours, theirs, err_msg=field.name)
        if isinstance(theirs, np.ndarray) and len(theirs):
            assert ours.dtype == theirs.dtype, field.name
    assert [(n, type(v)) for n, v in remote.fields.items()] == [
        (n, type(v)) for n, v in local.fields.items()
    ]
