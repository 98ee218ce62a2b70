import hashlib
import zipfile
from pathlib import Path

import pytest
from voxdial.spotting.learned.lexicon import DICTIONARY, PAGES, entries, look_up, without_rs

# LC_ALL=C sort cmudict.dict | sha256sum
SORTED_SHA256 = "b5d066684afe19c49d9bb7d6ad174ed1741637f8cfd1e4b595a1970bc410f7f9"


@pytest.fixture(scope="module")
def archive():
    with zipfile.ZipFile(DICTIONARY) as opened:
        yield opened


def test_it_holds_the_lines_of_cmu_unchanged(archive):
    pages = [archive.read(name) for name in archive.namelist() if name.startswith(PAGES)]
    lines = sorted(b"".join(pages).splitlines(keepends=True))
    assert hashlib.sha256(b"".join(lines)).hexdigest() == SORTED_SHA256


def test_the_notices_repeat_its_licence(archive):
    notices = (Path(__file__).parents[3] / "NOTICES.md").read_text()
    assert "Carnegie Mellon" in (licence := archive.read("LICENSE").decode()) and licence.strip() in notices


def test_the_index_finds_the_words_at_both_ends_of_every_page(archive):
    known = dict(entries())
    words, firsts = list(known), {name.removeprefix(PAGES) for name in archive.namelist()}
    assert len(words) == 126_052 and words == sorted(words)
    borders = [place for place, word in enumerate(words) if word in firsts]
    assert len(borders) == len(firsts - {"LICENSE"})
    for word in (words[place + step] for place in borders for step in (-1, 0, 1)):
        assert look_up(word) == known[word] != []


@pytest.mark.parametrize("word", ["", "!", "tomat", "tomato ", "tomato(2)", "LICENSE", "zzzzzz", "北京"])
def test_what_is_no_word_has_no_entry(word):
    assert look_up(word) == []


def test_comments_are_dropped_and_stress_makes_no_variant():
    assert look_up("aalborg") == [tuple(way.split()) for way in ("AO L B AO R G", "AA L B AO R G")]
    assert look_up("the") == [("DH", "AH"), ("DH", "IY")]


@pytest.mark.parametrize(
    ("name", "british"),
    [
        ("arthur", "AA TH AH"),
        ("claire", "K L EH AH"),
        ("shirley", "SH ER L IY"),
        ("mary", "M EH R IY"),
        ("rose", "R OW Z"),
    ],
)
def test_in_england_an_r_sounds_only_before_a_vowel(name, british):
    assert without_rs(look_up(name)[0]) == tuple(british.split())
