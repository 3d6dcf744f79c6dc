"""floc-stream alert: the service that groups events into incidents and delivers them."""

import click

from floc_stream.alerting.settings import AlertSettings
from floc_stream.cli.options import with_settings
from floc_stream.cli.service import LogSettings, run_service
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.kafka.connection import Connection


@click.command("alert")
@with_settings
def command(
    settings: AlertSettings,
    grouping: IncidentSettings,
    connection: Connection,
    registry: RegistryConnection,
    logs: LogSettings,
) -> None:
    """Group a worker's events into incidents, and deliver them. A second copy is a standby."""

    def work() -> None:
        from floc_stream.alerting.service import run_alert

        run_alert(settings, grouping, connection, registry)

    run_service("the alert service", logs, work)
