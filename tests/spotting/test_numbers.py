import pytest
from flite_voice import say
from hypothesis import given
from hypothesis import strategies as st
from voxdial.spotting import Detection, Spotter, Vocabulary, VoxdialError, load_model
from voxdial.spotting.numbers import NUMBER_WORDS, PAUSE, NumberReader
from voxdial.spotting.stages import DIGITS


def figures(detections):
    return "".join(
        str(DIGITS.index(each.word)) if each.word in DIGITS else f" {each.word}" for each in detections
    )


def read(words, seconds_apart=0.4):
    reader = NumberReader()
    said = (Detection(word, i * seconds_apart, i * seconds_apart + 0.4, 0.9) for i, word in enumerate(words))
    return [digit for each in said for digit in reader.read(each)] + reader.flush()


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("four fifty six", "456"),
        ("twenty three", "23"),
        ("twenty pause three", "203"),
        ("twenty uh three", "23"),
        ("twenty zero five", "2005"),
        ("nineteen sixty", "1960"),
        ("sixty seventy twelve", "607012"),
        ("one eight hundred five five five zero one twenty three", "18005550123"),
        ("eight hundred pause five", "8005"),
        ("eight hundred five", "805"),
        ("eight hundred and five five", "8055"),
        ("eight hundred fifty five", "855"),
        ("eight hundred five fifty five", "800555"),
        ("eight hundred double five", "80055"),
        ("hundred and twelve", "112"),
        ("twelve hundred", "1200"),
        ("twenty hundred", "2000"),
        ("eighty hundred", "800"),
        ("five thousand", "5000"),
        ("two thousand and seven", "2007"),
        ("two thousand twelve", "2012"),
        ("two thousand five hundred thirty", "2530"),
        ("three hundred thousand", "300000"),
        ("double seven triple zero one", "770001"),
        ("double um pause four", "44"),
        ("twenty double four", "2044"),
        ("um five er and uh six", "56"),
    ],
)
def test_numbers_as_people_say_them(said, expected):
    assert figures(read(said.split())) == expected


def test_words_far_apart_had_a_pause_between_them_even_if_none_was_reported():
    assert figures(read(["forty", "two", "hundred", "double", "six"], seconds_apart=2)) == "4020066"
    assert figures(read(["double", "six"], seconds_apart=9)) == "6"


@given(st.lists(st.sampled_from([*DIGITS, *NUMBER_WORDS, PAUSE]), max_size=12))
def test_digits_come_in_the_order_of_their_times_and_none_that_was_said_is_lost(words):
    digits = read(words)
    middles = [each.start + each.end for each in digits]
    assert middles == sorted(middles) and all(each.start < each.end for each in digits)
    heard = iter(each.word for each in digits)
    assert all(word in heard for word in words if word in DIGITS)


def spot(audio, size=1 << 30, **vocabulary):
    spotter = Spotter(vocabulary=Vocabulary(grammar="number", **vocabulary))
    found = [each for i in range(0, len(audio), size) for each in spotter.process(audio[i : i + size])]
    assert not spotter.flush(), "the last zeros waited for the end of the stream"
    return found


@pytest.mark.parametrize("voice", ["rms", "slt", "awb"])
def test_a_spoken_number_is_reported_digit_by_digit(voice):
    audio = say("eight hundred", "double five", "twenty three", "thirteen", "fifty", voice=voice, pause=0.8)
    assert figures(spot(audio)) == "80055231350"
    assert spot(audio, 333) == spot(audio)


@pytest.mark.parametrize("voice", ["rms", "slt", "awb"])
def test_a_slow_teen_is_not_taken_for_the_ten_that_it_starts_with(voice):
    audio = say("thirteen", "fourteen", "fifteen", "sixteen", "thirty", "forty", voice=voice, pause=0.8)
    assert figures(spot(audio)) == "131415163040"


def test_other_keywords_come_in_their_place_and_the_words_of_numbers_are_not_listed():
    assert figures(spot(say("two thousand", "cancel", pause=0.8), words=["cancel"])) == "2000 cancel"
    assert Spotter(vocabulary=Vocabulary(grammar="number")).words == DIGITS


def test_a_model_that_cannot_spell_says_so():
    with pytest.raises(VoxdialError, match="needs a model that takes typed words"):
        Spotter(load_model("classic"), Vocabulary(grammar="number"))
