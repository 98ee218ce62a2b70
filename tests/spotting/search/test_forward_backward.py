from itertools import combinations, product

import numpy as np
import pytest
from voxdial.spotting import VoxdialError
from voxdial.spotting.search.forward_backward import align, expectations, log_likelihood


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def test_alignment_sums_over_every_path(random):
    n_frames, n_states = 8, 3
    scores, stay = random.normal(0, 2, (n_frames, n_states)).astype("f4"), np.array([0.3, 0.6, 0.8], "f4")
    expected = np.zeros((n_frames, n_states))
    for moves in combinations(range(1, n_frames), n_states - 1):
        path = np.searchsorted(moves, np.arange(n_frames), "right")
        steps = np.where(np.diff(path), 1 - stay[path[:-1]], stay[path[:-1]])
        expected[np.arange(n_frames), path] += steps.prod() * np.exp(scores[np.arange(n_frames), path].sum())
    occupancy = align(np.vstack([scores, scores[:3], scores]), stay, [8, 11])
    expected /= expected[0, 0]
    np.testing.assert_allclose(occupancy, np.vstack([expected, np.eye(3), expected]), atol=1e-5)
    with pytest.raises(VoxdialError, match="2 frames"):
        align(scores, stay, [2])


def test_the_two_chains_match_a_sum_over_all_paths(random):
    log_b = random.standard_normal((5, 3, 3))
    stay, second_stay = (random.uniform(0.2, 0.8, shape).astype("f4") for shape in (3, (3, 3)))
    total, occupancy, moves, second_moves = 0, np.zeros((5, 3, 3)), np.zeros((3, 2)), np.zeros((3, 3, 2))
    for steps in product(product((0, 1), repeat=2), repeat=4):
        path = np.cumsum([(0, 0), *steps], axis=0)
        if path[-1, 0] != 2 or path[-1, 1] > 2:
            continue
        p = np.exp(log_b[np.arange(5), *path.T].sum())
        for (i, k), (di, dk) in zip(path, steps, strict=False):
            p *= 1 if i == 2 else abs(di - stay[i])
            p *= 1 if k == 2 else abs(dk - second_stay[i + di, k])
        total += p
        occupancy[np.arange(5), *path.T] += p
        for (i, k), (di, dk) in zip(path, steps, strict=False):
            moves[i, di] += p
            second_moves[i + di, k, dk] += p
    found = expectations(log_b, stay, second_stay)
    assert found.log_likelihood == log_likelihood(log_b, stay, second_stay)
    assert found.log_likelihood == pytest.approx(np.log(total), abs=1e-5)
    for ours, expected in zip(found[1:], (occupancy, moves, second_moves), strict=True):
        np.testing.assert_allclose(ours, expected / total, atol=1e-5)
