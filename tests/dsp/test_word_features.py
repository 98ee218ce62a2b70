import numpy as np
import parselmouth
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal
from voxdial.dsp import cepstra, spectra
from voxdial.dsp.mel import mel_matrix
from voxdial.dsp.pitch import pitch
from word_takes import tight

TIME = np.arange(4000) / 8000
EXTRACTORS = (
    spectra.filter_bank,
    cepstra.weighted_cepstra,
    cepstra.mfcc,
    cepstra.rasta_plp,
    spectra.spectrogram,
)


def scipy_power(samples):
    padded = np.pad(samples.astype(float), 88, mode="edge")
    _, _, density = scipy.signal.spectrogram(padded, 1, np.hamming(256), noverlap=176, return_onesided=False)
    return density.T[:, :128]


def test_power_spectra_match_scipy():
    word = tight("seven")
    np.testing.assert_allclose(spectra.power_spectra(word), scipy_power(word), rtol=1e-3, atol=1e-9)


def test_mfcc_matches_scipy():
    word = np.append(np.float32(0), tight("seven"))
    bands = scipy_power(scipy.signal.lfilter([1, -0.95], 1, word)) @ mel_matrix(n_bands=24)
    expected = scipy.fft.dct(np.log(bands + bands.mean() / 1000), norm="ortho")[:, 1:13]
    np.testing.assert_allclose(cepstra.mfcc(word), expected, atol=1e-3)


def test_weighted_cepstra_match_scipys_all_pole_spectrum():
    word = tight("banana")
    frames = spectra.centred_frames(word).astype(float)
    lifted = frames - 0.95 * np.hstack([frames[:, :1], frames[:, :-1]])
    lags = np.array([scipy.signal.correlate(x, x)[255:268] for x in lifted * np.hamming(256)])
    lags[:, 0] += lags[:, 0].mean() / 1000
    for ours, r in zip(cepstra.weighted_cepstra(word), lags, strict=True):
        inverse = scipy.fft.rfft([1, *-scipy.linalg.solve_toeplitz(r[:-1], r[1:])], 8192)
        plain = -2 * scipy.fft.irfft(np.log(np.abs(inverse)))[1:13]
        np.testing.assert_allclose(ours, plain * (1 + 6 * np.sin(np.pi * np.arange(1, 13) / 12)), atol=1e-3)


def test_rasta_filter_matches_scipy_once_its_start_has_faded():
    bands = np.random.default_rng(0).standard_normal((700, 3))
    expected = scipy.signal.lfilter([0.2, 0.1, 0, -0.1, -0.2], [1, -0.98], bands, axis=0)
    np.testing.assert_allclose(cepstra.rasta(bands)[600:-2], expected[602:], atol=1e-4)


def test_rasta_plp_ignores_a_fixed_channel_and_mfcc_does_not():
    word = tight("window") + 0.01 * np.random.default_rng(0).standard_normal(len(tight("window")), "f4")
    coloured = scipy.signal.lfilter([1, -0.4], 1, word).astype("f4")
    plp, mel = (
        np.abs(f(word) - f(coloured)).mean() / f(word).std() for f in (cepstra.rasta_plp, cepstra.mfcc)
    )
    assert plp < 0.1 < mel


@pytest.mark.parametrize(("hertz", "band"), [(180, 0), (650, 3), (1050, 5), (2000, 8), (3700, 11)])
def test_a_tone_lands_in_its_band(hertz, band):
    frames = spectra.filter_bank(np.sin(2 * np.pi * hertz * TIME, dtype="f4"))
    assert frames.shape == (50, 12)
    assert frames[25].argmax() == band
    np.testing.assert_allclose(frames.sum(axis=1), 0, atol=1e-4)


def test_the_spectrogram_of_a_sweep_is_its_diagonal():
    picture = spectra.spectrogram(scipy.signal.chirp(TIME, 0, 0.5, 4000).astype("f4"))
    assert (picture.min(), picture.max()) == (0, 1)
    assert picture[1:].argmax(axis=1).tolist() == list(range(1, 16))


def test_time_slices_share_a_frame_on_a_border():
    np.testing.assert_allclose(spectra.time_slices(np.array([[3], [6], [12]], "f4"), 2), [[4], [10]])


@pytest.mark.parametrize("extract", EXTRACTORS)
def test_features_ignore_level_and_survive_silence(extract):
    np.testing.assert_allclose(extract(tight("seven") / 16), extract(tight("seven")), atol=1e-3)
    assert np.isfinite(extract(np.zeros(800, "f4"))).all()


@pytest.mark.parametrize("hertz", [70, 123, 220, 440])
def test_pitch_of_a_buzz_without_its_fundamental(hertz):
    buzz = sum(np.sin(2 * np.pi * hertz * n * TIME) / n for n in range(1 + (hertz < 300), 8))
    np.testing.assert_allclose(pitch(buzz.astype("f4"))[4:-4], hertz, rtol=0.02)


def test_noise_and_silence_have_no_pitch():
    assert np.mean(pitch(np.random.default_rng(0).standard_normal(8000, "f4")) > 0) < 0.1
    assert not pitch(np.zeros(800, "f4")).any()


def agreement_with_praat(words):
    ratios = []
    for word in words:
        track = parselmouth.Sound(word.astype(float), 8000).to_pitch(0.01, 60, 500)
        ours = pitch(word)[(track.xs() * 100).astype(int)]
        theirs = track.selected_array["frequency"]
        ratios += list(ours[theirs > 0] / theirs[theirs > 0])
    ratios = np.array(ratios)
    return np.mean(ratios > 0), np.mean(np.abs(ratios[ratios > 0] - 1) < 0.05)


def test_pitch_agrees_with_praat():
    voiced, close = agreement_with_praat(tight("banana", voice) for voice in ("awb", "rms", "slt"))
    assert voiced > 0.8
    assert close > 0.95


def test_pitch_agrees_with_praat_on_real_syllables(speech):
    import soundfile

    files = sorted((speech / "test/cantonese-tones/train").glob("*/*"))[::12]
    voiced, close = agreement_with_praat(soundfile.read(file, dtype="float32")[0] for file in files)
    assert voiced > 0.8
    assert close > 0.95
