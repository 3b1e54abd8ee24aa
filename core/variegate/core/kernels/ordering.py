"""A rough sort, in linear time and with no branch to mispredict."""

import numpy as np

from variegate.core.kernels.jit import inline, routine
from variegate.core.kernels.scratch import MAX_BUCKETS
from variegate.core.kernels.structs import Floats, Ints


@inline
def _bucket(key: np.float32, lowest: np.float32, density: np.float32, last: np.float32) -> int:
    place = (key - lowest) * density
    return int(place if place < last else last)  # NaN goes last


@routine
def rough_order(keys: Floats, count: int, buckets: Ints, order: Ints) -> None:
    """Fill `order` with places in `keys`, ascending but for keys that share a bucket."""
    lowest = highest = keys[0]
    for i in range(count):
        lowest, highest = min(lowest, keys[i]), max(highest, keys[i])
    bucket_count = min(count + 1, MAX_BUCKETS)
    last = np.float32(bucket_count - 1)
    density = last / (highest - lowest)
    for bucket in range(bucket_count + 1):
        buckets[bucket] = 0
    for i in range(count):
        buckets[_bucket(keys[i], lowest, density, last) + 1] += 1
    total = 0
    for bucket in range(bucket_count):
        total += buckets[bucket]
        buckets[bucket] = total
    for i in range(count):
        bucket = _bucket(keys[i], lowest, density, last)
        order[buckets[bucket]] = i
        buckets[bucket] += 1
