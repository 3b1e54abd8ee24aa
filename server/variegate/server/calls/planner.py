"""From a search's bytes to a job. Python checks each shape once, and the decoder every value."""

import math

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import MAX_DIMENSION
from variegate.core.query.parameters import (
    BOOSTS,
    CAPS,
    HEAD,
    QUOTAS,
    RANGES,
    RECALL,
    TEST_WORDS,
    TESTS,
    Parameters,
)
from variegate.core.query.request import DEFAULT_RECALL
from variegate.server.backends.job import Job, Shape, Target
from variegate.server.calls.endpoint import LIGHT_BYTES
from variegate.server.calls.limits import Limits, check_filter_size, check_search_size
from variegate.server.codec.decoder import Decoder
from variegate.server.codec.requests import parse, search_of
from variegate.server.telemetry.correction import Corrector
from variegate.v1.search_pb2 import BatchSearchRequest, SearchRequest
from variegate.wire.floats import leading_floats, rows_of

_MOST_PLANS = 1024

Blanks = list[tuple[int, float]]
"""The words of the parameters that a schema decides, each with its place."""


class Planner:
    def __init__(self, limits: Limits, corrector: Corrector) -> None:
        self._limits, self._corrector = limits, corrector
        self._decoder = Decoder(LIGHT_BYTES + 4 * MAX_DIMENSION, limits.highest)
        self._plans: dict[bytes, tuple[Shape, Blanks | None]] = {}
        """By the decoder's shape. No blanks means that the decoder cannot read that shape."""

    def plan(self, message: bytes, target: Target) -> Job:
        """For the one thread that accepts calls."""
        if (decoded := self._decoder.decode(message, target.dimension)) is None:
            return self.parsed(message, target)
        key, parameters, query_word = decoded
        shape, blanks = self._plans.get(key, (None, None))
        if shape is None or shape.schema is not target.schema:
            job = self._checked(message, target)
            if len(self._plans) >= _MOST_PLANS:
                self._plans.clear()
            self._plans[key] = job.shape, _blanks(parameters[:query_word], job.parameters)
            return self._corrected(job)
        if blanks is None:
            return self.parsed(message, target)
        for place, word in blanks:
            parameters[place] = word
        return self._corrected(Job(target, shape, parameters, message, query_word))

    def parsed(self, message: bytes, target: Target) -> Job:
        """As `plan`, but all in Python, and on any thread."""
        return self._corrected(self._checked(message, target))

    def batch(self, message: bytes, target: Target) -> Job:
        request = parse(BatchSearchRequest, message)
        if request.search.query:
            raise InvalidArgumentError(
                f"search.query must be empty in a batch, got {len(request.search.query)} values: "
                "put the vectors in queries"
            )
        queries = rows_of("queries", request.queries)
        check_filter_size(request.search)
        search = search_of(request.search)
        self._limits.check_search(search)
        self._limits.check_batch(len(queries), search)
        return self._corrected(Job.of(target, search, queries, message))

    def _checked(self, message: bytes, target: Target) -> Job:
        check_search_size(message)
        request = parse(SearchRequest, message)
        if len(message) > LIGHT_BYTES:
            check_filter_size(request)
        search = search_of(request)
        self._limits.check_search(search)
        return Job.of(target, search, leading_floats(message, request.query), message)

    def _corrected(self, job: Job) -> Job:
        if self._corrector.factors:
            asked = job.parameters[RECALL] if "recall" in job.shape.arguments else DEFAULT_RECALL
            job.recall = self._corrector.corrected(job.shape.arguments, asked)
            if job.recall is not None:
                job.parameters[RECALL] = job.recall
        return job


def _blanks(decoded: Parameters, checked: Parameters) -> Blanks | None:
    """What turns the decoder's parameters into Python's. None if they differ in any other way."""
    if len(decoded) != len(checked):
        return None
    words = 2 * (decoded[CAPS] + decoded[BOOSTS] + decoded[QUOTAS])
    words += 3 * decoded[RANGES] + TEST_WORDS * decoded[TESTS]
    places = [place for place in range(HEAD, HEAD + int(words)) if math.isnan(decoded[place])]
    for place in places:
        decoded[place] = checked[place]
    is_same = decoded.tobytes() == checked.tobytes()
    return [(place, checked[place]) for place in places] if is_same else None
