"""The dialogue's second half: from knowing whom to call, to refusing, asking or dialling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

from . import emergency, rules
from .book.contact import Contact, Kind
from .keys import cleared
from .lexicon import Lexicon
from .reading import is_unclear
from .settings import TelephoneSettings
from .state import Announce, Dial, Phase, State, Step

MOST_CHOICES = 5
"""More would be too many to hear out."""

_GAP_REACH_S = 5.0
"""A gap this long before the first word may have swallowed a digit."""
_NOTICE_S = 1.0
_WHOLE_PAUSE_S = 1.0
"""Ends a number that cannot go on."""
_OBJECTION_S = 1.0
"""From the end of "Redialling..." to the call, with confirmation off."""
_SHORTEST = 7
"""Where no region is set, fewer keys that merely trail off may be the start of a number."""


def crosses_gap(state: State) -> bool:
    return state.gap_at >= state.began - _GAP_REACH_S


def notice(state: State, text: str) -> Step:
    return replace(state, notice=text), [Announce(text)]


@dataclass(frozen=True)
class Ordering:
    settings: TelephoneSettings
    lexicon: Lexicon

    def rest(self, state: State, at: float, notice: str = "") -> State:
        """The state with nothing under way."""
        always_listens = self.lexicon.wake_word is None and self.settings.hook.port is None
        return State(
            phase=Phase.ENTRY if state.lifted or always_listens else Phase.ASLEEP,
            notice=notice,
            deadline=at + _NOTICE_S if notice else math.inf,
            lifted=state.lifted,
            gap_at=state.gap_at,
            memories=state.memories,
            last_number=state.last_number,
        )

    def patience(self, state: State) -> float:
        """The silence that ends "dial NUMBER"."""
        # Without a region, 120 may as well be the start of 1 202; a read-back can still be continued.
        is_urgent = self.settings.dialler.confirm and rules.is_emergency(state.number, self.settings)
        is_whole = state.recalled or is_urgent or rules.is_whole(state.number, self.settings)
        return (
            _WHOLE_PAUSE_S
            if is_whole and not is_unclear(state.tail)
            else self.settings.dialler.number_pause_s
        )

    def after_silence(self, state: State, at: float) -> Step:
        if not (state.number or state.tail):
            return self.redial(replace(state, doubted=state.doubted or state.refused), at, asked=True)
        is_short = self.settings.rules.region is None and len(state.number) < _SHORTEST
        is_known = state.recalled or rules.is_emergency(state.number, self.settings)
        return self.request(replace(state, doubted=state.doubted or (is_short and not is_known)), at)

    def agreed(self, state: State, at: float) -> Step:
        """A "yes" before any question. It may be a misheard digit, so it confirms no spoken number."""
        if state.number or state.tail:
            return self.request(replace(state, doubted=True), at)
        doubted = state.doubted or state.refused
        state, effects = self.redial(replace(state, doubted=doubted), at)
        return self.dial(state, at) if state.phase is Phase.CONFIRM and not doubted else (state, effects)

    def redial(self, state: State, at: float, *, asked: bool = False) -> Step:
        number, name = state.last_number, self.lexicon.callers.name(state.last_number)
        last = replace(cleared(state), number=number, name=name, purpose="redial", recalled=True, asked=asked)
        return self.request(last, at)

    def offer_help(self, state: State, meaning: str, at: float) -> Step:
        service = cast(emergency.Service, "any" if meaning in ("help", "emergency") else meaning)
        number, helper = rules.emergency_number(self.settings, service), self.lexicon.helper
        state = replace(cleared(state), recalled=True, doubted=True)
        if helper and (meaning == "help" or not number):
            return self.call(state, [helper], at)
        if not number:
            return notice(replace(cleared(state), refused=True), "no_region")
        return self.request(replace(state, number=number, purpose="emergency"), at)

    def call(self, state: State, contacts: Sequence[Contact], at: float) -> Step:
        place, state = state.place, cleared(state)
        if len(contacts) > MOST_CHOICES:
            return notice(replace(state, phase=Phase.NAME, asked=True, place=place), "whole_name")
        if len(contacts) > 1:
            choice = replace(state, phase=Phase.CHOICE, choices=tuple(contacts), place=place)
            return self.awaiting(choice, at), [Announce("which")]
        state = replace(
            state, number=contacts[0].number, name=contacts[0].name, contact=contacts[0], recalled=True
        )
        return self.at_place(state, place, at) if place else self.request(state, at)

    def choose(self, state: State, number: int, at: float) -> Step:
        """By its place in the list. The list's own digits could have been heard, so it is read back."""
        if not 1 <= number <= len(state.choices):
            return self.call(state, state.choices, at)
        return self.call(replace(state, choices=(), doubted=True), [state.choices[number - 1]], at)

    def at_place(self, state: State, place: str, at: float) -> Step:
        """Without a number there, the usual one is offered."""
        if not state.contact:
            return self.ask(state, at)
        if number := state.contact.number_at(cast(Kind, place)):
            return self.request(replace(state, number=number, place=place, purpose=""), at)
        usual = replace(state, number=state.contact.number, place="", purpose="no_place", doubted=True)
        return self.request(usual, at)

    def request(self, state: State, at: float) -> Step:
        """The number is known: refuse it, ask about it, or dial it."""
        dialler = self.settings.dialler
        if objection := rules.objection(state.number, self.settings):
            state = replace(state, phase=Phase.ENTRY, asked=False, deadline=at + dialler.entry_timeout_s)
            can_mend = objection == "too_long" and not state.recalled
            return notice(state if can_mend else replace(cleared(state), refused=True), objection)
        doubted = state.doubted or crosses_gap(state) or is_unclear(state.tail)
        state = replace(state, number=rules.localised(state.number, self.settings), tail=())
        unguarded = self.lexicon.lacks_wake_word and not state.lifted
        if dialler.confirm or unguarded or doubted or rules.is_impossible(state.number, self.settings):
            return self.ask(replace(state, doubted=state.doubted or doubted), at)
        if state.purpose == "redial":  # It says to whom, and goes ahead unless it is stopped.
            return self.ask(replace(state, due=at + _OBJECTION_S), at)
        return self.dial(state, at)

    def ask(self, state: State, at: float) -> Step:
        groups = tuple(rules.groups(state.number, self.settings))
        return self.awaiting(replace(state, phase=Phase.CONFIRM, groups=groups), at), [Announce("read_back")]

    def awaiting(self, state: State, at: float) -> State:
        """The time to reply runs from `at`."""
        due = at + _OBJECTION_S if state.due < math.inf else math.inf
        return replace(state, due=due, deadline=at + self.settings.dialler.confirm_timeout_s)

    def dial(self, state: State, at: float) -> Step:
        if objection := rules.objection(state.number, self.settings):  # The rules may have been reloaded.
            return self.rest(state, at, objection), [Announce(objection)]
        is_emergency = rules.is_emergency(state.number, self.settings)
        limit = math.inf if is_emergency else self.settings.rules.longest_call_s
        dialing = replace(
            state, phase=Phase.DIALING, last_number=state.number, due=math.inf, deadline=math.inf
        )
        return replace(dialing, call_deadline=at + limit), [Dial(state.number), Announce("dialing")]
