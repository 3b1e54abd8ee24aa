"""One part's stream in JetStream: messages of writes, each read by its sequence number.

No consumer is used. The position belongs with the replica's data, and a consumer would be one more
thing that a lost NATS node could take with it.
"""

import asyncio
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

from nats.js import JetStreamContext, api
from nats.js.errors import APIError, NotFoundError

from variegate.server.replication.connection import Connection
from variegate.server.replication.faults import (
    ForbiddenError,
    FullError,
    LogDownError,
    LogFaultError,
    LostError,
    NoStreamError,
    RefusedError,
)
from variegate.server.replication.notices import Notice

FORMAT = "1"
POLL_SECONDS = 0.5
"""Between polls of a stream, in case news of a message was lost."""
_COPIES = 3
_NOT_CLUSTERED, _NAME_IN_USE, _NO_MESSAGE = 10074, 10058, 10037
_WRONG_LAST_SEQUENCE = (10071, 10164)


@dataclass(frozen=True, slots=True)
class StreamState:
    id: str
    """Random, so that a stream that is made again is not taken for the old one."""
    build: str
    """The items that it starts from."""
    part_count: int
    first: int
    last: int
    size: int
    is_unlimited_cluster: bool

    def check_reaches(self, sequence: int) -> None:
        if self.last < sequence:
            raise LostError(
                f"NATS has lost messages: the stream ends at {self.last}, and once had {sequence}"
            )


class Stream:
    def __init__(self, connection: Connection, index: str, part: int) -> None:
        self.connection = connection
        self.name = f"variegate-{index}-{part}"
        self._prefix = f"variegate.{index}.{part}"
        self.appended_subject = f"{self._prefix}.appended"
        """NATS itself tells of each new message here."""
        self.notice_subject = f"{self._prefix}.notice"

    def poll(self, seconds: float | None = None) -> StreamState:
        async def ask(jetstream: JetStreamContext) -> api.StreamInfo:
            try:
                return led(await jetstream.stream_info(self.name))
            except NotFoundError:
                raise NoStreamError(f"NATS has no stream {self.name}") from None

        info = self.connection.ask(ask, seconds)
        notes, state = info.config.metadata or {}, info.state
        if notes.get("variegate.format") != FORMAT:
            raise LogFaultError(
                f"the stream {self.name} is another program's, or a newer release's"
            )
        return StreamState(
            notes["variegate.id"],
            notes["variegate.build"],
            int(notes["variegate.parts"]),
            max(state.first_seq, 1),
            state.last_seq,
            state.bytes,
            (info.config.num_replicas or 1) > 1 and (info.config.max_bytes or -1) < 0,
        )

    def create(self, build: str, part_count: int) -> None:
        """With its bucket. Of several replicas that try at once, one wins."""
        stream_id = secrets.token_hex(8)
        subjects = f"{self._prefix}.{stream_id}.*"
        notes = {"format": FORMAT, "id": stream_id, "build": build, "parts": str(part_count)}

        async def make(jetstream: JetStreamContext, copies: int) -> None:
            try:
                await jetstream.object_store(self.name)
            except NotFoundError:
                await jetstream.create_object_store(self.name, replicas=copies)
            await jetstream.add_stream(
                name=self.name,
                subjects=[subjects],
                storage=api.StorageType.FILE,
                num_replicas=copies,
                discard=api.DiscardPolicy.NEW,
                republish=api.RePublish(subjects, self.appended_subject, headers_only=True),
                metadata={f"variegate.{name}": value for name, value in notes.items()},
            )

        async def ask(jetstream: JetStreamContext) -> None:
            for copies in (_COPIES, 1):
                try:
                    return await make(jetstream, copies)
                except APIError as error:
                    if error.err_code == _NAME_IN_USE:
                        return None
                    if error.err_code != _NOT_CLUSTERED:
                        raise

        self.connection.ask(ask)

    def append(self, stream_id: str, sequence: int, data: bytes, is_large: bool) -> bool:
        """Store `data` as number `sequence`, durably. False if that is not the next number."""

        async def ask(jetstream: JetStreamContext) -> bool:
            expected = {api.Header.EXPECTED_LAST_SEQUENCE.value: str(sequence - 1)}
            try:
                ack = await jetstream.publish(
                    self._subject(stream_id, is_large), data, headers=expected
                )
            except APIError as error:
                if error.err_code in _WRONG_LAST_SEQUENCE:
                    return False
                raise
            if ack.seq != sequence:
                raise LogFaultError(f"NATS stored message {sequence} as {ack.seq} in {self.name}")
            return True

        try:
            return self.connection.ask(ask)
        except ForbiddenError as error:
            if f'"{self._subject(stream_id, is_large).lower()}"' in error.cause:
                raise RefusedError(error.cause) from None
            raise

    def read(self, sequences: Iterable[int]) -> list[bytes | None]:
        """None for a message that the stream does not have."""

        async def ask(jetstream: JetStreamContext) -> list[bytes | None]:
            found = await asyncio.gather(
                *(get_message(jetstream, self.name, one) for one in sequences)
            )
            return [None if message is None else message.data or b"" for message in found]

        return self.connection.ask(ask)

    def large_messages(self, stream_id: str) -> dict[int, bytes]:
        """Those whose writes are in the bucket, by sequence."""

        async def ask(jetstream: JetStreamContext) -> dict[int, bytes]:
            found, subject, start = {}, self._subject(stream_id, True), 1
            while (
                message := await get_message(jetstream, self.name, start, subject)
            ) and message.seq:
                found[message.seq], start = message.data or b"", message.seq + 1
            return found

        return self.connection.transfer(ask)

    def trim(self, through: int) -> None:
        self.connection.ask(lambda jetstream: jetstream.purge_stream(self.name, seq=through + 1))

    def limit(self, name: str, size: int) -> None:
        """Have NATS reserve `size` bytes for this stream or its bucket's, and refuse more."""

        async def ask(jetstream: JetStreamContext) -> None:
            try:
                info = led(await jetstream.stream_info(name))
            except NotFoundError:
                return
            if (old := info.config.max_bytes or -1) == size:
                return
            # NATS would drop the oldest messages to meet a lower limit, and writes go on meanwhile.
            if not 0 < old < size and info.state.bytes > 0.75 * size:
                raise FullError(f"{name} is too large for --log-store-mib", is_shared=False)
            await jetstream.update_stream(info.config, max_bytes=size)

        self.connection.ask(ask)

    def announce(self, notice: Notice) -> None:
        self.connection.tell(self.notice_subject, notice.packed())

    def _subject(self, stream_id: str, is_large: bool) -> str:
        return f"{self._prefix}.{stream_id}.{'large' if is_large else 'write'}"


def led(info: api.StreamInfo) -> api.StreamInfo:
    """A node with no leader answers too, from its own copy, which may be old."""
    if info.cluster and info.cluster.replicas and not info.cluster.leader:
        raise LogDownError(f"{info.config.name} has no leader")
    return info


async def get_message(
    jetstream: JetStreamContext, stream: str, sequence: int, next_of: str | None = None
) -> api.RawStreamMsg | None:
    """With `next_of`, the first on that subject from `sequence` on."""
    try:
        return await jetstream.get_msg(stream, sequence, next_of, next=bool(next_of))
    except NotFoundError as error:
        if error.err_code != _NO_MESSAGE:
            raise
        return None
