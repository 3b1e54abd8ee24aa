"""A connection to NATS that ordinary threads can use.

It dials for itself. nats-py's own reconnection would send buffered writes long after their callers
had given up, and ends for good at the first refused login.
"""

import asyncio
import random
import threading
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import grpc
import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext

from variegate.common.errors import InvalidArgumentError
from variegate.server.backends.statuses import StatusError
from variegate.server.replication.settings import LogSettings

ASK_SECONDS = 2.0
_DIAL_SECONDS = 1
_FAILURES = (nats.errors.Error, OSError, InvalidArgumentError)

Result = TypeVar("Result")
Request = Callable[[JetStreamContext], Awaitable[Result]]


class LogDownError(StatusError):
    """NATS did not do what was asked, or did not say so. Asking again may help."""

    def __init__(self, cause: str) -> None:
        super().__init__(grpc.StatusCode.UNAVAILABLE, f"the log is unavailable: {cause}")
        self.cause = cause


class UnreachableError(LogDownError):
    """No server took a connection, so nothing was sent."""


class Connection:
    def __init__(self, settings: LogSettings) -> None:
        self._settings = settings
        self._servers = deque(random.sample(settings.servers, len(settings.servers)))
        self._listeners: dict[str, Callable[[Msg], None]] = {}
        self._client: Client | None = None
        self._dialing: asyncio.Task[Client] | None = None
        self._partings: set[asyncio.Task[None]] = set()
        self._loop = asyncio.new_event_loop()
        self._closed = False
        self._faults = Counter[str]()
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

    def take_faults(self) -> dict[str, int]:
        """How many of each kind there have been since the last call."""
        with self._starting:
            faults, self._faults = self._faults, Counter()
        return faults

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
        with self._starting:
            if self._closed:
                work.close()
                raise UnreachableError("this process is stopping")
            future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result(seconds)
        except CancelledError:
            raise LogDownError("the connection was closed") from None
        except _FAILURES as error:
            with self._starting:
                self._faults["unavailable"] += 1
            raise LogDownError(_cause(error)) from None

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
                self._part_with(client)
            raise

    async def _transfer(self, request: Request[Result]) -> Result:
        client = await self._dial()
        try:
            return await request(client.jetstream(timeout=5 * ASK_SECONDS))
        finally:
            self._part_with(client)

    async def _connected(self) -> Client:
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
                        error_cb=partial(_keep, errors),
                        name="variegate",
                        allow_reconnect=False,
                        connect_timeout=_DIAL_SECONDS,
                        max_reconnect_attempts=1,
                        reconnect_time_wait=0,
                        ping_interval=1,
                        max_outstanding_pings=3,
                        **self._settings.access(),
                    )
                return client
            except Exception as error:
                is_vague = errors and isinstance(error, nats.errors.NoServersError)
                causes.append(f"{server}: {_cause(errors[0] if is_vague else error)}")
                self._part_with(client)
        raise UnreachableError("; ".join(sorted(causes)))

    def _part_with(self, client: Client) -> None:
        async def part() -> None:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), _DIAL_SECONDS)

        task = asyncio.create_task(part())
        self._partings.add(task)
        task.add_done_callback(self._partings.discard)

    async def _end(self) -> None:
        if self._client is not None:
            self._part_with(self._client)
        await asyncio.gather(*self._partings)
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in others - self._partings:
                task.cancel()
            await asyncio.wait(others, timeout=0.1)


async def _keep(errors: deque[Exception], error: Exception) -> None:
    """By default nats-py would log a traceback."""
    errors.append(error)


def _cause(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if not isinstance(error, _FAILURES):  # Its text might quote the credentials.
        return type(error).__name__
    return getattr(error, "description", None) or str(error) or type(error).__name__
