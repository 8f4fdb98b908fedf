"""Serving a site on loopback, until a signal ends it."""

import asyncio
import logging
import os
import secrets
import signal
import socket
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Protocol

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from sidestep.errors import SidestepError
from sidestep.web.guard import add_headers, guard
from sidestep.web.routes import Answer

_STATIC = Path(__file__).with_name("static")
_LOOPBACK = "127.0.0.1"


class Site(Protocol):
    def answers(self) -> dict[str, Answer]: ...

    def close(self) -> None: ...


def listen(port: int) -> socket.socket:
    """Call it before any long work, so that a port in use is refused at once."""
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise SidestepError(f"cannot listen on {_LOOPBACK}:{port}: {cause}; give another --port") from error


def _as_json(answer: Answer) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            return web.json_response(await answer(await request.read()))
        except ValidationError as error:
            first = error.errors()[0]
            message = f"{'.'.join(map(str, first['loc'])) or 'the request'}: {first['msg']}"
        except (SidestepError, OSError) as error:
            message = str(error)
        return web.json_response({"error": message}, status=400)

    return handle


def _application(site: Site, token: str) -> web.Application:
    async def page(_: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def to_page(_: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{token}/")

    app = web.Application(middlewares=[guard(token)])
    app.on_response_prepare.append(add_headers)
    app.router.add_get(f"/{token}", to_page)
    app.router.add_get(f"/{token}/", page)
    app.router.add_static(f"/{token}/static", _STATIC)
    for name, answer in site.answers().items():
        app.router.add_post(f"/{token}/api/{name}", _as_json(answer))
    return app


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client that speaks no HTTP, such as a browser that tries TLS first, earns no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


async def _serve(site: Site, listener: socket.socket, announce: Callable[[str], None]) -> None:
    token, ended, loop = secrets.token_hex(16), asyncio.Event(), asyncio.get_running_loop()
    runner = web.AppRunner(
        _application(site, token), access_log=None, handler_cancellation=True, shutdown_timeout=0.2
    )
    # Not the loop's own handlers, which would not give a lab's back.
    earlier = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(ended.set))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN  # under nohup
    }
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        announce(f"http://{_LOOPBACK}:{listener.getsockname()[1]}/{token}/")
        await ended.wait()
    finally:
        await runner.cleanup()
        for number, handler in earlier.items():
            signal.signal(number, handler)


def serve(site: Site, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """`announce` gets the page's address once it answers."""
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    with closing(site):
        asyncio.run(_serve(site, listener, announce))
