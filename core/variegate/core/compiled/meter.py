"""Count a search's work, and halt it when it is told to stop or has used up its allowance."""

from array import array
from dataclasses import dataclass
from typing import NamedTuple

from variegate.common.errors import VariegateError
from variegate.core.compiled.jit import inline
from variegate.core.compiled.structs import Struct, as_longs, opener

DONE, STOPPED, SPENT, BAD_QUERY = range(4)
"""How a kernel ended."""
UNLIMITED = 2**62


class HaltedError(VariegateError):
    """A search was stopped, or else `is_spent`: it used up its allowance."""

    def __init__(self, status: int) -> None:
        self.is_spent = status == SPENT
        super().__init__(
            "the search used up its allowance" if self.is_spent else "the search was stopped"
        )


class Stop:
    """Any thread may call `stop`, to end the kernels that were given this."""

    __slots__ = ("_word", "address")

    def __init__(self) -> None:
        self._word = array("q", (0,))
        self.address = self._word.buffer_info()[0]

    def stop(self) -> None:
        self._word[0] = 1


class Leash(NamedTuple):
    stop: int = 0
    """The address of a 64-bit word that halts the search once it is not 0; or 0 for none."""
    allowance: int = UNLIMITED
    """For each query, in rough nanoseconds. It is reckoned from counts, and so is repeatable."""


NO_LEASH = Leash()


@dataclass
class Meter(Struct):
    stop: int = 0
    allowance: int = UNLIMITED
    distance_cost: float = 0.0
    estimate_cost: float = 0.0
    distance_count: int = 0
    estimate_count: int = 0
    other_cost: int = 0
    status: int = DONE


open_meter = opener(Meter)


def distance_cost(row_bytes: int) -> float:
    """In rough nanoseconds. Measuring and estimating both wait on memory."""
    return 25.0 + row_bytes / 8


_distance_cost = inline(distance_cost)


@inline
def start_meter(meter: Meter, stop: int, allowance: int, row_bytes: int, code_bytes: int) -> None:
    meter.stop, meter.allowance, meter.status = stop, allowance, DONE
    meter.distance_cost, meter.estimate_cost = _distance_cost(row_bytes), 1.0 + code_bytes / 32
    meter.distance_count = meter.estimate_count = meter.other_cost = 0


@inline
def cost_of(meter: Meter) -> float:
    cost = meter.distance_count * meter.distance_cost + meter.estimate_count * meter.estimate_cost
    return cost + meter.other_cost


@inline
def is_halted(meter: Meter) -> bool:
    if meter.stop and as_longs(meter.stop)[0]:
        meter.status = STOPPED
    elif cost_of(meter) > meter.allowance:
        meter.status = SPENT
    return meter.status != DONE
