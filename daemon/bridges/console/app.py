"""The console's routes."""

import asyncio
import re
import socket
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
from aiohttp import WSCloseCode, web
from aiohttp.typedefs import Handler

from ....dsp import VoxdialError
from ....dsp.arrays import Samples
from ....hw.audio import read_audio
from ...offline.demo.show import RECORDING
from ...settings import Settings
from ...sockets import control
from . import book
from .feed import Feed, Source
from .guard import HEADERS, Guard
from .simulator import Simulator

MAX_UPLOAD_BYTES = 25 << 20
MAX_RECORDING_S = 120
MAX_VIEWERS = 16

_MAX_JSON_BYTES = 4096
_UPLOAD_WAIT_S = 120
_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".flac": "audio/flac"}

Body = TypeVar("Body")


async def _body(request: web.Request, schema: type[Body]) -> Body:
    try:
        return msgspec.json.decode(await request.read(), type=schema)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise VoxdialError(f"bad request: {error}") from None


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except VoxdialError as error:
        return web.Response(status=409 if isinstance(error, book.NameTaken) else 400, text=str(error))


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _file(path: Path) -> Handler:
    content = path.read_bytes()

    async def send(request: web.Request) -> web.Response:
        return web.Response(body=content, content_type=_TYPES[path.suffix])

    return send


class Console:
    """`state_dir` is the phone book's folder, if the user chose one."""

    def __init__(self, live: Source, settings: Settings, state_dir: Path | None, folder: Path) -> None:
        self._simulator = Simulator(settings, folder)
        self._sources = {"live": live, "simulator": self._simulator.source}
        self._state_dir, self._folder = state_dir, folder
        self._daemons_dir = settings.dialler.state_path
        self._seen_daemon = False
        self._viewers: set[web.WebSocketResponse] = set()
        self._uploading = asyncio.Lock()

    def application(self, guard: Guard) -> web.Application:
        app = web.Application(middlewares=[guard.check, _explain], client_max_size=_MAX_JSON_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.on_shutdown.append(self._close)
        app.add_routes(
            [
                web.get("/", _file(_PAGE / "index.html")),
                web.get("/example.flac", _file(RECORDING)),
                *(web.get(f"/{path.name}", _file(path)) for path in _PAGE.iterdir() if path.suffix in _TYPES),
                web.get("/api/{source:live|simulator}/events", self._events),
                web.post("/api/{source:live|simulator}/command", self._command),
                web.post("/api/simulator/start", self._start),
                web.post("/api/simulator/recording", self._recording),
                web.get("/api/book", self._book),
                web.post("/api/book", self._book),
                web.delete("/api/book", self._book),
            ]
        )
        return app

    async def _events(self, request: web.Request) -> web.StreamResponse:
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"the console is already open {MAX_VIEWERS} times")
        viewer = web.WebSocketResponse(protocols=["voxdial"], heartbeat=30, max_msg_size=_MAX_JSON_BYTES)
        feed = Feed(self._sources[request.match_info["source"]])
        self._viewers.add(viewer)
        try:
            await viewer.prepare(request)
            if request.match_info["source"] == "simulator":
                self._simulator.viewers.add(feed)
                feed.send(self._simulator.state)
            await feed.run(viewer)
        except VoxdialError as error:
            await viewer.send_json({"type": "offline", "detail": str(error)})
        finally:
            self._viewers.discard(viewer)
            self._simulator.viewers.discard(feed)
        return viewer

    async def _command(self, request: web.Request) -> web.Response:
        order = control.decode_request(await request.read())
        if not isinstance(order, control.Keys | control.Hook | control.Hangup):
            raise VoxdialError("the console has only the keypad, the hook and hanging up")
        await self._sources[request.match_info["source"]].ask(**msgspec.to_builtins(order))
        return web.Response(status=204)

    async def _start(self, request: web.Request) -> web.Response:
        with suppress(VoxdialError):  # Numbers can be tried without it, and the page shows the book's fault.
            await asyncio.to_thread(book.copy, await self._book_folder(), self._simulator.state_dir)
        await self._simulator.start(request.query.get("mode", "direct"))
        return web.Response(status=204)

    async def _recording(self, request: web.Request) -> web.Response:
        if self._uploading.locked():
            raise web.HTTPTooManyRequests(text="another recording is still being read")
        name = request.query.get("name", "the recording")[-100:]
        async with self._uploading:
            samples = await self._read_upload(request, name)
        response = await self._start(request)
        self._simulator.play(name, samples)
        return response

    async def _read_upload(self, request: web.Request, name: str) -> Samples:
        too_large = web.HTTPRequestEntityTooLarge(
            MAX_UPLOAD_BYTES, 0, text=f"{name} is larger than the limit of {MAX_UPLOAD_BYTES >> 20} MB"
        )
        if (request.content_length or 0) > MAX_UPLOAD_BYTES:
            raise too_large
        # The extension is all that tells headerless audio apart, and all that is used of the name.
        suffix = re.search(r"\.[A-Za-z0-9]{1,6}\Z", name)
        try:
            with tempfile.NamedTemporaryFile(dir=self._folder, suffix=suffix[0] if suffix else "") as file:
                async with asyncio.timeout(_UPLOAD_WAIT_S):
                    async for piece in request.content.iter_any():
                        if file.tell() + len(piece) > MAX_UPLOAD_BYTES:
                            raise too_large
                        file.write(piece)
                file.flush()
                return await asyncio.to_thread(read_audio, file.name, MAX_RECORDING_S)
        except VoxdialError as error:
            raise VoxdialError(str(error).replace(file.name, name)) from None
        except OSError as error:
            raise VoxdialError(f"cannot take {name}: {error.strerror or 'the upload stopped'}") from None

    async def _book(self, request: web.Request) -> web.Response:
        folder = await self._book_folder()
        if request.method == "POST":
            await asyncio.to_thread(book.add, folder, await _body(request, book.Addition))
        elif request.method == "DELETE":
            await asyncio.to_thread(book.remove, folder, await _body(request, book.Removal))
        return web.json_response(await asyncio.to_thread(book.read, folder))

    async def _book_folder(self) -> Path:
        """The one chosen, else that of the daemon last seen, else that of the settings."""
        if self._state_dir:
            return self._state_dir
        with suppress(VoxdialError, KeyError):
            self._daemons_dir = Path((await self._sources["live"].ask("status"))["state_dir"])
            self._seen_daemon = True
        if self._seen_daemon and not book.exists(self._daemons_dir):
            raise VoxdialError(f"the daemon's phone book, in {self._daemons_dir}, is not on this machine")
        return self._daemons_dir

    async def _close(self, app: web.Application) -> None:
        await self._simulator.stop()
        await asyncio.gather(*(viewer.close(code=WSCloseCode.GOING_AWAY) for viewer in self._viewers))


async def serve(listener: socket.socket, app: web.Application, ready: Callable[[], None]) -> None:
    """Until cancelled."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=5, auto_decompress=False)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        ready()
        await asyncio.Future()
    finally:
        await runner.cleanup()
