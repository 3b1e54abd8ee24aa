"""The life of one serving process."""

import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import closing

from variegate.server.backends.directory import Directory, is_local
from variegate.server.backends.protocol import Backend
from variegate.server.host.signals import STOP, Signals
from variegate.server.settings import Settings
from variegate.server.telemetry.metrics import ProcessMetrics

_logger = logging.getLogger(__name__)

OpenBackend = Callable[[], Backend | Directory]
"""Called once in each process, so it must pickle."""

_SWITCH_SECONDS, _ROUTER_SWITCH_SECONDS = 100e-6, 1e-3
"""A call needs the GIL several times, and by default waits 5 ms each time behind a long write.
In a router dozens of threads wait for it, and each wakes this often."""
_YOUNG_OBJECTS = 50_000
"""More than open calls have. Otherwise they age, and bring on long collections of everything."""
_EXIT_SECONDS = 2.0


def run_process(
    settings: Settings,
    open_backend: OpenBackend,
    metrics: ProcessMetrics,
    signals: Signals,
    on_ready: Callable[[], None],
) -> None:
    """Serve until SIGTERM or SIGINT, then drain."""
    signals.interrupting = True
    # It brings in Numba, which takes a second and which a supervisor does not need.
    from variegate.server.host.server import Server

    gc.freeze()  # Or a full collection would walk all that Numba imports, for a tenth of a second.
    with closing(open_backend()) as backend:
        signals.interrupting = False
        sys.setswitchinterval(_SWITCH_SECONDS if is_local(backend) else _ROUTER_SWITCH_SECONDS)
        gc.set_threshold(_YOUNG_OBJECTS)
        server = Server(settings, backend, metrics)
        try:
            on_ready()
            reload_wanted = threading.Event()
            threading.Thread(
                target=_reload_when_asked,
                args=(server.refresh, reload_wanted),
                name="variegate-reload",
                daemon=True,
            ).start()
            while (number := signals.next()) not in STOP:
                if number == signal.SIGHUP:
                    reload_wanted.set()
            _logger.info("draining")
        finally:
            server.drain()
        # A compaction or a load may still be at work. The folder is safe from a kill at any moment.
        last_resort = threading.Timer(_EXIT_SECONDS, os._exit, [0])
        last_resort.daemon = True
        last_resort.start()


def _reload_when_asked(refresh: Callable[[], None], wanted: threading.Event) -> None:
    """On a thread of its own, so that a long load does not put off a stop."""
    while wanted.wait():
        wanted.clear()
        refresh()
