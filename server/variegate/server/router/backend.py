"""The backend of `variegate route`."""

import logging
import threading
from collections.abc import Callable

import grpc
import numpy as np

from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.common.items import Items as StoredItems
from variegate.core.items.changes import Change
from variegate.core.items.identity import refuse_ambiguous
from variegate.core.items.queries import checked_queries
from variegate.core.query.merge import merged
from variegate.core.query.request import Request
from variegate.core.query.table import HitTable
from variegate.server.backends.protocol import (
    Cancel,
    Floats,
    Ids,
    Items,
    LogReport,
    Search,
    Size,
    Then,
    Updates,
)
from variegate.server.backends.statuses import StatusError
from variegate.server.router import partition, topology
from variegate.server.router.direct_writer import DirectWriter
from variegate.server.router.fanout import Answers, Fanout
from variegate.server.router.fleet import SURVEY_SECONDS, Fleet
from variegate.server.router.links import Dialer
from variegate.server.router.log_writer import LogWriter
from variegate.server.router.lookup import get_items
from variegate.server.router.search import is_passed_on, merge_answers, request_of, search_parts
from variegate.server.router.settings import RouteSettings
from variegate.server.router.startup import await_shards

_logger = logging.getLogger(__name__)


class RouterBackend:
    """`max_k` is the most that it asks of a shard at once."""

    def __init__(self, settings: RouteSettings, *, writable: bool, max_k: int) -> None:
        self._max_k = max_k
        self._dialer = Dialer(settings)
        self._fleet = Fleet(settings, self._dialer)
        try:
            await_shards(self._fleet, self._dialer, settings, writable)
            _warm_up(self._fleet.parts[0].info)
            if writable:  # So that the first write does not wait for a compiler.
                partition.stand_in(self._fleet.parts[0].info).get([])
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

    def search(self, query: Floats, search: Search, deadline: float) -> HitTable:
        return self._search(query.reshape(1, -1), search, deadline)[0]

    def relay(self, query: Floats, search: Search, deadline: float, then: Then) -> Cancel | None:
        parts = self._fleet.parts
        info = parts[0].info
        if not is_passed_on(search, request := request_of(search, info)):
            return None

        def on_answers(read: Callable[[], Answers]) -> None:
            then(lambda: HitTable.of(merge_answers(read(), request, info)))

        return Fanout(self._dialer, parts, deadline).relay(query, search, on_answers).cancel

    def search_batch(self, queries: Floats, search: Search, deadline: float) -> list[HitTable]:
        # Shards may get the batch in pieces, and would name a bad query by its row in those.
        info = self._fleet.parts[0].info
        queries = checked_queries(queries, "queries", info.metric, info.dimension)
        return self._search(queries, search, deadline)

    def describe(self, deadline: float) -> IndexInfo:
        return topology.whole(Fanout(self._dialer, self._fleet.parts, deadline).describe())

    def get(self, ids: Ids, deadline: float) -> StoredItems:
        parts = self._fleet.parts
        return get_items(Fanout(self._dialer, parts, deadline).fetch, parts[0].info, ids)

    def size(self) -> Size:
        infos = [part.info for part in self._fleet.parts]
        return Size(sum(info.item_count for info in infos), sum(info.size_bytes for info in infos))

    def log_report(self) -> LogReport:
        return LogReport(self._log.take_faults() if self._log else {})

    def upsert(self, items: Items, deadline: float) -> int:
        info = self._fleet.parts[0].info
        return self._writes().write(partition.checked_upsert(items, info), info, deadline)

    def update(self, updates: Updates, deadline: float) -> int:
        info = self._fleet.parts[0].info
        return self._write(partition.checked_update(updates, info), info, deadline)

    def delete(self, ids: Ids, deadline: float) -> int:
        info = self._fleet.parts[0].info
        return self._write(partition.checked_delete(ids, info), info, deadline)

    def compact(self, deadline: float) -> None:
        self._writes().compact(deadline)

    def reload(self, discard_writes: bool, deadline: float) -> None:
        self._writes().reload(discard_writes, deadline)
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

    def _search(self, queries: Floats, search: Search, deadline: float) -> list[HitTable]:
        parts = self._fleet.parts
        fanout = Fanout(self._dialer, parts, deadline)
        answers = search_parts(
            fanout.ask, parts[0].info, queries, search, self._max_k, fanout.fetch
        )
        return list(map(HitTable.of, answers))

    def _write(self, change: Change, info: IndexInfo, deadline: float) -> int:
        writer = self._writes()
        if info.text_ids and not isinstance(change.ids, list) and self._log is None:
            # The part with the text id would refuse, but not the part with the integer.
            spelt = self.get(change.ids.astype(str).tolist(), deadline)
            refuse_ambiguous(spelt.keys or [], spelt.ids)
        return writer.write(change, info, deadline)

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


def _warm_up(info: IndexInfo) -> None:
    """The radius rule reaches every kernel that a merge can."""
    hits = Hits(np.arange(2), np.zeros(2, np.float32), ["", ""], Outcome.FULL)
    hits.details = Details(np.eye(2, dtype=np.float32), {})
    merged(hits, Request(2, (), {"radius": 0.0}), info)
