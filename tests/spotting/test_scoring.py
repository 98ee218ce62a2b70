import runpy

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from voxdial.spotting import Detection
from voxdial.spotting.scoring import Spoken, Tally


def heard(word, middle):
    return Detection(word, middle - 0.1, middle + 0.1, 0.9)


def test_a_worked_case():
    said = [Spoken("one", 0, 1), Spoken("two", 2, 3), Spoken("bed", 4, 5), Spoken("one", 6, 7)]
    tally = Tally({"one", "two"})
    tally.add(
        said, [heard("one", 1.2), heard("one", 2.5), heard("two", 4.5), heard("two", 9), heard("go", 6)], 900
    )
    tally.add([Spoken("two", 0, 1)], [heard("two", 0.5)], 900)
    assert tally.detected_percent == 50
    assert tally.false_alarm_percent == 60
    assert tally.strings_right_percent == 50
    assert tally.false_alarms_per_keyword_hour == 3
    assert tally.confusions == {("two", "one"): 1, ("bed", "two"): 1, (None, "two"): 1, ("one", None): 1}


def test_a_word_is_hit_only_once():
    tally = Tally({"one"})
    tally.add([Spoken("one", 0, 1)], [heard("one", 0.3), heard("one", 0.7)], 1)
    assert (tally.hits.total(), tally.false_alarms.total(), tally.strings_right) == (1, 1, 0)


def test_nothing_spoken_has_no_detection_rate():
    assert Tally({"one"}).detected_percent is None


timed_words = st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 40).map(lambda n: n / 8)), max_size=6)


@given(files=st.lists(st.tuples(timed_words, timed_words), min_size=1, max_size=3))
def test_it_agrees_with_the_reference_scorer(speech, tmp_path_factory, files):
    tally, rows, events = Tally({"a", "b"}), ["file\tstart\tend\tword"], []
    for name, (said, found) in enumerate(files):
        spoken = [Spoken(word, start, start + 0.5) for word, start in said]
        detections = [heard(*each) for each in found]
        tally.add(spoken, detections, 6)
        rows += [f"{name}\t{each.start}\t{each.end}\t{each.word}" for each in spoken]
        events += [vars(each) | {"file": str(name)} for each in detections]
    assume(tally.spoken)
    (table := tmp_path_factory.getbasetemp() / "reference.tsv").write_text("\n".join(rows))
    expected = runpy.run_path(str(speech / "score.py"))["score"](table, events, {"a", "b"})
    ours = (tally.detected_percent, tally.false_alarm_percent, tally.strings_right_percent)
    assert ours == pytest.approx(
        [expected[key] for key in ("detected", "false_alarms", "strings_right")], abs=0.051
    )
