"""Three tasks for the word-graph search, made from the tuning sets: sentences, digit strings and names."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...grammar.graph import compile_grammar
from ...numbers import HESITATIONS, NUMBER_WORDS
from ...stages import DIGITS, STRANGER, UNKNOWN, Model, Orders, Phrase, Vocabulary
from ..lexicon import look_up
from .trials import Heard, Trials, detections, edit_distance, picks

_CONDITIONS = ("", "-room", "-talk")
_EVERY = 4
_MOST_WORDS, _LONG_LETTERS, _N_RIVALS = 12, 4, 5
_OPTIONAL = 0.25
_N_NAMES, _NAME_PHONES, _PHRASE_PHONES = 500, 6, 9
_DIALLER_SENSITIVITY = 0.8
_FALSE_PHRASE, _WRONG_NAME, _WRONG_DIGIT, _STRAY_DIGIT = 3.0, 2.0, 3.0, 0.3
"""Beside a sentence or a name that is missed."""


def _text(heard: Heard) -> str:
    return " ".join(word for *_, word in heard.words)


def _n_phones(text: str) -> int:
    """0 if it cannot be typed."""
    counts = [min(map(len, look_up(word)), default=0) * word.isalpha() for word in text.split()]
    return sum(counts) * all(counts)


def _is_usable(heard: Heard) -> bool:
    return len(heard.words) <= _MOST_WORDS and _n_phones(_text(heard)) >= _NAME_PHONES


def _orders(rule: str, lists: dict[str, Sequence[str]], names: Sequence[str] = ()) -> Vocabulary:
    grammar = compile_grammar(f"#JSGF V1.0; grammar task; public <task> = {rule};", "task", lists)
    return Vocabulary(orders=Orders(grammar, {"oh": "zero"}, frozenset(names), _DIALLER_SENSITIVITY))


def _known_words(model: Model, vocabulary: Vocabulary, recordings: Sequence[Heard]) -> Iterator[list[str]]:
    for picked in picks(model, vocabulary, recordings):
        words = (word.word for each in picked.utterances if each.is_over for word in each.words)
        yield [word for word in words if word != UNKNOWN]


class GrammarTasks:
    """Half of what was said is in each grammar, and the other half must be refused. `folder` is scratch."""

    def __init__(self, trials: Trials, folder: Path) -> None:
        def heard(content: str) -> list[Heard]:
            return [
                each
                for how in _CONDITIONS
                for each in trials.heard(content + how, _EVERY)
                if _is_usable(each)
            ]

        random = np.random.default_rng(0)
        self._sentences, self._alone = heard("sentences"), heard("alone")
        self._strings = [
            each
            for name in ("numbers-phone", "numbers-room", "lead-in-phone")
            for each in trials.heard(name, 2)
        ]
        self._strings += trials.heard("connected")
        # Only here do typed words compete with built-in ones, as the dialler's commands must.
        self._strings += [
            each for how in ("", "-phone", "-room") for each in trials.heard("number-words" + how)
        ]
        self._talk = [*trials.heard("sentences", _EVERY), *trials.heard("noises"), *trials.heard("music")]

        words = {word for each in trials.heard("sentences") for *_, word in each.words}
        rivals = sorted(
            word for word in words if len(word) > _LONG_LETTERS and word.isalpha() and look_up(word)
        )

        short = sorted(word for word in words if 2 < len(word) <= _LONG_LETTERS and _n_phones(word))

        def slot(word: str, optional: float) -> str:
            others = random.choice(rivals, _N_RIVALS * (len(word) > _LONG_LETTERS))
            choice, is_optional = " | ".join([word, *others]), len(word) > 2 and random.random() < optional
            unsaid = f"[{random.choice(short)}] " * (random.random() < optional)
            return unsaid + (f"[{choice}]" if is_optional else f"({choice})")

        def phrases(optional: float) -> Vocabulary:
            rule = " | ".join(
                text if text in names else " ".join(slot(word, optional) for word in text.split())
                for text in sorted(self._wanted)
            )
            (folder / "task.jsgf").write_text(f"#JSGF V1.0; grammar task; public <task> = {rule};")
            return Vocabulary(grammar=folder / "task.jsgf")

        names = sorted(set(map(_text, self._alone)))
        self._names = names[::2]
        self._wanted = {
            *sorted(set(map(_text, self._sentences)))[::2],
            *(name for name in self._names if _n_phones(name) >= _PHRASE_PHONES),
        }
        self._phrases, self._loose_phrases = phrases(0), phrases(_OPTIONAL)

        unsaid = [
            word
            for word in random.permutation(rivals).tolist()
            if word not in " ".join(names) and _n_phones(word) >= _NAME_PHONES
        ]
        book = [*self._names, *unsaid[: max(0, _N_NAMES - len(self._names))]]
        self._book = _orders("<name> | <stranger>", {"name": book, "stranger": [STRANGER]}, book)
        number_words = [word for word in NUMBER_WORDS if word not in (*HESITATIONS, "and")]
        self._digits = _orders(
            "<word>+ | <unknown>", {"word": [*DIGITS, "oh", *number_words], "unknown": [UNKNOWN]}
        )

    def phrase_errors(self, model: Model) -> float:
        return self._phrase_errors(model, self._phrases)

    def loose_phrase_errors(self, model: Model) -> float:
        """Optional words, said and unsaid, show whether a word costs too much or too little.

        They cannot set a threshold: they let in scraps of two or three words, which match by chance.
        """
        return self._phrase_errors(model, self._loose_phrases)

    def _phrase_errors(self, model: Model, vocabulary: Vocabulary) -> float:
        recordings, cost = [*self._sentences, *self._alone], 0.0
        for found, heard in zip(detections(model, vocabulary, recordings), recordings, strict=True):
            texts, said = [each.text for each in found if isinstance(each, Phrase)], _text(heard)
            if said in self._wanted:
                cost += said not in texts
            else:
                cost += _FALSE_PHRASE * sum(text not in said for text in texts)
        return cost

    def digit_errors(self, model: Model) -> float:
        pairs = zip(_known_words(model, self._digits, self._strings), self._strings, strict=True)
        wrong = sum(
            edit_distance(words, ["zero" if word == "oh" else word for *_, word in heard.words])
            for words, heard in pairs
        )
        strays = sum(
            word in DIGITS for words in _known_words(model, self._digits, self._talk) for word in words
        )
        return _WRONG_DIGIT * wrong + _STRAY_DIGIT * strays

    def name_errors(self, model: Model) -> float:
        cost = 0.0
        for words, heard in zip(_known_words(model, self._book, self._alone), self._alone, strict=True):
            said = _text(heard)
            cost += (said in self._names and said not in words) + _WRONG_NAME * any(
                word not in said for word in words
            )
        return cost
