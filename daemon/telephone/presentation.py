"""What the display shows and the prompts say for a state of the dialogue."""

from ...hw.devices.lcd import COLUMNS, Screen
from ...hw.devices.speaker import Prompt, beep, beeped_number
from .dialogue import Dialogue
from .settings import Texts
from .state import Phase, State

_TITLES = {
    Phase.ENTRY: "ready",
    Phase.MEMORY: "memory",
    Phase.NAME: "name",
    Phase.CONFIRM: "confirm",
    Phase.DIALING: "dialing",
    Phase.CALL: "in_call",
    Phase.CALL_COMMAND: "call_command",
    Phase.INCOMING: "incoming",
}


def screen(dialogue: Dialogue, state: State) -> Screen:
    """The action on the first row and the number on the second; a long number starts on the first."""
    texts = dialogue.settings.texts
    if state.phase is Phase.ASLEEP:
        wake_word = dialogue.lexicon.wake_word or ""
        title = getattr(texts, state.notice) if state.notice else texts.asleep if wake_word else texts.lift
        return Screen(title[:COLUMNS], "" if state.notice else wake_word[:COLUMNS], lit=bool(state.notice))
    title = getattr(texts, state.notice or _TITLES[state.phase])
    if state.slot is not None:
        title = texts.replace
    if state.name and state.phase is not Phase.CALL_COMMAND:
        title = f"{state.name[: COLUMNS - 1]}?" if state.phase is Phase.CONFIRM else state.name
    if state.phase in (Phase.DIALING, Phase.CALL) and dialogue.settings.line_kind == "none":
        title = texts.acted_out
    number = state.keys if state.phase is Phase.CALL_COMMAND else state.number
    if head := number[:-COLUMNS]:
        title = title[: max(0, COLUMNS - len(head) - 1)].ljust(COLUMNS - len(head)) + head
    return Screen(title[:COLUMNS], number[-COLUMNS:])


def prompt(what: str, state: State, texts: Texts) -> Prompt:
    """The sound for an `Announce`."""
    if what == "awake":
        return Prompt(beep(1000))
    if what == "listening":
        return Prompt(beep(660, 880, 1100))
    if what == "asleep":
        return Prompt(beep(800, 550))
    if what == "read_back":
        names = {"*": texts.star, "#": texts.pound}
        # Single digits, or the voice would read hundreds; a breath after each group.
        groups = [" ".join(names.get(key, key) for key in group) for group in state.groups]
        question = texts.confirm_spoken if state.slot is None else f"{texts.replace_spoken} {state.slot}?"
        sentences = filter(None, [state.name, ", ".join(groups), question])
        return Prompt(beeped_number(state.number), ". ".join(sentences))
    if what == "incoming":
        return Prompt(beep(1000, 1300, 1000, 1300), f"{texts.incoming}. {state.name}")
    return Prompt(beep(800, 1000) if what == "stored" else beep(550, seconds=0.4), getattr(texts, what))
