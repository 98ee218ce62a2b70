from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from toy_hmm import ONE_STREAM, rows_of, said, sharp_chain, state_scores
from voxdial.spotting.search.chains import Packed
from voxdial.spotting.search.loop import UNREPORTED, LoopSearch
from voxdial.spotting.stages import Block

SPELLINGS = [[1, 2], [3, 4, 5], [6, 7]]
CHAINS = [
    *(sharp_chain("word", units, entry=-3.0, centre=-50.0) for units in SPELLINGS),
    sharp_chain("", [0]),
]


def decided(found):
    return found[found["end"] < found["frame"]]


def loop(delay=4, chains=CHAINS, opening=0.0):
    return LoopSearch(
        Packed.of(chains, ONE_STREAM),
        np.array([0, 1, 2, UNREPORTED], np.int32),
        ONE_STREAM,
        delay,
        opening=opening,
    )


@given(
    st.lists(st.tuples(st.integers(0, 2), st.sampled_from([0, 0, 3, 700])), max_size=8), st.integers(1, 50)
)
def test_fluent_words_repeats_and_pauses_come_out_in_order(words, size):
    runs = [run for word, pause in words for run in [*((unit, 3) for unit in SPELLINGS[word]), (0, pause)]]
    rows, search = said((0, 2), *runs, (0, 10)), loop()
    found = np.concatenate([search.process(Block(t, rows[t : t + size])) for t in range(0, len(rows), size)])
    found = decided(found)
    assert found["word"].tolist() == [word for word, _ in words]
    assert (found["frame"] - found["end"] == 2).all()


def best_words(rows, opening):
    """Whole-recording Viterbi, with each path's finished words carried along as a tuple."""
    scores = [state_scores(chain, rows, ONE_STREAM) for chain in CHAINS]
    paths, exit_ = [[(-np.inf, ())] * len(chain.states) for chain in CHAINS], (0.0, ())
    in_string = (-np.inf, ())
    for t in range(len(rows)):
        for c, chain in enumerate(CHAINS):
            total, words = max((exit_[0] + opening, exit_[1]), in_string) if chain.word else exit_
            before = [(total + chain.limits.entry, words), *paths[c]]
            chosen = [
                max(before[j + 1], before[j], key=lambda path: path[0]) for j in range(len(chain.states))
            ]
            paths[c] = [(total + scores[c][t, j], words) for j, (total, words) in enumerate(chosen)]
        exits = [(path[-1][0], (*path[-1][1], c)) for c, path in enumerate(paths)]
        exit_ = max(exits)
        in_string = max(*exits[:3], (in_string[0] + scores[3][t, 0] + opening / 200, in_string[1]))
    return [c for c in exit_[1] if c < 3]


@given(st.integers(0, 2**32 - 1), st.sampled_from([0.0, -4.0, -15.0]))
def test_with_a_long_delay_it_finds_the_globally_best_string(seed, opening):
    noise = rows_of(np.random.default_rng(seed).normal(0, 3, (40, 8)), ONE_STREAM)
    rows = np.vstack([noise, said((0, 60))])
    found = np.sort(decided(loop(delay=45, opening=opening).process(Block(0, rows))), order="start")
    assert found["word"].tolist() == best_words(rows, opening)


def test_a_faint_word_counts_inside_a_string_but_not_alone():
    faint, clear = [(1, 1), (2, 1)], [(3, 9), (4, 9), (5, 9)]
    per_frame = -state_scores(CHAINS[3], said((1, 1)), ONE_STREAM)[0, 0]

    def words(*runs):
        found = decided(loop(opening=-5 * per_frame).process(Block(0, said((0, 5), *runs, (0, 20)))))
        return np.sort(found, order="start")["word"].tolist()

    assert words(*faint) == []
    assert words(*clear, (0, 20), *faint) == [1, 0]
    assert words(*faint, (0, 20), *clear) == [0, 1]
    assert words(*clear, (0, 250), *faint) == [1]


def test_a_drawn_out_ending_is_reported_once_and_before_it_is_over():
    found = decided(loop().process(Block(0, said((0, 5), (1, 3), (2, 90), (0, 20)))))
    assert found[["word", "frame"]].tolist() == [(0, 12)]


def test_a_word_shorter_than_its_limit_is_not_reported():
    chains = [
        replace(chain, limits=chain.limits._replace(shortest=8.0 * bool(chain.word))) for chain in CHAINS
    ]
    assert decided(loop(chains=chains).process(Block(0, said((0, 9), (1, 1), (2, 1), (0, 20))))).size == 0
