"""The routes of the step-by-step set-up. Nothing here ever sends the SIP password to the page."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from aiohttp import web

from ....dsp import VoxdialError
from ....hw.lines.baresip_config import find_program
from ...service import backup
from ...service.checks import check_region
from ...service.plugged import serial_ports, sound_choices
from ...service.sip_setup import set_up_account
from ...settings import Settings, is_file, load_settings
from ...telephone import rules
from ...telephone.numbering import REGIONS
from ...telephone.sip_account import password_path, read_password
from . import book
from .bodies import Uploads, json_body
from .installation import Installation

_Text = Annotated[str, msgspec.Meta(max_length=200)]
_Port = Annotated[str, msgspec.Meta(max_length=200, pattern=r"^/dev/[^\x00]+\Z")]
_ON_THE_CARD = ("dial", "call", "yes", "no", "hang_up", "cancel", "answer", "help", "emergency")


class _Form(msgspec.Struct, forbid_unknown_fields=True):
    pass


class _Country(_Form):
    region: _Text


class _Sound(_Form):
    microphone: _Text
    loudspeaker: _Text


class _Helper(_Form):
    helper: _Text


class _Practice(_Form):
    on: bool


class _NoLine(_Form, tag_field="kind", tag="none"):
    pass


class _Modem(_Form, tag_field="kind", tag="modem"):
    port: _Port


class _Relay(_Form, tag_field="kind", tag="relay"):
    port: _Port
    board: Literal["lcus", "kmtronic", "numato", "dtr", "rts"]
    tones: _Text


class _Sip(_Form, tag_field="kind", tag="sip"):
    server: _Text
    user: _Text
    password: _Text = ""
    """Empty keeps the stored one."""
    login: _Text = ""
    proxy: _Text = ""
    transport: Literal["udp", "tcp"] = "udp"


def _device(name: str) -> str:
    """The settings also take files there, which a page must not be able to read or write."""
    if not name or is_file(name) or name.lower().endswith(".wav"):
        raise VoxdialError(f"{name!r} is not a sound device")
    return name


def _write_account(form: _Sip, config: Path) -> None:
    find_program()
    settings, password = load_settings(config), form.password
    if not password:
        # The stored one must not be sent to whatever server the page names.
        places = (form.server.strip(), form.proxy.strip() or None)
        if places != (settings.sip.server, settings.sip.proxy) or not password_path(settings).exists():
            raise VoxdialError("enter the account's password")
        password = read_password(password_path(settings))
    more = {
        "login": form.login.strip() or None,
        "proxy": form.proxy.strip() or None,
        "transport": form.transport,
    }
    set_up_account(config, form.server, form.user, password, **more)


def _described(settings: Settings) -> dict[str, Any]:
    line, sip, commands = settings.line, settings.sip, settings.commands
    return {
        "region": settings.rules.region,
        "regions": sorted(REGIONS),
        "region_check": check_region(settings)._asdict(),
        "emergency": rules.emergency_number(settings),
        "microphone": settings.audio.input,
        "loudspeaker": "default" if settings.prompts.output == "auto" else settings.prompts.output,
        "line": settings.line_kind,
        "sip": {name: getattr(sip, name) or "" for name in ("server", "user", "login", "proxy", "transport")},
        "has_password": password_path(settings).exists(),
        "modem": {"port": line.modem_port or ""},
        "relay": {
            "port": settings.relay.port or "",
            "board": settings.relay.kind,
            "tones": line.dtmf_out or "",
        },
        "helper": settings.dialler.helper or "",
        "confirm": settings.dialler.confirm,
        "wake_word": settings.dialler.wake_word.partition("=")[0].strip(),
        "words": {name: next(iter(getattr(commands, name)), "").partition("=")[0] for name in _ON_THE_CARD},
    }


class Setup:
    def __init__(self, installation: Installation, uploads: Uploads) -> None:
        self._installation, self._uploads = installation, uploads

    def routes(self) -> list[web.RouteDef]:
        steps = (
            self._country,
            self._sound,
            self._line,
            self._helper,
            self._greet,
            self._practice,
            self._restore,
        )
        return [
            web.get("/api/setup", self._state),
            web.get("/api/setup/devices", self._devices),
            web.get("/api/setup/backup", self._backup),
            *(web.post(f"/api/setup/{step.__name__.lstrip('_')}", step) for step in steps),
        ]

    async def _state(self, request: web.Request, **more: Any) -> web.Response:
        settings = await self._installation.settings()
        return web.json_response(await asyncio.to_thread(_described, settings) | more)

    async def _devices(self, request: web.Request) -> web.Response:
        sound, ports = await asyncio.to_thread(sound_choices), await asyncio.to_thread(serial_ports)
        return web.json_response({**sound, "ports": ports})

    async def _country(self, request: web.Request) -> web.Response:
        await self._installation.set({"rules.region": (await json_body(request, _Country)).region})
        return await self._state(request)

    async def _sound(self, request: web.Request) -> web.Response:
        form = await json_body(request, _Sound)
        await self._installation.set(
            {"audio.input": _device(form.microphone), "prompts.output": _device(form.loudspeaker)}
        )
        return await self._state(request)

    async def _line(self, request: web.Request) -> web.Response:
        schema: Any = _NoLine | _Modem | _Relay | _Sip
        unset = dict.fromkeys(("line.kind", "line.modem_port", "line.dtmf_out", "relay.port"))
        match form := await json_body(request, schema):
            case _Sip():
                await self._installation.change(partial(_write_account, form))
            case _Modem():
                await self._installation.set(unset | {"line.kind": "modem", "line.modem_port": form.port})
            case _Relay():
                wiring = {
                    "relay.port": form.port,
                    "relay.kind": form.board,
                    "line.dtmf_out": _device(form.tones),
                }
                await self._installation.set(unset | wiring)
            case _:
                await self._installation.set(unset)
        return await self._state(request)

    async def _helper(self, request: web.Request) -> web.Response:
        if name := (await json_body(request, _Helper)).helper:
            name = (await asyncio.to_thread(book.find, await self._installation.book_folder(), name)).name
        await self._installation.set({"dialler.helper": name or None})
        return await self._state(request)

    async def _greet(self, request: web.Request) -> web.Response:
        await self._installation.live.ask("greet")
        return web.Response(status=204)

    async def _practice(self, request: web.Request) -> web.Response:
        await self._installation.live.ask("practice", on=(await json_body(request, _Practice)).on)
        return web.Response(status=204)

    async def _backup(self, request: web.Request) -> web.Response:
        packed = await asyncio.to_thread(backup.make_backup, await self._installation.config())
        return web.Response(body=packed, content_type="application/octet-stream")

    async def _restore(self, request: web.Request) -> web.Response:
        async with self._uploads.file(request, backup.MAX_BYTES) as path:
            notes = await self._installation.change(partial(backup.restore, path), undo=False)
        return await self._state(request, notes=notes)
