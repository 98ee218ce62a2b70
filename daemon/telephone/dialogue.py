"""The dialogue as a pure function from a state and an input to a state and effects.

It is van Veelen's (figure 2-2), with sentences, names, confirmation, time-outs and commands during a call.
A sentence may come in pieces, so what a later piece could change waits for `State.due`.
"""

import math
from dataclasses import dataclass, field, replace

from ...spotting.stages import Detection, rule_flag
from . import rules
from .keys import ERASE, KEYS, MAX_KEYS, cleared, typed
from .lexicon import PLACES, SERVICES, Lexicon, Listening
from .ordering import Ordering, crosses_gap, notice
from .reading import DIGIT_KEYS, QUIT, VERBS, Part, Reading, read
from .settings import TelephoneSettings
from .state import (
    ON_LINE,
    Announce,
    Answer,
    Connected,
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
    Sentence,
    State,
    Step,
    Tick,
)

_REMIND_S = 2.5
"""Of silence before a state's question is spoken. Sooner, it would talk over someone who knows the way."""
_SPOKEN_ENDINGS = ("busy", "no_dial_tone", "failed", "time_limit")

_ANY_TIME = frozenset({"wake", "redial", *SERVICES, *QUIT})
_MEANINGS = {
    Phase.ASLEEP: frozenset({"wake"}),
    Phase.ENTRY: _ANY_TIME | KEYS | ERASE | VERBS | {"memory", "yes"},
    Phase.MEMORY: _ANY_TIME | DIGIT_KEYS | ERASE,
    Phase.NAME: _ANY_TIME | KEYS | VERBS | {"memory", "no"},
    Phase.CHOICE: _ANY_TIME | DIGIT_KEYS | VERBS | {"no"},
    Phase.CONFIRM: _ANY_TIME | {"yes", "no", *PLACES},
    Phase.DIALING: QUIT,
    Phase.CALL: frozenset({"wake"}),
    Phase.CALL_COMMAND: KEYS | QUIT | ERASE | {"wake", "dial"},
    Phase.INCOMING: QUIT | {"answer"},
}
_ASKS = {Phase.ENTRY: "ready", Phase.MEMORY: "memory", Phase.NAME: "name", Phase.CALL_COMMAND: "call_command"}


@dataclass(frozen=True)
class Dialogue:
    settings: TelephoneSettings
    lexicon: Lexicon
    live: bool = True
    """A recording cannot wait for the dialling, so to it a call is under way as soon as it is ordered."""
    _listening: dict[object, Listening] = field(default_factory=dict, compare=False)

    @property
    def _ordering(self) -> Ordering:
        return Ordering(self.settings, self.lexicon)

    def initial(self, memories: tuple[str, ...] = ("",) * 10, last_number: str = "") -> State:
        return self.rest(State(phase=Phase.ASLEEP, memories=memories, last_number=last_number), 0)

    def rest(self, state: State, at: float, notice: str = "") -> State:
        return self._ordering.rest(state, at, notice)

    def step(self, state: State, event: Input) -> Step:
        state, expired = self._expire(state, event)
        state, effects = self._handle(state, event)
        return state, expired + effects

    def preview(self, state: State, words: tuple[Detection, ...]) -> State:
        """For the display: the state with the keys of a sentence that is not over yet."""
        if not words or state.phase not in (Phase.ENTRY, Phase.NAME, Phase.CALL_COMMAND):
            return state
        parts = self._read(state, Sentence(words)).parts
        while parts and parts[-1].meaning not in KEYS | ERASE:
            parts.pop()
        if not parts or any(part.meaning == "memory" for part in parts):
            return state
        shown = self._say(state, Reading(parts, False, False))[0]
        return shown if shown.phase in (Phase.ENTRY, Phase.CALL_COMMAND) else state

    def shown_words(self, state: State, words: tuple[Detection, ...]) -> tuple[Detection, ...]:
        """The first of the words, as far as they change the `preview`."""
        shown = self.preview(state, words)
        return next(words[:n] for n in range(len(words) + 1) if self.preview(state, words[:n]) == shown)

    # What is listened for.

    def listening(self, state: State) -> Listening:
        """The same object for states that want the same words. Its `since` is the caller's to set."""
        key = meanings, expects_name, _ = self._meanings(state), self._expects_name(state), state.phase
        if key not in self._listening:
            lexicon = self.lexicon
            words = [word for word, meaning in lexicon.commands.items() if meaning in meanings]
            may_name = expects_name or (lexicon.orders and state.phase is Phase.ENTRY)
            active = expected = [*words, *(lexicon.names if may_name else ())]
            if lexicon.orders and meanings - {"wake"}:
                rules = ["order", *["whom"] * expects_name, *["which"] * (state.phase is Phase.CHOICE)]
                rules += ["goodbye"] * (
                    state.phase is Phase.CALL_COMMAND and "hang_up" in lexicon.commands.values()
                )
                active = [rule_flag(lexicon.orders.grammar, rule) for rule in rules]
            self._listening[key] = Listening(
                lexicon.words,
                lexicon.grammar,
                frozenset(active),
                -math.inf,
                lexicon.sensitivity,
                lexicon.orders,
                tuple(expected),
            )
        return self._listening[key]

    def needs_isolation(self, state: State) -> bool:
        """With no wake word to mark a command in a call, only pauses tell one from talk."""
        return self.lexicon.wake_word is None and self._phase(state) in (Phase.CALL, Phase.CALL_COMMAND)

    def _phase(self, state: State) -> Phase:
        return Phase.CALL if state.phase is Phase.DIALING and not self.live else state.phase

    def _meanings(self, state: State) -> frozenset[str]:
        phase = self._phase(state)
        if phase is Phase.CALL and not self.lexicon.wake_word:
            return frozenset({"hang_up", "dial"})
        if phase is Phase.INCOMING and "answer" not in self.lexicon.commands.values():
            return QUIT | {"yes"}
        if phase is Phase.CONFIRM and state.asked:  # The pause may not have been the sentence's end.
            return _MEANINGS[phase] | KEYS
        return _MEANINGS[phase]

    def _expects_name(self, state: State) -> bool:
        follows_verb = state.phase is Phase.ENTRY and state.asked and not state.number
        return follows_verb or state.phase in (Phase.NAME, Phase.CHOICE)

    # Inputs.

    def _expire(self, state: State, event: Input) -> Step:
        # Only the recogniser's own clock can say that no word came in time.
        if not isinstance(event, Tick | Sentence):
            return state, []
        now = event.start if isinstance(event, Sentence) else event.at
        state, effects = self._silence(state) if state.due <= min(now, state.deadline) else (state, [])
        if state.due <= now < state.deadline:
            state, later = self._silence(state)
            effects += later
        if now >= state.call_deadline:
            state, later = self._end(state, "time_limit", now)
        elif now < state.deadline:
            later = []
        elif state.phase in ON_LINE:
            state, later = _back_to_call(state), []
        elif state.number or state.phase in (Phase.MEMORY, Phase.NAME, Phase.CHOICE):
            state, later = self.rest(state, now, "timed_out"), [Announce("asleep")]
        else:
            was, state = state.phase, self.rest(state, now)
            later = [Announce("asleep")] if state.phase is not was else []
        return state, effects + later

    def _silence(self, state: State) -> Step:
        at, state = state.due, replace(state, due=math.inf)
        if state.phase is Phase.CONFIRM:
            return self._ordering.dial(state, at)
        if state.asked and state.phase is Phase.ENTRY:
            return self._ordering.after_silence(state, at)
        return state, [Announce(_ASKS[state.phase])]

    def _handle(self, state: State, event: Input) -> Step:
        match event:
            case Sentence():
                return self._sentence(state, event)
            case Key():
                return self._key(state, event)
            case Hook():
                return self._hook(state, event)
            case End():
                return self._end(state, event.reason, event.at)
            case Gap():
                return replace(state, gap_at=event.at), []
            case Prompted() if state.phase in (Phase.CONFIRM, Phase.CHOICE):
                return self._ordering.awaiting(state, event.at), []
            case Connected() if state.phase is Phase.DIALING:
                # On SIP somebody has just answered, and must not be talked over.
                return replace(state, phase=Phase.CALL), [Announce("in_call")] * (
                    self.settings.line.kind != "sip"
                )
            case Incoming() if state.phase is Phase.ASLEEP or (
                state.phase is Phase.ENTRY and not state.number
            ):
                name, groups = (
                    self.lexicon.callers.name(event.number),
                    rules.groups(event.number, self.settings),
                )
                ringing = replace(
                    self.rest(state, event.at), number=event.number, name=name, groups=tuple(groups)
                )
                return replace(ringing, phase=Phase.INCOMING), [Announce("incoming")]
        return state, []

    def _read(self, state: State, sentence: Sentence) -> Reading:
        return read(self.lexicon, sentence, expects_name=self._expects_name(state), choices=state.choices)

    def _sentence(self, state: State, sentence: Sentence) -> Step:
        reading = self._read(state, sentence)
        if self.needs_isolation(state) and not (sentence.isolated and len(reading.parts) == 1):
            marked = state.phase is Phase.CALL_COMMAND
            reading = reading._replace(
                parts=[part for part in reading.parts if marked and part.meaning != "hang_up"]
            )
        said, effects = self._say(state, reading)
        if said != state or effects:
            return self._waiting(said, sentence.at), effects
        # What means nothing here may have been a digit.
        is_lost = (reading.parts or reading.is_doubtful) and state.phase in (Phase.ENTRY, Phase.NAME)
        return replace(state, gap_at=sentence.at) if is_lost and self.lexicon.orders else state, []

    def _say(self, state: State, reading: Reading) -> Step:
        parts, effects = list(reading.parts), []
        while parts:
            part, was = parts.pop(0), state.phase
            state, more = self._part(state, part, parts, reading)
            effects += more
            if was is not state.phase and state.phase not in _ASKS:
                break  # What follows an order in the same breath cannot confirm it.
        # A beep for the wake word would fall in the middle of what comes of the rest.
        return state, [each for each in effects[:-1] if each != Announce("awake")] + effects[-1:]

    def _part(self, state: State, part: Part, rest: list[Part], reading: Reading) -> Step:
        meaning, at, meanings = part.meaning, part.word.end, self._meanings(state)
        has_object = meaning in VERBS and bool(rest)
        if has_object and state.phase in (Phase.CONFIRM, Phase.MEMORY) and rest[0].meaning not in QUIT:
            state = replace(cleared(state), phase=Phase.ENTRY, slot=None, due=math.inf, doubted=True)
        elif meaning not in meanings and not (meaning in ("name", "stranger") and self._expects_name(state)):
            return state, []
        if (state.phase in ON_LINE and has_object) or (state.choices and meaning == "stranger"):
            return state, []
        if state.choices and meaning == "name" and not set(part.contacts) <= set(state.choices):
            return self._ordering.call(state, state.choices, at)
        if state.phase not in (*ON_LINE, Phase.INCOMING, Phase.ASLEEP) and meaning != "wake":
            is_answer = state.phase is Phase.CONFIRM and meaning in ("yes", "no")
            state = replace(state, doubted=state.doubted or (reading.is_doubtful and not is_answer))
            if meaning == "yes" and reading.is_contested and is_answer:
                return self._ordering.awaiting(replace(state, due=math.inf), at), [Announce("read_back")]
        return self._command(state, part, rest)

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
        elif state.phase in (Phase.MEMORY, Phase.NAME, Phase.CHOICE):
            meaning = key if key in DIGIT_KEYS else {"*": "cancel"}.get(key)
        else:
            # A service code such as *21# has pounds of its own, and ends with two.
            in_code = state.number[:1] in ("", "*", "#") and not state.number.endswith("#")
            meaning = {"*": "star", "#": "pound" if in_code else "dial"}.get(key, key)
            state = replace(state, phase=Phase.ENTRY, tail=())
        return self._pressed(state, meaning, press.at) if meaning else (state, [])

    def _pressed(self, state: State, meaning: str, at: float) -> Step:
        state, effects = self._command(state, Part(meaning, Detection("", at, at, 1)), [])
        return self._waiting(state, at), effects

    def _hook(self, state: State, hook: Hook) -> Step:
        if hook.lifted == state.lifted:
            return state, []
        state = replace(state, lifted=hook.lifted)
        if not hook.lifted:
            return self._end(state, "hook", hook.at)
        if state.phase is Phase.INCOMING:
            return self._pressed(state, "answer", hook.at)
        if state.phase is Phase.ASLEEP:
            return replace(self.rest(state, hook.at), due=hook.at + _REMIND_S), [Announce("awake")]
        return state, []

    # Commands.

    def _command(self, state: State, part: Part, rest: list[Part]) -> Step:
        """`rest` is what follows in the sentence. It loses the parts that belong to this one."""
        meaning, at = part.meaning, part.word.end
        if state.phase is Phase.CALL_COMMAND and meaning == "cancel":
            return _back_to_call(state), []
        if meaning in QUIT:
            return self._end(state, "hung_up", at)
        if state.phase in ON_LINE:
            return self._in_call(state, part)
        if state.phase is Phase.INCOMING:
            limit = at + self.settings.rules.longest_call_s
            return replace(state, phase=Phase.CALL, call_deadline=limit), [Answer()]
        if state.phase is Phase.CONFIRM and meaning == "yes" and state.slot is None:
            return self._ordering.dial(state, at)

        was, before = state.phase, state
        if meaning == "wake":
            state = self.rest(state, at)
        state = replace(
            state,
            phase=Phase.ENTRY,
            notice="",
            slot=None,
            choices=(),
            due=math.inf,
            deadline=at + self.settings.dialler.entry_timeout_s,
            began=min(state.began, part.word.start),
        )
        if meaning == "wake":
            # Whatever was lost before the wake word ended was no part of the number.
            return replace(state, gap_at=state.gap_at if state.gap_at > at else -math.inf), [
                Announce("awake")
            ]
        if meaning in SERVICES:
            return self._ordering.offer_help(state, meaning, at)
        if meaning == "redial":
            return self._ordering.redial(state, at)
        if was is Phase.CONFIRM:
            return self._answer(state, part, before.slot)
        if was is Phase.MEMORY:
            return self._memory(state, int(meaning), at) if meaning in DIGIT_KEYS else (state, [])
        if was is Phase.CHOICE and meaning in DIGIT_KEYS:
            return self._ordering.choose(replace(state, choices=before.choices), int(meaning), at)
        return self._entry(state, part, rest, was)

    def _waiting(self, state: State, at: float) -> State:
        """Set what silence will do."""
        if state.phase is Phase.ENTRY and state.asked:
            return replace(state, due=at + self._ordering.patience(state))
        is_begun = state.tail or (state.keys if state.phase in ON_LINE else state.number)
        reminds = state.phase is Phase.MEMORY or (state.phase in _ASKS and not (state.notice or is_begun))
        return replace(state, due=at + _REMIND_S) if reminds else state

    def _answer(self, state: State, part: Part, slot: int | None) -> Step:
        if part.meaning == "yes" and slot is not None:
            return _stored(state, slot)
        if part.meaning in PLACES:
            return self._ordering.at_place(state, part.meaning, part.word.end)
        if part.meaning in KEYS:
            return self._type(replace(cleared(state), asked=True) if state.recalled else state, part)
        if state.recalled:
            return replace(cleared(state), refused=True), [Announce("awake")]
        return replace(state, asked=False), [Announce("awake")]

    def _entry(self, state: State, part: Part, rest: list[Part], was: Phase) -> Step:
        meaning, at, ordering = part.meaning, part.word.end, self._ordering
        if meaning == "name":
            place = rest.pop(0).meaning if rest and rest[0].meaning in PLACES else state.place
            return ordering.call(replace(state, place=place), part.contacts, at)
        if meaning == "stranger":
            return notice(replace(cleared(state), refused=True), "unknown_name")
        if meaning == "memory":
            return replace(state, phase=Phase.MEMORY), []
        if meaning == "no" and was is not Phase.ENTRY:
            return cleared(state), [Announce("awake")]
        if meaning == "yes":
            return ordering.agreed(state, at) if state.number or state.asked else (state, [])
        if meaning == "dial" and state.number and not rest:
            return ordering.request(replace(state, asked=False), at)
        if meaning in VERBS:
            # A number that is dropped for another may have been misheard as ending here.
            is_unfinished = bool(state.number) and not state.recalled
            state = replace(cleared(state), asked=True, doubted=state.doubted or is_unfinished)
            is_call = meaning == "call" or was is not Phase.ENTRY
            return replace(state, phase=Phase.NAME if is_call else Phase.ENTRY), []
        return self._type(state, part)

    def _type(self, state: State, part: Part) -> Step:
        number, tail = typed(state.number, state.tail, part)
        if (
            max(len(number), len(tail) // 2) > MAX_KEYS
        ):  # Dropping only the excess would leave another number.
            return notice(replace(cleared(state), doubted=True), "too_long")
        return replace(
            cleared(state), number=number, tail=tail, asked=state.asked and bool(number or tail)
        ), []

    def _memory(self, state: State, slot: int, at: float) -> Step:
        # After a recall, "memory" recalls again: changing one's mind must not overwrite a memory.
        if state.number and not state.recalled:
            state, confirms = replace(state, asked=False), self.settings.dialler.confirm
            if not confirms and crosses_gap(state):  # It would be dialled unchecked later.
                return notice(replace(cleared(state), began=math.inf, refused=True), "not_stored")
            replaces = state.memories[slot] not in ("", state.number)
            if replaces if confirms else state.doubted:
                return self._ordering.ask(replace(state, slot=slot), at)
            return _stored(state, slot)
        if not state.memories[slot]:
            return notice(replace(cleared(state), refused=True), "no_number")
        return replace(cleared(state), number=state.memories[slot], recalled=True, asked=state.asked), []

    def _in_call(self, state: State, part: Part) -> Step:
        at = part.word.end
        deadline = at + self.settings.dialler.call_command_timeout_s
        if state.phase is not Phase.CALL_COMMAND or part.meaning == "wake":
            awake = replace(state, phase=Phase.CALL_COMMAND, tail=(), deadline=deadline)
            return awake, [Announce("awake")]
        if part.meaning == "dial":
            return _back_to_call(state), [SendKeys(state.keys)] if state.keys else []
        keys, tail = typed(state.keys, state.tail, part)
        if max(len(keys), len(tail) // 2) > MAX_KEYS:
            return _back_to_call(state), []
        return replace(state, keys=keys, tail=tail, deadline=deadline, due=math.inf), []

    def _end(self, state: State, reason: str, at: float) -> Step:
        if state.phase in ON_LINE or state.phase is Phase.INCOMING:
            spoken = reason in _SPOKEN_ENDINGS
            rest = self.rest(state, at, reason if spoken else "ended")
            return rest, [Release(reason), Announce(reason if spoken else "asleep")]
        rest = self.rest(state, at, "cancelled" if state.number else "")
        return rest, [Announce("asleep")] if state.number or rest.phase is not state.phase else []


def _stored(state: State, slot: int) -> Step:
    memories = (*state.memories[:slot], state.number, *state.memories[slot + 1 :])
    stored, effects = notice(replace(cleared(state), memories=memories, doubted=False), "stored")
    return stored, [Remember(slot, state.number), *effects]


def _back_to_call(state: State) -> State:
    return replace(state, phase=Phase.CALL, keys="", tail=(), deadline=math.inf, due=math.inf)
