"""Writes with no log: call the roll, send to every replica at once, then stamp those that took it.

Stamps are how any router tells a replica that has lost writes, as by starting again from its build.
"""

import time
from collections import Counter
from collections.abc import Mapping
from typing import Any, cast

import grpc
import numpy as np
from google.protobuf.message import Message

from variegate.common.errors import VariegateError
from variegate.common.info import IndexInfo
from variegate.core.items.changes import Change
from variegate.server.backends.cancellation import check_deadline
from variegate.server.backends.statuses import StatusError, status_of
from variegate.server.router import partition, topology
from variegate.server.router.fleet import SURVEY_SECONDS, Description, Fleet, Replica
from variegate.server.router.links import Dialer, response_of
from variegate.v1 import index_pb2
from variegate.v1.search_pb2 import Position
from variegate.wire.columns import write_attributes, write_ids
from variegate.wire.floats import write_vectors
from variegate.wire.options import write_options


class DirectWriter:
    def __init__(self, fleet: Fleet, dialer: Dialer, replicas: int | None) -> None:
        self._fleet, self._dialer, self._replicas = fleet, dialer, replicas

    def write(self, change: Change, info: IndexInfo, deadline: float) -> int:
        method = _method(change)
        shares = partition.by_part(change, info)
        requests = {part: _request(method, share) for part, share in shares.items()}
        if not requests:
            return 0
        try:
            roll = self._roll_call(set(requests), info, deadline)
            stamps = self._next_stamps(roll, deadline)
            check_deadline(deadline)
        except VariegateError as error:
            raise with_verdict("nothing was changed", error) from None
        sent = {replica: requests[found.info.shard] for replica, found in roll.items()}
        responses, errors = self._send(method, sent, deadline)
        errors += self._stamp({r: stamps[r] for r in stamps.keys() & responses}, roll, deadline)
        _raise_if_any(errors, len(sent))
        counts: Counter[int] = Counter()
        for replica, found in roll.items():
            part = found.info.shard
            if replica in stamps:
                self._fleet.parts[part].balancer.floors.note_stamp(*_pair(stamps[replica]))
            if replica in stamps or found.position is None:
                counts[part] = max(counts[part], _count_in(responses[replica]))
        return counts.total()

    def compact(self, deadline: float) -> None:
        self._broadcast("Compact", index_pb2.CompactRequest(), deadline)

    def reload(self, discard_writes: bool, allow_incompatible: bool, deadline: float) -> None:
        request = index_pb2.ReloadRequest(
            discard_writes=discard_writes, allow_incompatible=allow_incompatible
        )
        self._broadcast("Reload", request, deadline)

    def _broadcast(self, method: str, request: Message, deadline: float) -> None:
        info = self._fleet.parts[0].info
        try:
            roll = self._roll_call(set(range(info.shard_count)), info, deadline)
        except VariegateError as error:
            raise with_verdict("nothing was changed", error) from None
        _raise_if_any(self._send(method, dict.fromkeys(roll, request), deadline)[1], len(roll))

    def _send(
        self, method: str, requests: Mapping[Replica, Message], deadline: float
    ) -> tuple[dict[Replica, Any], list[VariegateError]]:
        """It waits for all, even once one has failed."""
        calls = {
            replica: self._dialer.call(replica.link, method, request, deadline)
            for replica, request in requests.items()
        }
        responses, errors = {}, []
        for replica, call in calls.items():
            try:
                responses[replica] = response_of(call.result(), method, replica.address)
            except VariegateError as error:
                errors.append(error)
        return responses, errors

    def _stamp(
        self,
        stamps: Mapping[Replica, Position],
        roll: Mapping[Replica, Description],
        deadline: float,
    ) -> list[VariegateError]:
        requests = {r: index_pb2.StampRequest(position=stamp) for r, stamp in stamps.items()}
        responses, errors = self._send("Stamp", requests, deadline)
        for replica in responses:
            floors = self._fleet.parts[roll[replica].info.shard].balancer.floors
            floors.note(*_pair(stamps[replica]))
        return errors

    def _next_stamps(
        self, roll: Mapping[Replica, Description], deadline: float
    ) -> dict[Replica, Position]:
        """For each replica that has every acknowledged write. An older release takes none."""
        groups: dict[tuple[int, str], dict[Replica, int]] = {}
        for replica, found in roll.items():
            if found.position is not None:
                key = found.info.shard, found.position.history
                groups.setdefault(key, {})[replica] = found.position.sequence
        stamps: dict[Replica, Position] = {}
        for (part, history), sequences in groups.items():
            whole = self._whole(part, history, sequences, deadline)
            stamp = Position(history=history, sequence=min(whole.values(), default=0) + 1)
            # Two stamps, so that any router knows this write for lost where it is lacking: in the
            # build, or in a replica that `--replicas` lets it pass by.
            if stamp.sequence == 1 or len(sequences) < self._fleet.most_seen[part]:
                for error in self._stamp(dict.fromkeys(whole, stamp), roll, deadline):
                    raise error
                stamp.sequence += 1
            stamps |= dict.fromkeys(whole, stamp)
        fit = {found.info.shard for r, found in roll.items() if r in stamps or not found.position}
        for part in sorted({found.info.shard for found in roll.values()} - fit):
            raise VariegateError(
                f"every replica of part {part} has missed writes: "
                "if that was meant, send the router SIGHUP"
            )
        return stamps

    def _whole(
        self, part: int, history: str, sequences: dict[Replica, int], deadline: float
    ) -> dict[Replica, int]:
        floors = self._fleet.parts[part].balancer.floors
        floors.note(history, max(sequences.values()))
        least = floors.least_whole(history)
        # Other writes may have been stamped since it answered.
        doubtful = [replica for replica, sequence in sequences.items() if sequence < least]
        for replica, answer in self._fleet.describe(doubtful, deadline).items():
            if isinstance(answer, VariegateError):
                raise answer
            if answer.position is not None and answer.position.history == history:
                sequences[replica] = answer.position.sequence
        return {replica: sequence for replica, sequence in sequences.items() if sequence >= least}

    def _roll_call(
        self, parts: set[int], info: IndexInfo, deadline: float
    ) -> dict[Replica, Description]:
        """Every replica of these parts. All must answer now."""
        fleet = self._fleet
        for cause in fleet.unresolved.values():
            raise StatusError(grpc.StatusCode.UNAVAILABLE, cause)
        # A server that has never answered may hold any part.
        asked = [
            replica
            for replica in fleet.replicas.values()
            if replica.info is None or replica.info.shard in parts
        ]
        roll = {}
        deadline = min(deadline, time.monotonic() + SURVEY_SECONDS)
        for replica, answer in fleet.describe(asked, deadline).items():
            if isinstance(answer, VariegateError):
                raise answer
            if unlike := topology.difference(answer.info, info):
                raise VariegateError(f"{replica.address} is not of this index: {unlike}")
            if answer.info.shard in parts:
                roll[replica] = answer
        found = Counter(answer.info.shard for answer in roll.values())
        for part in sorted(parts):
            wanted = self._replicas or max(fleet.most_seen[part], 1)
            if found[part] < wanted:
                raise StatusError(
                    grpc.StatusCode.UNAVAILABLE,
                    f"found {found[part]} of the {wanted} replicas of part "
                    f"{part}/{info.shard_count} (--replicas)",
                )
        return roll


def with_verdict(verdict: str, error: VariegateError) -> StatusError:
    code, message = status_of(error)
    return StatusError(code, f"{verdict}: {message}")


def _raise_if_any(errors: list[VariegateError], servers: int) -> None:
    if errors:
        verdict = (
            f"{len(errors)} of {servers} servers did not confirm it, and replicas may "
            "differ until it is repeated"
        )
        raise with_verdict(verdict, errors[0])


def _pair(position: Position) -> tuple[str, int]:
    return position.history, position.sequence


def _method(change: Change) -> str:
    if change.schema is not None:
        return "DropField" if change.schema[1] is None else "AddField"
    verb = "Delete" if change.is_delete else "Update" if change.is_update else "Upsert"
    return verb if change.filters is None else f"{verb}Where"


def _count_in(response: Message) -> int:
    """A write's response has its count as its one field, if it has any."""
    return next((int(count) for _, count in response.ListFields()), 0)


def _request(method: str, change: Change) -> Message:
    request: Any = getattr(index_pb2, f"{method}Request")()
    if change.schema is not None:
        request.name, request.is_repeat = change.schema[0], True
        if change.schema[1] is not None:
            request.kind = change.schema[1]
    elif change.filters is not None:
        write_options(request.filters, change.filters)
    else:
        write_ids(request, change.ids)
    if not change.is_delete:
        write_attributes(request, partition.attributes_of(change))
    if change.vectors is not None:
        write_vectors(request.vectors, np.asarray(change.vectors, np.float32))
    if change.diversity_vectors is not None:
        write_vectors(request.diversity_vectors, change.diversity_vectors)
    return cast(Message, request)
