import subprocess

import numpy as np
import pytest
import soundfile
from audio_forms import need
from hypothesis import given
from hypothesis import strategies as st
from telephony import multimon
from voxdial.dsp import RATE, VoxdialError
from voxdial.dsp.dtmf import KEYS, DtmfDetector, decode, encode

ROWS, COLUMNS = (697, 770, 852, 941), (1209, 1336, 1477, 1633)


def keypad(keys=KEYS, *, ms=40, pause_ms=43, low=0.0, high=0.0, twist_db=0, level_db=-20, seed=0):
    """A sender that shares no code with ours: hard edges, random phases, and errors as asked."""
    rng = np.random.default_rng(seed)
    pieces = [np.zeros(rng.integers(200, 300))]
    time = np.arange(ms * 8) / RATE
    for key in keys:
        row, column = divmod("123A456B789C*0#D".index(key), 4)
        pair = np.sin(2 * np.pi * ROWS[row] * (1 + low) * time + rng.uniform(0, 7))
        pair += 10 ** (twist_db / 20) * np.sin(
            2 * np.pi * COLUMNS[column] * (1 + high) * time + rng.uniform(0, 7)
        )
        pieces += [pair * 10 ** (level_db / 20), np.zeros(pause_ms * 8)]
    return np.concatenate(pieces).astype(np.float32)


@pytest.mark.parametrize("twist_db", [-8, 0, 5])
@pytest.mark.parametrize("low", [-0.018, 0, 0.018])
@pytest.mark.parametrize("high", [-0.018, 0, 0.018])
def test_accepts_the_shortest_tone_at_every_corner_of_frequency_and_twist(low, high, twist_db):
    for seed in range(5):
        assert decode(keypad(low=low, high=high, twist_db=twist_db, seed=seed)) == KEYS


@pytest.mark.parametrize("error", [-0.035, -0.03, 0.03, 0.035])
@pytest.mark.parametrize("group", ["low", "high"])
def test_refuses_a_tone_off_frequency(group, error):
    assert decode(keypad(ms=200, **{group: error})) == ""


@pytest.mark.parametrize(
    "fault", [{"ms": 24}, {"ms": 23}, {"twist_db": 12}, {"twist_db": -12}, {"level_db": -55}]
)
def test_refuses_short_lopsided_or_faint_tones(fault):
    for seed in range(10):
        assert decode(keypad(**fault, seed=seed)) == ""


def test_a_pause_of_30_ms_separates_presses_and_a_drop_out_of_10_ms_does_not():
    for key in KEYS:
        assert decode(keypad(key * 9, ms=41, pause_ms=30)) == key * 9
        assert decode(keypad(key * 9, ms=61, pause_ms=10)) == key


@pytest.mark.parametrize("level_db", [-7, -40])
def test_works_at_15_db_snr_with_a_dc_offset(level_db):
    audio = keypad(level_db=level_db)
    noise = np.random.default_rng(1).normal(0, 10 ** ((level_db - 15) / 20), len(audio))
    assert decode(audio + noise + 0.05) == KEYS


@given(st.lists(st.integers(0, 12000), max_size=30))
def test_presses_do_not_depend_on_block_size(cuts):
    audio = keypad()
    detector = DtmfDetector()
    pieces = np.split(audio, sorted(cuts))
    assert [press for piece in pieces for press in detector.process(piece)] == DtmfDetector().process(audio)


def test_recovers_from_samples_that_are_not_finite():
    assert decode(np.concatenate([[np.nan, np.inf, -np.inf] * 50, keypad("42")])) == "42"


def test_multimon_reads_our_tones(tmp_path):
    soundfile.write(tmp_path / "keys.wav", encode(KEYS + "55,5"), RATE)
    assert multimon(tmp_path / "keys.wav") == KEYS + "555"


def test_reads_tones_made_by_sox_through_mu_law(tmp_path):
    path = tmp_path / "nine.wav"
    synth = "synth 0.07 sine 852 sine 1477 remix - gain -10 pad 0.1 0.1"
    subprocess.run([need("sox"), "-n", "-r", "8000", "-e", "mu-law", path, *synth.split()], check=True)
    assert decode(soundfile.read(path)[0]) == "9"


@pytest.mark.parametrize("key", KEYS)
def test_sender_is_within_the_etsi_limits(key):
    audio = encode(key, tone_ms=65, pause_ms=65)
    sounding = np.flatnonzero(np.abs(audio) > 0.5 * np.abs(audio).max())
    assert sounding[-1] - sounding[0] >= 64 * 8
    assert not audio[-65 * 8 :].any()
    power = np.abs(np.fft.rfft(audio[: 69 * 8] * np.hanning(69 * 8), RATE)) ** 2
    low, high = power[:1050].argmax(), 1050 + power[1050:].argmax()
    row, column = divmod(KEYS.index(key), 4)
    assert (low, high) == (ROWS[row], COLUMNS[column])
    assert 10 * np.log10(power[high] / power[low]) == pytest.approx(2, abs=0.1)
    wanted = power[low - 40 : low + 40].sum() + power[high - 40 : high + 40].sum()
    assert power.sum() - wanted < wanted / 1000


def test_only_keys_can_be_sent():
    with pytest.raises(VoxdialError, match="'x' is not a DTMF key"):
        encode("5x")


def test_hears_no_key_in_chatter(chatter):
    detector = DtmfDetector()
    assert [key for block in soundfile.blocks(chatter, 60 * RATE) for key in detector.process(block)] == []
