"""Serving a read-only page and its routes."""

import socket
from functools import partial
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from floc_stream.errors import FlocError, InputError
from floc_stream.report.kinds import kinds_script, kinds_style
from floc_stream.report.page import SHARED

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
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


async def serve(listener: socket.socket, handlers: dict[str, Handler], package: str) -> None:
    """Start to serve `handlers`, and the page's static files.

    A handler's InputError is answered with 400, and any other FlocError with 503. The files are
    the chart's shared ones, and the folders `page` of this package and of `package`.
    """
    texts = {
        file.name: file.read_text(encoding="utf-8")
        for folder in (SHARED, files(__package__) / "page", files(package) / "page")
        for file in folder.iterdir()
        if PurePath(file.name).suffix in _TYPES
    }
    texts["base.css"] += kinds_style()
    texts["kinds.js"] = f"export {kinds_script()}"
    app = web.Application(middlewares=[_errors_as_json])
    app.add_routes([web.get(path, handler) for path, handler in handlers.items()])
    for name, text in texts.items():
        path = "/" if name == "index.html" else f"/page/{name}"
        app.router.add_get(path, partial(_file, text, _TYPES[PurePath(name).suffix]))
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except FlocError as error:
        return as_json({"error": str(error)}, status_of(error))


def status_of(error: FlocError) -> int:
    return 400 if isinstance(error, InputError) else 503


async def _file(text: str, content_type: str, request: web.Request) -> web.Response:
    return web.Response(text=text, content_type=content_type)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def verdict(objection: str | None, approval: str) -> web.Response:
    """A probe's answer: 503 with `objection` if there is one, and else 200 with `approval`."""
    return web.Response(text=f"{objection or approval}\n", status=503 if objection else 200)


def as_json(content: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(content)
    return web.Response(body=body, status=status, content_type="application/json")


def as_metrics(text: bytes) -> web.Response:
    return web.Response(body=text, headers={"Content-Type": _METRICS_TYPE})


def reachable(host: str) -> str:
    """The host to put in a URL, for others to reach a server that is bound to `host`."""
    if host in ("0.0.0.0", "::", ""):
        return socket.getfqdn()
    return f"[{host}]" if ":" in host else host
