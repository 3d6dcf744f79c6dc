"""Starting and stopping the alert service."""

import asyncio
import logging
import signal
import socket
from collections.abc import Callable
from functools import partial
from threading import Event
from urllib.parse import urlsplit

from pydantic import SecretStr

from floc_stream.alerting import routes
from floc_stream.alerting.active import Setup
from floc_stream.alerting.journal import create_topics
from floc_stream.alerting.service import run_service
from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks.alertmanager import Alertmanager
from floc_stream.alerting.sinks.base import Sink
from floc_stream.alerting.sinks.grafana import Grafana
from floc_stream.alerting.sinks.slack import Slack
from floc_stream.alerting.sinks.teams import Teams
from floc_stream.alerting.sinks.webhook import Webhook
from floc_stream.alerting.status import Status
from floc_stream.formats.output.reading import event_reader
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.web.server import listen, reachable

log = logging.getLogger(__name__)

_WEBHOOK_SINKS: dict[str, Callable[[str, SecretStr, str], Sink]] = {
    "json": Webhook,
    "slack": Slack,
    "teams": Teams,
}
_FORMAT_BY_HOST = {
    ".slack.com": "slack",
    ".webhook.office.com": "teams",
    ".logic.azure.com": "teams",
    ".powerplatform.com": "teams",
}


def run_alert(
    settings: AlertSettings,
    grouping: IncidentSettings,
    connection: Connection,
    registry: RegistryConnection,
) -> None:
    """Run until SIGTERM or SIGINT."""
    listener = listen(settings.web_host, settings.web_port)
    own_url = f"http://{reachable(settings.web_host)}:{listener.getsockname()[1]}"
    cluster = Cluster(connection)
    cluster.await_topic(settings.topic)
    create_topics(cluster, settings)
    make_sinks = partial(build_sinks, settings, settings.external_url or own_url)
    log.info(
        "reading %s, publishing to %s; incidents at %s",
        settings.topic,
        ", ".join([settings.incidents, *(sink.name for sink in make_sinks())]),
        own_url,
    )
    setup = Setup(cluster, settings, grouping, make_sinks, event_reader(registry), Status())
    asyncio.run(_serve(setup, listener))
    log.info("stopped")


def build_sinks(settings: AlertSettings, page_url: str) -> list[Sink]:
    """One sink for each receiver. `page_url` is the address of the web page that alerts link to.

    Sinks are named by their position among the flags, since their URLs are secret.
    """
    sinks: list[Sink] = []
    for number, url in enumerate(settings.alertmanager, 1):
        sinks.append(Alertmanager(f"alertmanager-{number}", url, page_url))
    for number, url in enumerate(settings.webhook, 1):
        host = urlsplit(url.get_secret_value()).hostname or ""
        known = next(
            (form for ending, form in _FORMAT_BY_HOST.items() if host.endswith(ending)), "json"
        )
        form = known if settings.webhook_format == "auto" else settings.webhook_format
        sinks.append(_WEBHOOK_SINKS[form](f"webhook-{number}", url, page_url))
    if settings.grafana:
        sinks.append(Grafana("grafana", settings.grafana, page_url, settings.grafana_token))
    return sinks


async def _serve(setup: Setup, listener: socket.socket) -> None:
    stop = Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop_signal, stop.set)
    await routes.serve(listener, setup.status)
    await asyncio.to_thread(run_service, setup, stop)
