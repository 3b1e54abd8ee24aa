"""Live recall: a sample of real queries is answered again exactly, off the request path."""

import logging
import queue
import threading
import time
from bisect import bisect_right
from itertools import accumulate
from math import floor
from random import random, sample

from variegate.common.errors import VariegateError
from variegate.common.hits import Hits, recall_of
from variegate.core.query.table import HitTable
from variegate.server.backends.protocol import Backend, Floats, Search
from variegate.server.monitoring.metrics import RECALL, RECALL_DROPPED, Metrics

_logger = logging.getLogger(__name__)

_MAX_WAITING = 256
# Unused time is saved up to this, which also bounds how stale a waiting sample can get.
_MAX_CREDIT_SECONDS = 0.25
_CHECK_TIMEOUT = 60.0


class RecallMonitor:
    """Samples `fraction` of the queries, and checks them for at most `cpu_share` of the time."""

    def __init__(
        self, backend: Backend, metrics: Metrics, fraction: float, cpu_share: float
    ) -> None:
        self._backend = backend
        self._metrics = metrics
        self._fraction = fraction
        self._cpu_share = cpu_share
        self._samples: queue.SimpleQueue[tuple[Floats, Search, Hits] | None] = queue.SimpleQueue()
        self._paid_up_at = float("-inf")
        """When the share will have covered all the time spent so far."""
        self._closed = False
        threading.Thread(target=self._run, name="variegate-recall", daemon=True).start()

    def offer(self, query: Floats, search: Search, table: HitTable) -> None:
        if random() < self._fraction:
            self._take(query, search, table, 0)

    def offer_batch(self, queries: Floats, search: Search, tables: list[HitTable]) -> None:
        count = min(floor(len(queries) * self._fraction + random()), len(queries))
        if not count:
            return
        starts = [0, *accumulate(map(len, tables))]
        for number in sample(range(len(queries)), count):
            place = bisect_right(starts, number) - 1
            self._take(queries[number], search, tables[place], number - starts[place])

    def close(self) -> None:
        self._closed = True
        self._samples.put(None)

    def _take(self, query: Floats, search: Search, table: HitTable, row: int) -> None:
        # The radius rule has no one right answer, and an exact search is its own reference.
        if "radius" in search.options or search.is_exact() or table.partial:
            return
        if self._has_credit() and self._samples.qsize() < _MAX_WAITING:
            self._samples.put((query.copy(), search, table.ranking(row)))
        else:
            self._metrics.add(RECALL_DROPPED.cell())

    def _has_credit(self) -> bool:
        return (self._paid_up_at - time.monotonic()) * self._cpu_share < _MAX_CREDIT_SECONDS

    def _run(self) -> None:
        while (taken := self._samples.get()) is not None and not self._closed:
            if not (self._has_credit() and self._check(*taken)):
                self._metrics.add(RECALL_DROPPED.cell())

    def _check(self, query: Floats, search: Search, hits: Hits) -> bool:
        ignored = ("recall", "list_size", "details")
        options = {name: value for name, value in search.options.items() if name not in ignored}
        exact = Search(search.k, {**options, "exact": True})
        began = time.monotonic()
        try:
            reference = self._backend.search(query, exact, began + _CHECK_TIMEOUT).ranking(0)
        except VariegateError:  # Say, a reload has changed the fields, or a shard is down.
            return False
        except Exception:
            _logger.exception("a recall check failed")
            return False
        finally:
            spent = time.monotonic() - began
            self._paid_up_at = max(self._paid_up_at, began) + spent / self._cpu_share
        self._metrics.observe(RECALL, recall_of(hits, reference), *_labels(search))
        return True


def _labels(search: Search) -> tuple[str, str]:
    given = search.options.keys()
    filtered = "false" if given.isdisjoint(("where", "where_not", "exclude_ids")) else "true"
    for rule in ("separation", "caps", "color"):
        if rule in given:
            return rule, filtered
    return "color" if "k_prime" in given else "plain", filtered
