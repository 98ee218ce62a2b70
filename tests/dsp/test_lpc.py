import numpy as np
import pytest
from scipy import linalg, signal
from voxdial.dsp import lpc


@pytest.fixture
def frames():
    noise = np.random.default_rng(0).standard_normal(5 * 192)
    return signal.lfilter([1], [1, -1.2, 0.8], noise).reshape(5, 192).astype("f4")


@pytest.mark.parametrize("length", [192, 77])
def test_autocorrelation_matches_numpy(frames, length):
    window = np.hamming(length) / np.linalg.norm(np.hamming(length))
    for frame, lags in zip(frames[:, :length], lpc.autocorrelation(frames[:, :length]), strict=True):
        shaped = window * (frame - 0.95 * np.append(frame[0], frame[:-1]).astype(float))
        np.testing.assert_allclose(lags, np.correlate(shaped, shaped, "full")[length - 1 :][:13], atol=1e-9)


def test_levinson_solves_the_normal_equations(frames):
    lags = lpc.autocorrelation(frames)
    expected = [linalg.solve_toeplitz(each[:-1], each[1:]) for each in lags]
    np.testing.assert_allclose(lpc.levinson(lags), expected, atol=1e-9)


def test_cepstra_are_the_transform_of_the_log_spectrum(frames):
    predictors = lpc.levinson(lpc.autocorrelation(frames))
    spectra = np.fft.rfft(np.hstack([np.ones((5, 1)), -predictors]), 8192)
    expected = np.fft.irfft(-2 * np.log(np.abs(spectra)))[:, 1:17]
    np.testing.assert_allclose(lpc.cepstra(predictors, 16), expected, atol=1e-5)


def test_silence_and_a_perfectly_predictable_frame_stay_finite():
    predictors = lpc.levinson(np.array([np.zeros(13), np.ones(13)]))
    np.testing.assert_array_equal(predictors, [np.zeros(12), np.eye(12)[0]])


@pytest.mark.parametrize("reach", [1, 2, 4])
def test_deltas_are_fitted_slopes(frames, reach):
    values = frames.T[:20]
    padded, times = np.pad(values, ((reach, reach), (0, 0)), "edge"), np.arange(2 * reach + 1)
    expected = [np.polyfit(times, padded[t + times], 1)[0] for t in range(len(values))]
    np.testing.assert_allclose(lpc.deltas(values, reach), expected, atol=1e-5)
