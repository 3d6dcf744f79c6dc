"""Runs a command that goes on until it is stopped, and reports through a log."""

import logging
import os
import signal
from collections.abc import Callable
from typing import NoReturn

from floc_stream.cli.output.logs import LogSettings, start_logging
from floc_stream.errors import FlocError

log = logging.getLogger(__name__)


def run_service(name: str, logs: LogSettings, work: Callable[[], None]) -> NoReturn:
    # Until the service installs its own handlers, it holds nothing that needs saving.
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: os._exit(0))
    start_logging(logs)
    status = 0
    try:
        work()
    except FlocError as error:
        log.error("%s", error)
        status = error.exit_status
    except Exception:
        log.exception("%s failed", name)
        status = 1
    # A client thread that is waiting on a dead broker must not keep the process alive.
    os._exit(status)
