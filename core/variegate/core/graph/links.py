"""Choose an item's links, link back to it, and mend the links to a deleted one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.memory import prefetch_bytes
from variegate.core.compiled.structs import (
    Bytes,
    Ints,
    Struct,
    address_of,
    as_bytes,
    as_ints,
    opener,
)
from variegate.core.graph.estimates import estimate_gaps
from variegate.core.graph.graph_structs import DEGREE, NO_LINK, Codebook, Estimator, Shortlist
from variegate.core.graph.quantizer import load_code

_LINKS_PER_COLOR = 2
_WEAK_SHARE = 4
"""An item that loses one link in so many at once is linked afresh."""


@dataclass
class Linker(Struct):
    """One table of links, and one thread's memory for changing it."""

    codebook: Codebook
    codes: Bytes
    links: Ints
    alive: Bytes
    colors: int
    """The address of the field's codes, or 0 for the plain links."""
    kept: int
    """By a pruning. The rest of `DEGREE` is room for links back, so that few call for another."""
    alpha_squared: float
    estimator: Estimator
    candidates: Shortlist


open_linker = opener(Linker)


@inline
def links_of(links: Ints, row: int) -> Ints:
    return as_ints(address_of(links, row * DEGREE))


@inline
def _code_of(linker: Linker, row: int) -> Bytes:
    return as_bytes(address_of(linker.codes, row * linker.codebook.width))


@inline
def propose(linker: Linker, row: int, other: int) -> None:
    """Make `other` a candidate for `row`'s next pruning, if it is another live row."""
    candidates = linker.candidates
    if other != NO_LINK and other != row and linker.alive[other]:
        prefetch_bytes(address_of(_code_of(linker, other), 0), linker.codebook.width)
        candidates.numbers[candidates.count] = other
        candidates.count += 1


@inline
def _full_color(linker: Linker, chosen: Ints, count: int) -> int:
    """The latest link's colour if it may have no more links, or else -1."""
    if not linker.colors:
        return -1
    colors, same = as_ints(linker.colors), 0
    color = colors[chosen[count - 1]]
    for place in range(count):
        same += colors[chosen[place]] == color
    return color if color and same >= _LINKS_PER_COLOR else -1


@routine
def prune(linker: Linker, row: int, chosen: Ints) -> None:
    """Fill `chosen` from the candidates, nearest first, and use them up.

    This is Vamana's RobustPrune. For colour links it is the paper's DiversePrune with m = 1, and
    with a limit on the links to one colour, which the paper lacks and which matters most.
    """
    codebook, estimator, candidates = linker.codebook, linker.estimator, linker.candidates
    rows, gaps, between = candidates.numbers, candidates.lows, candidates.highs
    alpha_squared = np.float32(linker.alpha_squared)
    count, kept, full, zero = candidates.count, 0, -1, np.float32(0.0)
    load_code(codebook, _code_of(linker, row), estimator)
    estimate_gaps(estimator, linker.codes, rows, count, gaps)
    while kept < linker.kept:
        left, best, least = 0, NO_LINK, np.float32(np.inf)
        for place in range(count):
            other, gap = rows[place], max(gaps[place], zero)
            stays = kept == 0 or (alpha_squared * between[place] > gap) & (
                other != chosen[kept - 1]
            )
            if full >= 0:
                stays &= as_ints(linker.colors)[other] != full
            rows[left], gaps[left], left = other, gap, left + stays
            is_best = stays & (gap < least)
            best, least = other if is_best else best, gap if is_best else least
        if best == NO_LINK:
            break
        chosen[kept], kept, count = best, kept + 1, left
        full = _full_color(linker, chosen, kept)
        load_code(codebook, _code_of(linker, best), estimator)
        estimate_gaps(estimator, linker.codes, rows, count, between)
    for place in range(kept, DEGREE):
        chosen[place] = NO_LINK
    candidates.count = 0


@inline
def _has(links: Ints, row: int) -> bool:
    count = 0
    for place in range(DEGREE):
        count += links[place] == row
    return count > 0


@routine
def _add_link(linker: Linker, row: int, other: int) -> None:
    links = links_of(linker.links, row)
    if _has(links, other):
        return
    for place in range(DEGREE):
        if links[place] == NO_LINK:
            links[place] = other
            return
    for place in range(DEGREE):
        propose(linker, row, links[place])
    propose(linker, row, other)
    prune(linker, row, links)


@kernel
def link_both_ways(
    address: int, rows: NDArray[np.int32], chosen: NDArray[np.int32], part: int, parts: int
) -> None:
    """Change only the rows of one part, so that the outcome is the same on any number of threads.

    A link is one store, so a search may read them meanwhile.
    """
    linker = open_linker(address)
    for number in range(len(rows)):
        for place in range(DEGREE if rows[number] // DEGREE % parts == part else 0):
            links_of(linker.links, rows[number])[place] = chosen[number, place]
    for number in range(len(rows)):
        for other in chosen[min(number + 1, len(rows) - 1)]:
            prefetch_bytes(address_of(linker.links, max(other, 0) * DEGREE), 4 * DEGREE)
        for other in chosen[number]:
            if other != NO_LINK and other // DEGREE % parts == part:
                _add_link(linker, other, rows[number])


@inline
def _stand_in(linker: Linker, row: int, dead: int) -> int:
    """The dead row's nearest live neighbour that `row` lacks, which keeps the link's direction."""
    for place in range(DEGREE):
        other = int(links_of(linker.links, dead)[place])
        is_live = other != NO_LINK and other != row and linker.alive[other]
        if is_live and not _has(links_of(linker.links, row), other):
            return other
    return NO_LINK


@kernel
def mend_links(address: int, start: int, stop: int, is_weak: NDArray[np.bool_]) -> None:
    """Replace these rows' links to dead ones. `is_weak[row - start]` is set where many were."""
    linker = open_linker(address)
    for row in range(start, stop):
        links, count, lost = links_of(linker.links, row), 0, 0
        for place in range(DEGREE if linker.alive[row] else 0):
            count += links[place] != NO_LINK
            if links[place] != NO_LINK and not linker.alive[links[place]]:
                links[place], lost = _stand_in(linker, row, links[place]), lost + 1
        is_weak[row - start] |= lost > 1 and _WEAK_SHARE * lost >= count
