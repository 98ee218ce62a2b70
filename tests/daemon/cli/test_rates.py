"""Samples at another rate or on another scale give the same words, or a refusal."""

import subprocess

import numpy as np
import pytest
import soundfile
import soxr
from flite_voice import say
from running import VOXDIAL, Daemon
from voxdial.hw.audio import read_audio
from voxdial.spotting import Spotter, Vocabulary, VoxdialError

WORDS = ["four", "nine", "two"]
DIGITS = Vocabulary(grammar="digits")


def pcm(rate):
    return np.rint(32767 * soxr.resample(say(*WORDS), 8000, rate).clip(-1, 1)).astype("<i2")


@pytest.mark.parametrize("rate", [8000, 16000, 44100.0])
def test_a_spotter_takes_integers_in_columns_at_any_rate(rate):
    spotter = Spotter(vocabulary=DIGITS, rate=rate)
    whole = spotter.process(pcm(rate) / 32768) + spotter.flush()
    columns = np.array_split(pcm(rate)[:, None], 37)
    assert [found for block in columns for found in spotter.process(block)] + spotter.flush() == whole
    assert [found.word for found in whole] == WORDS
    plain = Spotter(vocabulary=DIGITS)
    ends = [found.end for found in plain.process(say(*WORDS)) + plain.flush()]
    assert [found.end for found in whole] == pytest.approx(ends, abs=0.04)


@pytest.mark.parametrize("rate", [0, 16, 8000.5, 10**7])
def test_an_impossible_rate_is_refused(rate):
    with pytest.raises(VoxdialError, match="sample rate"):
        Spotter(rate=rate)


def test_floats_on_the_scale_of_integers_are_refused_but_a_click_is_not(tmp_path):
    spotter, floats = Spotter(vocabulary=DIGITS), pcm(8000).astype(np.float32)
    with pytest.raises(VoxdialError, match="divide them by 32768"):
        spotter.process(floats)
    for name in ("a.wav", "a.aiff"):
        soundfile.write(tmp_path / name, floats, 8000, "FLOAT")
        with pytest.raises(VoxdialError, match="divide them by 32768"):
            read_audio(tmp_path / name)
    clicking = np.concatenate([[500, np.nan], np.zeros(8000), say(*WORDS)])
    assert [found.word for found in spotter.process(clicking) + spotter.flush()][-2:] == WORDS[-2:]


def test_raw_samples_on_standard_input_have_a_rate():
    command = [*VOXDIAL, "spot", "--grammar", "digits", "--rate", "16000", "-"]
    printed = subprocess.run(command, input=pcm(16000).tobytes(), capture_output=True, check=True).stdout
    assert [word for word in printed.decode().split() if word.isalpha()] == WORDS
    with Daemon("--input", "-", "--rate", "16000", "--grammar", "digits", "--workers", "0") as daemon:
        daemon.process.stdin.write(pcm(16000).tobytes())
        assert daemon.finish() == 0
        assert daemon.words() == WORDS
