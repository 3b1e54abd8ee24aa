"""Live recall: a sample of real queries is answered again exactly, off the request path."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from math import floor
from random import random, sample

from variegate.common.errors import VariegateError
from variegate.common.hits import Hits, recall_of
from variegate.server.backends import cancellation
from variegate.server.backends.job import Job
from variegate.server.backends.priority import lower_priority
from variegate.server.backends.protocol import Backend
from variegate.server.codec.requests import Floats, Search
from variegate.server.codec.responses import Answer
from variegate.server.settings import Settings
from variegate.server.telemetry.correction import Corrector, labels_of
from variegate.server.telemetry.metrics import RECALL, RECALL_DROPPED, Metrics
from variegate.v1.search_pb2 import SearchResponse
from variegate.wire.responses import hits_of

_logger = logging.getLogger(__name__)

_MAX_WAITING = 256
# Unused time is saved up to this, which also bounds how stale a waiting sample can get.
_MAX_CREDIT_SECONDS = 0.25
_CHECK_TIMEOUT = 60.0
_NICENESS = 10
"""A check scans the index, for as long as scores of searches take. As an equal it would keep them
from a busy core; any lower, and it could be left waiting while it holds the GIL."""

Peer = Callable[[], str]
"""Gives the caller's address, which is asked for only with a sample."""


class RecallMonitor:
    """Samples a share of the queries, and checks them for at most a share of the time."""

    def __init__(self, backend: Backend, metrics: Metrics, settings: Settings) -> None:
        self._backend = backend
        self._metrics = metrics
        self.corrector = Corrector(metrics, settings.recall_correction)
        self.fraction = settings.recall_sample
        self._cpu_share = settings.recall_cpu
        self._samples: queue.SimpleQueue[tuple[Floats, Search, Hits, str] | None]
        self._samples = queue.SimpleQueue()
        self._paid_up_at = float("-inf")
        """When the share will have covered all the time spent so far."""
        self._closing = cancellation.Stop()
        threading.Thread(target=self._run, name="variegate-recall", daemon=True).start()

    def offer(self, job: Job, answers: list[Answer], peer: Peer) -> None:
        if count := min(floor(len(answers) * self.fraction + random()), len(answers)):
            for number in sample(range(len(answers)), count):
                self.take(job, number, answers[number], peer)

    def close(self) -> None:
        self._closing.give()
        self._samples.put(None)

    def take(self, job: Job, number: int, answer: Answer, peer: Peer) -> None:
        """Check one of a job's queries, if there is time for it."""
        # The radius rule has no one right answer, and an exact search is its own reference.
        if "radius" in job.shape.arguments or job.is_exact or answer.partial:
            return
        if self._has_credit() and self._samples.qsize() < _MAX_WAITING:
            query, host = job.queries[number].copy(), peer().rpartition(":")[0]
            self._samples.put((query, job.search, _ranking(answer), host))
        else:
            self._metrics.add(RECALL_DROPPED.cell())

    def _has_credit(self) -> bool:
        return (self._paid_up_at - time.monotonic()) * self._cpu_share < _MAX_CREDIT_SECONDS

    def _run(self) -> None:
        lower_priority(_NICENESS)
        cancellation.CURRENT.set(self._closing)
        while (taken := self._samples.get()) is not None and not self._closing.is_given:
            if not (self._has_credit() and self._check(*taken)):
                self._metrics.add(RECALL_DROPPED.cell())

    def _check(self, query: Floats, search: Search, hits: Hits, host: str) -> bool:
        ignored = ("recall", "list_size", "details", "returning")
        options = {name: value for name, value in search.options.items() if name not in ignored}
        exact = Search(search.k, {**options, "exact": True})
        began = time.monotonic()
        try:
            job = Job.of(self._backend.target(), exact, query)
            reference = _ranking(self._backend.search(job, began + _CHECK_TIMEOUT)[0])
        except VariegateError:  # Say, a reload has changed the fields, or a shard is down.
            return False
        except Exception:
            _logger.exception("a recall check failed")
            return False
        finally:
            spent = time.monotonic() - began
            self._paid_up_at = max(self._paid_up_at, began) + spent / self._cpu_share
        recall = recall_of(hits, reference)
        self.corrector.observe(search, recall, host)
        self._metrics.observe(RECALL, recall, *labels_of(search.options.keys()))
        return True


def _ranking(answer: Answer) -> Hits:
    """Without what recall does not read, which may be large."""
    response = SearchResponse.FromString(answer.response)
    for name in ("colors", "keys", "details", "fields"):
        response.ClearField(name)
    return hits_of(response)
