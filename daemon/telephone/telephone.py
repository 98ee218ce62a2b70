"""The telephone as the master sees it. Everything here runs on the event loop, and waits for no device."""

import asyncio
import atexit
import logging
import re
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ...dsp import VoxdialError
from ...dsp.arrays import Samples
from ...hw.lines.line import Call, Stage
from ...spotting.stages import Detection, Model
from .book.keeper import Keeper
from .book.store import Contact
from .calls import Publish
from .devices import Callbacks, Devices, Outputs
from .dialogue import MAX_KEYS, Dialogue
from .lexicon import Listening, build_lexicon
from .settings import TelephoneSettings
from .state import Gap, Hook, Key
from .switchboard import Switchboard

_DEVICE_SECTIONS = ("lcd", "relay", "line", "hook", "prompts")

log = logging.getLogger(__name__)


class Telephone:
    """`live` is false for a recording, which neither waits for our sounds nor contains them."""

    def __init__(
        self,
        settings: TelephoneSettings,
        model: Model,
        *,
        live: bool,
        publish: Publish,
        listen: Callable[[Listening], None],
    ) -> None:
        self._settings = settings
        self._model = model
        self._live = live
        self._publish = publish
        self._listen = listen
        self._outputs = Outputs()
        self._devices: Devices | None = None
        self._keeper: Keeper | None = None
        self._faults: dict[str, str] = {}
        self._inbox: deque[Callable[[], None]] = deque()
        self._reloading = asyncio.Lock()
        self._refreshes: set[asyncio.Task[None]] = set()
        self._is_running = False

    async def start(self) -> None:
        """Open the devices, the relay first. Raises `VoxdialError`."""
        self._loop = asyncio.get_running_loop()
        atexit.register(self.close)
        self._devices = self._open_devices(self._settings)
        on_contacts = self._posted(self._contacts_changed)
        self._keeper = Keeper(self._settings.dialler.state_path, self._posted(self._fault), on_contacts)
        self._contacts = self._keeper.book.contacts
        dialogue = self._dialogue(self._settings, self._model)
        self._board = Switchboard(dialogue, self._keeper, self._publish, self._listen, self._posted)
        self._board.attach(self._devices)
        self._is_running = True

    def close(self) -> None:
        """Hang up and close everything. It may be called at any time, and more than once."""
        atexit.unregister(self.close)
        was_running, self._is_running = self._is_running, False
        devices, self._devices = self._devices, None
        keeper, self._keeper = self._keeper, None
        try:
            if was_running:
                self._board.shut_down()
        finally:
            if devices:
                devices.close()
        if was_running:
            self._drain()
        if keeper:
            keeper.close()
        self._outputs.close()

    def hear(self, samples: Samples) -> None:
        """Take every sample once, in order, and at most a second ahead of the keywords."""
        self._board.hear(samples)

    def keyword(self, detection: Detection) -> None:
        self._board.keyword(detection)

    def gap(self) -> None:
        """Audio or frames were lost."""
        self._board.dispatch(Gap(self._board.now))

    def set_hook(self, lifted: bool) -> None:
        if lifted != self._board.state.lifted:
            self._publish("hook", {"lifted": lifted})
            if not lifted:
                self._board.calls.abort("hook")
            self._board.dispatch(Hook(lifted, self._board.now))

    def hang_up(self) -> None:
        self._board.hang_up()

    def press(self, keys: str) -> None:
        if not re.fullmatch(f"[0-9*#]{{1,{2 * MAX_KEYS}}}", keys):
            raise VoxdialError(f"keys must be 1 to {2 * MAX_KEYS} of 0-9, * and #, not {keys[:40]!r}")
        for key in keys:
            self._board.dispatch(Key(key, self._board.now))

    def status(self) -> dict[str, Any]:
        state, screen = self._board.state, self._board.screen
        return {
            "state": state.phase.value,
            "number": state.number,
            "lcd": [screen.top, screen.bottom],
            "relay": bool(self._devices and self._devices.relay and self._devices.relay.closed),
            "hook": state.lifted,
            "wake_word": self._board.dialogue.lexicon.wake_word,
            "faults": dict(self._faults),
        }

    async def reload(self, settings: TelephoneSettings, model: Model) -> None:
        """Take new settings and a new model, or raise `VoxdialError` and keep the old ones."""
        async with self._reloading:
            if settings.dialler.state_path != self._settings.dialler.state_path:
                raise VoxdialError("`dialler.state_dir` cannot change without a restart")
            dialogue = await asyncio.to_thread(self._dialogue, settings, model)
            if any(getattr(settings, name) != getattr(self._settings, name) for name in _DEVICE_SECTIONS):
                await self._replace_devices(settings)
            self._settings, self._model = settings, model
            self._board.use(dialogue)

    async def finish(self) -> None:
        """At the end of a recording: finish dialling, then hang up."""
        self._board.finish()
        if self._devices:
            done = asyncio.Event()
            self._devices.line.after_orders(self._posted(done.set))
            await done.wait()

    def _dialogue(self, settings: TelephoneSettings, model: Model) -> Dialogue:
        return Dialogue(settings, build_lexicon(settings, model, self._contacts), self._live)

    def _open_devices(self, settings: TelephoneSettings) -> Devices:
        post = self._posted
        callbacks = Callbacks(
            post(self._fault), post(self._relay_switched), post(self.set_hook), post(self._progress)
        )
        return Devices(settings, self._live, self._outputs, callbacks)

    async def _replace_devices(self, settings: TelephoneSettings) -> None:
        if self._board.calls.open:
            raise VoxdialError("the settings of devices cannot change during a call; reload after it")
        old, self._devices = self._devices, None
        self._board.attach(None)
        if old:
            await asyncio.to_thread(old.close)
        self._drain()
        for device in list(self._faults):
            self._fault(device, None)
        if self._settings.hook.port:  # A new switch reports only if it is lifted.
            self.set_hook(False)
        try:
            self._devices = await asyncio.to_thread(self._open_devices, settings)
        except VoxdialError:
            self._devices = await asyncio.to_thread(self._open_devices, self._settings)
            raise
        finally:
            self._board.attach(self._devices)

    def _contacts_changed(self, contacts: tuple[Contact, ...]) -> None:
        self._contacts = contacts
        if self._is_running:
            refresh = self._loop.create_task(self._refresh_words())
            self._refreshes.add(refresh)
            refresh.add_done_callback(self._refreshes.discard)

    async def _refresh_words(self) -> None:
        async with self._reloading:
            dialogue = await asyncio.to_thread(self._dialogue, self._settings, self._model)
            if self._is_running:
                self._board.use(dialogue)

    def _progress(self, call: Call, stage: Stage) -> None:
        self._board.progress(call, stage)

    def _relay_switched(self, closed: bool) -> None:
        self._publish("relay", {"closed": closed})

    def _fault(self, device: str, problem: str | None) -> None:
        if problem:
            self._faults[device] = problem
            log.warning("%s", problem)
        else:
            self._faults.pop(device, None)
            log.info("%s: working again", device)
        self._publish("device", {"device": device, "ok": problem is None, "message": problem or ""})

    def _posted(self, handler: Callable[..., None]) -> Callable[..., None]:
        """Wrap a handler so that any thread may call it, and it runs on the loop."""

        def post(*arguments: object) -> None:
            self._inbox.append(partial(handler, *arguments))
            with suppress(RuntimeError):  # The loop has closed; `close` empties the inbox.
                self._loop.call_soon_threadsafe(self._drain_if_running)

        return post

    def _drain_if_running(self) -> None:
        if self._is_running:
            self._drain()

    def _drain(self) -> None:
        while self._inbox:
            self._inbox.popleft()()
