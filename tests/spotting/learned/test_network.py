import numpy as np
import pytest
from flite_voice import say
from voxdial.dsp.framing import Framer
from voxdial.dsp.mel import ENERGY_FLOOR, N_BINS, fourier_matrix, mel_matrix
from voxdial.spotting import load_model
from voxdial.spotting.bundle import Bundle
from voxdial.spotting.learned.network import Network, NetworkStream, log_mel
from voxdial.spotting.search.memberships import dense


def test_log_mel_matches_numpy():
    frames = Framer().process(say("seven"))
    parts = (frames.astype(float) @ fourier_matrix()) ** 2
    expected = np.log((parts[:, :N_BINS] + parts[:, N_BINS:]) @ mel_matrix() + ENERGY_FLOOR)
    np.testing.assert_allclose(log_mel(frames), expected, atol=2e-3)


def plain_network(network, energies):
    """Whole-recording logits in double precision."""
    weights = {name.removeprefix("network."): values.astype(float) for name, values in network.arrays.items()}

    def layer(x, matrix):
        return x @ matrix[:-1] + matrix[-1]

    def normal(x):
        return x / np.sqrt((x**2).mean(axis=1, keepdims=True) + 1e-5)

    x = layer(energies[: len(energies) // 2 * 2].reshape(-1, 2 * energies.shape[1]), weights["entry"])
    block = 0
    for head in ("phone", "word"):
        for dilation in getattr(network.shape, f"{head}_dilations"):
            taps = enumerate(weights["taps"][block])
            mixed = sum(np.pad(x, ((k * dilation, 0), (0, 0)))[: len(x)] * gains for k, gains in taps)
            x = x + layer(
                np.maximum(layer(normal(mixed), weights["expand"][block]), 0), weights["shrink"][block]
            )
            block += 1
        halves = layer(normal(x), weights[f"{head}_split"]).reshape(2 * len(x), -1)
        yield layer(halves, weights[f"{head}_units"])[network.shape.look_ahead :]


def kept_softmax(logits, n_kept):
    kept = np.where(logits >= np.sort(logits, axis=1)[:, [-n_kept]], np.exp(logits), 0)
    return kept / kept.sum(axis=1, keepdims=True)


def memberships(network, energies, size):
    stream = NetworkStream(network)
    rows = np.vstack([stream.process(energies[i : i + size]) for i in range(0, len(energies), size)])
    return dense(rows, (network.shape.phones, network.shape.words))


def test_streaming_matches_a_plain_network_and_is_exact_for_any_block_size():
    network = load_model().quantiser.network
    energies = log_mel(Framer().process(say("call nine one two, please")))
    phones, words = plain_network(network, energies)
    shape = network.shape
    expected = np.hstack([kept_softmax(phones, shape.phones.n_kept), kept_softmax(words, shape.words.n_kept)])
    whole = memberships(network, energies, len(energies))
    np.testing.assert_allclose(whole, expected, atol=0.01)
    for size in (1, 7, 85):
        assert (memberships(network, energies, size) == whole).all()


def test_the_exported_network_is_the_one_that_was_trained():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    from voxdial.spotting.learned.recipe import export, model

    torch.manual_seed(0)
    trained = model.Network()
    network = Network(export.SHAPE, Bundle("hmm", {}, export.network_arrays(trained)))
    energies = np.random.default_rng(0).normal(-11, 4, (120, 40)).astype(np.float32)
    with torch.no_grad(), torch.autocast("cpu", torch.bfloat16):
        late = trained(torch.from_numpy(energies)[None], torch.ones(1, 60, dtype=torch.bool))
    for exported, original in zip(plain_network(network, energies), late, strict=True):
        np.testing.assert_allclose(exported[1::2], original[model.LOOK_AHEAD // 2 :], atol=0.04)


def test_the_fused_gradient_matches_autograd():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    from voxdial.spotting.learned.recipe.filtering import FilterAndNormalise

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
