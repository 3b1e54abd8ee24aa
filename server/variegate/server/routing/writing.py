"""Writes: check, call the roll, then send to every replica at once."""

import time
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import grpc
import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, VariegateError
from variegate.common.info import IndexInfo
from variegate.common.sharding import shard_of
from variegate.core.index import Index
from variegate.server.backends.protocol import Ids, Items
from variegate.server.backends.statuses import StatusError, status_of
from variegate.server.routing import describing, messages
from variegate.server.routing.fleet import SURVEY_SECONDS, Fleet, Replica
from variegate.server.routing.links import Dialer, failure


class Writer:
    def __init__(self, fleet: Fleet, dialer: Dialer, replicas: int | None) -> None:
        self._fleet, self._dialer, self._replicas = fleet, dialer, replicas
        _stand_in(fleet.parts[0].info)  # So that the first write does not wait for a compiler.

    def upsert(self, items: Items, deadline: float) -> int:
        info = self._fleet.parts[0].info
        if info.text_ids and isinstance(items.ids, np.ndarray):
            raise InvalidArgumentError(
                "ids: the index has text ids, and a router needs them to find each item's shard; "
                f"{items.ids[0]} is an integer"
            )
        _stand_in(info).prepare_upsert(
            items.ids, items.vectors, colors=items.colors, diversity_vectors=items.diversity_vectors
        )
        requests = {
            part: messages.upsert_request(items, rows)
            for part, rows in _rows_by_part(items.ids, info).items()
        }
        self._send("Upsert", requests, info, deadline)
        return len(items.ids)

    def delete(self, ids: Ids, deadline: float) -> int:
        info = self._fleet.parts[0].info
        _stand_in(info).prepare_delete(ids)
        requests = {
            part: messages.delete_request(ids, rows)
            for part, rows in _rows_by_part(ids, info).items()
        }
        responses = self._send("Delete", requests, info, deadline)
        return sum(max(one.deleted_count for one in same) for same in responses.values())

    def broadcast(self, method: str, request: object, deadline: float) -> None:
        info = self._fleet.parts[0].info
        self._send(method, dict.fromkeys(range(info.shard_count), request), info, deadline)

    def _send(
        self, method: str, requests: Mapping[int, object], info: IndexInfo, deadline: float
    ) -> dict[int, list[Any]]:
        """Each part's replicas' responses. It waits for all, even once one has failed."""
        if not requests:
            return {}
        try:
            targets = self._roll_call(set(requests), info, deadline)
        except VariegateError as error:
            raise _with_verdict("nothing was changed", error) from None
        calls = {
            replica: self._dialer.start(
                getattr(replica.link.index, method), requests[part], deadline
            )
            for replica, part in targets.items()
        }
        responses: dict[int, list[Any]] = {}
        errors = []
        for replica, call in calls.items():
            try:
                responses.setdefault(targets[replica], []).append(call.result())
            except grpc.RpcError as error:
                errors.append(failure(error, replica.address))
        if errors:
            verdict = (
                f"{len(errors)} of {len(calls)} servers did not confirm it, and replicas may "
                "differ until it is repeated"
            )
            raise _with_verdict(verdict, errors[0])
        return responses

    def _roll_call(self, parts: set[int], info: IndexInfo, deadline: float) -> dict[Replica, int]:
        """Every replica of these parts, and its part. All must answer now."""
        fleet = self._fleet
        for cause in fleet.unresolved.values():
            raise StatusError(grpc.StatusCode.UNAVAILABLE, cause)
        # A server that has never answered may hold any part.
        asked = [
            replica
            for replica in fleet.replicas.values()
            if replica.info is None or replica.info.shard in parts
        ]
        targets = {}
        deadline = min(deadline, time.monotonic() + SURVEY_SECONDS)
        for replica, answer in fleet.describe(asked, deadline).items():
            if not isinstance(answer, IndexInfo):
                raise answer
            if unlike := describing.difference(answer, info):
                raise VariegateError(f"{replica.address} is not of this index: {unlike}")
            if answer.shard in parts:
                targets[replica] = answer.shard
        found = Counter(targets.values())
        for part in sorted(parts):
            wanted = self._replicas or max(fleet.most_seen[part], 1)
            if found[part] < wanted:
                raise StatusError(
                    grpc.StatusCode.UNAVAILABLE,
                    f"found {found[part]} of the {wanted} replicas of part "
                    f"{part}/{info.shard_count} (--replicas)",
                )
        return targets


def _with_verdict(verdict: str, error: VariegateError) -> StatusError:
    code, message = status_of(error)
    return StatusError(code, f"{verdict}: {message}")


def _rows_by_part(ids: Ids, info: IndexInfo) -> dict[int, NDArray[np.int64]]:
    if info.text_ids and isinstance(ids, np.ndarray):  # An item's place follows its text id.
        return dict.fromkeys(range(info.shard_count), np.arange(len(ids)))
    owners = shard_of(ids, info.shard_count)
    return {part: np.flatnonzero(owners == part) for part in np.unique(owners).tolist()}


def _stand_in(info: IndexInfo) -> Index:
    """An index like the shards'. It refuses a bad write whole, before any shard sees its share."""
    return _one_item_index(
        (info.dimension, info.diversity_dimension),
        (info.metric, info.diversity_metric),
        info.dtype,
        info.text_ids,
        tuple(field.name for field in info.fields),
    )


@lru_cache(maxsize=4)
def _one_item_index(
    dimensions: tuple[int, int],
    metrics: tuple[str, str],
    dtype: str,
    text_ids: bool,
    fields: tuple[str, ...],
) -> Index:
    return Index.build(
        np.ones((1, dimensions[0]), dtype),
        colors={name: [""] for name in fields},
        ids=["key"] if text_ids else None,
        metric=metrics[0],
        diversity_vectors=np.ones((1, dimensions[1]), np.float32) if dimensions[1] else None,
        diversity_metric=metrics[1],
        threads=1,
    )
