"""The dialogue as a pure function from a state and an input to a state and effects.

The grammar is van Veelen's (figure 2-2), with names, confirmation, time-outs and commands during a call.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from . import rules
from .book.contact import Contact
from .lexicon import Lexicon
from .settings import TelephoneSettings
from .state import (
    ON_LINE,
    Announce,
    Answer,
    Connected,
    Dial,
    Effect,
    End,
    Gap,
    Hook,
    Incoming,
    Input,
    Key,
    Phase,
    Prompted,
    Release,
    Remember,
    SendKeys,
    State,
    Tick,
    Word,
)

Step = tuple[State, list[Effect]]

MAX_KEYS = 32
"""All that the display can show."""
_GAP_REACH_S = 5.0
"""A gap this long before the first word may have swallowed a digit."""
_NOTICE_S = 1.0

_DIGITS = frozenset("0123456789")
_SYMBOLS = {"star": "*", "pound": "#"}
_KEYS = _DIGITS | set(_SYMBOLS)
_QUIT = frozenset({"cancel", "hang_up"})
_ERASE = frozenset({"delete", "no"})
_SPOKEN_ENDINGS = ("busy", "no_dial_tone", "failed", "time_limit")


@dataclass(frozen=True)
class Dialogue:
    settings: TelephoneSettings
    lexicon: Lexicon
    live: bool = True
    """A recording cannot wait for the dialling, so to it a call is under way as soon as it is ordered."""

    def initial(self, memories: tuple[str, ...] = ("",) * 10, last_number: str = "") -> State:
        return self.rest(State(phase=Phase.ASLEEP, memories=memories, last_number=last_number), 0)

    def wanted(self, state: State) -> frozenset[str]:
        """The words that mean something in this state."""
        meanings = self._meanings(state)
        words = frozenset(word for word, meaning in self.lexicon.commands.items() if meaning in meanings)
        return words.union(self._callable(state))

    def needs_isolation(self, state: State) -> bool:
        """Whether the pauses around the next word matter."""
        return self._is_unmarked_call(state) or self._may_redial_unasked(state)

    def step(self, state: State, event: Input) -> Step:
        state, expired = self._expire(state, event)
        state, effects = self._handle(state, event)
        return state, expired + effects

    def _may_redial_unasked(self, state: State) -> bool:
        """The "call" of "call Anna" can be heard as "go", which on its own would dial someone else."""
        is_empty = state.phase is Phase.ENTRY and not state.number
        return is_empty and bool(self.lexicon.contacts) and not self.settings.dialler.confirm

    def _is_unmarked_call(self, state: State) -> bool:
        """With no wake word to mark a command in a call, only pauses tell one from talk."""
        return self.lexicon.wake_word is None and self._phase(state) in (Phase.CALL, Phase.CALL_COMMAND)

    def _phase(self, state: State) -> Phase:
        return Phase.CALL if state.phase is Phase.DIALING and not self.live else state.phase

    def _meanings(self, state: State) -> frozenset[str]:
        match self._phase(state):
            case Phase.ASLEEP:
                return frozenset({"wake"})
            case Phase.ENTRY:
                can_call = not state.number and self.lexicon.contacts
                return _KEYS | _QUIT | _ERASE | {"wake", "dial", "memory"} | ({"call"} if can_call else set())
            case Phase.MEMORY:
                return _DIGITS | _QUIT | _ERASE
            case Phase.CONFIRM:
                return _QUIT | {"yes", "no"}
            case Phase.NAME:
                return _QUIT
            case Phase.DIALING:
                return _QUIT | {"wake_and_hang_up"}
            case Phase.CALL:
                return frozenset(
                    {"wake", "wake_and_hang_up"} if self.lexicon.wake_word else {"hang_up", "dial"}
                )
            case Phase.CALL_COMMAND:
                return _KEYS | _QUIT | _ERASE | {"wake", "wake_and_hang_up", "dial"}
            case Phase.INCOMING:
                return _QUIT | {"answer" if "answer" in self.lexicon.commands.values() else "yes"}

    def _callable(self, state: State) -> Mapping[str, Contact]:
        if state.phase is Phase.ENTRY and not state.number:
            return self.lexicon.phrases
        return self.lexicon.contacts if state.phase is Phase.NAME else {}

    def _expire(self, state: State, event: Input) -> Step:
        # Only the recogniser's own clock can say that no word came in time.
        if not isinstance(event, Tick | Word):
            return state, []
        now = event.start if isinstance(event, Word) else event.at
        if now >= state.call_deadline:
            return self._end(state, "time_limit", now)
        if now < state.deadline:
            return state, []
        if state.phase in ON_LINE:
            return _back_to_call(state), []
        if state.number or state.phase in (Phase.MEMORY, Phase.NAME):
            return self.rest(state, now, "timed_out"), [Announce("asleep")]
        rest = self.rest(state, now)
        return rest, [Announce("asleep")] if rest.phase is not state.phase else []

    def _handle(self, state: State, event: Input) -> Step:
        match event:
            case Word():
                return self._word(state, event)
            case Key():
                return self._key(state, event)
            case Hook():
                return self._hook(state, event)
            case End():
                return self._end(state, event.reason, event.at)
            case Gap():
                return replace(state, gap_at=event.at), []
            case Prompted() if state.phase is Phase.CONFIRM:
                return replace(state, deadline=event.at + self.settings.dialler.confirm_timeout_s), []
            case Connected() if state.phase is Phase.DIALING:
                return replace(state, phase=Phase.CALL), []
            case Incoming() if state.phase is Phase.ASLEEP or (
                state.phase is Phase.ENTRY and not state.number
            ):
                name = self.lexicon.callers.name(event.number) if self.lexicon.callers else ""
                ringing = replace(self.rest(state, event.at), number=event.number, name=name or event.name)
                return replace(ringing, phase=Phase.INCOMING), [Announce("incoming")]
        return state, []

    def _word(self, state: State, word: Word) -> Step:
        meaning = self.lexicon.commands.get(word.text, "")
        if meaning in self._meanings(state):
            if meaning == "dial" and self._may_redial_unasked(state) and not word.isolated:
                state = replace(state, doubted=True)
            if self._is_unmarked_call(state) and not word.isolated:
                opens = state.phase is not Phase.CALL_COMMAND
                if opens or meaning == "hang_up":
                    return state, []
            return self._command(state, meaning, word.start, word.at)
        if contact := self._callable(state).get(word.text):
            # "Mary" is also heard in a "Mary Smith" who is not in the book.
            doubted = state.doubted or word.text in self.lexicon.partial
            state = replace(state, notice="", began=min(state.began, word.start), doubted=doubted)
            return self._request(
                replace(state, number=contact.number, name=contact.name, recalled=True), word.at
            )
        return state, []

    def _key(self, state: State, press: Key) -> Step:
        key = press.key
        if state.phase in ON_LINE:
            # On an analogue line the handset's own tones have already reached the far end.
            carried = not press.heard or self.settings.line.kind == "sip"
            return state, [SendKeys(key)] if carried and self._phase(state) is not Phase.DIALING else []
        if state.phase is Phase.CONFIRM:
            meaning = {"#": "yes", "*": "no"}.get(key)
        elif state.phase is Phase.INCOMING:
            meaning = {"#": "answer", "*": "hang_up"}.get(key)
        elif state.phase in (Phase.MEMORY, Phase.NAME):
            meaning = key if key in self._meanings(state) else {"*": "cancel"}.get(key)
        else:
            # A service code such as *21# has pounds of its own, and ends with two.
            in_code = state.number[:1] in ("", "*", "#") and not state.number.endswith("#")
            meaning = {"*": "star", "#": "pound" if in_code else "dial"}.get(key, key)
            state = replace(state, phase=Phase.ENTRY)
        return self._command(state, meaning, press.at, press.at) if meaning else (state, [])

    def _hook(self, state: State, hook: Hook) -> Step:
        if hook.lifted == state.lifted:
            return state, []
        state = replace(state, lifted=hook.lifted)
        if not hook.lifted:
            return self._end(state, "hook", hook.at)
        if state.phase is Phase.INCOMING:
            return self._command(state, "answer", hook.at, hook.at)
        if state.phase is Phase.ASLEEP:
            return self.rest(state, hook.at), [Announce("awake")]
        return state, []

    def _command(self, state: State, meaning: str, start: float, at: float) -> Step:
        if state.phase is Phase.CALL_COMMAND and meaning == "cancel":
            return _back_to_call(state), []
        if meaning in _QUIT or meaning == "wake_and_hang_up":
            return self._end(state, "hung_up", at)
        if state.phase in ON_LINE:
            return self._in_call(state, meaning, at)
        if state.phase is Phase.INCOMING:
            limit = at + self.settings.rules.longest_call_s
            return replace(state, phase=Phase.CALL, call_deadline=limit), [Answer()]
        if state.phase is Phase.CONFIRM and meaning == "yes" and state.slot is None:
            return self._dial(state, at)

        was = state.phase
        deadline = at + self.settings.dialler.entry_timeout_s
        state = replace(state, phase=Phase.ENTRY, notice="", deadline=deadline, began=min(state.began, start))
        if was is Phase.CONFIRM:
            slot, state = state.slot, replace(state, slot=None)
            if slot is not None and meaning == "yes":
                return _stored(state, slot)
            return replace(_cleared(state), refused=True) if state.recalled else state, [Announce("awake")]
        if was is Phase.MEMORY:
            return self._memory(state, int(meaning), at) if meaning in _DIGITS else (state, [])
        return self._entry(state, meaning, at)

    def _entry(self, state: State, meaning: str, at: float) -> Step:
        if meaning == "wake":
            return state, [Announce("awake")]
        if meaning in ("memory", "call"):
            return replace(state, phase=Phase.MEMORY if meaning == "memory" else Phase.NAME), []
        if meaning == "dial":
            if not state.number:
                doubted = state.doubted or state.refused
                state = replace(state, number=state.last_number, recalled=True, doubted=doubted)
            return self._request(state, at)
        number = _edited(state.number, meaning)
        if len(number) > MAX_KEYS:  # Dropping only the excess would leave another number to be dialled.
            return _notice(replace(_cleared(state), doubted=True), "too_long")
        return replace(_cleared(state), number=number), []

    def _memory(self, state: State, slot: int, at: float) -> Step:
        # After a recall, "memory" recalls again: changing one's mind must not overwrite a memory.
        if state.number and not state.recalled:
            if (
                _crosses_gap(state) and not self.settings.dialler.confirm
            ):  # It would be dialled unchecked later.
                return _notice(replace(_cleared(state), began=math.inf, refused=True), "not_stored")
            if self.settings.dialler.confirm and state.memories[slot] not in ("", state.number):
                return self._ask(replace(state, slot=slot), at)
            return _stored(state, slot)
        if not state.memories[slot]:
            return _notice(replace(_cleared(state), refused=True), "no_number")
        return replace(_cleared(state), number=state.memories[slot], recalled=True), []

    def _request(self, state: State, at: float) -> Step:
        """The number is known: refuse it, ask about it, or dial it."""
        dialler = self.settings.dialler
        if objection := rules.objection(state.number, self.settings):
            state = replace(state, phase=Phase.ENTRY, deadline=at + dialler.entry_timeout_s)
            can_mend = objection == "too_long" and not state.recalled
            return _notice(state if can_mend else replace(_cleared(state), refused=True), objection)
        state = replace(state, number=rules.localised(state.number, self.settings))
        unguarded = self.lexicon.lacks_wake_word and not state.lifted
        doubted = state.doubted or _crosses_gap(state) or rules.is_impossible(state.number, self.settings)
        return self._ask(state, at) if dialler.confirm or unguarded or doubted else self._dial(state, at)

    def _ask(self, state: State, at: float) -> Step:
        groups = tuple(rules.groups(state.number, self.settings))
        deadline = at + self.settings.dialler.confirm_timeout_s
        return replace(state, phase=Phase.CONFIRM, groups=groups, deadline=deadline), [Announce("read_back")]

    def _dial(self, state: State, at: float) -> Step:
        if objection := rules.objection(state.number, self.settings):  # The rules may have been reloaded.
            return self.rest(state, at, objection), [Announce(objection)]
        limit = (
            math.inf
            if rules.is_emergency(state.number, self.settings)
            else self.settings.rules.longest_call_s
        )
        dialing = replace(state, phase=Phase.DIALING, last_number=state.number)
        return replace(dialing, deadline=math.inf, call_deadline=at + limit), [Dial(state.number)]

    def _in_call(self, state: State, meaning: str, at: float) -> Step:
        deadline = at + self.settings.dialler.call_command_timeout_s
        if state.phase is not Phase.CALL_COMMAND or meaning == "wake":
            return replace(state, phase=Phase.CALL_COMMAND, deadline=deadline), [Announce("awake")]
        if meaning == "dial":
            return _back_to_call(state), [SendKeys(state.keys)] if state.keys else []
        keys = _edited(state.keys, meaning)
        return replace(state, keys=keys, deadline=deadline) if len(keys) <= MAX_KEYS else _back_to_call(
            state
        ), []

    def _end(self, state: State, reason: str, at: float) -> Step:
        if state.phase in ON_LINE or state.phase is Phase.INCOMING:
            spoken = reason in _SPOKEN_ENDINGS
            rest = self.rest(state, at, reason if spoken else "ended")
            return rest, [Release(reason), Announce(reason if spoken else "asleep")]
        rest = self.rest(state, at, "cancelled" if state.number else "")
        return rest, [Announce("asleep")] if state.number or rest.phase is not state.phase else []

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


def _edited(keys: str, meaning: str) -> str:
    return keys[:-1] if meaning in _ERASE else keys + _SYMBOLS.get(meaning, meaning)


def _crosses_gap(state: State) -> bool:
    return state.gap_at >= state.began - _GAP_REACH_S


def _cleared(state: State) -> State:
    return replace(state, number="", name="", recalled=False)


def _stored(state: State, slot: int) -> Step:
    memories = (*state.memories[:slot], state.number, *state.memories[slot + 1 :])
    stored, effects = _notice(replace(_cleared(state), memories=memories), "stored")
    return stored, [Remember(slot, state.number), *effects]


def _notice(state: State, notice: str) -> Step:
    return replace(state, notice=notice), [Announce(notice)]


def _back_to_call(state: State) -> State:
    return replace(state, phase=Phase.CALL, keys="", deadline=math.inf)
