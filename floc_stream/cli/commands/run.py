"""floc-stream run"""

import click

from floc_stream.cli.options import with_settings
from floc_stream.cli.output.logs import LogSettings
from floc_stream.cli.service import run_service
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.rollups.settings import RollupSettings
from floc_stream.engine.rules import RuleSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.worker.settings import Job, WorkerSettings


@click.command("run")
@with_settings
def command(
    worker: WorkerSettings,
    connection: Connection,
    format: FormatSettings,
    detector: DetectorSettings,
    rules: RuleSettings,
    rolling: RollupSettings,
    logs: LogSettings,
) -> None:
    """Watch topics and publish an event for each change. Run more copies to scale out."""
    resolved = rules.resolve(detector, format.counter_suffix)
    job = Job(
        connection,
        worker,
        format,
        detector,
        resolved,
        rolling.resolve(),
        rolling.watches_plain_series,
    )

    def work() -> None:
        from floc_stream.worker.main import run_worker

        run_worker(job)

    run_service("the worker", logs, work)
