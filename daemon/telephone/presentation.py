"""What the display shows for a state of the dialogue."""

import math

from ...hw.devices.lcd import COLUMNS, Screen
from .dialogue import Dialogue
from .state import Phase, State

_TITLES = {
    Phase.ENTRY: "ready",
    Phase.MEMORY: "memory",
    Phase.NAME: "name",
    Phase.CHOICE: "which",
    Phase.CONFIRM: "confirm",
    Phase.DIALING: "dialing",
    Phase.CALL: "in_call",
    Phase.CALL_COMMAND: "call_command",
    Phase.INCOMING: "incoming",
}


def screen(dialogue: Dialogue, state: State, *, is_practice: bool = False) -> Screen:
    """The action on the first row and the number on the second; a long number starts on the first."""
    texts = dialogue.settings.texts
    if state.phase is Phase.ASLEEP:
        wake_word = dialogue.lexicon.wake_word or ""
        title = getattr(texts, state.notice) if state.notice else texts.asleep if wake_word else texts.lift
        return Screen(title[:COLUMNS], "" if state.notice else wake_word[:COLUMNS], lit=bool(state.notice))
    title = getattr(texts, state.notice or _TITLES[state.phase])
    if state.phase is Phase.CHOICE:
        return _choice(title, [each.name for each in state.choices])
    if state.phase is Phase.CONFIRM:
        title = _question(dialogue, state) or title
    elif state.name and state.phase is not Phase.CALL_COMMAND:
        title = state.name
    if state.phase in (Phase.DIALING, Phase.CALL) and dialogue.settings.line_kind == "none":
        title = texts.acted_out
    if state.phase in (Phase.DIALING, Phase.CALL) and is_practice:
        title = texts.practice
    number = state.keys if state.phase is Phase.CALL_COMMAND else state.number
    if head := number[:-COLUMNS]:
        title = title[: max(0, COLUMNS - len(head) - 1)].ljust(COLUMNS - len(head)) + head
    return Screen(title[:COLUMNS], number[-COLUMNS:])


def _question(dialogue: Dialogue, state: State) -> str:
    texts = dialogue.settings.texts
    if state.slot is not None:
        return texts.replace if state.memories[state.slot] else texts.store
    purpose = getattr(texts, state.purpose) if state.purpose in ("redial", "emergency") else ""
    subject = f"{purpose} {state.name}".strip()
    return subject and subject[: COLUMNS - 1] + "?" * (state.due == math.inf)


def _choice(title: str, names: list[str]) -> Screen:
    """Two names fill the display. More share its second row, each by its last word."""
    if len(names) == 2:
        return Screen(f"1 {names[0]}"[:COLUMNS], f"2 {names[1]}"[:COLUMNS])
    width = (COLUMNS + 1) // len(names) - 1
    row = " ".join(f"{place}{name.split()[-1]}"[:width] for place, name in enumerate(names, 1))
    return Screen(title[:COLUMNS], row)
