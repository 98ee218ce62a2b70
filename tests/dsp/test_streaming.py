import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from voxdial.dsp.framing import WINDOW, Framer
from voxdial.dsp.gate import HANGOVER, PRE_ROLL, Gate
from voxdial.dsp.matrix import pack, padded, product
from voxdial.dsp.mel import N_BINS, fourier_matrix
from voxdial.dsp.simd import fast_log


@given(st.sampled_from([96, 128]), st.integers(1, 700))
def test_frames_are_the_same_for_any_block_size(hop, size):
    samples, framer = np.random.default_rng(0).uniform(-1, 1, 2000).astype(np.float32), Framer(hop)
    frames = np.vstack([framer.process(samples[i : i + size]) for i in range(0, len(samples), size)])
    expected = np.lib.stride_tricks.sliding_window_view(samples, WINDOW)[::hop]
    np.testing.assert_allclose(frames, expected - expected.mean(axis=1, keepdims=True), atol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e30])
def test_a_damaged_sample_is_read_as_zero(bad):
    samples = np.zeros(400, np.float32)
    samples[150] = bad
    assert not Framer().process(samples).any()


@given(st.integers(1, 8), st.integers(1, 70), st.integers(1, 140))
def test_product_matches_numpy_and_each_row_stands_alone(n_rows, n_in, n_out):
    random = np.random.default_rng(n_in)
    x, weights, bias = (
        random.normal(size=s).astype(np.float32) for s in ((n_rows, n_in), (n_in, n_out), n_out)
    )
    together, apart = np.zeros((2, n_rows, padded(n_out)), np.float32)
    product(x, pack(weights, bias), together)
    for row in range(n_rows):
        product(x[row : row + 1], pack(weights, bias), apart[row : row + 1])
    np.testing.assert_allclose(together[:, :n_out], x @ weights + bias, atol=1e-4)
    assert (together == apart).all()


def test_half_precision_panels_give_the_same_bits():
    random = np.random.default_rng(0)
    x, weights = random.normal(size=(2, 70, 70)).astype(np.float16).astype(np.float32)
    full, half = np.zeros((2, 70, padded(70)), np.float32)
    product(x, pack(weights, weights[0]), full)
    product(x, pack(weights, weights[0], half=True), half)
    assert (full == half).all()


def test_fast_log_is_accurate():
    values = np.geomspace(1e-30, 1e30, 2001).astype(np.float32)
    np.testing.assert_allclose([fast_log(x) for x in values], np.log(values.astype(float)), atol=1e-5)


def test_fourier_matrix_matches_the_fft():
    frame, window = np.random.default_rng(0).normal(size=WINDOW), np.hamming(WINDOW)
    spectrum = np.fft.rfft(frame * window, 2 * N_BINS)[:N_BINS] / np.linalg.norm(window)
    np.testing.assert_allclose(frame @ fourier_matrix(), np.append(spectrum.real, spectrum.imag), atol=1e-5)


def room(level):
    """Ten seconds of noise, with a tone 10 dB above it over frames 300 to 330 and 600 to 630."""
    samples = np.random.default_rng(0).normal(0, level, 80000)
    for first in (300 * 96, 600 * 96):
        samples[first : first + 30 * 96] += level * 4.5 * np.sin(np.arange(30 * 96) * 0.5)
    return Framer().process(samples.astype(np.float32))


@given(st.integers(1, 200), st.sampled_from([1e-4, 1e-2, 0.1]))
def test_gate_drops_background_and_keeps_what_precedes_a_sound(size, level):
    frames, gate, passed, now = room(level), Gate(WINDOW), [], 0
    for first in range(0, len(frames), size):
        for n_dropped, run in gate.process(frames[first : first + size]):
            now += n_dropped
            assert (run == frames[now : now + len(run)]).all()
            passed += range(now, now + len(run))
            now += len(run)
    assert passed == sorted(set(passed))
    for onset in (300, 600):
        assert set(range(onset - PRE_ROLL + 1, onset + 30 + HANGOVER)) <= set(passed)
        assert onset - 2 * PRE_ROLL not in passed
    assert len(passed) == sum(len(run) for _, run in Gate(WINDOW).process(frames))
