"""Measures what a range of `cap_penalty` gains in variety, and costs in distance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.cli.queries import answers
from variegate.cli.search_options import Settings
from variegate.cli.target import Searcher
from variegate.common.errors import InvalidArgumentError
from variegate.common.hits import Hits

_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2)
"""Of how far the hard cap's last hit lies behind the plain search's best, which sets the scale."""


@dataclass(frozen=True)
class TradeOff:
    """Means over the queries."""

    cap_penalty: float | None
    """None is the hard cap."""
    colors: float
    """Distinct values of the first capped field. A hit with no value counts as one of its own."""
    distance: float
    hits: float

    @property
    def name(self) -> str:
        return "hard cap" if self.cap_penalty is None else f"{self.cap_penalty:g}"


def _trade_off(penalty: float | None, found: list[Hits]) -> TradeOff:
    colors = [len(set(hits.colors) - {""}) + hits.colors.count("") for hits in found]
    distances = np.concatenate([hits.distances for hits in found])
    distance = float(distances.mean(dtype=np.float64))
    return TradeOff(penalty, float(np.mean(colors)), distance, len(distances) / len(found))


def trade_offs(searcher: Searcher, queries: NDArray[Any], settings: Settings) -> list[TradeOff]:
    """From the plain search, by way of any penalty in `settings`, to the hard cap."""

    def search(penalty: float | None) -> list[Hits]:
        return [hits for hits, _ in answers(searcher, queries, settings | {"cap_penalty": penalty})]

    plain, hard = search(0.0), search(None)
    pairs = zip(plain, hard, strict=True)
    spans = [last.scores.max() - best.scores.min() for best, last in pairs if len(last)]
    if not spans:
        raise InvalidArgumentError("no query has a hit, so there is no variety to measure")
    penalties = {float(f"{share * np.mean(spans):.2g}") for share in _SHARES}
    penalties.add(settings.get("cap_penalty", 0.0))
    soft = [_trade_off(penalty, search(penalty)) for penalty in sorted(penalties) if penalty > 0]
    return [_trade_off(0.0, plain), *soft, _trade_off(None, hard)]
