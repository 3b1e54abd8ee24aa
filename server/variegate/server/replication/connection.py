"""A connection to NATS that ordinary threads can use.

It dials for itself. nats-py's own reconnection would send buffered writes long after their callers
had given up, and ends for good at the first refused login.
"""

import asyncio
import logging
import math
import random
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.errors import APIError

from variegate.common.errors import InvalidArgumentError
from variegate.server.replication.faults import (
    Faults,
    ForbiddenError,
    FullError,
    LogDownError,
    RefusedError,
)
from variegate.server.replication.settings import LogSettings

_logger = logging.getLogger(__name__)

ASK_SECONDS = 2.0
LEAST_VERSION = 2, 10
"""Earlier servers drop a stream's metadata, and cannot sync each write."""
_NEEDED = "Variegate needs NATS {}.{} or later, with JetStream on".format(*LEAST_VERSION)
_MESSAGE_BYTES = 512 << 10
_FORBIDDEN_SECONDS = 30.0
"""How often a forbidden subject is logged, and a forbidden subscription is tried again."""
_NO_JETSTREAM = (None, 10039, 10076)
_SHARED_LIMITS, _STORE_FAILED = (10002, 10023, 10047), 10077
_DIAL_SECONDS = 1
_FAILURES = (nats.errors.Error, OSError, InvalidArgumentError)

Result = TypeVar("Result")
Request = Callable[[JetStreamContext], Awaitable[Result]]


class Connection:
    def __init__(self, settings: LogSettings) -> None:
        self._settings = settings
        self._servers = deque(random.sample(settings.servers, len(settings.servers)))
        self._listeners: dict[str, Callable[[Msg], None]] = {}
        self._client: Client | None = None
        self._dialing: asyncio.Task[Client] | None = None
        self._hangups: set[asyncio.Task[None]] = set()
        self._loop = asyncio.new_event_loop()
        self._closed = False
        self.faults = Faults()
        self.message_bytes = _MESSAGE_BYTES
        """The most to put in a message: half of what the server takes, to leave room for more."""
        self._violations: dict[str, float] = {}
        """What NATS has said is forbidden, and when it last did."""
        self._redial_at = math.inf
        self._starting = threading.Lock()
        self._thread = threading.Thread(
            target=self._loop.run_forever, name="variegate-nats", daemon=True
        )
        self._thread.start()

    def listen(self, subject: str, listener: Callable[[Msg], None]) -> None:
        """Call it before the first request. `listener` must not wait, and may miss messages."""
        self._listeners[subject] = listener

    def ask(self, request: Request[Result], seconds: float | None = None) -> Result:
        """Raises LogDownError for whatever `request` leaves unhandled of NATS's errors.

        It does so too after `seconds`, though the request then goes on.
        """
        return self._run(self._ask(request), seconds)

    def transfer(self, request: Request[Result]) -> Result:
        """As `ask`, for bulk: on a connection of its own, so that nothing queues behind it."""
        return self._run(self._transfer(request))

    def tell(self, subject: str, data: bytes) -> None:
        """Publish if connected, with no wait and no promise."""

        async def publish() -> None:
            if self._client is not None:
                with suppress(*_FAILURES):
                    await self._client.publish(subject, data)

        with self._starting:
            if not self._closed:
                asyncio.run_coroutine_threadsafe(publish(), self._loop)

    def close(self) -> None:
        """Requests under way fail."""
        with self._starting:
            if self._closed:
                return
            self._closed = True
        asyncio.run_coroutine_threadsafe(self._end(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, work: Coroutine[Any, Any, Result], seconds: float | None = None) -> Result:
        began = time.monotonic()
        with self._starting:
            if self._closed:
                work.close()
                raise RefusedError("this process is stopping")
            future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result(seconds)
        except CancelledError:
            raise LogDownError("the connection was closed") from None
        except _FAILURES as error:
            raise self._translated(error, began) from None

    def _translated(self, error: Exception, began: float) -> LogDownError:
        if isinstance(error, TimeoutError):
            # NATS does not answer a forbidden request. It only complains to the connection.
            if said := [text for text, at in self._violations.copy().items() if at >= began]:
                return ForbiddenError("; ".join(said))
        elif isinstance(error, nats.errors.MaxPayloadError):
            return RefusedError("the message is larger than NATS's max_payload")
        elif isinstance(error, APIError):
            cause = _cause(error)
            if error.err_code in _SHARED_LIMITS:
                return FullError(cause, is_shared=True)
            if error.err_code == _STORE_FAILED and cause.startswith("maximum"):
                return FullError(cause, is_shared=False)
            if error.err_code in _NO_JETSTREAM:
                return LogDownError(f"JetStream does not answer this login: {_NEEDED}")
            if error.code == 400:
                return RefusedError(cause)
        return LogDownError(_cause(error))

    async def _ask(self, request: Request[Result]) -> Result:
        client = await self._connected()
        try:
            # nats-py's timeouts do not cover a send that blocks.
            async with asyncio.timeout(2 * ASK_SECONDS):
                return await request(client.jetstream(timeout=ASK_SECONDS))
        except TimeoutError:
            # Either this server is frozen, or the stream is between leaders. Any other will do.
            if self._client is client:
                self._client = None
                self._hang_up(client)
            raise

    async def _transfer(self, request: Request[Result]) -> Result:
        client = await self._dial()
        try:
            return await request(client.jetstream(timeout=5 * ASK_SECONDS))
        finally:
            self._hang_up(client)

    async def _connected(self) -> Client:
        if self._client is not None and time.monotonic() > self._redial_at:
            self._hang_up(self._client)
            self._client, self._redial_at = None, math.inf
        if self._client is not None and self._client.is_connected:
            return self._client
        if self._dialing is None or self._dialing.done():
            self._dialing = asyncio.create_task(self._dial_and_listen())
        return await asyncio.shield(self._dialing)

    async def _dial_and_listen(self) -> Client:
        client = await self._dial()
        for subject, listener in self._listeners.items():

            async def deliver(message: Msg, listener: Callable[[Msg], None] = listener) -> None:
                listener(message)

            await client.subscribe(subject, cb=deliver)
        self._client = client
        return client

    async def _dial(self) -> Client:
        causes = []
        self._servers.rotate()
        for server in list(self._servers):
            client, errors = Client(), deque[Exception](maxlen=1)
            try:
                async with asyncio.timeout(4 * _DIAL_SECONDS):
                    await client.connect(
                        server,
                        error_cb=partial(self._on_error, errors),
                        name="variegate",
                        allow_reconnect=False,
                        connect_timeout=_DIAL_SECONDS,
                        max_reconnect_attempts=1,
                        reconnect_time_wait=0,
                        ping_interval=1,
                        max_outstanding_pings=3,
                        **self._settings.access(),
                    )
                version = client.connected_server_version
                if (version.major, version.minor) >= LEAST_VERSION:
                    self.message_bytes = min(_MESSAGE_BYTES, client.max_payload // 2)
                    return client
                causes.append(f"{server} is NATS {version.major}.{version.minor}: {_NEEDED}")
            except Exception as error:
                is_vague = errors and isinstance(error, nats.errors.NoServersError)
                causes.append(f"{server}: {_cause(errors[0] if is_vague else error)}")
            self._hang_up(client)
        raise RefusedError("; ".join(sorted(causes)))

    async def _on_error(self, errors: deque[Exception], error: Exception) -> None:
        """By default nats-py would log a traceback."""
        errors.append(error)
        text, now = str(error).removeprefix("nats: "), time.monotonic()
        if text.startswith("permissions violation"):
            self.faults.count(ForbiddenError.kind)
            if "subscription" in text:
                self._redial_at = now + _FORBIDDEN_SECONDS
            if text not in self._violations:
                _logger.error("NATS forbids a subject that the log needs", extra={"cause": text})
                self._loop.call_later(_FORBIDDEN_SECONDS, self._violations.pop, text)
            self._violations[text] = now

    def _hang_up(self, client: Client) -> None:
        async def close() -> None:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), _DIAL_SECONDS)

        task = asyncio.create_task(close())
        self._hangups.add(task)
        task.add_done_callback(self._hangups.discard)

    async def _end(self) -> None:
        if self._client is not None:
            self._hang_up(self._client)
        await asyncio.gather(*self._hangups)
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in others - self._hangups:
                task.cancel()
            await asyncio.wait(others, timeout=0.1)


def _cause(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if not isinstance(error, _FAILURES):  # Its text might quote the credentials.
        return type(error).__name__
    return getattr(error, "description", None) or str(error) or type(error).__name__
