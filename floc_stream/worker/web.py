"""The worker's HTTP port."""

import socket

from aiohttp import web

from floc_stream.errors import FlocError
from floc_stream.worker.operator import Operator


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise FlocError(
            f"cannot serve HTTP on {host}:{port}: {error.strerror}. Choose another --web-port"
        ) from None


async def serve(listener: socket.socket, operator: Operator) -> None:
    async def ready(request: web.Request) -> web.Response:
        return web.Response(text="ready\n") if operator.ready else web.Response(status=503)

    app = web.Application()
    app.add_routes([web.get("/readyz", ready)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
