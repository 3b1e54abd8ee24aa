"""Which server holds which part. Names are resolved and servers described again and again."""

import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from variegate.common.errors import InvalidArgumentError, VariegateError, quoted
from variegate.common.info import IndexInfo
from variegate.server.router import topology
from variegate.server.router.hedge import Balancer, Target
from variegate.server.router.links import Dialer, resolve, response_of
from variegate.server.router.outbound import Link
from variegate.server.router.settings import RouteSettings
from variegate.v1.search_pb2 import DescribeRequest, Position
from variegate.wire.responses import info_of

_logger = logging.getLogger(__name__)

SURVEY_SECONDS = 2.0
"""Between surveys, and for a server to answer one."""


@dataclass(frozen=True, slots=True)
class Description:
    info: IndexInfo
    position: Position | None


@dataclass(slots=True, eq=False)
class Replica:
    address: str
    name: str
    """The `--shard` that gave the address."""
    target: Target
    info: IndexInfo | None = None
    """Its last answer to a survey."""
    position: Position | None = None
    error: VariegateError | None = None
    """Why it did not answer the latest."""
    shortfall: str | None = None
    """Why it cannot be searched though it answers."""
    owed: int = 0
    """The position that searches asked of it at the last survey."""

    @property
    def link(self) -> Link:
        return self.target.link


@dataclass(frozen=True, slots=True)
class Part:
    info: IndexInfo
    """As last described."""
    addresses: tuple[str, ...]
    """Empty if no server holds the part any longer."""
    balancer: Balancer


def _described(parts: Sequence[Part], infos: Sequence[IndexInfo]) -> tuple[Part, ...]:
    common = topology.with_common_fields(infos)
    return tuple(replace(part, info=info) for part, info in zip(parts, common, strict=True))


class Fleet:
    """One thread at a time surveys. Others read attributes, which a survey replaces whole."""

    def __init__(self, settings: RouteSettings, dialer: Dialer) -> None:
        self._settings, self._dialer = settings, dialer
        self._proxy = dialer.to_proxy(settings.search_proxy) if settings.search_proxy else None
        self._lock = threading.Lock()
        self._addresses: dict[str, list[str]] = {}
        self._reported: set[str] = set()
        self.replicas: dict[str, Replica] = {}
        self.unresolved: dict[str, str] = {}
        """Names that have never had an address, and why."""
        self.parts: tuple[Part, ...] = ()
        """Empty until some survey has found a whole index."""
        self.most_seen: Counter[int] = Counter()
        """Replicas of each part, at one time."""
        self.histories: defaultdict[int, set[str]] = defaultdict(set)
        """By part, all that its servers have had."""

    def survey(self, *, afresh: bool = False) -> dict[str, IndexInfo]:
        """Look again, and return what the servers that answer say.

        With `afresh`, writes that none of them has are no longer asked for.
        """
        with self._lock:
            self.find_replicas()
            answers = self.describe(self.replicas.values(), time.monotonic() + SURVEY_SECONDS)
            infos = {}
            for replica, answer in answers.items():
                if isinstance(answer, Description):
                    replica.info, replica.position = answer.info, answer.position
                    replica.error, infos[replica.address] = None, answer.info
                else:
                    replica.error = answer
            for part in self.parts if afresh else ():
                part.balancer.floors.forget()
            if not (topology.mismatch(infos) or topology.gap(infos)):
                self._arrange(next(iter(infos.values())))
            elif self.parts:
                self._arrange(self.parts[0].info)
            return infos

    def describe(
        self, replicas: Iterable[Replica], deadline: float
    ) -> dict[Replica, Description | VariegateError]:
        """Ask them all at once."""
        calls = {
            replica: self._dialer.call(replica.link, "Describe", DescribeRequest(), deadline)
            for replica in replicas
        }
        answers: dict[Replica, Description | VariegateError] = {}
        for replica, call in calls.items():
            try:
                response = response_of(call.result(), "Describe", replica.address)
                position = response.position if response.HasField("position") else None
                answers[replica] = Description(info_of(response), position)
            except VariegateError as error:
                answers[replica] = error
        return answers

    def learn(self, infos: Sequence[IndexInfo]) -> None:
        """Take a newer description of each part, without waiting for a survey."""
        if len(parts := self.parts) == len(infos):
            self.parts = _described(parts, infos)

    def faults(self) -> dict[str, str]:
        """By name or address, what keeps a server from serving."""
        faults, model = dict(self.unresolved), self.parts[0].info if self.parts else None
        for address, replica in self.replicas.items():
            if replica.error is not None:
                faults[address] = str(replica.error)
            elif replica.info and model and (unlike := topology.difference(replica.info, model)):
                faults[address] = f"{address} is not of this index: {unlike}"
            elif replica.shortfall:
                faults[address] = f"{address} {replica.shortfall}"
        return faults

    def log_changes(self) -> None:
        faults = self.faults()
        for server in faults.keys() - self._reported:
            _logger.warning("a replica is out", extra={"server": server, "cause": faults[server]})
        for server in (self._reported - faults.keys()) & self.replicas.keys():
            _logger.info("a replica is back", extra={"server": server})
        self._reported = set(faults)

    def close(self) -> None:
        with self._lock:
            links = [replica.link for replica in self.replicas.values()]
            for link in (self._proxy, *links):
                if link is not None:
                    link.close()
        self._dialer.timers.close()

    def find_replicas(self) -> None:
        unresolved, replicas = {}, dict[str, Replica]()
        for name in self._settings.shard:
            try:
                self._addresses[name] = resolve(name)
            except (OSError, UnicodeError) as error:
                # An outage of DNS must not take servers away, so a name keeps its last addresses.
                if name not in self._addresses:
                    unresolved[name] = f"cannot resolve {quoted(name)}: {error}"
            for address in self._addresses.get(name, ()):
                if address not in replicas:
                    replicas[address] = self.replicas.get(address) or Replica(
                        address, name, Target(self._dialer.to_replica(address, name))
                    )
                elif not self.parts:
                    raise InvalidArgumentError(
                        f"--shard is doubled: {quoted(replicas[address].name)} and {quoted(name)} "
                        f"are both {address}"
                    )
        for address in self.replicas.keys() - replicas.keys():
            self.replicas[address].link.retire()
        self.replicas, self.unresolved = replicas, unresolved

    def _arrange(self, model: IndexInfo) -> None:
        """Group the servers of `model`'s index by part. Those that are down keep their places."""
        groups: list[list[tuple[Replica, IndexInfo]]] = [[] for _ in range(model.shard_count)]
        for replica in self.replicas.values():
            if replica.info is not None and not topology.difference(replica.info, model):
                groups[replica.info.shard].append((replica, replica.info))
        before, parts = dict(enumerate(self.parts)), []
        for number, group in enumerate(groups):
            old, replicas = before.get(number), [replica for replica, _ in group]
            balancer = Balancer(self._proxy) if old is None else old.balancer
            self._place(number, replicas, balancer)
            freshest = min(group, key=lambda entry: entry[0].target.is_out, default=None)
            addresses = tuple(replica.address for replica in replicas)
            parts.append(
                Part(freshest[1] if freshest else before[number].info, addresses, balancer)
            )
        self.most_seen = self.most_seen | Counter(
            info.shard for group in groups for replica, info in group if replica.error is None
        )
        self.parts = _described(parts, [part.info for part in parts])

    def _place(self, part: int, replicas: list[Replica], balancer: Balancer) -> None:
        answering = [replica for replica in replicas if replica.error is None]
        # While writes go on, every answer is out of date. So each is judged a survey later.
        for replica in answering:
            replica.shortfall = balancer.floors.shortfall(replica.position, replica.owed)
        for replica in answering:
            if replica.position is not None:
                self.histories[part].add(replica.position.history)
                balancer.floors.note(replica.position.history, replica.position.sequence)
        for replica in replicas:
            replica.owed = balancer.floors.of(replica.position)
            replica.target.is_out = bool(replica.error or replica.shortfall)
        balancer.replicas = [replica.target for replica in replicas]
