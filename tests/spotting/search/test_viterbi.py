import os
import platform
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import toy_hmm
from hypothesis import given
from hypothesis import strategies as st
from toy_hmm import ONE_STREAM, STREAMS, random_chain, random_rows, rows_of, said, sharp_chain, state_scores
from voxdial.dsp.simd import LANES
from voxdial.spotting.search.chains import LOWEST_LOGIT, MAX_FRAMES, Packed
from voxdial.spotting.search.memberships import coded, decoded, dense, keep_best, keep_best_of_many
from voxdial.spotting.search.statistics import with_statistics
from voxdial.spotting.search.viterbi import KeywordSearch, decode
from voxdial.spotting.stages import REPLAY_FRAMES, Block, Pruning

OFF = Pruning(None, None, None)
seeds = st.integers(0, 2**32 - 1)


def search(chains, streams=STREAMS, pruning=OFF):
    return KeywordSearch(Packed.of(chains, streams), np.arange(len(chains), dtype=np.int32), streams, pruning)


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


@given(seeds, st.integers(1, 9), st.sampled_from([9, 16, 37, 768]))
def test_memberships_kept_are_the_largest_and_sum_to_one(seed, n_kept, n_units):
    logits = np.random.default_rng(seed).normal(0, 1, n_units).astype(np.float32)
    out = np.zeros(1 + 2 * n_kept, np.float32)
    keep_best(logits, out)
    best = np.argsort(-logits)[:n_kept]
    expected = np.exp(logits[best]) / np.exp(logits[best]).sum()
    assert out[1 : 1 + n_kept].tolist() == best.tolist()
    np.testing.assert_allclose(out[1 + n_kept :], expected, rtol=1e-5)
    assert out[0] == pytest.approx(np.log(expected[0]), abs=1e-5)


@given(seeds, st.integers(1, 6) | st.sampled_from([8, 9, 16, 17, 33]))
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


def pruned_reference(chain, rows, r3):
    """The last state's total and length at each frame, where paths may start only at a first sound."""
    scores, accepts = state_scores(chain, rows, ONE_STREAM), chain.outputs.probabilities[chain.states[0]]
    opens = (dense(rows, ONE_STREAM)[:, accepts >= 2 * accepts.min()] >= np.exp(-2 * r3)).any(axis=1)
    limits, best = chain.limits, [None] * len(chain.states)
    for frame, is_open in zip(scores, opens, strict=True):
        before, best = [(0, 0) if is_open else None, *best], []
        for j, score in enumerate(frame):
            paths = [(way[0] + score, way[1] + 1) for way in (before[j + 1], before[j]) if way]
            total, length = max(paths, key=lambda path: path[0] / path[1], default=(-np.inf, 1))
            lives = (
                total > limits.least_likelihood * length - r3 * limits.path_dev
                and length < limits.longest + 1
            )
            best.append((total, length) if lives else None)
        yield best[-1]


@given(seeds, st.sampled_from([1, 3]))
def test_paths_under_way_are_pruned_as_in_a_plain_reference(seed, r3):
    random = np.random.default_rng(seed)
    limits = {"least_likelihood": -1, "likelihood_dev": 9, "path_dev": 4, "longest": 9, "centre": -100}
    chains = [sharp_chain("word", random.permutation(8)[:3], **limits) for _ in range(70)]
    rows = rows_of(random.normal(0, 4, (60, 8)), ONE_STREAM)
    found = search(chains, ONE_STREAM, Pruning(None, 1, r3)).process(Block(0, rows))
    for word in (0, 69):
        ends = enumerate(pruned_reference(chains[word], rows, r3))
        expected = [(t + 1 - path[1], t) for t, path in ends if path]
        assert found[found["word"] == word][["start", "end"]].tolist() == expected


@given(seeds, st.sampled_from([(0, 0), (1, 0), (0.6, 0.3), (0.5, -0.4)]), st.integers(1, 20))
def test_the_sieve_on_the_way_drops_no_candidate(seed, shares, n_states):
    random = np.random.default_rng(seed)
    chain, rows = random_chain(random, n_states, balance=shares[0], worst=shares[1]), random_rows(random, 90)
    every = search([chain]).process(Block(0, rows))
    scores = every["logit"] + chain.limits.centre
    middle = float(np.median(scores))
    halved = replace(chain, limits=chain.limits._replace(centre=middle - LOWEST_LOGIT / 2, slope=2))
    ends = set(search([halved]).process(Block(0, rows))["end"])
    assert set(every["end"][scores > middle + 1e-3]) <= ends <= set(every["end"][scores > middle - 1e-3])


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names processors of the x86 family")
def test_candidates_are_the_same_with_the_narrowest_registers():
    script = """if True:
        import numpy as np, toy_hmm as toy
        from voxdial.spotting.search.viterbi import Block, Packed, Pruning, KeywordSearch
        random = np.random.default_rng(0)
        limits = {"least_likelihood": -1.6, "path_dev": 0.7, "balance": 0.7}
        chains = Packed.of([toy.random_chain(random, n, **limits) for n in range(1, 41)], toy.STREAMS)
        search = KeywordSearch(chains, np.arange(40, dtype=np.int32), toy.STREAMS, Pruning(None, None, 3))
        print(*search.process(Block(0, toy.random_rows(random, 200))).tolist(), sep="\\n")"""
    own = os.environ | {"PYTHONPATH": str(Path(toy_hmm.__file__).parent)}
    plain = own | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}
    wide, narrow = (
        subprocess.check_output([sys.executable, "-P", "-c", script], env=e) for e in (own, plain)
    )
    assert wide == narrow and wide.count(b"\n") > 500


def test_a_long_word_is_searched_only_as_far_as_its_paths_have_got():
    chain = sharp_chain("word", [1, 2, *[3] * 62], least_likelihood=-1, path_dev=1)
    word = search([chain], ONE_STREAM, Pruning())
    word.process(Block(0, said((1, 10))))
    assert word.trellis.status["n_moved"] == 10 * LANES


def test_a_word_costs_nothing_until_its_first_sound_and_soon_sleeps_again():
    word = search([sharp_chain("word", [1, 2, 3], least_likelihood=-1, path_dev=4)], ONE_STREAM, Pruning())
    word.process(Block(0, said((5, 50), (2, 9), (3, 9))))
    assert word.asleep and word.trellis.status["n_moved"] == 0
    word.process(Block(68, said((1, 4))))
    assert not word.asleep
    word.process(Block(72, said((5, 50))))
    assert word.asleep and word.trellis.status["n_moved"] == 3 * 6


@pytest.mark.parametrize("as_bytes", [False, True])
def test_thousands_of_own_distributions_give_what_each_word_gives_alone(as_bytes):
    random = np.random.default_rng(0)
    limits = {"least_likelihood": -1.3, "path_dev": 0.5, "balance": 0.7}
    chains, rows = [random_chain(random, 5, **limits) for _ in range(1000)], random_rows(random, 40)

    def candidates(some):
        packed, words = Packed.of(some, STREAMS, as_bytes=as_bytes), np.arange(len(some), dtype=np.int32)
        return KeywordSearch(packed, words, STREAMS, Pruning(None, None, 3)).process(Block(0, rows))

    together, few = candidates(chains), candidates(chains[:200])
    assert sorted(together[together["word"] < 200].tolist()) == sorted(few.tolist()) != []


def test_a_byte_holds_a_probability_to_within_a_twentieth():
    values = np.geomspace(3e-6, 10, 5000, dtype=np.float32)
    np.testing.assert_allclose(decoded(coded(values)), values, rtol=0.05)
    assert decoded(coded(np.float32([1, 0]))).tolist() == [1, pytest.approx(2.3e-6, rel=0.1)]


@given(seeds, st.sampled_from([5, 64, 134, 768]), st.sampled_from([0.01, 1, 9]))
def test_the_quicker_choice_of_memberships_is_the_same(seed, n_units, spread):
    logits = np.random.default_rng(seed).normal(0, spread, n_units).round(1).astype(np.float32)
    plain, quick = np.zeros((2, 49), np.float32)
    keep_best(logits, plain)
    keep_best_of_many(logits, quick, np.zeros(64, np.float32))
    assert (plain == quick).all()


def test_statistics_recover_how_a_state_grows_with_the_word():
    takes = [said((0, 4), (1, 1), (2, n), (3, 2 * n), (4, 1), (0, 4)) for n in range(2, 32)]
    chain, scores = with_statistics(sharp_chain("word", [1, 2, 3, 4]), ONE_STREAM, takes)
    expected = chain.durations[:, :3] @ [1, 62, 62**2]
    np.testing.assert_allclose(expected, [1, 20, 40, 1], atol=0.5)
    assert 8 <= chain.limits.shortest < 10 and 93 < chain.limits.longest <= 95
    np.testing.assert_allclose(scores, 0, atol=1e-3)
