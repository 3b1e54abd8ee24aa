"""Many strings as two arrays, which a kernel can read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Texts(NamedTuple):
    """Strings as UTF-8, end to end: number i is `data[starts[i] : starts[i + 1]]`."""

    data: NDArray[np.uint8]
    starts: NDArray[np.int64]

    def plus(self, texts: list[str]) -> "Texts":
        encoded = list(map(str.encode, texts))
        ends = np.fromiter(map(len, encoded), np.int64, len(encoded)).cumsum() + len(self.data)
        return Texts(
            np.concatenate([self.data, np.frombuffer(b"".join(encoded), np.uint8)]),
            np.concatenate([self.starts, ends]),
        )


NO_TEXTS = Texts(np.empty(0, np.uint8), np.zeros(1, np.int64))
