"""The routes of the HTTP port."""

import socket
import time
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from floc_stream.errors import FlocError
from floc_stream.worker.operator import Operator
from floc_stream.worker.web import health, metrics
from floc_stream.worker.web.figures import Surveyor
from floc_stream.worker.web.lookup import look_up

_PAGE = {
    "/": ("index.html", "text/html"),
    "/page/style.css": ("style.css", "text/css"),
    "/page/icon.svg": ("icon.svg", "image/svg+xml"),
    **{
        f"/page/{name}.js": (f"{name}.js", "text/javascript")
        for name in ("main", "dom", "events", "lookup")
    },
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise FlocError(
            f"cannot serve HTTP on {host}:{port}: {error.strerror}. Choose another --web-port"
        ) from None


async def serve(listener: socket.socket, operator: Operator) -> None:
    routes = _Routes(operator)
    handlers: dict[str, Handler] = {
        "/healthz": routes.health,
        "/readyz": routes.readiness,
        "/metrics": routes.metrics,
        "/api/status": routes.status,
        "/api/events": routes.events,
        "/api/series": routes.series,
        **dict.fromkeys(_PAGE, _page),
    }
    app = web.Application()
    app.add_routes([web.get(path, handler) for path, handler in handlers.items()])
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()


class _Routes:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._surveyor = Surveyor(operator)

    async def health(self, request: web.Request) -> web.Response:
        return _verdict("\n".join(health.problems(self._operator)), "ok")

    async def readiness(self, request: web.Request) -> web.Response:
        return _verdict(health.reason_not_ready(self._operator), "ready")

    async def metrics(self, request: web.Request) -> web.Response:
        body = metrics.exposition(self._operator, await self._surveyor.figures())
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def status(self, request: web.Request) -> web.Response:
        operator, figures = self._operator, await self._surveyor.figures()
        settings = operator.context.job.worker
        return _json(
            {
                "app_id": settings.app_id,
                "version": metrics.VERSION,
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
        return _json({"events": list(reversed(self._operator.context.stats.recent_events))})

    async def series(self, request: web.Request) -> web.Response:
        if "name" not in request.query:
            return _json({"error": "name the series, as in /api/series?name=pump-7"}, 400)
        try:
            return _json(look_up(self._operator, request.query["name"]))
        except FlocError as error:
            return _json({"error": str(error)}, 503)


async def _page(request: web.Request) -> web.Response:
    name, content_type = _PAGE[request.path]
    text = (files("floc_stream.worker.web") / "page" / name).read_text(encoding="utf-8")
    return web.Response(text=text, content_type=content_type)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _verdict(objection: str | None, approval: str) -> web.Response:
    return web.Response(text=f"{objection or approval}\n", status=503 if objection else 200)


def _json(content: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(content)
    return web.Response(body=body, status=status, content_type="application/json")
