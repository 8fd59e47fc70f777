"""Serves the live page: on loopback, to be read only."""

import asyncio
import contextlib
import signal
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from adept_actors.errors import InputError
from adept_actors.report._live_page import LivePage

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def serve_live_page(folder: Path, port: int, announce: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM."""
    page, reader = LivePage(folder), ThreadPoolExecutor(1, "adept-watch")  # one request at a time

    async def whole(_: Request) -> Response:
        return HTMLResponse(await asyncio.wrap_future(reader.submit(page.whole)), headers=_HEADERS)

    async def news(request: Request) -> Response:
        asked = request.query_params
        found = reader.submit(page.news, asked.get("version", ""), hidden=asked.get("hidden") == "true")
        return JSONResponse(await asyncio.wrap_future(found), headers=_HEADERS)

    # Any other Host would mean that some web site has pointed its own name at this machine.
    guard = Middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"], www_redirect=False)
    app = Starlette(routes=[Route("/", whole), Route("/news", news)], middleware=[guard])
    config = uvicorn.Config(app, log_level="error", lifespan="off", ws="none", timeout_graceful_shutdown=3)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used: {error.strerror}. Choose another --port.") from None
    # uvicorn shuts down on either signal, and then raises it again.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with listener, reader, contextlib.suppress(KeyboardInterrupt):
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}/")
        uvicorn.Server(config).run([listener])
