"""What must hold for any sequence of inputs."""

from functools import cache

from hypothesis import given, settings
from hypothesis import strategies as st
from talk import CONTACTS, EVENTS, Talk
from telephony import WordList
from voxdial.daemon.telephone import emergency
from voxdial.daemon.telephone import state as s
from voxdial.daemon.telephone.book.contact import Contact
from voxdial.daemon.telephone.state import ON_LINE, Phase

BOOK = [*CONTACTS, Contact("Ann Lee", "0301"), Contact("Ann Day", "0302")]
# Phrases as well as single tokens, or a random walk would seldom get as far as a call.
TOKENS = [
    *EVENTS,
    *("wake 1", "wake 900", "wake call", "go yes", "5 go", "yes <connected>", "wake 2 go yes", "memory 1"),
    *("1 memory 1 2 memory 1", "1", "9", "911", "1" * 18, "go", "dial", "yes", "no", "delete", "stop"),
    *("~stop", "~go", "cancel", "hang_up", "wake", "star", "pound", "memory", "call", "alice", "bob"),
    *("psychic", "answer", "banana", "call,alice", "call,ann", "lee", "at_work", "help", "redial", "?"),
    *(
        "dial,5550199",
        "call,5",
        "double",
        "twenty",
        "hundred",
        "and",
        "1!,2",
        "12/1/13",
        "call,?",
        "5,dial,6",
    ),
    *("[1]", "[#]", "[*]", "+3", "+5", "+25", "+8000"),
]
SCRIPTS = st.lists(st.sampled_from(TOKENS), min_size=10, max_size=60).map(" ".join)
NUMBERS = st.text("0123456789", min_size=3, max_size=12).filter(lambda number: number[0] != "9")


@cache
def _talk(wakes, confirms, live, sentences):
    dialler = {"confirm": confirms} | ({} if wakes else {"wake_word": "none"})
    rules = {"blocked_prefixes": ["9"], "longest_number": 24, "emergency_numbers": ["911"]}
    return Talk(WordList(hears_sentences=sentences), live, BOOK, dialler=dialler, rules=rules)


def new_talk(wakes=True, confirms=True, live=True, sentences=True):
    return _talk(wakes, confirms, live, sentences).restart()


@settings(max_examples=400)
@given(SCRIPTS, st.booleans(), st.booleans(), st.booleans(), st.booleans())
def test_no_sequence_of_events_makes_a_wrong_or_unasked_call(script, wakes, confirms, live, sentences):
    talk, seized, gap_in_number = new_talk(wakes, confirms, live, sentences), False, False
    for event in talk.events(script + " <lift> <replace>"):
        # As in the telephone, what a silence does comes first.
        for step in [s.Tick(event.start), event] if isinstance(event, s.Sentence) else [event]:
            before, shown_before = talk.state, talk.screen
            words = [word.word for word in step.words] if isinstance(step, s.Sentence) else []
            is_yes = step == s.Key("#", step.at, True) or words == ["yes"]
            gap_in_number |= isinstance(step, s.Gap) and bool(before.number) and not before.recalled
            for effect in talk.step(step):
                if isinstance(effect, s.Dial):
                    assert not seized and before.phase is not Phase.ASLEEP
                    assert effect.number == "911" or not effect.number.startswith("9")
                    assert 0 < len(effect.number) <= 24
                    is_early_redial = (
                        before.asked and not before.number and effect.number == before.last_number
                    )
                    if confirms or (gap_in_number and effect.number.startswith(before.number)):
                        assert is_yes and (before.phase is Phase.CONFIRM or is_early_redial)
                    if is_yes and not is_early_redial:
                        assert before.slot is None and before.number == effect.number
                        assert "".join(shown_before).endswith(effect.number)
                    seized = True
                elif isinstance(effect, s.Answer):
                    assert before.phase is Phase.INCOMING
                    seized = True
                elif isinstance(effect, s.SendKeys):
                    assert seized
                elif isinstance(effect, s.Release):
                    seized = False
            gap_in_number &= bool(talk.state.number) and talk.state.phase not in ON_LINE
            assert seized == (talk.state.phase in ON_LINE)
            assert all(len(row) <= 16 for row in talk.screen)
    assert not seized


@settings(max_examples=400)
@given(
    SCRIPTS,
    NUMBERS,
    st.sampled_from(
        ["wake,{},dial", "wake {} dial", "wake dial,{} +5", "wake,call {} +5", "wake dial {} dial"]
    ),
    st.booleans(),
    st.booleans(),
)
def test_whatever_came_before_the_wake_phrase_a_number_and_yes_dial_it(
    script, number, order, confirms, sentences
):
    talk = new_talk(confirms=confirms, sentences=sentences).say(f"{script} <tick>")
    if talk.state.phase in (*ON_LINE, Phase.INCOMING):
        talk.say("<busy>")
    talk.say("+0.1")  # A redial that had been ordered may go ahead just now.
    if talk.state.phase in ON_LINE:
        talk.say("<busy>")
    talk.effects = []
    assert talk.say(f"{order.format(number)} yes").line == number


@settings(max_examples=200)
@given(SCRIPTS, st.booleans())
def test_silence_ends_on_hook_except_in_an_emergency(script, wakes):
    talk = new_talk(wakes, confirms=False).say(script + " +7210")
    assert talk.state.phase not in ON_LINE or talk.state.number.endswith(emergency.COMMON)


@given(SCRIPTS)
def test_without_the_wake_word_no_talk_does_anything(script):
    talk = " ".join(token for token in script.split() if token[0] not in "<[+" and token != "wake")
    assert new_talk().say(talk).effects == []
    assert new_talk().say("wake 1 go yes <connected> " + talk).line == "1"


@given(st.lists(st.sampled_from([*"0123456789", "no", "delete", "star"]), max_size=20), st.sampled_from(" ,"))
def test_the_number_dialled_is_the_number_said(tokens, joint):
    expected = ""
    for token in tokens:
        expected = expected[:-1] if token in ("no", "delete") else expected + token.replace("star", "*")
    assert Talk().say(f"wake {joint.join([*tokens, 'dial'])} yes").line == expected
