"""Starts the daemon's parts in a safe order, answers its control socket, and stops them on any way out."""

import asyncio
import gc
import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ...dsp import RATE, VoxdialError
from ...spotting.stages import Detection
from ..logs import start_logging
from ..settings import Settings, SpottingSettings, keep_fixed
from ..sockets import control
from ..sockets.endpoints import Sockets
from ..sockets.paths import SocketName, default_endpoint
from ..sockets.publisher import Publisher
from ..telephone.telephone import Telephone
from ..workers.crew import Crew
from ..workers.decoder import warm_up
from ..workers.pool import Pool
from ..workers.processes import Processes
from . import priority, words
from .frames import FrameLoop
from .inputs import Microphone, Recording, is_file
from .systemd import Notifier
from .vocabulary import Hearing

_log = logging.getLogger(__name__)

_SUBSCRIBER_GRACE = 0.5
"""Seconds from binding to a recording's first sample. A waiting ZeroMQ subscriber retries within 0.2."""


def _endpoint(setting: str | None, name: SocketName) -> str | None:
    return None if (setting or "").lower() == "none" else setting or default_endpoint(name)


class Daemon:
    """`read_settings` is called at each reload."""

    def __init__(
        self, settings: Settings, read_settings: Callable[[], Settings], processes: Processes, *, fast: bool
    ) -> None:
        self._read_settings, self._processes, self._fast = read_settings, processes, fast
        self._settings = settings
        self._changing = asyncio.Lock()
        self._realtime = False

    async def start(self, notifier: Notifier, cleanup: ExitStack) -> None:
        self._notifier = notifier
        settings = self._settings
        start_logging(settings.log.level)
        self._source = self._open_input()
        cleanup.callback(self._source.close)
        # Endpoints come before any device: a second daemon must fail before it touches the relay.
        sockets = cleanup.enter_context(
            Sockets(Path(settings.sockets.keys) if settings.sockets.keys else None)
        )
        self._events = Publisher(sockets, _endpoint(settings.sockets.events, "events"))
        cleanup.callback(self._events.close)
        self._control = control.ControlServer(sockets, _endpoint(settings.sockets.control, "control"))
        cleanup.callback(self._control.close)
        self._crew = Crew(sockets, self._processes, listen=settings.workers.listen, report=self._report)

        self._model = words.LoadedModel.of(settings.spotting.model)
        model = self._model.model
        words.check_keywords(model, settings.spotting)
        self._hearing = Hearing(settings.spotting, self._events)
        self._telephone = Telephone(
            settings, model, live=self._source.live, publish=self._events.publish, listen=self._hearing.listen
        )
        cleanup.enter_context(closing(self._telephone))
        await self._telephone.start()

        self._pool = Pool(self._crew, model.hop / RATE, report=self._report)
        self._set_limits()
        decoder = self._hearing.start(self._pool, model)
        self._frames = FrameLoop(
            self._source,
            decoder,
            self._telephone,
            self._events,
            self._notifier,
            heard=self._heard,
            between=self._hearing.apply,
            batch=settings.audio.batch,
        )
        self._crew.poll()  # Workers that are up can warm their kernels while the master warms its own.
        warm_up(model, decoder.plan)
        while not self._crew.assembled(0.05):
            await asyncio.sleep(0)
        if not self._source.live:
            await asyncio.sleep(self._events.bound_at + _SUBSCRIBER_GRACE - time.monotonic())
        self._hearing.restart(0)
        self._hearing.advise(settings.dialler.wake_word)
        self._pool.wait(0)
        gc.freeze()  # A full collection over numba's objects would take several frame periods.
        self._source.start(model.hop)
        if self._source.live and settings.workers.realtime:
            self._realtime = priority.make_realtime(os.getpid(), priority.MASTER)
            self._raise_workers()
        loop = asyncio.get_running_loop()
        for socket in self._crew.roster.sockets:
            loop.add_reader(socket.fileno(), self._late_replies)
            cleanup.callback(loop.remove_reader, socket.fileno())

    def _open_input(self) -> Microphone | Recording:
        name = self._settings.audio.input
        if is_file(name):
            return Recording(name, fast=self._fast)
        if self._fast:
            raise VoxdialError(f"--fast needs a file as --input, and there is none named {name!r}")
        return Microphone(name, lambda topic, fields: self._events.publish(topic, fields))

    def _set_limits(self) -> None:
        self._crew.roster.timeout = self._settings.workers.timeout_s
        self._pool.max_delay = math.inf if self._source.lock_step else self._settings.workers.max_delay_s
        if self._fast:
            self._pool.times.deadline = math.inf

    async def serve(self, hangups: asyncio.Event) -> None:
        """Returns at the end of a recording. An exception in any part ends them all."""
        self._began = time.monotonic()
        _log.info(
            "listening with %d workers%s", len(self._crew.members), " at real-time priority" * self._realtime
        )
        self._notifier.send("READY=1", "STATUS=Listening")
        self._events.publish("status", self.status())
        async with asyncio.TaskGroup() as tasks:
            self._control.start(self._answer, tasks)
            chores = [self._keep_house(), self._follow_words(), self._follow_hangups(hangups)]
            running = [tasks.create_task(chore) for chore in chores]
            try:
                await self._frames.run()
                await self._telephone.finish()
            finally:
                self._telephone.close()
                self._control.close()
                self._events.publish("status", self.status() | {"state": "stopped"})
            for task in running:
                task.cancel()

    def _late_replies(self) -> None:
        self._crew.poll()
        self._frames.catch_up()

    def _report(self, topic: str, fields: dict[str, Any]) -> None:
        if topic == "gap":
            self._frames.gap(fields["cause"])
            return
        self._events.publish(topic, fields)
        if topic == "worker.joined":
            self._raise_workers()

    def _raise_workers(self) -> None:
        for member in self._crew.members:
            if self._realtime and member.own and member.ready:
                priority.make_realtime(member.hello.pid, priority.WORKER)

    def _heard(self, detection: Detection) -> None:
        self._hearing.log(detection, numbers=self._settings.dialler.log_numbers)

    async def _keep_house(self) -> None:
        published = time.monotonic()
        while True:
            await asyncio.sleep(1)
            self._pool.check()
            self._frames.catch_up()
            if time.monotonic() - published >= self._settings.sockets.status_interval_s:
                published = time.monotonic()
                self._events.publish("status", self.status())

    # Changes of settings, model and words.

    async def _follow_words(self) -> None:
        """Notices a new contact, and a model file that `enroll` has rewritten."""
        tried = self._model.stamp
        while True:
            await asyncio.sleep(1)
            stamp = words.model_stamp(self._model.name)
            if stamp not in (tried, self._model.stamp, None):
                tried = stamp
                await self._try_reload(lambda: self._settings)
            elif self._hearing.outdated:
                try:
                    async with self._changing:
                        await self._change(self._settings, self._hearing.spotting, renew=False)
                except VoxdialError as error:
                    _log.error("keeping the old words: %s", error)

    async def _follow_hangups(self, hangups: asyncio.Event) -> None:
        while await hangups.wait():
            hangups.clear()
            await self._try_reload(self._read_settings)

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
                    spotting = replace(spotting, words=self._hearing.spotting.words)
                await self._change(settings, spotting)
            except VoxdialError as error:
                self._events.publish("reload.failed", {"error": str(error)})
                raise
            finally:
                self._notifier.send("READY=1")
        _log.info(
            "reloaded%s", f"; {', '.join(needs_restart)} will change at a restart" * bool(needs_restart)
        )
        self._events.publish("reload.done", {"needs_restart": needs_restart})
        return {"needs_restart": needs_restart}

    async def _change(self, settings: Settings, spotting: SpottingSettings, *, renew: bool = True) -> None:
        """Take all of the change, or none of it."""
        old = self._model
        new = await asyncio.to_thread(old.renewed, spotting.model) if renew else old
        concerns_telephone = new is not old or settings != self._settings
        if concerns_telephone:
            await self._telephone.reload(settings, new.model)
        try:
            plan = await self._hearing.prepare(new.model, spotting)
        except VoxdialError:
            if concerns_telephone:
                await self._telephone.reload(self._settings, old.model)
            raise
        self._frames.catch_up()
        self._settings, self._model = settings, new
        self._hearing.adopt(new.model, spotting, plan, self._frames.now)
        self._set_limits()
        start_logging(settings.log.level)
        self._hearing.advise(settings.dialler.wake_word)
        if new is not old:
            self._frames.gap("reload")

    # The control socket.

    async def _answer(self, request: control.Request) -> dict[str, Any]:
        match request:
            case control.Status():
                return self.status()
            case control.Reload():
                return await self._reload(self._read_settings)
            case control.Vocabulary():
                if request != control.Vocabulary():
                    async with self._changing:
                        spotting = self._hearing.spotting
                        await self._change(
                            self._settings, replace(spotting, words=words.edited(spotting.words, request))
                        )
                return self._hearing.status()
            case control.Hook():
                self._telephone.set_hook(request.off_hook)
            case control.Hangup():
                self._telephone.hang_up()
            case control.Keys():
                self._telephone.press(request.keys)
        return {}

    def status(self) -> dict[str, Any]:
        pool, frames = self._pool, self._frames
        return {
            "state": "listening",
            "pid": os.getpid(),
            "uptime": round(time.monotonic() - self._began, 1),
            "model": self._model.name,
            "state_dir": str(self._settings.dialler.state_path.absolute()),
            **self._hearing.status(),
            "frames": frames.n_samples // self._model.model.hop,
            "searched_frames": pool.times.frames,
            "frame_period_ms": round(pool.period * 1000, 3),
            "frame_time_ms": pool.times.percentiles_ms(),
            "deadline_misses": pool.times.misses,
            "overloaded": pool.overloaded,
            "skipped_frames": pool.skipped_frames,
            "gaps": frames.gaps,
            "clipped_samples": frames.count_clipped(),
            "malformed_messages": self._crew.roster.malformed + self._control.malformed,
            "restarts": self._crew.processes.restarts,
            "rebalances": pool.rebalances,
            "realtime": self._realtime,
            "microphone": self._source.connected,
            "workers": self._crew.status(pool.period),
            "telephone": self._telephone.status(),
        }
