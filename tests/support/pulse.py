"""A private PulseAudio server, which gives PortAudio a real device: what is played comes back as input."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from running import wait_until


class Loopback:
    """A context manager. Processes started with `env` see it as their default device."""

    def __init__(self):
        if not (shutil.which("pulseaudio") and shutil.which("paplay")):
            pytest.skip("needs pulseaudio, pulseaudio-utils and libasound2-plugins")
        self.folder = Path(tempfile.mkdtemp(prefix="vxp"))
        alsa = self.folder / "alsa.conf"
        alsa.write_text("pcm.default { type pulse }\nctl.default { type pulse }\n")
        private = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), str(self.folder))
        self.env = {"PULSE_SERVER": f"unix:{self.folder}/socket", "ALSA_CONFIG_PATH": str(alsa)}
        self.env = os.environ | private | self.env

    def start(self):
        modules = (
            "module-null-sink sink_name=room rate=48000 norewinds=1",
            f"module-native-protocol-unix auth-anonymous=1 socket={self.folder}/socket",
        )
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--realtime=no"]
        command += ["--high-priority=no", *(f"--load={module}" for module in modules)]
        self._server = subprocess.Popen(command, env=self.env, stderr=subprocess.DEVNULL)
        probe = ["pactl", "set-default-source", "room.monitor"]
        wait_until(
            lambda: not subprocess.run(probe, env=self.env, capture_output=True).returncode, "PulseAudio"
        )
        return self

    def stop(self):
        """As if the device were unplugged."""
        self._server.kill()
        self._server.wait()
        (self.folder / "socket").unlink(missing_ok=True)

    def play(self, path):
        subprocess.run(["paplay", "--latency-msec=500", path], env=self.env, check=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)
