"""floc-stream run"""

import logging
import os
import signal

import click

from floc_stream.cli.options import with_settings
from floc_stream.cli.output.logs import LogSettings, start_logging
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.rules import RuleSettings
from floc_stream.errors import FlocError
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.worker.settings import Job, WorkerSettings

log = logging.getLogger(__name__)


@click.command("run")
@with_settings
def command(
    worker: WorkerSettings,
    connection: Connection,
    format: FormatSettings,
    detector: DetectorSettings,
    rules: RuleSettings,
    logs: LogSettings,
) -> None:
    """Watch topics and publish an event for each change. Run more copies to scale out."""
    job = Job(connection, worker, format, detector, rules.resolve(detector, format.counter_suffix))
    # Until the worker installs its own handlers, it holds nothing that needs saving.
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: os._exit(0))
    from floc_stream.worker.main import run_worker

    start_logging(logs)
    status = 0
    try:
        run_worker(job)
    except FlocError as error:
        log.error("%s", error)
        status = error.exit_status
    except Exception:
        log.exception("the worker failed")
        status = 1
    # A client thread that is waiting on a dead broker must not keep the process alive.
    os._exit(status)
