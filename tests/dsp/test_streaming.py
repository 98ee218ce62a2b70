import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.codegen import get_host_cpu_features
from voxdial.dsp.framing import WINDOW, Framer
from voxdial.dsp.gate import HANGOVER, PRE_ROLL, let_through, new_gate
from voxdial.dsp.matrix import Layer, Rounded, apply, padded, stack
from voxdial.dsp.mel import N_BINS, fourier_matrix
from voxdial.dsp.pinned import pinned
from voxdial.dsp.simd import DOT, fast_log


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


def applied(layer, x):
    out = np.zeros((len(x), padded(layer.weights.shape[1])), np.float32)
    apply(stack([layer]), 0, x, len(x), out, pinned(Rounded.of(len(x), 4 * x.shape[1])))
    return out[:, : layer.weights.shape[1]]


@given(st.integers(1, 8), st.integers(1, 70), st.integers(1, 140))
def test_product_matches_numpy_and_each_row_stands_alone(n_rows, n_in, n_out):
    random = np.random.default_rng(n_in)
    x, weights, bias = (
        random.normal(size=s).astype(np.float32) for s in ((n_rows, n_in), (n_in, n_out), n_out)
    )
    together = applied(Layer(weights, bias), x)
    np.testing.assert_allclose(together, x @ weights + bias, atol=1e-4)
    assert (together == np.vstack([applied(Layer(weights, bias), row[None]) for row in x])).all()


@given(st.integers(1, 8), st.integers(1, 128), st.integers(1, 140), st.booleans(), st.booleans())
def test_a_product_of_bytes_is_exact(n_rows, n_quads, n_out, is_extreme, is_sparse):
    random = np.random.default_rng(n_quads)
    x, weights = (random.integers(-127, 128, size) for size in ((n_rows, 4 * n_quads), (4 * n_quads, n_out)))
    if is_extreme:  # Instructions that add pairs in 16 bits would saturate.
        x, weights = np.full_like(x, 127), np.where(weights[0] < 0, -127, 127) + 0 * weights
    elif is_sparse:  # Some quads are zero in one row, and some in all.
        x *= (random.random((n_rows, n_quads)) < 0.4).repeat(4, axis=1)
    x[:, 0] = -127
    layer = Layer(weights.astype(np.int8), np.full(n_out, 3, np.float32), np.full(n_out, 0.5, np.float32))
    for each, rows in ((layer, x), (layer._replace(rectified=True), np.abs(x))):
        expected = (2 * rows @ weights).astype(np.float32) + 3
        assert (applied(each, 4 * rows.astype(np.float32)) == expected).all()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names processors of the x86 family")
@pytest.mark.parametrize(
    ("features", "instruction"),
    [(None, None), ("+sse2", "pmullw"), ("+avx,+avx2", "vpmaddubsw")],
    ids=["this processor", "sse2", "avx2"],
)
def test_each_way_to_multiply_bytes_uses_its_instruction_and_gives_the_same_sums(features, instruction):
    if features and not set(features.split(",")) <= set(get_host_cpu_features().split(",")):
        pytest.skip("this processor cannot run it")
    chosen = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features} if features else {}
    script = Path(__file__).parents[2] / "benchmarks" / "instructions.py"
    printed = subprocess.check_output([sys.executable, script], env=os.environ | chosen, text=True)
    assert "exact: True" in printed and (instruction or DOT or "pmullw") in printed


def test_fast_log_is_accurate():
    values = np.geomspace(1e-30, 1e30, 2001).astype(np.float32)
    np.testing.assert_allclose([fast_log(x) for x in values], np.log(values.astype(float)), atol=1e-5)


def test_fourier_matrix_matches_the_fft():
    frame, window = np.random.default_rng(0).normal(size=WINDOW), np.hamming(WINDOW)
    spectrum = np.fft.rfft(frame * window, 2 * N_BINS)[:N_BINS] / np.linalg.norm(window)
    np.testing.assert_allclose(frame @ fourier_matrix(), np.append(spectrum.real, spectrum.imag), atol=1e-5)


def room(level):
    """Ten seconds of noise, with a tone 10 dB above it over frames 300 to 330 and 601 to 631."""
    samples = np.random.default_rng(0).normal(0, level, 80000)
    for first in (300 * 96, 601 * 96):
        samples[first : first + 30 * 96] += level * 4.5 * np.sin(np.arange(30 * 96) * 0.5)
    return samples.astype(np.float32)


def passed_frames(samples, size, step):
    frames, gate, passed, now = Framer().process(samples), new_gate(96, step), [], 0
    for piece in np.split(samples, range(size, len(samples), size)):
        at = 0
        while at < len(piece):
            at, n_dropped, n_held, n_run = let_through(gate, piece, at)
            assert n_dropped % step == 0 and (n_held >= PRE_ROLL or not n_dropped)
            now += n_dropped
            assert (gate.run[:n_run] == frames[now : now + n_run]).all()
            passed += range(now, now + n_run)
            now += n_run
    return passed


@given(st.integers(50, 20000), st.sampled_from([1e-4, 1e-2, 0.1]), st.sampled_from([1, 2]))
def test_gate_drops_background_and_keeps_what_precedes_a_sound(size, level, step):
    passed = passed_frames(room(level), size, step)
    assert passed == sorted(set(passed)) == passed_frames(room(level), 80000, step)
    for onset in (300, 601):
        assert set(range(onset - PRE_ROLL + 1, onset + 30 + HANGOVER)) <= set(passed)
        assert onset - 2 * PRE_ROLL not in passed
