"""A router's named indexes and aliases are those of its shards."""

import logging
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any

import grpc
from google.protobuf.message import Message

from variegate.common.errors import VariegateError
from variegate.common.names import is_name
from variegate.server.backends.directory import Listing, left_to_operator
from variegate.server.backends.statuses import StatusError
from variegate.server.router.backend import RouterBackend
from variegate.server.router.fleet import SURVEY_SECONDS, Fleet
from variegate.server.router.links import Dialer, is_outage, response_of
from variegate.server.router.settings import RouteSettings
from variegate.v1.index_pb2 import CreateIndexRequest, SetAliasRequest
from variegate.v1.search_pb2 import ListIndexesRequest, ListIndexesResponse

_logger = logging.getLogger(__name__)

_LOOK_SECONDS, _RETRY_SECONDS = 0.5, 0.1


def open_router(settings: RouteSettings, **options: Any) -> "RouterBackend | ShardIndexes":
    """The first shard to answer shows whether the indexes have names."""
    began, waiting = time.monotonic(), False
    with ExitStack() as stack:
        directory = ShardIndexes(settings, options)
        stack.callback(directory.close)
        while True:
            errors = directory.survey()
            if directory.has_answers:
                stack.pop_all()
                return directory.followed()
            if time.monotonic() >= began + settings.shard_wait or not all(map(is_outage, errors)):
                break
            if not waiting:
                _logger.info("waiting for shards", extra={"cause": "no shard answers"})
            waiting = True
            time.sleep(_RETRY_SECONDS)
    return RouterBackend(settings, began=began, **options)


class ShardIndexes:
    is_local = False

    def __init__(self, settings: RouteSettings, options: dict[str, Any]) -> None:
        self._settings, self._options = settings, options
        self._dialer = Dialer(settings)
        self._fleet = Fleet(settings, self._dialer)
        self._answers: dict[str, ListIndexesResponse] = {}
        """The last of each server, so that an outage takes no index away."""
        self._listing = self._seen = Listing({}, {})
        self._lock, self._closing = threading.RLock(), threading.Event()

    @property
    def has_answers(self) -> bool:
        return bool(self._answers)

    def followed(self) -> "ShardIndexes":
        threading.Thread(target=self._follow, name="variegate-names", daemon=True).start()
        return self

    def has_changed(self) -> bool:
        return self._listing is not self._seen

    def listing(self) -> Listing:
        self._seen = listing = self._listing
        return listing

    def open(self, name: str) -> RouterBackend:
        return RouterBackend(self._settings.of_index(name), **self._options)

    def create(self, request: CreateIndexRequest) -> None:
        raise left_to_operator("a router")

    def drop(self, name: str) -> None:
        raise left_to_operator("a router")

    def set_alias(self, alias: str, name: str, deadline: float) -> None:
        with self._lock:
            if errors := self.survey():  # A server that missed it would keep the old one.
                raise errors[0]
            answers = self._ask("SetAlias", SetAliasRequest(alias=alias, name=name), deadline)
            self.survey()
        for answer in answers.values():
            if isinstance(answer, VariegateError):
                raise answer

    def refresh(self) -> None:
        self._dialer.read_token()
        self.survey()

    def close(self) -> None:
        self._closing.set()
        with self._lock:
            self._fleet.close()

    def survey(self) -> list[VariegateError]:
        """Ask every server for its names. Returns the errors of those that gave none."""
        with self._lock:
            if self._closing.is_set():
                return [StatusError(grpc.StatusCode.UNAVAILABLE, "the router is stopping")]
            self._fleet.find_replicas()
            answers = self._ask(
                "ListIndexes", ListIndexesRequest(), time.monotonic() + SURVEY_SECONDS
            )
            fresh = {at: one for at, one in answers.items() if not isinstance(one, VariegateError)}
            self._answers = {at: one for at, one in self._answers.items() if at in answers} | fresh
            if fresh and (listing := self._agreed(list(fresh.values()))) != self._listing:
                self._listing = listing
            return [one for one in answers.values() if isinstance(one, VariegateError)]

    def _agreed(self, fresh: list[ListIndexesResponse]) -> Listing:
        """An alias moves only when every server that answers has moved it."""
        names = sorted({name for answer in self._answers.values() for name in answer.names})
        aliases = {}
        for alias in {alias for answer in fresh for alias in answer.aliases}:
            targets = {answer.aliases[alias] for answer in fresh if alias in answer.aliases}
            before = self._listing.aliases.get(alias)
            aliases[alias] = before if before is not None and before in targets else min(targets)
        return Listing(dict.fromkeys(filter(is_name, names), ""), aliases)

    def _ask(self, method: str, request: Message, deadline: float) -> dict[str, Any]:
        calls = {
            address: self._dialer.call(replica.link, method, request, deadline)
            for address, replica in self._fleet.replicas.items()
        }
        answers = {}
        for address, call in calls.items():
            try:
                answers[address] = response_of(call.result(), method, address)
            except VariegateError as error:
                answers[address] = error
        return answers

    def _follow(self) -> None:
        while not self._closing.wait(_LOOK_SECONDS):
            with suppress(VariegateError):  # Each index's own survey logs what is wrong.
                self.survey()
