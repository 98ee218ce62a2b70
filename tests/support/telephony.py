"""Helpers for tests of the telephone."""

import subprocess
import time


def multimon(path):
    """The DTMF keys in a WAV file, according to an independent decoder."""
    command = ["multimon-ng", "-q", "-c", "-a", "DTMF", "-t", "wav", path]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    return "".join(line.removeprefix("DTMF: ") for line in lines)


def eventually(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
