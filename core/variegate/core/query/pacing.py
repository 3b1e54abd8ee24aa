"""How hard a search looks: from its k, rules and recall to the `Pace` that its kernel reads."""

import math
from collections.abc import Sequence

import numpy as np

from variegate.core.compiled.code_dots import block_size
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.compiled.meter import block_cost, distance_cost
from variegate.core.query.layout import Pace
from variegate.core.query.parameters import BOOSTS, CAPS, HEAD, RANGES, SHOWN, SLOTS, TESTS
from variegate.core.query.request import Request
from variegate.core.recall.effort import K_LEVELS, K_PRIME_LEVELS, Reaches, caution_for, margin_for
from variegate.core.sources.layout import Effort
from variegate.core.state.snapshot import Snapshot

_FIRST_BYTES = 16 * 1024
"""Every search reads this much: it costs little beside the call, and serves the top hits well.
Calibration goes without, or on a small index it would learn nothing of the reach."""
_FIRST_SHARE = 0.04
"""Of the blocks expected: each round stalls on memory, and an early bound spares the pool."""
_FINE_CODE_MARGIN = 2.5
"""Four-bit codes are so close that a wide margin costs few more distances."""
_FATIGUES = (0.07, 0.065, 0.045, 0.035)
"""For each of `K_LEVELS`. With none, the hardest queries cost several times as much for their last
hits; with more, they bear all the misses."""
_LEAST_MARGINS = (1.8, 1.7, 1.45, 1.0)
"""Below these, the blocks that make up for a lost hit cost more than the distances spared."""
_KNOWN_PACES = 4096

_EVERYWHERE = Effort(UNBOUNDED, 0.0, 0.0, 0.0, 6.0)
EVERY_BLOCK = Pace(_EVERYWHERE, _EVERYWHERE, 256, 0.0, 100.0, 100.0)
"""Exact but for an estimate six standard deviations out."""


def pace_of(
    snapshot: Snapshot,
    k: int,
    reaches: Reaches,
    cautions: tuple[float, float],
    relief: float = 0.0,
    least_blocks: int = 0,
    expected_blocks: float = 0.0,
) -> Pace:
    """`cautions` are for all colours, and for the heavy ones."""
    main = snapshot.main
    fatigue, least_margin = (
        float(np.interp(math.log(k), np.log(K_LEVELS), by_k))
        for by_k in (_FATIGUES, _LEAST_MARGINS)
    )
    margin = max(reaches.margin, _FINE_CODE_MARGIN if main.bits >= 4 else least_margin)
    return Pace(
        Effort(reaches.reach, fatigue, cautions[0], relief, margin),
        Effort(reaches.heavy_reach, fatigue, cautions[1], relief, margin),
        max(k // 8 + 3, least_blocks),
        expected_blocks,
        distance_cost(snapshot.items.vectors.row_bytes),
        block_cost(block_size(main.width, main.bits)),
    )


def heavy_search(
    snapshot: Snapshot, k: int, cap: tuple[int, int], miss: float
) -> tuple[int, float]:
    """The k and the misses of a plain search that looks as hard as a field's heavy colours need.

    Their hits may be few, but come first: they must not bear the misses. The rarest sets how far
    the search goes, which is generous to the others.
    """
    field = snapshot.fields[cap[0]]
    depth = cap[1] * snapshot.live_count // max(int(field.counts[field.heavy_count]), 1)
    return min(max(depth, 1), k), miss * math.sqrt(field.heavy_count)


def _allowed_miss(
    request: Request, k: int, caps: Sequence[tuple[int, int]], is_separated: bool
) -> float:
    """Less than was asked, where calibration knows less."""
    miss = request.miss
    if request.radius is not None:
        # The items that spread a ball best lie at its rim, where a search misses most.
        return miss / 10
    if len(caps) + is_separated > 1:
        miss /= 1.5  # No calibration covers rules together, where one miss brings on another.
    if request.is_filtered or request.boosts:
        return miss / 1.25 ** (request.is_filtered + bool(request.boosts))
    if is_separated:
        return miss / 1.15  # Calibration tries only k' = 1, and two values of C.
    if k not in K_LEVELS or any(cap not in K_PRIME_LEVELS for _, cap in caps):
        return miss / 1.15  # It has to interpolate.
    return miss


def pace_for(
    snapshot: Snapshot,
    request: Request,
    k: int,
    caps: tuple[tuple[int, int], ...],
    separation: float | None,
) -> Pace:
    """Interpolating costs more than a search, so all versions of an index share what is known."""
    calibration = snapshot.calibration
    key = (
        k,
        caps,
        separation,
        request.miss,
        request.radius is None,
        request.is_filtered + bool(request.boosts),
    )
    pace: Pace | None = calibration.paces.get(key)
    if pace is not None:
        return pace
    miss, main = _allowed_miss(request, k, caps, separation is not None), snapshot.main
    cautions = (caution_for(k, miss),) * 2
    if len(caps) == 1 and snapshot.fields[caps[0][0]].heavy_count:
        cautions = cautions[0], caution_for(*heavy_search(snapshot, k, caps[0], miss))
    reaches, relief = Reaches(-UNBOUNDED, -UNBOUNDED, margin_for(miss / 2)), 0.0
    expected = math.sqrt(snapshot.live_count) * k**0.4 / 4
    if calibration.curves:
        reaches, relief = (
            calibration.reaches(k, caps, separation, miss),
            calibration.relief(k, miss),
        )
        expected = calibration.expected_blocks(k, caps, separation is not None)
    if len(calibration.paces) >= _KNOWN_PACES:
        calibration.paces.clear()
    least = max(
        _FIRST_BYTES // block_size(main.width, main.bits),
        int(_FIRST_SHARE * expected) if calibration.curves else 0,
    )
    pace = calibration.paces[key] = pace_of(snapshot, k, reaches, cautions, relief, least, expected)
    return pace


def pace_for_parameters(snapshot: Snapshot, words: Sequence[float]) -> Pace:
    """The calibrated pace of the search that has these parameters."""
    k = max(min(int(words[0] + words[SHOWN]), snapshot.live_count), 1)
    given = words[HEAD : HEAD + 2 * int(words[CAPS])]
    key = k, bytes(words[:CAPS]), bytes(given), words[RANGES] + words[TESTS] > 0, words[BOOSTS] > 0  # type: ignore[arg-type]
    pace: Pace | None = snapshot.calibration.paces.get(key)
    if pace is not None:
        return pace
    scalars = {name: words[slot] for name, slot in SLOTS.items() if not math.isnan(words[slot])}
    request = Request(int(words[0]), (), scalars, (), ((0, 0, 0),) * key[3], ((0, 0),) * key[4])
    caps = tuple((int(f), int(n)) for f, n in zip(given[::2], given[1::2], strict=True) if n < k)
    separation = request.separation if request.k_prime < k else None
    pace = pace_for(snapshot, request if request.miss else Request(1), k, caps, separation)
    if len(snapshot.calibration.paces) < _KNOWN_PACES:
        snapshot.calibration.paces[key] = pace
    return pace
