"""Drawn bids, prices, flight dates and countries, which make any set a catalogue of ads."""

from dataclasses import replace

import numpy as np

from benchmarks.data.datasets import Dataset

COUNTRY_SHARES = 1 / np.arange(1, 31) / np.sum(1 / np.arange(1, 31))
MOST_COUNTRIES, UNTARGETED_SHARE = 5, 1 / 3


def with_ad_fields(dataset: Dataset) -> Dataset:
    """Flights last 30 to 120 days, and two in three are in the air on a day that is asked for."""
    random, count = np.random.default_rng(0), len(dataset.vectors)
    # The first few of an exponential race are a weighted draw without replacement.
    order = np.argsort(random.exponential(size=(count, len(COUNTRY_SHARES))) / COUNTRY_SHARES)
    listed = np.arange(MOST_COUNTRIES) < random.integers(1, MOST_COUNTRIES + 1, (count, 1))
    listed &= random.random((count, 1)) >= UNTARGETED_SHARE
    starts = random.uniform(-75, 15, count)
    numbers = {
        "log_bid": random.standard_normal(count),
        "price": random.lognormal(np.log(30), 1, count),
        "starts": starts,
        "ends": starts + random.uniform(30, 120, count),
    }
    tags = {"countries": np.sum(listed << order[:, :MOST_COUNTRIES], axis=1)}
    return replace(dataset, numbers=numbers, tags=tags)
