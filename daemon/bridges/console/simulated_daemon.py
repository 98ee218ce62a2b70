"""A private `voxdial run` whose display, relay and line are simulated."""

import asyncio
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np
import tomlkit

from ....dsp import RATE, VoxdialError
from ....dsp.arrays import Samples
from ....hw.audio import PcmConverter
from ....hw.emulators import LcdEmulator, RelayEmulator
from ...settings import Settings
from .event_stream import DaemonEndpoints
from .supervisor import COMMAND, stop

_START_WAIT_S = 600
"""A first start compiles the kernels, which is slow on a small board."""
_WAV_HEADER_BYTES = 44

# Only what is listed is taken from the user's settings, so no table that names a device, a line or
# a socket can reach the private daemon, not even one that a later release adds.
_BORROWED_TABLES = ("spotting", "dialler", "commands", "rules", "texts")
_SERVICE_VARIABLES = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "JOURNAL_STREAM")


def private_source(folder: Path) -> DaemonEndpoints:
    return DaemonEndpoints(f"ipc://{folder}/events", f"ipc://{folder}/control")


def _private_tables(settings: Settings, folder: Path, lcd: str, relay: str) -> dict[str, Any]:
    tables = {}
    for name in _BORROWED_TABLES:
        table = msgspec.to_builtins(getattr(settings, name))
        tables[name] = {key: value for key, value in table.items() if value is not None}
    tables["dialler"] |= {"state_dir": str(folder / "state")}
    if model := settings.model_file:
        tables["spotting"]["model"] = str(model.absolute())
    source = private_source(folder)
    return tables | {
        "audio": {"input": "-"},
        "workers": {"count": 1, "realtime": False},
        "sockets": {"events": source.events, "control": source.control},
        "lcd": {"port": lcd},
        "relay": {"port": relay},
        "line": {"kind": "relay", "dtmf_out": str(folder / "line.wav")},
        "prompts": {"output": "none"},
    }


@dataclass
class SimulatedDaemon:
    relay: RelayEmulator
    _process: asyncio.subprocess.Process
    _log: Path
    _line: BinaryIO

    async def send_audio(self, samples: Samples) -> None:
        assert self._process.stdin
        pcm = np.clip(np.rint(samples * 32768), -32768, 32767).astype("<i2")
        try:
            self._process.stdin.write(pcm.tobytes())
            await self._process.stdin.drain()
        except ConnectionError:
            await self._process.wait()
            raise _failure(self._log) from None

    def line_audio(self) -> Samples:
        """What the daemon has sent down the line since the last call."""
        return PcmConverter(RATE).process(self._line.read())


def _failure(log: Path) -> VoxdialError:
    lines = log.read_text(errors="replace").splitlines() or ["it gave no reason"]
    return VoxdialError(f"the simulator stopped: {lines[-1].removeprefix('voxdial: ')}")


async def _wait_until_ready(process: asyncio.subprocess.Process, folder: Path) -> None:
    end = time.monotonic() + _START_WAIT_S
    while process.returncode is None and time.monotonic() < end:
        with suppress(VoxdialError):
            await private_source(folder).ask("status")
            return
        await asyncio.sleep(0.2)
    raise _failure(folder / "log")


@asynccontextmanager
async def simulated_daemon(settings: Settings, folder: Path) -> AsyncIterator[SimulatedDaemon]:
    """Run the private daemon. It ends with its input pipe, so it cannot outlive a console that is killed."""
    with LcdEmulator() as lcd, RelayEmulator() as relay, (folder / "log").open("wb") as log:
        config = folder / "settings.toml"
        tables = _private_tables(settings, folder, lcd.port, relay.port)
        config.write_text(tomlkit.dumps(tables), "utf-8")
        process = await asyncio.create_subprocess_exec(
            *COMMAND,
            f"--config={config}",
            f"--model={tables['spotting']['model']}",  # As a flag, a damaged model gets no stand-in.
            stdin=asyncio.subprocess.PIPE,
            stdout=log,
            stderr=log,
            env={name: value for name, value in os.environ.items() if name not in _SERVICE_VARIABLES},
        )
        try:
            await _wait_until_ready(process, folder)
            with (folder / "line.wav").open("rb", buffering=0) as line:
                line.seek(_WAV_HEADER_BYTES)
                yield SimulatedDaemon(relay, process, folder / "log", line)
        finally:
            await stop(process)
