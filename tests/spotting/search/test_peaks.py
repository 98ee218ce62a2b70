import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from voxdial.spotting.search.peaks import PeakPicker, PeakRules
from voxdial.spotting.stages import CANDIDATE

WORDS = ["lights", "lights on", "four", "five"]


def picker(connected=()):
    return PeakPicker(PeakRules(WORDS, [0.0] * 4, 96, 5, 0, frozenset(connected), {0: frozenset([1])}, 8))


def hill(word, start, peak, height, width=8):
    frames = range(peak - width, peak + width + 1)
    return [(t, start, t, word, height - 0.3 * abs(t - peak)) for t in frames]


def array(*hills):
    return np.array([row for rows in hills for row in rows], CANDIDATE)


def heard(*hills):
    return [detection.word for detection in picker().process(array(*hills), 1000).detections]


def test_a_hill_gives_one_event_at_its_top_after_the_look_ahead():
    stage, candidates = picker(), array(hill(2, 10, 50, 2.0))
    times = [t for t in range(100) if stage.process(candidates[candidates["frame"] == t], t + 1).detections]
    assert times == [55]
    (detection,) = picker().process(candidates, 100).detections
    assert (detection.word, detection.start, detection.end) == ("four", 0.126, 0.618)
    assert detection.score == pytest.approx(1 / (1 + np.exp(-2)), abs=1e-4)


def test_two_peaks_of_one_spoken_word_give_one_event():
    assert heard(hill(2, 10, 50, 2.0), hill(2, 12, 70, 2.5)) == ["four"]


def test_a_repeated_word_gives_two():
    assert heard(hill(2, 10, 40, 2.0), hill(2, 42, 70, 2.0)) == ["four", "four"]


@pytest.mark.parametrize("later", [-3, 0, 3])
def test_the_better_of_overlapping_words_wins(later):
    assert heard(hill(2, 10, 50, 1.0), hill(3, 12, 50 + later, 2.0)) == ["five"]


def test_a_phrase_wins_over_its_first_word_only_when_it_is_accepted():
    assert heard(hill(0, 10, 50, 3.0), hill(1, 10, 80, 1.0)) == ["lights on"]
    assert heard(hill(0, 10, 50, 3.0), hill(1, 10, 80, -1.0)) == ["lights"]
    assert heard(hill(0, 10, 50, 3.0), hill(1, 10, 150, 1.0)) == ["lights", "lights on"]


def test_a_word_does_not_wait_for_a_phrase_that_is_not_listened_for():
    for phrase_active, expected in ((True, 0), (False, 1)):
        stage = picker()
        stage.narrow(np.array([True, phrase_active, True, True]))
        assert len(stage.process(array(hill(0, 10, 50, 3.0)), 60).detections) == expected


def test_a_word_with_a_hold_loses_to_a_better_one_that_ends_later():
    hills = hill(2, 10, 40, 1.0), hill(3, 10, 60, 2.0)
    assert heard(*hills) == ["four"]
    stage = PeakPicker(PeakRules(WORDS, [0.0] * 4, 96, 5, 0, frozenset(), {}, holds={2: 20}))
    assert [detection.word for detection in stage.process(array(*hills), 200).detections] == ["five"]


def test_a_long_word_wins_over_a_scrap_of_itself():
    assert heard(hill(2, 70, 80, 3.0), hill(3, 10, 80, 1.0)) == ["five"]


def test_a_weak_peak_is_a_near_miss_and_blocks_nothing():
    picked = picker().process(array(hill(2, 10, 40, -1.0), hill(3, 10, 60, 1.0)), 200)
    assert [[each.word for each in part] for part in picked[:2]] == [["five"], ["four"]]


def test_late_candidates_count_only_while_their_window_is_open():
    for now, expected in ((52, 1), (90, 0)):
        stage = picker()
        stage.process(array(), now)
        assert len(stage.process(array(hill(2, 10, 50, 2.0)), 200).detections) == expected


def test_a_connected_word_is_reported_at_once_and_once_only():
    stage, word = picker(connected=[2]), array([(58, 10, 50, 2, 1.0)])
    assert len(stage.process(word, 59).detections) == 1
    assert stage.process(word, 200).detections == []


def test_a_connected_word_under_way_holds_off_a_spotted_one_but_is_not_itself_reported():
    under_way = [(t, 10, t, 2, 3.0) for t in range(30, 60)]
    assert picker([2]).process(array(under_way, hill(3, 12, 50, 1.0)), 200).detections == []
    abandoned = under_way[:10]
    assert len(picker([2]).process(array(abandoned, hill(3, 12, 50, 1.0)), 200).detections) == 1


@pytest.mark.parametrize("signs", [hill(3, 10, 50, 1.0), [(t, 10, t, 2, 3.0) for t in range(42, 59)]])
def test_it_is_deciding_from_a_words_first_sign_until_soon_after_its_last(signs):
    stage, candidates, deciding = picker([2]), array(signs), []
    for t in range(100):
        stage.process(candidates[candidates["frame"] == t], t + 1)
        deciding.append(stage.deciding)
    assert not any(deciding[:42]) and all(deciding[42:60]) and not any(deciding[75:])


def test_flush_finishes_a_rising_word():
    stage = picker()
    assert stage.process(array(hill(2, 10, 50, 2.0)[:9]), 51).detections == []
    assert [detection.word for detection in stage.flush().detections] == ["four"]


@given(st.integers(0, 2**32 - 1), st.integers(1, 40))
def test_block_size_order_and_repeats_change_nothing(seed, size):
    random = np.random.default_rng(seed)
    peaks = random.integers(50, 400, 12)
    candidates = array(*(hill(random.integers(4), t - 35, t, random.uniform(-1, 3)) for t in peaks))
    whole, stage, pieces = picker().process(candidates, 520).detections, picker(), []
    for t in range(0, 520, size):
        block = candidates[(t <= candidates["frame"]) & (candidates["frame"] < t + size)]
        pieces += stage.process(random.permutation(np.tile(block, 2)), t + size).detections
    assert pieces == whole
