"""The backend of `variegate route`."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

import grpc
import numpy as np

from variegate.common.errors import FieldError
from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.core.items.changes import Change
from variegate.core.items.identity import Identity, refuse_ambiguous
from variegate.core.items.schema import Schema
from variegate.core.items.signature import Signature, checked_change
from variegate.core.query.merge import diversified, merged
from variegate.core.query.request import Request, checked_request
from variegate.server.backends.job import Job, Target
from variegate.server.backends.protocol import Cancel, Ids, LogReport, Size, Then, ThenEach
from variegate.server.backends.statuses import StatusError
from variegate.server.codec.responses import Answer, answer_of
from variegate.server.router import partition, topology
from variegate.server.router.direct_writer import DirectWriter
from variegate.server.router.fanout import Fanout
from variegate.server.router.fleet import SURVEY_SECONDS, Description, Fleet
from variegate.server.router.links import Dialer
from variegate.server.router.log_writer import LogWriter
from variegate.server.router.lookup import get_items
from variegate.server.router.relay import compiled_merge, is_passed_on
from variegate.server.router.search import search_parts
from variegate.server.router.settings import RouteSettings
from variegate.server.router.startup import await_shards
from variegate.v1.search_pb2 import CountRequest, ScanRequest, ScanResponse

_logger = logging.getLogger(__name__)

_ANY_IDS = Identity.of(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, object))
"""Takes ids of either kind, which are for the parts to judge."""


class RouterBackend:
    """`max_k` is the most that it asks of a shard at once. `--shard-wait` counts from `began`."""

    def __init__(
        self, settings: RouteSettings, *, writable: bool, max_k: int, began: float | None = None
    ) -> None:
        self._max_k = max_k
        self._dialer = Dialer(settings)
        self._fleet = Fleet(settings, self._dialer)
        try:
            await_shards(self._fleet, self._dialer, settings, writable, began or time.monotonic())
            _warm_up(self._fleet.parts[0].info)
            self._log = LogWriter(self._fleet, settings.log) if settings.log else None
            writer = self._log or DirectWriter(self._fleet, self._dialer, settings.replicas)
            self._writer = writer if writable else None
        except BaseException:
            self._fleet.close()
            raise
        _logger.info("routing", extra={"parts": [part.addresses for part in self._fleet.parts]})
        self._fleet.log_changes()
        self._closing = threading.Event()
        self._surveyor = threading.Thread(
            target=self._keep_surveying, name="variegate-survey", daemon=True
        )
        self._surveyor.start()

    def target(self) -> Target:
        parts = self._fleet.parts
        info = parts[0].info
        return Target(Schema.of(info), info.metric, info.dimension, _ANY_IDS, parts)

    def can_relay(self, job: Job) -> bool:
        # The fields returned may be too large to read on a thread that others wait for.
        return is_passed_on(job) and not job.shape.returning

    def relay(self, job: Job, deadline: float, then: Then) -> Cancel:
        return Fanout(self._dialer, job.target.state, deadline).relay(job, then).cancel

    def relay_together(self, jobs: list[Job], deadline: float, then: ThenEach) -> None:
        Fanout(self._dialer, jobs[0].target.state, deadline).relay_together(jobs, then)

    def search(self, job: Job, deadline: float) -> list[Answer]:
        fanout, info = Fanout(self._dialer, job.target.state, deadline), job.target.state[0].info
        if is_passed_on(job):
            return fanout.pass_on(job)
        found = search_parts(fanout.ask, info, job.queries, job.search, self._max_k, fanout.fetch)
        return [answer_of(hits, info.tag_fields) for hits in found]

    def describe(self, deadline: float) -> IndexInfo:
        return topology.whole(Fanout(self._dialer, self._fleet.parts, deadline).describe())

    def model(self) -> str:
        return self._fleet.parts[0].info.model

    def get(self, ids: Ids, deadline: float) -> Items:
        parts = self._fleet.parts
        return get_items(Fanout(self._dialer, parts, deadline).fetch, parts[0].info, ids)

    def count(self, request: CountRequest, deadline: float) -> int:
        return Fanout(self._dialer, self._fleet.parts, deadline).count(request)

    def scan(self, request: ScanRequest, deadline: float) -> ScanResponse:
        return Fanout(self._dialer, self._fleet.parts, deadline).scan(request)

    def learn_fields(self, deadline: float) -> None:
        self._fleet.learn(Fanout(self._dialer, self._fleet.parts, deadline).describe())

    def size(self) -> Size:
        infos = [part.info for part in self._fleet.parts]
        return Size(sum(info.item_count for info in infos), sum(info.size_bytes for info in infos))

    def log_report(self) -> LogReport:
        return LogReport(self._log.take_faults() if self._log else {})

    def write(self, change: Change, deadline: float) -> int:
        writer, info = self._writes(), self._fleet.parts[0].info
        if change.schema is not None:
            self._check_field(change, deadline)
            writer.write(change, info, deadline)
            self.learn_fields(deadline)
            return 1
        are_integers = partition.are_integers_for_text(change.ids, info)
        if are_integers and change.is_upsert:
            partition.refuse_integers(change.ids, "a router needs them to find each item's shard")
        change = checked_change(Signature.of(info), change)
        if change.filters is not None:
            _check_filters(dict(change.filters), info)
        if are_integers and self._log is None:
            # The part with the text id would refuse, but not the part with the integer.
            spelt = self.get(list(map(str, change.ids)), deadline)
            refuse_ambiguous(spelt.keys or [], spelt.ids)
        return writer.write(change, info, deadline)

    def compact(self, deadline: float) -> None:
        self._writes().compact(deadline)

    def reload(self, discard_writes: bool, allow_incompatible: bool, deadline: float) -> None:
        self._writes().reload(discard_writes, allow_incompatible, deadline)
        self._fleet.survey(afresh=True)

    def refresh(self) -> None:
        self._dialer.read_token()
        self._fleet.survey(afresh=True)
        if self._log is not None:
            self._log.forget()

    def close(self) -> None:
        self._closing.set()
        self._surveyor.join()
        if self._log is not None:
            self._log.close()
        self._fleet.close()

    def _check_field(self, change: Change, deadline: float) -> None:
        """It is refused only if no server needs it, so that one that failed may be repeated."""
        infos, fleet = Fanout(self._dialer, self._fleet.parts, deadline).describe(), self._fleet
        if self._log is None:
            soon = min(deadline, time.monotonic() + SURVEY_SECONDS)
            answers = fleet.describe(fleet.replicas.values(), soon).values()
            infos += [answer.info for answer in answers if isinstance(answer, Description)]
        for info in infos[1:]:
            with suppress(FieldError):
                checked_change(Signature.of(info), change)
                return
        checked_change(Signature.of(infos[0]), change)

    def _writes(self) -> DirectWriter | LogWriter:
        if self._writer is None:
            raise StatusError(grpc.StatusCode.UNIMPLEMENTED, "this router takes no writes")
        return self._writer

    def _keep_surveying(self) -> None:
        while not self._closing.wait(SURVEY_SECONDS):
            try:
                self._fleet.survey()
                self._fleet.log_changes()
            except Exception:
                _logger.exception("surveying the shards failed")


def _check_filters(filters: dict[str, Any], info: IndexInfo) -> None:
    only = filters.pop("only_ids", [])
    if partition.are_integers_for_text(only, info):
        partition.refuse_integers(only, "a router needs them in a write by filter")
    checked_request(Schema.of(info), info.metric, 1, filters)


def _warm_up(info: IndexInfo) -> None:
    """The radius rule and MMR reach every kernel that a merge can."""
    compiled_merge()
    hits = Hits(np.arange(2), np.zeros(2, np.float32), ["", ""], Outcome.FULL)
    hits.details = Details(np.eye(2, dtype=np.float32), {})
    merged(hits, Request(2, (), {"radius": 0.0}), info)
    diversified(hits, Request(2, (), {"diversity": 1.0}, kept=1), info)
