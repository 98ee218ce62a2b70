"""Which words are passed on: none of a bystander's, who is told by level, and none twice."""

import numpy as np
import pytest
from voxdial.daemon.telephone.intents import Intent
from voxdial.daemon.telephone.state import BYSTANDER, Phase, State, Understood
from voxdial.daemon.telephone.timeline import Timeline
from voxdial.dsp import RATE
from voxdial.spotting.stages import DIGITS, UNKNOWN, Detection, Hypothesis, NBest

NUMBERS = (*DIGITS, "sixty")


def passed_on(script, is_final=True, is_spotted=True, rescored=None):
    """After a loud wake phrase, a sentence of `word:decibels` in which `?` is unknown speech.

    `rescored` is the second pass's confidence in it. In the result, `~` is a bystander's speech.
    """
    timeline, random, words = Timeline(True, lambda start, end: False), np.random.default_rng(0), []
    for token in ("wake", *script.split()):
        word, _, decibels = token.partition(":")
        words.append(Detection(word.replace("?", UNKNOWN), timeline.now, timeline.now + 0.5, 1))
        samples = random.normal(0, 0.1 * 10 ** (float(decibels or 0) / 20), RATE // 2)
        timeline.add_samples(samples.astype(np.float32), keypad=False)
        if word == "wake" and is_spotted:
            timeline.add_word(words[0])
        elif word == "wake":
            timeline.add_sentence(NBest((Hypothesis((words[0],)),)), NUMBERS)
            timeline.next_input(frozenset(), entering=False, isolating=False, last=True)
    best = Hypothesis(tuple(words[1:]), confidence=rescored or 1)
    timeline.add_sentence(NBest((best,), is_final, is_rescored=bool(rescored)), NUMBERS)
    sentence = timeline.next_input(frozenset(), entering=False, isolating=False, last=True)
    words = sentence.words if is_final else timeline.so_far
    return " ".join(word.word for word in words).replace(UNKNOWN, "?").replace(BYSTANDER, "~")


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("? two:-15 sixty:-15 four eight one", "? ~ ~ four eight one"),
        ("two:-15 four eight one", "two four eight one"),
        ("? two:-7 four eight one", "? two four eight one"),
        ("? four two:-15 eight one:-15 five", "? four two eight one five"),
        ("?:-15 two:-15", "~ ~"),
        ("? two", "? two"),
        ("two:-15", "two"),
        ("?:-15 four:-15 eight:-15 one:-15", "? four eight one"),
        ("?:-15 help:-15", "? help"),
        ("? dial:-15 two:-15 four eight one", "? dial ~ four eight one"),
        ("?:-15 yes ?:-15", "~ yes ~"),
        ("?:-5 yes ?:-5", "? yes ?"),
        ("?:-15", "~"),
    ],
)
def test_faint_talk_and_faint_number_words_before_the_user_speaks_are_a_bystanders(script, expected):
    assert passed_on(script) == expected


def test_the_users_level_is_also_known_from_a_wake_phrase_that_was_a_sentence():
    assert passed_on("?:-15 two:-15", is_spotted=False) == "~ ~"


def test_faint_digits_that_the_second_pass_doubts_are_other_talk():
    assert passed_on("two:-15 two:-15", rescored=0.6) == "~ ~"
    assert passed_on("two:-15 two:-15", rescored=0.99) == passed_on("two two", rescored=0.6) == "two two"


def test_they_leave_the_display_as_soon_as_the_user_is_heard():
    assert passed_on("? two:-15 four eight", is_final=False) == "four eight"


def test_a_word_whose_audio_is_gone_is_not_taken_for_faint():
    assert passed_on("one " * 45 + "?") == "one " * 45 + "?"


@pytest.mark.parametrize(
    ("first", "is_taken", "second", "expected"),
    [
        ("?", False, "one five eight", "one five eight"),
        ("the", False, "eight seven", "eight seven"),
        ("eight ?", False, "eight eight five", "eight eight five"),
        ("seven ?", True, "seven four three", "four three"),
        ("seven four", True, "seven four three", "three"),
        ("?", False, "dial five", "five"),
        ("?", None, "one five eight", "five eight"),
    ],
)
def test_only_a_digit_that_came_to_nothing_can_be_heard_again(first, is_taken, second, expected):
    """Both sentences begin at the same time. With `None`, no number is being said."""
    timeline = Timeline(True, lambda start, end: False)
    timeline.add_samples(np.full(3 * RATE, 0.1, np.float32), keypad=False)

    def pass_on(script):
        names = enumerate(script.replace("?", UNKNOWN).split())
        words = tuple(Detection(word, at / 2, (at + 1) / 2, 1) for at, word in names)
        timeline.add_sentence(NBest((Hypothesis(words),)), NUMBERS)
        return timeline.next_input(frozenset(), entering=True, isolating=False, last=True)

    sentence = pass_on(first)
    state = State(phase=Phase.CONFIRM if is_taken is None else Phase.ENTRY)
    timeline.note_outcome(sentence, state, (state, [Understood(Intent("number", 0, 1), bool(is_taken))]))
    sentence = pass_on(second)
    assert " ".join(word.word for word in sentence.words) == expected
    assert sentence.is_heard_again == (len(expected.split()) + len(first.split()) > len(second.split()))


@pytest.mark.parametrize(
    ("decibels", "at", "is_ours", "expected"),
    [
        (0, 1.5, False, True),
        (-8, 2.2, False, True),
        (-15, 1.5, False, False),
        (0, 1.5, True, False),
        (0, 0.4, False, False),
    ],
)
def test_a_loud_sound_in_the_pause_before_a_sentence_may_be_a_missed_word(decibels, at, is_ours, expected):
    """The last case is the first word's fading end."""
    timeline = Timeline(True, lambda start, end: is_ours and start > 0.5 and end < 3)
    levels = np.full(4 * RATE, 0.001)
    for start, seconds, level in ((0, 0.5, 0.1), (3, 0.5, 0.1), (at, 0.3, 0.1 * 10 ** (decibels / 20))):
        levels[round(start * RATE) : round((start + seconds) * RATE)] = level
    timeline.add_samples(np.random.default_rng(0).normal(0, levels).astype(np.float32), keypad=False)
    for word in (Detection("four", 0, 0.5, 1), Detection("two", 3, 3.5, 1)):
        timeline.add_sentence(NBest((Hypothesis((word,)),)), NUMBERS)
        sentence = timeline.next_input(frozenset(), entering=True, isolating=False, last=True)
    assert sentence.follows_sound == expected


@pytest.mark.parametrize(("first", "is_taken"), [("four", True), ("uh", False)])
def test_so_may_a_word_that_came_to_nothing(first, is_taken):
    timeline, state = Timeline(True, lambda start, end: False), State(phase=Phase.ENTRY)
    word = np.pad(np.random.default_rng(0).normal(0, 0.1, RATE // 2), (0, RATE // 2))
    timeline.add_samples(np.tile(word, 2).astype(np.float32), keypad=False)
    for word in (Detection(first, 0, 0.5, 1), Detection("two", 1, 1.5, 1)):
        timeline.add_sentence(NBest((Hypothesis((word,)),)), NUMBERS)
        sentence = timeline.next_input(frozenset(), entering=True, isolating=False, last=True)
        timeline.note_outcome(sentence, state, (state, [Understood(Intent("number", 0, 1), is_taken)]))
    assert sentence.follows_sound != is_taken


@pytest.mark.parametrize(("first", "expected"), [("um", ["do"]), (f"um {UNKNOWN}", [UNKNOWN, "do"])])
def test_a_scrap_is_a_words_tail_unless_speech_was_running_on(first, expected):
    timeline = Timeline(True, lambda start, end: False)
    timeline.add_samples(np.random.default_rng(0).normal(0, 0.1, 2 * RATE).astype(np.float32), keypad=False)
    before = [*map(Detection, first.split(), (0.5, 0.78), (0.78, 0.8), (1, 1))]
    for words in (before, [Detection(UNKNOWN, 0.8, 1.0, 1), Detection("do", 1.0, 1.2, 1)]):
        timeline.add_sentence(NBest((Hypothesis(tuple(words)),)), NUMBERS)
        sentence = timeline.next_input(frozenset(), entering=False, isolating=False, last=True)
    assert [word.word for word in sentence.words] == expected
