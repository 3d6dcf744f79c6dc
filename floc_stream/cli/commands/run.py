"""floc-stream run: the worker, which watches topics and publishes events."""

import signal

import click

from floc_stream.cli.input.config_file import WatchedConfigFile
from floc_stream.cli.options import SettingsSource, with_settings
from floc_stream.cli.service import LogSettings, run_service
from floc_stream.engine.config import PipelineSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.worker.settings import Job, WorkerSettings


@click.command("run")
@with_settings
def command(
    worker: WorkerSettings,
    connection: Connection,
    format: FormatSettings,
    pipeline: PipelineSettings,
    logs: LogSettings,
    source: SettingsSource,
) -> None:
    """Watch topics and publish an event for each change. Run more copies to scale out."""
    config = pipeline.resolve(format.counter_suffix, source.locate)
    job = Job(connection, worker, format.for_context(config), config)
    # SIGHUP asks for a reload. It is ignored until the worker installs its handler.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Only a regular config file is watched, since a pipe cannot be read twice.
    file = WatchedConfigFile(source) if source.config and source.config.is_file() else None

    def work() -> None:
        from floc_stream.worker.main import run_worker

        run_worker(job, file)

    run_service("the worker", logs, work)
