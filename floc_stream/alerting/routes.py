"""The routes of the alert service's HTTP port."""

import socket
from collections.abc import Iterator
from dataclasses import dataclass

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from floc_stream.alerting.status import Status
from floc_stream.web import server
from floc_stream.web.server import METRICS_TYPE, as_json, verdict

_MOST_LISTED = 100


async def serve(listener: socket.socket, status: Status) -> None:
    registry = CollectorRegistry()
    registry.register(_Figures(status))
    ProcessCollector(registry=registry)

    async def health(request: web.Request) -> web.Response:
        return verdict("\n".join(status.problems()), "ok")

    async def readiness(request: web.Request) -> web.Response:
        return verdict(None if status.role == "active" else status.role, "ready")

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": METRICS_TYPE})

    async def incidents(request: web.Request) -> web.Response:
        """Each `label` is NAME=VALUE, or a part of that. The one named `id` comes first."""
        wanted, first = request.query.getall("label", []), request.query.get("id")
        found = [
            each
            for each in sorted(status.incidents.values(), key=lambda e: e.opened_at, reverse=True)
            if all(
                any(w in f"{k}={v}" for k, v in each.labels.items()) or w in each.summary
                for w in wanted
            )
            and (each.id == first or not each.merged_into)
        ]
        found.sort(key=lambda each: (each.id != first, each.status != "open"))
        own = {"role": status.role, "problems": status.problems(), "count": len(found)}
        return as_json(
            own | {"open": len(status.open_incidents()), "incidents": found[:_MOST_LISTED]}
        )

    handlers = {
        "/healthz": health,
        "/readyz": readiness,
        "/metrics": metrics,
        "/api/incidents": incidents,
    }
    await server.serve(listener, dict(handlers), "floc_stream.alerting")


@dataclass(eq=False)
class _Figures(Collector):
    status: Status

    def collect(self) -> Iterator[Metric]:
        status = self.status
        yield GaugeMetricFamily(
            "floc_alert_active", "1, or 0 on a standby.", status.role == "active"
        )
        yield GaugeMetricFamily(
            "floc_alert_open_incidents", "Open incidents.", len(status.open_incidents())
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
            for name, delivery in status.deliveries.items():
                metric.add_metric([name], getattr(delivery, field))
            yield metric
