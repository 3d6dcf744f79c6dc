"""The worker's log: one line a message, on stderr."""

import logging
import time
from typing import Literal

from pydantic import Field

from floc_stream.settings import Settings
from floc_stream.text import printable


class LogSettings(Settings):
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="`debug` adds the Kafka clients' own messages."
    )


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        line = f"{moment} {record.levelname.lower()}: {printable(record.getMessage())}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


def start_logging(settings: LogSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_TextFormatter())
    # The libraries log every retry as an error. What does not mend itself reaches us as one.
    libraries = logging.INFO if settings.log_level == "debug" else logging.CRITICAL + 1
    logging.basicConfig(level=libraries, handlers=[handler], force=True)
    logging.getLogger("floc_stream").setLevel(settings.log_level.upper())
