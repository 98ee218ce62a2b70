"""Starts the daemon's parts in a safe order, answers its control socket, and stops them on any way out."""

import asyncio
import base64
import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from ...dsp import RATE, VoxdialError
from ...hw.audio import Converter
from ...hw.lines import shared_card
from ...spotting.decoder import Decoder, warm_up
from ...spotting.loading import Stamp, load_model, model_stamp
from ...spotting.stages import Model
from .. import priority
from ..aside import favour_frames
from ..logs import start_logging
from ..settings import Settings, SpottingSettings, is_file, keep_fixed
from ..sockets import control, events
from ..sockets.endpoints import Sockets
from ..sockets.paths import SocketName, default_endpoint, make_runtime_dir
from ..sockets.publisher import Publisher
from ..telephone.devices import loudspeaker_name
from ..telephone.telephone import Telephone
from ..workers.crew import Crew
from ..workers.pool import Pool
from ..workers.processes import Processes
from .frames import FrameLoop
from .inputs import Recording
from .microphone import Microphone
from .systemd import Notifier
from .vocabulary import LiveVocabulary, check_keywords, edited, first_plan

_log = logging.getLogger(__name__)

_SUBSCRIBER_GRACE = 0.5
"""Seconds from binding to a recording's first sample. A waiting ZeroMQ subscriber retries within 0.2."""


def _endpoint(setting: str | None, name: SocketName) -> str | None:
    return None if (setting or "").lower() == "none" else setting or default_endpoint(name)


async def _next_second() -> None:
    """Chores that wake together cost one wake-up."""
    await asyncio.sleep(1 - time.monotonic() % 1)


class Restart(Exception):
    """The daemon was asked to stop, and to start again with its new settings."""


class _LoadedModel(NamedTuple):
    name: str
    stamp: Stamp
    model: Model


def _load(name: str, old: _LoadedModel | None = None) -> _LoadedModel:
    """`old`, unless the name or the file has changed."""
    stamp = model_stamp(name)
    if old and (old.name, old.stamp) == (name, stamp):
        return old
    return _LoadedModel(name, stamp, load_model(name))


class Daemon:
    """`read_settings` is called at each reload, and `config` is the file that it reads."""

    def __init__(
        self,
        settings: Settings,
        read_settings: Callable[[], Settings],
        processes: Processes,
        *,
        fast: bool,
        config: Path | None,
    ) -> None:
        self._read_settings, self._processes, self._fast = read_settings, processes, fast
        self._settings, self._config = settings, config
        self._restart = asyncio.Event()
        self.progress = "1 of 3, the telephone"
        """What the start is busy with."""
        self._changing = asyncio.Lock()
        self._realtime = False
        self._let_go: Callable[[str], None] | None = None

    async def run(
        self, notifier: Notifier, cleanup: ExitStack, hangups: asyncio.Event, started: Callable[[], None]
    ) -> None:
        """Returns at the end of a recording. An exception in any part ends them all. Fills `cleanup`."""
        self._notifier = notifier
        self._open(cleanup)
        await self._warm_up()
        self._source.start(self._model.model.front_end().cadence)
        if isinstance(self._source, Microphone) and self._settings.workers.realtime:
            self._realtime = priority.make_realtime(os.getpid(), priority.MASTER)
            priority.raise_thread(self._source.thread_id, priority.CAPTURE)
            self._raise_workers()
        loop = asyncio.get_running_loop()
        for socket in self._crew.sockets:
            loop.add_reader(socket.fileno(), self._late_replies)
            cleanup.callback(loop.remove_reader, socket.fileno())
        started()
        await self._serve(hangups)

    def let_go(self) -> None:
        """Hang up for good, from any thread."""
        if self._let_go:
            self._let_go("shutdown")

    def _open(self, cleanup: ExitStack) -> None:
        settings = self._settings
        start_logging(settings.log.level)
        if settings.has_account:
            cleanup.enter_context(closing(shared_card.SharedCard(make_runtime_dir(), self._card_names)))
        self._source = cleanup.enter_context(closing(self._open_input()))
        # Endpoints come before any device: a second daemon must fail before it touches the relay.
        keys = Path(settings.sockets.keys) if settings.sockets.keys else None
        sockets = cleanup.enter_context(Sockets(keys, require_keys=settings.sockets.require_keys))
        self._events = Publisher(sockets, _endpoint(settings.sockets.events, "events"))
        cleanup.callback(self._events.close)
        self._control = control.ControlServer(sockets, _endpoint(settings.sockets.control, "control"))
        cleanup.callback(self._control.close)
        self._crew = Crew(sockets, self._processes, listen=settings.workers.listen)

        self._model = _load(settings.spotting.model)
        model, publish, live = self._model.model, self._events.publish, self._source.live
        check_keywords(model, settings.spotting)
        self._telephone = Telephone(settings, model, live=live, publish=publish, starting=live)
        cleanup.callback(self._telephone.close)
        self._let_go = self._telephone.let_go

        planned = first_plan(model, settings.spotting, self._telephone.listening)
        self._pool = Pool(
            self._crew,
            planned.plan,
            model.front_end().width,
            model.hop / RATE,
            publish=self._workers_changed,
            on_skip=lambda: self._frames.gap("overload"),
        )
        self._set_limits()
        decoder = Decoder(model, self._pool)
        self._words = LiveVocabulary(planned, decoder, self._telephone, publish)
        self._frames = FrameLoop(
            self._source,
            decoder,
            self._pool,
            self._telephone,
            self._events,
            self._notifier,
            heard=lambda word: self._words.log(word, numbers=self._settings.dialler.log_numbers),
            is_keyword=self._words.is_keyword,
            between=self._words.follow_telephone,
            batch=settings.audio.batch,
        )

    async def _warm_up(self) -> None:
        # Workers that are up can warm their kernels while the master warms its own.
        self._crew.poll(self._pool)
        self.progress = "2 of 3, the front end"
        warm_up(self._model.model, self._pool.plan)
        if self._source.live:
            Converter(RATE, 2).process(np.zeros(RATE // 10, np.float32))
        self.progress = "3 of 3, the search"
        while not self._pool.assemble(0.05):
            await asyncio.sleep(0)
        if not self._source.live:
            await asyncio.sleep(self._events.bound_at + _SUBSCRIBER_GRACE - time.monotonic())
        self._words.follow_telephone()
        self._words.advise(self._settings.dialler.wake_word)
        self._pool.wait(0)
        favour_frames()

    def _card_names(self) -> tuple[str, str]:
        name = self._settings.audio.input
        return "default" if is_file(name) else name, loudspeaker_name(self._settings)

    def _open_input(self) -> Microphone | Recording:
        name = self._settings.audio.input
        if is_file(name):
            return Recording(name, self._settings.audio.rate, fast=self._fast)
        if self._fast:
            raise VoxdialError(f"--fast needs a file as --input, and there is none named {name!r}")
        name = shared_card.DEVICE if self._settings.has_account else name
        return Microphone(
            name,
            lambda event: self._events.publish(event),
            lambda works: self._telephone.set_hearing(works),
            batch=self._settings.audio.batch,
        )

    def _set_limits(self) -> None:
        self._crew.timeout = self._settings.workers.timeout_s
        self._pool.max_delay = math.inf if self._source.lock_step else self._settings.workers.max_delay_s
        if self._fast:
            self._pool.times.deadline = math.inf

    async def _serve(self, hangups: asyncio.Event) -> None:
        self._began = time.monotonic()
        _log.info(
            "listening with %d workers%s", len(self._crew.members), " at real-time priority" * self._realtime
        )
        self._notifier.send("READY=1", "STATUS=Listening")
        self._events.publish(self.status())
        async with asyncio.TaskGroup() as tasks:
            self._control.start(self._answer, self._bypass, tasks)
            chores = [
                self._keep_house(),
                self._follow_words(),
                self._follow_hangups(hangups),
                self._follow_restart(),
            ]
            running = [tasks.create_task(chore) for chore in chores]
            try:
                await self._frames.run()
                await self._telephone.finish()
            finally:
                self._telephone.close()
                self._control.close()
                self._events.publish(replace(self.status(), state="stopped"))
            for task in running:
                task.cancel()

    def _late_replies(self) -> None:
        self._crew.poll(self._pool)
        self._frames.catch_up()

    def _workers_changed(self, event: events.Event) -> None:
        self._events.publish(event)
        if isinstance(event, events.WorkerJoined):
            self._raise_workers()

    def _raise_workers(self) -> None:
        for member in self._crew.members:
            if self._realtime and member.own and member.ready:
                priority.make_realtime(member.hello.pid, priority.WORKER)

    async def _keep_house(self) -> None:
        published = time.monotonic()
        while True:
            await _next_second()
            self._pool.check()
            self._frames.catch_up()
            if time.monotonic() - published >= self._settings.sockets.status_interval_s:
                published = time.monotonic()
                self._events.publish(self.status())

    # Changes of settings, model and words.

    async def _follow_words(self) -> None:
        """Notices a new contact, and a model file that `enroll` has rewritten."""
        tried = self._model.stamp
        while True:
            await _next_second()
            stamp = model_stamp(self._model.name)
            if stamp not in (tried, self._model.stamp, None):
                tried = stamp
                await self._try_reload(lambda: self._settings)
            elif self._words.outdated:
                try:
                    async with self._changing:
                        await self._change(self._settings, self._words.spotting, renew=False)
                except VoxdialError as error:
                    _log.error("keeping the old words: %s", error)

    async def _follow_hangups(self, hangups: asyncio.Event) -> None:
        while await hangups.wait():
            hangups.clear()
            await self._try_reload(self._read_settings)

    async def _follow_restart(self) -> None:
        await self._restart.wait()
        raise Restart

    async def _try_reload(self, read: Callable[[], Settings]) -> None:
        try:
            await self._reload(read)
        except VoxdialError as error:
            _log.error("keeping the old settings: %s", error)

    async def _reload(self, read: Callable[[], Settings]) -> dict[str, Any]:
        async with self._changing:
            self._notifier.reloading()
            try:
                settings, needs_restart = keep_fixed(await asyncio.to_thread(read), self._settings)
                spotting = settings.spotting
                if spotting.words == self._settings.spotting.words:  # Keep those set through `ctl`.
                    spotting = replace(spotting, words=self._words.spotting.words)
                await self._change(settings, spotting)
            except VoxdialError as error:
                self._events.publish(events.ReloadFailed(str(error)))
                raise
            finally:
                self._notifier.send("READY=1")
        _log.info(
            "reloaded%s", f"; {', '.join(needs_restart)} will change at a restart" * bool(needs_restart)
        )
        self._events.publish(done := events.ReloadDone(needs_restart))
        return done.fields()

    async def _change(self, settings: Settings, spotting: SpottingSettings, *, renew: bool = True) -> None:
        """Take all of the change, or none of it."""
        old = self._model
        new = await asyncio.to_thread(_load, spotting.model, old) if renew else old
        concerns_telephone = new is not old or settings != self._settings
        if concerns_telephone:
            await self._telephone.reload(settings, new.model)
        try:
            planned = await self._words.plan(new.model, spotting)
        except VoxdialError:
            if concerns_telephone:
                await self._telephone.reload(self._settings, old.model)
            raise
        await self._frames.lull()
        self._frames.catch_up()
        self._settings, self._model = settings, new
        self._words.adopt(planned, self._frames.now)
        self._set_limits()
        start_logging(settings.log.level)
        self._words.advise(settings.dialler.wake_word)
        if new is not old:
            self._frames.gap("reload")

    # The control socket.

    async def _answer(self, request: control.Request) -> dict[str, Any]:
        match request:
            case control.Status():
                return self.status().fields()
            case control.Reload():
                if request.restart:
                    self._telephone.require_idle()
                reply = await self._reload(self._read_settings)
                # A recording would be played again, and would dial again.
                if restarts := request.restart and self._source.live and bool(reply["needs_restart"]):
                    self._telephone.require_idle()
                    asyncio.get_running_loop().call_soon(self._restart.set)
                return reply | {"restarting": restarts}
            case control.Practice():
                self._telephone.practise(on=request.on)
            case control.Greet():
                self._telephone.greet()
            case control.Record():
                samples = (await self._telephone.record(request.seconds)).clip(-1, 1)
                return {
                    "samples": base64.b64encode(np.rint(32767 * samples).astype("<i2").tobytes()).decode()
                }
            case control.Vocabulary():
                if request != control.Vocabulary():
                    async with self._changing:
                        spotting = self._words.spotting
                        await self._change(
                            self._settings, replace(spotting, words=edited(spotting.words, request))
                        )
                return self._words.status().fields()
            case control.Hook():
                self._telephone.set_hook(request.off_hook)
            case control.Hangup():
                self._telephone.hang_up()
            case control.Keys():
                self._telephone.press(request.keys)
        return {}

    def _bypass(self, request: control.Request) -> bool:
        """What has to be done even while the loop is stalled."""
        match request:
            case control.Hangup():
                self._telephone.let_go("hung_up")
            case control.Hook(off_hook=False) if self._telephone.is_lifted:
                self._telephone.let_go("hook")
            case _:
                return False
        return True

    def status(self) -> events.Status:
        pool, frames, words = self._pool, self._frames, self._words.status()
        return events.Status(
            state="listening",
            pid=os.getpid(),
            uptime=round(time.monotonic() - self._began, 1),
            model=self._model.name,
            state_dir=str(self._settings.dialler.state_path.absolute()),
            config=str(self._config.absolute()) if self._config else None,
            keywords=words.keywords,
            active=words.active,
            frames=frames.n_samples // self._model.model.hop,
            searched_frames=pool.times.frames + pool.times.replayed,
            replayed_frames=pool.times.replayed,
            frame_period_ms=round(pool.period * 1000, 3),
            frame_time_ms=pool.times.percentiles_ms(),
            deadline_misses=pool.times.misses,
            overloaded=pool.overloaded,
            skipped_frames=pool.skipped_frames,
            gaps=frames.gaps,
            clipped_samples=frames.count_clipped(),
            malformed_messages=self._crew.malformed + self._control.malformed,
            restarts=self._processes.restarts,
            rebalances=pool.rebalances,
            realtime=self._realtime,
            microphone=self._source.connected,
            workers=pool.status(),
            telephone=self._telephone.status(),
        )
