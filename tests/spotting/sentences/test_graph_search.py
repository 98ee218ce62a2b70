"""Grammar files on speech, with the default model."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import voxdial
from flite_voice import padded, say
from hypothesis import given, settings
from hypothesis import strategies as st
from voxdial.daemon.workers.spotter import spotter_on_workers
from voxdial.daemon.workers.wire import Result
from voxdial.spotting import Phrase, Spotter, Vocabulary, VoxdialError, enroll, load_model
from voxdial.spotting.bundle import Bundle
from voxdial.spotting.grammar.graph import compile_grammar
from voxdial.spotting.grammar.jsgf import Word
from voxdial.spotting.loading import open_search
from voxdial.spotting.stages import NBestGrammar

HOME = Path(__file__).parents[3] / "docs/examples/home.jsgf"


@pytest.fixture(scope="module")
def model():
    return load_model()


@pytest.fixture(scope="module")
def talk():
    return say(
        "turn on the kitchen light",
        "the weather is fine today and we shall go out",
        "banana",
        "set the timer to twenty five minutes",
        "turn on the garden hose",
        "please switch off the living room lights",
    )


def hear(spotter, samples):
    return spotter.process(samples) + spotter.flush()


def texts(found):
    return [each.text for each in found if isinstance(each, Phrase)]


def spotter_for(model, rules, **options):
    return Spotter(model, Vocabulary(grammar=compile_grammar(rules, "g.jsgf"), **options), second_pass=False)


def test_each_word_of_a_sentence_is_reported_and_then_the_phrase(model, talk):
    found = hear(Spotter(model, Vocabulary(grammar=HOME), second_pass=False), talk)
    assert [each.word for each in found[:6]] == [
        *["turn", "on", "the", "kitchen", "light"],
        "turn on the kitchen light",
    ]
    phrases = [each for each in found if isinstance(each, Phrase)]
    assert [(each.rule, each.tags, each.tagged) for each in phrases] == [
        ("switch", ("on", "room"), ("on", "kitchen")),
        ("timer", ("minutes",), ("twenty five",)),
        ("switch", ("off", "room"), ("off", "living room")),
    ]
    words = [each.word for each in found if not isinstance(each, Phrase)]
    assert " ".join(words) == " ".join(texts(found))
    assert (phrases[0].start, phrases[0].end) == (found[0].start, found[4].end)
    assert all(0.5 <= each.score <= 1 for each in phrases)


@pytest.mark.parametrize(
    "said", ["turn on the kitchen", "the kitchen light", "set the table for five people"]
)
def test_a_part_of_a_sentence_gives_nothing(model, said):
    assert hear(Spotter(model, Vocabulary(grammar=HOME), second_pass=False), say(said, pause=2)) == []


def test_a_pause_ends_a_sentence_only_where_it_can_end(model):
    spotter = Spotter(model, Vocabulary(grammar=HOME), second_pass=False)
    assert texts(hear(spotter, say("turn on the", "bedroom light", pause=1.5))) == [
        "turn on the bedroom light"
    ]
    pieces = "turn on the bedroom light", "and the fan"
    assert texts(hear(spotter, say(*pieces, pause=0.3))) == [" ".join(pieces)]
    assert texts(hear(spotter, say(*pieces, pause=1.5))) == [pieces[0]]
    assert texts(hear(spotter, say("turn on the", "bedroom light", pause=6))) == []


def test_a_sentence_is_reported_in_the_silence_after_it_and_at_the_very_end(model):
    spotter, samples = (
        Spotter(model, Vocabulary(grammar=HOME), second_pass=False),
        say("turn on the bedroom light", pause=2),
    )
    assert len(texts(spotter.process(samples))) == 1 and spotter.flush() == []
    assert len(texts(hear(spotter, samples[: np.flatnonzero(np.abs(samples) > 0.02)[-1]]))) == 1


@pytest.mark.parametrize(("voice", "noise"), [("rms", 0), ("slt", 0.05), ("awb", 0.05)])
def test_a_sentence_ends_though_a_longer_name_begins_with_it(model, voice, noise):
    """The longer name is so much the likelier that the frames stop before its pause has cost it the lead.

    In noise they stop sooner, since the gate does not hear the end of the last word.
    """
    samples = say("call sally", voice=voice, pause=3)
    samples += np.random.default_rng(1).normal(0, noise, len(samples))
    names = {"part": [Word("sally", kind="name")], "whole": [Word("sally smith", kind="name")]}
    grammar = compile_grammar("public <a> = call (/1/ <part> | /99/ <whole>);", "g", names)
    spotter = Spotter(model, Vocabulary(n_best=NBestGrammar(grammar, 0.8)), second_pass=False)
    (said,) = [each for each in spotter._decoder.process(samples).sentences if each.is_final]
    assert [word.word for word in said.hypotheses[0].words] == ["call", "sally"]


def test_a_name_is_also_listened_for_without_its_rs_and_another_word_is_not(model):
    hmms = model._hmms
    british = hmms.variants("carter=K AA T AH", is_name=True)
    assert hmms.variants("carter", is_name=True)[1:] == british
    assert len(hmms.variants("carter")) == 1


def test_a_false_start_does_not_hide_the_sentence(model):
    found = hear(
        Spotter(model, Vocabulary(grammar=HOME), second_pass=False),
        say("set the timer", "turn off the kitchen lights"),
    )
    assert texts(found) == ["turn off the kitchen lights"]


def test_any_block_size_and_any_number_of_workers_give_the_same(model, talk):
    vocabulary = Vocabulary(grammar=HOME, words=["banana", "kitchen"])
    spotter = Spotter(model, vocabulary, second_pass=False)
    whole = hear(spotter, talk)
    assert "banana" in [each.word for each in whole] and len(texts(whole)) == 3
    for size in (97, 1000, 7777):
        pieces = [spotter.process(talk[at : at + size]) for at in range(0, len(talk), size)]
        assert [each for piece in pieces for each in piece] + spotter.flush() == whole
    with spotter_on_workers(model, vocabulary, 2, second_pass=False) as shared:
        assert hear(shared, talk) == whole


def test_weights_decide_between_words_that_sound_the_same(model):
    for rules, heard in (("/1/ flour | /5/ flower", "flower"), ("/5/ flour | /1/ flower", "flour")):
        assert texts(
            hear(spotter_for(model, f"public <a> = bring the ({rules});"), say("bring the flower"))
        ) == [f"bring the {heard}"]


@pytest.mark.parametrize("voice", ["rms", "slt"])
def test_a_typed_word_is_not_lost_to_the_built_in_one_that_it_is_like(model, voice):
    said = ["star", "stop", "star six seven", "six stop"]
    spotter = spotter_for(model, "public <a> = (star | stop | six | seven)+;")
    assert texts(hear(spotter, say(*said, voice=voice, pause=1.5))) == said


def test_a_sensitivity_of_nothing_hears_nothing(model, talk):
    assert hear(Spotter(model, Vocabulary(grammar=HOME, sensitivity=0), second_pass=False), talk) == []


def test_an_endless_sentence_comes_in_pieces_and_loses_no_word(model):
    found = hear(
        spotter_for(model, "public <a> = (banana | window)+;"), say(*["banana window"] * 60, pause=0)
    )
    assert " ".join(texts(found)).split() == ["banana", "window"] * 60 and len(texts(found)) == 2


def test_enrolled_words_and_fixed_phones_can_be_in_a_sentence(model):
    own = enroll(model, "香蕉", [padded("banana", "rms")] * 2)
    spotter = spotter_for(own, 'public <a> = bring me a (香蕉 | "pear=T AH M EY T OW");')
    assert texts(hear(spotter, say("bring me a banana", "bring me a tomato", "bring me a newspaper"))) == [
        "bring me a 香蕉",
        "bring me a pear",
    ]


def test_a_token_with_a_numeral_may_be_an_enrolled_word(model):
    own = enroll(model, "room 101", [padded("banana", "rms")] * 2)
    spotter = spotter_for(own, 'public <a> = go to ("room 101" | "room 12");')
    assert texts(hear(spotter, say("go to banana", "go to room twelve"))) == [
        "go to room 101",
        "go to room twelve",
    ]
    assert "room 101" in spotter.words and "room 12" not in spotter.words


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <a> = room\nb25;", "g.jsgf: line 2: cannot tell how the number"),
        ("public <a> =\n\n香蕉;", "g.jsgf: line 3: unknown word"),
        ('public <a> = "=unknown";', "line 1: a word is empty"),
        ("\npublic <a> = " + "[yes] " * 2000 + ";", "line 2: too many optional parts"),
    ],
    ids=lambda value: value[:30],
)
def test_what_the_model_cannot_search_is_refused_with_its_line(model, rules, message):
    with pytest.raises(VoxdialError, match=message):
        spotter_for(model, rules)


def test_a_model_that_cannot_spell_says_so():
    with pytest.raises(VoxdialError, match="needs the default model"):
        Spotter(load_model("classic"), Vocabulary(grammar=HOME), second_pass=False)


def test_spot_prints_phrases_in_each_format(talk, tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", talk[:24000], 8000)
    *words, phrase = voxdial("spot", "--json", "--grammar", HOME, path).events
    assert [(each["type"], each["word"]) for each in words] == [
        ("keyword", w) for w in phrase["text"].split()
    ]
    assert (phrase["type"], phrase["rule"], phrase["tags"]) == ("phrase", "switch", ["on", "room"])
    (settings := tmp_path / "settings.toml").write_text('spotting.grammar = "Home.JSGF"')
    (tmp_path / "Home.JSGF").write_bytes(HOME.read_bytes())
    assert voxdial("spot", "--config", settings, path).out.endswith("<switch> turn on the kitchen light\n")
    assert "cannot read gone.jsgf" in voxdial("spot", "--grammar", "gone.jsgf", path).refusal()


@pytest.fixture(scope="module")
def share_and_blocks(model, talk):
    plan = model.plan(Vocabulary(grammar=HOME))
    return plan.share([0]), model.front_end().process(talk[:24000]), plan.vocabulary.grammars


@settings(max_examples=150)
@given(st.integers(0, 15), st.integers(0, 1 << 30), st.sampled_from([-5, -1, 0, 3, 40, 500, 1 << 30]))
def test_a_damaged_share_is_refused_or_harmless(share_and_blocks, array, place, value):
    share, blocks, grammars = share_and_blocks
    name = sorted(share.arrays)[array]
    damaged = share.arrays[name].copy()
    damaged.flat[place % damaged.size] = np.array(value).astype(damaged.dtype)
    try:
        search = open_search(Bundle(share.kind, share.meta, share.arrays | {name: damaged}))
    except VoxdialError:
        return
    for block in blocks:
        search.process(block)
        Result(0, reports=search.reports).checked_reports(grammars, block.first + len(block.rows))


def test_a_share_of_an_unknown_version_is_refused(share_and_blocks):
    share = share_and_blocks[0]
    with pytest.raises(VoxdialError, match="needs a worker of the master's own release"):
        open_search(Bundle("sentences-3", share.meta, share.arrays))
