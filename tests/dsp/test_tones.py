import numpy as np
import pytest
import soundfile
from voxdial.dsp.dtmf import encode
from voxdial.dsp.tone_plans import PLANS
from voxdial.dsp.tones import LineToneDetector, silence, tone


def sound(hz, seconds):
    """A number or tuple is sines, and a list is a carrier and its modulation, 90% deep."""
    if isinstance(hz, list):
        depth = 1 + 0.9 * np.sin(2 * np.pi * hz[1] / 8000 * np.arange(round(8000 * seconds)))
        return (tone(hz[:1], [-25], seconds) * depth).astype(np.float32)
    return tone(np.atleast_1d(hz), [-25] * np.size(hz), seconds)


def cadence(hz, *seconds, cycles=4):
    on_off = [silence(length) if index % 2 else sound(hz, length) for index, length in enumerate(seconds)]
    audio = np.concatenate([silence(0.113), *on_off * cycles, silence(0.1)])
    return audio + np.random.default_rng(0).normal(0, 0.005, len(audio)).astype(np.float32)


def heard(audio, region=None, block=96):
    detector = LineToneDetector(region)
    return [found for at in range(0, len(audio), block) for found in detector.process(audio[at : at + block])]


@pytest.mark.parametrize("hz", [(350, 440), 425, 440, 400, 431, (354, 445)])
@pytest.mark.parametrize("block", [7, 96, 5000])
def test_dial_tone_is_reported_once(hz, block):
    assert heard(cadence(hz, 3, cycles=1), block=block) == ["dial"]


@pytest.mark.parametrize(
    ("region", "hz", "seconds"),
    [
        ("AU", (413, 438), [3]),
        ("CN", 450, [3]),
        ("CZ", 425, [0.33, 0.33, 0.66, 0.66]),
        ("IT", 425, [0.2, 0.2, 0.6, 1]),
        ("GR", 425, [0.2, 0.3, 0.7, 0.8]),
        ("IN", [400, 25], [3]),
        ("TH", [400, 50], [3]),
        ("ZA", [400, 33], [3]),
        ("ZA", (383, 417), [3]),
    ],
)
def test_a_regions_dial_tone_is_heard_with_or_without_its_name(region, hz, seconds):
    for named in (region, None, "KE"):
        assert set(heard(cadence(hz, *seconds, cycles=3), named)) == {"dial"}


@pytest.mark.parametrize(
    ("region", "hz", "half"),
    [
        ("US", (480, 620), 0.5),
        ("US", (480, 620), 0.25),
        ("GB", 400, 0.375),
        ("NL", 425, 0.5),
        ("JP", 400, 0.5),
        ("CN", 450, 0.35),
        ("IN", 400, 0.75),
        ("SG", 425, 0.75),
        ("ZA", 400, 0.25),
    ],
)
def test_a_regions_busy_tone_is_heard_with_or_without_its_name(region, hz, half):
    assert heard(cadence(hz, half, half), region) == heard(cadence(hz, half, half)) == ["busy"]


@pytest.mark.parametrize("region", PLANS)
def test_no_regions_signals_are_taken_for_each_other(region):
    for kind, signals in PLANS[region]._asdict().items():
        for hz, times in signals:
            audio = cadence(hz, *(ms / 1000 for ms in times)) if times else cadence(hz, 1.2, cycles=1)
            assert set(heard(audio, region, 8000)) == {kind}, (hz, times)


@pytest.mark.parametrize(
    ("region", "audio"),
    [
        ("US", cadence((440, 480), 2, 4)),
        ("GB", cadence((400, 450), 0.4, 0.2, 0.4, 2)),
        ("DE", cadence(425, 1, 4)),
        ("US", encode("1234567" * 2)),
        ("ZA", cadence([400, 33], 0.25, 0.25, cycles=8)),
        ("ZA", cadence((383, 417), 0.25, 0.25, cycles=8)),
        ("IL", cadence(414, 0.16, 0.16, cycles=10)),
        ("GB", cadence(400, 0.25, 0.25, 0.25, 0.25, 0.25, 5)),
        ("FR", cadence(440, 0.5, 0.5, cycles=3)),
    ],
    ids=["ringing", "ringing", "ringing", "dtmf", "waiting", "waiting", "stutter", "waiting", "three beeps"],
)
def test_other_tones_are_not_busy(region, audio):
    assert "busy" not in heard(audio, region, 8000) + heard(audio, None, 8000)


def test_a_break_in_dial_tone_only_delays_it():
    assert heard(np.concatenate([sound(425, 0.45), -sound(425, 3)])) == ["dial"]


def test_another_regions_busy_tone_is_ignored():
    assert heard(cadence(425, 0.5, 0.5), "US") == []


def test_talk_is_not_a_line_tone(speech):
    for path in sorted((speech / "test" / "chatter").iterdir())[::8]:
        assert heard(soundfile.read(path, dtype="f4", frames=8000 * 60)[0], block=8000) == []
