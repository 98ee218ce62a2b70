import numpy as np
import pytest
import soundfile
from voxdial.dsp.dtmf import encode
from voxdial.dsp.tones import LineToneDetector, silence, tone


def cadence(frequencies, *seconds, cycles=4):
    on_off = [
        silence(length) if index % 2 else tone(frequencies, [-25] * len(frequencies), length)
        for index, length in enumerate(seconds)
    ]
    audio = np.concatenate([silence(0.113), *on_off * cycles])
    return audio + np.random.default_rng(0).normal(0, 0.005, len(audio)).astype(np.float32)


def heard(audio, block=96):
    detector = LineToneDetector()
    return [found for at in range(0, len(audio), block) for found in detector.process(audio[at : at + block])]


@pytest.mark.parametrize("frequencies", [(350, 440), (425,), (440,), (400,), (431,), (354, 445)])
@pytest.mark.parametrize("block", [7, 96, 5000])
def test_dial_tone_is_reported_once(frequencies, block):
    assert heard(cadence(frequencies, 3, cycles=1), block) == ["dial"]


@pytest.mark.parametrize(
    ("frequencies", "half"),
    [((480, 620), 0.5), ((480, 620), 0.25), ((400,), 0.375), ((425,), 0.5), ((400,), 0.5)],
)
def test_busy_tone_is_not_taken_for_dial_tone(frequencies, half):
    assert heard(cadence(frequencies, half, half)) == ["busy"]


@pytest.mark.parametrize(
    "audio",
    [
        cadence((440, 480), 2, 4),
        cadence((400, 450), 0.4, 0.2, 0.4, 2),
        cadence((425,), 1, 4),
        encode("1234567" * 2),
    ],
    ids=["american ringing", "british ringing", "european ringing", "dtmf"],
)
def test_other_tones_are_not_busy(audio):
    assert "busy" not in heard(audio)


def test_talk_is_not_a_line_tone(speech):
    for path in sorted((speech / "test" / "chatter").iterdir())[::8]:
        assert heard(soundfile.read(path, dtype="f4", frames=8000 * 60)[0], 8000) == []
