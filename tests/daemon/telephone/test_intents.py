"""Everyday wording, second thoughts, questions, and what is not understood."""

from dataclasses import replace
from itertools import product

import pytest
from talk import Talk
from voxdial.daemon.telephone import state as s
from voxdial.daemon.telephone.book.common_names import FAMILY, GIVEN
from voxdial.daemon.telephone.book.contact import Contact, Phone
from voxdial.daemon.telephone.handlers import table
from voxdial.daemon.telephone.intents import INTENTS
from voxdial.daemon.telephone.state import Phase
from voxdial.spotting.stages import UNKNOWN, Detection, Hypothesis

BOOK = [
    Contact("Rita Shah", "2025550101", others=(Phone("2025550111", "mobile"), Phone("2025550121", "work"))),
    Contact("Owen Price", "2025550102"),
    Contact("Dr Lam", "2025550103"),
    Contact("Mum", "2025550104"),
    Contact("Anna Maria Rossi", "2025550105"),
    Contact("Carl Webb Jr.", "2025550106"),
    Contact("The Bakery", "2025550107"),
    Contact("BT Repairs", "2025550108"),
    Contact("Owen Ford", "2025550109"),
]
RITA, IN_A_CALL = "2025550101", ("call rita", "yes")


@pytest.fixture(scope="module")
def talks():
    return {
        confirm: Talk(contacts=BOOK, rules={"region": "US"}, dialler={"confirm": confirm})
        for confirm in (True, False)
    }


@pytest.fixture(scope="module")
def large_book():
    names = product(GIVEN[:25], FAMILY[:20])
    others = [Contact(f"{first} {last}", f"202556{at:04}") for at, (first, last) in enumerate(names)]
    return Talk(contacts=[*BOOK, *(each for each in others if "rita" not in each.name)])


@pytest.fixture
def hear(talks):
    def awake_and(*texts, confirm=True):
        return talks[confirm].restart().say("wake").hear(*texts)

    return awake_and


@pytest.fixture
def in_call(hear):
    return lambda *texts: hear(*IN_A_CALL).say("<connected> wake").hear(*texts)


@pytest.mark.parametrize(
    ("order", "ending"),
    [
        ("give rita a bell", "01"),
        ("could you please phone rita shah for me", "01"),
        ("i'd like to speak with rita", "01"),
        ("kindly make a call to rita", "01"),
        ("get me rita on the line thanks", "01"),
        ("ring um rita up", "01"),
        ("call rita 's mobile", "11"),
        ("give rita a call at the office", "21"),
        ("ring the doctor", "03"),
        ("call my mom", "04"),
        ("call anna maria", "05"),
        ("call carl junior", "06"),
        ("call carl webb", "06"),
        ("call bakery", "07"),
        ("call b t repairs", "08"),
    ],
)
def test_a_contact_is_called_in_everyday_words(hear, order, ending):
    assert hear(order, "yes").line == f"20255501{ending}"


@pytest.mark.parametrize(
    "order",
    [
        "call rita wife",
        "call rita shah senior partner",
        "call the help desk",
        "call emergency plumber",
        "ring the emergency vet",
        "call the emergency plumber",
        "give zebedee a ring",
    ],
)
def test_a_name_with_more_to_it_is_somebody_else(hear, order):
    talk = hear(order)
    assert talk.text == "That name is not in the phone book."
    assert talk.hear("yes").line == ""


@pytest.mark.parametrize(
    "plea",
    ["call an ambulance dearest", "oh heavens help me", "help no stop", "call help he has collapsed there"],
)
def test_a_plea_counts_whatever_else_is_said(hear, plea):
    assert hear(plea, "yes").line == "911"


@pytest.mark.parametrize(
    "reply",
    [
        "that's right",
        "okay",
        "yeah go ahead",
        "yes please",
        "yes call her",
        "sure thanks",
        "oh yes",
        "yes dial",
    ],
)
def test_an_everyday_yes_dials(hear, reply):
    assert hear("call rita", reply).line == RITA


@pytest.mark.parametrize(
    "reply",
    [
        "yes he said so",
        "she said yes",
        "that's right about here",
        "no that was yesterday",
        "yes no wait",
        "yes never mind",
        "yes hold on",
        "go ahead try",
        "okay i need",
        "that's not right",
        "don't call her",
        "don't call rita",
        "of course not",
    ],
)
def test_nothing_else_does(hear, reply):
    assert hear("call rita", reply).say("+30").line == ""


def test_a_yes_must_stand_apart_from_other_talk_but_not_from_a_bystanders():
    assert Talk().say("wake 555,dial ? yes").line == ""
    assert Talk().say("wake 555,dial ? +3 yes").line == "555"
    assert Talk().say("wake 555,dial ??,yes,??").line == "555"
    assert Talk().say("wake 555,dial").hear("yes", is_faint=True).line == ""


def test_a_template_that_fits_badly_was_not_said():
    assert Talk().say("wake 555,dial that's!,right!").line == ""
    assert Talk().say("wake 555,dial go,ahead").line == "555"
    assert Talk().say("wake 555,dial sure").line == ""


def test_a_slow_speaker_may_pause_before_the_name(hear):
    assert hear("i want to talk to", "rita", "yes").line == RITA
    assert hear("give", "rita a ring", "yes").line == RITA


@pytest.mark.parametrize(
    ("texts", "number"),
    [
        (["call owen price i mean rita"], RITA),
        (["call owen price no rita"], RITA),
        (["call owen price sorry call rita"], RITA),
        (["call owen price i mean", "rita"], RITA),
        (["dial 2025550142 sorry 47"], "2025550147"),
        (["dial 2025550142 sorry 7"], "2025550147"),
        (["dial 2025550142 sorry 35"], "2025550135"),
        (["dial 202559 sorry 5550147"], "2025550147"),
        (["dial 2025550142 sorry", "0147"], "2025550147"),
        (["2025590147", "2025550147"], "2025550147"),
    ],
)
def test_a_second_thought_wins_and_is_read_back_even_with_confirmation_off(hear, texts, number):
    talk = hear(*texts, confirm=False).say("+5")
    assert (talk.line, talk.state.phase, talk.state.number) == ("", Phase.CONFIRM, number)


@pytest.mark.parametrize(
    "order",
    ["call rita never mind", "call rita no", "2025550147 dial wait", "don't call rita", "i never call rita"],
)
def test_an_order_that_is_taken_back_calls_nobody(hear, order):
    assert hear(order, confirm=False).say("+30").line == ""


@pytest.mark.parametrize(
    ("reply", "number"),
    [
        (["no owen price"], "2025550102"),
        (["no", "owen price"], "2025550102"),
        (["no at work"], "2025550121"),
        (["no call mum"], "2025550104"),
    ],
)
def test_a_no_can_bring_another_name(hear, reply, number):
    assert hear("call rita", *reply, "yes").line == number


@pytest.mark.parametrize(
    ("reply", "number"),
    [
        (["no", "2025550147"], "2025550147"),
        (["no that's wrong", "202", "555", "0147"], "2025550147"),
        (["no it's 3125550100"], "3125550100"),
        (["no", "5550147"], "2025550147"),
        (["no", "911"], "911"),
        (["2025550147"], "2025550147"),
        (["sorry 8"], "2025590148"),
    ],
)
def test_a_number_that_is_said_again_replaces_the_first(hear, reply, number):
    assert hear("2025590147 dial", *reply).say("+5").hear("yes").line == number


def test_the_dialling_is_stopped_by_a_no_only_straight_after_the_yes(hear):
    assert hear(*IN_A_CALL, "no wait").line == f"{RITA} hung_up"
    assert hear(*IN_A_CALL).say("+4").hear("no").line == RITA
    assert hear(*IN_A_CALL).say("+4").hear("never mind").line == f"{RITA} hung_up"
    assert hear(*IN_A_CALL, "don't hang up").line == RITA


def test_plus_and_hash_are_keys(hear):
    assert hear("plus 442079460123 dial", "yes").line == "011442079460123"
    assert hear("star 21 hash dial", "yes").line == "*21#"
    assert hear("202 plus 5550147 dial", "yes").line == "2025550147"


def test_a_place_in_a_list_can_be_an_ordinal(hear):
    assert hear("call owen", "the second one", "yes").line == "2025550109"


@pytest.mark.parametrize(
    ("texts", "done"),
    [
        (["press 1"], " keys:1"),
        (["press the star key"], " keys:*"),
        (["press", "4"], " keys:4"),
        (["press 1 sorry 2"], " keys:2"),
        (["471", "926 hash"], " keys:471926#"),
        (["471 never mind"], ""),
        (["don't press 1"], ""),
        (["he said 1"], ""),
        (["471", "mumble"], ""),
        (["end the call"], " hung_up"),
        (["okay goodbye"], " hung_up"),
        (["don't hang up"], ""),
        (["he might hang up"], ""),
    ],
)
def test_commands_in_a_call(in_call, texts, done):
    talk = in_call(*texts).say("+20")
    assert talk.line == RITA + done
    assert talk.state.phase is (Phase.ASLEEP if "hung_up" in done else Phase.CALL)


@pytest.mark.parametrize(
    ("text", "done"),
    [
        ("pick up", "answer"),
        ("answer the phone", "answer"),
        ("don't answer", "hung_up"),
        ("let it ring", "hung_up"),
        ("pick up milk", ""),
        ("he will answer", ""),
    ],
)
def test_a_call_that_rings(hear, text, done):
    assert hear().say("<ring>").hear(text).line == done


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ("what's rita 's number", "Rita Shah. 202 555 0101."),
        ("what is the number of rita at work", "Rita Shah. 202 555 0121."),
        ("what is owen 's number", "Owen Price. 202 555 0102. Owen Ford. 202 555 0109."),
        ("what is the number for zebedee", "That name is not in the phone book."),
        ("who's in my contacts", "Your phone book has. Rita Shah. Owen Price."),
        ("what time is it", "It is "),
        ("what can i say", "Say call and a name, or dial and a number."),
    ],
)
def test_a_question_is_answered_and_the_answer_can_be_repeated(hear, question, answer):
    talk = hear(question)
    assert talk.text.startswith(answer)
    talk.effects = []
    assert talk.say("+30").line == ""
    again = hear(question, "say that again")
    assert again.text.startswith(answer) and sum(isinstance(e, s.Announce) for e in again.effects) == 3


def test_a_number_that_was_told_can_be_called(hear):
    assert hear("what's rita 's number", "call her", "yes").line == RITA
    assert hear("what's rita 's number", "5550147 dial", "yes").line == "5550147"


def test_an_okay_to_an_answer_agrees_to_no_call(hear):
    assert hear("call rita", "what time is it", "okay").say("+30").line == ""
    assert hear("call rita", "pardon", "okay").line == RITA


def test_the_end_of_a_call_can_be_repeated(hear):
    assert hear(*IN_A_CALL).say("<busy> +5 wake").hear("what did you say").text == "The line is busy."


def saved(talk):
    return [(each.name.text, each.number) for each in talk.effects if isinstance(each, s.Save)]


@pytest.mark.parametrize(
    "texts",
    [
        ["3125550100", "save that as edith"],
        ["3125550100 save it as edith"],
        ["3125550100 dial", "save this number", "edith"],
        ["3125550100", "save that as rita", "edith"],
    ],
)
def test_a_number_is_saved_only_after_a_read_back(hear, texts):
    talk = hear(*texts, confirm=False) if "dial" not in texts[0] else hear(*texts)
    assert (talk.text, saved(talk)) == ("Save this number as Edith. 312 555 0100. Is that right?", [])
    assert (saved(talk.hear("yes")), talk.line) == ([("edith", "3125550100")], "")


def test_what_is_saved_is_the_last_number_and_never_replaces_a_contact(hear):
    assert hear("save that as edith").text == "There is no number."
    called = hear("3125550100 dial", "yes", "stop").say("wake")
    assert saved(called.hear("save that as edith", "yes")) == [("edith", "3125550100")]
    assert saved(hear("3125550100", "save that", "rita", "yes")) == []
    assert saved(hear("3125550100", "save that as edith", "no", "yes")) == []


@pytest.mark.parametrize(
    ("texts", "hint"),
    [
        ([], "Say a number, or say call and a name."),
        (["202"], "Say the rest of the number, and then dial."),
        (["memory"], "Say one digit, from zero to nine."),
        (["call owen"], "Say the whole name, or its number in the list."),
        (["call rita"], "Please say yes, or no."),
    ],
)
def test_what_is_not_understood_is_said_aloud_and_changes_nothing(hear, texts, hint):
    before = hear(*texts).state
    talk = hear(*texts, "there was 1 left over")
    assert talk.text == f"Sorry, I did not understand. {hint}"
    assert (talk.state.phase, talk.state.number) == (before.phase, before.number)


def test_other_talk_cannot_hold_a_question_open(hear):
    talk = hear("call rita", *["the weather stays fair"] * 12)
    assert talk.state.phase is Phase.ASLEEP
    assert talk.effects.count(s.Announce("not_understood")) == 3


def test_talk_that_is_not_addressed_to_the_telephone_gets_no_hint():
    assert Talk().say("wake ??").effects[-1] == s.Announce("awake")
    assert not any(isinstance(e, s.Announce) for e in Talk(dialler={"wake_word": "none"}).say("? ?").effects)


def test_each_intent_is_reported_with_its_slots(hear):
    told = [each for each in hear("ring rita at work", "gibberish").effects if isinstance(each, s.Understood)]
    assert [(each.intent.name, each.intent.place, each.is_taken) for each in told] == [
        ("wake", "", True),
        ("call_name", "work", True),
        ("not_understood", "", False),
    ]


def test_the_table_refuses_a_pair_that_is_missing_or_given_twice():
    rows = {INTENTS: {tuple(Phase): table.ignored}}
    assert len(table._table(rows)) == len(INTENTS) * len(Phase)
    with pytest.raises(ValueError, match="wake needs one handler in the phase asleep"):
        table._table({INTENTS: {tuple(Phase)[1:]: table.ignored}})
    with pytest.raises(ValueError, match="time needs one handler in the phase call"):
        table._table(rows | {"time": {Phase.CALL: table.ignored}})


def rescored(talk, best, free, alternative=None, margin=1.0):
    """Say a sentence as the second pass gives it. Each `?` stands for the next of the `free` texts."""

    def timed(text):
        starts = (talk.now + 1 + at / 2 for at in range(9))
        names = (word.replace("_", " ") for word in text.split())
        return [Detection(word, at, at + 0.5, 1.0) for word, at in zip(names, starts, strict=False)]

    words = tuple(replace(each, word=UNKNOWN) if each.word == "?" else each for each in timed(best))
    free_words = tuple(
        Detection(word, gap.start + at / 4, gap.start + (at + 1) / 4, 1.0)
        for gap, text in zip((each for each in words if each.word == UNKNOWN), free, strict=True)
        for at, word in enumerate(text.split())
    )
    others = (Hypothesis(tuple(timed(alternative)), -margin),) if alternative else ()
    talk.step(s.Sentence(words, others, confidence=0.99, free_words=free_words))
    return talk


@pytest.mark.parametrize(
    ("free", "margin", "name"), [("reeta", 3, "Rita Shah"), ("reeta", 4, ""), ("rita's", 1, "")]
)
def test_a_contact_is_read_back_if_an_unknown_name_only_just_beats_it(hear, free, margin, name):
    talk = rescored(hear(confirm=False), "call ?", [free], "call rita", margin)
    assert (talk.state.name, talk.line) == (name, "")


@pytest.mark.parametrize(("free", "name"), [("reeta", "Rita Shah"), ("rita's not", "")])
def test_a_weak_name_after_no_is_read_back_too(hear, free, name):
    talk = rescored(hear("call the bakery"), "no ?", [free], "no rita", 1)
    assert (talk.state.name, talk.line) == (name, "")


@pytest.mark.parametrize(
    ("said", "margin", "name"),
    [("rita", 1, "Rita Shah"), ("rita", 2, ""), ("rita_shah", 3, "Rita Shah"), ("rita_shah", 4, "")],
)
def test_in_a_large_book_only_a_whole_name_may_lose_by_as_much(large_book, said, margin, name):
    talk = rescored(large_book.restart().say("wake"), "call ?", ["reeta"], f"call {said}", margin)
    assert talk.state.name == name


@pytest.mark.parametrize(
    ("before", "best", "whole", "margin", "is_read_back"),
    [
        ("okay telephone", "five five five one ?", "five five five one dial", 0, True),
        ("5551", "?", "dial", 0, True),
        ("5551", "?", "dial", 1, False),
        ("okay telephone", "five five five ? ?", "five five five one dial", 0, False),
        ("okay telephone", "?", "dial", 0, False),
    ],
)
def test_a_weak_dial_after_a_number_brings_its_read_back(before, best, whole, margin, is_read_back):
    talk = Talk(dialler={"confirm": False}).say("<restored> wake").hear(before)
    rescored(talk, best, ["dials"] * best.count("?"), whole, margin)
    assert (talk.state.phase is Phase.CONFIRM, talk.line) == (is_read_back, "")


@pytest.mark.parametrize(
    ("best", "number"),
    [("five five ? one dial", "5521"), ("five five ? one ?", "5521"), ("? five two one dial", "521")],
)
def test_a_weak_key_is_read_back_only_from_within_a_number(best, number):
    talk = Talk(dialler={"confirm": False}).say("<restored> wake")
    rescored(talk, best, ["to"] * best.count("?"), "five five two one dial", 0)
    assert (talk.state.phase, talk.state.number, talk.line) == (Phase.CONFIRM, number, "")


@pytest.mark.parametrize(
    ("said", "name", "is_read_back"),
    [
        ("robert", "Robert King", False),
        ("bob", "Robert King", True),
        ("bobby king", "Robert King", True),
        ("thomas", "Tom Hart", True),
        ("tommy", "Tommy Reed", False),
    ],
)
def test_a_familiar_form_of_a_name_is_always_read_back(said, name, is_read_back):
    names = ["Robert King", "Tom Hart", *["Tommy Reed"] * (said == "tommy")]
    book = [Contact(each, f"555010{at}") for at, each in enumerate(names)]
    talk = Talk(contacts=book, dialler={"confirm": False}).say("<restored> wake").hear(f"call {said}")
    assert (talk.state.name, talk.state.phase is Phase.CONFIRM, not talk.line) == (name, *[is_read_back] * 2)


@pytest.mark.parametrize(("refusal", "is_overheard"), [("?,no,?", True), ("no", False)])
def test_side_talk_that_passed_for_a_no_starts_no_countdown_as_it_goes_on(refusal, is_overheard):
    talk = Talk(dialler={"helper": "5550199"}).say(f"wake 5550123 dial {refusal} +1 ?,help,?")
    assert talk.state.help.is_overheard == is_overheard


def test_the_transcript_tells_a_name_from_a_plea(hear):
    assert rescored(hear(), "? emergency ?", ["call the", "plumber"]).state.notice == "unknown_name"
    assert rescored(hear(), "? emergency ?", ["goodness", "kitchen"]).state.number == "911"


def test_and_is_no_part_of_a_number_by_itself(hear):
    assert hear("call rita", "and okay").line == RITA


@pytest.mark.parametrize(
    ("script", "number"), [("call,the,emergency,number!", ""), ("call,the,emergency,number", "911")]
)
def test_a_doubtful_word_after_emergency_may_name_somebody(hear, script, number):
    assert hear().say(script).state.number == number


@pytest.mark.parametrize(("script", "is_called"), [("? +1 yes", False), ("? +3 yes", True)])
def test_a_yes_soon_after_other_talk_brings_the_question_again(hear, script, is_called):
    talk = hear("call rita").say(script)
    assert (talk.line, talk.state.phase is Phase.CONFIRM) == (RITA * is_called, not is_called)


@pytest.mark.parametrize(
    ("score", "confidence", "is_called"), [(0.6, 0.9, False), (0.8, 0.6, False), (0.8, 0.8, True)]
)
def test_an_unclear_yes_brings_the_question_again(hear, score, confidence, is_called):
    talk = hear("call rita")
    talk.step(s.Sentence((Detection("yes", talk.now + 3, talk.now + 3.4, score),), confidence=confidence))
    assert (talk.line, talk.text.endswith("Is that right?")) == (RITA * is_called, not is_called)


@pytest.mark.parametrize(
    ("before", "margin", "number"), [("55", 1, "552"), ("55", 2, "55"), ("okay telephone", 1, "")]
)
def test_a_scrap_that_is_nearly_the_next_digit_is_that_digit(hear, before, margin, number):
    talk = hear(before)
    scrap, two = (Detection(word, talk.now + 1, talk.now + 1.4, 0.8) for word in ("be", "two"))
    talk.step(s.Sentence((scrap,), (Hypothesis((two,), -margin),), confidence=0.5))
    assert (talk.state.number, talk.state.doubted) == (number, number == "552")


@pytest.mark.parametrize(
    ("before", "seconds", "number"), [("55", 0.2, "552"), ("55", 0.6, "55"), ("5", 0.2, "5")]
)
def test_a_breath_does_not_cost_a_slow_speaker_a_digit(hear, before, seconds, number):
    talk = hear(before)
    at = talk.now + 1
    talk.step(
        s.Sentence((Detection("two", at, at + 0.4, 1), Detection(UNKNOWN, at + 0.4, at + 0.4 + seconds, 1)))
    )
    assert talk.state.number == number
