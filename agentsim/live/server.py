"""The page's server. It has a thread of its own, so no tab can hold up a round."""

import asyncio
import ipaddress
import logging
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from queue import Full, Queue
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec
from aiohttp import WSMsgType, web

from agentsim.live.picture import Picture, Scene
from agentsim.live.requests import Request, Seen, read_request
from agentsim.support.addresses import is_loopback
from agentsim.support.errors import InputError

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # The report opens as a blob, and so under this policy: its styles and pictures are inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_encode = msgspec.json.Encoder(enc_hook=lambda scalar: scalar.item()).encode
_MOST_TABS = 64
_MOST_WAITING = 256
_FAREWELL = 4.0
"""Seconds in which open tabs can fetch the last picture and the report."""


class Asked(NamedTuple):
    """A tab's request, and a function that tells the tab why it was refused."""

    request: Request
    refuse: Callable[[str], object]


class _Tab:
    def __init__(self, line: web.WebSocketResponse) -> None:
        self.line = line
        self.news = asyncio.Event()
        self.loop = asyncio.get_running_loop()
        self.shown: bytes | None = None
        self.is_drawing = False
        self.refusal: str | None = None

    def refuse(self, reason: str) -> None:
        self.refusal = reason
        self.wake()

    def wake(self) -> None:
        """Wake the task that sends to this tab. Any thread may call this."""
        self.loop.call_soon_threadsafe(self.news.set)


class Server:
    def __init__(
        self, host: str, port: int, public_url: str | None, scene: Scene, first: Picture
    ) -> None:
        try:
            self.socket = socket.create_server((host, port))
        except OSError as error:
            raise InputError(
                f"the live view cannot listen on {host}:{port}: {error.strerror}. Choose another "
                "--live-address."
            ) from None
        self.host = host
        self.public = urlsplit(public_url) if public_url else None
        """Where a proxy offers the page. Its path has no slash at the end."""
        self.token = secrets.token_urlsafe(16)
        self.scene, self.picture = _encode(scene), _encode(first)
        self.report: Path | None = None
        self.asked: Queue[Asked] = Queue(_MOST_WAITING)
        self.tabs: set[_Tab] = set()
        self.was_opened = False
        self.files = {f.name: f.read_bytes() for f in _PAGE.iterdir() if f.suffix in _TYPES}
        self.loop = asyncio.new_event_loop()
        self.closing = asyncio.Event()
        self.thread = threading.Thread(target=self._run, name="live view", daemon=True)
        self.thread.start()

    @property
    def address(self) -> str:
        if self.public:
            return f"{self.public.geturl()}/{self.token}/"
        host = "127.0.0.1" if self.host == "0.0.0.0" else self.host
        return f"http://{host}:{self.socket.getsockname()[1]}/{self.token}/"

    def show(self, picture: Picture) -> None:
        self.picture = _encode(picture)
        for tab in list(self.tabs):
            tab.wake()

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self.closing.set)
        self.thread.join(_FAREWELL + 3)

    def _run(self) -> None:
        with self.socket, asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard])
        for prefix in {"", self.public.path if self.public else ""}:  # a proxy may strip its own
            root = f"{prefix}/{self.token}"
            app.router.add_get(root, self._with_slash)
            app.router.add_get(root + "/line", self._line)
            app.router.add_get(root + "/report", self._report)
            app.router.add_get(root + "/{name:[^/]*}", self._file)
        silent = logging.Logger("live view", logging.CRITICAL)  # of requests that are not HTTP
        runner = web.AppRunner(app, access_log=None, logger=silent, shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, self.socket).start()
        await self.closing.wait()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL):
                while self.tabs:  # each hangs up when it has the report
                    await asyncio.sleep(0.02)
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        host, path = request.headers.get("Host", ""), request.raw_path
        origins = [f"http://{host}"]
        if self.public:
            origins = [f"{self.public.scheme}://{self.public.netloc}"]
            if host.rsplit(":", 1)[0].lower() != self.public.hostname:
                origins.append(f"http://{host}")
            path = (
                path.removeprefix(self.public.path)
                if path.startswith(f"{self.public.path}/")
                else path
            )
        if not self._is_own(host.rsplit(":", 1)[0].lower()):
            raise web.HTTPForbidden(
                text="Use the address that agentsim printed. Behind a proxy, give --live-url."
            )
        if request.headers.get("Origin", origins[0]) not in origins:
            raise web.HTTPForbidden(text="Only the live view's own page may ask.")
        token = path[1:].partition("/")[0]
        if not secrets.compare_digest(token.encode(errors="replace"), self.token.encode()):
            raise web.HTTPForbidden(text="Use the whole address that agentsim printed.")
        return await handler(request)

    def _is_own(self, name: str) -> bool:
        """Whether a request's host name is this server's. Any other name may be one that a foreign
        page has pointed at this machine (DNS rebinding)."""
        if is_loopback(name) or name == self.host.lower():
            return True
        if self.public and name == self.public.hostname:
            return True
        if is_loopback(self.host):
            return False
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        return name == socket.gethostname().lower()

    async def _with_slash(self, request: web.Request) -> web.Response:
        raise web.HTTPFound(f"./{self.token}/")

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self.files:
            raise web.HTTPNotFound
        return _response(self.files[name], Path(name).suffix)

    async def _report(self, request: web.Request) -> web.Response:
        if self.report:
            with suppress(OSError):
                return _response(self.report.read_bytes(), ".html")
        raise web.HTTPNotFound(text="There is no report until the run has ended.")

    async def _line(self, request: web.Request) -> web.StreamResponse:
        if len(self.tabs) >= _MOST_TABS:
            raise web.HTTPServiceUnavailable(text="Too many tabs are open. Close some.")
        line = web.WebSocketResponse(heartbeat=20, max_msg_size=2**16, compress=False, timeout=0.5)
        await line.prepare(request)
        tab = _Tab(line)
        self.was_opened = True
        self.tabs.add(tab)
        telling = asyncio.create_task(self._tell(tab))
        try:
            async for message in line:
                if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                    self._hear(tab, message.data)
        finally:
            self.tabs.discard(tab)
            telling.cancel()
        return line

    def _hear(self, tab: _Tab, text: str | bytes) -> None:
        try:
            request = read_request(text)
            if isinstance(request, Seen):
                tab.is_drawing = False
                tab.news.set()
            else:
                self.asked.put_nowait(Asked(request, tab.refuse))
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            tab.refuse(f"that is not understood: {error}.")
        except Full:
            tab.refuse("too much is waiting to be done. Try again after this round.")

    async def _tell(self, tab: _Tab) -> None:
        """Send a tab the scene, and then pictures and refusals. It gets the newest picture only
        when it has drawn the one before, so none pile up."""
        with suppress(ConnectionError):
            await tab.line.send_str(self.scene.decode())
            while True:
                tab.news.clear()
                if tab.refusal:
                    reason, tab.refusal = tab.refusal, None
                    await tab.line.send_json({"type": "Refusal", "reason": reason})
                if not tab.is_drawing and tab.shown is not self.picture:
                    tab.shown = self.picture
                    tab.is_drawing = True
                    await tab.line.send_str(tab.shown.decode())
                await tab.news.wait()


def _response(body: bytes, suffix: str) -> web.Response:
    return web.Response(body=body, content_type=_TYPES[suffix], charset="utf-8", headers=_HEADERS)
