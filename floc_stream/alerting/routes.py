"""The routes of the alert service's HTTP port."""

import socket
from collections.abc import Iterator

from aiohttp import web
from prometheus_client.core import Metric

from floc_stream.alerting import listing
from floc_stream.alerting.status import Status
from floc_stream.web import server
from floc_stream.web.metrics import Definition, exposition
from floc_stream.web.server import as_json, as_metrics, verdict


async def serve(listener: socket.socket, status: Status, page_url: str) -> None:
    async def health(request: web.Request) -> web.Response:
        return verdict("\n".join(status.problems()), "ok")

    async def readiness(request: web.Request) -> web.Response:
        wanted = ("active", "standby") if request.query.get("standby") == "true" else ("active",)
        return verdict(None if status.role in wanted else status.role, "ready")

    async def metrics(request: web.Request) -> web.Response:
        return as_metrics(exposition(_metrics(status)))

    async def incidents(request: web.Request) -> web.Response:
        query = listing.Query.parse(request.query)
        found = listing.find(status, query)
        page = found[query.offset : query.offset + query.limit]
        is_alone = query.only is not None
        return as_json(
            {
                "role": status.role,
                "loading": status.is_loading,
                "problems": status.problems(),
                "stale_seconds": status.stale_for(),
                "count": len(found),
                "open": status.open_count(),
                "incidents": [listing.shown(status, each, is_alone, page_url) for each in page],
            }
        )

    handlers = {
        "/healthz": health,
        "/readyz": readiness,
        "/metrics": metrics,
        "/api/incidents": incidents,
    }
    await server.serve(listener, dict(handlers), "floc_stream.alerting")


def _metrics(status: Status) -> Iterator[Metric]:
    is_active, deliveries = status.role == "active", list(status.deliveries.items())
    open_count = status.open_count() if is_active else 0
    for name, kind, meaning, value in (
        ("active", "gauge", "1, or 0 on a standby.", is_active),
        ("open_incidents", "gauge", "Open incidents; 0 on a standby.", open_count),
        ("events", "counter", "Events read.", status.events),
        ("follow_ups", "counter", "Follow-ups read.", status.follow_ups),
        ("unreadable", "counter", "Records that were no events or follow-ups.", status.unreadable),
    ):
        yield Definition(f"floc_alert_{name}", kind, (), meaning).with_values({(): value})
    for field, kind, meaning in (
        ("sent", "counter", "Incidents that a receiver took."),
        ("failures", "counter", "Requests that failed, and were made again."),
        ("refused", "counter", "Incidents that a receiver called malformed."),
        ("backlog", "gauge", "Offsets of the incidents topic that it has yet to get."),
        ("failing_seconds", "gauge", "How long it has taken nothing."),
    ):
        metric = Definition(f"floc_alert_sink_{field}", kind, ("sink",), meaning)
        yield metric.with_values({(name,): getattr(each, field) for name, each in deliveries})
