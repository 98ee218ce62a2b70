import pytest
from voxdial.spotting.entries import parse_entry


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        (" Lights  ON ", ("lights on", None)),
        ("Oma = OW M AH", ("oma", " OW M AH")),
        ("x=", ("x", "")),
        ("a=b=c", ("a", "b=c")),
        ("=K", ("", "K")),
    ],
)
def test_an_entry_is_a_word_and_perhaps_phones(entry, expected):
    assert parse_entry(entry) == expected
