"""Runs a command that goes on until it is stopped, and reports through a log on stderr."""

import json
import logging
import os
import signal
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal, NoReturn

from pydantic import Field

from floc_stream.errors import FlocError
from floc_stream.settings import Settings
from floc_stream.text import printable

log = logging.getLogger(__name__)


class LogSettings(Settings):
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info",
        description="`debug` adds each published event, and Faust's and aiokafka's own messages.",
    )
    log_format: Literal["text", "json"] = Field(
        "text", description="`json` writes one object a line."
    )


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        line = f"{moment} {record.levelname.lower()}: {printable(record.getMessage())}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def _start_logging(settings: LogSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if settings.log_format == "json" else _TextFormatter())
    # The libraries log every retry as an error. A lasting failure reaches us as an exception, so
    # they are silent except at --log-level debug.
    # They never go down to DEBUG, at which aiokafka logs the bytes of a SASL login.
    libraries = logging.INFO if settings.log_level == "debug" else logging.CRITICAL + 1
    logging.basicConfig(level=libraries, handlers=[handler], force=True)
    logging.getLogger("floc_stream").setLevel(settings.log_level.upper())
    # Python would print its warnings bare, between the lines of the log.
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").setLevel(settings.log_level.upper())


def run_service(name: str, logs: LogSettings, work: Callable[[], None]) -> NoReturn:
    # Until the service installs its own handlers, it holds nothing that needs saving.
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: os._exit(0))
    _start_logging(logs)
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
