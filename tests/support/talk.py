"""Scripts for the dialogue alone."""

from telephony import WordList, script_words, telephone_settings
from voxdial.daemon.telephone import state as s
from voxdial.daemon.telephone.book.contact import Contact
from voxdial.daemon.telephone.dialogue import Dialogue
from voxdial.daemon.telephone.lexicon import build_lexicon
from voxdial.daemon.telephone.presentation import screen
from voxdial.daemon.telephone.speech import Speech
from voxdial.daemon.telephone.voice import Voice
from voxdial.spotting.stages import UNKNOWN, Detection, Rival

CONTACTS = [
    Contact("Alice", "0201234"),
    Contact("Bob", "+44201234567890123456"),
    Contact("Psychic", "900123"),
]
SIMPLE = {"wake_word": "none", "confirm": False}
EVENTS = {
    "<gap>": s.Gap,
    "<tick>": s.Tick,
    "<prompted>": s.Prompted,
    "<connected>": s.Connected,
    "<lift>": lambda at: s.Hook(True, at),
    "<replace>": lambda at: s.Hook(False, at),
    "<busy>": lambda at: s.End("busy", at),
    "<ring>": lambda at: s.Incoming("777", at),
}


class Talk:
    """Scripts hold sentences, `+seconds`, `[keys]` and the names in EVENTS.

    Commas join a sentence's words, and without one each digit is a sentence. `?` is unknown speech, `word!`
    has a low score, `~` before a sentence puts it in the flow of talk, and `/3/words` adds a runner-up.
    """

    def __init__(self, model=None, live=True, contacts=CONTACTS, **tables):
        model, config = model or WordList(hears_sentences=True), telephone_settings(**tables)
        self.dialogue = Dialogue(config, build_lexicon(config, model, contacts), live)
        self.speech = Speech(config, Voice(config, model, self.dialogue.lexicon, is_heard=False))
        self.restart()

    def restart(self):
        self.state, self.effects, self.now = self.dialogue.initial(), [], 0.0
        self.said = None
        """The last prompt, with a comma for each pause."""
        return self

    def _words(self, text):
        words = []
        for token in text.split(","):
            for word in script_words(token.rstrip("!")):
                start = self.now + 0.1 + 0.4 * len(words)
                words.append(
                    Detection(UNKNOWN if word == "?" else word, start, start + 0.4, 1 - 0.7 * ("!" in token))
                )
        return tuple(words)

    def events(self, script):
        for token in script.split():
            if token[0] == "+":
                self.now += float(token)
                yield s.Tick(self.now)
            elif token in EVENTS:
                yield EVENTS[token](self.now)
            elif token[0] == "[":
                yield from (s.Key(key, self.now, heard=True) for key in token[1:-1])
            else:
                best, *rest = token.lstrip("~").split("/")
                for text in best if best.isdigit() and not rest else [best]:
                    rivals = (Rival(float(rest[0]), self._words(rest[1])),) if rest else ()
                    sentence = s.Sentence(self._words(text), rivals, isolated=token[0] != "~")
                    self.now = sentence.at
                    yield sentence

    def step(self, event):
        self.state, effects = self.dialogue.step(self.state, event)
        self.effects += effects
        for effect in effects:
            if isinstance(effect, s.Announce):
                pieces = self.speech.prompt(effect.what, self.state).speech
                self.said = "".join(f" {each}" if isinstance(each, str) else "," for each in pieces).strip()
        return effects

    def say(self, script):
        for event in self.events(script):
            self.step(event)
        return self

    @property
    def line(self):
        """What was done to the line."""
        shown = {
            s.Dial: "{0.number}",
            s.SendKeys: "keys:{0.keys}",
            s.Release: "{0.reason}",
            s.Answer: "answer",
        }
        return " ".join(shown[type(each)].format(each) for each in self.effects if type(each) in shown)

    @property
    def screen(self):
        return screen(self.dialogue, self.state)[:2]

    @property
    def expected(self):
        return set(self.dialogue.listening(self.state).expected)
