"""How an index was built; a compaction builds the next one alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from variegate.common.errors import InvalidArgumentError
from variegate.common.names import checked_model
from variegate.core.items.checks import one_of, real_number, whole_number
from variegate.core.items.precision import PRECISIONS
from variegate.core.items.vectors import METRICS

METHODS = ("auto", "diverse", "standard", "provable")
_MAX_DEGREE = 1024
_MAX_BUILD_LIST = 65_536


@dataclass
class Options:
    metric: str = "l2"
    diversity_metric: str = "l2"
    method: str = "auto"
    degree: int = 64
    list_size: int = 200
    alpha: float | None = None
    m: int = 10
    k: int | None = None
    k_prime: int | None = None
    seed: int = 0
    shard: int = 0
    shard_count: int = 1
    optional_colors: Sequence[str] = ()
    """The colour fields that were added since the first build."""
    precision: str = "float32"
    model: str = ""

    def __post_init__(self) -> None:
        one_of("metric", self.metric, METRICS)
        one_of("diversity_metric", self.diversity_metric, ("l2", "cosine"))
        one_of("method", self.method, METHODS)
        one_of("precision", self.precision, PRECISIONS)
        if self.precision != "float32" and self.method != "auto":
            raise InvalidArgumentError(
                f"precision {self.precision!r} needs method 'auto'; {self.method!r} reads float32"
            )
        self.model = checked_model(self.model)
        self.degree = whole_number("degree", self.degree, 2, _MAX_DEGREE)
        self.list_size = whole_number("list_size", self.list_size, 1, _MAX_BUILD_LIST)
        self.alpha = None if self.alpha is None else real_number("alpha", self.alpha, 1.0)
        self.m = whole_number("m", self.m)
        self.k = None if self.k is None else whole_number("k", self.k)
        self.k_prime = None if self.k_prime is None else whole_number("k_prime", self.k_prime)
        if self.method != "provable" and (self.k, self.k_prime) != (None, None):
            raise InvalidArgumentError(
                f"only method 'provable' is built for a k and k_prime; {self.method!r} serves any"
            )
        self.seed = whole_number("seed", self.seed, 0, 2**63 - 1)
        self.shard_count = whole_number("the number of shards", self.shard_count)
        self.shard = whole_number("shard", self.shard, 0, self.shard_count - 1)
