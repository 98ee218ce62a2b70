from dataclasses import replace

import numpy as np
import pytest
from flite_voice import say
from voxdial.dsp.filter_bank import log_mel
from voxdial.dsp.framing import Framer
from voxdial.dsp.gate import MAX_RUN
from voxdial.dsp.mel import ENERGY_FLOOR, N_BINS, fourier_matrix, mel_matrix
from voxdial.spotting import VoxdialError, load_model
from voxdial.spotting.bundle import Bundle
from voxdial.spotting.learned.level import new_level, with_peaks
from voxdial.spotting.learned.network import Network, Shape, update_rates
from voxdial.spotting.learned.quantiser import _Encoder
from voxdial.spotting.learned.steps import new_workspace
from voxdial.spotting.learned.stream import encode_frames, new_state
from voxdial.spotting.search.memberships import Stream, dense


def test_log_mel_matches_numpy():
    frames = Framer().process(say("seven"))
    parts = (frames.astype(float) @ fourier_matrix()) ** 2
    expected = np.log((parts[:, :N_BINS] + parts[:, N_BINS:]) @ mel_matrix() + ENERGY_FLOOR)
    np.testing.assert_allclose(log_mel(frames), expected, atol=2e-3)


def plain_network(network, energies):
    """Whole-recording logits in double precision."""
    weights = {name.removeprefix("network."): values.astype(float) for name, values in network.arrays.items()}
    shape = network.shape

    def layer(x, name, index=...):
        matrix = weights[name][index]
        if f"{name}.columns" in weights:
            scales, biases = weights[f"{name}.columns"][index]
            return x @ matrix * scales + biases
        return x @ matrix[:-1] + matrix[-1]

    def normal(x):
        return x / np.sqrt((x**2).mean(axis=1, keepdims=True) + 1e-5)

    def gate(x):
        return (1 + x / np.hypot(1, x)) / 2

    def remember(x, memory):
        values, updates, outputs = np.split(layer(normal(x), "store", memory), 3, axis=1)
        shares, cells = 1 / 300 + np.geomspace(0.99, 0.04, shape.cells) * gate(updates) ** 2, [0]
        for share, value in zip(shares, values, strict=True):
            cells.append((1 - share) * cells[-1] + share * value)
        return layer(np.array(cells[1:]) * gate(outputs), "recall", memory)

    frames = with_peaks(energies, new_level()) if shape.follows_peak else energies
    x = layer(frames[: len(frames) // 2 * 2].reshape(-1, 2 * frames.shape[1]), "entry")
    block = 0
    for head in ("phone", "word"):
        for dilation in getattr(shape, f"{head}_dilations"):
            if block in shape.memories:
                x = x + remember(x, shape.memories.index(block))
            taps = enumerate(weights["taps"][block])
            mixed = sum(np.pad(x, ((k * dilation, 0), (0, 0)))[: len(x)] * gains for k, gains in taps)
            x = x + layer(np.maximum(layer(normal(mixed), "expand", block), 0), "shrink", block)
            block += 1
        halves = layer(normal(x), f"{head}_split").reshape(2 * len(x), -1)
        yield layer(halves, f"{head}_units")[shape.look_ahead :]


def network_with_memories(**changes):
    """Random weights, stored as bytes."""
    random, shape = (
        np.random.default_rng(0),
        Shape(64, 64, (1, 2, 1), (), 8, Stream(20, 20), Stream(9, 9), (0, 2), 64, True),
    )
    arrays = {"entry": random.normal(0, 0.02, (83, 64)), "taps": random.normal(0, 0.5, (3, 5, 64))}
    sizes = {"expand": (3, 64, 128), "shrink": (3, 128, 64), "store": (2, 64, 192), "recall": (2, 64, 64)}
    sizes |= {
        "phone_split": (64, 128),
        "phone_units": (64, 20),
        "word_split": (64, 128),
        "word_units": (64, 9),
    }
    arrays = {name: values.astype(np.float16) for name, values in arrays.items()}
    for name, size in sizes.items():
        arrays[name] = random.integers(-127, 128, size, np.int8)
        arrays[f"{name}.columns"] = random.uniform(
            [[1e-3], [-0.2]], [[2e-3], [0.2]], (*size[:-2], 2, size[-1])
        ).astype(np.float16)
    return Network(
        replace(shape, **changes),
        Bundle("hmm", {}, {f"network.{name}": values for name, values in arrays.items()}),
    )


def kept_softmax(logits, n_kept):
    kept = np.where(logits >= np.sort(logits, axis=1)[:, [-n_kept]], np.exp(logits), 0)
    return kept / kept.sum(axis=1, keepdims=True)


def heard(network, state, frames, n_rested=0):
    return state.carried.rows[
        : encode_frames(new_workspace(network), state, n_rested, frames, len(frames), False)
    ].copy()


def memberships(network, frames, size):
    encoder = _Encoder(network, None)
    rows = np.vstack([encoder.process(frames[i : i + size]) for i in range(0, len(frames), size)])
    return dense(rows, (network.shape.phones, network.shape.words))


@pytest.mark.parametrize(
    "make", [lambda: load_model().quantiser.network, network_with_memories], ids=["default", "memories"]
)
def test_streaming_matches_a_plain_network_and_is_exact_for_any_block_size(make):
    network = make()
    frames = Framer().process(say("call nine one two, please"))
    phones, words = plain_network(network, log_mel(frames))
    shape = network.shape
    expected = np.hstack([kept_softmax(phones, shape.phones.n_kept), kept_softmax(words, shape.words.n_kept)])
    whole = memberships(network, frames, len(frames))
    # Inputs are rounded to bytes too, where the weights are bytes.
    assert np.abs(whole - expected).sum(axis=1).mean() < 0.05 and np.abs(whole - expected).max() < 0.15
    for size in (1, 7, 85):
        assert (memberships(network, frames, size) == whole).all()


@pytest.mark.parametrize(("n_resting", "forgets"), [(100, False), (200, True)])
def test_a_long_rest_forgets_who_was_in_front(n_resting, forgets):
    network, random = network_with_memories(), np.random.default_rng(1)
    loud, quiet = (random.normal(0, level, (190, 192)).astype(np.float32) for level in (0.1, 0.001))
    heard(network, state := new_state(network), loud)
    fresh = heard(network, new_state(network), quiet)
    assert np.array_equal(heard(network, state, quiet, n_resting)[8:], fresh) == forgets


def test_more_frames_than_there_is_room_for_are_refused():
    network = network_with_memories()
    with pytest.raises(AssertionError):
        heard(network, new_state(network), np.zeros((MAX_RUN + 1, 192), np.float32))


def test_the_peak_ignores_a_click_and_falls_a_decibel_a_second():
    energies = np.full((1200, 40), -20, np.float32)
    energies[:100], energies[50] = -8, -6
    peaks = with_peaks(energies, new_level())[:, -1] * 10 / np.log(10)
    assert peaks[60] - peaks[49] < 3.5
    assert peaks[200] - peaks[1033] == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("memories", [(0, 3), (2, 0), (-1, 0), (1, 1)])
def test_a_memory_that_is_out_of_place_is_refused(memories):
    with pytest.raises(VoxdialError, match="a memory before a block that it lacks"):
        network_with_memories(memories=memories)


def test_the_exported_network_is_the_one_that_was_trained():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    from voxdial.spotting.recipe.first_pass import export, model

    torch.manual_seed(0)
    trained = model.Network(model.Design(64, (1, 2, 1), (1,), 64))
    network = Network(export.shape_of(trained.design), Bundle("hmm", {}, export.network_arrays(trained)))
    energies = np.random.default_rng(0).normal(-11, 4, (120, 40)).astype(np.float32)
    with torch.no_grad():
        frames = torch.from_numpy(with_peaks(energies, new_level()))
        late = trained(frames[None], torch.ones(1, 60, dtype=torch.bool))
    for exported, original in zip(plain_network(network, energies), late[:2], strict=True):
        np.testing.assert_allclose(exported[1::2], original[model.LOOK_AHEAD // 2 :], atol=0.04)


def test_the_memorys_gradient_matches_autograd():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    from voxdial.spotting.recipe.first_pass.remembering import Remember

    torch.manual_seed(0)
    parts, pull = torch.randn(2, 30, 48).bfloat16().requires_grad_(), torch.randn(2, 30, 16)
    values, updates, outputs = parts.float().chunk(3, dim=-1)
    updates, outputs = ((1 + x * torch.rsqrt(1 + x * x)) / 2 for x in (updates, outputs))
    shares, cells = 1 / 300 + torch.from_numpy(update_rates(16)) * updates**2, [torch.zeros(2, 16)]
    for t in range(30):
        cells.append(torch.lerp(cells[-1], values[:, t], shares[:, t]))
    both = Remember.apply(parts, update_rates(16)), torch.stack(cells[1:], dim=1) * outputs
    torch.testing.assert_close(
        *(torch.autograd.grad((y * pull).sum(), parts) for y in both), atol=0.01, rtol=0.03
    )


def test_the_fused_gradient_matches_autograd():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    from voxdial.spotting.recipe.first_pass.filtering import FilterAndNormalise

    torch.manual_seed(0)
    x, taps = torch.randn(2, 20, 16).bfloat16().requires_grad_(), torch.randn(5, 16, requires_grad=True)
    pull = torch.randn(2, 20, 16)
    mixed = sum(torch.nn.functional.pad(x.float(), (0, 0, 2 * k, 0))[:, :20] * taps[k] for k in range(5))
    plain = mixed * torch.rsqrt((mixed**2).mean(-1, keepdim=True) + 1e-5)
    gradients = [
        torch.autograd.grad((y * pull).sum(), (x, taps))
        for y in (FilterAndNormalise.apply(x, taps, 2), plain)
    ]
    torch.testing.assert_close(*gradients, atol=0.05, rtol=0.03)


def test_skipping_the_word_units_leaves_the_phone_units_as_they_were():
    network, frames = load_model().quantiser.network, Framer().process(say("seven"))[:MAX_RUN].copy()
    whole, partial = states = new_state(network), new_state(network)
    for state in states:
        encode_frames(new_workspace(network, has_words=state is whole), state, 0, frames, len(frames), False)
    width = network.weights.phone_width
    assert (whole.carried.rows[:, :width] == partial.carried.rows[:, :width]).all()
    assert whole.carried.rows[:, width:].any() and not partial.carried.rows[:, width:].any()
