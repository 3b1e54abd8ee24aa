"""A router starts only over a whole index."""

import logging
import time

from variegate.common.errors import VariegateError
from variegate.common.info import IndexInfo
from variegate.server.router import topology
from variegate.server.router.fleet import SURVEY_SECONDS, Fleet
from variegate.server.router.links import Dialer, is_outage, response_of
from variegate.server.router.settings import RouteSettings
from variegate.v1.search_pb2 import DescribeRequest
from variegate.wire.responses import info_of

_logger = logging.getLogger(__name__)

_RETRY_SECONDS = 0.1
_RECOUNTS = 10


def await_shards(
    fleet: Fleet, dialer: Dialer, settings: RouteSettings, writable: bool, began: float
) -> None:
    """Wait until every part answers. Refuse at once what waiting cannot mend."""
    give_up_at, waiting = began + settings.shard_wait, False
    while obstacle := _obstacle(fleet, settings) or _proxy_obstacle(fleet, dialer, settings):
        if time.monotonic() >= give_up_at:
            raise VariegateError(
                f"gave up on the shards after {settings.shard_wait:g} s (--shard-wait): {obstacle}"
            )
        if not waiting:
            _logger.info("waiting for shards", extra={"cause": obstacle})
        waiting = True
        time.sleep(_RETRY_SECONDS)
    _check_copies(fleet, writable)


def _obstacle(fleet: Fleet, settings: RouteSettings) -> str | None:
    infos = fleet.survey()
    if mismatch := topology.mismatch(infos):
        raise VariegateError(mismatch)
    # A named index may not have reached every server yet.
    for replica in () if settings.index else fleet.replicas.values():
        if replica.error is not None and not is_outage(replica.error):
            raise replica.error
    gap, faults = topology.gap(infos), fleet.faults()
    if gap and not faults:
        raise VariegateError(gap)
    return gap and "; ".join([gap, *faults.values()])


def _proxy_obstacle(fleet: Fleet, dialer: Dialer, settings: RouteSettings) -> str | None:
    if settings.search_proxy is None:
        return None
    for number, part in enumerate(fleet.parts):
        assert part.balancer.proxy is not None
        who, deadline = f"--search-proxy, for part {number}", time.monotonic() + SURVEY_SECONDS
        call = dialer.call(
            part.balancer.proxy.link, "Describe", DescribeRequest(), deadline, number
        )
        try:
            info = info_of(response_of(call.result(), "Describe", who))
        except VariegateError as error:
            return str(error)
        if unlike := topology.difference(info, part.info):
            raise VariegateError(f"{who}, reaches another index: {unlike}")
        if info.shard != number:
            raise VariegateError(f"{who}, reaches part {info.shard}")
    return None


def _of_the_furthest(fleet: Fleet, infos: dict[str, IndexInfo]) -> dict[str, IndexInfo]:
    """Without the replicas that are behind, which differ with good reason and are not searched."""
    furthest = {}
    for address, info in infos.items():
        position = fleet.replicas[address].position
        if position is None or position.sequence >= fleet.parts[info.shard].balancer.floors.of(
            position
        ):
            furthest[address] = info
    return furthest


def _check_copies(fleet: Fleet, writable: bool) -> None:
    # Replicas also differ for a moment while another router's write is under way.
    for _ in range(_RECOUNTS):
        infos = _of_the_furthest(fleet, fleet.survey())
        double = topology.unlike_fields(infos) or topology.double(infos)
        if double is None:
            return
        time.sleep(_RETRY_SECONDS)
    if not writable:
        raise VariegateError(double)
    # A write that failed halfway leaves this too, and repeating it needs a router.
    _logger.warning("replicas differ", extra={"cause": double})
