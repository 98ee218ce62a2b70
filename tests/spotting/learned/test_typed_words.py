import pytest
from voxdial.spotting import Vocabulary, VoxdialError, load_model
from voxdial.spotting.learned.advice import keyword_warnings
from voxdial.spotting.learned.lexicon import look_up, pronounce


def phones(phrase):
    return [[" ".join(variant) for variant in word] for word in pronounce(phrase)]


def test_the_dictionary_gives_every_variant_of_that_word_alone():
    assert phones("tomato a") == [["T AH M EY T OW", "T AH M AA T OW"], ["AH", "EY"]]


@pytest.mark.parametrize(
    ("typed", "plain"),
    [("zoë", "zoe"), ("o’brien", "o'brien"), ("mary-ann!", "mary ann"), ("room 4", "room four")],
)
def test_words_as_people_type_them(typed, plain):
    assert phones(typed) == phones(plain)


@pytest.mark.parametrize(("word", "expected"), [("snowboy", "S N OW B OY"), ("blimpish", "B L IH M P IH SH")])
def test_unknown_words_are_sounded_out(word, expected):
    assert not look_up(word)
    assert phones(word)[0][0] == expected


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("北京", "voxdial enroll"),
        ("???", "unknown word"),
        (" ", "empty"),
        ("room 101", "in words"),
        ("x=K QQ", "'QQ' is not a phone"),
        ("x=SIL", "'SIL' is not a phone"),
        ("x=", "no phones"),
        ("a" * 5000, "limit of 80 letters"),
        ("international " * 4, "limit is 30 phones"),
    ],
)
def test_a_keyword_that_cannot_work_names_the_cause(entry, cause):
    with pytest.raises(VoxdialError, match=cause):
        load_model().plan(Vocabulary(words=[entry]))


@pytest.mark.parametrize(
    ("vocabulary", "expected"),
    [
        (Vocabulary(words=["hey computer", "lights on", "two", "go", "no"], grammar="digits"), []),
        (Vocabulary(words=["up"]), ["'up' is short"]),
        (Vocabulary(words=["printer", "sprinter"]), ["'printer' and 'sprinter' sound too alike"]),
        (Vocabulary(words=["heaven"], grammar="digits"), ["'seven' and 'heaven' sound too alike"]),
        (Vocabulary(words=["snowboy"]), ["not said S N OW B OY"]),
    ],
)
def test_warnings(vocabulary, expected):
    warnings = keyword_warnings(load_model(), vocabulary)
    assert len(warnings) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))
