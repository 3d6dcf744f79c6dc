"""The sinks, each of which talks to one kind of receiver."""

from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks.alertmanager import Alertmanager
from floc_stream.alerting.sinks.base import Sink
from floc_stream.alerting.sinks.grafana import Grafana
from floc_stream.alerting.sinks.webhooks import webhook_for


def build_sinks(settings: AlertSettings, page_url: str) -> list[Sink]:
    """One sink for each receiver. `page_url` is the address of the web page that alerts link to.

    Sinks are named by their position among the flags, since their URLs are secret.
    """
    sinks: list[Sink] = []
    for number, url in enumerate(settings.alertmanager, 1):
        sinks.append(Alertmanager(f"alertmanager-{number}", url, page_url))
    for number, url in enumerate(settings.webhook, 1):
        kind = webhook_for(url, settings.webhook_format)
        sinks.append(kind(f"webhook-{number}", url, page_url))
    if settings.grafana:
        sinks.append(Grafana("grafana", settings.grafana, page_url, settings.grafana_token))
    return sinks
