"""Following the copy of what another program plays. tests/daemon/master/test_desk.py has the real ALSA."""

import os

import numpy as np
import pytest
from voxdial.hw.audio.tap import Tap


def tenth(level):
    return np.full(4800, level * 32768, "<i2").tobytes()


def test_only_new_sound_is_read_and_an_emptied_file_is_a_new_sound(tmp_path):
    (path := tmp_path / "tap").write_bytes(5 * tenth(0.5))
    tap = Tap(path)
    assert len(tap.read()[0]) == 0
    with path.open("ab", buffering=0) as file:
        file.write(tenth(0.25) + b"\0")
    samples, follows = tap.read()
    assert follows and len(samples) == pytest.approx(800, abs=40) and samples[-1] == pytest.approx(0.25)
    path.write_bytes(tenth(-0.125))
    samples, follows = tap.read()
    assert not follows and samples[-1] == pytest.approx(-0.125)


def test_a_file_that_is_absent_or_a_pipe_gives_nothing(tmp_path):
    tap = Tap(tmp_path / "tap")
    assert len(tap.read()[0]) == 0
    os.mkfifo(tap.path)
    assert len(tap.read()[0]) == 0


def test_a_long_call_does_not_stay_in_the_file(tmp_path):
    tap = Tap(tmp_path / "tap")
    with tap.path.open("wb", buffering=0) as file:
        for _ in range(30):
            file.write(10 * tenth(0.25))
            assert tap.read()[0][-1] == pytest.approx(0.25)
    assert not any(tap.path.read_bytes()[: 2 << 20])
