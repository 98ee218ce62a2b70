"""Sound cards for the real ALSA and PortAudio, played by the plug-in in sound_card.c."""

import atexit
import fcntl
import functools
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soxr

RATE = 8000
_SECONDS = 900
"""A card's life, which outlasts any test. Its file is sparse."""
_FIELDS = ("epoch_ns", "rate", "length", "plugging", "muted", "stalled", "hang_on_close")
_HEADER = np.dtype([*((name, "i8") for name in _FIELDS), ("delay", "i8", 16), ("gain", "i8", 16)])
_REFLECTIONS = {0.0031: 0.85, 0.0074: -0.38, 0.0132: 0.27, 0.0229: -0.18, 0.041: 0.11, 0.067: -0.05}
"""Seconds and gains, whose squares add up to about one."""


@functools.cache
def _plug_in():
    if not (shutil.which("gcc") and Path("/usr/include/alsa/pcm_external.h").exists()):
        pytest.skip("needs the Debian packages gcc and libasound2-dev")
    folder = Path(tempfile.mkdtemp(prefix="vxcard"))
    atexit.register(shutil.rmtree, folder)
    library, source = folder / "testcard.so", Path(__file__).with_suffix(".c")
    flags = ["-O2", "-Wall", "-shared", "-fPIC", "-DPIC"]
    subprocess.run(["gcc", *flags, "-o", library, source, "-lasound"], check=True)
    return library


class SoundCard:
    """The ALSA device `name` is exclusive in each direction.

    `name`_shared takes any number of users. It stands in for dmix and dsnoop, which need a kernel's device.
    """

    def __init__(self, folder, name="desk", rate=48000):
        self.folder, self.name, self.rate = folder, name, rate
        folder.mkdir(parents=True)
        length = _SECONDS * rate
        memory = np.memmap(folder / "card", np.uint8, "w+", shape=_HEADER.itemsize + 8 * length)
        self._header = memory[: _HEADER.itemsize].view(_HEADER)
        self._room, self._loudspeaker = memory[_HEADER.itemsize :].view(np.int32).reshape(2, length)
        self._epoch_ns = time.monotonic_ns()
        self._header["epoch_ns"], self._header["rate"], self._header["length"] = self._epoch_ns, rate, length
        self.plug()

    def definition(self, name, shared=False):
        return f'pcm.{name} {{ type testcard folder "{self.folder}" {"shared true" * shared} }}\n'

    def now(self):
        return (time.monotonic_ns() - self._epoch_ns) / 1e9

    def say(self, samples, delay=0.05):
        """Send 8 kHz samples to the microphone, without waiting. Returns the card's time at their end."""
        sound = np.rint(32768 * soxr.resample(np.asarray(samples, np.float32), RATE, self.rate))
        first = round((self.now() + delay) * self.rate)
        self._room[first : first + len(sound)] += sound.astype(np.int32)
        return (first + len(sound)) / self.rate

    def played(self, start=0, end=None):
        """What the loudspeaker has sounded between two of the card's times, at 8 kHz."""
        start = max(start, 0)  # A quick daemon is ready before the card is a second old.
        sound = self._loudspeaker[round(start * self.rate) : round((end or self.now()) * self.rate)]
        return soxr.resample(np.asarray(sound, np.float32) / 32768, self.rate, RATE)

    def leak(self, gain):
        """Let the microphone hear the loudspeaker."""
        for tap, (seconds, share) in enumerate(_REFLECTIONS.items()):
            self._header["delay"][0, tap] = round(seconds * self.rate)
            self._header["gain"][0, tap] = round(65536 * gain * share)

    def plug(self):
        if self._header["plugging"] % 2 == 0:
            for direction in ("input", "output"):  # To the kernel it is a new card, which nobody holds.
                (self.folder / direction).unlink(missing_ok=True)
                (self.folder / direction).touch()
            self._header["plugging"] += 1

    def unplug(self):
        self._header["plugging"] += self._header["plugging"] % 2

    def mute(self, muted):
        self._header["muted"] = muted

    def stall(self, stalled):
        """The card stops moving, and reports no error."""
        self._header["stalled"] = stalled

    def hang_on_close(self, hangs):
        self._header["hang_on_close"] = hangs

    @contextmanager
    def busy(self, direction):
        """Hold the "input" or the "output", as another program would."""
        with (self.folder / direction).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def alsa_env(folder, *cards, default=None, extra=""):
    """The variables that make these cards the only ones that a process sees."""
    lines = [f'pcm_type.testcard {{ lib "{_plug_in()}" }}\n']
    # PortAudio 19.6 fails an assertion if every device that is named can be opened.
    lines.append(f'pcm.absent {{ type testcard folder "{folder}/absent" }}\n')
    for card in cards:
        lines += [card.definition(card.name), card.definition(f"{card.name}_shared", shared=True)]
    if default:
        lines.append(default.definition("default"))
    path = folder / "alsa.conf"
    path.write_text("".join(lines) + extra)
    return {"ALSA_CONFIG_PATH": str(path)}
