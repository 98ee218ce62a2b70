import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from voxdial.dsp import VoxdialError
from voxdial.hw.audio import Converter, PcmConverter


def tone(hz, rate, seconds=1.0):
    return 0.5 * np.sin(2 * np.pi * hz * np.arange(round(rate * seconds)) / rate)


def convert(frames, rate=8000, live=True):
    converter = Converter(rate, frames.shape[1] if frames.ndim == 2 else 1, live=live)
    return np.concatenate([converter.process(frames), converter.flush()])


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("rate", [6000, 11025, 16000, 22050, 44100, 44101, 48000, 192000])
def test_a_tone_keeps_its_level_and_timing(rate, live):
    samples = convert(tone(2500, rate), rate, live)
    assert samples.dtype == np.float32
    assert len(samples) == 8000
    np.testing.assert_allclose(samples[200:-200], tone(2500, 8000)[200:-200], atol=2e-3)


@pytest.mark.parametrize("rate", [16000, 44100, 48000])
@pytest.mark.parametrize("hz", [4100, 7000])
def test_what_lies_above_the_band_does_not_fold_into_it(rate, hz):
    assert np.abs(convert(tone(hz, rate), rate)[200:-200]).max() < 1e-3


def test_the_live_resampler_agrees_with_soxr():
    noise = soxr.resample(np.random.default_rng(0).normal(0, 0.1, 7000), 7000, 44100)
    np.testing.assert_allclose(convert(noise, 44100)[50:-50], convert(noise, 44100, False)[50:-50], atol=1e-3)


@pytest.mark.parametrize("rate", [16000, 44100, 48000])
def test_live_audio_is_held_back_by_under_ten_milliseconds(rate):
    converter, n_frames, n_out = Converter(rate, 2), rate * 24 // 1000, 0
    for block in range(1, 50):
        n_out += len(converter.process(np.zeros((n_frames, 2), np.float32)))
        assert block * n_frames / rate - n_out / 8000 < 0.01


@given(
    rate=st.sampled_from([8000, 11025, 16000, 48000]),
    width=st.integers(1, 4),
    channels=st.integers(1, 3),
    live=st.booleans(),
    cuts=st.lists(st.integers(0, 20000), max_size=8),
)
def test_output_does_not_depend_on_where_the_bytes_are_cut(rate, width, channels, live, cuts):
    data = np.random.default_rng(1).bytes(20000)

    def run(edges):
        converter = PcmConverter(rate, width, channels, live=live)
        parts = [converter.process(data[a:b]) for a, b in zip([0, *edges], [*edges, None], strict=True)]
        return np.concatenate([*parts, converter.flush()])

    np.testing.assert_array_equal(run(sorted(cuts)), run([]))


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1), (1, -1), (1, -0.5), (0, 0, 1, -1, 0, 1)])
def test_dead_and_opposed_channels_cost_nothing(gains):
    wave = np.concatenate([np.zeros(1001), tone(440, 8000)])
    np.testing.assert_allclose(convert(np.outer(wave, gains)), wave, atol=1e-5)


def test_opposed_channels_are_found_under_a_shared_offset_and_noise():
    wave = tone(440, 8000) / 10
    frames = np.outer(wave, (1, -1)) + 0.3 + np.random.default_rng(0).normal(0, 1e-3, (8000, 2))
    np.testing.assert_allclose(convert(frames), wave, atol=5e-3)


def test_both_sides_of_a_call_are_kept():
    frames = np.zeros((16000, 2))
    frames[:8000, 0], frames[8000:, 1] = tone(440, 8000), tone(700, 8000) / 10
    assert convert(frames)[8000:].std() > 0.8 * frames[8000:, 1].std()


@pytest.mark.parametrize("live", [True, False])
def test_one_bad_sample_spoils_only_its_neighbours(live):
    wave = tone(440, 48000)
    wave[24000] = np.nan
    samples = convert(np.outer(wave, (1, 1)), 48000, live)
    np.testing.assert_allclose(samples[200:-200], tone(440, 8000)[200:-200], atol=0.1)


@pytest.mark.parametrize("form", [(0, 2, 1), (10**7, 2, 1), (8000, 5, 1), (8000, 2, 0), (8000, 2, 65)])
def test_an_impossible_format_is_refused(form):
    with pytest.raises(VoxdialError):
        PcmConverter(*form)
