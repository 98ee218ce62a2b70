"""The simulator: recordings spoken into a private daemon, at the pace of speech."""

import asyncio
import time
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ....dsp import RATE, VoxdialError
from ....dsp.arrays import Samples
from ....dsp.dtmf import DtmfDetector
from ...offline.demo.show import WAKE_WORD
from ...settings import Settings
from ...telephone.settings import DiallerSettings
from .feed import Feed
from .rig import Rig, open_rig, private_source

_BLOCK = 192
_LEAD_IN = np.zeros(RATE // 2, np.float32)
_UNWATCHED_S = 60


class Simulator:
    """Between recordings it hears silence, so the keypad, the hook and the time-outs all work."""

    def __init__(self, folder: Path) -> None:
        self.source = private_source(folder)
        self.state_dir = folder / "state"
        self.viewers: set[Feed] = set()
        self.state: dict[str, Any] = {
            "type": "simulator",
            "phase": "off",
            "name": "",
            "progress": 0,
            "line": "",
            "error": "",
        }
        self._folder = folder
        self._settings: Settings | None = None
        self._recording: Samples = _LEAD_IN[:0]
        self._played = 0
        self._task: asyncio.Task[None] | None = None
        self._switching = asyncio.Lock()

    async def start(self, mode: str, settings: Settings) -> None:
        """Start the daemon, unless it is already running so. Progress goes to the viewers."""
        modes = {
            "direct": replace(settings, dialler=replace(settings.dialler, wake_word="none", confirm=False)),
            "strict": settings,
            "example": Settings(dialler=DiallerSettings(wake_word=WAKE_WORD)),
        }
        if mode not in modes:
            raise VoxdialError(f"the simulator's modes are {', '.join(modes)}")
        async with self._switching:
            if self.state["phase"] == "off" or modes[mode] != self._settings:
                await self.stop()
                self._settings = modes[mode]
                self._update(phase="starting", line="", error="")
                self._task = asyncio.create_task(self._run(modes[mode]))

    def play(self, name: str, samples: Samples) -> None:
        """Replace what is playing."""
        self._recording, self._played = np.concatenate([_LEAD_IN, samples]), 0
        self._update(name=name, progress=0)

    async def stop(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run(self, settings: Settings) -> None:
        try:
            async with open_rig(settings, self._folder) as rig:
                await self._speak(rig)
        except (VoxdialError, OSError) as error:
            self._update(error=str(error))
        finally:
            self._recording = _LEAD_IN[:0]
            self._update(phase="off", name="", progress=0)

    async def _speak(self, rig: Rig) -> None:
        tones = await asyncio.to_thread(DtmfDetector)
        due = watched = time.monotonic()
        n_seizures = 0
        while due < watched + _UNWATCHED_S:
            block = self._recording[self._played : self._played + _BLOCK]
            self._played += len(block)
            await rig.hear(np.pad(block, (0, _BLOCK - len(block))))
            if n_seizures != (n_seizures := sum(rig.relay.history)):
                self._update(line="")
            self._update(
                phase="playing" if len(block) and self._played > len(_LEAD_IN) else "ready",
                progress=100 * self._played // max(1, len(self._recording)),
                line=self.state["line"] + "".join(press.key for press in tones.process(rig.line_audio())),
            )
            due = max(due + _BLOCK / RATE, time.monotonic() - 1)
            watched = due if self.viewers or len(block) else watched
            await asyncio.sleep(due - time.monotonic())

    def _update(self, **changes: Any) -> None:
        if not changes.items() <= self.state.items():
            self.state = self.state | changes
            for viewer in self.viewers:
                viewer.send(self.state)
