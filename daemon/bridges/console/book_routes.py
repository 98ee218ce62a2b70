"""The routes of the phone book, with names that are recorded at the telephone's own microphone."""

import asyncio
import base64
from pathlib import Path

import numpy as np
from aiohttp import web

from ....dsp import VoxdialError
from ....dsp.arrays import Samples
from ....spotting.enrol.takes import checked_take
from ....spotting.stages import normal_word
from ...service.backup import OWN_MODEL
from ...settings import Settings
from ...telephone.book.contact import Contact
from . import book, names
from .bodies import Uploads, json_body
from .installation import Installation

MAX_IMPORT_BYTES = 256 << 20
"""A telephone's export is mostly photos."""

_TAKE_S = 4


def _is_helper(name: str, settings: Settings) -> bool:
    return normal_word(name) == normal_word(settings.dialler.helper or "")


class BookRoutes:
    def __init__(self, installation: Installation, uploads: Uploads) -> None:
        self._installation, self._uploads = installation, uploads
        self._takes: tuple[str, list[Samples]] = "", []
        """Of the name that is being recorded."""
        self._recording = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/book", self._read),
            web.post("/api/book", self._add),
            web.put("/api/book", self._edit),
            web.delete("/api/book", self._remove),
            web.get("/api/book/warnings", self._warnings),
            web.post("/api/book/import", self._import),
            web.post("/api/book/take", self._take),
            web.delete("/api/book/take", self._forget),
        ]

    async def _read(self, request: web.Request, **more: object) -> web.Response:
        folder, settings = (
            await self._installation.book_folder(),
            await self._installation.settings_or_usual(),
        )
        recorded = await asyncio.to_thread(names.recorded, settings)
        return web.json_response(await asyncio.to_thread(book.read, folder, recorded) | more)

    async def _add(self, request: web.Request) -> web.Response:
        addition = await json_body(request, book.Addition)
        await asyncio.to_thread(book.add, await self._installation.book_folder(), addition)
        return await self._read(request)

    async def _edit(self, request: web.Request) -> web.Response:
        edit, settings = await json_body(request, book.Edit), await self._installation.settings_or_usual()
        recorded = await asyncio.to_thread(names.recorded, settings)
        contact = await asyncio.to_thread(book.edit, await self._installation.book_folder(), edit, recorded)
        if _is_helper(edit.old_name, settings) and not _is_helper(contact.name, settings):
            await self._installation.set({"dialler.helper": contact.name})
        return await self._read(request)

    async def _remove(self, request: web.Request) -> web.Response:
        name, folder = (await json_body(request, book.Named)).name, await self._installation.book_folder()
        if _is_helper(name, settings := await self._installation.settings_or_usual()):
            raise VoxdialError(f"{name} is the helper; choose another in the set-up first")
        contact = await asyncio.to_thread(book.find, folder, name)
        await asyncio.to_thread(names.forget, settings, contact)
        await asyncio.to_thread(book.remove, folder, name)
        return await self._read(request)

    async def _warnings(self, request: web.Request) -> web.Response:
        folder, settings = (
            await self._installation.book_folder(),
            await self._installation.settings_or_usual(),
        )
        return web.json_response(await asyncio.to_thread(book.warnings, folder, settings))

    async def _import(self, request: web.Request) -> web.Response:
        folder, query = await self._installation.book_folder(), request.query
        options = query.get("encoding") or None, query.get("replace") == "true"
        async with self._uploads.file(request, MAX_IMPORT_BYTES) as path:
            report = await asyncio.to_thread(book.take_in, folder, path, Uploads.name(request), *options)
        return await self._read(request, report=report)

    async def _take(self, request: web.Request) -> web.Response:
        """The last take teaches the name. A bad one is refused, and can be said again."""
        take = await json_body(request, book.Take)
        contact = await asyncio.to_thread(book.find, await self._installation.book_folder(), take.name)
        settings = await self._installation.settings()
        if self._recording.locked():
            raise web.HTTPTooManyRequests(text="another take is being recorded")
        async with self._recording:
            takes = self._takes[1][: take.number - 1] if self._takes[0] == contact.key else []
            if len(takes) != take.number - 1:
                raise VoxdialError("start again from the first take")
            reply = await self._installation.live.ask("record", 4 * _TAKE_S, seconds=_TAKE_S)
            samples = np.frombuffer(base64.b64decode(reply["samples"]), "<i2") / np.float32(32768)
            await asyncio.to_thread(checked_take, samples, len(takes))
            self._takes = contact.key, [*takes, samples]
            if take.number == book.N_TAKES:
                takes, self._takes = self._takes[1], ("", [])
                await self._teach(settings, contact, takes)
        return await self._read(request)

    async def _teach(self, settings: Settings, contact: Contact, takes: list[Samples]) -> None:
        path = settings.model_file or Path(await self._installation.book_folder(), OWN_MODEL).absolute()
        await asyncio.to_thread(names.teach, contact, takes, path, settings.spotting.model)
        if not settings.model_file:
            await self._installation.set({"spotting.model": str(path)})

    async def _forget(self, request: web.Request) -> web.Response:
        name, folder = (await json_body(request, book.Named)).name, await self._installation.book_folder()
        contact = await asyncio.to_thread(book.find, folder, name)
        await asyncio.to_thread(names.forget, await self._installation.settings(), contact)
        return await self._read(request)
