"""Run a server from start to stop, in one process or several."""

import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from variegate.server.calls.access import Tokens, server_credentials
from variegate.server.host.metrics_page import metrics_page
from variegate.server.host.ports import reserved_port
from variegate.server.host.process import OpenBackend, run_process
from variegate.server.host.signals import STOP, catching
from variegate.server.host.supervisor import Supervisor
from variegate.server.settings import Settings
from variegate.server.telemetry.ledger import Ledger
from variegate.server.telemetry.logs import configure_logging
from variegate.server.telemetry.metrics import LAYOUT, ProcessMetrics

_logger = logging.getLogger(__name__)


def serve(
    settings: Settings, open_backend: OpenBackend, prepare: Callable[[], None] | None = None
) -> None:
    """Serve until SIGTERM or SIGINT. `prepare` runs once, before any backend is opened."""
    with ExitStack() as stack:
        signals = stack.enter_context(catching(*STOP, signal.SIGHUP))
        signals.interrupting = True
        # Whatever can be refused quickly is, before a build or a load that may take minutes.
        Tokens(settings)
        server_credentials(settings)
        address = stack.enter_context(reserved_port("--listen", settings.listen))
        settings = replace(settings, listen=address)
        ledger = Ledger(LAYOUT, settings.processes)
        metrics_address = stack.enter_context(metrics_page(settings.metrics_listen, ledger))
        configure_logging(settings.log_level)
        if prepare is not None:
            prepare()

        def announce() -> None:
            fields = {
                "address": address,
                "metrics_address": metrics_address,
                "processes": settings.processes,
                "tls": settings.tls_cert is not None,
                "allow_writes": settings.allow_writes,
            }
            _logger.info("serving", extra=fields)
            if settings.allow_writes and not (settings.write_token_file or settings.tls_client_ca):
                _logger.warning("anyone who can connect may write: see --write-token-file")

        if settings.processes == 1:
            run_process(settings, open_backend, ProcessMetrics(ledger, 0), signals, announce)
        else:
            Supervisor(settings, open_backend, ledger).run(signals, announce)
        _logger.info("stopped")
