"""Collects true and false candidates for typed keywords, from which the second look learns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from ....dsp import RATE, VoxdialError
from ....dsp.arrays import Floats
from ....dsp.framing import HOP
from ...scoring import Spoken
from ...search.chains import Packed
from ...search.viterbi import WordSearch
from ...stages import Detection, Pruning
from ..lexicon import look_up
from ..quantiser import LearnedQuantiser
from ..typed import MAX_PHONES
from ..units import OTHER_SPEECH, PHONE_INDEX
from .trials import Heard

N_ENDINGS = 6
"""A word is a candidate at several frames in a row. The best so many are kept."""

_BATCH = 16
_N_STRANGERS, _N_NEAR = 150, 3
_SAME_PLACE = 12
"""Frames within which two endings of a keyword are one sighting."""

Kind = Literal["hit", "chance", "near"]
Phones = tuple[tuple[int, ...], ...]
"""Of each word of a phrase."""


class Keyword(NamedTuple):
    words: tuple[str, ...]
    """Empty for a made-up phrase that is only like one that was said."""
    ways: list[Phones]


class Sighting(NamedTuple):
    kind: Kind
    keyword: tuple[str, ...]
    states: Floats
    """`[N_ENDINGS, n_states, N_STATE_FACTS]`."""
    word: Floats
    """`[N_ENDINGS, N_WORD_FACTS]`."""


def keyword(words: Sequence[str]) -> Keyword | None:
    """None if it cannot be typed, or is too short to be worth it."""
    variants = [[tuple(PHONE_INDEX[phone] for phone in way) for way in look_up(word)] for word in words]
    if not all(variants):
        return None
    ways: list[Phones] = (
        [(way,) for way in variants[0]] if len(words) == 1 else [tuple(each[0] for each in variants)]
    )
    return Keyword(tuple(words), ways) if 3 <= sum(map(len, ways[0])) <= MAX_PHONES - 4 else None


def keywords_in(heard: Heard, random: Generator) -> Iterator[Keyword]:
    """Most long words of a recording, some short ones, and some phrases."""
    words = [word for *_, word in heard.words]
    for first in range(len(words)):
        single = keyword(words[first : first + 1])
        if single and (len(words) < 3 or random.random() < (len(single.ways[0][0]) / 6) ** 5):
            yield single
        if len(words) > first + 1 and random.random() < (0.7 if len(words) == 2 else 0.1):
            phrase = keyword(words[first : first + 1 + random.geometric(0.45)])
            yield from [phrase] if phrase and len(words[first]) + len(phrase.words[-1]) > 5 else []


def _near(true: Keyword, other: Keyword, random: Generator) -> Keyword:
    """The keyword with a few phones of another added or swapped in, mostly at its end."""
    step = 1 if random.random() < 0.7 else -1
    words = [word[::step] for word in true.ways[0][::step]]
    scrap = sum(other.ways[0], ())[::step][-random.integers(2, 5) :]
    n_dropped = 0 if random.random() < 0.45 else min(len(words[-1]) - 1, int(random.integers(2, 5)))
    words[-1] = words[-1][: len(words[-1]) - n_dropped] + scrap
    return Keyword((), [tuple(word[::step] for word in words[::step])])


def _spans(heard: Heard, words: tuple[str, ...]) -> list[Spoken]:
    said = heard.words
    starts = (
        i for i in range(len(said)) if words and tuple(each[2] for each in said[i : i + len(words)]) == words
    )
    return [Spoken("", said[i][0], said[i + len(words) - 1][1]) for i in starts]


class Collector:
    """Searches each recording for its own keywords, phrases near them, and other recordings' keywords."""

    def __init__(self, quantiser: LearnedQuantiser, pool: Sequence[Keyword], random: Generator) -> None:
        if not pool:
            raise VoxdialError("the speakers set aside say no word that could be a keyword")
        self._quantiser, self._pool, self._random = quantiser, pool, random
        self.sightings: list[Sighting] = []
        self.n_said = 0
        self.hours: dict[tuple[str, ...], float] = defaultdict(float)
        """For how long each keyword was listened for."""

    def collect(self, recordings: Sequence[Heard]) -> None:
        random, pool = self._random, self._pool
        for first in range(0, len(recordings), _BATCH):
            batch = recordings[first : first + _BATCH]
            own = [each for heard in batch for each in keywords_in(heard, random)]
            strangers = [pool[i] for i in random.integers(len(pool), size=_N_STRANGERS)]
            keywords = list({each.words: each for each in (*own, *strangers)}.values())
            keywords += [
                _near(each, pool[int(random.integers(len(pool)))], random)
                for each in own * _N_NEAR
                if len(sum(each.ways[0], ())) > 3
            ]
            chains = [
                (n, self._quantiser.speller.chain("", way))
                for n, each in enumerate(keywords)
                for way in each.ways
            ]
            packed = Packed.of([chain for _, chain in chains], self._quantiser.streams)
            numbers = np.arange(len(chains), dtype=np.int32)
            search = WordSearch(packed, numbers, self._quantiser.streams, Pruning(), (1, OTHER_SPEECH))
            for heard in batch:
                self._listen(search, [n for n, _ in chains], keywords, heard)

    def threshold(self, logits: Floats, false_alarms: float, n_phones: int) -> float:
        """Given its sightings' logits, where single words this long fire so often by chance in an hour."""
        long = {
            words for words in self.hours if len(words) == 1 and min(map(len, look_up(words[0]))) >= n_phones
        }
        chance = np.sort(logits[[each.kind == "chance" and each.keyword in long for each in self.sightings]])
        n_allowed = int(false_alarms * sum(self.hours[words] for words in long))
        return float(chance[-1 - n_allowed]) if n_allowed < len(chance) else 0.0

    def _listen(self, search: WordSearch, owners: list[int], keywords: list[Keyword], heard: Heard) -> None:
        places: dict[int, list[list[tuple[float, int, int, Floats, Floats]]]] = defaultdict(list)
        for block in heard.blocks:
            search.forget()
            for (_, start, end, chain, logit), states, word in search.described(block):
                own = places[owners[chain]]
                if not own or end - own[-1][-1][2] > _SAME_PLACE:
                    own.append([])
                own[-1].append((logit, start, end, states, word))
        for each in keywords:
            self.hours[each.words] += heard.seconds / 3600
        said = {word for *_, word in heard.words}
        self.n_said += sum(len(_spans(heard, each.words)) for each in keywords if said.issuperset(each.words))
        for index, own in places.items():
            words = keywords[index].words
            for endings in own:
                endings.sort(key=lambda ending: -ending[0])
                _, start, end, states, _ = endings[0]
                best = ([each for each in endings if each[3].shape == states.shape] * N_ENDINGS)[:N_ENDINGS]
                seen = Detection("", (start + 1) * HOP / RATE, (end + 1) * HOP / RATE, 1)
                hit = any(span.covers(seen) for span in _spans(heard, words))
                kind: Kind = "hit" if hit else "chance" if words else "near"
                facts: Iterator[Any] = (
                    np.array([each[column] for each in best], np.float16) for column in (3, 4)
                )
                self.sightings.append(Sighting(kind, words, *facts))
