"""Handlers for what is said after a read-back."""

import math
from dataclasses import replace

from ..call_setup import CallSetup, cleared, notice
from ..intents import Intent
from ..keys import SHORTEST_NUMBER, Amendment
from ..numerals import keys_of
from ..state import Announce, Phase, Save, State, Step
from . import entry


def yes(setup: CallSetup, state: State, intent: Intent) -> Step | None:
    if intent.is_aside:
        return None
    if intent.is_contested:
        return again(setup, state, intent)
    if state.offers_call:
        return setup.dial(state, intent.end)
    after = entry.entered(setup, state, intent)
    if state.new_name is None:
        assert state.slot is not None
        return entry.stored(after, state.slot)
    after, effects = notice(replace(cleared(after), doubted=False, refused=True), "stored")
    return after, [Save(state.new_name, state.number), *effects]


def no(setup: CallSetup, state: State, intent: Intent) -> Step:
    """A spoken number stays, to be mended or said again. After a name, another name can follow."""
    after = entry.entered(setup, state, replace(intent, is_doubtful=False))
    if state.contact:
        after = replace(cleared(after), phase=Phase.NAME, asked=True, refused=True, doubted=True)
    elif state.recalled:
        after = replace(cleared(after), refused=True)
    else:
        amendment = Amendment(state.number, "sorry" if intent.name == "correction" else "no")
        doubted = after.doubted or not intent.is_whole
        after = replace(after, asked=False, tail=(), amendment=amendment, doubted=doubted)
    return after, [Announce("awake")]


def again(setup: CallSetup, state: State, intent: Intent) -> Step:
    """Put the question again. A redial no longer goes ahead by itself."""
    prompt = Announce("which" if state.choices else "read_back")
    return setup.awaiting(replace(state, due=math.inf), intent.end), [prompt]


def wait(setup: CallSetup, state: State, intent: Intent) -> Step:
    return again(setup, state, intent) if state.due < math.inf else (setup.awaiting(state, intent.end), [])


def place(setup: CallSetup, state: State, intent: Intent) -> Step | None:
    if not state.contact:
        return None
    return setup.at_place(entry.entered(setup, state, intent), intent.name, intent.end)


def more_keys(setup: CallSetup, state: State, intent: Intent) -> Step:
    """The pause that brought the read-back may not have been the number's end."""
    if state.recalled:
        return entry.number(setup, replace(cleared(state), asked=True), intent)
    return entry.number(setup, replace(state, amendment=Amendment(state.number, "pause")), intent)


def other_number(setup: CallSetup, state: State, intent: Intent) -> Step | None:
    return entry.call_number(setup, state, intent) if len(keys_of(intent.keys)) >= SHORTEST_NUMBER else None
