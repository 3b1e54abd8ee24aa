"""Several serving processes on one port. A dead one is replaced, and none outlives its parent."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from variegate.common.errors import VariegateError
from variegate.server.host.process import OpenBackend, run_process
from variegate.server.host.signals import STOP, Signals, catching
from variegate.server.settings import Settings
from variegate.server.telemetry.ledger import Ledger
from variegate.server.telemetry.logs import configure_logging
from variegate.server.telemetry.metrics import ProcessMetrics

_logger = logging.getLogger(__name__)

# Neither gRPC nor a kernel's threads survive a fork.
_SPAWN = multiprocessing.get_context("spawn")
_POLL_SECONDS = 0.05
_MAX_RESTART_DELAY = 10.0
_EXIT_SECONDS = 5.0


@dataclass(slots=True)
class _Child:
    process: BaseProcess
    reports: Connection
    """It sends None once it serves, or else why it cannot."""
    failures: int
    """Of its forerunners, in a row, before they could serve."""
    ready: bool = False
    failure: str | None = None
    owes_reload: bool = False
    restart_at: float | None = None


class Supervisor:
    def __init__(self, settings: Settings, open_backend: OpenBackend, ledger: Ledger) -> None:
        self._settings = settings
        self._open_backend = open_backend
        self._ledger = ledger
        self._children: list[_Child] = []

    def run(self, signals: Signals, on_ready: Callable[[], None]) -> None:
        """Serve until SIGTERM or SIGINT. A process that fails the first start fails the whole."""
        signals.interrupting = False
        started = False
        try:
            for slot in range(self._settings.processes):
                self._children.append(self._spawn(slot, failures=0))
            while (number := signals.next(_POLL_SECONDS)) not in STOP:
                for slot, child in enumerate(self._children):
                    child.owes_reload |= number == signal.SIGHUP
                    if child.process.is_alive():
                        _look_after(child)
                    elif started:
                        self._replace(slot, child)
                    else:
                        raise VariegateError(_cause_of_death(child))
                if not started and all(child.ready for child in self._children):
                    started = True
                    on_ready()
        finally:
            self._stop_all()

    def _spawn(self, slot: int, failures: int) -> _Child:
        reports, sender = _SPAWN.Pipe(duplex=False)
        process = _SPAWN.Process(
            target=_child_main,
            args=(self._settings, self._open_backend, self._ledger, slot, sender),
        )
        with sender:
            process.start()
        return _Child(process, reports, failures)

    def _replace(self, slot: int, child: _Child) -> None:
        failures = 0 if child.ready else child.failures + 1
        if child.restart_at is None:
            self._ledger.clear_gauges(slot)
            fields = {"child": child.process.pid, "cause": _cause_of_death(child)}
            _logger.error("replacing a process", extra=fields)
            child.reports.close()
            child.restart_at = time.monotonic() + min(failures, _MAX_RESTART_DELAY)
        if time.monotonic() >= child.restart_at:
            try:
                self._children[slot] = self._spawn(slot, failures)
            except OSError as error:  # Out of memory, say. The others go on serving.
                _logger.error("cannot start a process", extra={"cause": error.strerror})
                child.restart_at += _MAX_RESTART_DELAY

    def _stop_all(self) -> None:
        for child in self._children:
            child.process.terminate()
        give_up_at = time.monotonic() + _patience(self._settings)
        for child in self._children:
            child.process.join(max(0, give_up_at - time.monotonic()))
            child.process.kill()
            child.process.join()


def _look_after(child: _Child) -> None:
    _read_report(child)
    # Before it is ready, it may have no handler yet, and SIGHUP would end it.
    if child.ready and child.owes_reload and child.process.pid:
        child.owes_reload = False
        os.kill(child.process.pid, signal.SIGHUP)


def _read_report(child: _Child) -> None:
    try:
        if not child.ready and child.failure is None and child.reports.poll():
            child.failure = child.reports.recv()
            child.ready = child.failure is None
    except EOFError:
        pass  # It died without a word; its exit code will tell.


def _cause_of_death(child: _Child) -> str:
    _read_report(child)
    return child.failure or f"a serving process ended with exit code {child.process.exitcode}"


def _patience(settings: Settings) -> float:
    return settings.drain_delay + settings.drain_timeout + _EXIT_SECONDS


def _child_main(
    settings: Settings, open_backend: OpenBackend, ledger: Ledger, slot: int, reports: Connection
) -> None:
    configure_logging(settings.log_level)
    with catching(*STOP, signal.SIGHUP) as signals:
        threading.Thread(target=_follow_parent, args=(settings,), daemon=True).start()
        metrics = ProcessMetrics(ledger, slot)
        try:
            run_process(settings, open_backend, metrics, signals, lambda: reports.send(None))
        except (VariegateError, OSError) as error:
            with suppress(BrokenPipeError):
                reports.send(str(error))
            raise SystemExit(1) from None


def _follow_parent(settings: Settings) -> None:
    """Stop when the parent has gone, however it went."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_patience(settings))
    os._exit(1)
