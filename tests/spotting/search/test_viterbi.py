from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_hmm import ONE_STREAM, STREAMS, random_chain, random_rows, said, sharp_chain, state_scores
from voxdial.spotting.search.chains import MAX_FRAMES, Packed
from voxdial.spotting.search.memberships import dense, keep_best
from voxdial.spotting.search.statistics import with_statistics
from voxdial.spotting.search.viterbi import WordSearch, decode
from voxdial.spotting.stages import REPLAY_FRAMES, Block, Pruning

OFF = Pruning(None, None, None)
seeds = st.integers(0, 2**32 - 1)


def search(chains, streams=STREAMS, pruning=OFF):
    return WordSearch(Packed.of(chains, streams), np.arange(len(chains), dtype=np.int32), streams, pruning)


def path_score(chain, scores, start, durations):
    states = np.repeat(np.arange(len(durations)), durations)
    moves = np.append(1, np.diff(states))
    return (scores[start + np.arange(len(states)), states] + chain.transitions[states, moves]).mean()


def reference(chain, scores):
    """Eq. 5 with whole paths kept as lists: the state sequence that ends at each frame, or None."""
    best, ends = [None] * len(chain.states), []
    for frame in scores:
        before, best = best, []
        for j, score in enumerate(frame):
            ways = [(before[j], 0), (before[j - 1] if j else (0.0, []), 1)]
            paths = [(way[0] + chain.transitions[j, move] + score, [*way[1], j]) for way, move in ways if way]
            best.append(max(paths, key=lambda path: path[0] / len(path[1]), default=None))
        ends.append(best[-1])
    return ends


@given(seeds, st.integers(1, 9))
def test_memberships_kept_are_the_largest_and_sum_to_one(seed, n_kept):
    logits = np.random.default_rng(seed).normal(0, 1, 9).astype(np.float32)
    out = np.zeros(1 + 2 * n_kept, np.float32)
    keep_best(logits, out)
    best = np.argsort(-logits)[:n_kept]
    expected = np.exp(logits[best]) / np.exp(logits[best]).sum()
    assert out[1 : 1 + n_kept].tolist() == best.tolist()
    np.testing.assert_allclose(out[1 + n_kept :], expected, rtol=1e-5)
    assert out[0] == pytest.approx(np.log(expected[0]), abs=1e-5)


@given(seeds, st.integers(1, 6))
def test_paths_and_likelihoods_match_a_plain_reference(seed, n_states):
    random = np.random.default_rng(seed)
    chain, rows = random_chain(random, n_states), random_rows(random, 40)
    np.testing.assert_allclose(dense(rows, STREAMS).sum(axis=1), 2, rtol=1e-5)
    ends = decode(Packed.of([chain], STREAMS), STREAMS, rows)
    for t, path in enumerate(reference(chain, state_scores(chain, rows))):
        if path is None:
            assert ends.likelihoods[t] == -np.inf
        else:
            assert ends.likelihoods[t] == pytest.approx(path[0] / len(path[1]), abs=1e-4)
            assert ends.durations[t].tolist() == np.bincount(path[1]).tolist()


def brute_force(chain, scores, end):
    n_states = len(chain.states)
    return max(
        path_score(chain, scores, edges[0], np.diff([*edges, end + 1]))
        for edges in combinations(range(end + 1), n_states)
    )


@given(seeds)
def test_every_end_is_a_real_path_and_none_beats_brute_force(seed):
    random = np.random.default_rng(seed)
    chain, rows = random_chain(random, 3), random_rows(random, 9)
    scores, ends = state_scores(chain, rows), decode(Packed.of([chain], STREAMS), STREAMS, rows)
    for t in range(2, len(rows)):
        durations = ends.durations[t].astype(int)
        real = path_score(chain, scores, t + 1 - durations.sum(), durations)
        assert ends.likelihoods[t] == pytest.approx(real, abs=1e-4)
        assert real <= brute_force(chain, scores, t) + 1e-9


def test_a_clear_word_gets_the_brute_force_optimum():
    chain, rows = sharp_chain("word", [1, 2, 3]), said((0, 3), (1, 2), (2, 4), (3, 2), (0, 2))
    ends = decode(Packed.of([chain], ONE_STREAM), ONE_STREAM, rows)
    best = brute_force(chain, state_scores(chain, rows, ONE_STREAM), 10)
    assert ends.likelihoods[10] == pytest.approx(best, abs=1e-4)
    assert ends.durations[10, 1:].tolist() == [4, 2]


def test_only_the_last_state_ends_a_word():
    found = search([sharp_chain("word", [1, 2, 3], slope=40.0, centre=-0.1)], ONE_STREAM)
    assert not len(found.process(Block(0, said((0, 5), (1, 9), (2, 9), (0, 5)))))


@given(seeds)
def test_balanced_score_weighs_states_equally(seed):
    random = np.random.default_rng(seed)
    chain, rows = random_chain(random, 5, balance=0.6, worst=0.3), random_rows(random, 30)
    ends, scores = decode(Packed.of([chain], STREAMS), STREAMS, rows), state_scores(chain, rows)
    states = np.repeat(np.arange(5), ends.durations[-1].astype(int))
    means = np.array([scores[-len(states) :][states == j, j].mean() for j in range(5)])
    worst = min(np.convolve(means, np.ones(3) / 3, "valid").min(), means.mean())
    assert ends.scores[-1] == pytest.approx(
        0.1 * ends.likelihoods[-1] + 0.6 * means.mean() + 0.3 * worst, abs=1e-4
    )


@given(seeds, st.integers(1, 70))
def test_candidates_depend_on_neither_block_size_nor_other_words(seed, size):
    random = np.random.default_rng(seed)
    chains = [random_chain(random, n, balance=0.5) for n in random.integers(1, 12, 20)]
    rows = random_rows(random, 120)
    whole = search(chains).process(Block(0, rows))
    alone = search(chains[:1])
    pieces = np.concatenate([alone.process(Block(t, rows[t : t + size])) for t in range(0, len(rows), size)])
    assert len(whole) > 2000
    assert pieces.tolist() == whole[whole["word"] == 0].tolist()


def test_a_replayed_search_finds_a_word_that_began_before_the_takeover():
    babble = [(unit, 4) for unit in np.random.default_rng(0).integers(0, 8, 200)]
    rows = said(*babble, (1, 2), (2, 200), (3, 9), (0, 20))
    chains, first = [sharp_chain("word", [1, 2, 3], slope=40.0, centre=-0.1)], 1000 - REPLAY_FRAMES
    whole = search(chains, ONE_STREAM).process(Block(0, rows))
    replayed = search(chains, ONE_STREAM).process(Block(first, rows[first:]))
    assert replayed[replayed["frame"] >= 1000].tolist() == whole[whole["frame"] >= 1000].tolist() != []


def test_no_word_outlasts_the_back_pointers():
    found = search([sharp_chain("word", [1, 2])], ONE_STREAM).process(Block(0, said((1, 5), (2, 900))))
    assert (found["end"] - found["start"] + 1).max() == MAX_FRAMES


@pytest.mark.parametrize(
    ("runs", "test"),
    [
        ([(1, 1), (2, 1), (3, 19), (4, 1)], "r1"),
        ([(1, 1), (2, 40), (3, 40), (4, 1)], "r2"),
        ([(1, 1), (2, 4), (5, 2), (2, 4), (3, 10), (4, 1)], "r3"),
    ],
)
def test_each_pruning_test_rejects_its_own_fault_and_can_be_switched_off(runs, test):
    chain = sharp_chain(
        "word", [1, 2, 3, 4], shortest=20, longest=24, length_dev=1, least_likelihood=-0.1, likelihood_dev=0.1
    )
    regression = [[1, 0, 0, 1], [-1, 0.5, 0, 1], [-1, 0.5, 0, 1], [1, 0, 0, 1]]
    chain = replace(chain, durations=np.array(regression, np.float32))

    def ends_at_last_frame(runs, pruning):
        rows = said((0, 3), *runs)
        return len(rows) - 1 in search([chain], ONE_STREAM, pruning).process(Block(0, rows))["end"]

    assert ends_at_last_frame([(1, 1), (2, 10), (3, 10), (4, 1)], Pruning())
    assert not ends_at_last_frame(runs, Pruning())
    assert ends_at_last_frame(runs, replace(Pruning(), **{test: None}))


def test_statistics_recover_how_a_state_grows_with_the_word():
    takes = [said((0, 4), (1, 1), (2, n), (3, 2 * n), (4, 1), (0, 4)) for n in range(2, 32)]
    chain, scores = with_statistics(sharp_chain("word", [1, 2, 3, 4]), ONE_STREAM, takes)
    expected = chain.durations[:, :3] @ [1, 62, 62**2]
    np.testing.assert_allclose(expected, [1, 20, 40, 1], atol=0.5)
    assert 8 <= chain.limits.shortest < 10 and 93 < chain.limits.longest <= 95
    np.testing.assert_allclose(scores, 0, atol=1e-3)
