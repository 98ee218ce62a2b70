"""A plea for help: the question, the countdown, and the round of helpers.

While `State.help` is set, either a deadline is running or the line has yet to report, so silence always
leads on. It is cleared only together with a `HelpStep` that says why.
"""

import math
from dataclasses import replace
from typing import cast

from .. import emergency, rules
from ..call_setup import USERS_ENDINGS, CallSetup, cleared, notice
from ..intents import Intent
from ..state import ON_LINE, Announce, Dial, Effect, Help, HelpStep, Phase, Release, State, Step
from . import entry, on_line, replies

ACCEPT_KEY = "5"
"""One key alone counts, since some machines send a key of their own. The texts name it."""

_COUNT_FROM = 5
_MOST_ASKS = 3
_MESSAGE_S = 16.0
"""Where the message for a helper is said aloud, it begins this often."""
_AFTER_WAKE_S = 6.0


# The question.


def _is_clear(intent: Intent) -> bool:
    return intent.is_whole and not intent.is_aside


def _may_be_side_talk(state: State, intent: Intent) -> bool:
    """Side talk at a read-back may pass for a "no", and then go on."""
    if state.phase in (Phase.CONFIRM, Phase.CHOICE):
        return intent.is_doubtful
    is_refused = state.amendment is not None and state.amendment.cause == "no"
    return is_refused and state.doubted and not intent.is_whole


def _offer(setup: CallSetup, help: Help, plea: str) -> Help | None:
    """Whom a plea offers: for "help" a helper, and for danger the emergency service."""
    service = cast(emergency.Service, "any" if plea in ("help", "emergency") else plea)
    number, helpers = rules.emergency_number(setup.settings, service), setup.lexicon.helpers
    name = ""
    if helpers and (plea == "help" or not number):
        helper = setup.next_helper(help) or helpers[0]
        number, name = helper.number, helper.name
    if not number:
        return None
    is_emergency, number = rules.is_emergency(number, setup.settings), rules.localised(number, setup.settings)
    return Help(number=number, name=name, is_emergency=is_emergency, n_called=help.n_called)


def _question(setup: CallSetup, state: State, help: Help, at: float) -> State:
    if state.phase in ON_LINE:
        if state.phase is not Phase.CALL_HELP:
            help = replace(help, resumes=Phase.DIALING if state.phase is Phase.DIALING else Phase.CALL)
        elif state.help:
            help = replace(help, resumes=state.help.resumes)
        asking = replace(on_line.back_to_call(state), phase=Phase.CALL_HELP)
    else:
        asking = replace(
            setup.rest(state, at),
            phase=Phase.CONFIRM,
            purpose="emergency" if help.is_emergency else "helper",
            number=help.number,
            name=help.name,
            contact=next((each for each in setup.lexicon.helpers if each.name == help.name), None),
            groups=tuple(rules.groups(help.number, setup.settings)),
            recalled=True,
            doubted=True,
            began=at,
        )
    return setup.awaiting(replace(asking, help=help, shown_at=at, is_quiet=False), at)


def _ask(setup: CallSetup, state: State, help: Help, at: float) -> Step:
    step = HelpStep("offered_emergency" if help.is_emergency else "offered", help.number, help.name)
    return _question(setup, state, help, at), [step, Announce("read_back")]


def plea(setup: CallSetup, state: State, intent: Intent) -> Step:
    open_plea, at = state.help, intent.end
    if not (offer := _offer(setup, open_plea or Help(number=""), intent.name)):
        if state.phase in ON_LINE:
            return on_line.back_to_call(state), [HelpStep("unreached"), Announce("no_region")]
        refused = replace(cleared(entry.entered(setup, state, intent)), refused=True, is_quiet=False)
        refused, said = notice(refused, "no_region")
        return refused, [HelpStep("unreached"), *said]
    is_addressed = setup.lexicon.wake_word is not None or state.lifted
    if not (is_addressed or _is_clear(intent)):
        return (state, []) if open_plea else _ask(setup, state, replace(offer, is_overheard=True), at)
    if not open_plea and _may_be_side_talk(state, intent):
        return _ask(setup, state, replace(offer, is_overheard=True), at)
    if open_plea and (intent.name == "help" or offer.number == open_plea.number):
        return hurry(setup, state, intent)
    return _ask(setup, state, offer, at)


def hurry(setup: CallSetup, state: State, intent: Intent) -> Step:
    """A second plea confirms the first. For the emergency number, it has to be as clear as a "yes"."""
    assert state.help
    help, at = state.help, intent.end
    if intent.start < state.shown_at or (help.is_emergency and not _is_clear(intent)):
        return state, []
    is_at_question = state.offers_help or intent.start < help.woken_at + _AFTER_WAKE_S
    if intent.is_contested and state.offers_help:
        return wait(setup, state, intent)[0], [Announce("read_back")]
    if intent.is_contested or not is_at_question:
        return _question(setup, state, replace(help, count=None), at), [Announce("read_back")]
    return _call(setup, state, replace(help, is_overheard=False), at)


def plea_in_call(setup: CallSetup, state: State, intent: Intent) -> Step:
    if rules.is_emergency(state.number, setup.settings):  # Nobody better could be called.
        return (state if state.phase is Phase.DIALING else on_line.back_to_call(state)), []
    is_addressed = state.phase is Phase.CALL_COMMAND or intent.is_whole
    return plea(setup, state, intent) if is_addressed and not intent.is_aside else (state, [])


def plea_while_ringing(setup: CallSetup, state: State, intent: Intent) -> Step | None:
    """No wake phrase is needed while it rings, so the plea has to be all that is said."""
    if not _is_clear(intent):
        return None
    state, effects = plea(setup, replace(setup.rest(state, intent.end), help=None), intent)
    return state, [Release("declined"), *effects]


def plea_while_summoning(setup: CallSetup, state: State, intent: Intent) -> Step:
    """Only danger is news now. A helper's machine may speak of emergencies too, but not in so few words."""
    assert state.help
    offer = _offer(setup, replace(state.help, n_called=state.help.n_called - 1), intent.name)
    if not (offer and offer.is_emergency and _is_clear(intent)) or intent.name == "help":
        return state, []
    offer = replace(offer, interrupts_round=True)
    state, effects = _ask(setup, setup.rest(state, intent.end), offer, intent.end)
    return state, [Release("hung_up"), *effects]


def yes(setup: CallSetup, state: State, intent: Intent) -> Step | None:
    return None if intent.is_aside else hurry(setup, state, replace(intent, is_whole=True))


def refuse(setup: CallSetup, state: State, intent: Intent) -> Step:
    """Somebody in pain says "oh no" and "make it stop", so only "cancel" counts amid other words."""
    help, at = state.help, intent.end
    assert help
    if intent.is_aside or not (intent.is_whole or intent.name == "cancel"):
        return state, []
    if state.phase is Phase.CALL_HELP:
        if intent.name == "hang_up":  # It may be half of a "yes".
            return _ask_off_line(setup, state, help, "hung_up", at)
        return _resumed(state, help)
    if intent.name == "no" and help.is_emergency and help.interrupts_round:
        return _call_helper(setup, state, help, at)  # It refuses only the emergency number.
    if intent.name == "no" and state.offers_help and state.contact and help.count is None:
        state, _ = replies.no(setup, replace(state, help=None), intent)  # Another name may follow.
        return state, [HelpStep("cancelled"), Announce("help_cancelled")]
    return setup.end(state, "hung_up", at)


def _resumed(state: State, help: Help, step: str = "cancelled") -> Step:
    resumed = replace(on_line.back_to_call(state), phase=help.resumes, help=None)
    return resumed, [HelpStep(step), Announce("help_cancelled")]


def _ask_off_line(setup: CallSetup, state: State, help: Help, reason: str, at: float) -> Step:
    asking = _question(setup, setup.rest(state, at), replace(help, count=None), at)
    return asking, [Release(reason), Announce("read_back")]


def wait(setup: CallSetup, state: State, intent: Intent) -> Step:
    assert state.help
    return setup.awaiting(replace(state, help=replace(state.help, count=None)), intent.end), []


def wake(setup: CallSetup, state: State, intent: Intent) -> Step:
    """The plea stays open. Off the line any order can follow, and so can the answer to its question."""
    assert state.help
    woken = replace(state, help=replace(state.help, woken_at=intent.end))
    if state.phase is Phase.CALL_HELP:
        woken = setup.awaiting(woken, intent.end)
    return (woken, [Announce("awake")]) if state.phase in ON_LINE else entry.wake(setup, woken, intent)


# Silence.


def timed_out(setup: CallSetup, state: State, at: float) -> Step:
    """Take one step, however late it is, so that no part of the countdown goes unsaid."""
    help = state.help
    assert help
    if state.phase is Phase.SUMMONING:
        if at < help.until:
            return _say_message(state, help, at)
        return _helper_failed(setup, state, help, "unaccepted" if help.is_answered else "unanswered", at)
    if help.is_overheard:
        return _resumed(state, help) if state.phase is Phase.CALL_HELP else setup.end(state, "hung_up", at)
    if not setup.acts_on_silence(help):
        if help.n_asked < _MOST_ASKS and not help.has_tried_emergency:
            help = replace(help, n_asked=help.n_asked + 1)
            return _question(setup, state, help, at), [Announce("read_back")]
        return _unreached(setup, state, at)
    if not setup.may_dial_unconfirmed(help):
        help = _with_next_helper(setup, help)
    if help.count is None or not state.offers_help:
        counting = _question(setup, state, replace(help, count=_COUNT_FROM), at)
        return counting, [HelpStep("countdown", help.number, help.name), Announce("countdown")]
    if help.count > 1:
        counting = replace(state, help=replace(help, count=help.count - 1))
        return setup.awaiting(counting, at), [Announce("count")]
    return _call(setup, state, help, at)


def _with_next_helper(setup: CallSetup, help: Help) -> Help:
    helper = setup.next_helper(help)
    assert helper
    number = rules.localised(helper.number, setup.settings)
    return replace(help, number=number, name=helper.name, is_emergency=False)


def _unreached(setup: CallSetup, state: State, at: float) -> Step:
    if state.help and state.phase is Phase.CALL_HELP:
        return _resumed(state, state.help, "unreached")
    rest = setup.rest(replace(state, help=None, is_unreached=True), at)
    return rest, [HelpStep("unreached"), Announce("unreached")]


# The calls.


def _call(setup: CallSetup, state: State, help: Help, at: float) -> Step:
    release: list[Effect] = [Release("help")] * (state.phase in ON_LINE)
    if not help.is_emergency:
        state, effects = _call_helper(setup, state, help, at)
        return state, [*release, *effects]
    calling = replace(
        setup.rest(replace(state, help=None), at), number=help.number, name=help.name, recalled=True
    )
    state, effects = setup.dial(calling, at)
    is_open = setup.live and state.phase is Phase.DIALING
    state = replace(state, help=replace(help, count=None, has_tried_emergency=True) if is_open else None)
    return state, [*release, HelpStep("calling_emergency", help.number), *effects]


def _call_helper(setup: CallSetup, state: State, help: Help, at: float) -> Step:
    if not (helper := setup.next_helper(help)):
        return _after_helpers(setup, setup.rest(state, at), help, at)
    help = _with_next_helper(setup, help)
    calling = replace(
        setup.rest(replace(state, help=None), at),
        number=help.number,
        name=help.name,
        contact=helper,
        extension=helper.extension(helper.number),
        recalled=True,
    )
    state, effects = setup.dial(calling, at)
    step = HelpStep("calling", help.number, help.name)
    # A recording cannot wait for an answer, and a call that is acted out gets none.
    if not setup.live or setup.settings.line_kind == "none":
        return state, [step, *effects]
    until = at + setup.settings.help.ring_s
    help = replace(help, n_called=help.n_called + 1, count=None, is_answered=False, until=until)
    said = Announce("calling_helper" if help.n_called == 1 else "next_helper")
    others = (each for each in effects if not isinstance(each, Dial | Announce))
    summoning = replace(state, phase=Phase.SUMMONING, help=help, deadline=until, call_deadline=math.inf)
    return summoning, [step, Dial(help.number, needs_accepting=True), *others, said]


def _say_message(state: State, help: Help, at: float) -> Step:
    return replace(state, help=help, deadline=min(help.until, at + _MESSAGE_S)), [Announce("message_aloud")]


def connected(setup: CallSetup, state: State, at: float) -> Step:
    """On a modem or a relay, this only means that the number has been sent."""
    help, settings = state.help, setup.settings
    assert help
    if state.phase is Phase.CALL_HELP:
        return replace(state, help=replace(help, resumes=Phase.CALL)), []
    if state.phase is Phase.DIALING:
        said = [Announce("in_call")] * (settings.line.kind != "sip")
        return replace(state, phase=Phase.CALL, help=None), [HelpStep("connected", help.number), *said]
    if help.is_answered or state.phase is not Phase.SUMMONING:
        return state, []
    wait_s = settings.help.accept_s + settings.help.ring_s * (settings.line.kind != "sip")
    help = replace(help, is_answered=settings.line.kind == "sip", until=at + wait_s)
    steps = [HelpStep("answered", help.number, help.name)] * help.is_answered
    if settings.has_account:
        return replace(state, help=help, deadline=help.until), [*steps]
    state, effects = _say_message(state, help, at)
    return state, [*steps, *effects]


def accepted(setup: CallSetup, state: State, at: float) -> Step:
    limit = at + setup.settings.rules.longest_call_s
    talking = replace(state, phase=Phase.CALL, help=None, deadline=math.inf, call_deadline=limit)
    return talking, [HelpStep("accepted", state.number, state.name), Announce("accepted")]


def accept_by_voice(setup: CallSetup, state: State, intent: Intent) -> Step:
    return accepted(setup, state, intent.end) if _is_clear(intent) else (state, [])


def stop_summoning(setup: CallSetup, state: State, intent: Intent) -> Step:
    """A machine's "goodbye" must not end the round, so "hang up" needs the wake phrase if there is one."""
    assert state.help
    is_woken = intent.start < state.help.woken_at + _AFTER_WAKE_S
    is_plain = _is_clear(intent) and (intent.name == "cancel" or setup.lexicon.wake_word is None)
    return setup.end(state, "hung_up", intent.end) if is_woken or is_plain else (state, [])


def ended(setup: CallSetup, state: State, reason: str, at: float) -> Step:
    """The call or the entry has been ended while a plea is open."""
    help = state.help
    assert help
    if reason in USERS_ENDINGS:
        return setup.end(state, reason, at)
    if state.phase is Phase.SUMMONING:
        return _helper_failed(setup, state, help, reason, at)
    if state.phase is Phase.CALL_HELP:
        return _ask_off_line(setup, state, help, reason, at)
    rest, effects = setup.end(state, reason, at)
    if state.phase is not Phase.DIALING:
        return rest, effects
    failed: list[Effect] = [Release(reason), HelpStep("failed", help.number)]
    state, effects = (
        _call_helper(setup, rest, help, at) if setup.next_helper(help) else _unreached(setup, rest, at)
    )
    return state, [*failed, *effects]


def _helper_failed(setup: CallSetup, state: State, help: Help, reason: str, at: float) -> Step:
    has_rung = reason in ("unanswered", "remote", "busy")
    step = "unaccepted" if help.is_answered else "unanswered" if has_rung else "failed"
    state, effects = _call_helper(setup, state, help, at)
    return state, [Release(reason), HelpStep(step, help.number, help.name), *effects]


def _after_helpers(setup: CallSetup, state: State, help: Help, at: float) -> Step:
    offer = _offer(setup, help, "emergency")
    if help.has_tried_emergency or not (offer and offer.is_emergency):
        return _unreached(setup, state, at)
    return _ask(setup, state, offer, at)
