"""Turns and threads, without a server."""

from functools import partial
from unittest.mock import Mock

import pytest

from variegate.server.calls.pool import Lane, useful_threads


def arrive(lane, on_turn):
    has_room = lane.has_room()
    if has_room:
        lane.enter(on_turn)
    lane.hand_out_turns()
    return has_room


@pytest.mark.parametrize("turns", [1, 2, 8, 48])
def test_a_lane_gives_every_call_its_turn_in_order_and_within_the_limit(turns):
    lane, started = Lane(Mock(), turns, 100), []
    admitted = [arrive(lane, partial(started.append, number)) for number in range(turns + 102)]
    assert admitted == [True] * (turns + 100) + [False] * 2
    for left in range(turns + 100):
        assert min(turns * 7 / 8, turns + 100 - left) <= len(started) - left <= turns
        lane.leave()
    assert started == list(range(turns + 100))
    assert lane.in_flight == 0


def test_an_arrival_hands_out_the_free_turns_to_those_before_it():
    lane, started = Lane(Mock(), 48, 100), []
    for number in range(60):
        arrive(lane, partial(started.append, number))
    lane.leave()
    arrive(lane, partial(started.append, "late"))
    assert started == list(range(49))


@pytest.mark.parametrize(
    ("seconds", "cores", "threads"),
    [(0, 1, 1), (1, 1, 1), (1e-4, 64, 1), (3e-4, 2, 1), (3e-4, 4, 2), (1e-3, 2, 2), (1, 64, 64)],
)
def test_only_longer_tasks_get_more_threads(seconds, cores, threads):
    assert useful_threads(seconds, cores) == threads
