"""The routes of the alert service's HTTP port."""

import socket
from collections.abc import Iterator
from dataclasses import dataclass

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from floc_stream.alerting import listing
from floc_stream.alerting.status import Status
from floc_stream.errors import InputError
from floc_stream.web import server
from floc_stream.web.server import METRICS_TYPE, as_json, verdict


async def serve(listener: socket.socket, status: Status) -> None:
    registry = CollectorRegistry()
    registry.register(_Metrics(status))
    ProcessCollector(registry=registry)

    async def health(request: web.Request) -> web.Response:
        return verdict("\n".join(status.problems()), "ok")

    async def readiness(request: web.Request) -> web.Response:
        wanted = ("active", "standby") if request.query.get("standby") == "true" else ("active",)
        return verdict(None if status.role in wanted else status.role, "ready")

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": METRICS_TYPE})

    async def incidents(request: web.Request) -> web.Response:
        try:
            query = listing.Query.parse(request.query, status)
        except InputError as error:
            return as_json({"error": str(error)}, 400)
        found = listing.find(status, query)
        page = found[query.offset : query.offset + query.limit]
        return as_json(
            {
                "role": status.role,
                "problems": status.problems(),
                "stale_seconds": status.stale_for(),
                "count": len(found),
                "open": status.open_count(),
                "incidents": [listing.shown(status, each, query.only is not None) for each in page],
            }
        )

    handlers = {
        "/healthz": health,
        "/readyz": readiness,
        "/metrics": metrics,
        "/api/incidents": incidents,
    }
    await server.serve(listener, dict(handlers), "floc_stream.alerting")


@dataclass(eq=False)
class _Metrics(Collector):
    """The service's Prometheus metrics, which are read from its status at each scrape."""

    status: Status

    def collect(self) -> Iterator[Metric]:
        status, deliveries = self.status, list(self.status.deliveries.items())
        yield GaugeMetricFamily(
            "floc_alert_active", "1, or 0 on a standby.", status.role == "active"
        )
        yield GaugeMetricFamily(
            "floc_alert_open_incidents",
            "Open incidents; 0 on a standby.",
            status.open_count() if status.role == "active" else 0,
        )
        yield CounterMetricFamily("floc_alert_events", "Events read.", status.events)
        yield CounterMetricFamily(
            "floc_alert_unreadable", "Records that were no events.", status.unreadable
        )
        for family, field, meaning in (
            (CounterMetricFamily, "sent", "Incidents that a receiver took."),
            (CounterMetricFamily, "failures", "Requests that failed, and were made again."),
            (CounterMetricFamily, "refused", "Incidents that a receiver called malformed."),
            (
                GaugeMetricFamily,
                "backlog",
                "Offsets of the incidents topic that it has yet to get.",
            ),
        ):
            metric = family(f"floc_alert_sink_{field}", meaning, labels=["sink"])
            for name, delivery in deliveries:
                metric.add_metric([name], getattr(delivery, field))
            yield metric
        failing = GaugeMetricFamily(
            "floc_alert_sink_failing_seconds", "How long it has taken nothing.", labels=["sink"]
        )
        for name, delivery in deliveries:
            failing.add_metric([name], delivery.failing_for())
        yield failing
