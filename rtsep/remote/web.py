"""The web server for phones and for HTTP controllers, and the guards in front of its routes."""

import asyncio
import logging
import os
import socket
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self, cast

from aiohttp import web

from rtsep.errors import RtsepError
from rtsep.remote import limits
from rtsep.remote.keys import GUEST, HOST, Keys, usual_key_file
from rtsep.remote.network import EVERYWHERE, Endpoint, cannot_listen, parse_endpoint, room_addresses
from rtsep.remote.routes import Handler, RefusalError, Routes, key_of
from rtsep.session.session import Session

USUAL_ENDPOINT = Endpoint(EVERYWHERE, 8470)
ENDPOINT_VARIABLE = "RTSEP_REMOTE"
_PAGE = Path(__file__).with_name("page")
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_BUSY = b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
_KEEP_ALIVE_SECONDS = 30

_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())  # A malformed request must not print over the dashboard.


def _address_of(transport: asyncio.BaseTransport) -> str:
    return str((transport.get_extra_info("peername") or ("",))[0])


class _Door(asyncio.Protocol):
    """Passes a new connection on to aiohttp, which has no limit of its own on their number."""

    def __init__(self, server: web.Server, unheard: set[asyncio.BaseTransport]) -> None:
        self._server, self._unheard = server, unheard

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        others = [_address_of(t) for each in self._server.connections if (t := each.transport)]
        own = others.count(_address_of(transport))
        if own >= limits.CONNECTIONS_FOR_EACH_ADDRESS or len(others) >= limits.MOST_CONNECTIONS:
            cast(asyncio.Transport, transport).write(_BUSY)
            transport.close()
            return
        handler = self._server()
        transport.set_protocol(handler)
        handler.connection_made(transport)
        self._unheard.add(transport)
        asyncio.get_running_loop().call_later(limits.PATIENCE_SECONDS, self._give_up, transport)

    def _give_up(self, transport: asyncio.BaseTransport) -> None:
        if transport in self._unheard:
            self._unheard.remove(transport)
            transport.close()


class WebRemote:
    """Serves the page and the HTTP controls until it is closed.

    `endpoint` is a port, an address or both. Without an address it listens on every network, unless
    the environment variable RTSEP_REMOTE gives one.
    """

    def __init__(self, session: Session, endpoint: str | int = "") -> None:
        usual = parse_endpoint(os.environ.get(ENDPOINT_VARIABLE, ""), USUAL_ENDPOINT)
        asked = parse_endpoint(endpoint, usual)
        self._keys = Keys(usual_key_file())
        self._routes = Routes(session, self._keys)
        self._allowance = limits.Allowance(limits.REQUESTS_A_SECOND, limits.REQUESTS_AT_ONCE)
        self._unheard: set[asyncio.BaseTransport] = set()  # Connections that have asked nothing.
        try:
            self._socket = socket.create_server(asked)
        except OSError as error:
            raise cannot_listen(asked, error) from None
        self.endpoint = Endpoint(*self._socket.getsockname())
        self.address = self.addresses()[0]
        """The address in the links. Assign another of `addresses` if phones cannot reach it."""

        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="rtsep remote", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(RuntimeError):  # It has been closed before.
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def addresses(self) -> list[str]:
        """Those at which it can be reached, the likeliest first."""
        return room_addresses() if self.endpoint.address == EVERYWHERE else [self.endpoint.address]

    def _link(self, role: str) -> str:
        return f"http://{self.address}:{self.endpoint.port}/#{self._keys.by_role[role]}"

    @property
    def guest_link(self) -> str:
        return self._link(GUEST)

    @property
    def host_link(self) -> str:
        """What follows its # is also the key for HTTP controllers."""
        return self._link(HOST)

    def renew_keys(self, *, guest: bool = True, host: bool = True) -> None:
        """Make new links. Whoever has an old one is shut out at once."""
        self._keys.renew([role for role, asked in ((GUEST, guest), (HOST, host)) if asked])
        self._loop.call_soon_threadsafe(self._routes.wake)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner, self._socket:
            runner.run(self._serve())

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=limits.MOST_BODY_BYTES + 1)
        for path, (name, kind) in _FILES.items():
            app.router.add_get(path, partial(_file, (_PAGE / name).read_bytes(), kind))
        guests, host = self._routes.for_guests(), self._routes.for_the_host()
        for roles, routes in (((GUEST, HOST), guests), ((HOST,), host)):
            for route in routes:
                handler = partial(self._admit, roles, cast(Handler, route.handler))
                app.router.add_route(route.method, route.path, handler)
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=_log,
            handler_cancellation=True,
            auto_decompress=False,
            keepalive_timeout=_KEEP_ALIVE_SECONDS,
            shutdown_timeout=0.2,
        )
        await runner.setup()
        assert runner.server
        watching = asyncio.create_task(self._routes.watch())
        door = partial(_Door, runner.server, self._unheard)
        listener = await self._loop.create_server(door, sock=self._socket)
        await self._closing.wait()
        listener.close()
        watching.cancel()
        self._routes.wake()
        await runner.cleanup()
        self._routes.close()

    async def _admit(
        self, roles: tuple[str, ...], handler: Handler, request: web.Request
    ) -> web.StreamResponse:
        if request.headers.get("Origin", own := f"http://{request.host}") != own:
            raise RefusalError(403, "Only rtsep's own page may ask this.")
        if not (role := self._keys.role_of(key_of(request))):
            raise RefusalError(401, "This code is wrong or old. Scan the one on the screen.")
        if role not in roles:
            raise RefusalError(403, "Only the host can do that.")
        return await handler(request)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Limit the rate, and turn every refusal into a line of JSON."""
        if request.transport:
            self._unheard.discard(request.transport)
        try:
            if not self._allowance.take(request.remote or ""):
                raise RefusalError(429, "That was too many requests. Wait a moment.")
            if (request.content_length or 0) > limits.MOST_BODY_BYTES:
                raise RefusalError(413, f"A request has {limits.MOST_BODY_BYTES} bytes at most.")
            response = await handler(request)
        except web.HTTPException as error:
            response = web.json_response({"error": f"{error.reason}."}, status=error.status)
        except RtsepError as error:
            status = error.status if isinstance(error, RefusalError) else 400
            response = web.json_response({"error": limits.without_paths(error)}, status=status)
        response.headers.update(_HEADERS)
        return response


async def _file(body: bytes, kind: str, _: web.Request) -> web.Response:
    return web.Response(body=body, content_type=kind, charset="utf-8")
