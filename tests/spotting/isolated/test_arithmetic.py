"""Each method's mathematics against brute force or an independent library."""

from functools import cache

import numpy as np
import pytest
import scipy.stats
from hmmlearn import hmm
from voxdial.spotting.isolated import mlp
from voxdial.spotting.isolated.discretise import chi_square_95, discretise
from voxdial.spotting.isolated.dtw import warp_distances
from voxdial.spotting.isolated.gaussians import Mixtures, fit_mixture
from voxdial.spotting.isolated.kohonen import kohonen_codebook
from voxdial.spotting.search.forward_backward import log_likelihood


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def test_dtw_matches_the_recursion(random):
    test, template = random.standard_normal((9, 3), "f4"), random.standard_normal((7, 3), "f4")

    @cache
    def cost(i, j):
        if min(i, j) < 0:
            return np.inf
        d = np.linalg.norm(test[i] - template[j])
        return (
            d
            if i == j == 0
            else min(cost(i - 2, j - 1) + 2 * d, cost(i - 1, j - 1) + d, cost(i - 1, j - 2) + d)
        )

    assert warp_distances(test, template.T[None]) == pytest.approx([cost(8, 6) / 9], rel=1e-5)
    assert warp_distances(test, template[:4].T[None]) == [np.inf]


def check_against_hmmlearn(reference, observations, log_b, random):
    stay = random.uniform(0.5, 0.9, 4).astype("f4")
    reference.startprob_ = np.eye(4)[0]
    reference.transmat_ = np.diag([*stay[:3], 1.0]) + np.diag(1 - stay[:3].astype(float), 1)
    total, posteriors = reference.score_samples(observations)
    # hmmlearn lets a path end anywhere; ours must end in the last state.
    ours = log_likelihood(log_b[..., None], stay, np.full((4, 1), 0.5, "f4"))
    assert ours == pytest.approx(total + np.log(posteriors[-1, -1]), abs=1e-3)


def test_discrete_likelihood_matches_hmmlearn(random):
    reference, symbols = hmm.CategoricalHMM(4, n_features=6), random.integers(6, size=25)
    reference.emissionprob_ = random.dirichlet(np.ones(6), 4)
    check_against_hmmlearn(reference, symbols[:, None], np.log(reference.emissionprob_.T[symbols]), random)


def test_gaussian_mixture_likelihood_matches_hmmlearn(random):
    reference, frames = hmm.GMMHMM(4, n_mix=3), random.standard_normal((25, 5), "f4")
    parts = (
        random.dirichlet(np.ones(3), 4),
        random.standard_normal((4, 3, 5)),
        random.uniform(0.5, 2, (4, 3, 5)),
    )
    reference.weights_, reference.means_, reference.covars_ = parts
    mixtures = Mixtures(*(part.astype("f4") for part in parts))
    check_against_hmmlearn(reference, frames, mixtures.log_densities(frames), random)


def test_a_mixture_finds_its_two_sources(random):
    frames = np.concatenate([random.normal(-2, 0.5, (600, 1)), random.normal(1, 0.3, (1400, 1))]).astype("f4")
    mixture = fit_mixture(frames, 2, passes=30)
    order = np.argsort(mixture.means.ravel())
    np.testing.assert_allclose(
        [part.ravel()[order] for part in mixture], [[0.3, 0.7], [-2, 1], [0.25, 0.09]], atol=0.07
    )


def test_back_propagation_matches_finite_differences(random):
    layers = [
        (random.standard_normal((m, n)), random.standard_normal(m)) for n, m in ((4, 5), (5, 3), (3, 2))
    ]
    inputs, targets = random.standard_normal((6, 4)), np.eye(2)[random.integers(2, size=6)]

    def loss():
        values = inputs
        for weights, biases in layers:
            logits = values @ weights.T + biases
            values = np.maximum(logits, 0)
        return (np.logaddexp(0, logits) - targets * logits).sum() / 6

    for layer, slopes in zip(layers, mlp.gradients(layers, inputs, targets), strict=True):
        for part, slope in zip(layer, slopes, strict=True):
            for index in np.ndindex(part.shape):
                before = loss()
                part[index] += 1e-7
                assert (loss() - before) / 1e-7 == pytest.approx(slope[index], abs=1e-3)


def test_neighbours_on_a_kohonen_map_are_alike(random):
    grid = kohonen_codebook(random.uniform(size=(2000, 2)).astype("f4"), 25).reshape(5, 5, 2)
    assert max(np.linalg.norm(np.diff(grid, axis=axis), axis=2).max() for axis in (0, 1)) < 0.35
    assert np.ptp(grid, axis=(0, 1)).min() > 0.7


def test_discretisation_finds_the_borders_between_classes():
    values = np.arange(200.0)
    assert discretise(values, np.searchsorted([31, 90, 163], values)).tolist() == [31.5, 90.5, 163.5]


@pytest.mark.parametrize("degrees", [1, 4, 19, 200])
def test_chi_square_matches_scipy(degrees):
    assert chi_square_95(degrees) == pytest.approx(scipy.stats.chi2.ppf(0.95, degrees), rel=0.03)
