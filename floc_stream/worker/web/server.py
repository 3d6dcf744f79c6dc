"""The routes of the HTTP port."""

import socket
import time
from itertools import islice

from aiohttp import web
from aiohttp.typedefs import Handler

from floc_stream.errors import FlocError, InputError
from floc_stream.version import __version__
from floc_stream.web import server
from floc_stream.web.metrics import exposition
from floc_stream.web.server import as_json, as_metrics, status_of, verdict
from floc_stream.worker.operator import Operator
from floc_stream.worker.web import health, metrics
from floc_stream.worker.web.figures import FigureCollector
from floc_stream.worker.web.lookup import look_up, suggest, verdicts_for
from floc_stream.worker.web.series_metrics import series_exposition

_EVENTS_LISTED = 48


async def serve(listener: socket.socket, operator: Operator) -> None:
    routes = _Routes(operator)
    handlers: dict[str, Handler] = {
        "/healthz": routes.health,
        "/readyz": routes.readiness,
        "/metrics": routes.metrics,
        "/metrics/series": routes.series_metrics,
        "/api/names": routes.names,
        "/api/status": routes.status,
        "/api/events": routes.events,
        "/api/series": routes.series,
    }
    await server.serve(listener, handlers, "floc_stream.worker.web")


class _Routes:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._collector = FigureCollector(operator)

    async def health(self, request: web.Request) -> web.Response:
        return verdict("\n".join(health.problems(self._operator)), "ok")

    async def readiness(self, request: web.Request) -> web.Response:
        return verdict(health.reason_not_ready(self._operator), "ready")

    async def metrics(self, request: web.Request) -> web.Response:
        figures = await self._collector.figures()
        return as_metrics(exposition(metrics.collect(self._operator, figures)))

    async def series_metrics(self, request: web.Request) -> web.Response:
        try:
            body = await series_exposition(self._operator, request.query.getall("match", []))
        except FlocError as error:
            return web.Response(text=f"{error}\n", status=status_of(error))
        return as_metrics(body)

    async def names(self, request: web.Request) -> web.Response:
        return as_json({"names": await suggest(self._operator, request.query.get("text", ""))})

    async def status(self, request: web.Request) -> web.Response:
        operator, figures = self._operator, await self._collector.figures()
        settings = operator.context.job.worker
        return as_json(
            {
                "app_id": settings.app_id,
                "version": __version__,
                "worker": str(operator.app.conf.canonical_url),
                "inputs": settings.inputs,
                "output": settings.output,
                "uptime_seconds": time.monotonic() - operator.context.stats.started_at,
                "ready": operator.ready,
                "problems": health.problems(operator),
                **vars(figures),
            }
        )

    async def events(self, request: web.Request) -> web.Response:
        newest = reversed(self._operator.context.stats.recent_events)
        events = list(islice(newest, _EVENTS_LISTED))
        return as_json({"events": events, "verdicts": verdicts_for(self._operator, events)})

    async def series(self, request: web.Request) -> web.Response:
        if "name" not in request.query:
            raise InputError("name the series, as in /api/series?name=pump-7")
        return as_json(look_up(self._operator, request.query["name"]))
