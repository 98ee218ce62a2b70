from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from voxdial.dsp.endpoints import Endpointer, find_words, main_word, whole_frames
from voxdial.dsp.segmentation import hull_cuts, level_building, segment, split_takes
from word_takes import WORDS, spaced, tight

RANDOM = np.random.default_rng(0)
NOISE = RANDOM.standard_normal(40000, "f4")
VOWEL = 0.3 * np.sin(2 * np.pi * 400 * np.arange(2400) / 8000)


@pytest.mark.parametrize("find", [find_words, segment])
@pytest.mark.parametrize(("gain", "offset", "noise"), [(1, 0, 0), (1, 0, 0.005), (1 / 16, 0.3, 0.001)])
def test_words_are_found_where_they_are(find, gain, offset, noise):
    clips = [tight(word) for word in WORDS]
    starts = 4000 + np.cumsum([0] + [len(clip) + 4000 for clip in clips[:-1]])
    expected = [(start, start + len(clip)) for start, clip in zip(starts, clips, strict=True)]
    np.testing.assert_allclose(find(spaced(clips, noise=noise) * gain + offset), expected, atol=1000)


@pytest.mark.parametrize("find", [find_words, segment, split_takes])
@pytest.mark.parametrize(
    "samples", [NOISE[:0], NOISE[:50], 0.1 * NOISE[:6000], 0 * NOISE, 0.1 * NOISE, NOISE * np.nan]
)
def test_no_word_in_silence_or_steady_noise(find, samples):
    assert find(samples) == []


@pytest.mark.parametrize("word", WORDS)
def test_a_tightly_cut_word_is_kept_whole(word):
    ((start, end),) = find_words(tight(word))
    assert end - start > 0.85 * len(tight(word))
    assert len(split_takes(tight(word))) == 1


def test_zero_crossings_take_in_a_weak_hiss_but_not_a_weak_hum():
    hiss, hum = 0.006 * NOISE[:960], 0.02 * VOWEL[:960]
    assert main_word(spaced([np.append(hiss, VOWEL)], noise=1e-4)).start < 4100
    assert main_word(spaced([np.append(hum, VOWEL)], noise=1e-4)).start > 4700


def test_a_click_and_an_endless_sound_are_no_words():
    assert find_words(spaced([NOISE[:80] / 3, np.tile(VOWEL, 12)])) == []


@given(st.lists(st.integers(0, 400), max_size=8))
def test_endpoints_do_not_depend_on_blocks(cuts):
    samples = spaced([tight(word) for word in WORDS * 2])
    endpointer = Endpointer()
    words = [
        word
        for part in np.split(whole_frames(samples), np.cumsum(cuts, dtype=int))
        for word in endpointer.process(part)
    ]
    assert [word.span for word in words + endpointer.flush()] == find_words(samples)


def test_the_hull_cuts_at_deep_dips_only():
    assert hull_cuts(np.array([0, 9, 2, 8, 7, 10, 5, 9, 0.0]), 2) == [2, 6]


def test_level_building_matches_a_search_of_all_borders():
    loudness = np.repeat(RANDOM.uniform(0, 8, 12), 4)

    def distortion(borders):
        parts = np.split(loudness, borders)
        return sum(((part - (part.mean() if n % 2 else 0)) ** 2).sum() for n, part in enumerate(parts))

    def allowed(borders):
        lengths = [b - a for a, b in pairwise(borders)]
        return min(lengths[::2]) >= 12 and min(lengths[1::2], default=14) >= 14

    found = level_building(loudness, 3)
    assert set(found) == {0, 1, 2}
    for n_words in (1, 2):
        best = min(map(distortion, filter(allowed, combinations(range(49), 2 * n_words))))
        assert distortion(found[n_words]) == pytest.approx(best)


def test_segmentation_needs_shorter_pauses_than_endpoints():
    samples = spaced([tight("nine")] * 3, pause=0.12)
    assert (len(segment(samples)), len(find_words(samples))) == (3, 1)


def test_a_long_recording_is_segmented_in_parts():
    assert len(segment(spaced([tight("nine")] * 40, pause=0.25))) == 40


def test_takes_of_a_phrase_stay_whole_and_clicks_are_left_out():
    phrase = np.concatenate([tight("nine"), np.zeros(1600), tight("window")])
    samples = spaced([NOISE[:80] / 3, phrase, phrase, phrase], pause=1)
    takes = split_takes(samples)
    assert len(takes) == 3
    assert all(len(phrase) < len(take) < len(phrase) + 7200 for take in takes)
    assert len(split_takes(samples, count=2)) == 2
