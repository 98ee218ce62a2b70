"""The daemon that the console looks after: its folders, and changes to its settings."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from ....dsp import VoxdialError
from ....spotting.atomic import write_atomically
from ....spotting.text import write_text
from ...settings import Settings, load_settings
from ...settings_editing import changed_text
from ...telephone.sip_account import password_path
from . import book
from .feed import Source

_RELOAD_S, _RESTART_S = 120, 60

Result = TypeVar("Result")


class Installation:
    """`config` and `state_dir` are the user's choices, if any. Otherwise the daemon is asked for its own.

    `why_down` says why a daemon that this program started is not running.
    """

    def __init__(
        self,
        live: Source,
        settings: Settings,
        config: Path | None,
        state_dir: Path | None,
        why_down: Callable[[], str] = lambda: "",
    ) -> None:
        self.live, self.why_down = live, why_down
        self._config, self._state_dir = config, state_dir
        self._daemons_config: Path | None = None
        self._daemons_dir = settings.dialler.state_path
        self._seen_daemon = False
        self._changing = asyncio.Lock()

    async def _status(self) -> dict[str, Any] | None:
        with suppress(VoxdialError, KeyError):
            status = await self.live.ask("status")
            self._daemons_dir, self._seen_daemon = Path(status["state_dir"]), True
            self._daemons_config = Path(status["config"]) if status.get("config") else None
            return status
        return None

    async def book_folder(self) -> Path:
        """The one chosen, else that of the daemon last seen, else that of the settings."""
        if self._state_dir:
            return self._state_dir
        await self._status()
        if self._seen_daemon and not book.exists(self._daemons_dir):
            raise VoxdialError(f"the daemon's phone book, in {self._daemons_dir}, is not on this machine")
        return self._daemons_dir

    async def config(self) -> Path:
        await self._status()
        config, theirs = self._config or self._daemons_config, self._daemons_config
        if not config or not config.exists():
            raise VoxdialError("there is no settings file to change here; start with `voxdial setup`")
        if self._seen_daemon and not (theirs and theirs.resolve() == config.resolve()):
            raise VoxdialError(f"the daemon that is running does not read {config}; stop it first")
        return config

    async def settings(self) -> Settings:
        return await asyncio.to_thread(load_settings, await self.config())

    async def settings_or_usual(self) -> Settings:
        try:
            return await self.settings()
        except VoxdialError:
            return Settings()

    async def set(self, changes: Mapping[str, object]) -> None:
        """Set keys such as `rules.region`; `None` removes one."""

        def write(config: Path) -> None:
            load_settings(config, changes)
            write_text(config, changed_text(config, changes))

        await self.change(write)

    async def change(self, write: Callable[[Path], Result], *, undo: bool = True) -> Result:
        """Have `write` change the settings file, and the daemon take it. If it will not, `undo` that."""
        async with self._changing:
            config, status = await self.config(), await self._status()
            if status and status["telephone"]["state"] in ("dialing", "call", "call_command", "incoming"):
                raise VoxdialError("a call is under way; hang up, and try again")
            paths = config, password_path(await asyncio.to_thread(load_settings, config))
            try:
                before = {path: path.read_bytes() for path in paths if undo and path.exists()}
                result = await asyncio.to_thread(write, config)
                try:
                    if status:
                        await self._reload()
                except VoxdialError:
                    for path, data in before.items():
                        write_atomically(path, data)
                    raise
            except OSError as error:
                raise VoxdialError(f"cannot change {error.filename}: {error.strerror}") from None
            return result

    async def _reload(self) -> None:
        reply = await self.live.ask("reload", _RELOAD_S, restart=True)
        if not reply["restarting"]:
            return
        began = time.monotonic()
        while time.monotonic() < began + _RESTART_S and not self.why_down():
            await asyncio.sleep(0.2)
            if (status := await self._status()) and status["uptime"] < time.monotonic() - began + 0.1:
                return
        raise VoxdialError(f"the telephone would not start so: {self.why_down() or 'its log says why'}")
