import numpy as np
import pytest
from voxdial.spotting.grammar.graph import compile_grammar
from voxdial.spotting.learned.units import PHONE_INDEX, PHONES
from voxdial.spotting.second_pass.alignment import align
from voxdial.spotting.second_pass.network import Encoded
from voxdial.spotting.second_pass.search import GrammarSearch
from voxdial.spotting.second_pass.terms import term_of
from voxdial.spotting.second_pass.window import Span, Window

GRAMMAR = compile_grammar(
    """#JSGF V1.0; grammar home;
    public <light> = [please] (bedroom | bathroom | kitchen) light (on | off);
    public <number> = (nine | one | two)+;""",
    "home",
)


def search():
    return GrammarSearch(GRAMMAR, [term_of(word.entry) for word in GRAMMAR.words])


def spikes(phones):
    frames = [0, *(each for phone in phones.split() for each in (PHONE_INDEX[phone], 0, 0))]
    scores = np.full((len(frames), len(PHONES)), -7.0)
    scores[np.arange(len(frames)), frames] = 0
    return scores


def texts(sentences):
    return [" ".join(term.name for term in each.terms) for each in sentences]


def test_a_sentence_is_found_amid_other_speech_and_in_spite_of_a_wrong_phone():
    found = search().best(spikes("S OW B AE F R UW M L AY T AO F SH UW"), ["light", "number"], 3)
    assert texts(found)[0] == "bathroom light off"
    assert (found[0].first, found[0].end) == (7, 38)


def test_a_phone_that_ends_one_word_and_starts_the_next_is_said_twice():
    assert texts(search().best(spikes("N AY N N AY N W AH N"), ["number"], 1)) == ["nine nine one"]


def test_a_rule_that_is_switched_off_gives_nothing():
    assert not any(
        "light" in text for text in texts(search().best(spikes("K IH CH AH N L AY T AA N"), ["number"], 5))
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_best_sentence_is_the_one_that_aligns_best(seed):
    random = np.random.default_rng(seed)
    sentences = [
        [room, "light", state] for room in ("bedroom", "bathroom", "kitchen") for state in ("on", "off")
    ]
    ways = [[term_of(word).pronunciations for word in each] for each in sentences]
    said = ways[random.integers(len(ways))]
    scores = spikes(" ".join(PHONES[phone] for word in said for phone in word[0])) / 2
    scores += random.normal(0, 0.7, scores.shape)
    totals = [sum(fit.score for fit in fits) for fits in align(scores, ways, is_ctc=True)]
    assert texts(search().best(scores, ["light"], 1)) == [" ".join(sentences[np.argmax(totals)])]


def test_with_no_rule_switched_on_nothing_is_found():
    assert search().best(spikes("N AY N W AH N"), [], 1) == []


def test_a_transcript_gives_its_sentence_with_the_hesitations_in_their_places():
    said = ["nine", "er", "um", "one", "um", "two"]
    window = Window.__new__(Window)
    window._context_s, window._encoded = 0.0, Encoded(spikes(""), spikes(""), {})
    window.transcripts = [[Span(term_of(word), at, at + 1, is_wanted=False) for at, word in enumerate(said)]]
    found = [window.completed(each, lambda free: True) for each in window.sentences(search(), ["number"])]
    expected = [(word, word not in ("er", "um")) for word in said]
    assert expected in [[(span.term.name, span.is_wanted) for span in each] for each in found]
